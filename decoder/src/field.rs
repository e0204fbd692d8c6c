//! Where a number sits in a frame.

use nom::Parser;
use nom::bytes::complete::take;

/// The order of a field's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endian {
    /// Most significant byte first.
    Big,
    /// Least significant byte first.
    Little,
}

/// Some bits of a 1, 2 or 4-byte number at a fixed offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    offset: u16,
    size: u8,
    shift: u8,
    /// The shift within the four bytes from `offset` on: big-endian above, little-endian below.
    shift_in_word: u8,
    max: u32,
    endian: Endian,
}

impl Field {
    /// A field; `mask` defaults to all bits. The error says which argument is impossible.
    pub fn new(offset: u16, size: u8, mask: Option<u32>, endian: Endian) -> Result<Self, &'static str> {
        if ![1, 2, 4].contains(&size) {
            return Err("`size` must be 1, 2 or 4");
        }
        let all = u32::MAX >> (32 - 8 * size);
        match mask.unwrap_or(all) {
            0 => Err("`mask` selects no bit"),
            mask if mask > all => Err("`mask` has bits beyond the field's `size`"),
            mask if endian == Endian::Big => Ok(Self::masked(offset, size, mask)),
            mask => Ok(Self {
                endian,
                shift_in_word: mask.trailing_zeros() as u8,
                ..Self::masked(offset, size, mask)
            }),
        }
    }

    /// One whole byte.
    pub const fn byte(offset: u16) -> Self {
        Self::masked(offset, 1, 0xFF)
    }

    pub(crate) const fn masked(offset: u16, size: u8, mask: u32) -> Self {
        let shift = mask.trailing_zeros() as u8;
        Self {
            offset,
            size,
            shift,
            shift_in_word: shift + 64 - 8 * size,
            max: mask >> shift,
            endian: Endian::Big,
        }
    }

    /// Its first byte.
    #[inline]
    pub fn offset(&self) -> usize {
        self.offset.into()
    }

    /// Its length in bytes.
    #[inline]
    pub fn size(&self) -> usize {
        self.size.into()
    }

    /// The first byte after it.
    #[inline]
    pub fn end(&self) -> usize {
        self.offset() + self.size()
    }

    /// The bits that it uses.
    pub fn mask(&self) -> u32 {
        self.max << self.shift
    }

    /// Its byte order.
    pub fn endian(&self) -> Endian {
        self.endian
    }

    /// Its largest value.
    #[inline]
    pub fn max(&self) -> u32 {
        self.max
    }

    /// Whether `value` can be written to it without loss.
    pub fn holds(&self, value: u32) -> bool {
        value & !self.max() == 0
    }

    /// Its value in `bytes`, or `None` if they are too short.
    #[inline(always)]
    pub fn read(&self, bytes: &[u8]) -> Option<u32> {
        let word = match bytes.get(self.offset()..).and_then(<[u8]>::first_chunk) {
            Some(&word) => word,
            None => self.word_near_end(bytes)?,
        };
        Some(self.value_in_word(word))
    }

    /// Its value in bytes that are known to be long enough.
    #[inline(always)]
    pub(crate) fn value(&self, bytes: &[u8]) -> u32 {
        self.read(bytes).unwrap_or(0)
    }

    fn word_near_end(&self, bytes: &[u8]) -> Option<[u8; 4]> {
        let (_, (_, own)) =
            (take::<_, _, ()>(self.offset()), take(self.size())).parse_complete(bytes).ok()?;
        Some(std::array::from_fn(|index| own.get(index).copied().unwrap_or(0)))
    }

    /// Four bytes in both orders at once spare every frame a branch for each field's size and order.
    #[inline(always)]
    fn value_in_word(&self, word: [u8; 4]) -> u32 {
        let little = u64::from(u32::from_le_bytes(word));
        ((little.swap_bytes() | little) >> (self.shift_in_word % 64)) as u32 & self.max
    }

    /// Stores `value` and leaves the other bits alone. Bits and bytes that do not fit are left out.
    pub fn write(&self, bytes: &mut [u8], value: u32) {
        for (index, byte) in bytes.iter_mut().enumerate().take(self.end()).skip(self.offset()) {
            let mask = self.byte_of(self.mask(), index);
            *byte = *byte & !mask | self.byte_of(value << self.shift, index) & mask;
        }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        (self.offset().max(other.offset())..self.end().min(other.end()))
            .any(|index| self.byte_of(self.mask(), index) & other.byte_of(other.mask(), index) != 0)
    }

    fn byte_of(&self, raw: u32, index: usize) -> u8 {
        let place = match self.endian {
            Endian::Big => self.end() - 1 - index,
            Endian::Little => index - self.offset(),
        };
        (raw >> (8 * place)) as u8
    }
}

/// A frame's first bytes, from which fields within [`Head::REACH`] are read with no test of length.
pub(crate) struct Head<'a>(&'a [u8; Head::LEN]);

impl<'a> Head<'a> {
    pub const REACH: usize = 32;
    const LEN: usize = Self::REACH + 3;

    /// `None` if `bytes` are too few, which on the wire they seldom are.
    #[inline(always)]
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        bytes.first_chunk().map(Self)
    }

    #[inline(always)]
    pub fn value(&self, field: &Field) -> u32 {
        field.value_in_word(self.0[field.offset() % Self::REACH..].first_chunk().copied().unwrap_or_default())
    }
}
