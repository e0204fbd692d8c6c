//! What was learnt of plain CAN, as the tables of a bus file.

use buslint_decoder::Payload;

use super::messages::{messages, summary};
use super::series::series;
use crate::bus_file::{FieldKeys, TextOr, Time, Whole, unplaced};
use crate::learning::{Draft, Notes, Sample};
use crate::protocols::can::layers::{LayerSettings, LayerTables, Layers};
use crate::protocols::can::parse::{ChecksumKeys, DEFAULT_MISSING, Keys, MessageKeys, Tables};
use crate::protocols::can::rules::PROTOCOL;
use crate::protocols::can::settings::{DEFAULT_JITTER, Message};
use crate::time::{Timestamp, Wire};

pub(in crate::protocols::can) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let mut notes = Notes::default();
    notes.keys.bitrate = sample.hints.bitrate.map(Whole::of);
    notes.keys.data_bitrate = sample.hints.data_bitrate.map(Whole::of);
    if sample.hints.bitrate.is_none() {
        notes.comment(
            "",
            "Traffic does not show the bit rate for sure: give `bitrate` to have the load measured.",
        );
    }
    // A run that teaches itself declares nothing: a bus with no messages has them learnt as it starts.
    if !sample.is_for_file {
        return Ok(notes.with(Tables { can: None, layers: LayerTables::default() }));
    }
    let wire = Wire::new(sample.hints.bitrate.or(PROTOCOL.fastest_bitrate).unwrap_or(1), u64::MAX);
    let duration = |payload: &Payload<'_>| {
        if let Payload::Can(frame) = payload { Some(wire.can_ns(frame)) } else { None }
    };
    let (clock, _) = sample.clock_by(Timestamp::End, 0, duration);
    let sample = &sample.with_tolerance(clock.uncertainty());
    let mut layers = LayerSettings::detecting(sample.hints);
    Layers::learn(&mut layers, sample);
    let messages = messages(sample, &series(sample, &Layers::new(&layers, 0)), DEFAULT_JITTER);
    notes.assume(summary(&messages));

    let mut keys = Keys { missing: Some(unplaced(DEFAULT_MISSING)), ..Keys::default() };
    notes.comment("can.missing", "periods after which a message is lost");
    for (index, message) in messages.iter().enumerate() {
        let path = format!("can.message.{index}");
        keys.message.push(unplaced(message_keys(message, sample)));
        notes.comment(format!("{path}.jitter"), "it often strays further than half a period");
        notes.comment(format!("{path}.event"), "it also comes early");
        if message.period_ns.is_none() {
            notes.comment(path, "It keeps no steady period, or came too seldom to show one.");
        }
    }
    let layers = layers.to_tables();
    for layer in layers.protocols() {
        notes.assume(format!("the bus carries {}", layer.title));
    }
    Ok(notes.with(Tables { can: Some(unplaced(keys)), layers }))
}

fn message_keys(message: &Message, sample: &Sample<'_>) -> MessageKeys {
    let dbc = sample.hints.dbc_for(None);
    let declared = dbc.as_ref().and_then(|database| database.message(message.id, message.extended));
    let mut keys = MessageKeys {
        id: Whole::of(message.id),
        extended: message.extended.then_some(true),
        name: declared.map(|declared| declared.name.clone()),
        period: message.period_ns.map(Time::of),
        jitter: (message.jitter > DEFAULT_JITTER).then_some(unplaced(message.jitter)),
        event: message.event.then_some(true),
        length: message.length.map(Whole::of),
        checksum: message.checksum.as_ref().map(|checksum| unplaced(ChecksumKeys::of(checksum))),
        ..MessageKeys::default()
    };
    if let Some(counter) = &message.counter
        && let Some(field) = counter.field()
    {
        keys.counter = Some(unplaced(TextOr::Table(FieldKeys::of(&field))));
        keys.modulo = Whole::some(counter.modulo);
        keys.counter_from = (counter.from > 0).then(|| Whole::of(counter.from));
    }
    keys
}
