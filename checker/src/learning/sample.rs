//! The first frames of one interface, as learners see them.

use buslint_decoder::{Event, EventBuffer, Events, Frame, Interface, Payload, StoredFrame};

use super::clock::{Stamp, measure, measure_duplex};
use crate::bus_file::{Bus, Hints};
use crate::outcome::Clock;
use crate::time::{SECOND, Timestamp, clamp_time};

/// The most frames that the clock is measured on.
const CLOCK_FRAMES: usize = 65_536;

/// A record of the sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seen<'a> {
    pub time: i64,
    pub payload: Payload<'a>,
    /// Counts the gaps in the capture before it. Frames of different parts say nothing about each other.
    pub part: u32,
}

/// Goes through one interface's frames, and counts the gaps between them.
struct Parts<'a> {
    events: Events<'a>,
    interface: u32,
    first_frame: u64,
    left: usize,
    part: u32,
}

impl<'a> Parts<'a> {
    #[inline(always)]
    fn next_frame(&mut self) -> Option<StoredFrame<'a>> {
        self.left = self.left.checked_sub(1)?;
        loop {
            let Some(stored) = self.events.next_frame() else {
                self.part += u32::from(is_gap(self.events.next()?, self.interface));
                continue;
            };
            let frame = stored.frame();
            if frame.interface == self.interface && frame.number >= self.first_frame {
                if !frame.corrupt {
                    return Some(stored);
                }
                self.part += 1;
            }
        }
    }
}

/// Whether frames of the interface `own` may be missing at this event.
#[cold]
fn is_gap(event: Event<'_>, own: u32) -> bool {
    match event {
        Event::Unreadable { .. } => true,
        Event::Dropped { interface, .. }
        | Event::Hole { interface }
        | Event::Carrier { interface, .. }
        | Event::ClockStep { interface, .. } => interface == own,
        _ => false,
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Seen<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Seen<'a>> {
        let frame = self.next_frame()?.frame();
        Some(Seen { time: clamp_time(frame.time_ns), payload: frame.payload(), part: self.part })
    }
}

struct SoundFrames<'a>(Parts<'a>);

impl<'a> Iterator for SoundFrames<'a> {
    type Item = Frame<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Frame<'a>> {
        Some(self.0.next_frame()?.frame())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub events: &'a EventBuffer,
    pub interface: &'a Interface,
    pub hints: &'a Hints,
    /// How far off a time difference may be, as far as that is known yet.
    pub tolerance: i64,
    /// Whether the user keeps what is learnt, to judge other runs by it.
    pub is_for_file: bool,
    pub has_bus_file: bool,
    /// The bus file that gives only the layout.
    pub layout_only: Option<&'a Bus>,
    first_frame: u64,
    most_frames: usize,
}

impl<'a> Sample<'a> {
    pub fn new(events: &'a EventBuffer, interface: &'a Interface, hints: &'a Hints) -> Self {
        let tolerance = interface.resolution_ns.clamp(1, SECOND) * 2;
        Self {
            events,
            interface,
            hints,
            tolerance,
            is_for_file: false,
            has_bus_file: false,
            layout_only: None,
            first_frame: 0,
            most_frames: usize::MAX,
        }
    }

    pub fn limited(self, first_frame: u64, frames: usize) -> Self {
        Self { first_frame, most_frames: frames, ..self }
    }

    pub fn with_tolerance(self, tolerance: i64) -> Self {
        Self { tolerance, ..self }
    }

    /// The layout that the bus file gives, or else the reference one.
    pub fn layout<S: 'static, L: Clone + Default>(&self, of: fn(&S) -> &L) -> L {
        self.layout_only.and_then(Bus::settings).map(of).cloned().unwrap_or_default()
    }

    /// The tables of the layout-only file, for a learner to add its own to.
    pub fn given<T: Clone + Default + 'static>(&self) -> T {
        self.layout_only.and_then(Bus::tables).cloned().unwrap_or_default()
    }

    /// What to say if nothing can be learnt with that layout. `keys` would make learning needless.
    pub fn advice(&self, keys: &str) -> String {
        match self.layout_only {
            Some(_) => format!("under the bus file's layout; give {keys} there"),
            None => "under the reference layout; give a bus file with a `[layout]`".into(),
        }
    }

    fn parts(&self) -> Parts<'a> {
        Parts {
            events: self.events.iter(),
            interface: self.interface.index,
            first_frame: self.first_frame,
            left: self.most_frames,
            part: 0,
        }
    }

    /// Its frames that can be believed.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'a>> + use<'a> {
        SoundFrames(self.parts())
    }

    /// The same as records, foreign ones too.
    pub fn records(&self) -> impl Iterator<Item = Seen<'a>> + use<'a> {
        self.parts()
    }

    pub fn is_timed(&self) -> bool {
        self.frames().any(|frame| frame.timed)
    }

    /// Measures the clock on the frames of `bus`. Also gives the number of the last frame from an old buffer.
    pub fn clock(&self, bus: &Bus) -> (Clock, Option<u64>) {
        let wire = bus.wire();
        let stamps = self.stamps(|stored| {
            let payload = stored.frame().payload();
            Some(wire.duration(bus.settings.size(&payload)?, &payload, stored.can_bits()))
        });
        if bus.protocol.is_full_duplex {
            measure_duplex(&stamps, wire, self.interface.resolution_ns, bus.tolerance_ns)
        } else {
            measure(&stamps, bus.timestamp, self.interface.resolution_ns, bus.tolerance_ns)
        }
    }

    /// The same for a bus that is not known yet. `duration` is `None` for foreign frames.
    pub fn clock_by(
        &self,
        timestamp: Timestamp,
        tolerance: i64,
        duration: impl Fn(&Payload<'_>) -> Option<i64>,
    ) -> (Clock, Option<u64>) {
        let stamps = self.stamps(|stored| duration(&stored.frame().payload()));
        measure(&stamps, timestamp, self.interface.resolution_ns, tolerance)
    }

    fn stamps(&self, duration: impl Fn(StoredFrame<'_>) -> Option<i64>) -> Vec<Stamp> {
        let mut stamps = Vec::with_capacity(self.events.len().min(CLOCK_FRAMES));
        let mut parts = self.parts();
        while stamps.len() < CLOCK_FRAMES
            && let Some(stored) = parts.next_frame()
        {
            let frame = stored.frame();
            if frame.timed
                && let Some(duration) = duration(stored)
            {
                stamps.push(Stamp { frame: frame.number, time: clamp_time(frame.time_ns), duration });
            }
        }
        stamps
    }
}
