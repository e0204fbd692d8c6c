//! A table of CAN frames.

use super::line::{Line, MICRO, NANO};
use super::log::{Entry, LogFormat};
use super::losses::Losses;
use crate::Direction;

#[derive(Default)]
pub(super) struct Csv;

impl LogFormat for Csv {
    const HEADING: &str = "time,channel,direction,id,extended,remote,error,fd,brs,esi,length,data\n";

    #[inline]
    fn line(&mut self, entry: &Entry<'_>, line: &mut Line, _: &mut Losses) {
        let can = &entry.can;
        if entry.time_ns % 1000 == 0 {
            line.seconds(entry.time_ns / 1000, MICRO);
        } else {
            line.seconds(entry.time_ns, NANO);
        }
        line.text(",");
        line.text(entry.channel);
        line.text(match entry.direction {
            Some(Direction::Received) => ",Rx",
            Some(Direction::Sent) => ",Tx",
            None => ",",
        });
        // Without the `0x` and the spaces, a spreadsheet would take `2E6` for a number.
        line.text(",0x");
        line.hex(can.id, if can.extended { 8 } else { 3 });
        for flag in [can.extended, can.remote, can.error, can.fd, can.bit_rate_switch, can.error_passive] {
            line.text(if flag { ",1" } else { ",0" });
        }
        line.text(",");
        line.decimal(if can.remote { can.length.into() } else { can.data.len() as u64 });
        line.text(",");
        if let Some((first, others)) = can.data.split_first() {
            line.bytes(&[*first]);
            line.spaced_bytes(others);
        }
    }
}
