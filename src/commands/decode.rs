//! `buslint decode`: frames and their fields.

mod decoding;
mod formats;
mod names;
mod row;
mod selection;
mod signals;

use std::io::{IsTerminal, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use buslint_capture::EventBuffer;
use buslint_checker::{Bus, Setup};

use crate::exit::{Exit, say};
use crate::input::{learning_window, open_capture, settle_range};
use crate::options::BusOptions;
use crate::output::{Output, OutputOptions};
use crate::progress::Progress;
use decoding::Decoding;
use formats::Format;
use selection::Selection;

const EXAMPLES: &str = "\
Examples:
  buslint decode run.pcapng --node 3 --frames 400-420
  buslint decode drive.log --dbc car.dbc --id 0x1A0 --format csv
  buslint decode drive.log --dbc car.dbc --signal Speed --signal Brake.Pressure --from 1m --to 1m5s
  buslint decode diagnosis.log --messages
  buslint decode run.pcapng --bus bus.toml --format json";

/// Print frames and their fields
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A capture file, plain or compressed; - is standard input
    capture: PathBuf,

    /// The output's format
    #[arg(short, long, value_enum, default_value_t = Format::Table)]
    format: Format,

    /// Write to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

    #[command(flatten)]
    selection: Selection,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    bus: BusOptions,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let output = self.output.as_deref().unwrap_or(Path::new("-"));
        self.outputs.permit([output], self.bus.files().chain([&*self.capture]))?;
        let mut setup = self.selection.range.apply(self.bus.resolve()?)?;
        settle_range(&self.capture, &mut setup)?;
        let mut reader = open_capture(&self.capture, &setup.read_options())?;
        let (mut held_back, mut read) = (EventBuffer::default(), Ok(()));
        // A protocol that cannot be detected from one frame has no fixed layout, so the bus is learnt first.
        let buses = &setup.bus_file.buses;
        let must_learn = match setup.hints.protocol {
            Some(protocol) if buses.is_empty() => !protocol.is_detectable(),
            _ => buses.iter().any(needs_learning),
        };
        // In a file, a protocol on top of CAN is followed from before its evidence. A pipe is not kept waiting.
        if must_learn || reader.progress().is_some() {
            (held_back, read) = learning_window(&mut reader);
        }
        if must_learn {
            let (unlearnt, known) = setup.bus_file.buses.drain(..).partition(needs_learning);
            setup.bus_file.buses = unlearnt;
            let learnt = setup.learn(&held_back).map_err(|cause| anyhow!("{}: {cause}", reader.name()))?;
            for assumption in &learnt.assumptions {
                say("note", assumption);
            }
            setup.bus_file.buses = [known, learnt.bus_file.buses].concat();
        }

        self.selection.ensure_known_names(&setup)?;

        let progress = if self.output.is_none() && stdout().is_terminal() {
            Progress::hidden()
        } else {
            Progress::new()
        };
        let (mut output, mut meter) = (Output::create(self.output.as_deref())?, progress.meter());
        let alone = each_bus_alone(&setup);
        let mut decoding = Decoding::new(&self.selection, self.format, &setup, &alone, &held_back);
        output.write_all(decoding.printer.heading(&decoding.columns)?)?;
        for event in held_back.iter() {
            if !decoding.is_past_range {
                decoding.take(&event, &mut output)?;
            }
        }
        // What follows the range does not matter, even if it was read ahead.
        read = read.or_else(|error| if decoding.is_past_range { Ok(()) } else { Err(error) });
        while read.is_ok() && !decoding.is_past_range {
            match reader.next_event() {
                Ok(Some(event)) => decoding.take(&event, &mut output)?,
                Ok(None) => break,
                Err(error) => read = Err(error.into()),
            }
            if !reader.has_buffered_input() {
                output.flush()?;
            }
            meter.follow(&reader);
        }
        if let Some(name) = &setup.hints.interface
            && read.is_ok()
            && !decoding.is_past_range
            && decoding.interfaces.iter().all(|(_, is_wanted)| !is_wanted)
        {
            let names: Vec<_> = decoding.interfaces.iter().map(|(name, _)| name.as_str()).collect();
            bail!("{}: there is no interface `{name}`, only: {}", reader.name(), names.join(", "));
        }
        output.commit()?;
        read?;
        decoding.warn_of_unmatched();
        for (what, count) in &decoding.left_out {
            say("warning", &format!("{what} are not read, and the capture has {count}"));
        }
        decoding.unreadable.verdict(reader.name(), self.skip_unreadable)?;
        Ok(Exit::Pass)
    }
}

/// A setup for each of several buses, as each has its own layers, and a last one for all other channels.
fn each_bus_alone(setup: &Setup) -> Vec<Setup> {
    if setup.bus_file.buses.len() <= 1 {
        return vec![setup.clone()];
    }
    let mut setups: Vec<_> = setup.bus_file.buses.iter().cloned().map(Setup::for_bus).collect();
    let others = Setup { hints: setup.hints.clone(), ..Setup::default() };
    setups.push(others);
    setups
}

fn needs_learning(bus: &Bus) -> bool {
    bus.is_layout_only() && !bus.protocol().is_detectable()
}
