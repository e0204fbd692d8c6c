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
    /// The frames that it was learnt from.
    pub frames: u64,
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
            misfits.note(damage, frame.number, bus.settings.bytes(&payload));
        }
        frames += 1;
    }
    misfits.widespread(frames)
}

/// Validates the learner's values as a file's would be, so that a run without one is judged as `learn` has it.
pub(super) fn write_bus_file(definition: &Definition, sample: &Sample<'_>) -> Result<LearntBus, String> {
    let title = definition.protocol.title;
    let not_learnt = |cause: String| format!("{title} could not be learnt: {cause}");
    if let Some(cause) = sample.layout_only.and_then(|bus| misfit(sample, bus)) {
        return Err(not_learnt(cause));
    }
    let draft = (definition.learn)(sample).map_err(not_learnt)?;
    let keys = draft.notes.keys.clone();
    let hints = sample.hints.clone();
    let bus = Bus::learnt(definition.protocol, keys, draft.tables.clone(), hints, sample.layout_only)
        .map_err(not_learnt)?;

    let is_own = |payload: &Payload<'_>| match sample.layout_only {
        Some(bus) => bus.settings.size(payload).is_some(),
        None => (definition.claims)(payload),
    };
    let frames = sample.records().filter(|seen| is_own(&seen.payload)).count() as u64;
    let given = if sample.layout_only.is_some() { "the bus file gives only a layout" } else { "no bus file" };
    let mut assumptions = vec![format!("{given}: {title} was learnt from {}", counted(frames, "frame"))];
    assumptions.extend_from_slice(&draft.notes.assumptions);
    Ok(LearntBus { bus, assumptions, frames, draft })
}
