//! `buslint diff`: what differs between two captures or bus files.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use buslint_checker::{BusFile, Finding, Setup, Side, differences, printable};

use crate::baseline::{Run, learn};
use crate::exit::Exit;
use crate::options::{BusOptions, RangeOptions};
use crate::output::write_all;

/// For each rule: several findings for every message that a bus may have.
const MAX_FINDINGS: u64 = 65_536;

const EXAMPLES: &str = "\
Examples:
  buslint diff before.log after.log
  buslint diff bus.toml run.pcapng

Exit status: 0 no difference, 1 some, 2 wrong usage or unreadable input.";

/// List the messages and nodes that came or went, and the periods, lengths, counters and checksums that changed
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A capture, or a bus file whose name ends in .toml
    before: PathBuf,

    /// The same, to compare it with
    after: PathBuf,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    range: RangeOptions,

    #[command(flatten)]
    bus: BusOptions,
}

struct Input {
    bus_file: BusFile,
    /// The capture that it was learnt from.
    run: Option<Run>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let mut setup = self.range.apply(self.bus.resolve()?)?;
        setup.groups = false;
        setup.max_findings = MAX_FINDINGS;
        let before = self.read(&self.before, &setup)?;
        let after = self.read(&self.after, &setup)?;
        let lines = differences(
            Side { bus_file: &before.bus_file, breaches: before.breaches(&after, &setup)?.as_deref() },
            Side { bus_file: &after.bus_file, breaches: after.breaches(&before, &setup)?.as_deref() },
        );
        if lines.is_empty() {
            write_all(None, "no difference\n")?;
            return Ok(Exit::Pass);
        }
        write_all(None, &lines.iter().map(|line| format!("{}\n", printable(line))).collect::<String>())?;
        Ok(Exit::Fail)
    }

    fn read(&self, path: &Path, setup: &Setup) -> anyhow::Result<Input> {
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
            let bus_file = self.bus.hints.text.bus_file(path, &setup.hints)?;
            let is_whole = !bus_file.buses.iter().any(|bus| bus.is_layout_only());
            ensure!(is_whole, "{}: it gives only a layout, so there is nothing to compare", path.display());
            let is_custom = bus_file.buses.iter().any(|bus| bus.protocol().is_custom());
            ensure!(
                !is_custom,
                "{}: a custom bus cannot be compared, as nothing of it is learnt",
                path.display()
            );
            return Ok(Input { bus_file, run: None });
        }
        let run = Run::open(path)?;
        let learnt = learn(std::slice::from_ref(&run), setup, self.skip_unreadable)?;
        Ok(Input { bus_file: learnt.bus_file, run: Some(run) })
    }
}

impl Input {
    fn breaches(&self, other: &Self, setup: &Setup) -> anyhow::Result<Option<Vec<Finding>>> {
        let Some(run) = &self.run else { return Ok(None) };
        Ok(Some(run.check(&other.bus_file, setup)?.outcome.findings))
    }
}
