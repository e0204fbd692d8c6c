//! Frames of the Node Ordering Protocol.

use nom::Parser;
use nom::sequence::preceded;

use crate::carrier::{Carried, MIN_DATA_LEN};
use crate::layout::{present, trailer_len, validate_fields};
use crate::parse::{Parsed, bytes, captured, field, finish, kind};
use crate::serial::{Extent, FrameFormat};
use crate::{
    Carrier, Damage, Decoder, Dissection, Field, FieldKind, LayoutError, LinkType, Origin, Payload, Record,
    TypeCodes, Value,
};

/// The EtherType of the reference layout.
pub const ETHERTYPE: u16 = 0x88B5;
const TOO_LONG: &str = "its lengths reach beyond the frame";

/// A frame's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Carries a message.
    Data,
    /// Only takes the turn.
    Keepalive,
    /// Says that a node fell silent.
    Timeout,
}

const KINDS: [Kind; 3] = [Kind::Data, Kind::Keepalive, Kind::Timeout];

/// A decoded frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// Its type.
    pub kind: Kind,
    /// The sending node.
    pub sender: u32,
    /// In a timeout frame, the first node that fell silent.
    pub suspect: u32,
    /// Its message; `None` if the snap length cut it.
    pub message: Option<&'a [u8]>,
    /// The earlier message that it repeats; `None` if the snap length cut it.
    pub repeat: Option<&'a [u8]>,
    /// Its sender's clock; 0 if the layout has no `stamp`.
    pub stamp: u32,
}

impl Message<'_> {
    /// A frame with no message, no repeat and no suspect.
    pub fn new(kind: Kind, sender: u32) -> Self {
        Self { kind, sender, suspect: 0, message: Some(&[]), repeat: Some(&[]), stamp: 0 }
    }
}

/// Where a frame's fields are, counted from its first byte below the carrier.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Where frames come from.
    pub carrier: Carrier,
    /// Where the message starts.
    pub header: usize,
    /// The `type` field.
    pub kind: Field,
    /// The sending node.
    pub sender: Field,
    /// The node that fell silent.
    pub suspect: Field,
    /// The message's length.
    pub length: Field,
    /// The repeated message's length.
    pub repeat_length: Field,
    /// The numbers of `data`, `keepalive` and `timeout`.
    pub types: TypeCodes,
    /// The sender's clock.
    pub stamp: Field,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            carrier: Carrier::Ethertype(ETHERTYPE),
            header: 8,
            kind: Field::byte(0),
            sender: Field::byte(1),
            suspect: Field::byte(2),
            length: Field::masked(4, 2, 0xFFFF),
            repeat_length: Field::masked(6, 2, 0xFFFF),
            types: TypeCodes::new(vec![("data", 1), ("keepalive", 2), ("timeout", 3)]),
            stamp: Field::ABSENT,
        }
    }
}

impl Layout {
    /// The fields by name.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        present([
            ("type", self.kind),
            ("sender", self.sender),
            ("suspect", self.suspect),
            ("length", self.length),
            ("repeat_length", self.repeat_length),
            ("stamp", self.stamp),
        ])
    }

    /// The bytes at the frame's end that fields take.
    pub fn trailer_len(&self) -> usize {
        trailer_len(&[self.kind, self.sender, self.suspect, self.length, self.repeat_length, self.stamp])
    }

    /// Tests that frames can be written and read this way.
    pub fn validate(&self) -> Result<(), LayoutError> {
        validate_fields(&self.fields(), self.header)?;
        let refusal = match self.sender.origin() {
            Origin::SourceMac if self.sender.within(6).is_none() => {
                "`sender` does not lie within a MAC address"
            }
            Origin::SourceIp if self.sender.within(16).is_none() => {
                "`sender` does not lie within an IP address"
            }
            Origin::SourceMac if matches!(self.carrier, Carrier::Stream(_)) => {
                "a serial line has no MAC address"
            }
            Origin::SourceIp if !matches!(self.carrier, Carrier::Udp(_)) => {
                "`sender` can be in the IP address only with a `udp_port`"
            }
            _ => return self.types.validate(&self.kind),
        };
        Err(LayoutError::new(&["sender"], refusal.into()))
    }

    /// `header | message | repeat | padding | trailer`
    #[inline(always)]
    fn frame<'a>(&self, record: Record<'a>) -> Parsed<'a, Message<'a>> {
        let fields = (
            kind(&self.kind, &self.types, &KINDS),
            field(&self.sender),
            field(&self.suspect),
            field(&self.length),
            field(&self.repeat_length),
        );
        let (_, (kind, sender, suspect, length, repeat_length)) =
            preceded(captured(self.header), fields).parse(record)?;
        let stamp = if self.stamp.is_present() { field(&self.stamp).parse(record)?.1 } else { 0 };
        let length = match self.length.is_present() {
            true => length as usize,
            false => record
                .wire_len()
                .saturating_sub(self.header + self.trailer_len())
                .saturating_sub(repeat_length as usize),
        };
        let (rest, (_, message, repeat)) =
            (bytes(self.header, TOO_LONG), bytes(length, TOO_LONG), bytes(repeat_length as usize, TOO_LONG))
                .parse(record)?;
        Ok((rest, Message { kind, sender, suspect, message, repeat, stamp }))
    }

    /// Parses the bytes below the carrier. A sender that is in an address is 0.
    #[inline(always)]
    pub fn decode<'a>(&self, record: Record<'a>) -> Result<Message<'a>, Damage> {
        finish(self.frame(record))
    }

    /// The same, with the sender from wherever it is.
    #[inline(always)]
    pub fn decode_carried<'a>(&self, carried: &Carried<'a>) -> Result<Message<'a>, Damage> {
        let mut message = self.decode(carried.frame()?)?;
        if self.sender.origin() != Origin::Frame {
            let lacks_address = Damage::Malformed("it has no source address that holds `sender`");
            message.sender = carried.read(&self.sender).ok_or(lacks_address)?;
        }
        Ok(message)
    }

    /// Replaces `out` with the bytes below the carrier.
    pub fn encode(&self, message: &Message<'_>, out: &mut Vec<u8>) {
        out.clear();
        out.resize(self.header, 0);
        let mut append = |part: Option<&[u8]>, length: &Field| {
            let start = out.len();
            let part = part.unwrap_or_default();
            out.extend_from_slice(part);
            out.resize(start + part.len().max(length.min() as usize), 0);
            (out.len() - start) as u32
        };
        let lengths = (append(message.message, &self.length), append(message.repeat, &self.repeat_length));
        if let trailer @ 1.. = self.trailer_len() {
            // Ethernet's own padding would come after the trailer.
            let least = if self.carrier.pads() { MIN_DATA_LEN } else { 0 };
            out.resize(least.max(out.len() + trailer), 0);
        }
        self.kind.write(out, self.types.code(message.kind as usize));
        if self.sender.origin() == Origin::Frame {
            self.sender.write(out, message.sender);
        }
        self.suspect.write(out, message.suspect);
        self.length.write(out, lengths.0);
        self.repeat_length.write(out, lengths.1);
        self.stamp.write(out, message.stamp);
    }

    /// Replaces `out` with the carrier's record in which `sender` broadcasts `frame`.
    pub fn wrap(&self, sender: u32, frame: &[u8], out: &mut Vec<u8>) {
        self.carrier.wrap(sender, &self.sender, frame, out);
    }
}

impl FrameFormat for Layout {
    fn link_type(&self) -> LinkType {
        self.carrier.link_type()
    }

    fn extent(&self, bytes: &[u8]) -> Extent {
        let Some(header) = bytes.get(..self.header) else { return Extent::Incomplete };
        let lengths = [self.length, self.repeat_length].map(|field| field.read(header).unwrap_or(0) as usize);
        let length = self.header + lengths[0] + lengths[1] + self.trailer_len();
        if length <= bytes.len() { Extent::Frame(length) } else { Extent::Incomplete }
    }

    fn is_sound(&self, frame: &[u8]) -> bool {
        self.decode(Record::whole(frame)).is_ok()
    }
}

impl Decoder for Layout {
    #[inline(always)]
    fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        self.carrier.carried(payload)
    }

    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let mut kinds = FieldKind::of_layout(&self.fields(), Some(&self.types));
        kinds.extend([("message", FieldKind::Bytes), ("repeat", FieldKind::Bytes)]);
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let carried = self.carried(payload)?;
        let mut dissection =
            Dissection { source: carried.read(&self.sender).map(u64::from), ..Dissection::default() };
        dissection.push_layout(&self.fields(), Some(&self.types), |field| carried.read(field));
        match self.decode_carried(&carried) {
            Ok(message) => {
                for (name, bytes) in [("message", message.message), ("repeat", message.repeat)] {
                    if let Some(bytes) = bytes.filter(|bytes| !bytes.is_empty()) {
                        dissection.push(name, Value::Bytes(bytes));
                    }
                }
            }
            Err(damage) => dissection.damage = Some(damage),
        }
        Some(dissection)
    }
}
