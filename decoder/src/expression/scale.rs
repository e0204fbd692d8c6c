//! From the bits of a signal or a field to its physical value.

use super::value::Value;

/// Below this, an `f64` holds every integer exactly, and its product with a 64-bit value fits an `i128`.
const MAX_EXACT_INTEGER: f64 = 1e15;

/// What some bits stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// A number from 0.
    Unsigned,
    /// Two's complement.
    Signed,
    /// IEEE 754, of 32 bits or else of 64.
    Float,
}

/// The value is the number in some bits, times a factor, plus an offset.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    encoding: Encoding,
    bits: u32,
    factor: f64,
    offset: f64,
    /// The factor and the offset, if every value is a whole number.
    whole: Option<(i64, i64)>,
    /// Whether the value is just the bits, as most are.
    pub(super) is_plain: bool,
    /// The error of a value that is not whole, for each unit of its parts.
    precision: f64,
    decimals: Option<u8>,
}

impl Scale {
    /// For 1 to 64 bits.
    pub fn new(encoding: Encoding, bits: u64, factor: f64, offset: f64) -> Self {
        let is_whole = |number: f64| number.fract() == 0.0 && number.abs() < MAX_EXACT_INTEGER;
        let is_exact = encoding != Encoding::Float && is_whole(factor) && is_whole(offset);
        let whole = is_exact.then_some((factor as i64, offset as i64));
        let is_plain = encoding == Encoding::Unsigned && whole == Some((1, 0));
        let decimals = match (decimals(factor), decimals(offset)) {
            (Some(of_factor), Some(of_offset)) if encoding != Encoding::Float => {
                Some(of_factor.max(of_offset))
            }
            _ => None,
        };
        let is_short_float = encoding == Encoding::Float && bits == 32;
        let precision = if is_short_float { f32::EPSILON.into() } else { 2.0 * f64::EPSILON };
        Self {
            encoding,
            bits: bits.clamp(1, 64) as u32,
            factor,
            offset,
            whole,
            is_plain,
            precision,
            decimals,
        }
    }

    /// What its bits stand for.
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// How many there are.
    pub fn bits(&self) -> u32 {
        self.bits
    }

    /// What their number is multiplied by.
    pub fn factor(&self) -> f64 {
        self.factor
    }

    /// What is added to that.
    pub fn offset(&self) -> f64 {
        self.offset
    }

    /// Whether every value is a whole number.
    pub fn is_whole(&self) -> bool {
        self.whole.is_some()
    }

    /// The difference between neighbouring values if it is scaled, and else 0.
    pub fn step(&self) -> f64 {
        let is_scaled = self.encoding != Encoding::Float && (self.factor.abs() != 1.0 || !self.is_whole());
        if is_scaled { self.factor.abs() } else { 0.0 }
    }

    /// The digits after the point that tell its values apart. `None` for a float.
    pub fn decimals(&self) -> Option<u8> {
        self.decimals
    }

    /// The bits as the integer that labels are given for.
    #[inline]
    pub fn integer(&self, raw: u64) -> i128 {
        let spare_bits = 64 - self.bits;
        match self.encoding {
            Encoding::Signed => ((raw << spare_bits) as i64 >> spare_bits).into(),
            _ => raw.into(),
        }
    }

    /// The physical value. A float that is not finite is unknown.
    #[inline(always)]
    pub fn value(&self, raw: u64) -> Value<'static> {
        if self.is_plain {
            return Value::Whole(raw.into());
        }
        if let Some((factor, offset)) = self.whole {
            return Value::Whole(self.integer(raw) * i128::from(factor) + i128::from(offset));
        }
        let product = self.number(raw) * self.factor;
        Value::real(product + self.offset, (product.abs() + self.offset.abs()) * self.precision)
    }

    /// The same as a float, which may be infinite or not a number.
    pub(crate) fn float(&self, raw: u64) -> f64 {
        self.number(raw) * self.factor + self.offset
    }

    #[inline]
    fn number(&self, raw: u64) -> f64 {
        match self.encoding {
            Encoding::Unsigned => raw as f64,
            Encoding::Signed => self.integer(raw) as i64 as f64,
            Encoding::Float if self.bits == 32 => f32::from_bits(raw as u32).into(),
            Encoding::Float => f64::from_bits(raw),
        }
    }
}

/// The digits after the point, to the precision of an `f32`: some DBC editors write 0.1 as 0.100000001490116.
fn decimals(number: f64) -> Option<u8> {
    let short = Some(number as f32).filter(|short| short.is_normal() || number == 0.0)?;
    short.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len()).try_into().ok()
}
