//! A channel: where a value lies in each record, and how it is scaled.

use super::blocks::{Block, Blocks, at};
use crate::parser::Cause;

/// The kinds of channel.
const VARIABLE_LENGTH: u64 = 1;
const MASTER: u64 = 2;
const VIRTUAL_MASTER: u64 = 3;
const VIRTUAL: u64 = 6;
/// A master channel may also be an angle or a distance.
const TIME: u64 = 1;
/// The data types come in pairs, little-endian and big-endian.
const SIGNED: u64 = 2;
const FLOAT: u64 = 4;
/// The kinds of conversion.
const LINEAR: u64 = 1;
const TABLES: [u64; 2] = [4, 5];
/// In a channel's flags.
const ALWAYS_INVALID: u64 = 1;
const HAS_INVALIDATION_BIT: u64 = 2;
/// Writers that keep seconds as a float have often rounded them to about this.
const FLOAT_RESOLUTION_NS: i64 = 1000;

pub(super) struct Channel {
    /// The block with its values, if they are of variable length.
    pub values: Option<u64>,
    /// Its raw value is the record's number.
    is_virtual: bool,
    data_type: u64,
    byte: usize,
    shift: u32,
    bits: u32,
    scale: Scale,
    pub validity: Validity,
}

/// Which records have a value for a channel.
#[derive(Clone, Copy)]
pub(super) enum Validity {
    Always,
    Never,
    UnlessSet { byte: usize, mask: u8 },
}

impl Validity {
    /// A record's invalidation bits follow its `values_len` bytes of values.
    pub fn of(channel: &Block, values_len: usize) -> Self {
        let flags = channel.number::<4>(12);
        let bit = channel.number::<4>(16) as usize;
        if flags & ALWAYS_INVALID != 0 {
            Self::Never
        } else if flags & HAS_INVALIDATION_BIT != 0 {
            Self::UnlessSet { byte: values_len.saturating_add(bit / 8), mask: 1 << (bit % 8) }
        } else {
            Self::Always
        }
    }

    #[inline]
    pub fn holds(self, record: &[u8]) -> bool {
        match self {
            Self::Always => true,
            Self::Never => false,
            Self::UnlessSet { byte, mask } => record.get(byte).is_none_or(|bits| bits & mask == 0),
        }
    }
}

enum Scale {
    None,
    Linear {
        factor: f64,
        offset: f64,
    },
    /// Raw values, and what each stands for.
    Table(Vec<[f64; 2]>),
}

pub(super) fn is_time(channel: &Block) -> bool {
    matches!(channel.number::<1>(0), MASTER | VIRTUAL_MASTER) && channel.number::<1>(1) <= TIME
}

impl Channel {
    pub fn read(block: &Block, values_len: usize, blocks: &mut Blocks<'_>) -> Result<Self, Cause> {
        let kind = block.number::<1>(0);
        let mut channel = Self {
            values: (kind == VARIABLE_LENGTH).then(|| block.link(5)),
            is_virtual: matches!(kind, VIRTUAL_MASTER | VIRTUAL),
            data_type: block.number::<1>(2),
            shift: block.number::<1>(3) as u32 % 8,
            byte: block.number::<4>(4) as usize,
            bits: block.number::<4>(8) as u32,
            scale: Scale::None,
            validity: Validity::of(block, values_len),
        };
        if !channel.is_virtual && channel.byte + channel.len() > values_len {
            return Err(at(block.offset, "corrupt channel: it lies outside its record"));
        }
        if block.link(4) != 0 {
            let conversion = blocks.shared(block.link(4))?;
            let values = conversion.fields.get(24..).unwrap_or_default().as_chunks().0;
            let values: Vec<_> = values.iter().map(|&value| f64::from_le_bytes(value)).collect();
            match (conversion.number::<1>(0), &values[..]) {
                (LINEAR, &[offset, factor, ..]) => channel.scale = Scale::Linear { factor, offset },

                (1.., _) if is_time(block) => {
                    return Err(at(conversion.offset, "the time has a conversion that is not linear"));
                }
                (kind, _) if TABLES.contains(&kind) => {
                    channel.scale = Scale::Table(values.as_chunks().0.into())
                }
                // The rest give a number its name.
                _ => {}
            }
        }
        Ok(channel)
    }

    fn len(&self) -> usize {
        (self.shift as usize + self.bits as usize).div_ceil(8)
    }

    pub fn bytes<'a>(&self, record: &'a [u8]) -> &'a [u8] {
        record.get(self.byte..self.byte + self.len()).unwrap_or_default()
    }

    #[inline]
    pub fn raw(&self, record: &[u8]) -> u64 {
        let is_big_endian = self.data_type <= FLOAT + 1 && self.data_type % 2 == 1;
        let bytes = || self.bytes(record).iter().take(8);
        let word = match record.get(self.byte..).and_then(<[u8]>::first_chunk) {
            _ if is_big_endian => bytes().fold(0, |word, &byte| word << 8 | u64::from(byte)),
            Some(&whole) => u64::from_le_bytes(whole),
            None => bytes().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> self.shift & u64::MAX.unbounded_shr(64_u32.saturating_sub(self.bits))
    }

    fn unscaled(&self, record: &[u8], number: u64) -> f64 {
        let raw = self.raw(record);
        let spare_bits = 64 - self.bits.clamp(1, 64);
        match self.data_type & !1 {
            _ if self.is_virtual => number as f64,
            FLOAT if self.bits == 32 => f32::from_bits(raw as u32).into(),
            FLOAT => f64::from_bits(raw),
            SIGNED => ((raw << spare_bits) as i64 >> spare_bits) as f64,
            _ => raw as f64,
        }
    }

    /// Its value in the record with this `number`, as the 32 bits that an identifier or a flag has.
    #[inline]
    pub fn value(&self, record: &[u8], number: u64) -> u32 {
        match self.scale {
            Scale::None if !self.is_virtual && self.data_type < FLOAT => self.raw(record) as u32,
            Scale::Linear { factor: 0.0, offset } => offset as u32,
            _ => self.scaled(record, number) as i64 as u32,
        }
    }

    fn scaled(&self, record: &[u8], number: u64) -> f64 {
        let raw = self.unscaled(record, number);
        match &self.scale {
            Scale::None => raw,
            Scale::Linear { factor, offset } => raw * factor + offset,
            Scale::Table(table) => table.iter().find(|entry| entry[0] == raw).map_or(raw, |entry| entry[1]),
        }
    }

    /// `None` if it is no number.
    pub fn nanoseconds(&self, record: &[u8], number: u64) -> Option<i64> {
        let time = self.scaled(record, number) * 1e9;
        time.is_finite().then(|| (time + 0.5_f64.copysign(time)) as i64)
    }

    pub fn resolution_ns(&self) -> i64 {
        let factor = if let Scale::Linear { factor, .. } = self.scale { factor } else { 1.0 };
        let unit = ((factor * 1e9).round() as i64).max(1);
        if self.data_type & !1 == FLOAT { unit.min(FLOAT_RESOLUTION_NS) } else { unit }
    }
}
