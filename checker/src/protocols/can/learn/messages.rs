//! Puts together what is learnt of each message.

use buslint_decoder::j1939::Identifier;

use super::period::{NEARLY_ALL, Rhythm, missing, rhythm};
use super::series::{Series, Traffic};
use super::{checksum, counter, schedule};
use crate::learning::{Sample, map_in_parallel};
use crate::measurements::are_losses_spread;
use crate::number::counted;
use crate::outcome::Subject;
use crate::protocols::can::settings::Message;

/// The parameter groups of J1939 and NMEA 2000 that are only sent while something is asked or commanded: TSC1, the group
/// function, the list of groups, and the product's and the installation's information.
const ON_DEMAND: [u32; 5] = [0, 126_208, 126_464, 126_996, 126_998];

struct Observed<'a> {
    id: Subject,
    series: &'a Series<'a>,
    rhythm: Option<Rhythm>,
}

/// The messages by identifier. None is held to less than `jitter`.
pub(super) fn messages(sample: &Sample<'_>, traffic: &Traffic<'_>, jitter: f64) -> Vec<Message> {
    let is_timed = sample.is_timed();
    let members: Vec<_> = traffic.messages.iter().filter(|member| !member.state.role.is_transfer).collect();
    let mut all = map_in_parallel(&members, |&member| {
        let is_on_demand = member.state.role.ignores_priority
            && ON_DEMAND.contains(&Identifier::of(member.subject.short_number()).pgn);
        let rhythm = if is_timed && !is_on_demand { rhythm(&member.state, traffic, sample) } else { None };
        Observed { id: member.subject, series: &member.state, rhythm }
    });
    let is_lossy = is_recorder_lossy(&all);
    all.sort_unstable_by_key(|observed| observed.id);
    map_in_parallel(&all, |observed| message(observed, sample, jitter, is_lossy))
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

/// The share of the frames that the recorder seems to lose, if most of the traffic has more gaps than a period may.
pub(super) fn lost_share(traffic: &Traffic<'_>, tolerance: i64) -> Option<f64> {
    let mut senders = Vec::new();
    let mut all_frames = 0;
    let mut gaps = 0;
    for series in traffic.messages.iter().map(|member| &member.state) {
        let frames = series.data.len() as u64;
        all_frames += frames;
        // Transfers and rounds leave gaps of their own.
        if !series.role.is_transfer
            && let Some(missing) = missing(series, tolerance)
            && schedule::find(series, tolerance).is_none()
        {
            senders.push((frames, missing.frames));
            gaps += missing.gaps;
        }
    }
    let frames: u64 = senders.iter().map(|&(frames, _)| frames).sum();
    let lost: u64 = senders.iter().map(|&(_, lost)| lost).sum();
    let frames_with_gaps: u64 =
        senders.iter().filter(|&&(_, lost)| lost > 0).map(|&(frames, _)| frames).sum();
    (2 * frames_with_gaps > all_frames && NEARLY_ALL as u64 * gaps > frames && are_losses_spread(&senders))
        .then(|| lost as f64 / (frames + lost) as f64)
}

fn message(observed: &Observed<'_>, sample: &Sample<'_>, jitter: f64, is_lossy: bool) -> Message {
    let Observed { id, series, rhythm } = observed;
    let mut message = Message::new(id.short_number(), matches!(id, Subject::ExtendedId(_)), jitter);
    message.is_declared = false;
    let first_length = series.data.first().map(|data| data.len());
    let has_one_length = series.data.iter().all(|data| Some(data.len()) == first_length);

    if let Some(rhythm) = rhythm.as_ref().filter(|rhythm| !(rhythm.is_hunch && sample.is_for_file)) {
        message.is_hunch = rhythm.is_hunch;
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
    let sure_period = if message.is_hunch { None } else { message.period_ns };
    message.counter = counter::find(series, sure_period, message.extended, sample);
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
