//! What Wireshark shows of a frame: as the decoder says it should be, and as the script makes it.

use std::collections::BTreeMap;

use buslint_checker::printable;
use buslint_decoder::{Damage, Payload, Value};

use crate::layout::Layout;

/// Wireshark's Info column, which has no counterpart in the decoder.
const INFO: &str = "column.info";

/// Values by their names. A field that comes several times has its values joined by commas.
#[derive(Default)]
pub(crate) struct ShownFields(BTreeMap<String, String>);

impl ShownFields {
    pub fn of_model(layout: &Layout, lines: &str) -> Self {
        let mut view = Self::default();
        for (name, value) in lines.lines().filter_map(|line| line.split_once('=')) {
            // A type is a number in Wireshark, with its name beside it.
            let types = layout.types().filter(|_| name.ends_with(".type"));
            let value = types
                .and_then(|it| it.iter().find(|(_, code)| value.parse() == Ok(*code)))
                .map_or(value, |it| it.0);
            let add = |values: &mut String| values.extend([",", value]);
            view.0.entry(name.into()).and_modify(add).or_insert_with(|| value.into());
        }
        view
    }

    pub fn of_decoder(layout: &Layout, names: &BTreeMap<u64, String>, payload: &Payload<'_>) -> Self {
        let Some(dissection) = layout.decoder().dissect(payload) else { return Self::default() };
        let mut fields: Vec<_> =
            dissection.fields.iter().map(|(name, value)| (*name, value.to_string())).collect();
        if let Payload::Can(frame) = payload {
            fields.push(("data", Value::Bytes(frame.data).to_string()));
        }
        if let (Layout::Hybrid(_), Some(master)) = (layout, dissection.source) {
            fields.push(("master", master.to_string()));
        }
        fields.extend(dissection.damage.map(|damage| (expert_item(damage), damage.to_string())));
        // An empty list is no item at all.
        fields.retain(|(_, value)| !value.is_empty());

        let node_name =
            |node| names.get(&node).map_or_else(|| format!("node {node}"), |name| printable(name).into());
        let everyone = layout.fields().iter().find(|(name, _)| *name == "dest").map(|(_, field)| field.max());
        let dest = dissection
            .dest
            .filter(|&dest| Some(dest) != everyone)
            .map_or_else(|| "everyone".into(), |dest| node_name(dest.into()));
        let prefix = layout.prefix();
        let others =
            [("protocol", prefix.into()), ("column.protocol", prefix.to_uppercase()), ("column.dst", dest)];
        let others =
            others.into_iter().chain(dissection.source.map(|source| ("column.src", node_name(source))));
        let fields = fields.into_iter().map(|(name, value)| (format!("{prefix}.{name}"), value));
        Self(fields.chain(others.map(|(name, value)| (name.into(), value))).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Names the first difference between the decoder's view and the script's.
    pub fn compare(&self, script: &Self) -> Result<(), String> {
        if !self.is_empty() && script.0.get(INFO).is_some_and(String::is_empty) {
            return Err("the dissector leaves the Info column empty".into());
        }
        let mut names = self.0.keys().chain(script.0.keys()).filter(|name| *name != INFO);
        let Some(name) = names.find(|name| self.0.get(*name) != script.0.get(*name)) else { return Ok(()) };
        let [wanted, found] = [self, script].map(|view| view.0.get(name).map_or("absent", String::as_str));
        Err(format!("{name} is {found} in the dissector, but {wanted} in the decoder"))
    }
}

fn expert_item(damage: Damage) -> &'static str {
    match damage {
        Damage::Cut => "cut",
        Damage::Checksum { .. } => "bad_checksum",
        _ => "malformed",
    }
}
