//! The time stamps of pcapng.

use crate::frame::SECOND_NS;
use crate::parser::{Cause, time_in_range};

/// Turns an interface's time stamps into nanoseconds.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    /// A tick lasts `numerator / denominator` ns.
    numerator: u64,
    denominator: u128,
    offset_ns: i128,
}

impl Clock {
    pub(super) fn new(tsresol: u8, offset_seconds: i64) -> Result<Self, Cause> {
        let base: u128 = if tsresol & 0x80 == 0 { 10 } else { 2 };
        let ticks_per_second = base
            .checked_pow((tsresol & 0x7F).into())
            .ok_or_else(|| format!("corrupt interface: its time resolution is 10^-{tsresol} s"))?;
        let second = SECOND_NS as u128;
        let (numerator, denominator) = if second.is_multiple_of(ticks_per_second) {
            (second / ticks_per_second, 1)
        } else {
            (second, ticks_per_second)
        };
        Ok(Self {
            numerator: numerator as u64,
            denominator,
            offset_ns: i128::from(offset_seconds) * second as i128,
        })
    }

    pub(super) fn resolution_ns(&self) -> i64 {
        u128::from(self.numerator).div_ceil(self.denominator) as i64
    }

    #[inline]
    pub(super) fn time_ns(&self, ticks: u64) -> Result<i64, &'static str> {
        // Some writers let a time before the epoch wrap around.
        time_in_range(self.offset_ns + self.duration_ns(ticks))
            .or_else(|_| time_in_range(self.offset_ns - self.duration_ns(ticks.wrapping_neg())))
    }

    #[inline]
    fn duration_ns(&self, ticks: u64) -> i128 {
        let scaled = u128::from(ticks) * u128::from(self.numerator);
        (if self.denominator > 1 { divide(scaled, self.denominator) } else { scaled }) as i128
    }
}

/// Out of line, or the compiler divides by 1 rather than branch.
#[inline(never)]
fn divide(dividend: u128, divisor: u128) -> u128 {
    dividend / divisor
}
