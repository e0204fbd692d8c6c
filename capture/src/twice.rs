//! Finds an interface on which every frame was recorded twice, as by a mirror port or a bridge, and marks the copies.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use crate::owned_event::OwnedEvent;
use crate::parser::Parsed;
use crate::{Frame, Payload};

/// A copy comes this soon, and so many times sooner than the same bytes came before.
const COPY_WITHIN_NS: i64 = 2_000_000;
const TIMES_SOONER: i64 = 4;
/// In the frames that decide, at most so many others lie between a frame and its copy.
const FRAMES_BETWEEN: u64 = 3;
/// An interface is decided on the first of its frames: at least so many, and at most so many.
const FEWEST_FRAMES: u64 = 32;
const MOST_FRAMES: u64 = 512;
/// One frame in so many may lack its copy. A protocol that repeats frames leaves more of them single.
const RARE_SINGLES: u64 = 50;
/// An interface that has hardly spoken by then is not waited for.
const UNDECIDED_FRAMES: u64 = 1 << 16;
const REMEMBERED_FRAMES: usize = 8192;

#[derive(Clone, Copy, Default)]
struct Tally {
    frames: u64,
    copies: u64,
    is_doubled: Option<bool>,
    has_marked_copy: bool,
}

/// The last frame with certain bytes.
#[derive(Clone, Copy)]
struct Last {
    time_ns: i64,
    /// Its number among its interface's frames.
    count: u64,
    /// The time since the one before it, unless it was a copy.
    interval_ns: Option<i64>,
}

#[derive(Default)]
pub(crate) struct RecordedTwice {
    interfaces: HashMap<u32, Tally>,
    /// By a hash of the interface and the bytes.
    last: HashMap<u64, Last>,
    hasher: RandomState,
    frames: u64,
    has_found: bool,
}

impl RecordedTwice {
    pub(crate) fn mark_copies(&mut self, window: &[u8], out: &mut Parsed) {
        if !self.has_found && self.frames > UNDECIDED_FRAMES {
            return;
        }
        let mut copies = Vec::new();
        let mut last_single = None;
        for index in 0..out.len() {
            let Some(frame) = out.frame_at(index, window) else { continue };
            self.frames += 1;
            // Most captures have one interface, whose frames then need no look-up.
            if last_single != Some(frame.interface)
                && frame.timed
                && matches!(frame.payload(), Payload::Can(_) | Payload::Ethernet(_))
            {
                match self.is_copy(&frame) {
                    Some(is_copy) => copies.extend(is_copy.then_some((index, frame.interface))),
                    None => last_single = Some(frame.interface),
                }
            }
        }
        for tally in self.interfaces.values_mut() {
            if tally.frames >= FEWEST_FRAMES {
                tally.decide();
            }
        }
        copies.retain(|(_, interface)| self.interfaces[interface].seems_doubled());
        let mut first_copies = Vec::new();
        for &(index, interface) in &copies {
            out.mark(index, window, |frame| frame.echo = true);
            let tally = self.interfaces.entry(interface).or_default();
            if !tally.has_marked_copy {
                tally.has_marked_copy = true;
                first_copies.push((index, interface));
            }
        }
        // From the back, so that the indices stay right.
        for &(index, interface) in first_copies.iter().rev() {
            out.insert_event(index, OwnedEvent::Copies { interface });
        }
        if !copies.is_empty() && !std::mem::replace(&mut self.has_found, true) {
            out.prepend_notice("each frame was recorded twice, as by a mirror port or a gateway that loops; the second copies are left out".into());
        }
    }

    /// `None` on an interface that is known to have no copies.
    fn is_copy(&mut self, frame: &Frame<'_>) -> Option<bool> {
        let tally = self.interfaces.entry(frame.interface).or_default();
        if tally.is_doubled == Some(false) {
            return None;
        }
        tally.frames += 1;
        if self.last.len() >= REMEMBERED_FRAMES {
            self.last.retain(|_, last| {
                (0..=COPY_WITHIN_NS).contains(&(frame.time_ns - last.time_ns))
                    && tally.frames.abs_diff(last.count) < MOST_FRAMES
            });
            if self.last.len() >= REMEMBERED_FRAMES / 2 {
                self.last.clear();
            }
        }
        // A mirror port may tag one copy with its VLAN.
        let key = match frame.payload() {
            Payload::Ethernet(it) => {
                self.hasher.hash_one((frame.interface, it.source, it.ethertype, it.data))
            }
            _ => self.hasher.hash_one((frame.interface, frame.data)),
        };
        let before = self.last.get(&key).copied();
        let interval = before.map_or(i64::MAX, |before| (frame.time_ns - before.time_ns).abs());
        let is_soon = |earlier: i64| interval <= COPY_WITHIN_NS && interval * TIMES_SOONER < earlier;
        let original = before.filter(|before| before.interval_ns.is_some_and(is_soon));
        tally.copies += u64::from(original.is_some_and(|it| tally.frames - it.count <= FRAMES_BETWEEN + 1));
        self.last.insert(
            key,
            Last {
                time_ns: frame.time_ns,
                count: tally.frames,
                interval_ns: original.is_none().then_some(interval),
            },
        );
        if tally.frames == MOST_FRAMES {
            tally.decide();
        }
        Some(original.is_some())
    }
}

impl Tally {
    /// A pipe's first frames cannot wait for the decision, and count as doubled while all of them are.
    fn seems_doubled(&self) -> bool {
        self.is_doubled.unwrap_or(self.copies >= 2 && self.frames <= 2 * self.copies + 1)
    }

    fn decide(&mut self) {
        // The capture may begin, and these frames may end, between a frame and its copy.
        let singles = self.frames.saturating_sub(2 * self.copies + 2);
        self.is_doubled.get_or_insert(singles <= self.frames / RARE_SINGLES);
    }
}
