//! Fields that step as a counter does, and are none: measurements, timers, clocks and sequence numbers.

use buslint_decoder::{Endian, Field};

use super::series::Series;
use super::steps::{Step, glance};
use crate::measurements::percentile;
use crate::protocols::can::counter::Counter;
use crate::time::SECOND;

/// A field that goes past this, one step a second, tells the time.
const LEAST_CLOCK: u64 = 32;
/// A clock's gain is told from so many steps, which hold several wraps of its low bits.
const CLOCK_STEPS: usize = 384;
/// A number that gains about one in each step gains or loses at most so much in any.
const LARGEST_GAIN: u16 = 2;

pub(super) fn is_second(period: i64) -> bool {
    (period - SECOND).abs() < SECOND / 10
}

pub(super) fn tells_seconds(counter: &Counter, period: Option<i64>) -> bool {
    period.is_some_and(is_second) && counter.may_wrap_after.unwrap_or(counter.modulo) > LEAST_CLOCK
}

/// A clock of milliseconds gains about the same in each period, so some of its bits seem to count. Unlike a
/// counter's, they carry into the bits above: `wide` takes the same step when they wrap. A step of 1 makes it a
/// wider counter, unless it `counts_seconds`.
pub(super) fn is_part_of_clock(
    counter: &Counter,
    wide: &Field,
    steps: &[Step<'_>],
    counts_seconds: bool,
) -> bool {
    let mut at_wraps = Vec::new();
    let mut elsewhere = Vec::new();
    for step in glance(steps, CLOCK_STEPS).filter(|step| step.lost == 0) {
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

/// Whether the 16 bits from this one up never jump, in either byte order. A counter that is narrower does when it
/// wraps, so until then it may be a timer or a measurement.
pub(super) fn never_jumps(byte: usize, shift: u32, steps: &[Step<'_>]) -> bool {
    [1_isize, -1].into_iter().any(|direction| {
        let read = |data: &[u8]| {
            let at =
                |place: isize| byte.checked_add_signed(direction * place).and_then(|index| data.get(index));
            let [low, middle, high] = [0, 1, 2].map(|place| at(place).copied().unwrap_or(0));
            (u32::from_le_bytes([low, middle, high, 0]) >> shift) as i16
        };
        let gain = |step: &Step<'_>| read(step.after).wrapping_sub(read(step.before));
        regular(steps).all(|step| gain(step).unsigned_abs() <= LARGEST_GAIN)
    })
}

/// A measurement that rises by about one count a frame slips now and then. Read with the bits below as its fraction,
/// it never does.
pub(super) fn has_fraction(field: Field, steps: &[Step<'_>]) -> bool {
    let shift = field.mask().trailing_zeros();
    let low_byte = if field.endian() == Endian::Big { field.end() - 1 } else { field.offset() };
    let (bytes, bits) =
        if shift > 0 { ([low_byte; 2], shift) } else { ([low_byte.wrapping_sub(1), low_byte + 1], 8) };
    let one = 1_i64 << bits;
    bytes.into_iter().any(|byte| {
        let read = |data: &[u8]| Some(i64::from(field.read(data)?) * one + i64::from(*data.get(byte)?) % one);
        regular(steps).all(|step| {
            let (Some(before), Some(after)) = (read(step.before), read(step.after)) else { return false };
            let gain = (after - before).rem_euclid((i64::from(field.max()) + 1) * one);
            (gain - one).abs() <= one / 2
        })
    })
}

/// The steps that neither a lost frame nor a start makes longer.
fn regular<'a>(steps: &'a [Step<'a>]) -> impl Iterator<Item = &'a Step<'a>> {
    steps.iter().filter(|step| step.lost == 0 && !step.is_first)
}

/// Transport protocols number their frames in the first byte, or in ISO-TP behind an address byte.
pub(super) fn is_sequence_number(counter: &Counter, series: &Series<'_>, is_extended: bool) -> bool {
    let Some(offset @ 0..=1) = counter.field().map(|field| field.offset()) else { return false };
    let consecutive =
        series.data.iter().filter(|data| data.get(offset).is_some_and(|byte| byte >> 4 == 2)).count();
    (is_extended && offset == 0) || 2 * consecutive > series.data.len()
}
