//! Frames of the controller token bus.

use nom::Parser;
use nom::bytes::streaming::take;
use nom::sequence::preceded;

use crate::carrier::{Carried, MIN_DATA_LEN, Tap};
use crate::layout::{present, validate_checksum, validate_fields, validate_from_start};
use crate::parse::{Parsed, bytes, captured, checksum, extent, field, finish, kind, require};
use crate::serial::{Extent, FrameFormat};
use crate::{
    Carrier, Checksum, Damage, Decoder, Dissection, Field, FieldKind, LayoutError, LinkType, Payload, Record,
    TypeCodes, Value,
};

/// How frames are captured in the reference layout.
pub const TAP: Tap = Tap { link_type: LinkType::USER1, bridge_kind: 2 };
/// The header's length in the reference layout.
pub const HEADER_LEN: usize = 5;
/// The payload's length, and so the most entries in a token.
pub const PAYLOAD_LEN: usize = 32;
/// Every frame's length in the reference layout.
pub const FRAME_LEN: usize = HEADER_LEN + PAYLOAD_LEN;

/// A frame's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Application data.
    Data,
    /// The medium access token.
    Mat,
    /// The node discovery token.
    Ndt,
    /// The reply to a node discovery token.
    Alive,
    /// The scheduling token.
    St,
}

const KINDS: [Kind; 5] = [Kind::Data, Kind::Mat, Kind::Ndt, Kind::Alive, Kind::St];

/// A decoded frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// Its type.
    pub kind: Kind,
    /// The sending node.
    pub source: u32,
    /// The receiving node; all ones is everyone.
    pub dest: u32,
    /// 0 periodic, 1 sporadic, 2 aperiodic.
    pub traffic: u32,
    /// Whether the sender asks for more bandwidth.
    pub request: bool,
    /// The payload bytes in use: in a token, node addresses. `None` if the snap length cut them.
    pub payload: Option<&'a [u8]>,
}

impl<'a> Message<'a> {
    /// A periodic frame that asks for nothing.
    pub fn new(kind: Kind, source: u32, dest: u32, payload: &'a [u8]) -> Self {
        Self { kind, source, dest, traffic: 0, request: false, payload: Some(payload) }
    }
}

/// Where the fields are.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Where frames come from.
    pub carrier: Carrier,
    /// The receiving node.
    pub dest: Field,
    /// The sending node.
    pub source: Field,
    /// The `type` field.
    pub kind: Field,
    /// The traffic class.
    pub traffic: Field,
    /// The Bandwidth Request bit.
    pub request: Field,
    /// The payload bytes in use.
    pub length: Field,
    /// The checksum.
    pub crc: Field,
    /// The checksum's algorithm. With none there is no `crc` field.
    pub frame_crc: Option<Checksum>,
    /// The numbers of `data`, `mat`, `ndt`, `alive` and `st`.
    pub types: TypeCodes,
    /// Where the payload starts.
    pub header: usize,
    /// The payload's length, up to [`PAYLOAD_LEN`].
    pub payload: usize,
    /// Every frame's length.
    pub frame: usize,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            carrier: Carrier::Tap(TAP),
            dest: Field::byte(0),
            source: Field::byte(1),
            kind: Field::masked(2, 1, 0xE0),
            traffic: Field::masked(2, 1, 0x06),
            request: Field::masked(2, 1, 0x01),
            length: Field::byte(3),
            crc: Field::byte(4),
            frame_crc: Checksum::by_name("CRC-8/SAE-J1850"),
            types: TypeCodes::new(vec![("data", 0), ("mat", 1), ("ndt", 2), ("alive", 3), ("st", 4)]),
            header: HEADER_LEN,
            payload: PAYLOAD_LEN,
            frame: FRAME_LEN,
        }
    }
}

impl Layout {
    /// The fields by name.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        present([
            ("dest", self.dest),
            ("source", self.source),
            ("type", self.kind),
            ("traffic", self.traffic),
            ("request", self.request),
            ("length", self.length),
            ("crc", self.frame_crc.as_ref().map_or(Field::ABSENT, |_| self.crc)),
        ])
    }

    /// Tests that frames can be written and read this way.
    pub fn validate(&self) -> Result<(), LayoutError> {
        let fields = self.fields();
        let payload_end = self.header.saturating_add(self.payload);
        validate_from_start(&fields, self.frame)?;
        if !(1..=PAYLOAD_LEN).contains(&self.payload) || payload_end > self.frame {
            let cause = format!(
                "a frame of {} bytes leaves no payload after a header of {}",
                self.frame, self.header
            );
            return Err(LayoutError::new(&["frame", "header"], cause));
        }
        let is_after_payload = |field: &Field| field.offset() >= payload_end && field.end() <= self.frame;
        let (after, before): (Vec<_>, Vec<_>) =
            fields.into_iter().partition(|(_, field)| is_after_payload(field));
        validate_fields(&before, self.header)?;
        validate_fields(&after, self.frame)?;
        validate_checksum(("frame_crc", self.frame_crc.as_ref()), ("crc", &self.crc))?;
        self.types.validate(&self.kind)
    }

    /// The most entries in a token.
    pub fn capacity(&self) -> usize {
        self.payload.min(self.length.max() as usize)
    }

    /// Whether a byte ends a list that has no `length`: zero, everyone's address, or all ones where that is higher.
    #[inline]
    fn is_padding(&self, address: u8) -> bool {
        let everyone = self.dest.max();
        address == 0 || u32::from(address) == everyone || (address == u8::MAX && everyone < u8::MAX.into())
    }

    /// `header | payload | trailer`, with a checksum anywhere outside the payload.
    #[inline(always)]
    fn frame<'a>(&self, record: Record<'a>) -> Parsed<'a, Message<'a>> {
        let (wrong_length, too_long) = match (self.frame, self.payload) {
            (FRAME_LEN, PAYLOAD_LEN) => ("it is not 37 bytes long", "`length` is over 32"),
            _ => ("it is not as long as `frame` says", "`length` is over the payload's"),
        };
        let is_sound = (
            require(|record| record.wire_len() == self.frame, wrong_length),
            captured(self.header),
            checksum(&self.crc, self.frame_crc.as_ref()),
        );
        let fields = (
            kind(&self.kind, &self.types, &KINDS),
            field(&self.dest),
            field(&self.source),
            field(&self.traffic),
            field(&self.request),
            field(&self.length),
        );
        let (_, (kind, dest, source, traffic, request, length)) = preceded(is_sound, fields).parse(record)?;
        let length = if self.length.is_present() { length as usize } else { self.payload };
        let (rest, (_, _, mut payload)) = (
            require(|_| length <= self.payload, too_long),
            bytes(self.header, too_long),
            bytes(length, too_long),
        )
            .parse(record)?;
        if !self.length.is_present() && matches!(kind, Kind::Mat | Kind::Ndt | Kind::St) {
            payload = payload.and_then(|list| list.split(|&address| self.is_padding(address)).next());
        }
        Ok((rest, Message { kind, source, dest, traffic, request: request != 0, payload }))
    }

    /// Parses a frame. The checksum of one that the snap length cut is not tested.
    #[inline(always)]
    pub fn decode<'a>(&self, record: Record<'a>) -> Result<Message<'a>, Damage> {
        finish(self.frame(record))
    }

    /// The frame's bytes. A longer payload than the layout's is cut.
    pub fn encode(&self, message: &Message<'_>) -> Vec<u8> {
        let payload = message.payload.unwrap_or_default();
        let payload = &payload[..payload.len().min(self.payload)];
        let mut frame = vec![0; self.frame];
        self.dest.write(&mut frame, message.dest);
        self.source.write(&mut frame, message.source);
        self.kind.write(&mut frame, self.types.code(message.kind as usize));
        self.traffic.write(&mut frame, message.traffic);
        self.request.write(&mut frame, message.request.into());
        self.length.write(&mut frame, self.length.min().max(payload.len() as u32));
        for (place, &byte) in frame.iter_mut().skip(self.header).zip(payload) {
            *place = byte;
        }
        if let Some(checksum) = &self.frame_crc {
            let crc = checksum.compute_around(&frame, &self.crc);
            self.crc.write(&mut frame, crc);
        }
        frame
    }
}

impl FrameFormat for Layout {
    fn link_type(&self) -> LinkType {
        self.carrier.link_type()
    }

    fn extent(&self, bytes: &[u8]) -> Extent {
        extent(take(self.frame).map(<[u8]>::len).parse(bytes))
    }

    fn is_sound(&self, frame: &[u8]) -> bool {
        self.decode(Record::whole(frame)).is_ok()
    }

    fn checksum_bits(&self) -> u32 {
        self.frame_crc.as_ref().map_or(0, Checksum::width)
    }
}

impl Decoder for Layout {
    #[inline(always)]
    fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        let mut carried = self.carrier.carried(payload)?;
        if self.carrier.pads() && carried.record.wire_len() <= MIN_DATA_LEN {
            carried.record = carried.record.up_to(self.frame);
        }
        Some(carried)
    }

    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let mut kinds = FieldKind::of_layout(&self.fields(), Some(&self.types));
        kinds.extend([("schedule", FieldKind::List), ("payload", FieldKind::Bytes)]);
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let carried = self.carried(payload)?;
        let record = carried.record;
        let source = self.source.read(record.data).map(u64::from);
        let dest = self.dest.read(record.data);
        let mut dissection = Dissection { source, dest, ..Dissection::default() };
        dissection.push_layout(&self.fields(), Some(&self.types), |field| field.read(record.data));
        match carried.frame().and_then(|frame| self.decode(frame)) {
            Ok(Message { kind: Kind::Mat | Kind::Ndt | Kind::St, payload: Some(entries), .. }) => {
                dissection.push("schedule", Value::List(entries.iter().copied().map(u32::from).collect()));
            }
            Ok(Message { payload: Some(bytes @ [_, ..]), .. }) => {
                dissection.push("payload", Value::Bytes(bytes))
            }
            Ok(_) => {}
            Err(damage) => dissection.damage = Some(damage),
        }
        Some(dissection)
    }
}
