//! The form in which events are kept: a header of fixed size, and a frame's bytes elsewhere.

use byteorder_slice::LittleEndian;
use byteorder_slice::result::ReadSlice;

use crate::can_bits::{Bits, frame_bits};
use crate::{Direction, Frame, LinkType, Payload};

const TIMED: u8 = 1;
const LITTLE_ENDIAN: u8 = 2;
const ECHO: u8 = 4;
const NOT_A_FRAME: u8 = 8;
const CORRUPT: u8 = 16;
const RECEIVED: u8 = 32;
const SENT: u8 = 64;
const IN_WINDOW: u8 = 128;

/// Where frames' bytes are.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bytes<'a> {
    /// The part of the input that is being read.
    pub window: &'a [u8],
    pub copied: &'a [u8],
}

/// A frame without its bytes, or the place of another event, whose index is then in `number`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EventHeader {
    number: u64,
    time_ns: i64,
    start: u32,
    len: u32,
    original_len: u32,
    interface: u32,
    /// A CAN frame's [`Bits`]; 0 until they are counted.
    nominal_bits: u16,
    data_bits: u16,
    link_type: LinkType,
    flags: u8,
}

const _: () = assert!(size_of::<EventHeader>() == 40);

impl EventHeader {
    /// For a frame whose bytes lie at `start` among the copied ones.
    #[inline]
    pub fn of_frame(frame: &Frame<'_>, start: usize) -> Self {
        Self {
            number: frame.number,
            time_ns: frame.time_ns,
            start: start as u32,
            len: u32::try_from(frame.data.len()).unwrap_or(u32::MAX),
            original_len: frame.original_len,
            interface: frame.interface,
            nominal_bits: 0,
            data_bits: 0,
            link_type: frame.link_type,
            flags: flags_of(frame),
        }
    }

    pub fn of_owned_event(index: usize) -> Self {
        Self { flags: NOT_A_FRAME, ..Self::of_frame(&Frame::new(index as u64, 0, LinkType(0), &[]), 0) }
    }

    /// The same, with its start counted in the window.
    #[inline]
    pub fn in_window(self) -> Self {
        Self { flags: self.flags | IN_WINDOW, ..self }
    }

    /// The same for a copy of its bytes at `start`.
    #[inline]
    pub fn copied_to(self, start: usize) -> Self {
        Self { start: start as u32, flags: self.flags & !IN_WINDOW, ..self }
    }

    /// Takes the marks of `frame`, such as [`Frame::echo`].
    pub fn mark_like(&mut self, frame: &Frame<'_>) {
        self.flags = flags_of(frame) | self.flags & IN_WINDOW;
    }

    /// For a frame that has none yet.
    #[inline]
    pub fn direct(&mut self, direction: Option<Direction>) {
        self.flags |= direction_flag(direction);
    }

    /// Counts the bits of a CAN frame with these bytes, unless that has been done.
    #[inline]
    pub fn count_can_bits(&mut self, data: &[u8]) {
        if self.nominal_bits == 0
            && let Payload::Can(frame) = (StoredFrame { header: self, data }).frame().payload()
        {
            // The longest frame has under a thousand.
            let Bits { nominal, data } = frame_bits(&frame);
            self.nominal_bits = nominal as u16;
            self.data_bits = data as u16;
        }
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.number.to_le_bytes());
        bytes.extend(self.time_ns.to_le_bytes());
        bytes.extend(self.len.to_le_bytes());
        bytes.extend(self.original_len.to_le_bytes());
        bytes.extend(self.interface.to_le_bytes());
        bytes.extend(self.link_type.0.to_le_bytes());
        bytes.push(self.flags);
    }

    /// Reads what [`write`](Self::write) wrote, for a frame whose bytes lie at `start`, and moves past it.
    #[inline]
    pub fn read(bytes: &mut &[u8], start: usize) -> std::io::Result<Self> {
        Ok(Self {
            number: bytes.read_u64::<LittleEndian>()?,
            time_ns: bytes.read_i64::<LittleEndian>()?,
            start: start as u32,
            len: bytes.read_u32::<LittleEndian>()?,
            original_len: bytes.read_u32::<LittleEndian>()?,
            interface: bytes.read_u32::<LittleEndian>()?,
            nominal_bits: 0,
            data_bits: 0,
            link_type: LinkType(bytes.read_u16::<LittleEndian>()?),
            flags: bytes.read_u8()?,
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline(always)]
    pub fn interface(&self) -> u32 {
        self.interface
    }

    /// Its index among the events that are no frames, if it is one of them.
    #[inline(always)]
    pub fn owned_event(&self) -> Option<usize> {
        (self.flags & NOT_A_FRAME != 0).then_some(self.number as usize)
    }

    #[inline(always)]
    pub fn data<'a>(&self, bytes: Bytes<'a>) -> &'a [u8] {
        let bytes = if self.flags & IN_WINDOW != 0 { bytes.window } else { bytes.copied };
        let start = self.start as usize;
        &bytes[start..start + self.len()]
    }

    #[inline(always)]
    pub fn stored<'a>(&'a self, bytes: Bytes<'a>) -> StoredFrame<'a> {
        StoredFrame { header: self, data: self.data(bytes) }
    }
}

#[inline]
fn flags_of(frame: &Frame<'_>) -> u8 {
    (u8::from(frame.timed) * TIMED)
        | (u8::from(frame.little_endian_can_id) * LITTLE_ENDIAN)
        | (u8::from(frame.echo) * ECHO)
        | (u8::from(frame.corrupt) * CORRUPT)
        | direction_flag(frame.direction)
}

#[inline]
fn direction_flag(direction: Option<Direction>) -> u8 {
    match direction {
        Some(Direction::Received) => RECEIVED,
        Some(Direction::Sent) => SENT,
        None => 0,
    }
}

/// A frame where it is kept. It is cheaper to hand on than the [`Frame`] that it gives.
#[derive(Clone, Copy, Debug)]
pub struct StoredFrame<'a> {
    pub(crate) header: &'a EventHeader,
    pub(crate) data: &'a [u8],
}

impl<'a> StoredFrame<'a> {
    /// The frame.
    #[inline(always)]
    pub fn frame(self) -> Frame<'a> {
        let &EventHeader { number, time_ns, original_len, interface, link_type, flags, .. } = self.header;
        Frame {
            number,
            time_ns,
            timed: flags & TIMED != 0,
            interface,
            link_type,
            data: self.data,
            original_len,
            little_endian_can_id: flags & LITTLE_ENDIAN != 0,
            echo: flags & ECHO != 0,
            corrupt: flags & CORRUPT != 0,
            direction: (flags & (RECEIVED | SENT) != 0).then_some(Direction::of(flags & SENT != 0)),
        }
    }

    /// Its length on a CAN bus, if somebody has had time to count it.
    #[inline(always)]
    pub fn can_bits(self) -> Option<Bits> {
        let &EventHeader { nominal_bits, data_bits, .. } = self.header;
        (nominal_bits > 0).then_some(Bits { nominal: nominal_bits.into(), data: data_bits.into() })
    }
}
