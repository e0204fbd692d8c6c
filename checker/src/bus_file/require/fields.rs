//! An entry of `[fields]`: a number in a frame's bytes that neither its protocol nor a DBC names.

use std::sync::Arc;

use buslint_decoder::Endian;
use buslint_decoder::expression::{Encoding, Extent, Field, Kind, Scale, Style};
use buslint_decoder::fields::{Covering, UserField};
use toml::Spanned;

use super::keys::{FieldKeys, NumberOrText, Text};
use super::reader::Reader;
use crate::bus_file::error::{Mistake, Place};
use crate::bus_file::value::{Integer, Within};

pub(super) fn validate(
    name: &Text,
    table: &Spanned<FieldKeys>,
    reader: &mut Reader<'_, '_>,
) -> Result<UserField, Mistake> {
    let keys = table.get_ref();
    let size: usize = keys.size.within(1..=8)?.unwrap_or(1);
    let all = u64::MAX >> (64 - 8 * size);
    let mask = keys.mask.within(0..=u64::MAX)?.unwrap_or(all);
    if mask == 0 || mask > all {
        return Err(table.error_at(&["mask"], "must select some bits within the field's `size`"));
    }
    if keys.float && (mask != all || ![4, 8].contains(&size)) {
        return Err(table.error_at(&["float"], "needs a `size` of 4 or 8, and no `mask`"));
    }
    let extent = Extent { size, endian: keys.endian.map_or(Endian::Big, |named| named.0), mask };
    let scale = scale(table, 64 - mask.leading_zeros() - mask.trailing_zeros())?;
    let condition = reader.optional_condition(&keys.if_)?;
    let offset = reader.of_kind(&NumberOrText::text(&keys.offset), Kind::Whole)?;
    let field = Field::new(condition, offset, extent, scale);
    Ok(UserField::new(
        name.get_ref(),
        Arc::new(field),
        Arc::new(style(table, &scale)?),
        checksum(table, mask)?,
    ))
}

fn scale(table: &Spanned<FieldKeys>, bits: u32) -> Result<Scale, Mistake> {
    let keys = table.get_ref();
    let encoding = match (keys.float, keys.signed) {
        (true, _) => Encoding::Float,
        (false, true) => Encoding::Signed,
        (false, false) => Encoding::Unsigned,
    };
    let factor = keys.scale.unwrap_or(1.0);
    let add = keys.add.unwrap_or(0.0);
    if !factor.is_normal() || !add.is_finite() {
        return Err(table.error_at(&["scale", "add"], "`scale` and `add` must be finite, and `scale` not 0"));
    }
    Ok(Scale::new(encoding, bits.into(), factor, add))
}

fn style(table: &Spanned<FieldKeys>, scale: &Scale) -> Result<Style, Mistake> {
    let keys = table.get_ref();
    let mut style = Style {
        unit: keys.unit.clone().unwrap_or_default(),
        step: scale.step(),
        decimals: scale.decimals(),
        ..Style::default()
    };
    for (label, numbers) in &keys.values {
        for &Integer(number) in numbers.entries() {
            let raw = match scale.encoding() {
                Encoding::Float if scale.bits() == 32 => (number as f32).to_bits().into(),
                Encoding::Float => (number as f64).to_bits(),
                _ => number as u64 & u64::MAX >> (64 - scale.bits()),
            };
            if !keys.float && scale.integer(raw) != number && i128::from(raw) != number {
                return Err(table.error_at(&["values"], format!("the field cannot hold {number}")));
            }
            style.labels.push((label.clone(), scale.value(raw)));
        }
    }
    Ok(style)
}

fn checksum(table: &Spanned<FieldKeys>, mask: u64) -> Result<Option<Covering>, Mistake> {
    let keys = table.get_ref();
    let Some(algorithm) = keys.checksum.clone().and_then(|named| named.0) else {
        return if keys.covers.is_some() {
            Err(table.error_at(&["covers"], "needs a `checksum`"))
        } else {
            Ok(None)
        };
    };
    if (mask >> mask.trailing_zeros()).trailing_ones() < algorithm.width() {
        let cause =
            format!("{} has {} bits, which the field is too small for", algorithm.name(), algorithm.width());
        return Err(table.error_at(&["checksum"], cause));
    }
    Ok(Some(Covering { algorithm, range: keys.covers.as_ref().map(covered_bytes).transpose()? }))
}

fn covered_bytes(written: &Text) -> Result<(i64, i64), Mistake> {
    let number = |text: &str| text.trim().parse::<i32>().ok().map(i64::from);
    let ends = written.get_ref().split_once("..").and_then(|(first, last)| number(first).zip(number(last)));
    match ends {
        Some((first, last)) if first > last && (first < 0) == (last < 0) => {
            Err(written.error("this range ends before it begins"))
        }
        Some(ends) => Ok(ends),
        None => Err(written.error("must be the first and the last byte, as in \"1..-3\"")),
    }
}
