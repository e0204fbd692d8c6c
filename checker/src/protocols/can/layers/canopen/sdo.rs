//! SDO: a client reads or writes a node's object, at once, in segments or in blocks.

use buslint_decoder::canopen::{Object, Sdo, abort_words};

use super::super::step::Step;
use super::CanOpen;
use crate::findings::{Breach, Wording, says};
use crate::parts::{Open, Reassembly};
use crate::protocols::can::layers::rules::canopen::{SDO_ABORT, SDO_TIMEOUT, SDO_TOGGLE};
use crate::time::{MILLISECOND, SECOND};

/// The commands of a client, and where they differ those of a server.
const WRITE_SEGMENT: u8 = 0;
const WRITE: u8 = 1;
const READ: u8 = 2;
const READ_SEGMENT: u8 = 3;
const READ_BLOCKS: u8 = 5;
const WRITE_BLOCKS: u8 = 6;
const SEGMENT_READ: u8 = 0;
const SEGMENT_WRITTEN: u8 = 1;
const WRITTEN: u8 = 3;

/// The first byte of an abort, and of a block's acknowledgement.
const ABORT_BYTE: u8 = 0x80;
const BLOCK_ACKNOWLEDGED: u8 = 0xA2;

const TIMED_OUT: u32 = 0x0504_0000;
const DEVICE_TYPE: u16 = 0x1000;
const HEARTBEAT_TIME: Object = Object { index: 0x1017, sub: 0 };
/// A transfer in which it is the client's turn, or which has failed, is forgotten after this long.
const FORGOTTEN_AFTER: i64 = 60 * SECOND;
const SEGMENT_LEN: usize = 7;

#[derive(Clone, Copy, Debug)]
struct Block {
    size: u8,
    /// The segments so far, the bytes before them, and whether the message's last is among them.
    count: u8,
    offset: usize,
    has_last: bool,
}

#[derive(Debug, Default)]
pub(super) struct Session {
    pub object: Object,
    is_write: bool,
    /// The command of the client's last request.
    command: u8,
    pub message: Reassembly,
    toggle: bool,
    /// Whether the request that is open ends the message.
    is_last: bool,
    block: Option<Block>,
    block_size: u8,
    is_servers_turn: bool,
    pub has_failed: bool,
}

impl Session {
    pub fn what(&self) -> String {
        format!("{} {}", if self.is_write { "write" } else { "read" }, self.object)
    }

    /// Whether it is this sender's turn. In quick blocks, the same acknowledgement is due again and again.
    fn is_due(&self, bytes: &[u8; 8], is_server: bool) -> bool {
        let is_segment = self.is_write != is_server;
        self.is_servers_turn == is_server
            && self.block.is_none_or(|block| !is_segment || bytes[0] & 0x7F == block.count + 1)
    }

    /// Whether a frame that equals its sender's last would be a segment, or begin this transfer anew.
    fn is_within(&self, sdo: &Sdo<'_>, is_server: bool) -> bool {
        match self.block {
            Some(_) => self.is_write != is_server,
            None if is_server => matches!(sdo.command, SEGMENT_READ | SEGMENT_WRITTEN),
            None => matches!(sdo.command, WRITE_SEGMENT | READ_SEGMENT | READ | WRITE) && !self.has_failed,
        }
    }

    /// Whether a server's frame answers the request that is open.
    fn awaits(&self, sdo: &Sdo<'_>) -> bool {
        let answer = sdo.command;
        let fits = match self.command {
            WRITE_SEGMENT => answer == SEGMENT_WRITTEN,
            WRITE => answer == WRITTEN,
            READ => answer == READ,
            READ_SEGMENT => answer == SEGMENT_READ,
            _ => true,
        };
        fits && self.is_servers_turn && !self.has_failed && !self.is_about_other(sdo)
    }

    /// Whether it waits for its first answer, and this frame names another object. Some aborts name none.
    fn is_about_other(&self, sdo: &Sdo<'_>) -> bool {
        self.is_servers_turn
            && matches!(self.command, READ | WRITE)
            && sdo.object != self.object
            && sdo.object.index != 0
    }

    fn open_block(&mut self, size: u8) {
        self.block = Some(Block { size, count: 0, offset: self.message.received, has_last: false });
    }

    /// The receiver has had `good` segments of the block, and takes `size` in the next.
    fn acknowledge(&mut self, good: u8, size: u8) {
        if let Some(block) = self.block.take().filter(|block| !block.has_last || good < block.count) {
            self.message.rewind(block.offset + usize::from(good.min(block.count)) * SEGMENT_LEN);
            self.open_block(size);
        }
    }
}

impl CanOpen {
    /// Takes a frame of a node's SDO channel, from its server or its client.
    pub(super) fn sdo(&mut self, node: u8, bytes: &[u8; 8], is_server: bool, step: &mut Step) {
        let (Some(sdo), open) = (Sdo::parse(bytes), self.sessions.take(node)) else { return };
        step.mean(is_server.then_some(node), || {
            format!("SDO {} node {node}", if is_server { "answer of" } else { "request to" })
        });
        let is_due = open.as_ref().map_or(!is_server, |open| open.state.is_due(bytes, is_server));
        self.has_copies |= step.is_copy && !is_due;
        let is_within = open.as_ref().is_some_and(|open| open.state.is_within(&sdo, is_server));
        if step.is_copy && (!is_due || (is_within && self.has_copies)) {
            if let Some(open) = open {
                self.sessions.keep(open);
            }
            return;
        }
        let is_block_open =
            |it: &Open<u8, Session>| it.state.block.is_some() && step.now - it.since <= self.sdo_timeout;
        let (has_block, is_abort) = (open.as_ref().is_some_and(is_block_open), bytes[0] == ABORT_BYTE);
        let is_in_block =
            has_block && open.as_ref().is_some_and(|it| it.state.is_write != is_server) && !is_abort;
        if is_server
            && bytes[0] == BLOCK_ACKNOWLEDGED
            && open.as_ref().is_none_or(|it| it.state.block.is_none())
        {
            // The capture began within a block, whose segments were taken for requests.
            return self.forget_requests(node);
        }
        let open = if is_in_block { open } else { self.session_of(node, open, &sdo, is_server, step) };
        let asked_at =
            open.as_ref().filter(|open| open.state.is_servers_turn && !is_server).map(|open| open.since);
        let session = match open {
            Some(open) if is_in_block => Some(self.block_segment(node, open.state, bytes, step)),
            open if is_abort => self.abort(node, open, sdo, is_server, step),
            Some(open) if is_server && !open.state.awaits(&sdo) => return self.sessions.keep(open),
            Some(open) if is_server => self.answer(node, open.state, sdo, step),
            None if is_server => None,
            open => self.request(node, open.map(|open| open.state), sdo, step),
        };
        if self.sessions.get(node).is_some() {
            return;
        }
        if let Some(state) = session {
            // Asking again does not give the node more time.
            let is_owed = state.is_servers_turn && !state.has_failed;
            let (since, limit) = if is_owed {
                (asked_at.unwrap_or(step.now), self.sdo_timeout)
            } else {
                (step.now, FORGOTTEN_AFTER)
            };
            step.wait_since(&mut self.sessions, Open { key: node, state, since, limit });
        }
    }

    /// The session that a frame belongs to. If that is not the `open` one, that one waits on.
    fn session_of(
        &mut self,
        node: u8,
        open: Option<Open<u8, Session>>,
        sdo: &Sdo<'_>,
        is_server: bool,
        step: &mut Step,
    ) -> Option<Open<u8, Session>> {
        match open {
            Some(open) if !open.state.is_about_other(sdo) => return Some(open),
            Some(open) if is_server => self.sessions.keep(open),
            Some(open) if !matches!(sdo.command, READ | WRITE) => return Some(open),
            // A recorder's late copy of a request is never answered.
            Some(open) if !self.has_copies => {
                let Open { state, since, limit, .. } = open;
                step.wait_since(&mut self.earlier, Open { key: (node, state.object), state, since, limit });
            }
            _ => {}
        }
        let Open { state, since, limit, .. } = self.earlier.take((node, sdo.object))?;
        Some(Open { key: node, state, since, limit })
    }

    pub(super) fn forget_requests(&mut self, node: u8) {
        self.sessions.take(node);
        let keys: Vec<_> = self.earlier.iter().map(|open| open.key).filter(|key| key.0 == node).collect();
        for key in keys {
            self.earlier.take(key);
        }
    }

    fn request(&mut self, node: u8, open: Option<Session>, sdo: Sdo<'_>, step: &mut Step) -> Option<Session> {
        let begins = matches!(
            (sdo.command, sdo.flags & 3),
            (WRITE | READ, _) | (READ_BLOCKS, 0) | (WRITE_BLOCKS, 0 | 2)
        );
        let mut session = if begins {
            let (is_write, value) = (
                matches!(sdo.command, WRITE | WRITE_BLOCKS),
                if sdo.command == WRITE { sdo.expedited() } else { None },
            );
            let message = Reassembly::new(usize::MAX, value.unwrap_or_default());
            let session = Session {
                object: sdo.object,
                is_write,
                message,
                is_last: value.is_some(),
                block_size: sdo.value as u8,
                ..Session::default()
            };
            step.mean(None, || format!("asks node {node} to {}", session.what()));
            session
        } else {
            open?
        };
        match (sdo.command, sdo.flags & 3) {
            _ if begins || session.has_failed => {}
            // No client goes on without an answer. The recorder has lost that, or shows old frames again.
            (WRITE_SEGMENT | READ_SEGMENT, _)
                if session.is_servers_turn && matches!(session.command, READ | WRITE) =>
            {
                session.has_failed = true
            }

            (WRITE_SEGMENT | READ_SEGMENT, _) if sdo.toggle() != session.toggle => {
                return Some(out_of_order(node, session, "its client's toggle bit is wrong", step));
            }
            (WRITE_SEGMENT, _) => {
                session.message.push(sdo.part().0);
                session.is_last = sdo.part().1;
            }
            (WRITE_BLOCKS, _) => {
                session.message.rewind(session.message.received.saturating_sub(usize::from(sdo.flags >> 2)))
            }
            (READ_BLOCKS, 1) => return None,
            (READ_BLOCKS, 2) => session.acknowledge(sdo.segment[0], sdo.segment[1]),
            (READ_BLOCKS, _) => session.open_block(session.block_size),
            _ => {}
        }
        Some(Session { is_servers_turn: true, command: sdo.command, ..session })
    }

    fn answer(&mut self, node: u8, mut session: Session, sdo: Sdo<'_>, step: &mut Step) -> Option<Session> {
        self.has_evidence |= matches!((sdo.command, session.is_write), (READ, false) | (WRITTEN, true))
            && sdo.object == session.object
            && sdo.object.index >= DEVICE_TYPE;
        match (sdo.command, sdo.flags & 3) {
            (SEGMENT_READ | SEGMENT_WRITTEN, _) if sdo.toggle() != session.toggle => {
                return Some(out_of_order(node, session, "its toggle bit is wrong", step));
            }
            (SEGMENT_READ, _) => {
                session.message.push(sdo.part().0);
                session.toggle = !session.toggle;
                session.is_last = sdo.part().1;
            }
            (SEGMENT_WRITTEN, _) => session.toggle = !session.toggle,
            (READ, _) => session.is_last = sdo.expedited().map(|value| session.message.push(value)).is_some(),
            // A server's two commands for blocks have each other's numbers.
            (READ_BLOCKS, 0) => session.open_block(sdo.value as u8),
            (READ_BLOCKS, 2) => session.acknowledge(sdo.segment[0], sdo.segment[1]),
            (READ_BLOCKS, _) => session.is_last = true,
            (WRITE_BLOCKS, 1 | 3) => {
                session.message.rewind(session.message.received.saturating_sub(usize::from(sdo.flags >> 2)));
                session.is_last = true;
            }
            _ => {}
        }
        if !session.is_last {
            return Some(Session { is_servers_turn: false, ..session });
        }
        step.deliver(Some(node), session.message.whole(), || {
            format!("{} of node {node} {}", session.object, if session.is_write { "written" } else { "read" })
        });
        if let (HEARTBEAT_TIME, true, &[low, high, ..]) =
            (session.object, session.is_write, session.message.start())
        {
            self.set_heartbeat(node, i64::from(u16::from_le_bytes([low, high])) * MILLISECOND, step);
        }
        None
    }

    fn block_segment(&mut self, node: u8, mut session: Session, bytes: &[u8; 8], step: &mut Step) -> Session {
        let Some(block) = &mut session.block else { return session };
        if session.has_failed {
            return session;
        }
        if bytes[0] & 0x7F != block.count + 1 {
            let sender = if session.is_write { "its client" } else { "it" };
            let what = format!("{sender} sent segment {} where {} was due", bytes[0] & 0x7F, block.count + 1);
            return out_of_order(node, session, &what, step);
        }
        block.count += 1;
        block.has_last = bytes[0] & 0x80 != 0;
        session.is_servers_turn = session.is_write == (block.has_last || block.count == block.size);
        session.message.push(&bytes[1..]);
        session
    }

    fn abort(
        &mut self,
        node: u8,
        open: Option<Open<u8, Session>>,
        sdo: Sdo<'_>,
        is_server: bool,
        step: &mut Step,
    ) -> Option<Session> {
        let reason = abort_words(sdo.value);
        step.mean(is_server.then_some(node), || format!("aborts the transfer of {}: {reason}", sdo.object));
        self.has_evidence |= is_server
            && open
                .as_ref()
                .is_some_and(|open| open.state.object == sdo.object && sdo.object.index >= DEVICE_TYPE);
        let words = match open {
            Some(open) if open.state.has_failed => return None,
            Some(open) if sdo.value == TIMED_OUT && !is_server && open.state.is_servers_turn => {
                self.report_unanswered(node, &open, step);
                return None;
            }
            Some(open) if is_server && sdo.value == TIMED_OUT => {
                says(format!("gave up waiting for its client, which was to {}", open.state.what()))
            }
            Some(open) if is_server => says(format!("refused to {}: {reason}", open.state.what())),
            Some(open) => Wording::new(format!(
                "the client of node {node} gave up trying to {}: {reason}",
                open.state.what()
            )),
            None => return None,
        };
        step.report(Breach::of(&SDO_ABORT).node(node).code(sdo.value), words);
        None
    }

    /// The finding for a request that stays unanswered, if that would be one.
    fn unanswered(&self, key: u8, state: &Session) -> Option<Breach> {
        let (node, is_scan) =
            (&self.nodes[usize::from(key)], !state.is_write && state.object.index == DEVICE_TYPE);
        let is_owed = state.is_servers_turn && !state.has_failed && !is_scan;
        let is_there = node.was_heard || (node.is_listed && node.has_sent);
        (is_owed && is_there && !node.is_gone && node.resetting_since.is_none())
            .then(|| Breach::of(&SDO_TIMEOUT).node(key))
    }

    fn report_unanswered<K>(&self, node: u8, open: &Open<K, Session>, step: &mut Step) {
        if let Some(breach) = self.unanswered(node, &open.state) {
            step.report_overdue(
                breach,
                says(format!("did not answer the request to {}", open.state.what())),
                "an answer",
                open,
            );
        }
    }

    pub(super) fn expire_sessions(&mut self, step: &mut Step) {
        while let Some(open) = self.earlier.take_overdue(step.past()) {
            self.report_unanswered(open.key.0, &open, step);
        }
        while let Some(open) = self.sessions.take_overdue(step.past()) {
            self.report_unanswered(open.key, &open, step);
            if open.state.is_servers_turn && !open.state.has_failed {
                let failed = Session { has_failed: true, is_servers_turn: false, block: None, ..open.state };
                step.wait(&mut self.sessions, open.key, failed, FORGOTTEN_AFTER);
            }
        }
    }
}

fn out_of_order(node: u8, session: Session, what: &str, step: &mut Step) -> Session {
    let words =
        format!("was asked to {}, and after {} bytes {what}", session.what(), session.message.received);
    let breach = Breach::of(&SDO_TOGGLE).node(node);
    step.recovered(breach);
    step.report(breach, says(words));
    Session { has_failed: true, is_servers_turn: false, ..session }
}
