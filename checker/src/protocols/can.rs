//! Plain CAN: each message must keep coming, on time and in sequence.

mod design;
mod error_frames;
mod learn;
mod machine;
mod parse;
mod rules;

use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::can::Plain;
use buslint_decoder::dbc::{self, Database};
use buslint_decoder::{CanFrame, Decoder, Dissection, Field, LinkType, Payload};

pub(super) use error_frames::ErrorFrames;
pub(super) use rules::ERROR_FRAME;

use crate::learn::Sample;
use crate::observer::Context;
use crate::protocol::Spec;
use crate::time::{SECOND, Timing};
use crate::{Bus, Design, Protocol, Subject, Wire};

pub(super) static PROTOCOL: Protocol = Protocol {
    name: "can",
    title: "CAN",
    rules: rules::RULES,
    borrowed_rules: &[],
    fastest_bitrate: Some(1_000_000),
    parse: parse::parse,
    claims: is_can,
    detectable: true,
    decoder: |hints| decoder(hints.dbc.as_ref()),
    learn: learn::learn,
    stretch_frames: usize::MAX,
    stretch_ns: 10 * SECOND,
};

fn decoder(dbc: Option<&Arc<Database>>) -> Arc<dyn Decoder> {
    match dbc {
        Some(database) => database.clone(),
        None => Arc::new(Plain),
    }
}

/// Adds the bus file's names to what the DBC says.
struct Named {
    signals: Arc<dyn Decoder>,
    names: BTreeMap<Subject, String>,
}

impl Decoder for Named {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let mut dissection = self.signals.dissect(payload)?;
        if let Payload::Can(frame @ CanFrame { error: false, .. }) = payload {
            dissection.name = self.names.get(&Subject::can(frame.id, frame.extended)).map(String::as_str);
        }
        Some(dissection)
    }
}

pub(super) fn is_can(payload: &Payload<'_>) -> bool {
    matches!(payload, Payload::Can(_))
}

#[inline(always)]
pub(super) fn duration(wire: &Wire, payload: &Payload<'_>) -> Option<i64> {
    if let Payload::Can(frame) = payload { Some(wire.can_ns(frame)) } else { None }
}

#[derive(Clone, Debug)]
enum Bits {
    Field(Field),
    Signal(Arc<dbc::Message>, usize),
}

/// A rolling counter in a message's data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counter {
    bits: Bits,
    /// The value that it wraps to.
    pub from: u64,
    /// How many values it goes through.
    pub modulo: u64,
    /// For a learnt counter whose wrap was not seen: the highest value that was.
    may_wrap_after: Option<u64>,
}

impl Counter {
    /// Its value in a frame's data.
    #[inline]
    pub fn read(&self, data: &[u8]) -> Option<u64> {
        match &self.bits {
            Bits::Field(field) => field.read(data).map(u64::from),
            Bits::Signal(message, index) => message.raw_value(*index, data),
        }
    }

    /// Stores a value in a frame's data.
    pub fn write(&self, data: &mut [u8], value: u64) {
        match &self.bits {
            Bits::Field(field) => field.write(data, value as u32),
            Bits::Signal(message, index) => message.signals[*index].write(data, value),
        }
    }

    #[inline]
    fn follows(&self, before: u64, after: u64) -> bool {
        after == self.next(before)
            || (after <= 1 && self.may_wrap_after.is_some_and(|highest| before >= highest))
    }

    /// The value after `value`.
    #[inline]
    pub fn next(&self, value: u64) -> u64 {
        if value.saturating_add(1) >= self.from + self.modulo { self.from } else { value + 1 }
    }
}

/// A `[[can.message]]`, a DBC's message, or both together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Message {
    /// Its identifier.
    pub id: u32,
    /// Whether that has 29 bits.
    pub extended: bool,
    /// Its name.
    pub name: Option<String>,
    /// The node that sends it, according to the DBC.
    pub sender: Option<String>,
    /// Its period, if it is periodic.
    pub period_ns: Option<i64>,
    /// How far an interval may be from the period, as a share of it.
    pub jitter: f64,
    /// Whether it may also come early.
    pub event: bool,
    /// Its data bytes.
    pub length: Option<u8>,
    /// Its rolling counter.
    pub counter: Option<Counter>,
    /// True if only a DBC declares it, and is silent on whether it is periodic.
    is_open: bool,
    /// False if it was only learnt.
    is_declared: bool,
}

impl Message {
    fn new(id: u32, extended: bool, jitter: f64) -> Self {
        Self {
            id,
            extended,
            name: None,
            sender: None,
            period_ns: None,
            jitter,
            event: false,
            length: None,
            counter: None,
            is_open: false,
            is_declared: true,
        }
    }

    fn subject(&self) -> Subject {
        Subject::can(self.id, self.extended)
    }
}

/// The `[can]` table, with the DBC's messages.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// A message is lost after this many periods.
    pub missing: f64,
    /// The highest allowed load, as a share of 1.
    pub max_load: Option<f64>,
    /// The time that the load is averaged over.
    pub load_window_ns: i64,
    /// The messages, by identifier.
    pub messages: Vec<Message>,
    jitter: f64,
    dbc: Option<Arc<Database>>,
    has_bitrate: bool,
    has_data_bitrate: bool,
    /// Whether periods and counters are to be learnt from the run itself.
    learns: bool,
}

impl Spec for Settings {
    type Machine = machine::Can;
    const USUAL_LINK: LinkType = LinkType::SOCKETCAN;

    #[inline(always)]
    fn duration(&self, wire: &Wire, payload: &Payload<'_>) -> Option<i64> {
        duration(wire, payload)
    }

    #[inline(always)]
    fn owns_can_frame(&self, _: &CanFrame<'_>) -> bool {
        true
    }

    fn silence(&self, _: &Wire) -> Option<i64> {
        None
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        let names =
            self.messages.iter().filter_map(|message| Some((message.subject(), message.name.clone()?)));
        Arc::new(Named { signals: decoder(self.dbc.as_ref()), names: names.collect() })
    }

    fn machine(&self, timing: Timing, cx: &mut Context<'_>) -> Self::Machine {
        machine::Can::new(self, timing, cx)
    }

    fn design(&self, bus: &Bus) -> Design {
        design::design(self, &bus.wire())
    }

    fn is_incomplete(&self) -> bool {
        self.learns
    }

    fn complete(&mut self, sample: &Sample<'_>) -> Vec<String> {
        learn::complete(self, sample)
    }
}
