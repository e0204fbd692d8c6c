//! The protocols on top of CAN. Each watches the frames that could be its own, and is switched on by a bus file or
//! by evidence. Until then its notes are dropped.

mod canopen;
mod isotp;
mod j1939;
mod nmea2000;
mod role;
mod rules;
mod settings;
mod stalls;
mod step;

use buslint_decoder::{CanFrame, Payload};
use foldhash::fast::FixedState;
pub(super) use j1939::CLAIM_TIME;
pub(super) use role::{Role, Transferred, at_each_priority, at_other_priority, is_continuation};
pub(super) use settings::{Choice, LayerSettings, LayerTables, PROTOCOLS};

pub(super) use step::{Due, Heartbeat, Step};

use crate::findings::Note;
use crate::learning::Sample;
use crate::outcome::{Protocol, Quantity, Reading, Subject, Table};
use crate::parts::{MAX_OPEN, Roster};
use crate::time::{LONGEST_NS, MILLISECOND};

/// Some recorders show a frame twice, within this time.
const COPY_WITHIN: i64 = 10 * MILLISECOND;
/// The most identifiers that are followed outside a check, which has a limit of its own.
const MAX_IDS: usize = 1 << 16;

/// One protocol's reference machine.
trait Layer: dyn_clone::DynClone + Send {
    /// Whether frames with this identifier could be its own.
    fn may_own(&self, id: Subject) -> bool;

    /// Follows a frame. Returns false if the identifier's further frames are of no interest.
    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool;

    /// Reports what is overdue, and returns when it should next be asked.
    fn expire(&mut self, step: &mut Step) -> i64;

    /// Ends open transfers quietly: the bus has begun or paused, or up to so many frames are `missing`. With none
    /// missing, the nodes and servers that a bus file lists owe what they owed.
    fn interrupt(&mut self, missing: u64, step: &mut Step);

    /// The bus was silent for so long that it broke a promise. That ends open transfers, and gives a listed node or
    /// server that was already behind no more time than its `length`.
    fn after_silence(&mut self, _length: i64, step: &mut Step) {
        self.interrupt(u64::MAX, step);
    }

    /// Reports what never came.
    fn finish(&mut self, _step: &mut Step) {}

    /// Whether the traffic has shown that the bus carries this protocol.
    fn has_evidence(&self) -> bool;

    /// What an identifier is to this protocol.
    fn role(&self, id: Subject) -> Role;

    /// Its nodes, and a row for each open transfer.
    fn nodes(&self) -> Option<Table>;
    fn transfers(&self) -> Vec<[Quantity; 3]>;

    /// Adds the pairs or nodes that it has found.
    fn note_learnt(&self, _settings: &mut LayerSettings) {}
}

dyn_clone::clone_trait_object!(Layer);

#[derive(Clone)]
struct Slot {
    protocol: &'static Protocol,
    layer: Box<dyn Layer>,
    choice: Choice,
    /// The frame whose evidence switched it on.
    found_at: Option<u64>,
    deadline: i64,
}

/// What is kept for each identifier.
#[derive(Clone, Copy)]
struct Line {
    /// A bit for each layer that follows it; `None` before its first frame.
    interest: Option<u8>,
    /// Its last frame's time, and a hash of the data.
    last_time: i64,
    last_hash: u64,
}

/// The one driver of the layers, for a check, for learning and for `decode`.
#[derive(Clone)]
pub(super) struct Layers {
    slots: [Slot; 4],
    lines: Vec<Line>,
    /// The identifiers' keys, where no machine gives them.
    keys: Roster<()>,
    /// No timer runs out before this.
    deadline: i64,
    /// Set until the layers have been told of an interruption: the most frames that are missing.
    missing: Option<u64>,
    /// If that was a pause which broke a promise, its length.
    silence: i64,
    /// A copy that follows the transfers which a pause has ended. They are judged no further, but have lost no frame,
    /// so their messages are still read.
    unpaused: Option<Box<Layers>>,
    pub step: Step,
}

impl Slot {
    /// Lets the layer do some `work`, and keeps what it says only if it is on.
    fn drive(&mut self, step: &mut Step, work: impl FnOnce(&mut dyn Layer, &mut Step)) {
        let said = step.said();
        step.protocol = Some(self.protocol);
        work(&mut *self.layer, step);
        if std::mem::take(&mut step.has_overflowed) {
            let title = self.protocol.title;
            step.notes.push(Note::Doubt(format!(
                "more than {MAX_OPEN} {title} transfers were open at once, which is buslint's limit"
            )));
            self.layer.interrupt(1, step);
        }
        self.deadline = self.deadline.min(step.take_deadline());
        if self.choice == Choice::OnEvidence && self.layer.has_evidence() {
            self.choice = Choice::Found;
            self.found_at = Some(step.frame);
            step.widens = true;
        } else if self.choice == Choice::OnEvidence {
            step.discard(said);
        }
    }
}

impl Layers {
    pub fn new(settings: &LayerSettings, tolerance: i64) -> Self {
        let slot = |index: usize, layer: Box<dyn Layer>| Slot {
            protocol: PROTOCOLS[index],
            layer,
            choice: settings.choices[index],
            found_at: None,
            deadline: i64::MAX,
        };
        Self {
            slots: [
                slot(0, Box::new(isotp::IsoTp::new(settings))),
                slot(1, Box::<j1939::J1939>::default()),
                slot(2, Box::<nmea2000::FastPackets>::default()),
                slot(3, Box::new(canopen::CanOpen::new(settings))),
            ],
            lines: Vec::new(),
            keys: Roster::default(),
            deadline: i64::MIN,
            missing: Some(u64::MAX),
            silence: 0,
            unpaused: None,
            step: Step::new(tolerance),
        }
    }

    /// Layers that put into words what each frame means.
    pub fn explaining(settings: &LayerSettings) -> Self {
        let mut layers = Self::new(settings, 0);
        layers.step.reads = true;
        layers.step.explains = true;
        layers
    }

    /// Takes the frame with this `number`. `key` is a small number for its identifier. Returns whether `step` may
    /// have something new.
    #[inline]
    pub fn frame(&mut self, key: usize, frame: &CanFrame<'_>, number: u64, now: i64) -> bool {
        if now <= self.deadline && self.lines.get(key).is_some_and(|line| line.interest == Some(0)) {
            return false;
        }
        self.step.frame = number;
        self.step.label = None;
        self.expire(now);
        self.follow(key, frame);
        if self.unpaused.is_some() {
            self.read_across_pause(key, frame, number, now);
        }
        true
    }

    #[cold]
    fn read_across_pause(&mut self, key: usize, frame: &CanFrame<'_>, number: u64, now: i64) {
        let Some(mut unpaused) = self.unpaused.take() else { return };
        unpaused.frame(key, frame, number, now);
        if let Some(reading) = unpaused.take_only_reading()
            && reading.message.is_some()
        {
            self.step.reading = Some(reading);
        }
        if unpaused.has_open_transfer() {
            self.unpaused = Some(unpaused);
        }
    }

    fn has_open_transfer(&self) -> bool {
        self.slots.iter().any(|slot| !slot.layer.transfers().is_empty())
    }

    /// Takes a frame where nothing is judged, and returns what it means.
    pub fn listen(&mut self, frame: &CanFrame<'_>, number: u64, now: i64) -> Option<Reading> {
        let id = Subject::can(frame.id, frame.extended);
        let key = match self.keys.position(id) {
            _ if frame.error => return None,
            Some(key) => key,
            None if self.keys.len() < MAX_IDS => self.keys.add(id, ()),
            None => return None,
        };
        self.frame(key, frame, number, now);
        self.take_only_reading()
    }

    /// What the latest frame means. All else that the layers have said is dropped.
    fn take_only_reading(&mut self) -> Option<Reading> {
        self.step.notes.clear();
        self.step.due.clear();
        self.step.reading.take()
    }

    /// Runs the deadlines up to `now`.
    pub fn expire(&mut self, now: i64) {
        self.step.now = now;
        if now <= self.deadline {
            return;
        }
        let missing = self.missing.take();
        let silence = std::mem::take(&mut self.silence);
        for slot in &mut self.slots {
            if slot.choice == Choice::Off || (missing.is_none() && now <= slot.deadline) {
                continue;
            }
            slot.deadline = i64::MAX;
            slot.drive(&mut self.step, |layer, step| {
                if silence > 0 {
                    layer.after_silence(silence, step);
                }
                if let Some(missing) = missing {
                    layer.interrupt(missing, step);
                }
                let deadline = layer.expire(step);
                step.wake_after(deadline);
            });
        }
        self.deadline = self.slots.iter().map(|slot| slot.deadline).min().unwrap_or(i64::MAX);
    }

    fn follow(&mut self, key: usize, frame: &CanFrame<'_>) {
        let Self { slots, lines, step, deadline, .. } = self;
        if lines.len() <= key {
            lines.resize(key + 1, Line { interest: None, last_time: i64::MIN, last_hash: 0 });
        }
        let line = &mut lines[key];
        let hash = std::hash::BuildHasher::hash_one(&FixedState::default(), (frame.data, frame.remote));
        // With no time stamps, nothing tells a copy from a repeat.
        step.is_copy = hash == line.last_hash
            && step.tolerance < LONGEST_NS
            && step.now.abs_diff(line.last_time) <= COPY_WITHIN as u64;
        line.last_time = step.now;
        line.last_hash = hash;

        let id = Subject::can(frame.id, frame.extended);
        let follows = |index: &usize| slots[*index].choice != Choice::Off && slots[*index].layer.may_own(id);
        let interest = line
            .interest
            .get_or_insert_with(|| (0..slots.len()).filter(follows).map(|index| 1 << index).sum());
        // What the snap length cut is as good as lost.
        let is_cut = !frame.remote && frame.data.len() < frame.length.into();
        for (index, slot) in slots.iter_mut().enumerate() {
            if *interest >> index & 1 == 0 {
                continue;
            }
            slot.drive(step, |layer, step| {
                if is_cut {
                    layer.interrupt(1, step);
                } else if !layer.frame(frame, step) {
                    *interest &= !(1 << index);
                }
            });
            *deadline = slot.deadline.min(*deadline);
        }
        if std::mem::take(&mut step.widens) {
            for line in lines {
                line.interest = None;
            }
        }
    }

    /// Up to so many frames are `missing` before the next one.
    pub fn interrupt(&mut self, missing: u64) {
        if missing > 0 {
            self.unpaused = None;
        }
        self.missing = Some(self.missing.unwrap_or(0).saturating_add(missing));
        self.deadline = i64::MIN;
    }

    /// The bus has paused. If that broke a promise, `silence` is its length. Otherwise it is 0, and the pause is a
    /// guess, which excuses nobody that a bus file lists.
    pub fn pause(&mut self, silence: i64) {
        if self.step.reads && self.unpaused.is_none() && self.has_open_transfer() {
            self.unpaused = Some(Box::new(self.clone()));
        }
        self.silence = self.silence.saturating_add(silence);
        self.interrupt(0);
    }

    /// The recording has ended.
    pub fn finish(&mut self) {
        for slot in &mut self.slots {
            if slot.choice.is_on() {
                slot.drive(&mut self.step, |layer, step| layer.finish(step));
            }
        }
    }

    fn on(&self) -> impl Iterator<Item = &Slot> {
        self.slots.iter().filter(|slot| slot.choice.is_on())
    }

    pub fn role(&self, id: Subject) -> Role {
        self.on().map(|slot| slot.layer.role(id)).fold(Role::default(), |all, role| Role {
            is_transfer: all.is_transfer || role.is_transfer,
            is_fast_packet: all.is_fast_packet || role.is_fast_packet,
            ignores_priority: all.ignores_priority || role.ignores_priority,
            owner: all.owner.or(role.owner),
            follows_state: all.follows_state || role.follows_state,
            sender: all.sender.or(role.sender),
        })
    }

    /// Those that are on, each with a sentence if that was assumed.
    pub fn protocols(&self) -> Vec<(&'static Protocol, Option<String>)> {
        let mut protocols = Vec::new();
        for slot in self.on() {
            let from = slot.found_at.map(|frame| format!(" from frame {frame} on")).unwrap_or_default();
            let assumption =
                format!("the traffic shows {}, so that is checked too{from}", slot.protocol.title);
            protocols.push((slot.protocol, (slot.choice == Choice::Found).then_some(assumption)));
        }
        protocols
    }

    /// Whether one that is on has seen traffic of its own.
    pub fn is_busy(&self) -> bool {
        self.on().any(|slot| slot.layer.has_evidence())
    }

    /// Those that are on and have not.
    pub fn idle_protocols(&self) -> impl Iterator<Item = &'static Protocol> {
        self.on().filter(|slot| !slot.layer.has_evidence()).map(|slot| slot.protocol)
    }

    pub fn nodes(&self) -> impl Iterator<Item = Table> {
        self.on()
            .filter_map(|slot| slot.layer.nodes())
            .filter(|table| !table.rows.is_empty())
            .map(|table| Table { lists_nodes: true, ..table })
    }

    pub fn transfers(&self) -> Option<Table> {
        let rows = self.on().flat_map(|slot| slot.layer.transfers());
        self.on()
            .next()
            .map(|_| Table::new(("transfers", "open transfers"), &["from", "what", "bytes"], rows))
    }

    /// Runs the layers over a sample. What they find then holds from the first frame of the check.
    pub fn learn(settings: &mut LayerSettings, sample: &Sample<'_>) {
        let mut layers = Self::new(settings, sample.tolerance);
        let mut part = 0;
        for seen in sample.records() {
            if seen.part != part {
                part = seen.part;
                layers.interrupt(u64::MAX);
            }
            if let Payload::Can(frame) = seen.payload {
                layers.listen(&frame, 0, seen.time);
            }
        }
        settings.choices = layers.slots.each_ref().map(|slot| slot.choice);
        for slot in layers.on() {
            slot.layer.note_learnt(settings);
        }
    }
}
