//! Pauses of the whole bus.

use super::Timeouts;
use crate::findings::{Basis, Breach, Episode, EpisodeKind, Place, SUPPLY_TIME, Span, Wording};
use crate::machine::{Awaited, Observer};
use crate::parts::{Member, Roster};
use crate::protocols::can::rules::SILENCE;
use crate::protocols::can::watch::Watch;
use crate::time::Elapsed;

/// A pause that a slow message ended right on time. On a quiet bus that is also how it looks when the
/// fast messages stop, so it is a silence only if they come back.
#[derive(Clone, Debug)]
pub(super) struct Pause {
    place: Place,
    length: i64,
}

impl Timeouts {
    /// A quiet in which one message is lost, or two are late, is the bus's or the recorder's.
    pub(super) fn limit_quiet(&mut self) {
        let limits = self.by_loss.first().into_iter().chain(self.by_lateness.iter().nth(1));
        self.longest_quiet = limits.map(|&(limit, _)| limit).min();
    }

    pub(super) fn is_pause(&self, quiet: i64, observer: &Observer) -> bool {
        self.longest_quiet.is_some_and(|limit| observer.timing.longer(quiet, limit))
    }

    /// The present frame, of the message at `position`, ends a pause or follows one that is undecided.
    #[cold]
    pub(super) fn after_pause(
        &mut self,
        watches: &mut Roster<Watch>,
        quiet: i64,
        position: Option<usize>,
        observer: &mut Observer,
    ) {
        let now = observer.time();
        let timing = observer.timing;
        let due = position.and_then(|position| {
            Some(self.deadlines.started(position)? + watches[position].state.rhythm?.longest)
        });
        if let Some(end) = self.pause.as_ref().map(|pause| pause.place.moment.time) {
            if !self.is_pause(now - end, observer) {
                if due.is_some_and(|due| timing.longer(end, due)) {
                    self.end_pause(watches, observer);
                }
                return;
            }
            let pause = self.pause.take();
            self.expire(watches, pause.as_ref().map(|pause| &pause.place), observer);
        }
        if self.is_pause(quiet, observer) {
            self.pause = Some(Box::new(Pause { place: observer.place(), length: quiet }));
            if due.is_none_or(|due| timing.longer(now, due)) {
                self.end_pause(watches, observer);
            }
        }
    }

    /// Settles an undecided pause as a silence.
    pub(super) fn end_pause(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        if let Some(pause) = self.pause.take() {
            self.report_pause(watches, &pause.place, pause.length, observer);
        }
    }

    /// Whether a running message with a promised period is lost by `time`.
    pub(super) fn has_lost_promise(&self, watches: &Roster<Watch>, time: i64, observer: &Observer) -> bool {
        self.by_loss.iter().any(|&(lost_after, position)| {
            let is_lost = |since| observer.timing.longer(time - since, lost_after);
            watches[position].state.is_promised() && self.deadlines.started(position).is_some_and(is_lost)
        })
    }

    /// The bus was quiet for `length` up to `place`.
    pub(super) fn report_pause(
        &mut self,
        watches: &mut Roster<Watch>,
        place: &Place,
        length: i64,
        observer: &mut Observer,
    ) {
        let end = place.moment.time;
        let breaks_promise = self.has_lost_promise(watches, end, observer);
        let is_sleep = length > SUPPLY_TIME;
        if is_sleep {
            self.power.decide(watches, observer);
        }
        let breach = Breach::of(&SILENCE).basis(Basis::of(breaks_promise));
        // Pauses with hardly any traffic between them are one lasting fault.
        if has_recovered(watches) {
            observer.recovered(breach);
        }
        let limit = Elapsed(self.longest_quiet.unwrap_or(0));
        observer.report_at(place, breach, |_| {
            Wording::new(format!("the whole bus paused for {}", Elapsed(length)))
                .versus(format!("a frame within {limit}"), format!("none for {}", Elapsed(length)))
        });
        self.power.note_while_down(&breach, end - length, observer);
        // After a sleep, control units take their time to start.
        let start = if is_sleep { end + SUPPLY_TIME } else { end };
        self.deadlines.restart_each(|position, started| {
            let watch = &watches[position].state;
            if watch.is_promised() && !breaks_promise {
                // A pause that is only a warning excuses no promise. What it does to one is shown with it.
                started
            } else if watch.is_promised() && watch.last.is_none() {
                // It has not come since the last pause, and this one excuses only its own length.
                start.min(started + (start - (end - length)))
            } else {
                start
            }
        });
        self.started = start;
        if breaks_promise {
            self.last_silence = end - length..end;
            self.drops.clear();
        }
        let mut promised = Vec::new();
        for position in 0..watches.len() {
            let Member { subject, state: watch, .. } = &mut watches[position];
            // One that has never kept its period may just be slow, and would make a pause of each round.
            if !watch.has_run
                && let Some(rhythm) = watch.rhythm
            {
                self.by_lateness.remove(&(rhythm.longest, position));
            }
            let is_guess = !watch.is_promised() && watch.content.basis == Basis::Guess;
            if breaks_promise || is_guess {
                watch.forget();
            } else if watch.last.is_some() {
                watch.kept_rhythm = false;
                promised.push(*subject);
            }
        }
        self.limit_quiet();
        if !promised.is_empty() {
            let span = Span::Time { from: end, until: end };
            observer.episode(Episode::new(EpisodeKind::Upset, span, promised).reported_as(breach));
        }
    }

    /// The length of the pause that ends at the observer's time if it broke a promise, and else 0.
    pub fn silence(&self, observer: &Observer) -> i64 {
        let silence = &self.last_silence;
        if silence.end == observer.time() { silence.end - silence.start } else { 0 }
    }

    /// Whether the bus has been quiet for too long by the observer's time.
    pub fn has_paused(&self, observer: &Observer) -> bool {
        self.last_frame.is_some_and(|last| self.is_pause(observer.time() - last, observer))
    }

    /// The recording ends after a quiet. If that is longer than control units take to stop, the bus has wound down.
    pub fn end_in_silence(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        self.end_pause(watches, observer);
        let Some(last) = self.last_frame.take() else { return };
        let now = observer.time();
        if self.dropped > 0 {
            return self.after_drop(watches, now - last, observer);
        }
        if now - last > SUPPLY_TIME {
            self.power.note_stop(last, 0, watches);
            self.power.decide(watches, observer);
        }
        if self.is_pause(now - last, observer) {
            self.report_pause(watches, &observer.place(), now - last, observer);
        }
        self.expire(watches, None, observer);
    }

    pub fn awaited(&self, watches: &Roster<Watch>, observer: &Observer) -> Option<Awaited> {
        if self.power.is_down() || self.dropped > 0 {
            return None;
        }
        let &(limit, fastest) = self.by_loss.first()?;
        let breach = Breach::of(&SILENCE).basis(Basis::of(
            watches[fastest].state.is_promised() || self.has_lost_promise(watches, observer.time(), observer),
        ));
        Some(Awaited {
            // After a recovery, it is no repeat of the last pause.
            breach: breach.code(has_recovered(watches)),
            words: "the whole bus has paused",
            since: self.last_frame?,
            limit,
            longest_frame: 0,
        })
    }
}

fn has_recovered(watches: &Roster<Watch>) -> bool {
    watches.iter().any(|member| member.state.kept_rhythm)
}
