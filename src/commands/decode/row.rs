//! One decoded frame, and its JSON form.

use buslint_capture::{CanFrame, Frame};
use buslint_checker::protocols::can::Reading;
use buslint_decoder::can::error_cause;
use buslint_decoder::dbc::Message;
use buslint_decoder::{Dissection, Value};
use serde::ser::{Serialize, SerializeMap, Serializer};

pub struct Row<'a> {
    pub frame: &'a Frame<'a>,
    pub interface: &'a str,
    pub can: Option<CanFrame<'a>>,
    /// The protocol's name and its fields; `None` for foreign traffic.
    pub decoded: Option<(&'static str, Dissection<'a>)>,
    /// The sender's or the message's name.
    pub name: Option<&'a str>,
    pub in_dbc: Option<&'a Message>,
    /// What it is to a protocol on top of CAN.
    pub reading: Option<&'a Reading>,
}

impl Row<'_> {
    /// The bus file and the DBC may each have one.
    pub fn message_names(&self) -> impl Iterator<Item = &str> {
        self.name.into_iter().chain(self.in_dbc.map(|message| message.name.as_str()))
    }

    /// What is wrong with the frame, or what an error frame says.
    pub fn problem(&self) -> Option<String> {
        let damage = self
            .decoded
            .as_ref()
            .and_then(|(_, dissection)| dissection.damage)
            .map(|damage| damage.to_string());
        damage.or_else(|| self.can.filter(|can| can.error).map(|can| error_cause(&can)))
    }
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("frame", &self.frame.number)?;
        map.serialize_entry("time_ns", &self.frame.timed.then_some(self.frame.time_ns))?;
        map.serialize_entry("interface", self.interface)?;
        map.serialize_entry("protocol", &self.decoded.as_ref().map(|(protocol, _)| protocol))?;
        match &self.can {
            Some(can) => {
                map.serialize_entry("id", &can.id)?;
                for (key, flag) in [
                    ("extended", can.extended),
                    ("fd", can.fd),
                    ("brs", can.bit_rate_switch),
                    ("remote", can.remote),
                    ("error", can.error),
                ] {
                    map.serialize_entry(key, &flag)?;
                }
                map.serialize_entry("length", &can.length)?;
                map.serialize_entry("data", &Json(&Value::Bytes(can.data)))?;
            }
            None => map.serialize_entry("length", &self.frame.original_len)?,
        }
        if self.frame.echo {
            map.serialize_entry("echo", &true)?;
        }
        if let Some(name) = self.name {
            map.serialize_entry("name", name)?;
        }
        if let Some((_, dissection)) = &self.decoded {
            map.serialize_entry("fields", &Json(&dissection.fields[..]))?;
        }
        if let Some(reading) = self.reading {
            map.serialize_entry("layer", reading.protocol.name())?;
            map.serialize_entry("meaning", &reading.meaning)?;
            if let Some(message) = &reading.message {
                map.serialize_entry("message", &Json(&Value::Bytes(message)))?;
            }
        }
        if let Some(problem) = self.problem() {
            map.serialize_entry("problem", &problem)?;
        }
        map.end()
    }
}

struct Json<'a, T: ?Sized>(&'a T);

impl Serialize for Json<'_, [(&str, Value<'_>)]> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, Json(value))))
    }
}

impl Serialize for Json<'_, Value<'_>> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Unknown => serializer.serialize_none(),
            Value::Number(number) => serializer.serialize_u64(*number),
            Value::Name(name) => serializer.serialize_str(name),
            Value::List(numbers) => serializer.collect_seq(numbers),
            Value::Signal { whole: Some(whole), .. } => serializer.serialize_i128(*whole),
            Value::Signal { value, .. } => serializer.serialize_f64(*value),
            other => serializer.collect_str(other),
        }
    }
}
