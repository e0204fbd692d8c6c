//! Finds a payload checksum: a field that the other bits explain, up to a constant.

use std::sync::LazyLock;

use buslint_decoder::Endian::{Big, Little};
use buslint_decoder::{Checksum, Field};
use foldhash::{HashMap, HashSet};

use super::series::{LONGEST_RUN, Series};
use crate::learning::few_faults;
use crate::protocols::can::checksum::{
    Algorithm, KeyUse, PROFILE_1, PROFILE_2, PROFILE_5, PayloadChecksum, SIMPLE_ALGORITHMS, counter_after,
};
use crate::protocols::can::counter::{Bits, Counter};

/// The bits that different payloads must agree in, beyond those that it takes to work out the keys.
/// Chance does that once in 2^96 tries.
const EVIDENCE_BITS: usize = 96;
/// The different payloads that every kind is tried on. The few that pass are then tried on all.
const GLANCE: usize = 64;
/// A kind is given up after so many misses among those.
const GLANCE_MISSES: usize = 4;
/// A payload that misses this often is no accident, so the kind is wrong.
const HABIT: u32 = 3;
/// How far a checksum is looked for from its counter or an end. Profile 6 has its counter so many bytes on.
const HEADER_BYTES: usize = 4;
/// A CRC may have a key for each value of a counter that has at most so many.
const MAX_KEYS: u64 = 16;

/// One CRC for each 8-bit polynomial and direction. Its first and last value only change the constant.
static CRCS: LazyLock<Vec<Checksum>> = LazyLock::new(|| {
    let names = [PROFILE_1.crc, PROFILE_2.crc].map(String::from).into_iter().chain(Checksum::names());
    let names = names.filter(|name| name.starts_with("CRC-8/") || name == PROFILE_5.crc);
    let mut crcs: Vec<_> = names.filter_map(|name| Checksum::by_name(&name)).collect();
    let mut known = HashSet::default();
    crcs.retain(|crc| {
        let Some(parameters) = crc.parameters() else { return false };
        known.insert((parameters.poly, parameters.reflect_in))
    });
    crcs
});

pub(super) fn find(series: &Series<'_>, counter: Option<&Counter>) -> Option<PayloadChecksum> {
    let length = series.data.get(series.data.len() / 2)?.len();
    let payloads = || series.data.iter().copied().filter(move |data| data.len() == length);
    // Spread over the sample, and from the end, since a message may have no checksum yet while it starts.
    let spread = payloads().skip(series.data.len() / 8).step_by(stride(series.data.len(), counter));
    let mut seen = HashSet::default();
    let mut glance = Vec::new();
    let mut last = &[][..];
    for data in spread.chain(payloads().rev()) {
        if data != last && seen.insert(data) {
            glance.push(data);
        }
        if glance.len() == GLANCE {
            break;
        }
        last = data;
    }
    if glance.len() <= EVIDENCE_BITS / 16 {
        return None;
    }
    let selector = counter.filter(|counter| counter.from + counter.modulo <= MAX_KEYS);
    let mut found = Vec::new();
    let fields = fields(length, counter);
    let is_free = |field: &&Field| {
        !counter.is_some_and(|counter| overlaps(field, counter, length))
            && !repeats_another(field, &[], &glance)
    };
    for kind in fields.iter().filter(is_free).flat_map(kinds) {
        let Some(checksum) = fit(&kind, None, &glance).or_else(|| fit_key_list(&kind, selector, &glance))
        else {
            continue;
        };
        let right: Vec<_> = payloads().filter(|data| !is_wrong(&checksum, data)).collect();
        if repeats_another(&checksum.field, &fields, &right) {
            continue;
        }
        if let Some(misses) = misses(&checksum, payloads().skip_while(|data| is_wrong(&checksum, data))) {
            found.push((misses, checksum));
        }
    }
    found.sort_by_key(|(misses, checksum)| (*misses, checksum.keys.len()));
    let fewest = found.first()?.0;
    let equals = found.into_iter().take_while(|(misses, _)| *misses == fewest);
    with_rivals(equals.map(|(_, checksum)| PayloadChecksum { length: Some(length), ..checksum }))
}

/// The first of several that fit equally well. Data that vary little cannot tell a sum from an XOR, or show whether it
/// has a carry, so the other kinds are kept as its rivals.
pub(super) fn with_rivals(equals: impl IntoIterator<Item = PayloadChecksum>) -> Option<PayloadChecksum> {
    let mut equals = equals.into_iter();
    let mut best = equals.next()?;
    for other in equals {
        let is_new =
            other.algorithm != best.algorithm && best.rivals.iter().all(|it| it.algorithm != other.algorithm);
        if is_new && other.field.max() == best.field.max() && !matches!(other.algorithm, Algorithm::Crc(_)) {
            best.rivals.push(other);
        }
    }
    Some(best)
}

/// Whether a series has no more wrong frames than faults would make, from its first on.
pub(super) fn holds(checksum: &PayloadChecksum, series: &Series<'_>) -> bool {
    let has_one_length = series.data.iter().all(|data| Some(data.len()) == checksum.length);
    let is_ever_right = series.data.iter().any(|data| !is_wrong(checksum, data));
    has_one_length && is_ever_right && misses(checksum, series.data.iter().copied()).is_some()
}

/// A CRC of one byte may have a key for each value of a counter.
fn fit_key_list(
    kind: &PayloadChecksum,
    counter: Option<&Counter>,
    payloads: &[&[u8]],
) -> Option<PayloadChecksum> {
    let Algorithm::Crc(crc) = &kind.algorithm else { return None };
    if kind.field.size() != 1 {
        return None;
    }
    let fitted = counter.and_then(|counter| fit(kind, Some(counter), payloads));
    if fitted.is_some() || crc.name() != PROFILE_2.crc {
        return fitted;
    }
    // Another field may count with fewer faults than the one that profile 2 goes by.
    let own = Counter::new(Bits::Field(counter_after(&kind.field, 0x0F)?), 0, MAX_KEYS);
    fit(kind, Some(&own), payloads)
}

/// The step between the frames of a glance. Sharing no factor with a counter's length, it meets every count.
fn stride(frames: usize, counter: Option<&Counter>) -> usize {
    let modulo = counter.map_or(1, |counter| counter.modulo.min(MAX_KEYS) as usize);
    let shares_factor =
        |stride: &usize| (2..=modulo).any(|it| modulo.is_multiple_of(it) && stride.is_multiple_of(it));
    (1..=(frames / GLANCE) | 1).rev().step_by(2).find(|stride| !shares_factor(stride)).unwrap_or(1)
}

/// The places to try, the likeliest first. In CAN FD that is only either end, and beside the counter.
fn fields(length: usize, counter: Option<&Counter>) -> Vec<Field> {
    let last = length.saturating_sub(1);
    let anchors = [Some(0), Some(last), counter.and_then(Counter::field).map(|field| field.offset())];
    let is_near =
        |offset: &usize| anchors.iter().flatten().any(|anchor| anchor.abs_diff(*offset) <= HEADER_BYTES);
    let shapes = [
        (1, None, Little),
        (2, None, Little),
        (2, None, Big),
        (1, Some(0x0F), Little),
        (1, Some(0xF0), Little),
    ];
    let mut fields = Vec::new();
    for (size, mask, endian) in shapes {
        for offset in std::iter::once(last).chain(0..last).filter(is_near) {
            fields.extend(Field::new(offset as u16, size, mask, endian).ok().filter(|it| it.end() <= length));
        }
    }
    fields
}

/// Where only a counter and its sum change, each can be worked out from the other.
fn overlaps(field: &Field, counter: &Counter, length: usize) -> bool {
    let mut data = vec![0; length];
    let untouched = counter.read(&data);
    field.write(&mut data, field.max());
    counter.read(&data) != untouched
}

fn kinds(&field: &Field) -> Vec<PayloadChecksum> {
    let width = field.max().count_ones();
    let mut kinds = Vec::new();
    for (_, algorithm) in &SIMPLE_ALGORITHMS {
        if algorithm.width() == width {
            kinds.push((algorithm.clone(), KeyUse::Result));
        }
    }
    for crc in CRCS.iter().filter(|crc| crc.width() == width) {
        let uses =
            if width == 8 { [KeyUse::Result, KeyUse::After(1)] } else { [KeyUse::Result, PROFILE_5.key_use] };
        kinds.extend(uses.map(|key_use| (Algorithm::Crc(crc.clone()), key_use)));
    }
    kinds.into_iter().map(|(algorithm, key_use)| PayloadChecksum::new(field, algorithm, key_use)).collect()
}

/// Whether a field is constant, or only a copy of another, perhaps shifted, negated or inverted.
fn repeats_another(field: &Field, all: &[Field], payloads: &[&[u8]]) -> bool {
    let read = |field: &Field, data: &[u8]| field.read(data).unwrap_or(0);
    let is_constant = |value: &dyn Fn(&[u8]) -> u32| {
        payloads.iter().all(|data| (value(data) ^ value(payloads[0])) & field.max() == 0)
    };
    let mut others = all.iter().filter(|&other| other.max() == field.max() && other != field);
    is_constant(&|data| read(field, data))
        || others.any(|other| {
            let joins: [fn(u32, u32) -> u32; 3] =
                [u32::wrapping_sub, u32::wrapping_add, std::ops::BitXor::bitxor];
            joins.iter().any(|join| is_constant(&|data| join(read(field, data), read(other, data))))
        })
}

/// How often a count and a residue came together, and a payload that shows it.
struct Vote<'a> {
    count: u64,
    residue: u32,
    times: usize,
    example: &'a [u8],
}

/// `kind` with the keys that nearly all of `payloads` agree on, one for each value of `counter`.
fn fit(kind: &PayloadChecksum, counter: Option<&Counter>, payloads: &[&[u8]]) -> Option<PayloadChecksum> {
    let residue = |data: &[u8]| {
        let stated = kind.field.read(data).unwrap_or(0);
        let computed = kind.compute(data, 0);
        match kind.algorithm {
            Algorithm::Sum { .. } => stated.wrapping_sub(computed) & kind.field.max(),
            Algorithm::SumWithCarry { .. } => (stated + 0xFF - computed) % 0xFF,
            _ => stated ^ computed,
        }
    };
    let mut votes = Vec::<Vote<'_>>::new();
    let mut counts_seen = 0_u32;
    for &data in payloads {
        let count = counter.map_or(Some(0), |counter| counter.read(data))?.min(MAX_KEYS);
        let residue = residue(data);
        counts_seen |= 1 << count;
        match votes.iter_mut().find(|vote| vote.count == count && vote.residue == residue) {
            Some(vote) => vote.times += 1,
            None => votes.push(Vote { count, residue, times: 1, example: data }),
        }
        if votes.len() > counts_seen.count_ones() as usize + GLANCE_MISSES {
            return None;
        }
    }
    let (first, end) = counter.map_or((0, 1), |counter| (counter.from, counter.from + counter.modulo));
    let winner = |count| votes.iter().filter(|vote| vote.count == count).max_by_key(|vote| vote.times);
    let winners: Vec<_> = (first..end).map(winner).collect::<Option<_>>()?;
    let agreeing: usize = winners.iter().map(|vote| vote.times).sum();
    let evidence = (agreeing - winners.len()) * kind.field.max().count_ones() as usize;
    if evidence < EVIDENCE_BITS || agreeing + GLANCE_MISSES < payloads.len() {
        return None;
    }
    // Keys can explain any field that ignores the count, but a CRC has many values as the count goes round.
    let values: HashSet<_> = winners.iter().map(|vote| kind.field.read(vote.example)).collect();
    if 2 * values.len() <= winners.len() {
        return None;
    }
    let key = |data: &[u8]| {
        let stated = kind.field.read(data)?;
        (0..=kind.field.max()).find(|&key| kind.accepts(stated, kind.compute(data, key), data))
    };
    let keys = (0..first).map(|_| Some(0)).chain(winners.iter().map(|vote| key(vote.example)));
    Some(PayloadChecksum {
        keys: keys.collect::<Option<_>>()?,
        selector: counter.and_then(Counter::field),
        ..kind.clone()
    })
}

fn is_wrong(checksum: &PayloadChecksum, data: &[u8]) -> bool {
    checksum.stated_and_right(data).is_some_and(|(stated, right)| stated != right)
}

/// The wrong frames, if they are few enough to be faults.
fn misses<'a>(checksum: &PayloadChecksum, payloads: impl Iterator<Item = &'a [u8]>) -> Option<usize> {
    let mut wrong = HashMap::<_, u32>::default();
    let mut changes = 0;
    let mut runs = 0;
    let mut last = &[][..];
    let mut was_wrong = false;
    for data in payloads {
        if data == last {
            continue;
        }
        let is_miss = is_wrong(checksum, data);
        if is_miss {
            runs += usize::from(!was_wrong);
            *wrong.entry(data).or_default() += 1;
        }
        changes += 1;
        last = data;
        was_wrong = is_miss;
    }
    let count = wrong.values().sum::<u32>() as usize;
    let most = if runs == 1 { LONGEST_RUN.min(changes / 10) } else { 0 }.max(few_faults(changes));
    (count <= most && wrong.values().all(|&times| times < HABIT)).then_some(count)
}
