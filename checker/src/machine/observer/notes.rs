//! How a machine says what it sees.

use super::Observer;
use crate::findings::{
    Breach, Episode, Hold, Ledger, Moment, Names, Note, Place, Sequel, Span, Wording, says,
};
use crate::measurements::FRAMES_BEFORE;
use crate::outcome::shared_rules::BUS_RESTART;
use crate::outcome::{Finding, Label, Rule, RuleKind, Severity, Subject};
use crate::time::{Elapsed, SECOND, clamp_time};

/// However slow a message or a heartbeat is, no fault waits longer than this for it.
const LONGEST_HOLD: i64 = 120 * SECOND;
/// The most bytes of its frame that a finding keeps.
pub(super) const SHOWN_BYTES: usize = 256;

impl Observer {
    /// Sets how long faults wait for an explanation, on a bus where two rounds will not do.
    pub fn hold(&mut self, hold: Hold) {
        self.stages.hold = hold;
    }

    /// Makes them wait for at least so long, up to a limit, on a bus where they wait for a time.
    pub fn hold_at_least(&mut self, time: i64) {
        if let Hold::Time(hold) = &mut self.stages.hold {
            *hold = time.min(LONGEST_HOLD).max(*hold);
        }
    }

    /// Takes any note about the present frame.
    #[cold]
    pub fn note(&mut self, note: Note) {
        match note {
            Note::Breach(breach, wording) => self.report(breach, |_| wording.clone()),
            Note::Sequel(breach, sequel) => self.sequel(breach, sequel),
            Note::Recovered(breach) => self.recovered(breach),
            Note::Episode(episode) => self.episode(episode),
            Note::Doubt(reason) => self.doubt(reason),
        }
    }

    /// Notes a breach on the present frame. `describe` runs only if the words are needed.
    #[cold]
    pub fn report(&mut self, breach: Breach, describe: impl Fn(&Names) -> Wording) {
        if self.has_synchronised() || breach.kind == RuleKind::Link {
            self.add_breach(breach, None, &describe);
        }
    }

    /// The same for a rule that the present frame's sender breaks.
    #[cold]
    pub fn blame(&mut self, rule: &'static Rule, describe: impl Fn(&Names) -> Wording) {
        self.report(Breach::of(rule).about(self.sender()), describe);
    }

    /// The same on an earlier frame.
    #[cold]
    pub fn report_at(&mut self, place: &Place, breach: Breach, describe: impl Fn(&Names) -> Wording) {
        if self.has_synchronised() || breach.kind == RuleKind::Link {
            self.add_breach(breach, Some(place), &describe);
        }
    }

    /// At the capture's end: the subject of `breach` has had `passed` to send in. That is a fault if it never did,
    /// unless the frames do not seem to be this bus's at all.
    pub fn report_if_never_heard(&mut self, breach: Breach, passed: &str) {
        let Some(subject) = breach.subject else { return };
        let is_this_bus = (self.has_synchronised() || self.traffic.has_heard_declared())
            && self.coverage.misfits.widespread(self.traffic.frames).is_none();
        if is_this_bus && self.traffic.last_of(subject).is_none() && !self.traffic.is_blamed(subject) {
            self.declare(subject);
            self.add_breach(breach, None, &|_| {
                says("never came").versus("a frame from it", format!("none in {passed}"))
            });
        }
    }

    #[cold]
    pub fn sequel(&mut self, breach: Breach, sequel: Sequel) {
        self.stages.fold.add_sequel(&breach, sequel);
    }

    #[cold]
    pub fn recovered(&mut self, breach: Breach) {
        self.stages.fold.close(&breach);
    }

    #[cold]
    pub fn episode(&mut self, episode: Episode) {
        self.stages.episode(episode, self.now());
    }

    /// From the frame with this number to the present one, and on until so many more rounds have begun.
    pub fn span(&self, since: u64, rounds: u64) -> Span {
        Span::Frames { since, last_index: self.traffic.frames, end_round: self.round + rounds }
    }

    /// Says that the present frame begins a round out of turn, after a gap longer than `longest_gap`. The bus has
    /// restarted if at least so many faults follow, and the nodes come back.
    #[cold]
    pub fn suspect_restart(&mut self, longest_gap: i64, least_symptoms: usize) {
        let pause = self.gap();
        if !self.has_synchronised() || !self.timing.longer(pause, clamp_time(longest_gap)) {
            return;
        }
        let wording = Wording::new(format!("the bus paused for {} and started afresh", Elapsed(pause)))
            .versus(
                format!("a frame within {}", Elapsed(longest_gap)),
                format!("none for {}", Elapsed(pause)),
            );
        let breach = Breach::of(&BUS_RESTART);
        let finding = self.finding(&breach, self.place(), wording);
        self.stages.suspect_restart(breach, self.now(), least_symptoms, finding);
    }

    /// The present frame, for a breach that only a later frame can decide.
    #[cold]
    pub fn place(&self) -> Place {
        let mut context: Vec<_> = self.traffic.latest(FRAMES_BEFORE).collect();
        // A frame that has not been read yet is added once it has.
        if self.current.frame > context.last().map_or(0, |mark| mark.frame)
            && self.current.label != &Label::DAMAGED
        {
            context.push(self.current);
        }
        Place { moment: self.now(), context }
    }

    pub(in crate::machine) fn now(&self) -> Moment {
        Moment { frame: self.current.frame, index: self.traffic.frames, time: self.time, round: self.round }
    }

    /// Shows a breach that is none of the machine's on the timeline.
    pub fn mark_fault(&mut self, time: i64) {
        self.traffic.mark(time, 1, &[]);
    }

    pub fn finding(&self, breach: &Breach, place: Place, wording: Wording) -> Finding {
        let last = breach.subject.and_then(|subject| self.traffic.last_of(subject));
        // Where nodes take turns, the frames around one explain its order and its time.
        let stands_alone = |subject: &Subject| breach.kind == RuleKind::Content || !subject.is_node();
        let own = breach.subject.filter(stands_alone);
        Finding {
            own_frames: own.map(|own| self.traffic.frames_of(own, place.moment.frame)).unwrap_or_default(),
            interface: Some(self.interface),
            bus: Some(self.bus),
            last_heard: last.filter(|mark| mark.frame < place.moment.frame),
            ..wording.into_finding(breach, place, &self.names)
        }
    }

    fn add_breach(&mut self, breach: Breach, place: Option<&Place>, describe: &dyn Fn(&Names) -> Wording) {
        if let (Some(subject), Severity::Error) = (breach.subject, breach.rule.severity) {
            self.traffic.note_blame(subject);
        }
        let now = self.now();
        let at = place.map_or(now, |place| place.moment);
        if !self.stages.repeat(breach, at, now) {
            let place = place.cloned().unwrap_or_else(|| self.place());
            let finding = self.finding(&breach, place, describe(&self.names));
            self.stages.add(breach, at, now, finding);
            self.wants_data |= breach.shows_data;
        }
    }

    /// Gives the present frame's bytes to the findings about what it holds.
    pub(in crate::machine) fn give_data(&mut self, data: &[u8]) {
        self.wants_data = false;
        self.stages.fold.add_data(&self.current, &data[..data.len().min(SHOWN_BYTES)]);
    }

    /// Passes on the faults that have waited long enough.
    #[inline(always)]
    pub(in crate::machine) fn release(&mut self, ledger: &mut Ledger) {
        if self.stages.is_due(|| self.now()) {
            self.stages.advance(self.now(), &mut self.traffic, ledger);
        }
    }

    pub(in crate::machine) fn flush(&mut self, ledger: &mut Ledger) {
        self.stages.flush(self.now(), &mut self.traffic, ledger);
    }
}
