//! What the protocols' `[layout]` tables are made of.

use std::collections::BTreeMap;

use buslint_decoder::{Checksum, Endian, Field, LayoutError, Origin, TypeCodes};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::error::{Mistake, Place};
use super::value::{Choice, Named, OneOrList, TextOr, Whole, Within};
use crate::suggestion::unknown;

/// The fields that a frame can do without, and those that count something.
const OPTIONAL: [&str; 7] = ["length", "repeat_length", "suspect", "slot", "traffic", "request", "mode"];
const LENGTHS: [&str; 3] = ["length", "repeat_length", "count"];
const MAX_CODES: usize = 256;

impl Choice for Endian {
    const NAMES: &[(&str, Self)] = &[("big", Self::Big), ("little", Self::Little)];
}

impl Choice for Origin {
    const NAMES: &[(&str, Self)] = &[("source-mac", Self::SourceMac), ("source-ip", Self::SourceIp)];
}

/// Where a field is.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FieldKeys {
    pub offset: Whole,
    pub size: Option<Whole>,
    pub endian: Option<Named<Endian>>,
    pub mask: Option<Whole>,
}

impl FieldKeys {
    pub fn of(field: &Field) -> Self {
        Self {
            offset: Whole::of(field.offset()),
            size: (field.size() > 1).then(|| Whole::of(field.size())),
            endian: (field.size() > 1 && field.endian() == Endian::Little).then_some(Named(Endian::Little)),
            mask: Whole::some(field.mask()),
        }
    }

    pub fn validate(&self, place: &impl Place) -> Result<Field, Mistake> {
        let offset = self.offset.within(0..=u16::MAX)?;
        let size = self.size.within(1..=4)?.unwrap_or(1);
        let endian = self.endian.map_or(Endian::Big, |named| named.0);
        Field::new(offset, size, self.mask.within(0..=u32::MAX)?, endian).map_err(|cause| place.error(cause))
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LayoutFieldKeys {
    offset: Whole,
    size: Option<Whole>,
    mask: Option<Whole>,
    endian: Option<Named<Endian>>,
    add: Option<Whole>,
    from: Option<Named<Origin>>,
}

/// A field of `[layout]`: where it is, or `"none"`.
pub(crate) type LayoutField = Option<Spanned<TextOr<LayoutFieldKeys>>>;

/// Replaces each field that the file gives. In a frame of `fixed_length`, a field at the end gets its place.
pub(crate) fn replace_fields<const N: usize>(
    fields: [(&str, &LayoutField, &mut Field); N],
    fixed_length: Option<usize>,
) -> Result<(), Mistake> {
    for (name, given, field) in fields {
        if let Some(given) = given {
            *field = layout_field(name, given)?;
        }
        if let Some(placed) = fixed_length.and_then(|length| field.within(length)) {
            *field = placed;
        }
    }
    Ok(())
}

fn layout_field(name: &str, given: &Spanned<TextOr<LayoutFieldKeys>>) -> Result<Field, Mistake> {
    let keys = match given.get_ref() {
        TextOr::Table(keys) => keys,
        TextOr::Text(text) if !text.trim().eq_ignore_ascii_case("none") => {
            let or_none = if OPTIONAL.contains(&name) { ", or \"none\"" } else { "" };
            return Err(given.error(format!("must be a table such as {{ offset = 0 }}{or_none}")));
        }
        TextOr::Text(_) if OPTIONAL.contains(&name) => return Ok(Field::ABSENT),
        TextOr::Text(_) => {
            let advice = if name.starts_with("crc") { "; give \"none\" as its algorithm" } else { "" };
            return Err(given.error(format!("`{name}` cannot be left out{advice}")));
        }
    };
    if keys.add.is_some() && !LENGTHS.contains(&name) {
        return Err(given.error_at(&["add"], "`add` is only for a length or a count"));
    }
    if keys.from.is_some() && name != "sender" {
        return Err(given.error_at(&["from"], "`from` is only for NOP's `sender`"));
    }
    let offset = keys.offset.within(-i32::from(u16::MAX)..=u16::MAX.into())?;
    let LayoutFieldKeys { size, mask, endian, .. } = keys.clone();
    let field = FieldKeys { offset: Whole::of(offset.abs()), size, endian, mask }
        .validate(given)?
        .adding(keys.add.within(-1500..=1500)?.unwrap_or(0))
        .with_origin(keys.from.map_or(Origin::Frame, |named| named.0));
    Ok(if offset < 0 { field.counted_from_end() } else { field })
}

/// A checksum of `[layout]`, or `"none"`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ChecksumName(pub Option<Checksum>);

impl TryFrom<String> for ChecksumName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let checksum = Checksum::by_name(&name);
        if checksum.is_none() && !name.eq_ignore_ascii_case("none") {
            return Err(unknown("checksum", &name, Checksum::names()));
        }
        Ok(Self(checksum))
    }
}

/// `[layout.types]`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(transparent)]
pub(crate) struct TypeNumbers(BTreeMap<Spanned<String>, Spanned<OneOrList>>);

impl TypeNumbers {
    pub fn replace(&self, types: &mut TypeCodes) -> Result<(), Mistake> {
        for (name, numbers) in &self.0 {
            if !types.iter().any(|(known, _)| known == name.get_ref()) {
                return Err(name.error(unknown("key", name.get_ref(), types.iter().map(|(known, _)| known))));
            }
            let codes = numbers.within(0..=u32::MAX)?;
            if codes.len() > MAX_CODES || !types.set(name.get_ref(), &codes) {
                return Err(numbers.error(format!("a type needs 1 to {MAX_CODES} numbers")));
            }
        }
        Ok(())
    }
}

/// Places a layout's error on the key that caused it.
pub(crate) fn layout_error(table: &impl Place, error: LayoutError) -> Mistake {
    table.error_at(&error.keys, error.cause)
}
