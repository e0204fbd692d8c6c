//! BUSMASTER's log: `22:20:14:9920 Rx 1 0x21A s 2 FE 36`.

use super::fields::{Data, Stamp, WrappingClock, after, identified, is_any, number, words};
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;
use crate::can_error::CanError;
use crate::frame::DAY_NS;
use crate::frame::SECOND_NS;
use crate::parser::time_in_range;

/// What a line's time is.
enum Mode {
    TimeOfDay(WrappingClock),
    SinceStart,
    /// Since the line before, which had this time.
    SincePrevious(i64),
}

pub(super) struct Busmaster {
    radix: u32,
    mode: Mode,
    /// What is added to the times since logging last started, so that they follow the earlier ones.
    offset_ns: Option<i64>,
    last_ns: i64,
}

impl Busmaster {
    pub(super) fn from_header(line: &[u8]) -> Option<Self> {
        after(line, "***BUSMASTER").map(|_| Self {
            radix: 16,
            mode: time_of_day(),
            offset_ns: None,
            last_ns: 0,
        })
    }

    fn heading(&mut self, text: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let starts = |words| after(text, words).is_some();
        if starts("HEX*") || starts("DEC*") {
            self.radix = if starts("HEX") { 16 } else { 10 };
        } else if starts("[START LOGGING") && self.offset_ns.take().is_some() {
            output.pause();
        } else if starts("SYSTEM MODE") && !matches!(self.mode, Mode::TimeOfDay(_)) {
            self.mode = time_of_day();
        } else if starts("ABSOLUTE MODE") {
            self.mode = Mode::SinceStart;
        } else if starts("RELATIVE MODE") && !matches!(self.mode, Mode::SincePrevious(_)) {
            self.mode = Mode::SincePrevious(0);
        } else if starts("PROTOCOL ") && !starts("PROTOCOL CAN") {
            return Err(LineError::Fatal("only BUSMASTER's logs of CAN are read".into()));
        }
        Ok(())
    }

    fn time(&mut self, reading: Stamp) -> Result<Stamp, &'static str> {
        let ns = match &mut self.mode {
            // BUSMASTER counts on past 24 hours, and other writers start again.
            Mode::TimeOfDay(clock) => clock.unwrap(Stamp { ns: reading.ns % DAY_NS, ..reading })?.ns,
            Mode::SinceStart => reading.ns,
            Mode::SincePrevious(previous) => {
                *previous = time_in_range((*previous + reading.ns).into())?;
                *previous
            }
        };
        let offset = *self.offset_ns.get_or_insert((self.last_ns - ns).max(0));
        self.last_ns = time_in_range(i128::from(ns) + i128::from(offset))?;
        Ok(Stamp { ns: self.last_ns, ..reading })
    }
}

fn time_of_day() -> Mode {
    Mode::TimeOfDay(WrappingClock::new(DAY_NS))
}

/// The last part counts tenths of milliseconds if it has four digits. SavvyCAN writes milliseconds.
fn reading(word: &[u8]) -> Option<Stamp> {
    let [hours, minutes, seconds, rest] = word.split(|&byte| byte == b':').collect::<Vec<_>>()[..] else {
        return None;
    };
    let part = |digits: &[u8]| if digits.len() <= 4 { number(digits, 10).map(i64::from) } else { None };
    let step_ns = if rest.len() == 4 { 100_000 } else { 1_000_000 };
    Some(Stamp {
        ns: ((part(hours)? * 60 + part(minutes)?) * 60 + part(seconds)?) * SECOND_NS + part(rest)? * step_ns,
        step_ns,
    })
}

impl LogFormat for Busmaster {
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        if let Some(text) = after(line, "***") {
            return self.heading(text, output);
        }
        let mut words = words(line);
        let [time, direction, channel, id, kind, length] =
            std::array::from_fn(|_| words.next().unwrap_or_default());
        let reading = reading(time).ok_or("the time stamp is not hours:minutes:seconds:fraction")?;
        if !is_any(direction, &["Rx", "Tx"]) || number(channel, 10).is_none() {
            return Err("expected Rx or Tx, and the channel's number".into());
        } else if [id, kind].iter().any(|word| after(word, "ERR").is_some()) {
            return output.frame(channel, Some(self.time(reading)?), &CanError::UNEXPLAINED.frame());
        } else if !is_any(kind, &["s", "x", "sr", "xr", "s-fd", "x-fd"]) {
            return Err("the frame's type is not known".into());
        }
        let id = after(id, "0x")
            .map_or(number(id, self.radix), |digits| number(digits, 16))
            .ok_or("the identifier is not a number")?;
        let header =
            CanFrame { fd: is_any(kind, &["s-fd", "x-fd"]), ..identified(id, after(kind, "x").is_some())? };
        let remote = is_any(kind, &["sr", "xr"]);
        let length = number(length, 10).ok_or("the length is not a number")?;
        let data = Data::of_words(words, if remote { 0 } else { length }, self.radix)?;
        let frame = if remote {
            CanFrame { remote, length: length.min(8) as u8, ..header }
        } else {
            data.frame(header)
        };
        output.directed_frame(channel, Some(self.time(reading)?), direction, &frame)
    }

    fn skip(&mut self, line: &[u8], _: &mut LineOutput<'_>) {
        // Relative times after an unreadable line count from it.
        let _ = words(line).next().and_then(reading).map(|reading| self.time(reading));
    }
}
