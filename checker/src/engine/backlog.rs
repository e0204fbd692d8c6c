//! The events that are held back while a new bus is learnt.

use buslint_decoder::{Event, EventBuffer, Frames};

use super::plan::Candidate;
use crate::time::clamp_time;

/// The most memory, in bytes, that a learning window takes.
pub const WINDOW_MEMORY: usize = 12 << 20;

/// All events since the first frame of a new bus. They are checked once that bus has been learnt from them.
#[derive(Clone)]
pub(super) struct Backlog {
    pub candidate: Candidate,
    pub events: EventBuffer,
    /// The frames of the candidate's interface.
    frames: usize,
    /// When a live run stops waiting for more.
    pub until: i64,
}

impl Backlog {
    pub fn new(candidate: Candidate, time: i64) -> Self {
        Self {
            candidate,
            events: EventBuffer::default(),
            frames: 0,
            until: clamp_time(time) + candidate.window.live_ns,
        }
    }

    /// Takes the run's next frames while they are of `interface`, and at least one, until it is full.
    pub fn take_frames(&mut self, frames: &mut Frames<'_>, interface: u32) {
        while let Some(frame) = frames.next_on(interface) {
            self.frames += usize::from(interface == self.candidate.interface);
            self.events.push_counted(frame);
            if self.is_full() {
                break;
            }
        }
    }

    /// Takes an event that is no frame.
    pub fn push(&mut self, event: &Event<'_>) {
        if let Event::ClockStep { interface, step_ns } = *event
            && interface == self.candidate.interface
        {
            self.until = clamp_time(self.until.saturating_add(step_ns));
        }
        self.events.push(event);
    }

    pub fn is_full(&self) -> bool {
        self.frames >= self.candidate.window.frames || self.events.memory() > WINDOW_MEMORY
    }
}
