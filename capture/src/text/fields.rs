//! The numbers and words that lines are made of.

use atoi::{FromRadix10Checked, FromRadix16Checked};
use jiff::civil::DateTime;
use nom::combinator::{opt, verify};
use nom::number::complete::u8 as byte;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use crate::CanFrame;
use crate::can::{ERROR_FLAG, ID_MASK, STANDARD_ID_MAX};
use crate::parser::{TIME_OUT_OF_RANGE, time_in_range};

/// The units of time stamps, as the number of decimal places down to a nanosecond.
pub(super) const SECONDS: usize = 9;
pub(super) const MILLISECONDS: usize = 6;
pub(super) const MICROSECONDS: usize = 3;
pub(super) const NANOSECONDS: usize = 0;

const NOT_HEX: u8 = 0xFF;
const HEX_VALUES: [u8; 256] = {
    let mut values = [NOT_HEX; 256];
    let mut value = 0;
    while value < 16 {
        let digit = b"0123456789abcdef"[value];
        values[digit as usize] = value as u8;
        values[digit.to_ascii_uppercase() as usize] = value as u8;
        value += 1;
    }
    values
};
const POWERS_OF_TEN: [i64; 10] =
    [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000, 1_000_000_000];

/// A time stamp, and the step of its last digit.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) ns: i64,
    pub(super) step_ns: i64,
}

/// A clock that starts again at 0 after each `period_ns`.
pub(super) struct WrappingClock {
    period_ns: i64,
    last_ns: Option<i64>,
}

impl WrappingClock {
    pub(super) fn new(period_ns: i64) -> Self {
        Self { period_ns, last_ns: None }
    }

    /// The first time with this reading that is not well before the last. Frames may be a little out of order.
    pub(super) fn unwrap(&mut self, reading: Stamp) -> Result<Stamp, &'static str> {
        // Half a second of a minute, or 12 minutes of a day.
        const OUT_OF_ORDER_PARTS: i64 = 120;
        if !(0..=self.period_ns).contains(&reading.ns) {
            return Err("the time stamp is out of range");
        }
        let earliest = self.last_ns.map_or(reading.ns, |last| last - self.period_ns / OUT_OF_ORDER_PARTS);
        let ns = time_in_range((earliest + (reading.ns - earliest).rem_euclid(self.period_ns)).into())?;
        self.last_ns = Some(ns);
        Ok(Stamp { ns, ..reading })
    }
}

/// The leading digits. Their value counts only if there are at most 19.
#[inline(always)]
fn digits(input: &[u8]) -> IResult<&[u8], (u64, usize), ()> {
    match u64::from_radix_10_checked(input) {
        (_, 0) => Err(nom::Err::Error(())),
        (value, count) => Ok((&input[count..], (value.unwrap_or(0), count))),
    }
}

/// Reads a time in `unit` from the start of `input`, with a decimal point or comma, and returns the rest too.
#[inline(always)]
pub(super) fn leading_stamp(input: &[u8], unit: usize) -> Result<(&[u8], Stamp), &'static str> {
    let (sign, input) = input.strip_prefix(b"-").map_or((1, input), |unsigned| (-1, unsigned));
    let decimal_mark = verify(byte, |mark| matches!(mark, b'.' | b','));
    let (rest, ((whole, whole_len), fraction)) = (digits, opt(preceded(decimal_mark, digits)))
        .parse(input)
        .map_err(|_| "the time stamp is not a number")?;
    if whole_len > 19 {
        return Err(TIME_OUT_OF_RANGE);
    }
    let (fraction, places) = match fraction {
        // What is finer than a nanosecond is cut off.
        Some((_, places)) if places > unit => digits(&input[whole_len + 1..][..unit]).unwrap_or_default().1,
        fraction => fraction.unwrap_or_default(),
    };
    let step_ns = POWERS_OF_TEN[unit - places];
    let ns = i128::from(whole) * i128::from(POWERS_OF_TEN[unit]) + i128::from(fraction as i64 * step_ns);
    Ok((rest, Stamp { ns: sign * time_in_range(ns)?, step_ns }))
}

/// A whole field as a time in `unit`.
#[inline]
pub(super) fn stamp(field: &[u8], unit: usize) -> Result<Stamp, &'static str> {
    match leading_stamp(field, unit)? {
        ([], stamp) => Ok(stamp),
        _ => Err("the time stamp is not a number"),
    }
}

/// `2024-02-29 12:00:01.5`. With no offset after it, the unknown zone is taken as UTC.
pub(super) fn date_and_time(field: &[u8]) -> Result<Stamp, &'static str> {
    const INVALID: &str = "the time stamp is not a date and time";
    let text = words(field).map(String::from_utf8_lossy).collect::<Vec<_>>().join(" ");
    let (_, seconds) = text.split_once(':').ok_or(INVALID)?;
    let ns = match text.parse::<jiff::Timestamp>() {
        Ok(instant) => instant.as_nanosecond(),
        Err(_) => {
            let civil: DateTime = text.parse().map_err(|_| INVALID)?;
            civil.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_nanos()
        }
    };
    let fraction = seconds.split_once(['.', ',']).map_or("", |(_, fraction)| fraction);
    let places = fraction.bytes().take_while(u8::is_ascii_digit).count();
    Ok(Stamp { ns: time_in_range(ns)?, step_ns: POWERS_OF_TEN[SECONDS.saturating_sub(places)] })
}

/// `10:00:00.003`. The hours may count on past 24.
pub(super) fn time_of_day(field: &[u8]) -> Option<Stamp> {
    let mut parts = field.splitn(3, |&byte| byte == b':');
    let hours = number(parts.next()?, 10)?;
    let minutes = number(parts.next()?, 10).filter(|&minutes| minutes < 60)?;
    let seconds = stamp(parts.next()?, SECONDS).ok().filter(|it| (0..61_000_000_000).contains(&it.ns))?;
    let ns = (i128::from(hours) * 60 + i128::from(minutes)) * 60_000_000_000 + i128::from(seconds.ns);
    Some(Stamp { ns: time_in_range(ns).ok()?, ..seconds })
}

/// A whole field as a number.
#[inline]
pub(super) fn number(field: &[u8], radix: u32) -> Option<u32> {
    let (value, length) = match radix {
        10 => u32::from_radix_10_checked(field),
        16 => u32::from_radix_16_checked(field),
        _ => return u32::from_str_radix(str::from_utf8(field).ok()?, radix).ok(),
    };
    if length > 0 && length == field.len() { value } else { None }
}

/// const-hex takes a third longer for a run of 8 bytes, and nearly four times as long for a single one.
#[inline]
pub(super) fn hex_pair(high: u8, low: u8) -> Option<u8> {
    let high = HEX_VALUES[usize::from(high)];
    let low = HEX_VALUES[usize::from(low)];
    (high | low != NOT_HEX).then_some(high << 4 | low)
}

#[inline]
pub(super) fn hex_byte(field: &[u8]) -> Option<u8> {
    <[u8; 2]>::try_from(field).ok().and_then(|[high, low]| hex_pair(high, low))
}

/// Splits off the first word, and the spaces after it.
#[inline]
pub(super) fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

pub(super) fn words(line: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// Whether `word` is one of `known`, in any case.
#[inline]
pub(super) fn is_any(word: &[u8], known: &[&str]) -> bool {
    known.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

/// What follows `prefix`, in any case.
pub(super) fn after<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    text.split_at_checked(prefix.len()).filter(|(start, _)| is_any(start, &[prefix])).map(|(_, rest)| rest)
}

/// A frame that has only its identifier so far.
#[inline]
pub(super) fn identified(id: u32, extended: bool) -> Result<CanFrame<'static>, &'static str> {
    match extended {
        true if id > ID_MASK => Err("the identifier has more than 29 bits"),
        false if id > STANDARD_ID_MAX => {
            Err("the identifier has more than 11 bits, and is not marked as extended")
        }
        _ => Ok(CanFrame { id, extended, ..CanFrame::default() }),
    }
}

/// An identifier as can-utils write it: extended if it has eight digits, and with the error flag in it.
#[inline]
pub(super) fn socketcan_identifier(field: &[u8]) -> Result<CanFrame<'static>, &'static str> {
    let id = number(field, 16).ok_or("the identifier is not a hexadecimal number")?;
    if id & ERROR_FLAG != 0 {
        return Ok(CanFrame { id: id & ID_MASK, error: true, ..CanFrame::default() });
    }
    // Some tools leave SocketCAN's flag for extended frames in.
    identified(
        if field.len() == 8 { id & !crate::can::EXTENDED_FLAG } else { id },
        field.len() > 4 || (field.len() == 4 && id > STANDARD_ID_MAX),
    )
}

/// The data bytes of a frame.
pub(super) struct Data {
    bytes: [u8; 64],
    len: usize,
}

impl Data {
    #[inline]
    pub(super) fn new() -> Self {
        Self { bytes: [0; 64], len: 0 }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn push(&mut self, byte: u8) -> Result<(), &'static str> {
        *self.bytes.get_mut(self.len).ok_or("there are more than 64 data bytes")? = byte;
        self.len += 1;
        Ok(())
    }

    /// Takes exactly `length` of `words` as bytes.
    pub(super) fn of_words<'a>(
        words: impl Iterator<Item = &'a [u8]>,
        length: u32,
        radix: u32,
    ) -> Result<Self, &'static str> {
        let mut data = Self::new();
        for word in words.take(length as usize) {
            let digits = if radix == 16 { 2..=2 } else { 1..=3 };
            match number(word, radix).map(u8::try_from) {
                Some(Ok(byte)) if digits.contains(&word.len()) => data.push(byte)?,
                _ => return Err("a data byte cannot be read"),
            }
        }
        if data.len == length as usize { Ok(data) } else { Err("the data bytes do not match the length") }
    }

    /// `header` with these bytes. More than 8 make it an FD frame.
    #[inline]
    pub(super) fn frame(&self, header: CanFrame<'_>) -> CanFrame<'_> {
        CanFrame {
            fd: header.fd || self.len > 8,
            length: self.len as u8,
            data: &self.bytes[..self.len],
            ..header
        }
    }
}
