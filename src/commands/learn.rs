//! `buslint learn`: the bus file that a capture implies.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use buslint_capture::Event;

use crate::exit::{Exit, say};
use crate::input::{UnreadableLines, learning_window, open_capture};
use crate::options::BusOptions;
use crate::output::{OutputOptions, write_all};

const EXAMPLES: &str = "\
Examples:
  buslint learn good.pcapng -o bus.toml
  buslint learn rig.log --protocol hybrid --bitrate 500k
  buslint learn rig.pcapng --bus layout.toml -o bus.toml

Learn from a good run, commit the file, and check every later run against it.";

/// Write the bus file that a capture implies, with comments and margins
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A capture of a healthy run; - is standard input
    capture: PathBuf,

    /// Write to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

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
        let setup = self.bus.resolve()?;
        let mut reader = open_capture(&self.capture, &setup.read_options())?;
        let (events, read) = learning_window(&mut reader);
        read?;
        let mut unreadable = UnreadableLines::default();
        for event in events.iter() {
            unreadable.note(&event);
            if matches!(event, Event::Truncated | Event::Incomplete(_)) {
                say(
                    "warning",
                    &format!(
                        "{}: the capture is cut short, so the bus file may lack what came later",
                        reader.name()
                    ),
                );
            }
        }
        unreadable.verdict(reader.name(), self.skip_unreadable)?;

        let learnt = setup.learn(&events).map_err(|cause| anyhow!("{}: {cause}", reader.name()))?;
        write_all(self.output.as_deref(), &learnt.text)?;
        for assumption in &learnt.assumptions {
            say("note", assumption);
        }
        Ok(Exit::Pass)
    }
}
