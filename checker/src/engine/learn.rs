//! From a sample to the bus that it implies.

use buslint_decoder::Payload;

use super::definition::Definition;
use crate::bus_file::{Bus, Hints};
use crate::learning::{Draft, Misfits, Sample};
use crate::number::counted;

/// A bus that has been learnt from a sample.
pub(super) struct LearntBus {
    pub bus: Bus,
    pub assumptions: Vec<String>,

    /// What its file is printed from.
    pub draft: Draft,
}

/// The hints, with what a layout-only file says in the same matters.
pub(super) fn with_layout_only(hints: Hints, layout_only: Option<&Bus>) -> Hints {
    let Some(bus) = layout_only else { return hints };
    Hints { bitrate: bus.bitrate, data_bitrate: bus.data_bitrate, interface: bus.interface.clone(), ..hints }
}

/// What is wrong with most of a sample's frames under a bus's layout, if they are damaged.
fn misfit(sample: &Sample<'_>, bus: &Bus) -> Option<String> {
    let decoder = bus.decoder();
    let mut misfits = Misfits::default();
    let mut frames = 0;
    for frame in sample.frames() {
        let payload = frame.payload();
        let Some(dissection) = decoder.dissect(&payload) else { continue };
        if let Some(damage) = dissection.damage {
            misfits.note(
                damage,
                frame.number,
                decoder.carried(&payload).map_or(frame.data, |carried| carried.record.data),
            );
        }
        frames += 1;
    }
    misfits.widespread(frames)
}

/// Validates the learner's values as a file's would be, so that a run without one is judged as `learn` has it.
pub(super) fn write_bus_file(definition: &Definition, sample: &Sample<'_>) -> Result<LearntBus, String> {
    let draft = learn_draft(definition, sample)?;
    let is_own = |payload: &Payload<'_>| match sample.layout_only {
        Some(bus) => bus.settings.size(payload).is_some(),
        None => (definition.claims)(payload),
    };
    let frames = sample.records().filter(|seen| is_own(&seen.payload)).count() as u64;
    validate(definition, draft, sample.hints, sample.layout_only, frames)
}

pub(super) fn learn_draft(definition: &Definition, sample: &Sample<'_>) -> Result<Draft, String> {
    if let Some(cause) = sample.layout_only.and_then(|bus| misfit(sample, bus)) {
        return Err(not_learnt(definition, &cause));
    }
    (definition.learn)(sample).map_err(|cause| not_learnt(definition, &cause))
}

fn not_learnt(definition: &Definition, cause: &str) -> String {
    format!("{} could not be learnt: {cause}", definition.protocol.title)
}

/// The bus of a draft that was learnt from so many `frames`, with the layout that a bus file has `given`.
pub(super) fn validate(
    definition: &Definition,
    draft: Draft,
    hints: &Hints,
    given: Option<&Bus>,
    frames: u64,
) -> Result<LearntBus, String> {
    let keys = draft.notes.keys.clone();
    let bus = Bus::learnt(definition.protocol, keys, draft.tables.clone(), hints.clone(), given)
        .map_err(|cause| not_learnt(definition, &cause))?;
    let why = if given.is_some() { "the bus file gives only a layout" } else { "no bus file" };
    let title = definition.protocol.title;
    let mut assumptions = vec![format!("{why}: {title} was learnt from {}", counted(frames, "frame"))];
    assumptions.extend_from_slice(&draft.notes.assumptions);
    Ok(LearntBus { bus, assumptions, draft })
}
