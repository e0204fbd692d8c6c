//! What traffic shows of the waits that the paper leaves open: the interval, and the monitor's timeout.

use std::collections::BTreeMap;

use buslint_decoder::token::Kind;

use super::pace::Pace;
use super::sent::Sent;
use crate::learning::{round_to, usual_max};
use crate::measurements::percentile;
use crate::parts::ENOUGH;
use crate::time::LONGEST_NS;

/// A frame, and what came before it.
pub(super) struct Step<'a> {
    /// The latest token.
    pub token: &'a Sent<'a>,
    pub before: &'a Sent<'a>,
    pub sent: &'a Sent<'a>,
    /// How many frames its sender has sent since the token.
    earlier: usize,
}

impl Step<'_> {
    /// The token's entries that the frame may be in: its sender's, less one for each earlier frame.
    pub fn entries(&self) -> impl Iterator<Item = usize> {
        entries_of(self.token, self.sent.source).skip(self.earlier)
    }
}

pub(super) fn after_tokens<'a>(frames: &'a [Sent<'a>]) -> impl Iterator<Item = Step<'a>> {
    let mut token: Option<&Sent<'_>> = None;
    let mut counts = BTreeMap::<u32, usize>::new();
    frames.windows(2).filter_map(move |pair| {
        let [before, sent] = pair else { return None };
        if matches!(before.kind, Kind::Mat | Kind::Ndt | Kind::St) {
            token = Some(before);
            counts.clear();
        }
        let token = token.filter(|token| token.part == sent.part && sent.time >= before.time)?;
        let count = counts.entry(sent.source).or_default();
        *count += 1;
        Some(Step { token, before, sent, earlier: *count - 1 })
    })
}

/// Where a token lists `node`.
fn entries_of<'a>(token: &Sent<'a>, node: u32) -> impl Iterator<Item = usize> + use<'a> {
    let entries = token.entries.iter().enumerate();
    entries.filter(move |(_, entry)| u32::from(**entry) == node).map(|(index, _)| index)
}

/// The intervals that are worth trying if a frame takes `frame`: the step from entry to entry, the longest that
/// a turn was seen to take, and the shortest that the monitor was seen to leave for each entry.
pub(super) fn candidates(frames: &[Sent<'_>], frame: i64) -> Vec<i64> {
    let mut by_entry = BTreeMap::<usize, Vec<i64>>::new();
    let mut turns = Vec::new();
    let mut shares = Vec::new();
    for step @ Step { token, sent, .. } in after_tokens(frames) {
        let delay = sent.time - token.time - frame;
        match (token.kind, sent.kind) {
            (Kind::Mat, Kind::Mat) if token.dest == sent.source => turns.push(delay),
            (Kind::Mat, Kind::Data) if token.dest == sent.source => turns.push(delay + frame),
            (Kind::Ndt | Kind::St, Kind::Data | Kind::Alive) => {
                if let Some(index) = step.entries().next() {
                    by_entry.entry(index).or_default().push(delay);
                    turns.extend((index == 0).then_some(delay + frame));
                }
            }
            (Kind::St, Kind::St) | (Kind::Ndt, Kind::Mat) => {
                shares.extend(delay.checked_div(token.entries.len() as i64));
            }
            _ => {}
        }
    }
    let usual = [spacing(by_entry), usual_max(&mut turns, frame), percentile(&mut shares, 2)];
    usual.into_iter().flatten().filter(|interval| (frame..=LONGEST_NS).contains(interval)).collect()
}

/// How much later each entry starts than the one before. An entry that is seldom used says too little.
fn spacing(mut delays: BTreeMap<usize, Vec<i64>>) -> Option<i64> {
    let most = delays.values().map(Vec::len).max()?;
    delays.retain(|_, delays| delays.len() >= ENOUGH.min(most));
    let (first, mut early) = delays.pop_first()?;
    let (last, mut late) = delays.pop_last()?;
    Some((percentile(&mut late, 50)? - percentile(&mut early, 50)?) / (last - first) as i64)
}

/// The monitor's shortest wait for a holder that it then looked for, unless one interval explains all such waits.
pub(super) fn timeout(frames: &[Sent<'_>], monitor: u32, pace: Pace, tolerance: i64) -> Option<i64> {
    let mut waits = Vec::new();
    let mut suspects = Vec::new();
    for Step { token, sent, .. } in after_tokens(frames) {
        if sent.source != monitor || !matches!(sent.kind, Kind::Mat | Kind::Ndt) {
            continue;
        }
        if token.kind == Kind::Mat && token.dest != monitor {
            suspects.push((token.dest, sent.time - token.time - pace.frame));
        }
        if sent.kind == Kind::Ndt {
            let dead = suspects.drain(..).filter(|&(holder, _)| entries_of(sent, holder).next().is_some());
            waits.extend(dead.map(|(_, wait)| wait));
        }
    }
    let by_default = pace.intervals(1) - tolerance..=pace.intervals(2) + tolerance;
    if waits.iter().all(|wait| by_default.contains(wait)) {
        return None;
    }
    // The monitor may have been slow to act each time, and has an interval for that.
    let shortest = waits.into_iter().min()?;
    let wait = (shortest - pace.guard() / 2).max(shortest / 2);
    (1..=LONGEST_NS).contains(&wait).then(|| round_to(wait, 3).min(shortest))
}
