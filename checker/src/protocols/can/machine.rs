//! Plain CAN's reference machine: a timer, a length and a counter for each message.

use std::sync::Arc;

use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Damage, Payload};

use super::layers::Layers;
use super::load::LoadMeter;
use super::on_layers::{at_other_priority, is_continuation};
use super::power::Power;
use super::rules::{
    ABSENT, CHECKSUM, COUNTER, CYCLE_TIME, LENGTH, LOAD, PERIOD, RATE, SILENCE, TIMEOUT, UNKNOWN_ID, WAKE,
    WIND_DOWN,
};
use super::settings::{Message, Origin, Settings};
use super::timeouts::Timeouts;
use super::watch::{Rhythm, Watch};
use crate::findings::{Hold, Onset, Violation, says};
use crate::machine::{Awaited, Interruption, Machine, Obligation, Observer, Patience};
use crate::measurements::Nearest;
use crate::outcome::{Label, Rule, Severity, Subject};
use crate::parts::{Member, Roster};
use crate::time::{Elapsed, LONGEST_NS, SECOND};

static DATA: Label = Label::with("data", ", length ", "");
static REMOTE: Label = Label::plain("remote request");
/// A finding waits this long for its cause: slower messages that stopped with it, a wind-down or a wrong rate.
pub(super) const HOLD: i64 = 5 * SECOND;
static TIMED_RULES: [&Rule; 6] = [&WIND_DOWN, &WAKE, &TIMEOUT, &SILENCE, &RATE, &PERIOD];

pub(crate) struct Can {
    has_declarations: bool,
    is_self_taught: bool,
    pub(super) watches: Roster<Watch>,
    pub(super) timeouts: Timeouts,
    pub(super) layers: Layers,
    dbc: Option<Arc<Database>>,
    pub(super) load: LoadMeter,
    pub(super) error_frames: u64,
    /// The DBC's cycle times that are not kept, until they have been reported.
    unkept: Vec<(Subject, i64)>,
    /// By the share of the jitter allowed, so that slow and fast messages compare.
    pub(super) nearest_period: (f64, Nearest),
}

impl Machine for Can {
    type Settings = Settings;
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        let (has_declarations, mut watches) =
            (settings.messages.iter().any(|it| it.is_declared), Roster::default());
        for message in &settings.messages {
            message.name.iter().for_each(|name| observer.name(message.subject(), name));
            observer.names.senders.extend(message.sender.clone().map(|sender| (message.subject(), sender)));
            watches.add(
                message.subject(),
                Watch::new(message, settings.missing, has_declarations && !message.is_declared),
            );
        }
        // A DBC has messages for other variants too.
        let is_expected =
            |it: &&Message| it.period_ns.is_some() && (it.is_listed || it.origin == Origin::Open);
        let machine = Self {
            has_declarations,
            is_self_taught: settings.learns,
            watches,
            timeouts: Timeouts::new(Power::new(settings.messages.iter().filter(is_expected).count())),
            layers: Layers::new(&settings.layers, observer.timing.tolerance),
            dbc: settings.dbc.clone(),
            load: LoadMeter::new(settings, observer),
            error_frames: 0,
            unkept: settings.unkept.clone(),
            nearest_period: Default::default(),
        };
        machine.list_unchecked(observer);
        machine
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Payload::Can(frame) = payload else { return Ok(()) };
        let id = Subject::can(frame.id, frame.extended);
        let (label, known) = (if frame.remote { &REMOTE } else { &DATA }, self.watches.position(id));
        observer.saw(id, label, frame.length.into());
        observer.synchronise();
        self.load.record(frame.bit_rate_switch, observer);
        let position = match known {
            Some(position) if self.watches[position].state.was_seen => Some(position),
            known => self.meet(id, known, observer),
        };
        if self.timeouts.ends_pause(observer) {
            self.layers.interrupt();
        }
        let is_timed = |&position: &usize| {
            let watch = &self.watches[position].state;
            let last = || watch.last.map(|time| (watch.data.0 as u8, observer.time() - time));
            !(frame.remote || (watch.role.is_fast_packet && is_continuation(frame, last())))
        };
        let (key, position) = (position, position.filter(is_timed));
        self.timeouts.run(&mut self.watches, position, observer);
        if let Some(key) = key {
            observer.saw(self.watches[key].subject, label, frame.length.into());
            if self.layers.frame(key, frame, observer.frame(), observer.time()) {
                if let Some((label, number)) = self.layers.step.label {
                    observer.saw(self.watches[key].subject, label, number);
                }
                self.apply_effects(observer);
            }
        }
        if let Some(position) = position {
            self.judge_message(position, frame, observer);
        }
        Ok(())
    }

    fn error_frame(&mut self, observer: &mut Observer) {
        self.error_frames += 1;
        self.load.record(false, observer);
    }

    fn resynchronise(&mut self, _: Interruption, observer: &mut Observer) {
        self.timeouts.end_pause(&mut self.watches, observer);
        self.timeouts.interrupt();
        self.layers.interrupt();
        self.load.window.restart();
    }

    fn never_synchronised(&self) -> &'static str {
        "only error frames were seen"
    }

    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        if *payload == Payload::CanXl {
            observer.unchecked(&[&LOAD], "CAN XL frames take bus time too, and are not counted");
        }
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        self.timeouts
            .awaited(&self.watches, observer)
            .into_iter()
            .chain(self.layers.awaited())
            .min_by_key(|it| it.since + it.limit)
    }

    /// One DBC serves many variants, so only what the bus file lists must be there.
    fn obligations(&self) -> Vec<Obligation> {
        let obligation = |Member { subject, state, .. }: &Member<Watch>| {
            let severity = if state.is_listed { Severity::Error } else { Severity::Info };
            let violation = Violation::of(&ABSENT).id(*subject).severity(severity);
            Some(Obligation { violation, patience: Patience::Time(state.rhythm?.lost_after) })
        };
        self.watches.iter().filter_map(obligation).chain(self.layers.obligations()).collect()
    }

    fn end_in_silence(&mut self, observer: &mut Observer) {
        self.timeouts.end_in_silence(&mut self.watches, observer);
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.timeouts.end_pause(&mut self.watches, observer);
        self.timeouts.power.decide(&mut self.watches, observer);
        if !observer.is_declared && self.timeouts.power.wind_down(observer).is_none() {
            self.timeouts.excuse_last_stops(&self.watches, observer);
        }
        self.watches.iter().for_each(|it| it.state.finish(it.subject, observer));
        let seen = || self.watches.iter().map(|it| &it.state).filter(|watch| watch.was_seen);
        for (layer, _) in self.layers.activity().filter(|&(_, is_busy)| !is_busy) {
            observer.unchecked(layer.rules, &format!("no whole exchange of {} came", layer.title));
        }
        if seen().all(|watch| watch.rhythm.or(watch.suspended).is_none()) {
            observer.cannot_judge(&TIMED_RULES, "no periodic message came");
        }
        if seen().all(|watch| watch.counter.is_none()) {
            observer.cannot_judge(&[&COUNTER], "no message with a `counter` came");
        }
    }
}

impl Can {
    fn list_unchecked(&self, observer: &mut Observer) {
        let watches = || self.watches.iter().map(|it| &it.state);
        let rhythms = || watches().filter_map(|watch| watch.rhythm);
        // With no time stamps the tolerance is a day, which resolves nothing.
        let slowest = rhythms().map(|rhythm| rhythm.lost_after).max().unwrap_or(LONGEST_NS);
        observer.resolves(slowest, &TIMED_RULES);
        observer.hold(Hold::Time(HOLD));
        match rhythms().min_by_key(|rhythm| rhythm.period) {
            Some(fastest) => {
                observer
                    .too_coarse_for(fastest.lost_after)
                    .inspect(|reason| observer.unchecked(&TIMED_RULES, reason));
                observer
                    .too_coarse_for(fastest.period)
                    .inspect(|reason| observer.unchecked(&[&PERIOD], reason));
            }
            None => observer.cannot_judge(
                &TIMED_RULES,
                "no message is known to be periodic; give a bus file or a DBC, or record for longer",
            ),
        }
        if watches().all(|watch| watch.counter.is_none()) {
            observer.cannot_judge(&[&COUNTER], "no message is known to have a `counter`");
        }
        if watches().all(|watch| watch.checksum.is_none()) {
            observer.cannot_judge(&[&CHECKSUM], "no message is known to have a `checksum`");
        }
        if !self.has_declarations {
            observer.cannot_judge(
                &[&LENGTH, &UNKNOWN_ID, &ABSENT],
                "no message is declared; give a bus file or a DBC",
            );
        } else if watches().all(|watch| watch.length.is_none()) {
            observer.cannot_judge(&[&LENGTH], "no message has a `length`");
        }
    }

    /// An identifier's first frame.
    #[cold]
    fn meet(&mut self, id: Subject, known: Option<usize>, observer: &mut Observer) -> Option<usize> {
        let role = self.layers.role(id);
        let known = known.or_else(|| at_other_priority(id, &role, &mut self.watches));
        let id = known.map_or(id, |position| self.watches[position].subject);
        observer.declare(id).then(|| observer.name_by_number(id))?;
        let declared =
            self.dbc.as_ref().and_then(|dbc| dbc.message(id.number(), matches!(id, Subject::ExtendedId(_))));
        declared.inspect(|message| observer.name(id, &message.name));
        let is_foreseen = declared.is_some() || role.is_transfer;
        if let Some(sender) = role.sender.clone() {
            observer.names.senders.entry(id).or_insert(sender);
        }
        for (id, period) in std::mem::take(&mut self.unkept) {
            let violation = Violation::of(&CYCLE_TIME)
                .id(id)
                .began(Onset::throughout("do not keep their DBC's cycle time"));
            observer.report(violation, |_| {
                says(format!("does not keep its DBC's cycle time of {}", Elapsed(period)))
            });
        }
        if known.is_none() && self.is_self_taught && !role.is_transfer {
            let reason = format!("{id}, and maybe others, first came after the learning window");
            observer.unchecked(&[&TIMEOUT, &PERIOD, &COUNTER], &reason);
        }
        let position = known.unwrap_or_else(|| {
            self.watches.add(id, Watch::unforeseen(self.has_declarations && !is_foreseen))
        });
        let watch = &mut self.watches[position].state;
        if std::mem::replace(&mut watch.was_seen, true) {
            return Some(position);
        }
        (watch.role, watch.intervals) = (role, observer.histogram());
        if watch.is_unknown {
            observer.blame(&UNKNOWN_ID, |_| says("is not a declared message"));
        }
        Some(position)
    }

    #[inline(always)]
    fn judge_message(&mut self, position: usize, frame: &CanFrame<'_>, observer: &mut Observer) {
        let (now, member) = (observer.time(), &mut self.watches[position]);
        let interval = member.state.last.replace(now).map(|last| now - last);
        self.timeouts.hear(position, member, interval.is_none(), observer);
        let Member { subject, is_dead, is_late, state: watch } = member;
        let is_extreme = interval.is_some_and(|interval| !watch.intervals.extremes.contain(interval));
        interval.into_iter().for_each(|interval| watch.intervals.record(interval));
        // A frame that ends a timeout has had its finding.
        let beat = watch.rhythm.zip(interval).filter(|_| !*is_dead);
        (*is_dead, *is_late, watch.heard_at) =
            (false, watch.judge(*subject, frame, beat, observer), Some(now));
        if let Some((rhythm, interval)) = beat.filter(|_| is_extreme) {
            self.measure(&rhythm, interval, observer);
        }
    }

    #[cold]
    fn measure(&mut self, rhythm: &Rhythm, interval: i64, observer: &Observer) {
        let (id, off) = (observer.sender(), interval - rhythm.period);
        if interval as f64 > self.timeouts.nearest.0 * rhythm.lost_after as f64 {
            self.timeouts.nearest = (interval as f64 / rhythm.lost_after as f64, Nearest::default());
            self.timeouts.nearest.1.at_most(interval, rhythm.lost_after, observer.frame(), id);
        }
        let (used, allowed) = (
            if rhythm.shortest.is_some() { off.abs() } else { off } as f64,
            (rhythm.longest - rhythm.period).max(1) as f64,
        );
        if used >= self.nearest_period.0 * allowed {
            self.nearest_period = (used / allowed + f64::EPSILON, Nearest::default());
            match rhythm.shortest.filter(|_| off < 0) {
                Some(shortest) => self.nearest_period.1.at_least(interval, shortest, observer.frame(), id),
                None => self.nearest_period.1.at_most(interval, rhythm.longest, observer.frame(), id),
            }
        }
    }
}
