//! The named faults, and the findings that they should cause.

use buslint_checker::Finding;

/// The target of a fault that affects no one node or identifier. An injection that names a real one never
/// matches it.
pub(crate) const NO_TARGET: u32 = u32::MAX;

/// Something that can go wrong on a bus, or in its recorder.
#[derive(Debug, PartialEq, Eq)]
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

    /// Marks a fault that is already present before the first frame.
    pub(crate) const fn since_start(self) -> Self {
        Self { is_from_start: true, ..self }
    }

    /// Marks an outage, which lasts `rounds` unless the injection says otherwise.
    pub(crate) const fn lasting(self, rounds: u32) -> Self {
        Self { outage: Some(rounds), ..self }
    }

    /// Whether it is a fault of the recorder, which only a file can show.
    pub fn is_of_recorder(&self) -> bool {
        [&DROP, &TIME_STEP, &FCS].contains(&self)
    }
}

pub(crate) static SILENCE: Fault = Fault::new("silence", "bus.silent", "the whole bus stops for a while")
    .needs("a `silence`, or a default for it");
pub(crate) static DROP: Fault =
    Fault::new("drop", "capture.dropped", "the recorder loses three frames, and says so");
pub(crate) static TIME_STEP: Fault =
    Fault::new("time-step", "capture.time", "the recorder's clock steps back");
pub(crate) static FCS: Fault =
    Fault::new("fcs", "link.fcs", "the recorder marks a frame as damaged on the wire");
pub(crate) static ERROR_FRAME: Fault =
    Fault::new("error-frame", "can.error-frame", "a controller signals a stuff error")
        .needs("time for one more frame");
pub(crate) static ERROR_STORM: Fault =
    Fault::new("error-storm", "can.error-rate", "stuff errors come until they are 2 % of the frames of 10 s");

/// A finding that an injected fault should cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expected {
    /// The index of its [`Injection`](crate::Injection).
    pub injection: usize,
    /// The rule's name. It need not be the fault's own: `rejoin` causes a timeout first.
    pub rule: &'static str,
    /// The frame that proves it.
    pub frame: u64,
    /// The first frame that may carry it: earlier than `frame` for a rule on an average, such as load.
    pub earliest_frame: u64,
    /// The node at fault.
    pub node: Option<u32>,
    /// The CAN identifier.
    pub id: Option<u32>,
}

impl Expected {
    /// Whether `finding` is this one, or an earlier one of the same rule and subject that this one was joined to.
    pub fn matches(&self, finding: &Finding) -> bool {
        if (finding.rule.name, finding.node, finding.id) != (self.rule, self.node.map(u64::from), self.id) {
            return false;
        }
        let frames = self.earliest_frame..=self.frame;
        if frames.contains(&finding.frame) {
            return true;
        }
        if finding.frame > self.frame || finding.last_frame < self.earliest_frame {
            return false;
        }
        let is_listed = finding
            .symptoms
            .iter()
            .any(|symptom| symptom.rule.name == self.rule && frames.contains(&symptom.frame));
        // A finding lists only its first symptoms.
        let is_beyond_list = finding.symptom_count > finding.symptoms.len() as u64
            && finding.symptoms.last().is_none_or(|last| last.frame < self.earliest_frame);
        is_listed || is_beyond_list || frames.contains(&finding.last_frame)
    }
}
