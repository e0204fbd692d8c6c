//! Finds the tick of a recorder's clock, which may be far coarser than its file format says.

use foldhash::{HashMap, HashSet};

use crate::time::{LONGEST_NS, MICROSECOND, SECOND};

/// Windows' timer tick.
pub(super) const WINDOWS_TICK_NS: i64 = 15_625_000;
/// How long USB serial adapters collect bytes before they hand them over.
pub(super) const USB_LATENCY_NS: i64 = 16_000_000;
/// How often a full-speed USB adapter is polled.
pub(super) const USB_POLL_NS: i64 = 1_000_000;
/// Fewer oddities than this are taken for events, not for the way that the recorder works.
pub(super) const HABIT: usize = 4;
/// Stamps written in whole milliseconds are this far from a grid that is not.
const HOST_SLACK_NS: i64 = 1_100_000;
/// In a long capture an oddity, such as a batch or a rounded stamp, is a habit if one step in so many has it.
pub(super) const STEPS_FOR_HABIT: usize = 20;
/// A tick is only told from the format's own rounding if it is so many times that.
const LEAST_TICK_STEPS: i64 = 6;
/// The least difference between two steps is tried as one tick, as two, and so on up to this.
const MOST_TICKS_APART: i64 = 4;

/// The time from one stamp to the next, and the least that the frames allow.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub seen: i64,
    pub least: i64,
}

impl Step {
    /// The idle time between the two frames; below 0 if they overlap.
    pub fn gap(&self) -> i64 {
        self.seen - self.least
    }

    pub fn is_on_grid(&self, tick: i64, slack: i64) -> bool {
        (self.seen + slack).rem_euclid(tick) <= 2 * slack
    }
}

/// At least `format_resolution`.
pub(super) fn find_tick(steps: &[Step], format_resolution: i64) -> i64 {
    let ticks = [common_tick(steps, format_resolution), any_tick(steps, format_resolution), host_tick(steps)];
    ticks.into_iter().flatten().fold(format_resolution, i64::max)
}

/// The coarsest of the usual ticks that all steps are multiples of, if there is also a sign that it rounds them.
/// Without such a sign the traffic may simply be that regular.
fn common_tick(steps: &[Step], format_resolution: i64) -> Option<i64> {
    let decimal = std::iter::successors(Some(SECOND), |tick| Some(tick / 10)).take_while(|&tick| tick > 1);
    let mut ticks: Vec<_> = decimal.map(|tick| (tick, 0)).collect();
    ticks.push((WINDOWS_TICK_NS, WINDOWS_TICK_NS / 100));
    // Kernel timers and USB adapters work in whole milliseconds, and may add a little to each stamp.
    ticks.extend((1..=20).map(|polls| (polls * USB_POLL_NS, USB_POLL_NS / 200)));
    ticks.sort_unstable_by(|a, b| b.cmp(a));
    let is_real = |&(tick, slack): &(i64, i64)| {
        tick > format_resolution
            && steps.iter().all(|step| step.is_on_grid(tick, slack))
            && is_rounded(steps, tick, format_resolution)
    };
    ticks.into_iter().find(is_real).map(|(tick, _)| tick)
}

/// A tick of any length, which need not be a whole number of the format's.
fn any_tick(steps: &[Step], format_resolution: i64) -> Option<i64> {
    let mut different = HashSet::from_iter([0]);
    for step in steps {
        different.insert(step.seen.abs().min(LONGEST_NS));
    }
    let mut lengths = Vec::from_iter(different);
    lengths.sort_unstable();
    // A finer format may hold stamps that were rounded to microseconds before.
    let in_microseconds = lengths.iter().all(|length| length % MICROSECOND == 0);
    let unit = format_resolution.max(if in_microseconds { MICROSECOND } else { 1 });
    let differences = lengths.windows(2).map(|pair| pair[1] - pair[0]);
    let least = differences.filter(|&difference| difference > unit).min()?;
    let fitted = (1..=MOST_TICKS_APART)
        .flat_map(|ticks| [0, unit].map(|slack| fit_tick(&lengths, least, ticks, slack)));
    fitted.flatten().find(|&tick| {
        tick > format_resolution && !is_the_bus(steps, tick) && is_rounded(steps, tick, format_resolution)
    })
}

/// Whether it is the bus that keeps this grid: its frames last whole ticks, or many that differ in length follow
/// each other by exactly the same least gap, which no rounding would leave them.
fn is_the_bus(steps: &[Step], tick: i64) -> bool {
    let gaps = || steps.iter().map(Step::gap);
    let lasts_whole_ticks =
        |step: &Step| Step { seen: step.least, least: 0 }.is_on_grid(tick, 1) && step.least > 0;
    let least_gap = gaps().filter(|&gap| gap >= 0).min();
    let tight = || steps.iter().filter(|step| Some(step.gap()) == least_gap);
    let keeps_gap = tight().count() > steps.len() / STEPS_FOR_HABIT
        && tight().map(|step| step.least).collect::<HashSet<_>>().len() >= HABIT;
    gaps().filter(|&gap| gap < 0).count() < HABIT && (keeps_gap || steps.iter().all(lasts_whole_ticks))
}

/// Narrows down a tick of about `difference / ticks` until each of the rising `lengths` is a multiple of it,
/// give or take `slack`. `None` if there is no such tick.
fn fit_tick(lengths: &[i64], difference: i64, ticks: i64, slack: i64) -> Option<i64> {
    let bound = |off: i64| (difference + off) as f64 / ticks as f64;
    let mut low = bound(-2 * slack);
    let mut high = bound(2 * slack);
    if low < (LEAST_TICK_STEPS * slack).max(2) as f64 || (slack == 0 && difference % ticks != 0) {
        return None;
    }
    for &length in lengths.iter().filter(|&&length| length > 0) {
        let shortest = (length - slack) as f64;
        let longest = (length + slack) as f64;
        let fewest = (shortest / high).ceil();
        let most = (longest / low).floor();
        if fewest.max(1.0) > most {
            return None;
        }
        low = low.max(shortest / most);
        high = high.min(longest / fewest);
    }
    Some(f64::midpoint(low, high).round() as i64)
}

/// A PC's timer or USB polling, whose grid the stamps keep only roughly. Traffic can keep such a grid
/// too, so it counts only if steps fall on several of its lines, and frames are closer than they can be.
fn host_tick(steps: &[Step]) -> Option<i64> {
    if steps.iter().filter(|step| (0..step.least).contains(&step.seen)).count() < HABIT {
        return None;
    }
    let is_kept = |&tick: &i64| {
        let mut lines = [0_usize; 32];
        for step in steps.iter().filter(|step| step.is_on_grid(tick, HOST_SLACK_NS)) {
            lines[((step.seen + HOST_SLACK_NS) / tick).clamp(0, 31) as usize] += 1;
        }
        let busy_lines = lines[1..].iter().filter(|&&count| count >= HABIT.max(steps.len() / 100)).count();
        let on_grid: usize = lines.iter().sum();
        // Three in four of the steps that are not within one tick must be on the grid.
        busy_lines >= 2 && 4 * (on_grid - lines[0]) >= 3 * (steps.len() - lines[0])
    };
    let misfit = |&tick: &i64| -> i64 {
        steps
            .iter()
            .map(|step| ((step.seen + tick / 2).rem_euclid(tick) - tick / 2).abs().min(HOST_SLACK_NS))
            .sum()
    };
    [WINDOWS_TICK_NS, USB_LATENCY_NS].into_iter().filter(is_kept).min_by_key(misfit)
}

/// Rounding gives frames the same stamp, or makes steps waver between neighbouring multiples.
fn is_rounded(steps: &[Step], tick: i64, format_resolution: i64) -> bool {
    let mut multiples = HashMap::<i64, usize>::default();
    for step in steps {
        *multiples.entry((step.seen + tick / 2).div_euclid(tick)).or_default() += 1;
    }
    let wavering: usize = multiples
        .iter()
        .map(|(multiple, &count)| count.min(*multiples.get(&(multiple + 1)).unwrap_or(&0)))
        .sum();
    let moves = multiples.keys().any(|&multiple| multiple != 0);
    // Frames that are merely close, on a fast bus, do not share a stamp.
    let same = steps.iter().filter(|step| step.seen.abs() < step.least.clamp(1, (tick / 2).max(1))).count();
    // To take stamps for whole microseconds costs little, and slow traffic hardly keeps Windows' odd tick by
    // chance, so a faint sign will do for these.
    let is_likely = tick <= MICROSECOND || (tick == WINDOWS_TICK_NS && !multiples.contains_key(&0));
    // So it will where frames overlap by less than the tick, which the bus cannot do.
    let overlaps = steps.iter().filter(|step| (-tick..-2 * format_resolution).contains(&step.gap())).count();
    // A short capture has few steps that could waver.
    let least = (steps.len() / 4).clamp(HABIT, 2 * HABIT);
    let enough =
        if is_likely || overlaps >= HABIT { HABIT } else { (steps.len() / STEPS_FOR_HABIT).max(least) };
    moves && (same >= HABIT || wavering >= enough)
}
