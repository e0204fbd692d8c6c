//! Learns a FIFO CAN bus: how its identifiers are split, and its streams.

use std::collections::BTreeMap;

use buslint_decoder::fifo_can::{Identifier, Layout};
use buslint_decoder::{CanFrame, Payload, can};

use super::history::{History, Rank, Winner};
use super::settings::{IDLE_BITS, Keys, MAX_CLASS, MAX_SHARE, Stream, StreamKeys, Tables};
use crate::bus_file::{MAX_LIST, Whole, unplaced};
use crate::learning::{Draft, Fit, Sample, TRIAL_FRAMES, Transmission, few_faults};
use crate::outcome::Subject;
use crate::time::Wire;

/// What a stream has done so often is its habit, and a single exception is a fault.
const HABIT: usize = 24;

/// An arbitration round, as far as it does not depend on the split.
#[derive(Clone, Copy)]
struct Round {
    id: u32,
    extended: bool,
    /// The rounds since the bus was idle; `None` if history does not reach that far.
    since_idle: Option<u32>,
}

/// A round that a stream won.
struct Win {
    round: u32,
    wait: u32,
    /// Had it waited so long, it would have been sent before.
    overstates_wait: bool,
}

/// `trial` counts the faults that a draft finds in the sample.
pub(super) fn learn(sample: &Sample<'_>, trial: &dyn Fn(Draft) -> Option<u64>) -> Result<Draft, String> {
    let mut error_frames = 0;
    let (sent, mut rounds): (Vec<_>, Vec<_>) = (sample.records())
        .filter_map(|seen| {
            let Payload::Can(frame) = seen.payload else { return None };
            error_frames += u32::from(frame.error);
            let round = Round { id: frame.id, extended: frame.extended, since_idle: None };
            (!frame.error).then(|| (Transmission::can(seen.time, &frame, seen.part + error_frames), round))
        })
        .unzip();
    let fit = Fit::with_fewest_gaps(sample, &sent);
    let idle =
        Wire::new(fit.bitrate, fit.bitrate).bits_ns(IDLE_BITS) + sample.tolerance.max(2 * fit.overlap(&sent));
    for index in 1..rounds.len() {
        let gap = fit.gap(&sent[index - 1], &sent[index]);
        rounds[index].since_idle =
            gap.and_then(|gap| if gap > idle { Some(0) } else { Some(rounds[index - 1].since_idle? + 1) });
    }
    let extended = 2 * rounds.iter().filter(|round| round.extended).count() > rounds.len();
    let try_split = |layout: &Layout, streams: &[Stream]| trial(draft(sample, &fit, layout, streams));
    let layout = best_split(&rounds[..rounds.len().min(TRIAL_FRAMES)], extended, &try_split)
        .ok_or("its frames fit no split of the identifier; give `class_bits`, `wait_bits` and `node_bits` in a bus file")?;
    Ok(draft(sample, &fit, &layout, &streams(&layout, &rounds, sample.is_for_file)))
}

/// Of the splits under which the frames keep the rules, the one with the smallest shares. The paper's is left only for
/// one that has no fault and explains more.
fn best_split(
    rounds: &[Round],
    extended: bool,
    trial: &impl Fn(&Layout, &[Stream]) -> Option<u64>,
) -> Option<Layout> {
    let faults_and_shares = |layout: &Layout, share_limit: u64| {
        let streams = streams(layout, rounds, true);
        let shares: u64 =
            streams.iter().map(|stream| u64::from(stream.slots) + u64::from(stream.offset > 0)).sum();
        if streams.is_empty() || shares >= share_limit {
            return None;
        }
        let faults = trial(layout, &streams)?;
        (faults <= few_faults(rounds.len()) as u64).then_some((faults, shares))
    };
    let reference = Layout::reference(extended);
    let of_reference = faults_and_shares(&reference, u64::MAX);
    let share_limit = of_reference.map_or(u64::MAX, |(faults, shares)| faults + shares);
    let used = rounds
        .iter()
        .filter(|round| round.extended == extended)
        .map(|round| 32 - round.id.leading_zeros())
        .max()?;
    let widths = [used as u8, can::id_bits(extended) as u8];
    let splits = widths
        .into_iter()
        .flat_map(|width| (0..=2).flat_map(move |class| (1..width).map(move |node| (width, class, node))));
    let layouts =
        splits.filter(|&(width, class, node)| class + node + 1 < width).map(|(width, class, node)| {
            let mut layout = reference;
            layout.class_bits = class;
            layout.wait_bits = width - class - node;
            layout.node_bits = node;
            layout
        });
    let others = layouts.filter_map(|layout| Some((faults_and_shares(&layout, share_limit)?, layout)));
    // The bus itself may have faults, and a few more or less decide nothing.
    let best = others
        .filter(|&((faults, _), _)| of_reference.is_none() || faults == 0)
        .min_by_key(|&((faults, shares), _)| (faults / 4, shares));
    best.map(|(_, layout)| layout).or(of_reference.map(|_| reference))
}

/// With `allows_all`, each share has room for all that its stream has done, and else not for a lone exception.
fn streams(layout: &Layout, rounds: &[Round], allows_all: bool) -> Vec<Stream> {
    let mut classes = BTreeMap::<(u32, u32), usize>::new();
    let mut frames = BTreeMap::<u32, Vec<Win>>::new();
    let mut history = History::new(layout);
    for round in rounds {
        let frame = CanFrame::new(round.id, round.extended, &[]);
        let rank = Rank::of_foreign(&frame, layout, history.round);
        if let Some(Identifier { class, wait, node }) = layout.decode(&frame) {
            let overstates_wait = round.since_idle.is_some_and(|rounds| wait > rounds)
                || history.weakest_since(history.round - i64::from(wait)).is_some_and(|it| rank < it.rank);
            *classes.entry((node, class)).or_default() += 1;
            frames.entry(node).or_default().push(Win { round: history.round as u32, wait, overstates_wait });
        }
        let id = Subject::can(round.id, round.extended);
        history.close_round(Winner { round: history.round, rank, frame: 0, id }, 0, 0);
    }
    // Among busy streams, a node with a single frame is more likely an intruder.
    let is_busy = frames.values().map(Vec::len).filter(|&count| count > 1).min() >= Some(HABIT);
    frames.retain(|_, frames| frames.len() > 1 || !is_busy);
    let class = |node: u32, frames: usize| {
        let (&(_, class), _) = classes
            .range((node, 0)..=(node, MAX_CLASS))
            .find(|&(_, &count)| count >= HABIT.max(frames - 1))?;
        (layout.class_bits > 0).then_some(class)
    };
    let stream = |(&node, frames): (&u32, &Vec<_>)| Stream {
        class: class(node, frames.len()),
        ..stream(node, frames, allows_all)
    };
    frames.iter().take(MAX_LIST).map(stream).collect()
}

fn stream(node: u32, frames: &[Win], allows_all: bool) -> Stream {
    let has_offset = frames.iter().any(|frame| frame.overstates_wait);
    let offset = if has_offset { frames.iter().map(|frame| frame.wait).min().unwrap_or(0) } else { 0 };
    let mut in_queue = Vec::new();
    for (index, frame) in frames.iter().enumerate() {
        let sent_before =
            frames[..index].partition_point(|it| it.round + (frame.wait - offset) < frame.round);
        in_queue.push((index - sent_before) as u32 + 1);
    }
    let most = in_queue.iter().copied().max().unwrap_or(1);
    let slots = if !allows_all && is_exception(most, &in_queue) { most - 1 } else { most };
    Stream { slots: slots.min(MAX_SHARE), offset, ..Stream::new(node) }
}

/// Whether a stream had its `most` frames in the queue only once, and not by chance. By chance, each further slot is
/// needed less often by about the same factor.
fn is_exception(most: u32, in_queue: &[u32]) -> bool {
    let times = |fewer: u32| in_queue.iter().filter(|&&count| count + fewer == most).count();
    times(0) == 1 && times(1) >= HABIT && times(1).pow(2) >= HABIT * times(2)
}

fn draft(sample: &Sample<'_>, fit: &Fit, layout: &Layout, streams: &[Stream]) -> Draft {
    let Layout { extended, class_bits, wait_bits, node_bits, .. } = *layout;
    let mut notes = fit.notes(sample);
    let mut keys = Keys {
        extended: Some(extended),
        class_bits: Whole::some(class_bits),
        wait_bits: Whole::some(wait_bits),
        node_bits: Whole::some(node_bits),
        ..Keys::default()
    };
    notes.comment("fifo-can", "Traffic cannot show the queue's length or deadlines: give `slots` here, and `deadline` for each stream. Only a stream with a `period` must keep sending.");
    for (index, stream) in streams.iter().enumerate() {
        let mut own = StreamKeys {
            node: Whole::of(stream.node),
            class: stream.class.map(Whole::of),
            ..StreamKeys::default()
        };
        if stream.slots > 1 {
            own.slots = Whole::some(stream.slots);
            notes.comment(format!("fifo-can.stream.{index}.slots"), "the most that it had in the queue");
        }
        if stream.offset > 0 {
            own.offset = Whole::some(stream.offset);
            notes.comment(format!("fifo-can.stream.{index}.offset"), "its least wait");
        }
        keys.stream.push(unplaced(own));
    }
    notes.assume(format!(
        "{class_bits} class, {wait_bits} wait and {node_bits} node bits; {} streams",
        streams.len()
    ));
    notes.assume("the queue is as long as `wait` can count; give `slots` for a tighter bound, and each stream's `deadline`");
    notes.assume("each stream's share is the most that it had in the queue");
    notes.with(Tables { fifo_can: Some(unplaced(keys)), ..sample.given() })
}
