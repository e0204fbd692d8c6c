//! A message's `checksum` key.

use buslint_decoder::{Checksum, Endian, Field};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{Choice, FieldKeys, Mistake, Named, OneOrList, Place, Whole, Within, unplaced};
use crate::protocols::can::checksum::{
    Algorithm, KeyUse, PROFILE_1, PROFILE_2, PROFILE_5, PROFILE_6, PROFILE_11, PayloadChecksum, Profile,
    SIMPLE_ALGORITHMS, counter_after,
};
use crate::protocols::can::counter::Counter;
use crate::suggestion::unknown;

const MODE_IS_FOR: &str = "`data_id_mode` is for the kinds e2e-p01 and e2e-p11";
static PROFILES: [&Profile; 5] = [&PROFILE_1, &PROFILE_2, &PROFILE_5, &PROFILE_6, &PROFILE_11];

/// Which bytes of a data identifier profiles 1 and 11 use.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Both,
    Alternating,
    Low,
    Nibble,
}

impl Choice for Mode {
    const NAMES: &[(&str, Self)] = &[
        ("both", Self::Both),
        ("alternating", Self::Alternating),
        ("low", Self::Low),
        ("nibble", Self::Nibble),
    ];
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(in crate::protocols::can) struct ChecksumKeys {
    kind: String,
    offset: Option<Whole>,
    size: Option<Whole>,
    endian: Option<Named<Endian>>,
    mask: Option<Whole>,
    constant: Option<Spanned<OneOrList>>,
    data_id: Option<Spanned<OneOrList>>,
    data_id_mode: Option<Named<Mode>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    or: Vec<Spanned<Self>>,
}

impl ChecksumKeys {
    /// The keys that describe a learnt checksum, as an AUTOSAR profile if it is one.
    pub fn of(checksum: &PayloadChecksum) -> Self {
        let kind = checksum.algorithm.name();
        let numbers = |keys: &[u32]| Some(OneOrList::of(keys, checksum.selector.is_some()));
        let profile = as_profile(checksum, &kind);
        let FieldKeys { offset, size, endian, mask } = FieldKeys::of(&checksum.field);
        let mut keys = Self {
            kind,
            offset: Some(offset),
            size,
            endian,
            mask,
            constant: None,
            data_id: None,
            data_id_mode: None,
            or: checksum.rivals.iter().map(|rival| unplaced(Self::of(rival))).collect(),
        };
        if let Some((profile, data_id)) = profile {
            let kind = profile.name.into();
            return Self { kind, size: None, endian: None, mask: None, data_id: numbers(&data_id), ..keys };
        }
        match checksum.key_use {
            KeyUse::Result => keys.constant = numbers(&checksum.keys),
            _ => keys.data_id = numbers(&checksum.keys),
        }
        keys
    }
}

/// The profile that a checksum with the CRC called `crc` follows, and its data identifiers.
fn as_profile(checksum: &PayloadChecksum, crc: &str) -> Option<(&'static Profile, Vec<u32>)> {
    let PayloadChecksum { field, key_use, keys, selector, .. } = checksum;
    if crc == PROFILE_5.crc && *key_use == PROFILE_5.key_use {
        let profile = if field.endian() == Endian::Little { &PROFILE_5 } else { &PROFILE_6 };
        return Some((profile, vec![profile.key_of(keys[0])]));
    }
    if checksum.is_profile_2() {
        return Some((&PROFILE_2, keys.clone()));
    }
    if crc != PROFILE_1.crc || *key_use != KeyUse::Result || selector.is_some() {
        return None;
    }
    // Traffic shows only what an identifier does to the CRC, so take the smallest that does the same.
    let profile = PayloadChecksum { key_use: PROFILE_1.key_use, ..checksum.clone() };
    let zeros = vec![0; checksum.length.unwrap_or(64)];
    let id = (0..=0xFF).find(|&id| profile.compute(&zeros, id) == keys[0])?;
    Some((&PROFILE_1, vec![id]))
}

pub(super) fn validate(
    table: &Spanned<ChecksumKeys>,
    counter: Option<&Counter>,
) -> Result<PayloadChecksum, Mistake> {
    let mut checksum = validate_one(table, counter)?;
    for rival in &table.get_ref().or {
        checksum.rivals.push(validate(rival, counter)?);
    }
    Ok(checksum)
}

fn validate_one(
    table: &Spanned<ChecksumKeys>,
    counter: Option<&Counter>,
) -> Result<PayloadChecksum, Mistake> {
    let given = table.get_ref();
    let kind = given.kind.trim();
    if let Some(profile) = PROFILES.iter().find(|profile| profile.name.eq_ignore_ascii_case(kind)) {
        return of_profile(profile, table);
    }
    let simple = SIMPLE_ALGORITHMS.iter().find(|(name, _)| name.eq_ignore_ascii_case(kind));
    let algorithm = simple
        .map(|(_, algorithm)| algorithm.clone())
        .or_else(|| Checksum::by_name(kind).map(Algorithm::Crc));
    let algorithm = algorithm.ok_or_else(|| {
        let own = SIMPLE_ALGORITHMS.iter().map(|(name, _)| *name).chain(PROFILES.map(|profile| profile.name));
        table.error_at(
            &["kind"],
            unknown("kind of checksum", kind, own.map(String::from).chain(Checksum::names())),
        )
    })?;
    let ChecksumKeys { offset: Some(offset), size, endian, mask, .. } = given.clone() else {
        return Err(table.error("needs the key `offset`"));
    };
    let field = FieldKeys { offset, size, endian, mask }.validate(table)?;
    if given.data_id_mode.is_some() {
        return Err(table.error_at(&["data_id_mode"], MODE_IS_FOR));
    }
    let width = algorithm.width();
    if field.max().count_ones() != width && !matches!(algorithm, Algorithm::Sum { of_nibbles: false, .. }) {
        return Err(table.error(format!(
            "a checksum of kind {kind} has {width} bits, so give it a `size` or `mask` to match"
        )));
    }
    let (keys, key_use, most) = match (given.constant.as_ref(), given.data_id.as_ref(), &algorithm) {
        (keys, None, _) => (keys, KeyUse::Result, field.max()),
        (None, keys, Algorithm::Crc(_)) => (keys, KeyUse::After(1), 0xFF),
        _ => return Err(table.error_at(&["data_id"], "`data_id` is for a CRC with no `constant`")),
    };
    let mut checksum = PayloadChecksum::new(field, algorithm, key_use);
    let Some(keys) = keys else { return Ok(checksum) };
    checksum.keys = keys.within(0..=most)?;
    if let OneOrList::List(_) = keys.get_ref() {
        let Some(counter) = counter.filter(|counter| counter.field().is_some()) else {
            return Err(keys.error("a list needs the message's `counter`, given as a field"));
        };
        ensure_count(keys, counter.from + counter.modulo)?;
        checksum.selector = counter.field();
    }
    Ok(checksum)
}

fn ensure_count(keys: &Spanned<OneOrList>, count: u64) -> Result<(), Mistake> {
    if keys.get_ref().entries().len() as u64 != count {
        return Err(keys.error(format!("needs {count} entries, one for each count from 0")));
    }
    Ok(())
}

fn of_profile(profile: &Profile, table: &Spanned<ChecksumKeys>) -> Result<PayloadChecksum, Mistake> {
    let given = table.get_ref();
    if given.size.is_some() || given.mask.is_some() || given.endian.is_some() || given.constant.is_some() {
        let cause = format!("the kind {} fixes this; give only `offset` and `data_id`", profile.name);
        return Err(table.error_at(&["size", "mask", "endian", "constant"], cause));
    }
    if given.data_id_mode.is_some() && profile.key_use != PROFILE_1.key_use {
        return Err(table.error_at(&["data_id_mode"], MODE_IS_FOR));
    }
    let crc = Checksum::by_name(profile.crc).ok_or_else(|| table.error("its CRC is not in the catalogue"))?;
    let offset = given.offset.within(0..=63)?.unwrap_or(0);
    let field = Field::new(offset, crc.width() as u8 / 8, None, profile.endian)
        .map_err(|cause| table.error(cause))?;
    let checksum = PayloadChecksum::new(field, Algorithm::Crc(crc), profile.key_use);
    let data_id = given.data_id.as_ref().ok_or_else(|| table.error("needs the key `data_id`"))?;
    if profile.name == PROFILE_2.name {
        ensure_count(data_id, 16)?;
        let keys = data_id.within(0..=0xFF)?;
        return Ok(PayloadChecksum { keys, selector: counter_after(&field, 0x0F), ..checksum });
    }
    let [id] = data_id.within(0..=0xFFFF)?[..] else {
        return Err(data_id.error("must be a whole number, not an array"));
    };
    let (keys, key_use, selector) = match given.data_id_mode.map_or(Mode::Both, |named| named.0) {
        Mode::Both => (vec![profile.key_of(id)], profile.key_use, None),
        Mode::Alternating => (vec![id & 0xFF, id >> 8], KeyUse::Before(1), counter_after(&field, 0x01)),
        Mode::Low => (vec![id & 0xFF], KeyUse::Before(1), None),
        // The high nibble is sent among the data.
        Mode::Nibble => (vec![id & 0xFF], KeyUse::Before(2), None),
    };
    Ok(PayloadChecksum { keys, key_use, selector, ..checksum })
}
