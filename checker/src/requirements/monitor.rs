//! Takes the frames of all buses, and the time, to the requirements.

use std::sync::Arc;

use buslint_decoder::fields::General;

use super::present::{Present, Source};
use super::progress::Progress;
use super::referee::Sink;
use super::routes::Routes;
use super::state::State;
use super::summary::{Standing, Summary};
use super::view::Clock;
use crate::bus_file::{Bus, Requirements, Variable};
use crate::findings::{Entry, Ledger};
use crate::link::INTERFACE_SKEW;
use crate::machine::{Heard, Listener, Observer};
use crate::outcome::{Finding, Rule};
use crate::time::{LONGEST_NS, clamp_time};

#[derive(Clone)]
pub(crate) struct Monitor {
    requirements: Arc<Requirements>,
    /// By the index of their bus.
    sources: Vec<Source>,
    /// The interfaces that requirements name, and then the others.
    interfaces: Vec<String>,
    routes: Routes,
    state: State,
    /// The time from which the user wants the capture judged, until the first record has come.
    pub due_from: Option<i64>,
    /// The bus of the latest record.
    last_bus: Option<usize>,
    /// What the clock alone has shown since then. The next record decides, as it would in a file.
    forecast: Option<Box<Forecast>>,
    /// The first frame that was stamped long before one of another bus that came earlier.
    disorder: Option<u64>,
}

#[derive(Clone)]
struct Forecast {
    state: State,
    ledger: Ledger,
}

impl Monitor {
    /// `None` if there are no requirements. `is_wanted` says whether the run looks at an interface.
    pub fn new(requirements: &Arc<Requirements>, is_wanted: &dyn Fn(&str) -> bool) -> Option<Self> {
        if requirements.is_empty() {
            return None;
        }
        let mut state = State::new(requirements);
        for interface in requirements.interfaces.iter().filter(|interface| !is_wanted(&interface.name)) {
            for &index in &interface.named_by {
                state.all[index].is_blind = true;
            }
        }
        Some(Self {
            requirements: requirements.clone(),
            sources: Vec::new(),
            interfaces: requirements.interfaces.iter().map(|interface| interface.name.clone()).collect(),
            routes: Routes::default(),
            state,
            due_from: None,
            last_bus: None,
            forecast: None,
            disorder: None,
        })
    }

    /// Whether anything that is named depends on a layer's messages.
    pub fn wants_readings(&self, bus: &Bus) -> bool {
        let is_of_layer = |variable: &Variable| {
            matches!(
                variable,
                Variable::Field { general: Some(General::Layer | General::Message | General::Pgn), .. }
            )
        };
        self.requirements.variables.iter().any(is_of_layer)
            || bus
                .settings
                .database()
                .is_some_and(|database| database.messages().any(|message| message.extended))
    }

    /// Takes the run's next bus.
    pub fn add_bus(&mut self, bus: &Bus, interface: &str, observer: &Observer) {
        let known = self.interfaces.iter().position(|name| name.eq_ignore_ascii_case(interface));
        let index = known.unwrap_or(self.interfaces.len());
        if known.is_none() {
            self.interfaces.push(interface.into());
        }
        self.sources.push(Source::new(bus, index, interface, &self.requirements, observer.timing.tolerance));

        // A time may run from a frame of one bus to one of another.
        let mut tolerances: Vec<_> = self.sources.iter().map(|source| source.tolerance).collect();
        tolerances.sort_unstable();
        let tolerance = tolerances.iter().rev().take(2).sum::<i64>().min(LONGEST_NS);
        self.state.clock.tolerance = tolerance;
        for Progress { requirement, score, .. } in &mut self.state.all {
            score.is_too_coarse = requirement.shortest_limit().is_some_and(|limit| limit < 2 * tolerance);
        }
    }

    /// It is now `now`, and every earlier frame has been heard. What is overdue is shown as provisional.
    pub fn advance(&mut self, now: i64, observers: &mut [&mut Observer], ledger: &mut Ledger) {
        let Some(bus) = self.last_bus else { return };
        if self.has_gap(observers) {
            self.forecast = None;
            return;
        }
        let now = clamp_time(now);
        if self.forecast.is_none() && self.state.timers.overdue(now).is_some() {
            self.forecast = Some(Box::new(Forecast { state: self.state.clone(), ledger: ledger.scratch() }));
        }
        let Some(Forecast { state, ledger: scratch }) = self.forecast.as_deref_mut() else { return };
        state.pass(
            now,
            &mut Sink {
                ledger: scratch,
                observer: observers[bus],
                interfaces: &self.interfaces,
                is_final: false,
            },
        );
        for finding in scratch.new.drain(..) {
            ledger.announce(&provisional(&finding));
        }
    }

    /// Whether some bus has had a gap that none of its records has followed yet.
    fn has_gap(&self, observers: &[&mut Observer]) -> bool {
        self.sources.iter().zip(observers).any(|(source, observer)| source.gaps != observer.gaps)
    }

    /// The recording has ended, at `end` if that is known.
    pub fn finish(&mut self, end: Option<i64>, observers: &mut [&mut Observer], ledger: &mut Ledger) {
        self.forecast = None;
        let Some(bus) = self.last_bus else { return };
        let has_gap = self.has_gap(observers);
        let sink =
            &mut Sink { ledger, observer: observers[bus], interfaces: &self.interfaces, is_final: true };
        if let Some(end) = end
            && !has_gap
        {
            self.state.pass(clamp_time(end), sink);
        }
        for progress in &mut self.state.all {
            progress.finish();
        }
    }

    /// Whether a requirement that sees this bus has held or broken.
    pub fn has_decided_on(&self, bus: usize) -> bool {
        let mut all = self.state.all.iter().zip(&self.routes.buses);
        all.any(|(progress, buses)| {
            buses & (1 << bus) != 0 && (progress.score.held > 0 || progress.score.broken > 0)
        })
    }

    /// `is_on` says whether the user has left a rule switched on.
    pub fn summary(&self, is_on: &dyn Fn(&Rule) -> bool) -> Summary {
        let state = self.forecast.as_ref().map_or(&self.state, |forecast| &forecast.state);
        let standing = Standing {
            requirements: &self.requirements,
            signals: &state.signals,
            sources: &self.sources,
            interfaces: &self.interfaces,
            tolerance: state.clock.tolerance,
        };
        let mut summary = standing.summarise(&state.all, is_on);
        summary.provisional.extend(self.forecast.iter().flat_map(|it| &it.ledger.kept).map(provisional));
        if let Some(frame) = self.disorder {
            summary.doubts.push(format!(
                "the buses' clocks disagree at frame {frame}, so requirements cannot see them in order of time"
            ));
        }
        summary
    }
}

fn provisional(finding: &Finding) -> Finding {
    Finding { provisional: true, serial: 0, ..finding.clone() }
}

impl Listener for Monitor {
    fn hear(&mut self, frame: Option<&Heard<'_>>, observer: &mut Observer, ledger: &mut Ledger) {
        let bus = observer.bus;
        let time = observer.time();
        let source = &mut self.sources[bus];
        let mut is_gap = source.gaps != observer.gaps;
        source.gaps = observer.gaps;
        let Clock { now, tolerance, .. } = self.state.clock;
        if frame.is_some() && !is_gap && self.state.has_begun && now - time > INTERFACE_SKEW + tolerance {
            self.disorder.get_or_insert(observer.frame());
            is_gap = true;
        }
        self.last_bus = Some(bus);
        self.forecast = None;
        let mut sink = Sink { ledger, observer, interfaces: &self.interfaces, is_final: true };
        if is_gap && self.state.has_begun {
            self.state.interrupt(sink.reborrow());
        }
        if !self.state.has_begun {
            let due_from = self.due_from.take().filter(|&from| from < time && !is_gap);
            self.state.begin(due_from.unwrap_or(time), sink.reborrow());
        }
        self.state.pass(time, &mut sink);
        let Some(heard) = frame else { return };
        let route = self.routes.of(bus, heard, source, &self.requirements);
        route.take_signals(heard, &mut self.state.signals, self.state.clock.tick);
        if !route.wakes.is_empty() || self.state.has_moved {
            let dissection = source.dissect(heard);
            let present =
                Present::of(heard, route.header.as_ref(), route.message, source, dissection.as_ref());
            self.state.judge(&route.wakes, &present, sink);
        }
        self.state.clock.tick += 1;
    }

    fn hear_damage(&mut self, entry: Entry, observer: &mut Observer, ledger: &mut Ledger) {
        self.hear(None, observer, ledger);
        self.state.note_damage(entry, &self.sources[observer.bus].name, &self.requirements.variables);
    }
}
