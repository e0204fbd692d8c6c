//! CANopen: a master tells nodes their state, each shows it in a heartbeat, and clients read and write their objects.

mod lss;
mod nodes;
mod pdos;
mod sdo;
mod session;

use super::rules::canopen::EMERGENCY;
use super::rules::canopen::PROTOCOL;
use buslint_decoder::CanFrame;
use buslint_decoder::canopen::{BOOT_UP, LSS_ANSWER, LSS_REQUEST, Object, Pdu, emergency_words, state_name};
use lss::Renumbering;
use nodes::{Guarding, Node};
use pdos::Pdos;
use session::Session;

use super::step::Step;
use super::{COPY_WITHIN, Layer, LayerSettings, Role};
use crate::findings::{Breach, says};
use crate::learning::round_to;
use crate::outcome::{Label, Quantity, Subject, Table};
use crate::parts::{Open, Transfers};

const NODES: u8 = 128;
/// So many heartbeats show that the bus carries CANopen.
const EVIDENCE: u8 = 3;

/// What the recording has of the master's commands and requests.
#[derive(Clone, Copy, PartialEq)]
enum Master {
    Unknown,
    /// One answer has come with no request, as it may at a recording's start.
    Missed,
    Unlogged,
    Logged,
}

#[derive(Clone)]
pub(super) struct CanOpen {
    nodes: Vec<Node>,
    master: Master,
    pdos: Pdos,
    renumbering: Renumbering,
    /// The heartbeats and guard answers that are due.
    beats: Transfers<u8, ()>,
    sessions: Transfers<u8, Session>,
    /// Requests that are still unanswered, though their client has gone on to another object.
    earlier: Transfers<(u8, Object), Session>,
    /// Whether the recorder has been seen to show a frame twice.
    has_copies: bool,
    has_evidence: bool,
    is_declared: bool,
    is_on: bool,
    /// The time of the bus's first frame.
    began: Option<i64>,
    missing: f64,
    sdo_timeout: i64,
}

impl CanOpen {
    pub fn new(settings: &LayerSettings) -> Self {
        let mut nodes = vec![Node::default(); NODES.into()];
        for (&number, &period) in &settings.nodes {
            let node = &mut nodes[usize::from(number)];
            node.is_known = true;
            node.declared_period = period;
            node.is_listed = settings.listed_nodes.contains(&number);
        }
        Self {
            nodes,
            master: Master::Unknown,
            pdos: Pdos::default(),
            renumbering: Renumbering::default(),
            beats: Transfers::default(),
            sessions: Transfers::default(),
            earlier: Transfers::default(),
            has_copies: false,
            has_evidence: false,
            is_declared: settings.is_declared(&PROTOCOL),
            is_on: settings.is_on(&PROTOCOL),
            began: None,
            missing: settings.missing,
            sdo_timeout: settings.sdo_timeout_ns,
        }
    }

    fn present(&self) -> impl Iterator<Item = (u8, &Node)> {
        (0..NODES).zip(&self.nodes).filter(|(_, node)| node.is_known || node.was_heard)
    }
}

fn label(pdu: Pdu<'_>) -> (&'static Label, u32) {
    match pdu {
        Pdu::Command(_) => (&const { Label::plain("NMT command") }, 0),
        Pdu::Emergency(_) => (&const { Label::plain("emergency") }, 0),
        Pdu::Request(_) => (&const { Label::plain("SDO request") }, 0),
        Pdu::Answer(_) => (&const { Label::plain("SDO answer") }, 0),
        Pdu::Guard => (&const { Label::plain("guard request") }, 0),
        Pdu::State(BOOT_UP) => (&const { Label::plain("boot-up") }, 0),
        Pdu::State(state) => (&const { Label::with("heartbeat", ", state ", "") }, state.into()),
        _ => (&const { Label::plain("PDO") }, 0),
    }
}

fn is_lss(id: Subject) -> bool {
    id == Subject::can(LSS_REQUEST, false) || id == Subject::can(LSS_ANSWER, false)
}

impl Layer for CanOpen {
    fn may_own(&self, id: Subject) -> bool {
        id == Subject::Id(0)
            || is_lss(id)
            || matches!(id, Subject::Id(id) if id & 0x7F != 0 && matches!(id >> 7, 1 | 3..=12 | 14))
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let Some((number, pdu)) = Pdu::parse(frame) else {
            return frame.remote || self.has_evidence || self.is_declared;
        };
        let (number, pdu) = match (pdu, self.pdos.owner(frame.id)) {
            (Pdu::Process(_), Some(owner)) => (owner, Pdu::Process(true)),
            (Pdu::Lss(lss), _) => {
                // Diagnostics use the same identifiers, so the frame gets no label.
                self.lss(lss);
                return true;
            }
            _ => (number, pdu),
        };
        let node = &mut self.nodes[usize::from(number)];
        let is_present = node.is_known || node.was_heard || self.is_declared;
        let has_length = pdu.has_length(frame.data.len());
        // Other traffic looks too much like a frame of another length, unless its node has shown itself.
        let has_shown =
            if number == 0 { self.is_on || self.has_evidence } else { node.is_known || node.was_heard };
        if !has_length && !has_shown && !matches!(pdu, Pdu::Request(_) | Pdu::Answer(_)) {
            return self.has_evidence || self.is_declared;
        }
        step.label = (is_present || number == 0).then(|| label(pdu));
        node.has_sent |=
            matches!(pdu, Pdu::Answer(_) | Pdu::Process(true) | Pdu::Emergency(_) | Pdu::State(_));
        match pdu {
            Pdu::Request(bytes) => self.sdo(number, bytes, false, step),
            Pdu::Answer(bytes) => {
                if !node.was_heard && self.sessions.get(number).is_some() {
                    node.was_heard = true;
                    step.widens = true;
                }
                self.sdo(number, bytes, true, step);
            }
            Pdu::Process(is_own) if is_present => {
                step.mean(is_own.then_some(number), || {
                    format!("PDO {} node {number}", if is_own { "of" } else { "for" })
                });
                if is_own && !self.pdos.is_off(frame.id) {
                    self.process_data(number, frame.id, step);
                }
            }
            // Most of any bus's identifiers are in these ranges. They are followed again once their node shows.
            Pdu::Process(_) => return false,
            Pdu::Emergency(_) if !(is_present || self.is_on || self.has_evidence) => return false,
            _ if step.is_copy && !matches!(pdu, Pdu::State(1..)) => {}
            Pdu::Lss(_) => {}
            Pdu::Command(state) => {
                self.master = Master::Logged;
                self.command(number, state, has_length, step);
            }
            Pdu::Emergency(code) => {
                step.mean(Some(number), || {
                    if code == 0 {
                        "emergency is over".into()
                    } else {
                        format!("emergency {code:#06X}: {}", emergency_words(code))
                    }
                });
                if code != 0 {
                    node.emergencies += 1;
                    node.is_in_trouble = true;
                    let words = says(format!("sent the emergency {code:#06X}: {}", emergency_words(code)));
                    step.report(Breach::of(&EMERGENCY).node(number).code(code), words);
                }
            }
            Pdu::Guard => self.guard(number, step),
            // Of a very fast heartbeat, all look like copies.
            Pdu::State(state)
                if !step.is_copy || node.last_beat.is_some_and(|(time, _)| step.now - time > COPY_WITHIN) =>
            {
                step.mean(Some(number), || format!("is {}", state_name(state).unwrap_or_default()));
                step.widens |= !std::mem::replace(&mut node.was_heard, true);
                node.first_shown.get_or_insert(step.now);
                // With a guard answer's toggle bit, 0xFF is a state too, and other traffic is full of that.
                if state != BOOT_UP && frame.data[0] == state {
                    node.beats = node.beats.saturating_add(1);
                    self.has_evidence |= node.beats >= EVIDENCE;
                }
                if state == BOOT_UP {
                    self.boot(number, step);
                } else {
                    self.judge_toggle(number, frame.data[0] != state, step);
                    self.beat(number, state, step);
                }
            }
            Pdu::State(_) => self.await_beat(number, step),
        }
        true
    }

    fn expire(&mut self, step: &mut Step) -> i64 {
        while let Some(open) = self.beats.take_overdue(step.past()) {
            self.report_gone(&open, step);
        }
        self.expire_sessions(step);
        self.beats.deadline().min(self.sessions.deadline()).min(self.earlier.deadline())
    }

    fn interrupt(&mut self, missing: u64, step: &mut Step) {
        self.began.get_or_insert(step.now);
        let is_kept = |number: u8| missing == 0 && self.nodes[usize::from(number)].is_listed;
        self.sessions.retain(is_kept);
        self.earlier.retain(|(number, _)| is_kept(number));
        for node in &mut self.nodes {
            node.unasked_answers = None;
            node.guarding = Guarding::default();
        }
        self.postpone_beats(missing, step);
    }

    fn after_silence(&mut self, length: i64, step: &mut Step) {
        self.sessions.clear();
        self.earlier.clear();
        for node in &mut self.nodes {
            node.guarding = Guarding::default();
        }
        self.resume_beats(length, step);
    }

    fn finish(&mut self, step: &mut Step) {
        self.report_unheard(step);
    }

    fn has_evidence(&self) -> bool {
        self.has_evidence
    }

    fn role(&self, id: Subject) -> Role {
        if is_lss(id) {
            return Role { is_transfer: true, ..Role::default() };
        }
        let function = id.short_number() >> 7;
        let is_pdo = (3..=10).contains(&function);
        let owner = if is_pdo { self.pdos.owner(id.short_number()) } else { None };
        let number = owner.map_or(id.short_number() & 0x7F, u32::from);
        let node = &self.nodes[number as usize];
        let is_present = node.is_known || node.was_heard;
        if !self.may_own(id) || !(is_present || self.is_declared || matches!(function, 0 | 1 | 12)) {
            return Role::default();
        }
        let is_from_node =
            matches!(function, 1 | 11 | 14) || owner.is_some() || (is_pdo && function % 2 == 1);
        Role {
            is_transfer: !is_pdo,
            owner: (is_pdo || function == 14).then_some(number),
            follows_state: is_pdo,
            sender: is_from_node.then(|| format!("node {number}")),
            ..Role::default()
        }
    }

    fn nodes(&self) -> Option<Table> {
        let row = |(number, node): (u8, &Node)| {
            let state = if node.is_gone { Some("gone") } else { node.state.and_then(state_name) };
            let state = state.map_or(Quantity::None, Quantity::text);
            [
                Quantity::node(number.into()),
                state,
                Quantity::time(node.period()),
                Quantity::count(node.boots),
                Quantity::count(node.emergencies),
            ]
        };
        Some(Table::new(
            ("nodes", "CANopen nodes"),
            &["node", "state", "heartbeat", "boots", "emergencies"],
            self.present().map(row),
        ))
    }

    fn transfers(&self) -> Vec<[Quantity; 3]> {
        let row = |Open { key, state, .. }: &Open<u8, Session>| {
            [
                Quantity::node((*key).into()),
                Quantity::Text(state.what()),
                Quantity::count(state.message.received),
            ]
        };
        self.sessions.iter().filter(|open| !open.state.is_over).map(row).collect()
    }

    fn note_learnt(&self, settings: &mut LayerSettings) {
        for (number, node) in self.present() {
            settings.nodes.entry(number).or_default();
            let Some(period) = node.seen_period else { continue };
            if node.was_renumbered {
                continue;
            }
            // A period in a bus file is due from the first frame, and after each boot.
            let waited = node.first_shown.zip(self.began).map_or(0, |(shown, began)| shown - began);
            let is_always_due = !node.was_configured && waited <= self.lost_after(period);
            settings.heartbeats.insert(number, is_always_due.then(|| round_to(period, 2)));
        }
    }
}
