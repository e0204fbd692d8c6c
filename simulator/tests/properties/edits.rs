//! Faults that are made by editing recorded traffic, so that they can overlap. Each breaks a promise for certain,
//! whichever others are made beside it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use buslint_checker::protocols::{can, hybrid, powerlink, token};
use buslint_checker::{Mark, Subject};
use buslint_decoder::{Event, EventBuffer, Frame};

use crate::cases::Case;
use crate::traffic::marks;

/// More turns than any random bus file lets a sender miss.
const MISSED_TURNS: usize = 10;
/// The bytes of a SocketCAN record before its data.
const CAN_HEADER: usize = 8;
const POWERLINK_MANAGER: u64 = 240;
const HEARTBEAT_NS: i64 = 100_000_000;

/// Frames are given by their numbers in the unedited traffic.
#[derive(Clone, Debug)]
pub enum Edit {
    /// None of the sender's frames among these is sent.
    Mute { sender: Subject, frames: Range<u64> },
    /// These promised frames are not sent.
    Lose(Vec<u64>),
    /// None of these frames is sent, and what follows comes so much later. It may be the recording's end.
    Silence { frames: Range<u64>, delay_ns: i64 },
    /// The message's declared checksum is wrong in these frames.
    Corrupt { message: Subject, frames: Range<u64> },
    /// The recorder marks this frame as damaged on the wire.
    Damage(u64),
}

/// Traffic, and how long its recording went on from its first frame.
pub struct Recording {
    pub events: EventBuffer,
    pub length_ns: i64,
}

pub struct Editor {
    events: EventBuffer,
    marks: Vec<Mark>,
    /// The number after the last frame's.
    end: u64,
    /// For each sender that must keep sending, one frame of each of its turns.
    turns: BTreeMap<Subject, Vec<u64>>,
}

fn can_messages(case: &Case) -> &[can::Message] {
    case.bus.settings::<can::Settings>().map_or(&[], |settings| &settings.messages)
}

fn can_message(case: &Case, subject: Subject) -> Option<&can::Message> {
    can_messages(case).iter().find(|message| Subject::can(message.id, message.extended) == subject)
}

/// Whether the frame shows its sender taking a turn that it owes the bus.
fn is_turn(case: &Case, mark: &Mark, sender: Subject) -> bool {
    match case.name {
        "nop" | "itp" => true,
        "token" | "token-virtual" => {
            let is_monitor =
                sender.number() == case.bus.settings::<token::Settings>().unwrap().monitor.into();
            !is_monitor && (case.name == "token-virtual" || mark.kind() == "mat")
        }
        "hybrid" => {
            let replicas = &case.bus.settings::<hybrid::Settings>().unwrap().replicas;
            mark.kind() == "hard" && !replicas.iter().flatten().any(|&id| u64::from(id) == sender.number())
        }
        "can" => can_message(case, sender).is_some_and(|message| message.period_ns.is_some()),
        "powerlink" => mark.kind() == "PRes" && sender.number() != POWERLINK_MANAGER,
        "mstp" => mark.kind() == "token",
        "isotp" => mark.kind() == "first frame",
        "j1939" => mark.kind() == "end of message",
        "canopen" => mark.kind() == "heartbeat",
        "fifo-can" | "nmea2000" | "ethercat" => false,
        name => panic!("say which frames {name} promises"),
    }
}

/// Whether it is an error when this one frame is missing.
fn is_indispensable(case: &Case, mark: &Mark) -> bool {
    let Some(sender) = mark.subject else { return mark.kind() == "process data back" };
    match case.name {
        "can" => can_message(case, sender).is_some_and(|message| message.counter.is_some()),
        "isotp" => mark.kind() == "consecutive frame",
        "j1939" => mark.kind() == "packet",
        "nmea2000" => mark.kind() == "fast packet",
        "token-virtual" | "canopen" => false,
        _ => is_turn(case, mark, sender),
    }
}

/// Whether the bus file names the senders, so that they are missed before they have been heard.
fn lists_senders(case: &Case) -> bool {
    match case.name {
        "powerlink" => !case.bus.settings::<powerlink::Settings>().unwrap().poll.is_empty(),
        "j1939" => false,
        _ => true,
    }
}

/// A silence of the whole bus that is an error beyond doubt.
fn forbidden_silence_ns(case: &Case) -> i64 {
    let shortest_period = match case.name {
        "canopen" => Some(HEARTBEAT_NS),
        _ => can_messages(case).iter().filter_map(|message| message.period_ns).min(),
    };
    let limit = match shortest_period {
        Some(period) => MISSED_TURNS as i64 * period,
        None => 2 * case.bus.silence_ns().unwrap(),
    };
    limit + 4 * case.bus.tolerance_ns
}

impl Editor {
    pub fn new(case: &Case, events: EventBuffer) -> Self {
        let marks = marks(&case.bus, &events);
        let mut turns = BTreeMap::<_, Vec<_>>::new();
        let mut heard_in_cycle = BTreeSet::new();
        for mark in &marks {
            let Some(sender) = mark.subject else { continue };
            // However many intervals a virtual token gives a node, it is missed once in a cycle.
            if case.name != "token-virtual" || mark.kind() == "st" {
                heard_in_cycle.clear();
            }
            if is_turn(case, mark, sender) && heard_in_cycle.insert(sender) {
                turns.entry(sender).or_default().push(mark.frame);
            }
        }
        // A ring that loses whole rounds looks like a slow one, so one of its nodes is left alone.
        if ["nop", "itp", "mstp"].contains(&case.name) {
            let busiest = turns.iter().max_by_key(|(_, frames)| frames.len()).map(|(sender, _)| *sender);
            turns.retain(|sender, _| Some(*sender) != busiest);
        }
        let end = events.frames().count() as u64 + 1;
        Self { events, marks, end, turns }
    }

    /// A frame that is neither among the first nor among the last.
    pub fn random_place(&self, case: &mut Case) -> u64 {
        self.end / 8 + case.random.index(self.end as usize / 2) as u64
    }

    /// An edit of any kind that this traffic allows. It begins at about `place`, or with the recording.
    pub fn random_edit(&self, case: &mut Case, place: u64) -> Edit {
        let place = place.clamp(self.end / 8, self.end * 3 / 4);
        loop {
            let span = place..place + 1 + case.random.index((self.end - place) as usize - 1) as u64;
            let edit = match case.random.index(12) {
                0 | 1 => self.mute(case, place..self.end),
                2 | 3 => self.mute(case, span),
                4 if lists_senders(case) => self.mute(case, 1..span.end),
                5 if lists_senders(case) => self.mute(case, 1..self.end),
                6 | 7 => self.lose(case, place),
                8 => {
                    let end = if case.random.chance(0.5) { span.end } else { self.end };
                    Some(self.silence(case, place..end))
                }
                9 => self.corrupt(case, span),
                10 => self.corrupt(case, 1..span.end),
                11 if case.random.chance(0.3) => Some(Edit::Damage(place)),
                _ => None,
            };
            if let Some(edit) = edit {
                return edit;
            }
        }
    }

    /// Stops a sender for good at `place`.
    pub fn stop(&self, case: &mut Case, place: u64) -> Option<Edit> {
        self.mute(case, place..self.end)
    }

    fn mute(&self, case: &mut Case, frames: Range<u64>) -> Option<Edit> {
        let mut senders = Vec::new();
        for (sender, turns) in &self.turns {
            if turns.iter().filter(|turn| frames.contains(turn)).count() >= MISSED_TURNS {
                senders.push(*sender);
            }
        }
        Some(Edit::Mute { sender: case.pick(&senders)?, frames })
    }

    fn lose(&self, case: &mut Case, place: u64) -> Option<Edit> {
        let is_for_one_sender = case.random.chance(0.3);
        let mut candidates: Vec<&Mark> = Vec::new();
        for mark in self.marks.iter().filter(|mark| mark.frame >= place && is_indispensable(case, mark)) {
            let is_spared = ["nop", "itp", "mstp"].contains(&case.name)
                && !mark.subject.is_some_and(|sender| self.turns.contains_key(&sender));
            let is_of_another = candidates.first().is_some_and(|first| first.subject != mark.subject);
            if !(is_spared || is_for_one_sender && is_of_another) {
                candidates.push(mark);
            }
        }
        // The last few stay, so that later frames show every loss.
        candidates.truncate(candidates.len().saturating_sub(MISSED_TURNS));
        let spacing = 3 + case.random.index(10);
        let count = 3 + case.random.index(20);
        let lost: Vec<_> = candidates.iter().step_by(spacing).take(count).map(|mark| mark.frame).collect();
        (lost.len() >= 3).then_some(Edit::Lose(lost))
    }

    fn silence(&self, case: &Case, frames: Range<u64>) -> Edit {
        let stamp = |number: u64| self.events.frames().nth(number as usize - 1).unwrap().time_ns;
        let gap = stamp(frames.end.min(self.end - 1)) - stamp(frames.start);
        Edit::Silence { frames, delay_ns: (forbidden_silence_ns(case) - gap).max(0) }
    }

    pub fn corrupt(&self, case: &mut Case, frames: Range<u64>) -> Option<Edit> {
        let mut messages = Vec::new();
        for mark in self.marks.iter().filter(|mark| frames.contains(&mark.frame)) {
            let Some(subject) = mark.subject else { continue };
            if can_message(case, subject).is_some_and(|message| message.checksum.is_some()) {
                messages.push(subject);
            }
        }
        // One of them may be of a wrong length, which hides its checksum.
        if messages.len() < 2 {
            return None;
        }
        Some(Edit::Corrupt { message: case.pick(&messages)?, frames })
    }

    pub fn apply(&self, case: &Case, edits: &[Edit]) -> Recording {
        let senders: BTreeMap<_, _> = self.marks.iter().map(|mark| (mark.frame, mark.subject)).collect();
        let mut events = EventBuffer::default();
        let mut number = 0;
        let mut delay = 0;
        let mut end_ns = 0;
        for event in self.events.iter() {
            let Event::Frame(original) = event else {
                events.push(&event);
                continue;
            };
            let own = senders.get(&original.number).copied().flatten();
            let mut data = original.data.to_vec();
            let mut is_sent = true;
            let mut is_damaged = original.corrupt;
            for edit in edits {
                match edit {
                    Edit::Mute { sender, frames } if frames.contains(&original.number) => {
                        is_sent &= own != Some(*sender);
                    }
                    Edit::Lose(frames) if frames.contains(&original.number) => is_sent = false,
                    Edit::Silence { frames, delay_ns } if frames.contains(&original.number) => {
                        is_sent = false;
                        if original.number == frames.start {
                            delay += delay_ns;
                        }
                    }
                    Edit::Corrupt { message, frames }
                        if own == Some(*message) && frames.contains(&original.number) =>
                    {
                        // The flip is of the original, so that two edits of one frame do not cancel. It is not the
                        // simulator's flip either.
                        let field = can_message(case, *message).unwrap().checksum.as_ref().unwrap().field();
                        if let Some(right) = field.read(&original.data[CAN_HEADER..]) {
                            field.write(&mut data[CAN_HEADER..], right ^ 0b110);
                        }
                    }
                    _ => {}
                }
            }
            if edits.iter().any(|edit| matches!(edit, Edit::Damage(frame) if *frame == original.number)) {
                is_damaged = true;
            }
            end_ns = original.time_ns + delay;
            if is_sent {
                number += 1;
                let mut frame = Frame::new(number, end_ns, original.link_type, &data);
                frame.corrupt = is_damaged;
                events.push(&Event::Frame(frame));
            }
        }
        let length_ns = end_ns - events.frames().next().map_or(end_ns, |first| first.time_ns);
        Recording { events, length_ns }
    }
}
