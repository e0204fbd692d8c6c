//! `buslint design`: bounds and feasibility, before any hardware exists.

use std::path::PathBuf;

use buslint_checker::Hints;
use buslint_report::{TextOptions, design_json, design_text};

use crate::exit::Exit;
use crate::options::TextFiles;
use crate::output::{wants_color, write_all};

const EXAMPLES: &str = "\
Examples:
  buslint design --bus samples/hybrid.toml
  buslint design --bus samples/fifo-can.toml --format json

Exit status: 0 if no test fails, 1 if a design cannot work.";

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

/// Show a bus's timing bounds, and whether its schedule can work at all
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The bus file
    #[arg(short, long, value_name = "FILE")]
    bus: PathBuf,

    /// Only the bus on this interface, of a bus file that holds several
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,

    #[command(flatten)]
    text: TextFiles,

    /// The output's format
    #[arg(short, long, value_enum, default_value_t = Format::Text)]
    format: Format,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let hints = Hints { interface: self.channel, ..Hints::default() };
        let buses = self.text.bus_file(&self.bus, &hints)?.buses;
        let options = TextOptions { color: wants_color(), ..TextOptions::default() };
        let mut exit = Exit::Pass;
        let mut parts = Vec::new();
        for bus in &buses {
            let mut name = self.bus.display().to_string();
            if buses.len() > 1 {
                name += &format!(" ({})", bus.label());
            }
            if bus.protocol().is_custom() {
                anyhow::bail!("{name}: a custom bus cannot be designed, as buslint knows no schedule of it");
            }
            let design = bus.design();
            if !design.is_feasible() {
                exit = Exit::Fail;
            }
            parts.push(match self.format {
                Format::Text => design_text(&name, bus, &design, options),
                Format::Json => design_json(&name, bus, &design),
            });
        }
        let text = match self.format {
            Format::Text => parts.join("\n"),
            Format::Json if parts.len() > 1 => format!("[{}]\n", parts.join(",\n")),
            Format::Json => parts.concat() + "\n",
        };
        write_all(None, &text)?;
        Ok(exit)
    }
}
