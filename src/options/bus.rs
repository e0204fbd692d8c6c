//! What the user says about the bus.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::{anyhow, bail};
use buslint_checker::{Bus, Hints, Protocol, Setup};
use buslint_decoder::dbc::Database;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::input::read_text;

const BUS_FILE_MIB: u64 = 2;
const DBC_MIB: u64 = 10;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The bus")]
pub struct BusOptions {
    /// The bus file. Without one, the protocol is detected and the bus is learnt from the traffic
    #[arg(short, long, value_name = "FILE")]
    pub bus: Option<PathBuf>,

    #[command(flatten)]
    pub hints: HintOptions,

    #[arg(skip)]
    named_dbc: OnceLock<Option<PathBuf>>,
}

#[derive(Debug, clap::Args)]
pub struct HintOptions {
    /// The protocol. FIFO CAN and hybrid look like plain CAN, so without a bus file they need this
    #[arg(short, long, value_name = "NAME", ignore_case = true, value_parser = protocol_parser())]
    pub protocol: Option<&'static Protocol>,

    /// The bit rate, such as 500000 or 500k
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    bitrate: Option<u64>,

    /// The bit rate of CAN FD's data phase
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    data_bitrate: Option<u64>,

    /// Only this interface or channel of a capture that holds several
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,

    /// A DBC file, for plain CAN's names, senders, lengths, periods and signals
    #[arg(long, value_name = "FILE")]
    dbc: Option<PathBuf>,
}

pub fn protocol_parser() -> impl TypedValueParser<Value = &'static Protocol> {
    PossibleValuesParser::new(Protocol::all().iter().map(|protocol| protocol.name()))
        .try_map(|name| Protocol::by_name(&name))
}

fn parse_rate(text: &str) -> Result<u64, String> {
    let text = text.replace('_', "");
    let scales = [('k', 1e3), ('K', 1e3), ('M', 1e6), ('G', 1e9)];
    let (number, scale) = scales
        .iter()
        .find_map(|&(suffix, scale)| Some((text.strip_suffix(suffix)?, scale)))
        .unwrap_or((&text, 1.0));
    let rate = number
        .parse::<f64>()
        .map(|number| (number * scale).round())
        .ok()
        .filter(|rate| (1.0..=1e12).contains(rate));
    rate.map(|rate| rate as u64)
        .ok_or_else(|| "give bit/s from 1 to 1000G, as in 500000, 500k or 100M".into())
}

impl HintOptions {
    pub fn resolve(&self) -> anyhow::Result<Hints> {
        let mut hints = Hints::default();
        (hints.protocol, hints.bitrate, hints.data_bitrate) =
            (self.protocol, self.bitrate, self.data_bitrate);
        hints.interface.clone_from(&self.channel);
        hints.dbc = self.dbc.as_deref().map(load_dbc).transpose()?;
        Ok(hints)
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.dbc.as_deref().into_iter()
    }
}

impl BusOptions {
    /// A setup that knows the bus as far as the user has described it.
    pub fn resolve(&self) -> anyhow::Result<Setup> {
        let mut setup = Setup::default();
        setup.hints = self.hints.resolve()?;
        setup.bus = self.bus.as_deref().map(|path| load_bus(path, &setup.hints)).transpose()?;
        let protocol = setup.bus.as_ref().map(Bus::protocol).or(setup.hints.protocol);
        if let Some(protocol) =
            protocol.filter(|protocol| setup.hints.dbc.is_some() && protocol.name() != "can")
        {
            bail!("--dbc is for plain CAN, and this bus is {}", protocol.name());
        }
        Ok(setup)
    }

    /// The files that these flags read.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        // A pipe must not be read twice.
        let named_dbc = || {
            self.bus
                .as_deref()
                .filter(|bus| bus.is_file())
                .and_then(|bus| dbc_beside(bus, &read_text(bus, BUS_FILE_MIB).ok()?))
        };
        self.bus
            .iter()
            .chain(self.named_dbc.get_or_init(named_dbc))
            .map(PathBuf::as_path)
            .chain(self.hints.files())
    }
}

/// Reads a bus file, and the DBC that it names unless `hints` have one.
pub fn load_bus(path: &Path, hints: &Hints) -> anyhow::Result<Bus> {
    let (text, mut hints) = (read_text(path, BUS_FILE_MIB)?, hints.clone());
    if let Some(dbc) = dbc_beside(path, &text).filter(|_| hints.dbc.is_none()) {
        let loaded = load_dbc(&dbc);
        hints.dbc = Some(loaded.map_err(|error| error.context(format!("{}: key `dbc`", path.display())))?);
    }
    Ok(Bus::parse_with(&path.display().to_string(), &text, &hints)?)
}

/// The DBC that a bus file names, whose path counts from that file's folder.
fn dbc_beside(bus_file: &Path, text: &str) -> Option<PathBuf> {
    Some(bus_file.parent().unwrap_or(Path::new("")).join(Bus::dbc_path(text)?))
}

fn load_dbc(path: &Path) -> anyhow::Result<Arc<Database>> {
    Database::parse(&read_text(path, DBC_MIB)?)
        .map(Arc::new)
        .map_err(|error| anyhow!("{}: {error}", path.display()))
}
