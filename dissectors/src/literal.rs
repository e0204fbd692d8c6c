//! Values as Lua 5.1 source.

use buslint_decoder::{Checksum, Endian, Field, Origin};

const NUMBERS_ON_A_LINE: usize = 8;

/// A string literal, escaped so that no text can end it early.
pub(crate) fn string(text: &str) -> String {
    let mut literal = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => literal.extend(['\\', character]),
            _ if character.is_ascii_control() => literal += &format!("\\{:03}", u32::from(character)),
            _ => literal.push(character),
        }
    }
    literal + "\""
}

/// A table with an entry on each line, for a place that is `depth` tables deep.
pub(crate) fn table(depth: usize, entries: impl IntoIterator<Item = String>) -> String {
    let indent = "    ".repeat(depth);
    let lines: String = entries.into_iter().map(|entry| format!("{indent}    {entry},\n")).collect();
    if lines.is_empty() { "{}".into() } else { format!("{{\n{lines}{indent}}}") }
}

/// Distinct numbers, in order.
pub(crate) fn set(numbers: &[u32]) -> String {
    let mut numbers = numbers.to_vec();
    numbers.sort_unstable();
    numbers.dedup();
    let line = |numbers: &[u32]| numbers.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
    table(1, numbers.chunks(NUMBERS_ON_A_LINE).map(line))
}

pub(crate) fn field(name: &str, field: &Field) -> String {
    let shift = field.mask().trailing_zeros();
    let options = [
        (field.endian() == Endian::Little).then(|| ", little = true".into()),
        (field.added() != 0).then(|| format!(", add = {}", field.added())),
        (field.origin() == Origin::SourceMac).then(|| ", from = \"mac\"".into()),
        (field.origin() == Origin::SourceIp).then(|| ", from = \"ip\"".into()),
    ];
    format!(
        "{{ name = {}, offset = {}{}, size = {}, mask = 0x{:X}, shift = {shift}, max = {}{} }}",
        string(name),
        if field.is_from_end() { "-" } else { "" },
        field.offset(),
        field.size(),
        field.mask(),
        field.mask() >> shift,
        options.into_iter().flatten().collect::<String>()
    )
}

pub(crate) fn checksum(checksum: Option<&Checksum>) -> String {
    let Some(checksum) = checksum else { return "nil".into() };
    let Some(crc) = checksum.parameters() else {
        return format!("{{ name = {} }}", string(&checksum.name()));
    };
    let lines = [
        format!("name = {}, width = {}, poly = 0x{:X}", string(&checksum.name()), crc.width, crc.poly),
        format!("init = 0x{:X}, xor_out = 0x{:X}", crc.init, crc.xor_out),
        format!("reflect_in = {}, reflect_out = {}", crc.reflect_in, crc.reflect_out),
    ];
    table(1, lines)
}
