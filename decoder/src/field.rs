//! Where a number sits in a frame.

/// The order of a field's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endian {
    /// Most significant byte first.
    Big,
    /// Least significant byte first.
    Little,
}

/// The bytes that a field's offset counts in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The protocol's own frame.
    Frame,
    /// The source address of the Ethernet frame that carries it.
    SourceMac,
    /// The source address of the IP packet that carries it.
    SourceIp,
    /// The layout has no such field.
    Absent,
}

/// Some bits of a 1, 2 or 4-byte number at a fixed offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    /// Where a plain field's word starts: the first four bytes that hold it. For any other field this lies beyond
    /// every frame, so that one test of length also sends those the slower way.
    word_offset: u32,
    offset: u16,
    is_from_end: bool,
    origin: Origin,
    size: u8,
    shift: u8,
    /// The shift within its word: big-endian above, little-endian below.
    shift_in_word: u8,
    endian: Endian,
    /// All its bits, shifted down.
    ones: u32,
    add: i16,
}

const NOT_PLAIN: u32 = u32::MAX;
const WORD_LEN: usize = 4;

impl Field {
    /// A field that the frame does not have. It is never read or written.
    pub const ABSENT: Self = Self { origin: Origin::Absent, word_offset: NOT_PLAIN, ..Self::byte(0) };

    /// A field; `mask` defaults to all bits. The error says which argument is impossible.
    pub fn new(offset: u16, size: u8, mask: Option<u32>, endian: Endian) -> Result<Self, &'static str> {
        if ![1, 2, 4].contains(&size) {
            return Err("`size` must be 1, 2 or 4");
        }
        let all = u32::MAX >> (32 - 8 * size);
        match mask.unwrap_or(all) {
            0 => Err("`mask` selects no bit"),
            mask if mask > all => Err("`mask` has bits beyond the field's `size`"),
            mask => Ok(Self { endian, ..Self::masked(offset, size, mask) }.classified()),
        }
    }

    /// One whole byte.
    pub const fn byte(offset: u16) -> Self {
        Self::masked(offset, 1, 0xFF)
    }

    pub(crate) const fn masked(offset: u16, size: u8, mask: u32) -> Self {
        let shift = mask.trailing_zeros() as u8;
        Self {
            word_offset: 0,
            offset,
            is_from_end: false,
            origin: Origin::Frame,
            size,
            shift,
            shift_in_word: 0,
            endian: Endian::Big,
            ones: mask >> shift,
            add: 0,
        }
        .classified()
    }

    /// The same field, starting its offset's worth of bytes before the end.
    #[must_use]
    pub fn counted_from_end(self) -> Self {
        Self { is_from_end: true, ..self }.classified()
    }

    /// The same field in other bytes than the frame's.
    #[must_use]
    pub fn with_origin(self, origin: Origin) -> Self {
        Self { origin, ..self }.classified()
    }

    /// The same field, whose value is its bits plus `add`.
    #[must_use]
    pub fn adding(self, add: i16) -> Self {
        Self { add, ..self }.classified()
    }

    /// The same field counted from the start of `length` bytes. `None` if it does not lie within them.
    pub fn within(self, length: usize) -> Option<Self> {
        let offset = if self.is_from_end { length.checked_sub(self.offset())? } else { self.offset() };
        let placed = Self { offset: offset.try_into().ok()?, is_from_end: false, ..self }.classified();
        (placed.end() <= length).then_some(placed)
    }

    /// Works out how it is read.
    const fn classified(self) -> Self {
        let is_plain = matches!(self.origin, Origin::Frame) && !self.is_from_end && self.add == 0;
        let word_offset = (self.offset as u32 + self.size as u32).saturating_sub(WORD_LEN as u32);
        let bytes_before = (self.offset as u32 - word_offset) as u8;
        let shift_of_bytes = match self.endian {
            Endian::Big => 64 - 8 * (bytes_before + self.size),
            Endian::Little => 8 * bytes_before,
        };
        Self {
            word_offset: if is_plain { word_offset } else { NOT_PLAIN },
            shift_in_word: self.shift + shift_of_bytes,
            ..self
        }
    }

    /// Its first byte, or for a field that [counts from the end](Self::is_from_end), how far before that it starts.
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
        self.ones << self.shift
    }

    /// Its byte order.
    pub fn endian(&self) -> Endian {
        self.endian
    }

    /// The bytes that it is in.
    #[inline]
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// Whether the layout has it.
    #[inline]
    pub fn is_present(&self) -> bool {
        self.origin != Origin::Absent
    }

    /// Whether its offset counts back from the end.
    pub fn is_from_end(&self) -> bool {
        self.is_from_end
    }

    /// What is added to its bits to give its value.
    pub fn added(&self) -> i16 {
        self.add
    }

    /// Its least value.
    pub fn min(&self) -> u32 {
        self.add.max(0) as u32
    }

    /// Its largest value.
    #[inline]
    pub fn max(&self) -> u32 {
        self.ones.saturating_add_signed(self.add.into())
    }

    /// Whether `value` can be written to it without loss.
    pub fn holds(&self, value: u32) -> bool {
        value.checked_add_signed(-i32::from(self.add)).is_some_and(|bits| bits & !self.ones == 0)
    }

    /// Its value in `bytes`, or `None` if they are too short or it is absent. A value below 0 wraps round.
    #[inline(always)]
    pub fn read(&self, bytes: &[u8]) -> Option<u32> {
        self.read_plain(bytes).or_else(|| self.read_any(bytes))
    }

    /// `None` unless it is a plain field in a frame of four bytes or more, as nearly all are.
    #[inline(always)]
    pub(crate) fn read_plain(&self, bytes: &[u8]) -> Option<u32> {
        let offset = self.word_offset as usize;
        Some(self.bits_in_word(*bytes.get(offset..offset.checked_add(WORD_LEN)?)?.first_chunk()?))
    }

    fn read_any(&self, bytes: &[u8]) -> Option<u32> {
        let placed = self.within(bytes.len()).filter(Self::is_present)?;
        let own = &bytes[placed.end().saturating_sub(WORD_LEN)..placed.end()];
        let word = std::array::from_fn(|index| own.get(index).copied().unwrap_or(0));
        Some(placed.bits_in_word(word).wrapping_add_signed(self.add.into()))
    }

    /// Four bytes in both orders at once spare every frame a branch for each field's size and order.
    #[inline(always)]
    fn bits_in_word(&self, word: [u8; 4]) -> u32 {
        let little = u64::from(u32::from_le_bytes(word));
        ((little.swap_bytes() | little) >> (self.shift_in_word % 64)) as u32 & self.ones
    }

    /// Stores `value` and leaves the other bits alone. Bits and bytes that do not fit are left out.
    pub fn write(&self, bytes: &mut [u8], value: u32) {
        let placed = if self.is_from_end { self.within(bytes.len()) } else { Some(*self) };
        let Some(field) = placed.filter(Self::is_present) else { return };
        let bits = value.wrapping_add_signed(-i32::from(self.add)) << self.shift;
        for (index, byte) in bytes.iter_mut().enumerate().take(field.end()).skip(field.offset()) {
            let mask = field.byte_of(self.mask(), index);
            *byte = *byte & !mask | field.byte_of(bits, index) & mask;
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
