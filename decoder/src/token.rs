//! Frames of the controller token bus.

use crate::carrier::Tap;
use crate::layout::{validate_checksum, validate_fields};
use crate::{
    Checksum, Damage, Decoder, Dissection, Field, LayoutError, LinkType, Payload, Record, TypeCodes, Value,
};

/// How frames are captured.
pub const TAP: Tap = Tap { link_type: LinkType::USER1, bridge_kind: 2 };
/// The header's length.
pub const HEADER_LEN: usize = 5;
/// The payload's length, and so the most entries in a token.
pub const PAYLOAD_LEN: usize = 32;
/// Every frame's length.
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
#[non_exhaustive]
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

/// Where the header's fields are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Layout {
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
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            dest: Field::byte(0),
            source: Field::byte(1),
            kind: Field::masked(2, 1, 0xE0),
            traffic: Field::masked(2, 1, 0x06),
            request: Field::masked(2, 1, 0x01),
            length: Field::byte(3),
            crc: Field::byte(4),
            frame_crc: Checksum::by_name("CRC-8/SAE-J1850"),
            types: TypeCodes::new(vec![("data", 0), ("mat", 1), ("ndt", 2), ("alive", 3), ("st", 4)]),
        }
    }
}

impl Layout {
    /// The fields by name.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        let mut fields = vec![
            ("dest", self.dest),
            ("source", self.source),
            ("type", self.kind),
            ("traffic", self.traffic),
            ("request", self.request),
            ("length", self.length),
        ];
        fields.extend(self.frame_crc.as_ref().map(|_| ("crc", self.crc)));
        fields
    }

    /// Tests that frames can be written and read this way.
    pub fn validate(&self) -> Result<(), LayoutError> {
        validate_fields(&self.fields(), HEADER_LEN)?;
        validate_checksum(("frame_crc", self.frame_crc.as_ref()), ("crc", &self.crc))?;
        self.types.validate(&self.kind)
    }

    /// Parses a frame. The checksum of one that the snap length cut is not tested.
    #[inline(always)]
    pub fn decode<'a>(&self, record: Record<'a>) -> Result<Message<'a>, Damage> {
        if record.wire_len() != FRAME_LEN {
            return Err(Damage::Malformed("it is not 37 bytes long"));
        }
        record.header(HEADER_LEN)?;
        if let Some(checksum) = self.frame_crc.as_ref().filter(|_| record.missing_bytes == 0) {
            let (stated, computed) =
                (self.crc.value(record.data), checksum.compute_around(record.data, &self.crc));
            if stated != computed {
                return Err(Damage::Checksum { stated, computed });
            }
        }
        let kind =
            self.types.kind(self.kind.value(record.data), &KINDS).ok_or(Damage::Malformed("unknown type"))?;
        let length = self.length.value(record.data) as usize;
        if length > PAYLOAD_LEN {
            return Err(Damage::Malformed("`length` is over 32"));
        }
        Ok(Message {
            kind,
            source: self.source.value(record.data),
            dest: self.dest.value(record.data),
            traffic: self.traffic.value(record.data),
            request: self.request.value(record.data) != 0,
            payload: record.data.get(HEADER_LEN..HEADER_LEN + length),
        })
    }

    /// The frame's bytes. A payload is cut to 32 bytes.
    pub fn encode(&self, message: &Message<'_>) -> [u8; FRAME_LEN] {
        let payload = message.payload.unwrap_or_default();
        let payload = &payload[..payload.len().min(PAYLOAD_LEN)];
        let mut frame = [0; FRAME_LEN];
        self.dest.write(&mut frame, message.dest);
        self.source.write(&mut frame, message.source);
        self.kind.write(&mut frame, self.types.code(message.kind as usize));
        self.traffic.write(&mut frame, message.traffic);
        self.request.write(&mut frame, message.request.into());
        self.length.write(&mut frame, payload.len() as u32);
        frame[HEADER_LEN..][..payload.len()].copy_from_slice(payload);
        if let Some(checksum) = &self.frame_crc {
            let crc = checksum.compute_around(&frame, &self.crc);
            self.crc.write(&mut frame, crc);
        }
        frame
    }
}

impl Decoder for Layout {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let record = TAP.record(payload)?;
        let (source, dest) = (self.source.read(record.data), self.dest.read(record.data));
        let mut dissection = Dissection { source, dest, ..Dissection::default() };
        dissection.push_layout(&self.fields(), Some(&self.types), record.data);
        match self.decode(record) {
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
