//! CAN frames, and their SocketCAN form.

pub(crate) const EXTENDED_FLAG: u32 = 1 << 31;
pub(crate) const REMOTE_FLAG: u32 = 1 << 30;
pub(crate) const ERROR_FLAG: u32 = 1 << 29;
pub(crate) const ID_MASK: u32 = ERROR_FLAG - 1;
const FD_BIT_RATE_SWITCH: u8 = 1;
const FD_ERROR_PASSIVE: u8 = 2;
const FD_FORMAT: u8 = 4;
pub(crate) const XL_FORMAT: u8 = 0x80;
/// Stands for a CAN XL frame, of which only the time is read.
pub(crate) const XL_RECORD: [u8; 13] = [0, 0, 0, 0, XL_FORMAT, 0, 1, 0, 0, 0, 0, 0, 0];
pub(crate) const STANDARD_ID_MAX: u32 = 0x7FF;
const HEADER_LEN: usize = 8;
const CLASSIC_RECORD_LEN: usize = 16;
pub(crate) const FD_RECORD_LEN: usize = 72;
pub(crate) const FD_LENGTHS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

/// The number of data bytes that an FD frame's length code stands for.
pub(crate) fn fd_length(code: u32) -> usize {
    FD_LENGTHS[code.min(15) as usize].into()
}

/// A classic, FD, remote or error frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CanFrame<'a> {
    /// The identifier. In an error frame, SocketCAN's error class bits.
    pub id: u32,
    /// Whether the identifier has 29 bits.
    pub extended: bool,
    /// Whether it is a CAN FD frame.
    pub fd: bool,
    /// Whether its data phase is sent at the faster rate.
    pub bit_rate_switch: bool,
    /// The error state indicator of CAN FD.
    pub error_passive: bool,
    /// Whether it is a remote request.
    pub remote: bool,
    /// Whether it reports an error.
    pub error: bool,
    /// The length that the frame states, in bytes. A remote or cut frame has less `data`.
    pub length: u8,
    /// A classic frame may state its 8 bytes with a length code of 9 to 15. Otherwise this is 0.
    pub long_code: u8,
    /// The data bytes.
    pub data: &'a [u8],
}

impl<'a> CanFrame<'a> {
    /// A data frame; an FD one if `data` is over 8 bytes. Bytes past the 64th are left out.
    pub fn new(id: u32, extended: bool, data: &'a [u8]) -> Self {
        let data = &data[..data.len().min(64)];
        Self { id, extended, fd: data.len() > 8, length: data.len() as u8, data, ..Self::default() }
    }

    /// The same frame with the length code that was recorded, which is kept only if the length does not imply it.
    #[inline]
    pub(crate) fn with_code(self, code: u32) -> Self {
        let is_long = (9..16).contains(&code) && self.length == 8 && !self.fd && !self.error;
        Self { long_code: if is_long { code as u8 } else { 0 }, ..self }
    }

    /// A remote request with this frame's identifier and the length code that was recorded.
    pub(crate) fn into_remote(self, code: u32) -> Self {
        Self { remote: true, length: code.min(8) as u8, ..self }.with_code(code)
    }

    /// Reads a SocketCAN record, whose length before any cut was `original_len`. `marked_fd` is what a cooked
    /// header says.
    #[inline(always)]
    pub(crate) fn from_socketcan(
        record: &'a [u8],
        original_len: usize,
        little_endian: bool,
        marked_fd: Option<bool>,
    ) -> Option<Self> {
        let (&[a, b, c, d, length, flags, spare, code], data) = record.split_first_chunk::<HEADER_LEN>()?;
        if length & XL_FORMAT != 0 {
            return None;
        }
        let word =
            if little_endian { u32::from_le_bytes([a, b, c, d]) } else { u32::from_be_bytes([a, b, c, d]) };
        // Old kernels left the flags byte of a classic frame unset, and some libpcap versions wipe it.
        let flags_are_sound = flags < 8 && spare == 0 && code == 0;
        let fd = original_len == FD_RECORD_LEN
            || length > 8
            || marked_fd.unwrap_or(flags_are_sound && flags & FD_FORMAT != 0);
        let extended = word & EXTENDED_FLAG != 0;
        let error = word & ERROR_FLAG != 0;
        let remote = word & REMOTE_FLAG != 0 && !error && !fd;
        let length = length.min(64);
        let frame = Self {
            id: word & if extended || error { ID_MASK } else { STANDARD_ID_MAX },
            extended,
            fd,
            bit_rate_switch: fd && flags & FD_BIT_RATE_SWITCH != 0,
            error_passive: fd && flags & FD_ERROR_PASSIVE != 0,
            remote,
            error,
            length,
            long_code: 0,
            data: if remote { &[] } else { &data[..data.len().min(length.into())] },
        };
        Some(frame.with_code(code.into()))
    }

    /// Writes the frame into `record` as link type 227 has it, and returns the part in use.
    #[inline]
    pub fn to_socketcan<'b>(&self, record: &'b mut [u8; FD_RECORD_LEN]) -> &'b [u8] {
        let flag = |set: bool, bit: u32| if set { bit } else { 0 };
        let word = self.id & ID_MASK
            | flag(self.extended, EXTENDED_FLAG)
            | flag(self.remote, REMOTE_FLAG)
            | flag(self.error, ERROR_FLAG);
        let used = if self.fd { FD_RECORD_LEN } else { CLASSIC_RECORD_LEN };
        *record = [0; FD_RECORD_LEN];
        record[..4].copy_from_slice(&word.to_be_bytes());
        record[4] = self.length;
        record[7] = self.long_code;
        if self.fd {
            record[5] = FD_FORMAT
                | (u8::from(self.bit_rate_switch) * FD_BIT_RATE_SWITCH)
                | (u8::from(self.error_passive) * FD_ERROR_PASSIVE);
        }
        let length = self.data.len().min(used - HEADER_LEN);
        record[HEADER_LEN..][..length].copy_from_slice(&self.data[..length]);
        &record[..used]
    }
}
