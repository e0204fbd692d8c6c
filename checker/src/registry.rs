//! The built-in protocols, and the public functions that need all of them.
//!
//! Everything below this file is handed the list as a value.

use std::sync::{Arc, LazyLock};

use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, EventBuffer, ReadOptions};

use crate::bus_file::{Bus, BusError, BusFile, Hints, Known, Requirements, Syntax, known, read_requirements};
use crate::engine::{Definition, Engine, Learnt, ReadRun, Setup, learn_bus_file};
use crate::outcome::{Protocol, Rule, all_rules, find_protocol, find_rule, shared_rules};
use crate::protocols::{can, custom, ethercat, fifo_can, hybrid, itp, mstp, nop, powerlink, token};
use crate::requirements::Filter;

static REGISTRY: &[&Definition] = &[
    &nop::DEFINITION,
    &itp::DEFINITION,
    &fifo_can::DEFINITION,
    &hybrid::DEFINITION,
    &token::DEFINITION,
    &can::DEFINITION,
    &powerlink::DEFINITION,
    &mstp::DEFINITION,
    &ethercat::DEFINITION,
    &custom::DEFINITION,
];

static BASES: LazyLock<Vec<&Protocol>> =
    LazyLock::new(|| REGISTRY.iter().map(|definition| definition.protocol).collect());

impl Protocol {
    /// Every protocol, and after them the layers that run on top of one.
    pub fn all() -> &'static [&'static Protocol] {
        static ALL: LazyLock<Vec<&Protocol>> = LazyLock::new(|| {
            BASES.iter().chain(BASES.iter().flat_map(|base| base.layers)).copied().collect()
        });
        &ALL
    }

    /// The protocol called `name`. The error suggests the nearest one.
    pub fn by_name(name: &str) -> Result<&'static Protocol, String> {
        find_protocol(Self::all(), name).map(|index| Self::all()[index])
    }
}

impl Rule {
    /// Every rule: the shared ones, then each protocol's.
    pub fn all() -> impl Iterator<Item = &'static Rule> {
        all_rules(&BASES)
    }

    /// The rules about the capture, the link and the bus as a whole.
    pub fn shared() -> &'static [&'static Rule] {
        shared_rules::RULES
    }

    /// The rule called `name`. The error suggests the nearest one.
    pub fn by_name(name: &str) -> Result<&'static Rule, String> {
        find_rule(&BASES, &[], name)
    }
}

impl BusFile {
    /// Reads a bus file's text. `file` is only for the error.
    pub fn parse(file: &str, text: &str) -> Result<Self, BusError> {
        Self::parse_with(file, text, &Hints::default())
    }

    /// The same, with hints. A file that has a `dbc` key needs that database among them.
    pub fn parse_with(file: &str, text: &str, hints: &Hints) -> Result<Self, BusError> {
        let syntaxes: Vec<_> =
            REGISTRY.iter().map(|it| Syntax { protocol: it.protocol, read: it.read }).collect();
        Self::read(file, text, hints, &syntaxes)
    }
}

impl Bus {
    /// Reads the text of a file that describes one bus. `file` is only for the error.
    pub fn parse(file: &str, text: &str) -> Result<Self, BusError> {
        Self::parse_with(file, text, &Hints::default())
    }

    /// The same, with hints, which may pick one bus of several.
    pub fn parse_with(file: &str, text: &str, hints: &Hints) -> Result<Self, BusError> {
        BusFile::parse_with(file, text, hints)?.into_only_bus(file, text)
    }
}

impl Hints {
    /// The protocols that a frame may belong to when there is no bus file, each with a decoder for its
    /// reference layout.
    pub fn decoders(&self) -> Vec<(&'static Protocol, Arc<dyn Decoder>)> {
        let candidates = REGISTRY.iter().filter(|definition| definition.is_candidate(self));
        candidates.map(|definition| (definition.protocol, (definition.decoder)(self))).collect()
    }
}

impl Setup {
    /// Adds the requirements and the terms of a file's text, once the bus file and the hints are set. `file` is only
    /// for the error.
    pub fn require(&mut self, file: &str, text: &str) -> Result<(), BusError> {
        let mut own: Vec<_> = self.bus_file.buses.iter().map(Bus::protocol).collect();
        if own.is_empty() {
            own.extend(self.hints.decoders().into_iter().map(|(protocol, _)| protocol));
        }
        let mut requirements = Requirements::clone(&self.bus_file.requirements);
        let terms = read_requirements(file, text, &mut requirements, &self.known(), &own, &BASES)?;
        self.bus_file.requirements = requirements.into();
        self.terms.severities.extend(terms.severities);
        self.terms.expectations.extend(terms.expectations);
        self.terms.allowances.extend(terms.allowances);
        Ok(())
    }

    /// What expressions may name.
    fn known(&self) -> Known {
        let mut known = known(&self.bus_file.buses, &BASES);
        if self.bus_file.buses.is_empty() {
            known.databases.extend(self.hints.dbcs.iter().map(|dbc| dbc.database.clone()));
            for (_, decoder) in self.hints.decoders() {
                known.fields.extend(decoder.field_kinds());
            }
        }
        known
    }

    /// The built-in rule or the requirement called `name`. The error suggests the nearest one.
    pub fn rule(&self, name: &str) -> Result<&'static Rule, String> {
        find_rule(&BASES, &self.bus_file.requirements.rules(), name)
    }

    /// What the reader of this run's capture must be told.
    pub fn read_options(&self) -> ReadOptions {
        ReadOptions { text: self.text.clone(), lines: self.serial_lines() }
    }

    /// The protocols that a serial line may carry in this run, for the reader of its capture.
    pub fn serial_lines(&self) -> Vec<Line> {
        if !self.bus_file.buses.is_empty() {
            return self.bus_file.buses.iter().filter_map(Bus::serial_line).collect();
        }
        let candidates = REGISTRY.iter().filter(|definition| definition.is_candidate(&self.hints));
        let mut lines: Vec<_> = candidates.filter_map(|definition| (definition.serial_line)()).collect();
        for line in &mut lines {
            line.bitrate = self.hints.bitrate;
        }
        lines
    }

    /// Learns the buses in `events` that the hints ask for, with the layouts of a
    /// [layout-only file](Bus::is_layout_only) if there is one. The error says what is missing.
    pub fn learn(&self, events: &EventBuffer) -> Result<Learnt, String> {
        self.learn_from(&["the capture".into()], &mut |_, take| {
            for event in events.iter() {
                take(&event);
            }
            Ok(())
        })
    }

    /// The same for what holds in all the `runs` of these names, from `from` to `to`. Each is read twice.
    pub fn learn_from(&self, runs: &[String], read: &mut ReadRun<'_>) -> Result<Learnt, String> {
        learn_bus_file(runs, read, self, REGISTRY)
    }
}

impl Engine {
    /// A filter for the buses that are being checked, or why `text` is no condition.
    pub fn filter(&self, text: &str) -> Result<Filter, String> {
        let names = Requirements::clone(&self.setup().bus_file.requirements);
        Filter::new(text, names, &self.setup().known(), &self.buses())
    }

    /// An engine that has seen nothing.
    pub fn new(setup: Setup) -> Self {
        Self::for_protocols(setup, REGISTRY)
    }
}
