//! A DBC as the tables that `dbc.lua` reads.

use std::collections::BTreeMap;

use buslint_decoder::dbc::{Database, Message, Signal};

use super::{Fields, PREFIX};
use crate::Error;
use crate::description::{FieldType, WiresharkField};
use crate::literal::{list, string, table, text};
use crate::script::expressions::{constant, operation, raw_signal, scale, selections, whole};
use crate::script::{DBC_TEMPLATES, heading};

const TITLE: &str = "DBC signals (buslint)";
/// Signals may share a long table of labels, so a small DBC can make a huge script. A real one takes a few MiB.
const LARGEST_SCRIPT_MIB: usize = 64;

pub(super) fn write(database: &Database, fields: &Fields) -> Result<String, Error> {
    let layout = [
        format!("prefix = {}, title = {}", string(PREFIX), string(TITLE)),
        "is_can = true, keeps_dest = true, sibling = \"canfields\"".into(),
        "carrier_names = { \"id\", \"extended\", \"pgn\" }".into(),
    ];
    let mut by_width = [Vec::new(), Vec::new()];
    let mut size = 0;
    for message in database.messages() {
        let entry = write_message(message, &fields[&(message.id, message.extended)], &mut size)?;
        by_width[usize::from(message.extended)].push(format!("[0x{:X}] = {entry}", message.id));
    }
    let [standard, extended] = by_width.map(|messages| table(0, messages));
    let groups = table(0, database.groups().map(|(pgn, id)| format!("[{pgn}] = 0x{id:X}")));
    Ok(format!(
        "{}local layout = {}\n\nlocal names = {{}}\n\nlocal standard_messages = {standard}\n\n\
         local extended_messages = {extended}\n\nlocal groups = {groups}\n\n{}",
        heading(TITLE, "To change a signal, change the DBC and generate it again."),
        table(0, layout),
        DBC_TEMPLATES.join("\n")
    ))
}

/// `size` counts the bytes of all signals so far.
fn write_message(message: &Message, fields: &[WiresharkField], size: &mut usize) -> Result<String, Error> {
    let mut signals = Vec::new();
    let mut multiplexers = BTreeMap::new();
    for (signal, field) in message.signals.iter().zip(fields).filter(|(signal, _)| signal.bits() > 0) {
        let conditions = selections(message, signal, |index, bits| {
            multiplexers.insert(index, bits);
            operation("multiplexer", [index.to_string()])
        });
        let lines = signal_lines(signal, field, conditions);
        *size += lines.iter().map(String::len).sum::<usize>();
        if *size > LARGEST_SCRIPT_MIB << 20 {
            return Err(Error::TooLarge { limit_mib: LARGEST_SCRIPT_MIB });
        }
        signals.push(table(3, lines));
    }
    let mut entries = vec![format!("name = {}", text(&message.name))];
    if !multiplexers.is_empty() {
        let places = multiplexers.iter().map(|(index, bits)| format!("[{index}] = {bits}"));
        entries.push(format!("multiplexers = {}", table(2, places)));
    }
    entries.push(format!("signals = {}", table(2, signals)));
    Ok(table(1, entries))
}

/// With no `conditions` it is never there.
fn signal_lines(signal: &Signal, field: &WiresharkField, conditions: Option<Vec<String>>) -> Vec<String> {
    let mut lines = vec![field.declaration(signal.name())];
    match conditions {
        None => lines.push("condition = false".into()),
        Some(conditions) if conditions.is_empty() => {}
        Some(conditions) => {
            let operands = [string("and")].into_iter().chain(conditions);
            lines.push(format!("condition = {}", table(4, operands)));
        }
    }
    let Some(place) = raw_signal(signal) else {
        let (bytes, _) = signal.span();
        let size = (bytes.end() - bytes.start()).saturating_add(1);
        lines.push(format!("offset = {}, size = {size}", whole(*bytes.start() as i128)));
        return lines;
    };
    lines.extend([place, scale(signal.scale())].iter().filter(|it| !it.is_empty()).map(|it| it.join(", ")));
    if !signal.unit().is_empty() {
        lines.push(format!("unit = {}", text(signal.unit())));
    }
    if signal.labels().next().is_none() {
        return lines;
    }
    // Wireshark can filter by the labels of an integer of 32 bits. Other signals' labels are looked up by raw value,
    // as several raw values may scale to the same number.
    if matches!(field.kind, FieldType::Uint32 | FieldType::Int32) && signal.scale().factor() != 0.0 {
        let entry = |(raw, label)| list([text(label), constant(signal.scale().value(raw))]);
        lines.push(format!("labels = {}", table(4, signal.labels().map(entry))));
    } else {
        let entry = |(raw, label)| format!("[\"{raw}\"] = {}", text(label));
        lines.push(format!("raw_labels = {}", table(4, signal.labels().map(entry))));
    }
    lines
}
