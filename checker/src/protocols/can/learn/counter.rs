//! Finds a rolling counter: a field, at any bit, that steps by one and wraps at a steady value.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use buslint_decoder::{Endian, Field};

use super::series::{LONGEST_RUN, LOST_AFTER, Series};
use crate::learning::Sample;
use crate::measurements::percentile;
use crate::protocols::can::counter::{Bits, Counter};
use crate::time::SECOND;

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
/// A field that goes past this, one step a second, tells the time.
const LEAST_CLOCK: u64 = 32;

/// A counter may have two faults, and one more in so many right steps.
const STEPS_FOR_FAULT: usize = 500;

/// A frame, the one before it, and how many frames seem to be lost between them.
#[derive(Clone, Copy)]
struct Step<'a> {
    before: &'a [u8],
    after: &'a [u8],
    lost: u64,
    /// Whether it is the first since the message started.
    is_first: bool,
}

struct Candidate {
    counter: Counter,
    faults: usize,
    wraps: usize,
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
    let counts_seconds = period.is_some_and(is_second);
    found.retain(|counter| {
        let is_clock =
            counts_seconds && counter.counter.may_wrap_after.unwrap_or(counter.counter.modulo) > LEAST_CLOCK;
        !is_clock && (period.is_some() || !is_sequence_number(&counter.counter, series, is_extended))
    });
    // A checksum that follows a counter starts anywhere, and is most often at either end.
    let rank = |Candidate { counter, faults, .. }: &Candidate| {
        let is_at_end =
            counter.field().is_some_and(|it| it.end() == 1 || it.end() == length && it.mask() & 1 == 1);
        (*faults, counter.from > 1, counter.may_wrap_after.is_some(), Reverse(counter.modulo), is_at_end)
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

/// Whether a series has no more wrong steps than faults would make, from its first on.
pub(super) fn holds(counter: &Counter, series: &Series<'_>, period: Option<i64>, tolerance: i64) -> bool {
    let Some(field) = counter.field() else { return false };
    if series.data.iter().any(|data| counter.lies_beyond(data)) {
        return false;
    }
    let changes: Vec<_> =
        steps(series, period, tolerance).iter().filter_map(|step| step.change(field)).collect();
    let Flaws { runs, wrong, .. } = Flaws::of(counter, &changes);
    let right = changes.len() - wrong;
    are_few(runs.values().sum(), right) && wrong <= right.min(LONGEST_RUN).max(right / 10)
}

fn are_few(faults: usize, right_steps: usize) -> bool {
    faults <= 2 + right_steps / STEPS_FOR_FAULT
}

fn is_second(period: i64) -> bool {
    (period - SECOND).abs() < SECOND / 10
}

fn steps<'a>(series: &Series<'a>, period: Option<i64>, tolerance: i64) -> Vec<Step<'a>> {
    let mut steps = Vec::with_capacity(series.data.len());
    let mut is_first = true;
    for (pair, interval) in series.data.windows(2).zip(series.intervals.iter().skip(1)) {
        let periods = interval.map(|interval| period.map_or(1, |period| (interval + period / 2) / period));
        let Some(periods @ ..=LOST_AFTER) = periods else {
            is_first = true;
            continue;
        };
        let lost = if period > Some(2 * tolerance) { periods.max(1) as u64 - 1 } else { 0 };
        steps.push(Step { before: pair[0], after: pair[1], lost, is_first });
        is_first = false;
    }
    steps
}

/// The bits, as byte and shift, that change in most steps, as a counter's lowest does.
fn lowest_bits<'a>(steps: &'a [Step<'_>], length: usize) -> impl Iterator<Item = (usize, u32)> + 'a {
    // An odd stride meets every count, whatever the counter's length.
    let glance: Vec<_> = steps.iter().step_by((steps.len() / GLANCE) | 1).collect();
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
    candidates.retain(|it| !widest_fields.iter().any(|wide| is_clock(it, wide)));
    // A slip that a wider field does without is that field's wrap, and would excuse its faults too.
    let flaws = |it: &Candidate| (it.counter.slips.len(), it.faults);
    let fewest = candidates.iter().map(flaws).min()?;
    // A bus file cannot say that a slip is allowed.
    candidates.retain(|it| flaws(it) == fewest && (!is_for_file || it.counter.slips.is_empty()));
    let widest_in_byte =
        candidates.iter().filter_map(|it| it.counter.field()).rfind(|field| field.size() == 1);
    let mut best = candidates
        .into_iter()
        .min_by_key(|it| Reverse(it.counter.may_wrap_after.unwrap_or(it.counter.modulo)))?;
    // Until it wraps, the still bits above it may be its own.
    if best.counter.may_wrap_after.is_some() && best.counter.field() != widest_in_byte {
        best.counter.rivals.extend(widest_in_byte);
    }
    Some(best)
}

/// A step as one field shows it.
#[derive(Clone, Copy)]
struct Change {
    before: u64,
    after: u64,
    lost: u64,
}

impl Step<'_> {
    fn change(&self, field: Field) -> Option<Change> {
        Some(Change {
            before: field.read(self.before)?.into(),
            after: field.read(self.after)?.into(),
            lost: self.lost,
        })
    }
}

fn mostly_climbs(field: Field, steps: &[Step<'_>]) -> bool {
    let mut lead = 0;
    for change in steps.iter().step_by((steps.len() / GLANCE) | 1).filter_map(|step| step.change(field)) {
        lead += if change.after == change.before + 1 { 1 } else { -1 };
    }
    lead > 0
}

/// The changes to judge. After a start a field is free until it first moves.
fn bound_changes(field: Field, steps: &[Step<'_>]) -> Vec<Change> {
    let mut changes = Vec::with_capacity(steps.len());
    let mut has_moved = false;
    for step in steps {
        let Some(change) = step.change(field) else { continue };
        if step.is_first || !has_moved {
            has_moved = change.before != change.after;
        } else {
            changes.push(change);
        }
    }
    changes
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
}

impl Flaws {
    fn of(counter: &Counter, changes: &[Change]) -> Self {
        let mut flaws = Self::default();
        for &Change { before, after, lost } in changes {
            let is_wrong = !counter.follows(before, after) && !counter.skips(before, after, lost);
            if is_wrong && !flaws.is_in_run {
                *flaws.runs.entry((before, after)).or_default() += 1;
            }
            flaws.is_in_run = is_wrong;
            flaws.wrong += usize::from(is_wrong);
        }
        flaws
    }
}

/// A measurement that rises by about one count a frame slips now and then. Read with the bits below as its fraction,
/// it never does.
fn is_rising_measurement(field: Field, steps: &[Step<'_>]) -> bool {
    let shift = field.mask().trailing_zeros();
    let low_byte = if field.endian() == Endian::Big { field.end() - 1 } else { field.offset() };
    let (bytes, bits) =
        if shift > 0 { ([low_byte; 2], shift) } else { ([low_byte.wrapping_sub(1), low_byte + 1], 8) };
    let one = 1_i64 << bits;
    bytes.into_iter().any(|byte| {
        let read = |data: &[u8]| Some(i64::from(field.read(data)?) * one + i64::from(*data.get(byte)?) % one);
        let is_smooth = |step: &Step<'_>| {
            let (Some(before), Some(after)) = (read(step.before), read(step.after)) else { return false };
            let gain = (after - before).rem_euclid((i64::from(field.max()) + 1) * one);
            (gain - one).abs() <= one / 2
        };
        steps.iter().filter(|step| step.lost == 0 && !step.is_first).all(is_smooth)
    })
}

fn judge(field: Field, steps: &[Step<'_>], is_periodic: bool) -> Option<Candidate> {
    if !mostly_climbs(field, steps) {
        return None;
    }
    let changes = bound_changes(field, steps);
    let (mut counter, wraps) = by_wraps(field, &changes)?;

    let Flaws { runs, wrong, is_in_run } = Flaws::of(&counter, &changes);
    if wrong > 0 && is_rising_measurement(field, steps) {
        return None;
    }
    let right = changes.len() - wrong;
    // A repeat comes at the same count by chance more easily, since a stall is the commonest fault.
    let is_habit =
        |(&(before, after), &times): (&(u64, u64), &usize)| times >= 2 + usize::from(before == after);
    counter.slips = runs.iter().filter(|&run| is_habit(run)).map(|(&slip, _)| slip).collect();
    let faults: usize = runs.iter().filter(|&run| !is_habit(run)).map(|(_, times)| times).sum();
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
        wrong <= 1 && runs.keys().all(|&(before, after)| counter.skips(before, after, 1))
    };
    // Three values in turn are more often a multiplexer, which may start again at any time.
    let is_long_enough = counter.modulo > 3 || (counter.modulo == 3 && faults == 0);
    let is_counter = right >= EVIDENCE && is_long_enough && counter.slips.len() <= 1 && has_few_faults;
    is_counter.then_some(Candidate { counter, faults, wraps })
}

/// A clock of milliseconds gains about the same in each period, so some of its bits seem to count. Unlike a
/// counter's, they carry into the bits above: `wide` takes the same step when they wrap. A step of 1 makes it a
/// wider counter, unless it `counts_seconds`.
fn is_part_of_clock(counter: &Counter, wide: &Field, steps: &[Step<'_>], counts_seconds: bool) -> bool {
    let mut at_wraps = Vec::new();
    let mut elsewhere = Vec::new();
    for step in steps.iter().step_by((steps.len() / (4 * GLANCE)) | 1).filter(|step| step.lost == 0) {
        let Some((before, after)) = wide.read(step.before).zip(wide.read(step.after)) else { continue };
        let wraps = counter.read(step.after) < counter.read(step.before);
        let gains = if wraps { &mut at_wraps } else { &mut elsewhere };
        gains.push(i64::from(after.wrapping_sub(before) & wide.max()));
    }
    let Some(usual) = percentile(&mut elsewhere, 50).filter(|&gain| gain != 1 || counts_seconds) else {
        return false;
    };
    [at_wraps, elsewhere]
        .iter()
        .all(|gains| 2 * gains.iter().filter(|&&it| it == usual).count() > gains.len())
}

/// Transport protocols number their frames in the first byte, or in ISO-TP behind an address byte.
fn is_sequence_number(counter: &Counter, series: &Series<'_>, is_extended: bool) -> bool {
    let Some(offset @ 0..=1) = counter.field().map(|field| field.offset()) else { return false };
    let consecutive =
        series.data.iter().filter(|data| data.get(offset).is_some_and(|byte| byte >> 4 == 2)).count();
    (is_extended && offset == 0) || 2 * consecutive > series.data.len()
}
