//! Ethernet's sizes, and its frames as the encoders write them.

use std::ops::Range;

const MIN_ETHERNET_LEN: usize = 60;
pub(super) const HEADER_LEN: usize = 14;
/// Shorter data are padded.
pub(crate) const MIN_DATA_LEN: usize = MIN_ETHERNET_LEN - HEADER_LEN;
pub(super) const SOURCE: Range<usize> = 6..12;
const PREAMBLE_AND_FCS_LEN: usize = 12;

/// Replaces `out` with a padded broadcast frame from a local address that ends in `node`.
pub fn ethernet_frame(node: u32, ethertype: u16, parts: &[&[u8]], out: &mut Vec<u8>) {
    out.clear();
    out.extend([0xFF; 6]);
    out.extend([0x02, 0]);
    out.extend(node.to_be_bytes());
    out.extend(ethertype.to_be_bytes());
    for part in parts.iter() {
        out.extend_from_slice(part);
    }
    out.resize(out.len().max(MIN_ETHERNET_LEN), 0);
}

/// The bits that an Ethernet frame of `wire_len` bytes takes, with padding, preamble and FCS.
#[inline]
pub fn ethernet_bits(wire_len: usize) -> u64 {
    8 * (wire_len.max(MIN_ETHERNET_LEN) + PREAMBLE_AND_FCS_LEN) as u64
}
