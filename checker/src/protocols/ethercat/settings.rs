//! The `[ethercat]` table of a bus file.

use std::fmt;
use std::sync::Arc;

use buslint_decoder::carrier::ethernet_bits;
use buslint_decoder::ethercat::{Command, DATAGRAM_OVERHEAD, Datagram, Dissector, MAX_DATA_LEN, carrier};
use buslint_decoder::{Decoder, Payload};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    Choice, Context, Named, Parsed, Place, ProtocolSettings, ProtocolTables, Time, Whole, Within, or_empty,
};
use crate::outcome::{Design, Feasibility, Features, Quantity};
use crate::time::{Elapsed, Size, Wire};

/// More than nearly any real line has. They bound the work for a frame.
pub(super) const MAX_SLAVES: u16 = 1024;
pub(super) const MAX_STREAMS: usize = 256;

/// What tells one stream of process data from another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamKey {
    /// Its logical address.
    pub address: u32,
    /// LRD, LWR or LRW.
    pub command: Command,
    /// The length of its data.
    pub length: u16,
}

impl StreamKey {
    pub(super) fn of(datagram: &Datagram<'_>) -> Self {
        Self { address: datagram.address, command: datagram.command, length: datagram.data.len() as u16 }
    }
}

impl fmt::Display for StreamKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {:#010X}+{}", self.command, self.address, self.length)
    }
}

/// An `[[ethercat.stream]]`.
#[derive(Clone, Copy, Debug, Default)]
pub struct DeclaredStream {
    /// Which.
    pub key: StreamKey,
    /// Its working counter while the slaves are in OP.
    pub wkc: Option<u16>,
    /// Its period, if that is not the bus's.
    pub cycle_ns: Option<i64>,
}

/// The `[ethercat]` table.
#[derive(Clone, Debug)]
pub struct Settings {
    /// How many slaves the line has.
    pub slaves: Option<u16>,
    /// The period of the process data.
    pub cycle_ns: Option<i64>,
    /// The slaves' output watchdog.
    pub watchdog_ns: Option<i64>,
    /// The streams that must be there.
    pub streams: Vec<DeclaredStream>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    pub ethercat: Option<Spanned<Keys>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub slaves: Option<Whole>,
    pub cycle: Option<Time>,
    pub watchdog: Option<Time>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stream: Vec<Spanned<StreamKeys>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StreamKeys {
    pub command: Named<Command>,
    pub address: Whole,
    pub length: Whole,
    pub wkc: Option<Whole>,
    pub cycle: Option<Time>,
}

impl Choice for Command {
    const NAMES: &[(&str, Self)] = &[("LRD", Self::LRD), ("LWR", Self::LWR), ("LRW", Self::LRW)];
}

impl ProtocolTables for Tables {
    fn validate(&self, _: &Context<'_>) -> Parsed {
        let table = or_empty(&self.ethercat);
        let keys = table.get_ref();
        let mut streams: Vec<DeclaredStream> = Vec::new();
        for entry in &keys.stream {
            let own = entry.get_ref();
            let key = StreamKey {
                address: own.address.within(0..=u32::MAX)?,
                command: own.command.0,
                length: own.length.within(0..=MAX_DATA_LEN as u16)?,
            };
            if streams.iter().any(|other| other.key == key) {
                return Err(entry.error(format!("the stream {key} is listed twice")));
            }
            if streams.len() == MAX_STREAMS {
                return Err(entry.error(format!("a bus has at most {MAX_STREAMS} streams")));
            }
            let wkc = own.wkc.within(1..=u16::MAX)?;
            streams.push(DeclaredStream { key, wkc, cycle_ns: own.cycle.map(Time::ns) });
        }
        Ok(Arc::new(Settings {
            slaves: keys.slaves.within(1..=MAX_SLAVES)?,
            cycle_ns: keys.cycle.map(Time::ns),
            watchdog_ns: keys.watchdog.map(Time::ns),
            streams,
        }))
    }
}

impl ProtocolSettings for Settings {
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        Some(Size::Bits(ethernet_bits(carrier(payload)?.wire_len)))
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(Dissector)
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        let count = |number: Option<u16>| number.map_or(Quantity::None, Quantity::count);
        features.add(None, "the number of slaves", count(self.slaves));
        features.add_time("the cycle", self.cycle_ns);
        features.add_time("the watchdog", self.watchdog_ns);
        for stream in &self.streams {
            features.add(None, format!("the working counter of {}", stream.key), count(stream.wkc));
            features.add_time(&format!("the cycle of {}", stream.key), stream.cycle_ns);
        }
    }

    fn design(&self, wire: &Wire) -> Design {
        let mut design = Design::default();
        // No frames' headers are counted, as the master may pack the datagrams in any way.
        let mut share = 0.0;
        for stream in &self.streams {
            let bits = 8 * (DATAGRAM_OVERHEAD as u64 + u64::from(stream.key.length));
            let Some(cycle) = stream.cycle_ns.or(self.cycle_ns) else { continue };
            share += wire.bits_ns(bits) as f64 / cycle as f64;
        }
        if share > 0.0 {
            design.bound("least_load", "load of the streams' datagrams alone", Quantity::Share(share));
            let result = if share > 1.0 { Feasibility::Fails } else { Feasibility::Holds };
            design.note("load", result, format!("the streams take {} of the time", Quantity::Share(share)));
        } else {
            design.note("load", Feasibility::Unchecked, "needs a stream and a `cycle`".into());
        }
        let outputs = self.streams.iter().filter(|stream| stream.key.command != Command::LRD);
        let slowest = outputs.filter_map(|stream| stream.cycle_ns).chain(self.cycle_ns).max();
        if let (Some(cycle), Some(watchdog)) = (slowest, self.watchdog_ns) {
            let result = if cycle < watchdog { Feasibility::Holds } else { Feasibility::Fails };
            let words =
                format!("outputs come every {}, and the watchdog is {}", Elapsed(cycle), Elapsed(watchdog));
            design.note("watchdog", result, words);
        }
        design
    }
}
