//! The named faults, and the findings that they call for.

use buslint_checker::{Finding, Protocol};

/// Something that can go wrong on a bus, or in its recorder.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// Its name within its protocol.
    pub name: &'static str,
    /// The name of the rule that it breaks.
    pub rule: &'static str,
    /// What happens.
    pub description: &'static str,
    /// What the bus must have for that; empty if any bus will do.
    pub needs: &'static str,
    pub(crate) is_from_start: bool,
    pub(crate) outage: Option<u32>,
}

/// The rounds of an outage that does not end.
pub(crate) const FOR_EVER: u32 = u32::MAX;

impl Fault {
    pub(crate) const fn new(name: &'static str, rule: &'static str, description: &'static str) -> Self {
        Self { name, rule, description, needs: "", is_from_start: false, outage: None }
    }

    pub(crate) const fn needs(self, needs: &'static str) -> Self {
        Self { needs, ..self }
    }

    /// It holds from before the first frame.
    pub(crate) const fn since_start(self) -> Self {
        Self { is_from_start: true, ..self }
    }

    /// It is an outage, of so many rounds unless the injection says otherwise.
    pub(crate) const fn lasting(self, rounds: u32) -> Self {
        Self { outage: Some(rounds), ..self }
    }

    /// Whether it befalls the recorder, so that only a file can show it.
    pub fn is_of_recorder(&self) -> bool {
        self == &DROP || self == &TIME_STEP
    }
}

pub(crate) static SILENCE: Fault = Fault::new("silence", "bus.silent", "the whole bus stops for a while")
    .needs("a `silence`, or a default for it");
pub(crate) static DROP: Fault =
    Fault::new("drop", "capture.dropped", "the recorder loses three frames, and says so");
pub(crate) static TIME_STEP: Fault =
    Fault::new("time-step", "capture.time", "the recorder's clock steps back");
pub(crate) static ERROR_FRAME: Fault =
    Fault::new("error-frame", "can.error-frame", "a controller signals a stuff error")
        .needs("time for one more frame");

/// The faults that can be injected into a protocol's traffic.
pub fn faults(protocol: &Protocol) -> Vec<&'static Fault> {
    let own = crate::protocols::find(protocol).map(|entry| entry.faults);
    own.map(|own| own.iter().copied().chain([&SILENCE, &DROP, &TIME_STEP]).collect()).unwrap_or_default()
}

/// A finding that an injected fault calls for, as far as the simulator knows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Expected {
    /// The index of its [`Injection`](crate::Injection).
    pub injection: usize,
    /// The rule's name. A fault can call for others than its own, as a death does before a rejoin.
    pub rule: &'static str,
    /// The frame that proves it.
    pub frame: u64,
    /// The same, or an earlier frame if the rule leaves room, as an average does.
    pub earliest_frame: u64,
    /// The node at fault.
    pub node: Option<u32>,
    /// The CAN identifier.
    pub id: Option<u32>,
}

impl Expected {
    /// Whether `finding` is this one.
    pub fn matches(&self, finding: &Finding) -> bool {
        (finding.rule.name, finding.node, finding.id) == (self.rule, self.node, self.id)
            && (self.earliest_frame..=self.frame).contains(&finding.frame)
    }
}
