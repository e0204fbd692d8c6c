//! The flags of every command that checks a bus: where it listens, which bus that is, and how it is judged.

use buslint_checker::Setup;

use super::bus::BusOptions;
use super::judge::JudgeOptions;
use crate::live::InterfaceOptions;

#[derive(Debug, clap::Args)]
pub struct RunOptions {
    #[command(flatten)]
    pub live: InterfaceOptions,

    #[command(flatten)]
    pub bus: BusOptions,

    #[command(flatten)]
    judge: JudgeOptions,
}

impl RunOptions {
    pub fn setup(&self) -> anyhow::Result<Setup> {
        self.judge.apply(self.bus.resolve_on(&self.live.interface)?)
    }
}
