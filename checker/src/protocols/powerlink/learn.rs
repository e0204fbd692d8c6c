//! Learns a POWERLINK bus: its cycle, the order of its polls and how long answers take.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::powerlink::{Body, ETHERTYPE, MN, Message, carrier};

use super::rules::BITRATE;
use super::settings::{Keys, Tables, V1_IS_NOT_READ};
use crate::bus_file::{Time, Whole, unplaced};
use crate::learning::{
    Draft, Fit, Sample, TRIAL_FRAMES, Transmission, round_to, round_up, usual_max, usual_max_by_node,
};
use crate::measurements::percentile;
use crate::parts::{ENOUGH, QUICKEST_ANSWER, limit_above};
use crate::time::{Elapsed, LONGEST_NS, MICROSECOND};

#[derive(Default)]
struct Traffic {
    /// Each cycle's length by the stamps, and by RelativeTime.
    cycles: Vec<i64>,
    counted: Vec<i64>,
    responses: Vec<(u32, i64)>,
    /// How often a CN was polled straight after another; 0 stands for the cycle's start.
    follows: BTreeMap<(u8, u8), u64>,
}

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let frames = || sample.records().filter_map(|seen| Some((seen, *carrier(&seen.payload)?)));
    let (sent, messages): (Vec<_>, Vec<_>) = (frames().filter(|(_, frame)| frame.ethertype == ETHERTYPE))
        .filter_map(|(seen, frame)| {
            let transmission =
                Transmission { time: seen.time, bits: ethernet_bits(frame.wire_len), part: seen.part };
            Some((transmission, Message::decode((&frame).into()).ok()?))
        })
        .unzip();
    if frames().all(|(_, frame)| frame.ethertype != ETHERTYPE) {
        return Err(V1_IS_NOT_READ.into());
    }
    // The end of the learning window is the likeliest to be past the boot, where all frames are equally long.
    let fit = Fit::smoothest(sample, &sent[sent.len().saturating_sub(TRIAL_FRAMES)..], &[BITRATE]);
    let mut traffic = Traffic::of(&fit, &sent, &messages);
    let mut notes = fit.notes(sample);
    let mut keys = Keys::default();
    let mut learnt = Vec::new();
    let cycle = if sample.is_timed() { traffic.cycle(sample.tolerance) } else { None };
    if let Some((cycle, jitter)) = cycle {
        keys.cycle = Some(Time::of(cycle));
        keys.cycle_jitter = Some(Time::of(jitter));
        notes.comment("powerlink.cycle_jitter", "at least twice the greatest usual difference");
        learnt.push(format!("cycle {} ± {}", Elapsed(cycle), Elapsed(jitter)));
    }
    let poll = traffic.poll_order();
    if !poll.is_empty() {
        keys.poll = Some(unplaced(Whole::list(&poll)));
        notes.comment("powerlink.poll", "a CN that was never polled is not in it");
        if !sample.is_for_file {
            keys.allow_unlisted = Some(true);
        }
        learnt.push(format!("polls in the order {poll:?}"));
    }
    if traffic.responses.len() >= ENOUGH && sample.is_timed() {
        let slowest =
            usual_max_by_node(&traffic.responses, sample.tolerance).unwrap_or(0).clamp(0, LONGEST_NS);
        let response =
            limit_above(slowest).max(QUICKEST_ANSWER).min(cycle.map_or(LONGEST_NS, |(cycle, _)| cycle));
        keys.response = Some(Time::of(response));
        notes.comment(
            "powerlink.response",
            format!("at least twice the slowest usual answer, {}", Elapsed(slowest)),
        );
        learnt.push(format!("answers within {}", Elapsed(response)));
    }
    if learnt.is_empty() {
        notes.comment(
            "powerlink",
            "No cycle had begun. Learn from a running bus, or give `cycle`, `poll` and `response`.",
        );
    } else {
        notes.assume(learnt.join("; "));
    }
    Ok(notes.with(Tables { powerlink: Some(unplaced(keys)) }))
}

/// The two directions of a tap have different senders, and the MN in one of them addresses the other's.
pub(super) fn are_one_bus(one: &Sample<'_>, other: &Sample<'_>) -> bool {
    let nodes = |sample: &Sample<'_>| -> (BTreeSet<u8>, BTreeSet<u8>) {
        let messages =
            sample.records().filter_map(|seen| Message::decode(carrier(&seen.payload)?.into()).ok());
        messages
            .map(|it| (it.source, if let Body::SoA { target, .. } = it.body { target } else { it.dest }))
            .unzip()
    };
    let one = nodes(one);
    let other = nodes(other);
    let (managing, controlled) = if one.0.contains(&MN) { (one, other) } else { (other, one) };
    managing.0.contains(&MN)
        && managing.0.is_disjoint(&controlled.0)
        && !managing.1.is_disjoint(&controlled.0)
}

impl Traffic {
    fn of(fit: &Fit, sent: &[Transmission], messages: &[Message]) -> Self {
        let mut traffic = Self::default();
        let mut last_start = None;
        let mut last_polled = 0;
        let mut is_open = false;
        for (index, (transmission, message)) in sent.iter().zip(messages).enumerate() {
            match message.body {
                Body::SoC { relative_time } if message.source == MN => {
                    let before: Option<(&Transmission, u64)> =
                        last_start.replace((transmission, relative_time));
                    if let Some((before, counted)) =
                        before.filter(|(before, _)| before.part == transmission.part)
                    {
                        traffic.cycles.push(fit.start(transmission) - fit.start(before));
                        traffic
                            .counted
                            .push(relative_time.wrapping_sub(counted).min(LONGEST_NS as u64) as i64);
                    }
                    last_polled = 0;
                    is_open = true;
                }
                Body::PReq { .. } if message.source == MN && (1..MN).contains(&message.dest) => {
                    let before = std::mem::replace(&mut last_polled, message.dest);
                    *traffic.follows.entry((before, message.dest)).or_default() += 1;
                    if let Some(Message { body: Body::PRes { .. }, source, .. }) = messages.get(index + 1)
                        && *source == message.dest
                    {
                        traffic.responses.extend(
                            fit.gap(transmission, &sent[index + 1]).map(|gap| (u32::from(*source), gap)),
                        );
                    }
                }
                // A CN that answers with no poll in the first cycle was chained before the capture began.
                Body::PRes { .. } if is_open && traffic.cycles.is_empty() && last_polled == 0 => {
                    let is_chained = messages[..index]
                        .iter()
                        .rev()
                        .take_while(|it| matches!(it.body, Body::PRes { .. }))
                        .any(|it| it.source == MN);
                    traffic.follows.extend(
                        (is_chained && (1..MN).contains(&message.source)).then_some(((0, message.source), 1)),
                    );
                }
                Body::SoA { .. } => {
                    last_polled = 0;
                    if !std::mem::take(&mut is_open) {
                        last_start = None;
                    }
                }
                _ => {}
            }
        }
        traffic
    }

    /// The cycle and its jitter.
    fn cycle(&mut self, tolerance: i64) -> Option<(i64, i64)> {
        let median = percentile(&mut self.cycles, 50).filter(|&median| median > 0)?.min(LONGEST_NS);
        // Batches move the median, and cancel in the mean. A cycle that was left out is in neither.
        let usual: Vec<_> =
            self.cycles.iter().filter(|&&length| (0..median * 7 / 4).contains(&length)).collect();
        if usual.len() < ENOUGH {
            return None;
        }
        let mean =
            (usual.iter().map(|&&length| i128::from(length)).sum::<i128>() / usual.len() as i128) as i64;
        // RelativeTime is exact, but some MNs count another cycle than the one that they keep.
        let counted = percentile(&mut self.counted, 50)? * MICROSECOND;
        let is_near = |a: i64, b: i64| (a - b).abs() <= b / 50;
        let cycle = match counted {
            _ if is_near(counted, mean) || is_near(counted, median) => counted,
            _ => round_to(if is_near(median, mean) { median } else { mean }, 4),
        };
        let mut differences: Vec<_> = usual.iter().map(|&&length| (length - cycle).abs()).collect();
        let greatest = usual_max(&mut differences, tolerance)?;
        Some((cycle, limit_above(greatest).max(round_up(cycle / 100)).min(cycle / 2)))
    }

    /// Takes next the CN that least often follows one that is still to come, so that a few swaps change
    /// nothing and CNs that share no cycle fit in anywhere.
    fn poll_order(&self) -> Vec<u8> {
        let mut polls = [0_u64; 256];
        let mut after_others = [0_u64; 256];
        for (&(before, node), &count) in &self.follows {
            polls[usize::from(node)] += count;
            after_others[usize::from(node)] += if before == 0 || before == node { 0 } else { count };
        }
        let (mut left, mut order): (Vec<_>, _) =
            ((1..MN).filter(|&node| polls[usize::from(node)] > 0).collect(), Vec::new());
        let share = |after_others: &[u64; 256], node: u8| {
            (after_others[usize::from(node)] << 20) / polls[usize::from(node)]
        };
        while let Some(place) = (0..left.len()).min_by_key(|&place| share(&after_others, left[place])) {
            let next = left.remove(place);
            for (&(_, node), &count) in
                self.follows.range((next, 0)..=(next, u8::MAX)).filter(|(pair, _)| pair.1 != next)
            {
                after_others[usize::from(node)] -= count;
            }
            order.push(next);
        }
        order
    }
}
