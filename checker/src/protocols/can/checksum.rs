//! A checksum in a message's data.

use buslint_decoder::{Checksum, Endian, Field};

/// How the data become a number. Sums and XORs go over bytes, or over nibbles.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Algorithm {
    Sum {
        of_nibbles: bool,
        is_negative: bool,
    },
    Xor {
        of_nibbles: bool,
    },
    /// A sum of bytes whose carries are added back in.
    SumWithCarry {
        is_negative: bool,
    },
    Crc(Checksum),
}

pub(super) static SIMPLE_ALGORITHMS: [(&str, Algorithm); 8] = [
    ("sum", Algorithm::Sum { of_nibbles: false, is_negative: false }),
    ("negative-sum", Algorithm::Sum { of_nibbles: false, is_negative: true }),
    ("xor", Algorithm::Xor { of_nibbles: false }),
    ("nibble-sum", Algorithm::Sum { of_nibbles: true, is_negative: false }),
    ("negative-nibble-sum", Algorithm::Sum { of_nibbles: true, is_negative: true }),
    ("nibble-xor", Algorithm::Xor { of_nibbles: true }),
    ("sum-with-carry", Algorithm::SumWithCarry { is_negative: false }),
    ("negative-sum-with-carry", Algorithm::SumWithCarry { is_negative: true }),
];

/// A constant may be an 11-bit identifier, which brings up to so many carries of its own.
const CARRIES_OF_CONSTANT: usize = 8;

impl Algorithm {
    /// Its `kind` in a bus file.
    pub fn name(&self) -> String {
        match self {
            Self::Crc(crc) => crc.name(),
            simple => {
                SIMPLE_ALGORITHMS.iter().find(|(_, it)| it == simple).map_or("", |(name, _)| name).into()
            }
        }
    }

    /// The bits of its result.
    pub fn width(&self) -> u32 {
        match self {
            Self::Crc(crc) => crc.width(),
            Self::Sum { of_nibbles: true, .. } | Self::Xor { of_nibbles: true } => 4,
            _ => 8,
        }
    }
}

/// Where the key goes, which is the constant or the data identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum KeyUse {
    /// It is added to a sum, and XORed with any other result.
    Result,
    /// So many of its bytes, the lowest first, go through the CRC before or after the data.
    Before(usize),
    After(usize),
}

/// An AUTOSAR end-to-end protection profile.
pub(super) struct Profile {
    pub name: &'static str,
    pub crc: &'static str,
    pub key_use: KeyUse,
    /// The byte order of the CRC, and of the data identifier within it.
    pub endian: Endian,
}

/// Profile 11 is profile 1 on the wire.
pub(super) static PROFILE_1: Profile =
    Profile { name: "e2e-p01", crc: "CRC-8/GSM-A", key_use: KeyUse::Before(2), endian: Endian::Little };
pub(super) static PROFILE_11: Profile = Profile { name: "e2e-p11", ..PROFILE_1 };
pub(super) static PROFILE_2: Profile =
    Profile { name: "e2e-p02", crc: "CRC-8/AUTOSAR", key_use: KeyUse::After(1), endian: Endian::Little };
pub(super) static PROFILE_5: Profile =
    Profile { name: "e2e-p05", crc: "CRC-16/IBM-3740", key_use: KeyUse::After(2), endian: Endian::Little };
pub(super) static PROFILE_6: Profile = Profile { name: "e2e-p06", endian: Endian::Big, ..PROFILE_5 };

impl Profile {
    /// The key for a data identifier of 16 bits, and the other way round.
    pub fn key_of(&self, id: u32) -> u32 {
        if self.endian == Endian::Big { (id as u16).swap_bytes().into() } else { id }
    }
}

/// The low bits of the byte after a one-byte checksum, where profiles 1 and 2 have their counter.
pub(super) fn counter_after(checksum: &Field, mask: u32) -> Option<Field> {
    Field::new(checksum.end().try_into().ok()?, 1, Some(mask), Endian::Big).ok()
}

/// A checksum in a message's data, over all its other bits.
#[derive(Clone, Debug, PartialEq)]
pub struct PayloadChecksum {
    pub(super) field: Field,
    pub(super) algorithm: Algorithm,
    pub(super) key_use: KeyUse,
    /// One key, or one for each value of `selector`.
    pub(super) keys: Vec<u32>,
    pub(super) selector: Option<Field>,
    /// For a learnt checksum: the one length that it is known for.
    pub(super) length: Option<usize>,
    /// Others that may be the checksum, as traffic has not told them from it. Only one of all must be right.
    pub(super) rivals: Vec<Self>,
}

impl PayloadChecksum {
    /// One whose key is 0.
    pub(super) fn new(field: Field, algorithm: Algorithm, key_use: KeyUse) -> Self {
        Self { field, algorithm, key_use, keys: vec![0], selector: None, length: None, rivals: Vec::new() }
    }

    /// Where it is.
    pub fn field(&self) -> Field {
        self.field
    }

    /// Stores the right checksum in a frame's data.
    pub fn write(&self, data: &mut [u8]) {
        if let Some(key) = self.key(data) {
            self.field.write(data, self.compute(data, key));
        }
    }

    pub(super) fn is_profile_2(&self) -> bool {
        matches!(&self.algorithm, Algorithm::Crc(crc) if crc.name() == PROFILE_2.crc)
            && self.key_use == PROFILE_2.key_use
            && self.keys.len() == 16
            && self.selector == counter_after(&self.field, 0x0F)
    }

    /// Whether a frame's data end before it.
    pub(super) fn lies_beyond(&self, data: &[u8]) -> bool {
        data.len() < self.field.offset() + self.field.size()
    }

    /// `None` if the data cannot be judged.
    fn key(&self, data: &[u8]) -> Option<u32> {
        if self.lies_beyond(data) || self.length.is_some_and(|length| length != data.len()) {
            return None;
        }
        let index = self.selector.map_or(Some(0), |selector| selector.read(data))?;
        self.keys.get(index as usize).copied()
    }

    /// The two are equal unless the checksum is wrong. `None` if the data cannot be judged.
    pub(super) fn stated_and_right(&self, data: &[u8]) -> Option<(u32, u32)> {
        let computed = self.compute(data, self.key(data)?);
        let stated = self.field.read(data)?;
        let is_right =
            self.accepts(stated, computed, data) || self.rivals.iter().any(|rival| rival.is_right(data));
        Some((stated, if is_right { stated } else { computed }))
    }

    fn is_right(&self, data: &[u8]) -> bool {
        self.stated_and_right(data).is_some_and(|(stated, right)| stated == right)
    }

    /// In a sum with carry, 0 and 255 are the same. Many senders also drop the carry that adding the carries makes.
    pub(super) fn accepts(&self, stated: u32, computed: u32, data: &[u8]) -> bool {
        let Algorithm::SumWithCarry { is_negative } = self.algorithm else { return stated == computed };
        let inversion = if is_negative { 0xFF } else { 0 };
        let stated = stated ^ inversion;
        let computed = computed ^ inversion;
        stated % 0xFF == computed % 0xFF
            || (stated + 1 == computed && computed as usize <= data.len() + CARRIES_OF_CONSTANT)
    }

    /// The checksum of `data`, which hold its field, under `key`.
    pub(super) fn compute(&self, data: &[u8], key: u32) -> u32 {
        let (before, rest) = data.split_at(self.field.offset());
        let (own, after) = rest.split_at(self.field.size());
        // Bits that share the field's bytes are covered too.
        let mut shared = [0; 4];
        let key_bytes = key.to_le_bytes();
        let shared = &mut shared
            [..if self.field.max().count_ones() as usize == 8 * own.len() { 0 } else { own.len() }];
        if !shared.is_empty() {
            shared.copy_from_slice(own);
            let at_start = Field::new(0, own.len() as u8, Some(self.field.mask()), self.field.endian());
            for field in at_start.iter() {
                field.write(shared, 0);
            }
        }
        let bytes = || before.iter().chain(&*shared).chain(after).map(|&byte| u32::from(byte));
        let result = match (&self.algorithm, self.key_use) {
            (&Algorithm::Sum { of_nibbles, is_negative }, _) => {
                let sum: u32 =
                    bytes().map(|byte| if of_nibbles { (byte >> 4) + (byte & 0x0F) } else { byte }).sum();
                if is_negative { key.wrapping_sub(sum) } else { key.wrapping_add(sum) }
            }
            (&Algorithm::Xor { of_nibbles }, _) => {
                let all = bytes().fold(0, |all, byte| all ^ byte);
                key ^ if of_nibbles { (all >> 4 ^ all) & 0x0F } else { all }
            }
            (&Algorithm::SumWithCarry { is_negative }, _) => {
                let mut sum = key + bytes().sum::<u32>();
                while sum > 0xFF {
                    sum = (sum & 0xFF) + (sum >> 8);
                }
                if is_negative { !sum } else { sum }
            }
            (Algorithm::Crc(crc), KeyUse::Result) => key ^ crc.compute(&[before, shared, after]),
            (Algorithm::Crc(crc), KeyUse::Before(count)) => {
                crc.compute(&[&key_bytes[..count], before, shared, after])
            }
            (Algorithm::Crc(crc), KeyUse::After(count)) => {
                crc.compute(&[before, shared, after, &key_bytes[..count]])
            }
        };
        result & self.field.max()
    }
}
