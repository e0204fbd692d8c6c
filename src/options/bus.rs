//! What the user says about the bus.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::bail;
use buslint_capture::live::CanBitrates;
use buslint_checker::{Bitrates, Bus, Dbc, Hints, Protocol, Setup};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use parse_size::{ByteSuffix, Config};

use super::files::{TableOptions, TextFiles};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The bus")]
pub struct BusOptions {
    /// The bus file. What it leaves out beside its layout, or everything without one, is learnt from the traffic
    #[arg(short, long, value_name = "FILE")]
    pub bus: Option<PathBuf>,

    #[command(flatten)]
    pub hints: HintOptions,

    #[command(flatten)]
    table: TableOptions,

    #[arg(skip)]
    named_dbc: OnceLock<Vec<PathBuf>>,
}

#[derive(Debug, clap::Args)]
pub struct HintOptions {
    /// The protocol. FIFO CAN and hybrid look like plain CAN, so without a bus file they need this. A layer
    /// such as j1939 means plain CAN with that layer switched on
    #[arg(short, long, value_name = "NAME", ignore_case = true, value_parser = protocol_parser())]
    pub protocol: Option<&'static Protocol>,

    /// The bit rate, such as 500000 or 500k
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    bitrate: Option<u64>,

    /// The bit rate of CAN FD's data phase
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    data_bitrate: Option<u64>,

    /// Only this interface or channel of a capture or bus file that holds several
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,

    /// A DBC file, for plain CAN's names, senders, lengths, periods and signals; CHANNEL=FILE gives it to one
    /// channel only. May be repeated
    #[arg(long, value_name = "FILE")]
    dbc: Vec<PathBuf>,

    #[command(flatten)]
    pub text: TextFiles,
}

pub fn protocol_parser() -> impl TypedValueParser<Value = &'static Protocol> {
    PossibleValuesParser::new(Protocol::all().iter().map(|protocol| protocol.name()))
        .try_map(|name| Protocol::by_name(&name))
}

fn parse_rate(text: &str) -> Result<u64, String> {
    match Config::new().with_byte_suffix(ByteSuffix::Deny).parse_size(text) {
        Ok(rate @ 1..=1_000_000_000_000) => Ok(rate),
        _ => Err("give bit/s from 1 to 1000G, as in 500000, 500k or 100M".into()),
    }
}

impl HintOptions {
    pub fn resolve(&self) -> anyhow::Result<Hints> {
        let mut hints = Hints {
            protocol: self.protocol,
            bitrate: self.bitrate,
            data_bitrate: self.data_bitrate,
            interface: self.channel.clone(),
            ..Hints::default()
        };
        for (channel, path) in self.dbc.iter().map(|argument| channel_and_path(argument)) {
            hints
                .dbcs
                .push(Dbc { channel: channel.map(String::from), database: Arc::new(self.text.dbc(path)?) });
        }
        Ok(hints)
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.dbc.iter().map(|argument| channel_and_path(argument).1)
    }
}

/// A file whose own name has a `=` is taken as that.
fn channel_and_path(argument: &Path) -> (Option<&str>, &Path) {
    match argument.to_str().and_then(|text| text.split_once('=')) {
        Some((channel, path)) if !argument.exists() => (Some(channel), Path::new(path)),
        _ => (None, argument),
    }
}

impl BusOptions {
    /// A setup that knows the bus as far as the user has described it.
    pub fn resolve(&self) -> anyhow::Result<Setup> {
        self.resolve_on(&[])
    }

    /// The same, with each CAN interface's own bit rates where the user gives none.
    pub fn resolve_on(&self, interfaces: &[String]) -> anyhow::Result<Setup> {
        let mut setup = Setup { hints: self.hints.resolve()?, ..Setup::default() };
        setup.text = self.hints.text.form(&self.table);
        for name in interfaces {
            let own = CanBitrates::of(name);
            setup
                .hints
                .interface_rates
                .push((name.clone(), Bitrates { nominal: own.nominal, data: own.data }));
        }
        let mut protocols = Vec::from_iter(setup.hints.protocol);
        if let Some(path) = &self.bus {
            setup.bus_file = self.hints.text.bus_file(path, &setup.hints)?;
            protocols = setup.bus_file.buses.iter().map(Bus::protocol).collect();
            setup.files.bus = Some(path.display().to_string());
        }
        let named = if setup.hints.has_common_dbc() { &[] } else { self.named_dbcs() };
        let dbcs = named.iter().map(PathBuf::as_path).chain(self.hints.files());
        setup.files.dbcs = dbcs.map(|path| path.display().to_string()).collect();
        let is_can = |protocol: &&Protocol| Protocol::by_name("can").is_ok_and(|can| can.carries(protocol));
        if let Some(protocol) = protocols.first()
            && !self.hints.dbc.is_empty()
            && !protocols.iter().any(is_can)
        {
            bail!("--dbc is for plain CAN, and this bus is {}", protocol.name());
        }
        Ok(setup)
    }

    /// The files that these flags read.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.bus.iter().chain(self.named_dbcs()).map(PathBuf::as_path).chain(self.hints.files())
    }

    fn named_dbcs(&self) -> &[PathBuf] {
        self.named_dbc
            .get_or_init(|| self.bus.iter().flat_map(|bus| self.hints.text.named_dbcs(bus)).collect())
    }
}
