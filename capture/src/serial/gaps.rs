//! Cuts frames at the silences between them.
//!
//! The bytes between two silences are a *burst*. An adapter that hands bytes over in batches makes up silences and
//! hides others. So where bytes share their stamps, bursts that fail their checksum are cut anew into frames that pass.

use std::sync::Arc;

use super::format::{Extent, FrameFormat};
use super::framing::Flaw;
use super::pending::{Flow, LONGEST_FRAME, Method, Pending, Piece};

/// A frame of this length is expected on any line. It is Modbus's longest.
const LONG_FRAME: usize = 256;
/// How far ahead a frame's end is looked for.
const WINDOW: usize = CHAIN * LONG_FRAME;
/// So many frames in a row that pass their checksums are no accident.
const CHAIN: usize = 4;
/// An end is tried at no more bytes than let one in so many damaged frames pass by chance.
const ODDS: usize = 8;
/// A search that needs more bytes is made again after so many, or after a silence.
const RETRY_BYTES: usize = 32;
/// A search in vain is slow. So in noise that is longer than the window, the next is made only when that has grown by
/// one part in so many.
const NOISE_PARTS: usize = 8;
/// USB adapters collect bytes for 16 ms by default, and are polled each millisecond.
const BATCH_NS: i64 = 17_000_000;

pub(super) struct Gaps {
    format: Arc<dyn FrameFormat>,
    /// The longest frame that is tried with no silence to end it.
    reach: usize,
    /// Whether bursts have had to be cut anew, so that the silences cannot be trusted.
    has_false_silences: bool,
    longest_frame: usize,
    /// Whether a sound frame has begun with a zero byte.
    has_leading_zeros: bool,
    /// No silence lies within so many pending bytes.
    searched: usize,
    /// How many bytes were pending when a search last needed more.
    tried: usize,
    /// The damaged bytes since the last two sound frames in a row, and how many there must be for another search.
    noise: usize,
    next_search: usize,
    follows_sound_frame: bool,
}

/// The bytes in which frames are looked for.
struct Search<'a> {
    format: &'a dyn FrameFormat,
    pending: Pending<'a>,
    end: usize,
    reach: usize,
}

impl Pending<'_> {
    fn has_silence_at(&self, at: usize) -> bool {
        self.stamps.get(at).map_or(self.flow != Flow::Open, |stamp| stamp.follows_silence)
    }

    fn next_silence(&self, after: usize) -> Option<usize> {
        (after + 1..=self.bytes.len()).find(|&at| self.has_silence_at(at))
    }
}

impl Search<'_> {
    /// Each place at which a frame from `start` may end.
    fn ends(&self, start: usize) -> impl Iterator<Item = usize> {
        let stated = self.format.extent(&self.pending.bytes[start..]);
        let ends = (start + 1..=self.end).filter(move |&end| {
            end - start <= self.reach
                || self.pending.has_silence_at(end)
                || stated == Extent::Frame(end - start)
        });
        ends.filter(move |&end| self.passes(start, end))
    }

    fn passes(&self, start: usize, end: usize) -> bool {
        self.format.passes_checksum(&self.pending.bytes[start..end])
    }

    /// Moves the first frame's end past the zeros that pass as a part of either it or the next, as they do with a CRC
    /// that starts at 0.
    fn past_zeros(&self, mut end: usize) -> usize {
        while let Some(0) = self.pending.bytes.get(end)
            && !self.pending.has_silence_at(end)
            && let Some(next_end) = self.ends(end).next()
            && self.passes(0, end + 1)
            && self.passes(end + 1, next_end)
        {
            end += 1;
        }
        end
    }

    /// The end of the first of `frames` in a row from `start`, or of fewer that lead to a `goal`.
    fn chain(&self, start: usize, frames: usize, is_goal: &impl Fn(usize) -> bool) -> Option<usize> {
        self.ends(start)
            .find(|&end| frames == 1 || is_goal(end) || self.chain(end, frames - 1, is_goal).is_some())
    }

    fn chain_to_silence(&self, start: usize) -> Option<usize> {
        self.chain(start, CHAIN, &|end| self.pending.has_silence_at(end))
    }
}

impl Gaps {
    pub fn new(format: Arc<dyn FrameFormat>) -> Self {
        let reach = (2_usize.saturating_pow(format.checksum_bits()) / ODDS).min(WINDOW);
        Self {
            format,
            reach,
            has_false_silences: false,
            longest_frame: 0,
            has_leading_zeros: false,
            searched: 0,
            tried: 0,
            noise: 0,
            next_search: 0,
            follows_sound_frame: false,
        }
    }

    /// The end of the bursts that may be cut anew, if it is known. A sound one is left alone.
    fn end_of_doubt(&self, pending: Pending<'_>, burst: usize) -> Option<usize> {
        let mut start = burst;
        while !self.has_false_silences
            && start < WINDOW
            && let Some(end) = pending.next_silence(start)
        {
            if self.format.is_sound(&pending.bytes[start..end]) {
                return Some(start);
            }
            start = end;
        }
        (pending.flow != Flow::Open).then_some(pending.bytes.len())
    }

    /// The length of the first frame, whether sound or not. `None` if more bytes must come.
    fn cut_anew(&mut self, pending: Pending<'_>, burst: Option<usize>) -> Option<usize> {
        let available = pending.bytes.len();
        let closed = burst.and_then(|burst| self.end_of_doubt(pending, burst));
        // A long frame may have come in two halves.
        let second = burst.and_then(|burst| pending.next_silence(burst));
        let end = closed.unwrap_or(available).min(second.unwrap_or(0).max(WINDOW));
        let search = Search { format: &*self.format, pending, end, reach: self.reach };
        let mut length = search.chain(0, CHAIN, &|end| Some(end) == closed);
        if length.is_none()
            && closed.is_none()
            && (available < WINDOW || (second.is_none() && !self.has_false_silences))
        {
            return None;
        }
        length = length.or_else(|| search.chain_to_silence(0));
        // One checksum alone is believed only for a frame of a usual length.
        let near = Search { reach: self.reach.min(LONG_FRAME.max(2 * self.longest_frame)), ..search };
        if self.has_false_silences {
            length = length.or_else(|| near.ends(0).next());
        }
        if !self.has_leading_zeros && pending.bytes[0] != 0 {
            length = length.map(|length| search.past_zeros(length));
        }
        if length.is_some() {
            self.has_false_silences |= length != burst;
            return length;
        }
        let burst = burst.unwrap_or(end);
        if self.has_false_silences && !self.format.is_sound(&pending.bytes[..burst]) {
            // Damage must not take the frames along that came in its batch.
            return (1..burst.min(end)).find(|&start| near.chain_to_silence(start).is_some()).or(Some(burst));
        }
        if !pending.has_begun && end > burst {
            // The capture may begin within a frame whose end shares a batch with the next, or has the next batch to itself.
            let start = (1..end.min(LONG_FRAME)).find(|&start| search.chain_to_silence(start).is_some());
            let time_of = |end: usize| pending.stamps[end - 1].end_ns;
            let rest =
                second.filter(|&second| second < LONG_FRAME && time_of(second) - time_of(burst) <= BATCH_NS);
            return match start {
                Some(start) if !pending.has_silence_at(start) => Some(start),
                Some(start) if start == burst => Some(burst),
                _ => rest.or(Some(burst)),
            };
        }
        Some(burst)
    }

    /// Whether a burst is sound and has no padding, which may be the next frame.
    fn is_one_frame(&self, burst: &[u8]) -> bool {
        let is_padded = matches!(self.format.extent(burst), Extent::Frame(length) if length < burst.len());
        !is_padded && self.format.is_sound(burst)
    }

    fn first_length(&mut self, pending: Pending<'_>) -> Option<usize> {
        let available = pending.bytes.len();
        let burst = pending.next_silence(self.searched);
        self.searched = burst.map_or(available - 1, |end| end - 1);
        if !pending.has_batches || self.reach == 0 {
            return burst;
        }
        let is_trusted = match burst {
            Some(end) => self.is_one_frame(&pending.bytes[..end]),
            None => available < WINDOW,
        };
        if is_trusted && !self.has_false_silences {
            return burst;
        }
        if self.noise < self.next_search {
            return burst.or((available >= WINDOW).then_some(WINDOW));
        }
        if self.tried > 0
            && (available < self.tried + RETRY_BYTES || self.tried >= WINDOW)
            && pending.next_silence(self.tried - 1).is_none()
        {
            return None;
        }
        self.tried = available;
        self.cut_anew(pending, burst)
    }

    fn count_noise(&mut self, length: usize, is_sound: bool) {
        if !is_sound {
            let was_searched = self.noise >= self.next_search;
            self.noise += length;
            if was_searched && self.noise > WINDOW {
                self.next_search = self.noise + self.noise / NOISE_PARTS;
            }
        } else if self.follows_sound_frame {
            self.noise = 0;
            self.next_search = 0;
        } else {
            self.next_search = self.noise;
        }
        self.follows_sound_frame = is_sound;
    }

    /// Whether a damaged piece may be the frame in which the capture ends, or a part of that.
    fn is_unfinished(&self, pending: Pending<'_>, length: usize) -> bool {
        let end = pending.bytes.len();
        let search = Search { format: &*self.format, pending, end, reach: self.reach };
        let is_last = || {
            self.has_false_silences && end < self.longest_frame && search.chain_to_silence(length).is_none()
        };
        pending.flow == Flow::Ended && (length == end || is_last())
    }
}

impl Method for Gaps {
    fn next<'a>(&'a mut self, pending: Pending<'a>) -> Option<Piece<'a>> {
        let available = pending.bytes.len();
        let length = self.first_length(pending);
        if length.is_none() && available <= LONGEST_FRAME {
            return None;
        }
        self.searched = self.searched.saturating_sub(length.unwrap_or(available).min(LONGEST_FRAME));
        self.tried = 0;
        let Some(length @ ..=LONGEST_FRAME) = length else {
            self.count_noise(LONGEST_FRAME, false);
            return Some(Piece::flawed(LONGEST_FRAME, Flaw::Endless));
        };
        let is_sound = self.format.is_sound(&pending.bytes[..length]);
        self.count_noise(length, is_sound);
        if is_sound {
            self.longest_frame = self.longest_frame.max(length);
            self.has_leading_zeros |= pending.bytes[0] == 0;
            return Some(pending.frame(length));
        }
        if !pending.has_begun || self.is_unfinished(pending, length) {
            return Some(Piece::nothing(length));
        }
        Some(pending.frame(length))
    }
}
