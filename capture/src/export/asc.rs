//! Vector's ASC.

use std::collections::HashSet;

use jiff::Timestamp;

use super::line::{Line, MICRO};
use super::log::{Entry, LogFormat};
use super::losses::{Loss, Losses};
use crate::can::FD_LENGTHS;
use crate::can_error::{CLASS_BUS_OFF, CanError};
use crate::text::asc::{CHANNEL_COMMENT, FLAG_BIT_RATE_SWITCH, FLAG_ERROR_PASSIVE, FLAG_FD, ORIGIN_COMMENT};
use crate::{CanFrame, Direction};

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;
/// Another channel's first frame may be a little earlier than the file's first, and its time must not be negative.
const LEAD_SECONDS: i64 = 1;
/// A log that begins within a day of 0 counts from the start of its measurement already.
const DAY_SECONDS: i64 = 86_400;
const ID_WIDTH: usize = 15;

#[derive(Default)]
pub(super) struct Asc {
    /// In microseconds.
    origin: Option<i64>,
    /// Each interface's channel, from its first frame on.
    numbers: Vec<Option<u64>>,
    taken: HashSet<u64>,
}

impl Asc {
    /// Writes the header, and returns the time that the others count from.
    #[cold]
    fn begin(&mut self, first: i64, line: &mut Line) -> i64 {
        let second = first.div_euclid(MICROSECONDS_PER_SECOND);
        let origin = if (0..DAY_SECONDS).contains(&second) { 0 } else { second - LEAD_SECONDS };
        let date = Timestamp::from_second(origin).unwrap_or_default().strftime("%a %b %d %I:%M:%S.000 %P %Y");
        line.text(&format!("date {date}\nbase hex  timestamps absolute\nno internal events logged\n"));
        if origin != 0 {
            line.text(&format!("{ORIGIN_COMMENT}{origin}\n"));
        }
        line.text(&format!("Begin Triggerblock {date}\n"));
        *self.origin.insert(origin * MICROSECONDS_PER_SECOND)
    }

    /// Channels count from 1, so `can0` is 1 and `can1` is 2, if those are free.
    #[cold]
    fn number_channel(&mut self, entry: &Entry<'_>, line: &mut Line) -> u64 {
        let name = entry.channel;
        let digits = &name[name.trim_end_matches(|it: char| it.is_ascii_digit()).len()..];
        let own = digits.parse::<u8>().map_or(0, u64::from);
        let mut number = if digits == name { own.max(1) } else { own + 1 };
        while !self.taken.insert(number) {
            number += 1;
        }
        if number.to_string() != name {
            line.text(&format!("{CHANNEL_COMMENT}{number} {name}\n"));
        }
        self.numbers.resize(self.numbers.len().max(entry.interface + 1), None);
        *self.numbers[entry.interface].insert(number)
    }
}

impl LogFormat for Asc {
    const ENDING: &str = "End TriggerBlock\n";

    #[inline]
    fn line(&mut self, entry: &Entry<'_>, line: &mut Line, losses: &mut Losses) {
        let can = &entry.can;
        let time = entry.microseconds(losses);
        let origin = self.origin.unwrap_or_else(|| self.begin(time, line));
        let known = self.numbers.get(entry.interface).copied().flatten();
        let channel = known.unwrap_or_else(|| self.number_channel(entry, line));
        let direction = if entry.direction == Some(Direction::Sent) { " Tx   " } else { " Rx   " };
        losses.add_if(time < origin, Loss::NegativeTime);
        line.text("   ");
        line.seconds(time - origin, MICRO);
        if can.error {
            error(can, channel, line, losses);
        } else if can.fd {
            line.text(" CANFD ");
            line.decimal(channel);
            line.text(direction);
            identifier(can, line);
            fd_fields(can, line);
        } else {
            line.text(" ");
            line.decimal(channel);
            line.text("  ");
            identifier(can, line);
            line.text(direction);
            line.text(if can.remote { "r " } else { "d " });
            line.decimal(if can.remote { can.length.into() } else { can.data.len() as u64 });
            line.spaced_bytes(can.data);
        }
    }
}

#[inline]
fn identifier(can: &CanFrame<'_>, line: &mut Line) {
    let start = line.0.len();
    line.hex(can.id, 1);
    if can.extended {
        line.text("x");
    }
    line.pad(start, ID_WIDTH);
}

/// BRS, ESI, the length's code, the length and the data. Of the columns after them, only the flags are known.
fn fd_fields(can: &CanFrame<'_>, line: &mut Line) {
    let length = can.data.len();
    let mut flags = FLAG_FD;
    for (is_set, flag) in
        [(can.bit_rate_switch, FLAG_BIT_RATE_SWITCH), (can.error_passive, FLAG_ERROR_PASSIVE)]
    {
        line.text(if is_set { " 1" } else { " 0" });
        flags |= if is_set { flag } else { 0 };
    }
    line.text(" ");
    line.hex(FD_LENGTHS.partition_point(|&coded| usize::from(coded) < length) as u32, 1);
    // asc2log finds the data by these very spaces.
    line.text(if length < 10 { "  " } else { " " });
    line.decimal(length as u64);
    line.spaced_bytes(can.data);
    line.text(" 0 0 ");
    line.hex(flags, 1);
    line.text(" 0 0 0 0 0");
}

#[cold]
fn error(can: &CanFrame<'_>, channel: u64, line: &mut Line, losses: &mut Losses) {
    let is_like = |error: CanError| error.frame() == *can;
    if can.id & CLASS_BUS_OFF != 0 {
        line.text(&format!(" CAN {channel} Status:chip status busoff"));
        losses.add_if(!is_like(CanError::BUS_OFF), Loss::ErrorDetails);
    } else if let Some(ecc) = (0..=u8::MAX).find(|&ecc| is_like(CanError::from_ecc(ecc))) {
        line.text(&format!(" {channel}  ErrorFrame ECC: {ecc:08b}"));
    } else {
        line.text(&format!(" {channel}  ErrorFrame"));
        losses.add_if(!is_like(CanError::UNEXPLAINED), Loss::ErrorDetails);
    }
}
