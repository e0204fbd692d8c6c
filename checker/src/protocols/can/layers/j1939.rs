//! J1939: nodes claim their addresses, and send long messages in numbered packets.

mod addresses;

use super::rules::j1939::{ABORT, SEQUENCE, TIMEOUT};
use addresses::Addresses;
use buslint_decoder::CanFrame;
use buslint_decoder::j1939::{EVERYONE, Identifier, Pdu, TROUBLE_CODES, abort_words};

use super::stalls::{Spot, Stalls};
use super::step::{Step, transfer_row};
use super::{Layer, Role};
use crate::findings::{Breach, says};
use crate::outcome::{Label, Quantity, Subject, Table};
use crate::parts::{Open, Reassembly, Transfers};
use crate::time::{MILLISECOND, SECOND};

const NEXT_PACKET: i64 = 750 * MILLISECOND;
const TURN: i64 = 1250 * MILLISECOND;
const HOLD: i64 = 1050 * MILLISECOND;
/// So long after a fault, an abort is about that same fault.
const AFTERMATH: i64 = 3 * SECOND;
const PACKET_LEN: usize = 7;
const TIMED_OUT: u8 = 3;
/// Claims are sent at this priority. Other uses of 29-bit identifiers seldom hit all of a claim's bits.
const CLAIM_PRIORITY: u8 = 6;

/// The sender, the receiver, and whether it is the extended transport.
type Key = (u8, u8, bool);

#[derive(Debug, Default)]
struct Transfer {
    pgn: u32,
    message: Reassembly,
    /// The next packet's number, what numbers on the wire count from, and how many more packets may come.
    next: u32,
    offset: u32,
    allowed: u32,
    has_failed: bool,
    /// The count and first packet of a CTS that may be the recorder's copy, as only the next frame shows.
    asked_again: Option<(u32, u32)>,
}

#[derive(Default)]
pub(super) struct J1939 {
    transfers: Transfers<Key, Transfer>,
    /// Those that have had an announcement since the last gap, so that the next cannot have been missed.
    announced: foldhash::HashSet<Key>,
    addresses: Addresses,
    stalls: Stalls,
    has_evidence: bool,
}

impl Transfer {
    /// A CTS allows `count` packets from `next` on, or with none holds the connection.
    fn allow(&mut self, count: u32, next: u32) {
        if count > 0 {
            self.message.rewind(next.saturating_sub(1) as usize * PACKET_LEN);
            self.next = next;
        }
        self.allowed = count;
    }

    fn progress(&self) -> String {
        format!("{} of {} bytes into PGN {:#06X}", self.message.received, self.message.length, self.pgn)
    }
}

/// The finding if a transfer goes no further.
fn stalled(Open { key: (sender, receiver, _), state, .. }: &Open<Key, Transfer>) -> Option<Breach> {
    let due = if state.allowed > 0 { *sender } else { *receiver };
    (!state.has_failed).then(|| Breach::of(&TIMEOUT).node(due))
}

impl J1939 {
    fn skip(&mut self, key: Key, transfer: Transfer, step: &mut Step) {
        step.wait(&mut self.transfers, key, Transfer { has_failed: true, ..transfer }, AFTERMATH);
    }

    fn take_sound(&mut self, key: Key) -> Option<Transfer> {
        self.transfers.get(key).filter(|transfer| !transfer.has_failed)?;
        self.transfers.take(key).map(|open| open.state)
    }

    fn report_sequence(&mut self, key: Key, transfer: Transfer, words: String, step: &mut Step) {
        let breach = Breach::of(&SEQUENCE).node(key.0);
        step.recovered(breach);
        step.report(breach, says(words));
        self.skip(key, transfer, step);
    }

    /// The exchange has gone on though a packet was due.
    fn leave_out(&mut self, key: Key, transfer: Transfer, step: &mut Step) {
        let words = format!("left out packet {}, {}", transfer.next, transfer.progress());
        self.report_sequence(key, transfer, words, step);
    }

    fn announce(&mut self, key @ (_, receiver, _): Key, pgn: u32, length: usize, step: &mut Step) {
        let (allowed, limit) = if receiver == EVERYONE { (u32::MAX, NEXT_PACKET) } else { (0, TURN) };
        let state =
            Transfer { pgn, message: Reassembly::new(length, &[]), next: 1, allowed, ..Transfer::default() };
        let mut new = Open { key, state, since: step.now, limit };
        match self.transfers.take(key) {
            Some(open) if open.state.allowed > 0 && !open.state.has_failed => {
                // A sender that cuts every such message short has one lasting fault.
                let words = says(format!("began a new message, {}", open.state.progress()));
                step.report(Breach::of(&SEQUENCE).node(key.0).code(open.state.pgn), words);
            }
            // Asking again does not give the receiver more time.
            Some(Open { state, since, .. })
                if allowed == 0 && state.allowed == 0 && state.next == 1 && state.pgn == pgn =>
            {
                new.since = if state.has_failed { new.since } else { since };
            }
            _ => {}
        }
        self.announced.insert(key);
        step.wait_since(&mut self.transfers, new);
    }

    fn clear(&mut self, key: Key, count: u32, next: u32, step: &mut Step) {
        let Some(mut transfer) = self.take_sound(key) else { return };
        if count > 0 && next > transfer.next && transfer.allowed > 0 {
            return self.leave_out(key, transfer, step);
        }
        transfer.asked_again = (step.is_copy && count > 0 && next < transfer.next).then_some((count, next));
        if transfer.asked_again.is_none() {
            transfer.allow(count, next);
        }
        step.wait(&mut self.transfers, key, transfer, if count == 0 { HOLD } else { TURN });
    }

    fn packet(&mut self, key @ (sender, receiver, _): Key, number: u8, data: &[u8], step: &mut Step) {
        let Some(mut transfer) = self.take_sound(key) else {
            return match self.transfers.take(key) {
                Some(failed) => self.skip(key, failed.state, step),
                None if self.announced.contains(&key) => {
                    let words =
                        format!("sent packet {number} to {} with no RTS or BAM before it", name_of(receiver));
                    self.report_sequence(key, Transfer::default(), words, step);
                }
                None => {}
            };
        };
        let number = transfer.offset + u32::from(number);
        if let Some((count, next)) = transfer.asked_again.take().filter(|&(_, next)| next == number) {
            transfer.allow(count, next);
        }
        if transfer.allowed == 0 || number != transfer.next {
            let wrong = if transfer.allowed == 0 {
                "with no CTS for it".into()
            } else {
                format!("where {} was due", transfer.next)
            };
            let words = format!("sent packet {number} {wrong}, {}", transfer.progress());
            return self.report_sequence(key, transfer, words, step);
        }
        transfer.next = number + 1;
        transfer.allowed -= 1;
        if transfer.message.push(data) {
            self.has_evidence = true;
            transfer.allowed = 0;
            self.stalls.got_through([sender, receiver].map(|node| Subject::Node(node.into())));
            step.deliver(Some(sender), transfer.message.whole(), || {
                format!("PGN {:#06X} to {}", transfer.pgn, name_of(receiver))
            });
            if transfer.pgn == TROUBLE_CODES {
                self.addresses.note_trouble(sender, transfer.message.start(), step);
            }
            if receiver == EVERYONE {
                return;
            }
        }
        let limit = if transfer.allowed > 0 { NEXT_PACKET } else { TURN };
        step.wait(&mut self.transfers, key, transfer, limit);
    }

    fn abort(&mut self, (source, dest, is_extended): Key, pgn: u32, reason: u8, step: &mut Step) {
        let keys = [(source, dest, is_extended), (dest, source, is_extended)];
        let key =
            keys.into_iter().find(|&key| self.transfers.get(key).is_some_and(|transfer| transfer.pgn == pgn));
        match key.and_then(|key| self.transfers.take(key)) {
            Some(open) if open.state.has_failed => self.transfers.keep(open),
            // The node's own timer may run out a little before the observer's.
            Some(open)
                if reason == TIMED_OUT
                    && step.now - open.since > open.limit / 2
                    && stalled(&open).is_some_and(|it| it.node != Some(source.into())) =>
            {
                self.time_out(open, step)
            }
            open => {
                // Packets may be on their way.
                if let Some(open) = open {
                    self.skip(open.key, open.state, step);
                }
                let words = says(format!(
                    "aborted the transfer of PGN {pgn:#06X} with {}: {}",
                    name_of(dest),
                    abort_words(reason)
                ));
                step.report(Breach::of(&ABORT).node(source).code(reason), words);
            }
        }
    }

    fn time_out(&mut self, open: Open<Key, Transfer>, step: &mut Step) {
        let (Some(breach), transfer) = (stalled(&open), &open.state) else { return };
        let (what, words) = match transfer.allowed {
            0 if transfer.message.received == transfer.message.length => {
                ("an acknowledgement", format!("did not acknowledge to node {}", open.key.0))
            }
            0 => ("a CTS", format!("sent no CTS to node {}", open.key.0)),
            _ => ("the next packet", "stopped sending".into()),
        };
        let spot = Spot { message: transfer.pgn.into(), received: transfer.message.received };
        let has_begun = transfer.allowed > 0 || spot.received > 0;
        self.stalls.note(breach, has_begun.then_some(spot), step);
        step.report_overdue(breach, says(format!("{words}, {}", transfer.progress())), what, &open);
        self.skip(open.key, open.state, step);
    }
}

fn name_of(address: u8) -> String {
    if address == EVERYONE { "everyone".into() } else { format!("node {address}") }
}

fn meaning(pdu: Pdu<'_>, dest: u8) -> String {
    let to = name_of(dest);
    match pdu {
        Pdu::Announce(pgn, length) => format!("announces {length} bytes of PGN {pgn:#06X} to {to}"),
        Pdu::Clear(0, _) => format!("CTS to {to}: hold"),
        Pdu::Clear(count, next) => format!("CTS to {to}: {count} packets from {next}"),
        Pdu::Offset(offset) => format!("packets to {to} count from {offset}"),
        Pdu::Packet(number, _) => format!("packet {number} to {to}"),
        Pdu::Abort(pgn, reason) => format!("aborts PGN {pgn:#06X} with {to}: {}", abort_words(reason)),
        Pdu::Request(pgn) => format!("asks {to} for PGN {pgn:#06X}"),
        _ => format!("acknowledges to {to}"),
    }
}

fn label(pdu: Pdu<'_>) -> (&'static Label, u32) {
    match pdu {
        Pdu::Announce(_, length) => (&const { Label::with("RTS or BAM", ", length ", "") }, length as u32),
        Pdu::Clear(count, _) => (&const { Label::with("CTS", " for ", " packets") }, count),
        Pdu::Offset(offset) => (&const { Label::with("packet offset", " ", "") }, offset),
        Pdu::Packet(number, _) => (&const { Label::with("packet", " ", "") }, number.into()),
        Pdu::Abort(..) => (&const { Label::plain("abort") }, 0),
        Pdu::Claim(_) => (&const { Label::plain("address claim") }, 0),
        Pdu::Request(pgn) => (&const { Label::with("request", " for PGN ", "") }, pgn),
        _ => (&const { Label::plain("end of message") }, 0),
    }
}

impl Layer for J1939 {
    fn may_own(&self, id: Subject) -> bool {
        matches!(id, Subject::ExtendedId(_))
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let id @ Identifier { source, dest, pgn, .. } = Identifier::of(frame.id);
        self.addresses.hear(source);
        let Some(pdu) = Pdu::parse(id, frame.data) else {
            // ISO-TP on J1939 has said more.
            if step.reading.is_none() {
                step.mean(Some(source), || format!("PGN {pgn:#06X}"));
            }
            if pgn == TROUBLE_CODES {
                self.addresses.note_trouble(source, frame.data, step);
            }
            return step.explains || pgn == TROUBLE_CODES || id.is_management();
        };
        step.label = Some(label(pdu));
        step.mean(Some(source), || meaning(pdu, dest));
        let (sent, received) =
            ((source, dest, id.is_extended_transport()), (dest, source, id.is_extended_transport()));
        // A quick exchange may rightly repeat the frames that open and close it.
        let is_due = match pdu {
            Pdu::Announce(..) => self.transfers.get(sent).is_none(),
            Pdu::Clear(..) | Pdu::End => self.transfers.get(received).is_some_and(|it| it.allowed == 0),
            Pdu::Packet(number, _) => {
                self.transfers.get(sent).is_some_and(|it| it.offset + u32::from(number) == it.next)
            }
            _ => false,
        };
        match pdu {
            _ if step.is_copy && !is_due => {}
            Pdu::Announce(pgn, length @ 1..) => self.announce(sent, pgn, length, step),
            Pdu::Clear(count, next) => self.clear(received, count, next, step),
            Pdu::Offset(offset) => {
                if let Some(transfer) = self.take_sound(sent) {
                    step.wait(&mut self.transfers, sent, Transfer { offset, ..transfer }, TURN);
                }
            }
            Pdu::Packet(number, data) => self.packet(sent, number, data, step),
            Pdu::End => {
                if let Some(transfer) = self.take_sound(received).filter(|transfer| transfer.allowed > 0) {
                    self.leave_out(received, transfer, step);
                }
            }
            Pdu::Abort(pgn, reason) => self.abort(sent, pgn, reason, step),
            Pdu::Claim(name) => {
                self.has_evidence |= dest == EVERYONE && id.priority == CLAIM_PRIORITY;
                self.addresses.claim(source, name, step);
            }
            _ => {}
        }
        true
    }

    fn expire(&mut self, step: &mut Step) -> i64 {
        while let Some(open) = self.transfers.take_overdue(step.past()) {
            self.time_out(open, step);
        }
        self.transfers.deadline()
    }

    fn interrupt(&mut self, _: u64, _: &mut Step) {
        self.transfers.clear();
        self.announced.clear();
    }

    fn has_evidence(&self) -> bool {
        self.has_evidence
    }

    fn role(&self, id: Subject) -> Role {
        let Subject::ExtendedId(id) = id else { return Role::default() };
        let id = Identifier::of(id);
        // DM1 leaves its identifier for a transfer whenever it has more than one code.
        let is_transfer = id.is_management() || id.pgn == TROUBLE_CODES;
        Role {
            is_transfer,
            ignores_priority: true,
            owner: Some(id.source.into()),
            sender: Some(format!("node {}", id.source)),
            ..Role::default()
        }
    }

    fn nodes(&self) -> Option<Table> {
        Some(self.addresses.table())
    }

    fn transfers(&self) -> Vec<[Quantity; 3]> {
        let row = |Open { key, state, .. }: &Open<Key, Transfer>| {
            transfer_row(
                Quantity::node(key.0.into()),
                format!("PGN {:#06X} to {}", state.pgn, name_of(key.1)),
                &state.message,
            )
        };
        self.transfers.iter().filter(|open| !open.state.has_failed).map(row).collect()
    }
}
