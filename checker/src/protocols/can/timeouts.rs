//! Noticing what did not come: one message, or the whole bus.

mod pauses;

use std::collections::BTreeSet;
use std::ops::Range;

use super::drops::Drops;
use super::power::Power;
use super::rhythm::{Rhythm, lost_frames};
use super::rules::TIMEOUT;
use super::watch::Watch;
use crate::findings::{Basis, Breach, Episode, EpisodeKind, Onset, Place, SUPPLY_TIME, Sequel, Span, says};
use crate::machine::{Interruption, Observer};
use crate::measurements::Nearest;
use crate::parts::{Deadlines, Member, Roster};
use crate::time::{Elapsed, MILLISECOND, times};

/// Control units that lose their supply together stop within about this time.
const LAST_MOMENT: i64 = 100 * MILLISECOND;
/// A control unit that is still starting may stall in any of a message's first so many intervals.
const FIRST_INTERVALS: u64 = 3;

/// The value that took the greatest share of its limit, so that slow and fast messages compare.
#[derive(Clone, Debug, Default)]
pub(super) struct Worst {
    pub share: f64,
    pub nearest: Nearest,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Timeouts {
    /// One for each periodic message that has been seen and is not lost, and for each declared one before that.
    deadlines: Deadlines,
    /// The running messages, by the time after which each is late, and after which it is lost.
    by_lateness: BTreeSet<(i64, usize)>,
    by_loss: BTreeSet<(i64, usize)>,
    /// The longest quiet that is no pause.
    longest_quiet: Option<i64>,
    /// When the declared messages were first due, and when the timers last started afresh.
    began: Option<i64>,
    started: i64,
    last_frame: Option<i64>,
    /// The frames that the recorder has dropped since then.
    dropped: u64,
    pub drops: Drops,
    pause: Option<Box<pauses::Pause>>,
    /// The last pause that broke a promise.
    last_silence: Range<i64>,
    pub power: Power,
    pub worst: Worst,
}

impl Timeouts {
    pub fn new(power: Power) -> Self {
        Self { power, ..Self::default() }
    }

    /// The message at `position` is due once the timers begin.
    pub fn await_first(&mut self, position: usize, rhythm: &Rhythm) {
        self.deadlines.start(position, 0, rhythm.lost_after);
    }

    /// Starts the timers at `time`, unless they have begun.
    pub fn begin_at(&mut self, time: i64, watches: &mut Roster<Watch>) {
        if self.began.is_none() {
            self.start_afresh(watches, time);
            self.last_frame = Some(time);
        }
    }

    /// Notes what the present frame, of the message at `position`, shows to be overdue. Returns whether it ends
    /// a pause of the whole bus.
    #[inline]
    pub fn run(
        &mut self,
        watches: &mut Roster<Watch>,
        position: Option<usize>,
        observer: &mut Observer,
    ) -> bool {
        let now = observer.time();
        let Some(last) = self.last_frame.replace(now) else {
            self.start_afresh(watches, now);
            return false;
        };
        let ends_pause = self.is_pause(now - last, observer);
        if self.dropped > 0 {
            self.after_drop(watches, now - last, observer);
        } else if ends_pause || self.pause.is_some() {
            self.after_pause(watches, now - last, position, observer);
        }
        if self.pause.is_none() {
            self.expire(watches, None, observer);
            self.power.watch(watches, observer);
        }
        ends_pause
    }

    /// Starts the timer of the message that has just come.
    #[inline]
    pub fn hear(&mut self, position: usize, member: &mut Member<Watch>, observer: &mut Observer) {
        let Some(rhythm) = member.state.rhythm else { return };
        if member.is_dead || member.state.heard_at.is_none() {
            self.start_running(position, member, rhythm, observer);
        } else if self.power.is_waking()
            && member.state.heard_at.is_some_and(|heard| !rhythm.is_late(observer.time() - heard, observer))
        {
            self.power.note_run(member.subject, observer);
        }
        self.deadlines.start(position, observer.time(), rhythm.lost_after);
    }

    /// A periodic message comes for the first time, or is back.
    #[cold]
    fn start_running(
        &mut self,
        position: usize,
        member: &mut Member<Watch>,
        rhythm: Rhythm,
        observer: &mut Observer,
    ) {
        if rhythm.speaks_for_bus() {
            // One that is back without ever having kept its period is always late, which says nothing of the bus.
            if member.state.has_run || member.state.heard_at.is_none() {
                self.by_lateness.insert((rhythm.longest, position));
            }
            self.by_loss.insert((rhythm.lost_after, position));
            self.limit_quiet();
        }
        let now = observer.time();
        let breach = Breach::of(&TIMEOUT).id(member.subject).basis(rhythm.basis);
        if let Some(heard) = member.state.heard_at {
            if rhythm.is_optional {
                self.report_stop(member, &rhythm, heard, &observer.place(), observer);
            } else if member.state.has_open_fault {
                self.worst.nearest.at_most(now - heard, rhythm.lost_after, observer.frame(), member.subject);
            }
            let is_loss = lost_frames(now - heard, rhythm.period) > 0;
            observer.sequel(breach, Sequel { back_at: Some(now), is_loss, ..Sequel::default() });
        } else if std::mem::take(&mut member.state.is_missed) && rhythm.is_promised() && !rhythm.is_optional {
            member.state.has_open_fault = true;
            let waited = Elapsed(self.began.map_or(0, |began| now - began).max(observer.recorded()));
            observer.report(breach.began(Onset::between("began late", now - rhythm.longest, now)), |_| {
                says(format!("began only after {waited}"))
                    .versus(expected(&rhythm), format!("none for {waited}"))
            });
        }
        let is_late = member.is_dead || rhythm.is_late(now - self.started, observer);
        if is_late && rhythm.speaks_for_bus() && !member.state.role.follows_state {
            self.power.note_start(member, rhythm.basis, self.by_loss.len(), observer);
        }
    }

    fn stop_running(&mut self, position: usize, rhythm: &Rhythm) {
        self.by_lateness.remove(&(rhythm.longest, position));
        self.by_loss.remove(&(rhythm.lost_after, position));
        self.limit_quiet();
    }

    /// A layer says whether a message is due from now on.
    pub fn expect(&mut self, position: usize, member: &mut Member<Watch>, is_due: bool, now: i64) {
        let watch = &mut member.state;
        if !is_due && let Some(rhythm) = watch.rhythm.take() {
            self.stop_running(position, &rhythm);
            self.deadlines.stop(position);
            watch.suspended = Some(rhythm);
            watch.is_missed = false;
        } else if is_due && let Some(rhythm) = watch.suspended.take() {
            // A node takes its time to start, and one that has rebooted may have lost its set-up.
            let was_running = watch.heard_at.take().is_some() && !member.is_dead;
            if was_running || rhythm.is_promised() {
                self.deadlines.start(position, now + SUPPLY_TIME, rhythm.lost_after);
            }
            watch.forget();
            watch.rhythm = Some(rhythm);
        }
    }

    pub fn interrupt(&mut self, cause: Interruption, watches: &mut Roster<Watch>, observer: &mut Observer) {
        self.end_pause(watches, observer);
        for member in watches.iter_mut() {
            member.state.rate.forget_outages();
        }
        if cause == Interruption::Gap {
            if let Some(last) = self.last_frame.take() {
                self.count_absences(last, watches, observer);
            }
            self.drops.clear();
        } else if self.last_frame.is_some() {
            self.dropped = self.dropped.saturating_add(cause.missing_frames());
        }
    }

    /// Each gap restarts the timers, so gap after gap could hide a message that is gone. This adds up for how long
    /// each has been missed between them, up to the `last` frame before this one.
    fn count_absences(&self, last: i64, watches: &mut Roster<Watch>, observer: &mut Observer) {
        for position in 0..watches.len() {
            let Member { subject: id, state: watch, .. } = &mut watches[position];
            let (Some(rhythm), Some(since)) = (watch.rhythm, self.deadlines.started(position)) else {
                continue;
            };
            watch.missed_for = watch.missed_for.saturating_add((last - since).max(0));
            let is_owed = rhythm.is_promised() && !rhythm.is_optional;
            if is_owed && observer.timing.longer(watch.missed_for, rhythm.lost_after) {
                observer.doubt(format!(
                    "{id} has not come for {} of recorded time, and gaps in the capture may or may not hide its frames",
                    Elapsed(watch.missed_for)
                ));
            }
        }
    }

    /// Guesses start afresh. A promised message may lack as many frames as were dropped, and no more.
    #[cold]
    fn after_drop(&mut self, watches: &mut Roster<Watch>, quiet: i64, observer: &mut Observer) {
        let dropped = std::mem::take(&mut self.dropped);
        let now = observer.time();
        self.drops.add(dropped);
        for position in 0..watches.len() {
            self.drops.remember(position, &watches[position].state);
            watches[position].state.forget();
        }
        self.deadlines.restart_each(|position, started| match watches[position].state.rhythm {
            Some(rhythm) if rhythm.is_promised() => {
                now.min(started + times(dropped, rhythm.longest)).max(started)
            }
            _ => now,
        });
        self.started = now;
        let longest_part = quiet / i64::try_from(dropped).unwrap_or(i64::MAX).saturating_add(1);
        if self.is_pause(longest_part, observer) && self.has_lost_promise(watches, now, observer) {
            self.report_pause(watches, &observer.place(), quiet, observer);
        }
    }

    /// Starts every running timer at `time`, and forgets intervals and counters.
    fn start_afresh(&mut self, watches: &mut Roster<Watch>, time: i64) {
        for position in 0..watches.len() {
            watches[position].state.forget();
        }
        self.deadlines.restart_each(|_, _| time);
        self.began.get_or_insert(time);
        self.started = time;
        self.dropped = 0;
    }

    /// Notes the timeouts up to the present frame, or up to an `earlier` one.
    #[inline(always)]
    fn expire(&mut self, watches: &mut Roster<Watch>, earlier: Option<&Place>, observer: &mut Observer) {
        let now = earlier.map_or(observer.time(), |place| place.moment.time);
        while let Some((position, since)) = self.deadlines.expire(now - observer.timing.tolerance) {
            if watches[position].state.has_come {
                let place = earlier.cloned().unwrap_or_else(|| observer.place());
                self.time_out(watches, position, since, &place, observer);
            } else {
                // Only the future can tell whether it is late or absent.
                watches[position].state.is_missed = true;
            }
        }
    }

    #[cold]
    fn time_out(
        &mut self,
        watches: &mut Roster<Watch>,
        position: usize,
        since: i64,
        place: &Place,
        observer: &mut Observer,
    ) {
        let member = &mut watches[position];
        let Some(rhythm) = member.state.rhythm else { return };
        member.is_dead = true;
        member.state.content.forget_count();
        self.drops.give_up(position);
        self.stop_running(position, &rhythm);
        self.power.forget_start(member.subject);
        // An optional message may have left.
        if rhythm.is_optional {
            return;
        }
        // A guess earns an error only once the message has run, as it may start haltingly.
        let has_started = member.state.has_run && member.state.intervals.extremes.count >= FIRST_INTERVALS;
        if !rhythm.is_promised() && !has_started {
            let hunch = Rhythm { basis: Basis::Hunch, ..rhythm };
            return self.report_stop(member, &hunch, since, place, observer);
        }
        self.report_stop(member, &rhythm, since, place, observer);
        // A pause of the bus restarts the timers. This stop counts towards a wind-down only if its timer ran from
        // the message's own last frame.
        if member.state.heard_at == Some(since) {
            self.power.note_stop(since, rhythm.period, watches);
        }
    }

    fn report_stop(
        &mut self,
        member: &mut Member<Watch>,
        rhythm: &Rhythm,
        since: i64,
        place: &Place,
        observer: &mut Observer,
    ) {
        let Member { subject: id, state: watch, .. } = member;
        watch.has_open_fault = true;
        let quiet = place.moment.time - since;
        self.worst.share = f64::INFINITY;
        self.worst.nearest.at_most(quiet, rhythm.lost_after, place.moment.frame, *id);
        let breach = Breach::of(&TIMEOUT).id(*id).basis(rhythm.basis).owned_by(watch.role.owner);
        observer.report_at(place, breach.began(Onset::of_stop(since, rhythm.longest)), |_| {
            rhythm.with_due(
                says("stopped coming").versus(expected(rhythm), format!("none for {}", Elapsed(quiet))),
                since,
            )
        });
        self.power.note_while_down(&breach, since, observer);
    }

    pub fn finish(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        self.end_pause(watches, observer);
        self.power.decide(watches, observer);
        if !self.power.is_down() {
            note_last_stops(watches, observer);
            self.measure_open_outages(watches, observer);
        }
    }

    /// An outage that has not ended lasts until the capture does.
    fn measure_open_outages(&mut self, watches: &Roster<Watch>, observer: &Observer) {
        for Member { subject: id, is_dead, state: watch, .. } in watches.iter() {
            if *is_dead
                && watch.has_open_fault
                && let (Some(heard), Some(rhythm)) = (watch.heard_at, watch.rhythm)
            {
                self.worst.nearest.at_most(observer.time() - heard, rhythm.lost_after, observer.frame(), *id);
            }
        }
    }
}

fn expected(rhythm: &Rhythm) -> String {
    format!("a frame every {}, at the latest after {}", Elapsed(rhythm.period), Elapsed(rhythm.lost_after))
}

/// A stop just before the capture's end may be the first of all: the key has been turned.
fn note_last_stops(watches: &Roster<Watch>, observer: &mut Observer) {
    let until = observer.time();
    for Member { subject: id, is_dead, state: watch, .. } in watches.iter() {
        let Some(from) = watch.heard_at else { continue };
        if *is_dead && !watch.is_promised() && until - from < LAST_MOMENT {
            observer.episode(Episode::new(EpisodeKind::WindDown, Span::Time { from, until }, [*id]));
            observer.unchecked(
                &[&TIMEOUT],
                &format!("{id} stopped so near the end that the bus may have been winding down"),
            );
        }
    }
}
