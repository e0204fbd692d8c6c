//! Tells a bus that wakes or winds down from messages that fail.

use std::collections::VecDeque;

use super::rules::{WAKE, WIND_DOWN};
use super::watch::Watch;
use crate::findings::{Basis, Breach, Episode, EpisodeKind, Place, SUPPLY_TIME, Span, Wording};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::{Member, Roster};
use crate::time::Elapsed;

/// So long after a stop, a message that has not been heard since says nothing about the rest.
const PATIENCE: i64 = 5 * SUPPLY_TIME / 2;
/// Fewer messages than this are a group, however small the bus.
const LEAST_MESSAGES: usize = 3;
/// All messages are looked at no more than once in so many frames for each of them, which bounds the work.
const MESSAGES_FOR_FRAME: usize = 64;

/// A bus that has wound down.
#[derive(Clone, Copy, Debug)]
struct Down {
    breach: Breach,
    /// When the last of those that wound down was heard.
    since: i64,
    /// How many messages it had, and how many of them have stopped and not come back.
    messages: usize,
    stopped: usize,
}

/// A message that began late.
#[derive(Clone, Debug)]
struct Start {
    id: Subject,
    basis: Basis,
    time: i64,
}

/// Enough messages have begun for a wake-up. It is one once any of them goes on, and is not merely slow.
#[derive(Clone, Debug)]
struct Waking {
    place: Place,
    messages: usize,
}

/// How the periodic messages have fared since one of them stopped.
#[derive(Default)]
struct Census {
    stopped: Vec<usize>,
    going_on: Vec<usize>,
    /// Those that have not been due since.
    unknown: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Power {
    /// The periodic messages that should be there.
    expected: usize,
    /// When a message last stopped, while that may be the start of a wind-down.
    stop: Option<i64>,
    /// The frame from which that is worth a look, if it has not had one.
    next_look: Option<u64>,
    last_look: u64,
    down: Option<Down>,
    /// Those of the last [`SUPPLY_TIME`].
    starts: VecDeque<Start>,
    waking: Option<Waking>,
    /// The last wake-up, and its time.
    wake: Option<(Breach, i64)>,
}

impl Power {
    pub fn new(expected: usize) -> Self {
        Self { expected, ..Self::default() }
    }

    pub fn is_down(&self) -> bool {
        self.down.is_some()
    }

    /// Something has not come `since` that time. If the bus is down, that is part of its wind-down, though a
    /// promise that was kept for a while longer did not have to be broken.
    pub fn note_while_down(&self, breach: &Breach, since: i64, observer: &mut Observer) {
        let Some(down) = self.down else { return };
        let is_apart = breach.is_promised() && since > down.since + SUPPLY_TIME;
        let kind = if is_apart { EpisodeKind::Upset } else { EpisodeKind::WindDown };
        let span = Span::Time { from: since, until: observer.time() };
        observer.episode(Episode::new(kind, span, breach.subject).reported_as(down.breach));
    }

    /// A message with this period has timed out, and was last heard at `since`.
    pub fn note_stop(&mut self, since: i64, period: i64, watches: &Roster<Watch>) {
        if self.down.is_none() && (self.stop.is_none() || period <= SUPPLY_TIME) {
            self.stop = Some(since);
            self.next_look = Some(self.last_look + (watches.len() / MESSAGES_FOR_FRAME) as u64);
        }
    }

    /// Looks whether the bus has wound down, if there is a reason to.
    #[inline]
    pub fn watch(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        let Some(stop) = self.stop else { return };
        if (observer.time() - stop).abs() > PATIENCE {
            self.decide(watches, observer);
        } else if self.next_look.is_some_and(|frame| frame <= observer.frame()) {
            self.next_look = None;
            self.look(stop, false, watches, observer);
        }
    }

    /// Settles that for good, since no more will be learnt about the last stop.
    #[cold]
    pub fn decide(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        if let Some(stop) = self.stop.take() {
            self.look(stop, true, watches, observer);
        }
    }

    #[cold]
    fn look(&mut self, stop: i64, is_last_look: bool, watches: &mut Roster<Watch>, observer: &mut Observer) {
        self.last_look = observer.frame();
        let Census { stopped, going_on, unknown } = Census::take(stop, is_last_look, watches, observer);
        let messages = stopped.len() + going_on.len() + unknown;
        // Slow messages may be left out, unless that leaves too few to speak for the bus.
        let ignores_unknown = is_last_look && 4 * stopped.len() >= messages;
        let others = if ignores_unknown { going_on.len() } else { going_on.len() + unknown };
        if stopped.len() < LEAST_MESSAGES || stopped.len() <= others {
            return;
        }
        let sender = |&position: &usize| observer.names.senders.get(&watches[position].subject);
        let first = sender(&stopped[0]);
        let is_one_sender = first.is_some() && stopped.iter().all(|it| sender(it) == first);
        if is_one_sender && going_on.iter().any(|it| sender(it) != first) {
            return;
        }

        let mut from = i64::MAX;
        let mut until = i64::MIN;
        let mut is_promised = false;
        for &position in &stopped {
            let Member { is_dead, state: watch, .. } = &mut watches[position];
            let (Some(heard), Some(rhythm)) = (watch.heard_at, watch.rhythm) else { continue };
            from = from.min(heard + rhythm.period);
            until = until.max(heard);
            is_promised |= rhythm.is_promised();
            *is_dead = true;
        }
        let from = from.min(until);
        let breach = Breach::of(&WIND_DOWN).basis(Basis::of(is_promised));
        let words = format!("the bus wound down: {} of {messages} periodic messages stopped", stopped.len());
        observer.recovered(breach);
        observer.report(breach, |_| Wording::new(&words).spanning(from, until));
        // That the supply was failing before the first message stopped is a guess, which excuses no promise.
        for (from, cause) in [(from, breach), (from - SUPPLY_TIME, breach.basis(Basis::Guess))] {
            let span = Span::Time { from, until: until + SUPPLY_TIME };
            let subjects = stopped.iter().map(|&position| watches[position].subject);
            observer.episode(Episode::new(EpisodeKind::WindDown, span, subjects).reported_as(cause));
        }
        self.stop = None;
        self.down = Some(Down { breach, since: until, messages, stopped: stopped.len() });
        self.starts.clear();
        self.waking = None;
    }

    /// A periodic message sends its first frame later than it should, or is back after it had stopped. With it, so many
    /// are `running`.
    #[cold]
    pub fn note_start(
        &mut self,
        member: &Member<Watch>,
        basis: Basis,
        running: usize,
        observer: &mut Observer,
    ) {
        let now = observer.time();
        let is_recent = |time: i64| (now - time).abs() <= SUPPLY_TIME;
        let was_down = self.down;
        if let Some(down) = &mut self.down {
            down.stopped = down.stopped.saturating_sub(1);
            // A bus that comes back bit by bit does not wake, but is up once only a quarter is missing.
            if 4 * down.stopped <= down.messages {
                self.down = None;
            }
        }
        if let Some((wake, time)) = self.wake
            && is_recent(time)
        {
            let span = Span::Time { from: now, until: time + SUPPLY_TIME };
            return observer
                .episode(Episode::new(EpisodeKind::Wake, span, [member.subject]).reported_as(wake));
        }
        if self.waking.is_some() && !is_recent(self.starts[0].time) {
            return;
        }
        self.starts.retain(|start| is_recent(start.time));
        let is_lone_return = member.is_dead && was_down.is_none() && self.starts.is_empty();
        if is_lone_return {
            return;
        }
        self.starts.push_back(Start { id: member.subject, basis, time: now });
        let messages = was_down.map_or(self.expected.max(running), |down| down.messages);
        if self.waking.is_none() && self.are_most_starting(messages) {
            self.waking = Some(Waking { place: observer.place(), messages });
        }
    }

    fn are_most_starting(&self, messages: usize) -> bool {
        self.starts.len() >= LEAST_MESSAGES && 2 * self.starts.len() > messages
    }

    pub fn is_waking(&self) -> bool {
        self.waking.is_some()
    }

    /// A message has timed out.
    pub fn forget_start(&mut self, id: Subject) {
        self.starts.retain(|start| start.id != id);
        if self.waking.as_ref().is_some_and(|waking| !self.are_most_starting(waking.messages)) {
            self.waking = None;
        }
    }

    /// A message has come in time.
    #[cold]
    pub fn note_run(&mut self, id: Subject, observer: &mut Observer) {
        if self.starts.iter().any(|start| start.id == id)
            && let Some(waking) = self.waking.take()
        {
            self.report_wake(&waking, observer);
        }
    }

    fn report_wake(&mut self, waking: &Waking, observer: &mut Observer) {
        let Waking { place, messages } = waking;
        let from = self.starts[0].time;
        let now = place.moment.time;
        let is_promised = self.starts.iter().any(|start| start.basis == Basis::Promise);
        let breach = Breach::of(&WAKE).basis(Basis::of(is_promised));
        let words = format!(
            "the bus woke: most of its {messages} periodic messages began within {}",
            Elapsed(now - from)
        );
        observer.recovered(breach);
        observer.report_at(place, breach, |_| Wording::new(&words).spanning(from, now));
        let span = Span::Time { from, until: now + SUPPLY_TIME };
        let subjects = self.starts.drain(..).map(|start| start.id);
        observer.episode(Episode::new(EpisodeKind::Wake, span, subjects).reported_as(breach));
        self.down = None;
        self.stop = None;
        self.wake = Some((breach, now));
    }
}

impl Census {
    fn take(stop: i64, is_last_look: bool, watches: &Roster<Watch>, observer: &Observer) -> Self {
        let mut census = Self::default();
        for (position, Member { state: watch, .. }) in watches.iter().enumerate() {
            let (Some(rhythm), Some(heard)) = (watch.rhythm, watch.heard_at) else { continue };
            let is_late = rhythm.is_late(observer.time() - heard, observer);
            let stopped_earlier = is_late && heard + rhythm.longest < stop - SUPPLY_TIME;
            // A node that says what state it is in does not wind down unannounced, nor a message that never ran.
            if stopped_earlier || watch.role.follows_state || (is_late && !watch.has_run) {
                continue;
            }
            if is_late && heard <= stop + SUPPLY_TIME {
                // One that is late may only lack a frame, which a later look will show.
                if is_last_look || observer.timing.longer(observer.time() - heard, rhythm.lost_after) {
                    census.stopped.push(position);
                } else {
                    census.unknown += 1;
                }
            } else if !is_late && heard <= stop {
                census.unknown += 1;
            } else {
                census.going_on.push(position);
            }
        }
        census
    }
}
