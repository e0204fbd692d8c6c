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
    /// The indices of the frames that follow a hole, a step back in time or a pause of the whole bus.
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
    let (all, length) = series(sample);
    let is_timed = sample.is_timed();
    let message = |(id, series): (&Subject, &Series<'_>)| {
        let mut message = Message::new(id.number(), matches!(id, Subject::ExtendedId(_)), jitter);
        if let Some(rhythm) = is_timed.then(|| period::rhythm(series, length, sample.tolerance)).flatten() {
            (message.period_ns, message.jitter, message.event) =
                (Some(rhythm.period), rhythm.jitter.max(jitter), rhythm.also_early);
            // Only a periodic message has shown all the lengths that it has.
            let length = series.data.first().map(|data| data.len() as u8);
            message.length =
                length.filter(|&length| series.data.iter().all(|data| data.len() == length.into()));
        }
        let found = counter::find(series, message.period_ns.is_some());
        // A bus file cannot say that the wrap is not known.
        message.counter = found.filter(|counter| !sample.is_for_file || counter.may_wrap_after.is_none());
        message
    };
    all.iter().map(message).collect()
}

/// Each message's frames, and the sample's length. Time counts from 0 and stands still across holes,
/// steps back and pauses of the whole bus, which are no message's doing.
fn series<'a>(sample: &Sample<'a>) -> (BTreeMap<Subject, Series<'a>>, i64) {
    let frames = || {
        sample.records().filter_map(|seen| match seen.payload {
            Payload::Can(frame) if !frame.error => Some((seen, frame)),
            _ => None,
        })
    };
    let longest_step = usual_longest_step(frames().map(|(seen, _)| seen.time));
    let (mut all, mut previous) = (BTreeMap::<Subject, Series<'a>>::new(), None);
    let (mut time, mut part) = (0_i64, 0);
    for (seen, frame) in frames() {
        let (previous_time, previous_part) =
            previous.replace((seen.time, seen.part)).unwrap_or((seen.time, seen.part));
        let step = seen.time - previous_time;
        if seen.part == previous_part && (-sample.tolerance..=longest_step).contains(&step) {
            time = crate::observer::clamp_time(time.saturating_add(step));
        } else {
            part += 1;
        }
        let id = Subject::can(frame.id, frame.extended);
        if all.len() == MAX_LIST && !all.contains_key(&id) {
            continue;
        }
        let series = all.entry(id).or_default();
        if !frame.remote {
            if std::mem::replace(&mut series.part, part) != part {
                series.breaks.push(series.times.len());
            }
            series.times.push(time);
            series.data.push(frame.data);
        }
    }
    (all, time)
}

/// A step from one frame to the next is a pause if it is far longer than all but a few others.
fn usual_longest_step(times: impl Iterator<Item = i64>) -> i64 {
    let (mut longest, mut previous) = ([0; 5], None);
    for step in times.filter_map(|time| Some(time - previous.replace(time)?)) {
        if step > longest[0] {
            longest[0] = step;
            longest.sort_unstable();
        }
    }
    if longest[0] == 0 { i64::MAX } else { longest[0].saturating_mul(4) }
}

impl Series<'_> {
    /// The indices of the frames that directly follow another.
    fn successors(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (1..self.times.len()).filter(|index| self.breaks.binary_search(index).is_err())
    }
}
