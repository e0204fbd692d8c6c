//! `buslint interfaces`: what can be listened to.

use buslint_capture::live::{InterfaceInfo, list_interfaces};
use buslint_checker::printable;

use crate::exit::Exit;
use crate::output::write_all;

/// List the network interfaces, with their kind and state
#[derive(Debug, clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let interfaces = list_interfaces()?;
        let names = interfaces.iter().map(|interface| printable(&interface.name).chars().count());
        let width = names.max().unwrap_or(0).max("interface".len());
        let line = |InterfaceInfo { name, kind, up, running, .. }: &InterfaceInfo| {
            let state = match (up, running) {
                (false, _) => "down",
                (true, false) => "up, no link",
                (true, true) => "up",
            };
            format!("{:width$}  {kind:8}  {state}\n", printable(name))
        };
        let lines: String = interfaces.iter().map(line).collect();
        write_all(None, &format!("{:width$}  kind      state\n{lines}", "interface"))?;
        Ok(Exit::Pass)
    }
}
