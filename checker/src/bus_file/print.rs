//! Prints learnt buses as a bus file with comments.

use std::collections::BTreeMap;

use buslint_decoder::printable;
use serde::Serialize;
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, Value};

use super::bus::Bus;
use super::keys::BusKeys;
use super::settings::ProtocolTables;

/// The ends of the paths whose numbers are printed in hexadecimal, each with its least digits.
const HEXADECIMAL: [(&str, usize); 8] = [
    (".stream.address", 8),
    (".message.id", 3),
    (".pair.request", 3),
    (".pair.response", 3),
    (".pair.address", 2),
    (".mask", 2),
    (".constant", 2),
    (".data_id", 2),
];

/// Comments by path: `""` for the bus, `"can"` for a table, and `"can.message.0.jitter"` for a key.
pub(crate) type Comments = BTreeMap<String, String>;

/// A protocol's tables that can be printed.
pub(crate) trait Printable: ProtocolTables {
    fn to_document(&self) -> Result<DocumentMut, toml_edit::ser::Error>;
}

impl<T: ProtocolTables + Serialize> Printable for T {
    fn to_document(&self) -> Result<DocumentMut, toml_edit::ser::Error> {
        toml_edit::ser::to_document(self)
    }
}

/// One bus's table. What a layout-only file has `given` stays as its author wrote it.
pub(crate) fn print_bus(
    keys: &BusKeys,
    tables: &dyn Printable,
    comments: &Comments,
    given: Option<&Bus>,
) -> Result<Table, String> {
    let mut learnt = toml_edit::ser::to_document(keys).map_err(|error| error.to_string())?.into_table();
    learnt.extend(tables.to_document().map_err(|error| error.to_string())?.into_table());
    let given = given.and_then(given_table).unwrap_or_default();
    learnt.retain(|key, _| !given.iter().any(|(own, _)| own.eq_ignore_ascii_case(key)));
    lay_out(&mut learnt, "", comments);

    let (values, tables): (Vec<_>, Vec<_>) = learnt.into_iter().partition(|(_, item)| item.is_value());
    let mut bus = Table::from_iter(values);
    for (key, item) in given.iter().filter_map(|(key, _)| given.get_key_value(key)) {
        bus.insert_formatted(key, item.clone());
    }
    bus.extend(tables);
    forget_positions(&mut bus);
    if let Some(above) = given.decor().prefix() {
        bus.decor_mut().set_prefix(above.clone());
    }
    let comment = comments.get("").into_iter().flat_map(|comment| comment.lines());
    bus.decor_mut().set_suffix(comment.map(|line| format!("\n# {line}")).collect::<String>());
    Ok(bus)
}

/// The whole file. `given` is any bus of the layout-only file, whose other tables are kept.
pub(crate) fn print_file(mut buses: Vec<Table>, given: Option<&Bus>) -> String {
    let mut file = given.and_then(given_file).unwrap_or_default();
    let list = file.iter().map(|(key, _)| key.to_owned()).find(|key| key.eq_ignore_ascii_case("bus"));
    let mut heading = String::new();
    if list.is_none() && buses.len() == 1 {
        *file = buses.remove(0);
        heading = file.decor().suffix().and_then(|it| it.as_str()).unwrap_or_default().to_owned() + "\n";
        file.decor_mut().clear();
    } else {
        match list {
            Some(key) => file.retain(|other, _| other != key),
            None => file.clear(),
        }
        file.insert("bus", Item::ArrayOfTables(ArrayOfTables::from_iter(buses)));
        forget_positions(&mut file);
    }
    format!("{}{file}", heading.trim_start())
}

fn given_file(bus: &Bus) -> Option<DocumentMut> {
    bus.source.layout_only.as_ref()?.text.parse().ok()
}

fn given_table(bus: &Bus) -> Option<Table> {
    let file = given_file(bus)?.into_table();
    let Some(index) = bus.source.layout_only.as_ref()?.index else { return Some(file) };
    let (_, list) = file.into_iter().find(|(key, _)| key.eq_ignore_ascii_case("bus"))?;
    list.into_array_of_tables().ok()?.into_iter().nth(index)
}

/// Lets tables come in the order of their keys, and not in that of the text that they were read from.
fn forget_positions(table: &mut Table) {
    table.set_position(None);
    for (_, item) in table.iter_mut() {
        match item {
            Item::Table(inner) => forget_positions(inner),
            Item::ArrayOfTables(list) => {
                for table in list.iter_mut() {
                    forget_positions(table);
                }
            }
            _ => {}
        }
    }
}

/// Gives a bus's tables and their lists of tables a header each, and adds the comments.
fn lay_out(table: &mut Table, path: &str, comments: &Comments) {
    if let Some(comment) = comments.get(path) {
        // A comment may name a file, and so hold any character.
        table.decor_mut().set_suffix(format!("\n# {}", printable(comment)));
    }
    for (key, item) in table.iter_mut() {
        let own_path = if path.is_empty() { key.get().into() } else { format!("{path}.{}", key.get()) };
        let taken = std::mem::take(item);
        *item = match path {
            "" => taken.into_table().map_or_else(|other| other, Item::Table),
            _ => taken.into_array_of_tables().map_or_else(|other| other, Item::ArrayOfTables),
        };
        match item {
            Item::Table(inner) => lay_out(inner, &own_path, comments),
            Item::ArrayOfTables(list) => {
                for (index, entry) in list.iter_mut().enumerate() {
                    lay_out(entry, &format!("{own_path}.{index}"), comments);
                }
            }
            Item::Value(value) => {
                let without_index: Vec<_> =
                    own_path.split('.').filter(|it| it.parse::<u32>().is_err()).collect();
                print_numbers(value, &without_index.join("."));
                if let Some(comment) = comments.get(&own_path) {
                    value.decor_mut().set_suffix(format!("  # {comment}"));
                }
            }
            Item::None => {}
        }
    }
}

/// Prints numbers as a person would write them: identifiers and masks in hexadecimal, and 3.0 as 3.
fn print_numbers(value: &mut Value, path: &str) {
    match value {
        Value::Array(entries) => {
            for entry in entries.iter_mut() {
                print_numbers(entry, path);
            }
        }
        Value::InlineTable(table) => {
            for (key, inner) in table.iter_mut() {
                print_numbers(inner, &format!("{path}.{}", key.get()));
            }
        }
        Value::Float(number) if number.value().fract() == 0.0 => *value = Value::from(*number.value() as i64),
        Value::Integer(number) => {
            let Some(&(_, digits)) = HEXADECIMAL.iter().find(|(end, _)| path.ends_with(end)) else { return };
            let is_extended_id = digits == 3 && *number.value() > 0x7FF;
            let digits = if is_extended_id { 8 } else { digits };
            if let Ok(mut printed) = format!("0x{:0digits$X}", number.value()).parse::<Value>() {
                printed.decor_mut().clear();
                *value = printed;
            }
        }
        _ => {}
    }
}
