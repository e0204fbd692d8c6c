//! `buslint learn`: the bus file that some captures imply.

use std::path::{Path, PathBuf};

use buslint_checker::{Severity, Verdict};
use buslint_report::Report;

use crate::baseline::{Run, learn};
use crate::exit::{Exit, say};
use crate::options::{BusOptions, RangeOptions};
use crate::output::{OutputOptions, write_all};

/// The errors of one capture that are spelt out.
const SHOWN_ERRORS: usize = 5;

const EXAMPLES: &str = "\
Examples:
  buslint learn good.pcapng -o bus.toml
  buslint learn monday.log tuesday.log --from 2s -o bus.toml
  buslint learn rig.log --protocol hybrid --bitrate 500k
  buslint learn rig.pcapng --bus layout.toml -o bus.toml

Learn from good runs, commit the file, and check every later run against it.";

/// Write the bus file that some captures imply, with comments and margins
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Captures of healthy runs, of which the file keeps what holds in all; - is standard input
    #[arg(value_name = "CAPTURE", required = true)]
    captures: Vec<PathBuf>,

    /// Write to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    range: RangeOptions,

    #[command(flatten)]
    bus: BusOptions,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let output = self.output.as_deref().unwrap_or(Path::new("-"));
        self.outputs.permit([output], self.bus.files().chain(self.captures.iter().map(PathBuf::as_path)))?;
        let setup = self.range.apply(self.bus.resolve()?)?;
        let runs = self.captures.iter().map(|path| Run::open(path)).collect::<Result<Vec<_>, _>>()?;
        let learnt = learn(&runs, &setup, self.skip_unreadable)?;
        write_all(self.output.as_deref(), &learnt.text)?;
        for assumption in &learnt.assumptions {
            say("note", assumption);
        }
        for run in &runs {
            warn_unless_passed(&run.name, &run.check(&learnt.bus_file, &setup)?);
        }
        Ok(Exit::Pass)
    }
}

fn warn_unless_passed(name: &str, report: &Report) {
    let outcome = &report.outcome;
    if let Some(reason) = report.error.as_ref().or(outcome.reason.as_ref()) {
        say("warning", &format!("{name} does not pass the file that was learnt: {reason}"));
    } else if outcome.verdict == Verdict::Fail {
        let errors: Vec<_> = outcome.findings.iter().filter(|it| it.severity == Severity::Error).collect();
        let mut message = format!("{name} fails the file that was learnt:");
        for error in errors.iter().take(SHOWN_ERRORS) {
            message += &format!("\n  frame {}: {}: {}", error.frame, error.rule.name, error.message);
        }
        if errors.len() > SHOWN_ERRORS {
            message += "\n  and more, which `buslint check` shows";
        }
        say("warning", &message);
    }
}
