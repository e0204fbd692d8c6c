//! Lets a signal end a recording that is stuck in a write to a pipe.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{process, thread};

use anyhow::Context;

use crate::exit::say;
use crate::live::Interrupt;

/// Long enough for a reader at the end of a slow link to take a buffer, and well within the ten seconds that
/// service managers commonly wait before they kill.
const LONGEST_STALL: Duration = Duration::from_secs(2);
/// Standard error may be the same stalled pipe.
const TIME_FOR_MESSAGE: Duration = Duration::from_millis(200);
const EXIT_ERROR: i32 = 2;

/// The default one does nothing.
#[derive(Default)]
pub struct Watchdog {
    has_progress: Arc<AtomicBool>,
}

impl Watchdog {
    /// After the signal, it ends the process if the recording makes no progress.
    pub fn start(interrupt: &Interrupt, name: &str) -> anyhow::Result<Self> {
        let watchdog = Self::default();
        let has_progress = Arc::clone(&watchdog.has_progress);
        let interrupt = interrupt.clone();
        let message = format!("cannot write {name}: its reader has stalled, so the recording is cut short");
        let watch = move || {
            loop {
                let is_ending = interrupt.has_come();
                has_progress.store(false, Ordering::Relaxed);
                thread::sleep(LONGEST_STALL);
                if is_ending && !has_progress.load(Ordering::Relaxed) {
                    break;
                }
            }
            let _ = thread::Builder::new().spawn(move || say("error", &message));
            thread::sleep(TIME_FOR_MESSAGE);
            process::exit(EXIT_ERROR);
        };
        thread::Builder::new().name("watchdog".into()).spawn(watch).context("cannot start a thread")?;
        Ok(watchdog)
    }

    pub fn note_progress(&self) {
        self.has_progress.store(true, Ordering::Relaxed);
    }
}
