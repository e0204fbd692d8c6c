//! UDS on top of ISO-TP: each request that wants an answer must get one in time.

use buslint_decoder::uds::{Message, refusal_words, service_name};

use super::IsoTp;
use super::pairs::{End, Server, is_well_known};
use crate::findings::{Breach, Episode, EpisodeKind, Span, says};
use crate::outcome::{Quantity, Table};
use crate::parts::Open;
use crate::protocols::can::layers::rules::isotp::{LATE, NEGATIVE, UDS_TIMEOUT};
use crate::protocols::can::layers::step::Step;
use crate::time::{Elapsed, MILLISECOND, SECOND};

/// How long after P2* a pending answer still counts as late. The timeout is held for a little longer than this.
const LATEST_ANSWER: i64 = 4 * SECOND;

/// What holds unless the bus file or the server says otherwise.
const USUAL_P2: i64 = 50 * MILLISECOND;
const USUAL_P2_STAR: i64 = 5 * SECOND;

#[derive(Debug)]
pub(super) struct Request {
    service: u8,
    /// When it was sent, or said to be pending.
    asked_at: i64,
    wants_answer: bool,
    is_pending: bool,
}

impl IsoTp {
    /// P2 and P2*. A server may tighten what the bus file gives, and never loosen it.
    fn times(&self, position: usize) -> (i64, i64) {
        let stated = self.pairs.connections[position].server.times;
        let tightest = |declared: Option<i64>, stated: Option<i64>| declared.into_iter().chain(stated).min();
        (
            tightest(self.p2, stated.map(|(p2, _)| p2)).unwrap_or(USUAL_P2),
            tightest(self.p2_star, stated.map(|(_, p2_star)| p2_star)).unwrap_or(USUAL_P2_STAR),
        )
    }

    fn is_listed(&self, position: usize, step: &Step) -> bool {
        step.has_bus_file && position < self.listed_pairs
    }

    /// A client begins a new message. That gives a listed server no more time to answer something.
    pub(super) fn replace_request(&mut self, position: usize, step: &Step) {
        let Some(open) = self.requests.take(position) else { return };
        if open.state.wants_answer && self.is_listed(position, step) {
            self.pairs.connections[position].server.silent_since.get_or_insert(open.since);
        }
    }

    /// A whole message has come from a client. It replaces any request that is open.
    pub(super) fn ask(&mut self, position: usize, message: &[u8], step: &mut Step) {
        self.pairs.connections[position].server.asked_at = self.frames;
        // A pair of its own may carry another protocol than UDS.
        let is_diagnostic =
            |message: &Message| message.is_usual() || is_well_known(self.pairs.id((position, false)));
        if let Some(Message::Request(service, is_suppressed)) = Message::parse(message).filter(is_diagnostic)
        {
            let state =
                Request { service, asked_at: step.now, wants_answer: !is_suppressed, is_pending: false };
            let (_, limit) = self.times(position);
            let silent_since = self.pairs.connections[position].server.silent_since;
            let since = if state.wants_answer { silent_since.unwrap_or(step.now) } else { step.now };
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

    /// A message from a server has begun with these bytes.
    pub(super) fn answer(&mut self, end @ (position, _): End, start: &[u8], step: &mut Step) {
        let message = Message::parse(start);
        let Some(Message::Answer(service, _) | Message::Pending(service) | Message::Refusal(service, _)) =
            message
        else {
            return;
        };
        let (id, (p2, p2_star), open) =
            (self.pairs.id(end), self.times(position), self.requests.take(position));
        let is_asked = open.as_ref().is_some_and(|open| open.state.service == service);
        // "Pending" binds the server only to a request that is known to be open, and to be for it alone.
        let wants_answer =
            is_asked && open.as_ref().is_some_and(|open| open.state.wants_answer || !open.state.is_pending);
        if !self.pairs.connections[position].is_guess && (is_asked || self.functional.1 == Some(service)) {
            self.prove(position);
        }
        let (is_judged, server) = (self.is_judged(position), &mut self.pairs.connections[position].server);
        server.has_answered |= is_asked;
        server.silent_since = None;
        match open {
            Some(open) if is_asked => {
                let asked_at = open.state.asked_at;
                let delay = step.now - asked_at;
                let limit = if open.state.is_pending { p2_star } else { p2 };
                if !open.state.is_pending {
                    server.delays.record(delay);
                }
                if is_judged && delay > limit + step.tolerance {
                    // A pending request that seemed to have timed out was only slow.
                    if open.state.is_pending {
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
            // A late answer to an earlier request shows that the server is behind, and not that it is gone.
            Some(open) => {
                self.requests.keep(Open { state: Request { wants_answer: false, ..open.state }, ..open })
            }
            None => {}
        }
        match message {
            Some(Message::Pending(_)) => step.wait(
                &mut self.requests,
                position,
                Request { service, asked_at: step.now, wants_answer, is_pending: true },
                p2_star,
            ),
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
    fn unanswered(&self, position: usize, request: &Request, step: &Step) -> Option<Breach> {
        let is_owed = request.wants_answer
            && (self.pairs.connections[position].server.has_answered || self.is_listed(position, step))
            && self.is_judged(position);
        is_owed.then(|| Breach::of(&UDS_TIMEOUT).id(self.pairs.id((position, true))))
    }

    pub(super) fn expire_requests(&mut self, step: &mut Step) {
        while let Some(open) = self.requests.take_overdue(step.past()) {
            self.pairs.connections[open.key].server.silent_since = None;
            if let Some(breach) = self.unanswered(open.key, &open.state, step) {
                step.report_overdue(
                    breach,
                    says(format!("did not answer {}", service_name(open.state.service))),
                    "an answer",
                    &open,
                );
                if open.state.is_pending {
                    let state = Request { wants_answer: false, ..open.state };
                    step.wait_since(
                        &mut self.requests,
                        Open { state, limit: open.limit + LATEST_ANSWER, ..open },
                    );
                }
            }
        }
    }

    pub(super) fn servers(&self) -> Table {
        let proven = self.pairs.connections.iter().enumerate().filter(|(_, it)| it.is_proven);
        let rows = proven.map(|(position, connection)| {
            let (Server { delays, refusals, .. }, (p2, _)) = (&connection.server, self.times(position));
            [
                Quantity::Subject(connection.pair.response),
                Quantity::Subject(connection.pair.request),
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
