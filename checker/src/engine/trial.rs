//! Lets a learner try a draft on its sample.

use buslint_decoder::Event;

use super::definition::Definition;
use super::run::Engine;
use super::setup::Setup;
use crate::bus_file::{Bus, Hints};
use crate::learning::{Draft, Sample, TRIAL_FRAMES};

/// How often a draft's rules are broken in the sample's first frames. `None` if it is no valid bus.
pub(crate) fn trial(definition: &'static Definition, sample: &Sample<'_>, draft: Draft) -> Option<u64> {
    let bus = Bus::learnt(
        definition.protocol,
        draft.notes.keys,
        draft.tables,
        Hints::default(),
        sample.layout_only,
    )
    .ok()?;
    Some(breaches(definition, bus, sample, TRIAL_FRAMES))
}

/// How often a bus's rules are broken in so many of a sample's frames.
pub(super) fn breaches(definition: &'static Definition, bus: Bus, sample: &Sample<'_>, frames: usize) -> u64 {
    let mut engine = Engine::for_protocols(Setup::for_bus(bus), &[definition]);
    engine.feed(&Event::Interface(sample.interface));
    for frame in sample.frames().take(frames) {
        engine.feed(&Event::Frame(frame));
    }
    let outcome = engine.finish();
    let symptoms = outcome.findings.iter().map(|finding| finding.symptom_count);
    outcome.rules.iter().map(|result| result.occurrences).chain(symptoms).sum()
}
