//! CRTD, of OVMS and SavvyCAN: `166.064 1R11 21A FE 36`.

use super::fields::{Data, SECONDS, Stamp, after, identified, is_any, number, split_word, stamp, words};
use super::lengths::Lengths;
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;
use crate::can_error::CanError;

const STANDARD: [&str; 2] = ["R11", "T11"];
const EXTENDED: [&str; 2] = ["R29", "T29"];
const ERROR: &str = "CER";
/// Logged as an error, though the frame only had to wait in the recorder.
const QUEUED: &str = "TX_Queue";

#[derive(Default)]
pub(super) struct Crtd {
    lengths: Lengths,
    /// How often the recorder has overflowed, by the digit of each bus.
    overflows: [Option<u32>; 10],
}

impl Crtd {
    pub(super) fn recognises(line: &[u8]) -> bool {
        let (time, _, kind, _) = split(line);
        stamp(time, SECONDS).is_ok()
            && [STANDARD, EXTENDED, ["CXX", "CEV"]].iter().any(|known| is_any(kind, known))
    }

    /// A comment, an event, statistics or an error. The last two hold the recorder's counters.
    fn status(
        &mut self,
        bus: &[u8],
        time: Stamp,
        is_error: bool,
        text: &[u8],
        output: &mut LineOutput<'_>,
    ) -> Result<(), LineError> {
        let counter = |name| words(text).find_map(|word| number(after(word, name)?, 10));
        let known = number(bus, 10).and_then(|bus| self.overflows.get_mut(bus as usize));
        let lost = known.zip(counter("rxovr=")).map_or(0, |(known, count)| {
            // The counter may be older than the log.
            known.replace(count).map_or(count.min(is_error.into()), |before| count.saturating_sub(before))
        });
        if lost > 0 {
            output.dropped(bus, lost.into());
        }
        let is_only_overflow = lost > 0 && counter("rxerr=") == Some(0) && counter("txerr=") == Some(0);
        if is_error && !is_only_overflow && !is_any(split_word(text).0, &[QUEUED]) {
            output.frame(bus, Some(time), &CanError::UNEXPLAINED.frame())?;
        }
        Ok(())
    }
}

/// A line's time, bus and type, and what follows them.
fn split(line: &[u8]) -> (&[u8], &[u8], &[u8], &[u8]) {
    let (time, rest) = split_word(line);
    let (word, rest) = split_word(rest);
    let (bus, kind) = word.split_at(word.iter().take_while(|byte| byte.is_ascii_digit()).count());
    (time, if bus.is_empty() { b"1" } else { bus }, kind, rest)
}

fn frame(kind: &[u8], text: &[u8]) -> Result<(CanFrame<'static>, Data), LineError> {
    if !is_any(kind, &STANDARD) && !is_any(kind, &EXTENDED) {
        return Err("the type of the line is not known".into());
    }
    let mut words = words(text);
    let id =
        words.next().and_then(|word| number(word, 16)).ok_or("the identifier is not a hexadecimal number")?;
    let data = Data::of_words(words.clone(), words.count() as u32, 16)?;
    Ok((identified(id, is_any(kind, &EXTENDED))?, data))
}

impl LogFormat for Crtd {
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let (time, bus, kind, rest) = split(line);
        let time = stamp(time, SECONDS)?;
        if let [b'C' | b'c', _, _] = kind {
            return self.status(bus, time, is_any(kind, &[ERROR]), rest, output);
        }
        let (header, data) = frame(kind, rest)?;
        self.lengths.note(&data.frame(header));
        output.directed_frame(bus, Some(time), &kind[..1], &data.frame(header))
    }

    fn is_cut(&mut self, line: &[u8]) -> bool {
        let (_, _, kind, rest) = split(line);
        frame(kind, rest).is_ok_and(|(header, data)| self.lengths.is_short(&data.frame(header)))
    }
}
