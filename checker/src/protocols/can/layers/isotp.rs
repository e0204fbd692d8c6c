//! ISO-TP: a long message goes in numbered frames, in blocks that its receiver allows.

mod discovery;
mod pairs;
mod servers;
mod transfer;

use buslint_decoder::isotp::{Flaw, Pdu};
use buslint_decoder::{CanFrame, uds};
use discovery::{Discovery, FollowUp, Lead, Unpaired};
use pairs::{End, Pairs, Request, is_functional, is_well_known};
use servers::SILENT_KEEP_ALIVE;
use transfer::{Grant, Transfer};

use super::rules::isotp::{
    FLOW, FUNCTIONAL, INTERRUPTED, MALFORMED, OVERFLOW, PROTOCOL, SEQUENCE, STMIN, TIMEOUT,
};
use super::stalls::{Spot, Stalls};
use super::step::{Step, transfer_row};
use super::{Layer, LayerSettings, Role};
use crate::findings::{Breach, Wording, says};
use crate::outcome::{Label, Quantity, Rule, Subject, Table};
use crate::parts::{Open, Reassembly, Transfers};
use crate::time::{Elapsed, LONGEST_NS};

/// An identifier of no known pair is given up after so many frames that have not led to one, and are not UDS.
const PATIENCE: u16 = 256;

#[derive(Clone)]
pub(super) struct IsoTp {
    pairs: Pairs,
    discovery: Discovery,
    transfers: Transfers<End, Transfer>,
    requests: Transfers<usize, Request>,
    stalls: Stalls,
    /// Its own frames so far.
    frames: u64,
    /// The last functional request, and that count then.
    functional: Vec<u8>,
    functional_at: u64,
    unpaired: foldhash::HashMap<Subject, Unpaired>,
    has_evidence: bool,
    is_declared: bool,
    timeout: i64,
    /// How many of the pairs, from the first on, a bus file lists.
    listed_pairs: usize,
    p2: Option<i64>,
    p2_star: Option<i64>,
}

fn label(pdu: Pdu<'_>) -> (&'static Label, u32) {
    match pdu {
        Pdu::Single(data) => (&const { Label::with("single frame", ", length ", "") }, data.len() as u32),
        Pdu::First { length, .. } => (&const { Label::with("first frame", ", length ", "") }, length as u32),
        Pdu::Consecutive { number, .. } => {
            (&const { Label::with("consecutive frame", " ", "") }, number.into())
        }
        _ => (&const { Label::plain("flow control") }, 0),
    }
}

impl IsoTp {
    pub fn new(settings: &LayerSettings) -> Self {
        let mut pairs = Pairs::default();
        for &pair in &settings.pairs {
            pairs.add_proven(pair);
        }
        Self {
            listed_pairs: settings.listed_pairs.min(pairs.connections.len()),
            pairs,
            discovery: Discovery::default(),
            transfers: Transfers::default(),
            requests: Transfers::default(),
            stalls: Stalls::default(),
            frames: 0,
            functional: Vec::new(),
            functional_at: 0,
            unpaired: Default::default(),
            has_evidence: false,
            is_declared: settings.is_declared(&PROTOCOL),
            timeout: settings.timeout_ns,
            p2: settings.p2_ns,
            p2_star: settings.p2_star_ns,
        }
    }

    /// Among many frames of other traffic, a few look like an exchange or a transfer by chance.
    fn prove(&mut self, position: usize) {
        let connection = &self.pairs.connections[position];
        let skipped = usize::from(connection.pair.address.is_some());
        let is_other_traffic = |is_server| {
            let frames = self.unpaired.get(&self.pairs.id((position, is_server)));
            frames.is_some_and(|it| it.fits[skipped].is_other_traffic())
        };
        if connection.is_guess && !connection.is_proven && (is_other_traffic(false) || is_other_traffic(true))
        {
            return;
        }
        self.pairs.connections[position].is_proven = true;
        self.has_evidence = true;
    }

    /// Cars use the well-known identifiers for other things too, so those count unproven only if the user says so.
    fn is_judged(&self, position: usize) -> bool {
        let connection = &self.pairs.connections[position];
        connection.is_proven || (self.is_declared && !connection.is_guess)
    }

    /// Takes a frame without its address. Returns whether it is valid.
    fn take_frame(&mut self, end @ (position, is_server): End, bytes: &[u8], step: &mut Step) -> bool {
        let said = step.said();
        let pdu = Pdu::parse(bytes);
        if let Some(pdu) = pdu {
            step.label = Some(label(pdu));
            self.pairs.side(end).was_heard = true;
            if is_server {
                self.pairs.connections[position].server.silent_since = None;
            }
        }
        match pdu {
            None => self.invalid_frame(end, bytes, step),
            Some(Pdu::Single(_)) if step.is_copy && !(is_server && self.requests.get(position).is_some()) => {
            }
            Some(Pdu::Single(data)) => {
                self.begin(end, data, step);
                self.complete(end, &Reassembly::new(data.len(), data), step);
            }
            Some(Pdu::First { .. }) if step.is_copy && self.transfers.get(end).is_some() => {}
            Some(Pdu::First { length, data }) => {
                self.first_frame(end, Reassembly::new(length, data), bytes.len() - 1, step);
            }
            Some(Pdu::Consecutive { number, data }) => self.consecutive(end, number, data, step),
            Some(flow) => self.flow_control(end, flow, step),
        }
        if !self.is_judged(position) {
            step.discard(said);
        }
        pdu.is_some()
    }

    /// Its receiver drops such a frame, and owes nothing more for the message that it is a part of.
    fn invalid_frame(&mut self, end @ (position, is_server): End, bytes: &[u8], step: &mut Step) {
        if !self.is_judged(position) {
            // Frames that fit each other by chance have other traffic between them.
            self.transfers.take(end);
        }
        let Some(flaw) = Flaw::of(bytes) else { return };
        if !self.pairs.connections[position].is_proven {
            return;
        }
        let words = match flaw {
            Flaw::Single => "sent a single frame with fewer bytes than it states",
            Flaw::First => "sent a first frame that is not full, or that states too small a length",
            Flaw::FlowControl => "sent flow control that is cut short, or has an unknown status",
        };
        if flaw == Flaw::FlowControl {
            let sender = (position, !is_server);
            if !self.transfers.get(sender).is_some_and(Transfer::awaits_flow_control) {
                return;
            }
            self.transfers.take(sender);
        } else {
            self.transfers.take(end);
            self.pairs.side(end).after_last = None;
            if is_server {
                self.requests.take(position);
            }
        }
        step.report(Breach::of(&MALFORMED).id(self.pairs.id(end)).code(flaw as u8), says(words));
    }

    fn first_frame(&mut self, end: End, message: Reassembly, part_length: usize, step: &mut Step) {
        let (position, is_server) = end;
        let was_asked = self.is_asked(position, message.start());
        self.begin(end, message.start(), step);
        let receiver = *self.pairs.side((position, !is_server));
        let is_answer = uds::Message::parse(message.start())
            .is_some_and(|it| it.is_known() && matches!(it, uds::Message::Answer(..)));
        let lacks_request =
            is_server && is_answer && !was_asked && !uds::echoes(&self.functional, message.start());
        let is_receiver_unlogged = !receiver.was_heard || lacks_request;
        let connection = &self.pairs.connections[position];
        let may_be_functional = self.functional_at >= connection.server.asked_at
            && (!self.functional.is_empty() || !self.is_declared);
        let is_optional = (is_server && !was_asked && may_be_functional)
            || (is_receiver_unlogged && receiver.has_gone_unlogged)
            || connection.pair.request.is_none();
        let transfer = Transfer {
            message,
            part_length,
            next: 1,
            is_optional,
            is_receiver_unlogged,
            ..Transfer::default()
        };
        step.mean(None, || {
            format!("first frame of {} bytes of {}", transfer.message.length, transfer.about())
        });
        step.wait(&mut self.transfers, end, transfer, self.timeout);
    }

    fn begin(&mut self, end @ (position, is_server): End, start: &[u8], step: &mut Step) {
        self.pairs.side(end).after_last = None;
        if let Some(open) = self.transfers.take(end).filter(|open| !open.state.is_optional) {
            self.break_off(open, step);
        }
        if is_server {
            self.answer(end, start, step);
        } else if !self.goes_beside(position, start) {
            self.replace_request(position, step);
        }
    }

    /// With a bus file, to begin again gives no more time: the waits of broken transfers add up until one is whole.
    fn break_off(&mut self, open: Open<End, Transfer>, step: &mut Step) {
        let waited = &mut self.pairs.side(open.key).waited;
        *waited = waited.saturating_add(step.now - open.since).min(LONGEST_NS);
        let since = step.now - *waited;
        if step.has_bus_file && since + open.limit < step.past() {
            self.time_out(&Open { since, ..open }, step);
        } else {
            let words = says(format!("began a new message, {}", open.state.progress()));
            step.report(Breach::of(&INTERRUPTED).id(self.pairs.id(open.key)), words);
        }
    }

    fn complete(&mut self, (position, is_server): End, message: &Reassembly, step: &mut Step) {
        step.deliver(None, message.whole(), || {
            uds::Message::parse(message.start()).map(|it| it.to_string()).unwrap_or_default()
        });
        if !is_server && !self.goes_beside(position, message.start()) {
            self.ask(position, message.start(), step);
        }
    }

    fn consecutive(&mut self, end @ (position, is_server): End, number: u8, data: &[u8], step: &mut Step) {
        step.mean(None, || format!("consecutive frame {number}"));
        if step.is_copy {
            return;
        }
        let id = self.pairs.id(end);
        let Some(Open { state: mut transfer, since, .. }) = self.transfers.take(end) else {
            // Frame 1 may follow a first frame that the recorder has lost.
            if self.pairs.side(end).after_last.take() == Some(number) && number != 1 {
                let words = format!("sent consecutive frame {number} after all the bytes that it had stated");
                step.report(Breach::of(&MALFORMED).id(id), says(words));
            }
            return;
        };
        if !transfer.may_go_on() {
            transfer.begin_block(transfer.early_grant);
        }
        if let Some((rule, words)) = breach_by(&transfer, number, data) {
            step.recovered(Breach::of(rule).id(id));
            return step.report(Breach::of(rule).id(id), words);
        }
        let gap = step.now - since;
        let separation = transfer.separation();
        if separation > 0 && gap + step.tolerance < separation && !transfer.was_too_fast {
            transfer.was_too_fast = true;
            let words = says(format!("sent consecutive frames too fast, {}", transfer.progress()))
                .versus(format!("at least {} between them", Elapsed(separation)), Elapsed(gap).to_string());
            step.report(Breach::of(&STMIN).id(id), words);
        }
        transfer.next = (number + 1) % 16;
        transfer.sent_in_block += 1;
        transfer.is_optional = false;
        self.pairs.side((position, !is_server)).has_gone_unlogged |= transfer.is_receiver_unlogged;
        let is_whole = transfer.message.push(data);
        if is_whole || transfer.is_convincing(self.pairs.connections[position].may_be_chance) {
            self.prove(position);
        }
        if !is_whole {
            return step.wait(&mut self.transfers, end, transfer, self.timeout);
        }
        let side = self.pairs.side(end);
        side.waited = 0;
        side.after_last = Some(transfer.next);
        self.stalls.got_through([id, self.pairs.id((position, !is_server))]);
        self.complete(end, &transfer.message, step);
    }

    fn flow_control(&mut self, receiver @ (position, is_server): End, flow: Pdu<'_>, step: &mut Step) {
        step.mean(None, || match flow {
            Pdu::Go { block_size: 0, separation_ns, .. } => {
                format!("flow control: send all, {} apart", Elapsed(separation_ns))
            }
            Pdu::Go { block_size, separation_ns, .. } => {
                format!("flow control: send {block_size}, {} apart", Elapsed(separation_ns))
            }
            _ => format!("flow control: {}", if flow == Pdu::Wait { "wait" } else { "overflow" }),
        });
        let Some(mut open) = self.transfers.take((position, !is_server)) else { return };
        if !open.state.awaits_flow_control() {
            if !step.is_copy {
                open.state.early_grant = Grant::of(flow);
            }
            return self.transfers.keep(open);
        }
        if flow == Pdu::Overflow {
            let words = says(format!("has no room for a message of {} bytes", open.state.message.length));
            return step.report(Breach::of(&OVERFLOW).id(self.pairs.id(receiver)), words);
        }
        let connection = &mut self.pairs.connections[position];
        connection.is_settled |= !connection.is_well_known();
        open.state.begin_block(Grant::of(flow));
        step.wait(&mut self.transfers, open.key, open.state, self.timeout);
    }

    /// Takes a frame to all servers, which may only be a single one.
    fn functional_frame(
        &mut self,
        id: Subject,
        plain: Option<Pdu<'_>>,
        addressed: Option<Pdu<'_>>,
        step: &mut Step,
    ) {
        let is_known = |message| uds::Message::parse(message).is_some_and(uds::Message::is_known);
        let pdu = match (plain, addressed) {
            (Some(Pdu::Single(_)), _) => plain,
            (_, Some(Pdu::Single(message))) if is_known(message) => addressed,
            _ => plain.or(addressed),
        };
        let what = match pdu {
            Some(Pdu::Single(message)) => {
                let service = uds::Message::parse(message);
                step.deliver(None, Some(message), || {
                    service.map(|it| format!("functional {it}")).unwrap_or_default()
                });
                // An answer to the last request may still come after a keep-alive.
                if message != SILENT_KEEP_ALIVE || self.functional.is_empty() {
                    self.discovery.forget_requests();
                    self.functional.clear();
                    self.functional.extend_from_slice(message);
                }
                self.functional_at = self.frames;
                return;
            }
            Some(Pdu::First { data, .. }) if is_known(data) => "a first frame",
            Some(flow @ Pdu::Go { .. }) if self.grant_to_all(flow) => "flow control",
            _ => return,
        };
        let words = format!("carried {what}, though only single frames may go to all servers");
        step.report(Breach::of(&FUNCTIONAL).id(id), says(words));
    }

    /// A server may obey flow control that went to all, and need not. Returns whether one was waiting for it.
    fn grant_to_all(&mut self, flow: Pdu<'_>) -> bool {
        let mut waiting = Vec::new();
        for Open { key: end @ (position, is_server), state, .. } in self.transfers.iter() {
            if *is_server && state.awaits_flow_control() && self.is_judged(*position) {
                waiting.push(*end);
            }
        }
        for &end in &waiting {
            if let Some(mut open) = self.transfers.take(end) {
                open.state.early_grant = Grant::of(flow);
                self.transfers.keep(open);
            }
        }
        !waiting.is_empty()
    }

    /// Follows a lead from the frame that opened it. Returns the end that has sent the present frame.
    fn follow_lead(&mut self, lead: &Lead, id: Subject, step: &mut Step) -> Option<End> {
        let position = self.pairs.adopt(lead)?;
        self.transfers.retain(|(other, _)| other != position);
        self.requests.take(position);
        let strays = |id| self.unpaired.get(&id).map_or(0, |it| it.not_single);
        let connection = &mut self.pairs.connections[position];
        let is_flow_control = lead.follow_up == FollowUp::FlowControl;
        connection.may_be_chance = is_flow_control && (strays(lead.opening.sender) > 1 || strays(id) > 0);
        if self.is_declared && is_flow_control && !connection.may_be_chance && lead.opening.is_usual() {
            connection.is_guess = false;
        }
        self.take_frame((position, lead.opening.sender == lead.pair.response), lead.opening.bytes(), step);
        Some((position, id == lead.pair.response))
    }

    fn end_transfers(&mut self) {
        self.transfers.clear();
        for connection in &mut self.pairs.connections {
            for side in &mut connection.sides {
                side.waited = 0;
                side.after_last = None;
            }
        }
    }

    /// Reports a transfer that goes no further.
    fn time_out(&mut self, open: &Open<End, Transfer>, step: &mut Step) {
        let (position, is_server) = open.key;
        let transfer = &open.state;
        if transfer.is_optional || !self.is_judged(position) {
            return;
        }
        let has_gone_on_unseen = transfer.is_receiver_unlogged && transfer.sent_in_block > 0;
        let is_senders_turn = has_gone_on_unseen || !transfer.awaits_flow_control();
        let (what, words) = if is_senders_turn {
            ("the next frame", "stopped sending,".into())
        } else {
            ("flow control", format!("sent no flow control while {} was", self.pairs.id(open.key)))
        };
        let breach = Breach::of(&TIMEOUT).id(self.pairs.id((position, is_server == is_senders_turn)));
        let spot = Spot { message: transfer.message.length as u64, received: transfer.message.received };
        let has_begun = is_senders_turn || transfer.first_grant.is_some();
        self.stalls.note(breach, has_begun.then_some(spot), step);
        step.report_overdue(breach, says(format!("{words} {}", transfer.progress())), what, open);
    }
}

/// The rule that a consecutive frame breaks, if that ends its transfer.
fn breach_by(transfer: &Transfer, number: u8, data: &[u8]) -> Option<(&'static Rule, Wording)> {
    if !transfer.may_go_on() {
        let words = says(format!("went on without flow control, {}", transfer.progress()));
        Some((&FLOW, words.versus("flow control from its receiver", format!("consecutive frame {number}"))))
    } else if number != transfer.next {
        let words = format!("sent consecutive frame {number} where {} was due", transfer.next);
        Some((&SEQUENCE, says(format!("{words}, {}", transfer.progress()))))
    } else if !transfer.takes(data.len()) {
        let words = format!(
            "sent a consecutive frame of {} bytes where a full one has {}",
            data.len(),
            transfer.part_length
        );
        Some((&MALFORMED, says(format!("{words}, {}", transfer.progress()))))
    } else {
        None
    }
}

impl Layer for IsoTp {
    fn may_own(&self, _: Subject) -> bool {
        true
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let id = Subject::can(frame.id, frame.extended);
        let data = frame.data;
        let [plain, addressed] = [0, 1].map(|skipped| data.get(skipped..).and_then(Pdu::parse));
        self.frames += 1;
        if is_functional(id, data) {
            self.functional_frame(id, plain, addressed, step);
            return true;
        }
        let mut end = self.pairs.end_of(id, data);
        if end.is_none_or(|(position, _)| !self.pairs.connections[position].is_proven) {
            self.unpaired.entry(id).or_default().note_fit(data);
        }
        if end.is_none_or(|(position, _)| !self.pairs.connections[position].is_settled) {
            let partner = end.map(|(position, is_server)| self.pairs.id((position, !is_server)));
            let oldest = step.now.saturating_sub(self.timeout);
            if let Some(lead) = self.discovery.watch(id, data, partner, step.now, oldest) {
                end = self.follow_lead(&lead, id, step).or(end);
            }
        }
        let Some(end @ (position, _)) = end else {
            let unpaired = self.unpaired.entry(id).or_default();
            unpaired.count(data);
            return (plain.or(addressed).is_some() || frame.remote) && unpaired.not_uds < PATIENCE;
        };
        let skipped = usize::from(self.pairs.connections[position].pair.address.is_some());
        let is_valid = self.take_frame(end, data.get(skipped..).unwrap_or_default(), step);
        is_valid || self.pairs.connections[position].is_proven || is_well_known(id)
    }

    fn expire(&mut self, step: &mut Step) -> i64 {
        while let Some(open) = self.transfers.take_overdue(step.past()) {
            self.time_out(&open, step);
        }
        let next_request = self.expire_requests(step);
        self.transfers.deadline().min(next_request)
    }

    fn interrupt(&mut self, missing: u64, _: &mut Step) {
        if missing == 0 {
            self.transfers.retain(|(position, _)| position < self.listed_pairs);
            self.requests.retain(|position| position < self.listed_pairs);
            return;
        }
        self.end_transfers();
        self.forgive_requests(missing);
    }

    fn after_silence(&mut self, length: i64, step: &mut Step) {
        self.end_transfers();
        self.postpone_requests(length, step);
    }

    fn has_evidence(&self) -> bool {
        self.has_evidence
    }

    fn role(&self, id: Subject) -> Role {
        let mut proven = self.pairs.connections.iter().filter(|it| it.is_proven);
        let is_paired = proven.any(|it| it.pair.request == Some(id) || it.pair.response == id);
        // A tester also polls servers that are not there.
        let is_request = is_well_known(id) && !matches!(id, Subject::Id(0x7E8..) if !self.is_declared);
        Role { is_transfer: is_paired || is_request || is_functional(id, &[]), ..Role::default() }
    }

    fn nodes(&self) -> Option<Table> {
        Some(self.servers())
    }

    fn transfers(&self) -> Vec<[Quantity; 3]> {
        let row = |open: &Open<End, Transfer>| {
            transfer_row(Quantity::Subject(self.pairs.id(open.key)), open.state.about(), &open.state.message)
        };
        self.transfers.iter().filter(|open| self.is_judged(open.key.0)).map(row).collect()
    }

    fn note_learnt(&self, settings: &mut LayerSettings) {
        settings.pairs = self.pairs.connections.iter().filter(|it| it.is_proven).map(|it| it.pair).collect();
    }
}
