//! What the engine needs to know about a protocol.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use buslint_decoder::{CanFrame, Decoder, LinkType, Payload};

use crate::bus::{Mistake, Source};
use crate::learn::{Draft, Sample};
use crate::ledger::Ledger;
use crate::observer::{Context, Machine, Observe, Observer, Post};
use crate::time::Timing;
use crate::{Bus, Design, Hints, Rule, Wire};

/// A protocol that can be checked.
#[derive(Debug)]
pub struct Protocol {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    /// Its own rules, in order of precedence.
    pub(crate) rules: &'static [&'static Rule],
    /// Other protocols' rules that it raises too.
    pub(crate) borrowed_rules: &'static [&'static Rule],
    /// The rate to reckon with where the bus file may leave `bitrate` out: the fastest that there is.
    pub(crate) fastest_bitrate: Option<u64>,
    /// Reads its tables of a bus file.
    pub(crate) parse: fn(&Source<'_>) -> Result<Arc<dyn AnySpec>, Mistake>,
    /// Whether a frame could be one of its own under the reference layout.
    pub(crate) claims: fn(&Payload<'_>) -> bool,
    /// False if its frames look like another protocol's, so that the user must name it.
    pub(crate) detectable: bool,
    /// The decoder to use when there is no bus file.
    pub(crate) decoder: fn(&Hints) -> Arc<dyn Decoder>,
    /// Writes the bus file that a sample implies, or says why it cannot.
    pub(crate) learn: fn(&Sample<'_>) -> Result<Draft, String>,
    /// The most frames to learn from.
    pub(crate) stretch_frames: usize,
    /// The longest time to learn for on a live bus.
    pub(crate) stretch_ns: i64,
}

impl PartialEq for Protocol {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Protocol {}

impl Protocol {
    /// Every protocol.
    pub fn all() -> &'static [&'static Protocol] {
        crate::protocols::REGISTRY
    }

    /// The protocol called `name`. The error suggests the nearest one.
    pub fn by_name(name: &str) -> Result<&'static Protocol, String> {
        let found = Self::all().iter().find(|protocol| protocol.name.eq_ignore_ascii_case(name.trim()));
        found.copied().ok_or_else(|| {
            crate::bus::unknown("protocol", name, Self::all().iter().map(|protocol| protocol.name))
        })
    }

    /// The protocol that a frame belongs to, as far as one frame can tell.
    pub(crate) fn detect(payload: &Payload<'_>) -> Option<&'static Protocol> {
        Self::all().iter().copied().find(|protocol| protocol.detectable && (protocol.claims)(payload))
    }

    /// Its name in a bus file.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its name for people.
    pub fn title(&self) -> &'static str {
        self.title
    }

    /// Its own rules. A frame that breaks several gets the first.
    pub fn rules(&self) -> &'static [&'static Rule] {
        self.rules
    }

    /// False if its frames look like another protocol's, so that the user must name it.
    pub fn is_detectable(&self) -> bool {
        self.detectable
    }

    /// A decoder for its reference layout.
    pub(crate) fn reference_decoder(&self, hints: &Hints) -> Arc<dyn Decoder> {
        (self.decoder)(hints)
    }

    pub(crate) fn all_rules(&self) -> impl Iterator<Item = &'static Rule> + use<> {
        self.rules.iter().chain(self.borrowed_rules).copied()
    }
}

/// A protocol's settings for one bus, and what follows from them.
pub(crate) trait Spec: Any + Clone + Debug + Send + Sync {
    type Machine: Machine;

    /// The link type that gets the shortest way through the observer. Others are checked all the same.
    const USUAL_LINK: LinkType;

    /// The frame's duration, or `None` if it is foreign traffic.
    fn duration(&self, wire: &Wire, payload: &Payload<'_>) -> Option<i64>;

    /// Whether a CAN frame is of this bus, which lets the engine take its duration from bits already counted.
    #[inline(always)]
    fn owns_can_frame(&self, _: &CanFrame<'_>) -> bool {
        false
    }

    /// The default for the bus file's `silence`.
    fn silence(&self, wire: &Wire) -> Option<i64>;

    fn decoder(&self) -> Arc<dyn Decoder>;

    /// A machine that has seen nothing. It declares its nodes, and what `timing` leaves unchecked.
    fn machine(&self, timing: Timing, cx: &mut Context<'_>) -> Self::Machine;

    fn design(&self, bus: &Bus) -> Design;

    /// Whether the bus file leaves something to be learnt.
    fn is_incomplete(&self) -> bool {
        false
    }

    /// Learns that, and says what it assumed.
    fn complete(&mut self, _sample: &Sample<'_>) -> Vec<String> {
        Vec::new()
    }
}

/// [`Spec`] without its types, so that one engine serves every protocol.
pub(crate) trait AnySpec: Any + Debug + Send + Sync {
    fn duration(&self, wire: &Wire, payload: &Payload<'_>) -> Option<i64>;
    fn silence(&self, wire: &Wire) -> Option<i64>;
    fn decoder(&self) -> Arc<dyn Decoder>;
    fn observer(&self, post: Post<'_>, ledger: &mut Ledger) -> Box<dyn Observe>;
    fn design(&self, bus: &Bus) -> Design;
    fn is_incomplete(&self) -> bool;
    fn completed(&self, sample: &Sample<'_>) -> (Arc<dyn AnySpec>, Vec<String>);
}

impl<S: Spec> AnySpec for S {
    fn duration(&self, wire: &Wire, payload: &Payload<'_>) -> Option<i64> {
        Spec::duration(self, wire, payload)
    }

    fn silence(&self, wire: &Wire) -> Option<i64> {
        Spec::silence(self, wire)
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Spec::decoder(self)
    }

    fn observer(&self, post: Post<'_>, ledger: &mut Ledger) -> Box<dyn Observe> {
        Box::new(Observer::new(self.clone(), post, ledger))
    }

    fn design(&self, bus: &Bus) -> Design {
        Spec::design(self, bus)
    }

    fn is_incomplete(&self) -> bool {
        Spec::is_incomplete(self)
    }

    fn completed(&self, sample: &Sample<'_>) -> (Arc<dyn AnySpec>, Vec<String>) {
        let mut spec = self.clone();
        let assumptions = spec.complete(sample);
        (Arc::new(spec), assumptions)
    }
}
