//! Finds a rolling counter: a field, at any bit, that steps by one and wraps at a steady value.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use buslint_decoder::{Endian, Field};

use super::lookalikes::{
    has_fraction, is_part_of_clock, is_second, is_sequence_number, never_jumps, tells_seconds,
};
use super::series::{LONGEST_RUN, LOST_AFTER, Series};
use super::steps::{Change, Step, bound_changes, glance, steps};
use crate::learning::Sample;
use crate::protocols::can::counter::{Bits, Counter};

/// The right steps that it takes to believe in a counter.
const EVIDENCE: usize = 24;
/// Where a counter may start is told from so many steps, spread over the sample.
const GLANCE: usize = 96;
/// The widest counter that is looked for. The low bits of a wider one do as well.
const WIDEST: u32 = 8;
/// A field that has wrapped so often is a counter even if it stands still for long, provided that it goes on again.
const SURE_WRAPS: usize = 4;
/// After so many wraps with no fault, it is one even if it then stands still for good.
const LASTING_WRAPS: usize = 8;
/// A byte that drops to its start from this high has wrapped.
const NEAR_FULL: u64 = 240;
/// A counter may have two faults, and one more in so many right steps.
const STEPS_FOR_FAULT: usize = 500;

struct Candidate {
    counter: Counter,
    faults: usize,
    wraps: usize,
    /// Whether its one fault is a freeze, which is as wrong for a clock.
    has_frozen: bool,
    /// Whether it has a fault that lasts to the end.
    has_stopped: bool,
}

pub(super) fn find(
    series: &Series<'_>,
    period: Option<i64>,
    is_extended: bool,
    sample: &Sample<'_>,
) -> Option<Counter> {
    let steps = steps(series, period, sample.tolerance);
    if steps.len() < EVIDENCE {
        return None;
    }
    let length = series.data.iter().map(|data| data.len()).max()?;
    let mut found: Vec<_> = lowest_bits(&steps, length)
        .filter_map(|bit| widest(bit, &steps, period, sample.is_for_file))
        .collect();
    found.retain(|it| it.has_frozen || !tells_seconds(&it.counter, period));
    found.retain(|it| period.is_some() || !is_sequence_number(&it.counter, series, is_extended));
    // A checksum that follows a counter starts anywhere, and is most often at either end.
    let rank = |Candidate { counter, faults, .. }: &Candidate| {
        let is_at_end =
            counter.field().is_some_and(|it| it.end() == 1 || it.end() == length && it.mask() & 1 == 1);
        let is_odd = counter.from > 1 || !counter.slips.is_empty();
        (*faults, is_odd, counter.may_wrap_after.is_some(), Reverse(counter.modulo), is_at_end)
    };
    found.sort_by_key(rank);
    let fewest = found.first()?.faults;
    with_rivals(found.into_iter().take_while(|it| it.faults == fewest).map(|it| it.counter))
}

/// The first of several that count equally well. While the other data stand still a checksum counts too, so those
/// that go through the same values are kept as its rivals.
pub(super) fn with_rivals(equals: impl IntoIterator<Item = Counter>) -> Option<Counter> {
    let mut equals = equals.into_iter();
    let mut best = equals.next()?;
    for other in equals {
        if other.from == best.from && other.modulo == best.modulo && other.field() != best.field() {
            best.rivals.extend(other.field());
        }
    }
    Some(best)
}

/// Whether a series counts from its first frame on, with no more wrong steps than faults would make.
pub(super) fn holds(counter: &Counter, series: &Series<'_>, period: Option<i64>, tolerance: i64) -> bool {
    let Some(field) = counter.field() else { return false };
    if series.data.iter().any(|data| counter.lies_beyond(data)) {
        return false;
    }
    let steps = steps(series, period, tolerance);
    let changes: Vec<_> = steps.iter().filter_map(|step| step.change(field)).collect();
    let Flaws { runs, wrong, .. } = Flaws::of(counter, &changes);
    let right = changes.len() - wrong;
    // One that waits or jumps as its message starts will do so in the next run too.
    let counts_at_once = Flaws::of(counter, &bound_changes(field, &steps)).wrong == wrong;
    counts_at_once && are_few(runs.values().sum(), right) && wrong <= right.min(LONGEST_RUN).max(right / 10)
}

fn are_few(faults: usize, right_steps: usize) -> bool {
    faults <= 2 + right_steps / STEPS_FOR_FAULT
}

/// The bits, as byte and shift, that change in most steps, as a counter's lowest does.
fn lowest_bits<'a>(steps: &'a [Step<'a>], length: usize) -> impl Iterator<Item = (usize, u32)> + 'a {
    let glance: Vec<_> = glance(steps, GLANCE).collect();
    (0..length).flat_map(|byte| (0..8).map(move |shift| (byte, shift))).filter(move |&(byte, shift)| {
        let bit = |data: &[u8]| data.get(byte).map(|byte| byte >> shift & 1);
        // A counter of three values changes its lowest bit in only two steps of three.
        20 * glance.iter().filter(|step| bit(step.before) != bit(step.after)).count() > 11 * glance.len()
    })
}

/// Of the fields that start at a bit, the one with the fewest faults. Of equals it is the one that counts
/// furthest, which notices the longest loss, in the fewest bits, which leaves flags out.
fn widest(
    (byte, shift): (usize, u32),
    steps: &[Step<'_>],
    period: Option<i64>,
    is_for_file: bool,
) -> Option<Candidate> {
    let mut candidates = Vec::new();
    let mut widest_fields = Vec::new();
    // Higher bits may be in the next byte, or in the one before.
    for endian in [Endian::Little, Endian::Big] {
        for width in 2..=WIDEST {
            let mask = Some(((1 << width) - 1) << shift);
            let field = match (shift + width > 8, endian) {
                (false, Endian::Big) => continue,
                (false, _) => Field::new(byte as u16, 1, mask, Endian::Big),
                (true, Endian::Little) => Field::new(byte as u16, 2, mask, endian),
                (true, Endian::Big) => Field::new((byte as u16).wrapping_sub(1), 2, mask, endian),
            };
            let Ok(field) = field else { continue };
            candidates.extend(judge(field, steps, period.is_some()));
            if width == WIDEST {
                widest_fields.push(field);
            }
        }
    }
    // Three values may be all that a wider counter shows in one run, as one of 15 does that steps by 5.
    candidates.retain(|it| !is_for_file || it.counter.modulo > 3);
    // A field that has not been seen to wrap twice is vouched for by its low bits, which have.
    if candidates.iter().all(|candidate| candidate.wraps < 2) {
        return None;
    }
    // Bits that carry into all those above, and have others below them, are the middle of a rising measurement.
    if shift % 4 != 0 && candidates.iter().any(|it| it.wraps == 0 && it.counter.modulo == 1 << WIDEST) {
        return None;
    }
    let is_clock =
        |it: &Candidate, wide| is_part_of_clock(&it.counter, wide, steps, period.is_some_and(is_second));
    candidates.retain(|it| it.has_frozen || !widest_fields.iter().any(|wide| is_clock(it, wide)));
    // A slip that a wider field does without is that field's wrap, and would excuse its faults too.
    let flaws = |it: &Candidate| (it.counter.slips.len(), it.faults);
    let fewest = candidates.iter().map(flaws).min()?;
    if fewest.1 > 0 && !agree_on_fault(&candidates, fewest, steps) {
        return None;
    }
    // A bus file cannot say that a slip is allowed.
    candidates.retain(|it| flaws(it) == fewest && (!is_for_file || it.counter.slips.is_empty()));
    // What comes once in each round, as a jump between pages does, may show only once between two wraps.
    if fewest.1 > 0 && candidates.iter().all(|candidate| candidate.wraps < 3) {
        return None;
    }
    let widest_in_byte =
        candidates.iter().filter_map(|it| it.counter.field()).rfind(|field| field.size() == 1);
    let mut best = candidates
        .into_iter()
        .min_by_key(|it| Reverse(it.counter.may_wrap_after.unwrap_or(it.counter.modulo)))?;
    // A timer or a measurement may have bits below, level off or slip. One slip of a single byte is a counter's fault.
    let has_carried = best.wraps > 0 && best.counter.modulo == 1 << WIDEST;
    let is_like_number = shift > 0 || best.has_stopped || best.faults > 1 || (has_carried && best.faults > 0);
    if is_like_number && never_jumps(byte, shift, steps) {
        return None;
    }
    // Until it wraps, the still bits above it may be its own.
    if best.counter.may_wrap_after.is_some() && best.counter.field() != widest_in_byte {
        best.counter.rivals.extend(widest_in_byte);
    }
    Some(best)
}

/// Whether one step is wrong for all the fields with the `fewest` slips and faults, and for any that count further.
/// Where each is wrong at another, none of them is a counter: they are parts of a page's number.
fn agree_on_fault(candidates: &[Candidate], fewest: (usize, usize), steps: &[Step<'_>]) -> bool {
    let is_best = |it: &&Candidate| (it.counter.slips.len(), it.faults) == fewest;
    let furthest = candidates.iter().filter(is_best).map(|it| it.counter.modulo).max();
    let witnesses: Vec<_> =
        candidates.iter().filter(|it| is_best(it) || Some(it.counter.modulo) > furthest).collect();
    steps.iter().any(|step| {
        witnesses.iter().all(|Candidate { counter, .. }| {
            let change = counter.field().and_then(|field| step.change(field));
            change.is_none_or(|change| !counter.follows(change.before, change.after))
        })
    })
}

fn mostly_climbs(field: Field, steps: &[Step<'_>]) -> bool {
    let mut lead = 0;
    for change in glance(steps, GLANCE).filter_map(|step| step.change(field)) {
        lead += if change.after == change.before + 1 { 1 } else { -1 };
    }
    lead > 0
}

/// The counter that wraps where the field most often drops, and how often it did.
fn by_wraps(field: Field, changes: &[Change]) -> Option<(Counter, usize)> {
    let highest = changes.iter().map(|change| change.before.max(change.after)).max()?;
    let mut drops = BTreeMap::<_, usize>::new();
    for change in changes.iter().filter(|change| change.after < change.before && change.lost == 0) {
        *drops.entry((change.before, change.after)).or_default() += 1;
    }
    let wrap = drops
        .into_iter()
        .filter(|&((top, _), count)| count > 1 || top == highest)
        .max_by_key(|&(_, count)| count);
    let unwrapped = |highest| Counter {
        may_wrap_after: Some(highest),
        ..Counter::new(Bits::Field(field), 0, u64::from(field.max()) + 1)
    };
    Some(match wrap {
        // Some bytes keep their highest values for other uses, and do not always wrap at the same one.
        Some(((NEAR_FULL..255, ..=1), 1)) => (unwrapped(NEAR_FULL), 1),
        Some(((top, from), wraps)) => (Counter::new(Bits::Field(field), from, top - from + 1), wraps),
        None => (unwrapped(highest), 0),
    })
}

/// The wrong steps of a counter.
#[derive(Default)]
struct Flaws {
    /// How often a run of them began with each change.
    runs: BTreeMap<(u64, u64), usize>,
    wrong: usize,
    /// Whether the last step is one.
    is_in_run: bool,
    /// Whether the count once stood still for longer than a message may stay away, and then caught up.
    has_caught_up: bool,
}

impl Flaws {
    fn of(counter: &Counter, changes: &[Change]) -> Self {
        let mut flaws = Self::default();
        let mut repeats = 0;
        for &Change { before, after, lost } in changes {
            let is_wrong = !counter.follows(before, after) && !counter.skips(before, after, lost);
            if is_wrong && !flaws.is_in_run {
                *flaws.runs.entry((before, after)).or_default() += 1;
            }
            if before == after {
                repeats += 1;
            } else {
                flaws.has_caught_up |=
                    is_wrong && repeats > LOST_AFTER as u64 && counter.skips(before, after, repeats);
                repeats = 0;
            }
            flaws.is_in_run = is_wrong;
            flaws.wrong += usize::from(is_wrong);
        }
        flaws
    }
}

fn judge(field: Field, steps: &[Step<'_>], is_periodic: bool) -> Option<Candidate> {
    if !mostly_climbs(field, steps) {
        return None;
    }
    let changes = bound_changes(field, steps);
    let (mut counter, wraps) = by_wraps(field, &changes)?;

    let flaws = Flaws::of(&counter, &changes);
    if flaws.wrong > 0 && has_fraction(field, steps) {
        return None;
    }
    // A repeat comes at the same count by chance more easily, since a stall is the commonest fault.
    let is_habit =
        |(&(before, after), &times): (&(u64, u64), &usize)| times >= 2 + usize::from(before == after);
    counter.slips = flaws.runs.iter().filter(|&run| is_habit(run)).map(|(&slip, _)| slip).collect();
    if counter.slips.len() > 1 {
        return None;
    }
    let Flaws { runs, wrong, is_in_run, has_caught_up } =
        if counter.slips.is_empty() { flaws } else { Flaws::of(&counter, &changes) };
    let right = changes.len() - wrong;
    let faults: usize = runs.values().sum();
    let has_frozen = has_caught_up && faults == 1;
    // A measured value that happens to climb stalls often, or for good. So does a timer that has run out.
    let has_few_faults = if is_periodic {
        let most_wrong = match is_in_run {
            true if wraps >= LASTING_WRAPS && faults == 1 => right,
            false if wraps >= SURE_WRAPS => right / 2,
            _ => right / 10,
        };
        are_few(faults, right) && wrong <= LONGEST_RUN.max(most_wrong) && !(is_in_run && wraps < 2)
    } else {
        // Without a period no gap vouches for a lost frame, so one may be missing and nothing else be wrong.
        let lacks_one_frame =
            wrong == 1 && runs.keys().all(|&(before, after)| counter.skips(before, after, 1));
        counter.slips.is_empty() && (wrong == 0 || lacks_one_frame || (has_frozen && wrong <= LONGEST_RUN))
    };
    // Three values in turn are more often a multiplexer, which may start again at any time.
    let is_long_enough = counter.modulo > 3 || (counter.modulo == 3 && faults == 0);
    let is_counter = right >= EVIDENCE && is_long_enough && has_few_faults;
    is_counter.then_some(Candidate { counter, faults, wraps, has_frozen, has_stopped: is_in_run })
}
