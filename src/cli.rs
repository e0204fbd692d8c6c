//! The commands.

use clap::{CommandFactory, Parser, Subcommand};

use crate::commands::{
    check, convert, decode, demo, design, diff, dissector, generate, install_extcap, interfaces, learn,
    monitor, record, rules, simulate,
};
use crate::exit::Exit;

const EXAMPLES: &str = "\
Examples:
  buslint demo                              watch a simulated bus with faults
  buslint check drive.log                   check a capture, learning the bus from it
  buslint learn good.pcapng -o bus.toml     write down what a good run looks like
  buslint check run.pcapng --bus bus.toml   check a later run against that
  buslint monitor -i can0                   watch a live bus

Exit status: 0 pass, 1 fail, 2 wrong usage or unreadable input, 3 inconclusive.";

/// Checks real-time bus traffic: was each frame allowed to be sent then, and what failed to come?
#[derive(Debug, Parser)]
#[command(name = "buslint", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Check(check::Args),
    Monitor(monitor::Args),
    Record(record::Args),
    Interfaces(interfaces::Args),
    Decode(decode::Args),
    Convert(convert::Args),
    Learn(learn::Args),
    Diff(diff::Args),
    Simulate(simulate::Args),
    Design(design::Args),
    Dissector(dissector::Args),
    InstallExtcap(install_extcap::Args),
    Rules(rules::Args),
    Demo(demo::Args),
    Generate(generate::Args),
}

impl Cli {
    pub fn run(self) -> anyhow::Result<Exit> {
        match self.command {
            Command::Check(args) => args.run(),
            Command::Monitor(args) => args.run(),
            Command::Record(args) => args.run(),
            Command::Interfaces(args) => args.run(),
            Command::Decode(args) => args.run(),
            Command::Convert(args) => args.run(),
            Command::Learn(args) => args.run(),
            Command::Diff(args) => args.run(),
            Command::Simulate(args) => args.run(),
            Command::Design(args) => args.run(),
            Command::Dissector(args) => args.run(),
            Command::InstallExtcap(args) => args.run(),
            Command::Rules(args) => args.run(),
            Command::Demo(args) => args.run(),
            Command::Generate(args) => args.run(Self::command()),
        }
    }
}
