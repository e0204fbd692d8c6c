//! A bus file's `[fields]` as the table that `user_fields.lua` reads.

use super::expressions::{Expressions, constant};
use crate::description::Description;
use crate::literal::{checksum, list, table, text};

pub(super) fn write(bus: &Description, expressions: &mut Expressions<'_>) -> String {
    let mut fields = Vec::new();
    for (user, shown) in bus.fields.list.iter().zip(&bus.user_fields) {
        let mut lines = vec![shown.declaration(user.name)];
        lines.push(expressions.field(&user.field).join(", "));
        lines
            .extend(user.field.condition.as_ref().map(|it| format!("condition = {}", expressions.write(it))));
        if !user.style.unit.is_empty() {
            lines.push(format!("unit = {}", text(&user.style.unit)));
        }
        if !user.style.labels.is_empty() {
            let labels = user.style.labels.iter().map(|(label, value)| list([text(label), constant(*value)]));
            lines.push(format!("labels = {}", table(2, labels)));
        }
        if let Some(covering) = &user.checksum {
            lines.push(format!("checksum = {}", checksum(2, Some(&covering.algorithm))));
            lines.extend(covering.range.map(|(first, last)| format!("covers = {{ {first}, {last} }}")));
        }
        fields.push(table(1, lines));
    }
    table(0, fields)
}
