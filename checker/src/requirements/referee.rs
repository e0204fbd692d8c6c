//! Keeps a requirement's score, and makes findings of its breaches.

use buslint_decoder::expression::Expression;

use super::timers::Timers;
use super::view::{Clock, Kept};
use crate::bus_file::{Limits, MAX_KEYS, MAX_STATES, Requirement};
use crate::findings::{Basis, Breach, Entry, Ledger, Wording};
use crate::machine::Observer;
use crate::outcome::{Mark, Quantity, Room, Subject};

/// The most keys, waits and times that all requirements together keep.
pub(super) const MAX_PLACES: usize = 65_536;

#[derive(Clone, Debug, Default)]
pub(super) struct Score {
    pub held: u64,
    pub broken: u64,
    pub undecided: u64,
    pub margin: Option<Margin>,
    pub has_opened: bool,
    /// Whether its pattern has had a frame to begin with.
    pub has_fired: bool,
    /// Whether the time stamps are too coarse for one of its limits, so that it can break but not hold.
    pub is_too_coarse: bool,
    /// Whether a key or a wait was turned away.
    pub has_overflowed: bool,
    /// How many waits and times its cases keep.
    pub size: usize,
    pub moves: Moves,
    /// The tick at which any of its cases last held.
    pub held_at: u64,
    /// The latest damaged frame that it has not seen.
    pub damage: Option<Damaged>,
}

/// The moves that a machine has made: a bit for each pair of states.
#[derive(Clone, Debug, Default)]
pub(super) struct Moves(Vec<[u64; MAX_STATES / 64]>);

impl Moves {
    #[inline]
    pub fn insert(&mut self, from: usize, to: usize) {
        if self.0.len() <= from {
            self.0.resize(from + 1, Default::default());
        }
        self.0[from][to / 64] |= 1 << (to % 64);
    }

    pub fn contains(&self, from: usize, to: usize) -> bool {
        self.0.get(from).is_some_and(|targets| targets[to / 64] & 1 << (to % 64) != 0)
    }
}

/// The finding of a damaged frame, and when that came.
#[derive(Clone, Copy, Debug)]
pub(super) struct Damaged {
    pub entry: Entry,
    pub tick: u64,
}

/// What a case has to show for itself.
#[derive(Clone, Debug)]
pub(super) struct Record {
    /// Empty for the case that all keys share.
    pub key: Vec<Kept>,
    /// When its scope last opened.
    pub opened: Since,
    pub fault: Option<Fault>,
    /// The tick at which it last held.
    pub held_at: u64,
}

/// The least room that was left to a limit.
#[derive(Clone, Debug)]
pub(super) struct Margin {
    room: f64,
    pub shown: Room,
}

/// What a margin is measured in.
#[derive(Clone, Copy)]
pub(super) enum Unit<'a> {
    Time,
    Count,
    /// The unit of what this condition compares.
    Of(&'a Expression),
}

/// A case's finding, which its further breaches are added to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    entry: Entry,
    subject: Option<Subject>,
}

/// The frame that a wait began with, or only its time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Since {
    pub time: i64,
    frame: Option<FrameOfBus>,
}

#[derive(Clone, Copy, Debug)]
struct FrameOfBus {
    mark: Mark,
    bus: usize,
    tick: u64,
}

impl Since {
    pub fn time(time: i64) -> Self {
        Self { time, frame: None }
    }

    pub fn present(clock: &Clock, observer: &Observer) -> Self {
        Self {
            time: clock.now,
            frame: Some(FrameOfBus { mark: observer.mark(), bus: observer.bus, tick: clock.tick }),
        }
    }

    /// `frame 12`, or else `otherwise`.
    pub fn words(&self, otherwise: &str) -> String {
        self.frame.map_or(otherwise.into(), |frame| format!("frame {}", frame.mark.frame))
    }
}

/// What is said of a breach.
pub(super) struct Complaint {
    pub message: String,
    pub expected: String,
    pub seen: String,
    /// What began the wait, or opened the scope.
    pub since: Option<Since>,
}

/// Where findings go.
pub(super) struct Sink<'a> {
    pub ledger: &'a mut Ledger,
    /// That of the latest record's bus.
    pub observer: &'a mut Observer,
    pub interfaces: &'a [String],
    /// False while findings are only tried.
    pub is_final: bool,
}

impl Sink<'_> {
    #[inline(always)]
    pub fn reborrow(&mut self) -> Sink<'_> {
        Sink {
            ledger: self.ledger,
            observer: self.observer,
            interfaces: self.interfaces,
            is_final: self.is_final,
        }
    }
}

/// What all requirements share while one is at work.
pub(super) struct Run<'a> {
    pub clock: &'a Clock,
    pub timers: &'a mut Timers,
    /// How many of [`MAX_PLACES`] are taken.
    pub places: &'a mut usize,
    pub sink: Sink<'a>,
}

/// Judges for one case.
pub(super) struct Referee<'a, 'r> {
    pub requirement: &'a Requirement,
    pub score: &'a mut Score,
    pub record: &'a mut Record,
    pub run: &'a mut Run<'r>,
}

impl Referee<'_, '_> {
    /// The present frame.
    #[inline]
    pub fn now(&self) -> Since {
        Since::present(self.run.clock, self.run.sink.observer)
    }

    /// Whether the run may keep one more of anything.
    pub fn has_free_place(&self) -> bool {
        *self.run.places < MAX_PLACES
    }

    pub fn may_keep_wait(&self) -> bool {
        self.score.size < MAX_KEYS && self.has_free_place()
    }

    pub fn held(&mut self) {
        self.held_times(1);
    }

    pub fn held_times(&mut self, times: u64) {
        if !self.score.is_too_coarse {
            self.score.held = self.score.held.saturating_add(times);
        }
        self.score.held_at = self.run.clock.tick;
        self.record.held_at = self.run.clock.tick;
        self.record.fault = None;
    }

    /// The present frame breaks the requirement. `complain` runs only if the words are needed.
    pub fn frame_broke(&mut self, complain: impl FnOnce(&Self) -> Complaint) {
        self.broke(self.run.sink.observer.sender(), false, complain);
    }

    /// Something has not come in time.
    pub fn time_ran_out(&mut self, complain: impl FnOnce(&Self) -> Complaint) {
        if let Some(margin) = &mut self.score.margin {
            margin.shown.or_worse = true;
        }
        self.broke(None, true, complain);
    }

    #[cold]
    fn broke(
        &mut self,
        subject: Option<Subject>,
        has_waited: bool,
        complain: impl FnOnce(&Self) -> Complaint,
    ) {
        self.score.broken += 1;
        let rule = self.requirement.rule;
        if self.run.sink.is_final {
            self.run.sink.observer.mark_fault(self.run.clock.now);
        }
        let breach = Breach::of(rule).about(subject).basis(Basis::Promise);
        // A fault that is accepted of one subject must not hide another's.
        if let Some(Fault { entry, subject: first }) = self.record.fault
            && (!entry.is_accepted || first == subject || self.run.sink.ledger.tally.accepts(&breach))
        {
            return self.run.sink.ledger.count_again(&breach, entry, self.run.sink.observer.frame());
        }
        let Complaint { mut message, expected, seen, since } = complain(self);
        if !self.record.key.is_empty() {
            message += &format!(", where {}", self.key_words());
        }
        let observer = &*self.run.sink.observer;
        let mut place = observer.place();
        place.moment.time = self.run.clock.now;
        if let Some(FrameOfBus { mark: trigger, bus, .. }) = since.and_then(|since| since.frame)
            && bus == observer.bus
            && place.context.iter().all(|mark| mark.frame > trigger.frame)
        {
            place.context.insert(0, trigger);
        }
        let mut finding = observer.finding(&breach, place, Wording::new(message).versus(expected, seen));
        finding.last_heard = None;
        finding.own_frames.clear();
        let waited_from = match since.and_then(|since| since.frame) {
            Some(frame) if has_waited => frame.tick,
            _ => u64::MAX,
        };
        let entry =
            match self.score.damage.filter(|damage| damage.tick >= self.record.held_at.min(waited_from)) {
                Some(damage) => self.run.sink.ledger.count_under(damage.entry, &breach, finding),
                None => self.run.sink.ledger.count(&breach, finding),
            };
        self.record.fault = Some(Fault { entry, subject });
    }

    fn key_words(&self) -> String {
        describe(self.requirement.per.iter().zip(&self.record.key), self.run.sink.interfaces)
    }

    /// Notes how far a time was from its limits.
    #[inline(always)]
    pub fn measure(&mut self, time: i64, limits: Limits) {
        if limits.least > 0 {
            self.note_room((time - limits.least) as f64, Unit::Time);
        }
        if let Some(most) = limits.most {
            self.note_room((most - time) as f64, Unit::Time);
        }
    }

    pub fn is_early(&self, time: i64, limits: Limits) -> bool {
        time < limits.least - self.run.clock.tolerance
    }

    #[inline(always)]
    pub fn note_room(&mut self, room: f64, unit: Unit<'_>) {
        if self.score.margin.as_ref().is_none_or(|least| room < least.room) {
            self.set_margin(room, unit);
        }
    }

    #[cold]
    fn set_margin(&mut self, room: f64, unit: Unit<'_>) {
        let (quantity, name) = match unit {
            Unit::Time => (Quantity::Time(room as i64), ""),
            Unit::Count => (Quantity::Count(room as i64), ""),
            Unit::Of(condition) => (Quantity::Number(room), condition.unit()),
        };
        let frame = self.run.sink.observer.frame();
        let or_worse = self.score.margin.as_ref().is_some_and(|margin| margin.shown.or_worse);
        self.score.margin =
            Some(Margin { room, shown: Room { room: quantity, unit: name.into(), frame, or_worse } });
    }
}

/// `id is 0x701 and data[1] is 3`.
pub(super) fn describe<'a>(
    values: impl Iterator<Item = (&'a Expression, &'a Kept)>,
    interfaces: &[String],
) -> String {
    let mut parts = Vec::new();
    for (expression, value) in values {
        let shown = expression.show(value.value()).or_else(|| match value {
            Kept::Whole(index) if expression.style.labels.is_empty() => {
                interfaces.get(*index as usize).cloned()
            }
            _ => None,
        });
        parts.push(format!("{} is {}", expression.text(), shown.as_deref().unwrap_or("a code with no name")));
    }
    parts.join(" and ")
}
