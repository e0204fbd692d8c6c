//! The `buslint` command.

mod baseline;
mod cli;
mod commands;
mod comments;
mod exit;
mod input;
mod live;
mod options;
mod output;
mod plugins;
mod progress;
mod range;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    cli::Cli::parse().run().unwrap_or_else(|error| exit::report_error(&error)).into()
}
