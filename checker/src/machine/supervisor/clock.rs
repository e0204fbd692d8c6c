//! Time that passes with no frame of the bus: in a live run, and up to a recording's end.

use super::{Drop, Supervisor, Suspicion};
use crate::findings::{Breach, Ledger, Wording, says};
use crate::link::Witness;
use crate::machine::traits::{Awaited, Interruption, Machine};
use crate::outcome::shared_rules::BUS_SILENT;
use crate::outcome::{Finding, Label, Mark};
use crate::time::Elapsed;

impl<M: Machine> Supervisor<M> {
    pub(super) fn run_clock(&mut self, now: i64, ledger: &mut Ledger) {
        self.now = self.now.max(now);
        if std::mem::take(&mut self.restarts_silence) {
            self.observer.silence.restart(now, self.observer.has_synchronised());
        } else if self.drop.is_some() {
            self.observer.silence.begin_by(now);
        }
        let stamp = self.observer.time;
        self.observer.time = now;
        if let Some(quiet) = self.observer.silence.until(now) {
            self.observer.traffic.move_to(now);
            self.report_silence(quiet);
            // A dead bus sends no more frames that could explain what is held.
            self.observer.flush(ledger);
        } else {
            self.machine.expire(&mut self.observer);
            self.observer.release(ledger);
            if self.suspect_overdue()
                && let Some(finding) = self.suspected_finding(ledger)
            {
                ledger.announce(&finding);
            }
        }
        self.observer.time = stamp;
    }

    /// Judges the time for which the recorder went on after the bus's last frame, as the clock, an error frame or
    /// another interface's record shows.
    pub(super) fn judge_final_silence(&mut self) {
        let Mark { frame, label, .. } = self.observer.current;
        let mut witness = Witness { frame, time: self.now.max(self.observer.time) };
        let mut has_gone_on = self.now > self.observer.time || label == &Label::ERROR_FRAME;
        if let Some(record) = self.observer.silence.witnessed()
            && record.time >= witness.time
        {
            witness = record;
            has_gone_on = true;
        }
        if !has_gone_on {
            return;
        }
        self.observer.time = witness.time;
        // No later frame will show that the bus was only starting.
        self.observer.limit_silence(self.observer.silence_limit().or(self.declared_silence));
        if let Some(quiet) = self.observer.silence.until(witness.time) {
            return self.report_silence(quiet);
        }
        if let Some(Drop { count, after: Some(after) }) = self.drop {
            self.doubt_drop(count, witness.time - after, "the recording's end");
        }
        self.observer.current.frame = witness.frame;
        self.observer.current.label = &Label::DAMAGED;
        self.machine.end_in_silence(&mut self.observer);
        self.suspicion = None;
        self.suspect_overdue();
        if let Some(Suspicion { breach, place, wording }) = self.suspicion.take().as_deref() {
            self.observer.report_at(place, *breach, |_| wording.clone());
        }
    }

    #[cold]
    pub(super) fn report_silence(&mut self, quiet: i64) {
        let limit = Elapsed(self.observer.silence_limit().unwrap_or(0));
        let mut place = self.observer.place();
        let mut bound = "";
        if let Some(Witness { frame, time }) = self.observer.silence.stop() {
            place.moment.frame = frame;
            place.moment.time = time;
            bound = "at least ";
        }
        self.observer.dead_time = self.observer.dead_time.saturating_add(quiet);
        self.interrupt(Interruption::Gap, "the bus fell silent");
        self.observer.recovered(Breach::of(&BUS_SILENT));
        self.observer.report_at(&place, Breach::of(&BUS_SILENT), |_| {
            Wording::new(format!("the whole bus was silent for {bound}{}", Elapsed(quiet)))
                .versus(format!("a frame within {limit}"), format!("none for {}", Elapsed(quiet)))
        });
    }

    /// Returns whether the frame that the machine awaits has just become overdue.
    fn suspect_overdue(&mut self) -> bool {
        let observer = &self.observer;
        if self.suspicion.is_some() || observer.previous_end.is_none() || !observer.has_synchronised() {
            return false;
        }
        let Some(Awaited { breach, words, since, limit, longest_frame }) = self.machine.awaited(observer)
        else {
            return false;
        };
        let quiet = observer.time - since;
        if !observer.timing.longer(quiet, limit + longest_frame) {
            return false;
        }
        let wording = says(words)
            .versus(format!("a frame within {}", Elapsed(limit)), format!("none for {}", Elapsed(quiet)))
            .due(since, since + limit);
        self.suspicion = Some(Box::new(Suspicion { breach, place: observer.place(), wording }));
        true
    }

    /// `None` also if the suspicion only repeats a fault.
    pub(super) fn suspected_finding(&self, ledger: &Ledger) -> Option<Finding> {
        let Suspicion { breach, place, wording } = self.suspicion.as_deref()?;
        let stages = &self.observer.stages;
        if stages.is_repeat(breach, place.moment.round) {
            return None;
        }
        stages.provisional(
            breach,
            &self.observer.finding(breach, place.clone(), wording.clone()),
            &ledger.tally,
        )
    }
}
