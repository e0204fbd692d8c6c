//! A capture's interfaces, and how the frames of each are read.

use std::sync::Arc;

use buslint_capture::{Frame, Payload};
use buslint_checker::protocols::can::Reading;
use buslint_checker::{Bus, Protocol, Setup};
use buslint_decoder::Decoder;
use buslint_decoder::dbc::Database;

use super::row::Row;

/// Each interface's decoders may hold a copy of the DBCs, and no recorder has more channels.
const MAX_OWN_DECODERS: usize = 256;

/// One way to read an interface's frames.
struct BusDecoder<'a> {
    protocol: &'static Protocol,
    decoder: Arc<dyn Decoder>,
    bus: Option<&'a Bus>,
    database: Option<Arc<Database>>,
}

/// A file's only bus stands for every channel. A channel that none of several is on is read as with no file.
fn decoders<'a>(setup: &'a Setup, channel: &str) -> Arc<[BusDecoder<'a>]> {
    let buses = &setup.bus_file.buses;
    let mut decoders = Vec::new();
    for bus in buses.iter().filter(|bus| buses.len() == 1 || bus.is_on(channel)) {
        let own = bus.on_channel(channel).unwrap_or_else(|_| bus.clone());
        decoders.push(BusDecoder {
            protocol: bus.protocol(),
            decoder: own.decoder(),
            bus: Some(bus),
            database: own.database(),
        });
    }
    if decoders.is_empty() {
        let hints = setup.hints.for_channel(channel);
        for (protocol, decoder) in hints.decoders() {
            let database = hints.dbcs.first().map(|dbc| dbc.database.clone());
            decoders.push(BusDecoder { protocol, decoder, bus: None, database });
        }
    }
    decoders.into()
}

#[derive(Clone)]
pub struct Channel<'a> {
    pub name: Arc<str>,
    /// False if `--channel` names another.
    pub is_wanted: bool,
    decoders: Arc<[BusDecoder<'a>]>,
}

#[derive(Clone)]
pub struct Channels<'a> {
    /// By the interface's index.
    pub announced: Vec<Channel<'a>>,
    unannounced: Channel<'a>,
}

impl<'a> Channels<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let unannounced = Channel { name: "".into(), is_wanted: true, decoders: decoders(setup, "") };
        Self { announced: Vec::new(), unannounced }
    }

    pub fn announce(&mut self, setup: &'a Setup, name: &str) {
        let is_wanted = setup.hints.interface.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(name));
        let decoders = if self.announced.len() < MAX_OWN_DECODERS {
            decoders(setup, name)
        } else {
            self.unannounced.decoders.clone()
        };
        self.announced.push(Channel { name: name.into(), is_wanted, decoders });
    }

    pub fn of(&self, frame: &Frame<'_>) -> &Channel<'a> {
        self.announced.get(frame.interface as usize).unwrap_or(&self.unannounced)
    }
}

impl Channel<'_> {
    pub fn decode<'a>(&'a self, frame: &'a Frame<'a>, reading: Option<&'a Reading>) -> Row<'a> {
        // The checker counts an echo once; here it is a record like any other.
        let mut unmarked = *frame;
        unmarked.echo = false;
        let payload = unmarked.payload();
        let mut row = Row::new(frame, &self.name, &payload, reading);
        let whole = reading.and_then(Reading::joined).map_or(payload, Payload::Can);
        for own in self.decoders.iter() {
            let Some(dissection) = own.decoder.dissect(&whole) else { continue };
            if let Some(bus) = own.bus
                && let Some(sender) = dissection.source.or(row.id())
            {
                row.name_in_bus_file = bus.names.get(&sender).map(String::as_str);
            }
            if let Some(database) = &own.database
                && let Payload::Can(can) = whole
                && !can.error
            {
                row.in_dbc = database.message(can.id, can.extended);
            }
            row.protocol = Some(own.protocol.name());
            row.dissection = dissection;
            break;
        }
        row
    }
}
