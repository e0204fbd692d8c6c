//! The checksum of long frames: a CRC-32K over their COBS-coded data, which is COBS-coded itself.

use crc::{Algorithm, Crc};

pub(super) const CODED_CRC_LEN: usize = 5;
/// Each coded byte is XORed with this, so that none looks like the start of a preamble.
const MASK: u8 = 0x55;

pub(super) static CRC_32K: Crc<u32> = Crc::<u32>::new(&Algorithm {
    width: 32,
    poly: 0x741B_8CD7,
    init: u32::MAX,
    refin: true,
    refout: true,
    xorout: u32::MAX,
    check: 0x2D3D_D0AE,
    residue: 0x0843_323B,
});

/// In COBS, a first byte and each zero become the distance to the next zero, or to the end.
pub(super) fn encode(crc: u32) -> [u8; CODED_CRC_LEN] {
    let [a, b, c, d] = crc.to_le_bytes();
    let mut coded = [0, a, b, c, d];
    let mut next_zero = CODED_CRC_LEN;
    for (index, byte) in coded.iter_mut().enumerate().rev().filter(|(_, byte)| **byte == 0) {
        *byte = (std::mem::replace(&mut next_zero, index) - index) as u8;
    }
    coded.map(|byte| byte ^ MASK)
}

/// `None` if the distances do not lead to the end.
pub(super) fn decode(coded: [u8; CODED_CRC_LEN]) -> Option<u32> {
    let mut bytes = coded.map(|byte| byte ^ MASK);
    let mut index = 0;
    while let Some(distance @ 1..) = bytes.get_mut(index).map(std::mem::take) {
        index += usize::from(distance);
    }
    let [_, crc @ ..] = bytes;
    (index == CODED_CRC_LEN).then(|| u32::from_le_bytes(crc))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_is_koopmans_and_survives_zeros_anywhere() {
        assert_eq!(CRC_32K.checksum(b"123456789"), CRC_32K.algorithm.check);
        assert_eq!(encode(0x0100_0002), [2, 2, 1, 2, 1].map(|byte| byte ^ MASK));
        for crc in [0, 1, 0x100, 0xFF00_00FF, u32::MAX] {
            assert_eq!(decode(encode(crc)), Some(crc));
        }
    }
}
