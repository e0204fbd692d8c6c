//! ISO-TP: a long message goes in numbered frames, in blocks that its receiver allows.

mod pairs;
mod servers;

use super::rules::isotp::PROTOCOL;
use super::rules::isotp::{FLOW, INTERRUPTED, OVERFLOW, SEQUENCE, STMIN, TIMEOUT};
use buslint_decoder::isotp::Pdu;
use buslint_decoder::{CanFrame, uds};
use pairs::{End, Pairs, Request, first_message, is_functional, is_well_known};

use super::stalls::{Spot, Stalls};
use super::step::{Step, transfer_row};
use super::{Layer, LayerSettings, Role};
use crate::findings::{Breach, says};
use crate::outcome::{Label, Quantity, Subject, Table};
use crate::parts::{Open, Reassembly, Transfers};
use crate::time::{Elapsed, LONGEST_NS};

/// An identifier of no known pair is given up after so many frames that have not led to one, and are not UDS.
const PATIENCE: u16 = 256;
/// A TesterPresent that wants no answer. It goes on beside any other request.
const KEEP_ALIVE: [u8; 2] = [0x3E, 0x80];

#[derive(Debug)]
struct Transfer {
    message: Reassembly,
    next: u8,
    /// The frames that the receiver still allows. At 0, its flow control is due.
    allowed: usize,
    /// STmin, which holds from a block's second frame on, and until it has been broken.
    separation: i64,
    is_in_block: bool,
    was_too_fast: bool,
    /// Nobody need want the answer to a functional request.
    is_optional: bool,
}

pub(super) struct IsoTp {
    pairs: Pairs,
    transfers: Transfers<End, Transfer>,
    requests: Transfers<usize, Request>,
    stalls: Stalls,
    /// Its own frames so far, and that count and the service at the last functional request.
    frames: u64,
    functional: (u64, Option<u8>),
    /// How many frames each identifier has had with no pair.
    unpaired: foldhash::HashMap<Subject, u16>,
    has_evidence: bool,
    is_declared: bool,
    timeout: i64,
    /// How many of the pairs, from the first on, a bus file lists.
    listed_pairs: usize,
    p2: Option<i64>,
    p2_star: Option<i64>,
}

/// As in "its answer to ReadDataByIdentifier".
fn about(message: &Reassembly) -> String {
    uds::Message::parse(message.start()).map_or("a message".into(), |it| format!("its {it}"))
}

fn progress(message: &Reassembly) -> String {
    format!("{} of {} bytes into {}", message.received, message.length, about(message))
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
            pairs.add(pair, true, false);
        }
        Self {
            listed_pairs: settings.listed_pairs.min(pairs.connections.len()),
            pairs,
            transfers: Transfers::default(),
            requests: Transfers::default(),
            stalls: Stalls::default(),
            frames: 0,
            functional: (0, None),
            unpaired: Default::default(),
            has_evidence: false,
            is_declared: settings.is_declared(&PROTOCOL),
            timeout: settings.timeout_ns,
            p2: settings.p2_ns,
            p2_star: settings.p2_star_ns,
        }
    }

    fn prove(&mut self, position: usize) {
        (self.pairs.connections[position].is_proven, self.has_evidence) = (true, true);
    }

    /// Cars use the well-known identifiers for other things too, so those count unproven only if the user says so.
    fn is_judged(&self, position: usize) -> bool {
        let connection = &self.pairs.connections[position];
        connection.is_proven || (self.is_declared && !connection.is_guess)
    }

    fn pdu(&mut self, end @ (position, is_server): End, pdu: Pdu<'_>, step: &mut Step) {
        let (id, said) = (self.pairs.id(end), step.said());
        step.label = Some(label(pdu));
        match pdu {
            Pdu::Single(_) if step.is_copy && !(is_server && self.requests.get(position).is_some()) => {}
            Pdu::Single(data) => {
                self.begin(end, data, step);
                self.complete(end, &Reassembly::new(data.len(), data), step);
            }
            Pdu::First { .. } if step.is_copy && self.transfers.get(end).is_some() => {}
            Pdu::First { length, data } => {
                let was_asked = self.is_asked(position, data);
                self.begin(end, data, step);
                let (message, asked_at) =
                    (Reassembly::new(length, data), self.pairs.connections[position].server.asked_at);
                step.mean(None, || format!("first frame of {length} bytes of {}", about(&message)));
                let is_optional = is_server
                    && !was_asked
                    && self.functional.0 >= asked_at
                    && (self.functional.1.is_some() || !self.is_declared);
                let transfer = Transfer {
                    message,
                    next: 1,
                    allowed: 0,
                    separation: 0,
                    is_in_block: false,
                    was_too_fast: false,
                    is_optional,
                };
                step.wait(&mut self.transfers, end, transfer, self.timeout);
            }
            Pdu::Consecutive { number, data } => self.consecutive(end, number, data, step),
            flow => self.flow_control((position, !is_server), id, flow, step),
        }
        if !self.is_judged(position) {
            step.discard(said);
        }
    }

    fn begin(&mut self, end @ (position, is_server): End, start: &[u8], step: &mut Step) {
        if let Some(open) = self.transfers.take(end).filter(|open| !open.state.is_optional) {
            self.break_off(open, step);
        }
        if is_server {
            self.answer(end, start, step);
        } else if start != KEEP_ALIVE {
            self.replace_request(position, step);
        }
    }

    /// With a bus file, to begin again gives no more time: the waits of broken transfers add up until one is whole.
    fn break_off(&mut self, open: Open<End, Transfer>, step: &mut Step) {
        let (position, is_server) = open.key;
        let waited = &mut self.pairs.connections[position].waited[usize::from(is_server)];
        *waited = waited.saturating_add(step.now - open.since).min(LONGEST_NS);
        let since = step.now - *waited;
        if step.has_bus_file && since + open.limit < step.past() {
            self.time_out(&Open { since, ..open }, step);
        } else {
            let words = says(format!("began a new message, {}", progress(&open.state.message)));
            step.report(Breach::of(&INTERRUPTED).id(self.pairs.id(open.key)), words);
        }
    }

    fn complete(&mut self, (position, is_server): End, message: &Reassembly, step: &mut Step) {
        step.deliver(None, message.whole(), || {
            uds::Message::parse(message.start()).map(|it| it.to_string()).unwrap_or_default()
        });
        if !is_server && message.start() != KEEP_ALIVE {
            self.ask(position, message.start(), step);
        }
    }

    fn consecutive(&mut self, end: End, number: u8, data: &[u8], step: &mut Step) {
        step.mean(None, || format!("consecutive frame {number}"));
        let Some(Open { state: mut transfer, since, .. }) =
            (!step.is_copy).then(|| self.transfers.take(end)).flatten()
        else {
            return;
        };
        let blame = |rule| Breach::of(rule).id(self.pairs.id(end));
        if transfer.allowed == 0 {
            let words = says(format!("went on without flow control, {}", progress(&transfer.message)));
            step.recovered(blame(&FLOW));
            return step.report(
                blame(&FLOW),
                words.versus("flow control from its receiver", format!("consecutive frame {number}")),
            );
        } else if number != transfer.next {
            let words = format!(
                "sent consecutive frame {number} where {} was due, {}",
                transfer.next,
                progress(&transfer.message)
            );
            step.recovered(blame(&SEQUENCE));
            return step.report(blame(&SEQUENCE), says(words));
        }
        let gap = step.now - since;
        if transfer.is_in_block
            && gap + step.tolerance < transfer.separation
            && !std::mem::replace(&mut transfer.was_too_fast, true)
        {
            let words = says(format!("sent consecutive frames too fast, {}", progress(&transfer.message)));
            step.report(
                blame(&STMIN),
                words.versus(
                    format!("at least {} between them", Elapsed(transfer.separation)),
                    Elapsed(gap).to_string(),
                ),
            );
        }
        transfer.next = (number + 1) % 16;
        transfer.allowed -= 1;
        transfer.is_in_block = true;
        if transfer.message.push(data) {
            self.prove(end.0);
            let connection = &mut self.pairs.connections[end.0];
            connection.waited[usize::from(end.1)] = 0;
            self.stalls.got_through([connection.pair.request, connection.pair.response]);
            self.complete(end, &transfer.message, step);
        } else {
            step.wait(&mut self.transfers, end, transfer, self.timeout);
        }
    }

    /// `sender` is the end whose transfer it is about.
    fn flow_control(&mut self, sender: End, receiver: Subject, flow: Pdu<'_>, step: &mut Step) {
        step.mean(None, || match flow {
            Pdu::Go { block_size: 0, separation_ns, .. } => {
                format!("flow control: send all, {} apart", Elapsed(separation_ns))
            }
            Pdu::Go { block_size, separation_ns, .. } => {
                format!("flow control: send {block_size}, {} apart", Elapsed(separation_ns))
            }
            _ => format!("flow control: {}", if flow == Pdu::Wait { "wait" } else { "overflow" }),
        });
        let is_news =
            self.transfers.get(sender).is_some_and(|transfer| transfer.allowed == 0 || !step.is_copy);
        let Some(Open { state: mut transfer, .. }) = is_news.then(|| self.transfers.take(sender)).flatten()
        else {
            return;
        };
        if let Pdu::Go { block_size, separation_ns, .. } = flow {
            transfer.allowed = if block_size == 0 { usize::MAX } else { block_size.into() };
            transfer.separation = separation_ns;
            transfer.is_in_block = false;
            transfer.is_optional = false;
        } else if flow == Pdu::Overflow {
            let words = says(format!("has no room for a message of {} bytes", transfer.message.length));
            return step.report(Breach::of(&OVERFLOW).id(receiver), words);
        }
        step.wait(&mut self.transfers, sender, transfer, self.timeout);
    }

    fn end_transfers(&mut self) {
        self.transfers.clear();
        for connection in &mut self.pairs.connections {
            connection.waited = [0; 2];
        }
    }

    /// Reports a transfer that goes no further.
    fn time_out(&mut self, open: &Open<End, Transfer>, step: &mut Step) {
        let (position, is_server) = open.key;
        let Transfer { message, allowed, is_optional, .. } = &open.state;
        if *is_optional || !self.is_judged(position) {
            return;
        }
        let (what, words) = match allowed {
            0 => ("flow control", format!("sent no flow control while {} was", self.pairs.id(open.key))),
            _ => ("the next frame", "stopped sending,".into()),
        };
        let breach = Breach::of(&TIMEOUT).id(self.pairs.id((position, is_server == (*allowed > 0))));
        let spot = Spot { message: message.length as u64, received: message.received };
        let has_begun = *allowed > 0 || open.state.is_in_block;
        self.stalls.note(breach, has_begun.then_some(spot), step);
        step.report_overdue(breach, says(format!("{words} {}", progress(message))), what, open);
    }
}

impl Layer for IsoTp {
    fn may_own(&self, _: Subject) -> bool {
        true
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let (id, data) = (Subject::can(frame.id, frame.extended), frame.data);
        let [plain, addressed] = [0, 1].map(|skipped| data.get(skipped..).and_then(Pdu::parse));
        self.frames += 1;
        if is_functional(id, data) {
            if let Some(Pdu::Single(message)) = plain.or(addressed) {
                let service = uds::Message::parse(message);
                step.deliver(None, Some(message), || {
                    service.map(|it| format!("functional {it}")).unwrap_or_default()
                });
                self.functional = (self.frames, message.first().copied());
            }
            return true;
        }
        let end = self.pairs.end_of(id, data).or_else(|| {
            let (sender @ (position, is_server), first) = self.pairs.suggest(id, data, step.now)?;
            self.pairs.connections[position].is_guess =
                !(self.is_declared && first_message(&first).is_some_and(uds::Message::is_usual));
            self.pdu(sender, Pdu::parse(&first)?, step);
            Some((position, !is_server))
        });
        let Some(end) = end else {
            let frames = self.unpaired.entry(id).or_default();
            let is_uds = |pdu| matches!(pdu, Some(Pdu::Single(data)) if uds::Message::parse(data).is_some_and(uds::Message::is_usual));
            *frames = frames.saturating_add((!is_uds(plain) && !is_uds(addressed)).into());
            return (plain.or(addressed).is_some() || frame.remote) && *frames < PATIENCE;
        };
        let pdu = if self.pairs.connections[end.0].pair.address.is_some() { addressed } else { plain };
        if let Some(pdu) = pdu {
            self.pdu(end, pdu, step);
        }
        pdu.is_some() || self.pairs.connections[end.0].is_proven || is_well_known(id)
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
        let is_paired = proven.any(|it| it.pair.request == id || it.pair.response == id);
        // A tester also polls servers that are not there.
        let is_request = is_well_known(id) && !matches!(id, Subject::Id(0x7E8..) if !self.is_declared);
        Role { is_transfer: is_paired || is_request || is_functional(id, &[]), ..Role::default() }
    }

    fn nodes(&self) -> Option<Table> {
        Some(self.servers())
    }

    fn transfers(&self) -> Vec<[Quantity; 3]> {
        let row = |open: &Open<End, Transfer>| {
            transfer_row(
                Quantity::Subject(self.pairs.id(open.key)),
                about(&open.state.message),
                &open.state.message,
            )
        };
        self.transfers.iter().filter(|open| self.is_judged(open.key.0)).map(row).collect()
    }

    fn note_learnt(&self, settings: &mut LayerSettings) {
        settings.pairs = self.pairs.connections.iter().filter(|it| it.is_proven).map(|it| it.pair).collect();
    }
}
