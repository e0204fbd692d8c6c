//! Tells a bus that wakes or winds down from messages that fail.

use std::collections::VecDeque;

use super::rules::{LENGTH, UNKNOWN_ID, WAKE, WIND_DOWN};
use super::watch::Watch;
use crate::findings::{Violation, Wording};
use crate::machine::Observer;
use crate::outcome::{Rule, Severity};
use crate::parts::{Member, Roster};
use crate::time::{Elapsed, SECOND};

/// Control units follow the ignition key within about this time of each other.
pub(super) const WINDOW: i64 = SECOND;
/// So long after a stop, a message that has not been heard since says nothing about the rest.
const PATIENCE: i64 = 5 * SECOND / 2;
/// Fewer messages than this are a group, however small the bus.
const LEAST_MESSAGES: usize = 3;
/// All messages are looked at no more than once in so many frames for each of them, which bounds the work.
const MESSAGES_FOR_FRAME: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Power {
    /// The periodic messages that should be there.
    expected: usize,
    /// When a message last stopped, while that may be the start of a wind-down.
    stop: Option<i64>,
    /// The frame from which that is worth a look, if it has not had one.
    next_look: Option<u64>,
    last_look: u64,
    /// While the bus is down: how many messages it had, and how many have stopped and not come back.
    down: Option<(usize, usize)>,
    /// When the messages that began late within the last window did.
    starts: VecDeque<i64>,
    waking_until: Option<i64>,
}

/// A bus file says that the bus should be running.
fn violation(rule: &'static Rule, observer: &Observer) -> Violation {
    let severity = if observer.is_declared { Severity::Error } else { rule.severity };
    Violation::of(rule).severity(severity).until_closed()
}

/// What a message holds or is called has nothing to do with power.
fn may_be_power(violation: &Violation) -> bool {
    !violation.is(&[&WAKE, &WIND_DOWN, &LENGTH, &UNKNOWN_ID])
}

impl Power {
    pub fn new(expected: usize) -> Self {
        Self { expected, ..Self::default() }
    }

    /// The finding that explains any stop or pause, while the bus is down.
    pub fn wind_down(&self, observer: &Observer) -> Option<Violation> {
        self.down.map(|_| violation(&WIND_DOWN, observer))
    }

    /// A message with this period has timed out, and was last heard at `since`.
    pub fn note_stop(&mut self, since: i64, period: i64, watches: &Roster<Watch>) {
        if self.down.is_none() && (self.stop.is_none() || period <= WINDOW) {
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
        } else if self.next_look.take_if(|frame| *frame <= observer.frame()).is_some() {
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
        let (mut stopped, mut going_on, mut unknown) = (Vec::new(), Vec::new(), 0);
        for (position, Member { state: watch, .. }) in watches.iter().enumerate() {
            // A node that says what state it is in does not wind down unannounced.
            let Some((rhythm, heard)) =
                watch.rhythm.zip(watch.heard_at).filter(|_| !watch.role.follows_state)
            else {
                continue;
            };
            match observer.timing.longer(observer.time() - heard, rhythm.longest) {
                true if heard + rhythm.longest < stop - WINDOW => {}
                true if heard <= stop + WINDOW => stopped.push(position),
                false if heard <= stop => unknown += 1,
                _ => going_on.push(position),
            }
        }
        let all = stopped.len() + going_on.len() + unknown;
        // Slow messages may be left out, unless that leaves too few to speak for the bus.
        let others = going_on.len() + if is_last_look && 4 * stopped.len() >= all { 0 } else { unknown };
        if stopped.len() < LEAST_MESSAGES || stopped.len() <= others {
            return;
        }
        let sender = |&position: &usize| observer.names.senders.get(&watches[position].subject);
        let first = sender(&stopped[0]);
        if first.is_some()
            && stopped.iter().all(|it| sender(it) == first)
            && going_on.iter().any(|it| sender(it) != first)
        {
            return;
        }
        let watch = |&position: &usize| &watches[position].state;
        let until = stopped.iter().filter_map(|it| watch(it).heard_at).max().unwrap_or(stop);
        let from = stopped
            .iter()
            .filter_map(|it| Some(watch(it).heard_at? + watch(it).rhythm?.period))
            .min()
            .unwrap_or(stop)
            .min(until);
        let cause = violation(&WIND_DOWN, observer)
            .afresh()
            .explains(may_be_power)
            .during(from - WINDOW, until + WINDOW);
        let words = format!("the bus wound down: {} of {all} periodic messages stopped", stopped.len());
        observer.report(cause, |_| Wording::new(&words).spanning(from, until));
        (self.stop, self.down) = (None, Some((all, stopped.len())));
        self.starts.clear();
        stopped.into_iter().for_each(|position| watches[position].is_dead = true);
    }

    /// A periodic message sends its first frame later than it should, or `is_return` after it had stopped.
    #[cold]
    pub fn note_start(&mut self, is_return: bool, observer: &mut Observer) {
        let (now, was_down) = (observer.time(), self.down);
        // A bus that comes back bit by bit does not wake, but is up once only a quarter is missing.
        self.down = was_down
            .map(|(all, stopped)| (all, stopped.saturating_sub(1)))
            .filter(|(all, stopped)| 4 * stopped > *all);
        let is_under_way = self.starts.back().is_some_and(|start| (now - start).abs() <= WINDOW);
        if (is_return && was_down.is_none() && !is_under_way)
            || self.waking_until.is_some_and(|until| (0..=WINDOW).contains(&(until - now)))
        {
            return;
        }
        self.starts.push_back(now);
        while self.starts.front().is_some_and(|start| (now - start).abs() > WINDOW) {
            self.starts.pop_front();
        }
        let (count, from, all) =
            (self.starts.len(), self.starts[0], was_down.map_or(self.expected, |(all, _)| all));
        if count >= LEAST_MESSAGES && 2 * count > all {
            let cause = violation(&WAKE, observer).afresh().explains(may_be_power).during(from, now + WINDOW);
            let words = format!(
                "the bus woke: most of its {all} periodic messages began within {}",
                Elapsed(now - from)
            );
            observer.report(cause, |_| Wording::new(&words).spanning(from, now));
            (self.down, self.stop, self.waking_until) = (None, None, Some(now + WINDOW));
            self.starts.clear();
        }
    }
}
