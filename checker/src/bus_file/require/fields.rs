//! An entry of `[fields]`: a number in a frame's bytes that neither its protocol nor a DBC names.

use buslint_decoder::Endian;
use buslint_decoder::expression::{Encoding, Expression, Extent, Kind, Scale, Style};
use toml::Spanned;

use super::keys::{FieldKeys, NumberOrText};
use super::reader::Reader;
use crate::bus_file::error::{Mistake, Place};
use crate::bus_file::value::Within;

pub(super) fn validate(
    table: &Spanned<FieldKeys>,
    reader: &mut Reader<'_, '_>,
) -> Result<Expression, Mistake> {
    let keys = table.get_ref();
    let size: usize = keys.size.within(1..=8)?.unwrap_or(1);
    let all = u64::MAX >> (64 - 8 * size);
    let mask = keys.mask.unwrap_or(all);
    if mask == 0 || mask > all {
        return Err(table.error_at(&["mask"], "must select some bits within the field's `size`"));
    }
    let encoding = match (keys.float, keys.signed) {
        (true, _) if mask != all || ![4, 8].contains(&size) => {
            return Err(table.error_at(&["float"], "needs a `size` of 4 or 8, and no `mask`"));
        }
        (true, _) => Encoding::Float,
        (false, true) => Encoding::Signed,
        (false, false) => Encoding::Unsigned,
    };
    let (factor, add) = (keys.scale.unwrap_or(1.0), keys.add.unwrap_or(0.0));
    if !factor.is_normal() || !add.is_finite() {
        return Err(table.error_at(&["scale", "add"], "`scale` and `add` must be finite, and `scale` not 0"));
    }
    let bits = 64 - mask.leading_zeros() - mask.trailing_zeros();
    let scale = Scale::new(encoding, bits.into(), factor, add);
    let mut style =
        Style { unit: keys.unit.clone().unwrap_or_default(), step: scale.step(), ..Style::default() };
    for (label, numbers) in &keys.values {
        for &number in numbers.entries() {
            let raw = number as u64 & u64::MAX >> (64 - bits);
            if scale.integer(raw) != number.into() && raw != number as u64 {
                return Err(table.error_at(&["values"], format!("the field cannot hold {number}")));
            }
            style.labels.push((label.clone(), scale.value(raw)));
        }
    }
    let extent = Extent { size, endian: keys.endian.map_or(Endian::Big, |named| named.0), mask };
    let condition = reader.optional_condition(&keys.if_)?;
    let offset = reader.of_kind(&NumberOrText::text(&keys.offset), Kind::Whole)?;
    Ok(Expression::field(condition, offset, extent, scale, style))
}
