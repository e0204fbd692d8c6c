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
mod workers;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::extcap;

fn main() -> ExitCode {
    let result = if extcap::is_asked_for() { extcap::Args::parse().run() } else { cli::Cli::parse().run() };
    result.unwrap_or_else(|error| exit::report_error(&error)).into()
}
