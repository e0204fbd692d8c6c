//! Sync, hard and soft frames of the hybrid slot protocol.

use nom::Parser;
use nom::sequence::preceded;

use crate::layout::{present, trailer_len, validate_fields};
use crate::parse::{captured, field, finish};
use crate::{CanFrame, Damage, Decoder, Dissection, Field, FieldKind, LayoutError, Payload, Record, Value};

/// The most data bytes in a CAN FD frame.
const MAX_DATA_LEN: usize = 64;

/// A frame's type, which follows from its identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A slot master's clock frame.
    Sync,
    /// A scheduled frame.
    Hard,
    /// Any other frame.
    Soft,
}

impl Kind {
    /// `sync`, `hard` or `soft`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sync => "sync",
            Self::Hard => "hard",
            Self::Soft => "soft",
        }
    }
}

/// A sync frame's content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sync {
    /// The slot that it is sent in; 0 if the layout has no `slot`.
    pub slot: u32,
    /// When the previous slot's sync frame ended, by default in µs since the start of that frame's cycle.
    /// `None`, which is all ones on the wire, if the master missed that frame.
    pub stamp: Option<u32>,
}

/// Which identifiers are scheduled, and where a sync frame's fields are.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Whether sync and hard identifiers have 29 bits.
    pub extended: bool,
    /// A sync frame's identifier is this plus its master.
    pub sync_id: u32,
    /// The slots' masters.
    pub masters: Vec<u32>,
    /// The hard identifiers of all slots.
    pub hard_ids: Vec<u32>,
    /// The slot number.
    pub slot: Field,
    /// The time stamp.
    pub stamp: Field,
    /// The mode that holds from the next slot on.
    pub mode: Field,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            extended: false,
            sync_id: 0,
            masters: Vec::new(),
            hard_ids: Vec::new(),
            slot: Field::byte(0),
            stamp: Field::masked(1, 4, u32::MAX),
            mode: Field::ABSENT,
        }
    }
}

impl Layout {
    /// A sync frame's fields by name.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        present([("slot", self.slot), ("stamp", self.stamp), ("mode", self.mode)])
    }

    /// Tests that sync frames can be written and read this way.
    pub fn validate(&self) -> Result<(), LayoutError> {
        validate_fields(
            &self.fields(),
            MAX_DATA_LEN.saturating_sub(trailer_len(&[self.slot, self.stamp, self.mode])),
        )
    }

    /// The data bytes that a sync frame needs.
    pub fn sync_len(&self) -> usize {
        let fields = [self.slot, self.stamp, self.mode];
        let in_header = fields.iter().filter(|field| field.is_present() && !field.is_from_end());
        in_header.map(Field::end).max().unwrap_or(0) + trailer_len(&fields)
    }

    /// The type of a frame that is not an error frame.
    pub fn kind(&self, frame: &CanFrame<'_>) -> Kind {
        if frame.extended != self.extended {
            Kind::Soft
        } else if frame.id.checked_sub(self.sync_id).is_some_and(|master| self.masters.contains(&master)) {
            Kind::Sync
        } else if self.hard_ids.contains(&frame.id) {
            Kind::Hard
        } else {
            Kind::Soft
        }
    }

    /// Parses a sync frame's data.
    #[inline]
    pub fn decode_sync(&self, frame: &CanFrame<'_>) -> Result<Sync, Damage> {
        let stamp = field(&self.stamp).map(|stamp| Some(stamp).filter(|&stamp| stamp != self.stamp.max()));
        let sync = preceded(captured(self.sync_len()), (field(&self.slot), stamp)).parse(record(frame));
        finish(sync).map(|(slot, stamp)| Sync { slot, stamp })
    }

    /// Replaces `out` with a sync frame's data.
    pub fn encode_sync(&self, sync: Sync, out: &mut Vec<u8>) {
        out.clear();
        // CAN FD has only some lengths above 8, and padding must not come after a field that counts from the end.
        let has_trailer = trailer_len(&[self.slot, self.stamp, self.mode]) > 0;
        let fitting = [12, 16, 20, 24, 32, 48, 64].into_iter().find(|&length| length >= self.sync_len());
        let length = match fitting {
            Some(length) if has_trailer && self.sync_len() > 8 => length,
            _ => self.sync_len(),
        };
        out.resize(length, 0);
        self.slot.write(out, sync.slot);
        self.stamp.write(out, sync.stamp.unwrap_or(u32::MAX));
    }
}

fn record<'a>(frame: &CanFrame<'a>) -> Record<'a> {
    let stated = if frame.remote { 0 } else { usize::from(frame.length) };
    Record { data: frame.data, missing_bytes: stated.saturating_sub(frame.data.len()) }
}

impl Decoder for Layout {
    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let mut kinds = FieldKind::of_layout(&self.fields(), None);
        kinds.push(("type", FieldKind::Name([Kind::Sync, Kind::Hard, Kind::Soft].map(Kind::name).into())));
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let Payload::Can(frame @ CanFrame { error: false, .. }) = payload else { return None };
        let kind = self.kind(frame);
        let mut dissection = Dissection::default();
        dissection.push("type", Value::Name(kind.name()));
        if kind == Kind::Sync {
            dissection.source = Some((frame.id - self.sync_id).into());
            dissection.damage = self.decode_sync(frame).err();
            dissection.push_layout(&self.fields(), None, |field| record(frame).value(field).ok());
        }
        Some(dissection)
    }
}
