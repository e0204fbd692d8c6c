//! Finds frames that nothing marks off by their content and their gaps, and finds them again after damage.

use super::cutter::{Cut, Cutter, Record};
use super::format::Extent;
use super::line::Line;
use crate::TIME_LIMIT_NS;

/// A pause of more than so many bytes' time may be the gap between two frames.
const GAP_BYTES: f64 = 0.5;
/// Bytes that are no frame are handed out in runs of at most this many.
const LONGEST_DAMAGE: usize = 4096;

#[derive(Clone, Copy)]
struct Timing {
    /// When the byte's record ended, which is when the byte did if it is the last.
    record_end: i64,
    is_last_of_record: bool,
    follows_gap: bool,
    is_corrupt: bool,
}

/// More bytes must come before it is known.
struct Undecided;

pub(super) struct Search {
    line: Line,
    bytes: Vec<u8>,
    timings: Vec<Timing>,
    /// The first byte that has not been handed out, and the first at which a frame may still start.
    start: usize,
    next: usize,
    /// False until the first frame: what comes before it is the end of one that began before the capture.
    has_begun: bool,
    last_end: Option<i64>,
    /// Whether a sound frame has had a gap in it, as when an adapter hands bytes over in batches.
    has_false_gaps: bool,
    /// Whether no more bytes will join those that have come.
    is_closed: bool,
}

impl Cutter for Search {
    fn push(&mut self, record: Record<'_>, take: &mut dyn FnMut(Cut<'_>)) {
        let Record { bytes: record, end_ns, is_corrupt, .. } = record;
        let pause = self
            .last_end
            .replace(end_ns)
            .map(|last| (end_ns - last).saturating_sub(self.line.duration_ns(record.len())));
        let is_gap = |pause: i64| {
            self.line.bitrate.is_some() && pause as f64 > GAP_BYTES * self.line.duration_ns(1) as f64
        };
        let follows_gap = pause.is_some_and(is_gap);
        self.bytes.extend_from_slice(record);
        self.timings.extend((0..record.len()).map(|index| Timing {
            record_end: end_ns,
            is_last_of_record: index + 1 == record.len(),
            follows_gap: follows_gap && index == 0,
            is_corrupt,
        }));
        self.cut(take);
    }

    fn pause(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        self.is_closed = true;
        self.cut(take);
        self.hand_out_damage(take);
        self.is_closed = false;
    }

    fn interrupt(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        self.is_closed = true;
        self.cut(take);
        let is_begun_frame = |at: &usize| {
            (*at == self.start || self.timings[*at].follows_gap)
                && self.line.format.extent(&self.bytes[*at..]) == Extent::Incomplete
        };
        self.next = (self.start..self.next).find(is_begun_frame).unwrap_or(self.next);
        self.hand_out_damage(take);
        *self = Self::new(self.line.clone());
    }

    fn oldest_ns(&self) -> Option<i64> {
        self.timings.get(self.start).map(|timing| timing.record_end)
    }
}

impl Search {
    pub fn new(line: Line) -> Self {
        Self {
            line,
            bytes: Vec::new(),
            timings: Vec::new(),
            start: 0,
            next: 0,
            has_begun: false,
            last_end: None,
            has_false_gaps: false,
            is_closed: false,
        }
    }

    fn cut(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        while self.next < self.bytes.len() {
            match self.best_frame_at(self.next) {
                Err(Undecided) => break,
                Ok(Some(length)) => {
                    self.hand_out_damage(take);
                    self.has_begun = true;
                    self.next = self.start + length;
                    self.hand_out(self.next, true, take);
                }
                Ok(None) => self.next += 1,
            }
            if self.next - self.start >= LONGEST_DAMAGE {
                self.hand_out_damage(take);
            }
        }
        self.bytes.drain(..self.start);
        self.timings.drain(..self.start);
        self.next -= self.start;
        self.start = 0;
    }

    fn frame_at(&self, at: usize) -> Result<Option<usize>, Undecided> {
        match self.line.format.extent(&self.bytes[at..]) {
            Extent::Frame(length) => {
                let frame = self.bytes[at..].get(..length).filter(|frame| !frame.is_empty());
                Ok(frame.filter(|frame| self.line.format.is_sound(frame)).map(<[u8]>::len))
            }
            Extent::Incomplete if !self.is_closed => Err(Undecided),
            _ => Ok(None),
        }
    }

    /// A short checksum, or none, lets other bytes pass for a frame. So one that does not follow the last, or has a
    /// gap in it, yields to an overlapping one with more to say for it.
    fn best_frame_at(&self, at: usize) -> Result<Option<usize>, Undecided> {
        let Some(length) = self.frame_at(at)? else { return Ok(None) };
        let is_in_step = self.has_begun && at == self.start;
        for rival in (at + 1..at + length).filter(|&rival| !is_in_step || self.timings[rival].follows_gap) {
            if let Some(rival_length) = self.frame_at(rival)?
                && self.evidence(rival, rival_length)? > self.evidence(at, length)? + usize::from(is_in_step)
            {
                return Ok(None);
            }
        }
        Ok(Some(length))
    }

    /// How many of these a frame has: a gap before it, a gap after it, and another frame after it.
    fn evidence(&self, at: usize, length: usize) -> Result<usize, Undecided> {
        let follows_gap = |at: usize| self.timings.get(at).is_none_or(|timing| timing.follows_gap);
        let signs = [self.frame_at(at + length)?.is_some(), follows_gap(at), follows_gap(at + length)];
        Ok(signs.into_iter().filter(|&sign| sign).count())
    }

    /// Hands out the bytes that are known to be no frame. A run ends at a gap, or where a damaged frame would.
    fn hand_out_damage(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        while self.start < self.next {
            let rest = &self.bytes[self.start..self.next];
            let gap = (1..rest.len()).find(|index| self.timings[self.start + index].follows_gap);
            let length = match self.line.format.extent(rest) {
                Extent::Frame(length) if self.has_begun || gap.is_none() => length.clamp(1, rest.len()),
                _ => gap.unwrap_or(rest.len()),
            };
            let is_end_of_earlier_frame =
                !self.has_begun && !self.line.is_whole(&rest[..length]) && length < LONGEST_DAMAGE;
            if is_end_of_earlier_frame || self.line.format.is_padding(&rest[..length]) {
                self.start += length;
            } else {
                self.hand_out(self.start + length, false, take);
            }
            self.has_begun = true;
        }
    }

    fn hand_out(&mut self, end: usize, is_sound: bool, take: &mut dyn FnMut(Cut<'_>)) {
        let timings = &self.timings[self.start..end];
        self.has_false_gaps |= is_sound && timings[1..].iter().any(|timing| timing.follows_gap);
        // A frame's bytes follow each other directly, so a record that ends within it tells when it ends. The
        // stamp of one that goes on into a later frame is late. Batches keep their stamps, whose tick can be measured.
        let last_stamped = timings.iter().rposition(|timing| timing.is_last_of_record);
        let latest = timings[timings.len() - 1].record_end;
        let reckoned =
            |index: usize| timings[index].record_end + self.line.duration_ns(timings.len() - 1 - index);
        let end_ns = match last_stamped {
            Some(index) if self.line.bitrate.is_some() && !self.has_false_gaps => reckoned(index).min(latest),
            _ => latest,
        };
        let lead = if self.line.stamps_start { self.line.duration_ns(timings.len()) } else { 0 };
        take(Cut {
            bytes: &self.bytes[self.start..end],
            time_ns: (end_ns - lead).max(-TIME_LIMIT_NS),
            is_sound,
            is_corrupt: timings.iter().any(|timing| timing.is_corrupt),
        });
        self.start = end;
    }
}
