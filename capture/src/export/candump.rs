//! The log format of can-utils: `(1700000000.000100) can0 123#DEADBEEF`.

use super::line::{Line, MICRO};
use super::log::{Entry, LogFormat};
use super::losses::{Loss, Losses};
use crate::Direction;
use crate::can::ERROR_FLAG;

#[derive(Default)]
pub(super) struct Candump;

impl LogFormat for Candump {
    #[inline]
    fn line(&mut self, entry: &Entry<'_>, line: &mut Line, losses: &mut Losses) {
        let can = &entry.can;
        losses.add_if(entry.time_ns < 0, Loss::NegativeTime);
        line.text("(");
        line.seconds(entry.microseconds(losses), MICRO);
        line.text(") ");
        line.text(entry.channel);
        line.text(" ");
        line.hex(if can.error { can.id | ERROR_FLAG } else { can.id }, if can.extended { 8 } else { 3 });
        line.text("#");
        if can.fd {
            line.text("#");
            line.hex(u32::from(can.bit_rate_switch) | u32::from(can.error_passive) << 1, 1);
        } else if can.remote {
            line.text("R");
            line.hex(can.length.into(), 0);
        }
        line.bytes(can.data);
        match entry.direction {
            Some(Direction::Received) => line.text(" R"),
            Some(Direction::Sent) => line.text(" T"),
            None => {}
        }
    }
}
