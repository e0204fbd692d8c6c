//! SDO: a client reads or writes a node's object, at once, in segments or in blocks.

use std::sync::LazyLock;

use buslint_decoder::Checksum;
use buslint_decoder::canopen::{Object, Sdo, abort_words};

use super::super::step::Step;
use super::session::{
    ABORT, MAX_BLOCK_SIZE, Misfit, READ, READ_BLOCKS, READ_SEGMENT, SEGMENT_READ, SEGMENT_WRITTEN, Session,
    WRITE, WRITE_BLOCKS, WRITE_SEGMENT, WRITTEN,
};
use super::{CanOpen, Master};
use crate::findings::{Breach, Wording, says};
use crate::outcome::Rule;
use crate::parts::{Open, Reassembly};
use crate::protocols::can::layers::rules::canopen::{
    SDO_ABORT, SDO_CRC, SDO_FRAME, SDO_SIZE, SDO_TIMEOUT, SDO_TOGGLE,
};
use crate::time::{LONGEST_NS, MILLISECOND};

/// The first byte of an abort, and of a block's acknowledgement.
const ABORT_BYTE: u8 = 0x80;
const BLOCK_ACKNOWLEDGED: u8 = 0xA2;

/// In the flags of each end's first frame of a transfer in blocks.
const WANTS_CRC: u8 = 4;
static BLOCK_CRC: LazyLock<Option<Checksum>> = LazyLock::new(|| Checksum::by_name("CRC-16/XMODEM"));

const TIMED_OUT: u32 = 0x0504_0000;
const DEVICE_TYPE: u16 = 0x1000;
const HEARTBEAT_TIME: Object = Object { index: 0x1017, sub: 0 };

/// The frames that do not fit a transfer. Each kind is a finding of its own.
enum Oddity {
    Unasked,
    Misfit,
    ShortRequest,
}

impl CanOpen {
    /// Takes a frame of a node's SDO channel, from its server or its client.
    pub(super) fn sdo(&mut self, node: u8, data: &[u8], is_server: bool, step: &mut Step) {
        let mut filled = [0; 8];
        filled[..data.len()].copy_from_slice(data);
        let bytes = &filled;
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
        let has_block = open.as_ref().is_some_and(is_block_open);
        let is_abort = bytes[0] == ABORT_BYTE;
        let is_in_block =
            has_block && open.as_ref().is_some_and(|it| it.state.is_write != is_server) && !is_abort;
        if !is_server {
            self.master = Master::Logged;
            self.nodes[usize::from(node)].unasked_answers = None;
        }
        if is_server
            && bytes[0] == BLOCK_ACKNOWLEDGED
            && open.as_ref().is_none_or(|it| it.state.block.is_none())
        {
            // The capture began within a block, whose segments were taken for requests.
            return self.forget_requests(node);
        }
        let open = if is_in_block { open } else { self.session_of(node, open, &sdo, is_server, step) };
        let asked_at =
            open.as_ref().filter(|open| !is_server && self.is_owed(node, &open.state)).map(|open| open.since);
        let session = match open {
            Some(open) if is_in_block => Some(self.block_segment(node, open.state, bytes, step)),
            open if is_abort => self.abort(node, open, sdo, is_server, step),
            Some(mut open) if is_server && !open.state.awaits(&sdo) => {
                if open.state.is_servers_turn {
                    open.state.misfit = Some(Misfit::FirstByte(bytes[0]));
                }
                return self.sessions.keep(open);
            }
            Some(open) if is_server => self.answer(node, open.state, sdo, step),
            None if is_server => return self.unasked_answer(node, sdo, step),
            open => self.request(node, open.map(|open| open.state), sdo, step),
        };
        if self.sessions.get(node).is_some() {
            return;
        }
        let Some(mut state) = session else { return };
        if !is_server {
            state.is_short = data.len() < bytes.len();
            if state.is_short && state.is_first && state.is_last {
                state.cut_value(data.len(), &sdo);
            }
            state.is_served = self.nodes[usize::from(node)].serves(step.now);
        }
        let open = if state.is_servers_turn && !state.is_over {
            // Asking again does not give the node more time.
            Open { key: node, state, since: asked_at.unwrap_or(step.now), limit: self.sdo_timeout }
        } else {
            Open { key: node, state, since: step.now, limit: LONGEST_NS }
        };
        step.wait_since(&mut self.sessions, open);
    }

    /// One such answer may be for a request that the recorder has lost.
    fn unasked_answer(&mut self, number: u8, sdo: Sdo<'_>, step: &mut Step) {
        let node = &mut self.nodes[usize::from(number)];
        if let Some(count) = &mut node.unasked_answers {
            *count = count.saturating_add(1);
            if *count > 1 && !self.has_copies {
                step.report(
                    Breach::of(&SDO_FRAME).node(number).code(Oddity::Unasked as u8),
                    says("keeps sending SDO answers that nobody asked for"),
                );
            }
        }
        if !node.was_heard || !matches!(sdo.command, READ | WRITTEN) || sdo.object.index < DEVICE_TYPE {
            return;
        }
        self.master = match self.master {
            Master::Unknown => Master::Missed,
            Master::Missed | Master::Unlogged => Master::Unlogged,
            Master::Logged => Master::Logged,
        };
        if sdo.command == WRITTEN && sdo.object == HEARTBEAT_TIME && self.master != Master::Logged {
            self.set_heartbeat(number, None, step);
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
            Some(mut open) if is_server => {
                let is_for_earlier = self.earlier.get((node, sdo.object)).is_some();
                if !is_for_earlier {
                    open.state.misfit = Some(match sdo.command {
                        // A server that refuses a command unread names the object of its last transfer.
                        ABORT => return Some(open),
                        SEGMENT_READ | SEGMENT_WRITTEN => Misfit::FirstByte(sdo.command << 5 | sdo.flags),
                        _ => Misfit::Object(sdo.object),
                    });
                }
                self.sessions.keep(open);
            }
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
        if let Some(session @ Session { misfit: Some(misfit), is_over: false, .. }) = &open
            && !self.has_copies
        {
            let words = says(format!("sent {misfit} when it was asked to {}", session.what()));
            step.report(Breach::of(&SDO_FRAME).node(node).code(Oddity::Misfit as u8), words);
        }
        let mut session = if begins {
            let is_write = matches!(sdo.command, WRITE | WRITE_BLOCKS);
            let value = if sdo.command == WRITE { sdo.expedited() } else { None };
            let message = Reassembly::new(usize::MAX, value.unwrap_or_default());
            let session = Session {
                object: sdo.object,
                is_write,
                message,
                stated_size: if is_write { sdo.stated_size(sdo.command == WRITE_BLOCKS) } else { None },
                is_last: value.is_some(),
                has_crc: sdo.flags & WANTS_CRC != 0,
                block_size: sdo.value as u8,
                ..Session::default()
            };
            step.mean(None, || format!("asks node {node} to {}", session.what()));
            session
        } else {
            open?
        };
        match (sdo.command, sdo.flags & 3) {
            _ if begins || session.is_over => {}
            // No client goes on without an answer. The recorder has lost that, or shows old frames again.
            (WRITE_SEGMENT | READ_SEGMENT, _) if session.is_servers_turn && session.is_first => {
                session.is_over = true
            }
            (WRITE_SEGMENT | READ_SEGMENT, _) if sdo.toggle() != session.toggle => {
                return Some(fail(&SDO_TOGGLE, node, session, "its client's toggle bit is wrong", step));
            }
            // It sends the same segment again.
            (WRITE_SEGMENT, _) if session.is_servers_turn => {}
            (WRITE_SEGMENT, _) => {
                session.message.push(sdo.part().0);
                session.is_last = sdo.part().1;
            }
            (WRITE_BLOCKS, _) => session.end_blocks(&sdo),
            (READ_BLOCKS, 1) => return self.conclude(node, &session, step),
            (READ_BLOCKS, 2) => session = acknowledge(node, session, &sdo, step),
            (READ_BLOCKS, _) => session.open_block(session.block_size),
            _ => {}
        }
        Some(Session {
            is_servers_turn: !session.is_over,
            is_first: begins,
            command: sdo.command,
            misfit: None,
            ..session
        })
    }

    fn answer(&mut self, node: u8, mut session: Session, sdo: Sdo<'_>, step: &mut Step) -> Option<Session> {
        self.has_evidence |= matches!((sdo.command, session.is_write), (READ, false) | (WRITTEN, true))
            && sdo.object == session.object
            && sdo.object.index >= DEVICE_TYPE;
        if session.is_first && !session.is_write {
            session.stated_size = sdo.stated_size(sdo.command == WRITE_BLOCKS);
        }
        session.has_crc &= !session.is_first || sdo.flags & WANTS_CRC != 0;
        session.is_first = false;
        session.misfit = None;
        session.is_servers_turn = false;
        match (sdo.command, sdo.flags & 3) {
            (SEGMENT_READ | SEGMENT_WRITTEN, _) if sdo.toggle() != session.toggle => {
                return Some(fail(&SDO_TOGGLE, node, session, "its toggle bit is wrong", step));
            }
            (SEGMENT_READ, _) => {
                session.message.push(sdo.part().0);
                session.toggle = !session.toggle;
                session.is_last = sdo.part().1;
            }
            (SEGMENT_WRITTEN, _) => session.toggle = !session.toggle,
            (READ, _) => session.is_last = sdo.expedited().map(|value| session.message.push(value)).is_some(),
            // A server's two commands for blocks have each other's numbers.
            (READ_BLOCKS, 0) => {
                session.open_block(sdo.value as u8);
                session = check_block_size(node, session, step);
            }
            (READ_BLOCKS, 2) => session = acknowledge(node, session, &sdo, step),
            (READ_BLOCKS, _) => session.is_last = true,
            (WRITE_BLOCKS, 1 | 3) => {
                session.end_blocks(&sdo);
                session.is_last = true;
            }
            _ => {}
        }
        if !session.is_last {
            return Some(session);
        }
        step.deliver(Some(node), session.message.whole(), || {
            format!("{} of node {node} {}", session.object, if session.is_write { "written" } else { "read" })
        });
        // The client of a read in blocks checks what it has got, and has the last word.
        if sdo.command == WRITE_BLOCKS { Some(session) } else { self.conclude(node, &session, step) }
    }

    /// Both ends take a transfer for done, so no session is left.
    fn conclude(&mut self, node: u8, session: &Session, step: &mut Step) -> Option<Session> {
        self.nodes[usize::from(node)].unasked_answers = Some(0);
        let received = session.message.received;
        if let Some(stated) = session.stated_size
            && session.is_last
            && stated as usize != received
        {
            let sender = if session.is_write { "its client" } else { "it" };
            let words = format!(
                "was asked to {}, and {sender} stated {stated} bytes and sent {received}",
                session.what()
            );
            step.report(Breach::of(&SDO_SIZE).node(node), says(words));
        } else {
            check_crc(node, session, step);
        }
        let bytes = session.message.start();
        if let (HEARTBEAT_TIME, true, Some(&period)) = (session.object, session.is_write, bytes.first_chunk())
        {
            self.set_heartbeat(node, Some(i64::from(u16::from_le_bytes(period)) * MILLISECOND), step);
        }
        if let Some(&value) = bytes.first_chunk()
            && self.pdos.note(node, session.object, u32::from_le_bytes(value))
        {
            self.set_process_data(node, step);
        }
        None
    }

    fn block_segment(&mut self, node: u8, mut session: Session, bytes: &[u8; 8], step: &mut Step) -> Session {
        let Some(block) = &mut session.block else { return session };
        let is_left_over = block.follows_early_end && block.count == 0 && bytes[0] & 0x7F != 1;
        if session.is_over || is_left_over {
            return session;
        }
        if bytes[0] & 0x7F != block.count + 1 {
            let sender = if session.is_write { "its client" } else { "it" };
            let what = format!("{sender} sent segment {} where {} was due", bytes[0] & 0x7F, block.count + 1);
            return fail(&SDO_TOGGLE, node, session, &what, step);
        }
        if block.count == block.size || block.has_last {
            let sender = if session.is_write { "its client" } else { "it" };
            return fail(&SDO_TOGGLE, node, session, &format!("{sender} went on past the block's end"), step);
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
        let Some(open) = open else {
            // A client may refuse what it has just read, and the recording may lack the request.
            if self.sessions.get(node).is_some() || !self.nodes[usize::from(node)].was_heard {
                return None;
            }
            let sender =
                if is_server { format!("node {node}") } else { format!("the client of node {node}") };
            let words = Wording::new(format!("{sender} aborted the transfer of {}: {reason}", sdo.object));
            step.report(Breach::of(&SDO_ABORT).node(node).code(sdo.value), words);
            return None;
        };
        let what = open.state.what();
        let breach = Breach::of(&SDO_ABORT).node(node).code(sdo.value);
        match (is_server, sdo.value) {
            _ if open.state.is_over => {}
            (false, TIMED_OUT) if open.state.is_servers_turn => self.report_unanswered(node, &open, step),
            (true, TIMED_OUT) => {
                step.report(breach, says(format!("gave up waiting for its client, which was to {what}")))
            }
            (true, _) => step.report(breach, says(format!("refused to {what}: {reason}"))),
            (false, _) => {
                let after = open.state.misfit.map(|misfit| format!(" after {misfit}")).unwrap_or_default();
                let words = format!("the client of node {node} gave up trying to {what}{after}: {reason}");
                step.report(breach, Wording::new(words));
            }
        }
        Some(Session { block: None, ..open.state.ended() })
    }

    /// Whether a node owes the next frame of a transfer.
    fn is_owed(&self, number: u8, state: &Session) -> bool {
        state.is_servers_turn && state.is_served && !state.is_over && !self.nodes[usize::from(number)].is_gone
    }

    fn report_unanswered<K>(&self, number: u8, open: &Open<K, Session>, step: &mut Step) {
        let node = &self.nodes[usize::from(number)];
        let is_scan = !open.state.is_write && open.state.object.index == DEVICE_TYPE;
        let is_there = node.was_heard || (node.is_listed && node.has_sent);
        if is_scan || !is_there || !node.serves(step.now) || !self.is_owed(number, &open.state) {
            return;
        }
        let what = open.state.what();
        if open.state.is_short {
            let words = format!(
                "the client of node {number} asked it to {what} in fewer than eight bytes, which it ignored"
            );
            let breach = Breach::of(&SDO_FRAME).node(number).code(Oddity::ShortRequest as u8);
            return step.report(breach, Wording::new(words));
        }
        let only = open.state.misfit.map(|misfit| format!(", and sent {misfit}")).unwrap_or_default();
        let words = says(format!("did not answer the request to {what}{only}"));
        step.report_overdue(Breach::of(&SDO_TIMEOUT).node(number), words, "an answer", open);
    }

    pub(super) fn expire_sessions(&mut self, step: &mut Step) {
        while let Some(open) = self.earlier.take_overdue(step.past()) {
            self.report_unanswered(open.key.0, &open, step);
        }
        while let Some(open) = self.sessions.take_overdue(step.past()) {
            self.report_unanswered(open.key, &open, step);
            if open.state.is_servers_turn && !open.state.is_over {
                step.wait(
                    &mut self.sessions,
                    open.key,
                    Session { block: None, ..open.state.ended() },
                    LONGEST_NS,
                );
            }
        }
    }
}

/// Takes a block's acknowledgement, unless its sender cannot follow that.
fn acknowledge(node: u8, mut session: Session, sdo: &Sdo<'_>, step: &mut Step) -> Session {
    let good = sdo.segment[0];
    if let Some(block) = session.block
        && good > block.count
    {
        let receiver = if session.is_write { "it" } else { "its client" };
        let what = format!("{receiver} acknowledged {good} segments of {}", block.count);
        return fail(&SDO_TOGGLE, node, session, &what, step);
    }
    session.acknowledge(good, sdo.segment[1]);
    check_block_size(node, session, step)
}

fn check_crc(node: u8, session: &Session, step: &mut Step) {
    let Some(stated) = session.stated_crc else { return };
    let Some((crc, bytes)) = BLOCK_CRC.as_ref().zip(session.message.whole()) else { return };
    let right = crc.compute(&[bytes]);
    if right != u32::from(stated) {
        let receiver = if session.is_write { "it" } else { "its client" };
        let words = says(format!("was asked to {}, and {receiver} accepted a wrong CRC", session.what()));
        let words = words.versus(format!("CRC {right:#06x}"), format!("CRC {stated:#06x}"));
        step.report(Breach::of(&SDO_CRC).node(node), words);
    }
}

fn check_block_size(node: u8, session: Session, step: &mut Step) -> Session {
    match session.block {
        Some(block) if !(1..=MAX_BLOCK_SIZE).contains(&block.size) => {
            let receiver = if session.is_write { "it" } else { "its client" };
            fail(
                &SDO_SIZE,
                node,
                session,
                &format!("{receiver} asked for blocks of {} segments", block.size),
                step,
            )
        }
        _ => session,
    }
}

fn fail(rule: &'static Rule, node: u8, session: Session, what: &str, step: &mut Step) -> Session {
    let words =
        format!("was asked to {}, and after {} bytes {what}", session.what(), session.message.received);
    let breach = Breach::of(rule).node(node);
    step.recovered(breach);
    step.report(breach, says(words));
    session.ended()
}
