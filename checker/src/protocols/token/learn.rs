//! Learns a token bus: its mode, monitor, schedules, frame time and waits.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::Decoder;
use buslint_decoder::token::{Kind, PAYLOAD_LEN};

use super::frame_time::FrameTime;
use super::sent::{Sent, most_common};
use super::settings::{Keys, Mode, Settings, Tables};
use super::{frame_time, hyper_cycle, intervals};
use crate::bus_file::{Choice, Named, Time, Whole, unplaced};
use crate::learning::{BAUD_RATES, Draft, Notes, Sample, usual_max};
use crate::measurements::percentile;
use crate::parts::{ENOUGH, limit_above};
use crate::time::{Elapsed, LONGEST_NS, Timestamp};

/// `trial` counts the faults that a draft finds in the sample.
pub(super) fn learn(sample: &Sample<'_>, trial: &dyn Fn(Draft) -> Option<u64>) -> Result<Draft, String> {
    let layout = sample.layout(|it: &Settings| &it.layout);
    let mut damaged = 0;
    let frames: Vec<_> = (sample.records())
        .filter_map(|seen| {
            let decoded = layout.decode(layout.carried(&seen.payload)?.record);
            damaged += u32::from(decoded.is_err());
            let message = decoded.ok()?;
            let kind = message.kind;
            let source = message.source;
            let dest = message.dest;
            let request = message.request;
            Some(Sent {
                time: seen.time,
                part: seen.part + damaged,
                kind,
                source,
                dest,
                request,
                entries: message.payload?,
            })
        })
        .collect();
    let count = |kind| frames.iter().filter(|frame| frame.kind == kind).count();
    let is_virtual = count(Kind::St) > count(Kind::Mat);
    let monitor = find_monitor(&frames, is_virtual)
        .ok_or_else(|| format!("no token is valid {}", sample.advice("`schedules`")))?;
    let draft = |pace| draft(sample, &frames, is_virtual, monitor, pace);
    let pace = frame_time::fit(sample, &frames, layout.frame)?;
    let is_likelier = |&uart: &FrameTime| {
        let faults = |pace| trial(draft(pace)).unwrap_or(u64::MAX);
        if BAUD_RATES.contains(&pace.bitrate) {
            faults(uart) <= faults(pace)
        } else {
            faults(uart) < faults(pace)
        }
    };
    Ok(draft(frame_time::on_uart(sample, &frames, pace).filter(is_likelier).unwrap_or(pace)))
}

fn draft(sample: &Sample<'_>, frames: &[Sent<'_>], is_virtual: bool, monitor: u32, pace: FrameTime) -> Draft {
    let cycle = if is_virtual { steady_cycle(frames, monitor, pace.frame, sample.tolerance) } else { None };
    let schedules = if is_virtual {
        hyper_cycle::schedules(frames, monitor)
    } else {
        vec![explicit_schedule(frames, monitor)]
    };

    let mut notes = Notes::default();
    notes.set_wire(pace.bitrate, Timestamp::End);
    if sample.hints.bitrate.is_none() {
        notes.assume_wire(pace.bitrate, Timestamp::End);
    }
    let wobble = pace.excess.max(cycle.map_or(0, |(_, wobble)| wobble));
    if wobble > 0 {
        notes.keys.tolerance = Some(Time::of(limit_above(wobble)));
        notes.comment("tolerance", "twice the time stamps' usual wobble");
    }
    let mode = if is_virtual { Mode::Virtual } else { Mode::Explicit };
    let mut keys = Keys {
        mode: Named(mode),
        monitor: Whole::some(monitor),
        bits_per_byte: Whole::some(pace.bits_per_byte),
        schedules: schedules.iter().map(|schedule| unplaced(Whole::list(schedule))).collect(),
        listeners: None,
        sporadic: None,
        interval: pace.interval.map(Time::of),
        timeout: None,
        cycle: None,
        silent_cycles: None,
    };
    notes.comment("token", "Traffic cannot show who never sends: give `listeners`.");
    notes.assume(format!(
        "{} mode, monitor {monitor}, a frame of {}; schedules {schedules:?}",
        mode.name(),
        Elapsed(pace.frame)
    ));
    if let Some(interval) = pace.interval {
        notes.comment("token.interval", "the frames do not fit the paper's 1.5 T");
        notes.assume(format!("an interval of {}", Elapsed(interval)));
    }
    if let Some(timeout) = intervals::timeout(frames, monitor, pace.pace(), sample.tolerance) {
        keys.timeout = Some(Time::of(timeout));
        notes.comment("token.timeout", "a little less than the monitor's shortest wait for a dead holder");
        notes.assume(format!("the monitor waits {} for a holder", Elapsed(timeout)));
    }
    let listed =
        frames.iter().filter(|frame| is_virtual && frame.kind == Kind::St).flat_map(|frame| frame.entries);
    let sporadic: BTreeSet<_> = listed.filter(|node| !schedules.iter().any(|it| it.contains(node))).collect();
    if !sporadic.is_empty() {
        keys.sporadic = Some(sporadic.into_iter().copied().map(Whole::of).collect());
        notes.comment("token.sporadic", "they had only extra entries");
    }
    if let Some((cycle, _)) = cycle {
        keys.cycle = Some(Time::of(cycle));
        notes.comment("token.cycle", "the median");
        notes.assume(format!("a cycle of {}", Elapsed(cycle)));
    }
    if is_virtual && let Some(cycles) = hyper_cycle::habitual_silence(frames, monitor) {
        keys.silent_cycles = Whole::some(2 * cycles);
        notes.comment("token.silent_cycles", format!("nodes often keep silent for up to {cycles}"));
    }
    notes.with(Tables { token: Some(unplaced(keys)), ..sample.given() })
}

/// The monitor alone broadcasts tokens. A node gets and passes the `mat` once for each of its entries, and the monitor
/// once more.
fn find_monitor(frames: &[Sent<'_>], is_virtual: bool) -> Option<u32> {
    let mut surplus = BTreeMap::<u32, i64>::new();
    for frame in frames.iter().filter(|frame| (frame.kind == Kind::St) == is_virtual) {
        if frame.kind == Kind::Mat {
            for node in [frame.source, frame.dest] {
                *surplus.entry(node).or_default() += frame.entries.len() as i64 + 1;
            }
            for &entry in frame.entries {
                *surplus.entry(entry.into()).or_default() -= 2;
            }
        } else if matches!(frame.kind, Kind::St | Kind::Ndt) {
            *surplus.entry(frame.source).or_default() += 1;
        }
    }
    surplus.into_iter().max_by_key(|&(_, surplus)| surplus).map(|(node, _)| node)
}

/// The most common schedule with the dead put back.
fn explicit_schedule(frames: &[Sent<'_>], monitor: u32) -> Vec<u8> {
    let lists = |kind| {
        frames
            .iter()
            .filter(move |frame| frame.kind == kind && frame.source == monitor)
            .map(|frame| frame.entries)
    };
    let usual = most_common(lists(Kind::Mat)).unwrap_or_default();
    let mut is_sought = [false; 256];
    for &address in lists(Kind::Ndt).flatten() {
        is_sought[usize::from(address)] = true;
    }
    let is_usual_with_dead = |list: &&[u8]| {
        list.iter().filter(|&address| usual.contains(address) || !is_sought[usize::from(*address)]).eq(usual)
    };
    let mut schedule =
        lists(Kind::Mat).filter(is_usual_with_dead).max_by_key(|list| list.len()).unwrap_or(usual).to_vec();
    let never_scheduled: Vec<_> = (0..u8::MAX)
        .filter(|&address| is_sought[usize::from(address)] && !schedule.contains(&address))
        .collect();
    // One that a single `ndt` names may be that `ndt`'s fault.
    schedule.extend(
        never_scheduled
            .into_iter()
            .filter(|address| lists(Kind::Ndt).filter(|list| list.contains(address)).count() > 1),
    );
    schedule.truncate(PAYLOAD_LEN);
    schedule
}

/// The time between `st`s and how far it usually wobbles, if the monitor keeps to one.
fn steady_cycle(frames: &[Sent<'_>], monitor: u32, frame: i64, floor: i64) -> Option<(i64, i64)> {
    let tokens: Vec<_> =
        frames.iter().filter(|frame| frame.kind == Kind::St && frame.source == monitor).collect();
    let mut lengths: Vec<_> = tokens
        .windows(2)
        .filter(|pair| pair[0].part == pair[1].part)
        .map(|pair| pair[1].time - pair[0].time)
        .collect();
    let cycle = percentile(&mut lengths, 50)
        .filter(|&cycle| lengths.len() >= ENOUGH && (1..=LONGEST_NS).contains(&cycle))?;
    let mut wobbles: Vec<_> = lengths.iter().map(|length| (length - cycle).abs()).collect();
    let wobble = usual_max(&mut wobbles, floor.max(frame / frame_time::NOISE_PARTS))?;
    // A monitor that keeps a cycle keeps it to a small part of a frame.
    (wobble < frame / 16).then_some((cycle, wobble))
}
