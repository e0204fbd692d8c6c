//! `buslint convert`: captures in a format that other tools read.

mod filter;
mod input;
mod join;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use buslint_capture::export::{Exporter, Format};
use buslint_checker::with_commas;
use clap::ValueEnum;

use crate::exit::{Exit, say};
use crate::input::{is_pipe, is_standard_stream};
use crate::options::{BusOptions, Choice, RangeOptions};
use crate::output::{Output, OutputOptions};
use crate::range::{Extent, ensure_no_end};
use filter::Filter;
use join::join;

const EXAMPLES: &str = "\
Examples:
  buslint convert drive.mf4 -o drive.pcapng
  buslint convert drive.blf --channel 2 --id 0x200..0x3FF --from 1m --to 1m30s -o part.log
  buslint convert powertrain.log body.log -o both.asc
  buslint convert drive.mf4 --format candump -o - | canplayer vcan0=1";

/// The aliases are the endings of file names.
#[derive(Clone, Copy, Debug, ValueEnum)]
enum FormatName {
    /// For Wireshark. It holds everything
    Pcapng,
    /// One link type, with no channels or directions
    Pcap,
    /// The log of can-utils, for names that end in .log
    #[value(alias = "log")]
    Candump,
    /// Vector's text log
    Asc,
    /// A table of CAN frames
    Csv,
}

/// Write captures as pcapng, pcap, a candump log, ASC or CSV
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Capture files, plain or compressed, which are joined in order of time; - is standard input
    #[arg(value_name = "CAPTURE", required = true)]
    captures: Vec<PathBuf>,

    /// The file to write; - is standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Its format [default: by the ending of its name]
    #[arg(short, long, value_enum)]
    format: Option<FormatName>,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Only frames with this CAN identifier, as in 416, 0x1A0, 0x200..0x3FF or a DBC's name; may be repeated
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    id: Vec<Choice>,

    #[command(flatten)]
    range: RangeOptions,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    bus: BusOptions,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let format = self.format()?;
        let captures = self.captures.iter().map(PathBuf::as_path);
        self.outputs.permit([&*self.output], self.bus.files().chain(captures.clone()))?;
        ensure!(
            captures.clone().filter(|path| is_standard_stream(path)).count() <= 1,
            "standard input can be read only once"
        );
        let mut setup = self.range.apply(self.bus.resolve()?)?;
        let options = setup.read_options();
        if captures.clone().any(is_pipe) {
            ensure_no_end(&setup)?;
        } else if !setup.is_range_settled() {
            let mut extent = Extent::default();
            join(&self.captures, &options, |event| {
                extent.note(event);
                Ok(())
            })?;
            extent.settle(&self.captures[0].display().to_string(), &mut setup)?;
        }

        let exporter = Exporter::new(format, Output::create(Some(&self.output))?);
        let mut filter = Filter::new(&setup, &self.id, exporter)?;
        let remarks = join(&self.captures, &options, |event| filter.take(event))?;
        remarks.tell(self.skip_unreadable)?;
        if format == Format::Pcapng {
            filter.end_at_end_of_range()?;
        }
        let exported = filter.finish()?;
        for (loss, count) in exported.losses {
            say("warning", &format!("{}: {}", loss.description(), with_commas(count)));
        }
        ensure!(exported.frames > 0, "there is no frame to write");
        exported.output.commit()?;
        Ok(Exit::Pass)
    }

    fn format(&self) -> anyhow::Result<Format> {
        let by_ending = |path: &Path| FormatName::from_str(path.extension()?.to_str()?, true).ok();
        let name = self.format.or(by_ending(&self.output));
        Ok(
            match name.context("give --format, or a name that ends in .pcapng, .pcap, .log, .asc or .csv")? {
                FormatName::Pcapng => Format::Pcapng,
                FormatName::Pcap => Format::Pcap,
                FormatName::Candump => Format::Candump,
                FormatName::Asc => Format::Asc,
                FormatName::Csv => Format::Csv,
            },
        )
    }
}
