//! The options of pcapng blocks. pcap-file's own parser refuses a whole block for one odd option.

use byteorder_slice::ByteOrder;

pub(super) const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;

pub(super) const END_OF_OPTIONS: u16 = 0;
pub(super) const COMMENT: u16 = 1;
pub(super) const IF_NAME: u16 = 2;
pub(super) const IF_TSRESOL: u16 = 9;
pub(super) const IF_FCSLEN: u16 = 13;
pub(super) const IF_TSOFFSET: u16 = 14;
pub(super) const EPB_FLAGS: u16 = 2;
pub(super) const EPB_DROPCOUNT: u16 = 4;
pub(super) const ISB_STARTTIME: u16 = 2;
pub(super) const ISB_ENDTIME: u16 = 3;
pub(super) const ISB_IFDROP: u16 = 5;
pub(super) const ISB_OSDROP: u16 = 7;

/// In `epb_flags`.
pub(super) const INBOUND: u32 = 1;
pub(super) const OUTBOUND: u32 = 2;
pub(super) const CRC_ERROR: u32 = 1 << 24;
/// The errors in `epb_flags` that leave a frame's bytes in doubt: CRC, too short, unaligned, start frame delimiter,
/// preamble and symbol. A frame that is too long, or follows too short a gap, is intact.
pub(super) const LINK_ERRORS: u32 = CRC_ERROR | 1 << 26 | 1 << 28 | 1 << 29 | 1 << 30 | 1 << 31;

/// The code and value of each option, up to the first that does not fit.
pub(super) fn options<B: ByteOrder>(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (header, tail) = rest.split_at_checked(4)?;
        let code = B::read_u16(header);
        let len = usize::from(B::read_u16(&header[2..]));
        let value = tail.get(..len)?;
        rest = tail.get(len.next_multiple_of(4)..).unwrap_or_default();
        (code != END_OF_OPTIONS).then_some((code, value))
    })
}

/// A counter's value. All ones means that the recorder does not know it.
pub(super) fn counter<B: ByteOrder>(value: &[u8]) -> u64 {
    value.get(..8).map(B::read_u64).filter(|&count| count != u64::MAX).unwrap_or(0)
}
