//! `buslint decode`: frames and their fields.

mod batch;
mod channels;
mod decoding;
mod filter;
mod formats;
mod names;
mod row;
mod selection;
mod signals;

use std::io::{IsTerminal, Write, stdout};
use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{anyhow, bail};
use buslint_capture::{EventBuffer, Reader};
use buslint_checker::{Bus, Setup};

use crate::exit::{Exit, say};
use crate::input::{learning_window, open_capture, settle_range};
use crate::options::BusOptions;
use crate::output::{Output, OutputOptions};
use crate::progress::Progress;
use crate::workers::Workers;
use batch::Batch;
use decoding::Decoding;
use formats::{Format, Printer};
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
        // A protocol that cannot be detected from one frame has no fixed layout, so the bus is learnt first.
        let buses = &setup.bus_file.buses;
        let must_learn = match setup.hints.protocol {
            Some(protocol) if buses.is_empty() => !protocol.is_detectable(),
            _ => buses.iter().any(needs_learning),
        };
        // In a file, a protocol on top of CAN is followed from before its evidence. A pipe is not kept waiting.
        let (held_back, read) = if must_learn || reader.progress().is_some() {
            learning_window(&mut reader)
        } else {
            (EventBuffer::default(), Ok(()))
        };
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

        let output = Output::create(self.output.as_deref())?;
        let alone = each_bus_alone(&setup);
        let printer = || Printer::new(self.format, self.selection.messages);
        thread::scope(|scope| {
            let workers = Workers::start(scope, move || {
                let mut printer = printer();
                move |batch: &mut Batch<'_>| batch.print(&mut printer)
            })?;
            let mut decoding = Decoding::new(&self.selection, &setup, &alone, &held_back, workers, output);
            decoding.output.write_all(&printer().heading(&decoding.filter.columns))?;
            for event in held_back.iter() {
                if decoding.is_past_range {
                    break;
                }
                decoding.take(&event)?;
            }
            // An error that follows the range does not matter, even if it was read ahead.
            let read = match read {
                Err(error) if !decoding.is_past_range => Err(error),
                _ => self.read_rest(&mut reader, &mut decoding)?,
            };
            decoding.flush()?;
            self.finish(decoding, &setup, reader.name(), read)
        })
    }

    /// The outer error is the output's. The inner one is the capture's, and the lines up to it must still be written.
    fn read_rest(
        &self,
        reader: &mut Reader,
        decoding: &mut Decoding<'_>,
    ) -> anyhow::Result<anyhow::Result<()>> {
        let is_on_terminal = self.output.is_none() && stdout().is_terminal();
        let progress = if is_on_terminal { Progress::hidden() } else { Progress::new() };
        let mut meter = progress.meter();
        while !decoding.is_past_range {
            match reader.next_event() {
                Ok(Some(event)) => decoding.take(&event)?,
                Ok(None) => break,
                Err(error) => return Ok(Err(error.into())),
            }
            if !reader.has_buffered_input() {
                decoding.flush()?;
            }
            meter.follow(reader);
        }
        Ok(Ok(()))
    }

    fn finish(
        &self,
        decoding: Decoding<'_>,
        setup: &Setup,
        capture: &str,
        read: anyhow::Result<()>,
    ) -> anyhow::Result<Exit> {
        let channels = &decoding.channels.announced;
        if let Some(name) = &setup.hints.interface
            && read.is_ok()
            && !decoding.is_past_range
            && channels.iter().all(|channel| !channel.is_wanted)
        {
            let names: Vec<_> = channels.iter().map(|channel| &*channel.name).collect();
            bail!("{capture}: there is no interface `{name}`, only: {}", names.join(", "));
        }
        decoding.output.commit()?;
        read?;
        decoding.filter.warn_of_unmatched();
        for (what, count) in &decoding.left_out {
            say("warning", &format!("{what} are not read, and the capture has {count}"));
        }
        decoding.unreadable.verdict(capture, self.skip_unreadable)?;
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
