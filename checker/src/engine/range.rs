//! The part of a capture that is looked at: `--from` and `--to`.

use std::cmp::Ordering;
use std::str::FromStr;

use crate::time::{Elapsed, SECOND, is_wall_clock};

const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// A place in a capture, such as one end of the part that is checked.
///
/// ```
/// use buslint_checker::Bound;
///
/// assert_eq!("1200".parse(), Ok(Bound::Frame(1200)));
/// assert_eq!("1m30s".parse(), Ok(Bound::Time(90_000_000_000)));
/// let near_the_end: Bound = "-2s".parse()?;
/// assert_eq!(near_the_end.settle(0, Some(5_000_000_000)), Ok(Bound::Time(3_000_000_000)));
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    /// A frame's number.
    Frame(u64),
    /// Nanoseconds after the capture's first time stamp.
    Time(i64),
    /// Nanoseconds after midnight, in UTC.
    TimeOfDay(i64),
    /// Nanoseconds before the capture's end.
    BeforeEnd(i64),
}

impl Bound {
    /// Whether it is a `Frame` or a `Time`, which mean the same in every capture.
    pub fn is_settled(self) -> bool {
        matches!(self, Self::Frame(_) | Self::Time(_))
    }

    /// The same place as a `Frame` or a `Time`, in a capture with this first time stamp and end. The time is
    /// negative if it lies before the capture.
    pub fn settle(self, start: i64, end: Option<i64>) -> Result<Self, String> {
        match self {
            Self::Frame(_) | Self::Time(_) => Ok(self),
            Self::TimeOfDay(_) if !is_wall_clock(start) => {
                Err("a time of day needs a capture with wall-clock times; give a time since the first frame"
                    .into())
            }
            Self::TimeOfDay(time) => {
                // It comes every day. The one that is nearest to the capture is meant.
                let next = time.saturating_sub(start).rem_euclid(DAY);
                let past_end = next.saturating_sub(end.unwrap_or(start).saturating_sub(start));
                Ok(Self::Time(if past_end <= DAY - next { next } else { next - DAY }))
            }
            Self::BeforeEnd(time) => {
                let end = end.ok_or("a time before the end needs a file, whose end is known beforehand")?;
                Ok(Self::Time(end.saturating_sub(start).saturating_sub(time)))
            }
        }
    }

    /// Where a frame lies from it, in a capture whose first time stamp is `start`. One that is not settled leaves
    /// no frame out.
    pub(super) fn compare(self, frame: u64, time: i64, start: Option<i64>) -> Ordering {
        match self {
            Self::Frame(number) => frame.cmp(&number),
            Self::Time(offset) => time.saturating_sub(start.unwrap_or(0)).cmp(&offset),
            Self::TimeOfDay(_) | Self::BeforeEnd(_) => Ordering::Equal,
        }
    }
}

impl FromStr for Bound {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Ok(number) = text.parse() {
            Ok(Self::Frame(number))
        } else if text.contains(':') {
            let wrong =
                || format!("`{text}` is no time of day: write 14:05 or 14:05:30.25, or 1m30s for minutes");
            time_of_day(text).map(Self::TimeOfDay).ok_or_else(wrong)
        } else if let Some(before) = text.strip_prefix('-') {
            length(before).map(Self::BeforeEnd)
        } else {
            length(text).map(Self::Time)
        }
    }
}

/// `14:05`, `14:05:30` or `14:05:30.25Z`. The hour has two digits, so that `1:30` is not taken for it.
fn time_of_day(text: &str) -> Option<i64> {
    let below = |digits: &str, limit: i64| {
        let is_two_digits = digits.len() == 2 && digits.bytes().all(|byte| byte.is_ascii_digit());
        digits.parse().ok().filter(|&number: &i64| is_two_digits && number < limit)
    };
    let mut parts = text.strip_suffix(['Z', 'z']).unwrap_or(text).splitn(3, ':');
    let hours = below(parts.next()?, 24)?;
    let minutes = below(parts.next()?, 60)?;
    let seconds = parts.next().unwrap_or("00");
    below(seconds.split('.').next()?, 60)?;
    let Elapsed(seconds) = format!("{seconds} s").parse().ok()?;
    Some(hours * HOUR + minutes * MINUTE + seconds)
}

/// A duration that may begin with hours and minutes: `1.5s`, `2min` or `1h5m30s`.
fn length(text: &str) -> Result<i64, String> {
    let wrong = || {
        format!(
            "`{text}` is no place: write a frame's number, a time such as 1.5s or 2m30s, a time of day such as \
             14:05:30, or a time before the end such as -2s"
        )
    };
    let mut rest = text;
    let mut total = 0_i64;
    for (units, seconds) in [(&["h"][..], 3600), (&["m", "min"], 60)] {
        let (number, tail) = rest.split_at(rest.find(char::is_alphabetic).ok_or_else(wrong)?);
        let (unit, tail) = tail.split_at(tail.find(|it: char| !it.is_alphabetic()).unwrap_or(tail.len()));
        if units.iter().any(|known| unit.eq_ignore_ascii_case(known)) {
            let Elapsed(count) = format!("{number}s").parse().map_err(|_| wrong())?;
            total = total.saturating_add(count.saturating_mul(seconds));
            rest = tail;
        }
        if rest.is_empty() {
            return Ok(total);
        }
    }
    let Elapsed(time) = rest.parse().map_err(|_| wrong())?;
    Ok(total.saturating_add(time))
}

/// [Settles](Bound::settle) both ends of a range.
pub(super) fn settle_both(
    [from, to]: [Option<Bound>; 2],
    start: i64,
    end: Option<i64>,
) -> Result<[Option<Bound>; 2], String> {
    let ends_by_day = matches!(to, Some(Bound::TimeOfDay(_)));
    let from = from.map(|from| from.settle(start, end)).transpose()?;
    let mut to = to.map(|to| to.settle(start, end)).transpose()?;
    if let (Some(Bound::Time(first)), Some(Bound::Time(last))) = (from, &mut to) {
        // A capture of over a day may have that time of day again.
        let later = first.saturating_add(last.saturating_sub(first).rem_euclid(DAY));
        if ends_by_day && end.is_some_and(|end| later <= end.saturating_sub(start)) {
            *last = later;
        }
        if first > *last {
            return Err("--from is after --to".into());
        }
    }
    // Nothing is due before the recording began.
    Ok([from.filter(|from| !matches!(from, Bound::Time(..0))), to])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2023-11-14 22:13:20.
    const START: i64 = 1_700_000_000 * SECOND;

    fn settled(from: &str, to: &str, length: i64) -> Result<[Option<Bound>; 2], String> {
        settle_both([from.parse().ok(), to.parse().ok()], START, Some(START + length))
    }

    #[test]
    fn places_are_read_as_people_write_them() {
        for text in ["90s", "1.5min", "1m30s", "1 min 30 s", "0.025h", "0h1m30000ms"] {
            assert_eq!(text.parse(), Ok(Bound::Time(90 * SECOND)), "{text}");
        }
        assert_eq!("-1m".parse(), Ok(Bound::BeforeEnd(MINUTE)));
        assert_eq!("01:02:03.5Z".parse(), Ok(Bound::TimeOfDay(HOUR + 2 * MINUTE + 3_500_000_000)));
        for text in
            ["", "-", "-5", "--2s", "1.5", "1m30", "30s1m", "1:30", "24:00", "12:60", "12:00:61", "m", "é:"]
        {
            assert!(text.parse::<Bound>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_of_day_is_the_one_nearest_to_the_capture() {
        let time = |ns| Some(Bound::Time(ns));
        assert_eq!(settled("22:13", "22:14", HOUR), Ok([None, time(40 * SECOND)]));
        assert_eq!(settled("", "00:13:20", 3 * HOUR), Ok([None, time(2 * HOUR)]));
        assert_eq!(settled("20:13:20", "", 23 * HOUR), Ok([time(22 * HOUR), None]));
        assert_eq!(settled("", "20:13:20", HOUR), Ok([None, time(-2 * HOUR)]));
        assert_eq!(settled("20:13:20", "23:13:20", 2 * DAY), Ok([time(22 * HOUR), time(25 * HOUR)]));
        assert!(settled("22:15", "22:14", HOUR).unwrap_err().contains("after --to"));
        assert!(Bound::TimeOfDay(0).settle(SECOND, None).unwrap_err().contains("wall-clock"));
    }

    #[test]
    fn a_time_before_the_end_needs_the_end() {
        assert_eq!(settled("-2h", "-1m", HOUR), Ok([None, Some(Bound::Time(59 * MINUTE))]));
        assert!(Bound::BeforeEnd(SECOND).settle(START, None).is_err());
    }
}
