//! The script that gives each signal of a DBC a field.

mod samples;
mod script;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;

use buslint_decoder::dbc::{Database, Message, Signal};
use buslint_decoder::{CanFrame, Decoder, Frame, Payload, Value, printable};

use crate::description::{FieldType, WiresharkField};
use crate::input::DissectorInput;
use crate::model::Model;
use crate::plain_can::CanId;
use crate::view::ShownFields;
use crate::{Error, Script, Verifier, filter_names};

const PREFIX: &str = "dbc";

/// A verified dissector for the signals of a DBC. Each has the field `dbc.MESSAGE.SIGNAL`.
pub struct DbcDissector {
    signals: Signals,
    lua: String,
    model: Model,
}

/// What the script is held against.
struct Signals {
    database: Database,
    fields: Fields,
}

/// For each message, the field of each of its signals.
type Fields = BTreeMap<CanId, Vec<WiresharkField>>;

impl DbcDissector {
    /// Writes the script, and compares it with the decoder on frames of every message.
    pub fn new(database: Database) -> Result<Self, Error> {
        let fields = fields_of(&database);
        let lua = script::write(&database, &fields)?;
        Self::from_script(database, fields, lua)
    }

    fn from_script(database: Database, fields: Fields, lua: String) -> Result<Self, Error> {
        let model = Model::of_script(&lua)?;
        let dissector = Self { signals: Signals { database, fields }, lua, model };
        for message in dissector.signals.database.messages() {
            for frame in samples::frames(message).frames() {
                let explain =
                    |error| Error::Script(format!("on {}'s sample {error}", printable(&message.name)));
                dissector.verify(&frame).map_err(explain)?;
            }
        }
        Ok(dissector)
    }

    /// The script, with its name.
    pub fn script(&self) -> Script {
        Script { name: PREFIX, lua: self.lua.clone() }
    }

    /// Runs the script on a frame and compares the result with the decoder's.
    /// Returns false if both take the frame for none of the DBC's.
    pub fn verify(&self, frame: &Frame<'_>) -> Result<bool, Error> {
        self.signals.verify(&self.model, frame)
    }

    /// Makes a [`Verifier`] for each thread that calls it, as a Lua interpreter cannot be shared.
    pub fn verifiers<'a>(&'a self) -> impl Fn() -> Result<Verifier<'a>, Error> + Sync {
        let Self { signals, lua, .. } = self;
        move || {
            let model = Model::of_script(lua)?;
            Ok(Box::new(move |_, frame| signals.verify(&model, frame)))
        }
    }
}

impl Signals {
    fn verify(&self, model: &Model, frame: &Frame<'_>) -> Result<bool, Error> {
        // Wireshark shows an echo like any other frame.
        let mut frame = *frame;
        frame.echo = false;
        let Payload::Can(can @ CanFrame { error: false, .. }) = frame.payload() else { return Ok(false) };
        let mismatch = |cause| Error::Mismatch { frame: frame.number, cause };
        let shown = model.dissect(&DissectorInput::of_can(&can)).map_err(mismatch)?;
        self.compare(can, &shown).map_err(mismatch)
    }

    fn compare(&self, can: CanFrame<'_>, shown: &str) -> Result<bool, String> {
        let message = if can.remote { None } else { self.database.message(can.id, can.extended) };
        let fields = message.map_or(&[][..], |message| &self.fields[&(message.id, message.extended)]);
        let expected = message.map(|message| self.expected(message, fields, can)).unwrap_or_default();
        let found = ShownFields::of_lines(shown, |name, value| {
            let name = name.strip_prefix(PREFIX)?.strip_prefix('.')?;
            fields.iter().find(|field| field.name == name)?.kind.as_the_decoder_has_it(value)
        });
        expected.compare(&found)?;
        Ok(message.is_some())
    }

    fn expected(
        &self,
        message: &Message,
        fields: &[WiresharkField],
        frame: CanFrame<'_>,
    ) -> ShownFields<'static> {
        let mut shown = ShownFields::default();
        shown.set_protocol(PREFIX);
        let dissection = self.database.dissect(&Payload::Can(frame)).unwrap_or_default();
        // The dissection has some of the signals, in their order. Names may repeat, so their addresses are compared.
        let mut decoded = dissection.fields.iter().peekable();
        for (signal, field) in message.signals.iter().zip(fields) {
            let Some((_, value)) = decoded.next_if(|(name, _)| std::ptr::eq(*name, signal.name())) else {
                continue;
            };
            let text = match *value {
                Value::Signal { whole: Some(whole), .. } => whole.to_string(),
                Value::Signal { value, .. } if value.is_finite() => format!("{:?}", value + 0.0),
                Value::Bytes(_) => value.to_string(),
                _ => continue,
            };
            shown.set([PREFIX, ".", &field.name].concat(), text);
            match *value {
                Value::Signal { label: Some(label), .. } => {
                    shown.expect_in_info(&format!("{}={label}", signal.name()))
                }
                Value::Signal { unit, .. } => shown.expect_in_info(unit),
                _ => {}
            }
        }
        shown
    }
}

fn fields_of(database: &Database) -> Fields {
    let names: Vec<_> = database.messages().map(|message| message.name.as_str()).collect();
    let mut all = Fields::new();
    for (message, own_name) in database.messages().zip(filter_names::distinct(&names, &[])) {
        let names: Vec<_> = message.signals.iter().map(Signal::name).collect();
        let mut fields = Vec::new();
        for (signal, name) in message.signals.iter().zip(filter_names::distinct(&names, &[])) {
            let kind = if signal.bits() > 64 { FieldType::Bytes } else { FieldType::of(signal.scale()) };
            fields.push(WiresharkField { name: format!("{own_name}.{name}"), kind });
        }
        all.insert((message.id, message.extended), fields);
    }
    all
}

impl fmt::Debug for DbcDissector {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("DbcDissector")
            .field("messages", &self.signals.fields.len())
            .finish_non_exhaustive()
    }
}
