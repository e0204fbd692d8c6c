//! What a single cell says.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::columns::{Flag, Notation, Time};
use crate::parser::{TIME_OUT_OF_RANGE, time_in_range};
use crate::text::fields::{
    MICROSECONDS, SECONDS, Stamp, after, date_and_time, hex_byte, is_any, leading_stamp, number, stamp,
    time_of_day,
};
use crate::text::lines::quote;
use crate::text::log::LineError;

/// As spreadsheets write them in several languages.
const TRUE: [&str; 7] = ["true", "1", "yes", "wahr", "vrai", "verdadero", "vero"];
const FALSE: [&str; 6] = ["false", "0", "no", "falsch", "faux", "falso"];
/// The words of a `flags` column, and whether each sets its flag.
const FLAG_WORDS: [(&[&str], Flag, bool); 7] = [
    (&["S", "Std"], Flag::Extended, false),
    (&["X", "Ext"], Flag::Extended, true),
    (&["R", "RTR", "Remote"], Flag::Remote, true),
    (&["E", "Err", "Error"], Flag::Error, true),
    (&["F", "FD"], Flag::Fd, true),
    (&["BS", "BRS"], Flag::BitRateSwitch, true),
    (&["EI", "ESI"], Flag::ErrorPassive, true),
];
const IDLE_WORDS: [&str; 4] = ["Rx", "Tx", "Self", "-"];
const MICROSECOND_NS: i64 = 1000;

#[derive(Clone, Copy)]
pub(super) enum Reading {
    Running(Stamp),
    /// It may start again at midnight.
    OfDay(Stamp),
}

#[inline]
pub(super) fn time(cell: &[u8], form: Time) -> Result<Reading, LineError> {
    let cell = match cell {
        [b'(', inner @ .., b')'] | [b'[', inner @ .., b']'] => inner.trim_ascii(),
        bare => bare,
    };
    let unit = match form {
        Time::In(unit) => unit,
        Time::WholeMicroseconds => return whole_microseconds(cell).map(Reading::Running),
        Time::Float => SECONDS,
    };
    let time = match leading_stamp(cell, unit) {
        Ok(([], time)) => Some(time),
        Ok(([b'e' | b'E', ..], _)) => with_exponent(cell, unit),
        Ok(([b'-', ..], _)) => Some(date_and_time(cell)?),
        Ok(([b':', ..], _)) if let Some(time) = time_of_day(cell) => return Ok(Reading::OfDay(time)),
        Err(cause) if cause == TIME_OUT_OF_RANGE => return Err(cause.into()),
        _ => None,
    };
    let mut time = time.ok_or_else(|| not_a_number("time stamp", cell))?;
    if form == Time::Float {
        time.step_ns = MICROSECOND_NS;
    }
    Ok(Reading::Running(time))
}

/// `5e-05` loses nothing. A spreadsheet's `1.70E+09` has lost the time, so a large number must show microseconds.
fn with_exponent(cell: &[u8], unit: usize) -> Option<Stamp> {
    let text = str::from_utf8(cell).ok()?.replace(',', ".");
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits: i128 = [whole, fraction].concat().parse().ok()?;
    let exponent = i32::from(exponent.parse::<i16>().ok()?);
    // The last digit counts 10 to this power of nanoseconds.
    let power = exponent + unit as i32 - fraction.len() as i32;
    if exponent >= 0 && power > MICROSECONDS as i32 && digits != 0 {
        return None;
    }
    let scale = 10_i128.checked_pow(power.unsigned_abs())?;
    if power < 0 {
        return Some(Stamp {
            ns: time_in_range(digits.checked_add(scale / 2)?.div_euclid(scale)).ok()?,
            step_ns: 1,
        });
    }
    Some(Stamp { ns: time_in_range(digits.checked_mul(scale)?).ok()?, step_ns: scale.try_into().ok()? })
}

#[inline]
fn whole_microseconds(cell: &[u8]) -> Result<Stamp, LineError> {
    match stamp(cell, MICROSECONDS) {
        // Three digits after the mark could as well be thousands, and more mean another unit.
        Ok(time) if time.ns % MICROSECOND_NS == 0 && time.step_ns > 1 => {
            Ok(Stamp { step_ns: MICROSECOND_NS, ..time })
        }
        Ok(_) => {
            Err(format!("the time stamp {} is not whole microseconds, so its unit is unknown", quote(cell))
                .into())
        }
        Err(cause) if cause == TIME_OUT_OF_RANGE => Err(cause.into()),
        Err(_) => Err(not_a_number("time stamp", cell)),
    }
}

/// `0x` makes a number hexadecimal in any notation.
#[inline]
pub(super) fn integer(cell: &[u8], notation: Notation) -> Option<u32> {
    match (cell, notation) {
        ([b'0', b'x' | b'X', digits @ ..], _) | (digits, Notation::Hex) => number(digits, 16),
        (digits, Notation::Decimal) => number(digits, 10),
        _ => None,
    }
}

/// A serial line's byte. An analyser may write `0b0010 0111`, or a character with `(0x27)` after it.
pub(super) fn serial_byte(cell: &[u8], notation: Notation) -> Result<u8, LineError> {
    let bracketed = cell.strip_suffix(b")").and_then(|cell| cell.rsplit(|&byte| byte == b'(').next());
    let digits: Vec<u8> = bracketed.unwrap_or(cell).iter().copied().filter(|&byte| byte != b' ').collect();
    let value = match after(&digits, "0b") {
        Some(bits) if !bits.is_empty() => number(bits, 2),
        // One digit could be a bit or a character.
        _ if notation == Notation::Hex && digits.len() == 1 => None,
        _ => integer(&digits, notation),
    };
    match value.map(u8::try_from) {
        Some(Ok(byte)) => Ok(byte),
        _ if notation == Notation::Decimal => Err(not_a_number("byte", cell)),
        _ => {
            Err(format!("{} is not a byte in hexadecimal; choose that radix for the export", quote(cell))
                .into())
        }
    }
}

/// Appends the bytes of a cell: `0A0B`, `0A 0B`, `0a:0b`, `0x0A, 0x0B` or `[10, 11]`.
#[inline(always)]
pub(super) fn bytes(cell: &[u8], notation: Notation, into: &mut Vec<u8>) -> Result<(), LineError> {
    if notation == Notation::Hex
        && let Some(byte) = hex_byte(cell)
    {
        into.push(byte);
        return Ok(());
    }
    several_bytes(cell, notation, into)
}

fn several_bytes(cell: &[u8], notation: Notation, into: &mut Vec<u8>) -> Result<(), LineError> {
    if notation == Notation::Base64 {
        return BASE64_STANDARD.decode_vec(cell, into).map_err(|_| "the data are not base 64".into());
    }
    for group in cell.split(|byte| b" \t:-,[]".contains(byte)).filter(|group| !group.is_empty()) {
        let digits = after(group, "0x").unwrap_or(group);
        if notation == Notation::Hex && digits.len() > 2 {
            for pair in digits.chunks(2) {
                into.push(hex_byte(pair).ok_or_else(|| not_a_number("data", cell))?);
            }
        } else {
            let byte = integer(group, notation).and_then(|byte| u8::try_from(byte).ok());
            // A minus is no separator at the start: it is a signed byte.
            match byte {
                Some(byte) if !cell.starts_with(b"-") => into.push(byte),
                _ => return Err(not_a_number("data", cell)),
            }
        }
    }
    Ok(())
}

/// `8`, `[8]`, or a length code as one hexadecimal digit.
#[inline]
pub(super) fn length(cell: &[u8]) -> Result<u32, LineError> {
    let length = match cell {
        [_] => number(cell, 16),
        [b'[', digits @ .., b']'] | digits => number(digits, 10),
    };
    length.ok_or_else(|| not_a_number("length", cell))
}

#[inline]
pub(super) fn truth(cell: &[u8]) -> Result<bool, LineError> {
    if is_any(cell, &FALSE) {
        Ok(false)
    } else if is_any(cell, &TRUE) {
        Ok(true)
    } else {
        Err(format!("a flag is {}, neither true nor false", quote(cell)).into())
    }
}

/// The flag that a word sets or clears. `None` for one that says nothing about the frame.
pub(super) fn flag_word(word: &[u8]) -> Result<Option<(Flag, bool)>, LineError> {
    match FLAG_WORDS.iter().find(|(words, ..)| is_any(word, words)) {
        Some(&(_, flag, is_set)) => Ok(Some((flag, is_set))),
        None if is_any(word, &IDLE_WORDS) => Ok(None),
        None => Err(format!("the flag {} is not known", quote(word)).into()),
    }
}

#[cold]
pub(super) fn not_a_number(what: &str, cell: &[u8]) -> LineError {
    if cell.is_empty() {
        format!("the {what} is missing").into()
    } else if cell.windows(2).any(|pair| is_any(pair, &["E+"])) {
        format!(
            "a spreadsheet has turned the {what} into the number {}; use the file as it was recorded",
            quote(cell)
        )
        .into()
    } else {
        format!("the {what} {} cannot be read as a number", quote(cell)).into()
    }
}
