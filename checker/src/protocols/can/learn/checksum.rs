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
/// A CRC may have a key for each value of a counter that has at most so many.
const MAX_KEYS: u64 = 16;

/// One CRC for each 8-bit polynomial and direction. Its first and last value only change the constant.
static CRCS: LazyLock<Vec<Checksum>> = LazyLock::new(|| {
    let names = [PROFILE_1.crc, PROFILE_2.crc].map(String::from).into_iter().chain(Checksum::names());
    let mut crcs: Vec<_> = names.filter_map(|name| Checksum::by_name(&name)).collect();
    let mut known = HashSet::default();
    crcs.retain(|crc| {
        let parameters = crc.parameters();
        (parameters.width == 8 || crc.name() == PROFILE_5.crc)
            && known.insert((parameters.poly, parameters.reflect_in))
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
    for kind in fields(length).filter(|field| !repeats_another(field, &glance)).flat_map(kinds) {
        let Some(checksum) = fit(&kind, None, &glance).or_else(|| fit_key_list(&kind, selector, &glance))
        else {
            continue;
        };
        if let Some(misses) = misses(&checksum, payloads()) {
            found.push((misses, checksum));
        }
    }
    found.sort_by_key(|(misses, checksum)| (*misses, checksum.keys.len()));
    let (fewest, best) = found.first()?;
    // Data that vary too little to tell a sum from an XOR would soon prove either wrong.
    let is_xor = |checksum: &PayloadChecksum| matches!(checksum.algorithm, Algorithm::Xor { .. });
    let is_rival = |(misses, other): &(usize, PayloadChecksum)| {
        misses == fewest
            && other.field == best.field
            && other.keys.len() == 1
            && is_xor(other) != is_xor(best)
    };
    (!found.iter().any(is_rival)).then(|| PayloadChecksum { length: Some(length), ..best.clone() })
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

/// The places to try, the likeliest first. In CAN FD that is only the first and the last bytes.
fn fields(length: usize) -> impl Iterator<Item = Field> {
    let last = length.saturating_sub(1);
    let offsets = move || {
        std::iter::once(last).chain((0..last).filter(move |&offset| offset < 6 || offset + 2 >= last))
    };
    let shapes = [
        (1, None, Little),
        (2, None, Little),
        (2, None, Big),
        (1, Some(0x0F), Little),
        (1, Some(0xF0), Little),
    ];
    let at = move |(size, mask, endian)| {
        offsets().filter_map(move |offset| Field::new(offset as u16, size, mask, endian).ok())
    };
    shapes.into_iter().flat_map(at).filter(move |field| field.end() <= length)
}

fn kinds(field: Field) -> Vec<PayloadChecksum> {
    let width = field.max().count_ones();
    let mut kinds = Vec::new();
    for (_, algorithm) in &SIMPLE_ALGORITHMS {
        let of_nibbles = matches!(
            algorithm,
            Algorithm::Sum { of_nibbles: true, .. } | Algorithm::Xor { of_nibbles: true }
        );
        if width == if of_nibbles { 4 } else { 8 } {
            kinds.push((algorithm.clone(), KeyUse::Result));
        }
    }
    for crc in CRCS.iter().filter(|crc| u32::from(crc.parameters().width) == width) {
        let uses =
            if width == 8 { [KeyUse::Result, KeyUse::After(1)] } else { [KeyUse::Result, PROFILE_5.key_use] };
        kinds.extend(uses.map(|key_use| (Algorithm::Crc(crc.clone()), key_use)));
    }
    kinds.into_iter().map(|(algorithm, key_use)| PayloadChecksum::new(field, algorithm, key_use)).collect()
}

/// Whether a field is constant, or only a copy of another, perhaps shifted, negated or inverted.
fn repeats_another(field: &Field, payloads: &[&[u8]]) -> bool {
    let read = |field: &Field, data: &[u8]| field.read(data).unwrap_or(0);
    let is_constant = |value: &dyn Fn(&[u8]) -> u32| {
        let others = payloads.iter().filter(|data| (value(data) ^ value(payloads[0])) & field.max() != 0);
        others.take(GLANCE_MISSES + 1).count() <= GLANCE_MISSES.min(payloads.len() / 16)
    };
    let mut others = fields(payloads[0].len()).filter(|other| other.max() == field.max() && other != field);
    is_constant(&|data| read(field, data))
        || others.any(|other| {
            let joins: [fn(u32, u32) -> u32; 3] =
                [u32::wrapping_sub, u32::wrapping_add, std::ops::BitXor::bitxor];
            joins.iter().any(|join| is_constant(&|data| join(read(field, data), read(&other, data))))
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
        let (stated, computed) = (kind.field.read(data).unwrap_or(0), kind.compute(data, 0));
        kind.field.max()
            & if matches!(kind.algorithm, Algorithm::Sum { .. }) {
                stated.wrapping_sub(computed)
            } else {
                stated ^ computed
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
    let key = |data: &[u8]| {
        (0..=kind.field.max()).find(|&key| Some(kind.compute(data, key)) == kind.field.read(data))
    };
    let keys = (0..first).map(|_| Some(0)).chain(winners.iter().map(|vote| key(vote.example)));
    Some(PayloadChecksum {
        keys: keys.collect::<Option<_>>()?,
        selector: counter.and_then(Counter::field),
        ..kind.clone()
    })
}

/// The wrong frames after the first right one, if they are few enough to be faults.
fn misses<'a>(checksum: &PayloadChecksum, payloads: impl Iterator<Item = &'a [u8]>) -> Option<usize> {
    let is_wrong =
        |data: &&[u8]| checksum.stated_and_right(data).is_some_and(|(stated, right)| stated != right);
    let mut wrong = HashMap::<_, u32>::default();
    let mut changes = 0;
    let mut runs = 0;
    let mut last = &[][..];
    let mut was_wrong = false;
    for data in payloads.skip_while(is_wrong) {
        if data == last {
            continue;
        }
        let is_miss = is_wrong(&data);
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
