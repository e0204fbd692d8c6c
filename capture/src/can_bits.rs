//! A CAN frame's length from start of frame to end of frame, with its exact stuff bits.

use crc::{CRC_15_CAN, Crc, Table};

use crate::CanFrame;
use crate::can::FD_LENGTHS;

/// The idle bits after every frame, which [`frame_bits`] leaves out.
pub const INTERMISSION_BITS: u32 = 3;

/// The acknowledgement slot, its delimiter, and end of frame.
const TRAILER_BITS: u32 = 9;
/// An error flag and its delimiter.
const ERROR_FRAME_BITS: u32 = 14;

static CRC_15: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_15_CAN);

/// A frame's bits, by the rate that they are sent at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits {
    /// Bits at the arbitration rate.
    pub nominal: u32,
    /// Bits at the data rate; 0 without a bit rate switch.
    pub data: u32,
}

/// Counts stuff bits. Its state is the last bit on the wire and how long that has run.
#[derive(Clone, Copy)]
struct Stuffer {
    state: u8,
    stuffed: u32,
}

impl Stuffer {
    /// After an idle bus: the last bit was recessive.
    const IDLE: Self = Self { state: 0b100, stuffed: 0 };

    const fn bit(self, bit: u8) -> Self {
        let last = self.state >> 2;
        let run = (self.state & 3) + 1;
        if bit != last {
            Self { state: bit << 2, ..self }
        } else if run == 4 {
            Self { state: (bit ^ 1) << 2, stuffed: self.stuffed + 1 }
        } else {
            Self { state: self.state + 1, ..self }
        }
    }

    const fn bits(mut self, value: u64, mut count: u32) -> Self {
        while count > 0 {
            count -= 1;
            self = self.bit((value >> count) as u8 & 1);
        }
        self
    }

    #[inline(always)]
    fn bytes(self, bytes: &[u8]) -> Self {
        let mut step = u16::from(self.state);
        for &byte in bytes {
            step = step.wrapping_add(BYTE_STEPS[usize::from(byte)][usize::from(step % 8)]);
        }
        Self { state: step as u8 % 8, stuffed: self.stuffed + u32::from(step / 8) }
    }
}

/// For each byte and state, what to add to a number that has the state in its low three bits and the stuff
/// bits above them.
static BYTE_STEPS: [[u16; 8]; 256] = {
    let mut steps = [[0; 8]; 256];
    let mut index = 0;
    while index < 8 * 256 {
        let before = Stuffer { state: (index % 8) as u8, stuffed: 0 };
        let after = before.bits((index / 8) as u64, 8);
        steps[index / 8][index % 8] =
            (8 * after.stuffed as u16 + after.state as u16).wrapping_sub(before.state as u16);
        index += 1;
    }
    steps
};

/// The bits that `frame` takes. Data that the snap length cut off counts as zeros.
#[inline]
pub fn frame_bits(frame: &CanFrame<'_>) -> Bits {
    if frame.error {
        Bits { nominal: ERROR_FRAME_BITS, data: 0 }
    } else if frame.fd {
        fd_bits(frame)
    } else {
        Bits { nominal: classic_bits(frame), data: 0 }
    }
}

/// The most bits that a classic frame with `length` data bytes can take.
pub fn longest_classic_bits(extended: bool, length: u8) -> u32 {
    let stuffable = if extended { 54 } else { 34 } + 8 * u32::from(length);
    stuffable + (stuffable - 1) / 4 + 1 + TRAILER_BITS
}

/// The bits from start of frame to the one that is RTR in a classic frame, with their number.
#[inline]
fn arbitration_field(frame: &CanFrame<'_>) -> (u64, u32) {
    let id = u64::from(frame.id);
    let remote = u64::from(frame.remote);
    if frame.extended {
        ((id >> 18 & 0x7FF) << 21 | 0b11 << 19 | (id & 0x3FFFF) << 1 | remote, 33)
    } else {
        ((id & 0x7FF) << 1 | remote, 13)
    }
}

#[inline]
fn classic_bits(frame: &CanFrame<'_>) -> u32 {
    let (arbitration, arbitration_bits) = arbitration_field(frame);
    let length = if frame.remote { 0 } else { u32::from(frame.length.min(8)) };
    let header = arbitration << 6 | u64::from(frame.length.min(8).max(frame.long_code));
    let header_bits = arbitration_bits + 6;
    let data = match frame.data.first_chunk() {
        Some(&whole) => u64::from_be_bytes(whole),
        None => frame
            .data
            .iter()
            .enumerate()
            .fold(0, |all, (index, &byte)| all | u64::from(byte) << (56 - 8 * index)),
    };
    let message = u128::from(header) << (8 * length) | u128::from(data.unbounded_shr(64 - 8 * length));
    // Leading zeros change nothing in this CRC, so it can take 16 whole bytes.
    let crc = u128::from(CRC_15.checksum(&message.to_be_bytes()));
    // Pad to 15 bytes with bits that cannot cause stuffing: alternating ones before, one inverse after.
    let stuffable = header_bits + 8 * length + 15;
    let padded = (u128::MAX / 3) << (stuffable + 1) | message << 16 | crc << 1 | !crc & 1;
    let stuffed = Stuffer::IDLE.bytes(&padded.to_be_bytes()[1..]).stuffed;
    stuffable + stuffed + 1 + TRAILER_BITS
}

fn fd_bits(frame: &CanFrame<'_>) -> Bits {
    let (arbitration, arbitration_bits) = arbitration_field(frame);
    // IDE (standard frames only), FDF, res and BRS.
    let control_bits = if frame.extended { 3 } else { 4 };
    let header = arbitration << control_bits | 0b100 | u64::from(frame.bit_rate_switch);
    let header_bits = arbitration_bits + control_bits;
    let at_switch = Stuffer::IDLE.bits(header, header_bits);

    let code = FD_LENGTHS.iter().position(|&length| length >= frame.length).unwrap_or(15);
    let length = usize::from(FD_LENGTHS[code]);
    let data = &frame.data[..frame.data.len().min(length)];
    let at_data = at_switch.bits(u64::from(frame.error_passive) << 4 | code as u64, 5);
    let padding = &[0; 64][..length - data.len()];
    let at_end = at_data.bytes(data).bytes(padding);
    // A stuff bit that is due after the last data bit gives way to the CRC field's first fixed one.
    let last_bit = padding.last().or(data.last()).map_or(code as u8, |&byte| byte) & 1;
    let replaced = u32::from(at_end.state >> 2 != last_bit);
    // The stuff count, the CRC, their fixed stuff bits and the delimiter.
    let crc_field = if length > 16 { 4 + 21 + 7 + 1 } else { 4 + 17 + 6 + 1 };

    let nominal = header_bits + at_switch.stuffed + TRAILER_BITS;
    let data = 5 + 8 * length as u32 + at_end.stuffed - at_switch.stuffed - replaced + crc_field;
    if frame.bit_rate_switch { Bits { nominal, data } } else { Bits { nominal: nominal + data, data: 0 } }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Lays the frame out bit by bit, with no table.
    fn plain_count(id: u32, extended: bool, data: &[u8]) -> u32 {
        let mut wire = vec![false];
        let put = |wire: &mut Vec<bool>, value: u32, count: u32| {
            wire.extend((0..count).rev().map(|bit| value >> bit & 1 == 1));
        };
        if extended {
            put(&mut wire, id >> 18, 11);
            put(&mut wire, 0b11, 2);
        }
        put(&mut wire, id, if extended { 18 } else { 11 });
        put(&mut wire, data.len() as u32, 7);
        for &byte in data.iter() {
            put(&mut wire, byte.into(), 8);
        }
        let crc = wire
            .iter()
            .fold(0u32, |crc, &bit| crc << 1 & 0x7FFF ^ if bit != (crc >> 14 == 1) { 0x4599 } else { 0 });
        put(&mut wire, crc, 15);
        let mut sent: Vec<bool> = Vec::new();
        for bit in wire {
            sent.push(bit);
            if sent.last_chunk::<5>().is_some_and(|run| run.iter().all(|&other| other == bit)) {
                sent.push(!bit);
            }
        }
        sent.len() as u32 + 10
    }

    proptest! {
        #[test]
        fn the_tables_agree_with_a_bit_by_bit_count(
            id in 0u32..1 << 29,
            extended: bool,
            data in prop::collection::vec(prop_oneof![Just(0), Just(255), any::<u8>()], 0..=8),
        ) {
            let id = if extended { id } else { id & 0x7FF };
            let bits = frame_bits(&CanFrame::new(id, extended, &data)).nominal;
            prop_assert_eq!(bits, plain_count(id, extended, &data));
            prop_assert!(bits <= longest_classic_bits(extended, data.len() as u8));
        }
    }

    #[test]
    fn the_longest_frames_are_135_and_160_bits_with_intermission() {
        assert_eq!(
            [false, true].map(|extended| longest_classic_bits(extended, 8) + INTERMISSION_BITS),
            [135, 160]
        );
    }

    #[test]
    fn an_fd_frame_splits_at_the_bit_rate_switch() {
        let mut frame = CanFrame::new(0x555, false, &[0x55; 12]);
        frame.bit_rate_switch = true;
        assert_eq!(frame_bits(&frame), Bits { nominal: 17 + 9, data: 5 + 96 + 28 });
        frame.bit_rate_switch = false;
        assert_eq!(frame_bits(&frame), Bits { nominal: 155, data: 0 });
    }
}
