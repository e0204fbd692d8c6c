//! Learns a hybrid bus from its sync frames: their stamps give every other frame a place in the cycle.

mod counting;
mod numbering;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::Payload;
use buslint_decoder::hybrid::{Layout, Sync};

use super::settings::{Keys, Settings, SlotKeys, Tables};
use crate::bus_file::{Guessed, Time, Whole, unplaced};
use crate::learning::{Draft, Fit, Sample, Transmission, usual_max};
use crate::measurements::percentile;
use crate::parts::{ENOUGH, limit_above};
use crate::time::{Elapsed, LONGEST_NS, MICROSECOND};

const FASTEST_BITRATE: u64 = 1_000_000;
/// Stamps count whole microseconds, so no skew below a few of them means anything.
const LEAST_PRECISION: i64 = 5 * MICROSECOND;
/// The step of a 100 MHz timer, in nanoseconds. With a finer one, any constant data would fit into a cycle.
const FINEST_UNIT: i64 = 10;
/// Two cycles are of one length if they differ by less than one part in so many.
const CYCLE_PARTS: u64 = 8;

#[derive(Clone)]
struct Sent {
    transmission: Transmission,
    id: u32,
    extended: bool,
    /// What it says if it is read as a sync frame.
    sync: Option<Sync>,
}

/// A frame's place in global time.
struct Placed {
    id: u32,
    extended: bool,
    /// Counts cycles; it jumps where the phase was lost.
    cycle: u32,
    start: i64,
    end: i64,
    /// The slot whose sync frame it is.
    sync_of: Option<usize>,
}

/// What the stamps are taken to count.
#[derive(Clone, Copy, PartialEq)]
enum Counting {
    /// The time since the cycle began, in steps of a microsecond or more.
    InCycle,
    /// The same in smaller steps.
    FinelyInCycle,
    Free,
}

/// The cycle, as one way of counting gives it.
struct Reading {
    syncs: Vec<(u32, bool)>,
    placed: Vec<Placed>,
    starts: Vec<i64>,
    cycle: i64,
    skew: i64,
    unit: i64,
    is_free_running: bool,
}

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let layout = sample.layout(|it: &Settings| &it.layout);
    let no_cycle = || format!("no sync frames repeat {}", sample.advice("the slots"));
    let frames: Vec<_> = (sample.records())
        .filter_map(|seen| match seen.payload {
            Payload::Can(frame) if !frame.error => {
                let transmission = Transmission::can(seen.time, &frame, seen.part);
                let sync = layout.decode_sync(&frame).ok();
                Some(Sent { transmission, id: frame.id, extended: frame.extended, sync })
            }
            _ => None,
        })
        .collect();
    let sent: Vec<_> = frames.iter().map(|frame| frame.transmission).collect();
    let mut fit = Fit::tightest_when_busy(sample, &sent);
    if sample.hints.bitrate.is_none() && fit.back_to_back(sample, &sent) == 0 {
        // Nothing shows the rate. At the fastest, no frame seems to start before its slot.
        fit = Fit::new(FASTEST_BITRATE, fit.timestamp);
    }
    let readings = [Counting::InCycle, Counting::FinelyInCycle, Counting::Free];
    let readings = readings.into_iter().filter_map(|counting| read(frames.clone(), counting, &layout, &fit));
    // Other frames' data may pass for stamps too. Several that agree are likelier, and then those that win the bus.
    let Reading { syncs, placed, starts, cycle, skew, unit, is_free_running } = readings
        .min_by_key(|it| (it.syncs.len() == 1, it.syncs.iter().min().copied(), Reverse(it.syncs.len())))
        .ok_or_else(no_cycle)?;
    let extended = syncs[0].1;
    let sync_id = syncs.iter().map(|sync| sync.0).min().unwrap_or(0) / 16 * 16;
    let precision = limit_above(skew).max(LEAST_PRECISION);

    let mut notes = fit.notes(sample);
    notes.comment(
        "hybrid",
        "Traffic cannot show the zones or replicas: give `zone1`, `zone2`, `zone4` and `replicas`.",
    );
    notes.comment("hybrid.precision", format!("at least twice the largest usual skew, {}", Elapsed(skew)));
    notes.comment_on_guess("hybrid");
    let contents = slot_contents(&placed, &starts, extended);
    let mut slots = Vec::new();
    for (index, (hard, most_frames)) in contents.iter().enumerate() {
        slots.push(unplaced(SlotKeys {
            length: Time::of(starts.get(index + 1).unwrap_or(&cycle) - starts[index]),
            frames: Whole::of(most_frames + 1),
            master: Whole::some(syncs[index].0 - sync_id),
            hard: Whole::list(hard),
            modes: None,
            deadline: None,
        }));
        notes.comment(format!("hybrid.slot.{index}.length"), "ends within the silence before the next slot");
        notes.comment(format!("hybrid.slot.{index}.frames"), "one more than it was seen to have");
    }
    let keys = Keys {
        precision: Time::of(precision),
        sync_id: Whole::some(sync_id),
        extended: Some(extended),
        guessed: Guessed::of("frames"),
        slot: slots,
        zone1: None,
        zone2: None,
        zone4: None,
        max_skew: None,
        stamp_unit: (unit != MICROSECOND).then(|| Time::of(unit)),
        free_running: is_free_running.then_some(true),
        max_error_rate: None,
        replicas: None,
        buses: None,
    };
    if unit != MICROSECOND || is_free_running {
        let since = if is_free_running { "and run free" } else { "from their cycle's start" };
        if syncs.len() == 1 && !is_free_running {
            notes.comment("hybrid.stamp_unit", "a guess that puts the sync frame into its slot");
        }
        notes.assume(format!("stamps count steps of {} {since}", Elapsed(unit)));
    }
    let hard: usize = contents.iter().map(|(hard, _)| hard.len()).sum();
    notes.assume(format!(
        "a cycle of {} in {} slots, with {hard} hard frames; precision {}",
        Elapsed(cycle),
        syncs.len(),
        Elapsed(precision)
    ));
    Ok(notes.with(Tables { hybrid: Some(unplaced(keys)), ..sample.given() }))
}

fn read(mut frames: Vec<Sent>, counting: Counting, layout: &Layout, fit: &Fit) -> Option<Reading> {
    let is_free_running = counting == Counting::Free;
    let free =
        if is_free_running { Some(counting::fold_free_running(&mut frames, layout, fit)?) } else { None };
    let least_unit = if counting == Counting::FinelyInCycle { FINEST_UNIT } else { MICROSECOND };
    if !layout.slot.is_present() {
        numbering::number_slots(&mut frames, least_unit);
    }
    let (syncs, rough_cycle) = sync_frames(&frames, least_unit)?;
    let unit = free
        .map(|(unit, _)| unit)
        .or_else(|| counting::unit_in_cycle(&frames, &syncs, fit))
        .unwrap_or(MICROSECOND);
    if !is_free_running {
        counting::rescale(&mut frames, unit);
    }
    if counting == Counting::FinelyInCycle && unit >= MICROSECOND {
        return None;
    }
    let (placed, cycle, skew) = place(&frames, &syncs, fit, rough_cycle, free.map(|(_, cycle)| cycle))?;
    let starts = slot_starts(&placed, syncs.len())?;
    Some(Reading { syncs, placed, starts, cycle, skew, unit, is_free_running })
}

/// Each slot's sync identifier, and about how long the cycle is. A sync frame comes once a cycle with the
/// same `slot`, and its stamp stays within the cycle.
fn sync_frames(frames: &[Sent], least_unit: i64) -> Option<(Vec<(u32, bool)>, i64)> {
    let mut groups = BTreeMap::<(u32, u32, bool), (Vec<i64>, Vec<i64>)>::new();
    for frame in frames {
        if let Some(Sync { slot, stamp: Some(stamp @ 1..) }) = frame.sync {
            let (times, stamps) = groups.entry((slot, frame.id, frame.extended)).or_default();
            times.push(frame.transmission.time);
            stamps.push(i64::from(stamp) * least_unit);
        }
    }
    let mut syncs = Vec::new();
    let mut cycle = None;
    for ((slot, id, extended), (times, mut stamps)) in
        groups.into_iter().filter(|(_, (times, _))| times.len() >= ENOUGH)
    {
        let period = percentile(&mut times.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>(), 50)?;
        let expected = cycle.unwrap_or(period);
        if slot as usize == syncs.len()
            && percentile(&mut stamps, 75)? < period
            && period.abs_diff(expected) < expected.unsigned_abs() / CYCLE_PARTS
        {
            syncs.push((id, extended));
            cycle = Some(expected);
        }
    }
    Some((syncs, cycle.filter(|&cycle| cycle <= LONGEST_NS)?))
}

/// The frames in global time, the cycle's length, and the largest usual skew.
fn place(
    frames: &[Sent],
    syncs: &[(u32, bool)],
    fit: &Fit,
    rough_cycle: i64,
    exact_cycle: Option<i64>,
) -> Option<(Vec<Placed>, i64, i64)> {
    let slot_of = |frame: &Sent| {
        Some(frame.sync?.slot as usize).filter(|&slot| syncs.get(slot) == Some(&(frame.id, frame.extended)))
    };
    // For each stamp: the frame that carried it, the slot that it is about, and when that cycle started.
    let mut origins = Vec::new();
    let mut previous = None::<(usize, &Sent)>;
    for (index, frame) in frames.iter().enumerate() {
        let Some(slot) = slot_of(frame) else { continue };
        if let (Some((earlier_slot, earlier)), Some(stamp)) = (previous, frame.sync?.stamp)
            && (earlier_slot + 1) % syncs.len() == slot
            && earlier.transmission.part == frame.transmission.part
            && (0..rough_cycle + rough_cycle / 2)
                .contains(&(frame.transmission.time - earlier.transmission.time))
        {
            origins.push((
                index,
                earlier_slot,
                fit.end(&earlier.transmission) - i64::from(stamp) * MICROSECOND,
            ));
        }
        previous = Some((slot, frame));
    }
    let first_slots: Vec<_> = origins.iter().filter(|origin| origin.1 == 0).map(|origin| origin.2).collect();
    let mut lengths: Vec<_> = first_slots.windows(2).map(|pair| pair[1] - pair[0]).collect();
    lengths.retain(|length| length.abs_diff(rough_cycle) < rough_cycle.unsigned_abs() / CYCLE_PARTS);
    let cycle =
        exact_cycle.unwrap_or((percentile(&mut lengths, 50)? + MICROSECOND / 2) / MICROSECOND * MICROSECOND);
    let off_cycle = |time: i64| ((time + cycle / 2).rem_euclid(cycle.max(1)) - cycle / 2).abs();
    let skew = usual_max(
        &mut origins.windows(2).map(|pair| off_cycle(pair[1].2 - pair[0].2)).collect::<Vec<_>>(),
        LEAST_PRECISION / 2,
    )?;

    let mut placed = Vec::new();
    let mut count = 0;
    let mut last_cycle_start = None::<i64>;
    for pair in origins
        .windows(2)
        .filter(|pair| off_cycle(pair[1].2 - pair[0].2) <= skew && (pair[1].2 - pair[0].2).abs() <= 2 * cycle)
    {
        for frame in &frames[pair[0].0..pair[1].0] {
            let start = (fit.start(&frame.transmission) - pair[0].2).rem_euclid(cycle.max(1));
            let cycle_start = fit.start(&frame.transmission) - start;
            count += last_cycle_start
                .replace(cycle_start)
                .map_or(0, |last| ((cycle_start - last).abs() + cycle / 2) / cycle.max(1))
                .min(2) as u32;
            let id = frame.id;
            let extended = frame.extended;
            placed.push(Placed {
                id,
                extended,
                cycle: count,
                start,
                end: start + fit.duration(&frame.transmission),
                sync_of: slot_of(frame),
            });
        }
    }
    Some((placed, cycle, skew))
}

/// A slot starts in the last span before its sync frame that no frame of any cycle has used.
fn slot_starts(placed: &[Placed], slots: usize) -> Option<Vec<i64>> {
    let mut spans: Vec<_> = placed.iter().map(|frame| (frame.start, frame.end)).collect();
    spans.sort_unstable();
    let sync_start = |slot| {
        percentile(
            &mut placed
                .iter()
                .filter(|frame| frame.sync_of == Some(slot))
                .map(|frame| frame.start)
                .collect::<Vec<_>>(),
            10,
        )
    };
    let lead = sync_start(0)?;
    let mut used_until = 0;
    let unused: Vec<_> = (spans.iter())
        .filter_map(|&(start, end)| {
            let from = used_until;
            used_until = used_until.max(end);
            (start > from).then_some((from, start))
        })
        .collect();
    let mut starts = vec![0];
    for slot in 1..slots {
        let after = sync_start(slot - 1)?;
        let before = sync_start(slot)?;
        let candidates = unused.iter().filter(|&&(from, to)| from > after && to <= before);
        let quiet = candidates
            .clone()
            .rfind(|(from, to)| to - from >= lead)
            .or(candidates.max_by_key(|(from, to)| to - from));
        let (from, to) = quiet.copied().unwrap_or((before - 2 * lead, before));
        let start =
            (before - lead).clamp(from + (to - from) / 4, to - (to - from) / 4) / MICROSECOND * MICROSECOND;
        starts.push(Some(start).filter(|&start| start > starts[slot - 1])?);
    }
    Some(starts)
}

/// Each slot's hard identifiers and the most frames that it had. A hard frame comes in nearly every cycle,
/// in no slot irregularly, and before every soft frame.
fn slot_contents(placed: &[Placed], starts: &[i64], extended: bool) -> Vec<(Vec<u32>, usize)> {
    let slot_of = |frame: &Placed| starts.partition_point(|&start| start <= frame.start) - 1;
    let mut visits: Vec<Vec<&[Placed]>> = vec![Vec::new(); starts.len()];
    let runs: Vec<_> = placed.chunk_by(|a, b| (a.cycle, slot_of(a)) == (b.cycle, slot_of(b))).collect();
    for (index, run) in runs.iter().enumerate() {
        // Only between its neighbours was a slot seen whole.
        let follows = |a: &Placed, b: &Placed| {
            (slot_of(a) + 1) % starts.len() == slot_of(b) && b.cycle - a.cycle == u32::from(slot_of(b) == 0)
        };
        if index > 0
            && follows(&runs[index - 1][0], &run[0])
            && runs.get(index + 1).is_some_and(|next| follows(&run[0], &next[0]))
        {
            visits[slot_of(&run[0])].push(run);
        }
    }
    let mut regular: Vec<_> = visits.iter().map(|visits| regular_ids(visits, extended)).collect();
    let mut elsewhere = BTreeMap::<u32, usize>::new();
    for frame in placed
        .iter()
        .filter(|frame| frame.extended == extended && !regular[slot_of(frame)].contains(&frame.id))
    {
        *elsewhere.entry(frame.id).or_default() += 1;
    }
    for (hard, visits) in regular.iter_mut().zip(&visits) {
        let mut after_soft = BTreeMap::<u32, usize>::new();
        for visit in visits {
            let is_scheduled = |frame: &&Placed| {
                frame.sync_of.is_some() || (frame.extended == extended && hard.contains(&frame.id))
            };
            for frame in visit.iter().skip_while(is_scheduled) {
                *after_soft.entry(frame.id).or_default() += 1;
            }
        }
        hard.retain(|id| {
            [&elsewhere, &after_soft]
                .iter()
                .all(|counts| counts.get(id).is_none_or(|&count| count <= few(visits.len())))
        });
    }
    let most_frames = |visits: &Vec<&[Placed]>| visits.iter().map(|visit| visit.len()).max().unwrap_or(1);
    regular
        .into_iter()
        .zip(&visits)
        .map(|(hard, visits)| (hard.into_iter().collect(), most_frames(visits)))
        .collect()
}

/// How many exceptions among so many cycles are taken for faults.
fn few(cycles: usize) -> usize {
    if cycles < 8 { 0 } else { 1 + cycles / 100 }
}

/// The identifiers that come once in every visit, but for a few outages.
fn regular_ids(visits: &[&[Placed]], extended: bool) -> BTreeSet<u32> {
    let mut seen = BTreeMap::<u32, Vec<usize>>::new();
    for (index, visit) in visits.iter().enumerate() {
        let frames = visit.iter().filter(|frame| frame.sync_of.is_none() && frame.extended == extended);
        for frame in frames {
            seen.entry(frame.id).or_default().push(index);
        }
    }
    let is_regular = |at: &Vec<usize>| {
        let breaks = at.windows(2).filter(|pair| pair[1] != pair[0] + 1).count();
        2 * at.len() > visits.len()
            && breaks + usize::from(at[0] > 0) + usize::from(at[at.len() - 1] + 1 < visits.len())
                <= few(visits.len())
    };
    seen.into_iter().filter(|(_, at)| is_regular(at)).map(|(id, _)| id).collect()
}
