//! Learns a bus file for plain CAN: what each message keeps in all the runs, and whether it is always there.

use std::ops::Range;

use buslint_decoder::Payload;

use super::draft::draft;
use super::guesses::Guesses;
use super::messages::messages;
use super::period::rhythm;
use super::series::{LOST_AFTER, series};
use crate::bus_file::{Hints, MAX_LIST};
use crate::findings::SUPPLY_TIME;
use crate::learning::{Baseline, Draft, Window};
use crate::measurements::percentile;
use crate::outcome::Subject;
use crate::parts::Roster;
use crate::protocols::can::devices::Devices;
use crate::protocols::can::layers::{LayerSettings, Layers, Role, at_other_priority};
use crate::protocols::can::parse::from_dbc;
use crate::protocols::can::rules::PROTOCOL;
use crate::protocols::can::settings::{DEFAULT_JITTER, Message, Origin};
use crate::time::{Elapsed, Timestamp, Wire};

#[derive(Default)]
pub(in crate::protocols::can) struct CanBaseline {
    hints: Hints,
    entries: Roster<Entry>,
    devices: Devices,
    /// By the run's index. `None` for one without this bus.
    layers: Vec<Option<LayerSettings>>,
    lengths: Vec<i64>,
}

struct Entry {
    guesses: Guesses,
    /// By the run's index: from its first frame to its last, on a clock that stands still while the bus does.
    lives: Vec<Option<Range<i64>>>,
}

impl CanBaseline {
    /// Finds the devices afresh in each run.
    fn enter(&mut self, window: &Window<'_>) {
        if window.is_first {
            self.devices.begin(&window.sample);
        }
    }

    fn position(&mut self, id: Subject, role: &Role) -> Option<usize> {
        self.entries.position(id).or_else(|| at_other_priority(id, role, &mut self.entries))
    }

    /// The time of a run in which its bus is up: most of the periodic messages have begun, and not stopped.
    fn time_up(&self, run: usize) -> Range<i64> {
        let mut starts = Vec::new();
        let mut ends = Vec::new();
        for entry in self.entries.iter().map(|member| &member.state) {
            if let (Some(period), Some(life)) = (entry.guesses.message.period_ns, entry.life(run)) {
                starts.push(life.start - LOST_AFTER * period);
                ends.push(life.end + LOST_AFTER * period);
            }
        }
        let length = self.lengths.get(run).copied().unwrap_or(0);
        let start = percentile(&mut starts, 50).unwrap_or(0).max(0);
        let end = percentile(&mut ends, 50).unwrap_or(length).min(length);
        start..end
    }
}

impl Entry {
    fn life(&self, run: usize) -> Option<&Range<i64>> {
        self.lives.get(run)?.as_ref()
    }

    /// How it is not there for all the time that the bus is `up` in a run, if it is not.
    fn absence(&self, run: usize, up: &Range<i64>, period: i64) -> Option<String> {
        let lost_after = LOST_AFTER * period;
        // Control units on one supply start and stop within some time of each other, and must all be there.
        let leeway = lost_after + SUPPLY_TIME;
        match self.life(run) {
            None if up.end - up.start > lost_after || up.is_empty() => Some("is absent from".into()),
            Some(life) if life.start - up.start > leeway => {
                Some(format!("starts {} into", Elapsed(life.start)))
            }
            Some(life) if up.end - life.end > leeway => Some(format!("stops {} into", Elapsed(life.end))),
            _ => None,
        }
    }

    /// Whether it is there for most of every run, and so does not depend on what the run was like.
    fn is_mostly_there(&self, times_up: &[Range<i64>]) -> bool {
        times_up.iter().enumerate().all(|(run, up)| {
            self.life(run).is_some_and(|life| life.end - life.start > (up.end - up.start) / 2)
        })
    }
}

impl Baseline for CanBaseline {
    fn propose(&mut self, window: &Window<'_>) {
        let window = &with_measured_tolerance(window);
        let sample = &window.sample;
        self.hints = sample.hints.clone();
        let mut layers = LayerSettings::detecting(sample.hints);
        Layers::learn(&mut layers, sample);
        self.layers.resize(window.run + 1, None);
        if let Some(earlier) = &self.layers[window.run] {
            layers.add(earlier);
        }
        self.enter(window);
        if layers.has_addresses() {
            self.devices.list(sample);
        }
        let traffic = series(&window.sample, &Layers::new(&layers, 0), &mut self.devices);
        self.layers[window.run] = Some(layers);
        for learnt in messages(sample, &traffic, DEFAULT_JITTER) {
            let id = learnt.subject();
            let Some(member) = traffic.messages.find(id) else { continue };
            let position = match self.position(id, &member.state.role) {
                Some(position) => position,
                None if self.entries.len() >= MAX_LIST => continue,
                None => self.entries.add(id, Entry { guesses: Guesses::new(&learnt), lives: Vec::new() }),
            };
            self.entries[position].state.guesses.propose(learnt);
        }
    }

    fn test(&mut self, window: &Window<'_>) {
        let window = &with_measured_tolerance(window);
        self.enter(window);
        let layers = self.layers.get(window.run).cloned().flatten().unwrap_or_default();
        let traffic = series(&window.sample, &Layers::new(&layers, 0), &mut self.devices);
        self.lengths.resize(window.run + 1, 0);
        let start = self.lengths[window.run];
        self.lengths[window.run] = start.saturating_add(traffic.length);
        for member in traffic.messages.iter().filter(|member| !member.state.data.is_empty()) {
            let series = &member.state;
            let Some(position) = self.position(member.subject, &series.role) else { continue };
            let Entry { guesses, lives } = &mut self.entries[position].state;
            let own = rhythm(series, &traffic, &window.sample);
            guesses.test(series, own.is_some_and(|rhythm| !rhythm.is_hunch), window);
            lives.resize(window.run + 1, None);
            let life = lives[window.run].get_or_insert(start.saturating_add(series.first)..0);
            life.end = start.saturating_add(series.last);
        }
    }

    fn draft(mut self: Box<Self>, runs: &[String]) -> Result<Draft, String> {
        let times_up: Vec<_> = (0..runs.len()).map(|run| self.time_up(run)).collect();
        let dbc = self.hints.dbc_for(None);
        let mut all = Vec::new();
        for entry in self.entries.iter_mut().map(|member| &mut member.state) {
            let mut message = entry.guesses.settle();
            let mut remarks = std::mem::take(&mut entry.guesses.remarks);
            if let Some(declared) = dbc.as_ref().and_then(|dbc| dbc.message(message.id, message.extended)) {
                keep_promises(&mut message, from_dbc(declared, DEFAULT_JITTER), &mut remarks);
            }
            if let Some(period) = message.period_ns {
                let is_promised = message.origin == Origin::Declared;
                for (run, name) in runs.iter().enumerate() {
                    // A DBC lets a variant do without a message, but promises that one which comes is always there.
                    if is_promised && entry.life(run).is_some() {
                        continue;
                    }
                    if let Some(how) = entry.absence(run, &times_up[run], period) {
                        message.optional = true;
                        message.is_part_time = entry.is_mostly_there(&times_up);
                        remarks.push(format!("It {how} {name}."));
                        break;
                    }
                }
            } else if remarks.is_empty() {
                remarks.push("It keeps no steady period, or came too seldom to show one.".into());
            }
            all.push((message, remarks));
        }
        all.sort_by_key(|(message, _)| message.subject());
        let (messages, remarks): (Vec<_>, Vec<_>) = all.into_iter().unzip();
        let layers = LayerSettings::common_to(self.layers.into_iter().flatten());
        Ok(draft(&self.hints, &messages, &remarks, &self.devices.listed, &layers))
    }
}

/// What a DBC promises takes the place of what the traffic shows.
fn keep_promises(message: &mut Message, declared: Message, remarks: &mut Vec<String>) {
    message.name = declared.name;
    message.length = declared.length.or(message.length);
    if declared.origin == Origin::Declared {
        if declared.period_ns != message.period_ns {
            remarks.push("When it is sent is as the DBC says, and not as the traffic shows.".into());
        }
        message.origin = Origin::Declared;
        message.period_ns = declared.period_ns;
        message.jitter = declared.jitter;
        message.event = false;
    }
    message.event |= declared.event && message.period_ns.is_some();
}

fn with_measured_tolerance<'a>(window: &Window<'a>) -> Window<'a> {
    let sample = &window.sample;
    let wire = Wire::new(sample.hints.bitrate.or(PROTOCOL.fastest_bitrate).unwrap_or(1), u64::MAX);
    let duration = |payload: &Payload<'_>| {
        if let Payload::Can(frame) = payload { Some(wire.can_ns(frame)) } else { None }
    };
    let (clock, _) = sample.clock_by(Timestamp::End, 0, duration);
    Window { sample: sample.with_tolerance(clock.uncertainty()), ..*window }
}
