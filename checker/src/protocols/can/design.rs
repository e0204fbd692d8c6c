//! What follows from plain CAN's settings alone: its decoder and its worst load.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::can::{INTERMISSION_BITS, Plain, longest_classic_bits};
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Decoder, Dissection, Payload};

use super::features::add_features;
use super::settings::{Message, Settings};
use crate::bus_file::ProtocolSettings;
use crate::outcome::{Design, Feasibility, Features, Quantity, Subject};
use crate::time::{Size, Wire};

impl ProtocolSettings for Settings {
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        matches!(payload, Payload::Can(_)).then_some(Size::Can)
    }

    fn max_error_rate(&self) -> Option<f64> {
        self.max_error_rate
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        let names =
            self.messages.iter().filter_map(|message| Some((message.subject(), message.name.clone()?)));
        Arc::new(Named { signals: decoder(self.dbc.as_ref()), names: names.collect() })
    }

    fn database(&self) -> Option<Arc<Database>> {
        self.dbc.clone()
    }

    fn design(&self, wire: &Wire) -> Design {
        design(self, wire)
    }

    fn features(&self, like: &dyn ProtocolSettings, features: &mut Features) {
        add_features(self, (like as &dyn Any).downcast_ref().unwrap_or(self), features);
    }

    fn is_optional(&self) -> bool {
        let promises_more = self.dbc.is_some() || self.layers().next().is_some();
        let is_owed = |message: &Message| message.period_ns.is_some() && !message.optional;
        !promises_more && self.messages.iter().any(|it| it.optional) && !self.messages.iter().any(is_owed)
    }

    fn is_incomplete(&self) -> bool {
        self.has_open_messages() || !self.devices.listed.is_empty()
    }
}

pub(super) fn decoder(dbc: Option<&Arc<Database>>) -> Arc<dyn Decoder> {
    match dbc {
        Some(database) => database.clone(),
        None => Arc::new(Plain),
    }
}

/// Adds the bus file's names to what the DBC says.
struct Named {
    signals: Arc<dyn Decoder>,
    names: BTreeMap<Subject, String>,
}

impl Decoder for Named {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let mut dissection = self.signals.dissect(payload)?;
        if let Payload::Can(frame @ CanFrame { error: false, .. }) = payload {
            dissection.name = self
                .names
                .get(&Subject::can(frame.id, frame.extended))
                .map(String::as_str)
                .or(dissection.name);
        }
        Some(dissection)
    }
}

fn design(settings: &Settings, wire: &Wire) -> Design {
    let longest = |message: &Message| match message.length.unwrap_or(8) {
        length @ ..=8 => wire.bits_ns(longest_classic_bits(message.extended, length).into()),
        // Runs of four equal bits after one of five cause the most stuffing.
        length => {
            let mut frame = CanFrame::new(0, message.extended, &[0x3C; 64][..length.into()]);
            frame.bit_rate_switch = settings.has_data_bitrate;
            wire.can_ns(&frame)
        }
    };
    let spacing = wire.bits_ns(INTERMISSION_BITS.into());
    let shares: Vec<_> = settings
        .messages
        .iter()
        .filter_map(|message| Some((longest(message) + spacing) as f64 / message.period_ns? as f64))
        .collect();

    let mut design = Design::default();
    design.bound("messages", "messages", Quantity::count(settings.messages.len()));
    design.bound("periodic", "periodic messages", Quantity::count(shares.len()));
    if !settings.has_bitrate {
        design.note("load", Feasibility::Unchecked, "give `bitrate` to test the load".into());
        return design;
    }
    let (load, limit) = (shares.iter().fold(0.0, |sum, share| sum + share), settings.max_load.unwrap_or(1.0));
    design.bound("load", "load of the periodic messages, with the most stuff bits", Quantity::Share(load));
    design.test(
        "load",
        load <= limit,
        format!(
            "the periodic messages take up to {} of the bus, and may take {}",
            Quantity::Share(load),
            Quantity::Share(limit)
        ),
    );
    design
}
