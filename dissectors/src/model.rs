//! Runs scripts in Lua 5.4, against the model of Wireshark in `model.lua`.

use buslint_decoder::{LinkType, Payload};
use mlua::{Function, Lua, LuaOptions, StdLib, Table};

use crate::layout::Layout;

pub(crate) const SOURCE: &str = include_str!("model.lua");

/// Wireshark's name for a tap's link type.
pub(crate) fn encapsulation(link_type: LinkType) -> Option<&'static str> {
    match link_type {
        LinkType::USER0 => Some("USER0"),
        LinkType::USER1 => Some("USER1"),
        _ => None,
    }
}

/// What Wireshark's own dissectors pass to the next one: a payload, and the table and key that select it.
pub(crate) struct DissectorInput<'a> {
    pub table: &'static str,
    pub key: String,
    pub data: &'a [u8],
    pub missing_bytes: usize,
    pub is_remote: bool,
    /// The source's MAC and IP address, each empty if there is none.
    pub addresses: [Vec<u8>; 2],
}

impl<'a> DissectorInput<'a> {
    /// `None` for a frame that reaches no table that a script can join.
    pub fn of(layout: &Layout, payload: &Payload<'a>) -> Option<Self> {
        let input = |table, key, data, missing_bytes| Self {
            table,
            key,
            data,
            missing_bytes,
            is_remote: false,
            addresses: Default::default(),
        };
        if let Layout::Nop(layout) = layout
            && let Some(carried) = layout.carrier.carried(payload)
        {
            let (table, key) = match &layout.carrier {
                buslint_decoder::Carrier::Ethertype(own) => ("ethertype", *own),
                buslint_decoder::Carrier::Udp(ports) => ("udp.port", ports[0]),
                _ => return None,
            };
            let addresses = [carried.source_mac.map_or(Vec::new(), Vec::from), carried.source_ip.into()];
            return Some(Self {
                addresses,
                ..input(table, key.to_string(), carried.record.data, carried.record.missing_bytes)
            });
        }
        match *payload {
            Payload::Ethernet(frame) => {
                Some(input("ethertype", frame.ethertype.to_string(), frame.data, frame.missing_bytes))
            }
            Payload::Raw { link_type, data, missing_bytes } => {
                Some(input("wtap_encap", encapsulation(link_type)?.into(), data, missing_bytes))
            }
            Payload::Can(frame) if !frame.error => {
                let (table, length) =
                    (if frame.extended { "can.extended_id" } else { "can.id" }, usize::from(frame.length));
                // Wireshark passes on as many bytes as a remote frame asks for.
                let data = if frame.remote { &[0; 64][..length.min(64)] } else { frame.data };
                let missing_bytes = length.saturating_sub(data.len());
                Some(Self {
                    is_remote: frame.remote,
                    ..input(table, frame.id.to_string(), data, missing_bytes)
                })
            }
            _ => None,
        }
    }
}

pub(crate) struct Model {
    lua: Lua,
    load: Function,
    dissect: Function,
}

impl Model {
    pub fn new() -> Result<Self, String> {
        let start = || {
            let lua = Lua::new_with(StdLib::MATH | StdLib::STRING | StdLib::TABLE, LuaOptions::default())?;
            let model: Table = lua.load(SOURCE).set_name("=model").eval()?;
            Ok(Self { load: model.get("load")?, dissect: model.get("dissect")?, lua })
        };
        start().map_err(explain)
    }

    pub fn load(&self, script: &str) -> Result<(), String> {
        self.load.call(script).map_err(explain)
    }

    /// What Wireshark would show, as lines of `NAME=VALUE`.
    pub fn dissect(&self, input: &DissectorInput<'_>) -> Result<String, String> {
        let data = self.lua.create_string(input.data).map_err(explain)?;
        let [mac, ip] =
            input.addresses.each_ref().map(|address| self.lua.create_string(address).map_err(explain));
        self.dissect
            .call((input.table, &*input.key, data, input.missing_bytes, input.is_remote, mac?, ip?))
            .map_err(explain)
    }
}

/// The cause, and the script's line from the stack trace.
fn explain(error: mlua::Error) -> String {
    let text = error.to_string();
    let mut lines = text.lines();
    let cause = lines.next().unwrap_or_default().trim_start_matches("runtime error: ");
    match lines.find_map(|line| line.trim().strip_prefix("dissector:")?.split(':').next()) {
        Some(line) => format!("{cause} (line {line} of the script)"),
        None => cause.into(),
    }
}
