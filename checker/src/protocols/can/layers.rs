//! The protocols on top of CAN. Each watches the frames that could be its own, and is switched on by a bus file or
//! by evidence. Until then its findings are dropped.

mod canopen;
mod conversation;
mod isotp;
mod j1939;
mod nmea2000;
mod settings;
mod step;

use buslint_decoder::CanFrame;
pub use conversation::{Conversation, Reading};
use foldhash::fast::FixedState;
pub(super) use settings::{Choice, LayerSettings, LayerTables, PROTOCOLS};
pub(super) use step::{Effect, Step};

use crate::learning::Sample;
use crate::machine::{Awaited, Obligation};
use crate::outcome::{Protocol, Quantity, Subject, Table};
use crate::parts::Roster;
use crate::time::{LONGEST_NS, MILLISECOND};

/// Some recorders show a frame twice, within this time.
pub(super) const COPY_WITHIN: i64 = 10 * MILLISECOND;
/// The most identifiers that are followed outside a check, which has a limit of its own.
const MAX_IDS: usize = 1 << 16;

/// One protocol's reference machine.
trait Layer: Send {
    /// Whether frames with this identifier could be its own.
    fn may_own(&self, id: Subject) -> bool;

    /// Follows a frame. Returns false if the identifier's further frames are of no interest.
    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool;

    /// Reports what is overdue, and returns when it should next be asked.
    fn expire(&mut self, step: &mut Step) -> Option<i64>;

    /// Ends open transfers quietly, as frames may be missing before `now`.
    fn interrupt(&mut self, now: i64);

    /// Whether the traffic has shown that the bus carries this protocol.
    fn has_evidence(&self) -> bool;

    /// What an identifier is to this protocol.
    fn role(&self, id: Subject) -> Role;

    /// What must come next, for the clock of a live run.
    fn awaited(&self) -> Option<Awaited>;

    /// The nodes that a bus file lists, and that have not been heard.
    fn obligations(&self) -> Vec<Obligation> {
        Vec::new()
    }

    /// Its nodes, and a row for each open transfer.
    fn nodes(&self) -> Option<Table>;
    fn transfers(&self) -> Vec<[Quantity; 3]>;

    /// Adds the pairs or nodes that it has found.
    fn note_learnt(&self, _settings: &mut LayerSettings) {}
}

/// What the layers say about an identifier.
#[derive(Clone, Debug, Default)]
pub(super) struct Role {
    /// Its frames belong to transfers, so they keep no period and have no counter.
    pub is_transfer: bool,
    /// Only the first frame of each message keeps the period.
    pub is_fast_packet: bool,
    /// It is the same message at any priority.
    pub ignores_priority: bool,
    /// The node whose fate it shares, and whether that node's state decides if it is sent.
    pub owner: Option<u32>,
    pub follows_state: bool,
    pub sender: Option<String>,
}

struct Slot {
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
    last: (i64, u64),
}

pub(super) struct Layers {
    slots: [Slot; 4],
    lines: Vec<Line>,
    /// No timer runs out before this.
    deadline: i64,
    is_interrupted: bool,
    pub step: Step,
}

impl Layers {
    pub fn new(settings: &LayerSettings, tolerance: i64) -> Self {
        let layers: [Box<dyn Layer>; 4] = [
            Box::new(isotp::IsoTp::new(settings)),
            Box::new(j1939::J1939::default()),
            Box::new(nmea2000::FastPackets::default()),
            Box::new(canopen::CanOpen::new(settings)),
        ];
        let mut choices = settings.choices.into_iter();
        let slot = |layer| Slot {
            layer,
            choice: choices.next().unwrap_or(Choice::Off),
            found_at: None,
            deadline: i64::MAX,
        };
        Self {
            slots: layers.map(slot),
            lines: Vec::new(),
            deadline: i64::MAX,
            is_interrupted: true,
            step: Step::new(tolerance),
        }
    }

    /// Takes the frame with this `number`. `key` is a small number for its identifier. Returns whether `step` may
    /// have something new.
    #[inline]
    pub fn frame(&mut self, key: usize, frame: &CanFrame<'_>, number: u64, now: i64) -> bool {
        let is_idle = now <= self.deadline
            && !self.is_interrupted
            && self.lines.get(key).is_some_and(|it| it.interest == Some(0));
        if !is_idle {
            (self.step.frame, self.step.now, self.step.label) = (number, now, None);
            self.follow(key, frame);
        }
        !is_idle
    }

    fn follow(&mut self, key: usize, frame: &CanFrame<'_>) {
        let Self { slots, lines, step, .. } = self;
        lines.resize(lines.len().max(key + 1), Line { interest: None, last: (i64::MIN, 0) });
        let (line, id) = (&mut lines[key], Subject::can(frame.id, frame.extended));
        let follows = |index: &usize| slots[*index].choice != Choice::Off && slots[*index].layer.may_own(id);
        let interest = line
            .interest
            .get_or_insert_with(|| (0..slots.len()).filter(follows).map(|index| 1 << index).sum());
        let hash = std::hash::BuildHasher::hash_one(&FixedState::default(), (frame.data, frame.remote));
        let (earlier, earlier_hash) = std::mem::replace(&mut line.last, (step.now, hash));
        // With no time stamps, nothing tells a copy from a repeat.
        step.is_copy = hash == earlier_hash
            && step.tolerance < LONGEST_NS
            && step.now.abs_diff(earlier) <= COPY_WITHIN as u64;
        // What the snap length cut is as good as lost.
        let is_cut = !frame.remote && frame.data.len() < frame.length.into();
        let is_interrupted = std::mem::take(&mut self.is_interrupted);
        for (index, slot) in slots.iter_mut().enumerate().filter(|(_, slot)| slot.choice != Choice::Off) {
            let (is_own, said) = (*interest >> index & 1 == 1, step.said());
            if is_interrupted || (is_own && is_cut) {
                slot.layer.interrupt(step.now);
            } else if !is_own && step.now <= slot.deadline {
                continue;
            }
            if step.now > slot.deadline || is_interrupted {
                slot.deadline = slot.layer.expire(step).map_or(i64::MAX, |it| it + step.tolerance);
            }
            step.protocol = Some(PROTOCOLS[index]);
            if is_own && !is_cut && !slot.layer.frame(frame, step) {
                *interest &= !(1 << index);
            }
            slot.deadline = slot.deadline.min(step.take_deadline());
            if slot.choice == Choice::OnEvidence && slot.layer.has_evidence() {
                (slot.choice, slot.found_at, step.widens) = (Choice::Found, Some(step.frame), true);
            } else if slot.choice == Choice::OnEvidence {
                step.discard(said);
            }
        }
        if std::mem::take(&mut step.widens) {
            lines.iter_mut().for_each(|line| line.interest = None);
        }
        self.deadline = slots.iter().map(|slot| slot.deadline).min().unwrap_or(i64::MAX);
    }

    /// Frames may be missing before the next one.
    pub fn interrupt(&mut self) {
        self.is_interrupted = true;
    }

    fn on(&self) -> impl Iterator<Item = (&'static Protocol, &Slot)> {
        PROTOCOLS.into_iter().zip(&self.slots).filter(|(_, slot)| slot.choice.is_on())
    }

    pub fn role(&self, id: Subject) -> Role {
        self.on().map(|(_, slot)| slot.layer.role(id)).fold(Role::default(), |all, role| Role {
            is_transfer: all.is_transfer || role.is_transfer,
            is_fast_packet: all.is_fast_packet || role.is_fast_packet,
            ignores_priority: all.ignores_priority || role.ignores_priority,
            owner: all.owner.or(role.owner),
            follows_state: all.follows_state || role.follows_state,
            sender: all.sender.or(role.sender),
        })
    }

    pub fn awaited(&self) -> Option<Awaited> {
        self.on().filter_map(|(_, slot)| slot.layer.awaited()).min_by_key(|it| it.since + it.limit)
    }

    pub fn obligations(&self) -> impl Iterator<Item = Obligation> {
        self.on().flat_map(|(_, slot)| slot.layer.obligations())
    }

    /// Those that are on, each with a sentence if that was assumed.
    pub fn protocols(&self) -> Vec<(&'static Protocol, Option<String>)> {
        let assumption = |(protocol, slot): (&'static Protocol, &Slot)| {
            let from = slot.found_at.map(|frame| format!(" from frame {frame} on")).unwrap_or_default();
            (
                protocol,
                (slot.choice == Choice::Found)
                    .then(|| format!("the traffic shows {}, so that is checked too{from}", protocol.title)),
            )
        };
        self.on().map(assumption).collect()
    }

    /// Those that are on, and whether each has seen traffic of its own.
    pub fn activity(&self) -> impl Iterator<Item = (&'static Protocol, bool)> {
        self.on().map(|(protocol, slot)| (protocol, slot.layer.has_evidence()))
    }

    pub fn nodes(&self) -> impl Iterator<Item = Table> {
        self.on()
            .filter_map(|(_, slot)| slot.layer.nodes())
            .filter(|table| !table.rows.is_empty())
            .map(|table| Table { lists_nodes: true, ..table })
    }

    pub fn transfers(&self) -> Option<Table> {
        let rows = self.on().flat_map(|(_, slot)| slot.layer.transfers());
        self.on()
            .next()
            .map(|_| Table::new(("transfers", "open transfers"), &["from", "what", "bytes"], rows))
    }

    /// Runs the layers over a sample. What they find then holds from the first frame of the check.
    pub fn learn(settings: &mut LayerSettings, sample: &Sample<'_>) {
        let (mut layers, mut keys, mut part) = (Self::new(settings, sample.tolerance), Roster::default(), 0);
        for seen in sample.records() {
            if std::mem::replace(&mut part, seen.part) != seen.part {
                layers.interrupt();
            }
            if let buslint_decoder::Payload::Can(frame) = seen.payload
                && let Some(key) = key_of(&frame, &mut keys)
            {
                layers.frame(key, &frame, 0, seen.time);
                layers.step.effects.clear();
            }
        }
        settings.choices = layers.slots.each_ref().map(|slot| slot.choice);
        layers.on().for_each(|(_, slot)| slot.layer.note_learnt(settings));
    }
}

fn key_of(frame: &CanFrame<'_>, keys: &mut Roster<()>) -> Option<usize> {
    let id = Some(Subject::can(frame.id, frame.extended)).filter(|_| !frame.error)?;
    keys.position(id).or_else(|| (keys.len() < MAX_IDS).then(|| keys.add(id, ())))
}
