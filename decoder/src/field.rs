//! Where a number sits in a frame.

use nom::bytes::complete::take;
use nom::number::complete::{be_u8, be_u16, be_u32, le_u16, le_u32};
use nom::{IResult, Parser};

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
    mask: u32,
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
            mask => Ok(Self { endian, ..Self::masked(offset, size, mask) }),
        }
    }

    /// One whole byte.
    pub const fn byte(offset: u16) -> Self {
        Self::masked(offset, 1, 0xFF)
    }

    pub(crate) const fn masked(offset: u16, size: u8, mask: u32) -> Self {
        Self { offset, size, shift: mask.trailing_zeros() as u8, mask, endian: Endian::Big }
    }

    /// Its first byte.
    pub fn offset(&self) -> usize {
        self.offset.into()
    }

    /// Its length in bytes.
    pub fn size(&self) -> usize {
        self.size.into()
    }

    /// The first byte after it.
    pub fn end(&self) -> usize {
        self.offset() + self.size()
    }

    /// The bits that it uses.
    pub fn mask(&self) -> u32 {
        self.mask
    }

    /// Its byte order.
    pub fn endian(&self) -> Endian {
        self.endian
    }

    /// Its largest value.
    pub fn max(&self) -> u32 {
        self.mask >> self.shift
    }

    /// Whether `value` can be written to it without loss.
    pub fn holds(&self, value: u32) -> bool {
        value & !self.max() == 0
    }

    /// Its value in `bytes`, or `None` if they are too short.
    #[inline(always)]
    pub fn read(&self, bytes: &[u8]) -> Option<u32> {
        self.parse(bytes).ok().map(|(_, raw)| (raw & self.mask) >> self.shift)
    }

    #[inline(always)]
    fn parse<'a>(&self, bytes: &'a [u8]) -> IResult<&'a [u8], u32, ()> {
        let (rest, _) = take(self.offset()).parse_complete(bytes)?;
        if self.size == 1 {
            return be_u8.map(u32::from).parse_complete(rest);
        }
        match (self.size, self.endian) {
            (2, Endian::Big) => be_u16.map(u32::from).parse_complete(rest),
            (2, Endian::Little) => le_u16.map(u32::from).parse_complete(rest),
            (_, Endian::Big) => be_u32(rest),
            (_, Endian::Little) => le_u32(rest),
        }
    }

    /// Stores `value` and leaves the other bits alone. Bits and bytes that do not fit are left out.
    pub fn write(&self, bytes: &mut [u8], value: u32) {
        for (index, byte) in bytes.iter_mut().enumerate().take(self.end()).skip(self.offset()) {
            let mask = self.byte_of(self.mask, index);
            *byte = *byte & !mask | self.byte_of(value << self.shift, index) & mask;
        }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        (self.offset().max(other.offset())..self.end().min(other.end()))
            .any(|index| self.byte_of(self.mask, index) & other.byte_of(other.mask, index) != 0)
    }

    fn byte_of(&self, raw: u32, index: usize) -> u8 {
        let place = match self.endian {
            Endian::Big => self.end() - 1 - index,
            Endian::Little => index - self.offset(),
        };
        (raw >> (8 * place)) as u8
    }
}
