//! Stamps a line's bytes, and hands out what its [`Framing`] cuts from them.

use super::cutter::{Cut, Cutter, Record};
use super::delimiters::Delimiters;
use super::framing::{CutFrame, Flaw, Framing};
use super::gaps::Gaps;
use super::lengths::Lengths;
use super::line::Line;
use super::pending::{Content, Flow, Method, Pending, Stamp};
use crate::TIME_LIMIT_NS;

/// More bytes than this, and than two of the line's longest frames, are noise and not a frame that either end of the
/// capture has cut.
pub(super) const LONGEST_PART: usize = 4096;

/// Puts cut frames into records.
struct Output {
    line: Line,
    record: Vec<u8>,
    longest_frame: usize,
    /// Bytes that may be noise, with their stamps. At the start only the next frame tells how long frames are.
    doubtful: Option<(Vec<u8>, Vec<Stamp>)>,
}

impl Output {
    fn give(&mut self, frame: CutFrame<'_>, stamps: &[Stamp], take: &mut dyn FnMut(Cut<'_>)) {
        if frame.flaw.is_none() {
            self.longest_frame = self.longest_frame.max(stamps.len());
        }
        self.give_noise(take);
        frame.write(&mut self.record);
        let lead = if self.line.stamps_start { self.line.duration_ns(frame.bytes.len()) } else { 0 };
        take(Cut {
            bytes: &self.record,
            time_ns: (stamps[stamps.len() - 1].end_ns - lead).max(-TIME_LIMIT_NS),
            is_sound: frame.flaw.is_none(),
            is_corrupt: stamps.iter().any(|stamp| stamp.is_corrupt),
        });
    }

    fn give_noise(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        if let Some((bytes, stamps)) = self.doubtful.take()
            && bytes.len() > 2 * self.longest_frame
        {
            self.give(CutFrame { bytes: &bytes, flaw: Some(Flaw::Endless) }, &stamps, take);
        }
    }
}

pub(super) struct Stream {
    line: Line,
    framing: Framing,
    method: Box<dyn Method>,
    bytes: Vec<u8>,
    stamps: Vec<Stamp>,
    /// When the latest record ended.
    last_end: Option<i64>,
    flow: Flow,
    has_begun: bool,
    has_batches: bool,
    output: Output,
}

impl Stream {
    pub fn new(line: Line, framing: Framing) -> Self {
        let format = line.format.clone();
        let method: Box<dyn Method> = match &framing {
            Framing::Gap(_) => Box::new(Gaps::new(format)),
            Framing::Delimited(stuffing) => Box::new(Delimiters::new(format, *stuffing)),
            Framing::Length(start) => Box::new(Lengths::new(format, start.clone())),
        };
        Self {
            output: Output { line: line.clone(), record: Vec::new(), longest_frame: 0, doubtful: None },
            line,
            framing,
            method,
            bytes: Vec::new(),
            stamps: Vec::new(),
            last_end: None,
            flow: Flow::Open,
            has_begun: false,
            has_batches: false,
        }
    }

    fn cut(&mut self, flow: Flow, take: &mut dyn FnMut(Cut<'_>)) {
        self.flow = flow;
        let mut start = 0;
        while start < self.bytes.len() {
            let bytes = &self.bytes[start..];
            let stamps = &self.stamps[start..];
            let pending =
                Pending { bytes, stamps, flow, has_begun: self.has_begun, has_batches: self.has_batches };
            let Some(piece) = self.method.next(pending) else { break };
            let bytes = &bytes[..piece.length];
            let stamps = &stamps[..piece.length];
            start += piece.length;
            let is_before_first_frame = !self.has_begun && matches!(self.framing, Framing::Length(_));
            self.has_begun = true;
            match piece.content {
                Content::Frame(bytes) => self.output.give(CutFrame { bytes, flaw: None }, stamps, take),
                Content::Flawed(flaw) => self.output.give(CutFrame { bytes, flaw: Some(flaw) }, stamps, take),
                Content::Nothing if is_before_first_frame && outlasts_a_frame(stamps, &self.line) => {
                    self.output.give(CutFrame { bytes, flaw: Some(Flaw::NoFrame) }, stamps, take);
                }
                Content::Nothing if bytes.len() > LONGEST_PART => {
                    self.output.give_noise(take);
                    self.output.doubtful = Some((bytes.into(), stamps.into()));
                }
                Content::Nothing => {}
            }
        }
        if flow != Flow::Open {
            self.output.give_noise(take);
        }
        self.bytes.drain(..start);
        self.stamps.drain(..start);
    }
}

/// Whether these bytes took longer to come than those of one frame can.
fn outlasts_a_frame(stamps: &[Stamp], line: &Line) -> bool {
    let [first, .., last] = stamps else { return false };
    line.bitrate.is_some() && last.end_ns - first.end_ns > line.duration_ns(stamps.len()) + line.pause_ns()
}

impl Cutter for Stream {
    fn push(&mut self, record: Record<'_>, take: &mut dyn FnMut(Cut<'_>)) {
        let Record { bytes, end_ns, is_corrupt, is_batch } = record;
        if bytes.is_empty() {
            return;
        }
        self.has_batches |= is_batch;
        let last_end = self.last_end.replace(end_ns);
        let follows_silence = match (&self.framing, last_end) {
            (Framing::Gap(gap), Some(last)) => end_ns - last - self.line.duration_ns(bytes.len()) > *gap,
            _ => false,
        };
        // A batch may come sooner than the line could have carried it.
        let earliest = last_end.map_or(i64::MIN, |last| last.min(end_ns));
        self.bytes.extend_from_slice(bytes);
        for behind in (0..bytes.len()).rev() {
            self.stamps.push(Stamp {
                end_ns: (end_ns - self.line.duration_ns(behind)).max(earliest),
                follows_silence: follows_silence && behind + 1 == bytes.len(),
                is_corrupt,
            });
        }
        self.cut(Flow::Open, take);
    }

    fn pause(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        if self.flow == Flow::Open {
            self.cut(Flow::Paused, take);
        }
    }

    fn interrupt(&mut self, take: &mut dyn FnMut(Cut<'_>)) {
        self.cut(Flow::Ended, take);
        let longest_frame = self.output.longest_frame;
        *self = Self::new(self.line.clone(), self.framing.clone());
        self.output.longest_frame = longest_frame;
    }

    fn oldest_ns(&self) -> Option<i64> {
        // What a pause has left is the start of a frame, whose time is that of a byte yet to come.
        if self.flow != Flow::Open {
            return None;
        }
        let stamps = self.output.doubtful.as_ref().map_or(&self.stamps, |(_, stamps)| stamps);
        Some(stamps.first()?.end_ns)
    }
}
