//! One decoded frame.

use buslint_capture::{CanFrame, Frame, Payload};
use buslint_checker::protocols::can::Reading;
use buslint_decoder::Dissection;
use buslint_decoder::can::error_cause;
use buslint_decoder::dbc::Message;
use buslint_decoder::digits::write_hex;

pub struct Row<'a> {
    pub frame: &'a Frame<'a>,
    pub interface: &'a str,
    pub can: Option<CanFrame<'a>>,
    /// `None` for foreign traffic, whose dissection is empty.
    pub protocol: Option<&'static str>,
    pub dissection: Dissection<'a>,
    pub name_in_bus_file: Option<&'a str>,
    pub in_dbc: Option<&'a Message>,
    /// What it is to a protocol on top of CAN.
    pub reading: Option<&'a Reading>,
}

impl<'a> Row<'a> {
    /// As foreign traffic.
    pub fn new(
        frame: &'a Frame<'a>,
        interface: &'a str,
        payload: &Payload<'a>,
        reading: Option<&'a Reading>,
    ) -> Self {
        Self {
            frame,
            interface,
            can: if let Payload::Can(can) = payload { Some(*can) } else { None },
            protocol: None,
            dissection: Dissection::default(),
            name_in_bus_file: None,
            in_dbc: None,
            reading,
        }
    }

    pub fn time_ns(&self) -> Option<i64> {
        self.frame.timed.then_some(self.frame.time_ns)
    }

    /// Its CAN identifier. An error frame has none.
    pub fn id(&self) -> Option<u64> {
        self.can.filter(|can| !can.error).map(|can| can.id.into())
    }

    /// The node that sent it.
    pub fn node(&self) -> Option<u64> {
        self.dissection.source.or_else(|| self.reading?.node.map(u64::from))
    }

    /// The sender's or the message's name.
    pub fn name(&self) -> Option<&'a str> {
        self.name_in_bus_file.or(self.dissection.name)
    }

    pub fn name_in_dbc(&self) -> Option<&'a str> {
        self.in_dbc.map(|message| message.name.as_str())
    }

    pub fn sender_name(&self) -> Option<&'a str> {
        if self.dissection.source.is_some() { self.name_in_bus_file } else { self.in_dbc?.sender.as_deref() }
    }

    /// What is wrong with the frame, or what an error frame says.
    pub fn problem(&self) -> Option<String> {
        match self.dissection.damage {
            Some(damage) => Some(damage.to_string()),
            None => self.can.filter(|can| can.error).map(|can| error_cause(&can)),
        }
    }

    /// Appends what it means to a layer, and its fields as `NAME=VALUE`.
    pub fn write_fields(&self, text: &mut Vec<u8>) {
        if let Some(reading) = self.reading {
            text.extend_from_slice(reading.meaning.as_bytes());
            if let Some(message) = &reading.message {
                text.extend_from_slice(b" message=");
                write_hex(text, message);
            }
        }
        for (index, (name, value)) in self.dissection.fields.iter().enumerate() {
            if index > 0 || self.reading.is_some() {
                text.push(b' ');
            }
            text.extend_from_slice(name.as_bytes());
            text.push(b'=');
            value.write(text);
        }
    }
}
