//! Finds a rolling counter: a nibble or byte that steps by one and wraps at a steady value.

use buslint_decoder::{Endian, Field};

use super::super::{Bits, Counter};
use super::Series;

/// The steps that it takes to believe in a counter.
const EVIDENCE: usize = 24;
/// The first frames, which are enough to rule out nearly every place.
const GLANCE: usize = 48;

pub(super) fn find(series: &Series<'_>) -> Option<Counter> {
    let length = series.data.iter().map(|data| data.len()).max()?;
    let places = (0..length as u16)
        .flat_map(|offset| [0x0F, 0xF0, 0xFF].map(|mask| Field::new(offset, 1, Some(mask), Endian::Big)));
    // The longest count notices the longest loss; of equals, the nibble leaves its neighbour alone.
    places
        .flatten()
        .filter_map(|field| counter_at(series, field))
        .min_by_key(|counter| std::cmp::Reverse(counter.modulo))
}

fn counter_at(series: &Series<'_>, field: Field) -> Option<Counter> {
    let steps = || {
        series
            .successors()
            .filter_map(|index| Some((field.read(series.data[index - 1])?, field.read(series.data[index])?)))
    };
    if steps().take(GLANCE).filter(|(before, after)| *after == before + 1).count() < EVIDENCE / 2 {
        return None;
    }
    let mut wraps = std::collections::BTreeMap::<(u32, u32), usize>::new();
    steps().filter(|(before, after)| after < before).for_each(|wrap| *wraps.entry(wrap).or_default() += 1);
    let ((top, from), wrapped) = wraps.into_iter().max_by_key(|&(_, count)| count)?;
    // One drop may be a ramp starting over, unless the field overflowed.
    if top - from < 2 || (wrapped < 2 && (top, from) != (field.max(), 0)) {
        return None;
    }
    let counter = Counter { bits: Bits::Field(field), from: from.into(), modulo: u64::from(top - from) + 1 };
    let (mut total, mut wrong, mut stalls) = (0, 0, 0);
    for (before, after) in steps() {
        total += 1;
        wrong += usize::from(counter.next(before.into()) != u64::from(after));
        stalls += usize::from(before == after || !(from..=top).contains(&after));
    }
    // A measured value that happens to climb steadily stalls or leaves the range now and then.
    (total >= EVIDENCE && wrong <= 1 + total / 50 && stalls <= 2 + total / 500).then_some(counter)
}
