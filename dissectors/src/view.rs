//! What Wireshark shows of a frame: as the decoder says it should be, and as the script makes it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use buslint_decoder::expression::{self, Place};
use buslint_decoder::fields::Fields;
use buslint_decoder::{Damage, Decoder, Dissection, Payload, Value, printable};

use crate::description::Description;
use crate::layout::Layout;

/// Wireshark's Info column, which has no counterpart in the decoder.
const INFO: &str = "column.info";

#[derive(Default)]
pub(crate) struct ShownFields<'a> {
    /// By their names. A field that comes several times has its values joined by commas.
    values: BTreeMap<Cow<'a, str>, Cow<'a, str>>,
    /// The script's Info column.
    info: &'a str,
    /// What the Info column must say, as `kind=reply`.
    labels: Vec<String>,
}

impl<'a> ShownFields<'a> {
    pub fn of_model(bus: &Description, lines: &'a str) -> Self {
        Self::of_lines(lines, |name, value| as_the_decoder_has_it(bus, name, value))
    }

    /// `reword` takes a name and a value, and gives the value as the decoder writes it, if that differs.
    pub fn of_lines(lines: &'a str, reword: impl Fn(&str, &str) -> Option<String>) -> Self {
        let mut view = Self::default();
        for (name, value) in lines.lines().filter_map(|line| line.split_once('=')) {
            if name == INFO {
                view.info = value;
                continue;
            }
            let value = reword(name, value).map_or(Cow::Borrowed(value), Cow::Owned);
            match view.values.entry(name.into()) {
                Entry::Occupied(mut earlier) => earlier.get_mut().to_mut().extend([",", &value]),
                Entry::Vacant(place) => {
                    place.insert(value);
                }
            }
        }
        view
    }

    pub fn of_decoder(bus: &Description, interface: &str, payload: &Payload<'_>) -> Self {
        let custom;
        let decoder = match &bus.layout {
            Layout::Custom(layout) => {
                custom = layout.on_interface(interface);
                &custom
            }
            other => other.decoder(),
        };
        let mut view = Self::default();
        let Some(dissection) = decoder.dissect(payload) else { return view };
        if !bus.layout.has_only_user_fields() {
            view.add_own_fields(bus, payload, &dissection);
        }
        let fields = bus.fields.on_interface(interface);
        let field_damage = view.add_user_fields(bus, &fields, decoder, payload, &dissection);
        if let Some(damage) = dissection.damage.or(field_damage) {
            view.add_field(bus, expert_item(damage), printable(&damage.to_string()).into());
        }
        view.set_protocol(bus.layout.prefix());
        if let Some(source) = dissection.source {
            view.set("column.src", bus.node_name(source));
        }
        view
    }

    pub fn set(&mut self, name: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>) {
        self.values.insert(name.into(), value.into());
    }

    pub fn set_protocol(&mut self, prefix: &'a str) {
        self.set("protocol", prefix);
        self.set("column.protocol", prefix.to_uppercase());
    }

    pub fn expect_in_info(&mut self, words: &str) {
        self.labels.push(printable(words).into());
    }

    fn add_field(&mut self, bus: &Description, name: &str, value: String) {
        // An empty list is no item at all.
        if !value.is_empty() {
            self.set([bus.layout.prefix(), ".", name].concat(), value);
        }
    }

    fn add_own_fields(&mut self, bus: &Description, payload: &Payload<'_>, dissection: &Dissection<'_>) {
        for (name, value) in &dissection.fields {
            self.add_field(bus, name, value.to_string());
        }
        if let Payload::Can(frame) = payload {
            self.add_field(bus, "data", Value::Bytes(frame.data).to_string());
        }
        if let Layout::Hybrid(_) = bus.layout
            && let Some(master) = dissection.source
        {
            self.add_field(bus, "master", master.to_string());
        }
        let everyone = bus.layout.fields().iter().find(|(name, _)| *name == "dest").map(|(_, it)| it.max());
        let dest = dissection.dest.filter(|&dest| Some(dest) != everyone);
        let dest = dest.map_or_else(|| "everyone".into(), |dest| bus.node_name(dest.into()));
        self.set("column.dst", dest);
    }

    /// A dissection has a field's label in place of its value, so this reads the values. Returns their damage.
    fn add_user_fields(
        &mut self,
        bus: &Description,
        fields: &Fields,
        decoder: &dyn Decoder,
        payload: &Payload<'_>,
        dissection: &Dissection<'_>,
    ) -> Option<Damage> {
        let mut room = Vec::new();
        let record = decoder.gather(decoder.carried(payload)?.record, &mut room);
        let frame = fields.view(payload, record, Some(dissection));
        for (user, shown) in fields.list.iter().zip(&bus.user_fields) {
            if !frame.has_fields() || user.field.place(&frame) == Place::Absent {
                continue;
            }
            let value = user.field.value(&frame);
            match value {
                expression::Value::Whole(whole) => self.add_field(bus, &shown.name, whole.to_string()),
                expression::Value::Real(real) => {
                    self.add_field(bus, &shown.name, format!("{:?}", real.value + 0.0))
                }
                _ => {}
            }
            if let Some(label) = user.style.label_of(value)
                && user.checksum.is_none()
            {
                self.expect_in_info(&format!("{}={label}", user.name));
            }
        }
        fields.inspect(&frame).damage
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// Names the first difference between the decoder's view and the script's.
    pub fn compare(&self, script: &Self) -> Result<(), String> {
        if self.values != script.values {
            for name in self.values.keys().chain(script.values.keys()) {
                let wanted = self.values.get(name);
                let found = script.values.get(name);
                if found != wanted {
                    let wanted = wanted.map_or("absent", Cow::as_ref);
                    let found = found.map_or("absent", Cow::as_ref);
                    return Err(format!("{name} is {found} in the dissector, but {wanted} in the decoder"));
                }
            }
        }
        if !self.is_empty() && script.info.is_empty() {
            return Err("the dissector leaves the Info column empty".into());
        }
        match self.labels.iter().find(|label| !script.info.contains(*label)) {
            Some(label) => Err(format!("the Info column lacks {label}")),
            None => Ok(()),
        }
    }
}

/// A value from the model, if the decoder writes it in another way.
fn as_the_decoder_has_it(bus: &Description, name: &str, value: &str) -> Option<String> {
    let name = name.strip_prefix(bus.layout.prefix())?.strip_prefix('.')?;
    if let Some(types) = bus.layout.types()
        && name == "type"
    {
        // A type is a number in Wireshark, with its name beside it.
        return types.iter().find(|(_, code)| value.parse() == Ok(*code)).map(|(name, _)| name.into());
    }
    bus.user_fields.iter().find(|field| field.name == name)?.kind.as_the_decoder_has_it(value)
}

fn expert_item(damage: Damage) -> &'static str {
    match damage {
        Damage::Cut => "cut",
        Damage::Checksum { .. } | Damage::FieldChecksum { .. } => "bad_checksum",
        _ => "malformed",
    }
}
