//! Writes the bus file that some runs imply.

use buslint_decoder::{Event, EventBuffer};

use super::backlog::WINDOW_MEMORY;
use super::best_draft::BestDraft;
use super::definition::Definition;
use super::learn::{LearntBus, validate, with_layout_only};
use super::setup::Setup;
use super::window_buses::{Found, buses_in};
use crate::bus_file::{Bus, BusFile, Channel, Hints, MAX_BUSES, print_bus, print_file};
use crate::learning::{Baseline, Sample, Window};

/// The buses that some traffic implies.
#[derive(Clone, Debug)]
pub struct Learnt {
    /// The buses.
    pub bus_file: BusFile,
    /// The same as a bus file with comments.
    pub text: String,
    /// What was assumed or left out, as sentences.
    pub assumptions: Vec<String>,
}

pub(crate) const CANNOT_LEARN_CUSTOM: &str =
    "a custom bus cannot be learnt: only its bus file can describe it";

/// Gives each event of the run with this index to a function, or says why it cannot.
pub type ReadRun<'a> = dyn FnMut(usize, &mut dyn FnMut(&Event<'_>)) -> Result<(), String> + 'a;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    Propose,
    Test,
}

/// One bus, through all the runs.
struct Followed<'a> {
    definition: &'static Definition,
    /// Its bus in the layout-only file.
    given: Option<&'a Bus>,
    /// Its interface's name in each run that has it, with the run's index.
    names: Vec<(usize, String)>,
    frames: u64,
    /// The pass and the run of its last window.
    last: Option<(Pass, usize)>,
    baseline: Box<dyn Baseline>,
}

struct Learner<'a> {
    setup: &'a Setup,
    definitions: &'a [&'static Definition],
    runs: &'a [String],
    buses: Vec<Followed<'a>>,
    has_too_many_buses: bool,
}

pub(crate) fn learn_bus_file(
    runs: &[String],
    read: &mut ReadRun<'_>,
    setup: &Setup,
    definitions: &[&'static Definition],
) -> Result<Learnt, String> {
    if let Some(bus) = setup.bus_file.buses.iter().find(|bus| !bus.is_layout_only()) {
        if bus.protocol.is_custom {
            return Err(CANNOT_LEARN_CUSTOM.into());
        }
        return Err(format!("a bus file to learn with needs a `[layout]` and no `[{}]`", bus.protocol.name));
    }
    let mut learner = Learner { setup, definitions, runs, buses: Vec::new(), has_too_many_buses: false };
    for pass in [Pass::Propose, Pass::Test] {
        for run in 0..runs.len() {
            learner.take_run(pass, run, read)?;
        }
    }
    learner.finish()
}

impl<'a> Learner<'a> {
    fn take_run(&mut self, pass: Pass, run: usize, read: &mut ReadRun<'_>) -> Result<(), String> {
        let setup = self.setup;
        let mut interfaces = EventBuffer::default();
        let mut window = EventBuffer::default();
        let mut start = None;
        let mut has_bus = false;
        read(run, &mut |event| {
            match event {
                Event::Interface(_) => interfaces.push(event),
                Event::Frame(frame) => {
                    if frame.timed {
                        start.get_or_insert(frame.time_ns);
                    }
                    if !setup.is_in_range(frame, start) {
                        return;
                    }
                }
                _ => {}
            }
            window.push(event);
            if window.memory() > WINDOW_MEMORY + interfaces.memory() {
                has_bus |= self.take_window(pass, run, &window).is_ok();
                window.clone_from(&interfaces);
            }
        })?;
        match self.take_window(pass, run, &window) {
            Err(cause) if !has_bus => Err(format!("{}: {cause}", self.runs[run])),
            _ => Ok(()),
        }
    }

    /// The error says why the window has no bus.
    fn take_window(&mut self, pass: Pass, run: usize, events: &EventBuffer) -> Result<(), String> {
        let all = buses_in(events, self.setup, self.definitions)?;
        for found in &all {
            let is_alone =
                all.iter().filter(|it| it.definition.protocol == found.definition.protocol).count() == 1;
            let Some(index) = self.follow(found, run, is_alone) else { continue };
            let hints = self.hints(&found.interface.name, found.given);
            let mut sample =
                Sample::new(found.own_events.as_ref().unwrap_or(events), &found.interface, &hints);
            sample.is_for_file = true;
            sample.layout_only = found.given;
            let bus = &mut self.buses[index];
            let is_first = bus.last.replace((pass, run)) != Some((pass, run));
            let window = Window { sample, run, name: &self.runs[run], is_first };
            if pass == Pass::Propose {
                bus.frames += found.frames;
                bus.baseline.propose(&window);
            } else {
                bus.baseline.test(&window);
            }
        }
        Ok(())
    }

    /// The index of a window's bus among those of all the runs. Recorders name interfaces differently, so a bus that
    /// `is_alone` with its protocol may have another name in each run.
    fn follow(&mut self, found: &Found<'a>, run: usize, is_alone: bool) -> Option<usize> {
        let name = &found.interface.name;
        let mut alike: Vec<_> = (0..self.buses.len()).collect();
        alike.retain(|&index| self.buses[index].definition.protocol == found.definition.protocol);
        let name_in_run = |index: usize| self.buses[index].names.iter().find(|(own, _)| *own == run);
        let is_it = |&index: &usize| match name_in_run(index) {
            Some((_, own)) => own.eq_ignore_ascii_case(name),
            None => self.buses[index].name().eq_ignore_ascii_case(name) || (is_alone && alike.len() == 1),
        };
        if let Some(index) = alike.iter().copied().find(is_it) {
            if name_in_run(index).is_none() {
                self.buses[index].names.push((run, name.clone()));
            }
            return Some(index);
        }
        if self.buses.len() >= MAX_BUSES {
            self.has_too_many_buses = true;
            return None;
        }
        let definition = found.definition;
        self.buses.push(Followed {
            definition,
            given: found.given,
            names: vec![(run, name.clone())],
            frames: 0,
            last: None,
            baseline: definition
                .baseline
                .map_or_else(|| Box::new(BestDraft::new(definition)) as _, |new| new()),
        });
        Some(self.buses.len() - 1)
    }

    fn hints(&self, interface: &str, given: Option<&Bus>) -> Hints {
        with_layout_only(self.setup.hints.for_channel(interface), given)
    }

    fn finish(mut self) -> Result<Learnt, String> {
        let given = &self.setup.bus_file.buses;
        let mut followed = std::mem::take(&mut self.buses);
        followed.sort_by_key(|bus| (bus.name().to_ascii_lowercase(), bus.definition.protocol.name));
        let mut left_out = Vec::new();
        for bus in given {
            if !followed.iter().any(|it| it.given.is_some_and(|own| std::ptr::eq(own, bus))) {
                left_out.push(format!("no frame is of {}", bus.label()));
            }
        }

        let is_one_of_several = followed.len() > 1;
        let mut buses = Vec::new();
        let mut tables = Vec::new();
        let mut assumptions = Vec::new();
        let mut failures = Vec::new();
        for bus in followed {
            let prefix = if is_one_of_several { format!("{}: ", bus.name()) } else { String::new() };
            let given = bus.given;
            match self.finish_one(bus, is_one_of_several) {
                Ok(LearntBus { bus: learnt, assumptions: own, draft }) => {
                    tables.push(print_bus(&draft.notes.keys, &*draft.tables, &draft.notes.comments, given)?);
                    assumptions.extend(own.iter().map(|assumption| format!("{prefix}{assumption}")));
                    buses.push(learnt);
                }
                Err(cause) => failures.push(format!("{prefix}{cause}")),
            }
        }
        if buses.is_empty() {
            return Err(format!("{}: {}", self.runs.join(", "), failures.join("; ")));
        }
        for cause in failures.iter().chain(&left_out) {
            assumptions.push(format!("{cause}; the file leaves that bus out"));
        }
        if self.has_too_many_buses {
            assumptions.push(format!("only the first {MAX_BUSES} buses are learnt"));
        }
        let bus_file = BusFile { buses, ..self.setup.bus_file.clone() };
        Ok(Learnt { bus_file, text: print_file(tables, given.first()), assumptions })
    }

    fn finish_one(&self, bus: Followed<'_>, must_name: bool) -> Result<LearntBus, String> {
        let mut hints = self.hints(bus.name(), bus.given);
        if must_name {
            hints.interface = Some(bus.name().into());
        }
        let interface = hints.interface.is_some().then(|| Channel::Name(bus.name().into()));
        let Followed { definition, given, frames, baseline, .. } = bus;
        let mut learnt = validate(definition, baseline.draft(self.runs)?, &hints, given, frames)?;

        let notes = &mut learnt.draft.notes;
        notes.keys.protocol = definition.protocol.name.into();
        notes.keys.interface = interface;
        let own = notes.comments.remove("").unwrap_or_default();
        notes.comment(
            "",
            format!("Learnt by buslint from {frames} frames. Check each value against the design.\n{own}"),
        );
        Ok(learnt)
    }
}

impl Followed<'_> {
    /// Its interface in the first run that has it.
    fn name(&self) -> &str {
        &self.names[0].1
    }
}
