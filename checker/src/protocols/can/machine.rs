//! Plain CAN's reference machine: a timer, a length, a checksum and a counter for each message.

use std::sync::Arc;

use buslint_decoder::can::INTERMISSION_BITS;
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Damage, Payload};

use super::devices::Devices;
use super::layers::{Layers, Transferred, at_each_priority, at_other_priority};
use super::load::LoadMeter;
use super::on_layers::pass_on_notes;
use super::power::Power;
use super::range::{JoinedRanges, Ranges};
use super::rules::{
    ABSENT, CHECKSUM, COUNTER, CYCLE_TIME, LENGTH, PERIOD, RANGE, RATE, SILENCE, TIMEOUT, UNKNOWN_ID, WAKE,
    WIND_DOWN,
};
use super::settings::{Message, Origin, Settings};
use super::timeouts::{Timeouts, Worst};
use super::watch::{Beat, Watch};
use crate::findings::{Basis, Breach, Hold, Onset, says};
use crate::machine::{Awaited, Interruption, Machine, Observer};
use crate::measurements::Nearest;
use crate::outcome::{Label, Mark, Quantity, Reading, Rule, Subject};
use crate::parts::{Member, Roster};
use crate::time::{Elapsed, LONGEST_NS, SECOND, Timing};

static DATA: Label = Label::with("data", ", length ", "");
static REMOTE: Label = Label::plain("remote request");
/// A fault waits this long for its cause: slower messages that stopped with it, a wind-down or a wrong rate.
const HOLD: i64 = 5 * SECOND;
static TIMED_RULES: [&Rule; 6] = [&WIND_DOWN, &WAKE, &TIMEOUT, &SILENCE, &RATE, &PERIOD];

#[derive(Clone)]
pub(crate) struct Can {
    has_declarations: bool,
    is_self_taught: bool,
    pub(super) timing: Timing,
    devices: Devices,
    pub(super) watches: Roster<Watch>,
    pub(super) timeouts: Timeouts,
    pub(super) layers: Layers,
    dbc: Option<Arc<Database>>,
    joined_ranges: Option<JoinedRanges>,
    pub(super) load: LoadMeter,
    pub(super) error_frames: u64,
    /// The DBC's cycle times that are not kept, until they have been reported.
    unkept: Vec<(Subject, i64)>,
    pub(super) worst_period: Worst,
}

impl Machine for Can {
    type Settings = Settings;
    const SPACING_BITS: u64 = INTERMISSION_BITS as u64;

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        observer.hold(Hold::Time(HOLD));
        let has_declarations = settings.messages.iter().any(|it| it.is_declared);
        // A DBC has messages for other variants too.
        let is_expected = |it: &&Message| {
            it.period_ns.is_some()
                && (it.is_listed || it.origin == Origin::Open)
                && !it.optional
                && !it.is_hunch
        };
        let mut timeouts = Timeouts::new(Power::new(settings.messages.iter().filter(is_expected).count()));
        let mut watches = Roster::default();
        for message in &settings.messages {
            if let Some(name) = &message.name {
                observer.name(message.subject(), name);
            }
            if let Some(sender) = &message.sender {
                observer.names.senders.insert(message.subject(), sender.clone());
            }
            let watch = Watch::new(message, settings, has_declarations && !message.is_declared);
            if let Some(rhythm) = &watch.rhythm
                && message.origin != Origin::Open
            {
                timeouts.await_first(watches.len(), rhythm);
            }
            watches.add(message.subject(), watch);
        }
        if let Some(lost) = settings.dbc.as_ref().and_then(|dbc| dbc.lost_promises().first()) {
            observer.doubt(format!("a part of a DBC that the check needs cannot be read: {lost}"));
        }
        if let Some(reason) =
            settings.layers.shortest_promise().and_then(|limit| observer.too_coarse_for(limit))
        {
            observer.doubt(format!("the declared times could not be judged: {reason}"));
        }
        let mut layers = Layers::new(&settings.layers, observer.timing.tolerance);
        let wants_ranges = observer.asked_for.contains(&&RANGE);
        layers.step.reads = observer.wants_readings || wants_ranges;
        layers.step.has_bus_file = observer.is_declared;
        layers.step.rate_tolerance = settings.rate_tolerance;
        let machine = Self {
            has_declarations,
            is_self_taught: settings.learns,
            timing: observer.timing,
            devices: settings.devices.clone(),
            watches,
            timeouts,
            layers,
            dbc: settings.dbc.clone(),
            joined_ranges: if wants_ranges { settings.dbc.clone().map(JoinedRanges::new) } else { None },
            load: LoadMeter::new(settings, observer),
            error_frames: 0,
            unkept: settings.unkept.clone(),
            worst_period: Worst::default(),
        };
        if let Some(share) = settings.lost_share {
            let reason = format!(
                "the recorder seems to lose {} of the frames, which hides their periods",
                Quantity::Share(share)
            );
            observer.unchecked(&TIMED_RULES, &reason);
            observer.doubt(reason);
        }
        machine.list_unchecked(observer);
        machine
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Payload::Can(frame) = payload else { return Ok(()) };
        let id = self.devices.follow(frame);
        let label = if frame.remote { &REMOTE } else { &DATA };
        observer.saw(id, label, frame.length.into());
        observer.synchronise();
        self.load.record(frame.bit_rate_switch, observer);
        let position = match self.watches.position(id) {
            Some(position) if self.watches[position].state.was_seen => Some(position),
            known => self.meet(id, known, observer),
        };
        let timed =
            position.filter(|&position| self.watches[position].state.is_timed(frame, observer.time()));
        if self.timeouts.run(&mut self.watches, timed, observer) {
            self.layers.pause(self.timeouts.silence(observer));
        }
        if let Some(position) = position {
            let id = self.watches[position].subject;
            observer.saw(id, label, frame.length.into());
            if self.layers.frame(position, frame, observer.frame(), observer.time()) {
                if let Some((label, number)) = self.layers.step.label {
                    observer.saw(id, label, number);
                }
                pass_on_notes(&mut self.layers.step, &mut self.timeouts, &mut self.watches, observer);
                if self.watches[position].state.role.ignores_priority && !self.layers.step.is_copy {
                    self.time_transfer(frame, observer);
                }
            }
        }
        if let Some(position) = timed {
            self.judge_message(position, Some(frame), observer);
        }
        if let Some(ranges) = &mut self.joined_ranges
            && let Some(reading) = self.layers.step.reading.take()
        {
            if let Some(joined) = reading.joined() {
                ranges.judge(&joined, observer);
            }
            // Requirements take it after this frame. Left for nobody, it would be judged again.
            self.layers.step.reading = observer.wants_readings.then_some(reading);
        }
        Ok(())
    }

    fn take_reading(&mut self) -> Option<Reading> {
        self.layers.step.reading.take()
    }

    fn begin_at(&mut self, time: i64) {
        self.timeouts.begin_at(time, &mut self.watches);
    }

    /// Its time means nothing, but its data are held to what is promised.
    fn stale(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        let Payload::Can(frame @ CanFrame { remote: false, .. }) = payload else { return };
        let Some(position) = self.watches.position(self.devices.follow(frame)) else { return };
        let Member { subject, state: watch, .. } = &mut self.watches[position];
        if watch.content.basis == Basis::Promise {
            observer.synchronise();
            watch.has_open_fault |= !watch.content.judge(*subject, frame, observer);
        }
    }

    fn error_frame(&mut self, observer: &mut Observer) {
        self.begin_at(observer.time());
        self.error_frames += 1;
        self.load.record(false, observer);
    }

    fn resynchronise(&mut self, cause: Interruption, observer: &mut Observer) {
        self.timeouts.interrupt(cause, &mut self.watches, observer);
        self.layers.interrupt(cause.missing_frames());
        self.load.window.restart();
    }

    fn never_synchronised(&self) -> &'static str {
        "only error frames were seen"
    }

    fn foreign(&mut self, payload: &Payload<'_>, observer: &mut Observer) {
        if *payload == Payload::CanXl {
            self.load.leave_out("CAN XL frames take bus time too, and are not counted", observer);
        }
    }

    fn lacks_copies(&mut self, observer: &mut Observer) {
        self.load.leave_out("frames that seem to be recorded twice are counted once", observer);
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        self.timeouts.awaited(&self.watches, observer)
    }

    /// Whether a message or the whole bus has stopped, only the next frame or the end can tell.
    fn expire(&mut self, observer: &mut Observer) {
        if self.timeouts.has_paused(observer) {
            self.layers.pause(0);
        } else {
            self.expire_layers(observer);
        }
    }

    fn end_in_silence(&mut self, observer: &mut Observer) {
        self.expire(observer);
        self.timeouts.end_in_silence(&mut self.watches, observer);
        if let silence @ 1.. = self.timeouts.silence(observer) {
            self.layers.pause(silence);
        }
        self.expire_layers(observer);
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.timeouts.finish(&mut self.watches, observer);
        self.layers.finish();
        pass_on_notes(&mut self.layers.step, &mut self.timeouts, &mut self.watches, observer);
        for Member { subject: id, state: watch, .. } in self.watches.iter() {
            if let Some(rhythm) = &watch.rhythm {
                watch.rate.finish(*id, rhythm, observer);
            }
            if watch.has_come || watch.may_never_come {
                continue;
            }
            if !watch.is_missed && watch.is_listed && watch.is_promised() {
                observer.unchecked(
                    &[&ABSENT],
                    &format!("{id} has not come, and the recording is too short to miss it"),
                );
            }
            if watch.is_missed {
                // One DBC serves many variants, so only what the bus file lists must be there.
                let breach = Breach::of(&ABSENT).id(*id).basis(Basis::of(watch.is_listed));

                let recorded = Elapsed(observer.recorded());
                observer.declare(*id);
                observer.report(breach.began(Onset::throughout("never came")), |_| {
                    says("never came").versus("a frame from it", format!("none in {recorded}"))
                });
            }
        }
        let promised = || self.watches.iter().filter(|it| it.state.is_promised());
        if promised().next().is_some() && promised().all(|it| !it.state.was_seen) {
            observer.doubt("none of the messages with a declared period came".into());
        }
        for layer in self.layers.idle_protocols() {
            observer.unchecked(layer.rules, &format!("no whole exchange of {} came", layer.title));
        }
        let seen = || self.watches.iter().map(|it| &it.state).filter(|watch| watch.was_seen);
        if seen().all(|watch| watch.rhythm.or(watch.suspended).is_none()) {
            observer.cannot_judge(&TIMED_RULES, "no periodic message came");
        }
        if seen().all(|watch| watch.content.counter.is_none()) {
            observer.cannot_judge(&[&COUNTER], "no message with a `counter` came");
        }
    }
}

impl Can {
    fn expire_layers(&mut self, observer: &mut Observer) {
        self.layers.expire(observer.time());
        pass_on_notes(&mut self.layers.step, &mut self.timeouts, &mut self.watches, observer);
    }

    fn list_unchecked(&self, observer: &mut Observer) {
        let contents = || self.watches.iter().map(|it| &it.state.content);
        let rhythms = || self.watches.iter().filter_map(|it| it.state.rhythm);
        // With no time stamps the tolerance is a day, which resolves nothing.
        let slowest = rhythms().map(|rhythm| rhythm.lost_after).max().unwrap_or(LONGEST_NS);
        observer.resolves(slowest, &TIMED_RULES);
        let fastest_promise =
            rhythms().filter(|rhythm| rhythm.is_promised()).map(|rhythm| rhythm.lost_after).min();
        if let Some(reason) = fastest_promise.and_then(|limit| observer.too_coarse_for(limit)) {
            observer.doubt(format!("the declared periods could not be judged: {reason}"));
        }
        if let Some(fastest) = rhythms().min_by_key(|rhythm| rhythm.period) {
            if let Some(reason) = observer.too_coarse_for(fastest.lost_after) {
                observer.unchecked(&TIMED_RULES, &reason);
            } else if let Some(reason) = observer.too_coarse_for(fastest.period) {
                observer.unchecked(&[&PERIOD], &reason);
            }
        } else {
            let reason = "no message is known to be periodic; give a bus file or a DBC, or record for longer";
            observer.cannot_judge(&TIMED_RULES, reason);
        }
        if contents().all(|content| content.counter.is_none()) {
            observer.cannot_judge(&[&COUNTER], "no message is known to have a `counter`");
        }
        if contents().all(|content| content.checksum.is_none()) {
            observer.cannot_judge(&[&CHECKSUM], "no message is known to have a `checksum`");
        }
        if self.dbc.is_none() && observer.asked_for.contains(&&RANGE) {
            observer.cannot_judge(&[&RANGE], "there is no DBC");
            observer.doubt("`can.range` is asked for, and there is no DBC".into());
        }
        if !self.has_declarations {
            observer.cannot_judge(
                &[&LENGTH, &UNKNOWN_ID, &ABSENT],
                "no message is declared; give a bus file or a DBC",
            );
        } else if contents().all(|content| content.length.is_none()) {
            observer.cannot_judge(&[&LENGTH], "no message has a `length`");
        }
    }

    /// An identifier's first frame. `None` past the limit of lanes.
    #[cold]
    fn meet(&mut self, id: Subject, known: Option<usize>, observer: &mut Observer) -> Option<usize> {
        let role = self.layers.role(id);
        let known = known.or_else(|| at_other_priority(id, &role, &mut self.watches));
        let id = known.map_or(id, |position| self.watches[position].subject);
        if !observer.declare(id) {
            return None;
        }
        observer.name_by_number(id);
        let declared = self
            .dbc
            .as_ref()
            .and_then(|dbc| dbc.message(id.short_number(), matches!(id, Subject::ExtendedId(_))));
        if let Some(message) = declared {
            observer.name(id, &message.name);
        }
        if let Some(sender) = role.sender.clone() {
            observer.names.senders.entry(id).or_insert(sender);
        }
        for (id, period) in std::mem::take(&mut self.unkept) {
            let onset = Onset::throughout("do not keep their DBC's cycle time");
            observer.report(Breach::of(&CYCLE_TIME).id(id).began(onset), |_| {
                says(format!("does not keep its DBC's cycle time of {}", Elapsed(period)))
            });
        }
        if known.is_none() && self.is_self_taught && !role.is_transfer {
            let reason = format!("{id}, and maybe others, first came after the learning window");
            observer.unchecked(&[&TIMEOUT, &PERIOD, &COUNTER], &reason);
        }
        let is_unknown = self.has_declarations && declared.is_none() && !role.is_transfer;
        let position =
            known.unwrap_or_else(|| self.watches.add(id, Watch { is_unknown, ..Watch::default() }));
        let watch = &mut self.watches[position].state;
        if !watch.was_seen {
            watch.was_seen = true;
            // A fast packet's frames each hold only a part of its signals.
            if observer.asked_for.contains(&&RANGE) && !role.is_fast_packet {
                watch.ranges = declared.map(|message| Box::new(Ranges::new(message)));
            }
            watch.role = role;
            watch.intervals = observer.histogram();
            if watch.is_unknown {
                observer.blame(&UNKNOWN_ID, |_| says("is not a declared message"));
            }
        }
        Some(position)
    }

    /// A J1939 message that is too long for one frame is held to its promised period and length too.
    #[inline(never)]
    fn time_transfer(&mut self, frame: &CanFrame<'_>, observer: &mut Observer) {
        let Some(Transferred { id, length }) = Transferred::shown_by(frame) else { return };
        let in_file = self.devices.in_file(id, true).short_number();
        let Some(position) = at_each_priority(in_file).find_map(|id| self.watches.position(id)) else {
            return;
        };
        let Member { subject: id, state: watch, .. } = &self.watches[position];
        let id = *id;
        watch.content.judge_transfer(id, length, observer);
        if watch.is_promised() && (watch.was_seen || self.meet(id, Some(position), observer).is_some()) {
            let Mark { label, number, .. } = observer.mark();
            observer.saw(id, label, number);
            self.judge_message(position, None, observer);
        }
    }

    /// Without a `frame`, the message's data are yet to come.
    #[inline(always)]
    fn judge_message(&mut self, position: usize, frame: Option<&CanFrame<'_>>, observer: &mut Observer) {
        let now = observer.time();
        let member = &mut self.watches[position];
        let last = member.state.last.replace(now);
        self.timeouts.hear(position, member, observer);
        let Member { subject, is_dead, is_late, state: watch } = member;
        let mut beat = None;
        let mut is_extreme = false;
        if let Some(last) = last {
            let interval = now - last;
            is_extreme = !watch.intervals.extremes.contain(interval);
            watch.intervals.record(interval);
            // A frame that ends a timeout has had its finding.
            if !*is_dead {
                beat = watch.rhythm.map(|rhythm| Beat { rhythm, interval });
            }
        } else {
            watch.has_come = true;
            watch.missed_for = 0;
            self.timeouts.drops.settle(position, watch, frame, observer);
        }
        if beat.is_none()
            && let (Some(rhythm), Some(heard)) = (watch.rhythm, watch.heard_at)
            && observer.timing.longer(now - heard, rhythm.lost_after)
        {
            watch.rate.record_outage(*subject, now - heard, &rhythm, observer);
        }
        *is_late = watch.judge(*subject, frame, beat, observer);
        *is_dead = false;
        watch.heard_at = Some(now);
        if is_extreme && let Some(beat) = beat {
            self.measure(beat, observer);
        }
    }

    #[cold]
    fn measure(&mut self, beat: Beat, observer: &Observer) {
        let Beat { rhythm, interval } = beat;
        let frame = observer.frame();
        let id = observer.sender();
        let share = interval as f64 / rhythm.lost_after as f64;
        if share > self.timeouts.worst.share {
            self.timeouts.worst = Worst { share, nearest: Nearest::default() };
            self.timeouts.worst.nearest.at_most(interval, rhythm.lost_after, frame, id);
        }
        let off = interval - rhythm.period;
        let used = if rhythm.shortest.is_some() { off.abs() } else { off };
        let share = used as f64 / (rhythm.longest - rhythm.period).max(1) as f64;
        if share >= self.worst_period.share {
            self.worst_period = Worst { share: share + f64::EPSILON, nearest: Nearest::default() };
            match rhythm.shortest {
                Some(shortest) if off < 0 => {
                    self.worst_period.nearest.at_least(interval, shortest, frame, id)
                }
                _ => self.worst_period.nearest.at_most(interval, rhythm.longest, frame, id),
            }
        }
    }
}
