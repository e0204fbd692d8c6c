//! `--verify`: compares a script with the decoder on every frame of a capture, on all cores.

use std::path::Path;
use std::sync::Arc;
use std::{mem, thread};

use anyhow::{Context, ensure};
use buslint_capture::{Event, EventBuffer, ReadOptions, Reader};
use buslint_dissectors::{Error, Verifier};

use crate::exit::say;
use crate::input::{UnreadableLines, open_capture};
use crate::progress::Progress;
use crate::workers::Workers;

/// A few milliseconds of work.
const BATCH_BYTES: usize = 16 << 10;

/// Makes a thread's own verifier.
pub type Verifiers<'a> = dyn Fn() -> Result<Verifier<'a>, Error> + Sync + 'a;

#[derive(Default)]
struct Batch {
    frames: EventBuffer,
    /// The names of the interfaces so far.
    interfaces: Arc<Vec<String>>,
    /// How many of the frames are the bus's, up to the first `error`.
    own_frames: u64,
    error: Option<anyhow::Error>,
}

impl Batch {
    fn verify(&mut self, verifier: &Result<Verifier<'_>, Error>) -> anyhow::Result<()> {
        let verifier = verifier.as_ref().map_err(Error::clone)?;
        for frame in self.frames.frames() {
            let interface = self.interfaces.get(frame.interface as usize).map_or("", String::as_str);
            self.own_frames += u64::from(verifier(interface, &frame)?);
        }
        Ok(())
    }

    fn own_frames(self, capture: &str) -> anyhow::Result<u64> {
        self.error.map_or(Ok(self.own_frames), Err).with_context(|| capture.to_owned())
    }
}

pub fn verify(verifiers: &Verifiers<'_>, capture: &Path, options: &ReadOptions) -> anyhow::Result<()> {
    let mut reader = open_capture(capture, options)?;
    let mut unreadable = UnreadableLines::default();
    let own_frames = thread::scope(|scope| {
        let workers = Workers::start(scope, move || {
            let verifier = verifiers();
            move |batch: &mut Batch| batch.error = batch.verify(&verifier).err()
        })?;
        count_own_frames(&mut reader, workers, &mut unreadable)
    })?;
    let name = reader.name();
    unreadable.verdict(name, true)?;
    ensure!(own_frames > 0, "{name}: no frame is of this bus, so there is nothing to verify");
    say("note", &format!("{name}: the dissector agrees with the decoder; frames of this bus: {own_frames}"));
    Ok(())
}

fn count_own_frames(
    reader: &mut Reader,
    mut workers: Workers<Batch>,
    unreadable: &mut UnreadableLines,
) -> anyhow::Result<u64> {
    let progress = Progress::new();
    let mut meter = progress.meter();
    let mut batch = Batch::default();
    let mut own_frames = 0;
    let read = loop {
        match reader.next_event() {
            Ok(Some(Event::Interface(interface))) => {
                Arc::make_mut(&mut batch.interfaces).push(interface.name.clone());
            }
            Ok(Some(frame @ Event::Frame(_))) => batch.frames.push(&frame),
            Ok(Some(other)) => unreadable.note(&other),
            Ok(None) => break Ok(()),
            Err(error) => break Err(error),
        }
        if batch.frames.memory() >= BATCH_BYTES {
            let next = Batch { interfaces: batch.interfaces.clone(), ..Batch::default() };
            if let Some(verified) = workers.give(mem::replace(&mut batch, next)) {
                own_frames += verified.own_frames(reader.name())?;
            }
        }
        meter.follow(reader);
    };
    // A mismatch before an error in the capture is told first.
    let mut oldest = workers.give(batch).or_else(|| workers.take());
    while let Some(verified) = oldest {
        own_frames += verified.own_frames(reader.name())?;
        oldest = workers.take();
    }
    read?;
    Ok(own_frames)
}
