//! Puts together what is learnt of each message.

use super::period::{Rhythm, rhythm};
use super::series::{Series, Traffic};
use super::{checksum, counter};
use crate::learning::Sample;
use crate::measurements::are_losses_spread;
use crate::number::counted;
use crate::outcome::Subject;
use crate::protocols::can::settings::Message;

struct Observed<'a> {
    id: Subject,
    series: &'a Series<'a>,
    rhythm: Option<Rhythm>,
}

/// The messages by identifier. None is held to less than `jitter`.
pub(super) fn messages(sample: &Sample<'_>, traffic: &Traffic<'_>, jitter: f64) -> Vec<Message> {
    let is_timed = sample.is_timed();
    let mut all = Vec::new();
    for member in traffic.messages.iter().filter(|member| !member.state.role.is_transfer) {
        let rhythm = if is_timed { rhythm(&member.state, traffic.length, sample) } else { None };
        all.push(Observed { id: member.subject, series: &member.state, rhythm });
    }
    let is_lossy = is_recorder_lossy(&all);
    all.sort_unstable_by_key(|observed| observed.id);
    all.iter().map(|observed| message(observed, sample, jitter, is_lossy)).collect()
}

/// Whether frames are missing from most of the periodic traffic alike, which is then no habit of a message.
fn is_recorder_lossy(all: &[Observed<'_>]) -> bool {
    let mut senders = Vec::new();
    let mut frames_with_losses = 0;
    let mut frames_without = 0;
    for observed in all {
        let Some(rhythm) = &observed.rhythm else { continue };
        let frames = observed.series.data.len() as u64;
        senders.push((frames, rhythm.losses));
        if rhythm.losses > 0 {
            frames_with_losses += frames;
        } else {
            frames_without += frames;
        }
    }
    are_losses_spread(&senders) && frames_with_losses > frames_without
}

fn message(observed: &Observed<'_>, sample: &Sample<'_>, jitter: f64, is_lossy: bool) -> Message {
    let Observed { id, series, rhythm } = observed;
    let mut message = Message::new(id.number(), matches!(id, Subject::ExtendedId(_)), jitter);
    message.is_declared = false;
    let first_length = series.data.first().map(|data| data.len());
    let has_one_length = series.data.iter().all(|data| Some(data.len()) == first_length);
    if let Some(rhythm) = rhythm {
        message.period_ns = Some(rhythm.period);
        message.jitter = jitter.max(if is_lossy { rhythm.jitter_without_losses } else { rhythm.jitter });
        message.event = rhythm.also_early;
        // Only a periodic message has shown all the lengths that it has.
        if has_one_length {
            message.length = first_length.map(|length| length as u8);
        }
    }
    if series.role.is_fast_packet {
        return message;
    }
    message.counter = counter::find(series, message.period_ns, message.extended, sample);
    // A bus file cannot say that a checksum holds for only one length.
    if has_one_length || !sample.is_for_file {
        message.checksum = checksum::find(series, message.counter.as_ref());
    }
    message
}

pub(super) fn summary(messages: &[Message]) -> String {
    let count = |has: fn(&&Message) -> bool| messages.iter().filter(has).count();
    format!(
        "of {}, a period was learnt for {}, a rolling counter for {} and a checksum for {}; a message with no period may come at any time",
        counted(messages.len() as u64, "message"),
        count(|message| message.period_ns.is_some()),
        count(|message| message.counter.is_some()),
        count(|message| message.checksum.is_some()),
    )
}
