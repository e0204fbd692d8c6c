//! `buslint dissector`: a Wireshark dissector for one bus, for a DBC or for findings.

mod verify;

use std::env;
use std::path::PathBuf;

use anyhow::{Context, bail};
use buslint_checker::{Protocol, Setup};
use buslint_dissectors::{DbcDissector, Dissector, Script, findings_script};

use crate::exit::Exit;
use crate::options::{TableOptions, TextFiles, only_bus, protocol_parser};
use crate::output::{OutputOptions, write_all};
use crate::plugins;
use verify::{Verifiers, verify};

const EXAMPLES: &str = "\
Examples:
  buslint dissector --bus bus.toml --install
  buslint dissector --bus bus.toml -o bus.lua --verify run.pcapng
  buslint dissector --protocol nop -o nop.lua
  buslint dissector --dbc car.dbc --install
  buslint dissector --findings --install

The script is run and compared with buslint's own decoder first. If they differ, nothing is written.";

/// Generate a Wireshark dissector in Lua
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, group(clap::ArgGroup::new("source").required(true).multiple(true)))]
pub struct Args {
    /// The bus file, for its layout, fields and node names
    #[arg(short, long, value_name = "FILE", group = "source")]
    bus: Option<PathBuf>,

    /// Only the bus on this interface, of a bus file that holds several
    #[arg(long, value_name = "NAME", requires = "bus")]
    channel: Option<String>,

    #[command(flatten)]
    text: TextFiles,

    #[command(flatten)]
    table: TableOptions,

    /// A protocol, for its reference layout. For hybrid, the identifiers 0 to 31 are then sync frames
    #[arg(short, long, value_name = "NAME", group = "source", ignore_case = true, value_parser = protocol_parser())]
    protocol: Option<&'static Protocol>,

    /// A DBC file, each of whose signals gets the field dbc.MESSAGE.SIGNAL; may be repeated
    #[arg(long, value_name = "FILE", group = "source", conflicts_with_all = ["bus", "protocol", "findings"])]
    dbc: Vec<PathBuf>,

    /// A script for any bus, which turns the comments of `check --annotate` into fields and expert items
    #[arg(long, group = "source", conflicts_with_all = ["bus", "protocol", "verify"])]
    findings: bool,

    /// Write to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Write to your personal Wireshark plug-in folder, replacing buslint's earlier one for the same protocol
    #[arg(long)]
    install: bool,

    /// Also compare the script with the decoder on every frame of this capture; may be repeated
    #[arg(long, value_name = "CAPTURE")]
    verify: Vec<PathBuf>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let mut setup = Setup { text: self.text.form(&self.table), ..Setup::default() };
        setup.hints.protocol = self.protocol;
        setup.hints.interface.clone_from(&self.channel);
        if let Some(path) = &self.bus {
            setup.bus_file = self.text.bus_file(path, &setup.hints)?;
        }
        if self.findings {
            return self.write(&findings_script()?, || Ok(()));
        }
        if !self.dbc.is_empty() {
            let dissector = DbcDissector::new(self.text.merged_dbcs(&self.dbc)?)?;
            return self.write(&dissector.script(), || self.verify_all(&setup, &dissector.verifiers()));
        }
        let dissector = match (&self.bus, self.protocol) {
            (Some(path), _) => Dissector::for_bus(only_bus(path, &setup.bus_file)?)?,
            (None, Some(protocol)) => Dissector::reference(protocol)?,
            (None, None) => bail!("give --bus or --protocol"),
        };
        self.write(&dissector.script(), || self.verify_all(&setup, &dissector.verifiers()))
    }

    /// Writes the script wherever it is wanted, if that harms no file and `verify` has no complaint.
    fn write(&self, script: &Script, verify: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<Exit> {
        let installed = self.install.then(|| plugins::place_for(script, &plugin_folder()?)).transpose()?;
        let dbcs: Vec<_> = self.bus.iter().flat_map(|bus| self.text.named_dbcs(bus)).collect();
        let inputs = self.bus.iter().chain(&dbcs).chain(&self.dbc).chain(&self.verify);
        self.outputs.permit(
            self.output.iter().chain(&installed).map(PathBuf::as_path),
            inputs.map(PathBuf::as_path),
        )?;
        verify().context("no dissector was written")?;
        if self.output.is_some() || !self.install {
            write_all(self.output.as_deref(), &script.lua)?;
        }
        if let Some(path) = installed {
            plugins::install(&path, &script.lua)?;
        }
        Ok(Exit::Pass)
    }

    fn verify_all(&self, setup: &Setup, verifiers: &Verifiers<'_>) -> anyhow::Result<()> {
        for capture in &self.verify {
            verify(verifiers, capture, &setup.read_options())?;
        }
        Ok(())
    }
}

/// What Wireshark calls "Personal Lua Plugins". The XDG variables do not move it.
fn plugin_folder() -> anyhow::Result<PathBuf> {
    let (home, folder) = if cfg!(windows) {
        (env::var_os("APPDATA").map(PathBuf::from), r"Wireshark\plugins")
    } else {
        (env::home_dir(), ".local/lib/wireshark/plugins")
    };
    let home = home.filter(|home| home.is_absolute());
    Ok(home.context("your home folder is not known; write the dissector with -o")?.join(folder))
}
