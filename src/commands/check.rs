//! `buslint check`: the verdict.

mod annotate;
mod files;
mod folders;
mod live;

use std::path::PathBuf;

use crate::exit::Exit;
use crate::options::{ReportOptions, RunOptions};
use crate::output::OutputOptions;

const EXAMPLES: &str = "\
Examples:
  buslint check drive.log
  buslint check run1.pcapng run2.pcapng --bus bus.toml --report junit=buslint.xml
  buslint check run.pcapng --bus bus.toml --from 2s --stats
  buslint check logs/ --bus bus.toml --quiet
  buslint check -i can0 --dbc car.dbc --duration 10s

Exit status: 0 pass, 1 fail, 2 wrong usage or unreadable input, 3 inconclusive.";

/// Give a verdict on captures or on a live bus
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("annotate", |file| file.conflicts_with("InterfaceOptions")))]
pub struct Args {
    /// Capture files, plain or compressed, or folders of them; - is standard input
    #[arg(value_name = "CAPTURE", required_unless_present = "interface", conflicts_with = "interface")]
    captures: Vec<PathBuf>,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    run: RunOptions,

    #[command(flatten)]
    reports: ReportOptions,

    #[command(flatten)]
    annotate: annotate::AnnotateOptions,

    #[command(flatten)]
    outputs: OutputOptions,
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<Exit> {
        let setup = self.run.setup()?;
        let known: Vec<_> = self.run.files().collect();
        self.captures = folders::expand(&self.captures, &known, &setup.read_options())?;
        let inputs = self.captures.iter().map(PathBuf::as_path).chain(self.run.files());
        self.outputs.permit(self.reports.paths().chain(self.annotate.annotate.as_deref()), inputs)?;
        if let Some(exit) = self.annotate.run(&self.captures, &setup, self.skip_unreadable, &self.reports)? {
            return Ok(exit);
        }
        let mut reports = self.reports.open()?;
        if !live::check(&self.run.live, &self.captures, &setup, self.skip_unreadable, &mut reports)? {
            files::check_all(&self.captures, &setup, self.skip_unreadable, &mut reports)?;
        }
        reports.finish()
    }
}
