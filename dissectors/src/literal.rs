//! Values as Lua 5.1 source.

use buslint_decoder::{Checksum, Endian, Field, Origin, printable};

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

/// A string literal of any bytes.
pub(crate) fn bytes(bytes: &[u8]) -> String {
    let escapes: String = bytes.iter().map(|byte| format!("\\{byte}")).collect();
    format!("\"{escapes}\"")
}

/// A string literal of a user's text. tshark prints it on a terminal, so control characters are spelt out.
pub(crate) fn text(text: &str) -> String {
    string(&printable(text))
}

/// A number, which Lua reads back exactly. Only a DBC's factor or offset can be too large to be finite.
pub(crate) fn float(number: f64) -> String {
    format!("{number:?}").replace("inf", "math.huge").replace("NaN", "0 / 0")
}

/// Whether the scripts hold a whole number as one of Lua's own. `whole.lua` has the same limit.
pub(crate) fn is_small(number: i128) -> bool {
    number.unsigned_abs() < 1 << 48
}

/// A table on one line.
pub(crate) fn list(entries: impl IntoIterator<Item = String>) -> String {
    let line = entries.into_iter().collect::<Vec<_>>().join(", ");
    if line.is_empty() { "{}".into() } else { format!("{{ {line} }}") }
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

/// For a place that is `depth` tables deep.
pub(crate) fn checksum(depth: usize, checksum: Option<&Checksum>) -> String {
    let Some(checksum) = checksum else { return "nil".into() };
    let Some(crc) = checksum.parameters() else {
        return format!("{{ name = {} }}", string(&checksum.name()));
    };
    let lines = [
        format!("name = {}, width = {}, poly = 0x{:X}", string(&checksum.name()), crc.width, crc.poly),
        format!("init = 0x{:X}, xor_out = 0x{:X}", crc.init, crc.xor_out),
        format!("reflect_in = {}, reflect_out = {}", crc.reflect_in, crc.reflect_out),
    ];
    table(depth, lines)
}
