//! What follows from plain CAN's settings alone: its decoder, its worst load and its response times.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::can::{INTERMISSION_BITS, Plain, longest_classic_bits};
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Decoder, Dissection, Payload};

use super::features::add_features;
use super::response::{Response, Sender, response_times};
use super::settings::{Message, Settings};
use crate::bus_file::ProtocolSettings;
use crate::outcome::{Design, Feasibility, Features, Quantity, Subject, Table};
use crate::time::{Elapsed, Size, Wire};

impl ProtocolSettings for Settings {
    #[inline(always)]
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
        let is_owed =
            |message: &Message| message.period_ns.is_some() && (!message.optional || message.is_part_time);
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
    let load = shares.iter().fold(0.0, |sum, share| sum + share);
    let limit = settings.max_load.unwrap_or(1.0);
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
    if !shares.is_empty() {
        let mut messages: Vec<_> = settings.messages.iter().collect();
        messages.sort_by_key(|message| priority(message));
        let sender =
            |message: &&Message| Sender { frame: longest(message) + spacing, period: message.period_ns };
        let senders: Vec<_> = messages.iter().map(sender).collect();
        add_responses(&mut design, &messages, &response_times(&senders, wire.bits_ns(1).max(1)));
    }
    design
}

/// The lowest wins. The first 11 bits decide, and then a frame with no more of them wins.
fn priority(message: &Message) -> (u32, bool, u32) {
    (if message.extended { message.id >> 18 } else { message.id }, message.extended, message.id)
}

/// `messages` are in order of priority.
fn add_responses(design: &mut Design, messages: &[&Message], responses: &[Option<Response>]) {
    let mut rows = Vec::new();
    let mut late = Vec::new();
    let mut unsearched = None;
    for (message, response) in messages.iter().zip(responses) {
        let (Some(period), Some(response)) = (message.period_ns, *response) else { continue };
        let id = message.subject();
        match response {
            Response::Worst(time) | Response::AtLeast(time) if time > period => {
                late.push(format!("{id} may take {}, and is due every {}", Elapsed(time), Elapsed(period)));
            }
            Response::Unbounded => {
                late.push(format!("{id} and those that win over it need more than the whole bus"))
            }
            Response::AtLeast(_) => unsearched = unsearched.or(Some(id)),
            Response::Worst(_) => {}
        }
        let worst = if let Response::Worst(time) = response { Quantity::Time(time) } else { Quantity::None };
        let name = Quantity::Text(message.name.clone().unwrap_or_default());
        rows.push([Quantity::Subject(id), name, Quantity::Time(period), worst]);
    }
    let columns = &["id", "name", "period", "worst_response"];
    design.tables.push(Table::new(("responses", "response times, in order of priority"), columns, rows));

    let lowest_periodic = messages.iter().rposition(|message| message.period_ns.is_some()).unwrap_or(0);
    let unbound =
        messages[..lowest_periodic].iter().find(|message| message.period_ns.is_none() || message.event);
    let in_time = "each periodic message is sent within its period";
    let (result, detail) = match (&late[..], unsearched, unbound) {
        ([only], ..) => (Feasibility::Fails, only.clone()),
        ([first, others @ ..], ..) => {
            (Feasibility::Fails, format!("{first}; likewise {} more", others.len()))
        }
        ([], Some(id), _) => {
            (Feasibility::Unchecked, format!("the busy period of {id} is too long to search"))
        }
        ([], None, Some(message)) => (
            Feasibility::Doubtful,
            format!("{in_time}, but for what is sent on events, such as {}", message.subject()),
        ),
        ([], None, None) => (Feasibility::Holds, in_time.into()),
    };
    design.note("response", result, detail);
}
