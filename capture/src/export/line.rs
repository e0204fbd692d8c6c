//! A line of a log, put together without `fmt` for speed.

const DIGITS: &[u8; 16] = b"0123456789ABCDEF";

/// The digits after the point of a time in seconds.
pub(super) const MICRO: u32 = 6;
pub(super) const NANO: u32 = 9;

#[derive(Default)]
pub(super) struct Line(pub Vec<u8>);

impl Line {
    #[inline]
    pub fn text(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }

    #[inline]
    pub fn decimal(&mut self, number: u64) {
        self.text(itoa::Buffer::new().format(number));
    }

    /// With zeros in front, up to `least` digits.
    #[inline]
    pub fn hex(&mut self, number: u32, least: u32) {
        let digits = (u32::BITS - number.leading_zeros()).div_ceil(4).max(least);
        self.0.extend((0..digits).rev().map(|digit| DIGITS[(number >> (4 * digit)) as usize & 15]));
    }

    #[inline]
    pub fn bytes(&mut self, data: &[u8]) {
        self.0.extend(data.iter().flat_map(|&byte| pair(byte)));
    }

    /// Each with a space before it.
    #[inline]
    pub fn spaced_bytes(&mut self, data: &[u8]) {
        self.0.extend(data.iter().map(|&byte| pair(byte)).flat_map(|[high, low]| [b' ', high, low]));
    }

    /// A time in seconds, from a count of its last digit.
    #[inline]
    pub fn seconds(&mut self, ticks: i64, decimals: u32) {
        let per_second = 10_u64.pow(decimals);
        if ticks < 0 {
            self.text("-");
        }
        self.decimal(ticks.unsigned_abs() / per_second);
        // A leading 1 keeps the fraction's zeros, and the point takes its place.
        let point = self.0.len();
        self.decimal(per_second + ticks.unsigned_abs() % per_second);
        self.0[point] = b'.';
    }

    /// Fills what was written from `start` on with spaces, up to `width`.
    #[inline]
    pub fn pad(&mut self, start: usize, width: usize) {
        self.0.resize(self.0.len().max(start + width), b' ');
    }
}

#[inline]
fn pair(byte: u8) -> [u8; 2] {
    [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]]
}
