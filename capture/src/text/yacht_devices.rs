//! The RAW text of Yacht Devices' gateways: `16:29:27.082 R 09F8017F 50 C3`, with the time of day.

use super::fields::{Data, Stamp, WrappingClock, identified, is_any, number, time_of_day, words};
use super::lengths::Lengths;
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;
use crate::frame::DAY_NS;

const CLASSIC_BYTES: usize = 8;

pub(super) struct YachtDevices {
    clock: WrappingClock,
    lengths: Lengths,
}

struct Line {
    time: Stamp,
    header: CanFrame<'static>,
    data: Data,
}

impl YachtDevices {
    pub(super) fn from_line(line: &[u8]) -> Option<Self> {
        let is_known = parse(line).is_ok_and(|line| line.header.extended);
        is_known.then(|| Self { clock: WrappingClock::new(DAY_NS), lengths: Lengths::default() })
    }
}

fn parse(line: &[u8]) -> Result<Line, &'static str> {
    let mut words = words(line);
    let [time, direction, digits] = std::array::from_fn(|_| words.next().unwrap_or_default());
    let time = time_of_day(time).ok_or("the time stamp is not hours:minutes:seconds")?;
    // A `T` line tells that a frame of the application has gone out on the bus.
    if !is_any(direction, &["R", "T"]) {
        return Err("expected R or T");
    }
    let (Some(id), 3 | 8) = (number(digits, 16), digits.len()) else {
        return Err("the identifier is not a number of 3 or 8 hexadecimal digits");
    };
    let length = words.clone().count();
    if length > CLASSIC_BYTES {
        return Err("there are more than 8 data bytes");
    }
    Ok(Line {
        time,
        header: identified(id, digits.len() == 8)?,
        data: Data::of_words(words, length as u32, 16)?,
    })
}

impl LogFormat for YachtDevices {
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let Line { time, header, data } = parse(line)?;
        let time = self.clock.unwrap(time)?;
        self.lengths.note(&data.frame(header));
        output.directed_frame(b"0", Some(time), words(line).nth(1).unwrap_or_default(), &data.frame(header))
    }

    fn is_cut(&mut self, line: &[u8]) -> bool {
        parse(line)
            .is_ok_and(|line| !line.header.extended || self.lengths.is_short(&line.data.frame(line.header)))
    }
}
