//! Lengths of time: reading and showing them, deriving them from bits, and comparing them.

use std::fmt;
use std::str::FromStr;

use buslint_decoder::{CanFrame, Payload, can};

/// The longest duration in a bus file or of a frame: a day. It keeps all time arithmetic within `i64`.
pub(crate) const LONGEST_NS: i64 = 86_400 * SECOND;
/// A microsecond, in nanoseconds.
pub const MICROSECOND: i64 = 1_000;
/// A millisecond, in nanoseconds.
pub const MILLISECOND: i64 = 1_000_000;
/// A second, in nanoseconds.
pub const SECOND: i64 = 1_000_000_000;

/// Times are clamped to this, as sources keep them within it.
pub(crate) const TIME_LIMIT: i64 = buslint_decoder::TIME_LIMIT_NS;
/// Two clocks may differ by one part in this many: 250 ppm, which covers two ordinary crystals.
const DRIFT_PARTS: i64 = 4_000;

pub(crate) fn clamp_time(time: i64) -> i64 {
    time.clamp(-TIME_LIMIT, TIME_LIMIT)
}

/// Whether a time stamp counts from 1970. One before the year 2000 counts from the recorder's start.
pub fn is_wall_clock(time_ns: i64) -> bool {
    time_ns >= 946_684_800 * SECOND
}

/// So many times `time`.
pub(crate) fn times(count: u64, time: i64) -> i64 {
    clamp_time(time.saturating_mul(count.try_into().unwrap_or(i64::MAX)))
}

/// Which end of a frame its time stamp marks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timestamp {
    /// Its first bit.
    Start,
    /// Its last bit.
    #[default]
    End,
}

/// Nanoseconds that read and print with a unit, as in `"1.5ms"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Elapsed(pub i64);

impl Elapsed {
    fn unit(self) -> (u64, &'static str) {
        match self.0.unsigned_abs() {
            0..1_000 => (1, "ns"),
            1_000..1_000_000 => (1_000, "µs"),
            1_000_000..1_000_000_000 => (1_000_000, "ms"),
            _ => (1_000_000_000, "s"),
        }
    }

    /// As a bus file has it: exact and in ASCII.
    pub(crate) fn exact(self) -> String {
        let ((scale, unit), length) = (self.unit(), self.0.unsigned_abs());
        let number =
            format!("{}.{:0width$}", length / scale, length % scale, width = scale.ilog10() as usize);
        format!("{}{}", without_trailing_zeros(&number), unit.replace('µ', "u"))
    }
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}

/// Four significant digits.
impl fmt::Display for Elapsed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scale, unit) = self.unit();
        let whole_digits = (self.0.unsigned_abs() / scale).max(1).ilog10() as usize + 1;
        let number = format!("{:.*}", 4_usize.saturating_sub(whole_digits), self.0 as f64 / scale as f64);
        formatter.pad(&format!("{} {unit}", without_trailing_zeros(&number)))
    }
}

impl FromStr for Elapsed {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong =
            || format!("`{text}` is not a duration: write a number and ns, us, ms or s, as in \"500us\"");
        let trimmed = text.trim();
        let (number, unit) = trimmed.split_at(trimmed.find(char::is_alphabetic).ok_or_else(wrong)?);
        let scale = match unit.to_lowercase().as_str() {
            "ns" => 1,
            "us" | "µs" | "μs" => MICROSECOND,
            "ms" => MILLISECOND,
            "s" => SECOND,
            _ => return Err(wrong()),
        };
        let number = number.trim().replace('_', "");
        if let Some((whole, fraction)) = number.split_once(',')
            && fraction.len() == 3
            && !whole.trim_start_matches('0').is_empty()
        {
            return Err(format!(
                "`{text}` is ambiguous: write {whole}.{fraction}{unit} or {whole}{fraction}{unit}"
            ));
        }
        let nanoseconds = number.replace(',', ".").parse::<f64>().map_err(|_| wrong())? * scale as f64;
        if number.starts_with(['+', '-']) {
            Err(wrong())
        } else if nanoseconds >= i64::MAX as f64 {
            Err(format!("`{text}` is too long"))
        } else {
            Ok(Self(nanoseconds.round() as i64))
        }
    }
}

/// How long a frame is on the wire.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Size {
    Bits(u64),
    /// As many bits as this CAN frame has with its stuff bits.
    Can,
}

/// Turns bits into time.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    /// Nanoseconds for each bit, with 32 binary places, so that no frame costs a division.
    nominal_bit: u64,
    data_bit: u64,
}

impl Wire {
    pub(crate) fn new(bitrate: u64, data_bitrate: u64) -> Self {
        let bit = |rate: u64| ((SECOND as u64) << 32) / rate.max(1);
        Self { nominal_bit: bit(bitrate), data_bit: bit(data_bitrate) }
    }

    /// The nanoseconds that `bits` take at the bus's bit rate.
    pub fn bits_ns(&self, bits: u64) -> i64 {
        match bits.checked_mul(self.nominal_bit) {
            // Under four seconds, which is any real frame.
            Some(fixed_point) => ((fixed_point >> 31).div_ceil(2)) as i64,
            None => rounded(u128::from(bits) * u128::from(self.nominal_bit)),
        }
    }

    /// A CAN frame's duration, without the intermission.
    pub fn can_ns(&self, frame: &CanFrame<'_>) -> i64 {
        self.can_bits_ns(can::frame_bits(frame))
    }

    /// `can_bits` spares the counting, if the reader has done it.
    #[inline(always)]
    pub(crate) fn duration(&self, size: Size, payload: &Payload<'_>, can_bits: Option<can::Bits>) -> i64 {
        match (size, payload) {
            (Size::Bits(bits), _) => self.bits_ns(bits),
            (Size::Can, Payload::Can(frame)) => {
                self.can_bits_ns(can_bits.unwrap_or_else(|| can::frame_bits(frame)))
            }
            (Size::Can, _) => 0,
        }
    }

    fn can_bits_ns(&self, bits: can::Bits) -> i64 {
        if bits.data == 0 {
            return self.bits_ns(bits.nominal.into());
        }
        rounded(
            u128::from(bits.nominal) * u128::from(self.nominal_bit)
                + u128::from(bits.data) * u128::from(self.data_bit),
        )
    }
}

fn rounded(fixed_point: u128) -> i64 {
    ((fixed_point + (1 << 31)) >> 32).min(LONGEST_NS as u128) as i64
}

/// Compares times so that a frame gets the benefit of the doubt.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub wire: Wire,
    /// ε: how far off a time difference may be. A day if the capture has no time stamps.
    pub tolerance: i64,
}

impl Timing {
    pub fn longer(&self, seen: i64, limit: i64) -> bool {
        seen > limit + self.tolerance
    }

    pub fn shorter(&self, seen: i64, limit: i64) -> bool {
        seen < limit - self.tolerance
    }

    /// The same for a time that a node counts off on its own clock over `span`, so that drift adds up.
    pub fn over(self, span: i64) -> Self {
        Self { tolerance: self.tolerance + span.clamp(0, LONGEST_NS) / DRIFT_PARTS, ..self }
    }

    /// Whether the time stamps are fine enough to judge `limit`.
    pub fn resolves(&self, limit: i64) -> bool {
        2 * self.tolerance < limit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_as_people_write_them() {
        for text in ["1.5ms", "1,5 ms", "1500US", " 1_500µs ", "0.0015s", "1500000ns", "1500 μs"] {
            assert_eq!(text.parse(), Ok(Elapsed(1_500_000)), "{text}");
        }
        for text in ["", "5", "ms", "-5ms", "5 minutes", "1.2.3s", "99999999999999s"] {
            assert!(text.parse::<Elapsed>().is_err(), "{text}");
        }
        assert!("1,500us".parse::<Elapsed>().unwrap_err().contains("ambiguous"));
    }

    #[test]
    fn durations_are_shown_with_four_digits_and_stored_exactly() {
        assert_eq!(
            [0, 500_000, -12_345, 8_320_000].map(|ns| Elapsed(ns).to_string()),
            ["0 ns", "500 µs", "-12.35 µs", "8.32 ms"]
        );
        assert_eq!([10, 100_000, 1_000_001].map(|ns| Elapsed(ns).exact()), ["10ns", "100us", "1.000001ms"]);
    }
}
