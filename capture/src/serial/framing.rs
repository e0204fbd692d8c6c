//! The ways in which a serial line marks off its frames, and the records that cut frames become.

use crate::LinkType;

/// Starts a record of [`LinkType::CUT_FRAMES`], before one byte for its [`Flaw`]. So a recording is not cut twice.
pub const CUT_MARK: [u8; 3] = *b"CUT";

/// How a line marks off its frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Framing {
    /// By silences of more than so many nanoseconds.
    Gap(i64),
    /// By a byte that no frame holds.
    Delimited(Stuffing),
    /// By the length that each frame's own bytes give. It starts with these bytes.
    Length(Vec<u8>),
}

/// How a delimiter is kept out of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stuffing {
    /// As in RFC 1055.
    Slip,
    /// Consistent overhead byte stuffing.
    Cobs,
    /// As in PPP.
    Hdlc,
}

const SLIP_END: u8 = 0xC0;
const SLIP_ESCAPE: u8 = 0xDB;
const SLIP_ESCAPED_END: u8 = 0xDC;
const SLIP_ESCAPED_ESCAPE: u8 = 0xDD;
const HDLC_FLAG: u8 = 0x7E;
const HDLC_ESCAPE: u8 = 0x7D;
const HDLC_FLIP: u8 = 0x20;

impl Stuffing {
    /// The byte between two frames.
    pub fn delimiter(self) -> u8 {
        match self {
            Self::Slip => SLIP_END,
            Self::Cobs => 0,
            Self::Hdlc => HDLC_FLAG,
        }
    }

    /// A frame as the line has it between two delimiters.
    pub fn stuff(self, frame: &[u8]) -> Vec<u8> {
        if self == Self::Cobs {
            return cobs::encode_vec(frame);
        }
        let mut stuffed = Vec::new();
        for &byte in frame {
            match (self, byte) {
                (Self::Slip, SLIP_END) => stuffed.extend([SLIP_ESCAPE, SLIP_ESCAPED_END]),
                (Self::Slip, SLIP_ESCAPE) => stuffed.extend([SLIP_ESCAPE, SLIP_ESCAPED_ESCAPE]),
                (Self::Hdlc, HDLC_FLAG | HDLC_ESCAPE) => stuffed.extend([HDLC_ESCAPE, byte ^ HDLC_FLIP]),
                _ => stuffed.push(byte),
            }
        }
        stuffed
    }

    /// Replaces `frame` with what the bytes between two delimiters stand for. `None` if they are wrongly stuffed.
    pub(super) fn unstuff(self, stuffed: &[u8], frame: &mut Vec<u8>) -> Option<()> {
        frame.clear();
        if self == Self::Cobs {
            frame.extend_from_slice(stuffed);
            let length = cobs::decode_in_place(frame).ok()?;
            frame.truncate(length);
            return Some(());
        }
        let mut bytes = stuffed.iter().copied();
        while let Some(byte) = bytes.next() {
            frame.push(match (self, byte) {
                (Self::Slip, SLIP_ESCAPE) => match bytes.next()? {
                    SLIP_ESCAPED_END => SLIP_END,
                    SLIP_ESCAPED_ESCAPE => SLIP_ESCAPE,
                    _ => return None,
                },
                (Self::Hdlc, HDLC_ESCAPE) => bytes.next()? ^ HDLC_FLIP,
                _ => byte,
            });
        }
        Some(())
    }
}

/// Why some bytes of a line are no frame. Its number is in their record, where a frame has 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// An escape or a COBS code is wrong.
    Stuffing = 1,
    /// No delimiter or silence came for longer than a frame can be.
    Endless = 2,
    /// No frame was found in them.
    NoFrame = 3,
}

impl Flaw {
    /// All of them.
    pub const ALL: [Self; 3] = [Self::Stuffing, Self::Endless, Self::NoFrame];

    /// What is wrong, in a few words.
    pub fn words(self) -> &'static str {
        match self {
            Self::Stuffing => "its bytes are not escaped as the `framing` demands",
            Self::Endless => "the `framing` finds no end to it",
            Self::NoFrame => "the `framing` finds no sound frame in these bytes",
        }
    }
}

/// What a [`Framing`] has cut from a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CutFrame<'a> {
    /// The frame, or with a flaw, the bytes as they came.
    pub bytes: &'a [u8],
    /// Set if they are no frame.
    pub flaw: Option<Flaw>,
}

impl<'a> CutFrame<'a> {
    /// `None` if the record is no cut frame.
    #[inline]
    pub fn read(link_type: LinkType, record: &'a [u8]) -> Option<Self> {
        if link_type != LinkType::CUT_FRAMES {
            return None;
        }
        let (&number, bytes) = record.strip_prefix(&CUT_MARK)?.split_first()?;
        let flaw = Flaw::ALL.into_iter().find(|&flaw| flaw as u8 == number);
        (flaw.is_some() || number == 0).then_some(Self { bytes, flaw })
    }

    /// Replaces `record` with its record.
    pub fn write(&self, record: &mut Vec<u8>) {
        record.clear();
        record.extend(CUT_MARK);
        record.push(self.flaw.map_or(0, |flaw| flaw as u8));
        record.extend_from_slice(self.bytes);
    }
}
