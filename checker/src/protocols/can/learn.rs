//! Learns plain CAN: which messages are periodic, and which carry a rolling counter.

mod counter;
mod period;

use std::collections::BTreeMap;

use buslint_decoder::Payload;

use super::{Bits, Message, PROTOCOL, Settings};
use crate::bus::MAX_LIST;
use crate::learn::{Draft, Sample};
use crate::{Subject, Timestamp, Wire};

/// One message's frames in the sample.
#[derive(Default)]
struct Series<'a> {
    times: Vec<i64>,
    data: Vec<&'a [u8]>,
    /// The indices of the frames that follow a hole in the capture or a step back in time.
    breaks: Vec<usize>,
    part: u32,
}

/// What is learnt of each message, for use in a run that has no declarations for it.
pub(super) fn complete(settings: &mut Settings, sample: &Sample<'_>) -> Vec<String> {
    let mut known: BTreeMap<_, _> =
        settings.messages.drain(..).map(|message| (message.subject(), message)).collect();
    let learnt = messages(sample, settings.jitter);
    let (mut periodic, mut counted, seen) = (0, 0, learnt.len());
    for message in learnt {
        let entry = known.entry(message.subject()).or_insert(Message {
            is_declared: false,
            is_open: true,
            ..Message::new(message.id, message.extended, 0.0)
        });
        if entry.is_open {
            (entry.period_ns, entry.jitter, entry.event) =
                (message.period_ns, message.jitter, entry.event || message.event);
        }
        entry.counter = message.counter;
        periodic += usize::from(entry.period_ns.is_some());
        counted += usize::from(entry.counter.is_some());
    }
    settings.messages = known.into_values().collect();
    vec![summary(seen, periodic, counted)]
}

fn summary(seen: usize, periodic: usize, counted: usize) -> String {
    format!(
        "of {seen} messages, {periodic} were learnt as periodic and {counted} as having a rolling counter; the others may come at any time"
    )
}

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let mut draft = Draft::new(&PROTOCOL);
    match sample.hints.bitrate {
        Some(bitrate) => draft.key("bitrate", bitrate, ""),
        None => draft.comment(
            "Traffic does not show the bit rate for sure: give `bitrate` to have the load measured.",
        ),
    }
    sample.hints.data_bitrate.inspect(|rate| draft.key("data_bitrate", rate, ""));
    draft.table("[can]");
    // A run that teaches itself declares nothing: a file with no messages has them learnt as it starts.
    if !sample.is_for_file {
        return Ok(draft);
    }
    draft.key("missing", 3, "periods after which a message is lost");
    let wire = Wire::new(sample.hints.bitrate.or(PROTOCOL.fastest_bitrate).unwrap_or(1), u64::MAX);
    let clock = sample.clock_by(Timestamp::End, 0, |payload| super::duration(&wire, payload));
    let messages = messages(&sample.with_tolerance(clock.uncertainty()), super::parse::DEFAULT_JITTER);
    for message in &messages {
        write_message(message, sample, &mut draft);
    }
    let count = |has: fn(&&Message) -> bool| messages.iter().filter(has).count();
    draft.assume(summary(
        messages.len(),
        count(|message| message.period_ns.is_some()),
        count(|message| message.counter.is_some()),
    ));
    Ok(draft)
}

fn write_message(message: &Message, sample: &Sample<'_>, draft: &mut Draft) {
    draft.table("[[can.message]]");
    draft.key("id", message.subject(), "");
    if message.extended {
        draft.key("extended", true, "");
    }
    if let Some(declared) =
        sample.hints.dbc.as_ref().and_then(|database| database.message(message.id, message.extended))
    {
        draft.text("name", &declared.name);
    }
    match message.period_ns {
        Some(period) => draft.duration("period", period, ""),
        None => draft.comment("It keeps no steady period, or came too seldom to show one."),
    }
    if message.period_ns.is_some() && message.jitter > super::parse::DEFAULT_JITTER {
        draft.key("jitter", format!("{:.1}", message.jitter), "it often strays further than half a period");
    }
    if message.event {
        draft.key("event", true, "it also comes early");
    }
    message.length.inspect(|length| draft.key("length", length, ""));
    if let Some(counter @ super::Counter { bits: Bits::Field(field), .. }) = &message.counter {
        draft.key("counter", format!("{{ offset = {}, mask = {:#04X} }}", field.offset(), field.mask()), "");
        draft.key("modulo", counter.modulo, "");
        if counter.from > 0 {
            draft.key("counter_from", counter.from, "");
        }
    }
}

fn messages(sample: &Sample<'_>, jitter: f64) -> Vec<Message> {
    let (all, span) = series(sample);
    let is_timed = sample.is_timed();
    let message = |(id, series): (&Subject, &Series<'_>)| {
        let mut message = Message::new(id.number(), matches!(id, Subject::ExtendedId(_)), jitter);
        if let Some(rhythm) = is_timed.then(|| period::rhythm(series, span, sample.tolerance)).flatten() {
            (message.period_ns, message.jitter, message.event) =
                (Some(rhythm.period), rhythm.jitter.max(jitter), rhythm.also_early);
            // Only a periodic message has shown all the lengths that it has.
            let length = series.data.first().map(|data| data.len() as u8);
            message.length =
                length.filter(|&length| series.data.iter().all(|data| data.len() == length.into()));
        }
        message.counter = counter::find(series);
        message
    };
    all.iter().map(message).collect()
}

/// Each message's frames, and the sample's first and last time.
fn series<'a>(sample: &Sample<'a>) -> (BTreeMap<Subject, Series<'a>>, (i64, i64)) {
    let (mut all, mut span, mut steps_back) = (BTreeMap::<Subject, Series<'a>>::new(), None::<(i64, i64)>, 0);
    for seen in sample.records() {
        let Payload::Can(frame) = seen.payload else { continue };
        let id = Subject::can(frame.id, frame.extended);
        if frame.error || (all.len() == MAX_LIST && !all.contains_key(&id)) {
            continue;
        }
        steps_back += u32::from(span.is_some_and(|(_, last)| last - seen.time > sample.tolerance));
        span = Some((span.map_or(seen.time, |(first, _)| first), seen.time));
        let series = all.entry(id).or_default();
        if !frame.remote {
            if std::mem::replace(&mut series.part, seen.part + steps_back) != series.part {
                series.breaks.push(series.times.len());
            }
            series.times.push(seen.time);
            series.data.push(frame.data);
        }
    }
    (all, span.unwrap_or_default())
}

impl Series<'_> {
    /// The indices of the frames that directly follow another.
    fn successors(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (1..self.times.len()).filter(|index| self.breaks.binary_search(index).is_err())
    }
}
