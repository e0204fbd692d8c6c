//! The open transfers: their timers, and which end is at fault when one goes wrong.

use buslint_decoder::j1939::{
    Announcement, Block, Clearance, EVERYONE, Identifier, Pdu, TROUBLE_CODES, abort_words,
};

use super::super::rules::j1939::{ABORT, CONTROL, PACE, SEQUENCE, TIMEOUT};
use super::super::stalls::{Spot, Stalls};
use super::super::step::{Step, transfer_row};
use super::addresses::Addresses;
use super::transfer::{Misfit, Transfer, why_illegal};
use super::words::name_of;
use crate::findings::{Breach, says};
use crate::outcome::{Quantity, Subject};
use crate::parts::{Open, Transfers};
use crate::time::{Elapsed, MILLISECOND};

const NEXT_PACKET: i64 = 750 * MILLISECOND;
const TURN: i64 = 1250 * MILLISECOND;
const HOLD: i64 = 1050 * MILLISECOND;
/// A node is to send the frame that it owes within this time, though the other end waits longer.
const RESPONSE: i64 = 200 * MILLISECOND;
/// ISOBUS's 10 ms between a broadcast's packets, less one tick of the sender's timer.
const LEAST_BROADCAST_GAP: i64 = 9 * MILLISECOND;
/// A failed transfer is skipped until both ends' timers have run out, and their aborts have come.
const AFTERMATH: i64 = 2 * TURN;
const TIMED_OUT: u8 = 3;

/// At most one transfer is open on each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Route {
    sender: u8,
    receiver: u8,
    is_extended: bool,
}

type Connection = Open<Route, Transfer>;

#[derive(Clone, Default)]
pub(super) struct Transport {
    transfers: Transfers<Route, Transfer>,
    /// Those that have had an announcement since the last gap, so that the next cannot have been missed.
    announced: foldhash::HashSet<Route>,
    stalls: Stalls,
    /// Whether a packet has followed an announcement.
    pub has_carried_data: bool,
}

impl Route {
    fn reversed(self) -> Self {
        Self { sender: self.receiver, receiver: self.sender, ..self }
    }
}

/// The node that owes the next frame.
fn debtor(open: &Connection) -> u8 {
    if open.state.due() > 0 || open.state.is_one_sided { open.key.sender } else { open.key.receiver }
}

/// Whether a node that gives up now has waited for the other end. Its own timer may be shorter than the observer's.
fn has_waited(node: u8, open: &Connection, step: &Step) -> bool {
    debtor(open) != node && step.now - open.since > open.limit / 2
}

impl Transport {
    pub fn follow(&mut self, id: Identifier, pdu: Pdu<'_>, addresses: &mut Addresses, step: &mut Step) {
        let route = Route { sender: id.source, receiver: id.dest, is_extended: id.is_extended_transport() };
        if step.is_copy && !self.is_due(route, pdu) {
            return;
        }
        match pdu {
            Pdu::Announce(announcement) => {
                self.announce(route, announcement, why_illegal(id, announcement), step)
            }
            Pdu::Clear(clearance) => self.clear(route.reversed(), clearance, step),
            Pdu::Offset(block) => self.offset(route, block, addresses, step),
            Pdu::Packet { number, data } => self.packet(route, number, data, addresses, step),
            Pdu::End { pgn, length } => self.end(route.reversed(), pgn, length, step),
            Pdu::Abort { pgn, reason } => self.abort(route, pgn, reason, step),
            Pdu::Short => self.short(route, step),
            Pdu::Claim(_) | Pdu::Request(_) => {}
        }
    }

    /// A quick exchange may rightly repeat a frame so soon that it looks like the recorder's copy.
    fn is_due(&self, route: Route, pdu: Pdu<'_>) -> bool {
        let own = self.transfers.get(route);
        match pdu {
            Pdu::Announce(_) => own.is_none(),
            Pdu::Offset(_) => own.is_some_and(|it| it.offset.is_none() && it.due() > 0),
            Pdu::Packet { number, .. } => own.is_some_and(|it| it.place_of(number) == Some(it.next)),
            Pdu::Clear(_) => self.transfers.get(route.reversed()).is_some_and(|it| it.due() == 0),
            Pdu::End { .. } => self.transfers.get(route.reversed()).is_some_and(Transfer::is_whole),
            _ => false,
        }
    }

    fn take_sound(&mut self, route: Route) -> Option<Connection> {
        if self.transfers.get(route)?.has_failed { None } else { self.transfers.take(route) }
    }

    fn skip(&mut self, route: Route, mut transfer: Transfer, step: &mut Step) {
        transfer.has_failed = true;
        step.wait(&mut self.transfers, route, transfer, AFTERMATH);
    }

    fn blame_sender(&mut self, open: Connection, misfit: Misfit, step: &mut Step) {
        let breach = Breach::of(&SEQUENCE).node(open.key.sender);
        step.recovered(breach);
        step.report(breach, says(format!("{misfit}, {}", open.state.progress())));
        self.skip(open.key, open.state, step);
    }

    fn blame_receiver(&mut self, open: Connection, misfit: Misfit, step: &mut Step) {
        let words = format!("{misfit}, {} from node {}", open.state.progress(), open.key.sender);
        step.report(Breach::of(&CONTROL).node(open.key.receiver), says(words));
        self.skip(open.key, open.state, step);
    }

    /// The receiver has gone on as if the one packet that was due had come.
    fn leave_out(&mut self, open: Connection, step: &mut Step) {
        let misfit = format!("left out packet {}", open.state.next);
        self.blame_sender(open, misfit, step);
    }

    fn announce(
        &mut self,
        route: Route,
        announcement: Announcement,
        misfit: Option<Misfit>,
        step: &mut Step,
    ) {
        self.announced.insert(route);
        let limit = if announcement.is_broadcast { NEXT_PACKET } else { TURN };
        let state = Transfer::new(announcement, route.is_extended);
        let mut new = Open { key: route, state, since: step.now, limit };
        match self.take_sound(route) {
            None => {}
            // Asking again does not give the receiver more time.
            Some(old) if old.state.due() == 0 && old.state.message.received == 0 => {
                new.since = old.since;
                new.state.replaced = Some(old.state.pgn);
            }
            Some(old) if debtor(&old) == route.receiver && step.past() - old.since > RESPONSE => {
                self.time_out(old, step)
            }
            // The receiver may have ended it unseen.
            Some(old) if old.state.is_one_sided => {}
            Some(old) => {
                // A sender that cuts every such message short has one lasting fault.
                let words = says(format!("began a new message, {}", old.state.progress()));
                step.report(Breach::of(&SEQUENCE).node(route.sender).code(old.state.pgn), words);
                // What the receiver says next may be about either message.
                new.state.has_failed = !announcement.is_broadcast;
            }
        }
        if let Some(misfit) = misfit {
            step.report(Breach::of(&CONTROL).node(route.sender).code(announcement.pgn), says(misfit));
            return self.skip(route, new.state, step);
        }
        step.wait_since(&mut self.transfers, new);
    }

    fn clear(&mut self, route: Route, clearance: Clearance, step: &mut Step) {
        let Some(mut open) = self.take_sound(route) else { return };
        let transfer = &mut open.state;
        if clearance.pgn != transfer.pgn && transfer.replaced == Some(clearance.pgn) {
            let misfit = format!("sent an RTS while that for PGN {:#06X} was open", clearance.pgn);
            return self.blame_sender(open, misfit, step);
        }
        if transfer.due() == 1 && clearance.count > 0 && clearance.first == transfer.next + 1 {
            return self.leave_out(open, step);
        }
        if let Err(misfit) = transfer.check_clearance(clearance) {
            return self.blame_receiver(open, misfit, step);
        }
        if transfer.due() > 0 && step.past() - open.since < RESPONSE {
            return self.blame_receiver(open, "sent a CTS while packets were due".into(), step);
        }
        // A reminder does not give the sender more time.
        if transfer.due() == 0 || clearance.count == 0 {
            open.since = step.now;
        }
        open.limit = if clearance.count == 0 { HOLD } else { TURN };
        if (step.is_copy || transfer.due() > 0) && clearance.count > 0 && clearance.first < transfer.next {
            transfer.asked_again = Some(clearance);
        } else {
            transfer.asked_again = None;
            transfer.allow(clearance);
        }
        step.wait_since(&mut self.transfers, open);
    }

    /// The sender goes on at packet `first`. Infers a CTS for that, where the recording may not show it.
    fn infer_clearance(open: &mut Connection, first: u32, addresses: &Addresses) {
        let transfer = &mut open.state;
        if let Some(clearance) = transfer.asked_again.take()
            && clearance.first == first
        {
            transfer.allow(clearance);
        }
        transfer.is_one_sided = open.key.receiver != EVERYONE && !addresses.has_sent(open.key.receiver);
        if transfer.is_one_sided && transfer.due() == 0 {
            let first = first.clamp(1, transfer.first_missing().min(transfer.total()));
            transfer.allow(Clearance { pgn: transfer.pgn, count: u8::MAX, first });
        }
    }

    fn offset(&mut self, route: Route, block: Block, addresses: &Addresses, step: &mut Step) {
        let Some(mut open) = self.take_sound(route) else { return };
        // Saying it again does no harm, and gives the sender no more time.
        if open.state.has_block(block) {
            return self.transfers.keep(open);
        }
        Self::infer_clearance(&mut open, block.offset + 1, addresses);
        match open.state.begin_block(block) {
            Ok(()) => step.wait(&mut self.transfers, route, open.state, TURN),
            Err(misfit) => self.blame_sender(open, misfit, step),
        }
    }

    fn packet(&mut self, route: Route, number: u8, data: &[u8], addresses: &mut Addresses, step: &mut Step) {
        self.has_carried_data |= number == 1 && self.announced.contains(&route);
        let Some(mut open) = self.take_sound(route) else { return self.stray_packet(route, number, step) };
        let place = open.state.place_of(number).unwrap_or(number.into());
        Self::infer_clearance(&mut open, place, addresses);
        let is_last = match open.state.take_packet(number, data) {
            Ok(is_last) => is_last,
            Err(misfit) => return self.blame_sender(open, misfit, step),
        };
        let mut transfer = open.state;
        transfer.began_at.get_or_insert(step.now);
        if is_last {
            self.deliver(route, &transfer, addresses, step);
        }
        if is_last && route.receiver == EVERYONE {
            return judge_pace(route.sender, &transfer, step);
        }
        if transfer.is_one_sided && !route.is_extended {
            // An unseen CTS may come after any packet.
            transfer.allowed = 0;
        }
        let limit = if transfer.due() > 0 { NEXT_PACKET } else { TURN };
        step.wait(&mut self.transfers, route, transfer, limit);
    }

    fn stray_packet(&mut self, route: Route, number: u8, step: &mut Step) {
        if let Some(failed) = self.transfers.take(route) {
            self.skip(route, failed.state, step);
        } else if self.announced.contains(&route) {
            let breach = Breach::of(&SEQUENCE).node(route.sender);
            let to = name_of(route.receiver);
            step.recovered(breach);
            step.report(breach, says(format!("sent packet {number} to {to} with no RTS or BAM before it")));
            self.skip(route, Transfer::default(), step);
        }
    }

    fn deliver(&mut self, route: Route, transfer: &Transfer, addresses: &mut Addresses, step: &mut Step) {
        self.stalls.got_through([route.sender, route.receiver].map(Subject::node));
        step.deliver(Some(route.sender), transfer.message.whole(), || {
            format!("PGN {:#06X} to {}", transfer.pgn, name_of(route.receiver))
        });
        step.name_group(Identifier {
            priority: 0,
            pgn: transfer.pgn,
            source: route.sender,
            dest: route.receiver,
        });
        if transfer.pgn == TROUBLE_CODES {
            addresses.note_trouble(route.sender, transfer.message.start(), step);
        }
    }

    fn end(&mut self, route: Route, pgn: u32, length: u32, step: &mut Step) {
        let Some(open) = self.take_sound(route) else { return };
        let Err(misfit) = open.state.check_end(pgn, length) else { return };
        if open.state.due() == 1 && open.state.next == open.state.total() {
            self.leave_out(open, step);
        } else {
            self.blame_receiver(open, misfit, step);
        }
    }

    fn abort(&mut self, route: Route, pgn: u32, reason: u8, step: &mut Step) {
        let mut is_explained = false;
        // The frame does not say which of two such transfers it is about.
        for either in [route, route.reversed()] {
            let Some(open) = self.transfers.take(either) else { continue };
            if open.state.pgn != pgn || open.state.has_failed {
                is_explained |= open.state.pgn == pgn;
                self.transfers.keep(open);
            } else if reason == TIMED_OUT && has_waited(route.sender, &open, step) {
                is_explained = true;
                self.time_out(open, step);
            } else {
                // Packets may be on their way.
                self.skip(either, open.state, step);
            }
        }
        if !is_explained {
            let other = name_of(route.receiver);
            let why = abort_words(reason, route.is_extended);
            let words = says(format!("aborted the transfer of PGN {pgn:#06X} with {other}: {why}"));
            step.report(Breach::of(&ABORT).node(route.sender).code(reason), words);
        }
    }

    /// Some nodes obey a short control frame and others do not, so what follows either way is skipped.
    fn short(&mut self, route: Route, step: &mut Step) {
        let words = format!("sent a control frame of under eight bytes to {}", name_of(route.receiver));
        step.report(Breach::of(&CONTROL).node(route.sender), says(words));
        self.announced.remove(&route);
        for either in [route, route.reversed()] {
            if let Some(open) = self.take_sound(either) {
                self.skip(either, open.state, step);
            }
        }
    }

    fn time_out(&mut self, open: Connection, step: &mut Step) {
        let transfer = &open.state;
        if transfer.has_failed || (transfer.is_one_sided && transfer.is_whole()) {
            return;
        }
        let sender = open.key.sender;
        let (what, words) = if debtor(&open) == sender {
            ("the next packet", "stopped sending".into())
        } else if transfer.is_whole() {
            ("an acknowledgement", format!("did not acknowledge to node {sender}"))
        } else {
            ("a CTS", format!("sent no CTS to node {sender}"))
        };
        let breach = Breach::of(&TIMEOUT).node(debtor(&open));
        let spot = Spot { message: transfer.pgn.into(), received: transfer.message.received };
        let has_begun = transfer.due() > 0 || spot.received > 0;
        self.stalls.note(breach, has_begun.then_some(spot), step);
        step.report_overdue(breach, says(format!("{words}, {}", transfer.progress())), what, &open);
        self.skip(open.key, open.state, step);
    }

    /// Reports what is overdue, and returns when the next may be.
    pub fn expire(&mut self, step: &mut Step) -> i64 {
        while let Some(open) = self.transfers.take_overdue(step.past()) {
            self.time_out(open, step);
        }
        self.transfers.deadline()
    }

    pub fn interrupt(&mut self) {
        self.transfers.clear();
        self.announced.clear();
    }

    pub fn rows(&self) -> Vec<[Quantity; 3]> {
        let row = |Open { key, state, .. }: &Connection| {
            let what = format!("PGN {:#06X} to {}", state.pgn, name_of(key.receiver));
            transfer_row(Quantity::node(key.sender.into()), what, &state.message)
        };
        self.transfers.iter().filter(|open| !open.state.has_failed).map(row).collect()
    }
}

/// The mean counts, as a packet that has waited for the bus is close to the next.
fn judge_pace(sender: u8, transfer: &Transfer, step: &mut Step) {
    let gaps = i64::from(transfer.total() - 1);
    let duration = step.now - transfer.began_at.unwrap_or(step.now);
    if duration.saturating_add(step.tolerance) < gaps * LEAST_BROADCAST_GAP {
        let words = says(format!("broadcast the packets of PGN {:#06X} too fast", transfer.pgn));
        let wording =
            words.versus("10 ms or more between packets".to_string(), Elapsed(duration / gaps).to_string());
        step.report(Breach::of(&PACE).node(sender), wording);
    }
}
