//! UDS on top of ISO-TP: each request that wants an answer must get one in time.

use buslint_decoder::uds::{self, ECU_RESET, Message, TESTER_PRESENT, refusal_words, service_name};

use super::IsoTp;
use super::pairs::{End, Question, Replaced, Request, Server};
use crate::findings::{Breach, Episode, EpisodeKind, Span, says};
use crate::outcome::{Quantity, Table};
use crate::parts::{MAX_OPEN, Open};
use crate::protocols::can::layers::rules::isotp::{ECHO, LATE, NEGATIVE, UDS_TIMEOUT};
use crate::protocols::can::layers::step::Step;
use crate::time::{Elapsed, MILLISECOND, SECOND};

/// How long after P2* a pending answer still counts as late, unless the bus file gives P2*. The timeout is held for a
/// little longer than this.
const LATEST_ANSWER: i64 = 4 * SECOND;

/// What holds unless the bus file or the server says otherwise.
const USUAL_P2: i64 = 50 * MILLISECOND;
const USUAL_P2_STAR: i64 = 5 * SECOND;

/// A TesterPresent that wants no answer.
pub(super) const SILENT_KEEP_ALIVE: [u8; 2] = [TESTER_PRESENT, 0x80];
/// The bytes of a request that are kept for its echo: a frame's worth.
const KEPT_OF_REQUEST: usize = 64;

/// A message's first bytes, which hold its echo.
fn first_bytes(message: &[u8]) -> String {
    message.iter().take(4).map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

impl IsoTp {
    /// Whether a client's message only keeps the session alive, and leaves the open request as it is.
    pub(super) fn goes_beside(&self, position: usize, start: &[u8]) -> bool {
        start == SILENT_KEEP_ALIVE || (start.first() == Some(&TESTER_PRESENT) && self.is_busy(position))
    }

    /// Whether the server owes the answer to more than a keep-alive.
    fn is_busy(&self, position: usize) -> bool {
        self.requests.get(position).is_some_and(|it| it.wants_answer && it.service != TESTER_PRESENT)
    }

    /// P2 and P2*. A server may tighten what the bus file gives, and never loosen it.
    fn times(&self, position: usize) -> (i64, i64) {
        let stated = self.pairs.connections[position].server.times;
        let tightest = |declared: Option<i64>, stated: Option<i64>| declared.into_iter().chain(stated).min();
        (
            tightest(self.p2, stated.map(|(p2, _)| p2)).unwrap_or(USUAL_P2),
            tightest(self.p2_star, stated.map(|(_, p2_star)| p2_star)).unwrap_or(USUAL_P2_STAR),
        )
    }

    fn is_listed(&self, position: usize) -> bool {
        position < self.listed_pairs
    }

    /// Another request takes the place of the open one. A listed server still owes the answer to that. Any other
    /// owes one answer to them all, and gets no more time for it.
    pub(super) fn replace_request(&mut self, position: usize, step: &mut Step) {
        self.pairs.connections[position].server.silent_since = None;
        let Some(Open { state: request, since, .. }) = self.requests.take(position) else { return };
        if !request.wants_answer {
            return;
        }
        if !self.is_listed(position) {
            let server = &mut self.pairs.connections[position].server;
            if server.has_answered && !server.is_restarting && !request.is_pending {
                server.silent_since = Some(since);
            }
            return;
        }
        let (p2, p2_star) = self.times(position);
        let owed = &mut self.pairs.connections[position].server.owed;
        let was_busy = owed.iter().any(|it| it.request.is_pending);
        let is_binding = request.is_pending || (request.asked_at + p2 < step.past() && !was_busy);
        if owed.len() < MAX_OPEN {
            owed.push_back(Replaced { request, is_binding });
            step.wake_after(request.asked_at + p2_star);
        }
    }

    /// Takes the request that an answer to this service is for: the open one if it is in time for that, and else the
    /// oldest.
    fn take_answered(&mut self, position: usize, service: u8, step: &Step) -> Option<Request> {
        let (p2, _) = self.times(position);
        let is_listed = self.is_listed(position);
        let owed = &mut self.pairs.connections[position].server.owed;
        let earlier = owed.iter().position(|it| it.request.service == service);
        let mut open = self.requests.take(position);
        let is_for_open = |open: &mut Open<usize, Request>| {
            let is_in_time = open.state.is_pending || step.past() <= open.state.asked_at + p2;
            open.state.service == service && (is_in_time || earlier.is_none())
        };
        let answered = match open.take_if(is_for_open) {
            Some(open) => Some(open.state),
            None => earlier.and_then(|index| owed.remove(index)).map(|it| it.request),
        };
        if answered.is_some() {
            owed.retain(|it| it.is_binding);
        }
        if let Some(mut open) = open {
            // A late answer to an earlier request shows that the server is behind, and not that it is gone.
            if !open.state.is_pending && (!is_listed || answered.is_some()) {
                open.state.wants_answer = false;
            }
            self.requests.keep(open);
        }
        answered
    }

    /// Up to so many frames are `missing`, each of which may have been one answer.
    pub(super) fn forgive_requests(&mut self, missing: u64) {
        for (position, connection) in self.pairs.connections.iter_mut().enumerate().take(self.listed_pairs) {
            let was_open = self.requests.get(position).is_some_and(|request| request.wants_answer);
            let others = usize::try_from(missing.saturating_sub(was_open.into())).unwrap_or(usize::MAX);
            let owed = &mut connection.server.owed;
            owed.truncate(owed.len().saturating_sub(others));
        }
        self.requests.clear();
    }

    /// A silence of this `length` excuses the answers that were due in it. Those that were late before wait on.
    pub(super) fn postpone_requests(&mut self, length: i64, step: &mut Step) {
        for position in 0..self.listed_pairs {
            self.replace_request(position, step);
            let (p2, _) = self.times(position);
            self.pairs.connections[position].server.owed.retain_mut(|Replaced { request, .. }| {
                request.asked_at = request.asked_at.saturating_add(length);
                !request.is_pending && request.asked_at < step.past() - p2
            });
        }
        self.requests.clear();
    }

    /// A whole message has come from a client. It replaces any request that is open.
    pub(super) fn ask(&mut self, position: usize, message: &[u8], step: &mut Step) {
        let connection = &mut self.pairs.connections[position];
        connection.server.asked_at = self.frames;
        let questions = &mut connection.server.questions;
        if questions.len() == MAX_OPEN {
            questions.pop_front();
        }
        let start = message[..message.len().min(KEPT_OF_REQUEST)].to_vec();
        questions.push_back(Question { start, misanswered_at: None });
        let silent_since = connection.server.silent_since.take();
        // A pair of its own may carry another protocol than UDS.
        let is_diagnostic = |message: &Message| message.is_usual() || connection.is_well_known();
        if let Some(Message::Request(service, is_suppressed)) = Message::parse(message).filter(is_diagnostic)
        {
            let state =
                Request { service, asked_at: step.now, wants_answer: !is_suppressed, is_pending: false };
            let (_, limit) = self.times(position);
            let since = if is_suppressed { step.now } else { silent_since.unwrap_or(step.now) };
            step.wait_since(&mut self.requests, Open { key: position, state, since, limit });
        }
    }

    /// Whether a server's message that starts with these bytes answers its open request.
    pub(super) fn is_asked(&self, position: usize, start: &[u8]) -> bool {
        self.requests
            .get(position)
            .zip(Message::parse(start))
            .is_some_and(|(request, answer)| request.service == answer.service())
    }

    /// Holds a server's message against what it was asked. Returns whether the two could not fit by chance.
    fn check_echo(
        &mut self,
        end @ (position, _): End,
        start: &[u8],
        is_final: bool,
        step: &mut Step,
    ) -> bool {
        let id = self.pairs.id(end);
        let questions = &mut self.pairs.connections[position].server.questions;
        let Some(index) = questions.iter().rposition(|it| uds::echoes(&it.start, start)) else {
            if is_final && !step.is_copy && !uds::echoes(&self.functional, start) {
                self.report_wrong_answer(end, start, step);
            }
            return false;
        };
        // The other answer was for a request that the recording lacks.
        if let Some(from) = questions[index].misanswered_at.take() {
            step.episode(Episode::new(EpisodeKind::Leave, Span::Time { from, until: from }, [id]));
        }
        let is_exchange = uds::is_exchange(&questions[index].start, start);
        if is_final {
            questions.remove(index);
        }
        is_exchange
    }

    /// Only what comes in time for the open request is taken for the answer to it. Later, frames may have been lost.
    fn report_wrong_answer(&mut self, end @ (position, _): End, start: &[u8], step: &mut Step) {
        let Some(&request) = self.requests.get(position) else { return };
        let (p2, _) = self.times(position);
        let is_in_time = request.is_pending || step.past() <= request.asked_at + p2;
        let is_keep_alive = Message::parse(start).is_some_and(|it| it.service() == TESTER_PRESENT);
        let is_beside = is_keep_alive && request.service != TESTER_PRESENT;
        let connection = &self.pairs.connections[position];
        let is_uds = connection.server.has_answered || connection.is_well_known() || self.is_listed(position);
        if !request.wants_answer || !is_in_time || is_beside || !is_uds {
            return;
        }
        let id = self.pairs.id(end);
        let mut questions = self.pairs.connections[position].server.questions.iter_mut();
        let Some(question) = questions.rfind(|it| it.start.first() == Some(&request.service)) else { return };
        question.misanswered_at = Some(step.now);
        let words = format!(
            "answered something else than {}: it was asked {}, and sent {}",
            service_name(request.service),
            first_bytes(&question.start),
            first_bytes(start)
        );
        step.report(Breach::of(&ECHO).id(id).code(request.service), says(words));
        if let Some(mut open) = self.requests.take(position) {
            open.state.wants_answer = false;
            self.requests.keep(open);
        }
    }

    /// A message from a server has begun with these bytes.
    pub(super) fn answer(&mut self, end @ (position, _): End, start: &[u8], step: &mut Step) {
        let message = Message::parse(start);
        let Some(Message::Answer(service, _) | Message::Pending(service) | Message::Refusal(service, _)) =
            message
        else {
            return;
        };
        let id = self.pairs.id(end);
        let (p2, p2_star) = self.times(position);
        let is_final = !matches!(message, Some(Message::Pending(_)));
        let is_exchange = self.check_echo(end, start, is_final, step);
        if service == TESTER_PRESENT && self.is_busy(position) {
            // It settles an earlier keep-alive, and says nothing about the open request.
            let owed = &mut self.pairs.connections[position].server.owed;
            if let Some(index) = owed.iter().position(|it| it.request.service == service) {
                owed.remove(index);
            }
            return;
        }
        let answered = self.take_answered(position, service, step);
        let is_asked = answered.is_some();
        // "Pending" binds the server only to a request that is known to be open, and to be for it alone.
        let wants_answer = answered.is_some_and(|request| request.wants_answer || !request.is_pending);
        let connection = &mut self.pairs.connections[position];
        connection.is_settled |= is_asked && connection.is_well_known();
        if is_exchange || (!connection.is_guess && (is_asked || self.functional.first() == Some(&service))) {
            self.prove(position);
        }
        let is_judged = self.is_judged(position);
        let server = &mut self.pairs.connections[position].server;
        server.has_answered |= is_asked;
        server.is_restarting = matches!(message, Some(Message::Answer(ECU_RESET, _)));
        if let Some(Request { asked_at, is_pending, .. }) = answered {
            let delay = step.now - asked_at;
            let limit = if is_pending { p2_star } else { p2 };
            if !is_pending {
                server.delays.record(delay);
            }
            if is_judged && delay > limit + step.tolerance {
                // A pending request that seemed to have timed out was only slow.
                if is_pending {
                    let span = Span::Time { from: asked_at, until: step.now };
                    step.episode(Episode::new(EpisodeKind::Leave, span, [id]));
                }
                let words =
                    says(format!("answered {} {} late", service_name(service), Elapsed(delay - limit)));
                let words = words.versus(
                    format!("an answer within {}", Elapsed(limit)),
                    format!("one after {}", Elapsed(delay)),
                );
                step.report(Breach::of(&LATE).id(id), words.due(asked_at, asked_at + limit));
            }
        }
        match message {
            Some(Message::Pending(_)) => {
                self.replace_request(position, step);
                let request = Request { service, asked_at: step.now, wants_answer, is_pending: true };
                step.wait(&mut self.requests, position, request, p2_star);
            }
            Some(Message::Answer(_, times)) => server.times = times.or(server.times),
            Some(Message::Refusal(_, code)) if is_judged => {
                server.refusals += 1;
                let words = says(format!("refused {}: {}", service_name(service), refusal_words(code)));
                step.report(Breach::of(&NEGATIVE).id(id).code(u16::from_be_bytes([service, code])), words);
            }
            _ => {}
        }
    }

    /// The finding for a request that stays unanswered, if that would be one.
    fn unanswered(&self, position: usize, request: &Request) -> Option<Breach> {
        let is_owed = request.wants_answer
            && (self.pairs.connections[position].server.has_answered || self.is_listed(position))
            && self.is_judged(position);
        is_owed.then(|| Breach::of(&UDS_TIMEOUT).id(self.pairs.id((position, true))))
    }

    /// Reports a request that is overdue, and returns whether that is a finding.
    fn report_unanswered(&self, open: &Open<usize, Request>, step: &mut Step) -> bool {
        let Some(breach) = self.unanswered(open.key, &open.state) else { return false };
        let words = says(format!("did not answer {}", service_name(open.state.service)));
        step.report_overdue(breach, words, "an answer", open);
        true
    }

    /// Reports the requests that are overdue, and returns when the next one may be.
    pub(super) fn expire_requests(&mut self, step: &mut Step) -> i64 {
        let mut next = i64::MAX;
        for position in 0..self.listed_pairs {
            let (_, limit) = self.times(position);
            while let Some(oldest) = self.pairs.connections[position].server.owed.front() {
                let open =
                    Open { key: position, state: oldest.request, since: oldest.request.asked_at, limit };
                if step.past() <= open.since + limit {
                    next = next.min(open.since + limit);
                    break;
                }
                self.pairs.connections[position].server.owed.pop_front();
                self.report_unanswered(&open, step);
            }
        }
        while let Some(open) = self.requests.take_overdue(step.past()) {
            if self.report_unanswered(&open, step) && open.state.is_pending {
                let state = Request { wants_answer: false, ..open.state };
                let limit = self.p2_star.unwrap_or(open.limit + LATEST_ANSWER);
                step.wait_since(&mut self.requests, Open { state, limit, ..open });
            }
        }
        next.min(self.requests.deadline())
    }

    pub(super) fn servers(&self) -> Table {
        let proven = self.pairs.connections.iter().enumerate().filter(|(_, it)| it.is_proven);
        let rows = proven.map(|(position, connection)| {
            let (Server { delays, refusals, .. }, (p2, _)) = (&connection.server, self.times(position));
            [
                Quantity::Subject(connection.pair.response),
                connection.pair.request.map_or(Quantity::None, Quantity::Subject),
                Quantity::count(delays.count),
                Quantity::count(*refusals),
                Quantity::time(delays.mean()),
                Quantity::time(delays.max()),
                Quantity::time(delays.max().map(|longest| p2 - longest)),
            ]
        });
        let columns =
            &["server", "client", "answers", "refusals", "mean_delay", "longest_delay", "margin_to_p2"];
        Table::new(("servers", "diagnostic servers"), columns, rows)
    }
}
