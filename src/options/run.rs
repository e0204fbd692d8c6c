//! The flags of every command that checks a bus: where it listens, which bus that is, and how it is judged.

use std::path::{Path, PathBuf};

use buslint_checker::Setup;

use super::bus::BusOptions;
use super::judge::JudgeOptions;
use crate::live::InterfaceOptions;
use crate::range::ensure_no_end;

#[derive(Debug, clap::Args)]
pub struct RunOptions {
    #[command(flatten)]
    pub live: InterfaceOptions,

    #[command(flatten)]
    pub bus: BusOptions,

    #[command(flatten)]
    pub judge: JudgeOptions,
}

impl RunOptions {
    pub fn setup(&self) -> anyhow::Result<Setup> {
        let mut setup = self.bus.resolve_on(&self.live.interface)?;
        for path in &self.judge.require {
            self.bus.hints.text.require(path, &mut setup)?;
        }
        let setup = self.judge.apply(setup)?;
        if !self.live.interface.is_empty() {
            ensure_no_end(&setup)?;
        }
        Ok(setup)
    }

    /// The files that these flags read.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.bus.files().chain(self.judge.require.iter().map(PathBuf::as_path))
    }
}
