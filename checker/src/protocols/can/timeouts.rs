//! Noticing what did not come: one message, or the whole bus.

use std::collections::BTreeSet;

use super::power::{Power, WINDOW};
use super::rhythm::lost_frames;
use super::rules::{SILENCE, TIMEOUT};
use super::watch::{Rhythm, Watch};
use crate::findings::{Onset, Place, Violation, Wording, says};
use crate::machine::{Awaited, Observer};
use crate::measurements::Nearest;
use crate::parts::{Member, Roster, Timers};
use crate::time::{Elapsed, MILLISECOND};

/// Control units that lose their supply together stop within about this time.
const LAST_MOMENT: i64 = 100 * MILLISECOND;

/// A pause that a slow message ended right on time. On a quiet bus that is also how it looks when the
/// fast messages stop, so it is a silence only if they come back.
#[derive(Debug)]
struct Pause {
    place: Place,
    length: i64,
}

#[derive(Debug, Default)]
pub(super) struct Timeouts {
    /// One for each periodic message that has been seen and is not lost.
    timers: Timers,
    /// Those messages, by the time after which each is late, and after which it is lost.
    by_lateness: BTreeSet<(i64, usize)>,
    by_loss: BTreeSet<(i64, usize)>,
    /// The longest quiet that is no pause.
    longest_quiet: Option<i64>,
    /// The messages that have had a frame since the timers last started afresh, and when that was.
    heard: Vec<usize>,
    started: i64,
    last_frame: Option<i64>,
    pause: Option<Box<Pause>>,
    pub power: Power,
    /// The interval that took the greatest share of its limit.
    pub nearest: (f64, Nearest),
}

impl Timeouts {
    pub fn new(power: Power) -> Self {
        Self { power, ..Self::default() }
    }

    /// Raises what the present frame, of the message at `position`, shows to be overdue.
    #[inline]
    pub fn run(&mut self, watches: &mut Roster<Watch>, position: Option<usize>, observer: &mut Observer) {
        let now = observer.time();
        match self.last_frame.replace(now).map(|last| now - last) {
            None => self.start_afresh(watches, now),
            Some(quiet) if self.pause.is_some() || self.is_pause(quiet, observer) => {
                self.after_pause(watches, quiet, position, observer);
            }
            Some(_) => {}
        }
        if self.pause.is_none() {
            self.expire(watches, None, observer);
            self.power.watch(watches, observer);
        }
    }

    /// Starts the timer of the message that has just come. `is_first` if none has since they started afresh.
    #[inline]
    pub fn hear(&mut self, position: usize, member: &Member<Watch>, is_first: bool, observer: &mut Observer) {
        self.heard.extend(is_first.then_some(position));
        let Some(rhythm) = member.state.rhythm else { return };
        if member.is_dead || member.state.heard_at.is_none() {
            self.begin(position, member, rhythm, observer);
        }
        self.timers.start(position, observer.time(), rhythm.lost_after);
    }

    #[cold]
    fn begin(&mut self, position: usize, member: &Member<Watch>, rhythm: Rhythm, observer: &mut Observer) {
        self.by_lateness.insert((rhythm.longest, position));
        self.by_loss.insert((rhythm.lost_after, position));
        self.limit_quiet();
        if let Some(heard) = member.state.heard_at {
            let (violation, interval) = (Violation::of(&TIMEOUT).id(member.subject), observer.time() - heard);
            let is_loss = lost_frames(interval, rhythm.period) > 0;
            observer.resume(if is_loss { violation.loss() } else { violation }, interval, rhythm.longest);
        }
        let is_late =
            member.is_dead || observer.timing.longer(observer.time() - self.started, rhythm.longest);
        if is_late && !member.state.role.follows_state {
            self.power.note_start(member.is_dead, observer);
        }
    }

    /// A layer says whether a message is due from now on.
    pub fn expect(&mut self, position: usize, member: &mut Member<Watch>, is_due: bool, now: i64) {
        let watch = &mut member.state;
        if let Some(rhythm) = watch.rhythm.take_if(|_| !is_due) {
            self.by_lateness.remove(&(rhythm.longest, position));
            self.by_loss.remove(&(rhythm.lost_after, position));
            self.limit_quiet();
            self.timers.stop(position);
            watch.suspended = Some(rhythm);
        } else if let Some(rhythm) = watch.suspended.take_if(|_| is_due) {
            // A node takes its time to start, and one that has rebooted may have lost its set-up.
            if watch.heard_at.take().is_some() && !member.is_dead {
                self.timers.start(position, now + WINDOW, rhythm.lost_after);
            }
            watch.forget();
            watch.rhythm = Some(rhythm);
        }
    }

    /// Whether the whole bus has been quiet for too long before the present frame.
    #[inline]
    pub fn ends_pause(&self, observer: &Observer) -> bool {
        self.last_frame.is_some_and(|last| self.is_pause(observer.time() - last, observer))
    }

    /// A quiet in which one message is lost, or two are late, is the bus's or the recorder's.
    fn limit_quiet(&mut self) {
        let limits = self.by_loss.first().into_iter().chain(self.by_lateness.iter().nth(1));
        self.longest_quiet = limits.map(|&(limit, _)| limit).min();
    }

    fn is_pause(&self, quiet: i64, observer: &Observer) -> bool {
        self.longest_quiet.is_some_and(|limit| observer.timing.longer(quiet, limit))
    }

    #[cold]
    fn after_pause(
        &mut self,
        watches: &mut Roster<Watch>,
        quiet: i64,
        position: Option<usize>,
        observer: &mut Observer,
    ) {
        let (now, timing) = (observer.time(), observer.timing);
        let beat =
            position.and_then(|position| watches[position].state.rhythm.zip(self.timers.started(position)));
        if let Some(end) = self.pause.as_ref().map(|pause| pause.place.moment.time) {
            if !self.is_pause(now - end, observer) {
                if beat.is_some_and(|(rhythm, since)| timing.longer(end - since, rhythm.longest)) {
                    self.end_pause(watches, observer);
                }
                return;
            }
            let pause = self.pause.take();
            self.expire(watches, pause.as_ref().map(|pause| &pause.place), observer);
        }
        if self.is_pause(quiet, observer) {
            self.pause = Some(Box::new(Pause { place: observer.place(), length: quiet }));
            if beat.is_none_or(|(rhythm, since)| timing.longer(now - since, rhythm.longest)) {
                self.end_pause(watches, observer);
            }
        }
    }

    /// Settles an undecided pause as a silence.
    pub fn end_pause(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        let Some(Pause { place, length }) = self.pause.take().map(|pause| *pause) else { return };
        let is_sleep = length > WINDOW;
        if is_sleep {
            self.power.decide(watches, observer);
        }
        // Pauses with hardly any traffic between them are one lasting fault.
        if self.has_recovered(watches) {
            observer.close(Violation::of(&SILENCE));
        }
        let (end, limit) = (place.moment.time, Elapsed(self.longest_quiet.unwrap_or(0)));
        observer.report_under(
            self.power.wind_down(observer),
            &place,
            Violation::of(&SILENCE).until_closed(),
            |_| {
                Wording::new(format!("the whole bus paused for {}", Elapsed(length)))
                    .versus(format!("a frame within {limit}"), format!("none for {}", Elapsed(length)))
            },
        );
        // After a sleep, control units take their time to start.
        self.start_afresh(watches, end + if is_sleep { WINDOW } else { 0 });
    }

    /// A bus that stays quiet for longer than control units take to stop has wound down.
    pub fn end_in_silence(&mut self, watches: &mut Roster<Watch>, observer: &mut Observer) {
        if let Some(last) = self.last_frame.filter(|last| observer.time() - last > WINDOW) {
            self.power.note_stop(last, 0, watches);
            self.power.decide(watches, observer);
        }
    }

    /// With nothing declared, a stop just before the capture's end may be the first of all: the key has been turned.
    pub fn excuse_last_stops(&self, watches: &Roster<Watch>, observer: &mut Observer) {
        let end = observer.time();
        for Member { subject: id, state, .. } in watches.iter().filter(|it| it.is_dead) {
            if let Some(heard) = state.heard_at.filter(|heard| end - heard < LAST_MOMENT) {
                observer.withdraw(
                    Violation::of(&TIMEOUT)
                        .explains(|it| it.is(&[&TIMEOUT]))
                        .between(*id, *id)
                        .during(heard, end),
                );
                observer.unchecked(
                    &[&TIMEOUT],
                    &format!("{id} stopped so near the end that the bus may have been winding down"),
                );
            }
        }
    }

    fn has_recovered(&self, watches: &Roster<Watch>) -> bool {
        self.heard.iter().any(|&position| watches[position].state.kept_rhythm)
    }

    /// The next frame starts all timers afresh.
    pub fn interrupt(&mut self) {
        self.last_frame = None;
    }

    pub fn awaited(&self, watches: &Roster<Watch>, observer: &Observer) -> Option<Awaited> {
        let violation = Violation::of(&SILENCE);
        Some(Awaited {
            violation: if self.has_recovered(watches) {
                violation.afresh()
            } else {
                violation.until_closed()
            },
            words: "the whole bus has paused",
            since: self.last_frame.filter(|_| self.power.wind_down(observer).is_none())?,
            limit: self.by_loss.first()?.0,
            longest_frame: 0,
        })
    }

    /// Starts every running timer at `time`, and forgets intervals and counters.
    fn start_afresh(&mut self, watches: &mut Roster<Watch>, time: i64) {
        self.heard.drain(..).for_each(|position| watches[position].state.forget());
        self.timers.restart_all(time);
        self.started = time;
    }

    /// Raises the timeouts up to the present frame, or up to the one at `earlier`.
    #[inline]
    fn expire(&mut self, watches: &mut Roster<Watch>, earlier: Option<&Place>, observer: &mut Observer) {
        let now = earlier.map_or(observer.time(), |place| place.moment.time);
        while let Some((position, since)) = self.timers.expire(now - observer.timing.tolerance) {
            self.time_out(
                watches,
                position,
                since,
                &earlier.cloned().unwrap_or_else(|| observer.place()),
                observer,
            );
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
        let (member, now) = (&mut watches[position], place.moment.time);
        let (id, Some(Rhythm { period, shortest, longest, lost_after })) =
            (member.subject, member.state.rhythm)
        else {
            return;
        };
        member.is_dead = true;
        member.state.note_outage();
        self.by_lateness.remove(&(longest, position));
        self.by_loss.remove(&(lost_after, position));
        self.limit_quiet();
        self.nearest.0 = f64::INFINITY;
        self.nearest.1.at_most(now - since, lost_after, place.moment.frame, id);
        let violation = Violation::of(&TIMEOUT)
            .id(id)
            .owned_by(member.state.role.owner)
            .until_closed()
            .began(Onset::of_stop(since, longest));
        observer.report_under(self.power.wind_down(observer), place, violation, |_| {
            let expected =
                format!("a frame every {}, at the latest after {}", Elapsed(period), Elapsed(lost_after));
            says("stopped coming")
                .versus(expected, format!("none for {}", Elapsed(now - since)))
                .due(since + shortest.unwrap_or(0).max(0), since + longest)
        });
        // One that did not return after a pause has not followed the others anywhere.
        if member.state.heard_at == Some(since) {
            self.power.note_stop(since, period, watches);
        }
    }
}
