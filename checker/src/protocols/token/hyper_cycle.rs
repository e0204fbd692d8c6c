//! Finds the periodic schedules behind a run of `st`s, which also carry extra entries and omit dead nodes.

use buslint_decoder::token::Kind;

use super::sent::{Sent, most_common};
use super::settings::SILENT_CYCLES;
use crate::learning::few_faults;
use crate::parts::ENOUGH;

const LONGEST_HYPER_CYCLE: usize = 64;
const MAX_CYCLES: usize = 1024;
/// Twice the frames that a cycle can hold.
const MAX_FRAMES: usize = 64;

struct Cycle<'a> {
    part: u32,
    entries: &'a [u8],
    /// The frames up to the next `st`.
    frames: &'a [Sent<'a>],
}

fn cycles<'a>(frames: &'a [Sent<'a>], monitor: u32) -> Vec<Cycle<'a>> {
    let is_token = |frame: &Sent<'_>| frame.kind == Kind::St && frame.source == monitor;
    let runs = frames.chunk_by(|_, next| !is_token(next)).filter(|run| is_token(&run[0]));
    runs.map(|run| Cycle { part: run[0].part, entries: run[0].entries, frames: &run[1..] }).collect()
}

/// Each node's silences, in scheduled cycles running, and whether it sent again after them.
fn silences(cycles: &[Cycle<'_>]) -> Vec<(u8, u32, bool)> {
    let mut running = [0; 256];
    let mut silences = Vec::new();
    for cycle in &cycles[..cycles.len().saturating_sub(1)] {
        for (_, &address) in cycle
            .entries
            .iter()
            .enumerate()
            .filter(|(index, address)| !cycle.entries[..*index].contains(address))
        {
            let silent = &mut running[usize::from(address)];
            if cycle.frames.iter().take(MAX_FRAMES).all(|frame| frame.source != u32::from(address)) {
                *silent += 1;
            } else if *silent > 0 {
                silences.push((address, std::mem::take(silent), true));
            }
        }
    }
    silences.extend((0..=u8::MAX).zip(running).map(|(address, silent)| (address, silent, false)));
    silences
}

/// The longest silence that nodes come back from, if ones that would count as death are common.
pub(super) fn habitual_silence(frames: &[Sent<'_>], monitor: u32) -> Option<u32> {
    let silences = silences(&cycles(frames, monitor));
    let survived = || silences.iter().filter(|silence| silence.2).map(|silence| silence.1);
    let short = survived().filter(|&silent| silent < SILENT_CYCLES).count();
    let long = survived().filter(|&silent| silent >= SILENT_CYCLES).count();
    if long >= ENOUGH && short >= long { survived().max() } else { None }
}

pub(super) fn schedules(frames: &[Sent<'_>], monitor: u32) -> Vec<Vec<u8>> {
    let all = cycles(frames, monitor);
    // The place in the hyper-cycle is lost at every hole, so only one unbroken run is used.
    let run = all.chunk_by(|a, b| a.part == b.part).max_by_key(|run| run.len()).unwrap_or_default();
    let run = &run[..run.len().min(MAX_CYCLES)];
    let mut has_died = [false; 256];
    for (address, silent, _) in silences(run) {
        has_died[usize::from(address)] |= silent >= SILENT_CYCLES;
    }
    let lists: Vec<_> = (0..run.len())
        .map(|index| without_grants(&run[index], index.checked_sub(1).map(|before| &run[before])))
        .collect();
    let survivors = |list: &[u8]| {
        list.iter().copied().filter(|&address| !has_died[usize::from(address)]).collect::<Vec<_>>()
    };
    let reduced: Vec<_> = lists.iter().map(|list| survivors(list)).collect();

    let prefixes = |period: usize| -> Vec<Vec<u8>> {
        (0..period)
            .map(|phase| shared_start(&reduced.iter().skip(phase).step_by(period).collect::<Vec<_>>()))
            .collect()
    };
    let explained =
        |prefixes: &Vec<Vec<u8>>| prefixes.iter().map(Vec::len).sum::<usize>() as f64 / prefixes.len() as f64;
    let mut best = prefixes(1);
    for period in 2..=LONGEST_HYPER_CYCLE.min(run.len() / 2) {
        let longer = prefixes(period);
        // A multiple of the true period has fewer cycles for each place, so extra entries agree by chance.
        if explained(&longer)
            > explained(&best) + if period % best.len() == 0 && best.len() > 1 { 1.0 } else { 0.5 }
        {
            best = longer;
        }
    }
    // The longest start of a real list that has these survivors puts the dead back in their places.
    let restore = |(phase, prefix): (usize, &Vec<u8>)| {
        let starts = lists.iter().skip(phase).step_by(best.len()).filter_map(|list| {
            (0..=list.len()).rev().map(|length| &list[..length]).find(|start| survivors(start) == *prefix)
        });
        starts.take(2).min_by_key(|start| start.len()).map_or_else(|| prefix.clone(), <[u8]>::to_vec)
    };
    best.iter().enumerate().map(restore).collect()
}

/// A cycle's entries without those at the end that answer the requests of the cycle before.
fn without_grants<'a>(cycle: &Cycle<'a>, before: Option<&Cycle<'_>>) -> &'a [u8] {
    let mut askers: Vec<_> = before
        .iter()
        .flat_map(|before| before.frames)
        .filter(|frame| frame.request)
        .take(MAX_FRAMES)
        .map(|frame| frame.source)
        .collect();
    let mut entries = cycle.entries;
    while let Some((&last, rest)) =
        entries.split_last().filter(|(last, _)| askers.contains(&u32::from(**last)))
    {
        askers.retain(|&asker| asker != u32::from(last));
        entries = rest;
    }
    entries
}

/// The longest start that all but a few of the lists have.
fn shared_start(lists: &[&Vec<u8>]) -> Vec<u8> {
    let needed = lists.len() - few_faults(lists.len()).min(lists.len() / 4);
    let mut shared = Vec::new();
    loop {
        let next = || {
            lists
                .iter()
                .filter(|list| list.starts_with(&shared))
                .filter_map(|list| list.get(shared.len()).copied())
        };
        match most_common(next())
            .filter(|&address| next().filter(|&other| other == address).count() >= needed)
        {
            Some(address) => shared.push(address),
            None => return shared,
        }
    }
}
