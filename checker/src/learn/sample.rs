//! One interface's first stretch, as learners see it.

use buslint_decoder::{Event, EventBuffer, Frame, Interface, Payload};

use super::draft::quoted;
use super::{Draft, Learnt, claim};
use crate::clock::Tick;
use crate::observer::clamp_time;
use crate::{Bus, Clock, Engine, Hints, Protocol, Setup, Timestamp};

/// The most frames that the clock is measured on.
const CLOCK_FRAMES: usize = 65_536;

/// The most frames that a draft is tried on.
const TRIAL_FRAMES: usize = 4096;

/// A record of the sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seen<'a> {
    pub time: i64,
    pub payload: Payload<'a>,
    /// Counts the holes before it. Frames of different parts say nothing about each other.
    pub part: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    events: &'a EventBuffer,
    interface: &'a Interface,
    pub hints: &'a Hints,
    /// How far off a time difference may be, as far as that is known yet.
    pub tolerance: i64,
    /// Whether the user keeps what is learnt, to judge other runs by it.
    pub is_for_file: bool,
}

impl<'a> Sample<'a> {
    pub fn new(events: &'a EventBuffer, interface: &'a Interface, hints: &'a Hints) -> Self {
        Self {
            events,
            interface,
            hints,
            tolerance: interface.resolution_ns.clamp(1, crate::time::SECOND) * 2,
            is_for_file: false,
        }
    }

    pub fn with_tolerance(self, tolerance: i64) -> Self {
        Self { tolerance, ..self }
    }

    fn frames(&self) -> impl Iterator<Item = Frame<'a>> + use<'a> {
        let index = self.interface.index;
        self.events.frames().filter(move |frame| frame.interface == index)
    }

    /// Its records, foreign ones too, in order.
    pub fn records(&self) -> impl Iterator<Item = Seen<'a>> + use<'a> {
        let (index, mut part) = (self.interface.index, 0);
        self.events.iter().filter_map(move |event| {
            match event {
                Event::Frame(frame) if frame.interface == index => {
                    return Some(Seen { time: clamp_time(frame.time_ns), payload: frame.payload(), part });
                }
                Event::Dropped { interface, .. } | Event::Hole { interface } if interface == index => {
                    part += 1
                }
                Event::Unreadable { .. } => part += 1,
                _ => {}
            }
            None
        })
    }

    pub fn is_timed(&self) -> bool {
        self.frames().any(|frame| frame.timed)
    }

    /// The protocol that most of its frames belong to.
    pub fn protocol(&self) -> Option<&'static Protocol> {
        let mut counts: Vec<(&'static Protocol, usize)> = Vec::new();
        for protocol in self.records().filter_map(|seen| claim(self.hints, &seen.payload)).take(CLOCK_FRAMES)
        {
            match counts.iter_mut().find(|(known, _)| *known == protocol) {
                Some((_, count)) => *count += 1,
                None => counts.push((protocol, 1)),
            }
        }
        counts.into_iter().max_by_key(|&(_, count)| count).map(|(protocol, _)| protocol)
    }

    /// Measures the clock on the frames of `bus`.
    pub fn clock(&self, bus: &Bus) -> Clock {
        let wire = bus.wire();
        self.clock_by(bus.timestamp, bus.tolerance_ns, |payload| bus.spec.duration(&wire, payload))
    }

    /// The same for a bus that is not known yet. `duration` is `None` for foreign frames.
    pub fn clock_by(
        &self,
        timestamp: Timestamp,
        tolerance: i64,
        duration: impl Fn(&Payload<'_>) -> Option<i64>,
    ) -> Clock {
        let tick = |frame: Frame<'_>| {
            Some(Tick { time: clamp_time(frame.time_ns), duration: duration(&frame.payload())? })
        };
        let ticks: Vec<_> =
            self.frames().filter(|frame| frame.timed).filter_map(tick).take(CLOCK_FRAMES).collect();
        if ticks.is_empty() {
            Clock::UNTIMED
        } else {
            Clock::measure(&ticks, timestamp, self.interface.resolution_ns, tolerance)
        }
    }

    /// The faults that a draft would find in the first records, repeats included. `None` if it is no valid file.
    pub fn trial(&self, draft: &Draft) -> Option<u64> {
        let mut engine =
            Engine::new(Setup { max_findings: 0, ..Setup::for_bus(Bus::parse("", &draft.text).ok()?) });
        engine.feed(&Event::Interface(self.interface));
        self.frames().take(TRIAL_FRAMES).for_each(|frame| engine.feed(&Event::Frame(frame)));
        Some(engine.finish().rules.iter().map(|result| result.occurrences).sum())
    }

    /// Writes the bus file and reads it back, so that a run without one is judged just as `learn` would have it.
    pub fn learn(&self, protocol: &'static Protocol) -> Result<Learnt, String> {
        let draft = (protocol.learn)(self)
            .map_err(|cause| format!("{} could not be learnt: {cause}", protocol.title))?;
        let frames = self.records().filter(|seen| (protocol.claims)(&seen.payload)).count() as u64;
        let mut text =
            format!("# Learnt by buslint from {frames} frames. Check each value against the design.\n");
        if self.hints.interface.is_some() {
            text += &format!("interface = {}\n", quoted(&self.interface.name));
        }
        text += &draft.text;
        let hints = Hints { protocol: None, ..self.hints.clone() };
        let bus = Bus::parse_with("learnt", &text, &hints)
            .map_err(|error| format!("{} could not be learnt: {}", protocol.title, error.cause))?;
        let origin = format!("no bus file: {} was learnt from {frames} frames", protocol.title);
        let assumptions = std::iter::once(origin).chain(draft.assumptions).collect();
        Ok(Learnt { interface: self.interface.name.clone(), frames, text, assumptions, bus })
    }
}
