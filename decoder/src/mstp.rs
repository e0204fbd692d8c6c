//! Frames of BACnet MS/TP.

mod cobs;

use cobs::{CODED_CRC_LEN, CRC_32K};
use crc::{Algorithm, CRC_16_IBM_SDLC, Crc, Table};
use nom::bytes::streaming::{tag, take};
use nom::combinator::recognize;
use nom::number::complete::{be_u16, u8 as byte};
use nom::{IResult, Parser};

use crate::parse::{extent, verify};
use crate::serial::{Extent, FrameFormat};
use crate::{Damage, Decoder, Dissection, FieldKind, LinkType, Payload, Value};

/// The address that stands for every node.
pub const EVERYONE: u8 = 255;
/// The highest address of a master.
pub const HIGHEST_MASTER: u8 = 127;
/// A byte's bits on the wire, with start and stop bit.
pub const BITS_PER_BYTE: u64 = 10;

const PREAMBLE: [u8; 2] = [0x55, 0xFF];
/// From the type to the header's CRC.
const HEADER_LEN: usize = 6;
const DATA_CRC_LEN: usize = 2;
const CIMETRICS_SNAP: [u8; 8] = [0xAA, 0xAA, 0x03, 0x00, 0x10, 0x90, 0x00, 0x01];
/// No frame has more data. A longer length is noise that happens to pass the header's CRC.
const LONGEST_DATA: usize = 2048;
/// A sender may end its frame with this, so that the last stop bit is driven.
const PAD: u8 = 0xFF;
const ADAPTER_BYTES: usize = 3;
const LONGEST_802_3: u16 = 1500;

static HEADER_CRC: Crc<u8> = Crc::<u8>::new(&Algorithm {
    width: 8,
    poly: 0x81,
    init: 0xFF,
    refin: true,
    refout: true,
    xorout: 0xFF,
    check: 0x89,
    residue: 0x55,
});
static DATA_CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_SDLC);

/// A frame's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

impl Kind {
    /// Passes the token.
    pub const TOKEN: Self = Self(0);
    /// Looks for a master.
    pub const POLL: Self = Self(1);
    /// A master's answer to that.
    pub const POLL_REPLY: Self = Self(2);
    /// Asks for an echo.
    pub const TEST_REQUEST: Self = Self(3);
    /// The echo.
    pub const TEST_RESPONSE: Self = Self(4);
    /// Data that expect a reply.
    pub const REQUEST: Self = Self(5);
    /// Data that expect none.
    pub const DATA: Self = Self(6);
    /// The reply will come when its sender has the token.
    pub const POSTPONED: Self = Self(7);
    /// The long form of [`REQUEST`](Self::REQUEST).
    pub const LONG_REQUEST: Self = Self(32);
    /// The long form of [`DATA`](Self::DATA).
    pub const LONG_DATA: Self = Self(33);

    /// Its name, if it has one.
    pub fn name(self) -> Option<&'static str> {
        const SHORT: [&str; 8] =
            ["token", "poll", "poll-reply", "test-request", "test-response", "request", "data", "postponed"];
        match self {
            Self::LONG_REQUEST => Some("long-request"),
            Self::LONG_DATA => Some("long-data"),
            Self(code) => SHORT.get(usize::from(code)).copied(),
        }
    }

    /// Whether its data are COBS-coded, with a CRC-32K: the types 32 to 127.
    #[inline]
    pub fn is_long(self) -> bool {
        matches!(self.0, 32..=127)
    }
}

/// One frame's bytes, as a recorder delivers them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recorded<'a> {
    data: &'a [u8],
    missing_bytes: usize,
    /// False if the adapter took the preamble off.
    has_preamble: bool,
}

impl<'a> Recorded<'a> {
    /// The frame in `payload`: under its own link type, or as a Cimetrics adapter wraps it. A pad byte is none.
    #[inline]
    pub fn of(payload: &Payload<'a>) -> Option<Self> {
        Self::in_record(payload).filter(|recorded| !recorded.is_pad())
    }

    /// Whether `payload` is only the pad byte that may follow a frame, which some recorders write on its own.
    pub fn is_pad_byte(payload: &Payload<'a>) -> bool {
        Self::in_record(payload).is_some_and(|recorded| recorded.is_pad())
    }

    #[inline]
    fn is_pad(&self) -> bool {
        self.data == [PAD] && self.missing_bytes == 0
    }

    #[inline]
    fn in_record(payload: &Payload<'a>) -> Option<Self> {
        match *payload {
            Payload::Raw { link_type: LinkType::BACNET_MSTP, data, missing_bytes } => {
                Some(Self { data, missing_bytes, has_preamble: true })
            }
            Payload::Ethernet(frame) if frame.ethertype <= LONGEST_802_3 => {
                // Ethernet's padding must not stand in for the rest of a fragment.
                let length = usize::from(frame.ethertype);
                let unpadded = &frame.data[..frame.data.len().min(length)];
                let data = unpadded.strip_prefix(&CIMETRICS_SNAP)?.get(ADAPTER_BYTES..)?;
                let missing_bytes = frame.missing_bytes.min(length - unpadded.len());
                Some(Self { data, missing_bytes, has_preamble: false })
            }
            _ => None,
        }
    }

    /// The bits that it took on the wire.
    #[inline]
    pub fn bits(&self) -> u64 {
        let preamble = if self.has_preamble { 0 } else { PREAMBLE.len() };
        BITS_PER_BYTE * (preamble + self.data.len() + self.missing_bytes) as u64
    }

    #[inline]
    fn after_preamble(&self) -> Result<&'a [u8], Damage> {
        match self.data.split_first_chunk() {
            _ if !self.has_preamble => Ok(self.data),
            Some((&PREAMBLE, rest)) => Ok(rest),
            // A recorder that cuts after each checksum leaves one frame's pad byte before the next.
            Some((&[PAD, 0x55], [0xFF, rest @ ..])) => Ok(rest),
            Some(_) => Err(Damage::Malformed("no preamble")),
            None => Err(self.short()),
        }
    }

    fn short(&self) -> Damage {
        if self.missing_bytes > 0 { Damage::Cut } else { Damage::Malformed("a fragment of a header") }
    }

    /// Parses it and verifies its checksums.
    #[inline]
    pub fn decode(&self) -> Result<Message<'a>, Damage> {
        let bytes = self.after_preamble()?;
        let (rest, (kind, dest, source, length, stated)) = header(bytes).map_err(|_| self.short())?;
        verify(stated.into(), HEADER_CRC.checksum(&bytes[..HEADER_LEN - 1]).into())?;
        let mut data = Some(&rest[..0]);
        let mut end = 0;
        if length > 0 {
            end = usize::from(length) + DATA_CRC_LEN;
            if rest.len() + self.missing_bytes < end {
                return Err(Damage::Malformed("a fragment: it ends before its data do"));
            }
            data = rest.get(..end).map(|whole| verified(kind, whole)).transpose()?;
        }
        if rest.len() > end && rest[end..] != [PAD] {
            return Err(Damage::Malformed("it has more bytes than its length says"));
        }
        Ok(Message { kind, source, dest, data })
    }

    /// Its type, source and destination, if its header is sound, whatever became of its data.
    pub fn sound_header(&self) -> Option<(Kind, u8, u8)> {
        let bytes = self.after_preamble().ok()?;
        let (_, (kind, dest, source, _, stated)) = header(bytes).ok()?;
        (stated == HEADER_CRC.checksum(&bytes[..HEADER_LEN - 1])).then_some((kind, source, dest))
    }
}

/// The data without their checksum, if that is right.
fn verified(kind: Kind, whole: &[u8]) -> Result<&[u8], Damage> {
    let too_short = Damage::Malformed("it is too short for its checksum");
    if kind.is_long() {
        let (data, &coded) = whole.split_last_chunk().ok_or(too_short)?;
        let right = CRC_32K.checksum(data);
        verify(cobs::decode(coded).unwrap_or(!right), right).map(|()| data)
    } else {
        let (data, &stated) = whole.split_last_chunk().ok_or(too_short)?;
        verify(u16::from_le_bytes(stated).into(), DATA_CRC.checksum(data).into()).map(|()| data)
    }
}

/// Type, destination, source, length and CRC.
type Header = (Kind, u8, u8, u16, u8);

#[inline]
fn header(bytes: &[u8]) -> IResult<&[u8], Header, ()> {
    (byte.map(Kind), byte, byte, be_u16, byte).parse_complete(bytes)
}

/// A decoded frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// Its type.
    pub kind: Kind,
    /// The sending node.
    pub source: u8,
    /// The receiving node.
    pub dest: u8,
    /// Its data, which in a long frame are COBS-coded; `None` if the snap length cut them or their checksum.
    pub data: Option<&'a [u8]>,
}

impl<'a> Message<'a> {
    /// A frame from `source` to `dest`.
    pub fn new(kind: Kind, source: u8, dest: u8, data: &'a [u8]) -> Self {
        Self { kind, source, dest, data: Some(data) }
    }

    /// Replaces `out` with the frame, from its preamble on. Data past 65,535 bytes are left out.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let data = self.data.unwrap_or_default();
        // The length is always two less than the data and their checksum.
        let extra = if self.kind.is_long() && !data.is_empty() { CODED_CRC_LEN - DATA_CRC_LEN } else { 0 };
        let length = u16::try_from(data.len() + extra).unwrap_or(u16::MAX);
        out.clear();
        out.extend(PREAMBLE);
        out.extend([self.kind.0, self.dest, self.source]);
        out.extend(length.to_be_bytes());
        out.push(HEADER_CRC.checksum(&out[PREAMBLE.len()..]));
        if let data @ [_, ..] = &data[..usize::from(length) - extra] {
            out.extend_from_slice(data);
            match self.kind.is_long() {
                true => out.extend(cobs::encode(CRC_32K.checksum(data))),
                false => out.extend(DATA_CRC.checksum(data).to_le_bytes()),
            }
        }
    }
}

/// Names the fields of MS/TP's frames.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dissector;

impl FrameFormat for Dissector {
    fn link_type(&self) -> LinkType {
        LinkType::BACNET_MSTP
    }

    fn extent(&self, bytes: &[u8]) -> Extent {
        let data_len = take(HEADER_LEN).map_opt(|bytes: &[u8]| {
            let (_, (.., length, stated)) = header(bytes).ok()?;
            let is_sound = stated == HEADER_CRC.checksum(&bytes[..HEADER_LEN - 1]);
            let length = Some(usize::from(length)).filter(|&length| is_sound && length <= LONGEST_DATA)?;
            Some(if length == 0 { 0 } else { length + DATA_CRC_LEN })
        });
        let frame = recognize((tag(&PREAMBLE[..]), data_len.flat_map(take))).map(<[u8]>::len).parse(bytes);
        extent(frame)
    }

    fn is_sound(&self, frame: &[u8]) -> bool {
        Recorded { data: frame, missing_bytes: 0, has_preamble: true }.decode().is_ok()
    }

    fn is_padding(&self, bytes: &[u8]) -> bool {
        bytes == [PAD]
    }
}

impl Decoder for Dissector {
    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let types = (0..=u8::MAX).filter_map(|code| Kind(code).name()).chain(["pad"]);
        let mut kinds = FieldKind::numbers(&["dest", "source", "length"]);
        kinds.extend([("type", FieldKind::Name(types.collect())), ("data", FieldKind::Bytes)]);
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let recorded = Recorded::in_record(payload)?;
        let mut dissection = Dissection::default();
        if recorded.is_pad() {
            dissection.push("type", Value::Name("pad"));
            return Some(dissection);
        }
        if let Ok(Ok((_, (kind, dest, source, length, _)))) = recorded.after_preamble().map(header) {
            dissection.source = Some(source.into());
            dissection.dest = Some(dest.into());
            dissection.push("type", kind.name().map_or(Value::Number(kind.0.into()), Value::Name));
            dissection.push("dest", u32::from(dest));
            dissection.push("source", u32::from(source));
            dissection.push("length", u32::from(length));
        }
        match recorded.decode() {
            Ok(Message { data: Some(data @ [_, ..]), .. }) => dissection.push("data", Value::Bytes(data)),
            Ok(_) => {}
            Err(damage) => dissection.damage = Some(damage),
        }
        Some(dissection)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Frame;

    fn decode(link_type: LinkType, bytes: &[u8]) -> Result<Message<'_>, Damage> {
        Recorded::of(&Frame::new(1, 0, link_type, bytes).payload()).unwrap().decode()
    }

    /// As a Cimetrics adapter sends it, padded.
    fn wrapped(frame: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let length = (CIMETRICS_SNAP.len() + ADAPTER_BYTES + frame.len() - 2) as u16;
        crate::carrier::ethernet_frame(0, length, &[&CIMETRICS_SNAP, &[0; 3], &frame[2..]], &mut bytes);
        bytes
    }

    proptest! {
        #[test]
        fn frames_survive_a_round_trip(kind: u8, source: u8, dest: u8, data: Vec<u8>) {
            let message = Message::new(Kind(kind), source, dest, &data);
            let mut bytes = Vec::new();
            message.encode(&mut bytes);
            prop_assert_eq!(decode(LinkType::BACNET_MSTP, &bytes), Ok(message));
            let whole = wrapped(&bytes);
            let fragment = wrapped(&bytes[..bytes.len() - 1]);
            prop_assert_eq!(decode(LinkType::ETHERNET, &whole), Ok(message));
            prop_assert!(matches!(decode(LinkType::ETHERNET, &fragment), Err(Damage::Malformed(_))));
        }

        #[test]
        fn every_flipped_bit_is_found(kind: u8, data: Vec<u8>, bit: prop::sample::Index) {
            let mut bytes = Vec::new();
            Message::new(Kind(kind), 1, 2, &data).encode(&mut bytes);
            let bit = bit.index(8 * bytes.len());
            bytes[bit / 8] ^= 1 << (bit % 8);
            prop_assert!(decode(LinkType::BACNET_MSTP, &bytes).is_err());
        }
    }

    #[test]
    fn a_known_header_is_good_with_or_without_its_pad_byte() {
        let bytes = [0x55, 0xFF, 0x01, 0x69, 0x1B, 0x00, 0x00, 0x78, 0xFF];
        for length in [8, 9] {
            assert_eq!(
                decode(LinkType::BACNET_MSTP, &bytes[..length]),
                Ok(Message::new(Kind::POLL, 27, 105, &[]))
            );
        }
        assert_eq!(HEADER_CRC.checksum(b"123456789"), HEADER_CRC.algorithm.check);
    }
}
