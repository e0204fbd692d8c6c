//! Frames of the Node Ordering Protocol.

use crate::field::Head;
use crate::layout::validate_fields;
use crate::{Damage, Decoder, Dissection, Ethernet, Field, LayoutError, Payload, Record, TypeCodes, Value};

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
#[non_exhaustive]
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
}

impl Message<'_> {
    /// A frame with no message, no repeat and no suspect.
    pub fn new(kind: Kind, sender: u32) -> Self {
        Self { kind, sender, suspect: 0, message: Some(&[]), repeat: Some(&[]) }
    }
}

/// Where a frame's fields are, counted from the byte after the EtherType.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Layout {
    /// The EtherType.
    pub ethertype: u16,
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
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            ethertype: 0x88B5,
            header: 8,
            kind: Field::byte(0),
            sender: Field::byte(1),
            suspect: Field::byte(2),
            length: Field::masked(4, 2, 0xFFFF),
            repeat_length: Field::masked(6, 2, 0xFFFF),
            types: TypeCodes::new(vec![("data", 1), ("keepalive", 2), ("timeout", 3)]),
        }
    }
}

impl Layout {
    /// The fields by name.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        vec![
            ("type", self.kind),
            ("sender", self.sender),
            ("suspect", self.suspect),
            ("length", self.length),
            ("repeat_length", self.repeat_length),
        ]
    }

    /// Tests that frames can be written and read this way.
    pub fn validate(&self) -> Result<(), LayoutError> {
        validate_fields(&self.fields(), self.header)?;
        self.types.validate(&self.kind)
    }

    /// The Ethernet frame in `payload`, if it has this layout's EtherType.
    #[inline]
    pub fn carrier<'a, 'p>(&self, payload: &'p Payload<'a>) -> Option<&'p Ethernet<'a>> {
        match payload {
            Payload::Ethernet(frame) if frame.ethertype == self.ethertype => Some(frame),
            _ => None,
        }
    }

    /// Parses the bytes after the EtherType.
    #[inline(always)]
    pub fn decode<'a>(&self, record: Record<'a>) -> Result<Message<'a>, Damage> {
        match Head::of(record.data).filter(|_| self.header <= Head::REACH) {
            Some(head) => self.message(record, |field| head.value(field)),
            None => {
                std::hint::cold_path();
                let header = record.header(self.header)?;
                self.message(record, |field| field.value(header))
            }
        }
    }

    #[inline(always)]
    fn message<'a>(&self, record: Record<'a>, read: impl Fn(&Field) -> u32) -> Result<Message<'a>, Damage> {
        let kind = self.types.kind(read(&self.kind), &KINDS).ok_or(Damage::Malformed("unknown type"))?;
        let message_end = self.header as u64 + u64::from(read(&self.length));
        let repeat_end = message_end + u64::from(read(&self.repeat_length));
        if repeat_end > record.wire_len() as u64 {
            return Err(Damage::Malformed("its lengths reach beyond the frame"));
        }
        Ok(Message {
            kind,
            sender: read(&self.sender),
            suspect: read(&self.suspect),
            message: record.data.get(self.header..message_end as usize),
            repeat: record.data.get(message_end as usize..repeat_end as usize),
        })
    }

    /// Replaces `out` with the bytes after the EtherType.
    pub fn encode(&self, message: &Message<'_>, out: &mut Vec<u8>) {
        let (body, repeat) = (message.message.unwrap_or_default(), message.repeat.unwrap_or_default());
        out.clear();
        out.resize(self.header, 0);
        self.kind.write(out, self.types.code(message.kind as usize));
        self.sender.write(out, message.sender);
        self.suspect.write(out, message.suspect);
        self.length.write(out, body.len() as u32);
        self.repeat_length.write(out, repeat.len() as u32);
        out.extend_from_slice(body);
        out.extend_from_slice(repeat);
    }
}

impl Decoder for Layout {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let record = Record::from(self.carrier(payload)?);
        let mut dissection = Dissection { source: self.sender.read(record.data), ..Dissection::default() };
        dissection.push_layout(&self.fields(), Some(&self.types), record.data);
        match self.decode(record) {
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
