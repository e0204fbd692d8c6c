//! What the names of the present frame stand for.

use std::sync::Arc;

use buslint_decoder::dbc::Database;
use buslint_decoder::expression::{Value, Values};
use buslint_decoder::fields::{FrameView, General, Name};
use buslint_decoder::j1939::Identifier;
use buslint_decoder::{Decoder, Dissection, Payload};

use crate::bus_file::{Bus, BusName, Requirements, Variable};
use crate::machine::Heard;

/// A bus, as requirements see it.
#[derive(Clone)]
pub(super) struct Source {
    pub name: BusName,
    /// The value of `interface`.
    pub interface: usize,
    pub database: Option<Arc<Database>>,
    /// Its protocol's decoder, if a requirement names one of its fields.
    pub decoder: Option<Arc<dyn Decoder>>,
    /// What each variable is on one of its frames.
    pub names: Vec<Name>,
    /// The labels of `layer`.
    layers: Vec<&'static str>,
    pub tolerance: i64,
    /// Its observer's count of gaps, when that was last looked at.
    pub gaps: u64,
}

impl Source {
    pub fn new(
        bus: &Bus,
        interface: usize,
        interface_name: &str,
        requirements: &Requirements,
        tolerance: i64,
    ) -> Self {
        let decoder = bus.settings.decoder();
        let name = BusName { protocol: bus.protocol, interface: Some(interface_name.into()) };
        let names = requirements.fields_on(&name, &decoder.field_kinds()).names;
        let mut layers = Vec::new();
        for variable in &requirements.variables {
            if let Variable::Field { general: Some(General::Layer), labels, .. } = variable {
                layers.clone_from(labels);
            }
        }
        Self {
            name,
            interface,
            database: bus.settings.database(),
            decoder: names.iter().any(|name| matches!(name, Name::Protocol { .. })).then_some(decoder),
            names,
            layers,
            tolerance,
            gaps: 0,
        }
    }

    /// The protocol's fields, if any is named.
    #[inline]
    pub fn dissect<'a>(&'a self, heard: &Heard<'a>) -> Option<Dissection<'a>> {
        self.decoder.as_ref()?.dissect(heard.payload)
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
    #[inline]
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
        general.of_header(self.id, self.is_extended, self.is_remote, parts)
    }
}

/// A frame, or with no `heard`, only what all the frames of its route have in common.
pub(super) struct Present<'a> {
    pub source: &'a Source,
    pub header: Option<&'a Header>,
    /// The variable that is true on this DBC message's frames.
    pub message: Option<usize>,
    pub heard: Option<&'a Heard<'a>>,
    pub frame: FrameView<'a>,
}

impl<'a> Present<'a> {
    #[inline(always)]
    pub fn of(
        heard: &'a Heard<'a>,
        header: Option<&'a Header>,
        message: Option<usize>,
        source: &'a Source,
        dissection: Option<&'a Dissection<'a>>,
    ) -> Self {
        let frame =
            FrameView::new(&source.names, Some(source.interface), heard.payload, heard.record, dissection);
        Self { source, header, message, heard: Some(heard), frame }
    }

    #[inline]
    pub fn general(&self, general: General) -> Option<Value<'a>> {
        match general {
            General::Layer => {
                let reading = self.heard?.reading.as_ref()?;
                let place = self.source.layers.iter().position(|label| *label == reading.protocol.name)?;
                Some(Value::Whole(place as i128))
            }
            General::Message => Some(Value::Bytes(self.whole_message()?)),
            General::Id
            | General::Extended
            | General::Remote
            | General::Pgn
            | General::Source
            | General::Dest => Some(self.header?.value(general)),
            _ => self.frame.general(general),
        }
    }

    /// The message of a layer that the frame completes.
    fn whole_message(&self) -> Option<&'a [u8]> {
        self.heard?.reading.as_ref()?.message.as_deref()
    }

    /// One element of the variable with this index. A negative position counts from the end.
    #[inline]
    pub fn element(&self, index: usize, position: i128) -> Option<u32> {
        match self.source.names[index] {
            Name::General(General::Data) => Some(self.frame.byte(position)?.into()),
            Name::General(General::Message) => {
                Some(FrameView::element_of(self.whole_message()?, position)?.into())
            }
            _ => self.frame.element(index, position),
        }
    }
}
