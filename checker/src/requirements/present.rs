//! What the names of the present frame stand for.

use std::sync::Arc;

use buslint_decoder::dbc::Database;
use buslint_decoder::expression::Value;
use buslint_decoder::j1939::Identifier;
use buslint_decoder::{CanFrame, Decoder, Dissection, Payload};

use crate::bus_file::{Bus, BusName, General, Variable};
use crate::machine::Heard;

/// A bus, as requirements see it.
pub(super) struct Source {
    name: BusName,
    /// The value of `interface`.
    pub interface: usize,
    pub database: Option<Arc<Database>>,
    /// Its protocol's decoder, if a requirement names one of its fields.
    decoder: Option<Arc<dyn Decoder>>,
    /// For each variable, whether it is such a field.
    pub has_field: Vec<bool>,
    pub tolerance: i64,
    /// Its observer's count of gaps, when that was last looked at.
    pub gaps: u64,
}

impl Source {
    pub fn new(
        bus: &Bus,
        interface: usize,
        interface_name: &str,
        variables: &[Variable],
        tolerance: i64,
    ) -> Self {
        let decoder = bus.decoder();
        let fields = decoder.field_kinds();
        let has_field: Vec<_> = variables
            .iter()
            .map(|variable| matches!(variable, Variable::Field { name, .. } if fields.iter().any(|(own, _)| own == name)))
            .collect();
        Self {
            name: BusName { protocol: bus.protocol, interface: Some(interface_name.into()) },
            interface,
            database: bus.settings.database(),
            decoder: has_field.contains(&true).then_some(decoder),
            has_field,
            tolerance,
            gaps: 0,
        }
    }

    /// Whether it is seen by what is `on` one bus, or on all.
    pub fn is(&self, on: Option<&BusName>) -> bool {
        let Some(BusName { protocol, interface }) = on else { return true };
        let is_named =
            |name: &String| self.name.interface.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name));
        *protocol == self.name.protocol && interface.as_ref().is_none_or(is_named)
    }
}

/// All that a CAN frame's identifier says, which is the same for every frame of its route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    id: u32,
    is_extended: bool,
    is_remote: bool,
    group: Option<Group>,
    is_fragment: bool,
}

/// The parameter group that a frame is a part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Group {
    id: u32,
    dest: u8,
}

impl Header {
    pub fn of(heard: &Heard<'_>) -> Option<Self> {
        let Payload::Can(frame) = heard.payload else { return None };
        let mut header = Self {
            id: frame.id,
            is_extended: frame.extended,
            is_remote: frame.remote,
            group: None,
            is_fragment: false,
        };
        if let Some(reading) = &heard.reading
            && let Some(group) = reading.group
        {
            header.group = Some(Group { id: group.number(), dest: group.dest });
            header.is_fragment = reading.message.is_none();
        }
        Some(header)
    }

    /// Its identifier and its group's, as one number.
    pub fn id_and_group(&self) -> u64 {
        let group = self.group.map_or(0, |group| group.id);
        u64::from(group) << 32 | u64::from(self.id)
    }

    /// The identifier that a DBC has for the frame's data, unless it carries no whole message.
    pub fn message(&self) -> Option<(u32, bool)> {
        let id = self.group.map_or(self.id, |group| group.id);
        (!self.is_remote && !self.is_fragment).then_some((id, self.is_extended))
    }

    /// Unknown for what differs from frame to frame.
    pub fn value(&self, general: General) -> Value<'static> {
        let parts = || match self.group {
            Some(Group { id, dest }) => Identifier { dest, ..Identifier::of(id) },
            None => Identifier::of(self.id),
        };
        match general {
            General::Id => Value::Whole(self.id.into()),
            General::Extended => Value::Truth(self.is_extended),
            General::Remote => Value::Truth(self.is_remote),
            General::Pgn if self.is_extended => Value::Whole(parts().pgn.into()),
            General::Source if self.is_extended => Value::Whole(parts().source.into()),
            General::Dest if self.is_extended => Value::Whole(parts().dest.into()),
            _ => Value::Unknown,
        }
    }
}

/// A frame, or with no `heard`, only what all the frames of its route have in common.
pub(super) struct Present<'a> {
    pub source: &'a Source,
    pub header: Option<Header>,
    /// The variable that is true on this DBC message's frames.
    pub message: Option<usize>,
    pub heard: Option<&'a Heard<'a>>,
    dissection: Option<Dissection<'a>>,
}

impl<'a> Present<'a> {
    #[inline]
    pub fn new(
        source: &'a Source,
        header: Option<Header>,
        message: Option<usize>,
        heard: Option<&'a Heard<'a>>,
    ) -> Self {
        let dissection =
            source.decoder.as_ref().zip(heard).and_then(|(decoder, heard)| decoder.dissect(heard.payload));
        Self { source, header, message, heard, dissection }
    }

    /// The bytes that were captured, and how many there were.
    pub fn data(&self) -> (&'a [u8], usize) {
        let Some(Heard { payload, bytes, .. }) = self.heard else { return (&[], 0) };
        let missing = match **payload {
            Payload::Can(CanFrame { remote: false, length, data, .. }) => {
                usize::from(length).saturating_sub(data.len())
            }
            Payload::Ethernet(frame) => frame.missing_bytes,
            Payload::Raw { missing_bytes, .. } => missing_bytes,
            _ => 0,
        };
        (bytes, bytes.len() + missing)
    }

    fn field(&self, name: &str) -> Option<&buslint_decoder::Value<'a>> {
        self.dissection.as_ref()?.field(name)
    }

    /// The value of the variable with this index, which is a field of the present frame.
    pub fn value(&self, index: usize, variable: &Variable) -> Value<'a> {
        let Variable::Field { name, labels, general } = variable else { return Value::Unknown };
        let label =
            |name: &str| labels.iter().position(|label| *label == name).map(|it| Value::Whole(it as i128));
        let value = match general {
            _ if self.source.has_field[index] => match self.field(name) {
                // A code with no name must not be taken for a label's number.
                Some(&buslint_decoder::Value::Number(code)) => {
                    Some(Value::Whole(i128::from(code) + labels.len() as i128))
                }
                Some(buslint_decoder::Value::Name(name)) => label(name),
                Some(buslint_decoder::Value::Bytes(bytes)) => Some(Value::Bytes(bytes)),
                _ => None,
            },
            Some(General::Layer) => self.heard.and_then(|heard| label(heard.reading.as_ref()?.protocol.name)),
            Some(general) => self.general(*general),
            None => None,
        };
        value.unwrap_or(Value::Unknown)
    }

    fn general(&self, general: General) -> Option<Value<'a>> {
        Some(match general {
            General::Interface => Value::Whole(self.source.interface as i128),
            General::Length => match self.heard?.payload {
                Payload::Can(frame) => Value::Whole(frame.length.into()),
                _ => Value::Whole(self.data().1 as i128),
            },
            General::Data => {
                let (bytes, length) = self.data();
                if self.heard.is_none() || bytes.len() < length {
                    Value::Unknown
                } else {
                    Value::Bytes(bytes)
                }
            }
            General::Fd => match self.heard?.payload {
                Payload::Can(frame) => Value::Truth(frame.fd),
                _ => Value::Unknown,
            },
            General::Message => Value::Bytes(self.heard?.reading.as_ref()?.message.as_deref()?),
            _ => self.header?.value(general),
        })
    }

    /// One element of such a variable. A negative position counts from the end.
    pub fn element(&self, index: usize, variable: &Variable, position: i128) -> Option<Value<'a>> {
        let place = |length: usize| {
            usize::try_from(if position < 0 { position + length as i128 } else { position }).ok()
        };
        let Variable::Field { name, general, .. } = variable else { return None };
        let has_field = self.source.has_field[index];
        if has_field && let buslint_decoder::Value::List(numbers) = self.field(name)? {
            return Some(Value::Whole((*numbers.get(place(numbers.len())?)?).into()));
        }
        let (bytes, length) = if !has_field && *general == Some(General::Data) {
            self.data()
        } else if let Value::Bytes(bytes) = self.value(index, variable) {
            (bytes, bytes.len())
        } else {
            return None;
        };
        Some(Value::Whole((*bytes.get(place(length)?)?).into()))
    }
}
