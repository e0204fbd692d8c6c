//! What was learnt of plain CAN, as the tables of a bus file.

use super::messages::summary;
use crate::bus_file::{FieldKeys, Hints, TextOr, Time, Whole, unplaced};
use crate::learning::{Draft, Notes, Sample};
use crate::protocols::can::devices::Device;
use crate::protocols::can::layers::{LayerSettings, LayerTables};
use crate::protocols::can::parse::{ChecksumKeys, DEFAULT_MISSING, DeviceKeys, Keys, MessageKeys, Tables};
use crate::protocols::can::settings::{DEFAULT_JITTER, Message, Origin};

/// Events and load shift a real message's mean by more than a tenth from one run to the next.
const LEARNT_RATE_TOLERANCE: f64 = 0.2;

/// What is to be said beside a message.
pub(super) type Remarks = Vec<String>;

/// A run that teaches itself declares nothing: a bus with no messages has them learnt as it starts.
pub(in crate::protocols::can) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    Ok(with_rates(sample.hints).with(Tables { can: None, layers: LayerTables::default() }))
}

fn with_rates(hints: &Hints) -> Notes {
    let mut notes = Notes::default();
    notes.keys.bitrate = hints.bitrate.map(Whole::of);
    notes.keys.data_bitrate = hints.data_bitrate.map(Whole::of);
    if hints.bitrate.is_none() {
        notes.comment(
            "",
            "Traffic does not show the bit rate for sure: give `bitrate` to have the load measured.",
        );
    }
    notes
}

/// `remarks` has an entry for each message.
pub(super) fn draft(
    hints: &Hints,
    messages: &[Message],
    remarks: &[Remarks],
    devices: &[Device],
    layers: &LayerSettings,
) -> Draft {
    let mut notes = with_rates(hints);
    notes.assume(summary(messages));
    let mut keys = Keys { missing: Some(unplaced(DEFAULT_MISSING)), ..Keys::default() };
    notes.comment("can.missing", "periods after which a message is lost");
    if messages.iter().all(|message| message.origin != Origin::Declared) {
        keys.rate_tolerance = Some(unplaced(LEARNT_RATE_TOLERANCE));
        notes.comment(
            "can.rate_tolerance",
            "how far a mean may be off; leave this out once the periods are the design's",
        );
    }
    for (index, (message, remarks)) in messages.iter().zip(remarks).enumerate() {
        let path = format!("can.message.{index}");
        keys.message.push(unplaced(message_keys(message)));
        notes.comment(format!("{path}.jitter"), "it often strays further than half a period");
        notes.comment(format!("{path}.event"), "it also comes early");
        notes.comment(
            format!("{path}.counter_or"),
            "the traffic does not tell which counts; keep the true one",
        );
        notes.comment(
            format!("{path}.may_wrap_after"),
            "it was not seen to wrap; give the true `modulo` in its place",
        );
        if !remarks.is_empty() {
            notes.comment(path, remarks.join(" "));
        }
    }
    for Device { name, address } in devices {
        keys.device.push(unplaced(DeviceKeys { name: format!("{name:016X}"), address: Whole::of(*address) }));
    }
    notes.comment("can.device.0", "A device's messages are found at whichever address its NAME claims.");
    let layers = layers.to_tables();
    for layer in layers.protocols() {
        notes.assume(format!("the bus carries {}", layer.title));
    }
    notes.with(Tables { can: Some(unplaced(keys)), layers })
}

fn message_keys(message: &Message) -> MessageKeys {
    let mut keys = MessageKeys {
        id: Whole::of(message.id),
        extended: message.extended.then_some(true),
        name: message.name.clone(),
        period: message.period_ns.map(Time::of),
        jitter: (message.jitter > DEFAULT_JITTER).then_some(unplaced(message.jitter)),
        event: message.event.then_some(true),
        optional: (message.optional && !message.is_part_time).then_some(true),
        part_time: message.is_part_time.then_some(true),
        length: message.length.map(Whole::of),
        checksum: message.checksum.as_ref().map(|checksum| unplaced(ChecksumKeys::of(checksum))),
        ..MessageKeys::default()
    };
    if let Some(counter) = &message.counter
        && let Some(field) = counter.field()
    {
        keys.counter = Some(unplaced(TextOr::Table(FieldKeys::of(&field))));
        if !counter.rivals.is_empty() {
            keys.counter_or =
                Some(counter.rivals.iter().map(|rival| unplaced(FieldKeys::of(rival))).collect());
        }
        keys.may_wrap_after = counter.may_wrap_after.map(Whole::of);
        keys.modulo = Whole::some(counter.modulo);
        keys.counter_from = (counter.from > 0).then(|| Whole::of(counter.from));
    }
    keys
}
