//! The signals that ask for the end of a run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use signal_hook::consts::{SIGINT, SIGTERM};

/// Whether the user has asked for the end, by Ctrl-C, `kill` or closing the terminal.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// From now on these signals no longer end the process.
    pub fn listen() -> anyhow::Result<Self> {
        let interrupt = Self::default().or_on(&[SIGINT, SIGTERM])?;
        // A handler would undo `nohup`.
        #[cfg(unix)]
        if is_ignored(signal_hook::consts::SIGHUP) == Some(false) {
            return interrupt.or_on(&[signal_hook::consts::SIGHUP]);
        }
        Ok(interrupt)
    }

    pub fn or_on(self, signals: &[i32]) -> anyhow::Result<Self> {
        for &signal in signals {
            signal_hook::flag::register(signal, Arc::clone(&self.0)).context("cannot handle signals")?;
        }
        Ok(self)
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// `None` on a system without Linux's /proc, where only `unsafe` code could ask.
#[cfg(unix)]
fn is_ignored(signal: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let digits = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    let mask = u128::from_str_radix(digits.trim(), 16).ok()?;
    Some(mask & (1 << (signal - 1)) != 0)
}
