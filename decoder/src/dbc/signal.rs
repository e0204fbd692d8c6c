//! One signal: where its bits are and what they mean.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::Value;
use crate::expression::{self, Scale, Style};

/// The values of another signal for which this one is present.
#[derive(Clone, Debug)]
pub(super) struct Selector {
    pub multiplexer: usize,
    pub values: Arc<[RangeInclusive<u64>]>,
}

/// A signal of a message.
#[derive(Clone, Debug)]
pub struct Signal {
    pub(super) name: String,
    pub(super) short_name: String,
    pub(super) start_bit: u64,
    pub(super) bits: u64,
    pub(super) little_endian: bool,
    pub(super) scale: Scale,
    /// Its minimum and its maximum, unless the file gives none.
    pub(super) range: Option<(f64, f64)>,
    pub(super) unit: String,
    pub(super) labels: Option<Arc<BTreeMap<i128, String>>>,
    pub(super) selector: Option<Selector>,
}

impl Signal {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether this is its name, whole or as its own line cuts it short.
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.short_name == name
    }

    /// Its width.
    pub fn bits(&self) -> u64 {
        self.bits
    }

    /// What its raw values stand for.
    pub fn scale(&self) -> &Scale {
        &self.scale
    }

    /// The first and the last byte that it lies in, and the bits below it in the number that those make.
    pub fn span(&self) -> (RangeInclusive<usize>, u64) {
        let (lowest, shift) = self.place(0);
        let (highest, _) = self.place(self.bits.saturating_sub(1));
        (lowest.min(highest)..=lowest.max(highest), shift)
    }

    /// Whether its first byte is its lowest.
    pub fn is_little_endian(&self) -> bool {
        self.little_endian
    }

    /// Its multiplexer's index in the message, and the raw values of that for which it is present.
    pub fn selector(&self) -> Option<(usize, &[RangeInclusive<u64>])> {
        self.selector.as_ref().map(|selector| (selector.multiplexer, &*selector.values))
    }

    /// Its unit, step and labels, for expressions.
    pub fn style(&self) -> Style {
        let labels = self.labels.iter().flat_map(|labels| labels.iter());
        Style {
            unit: self.unit.clone(),
            step: self.scale.step(),
            decimals: self.scale.decimals(),
            labels: labels.map(|(&raw, label)| (label.clone(), self.scale.value(raw as u64))).collect(),
            is_hexadecimal: false,
        }
    }

    /// Its unit, which may be empty.
    pub fn unit(&self) -> &str {
        &self.unit
    }

    /// Its minimum and its maximum, if a raw value lies outside them and has no label.
    pub fn range_missed_by(&self, raw: u64) -> Option<(f64, f64)> {
        let (least, most) = self.range?;
        let compare = |limit| self.scale.value(raw).compare(expression::Value::real(limit, 0.0), 0.0);
        let is_outside = compare(least)?.is_lt() || compare(most)?.is_gt();
        (is_outside && self.label(raw).is_none()).then_some((least, most))
    }

    /// Each raw value that its bits can hold and that has a label, with that label.
    pub fn labels(&self) -> impl Iterator<Item = (u64, &str)> {
        let mask = u64::MAX >> (64 - self.scale.bits());
        self.labels.iter().flat_map(|labels| labels.iter()).filter_map(move |(&number, label)| {
            let raw = number as u64 & mask;
            (self.scale.integer(raw) == number).then_some((raw, label.as_str()))
        })
    }

    fn label(&self, raw: u64) -> Option<&str> {
        self.labels.as_ref()?.get(&self.scale.integer(raw)).map(String::as_str)
    }

    /// Stores a raw value. Bits beyond `data` are left out.
    pub fn write(&self, data: &mut [u8], raw: u64) {
        for bit in 0..self.bits.min(64) {
            let (byte, shift) = self.place(bit);
            if let Some(byte) = data.get_mut(byte) {
                *byte = *byte & !(1 << shift) | ((raw >> bit) as u8 & 1) << shift;
            }
        }
    }

    #[inline]
    pub(super) fn raw(&self, data: &[u8]) -> Option<u64> {
        if !(1..=64).contains(&self.bits) {
            return None;
        }
        // Nearly all signals lie in eight bytes that are one number.
        let before = if self.little_endian { self.start_bit } else { self.start_bit ^ 7 };
        let number = match (data.first_chunk(), (64 - self.bits).checked_sub(before)) {
            (Some(&word), Some(_)) if self.little_endian => u64::from_le_bytes(word) >> before,
            (Some(&word), Some(behind)) => u64::from_be_bytes(word) >> behind,
            _ => self.bits_from_lowest(data)?,
        };
        Some(number & u64::MAX >> (64 - self.bits))
    }

    #[inline(never)]
    fn bits_from_lowest(&self, data: &[u8]) -> Option<u64> {
        let (span, shift) = self.span();
        let bytes = data.get(span)?;
        let join = |number: u128, byte: &u8| number << 8 | u128::from(*byte);
        let number =
            if self.little_endian { bytes.iter().rev().fold(0, join) } else { bytes.iter().fold(0, join) };
        Some((number >> shift) as u64)
    }

    /// Its name and value, if `data` holds it. One that is too wide for a number gives the bytes that it lies in.
    pub(super) fn field<'a>(&'a self, data: &'a [u8]) -> Option<(&'a str, Value<'a>)> {
        let value = if self.bits > 64 {
            Value::Bytes(data.get(self.span().0)?)
        } else {
            self.scaled(self.raw(data)?)
        };
        Some((&self.name, value))
    }

    /// The byte and shift of the value's bit number `bit`.
    fn place(&self, bit: u64) -> (usize, u64) {
        // A big-endian signal's start bit is its most significant one, and it runs on into later bytes.
        let position = match self.little_endian {
            true => self.start_bit.saturating_add(bit),
            false => (self.start_bit ^ 7).saturating_add(self.bits - 1 - bit) ^ 7,
        };
        (usize::try_from(position / 8).unwrap_or(usize::MAX), position % 8)
    }

    /// What a raw value stands for, with its unit and label.
    pub fn scaled(&self, raw: u64) -> Value<'_> {
        let whole = match self.scale.value(raw) {
            expression::Value::Whole(whole) => Some(whole),
            _ => None,
        };
        Value::Signal {
            value: self.scale.float(raw),
            whole,
            decimals: self.scale.decimals(),
            unit: &self.unit,
            label: self.label(raw),
        }
    }
}
