//! Noticing what did not come: one message, or the whole bus.

use std::cmp::Reverse;

use super::super::rules::{SILENCE, TIMEOUT};
use super::{Can, Rhythm};
use crate::Elapsed;
use crate::ledger::{Details, Fault, Place};
use crate::observer::Context;

/// A pause that a slow message ended right on time. On a quiet bus that is also how it looks when the
/// fast messages stop, so it is a silence only if they come back.
#[derive(Debug)]
pub(super) struct Pause {
    place: Place,
    length: i64,
    end: i64,
}

impl Can {
    #[inline]
    pub(super) fn restart_timer(&mut self, index: usize, now: i64) {
        let watch = &mut self.watches[index];
        let Some(Rhythm { lost_after, .. }) = watch.rhythm else { return };
        if watch.timer.replace(now).is_none() {
            self.timers.push(Reverse((now + lost_after, index)));
            self.silence_limit = Some(self.silence_limit.map_or(lost_after, |limit| limit.min(lost_after)));
        }
    }

    /// Raises what the present frame, of message `index`, shows to be overdue.
    #[inline]
    pub(super) fn run_timers(&mut self, index: Option<usize>, cx: &mut Context<'_>) {
        let now = cx.time();
        let quiet = self.last_frame.replace(now).map(|last| now - last);
        if self.pause.is_some()
            || quiet
                .is_none_or(|quiet| self.silence_limit.is_some_and(|limit| self.timing.longer(quiet, limit)))
        {
            self.after_pause(quiet, index, cx);
        }
        if self.pause.is_none()
            && self.timers.peek().is_some_and(|Reverse((due, _))| self.timing.longer(now, *due))
        {
            self.expire(None, cx);
        }
    }

    #[cold]
    fn after_pause(&mut self, quiet: Option<i64>, index: Option<usize>, cx: &mut Context<'_>) {
        let now = cx.time();
        self.first_frame.get_or_insert(now);
        let Some(quiet) = quiet else { return self.start_afresh(now) };
        let beat =
            index.map(|index| &self.watches[index]).and_then(|watch| Some((watch.rhythm?, watch.timer?)));
        if let Some(pause) = self.pause.take() {
            let limit = self.silence_limit.unwrap_or(0);
            if self.timing.longer(now - pause.end, limit) {
                self.expire(Some(&pause), cx);
            } else if beat
                .is_some_and(|(rhythm, since)| self.timing.longer(pause.end - since, rhythm.lost_after))
            {
                self.pause = Some(pause);
                return self.end_pause(cx);
            } else {
                self.pause = Some(pause);
                return;
            }
        }
        if self.silence_limit.is_some_and(|limit| self.timing.longer(quiet, limit)) {
            self.pause = Some(Pause { place: cx.place(), length: quiet, end: now });
            if beat.is_none_or(|(rhythm, since)| self.timing.longer(now - since, rhythm.longest)) {
                self.end_pause(cx);
            }
        }
    }

    /// Settles an undecided pause as a silence.
    pub(super) fn end_pause(&mut self, cx: &mut Context<'_>) {
        if let Some(pause) = self.pause.take() {
            self.report_silence(&pause.place, pause.length, cx);
            self.start_afresh(pause.end);
        }
    }

    pub(super) fn report_silence(&self, place: &Place, length: i64, cx: &mut Context<'_>) {
        let limit = self.silence_limit.unwrap_or(0);
        // Pauses with hardly any traffic between them are one lasting fault.
        let has_recovered = self.heard.iter().any(|&index| self.watches[index].kept_rhythm);
        if has_recovered {
            cx.close(Fault::of(&SILENCE));
        }
        cx.report_at(place, Fault::of(&SILENCE).until_closed(), |_| {
            Details::new(format!("the whole bus paused for {}", Elapsed(length)))
                .versus(format!("a frame within {}", Elapsed(limit)), format!("none for {}", Elapsed(length)))
        });
    }

    /// Starts every running timer at `time`, and forgets intervals and counters.
    fn start_afresh(&mut self, time: i64) {
        for index in self.heard.drain(..) {
            let watch = &mut self.watches[index];
            (watch.last, watch.last_count, watch.kept_rhythm) = (None, None, false);
        }
        let restart = |Reverse((_, index)): Reverse<(i64, usize)>| {
            self.watches[index].timer = Some(time);
            Some(Reverse((time + self.watches[index].rhythm?.lost_after, index)))
        };
        self.timers = std::mem::take(&mut self.timers).into_iter().filter_map(restart).collect();
    }

    /// Raises the timeouts up to the present frame, or up to the one that ended `pause`.
    fn expire(&mut self, pause: Option<&Pause>, cx: &mut Context<'_>) {
        let (now, mut has_lost) = (pause.map_or(cx.time(), |pause| pause.end), false);
        while let Some(mut next) = self.timers.peek_mut().filter(|next| self.timing.longer(now, next.0.0)) {
            let watch = &mut self.watches[next.0.1];
            let (Some(since), Some(rhythm)) = (watch.timer, watch.rhythm) else { break };
            if !self.timing.longer(now - since, rhythm.lost_after) {
                next.0.0 = since + rhythm.lost_after;
                continue;
            }
            std::collections::binary_heap::PeekMut::pop(next);
            (watch.timer, watch.last_count, watch.has_open_fault, has_lost) = (None, None, true, true);
            let id = watch.id;
            self.nearest_timeout.1.at_most(
                now - since,
                rhythm.lost_after,
                pause.map_or(cx.frame(), |pause| pause.place.frame),
                id,
            );
            self.nearest_timeout.0 = f64::INFINITY;
            let (fault, expected) = (Fault::of(&TIMEOUT).id(id).until_closed(), Elapsed(rhythm.period));
            let describe = |names: &crate::observer::Names| {
                Details::new(format!("{} stopped coming", names.of(id)))
                    .versus(
                        format!(
                            "a frame every {expected}, at the latest after {}",
                            Elapsed(rhythm.lost_after)
                        ),
                        format!("none for {}", Elapsed(now - since)),
                    )
                    .due(id, since + rhythm.shortest.unwrap_or(0).max(0), since + rhythm.longest)
            };
            match pause {
                Some(pause) => cx.report_at(&pause.place, fault, describe),
                None => cx.report(fault, describe),
            }
        }
        if has_lost {
            self.silence_limit = self
                .timers
                .iter()
                .filter_map(|Reverse((_, index))| Some(self.watches[*index].rhythm?.lost_after))
                .min();
        }
    }
}
