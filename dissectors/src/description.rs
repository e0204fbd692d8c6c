//! All that a script is made from and held against.

use std::collections::BTreeMap;

use buslint_checker::Bus;
use buslint_decoder::expression::{Encoding, Scale, Value};
use buslint_decoder::fields::Fields;
use buslint_decoder::printable;

use crate::layout::Layout;
use crate::literal::{string, text};
use crate::{Error, filter_names};

#[derive(Clone, Debug)]
pub(crate) struct Description {
    pub layout: Layout,
    /// Those of nodes or, on plain CAN, of identifiers.
    pub names: BTreeMap<u64, String>,
    /// The bus file's `[fields]`.
    pub fields: Fields,
    /// How Wireshark has each of those.
    pub user_fields: Vec<WiresharkField>,
}

#[derive(Clone, Debug)]
pub(crate) struct WiresharkField {
    /// What follows the prefix in a filter.
    pub name: String,
    pub kind: FieldType,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldType {
    Uint32,
    Int32,
    Uint64,
    Int64,
    /// The digits of a whole number that scaling has made too large for the others.
    Digits,
    Double,
    /// A signal that is too wide for a number.
    Bytes,
}

impl Description {
    pub fn of_bus(bus: &Bus) -> Result<Self, Error> {
        let layout = Layout::of_bus(bus)?;
        let fields = match &layout {
            Layout::Custom(layout) => layout.fields.clone(),
            _ => Fields::clone(&bus.fields),
        };
        let mut user_fields = Vec::new();
        let names: Vec<_> = fields.list.iter().map(|user| user.name).collect();
        for (user, name) in fields.list.iter().zip(filter_names::distinct(&names, &taken_names(&layout))) {
            user_fields.push(WiresharkField { name, kind: FieldType::of(&user.field.scale) });
        }
        Ok(Self { layout, names: bus.names.clone(), fields, user_fields })
    }

    /// With no names and no fields of the user's.
    pub fn bare(layout: Layout) -> Self {
        Self { layout, names: BTreeMap::new(), fields: Fields::default(), user_fields: Vec::new() }
    }

    /// As in Wireshark's address columns.
    pub fn node_name(&self, node: u64) -> String {
        self.names.get(&node).map_or_else(|| format!("node {node}"), |name| printable(name).into())
    }
}

/// What the script declares besides the user's fields.
fn taken_names(layout: &Layout) -> Vec<&'static str> {
    let mut names = vec!["malformed", "bad_checksum", "cut"];
    names.extend(layout.decoder().field_kinds().into_iter().map(|(name, _)| name));
    match layout {
        Layout::FifoCan(_) => names.push("data"),
        Layout::Hybrid(_) => names.extend(["data", "master"]),
        _ => {}
    }
    names
}

impl WiresharkField {
    /// The entries that `declare_field` in `field.lua` reads.
    pub fn declaration(&self, title: &str) -> String {
        format!(
            "name = {}, title = {}, type = {}",
            string(&self.name),
            text(title),
            string(self.kind.constructor())
        )
    }
}

impl FieldType {
    /// The first that holds every value.
    pub fn of(scale: &Scale) -> Self {
        let top_bit = 1 << (scale.bits() - 1);
        let ends = match scale.encoding() {
            Encoding::Signed => [top_bit, top_bit - 1],
            _ => [0, top_bit | (top_bit - 1)],
        };
        let [Value::Whole(one), Value::Whole(other)] = ends.map(|raw| scale.value(raw)) else {
            return Self::Double;
        };
        let holds = |least: i64, most: u64| one.min(other) >= least.into() && one.max(other) <= most.into();
        if holds(0, u32::MAX.into()) {
            Self::Uint32
        } else if holds(i32::MIN.into(), i32::MAX as u64) {
            Self::Int32
        } else if holds(0, u64::MAX) {
            Self::Uint64
        } else if holds(i64::MIN, i64::MAX as u64) {
            Self::Int64
        } else {
            Self::Digits
        }
    }

    /// The function of `ProtoField` that makes one.
    fn constructor(self) -> &'static str {
        match self {
            Self::Uint32 => "uint32",
            Self::Int32 => "int32",
            Self::Uint64 => "uint64",
            Self::Int64 => "int64",
            Self::Digits => "string",
            Self::Double => "double",
            Self::Bytes => "bytes",
        }
    }

    /// A value from the model, if the decoder writes it in another way. Zero has no sign.
    pub fn as_the_decoder_has_it(self, value: &str) -> Option<String> {
        let joined_halves = || {
            let (high, low) = value.split_once(':')?;
            Some(high.parse::<u64>().ok()? << 32 | low.parse::<u64>().ok()?)
        };
        match self {
            Self::Double => Some(format!("{:?}", value.parse::<f64>().ok()? + 0.0)),
            Self::Uint64 => Some(joined_halves()?.to_string()),
            Self::Int64 => Some((joined_halves()? as i64).to_string()),
            _ => None,
        }
    }
}
