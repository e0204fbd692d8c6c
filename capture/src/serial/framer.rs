//! Finds the interfaces whose records are pieces of frames, and puts whole frames in their place.
//!
//! With a framing they always are. Otherwise a record that is no frame is most often a damaged one, and keeps its
//! number. So they are taken for pieces only once several of them in a row turn out to hold sound frames between them.

use std::collections::BTreeMap;

use super::cutter::{Cut, Cutter, Record};
use super::framing::CutFrame;
use super::line::Line;
use super::search::Search;
use super::stream::{LONGEST_PART, Stream};
use crate::{Event, EventBuffer, Events, Frame, Interface, LinkType, TIME_LIMIT_NS};

/// The memory that may be held back for that decision: a few of the longest frames, recorded byte by byte.
const MOST_HELD: usize = 256 << 10;

pub(crate) struct Framer {
    /// Those with a framing, and those without.
    framed_lines: Vec<Line>,
    lines: Vec<Line>,
    /// By interface: the line that it carries, where that is known, and its cutter if its records are pieces.
    taps: BTreeMap<u32, (Line, Option<Box<dyn Cutter>>)>,
    /// When the latest record of each interface with a framing ended.
    last_ends: BTreeMap<u32, i64>,
    /// The time up to which the latest record shows that no frame came, if it is of such an interface.
    quiet_until: Option<i64>,
    held: EventBuffer,
    given: Given,
    /// Whether the records' numbers are no longer the file's.
    is_renumbering: bool,
}

/// What has been given out.
#[derive(Default)]
struct Given {
    /// Frames and other records.
    records: u64,
    /// The time of the latest frame that was cut.
    last_cut_ns: Option<i64>,
}

fn is_table(link_type: LinkType) -> bool {
    [LinkType::SERIAL_FRAMES, LinkType::SERIAL_BYTES].contains(&link_type)
}

pub(crate) fn cutter_of(line: &Line) -> Box<dyn Cutter> {
    match &line.framing {
        Some(framing) => Box::new(Stream::new(line.clone(), framing.clone())),
        None => Box::new(Search::new(line.clone())),
    }
}

impl Framer {
    pub fn new(lines: Vec<Line>) -> Self {
        let (framed_lines, lines) = lines.into_iter().partition(|line| line.framing.is_some());
        Self {
            framed_lines,
            lines,
            taps: BTreeMap::new(),
            last_ends: BTreeMap::new(),
            quiet_until: None,
            held: EventBuffer::default(),
            given: Given::default(),
            is_renumbering: false,
        }
    }

    /// The bit rate that the user gave.
    pub fn bitrate(&self) -> Option<u64> {
        self.framed_lines.iter().chain(&self.lines).find_map(|line| line.bitrate)
    }

    pub fn may_change(&self, link_type: LinkType) -> bool {
        is_table(link_type)
            || self.line_of(link_type).is_some()
            || (link_type.is_private() && !self.framed_lines.is_empty())
    }

    /// The line with a framing that an interface carries.
    fn framed_line(&self, interface: &Interface) -> Option<Line> {
        if !is_table(interface.link_type) && !interface.link_type.is_private() {
            return None;
        }
        self.framed_lines.iter().find_map(|line| line.on_interface(&interface.name))
    }

    fn line_of(&self, link_type: LinkType) -> Option<&Line> {
        self.lines.iter().find(|line| line.format.link_type() == link_type)
    }

    /// Whether nothing is held, and every event so far has passed as it was.
    pub fn is_idle(&self) -> bool {
        self.held.is_empty() && !self.is_renumbering
    }

    /// Whether an idle framer would leave these events as they are.
    pub fn passes_all(&self, events: Events<'_>) -> bool {
        for event in events {
            if !self.passes(&event) {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    fn passes(&self, event: &Event<'_>) -> bool {
        match event {
            Event::Frame(frame) if is_table(frame.link_type) => false,
            Event::Frame(frame) => self.line_of(frame.link_type).is_none_or(|line| is_plain(line, frame)),
            Event::Interface(interface) => {
                !is_table(interface.link_type) && self.framed_line(interface).is_none()
            }
            _ => true,
        }
    }

    pub fn push(&mut self, event: &Event<'_>, out: &mut EventBuffer) {
        if let Event::Interface(interface) = event
            && let Some(line) = self.framed_line(interface)
        {
            self.taps.insert(interface.index, (line.clone(), Some(cutter_of(&line))));
            self.is_renumbering = true;
        }
        let tap = |interface| self.taps.get(&interface);
        let is_settled = match event {
            Event::Frame(frame) if let Some((line, cutter)) = tap(frame.interface) => {
                cutter.is_some() || is_plain(line, frame)
            }
            Event::Interface(interface) if tap(interface.index).is_some() => true,
            _ => self.passes(event),
        };
        if is_settled && self.held.is_empty() {
            return self.pass_on(event, out);
        }
        self.held.push(event);
        let ends_run = is_settled && matches!(event, Event::Frame(frame) if self.may_change(frame.link_type));
        // A pipe should not wait long, so the first frames are looked for at ever longer intervals.
        if ends_run
            || self.held.memory() > MOST_HELD
            || (self.held.len().is_power_of_two() && self.finds_pieces(false))
        {
            self.release(out);
        }
    }

    pub fn finish(&mut self, out: &mut EventBuffer) {
        self.release(out);
        self.interrupt_all(out);
        // Bytes that make no frame are left out, but the recorder ran while they came.
        if let Some(time_ns) = self.quiet_until.take()
            && Some(time_ns) > self.given.last_cut_ns
        {
            out.push(&Event::End { time_ns });
        }
    }

    fn release(&mut self, out: &mut EventBuffer) {
        self.finds_pieces(true);
        for event in std::mem::take(&mut self.held).iter() {
            self.pass_on(&event, out);
        }
    }

    /// Decides about the interfaces of the held records, and returns whether that is done. Unless it `is_forced`,
    /// only sound frames decide anything.
    fn finds_pieces(&mut self, is_forced: bool) -> bool {
        let mut records = BTreeMap::<u32, Vec<Frame<'_>>>::new();
        for frame in self.held.frames().filter(|frame| self.may_change(frame.link_type)) {
            records.entry(frame.interface).or_default().push(frame);
        }
        let mut is_done = !records.is_empty();
        for (interface, records) in records {
            let link_type = records[0].link_type;
            let lines: Vec<_> = match self.taps.get(&interface) {
                Some((_, Some(_))) => continue,
                Some((line, None)) => vec![line],
                None => self
                    .lines
                    .iter()
                    .filter(|it| is_table(link_type) || it.format.link_type() == link_type)
                    .collect(),
            };
            let trials = lines.into_iter().rev().map(|line| (Trial::of(line, &records), line));
            let Some((trial, line)) = trials.max_by_key(|(trial, _)| trial.sound_bytes) else { continue };
            let is_clear = trial.sound_frames >= 2 && 2 * trial.sound_bytes > trial.bytes;
            let is_in_pieces = link_type == LinkType::SERIAL_BYTES || trial.shows_pieces();
            // A frame that spans records, with an unfinished one after it, shows neither yet.
            let is_whole = is_table(link_type) && trial.sound_frames <= trial.whole_records;
            if is_forced || (is_clear && (is_in_pieces || is_whole)) {
                let tap = (line.clone(), is_in_pieces.then(|| cutter_of(line)));
                self.is_renumbering |= is_in_pieces || is_table(link_type);
                self.taps.insert(interface, tap);
            } else {
                is_done = false;
            }
        }
        is_done
    }

    fn pass_on(&mut self, event: &Event<'_>, out: &mut EventBuffer) {
        match *event {
            Event::Frame(frame) => return self.frame(frame, out),
            Event::Interface(interface)
                if is_table(interface.link_type) || self.taps.contains_key(&interface.index) =>
            {
                let line = self.taps.get(&interface.index).map(|(line, _)| line).or(self.lines.first());
                let link_type = line.map_or(interface.link_type, Line::link_type);
                return out.push(&Event::Interface(&Interface { link_type, ..interface.clone() }));
            }
            Event::Dropped { interface, .. }
            | Event::Hole { interface }
            | Event::ClockStep { interface, .. } => self.interrupt(interface, out),
            Event::Unreadable { .. } | Event::Truncated | Event::Incomplete(_) => self.interrupt_all(out),
            Event::OtherRecord => self.given.records += 1,
            _ => {}
        }
        out.push(event);
    }

    fn frame(&mut self, mut frame: Frame<'_>, out: &mut EventBuffer) {
        self.pause_other_lines(&frame, out);
        let is_cut_already = CutFrame::read(frame.link_type, frame.data).is_some();
        let given = &mut self.given;
        self.quiet_until = None;
        match self.taps.get_mut(&frame.interface) {
            Some((line, Some(cutter)))
                if !is_cut_already && (frame.missing_bytes() == 0 || line.framing.is_some()) =>
            {
                if line.framing.is_some() {
                    self.last_ends.insert(frame.interface, frame.time_ns);
                    // A frame that is still unfinished would have been stamped at its start.
                    let lead = if line.stamps_start { line.duration_ns(LONGEST_PART) } else { 0 };
                    self.quiet_until = frame.timed.then_some((frame.time_ns - lead).max(-TIME_LIMIT_NS));
                }
                let mut take = |cut: Cut<'_>| give(&cut, line, (frame.interface, frame.timed), given, out);
                cutter.push(record_of(&frame, line), &mut take);
                if frame.missing_bytes() > 0 {
                    // What the snap length cut off belongs to one frame at least.
                    self.pass_on(&Event::Dropped { interface: frame.interface, count: 1 }, out);
                }
                return;
            }
            Some((line, None)) if is_table(frame.link_type) => {
                let lead = if line.stamps_start { line.duration_ns(frame.data.len()) } else { 0 };
                frame.link_type = line.format.link_type();
                frame.time_ns = (frame.time_ns - lead).max(-TIME_LIMIT_NS);
            }
            _ => self.interrupt(frame.interface, out),
        }
        self.given.records = if self.is_renumbering { self.given.records + 1 } else { frame.number };
        out.push(&Event::Frame(Frame { number: self.given.records, ..frame }));
    }

    /// Ends the frames of the lines that a record shows to have paused, so that frames are numbered as they end.
    fn pause_other_lines(&mut self, frame: &Frame<'_>, out: &mut EventBuffer) {
        self.last_ends.retain(|&interface, &mut last_end| {
            let Some((line, Some(cutter))) = self.taps.get_mut(&interface) else { return false };
            if interface == frame.interface || frame.time_ns - last_end <= line.pause_ns() {
                return true;
            }
            cutter.pause(&mut |cut| give(&cut, line, (interface, frame.timed), &mut self.given, out));
            false
        });
    }

    fn interrupt_all(&mut self, out: &mut EventBuffer) {
        let interfaces: Vec<u32> = self.taps.keys().copied().collect();
        for interface in interfaces {
            self.interrupt(interface, out);
        }
    }

    fn interrupt(&mut self, interface: u32, out: &mut EventBuffer) {
        if let Some((line, Some(cutter))) = self.taps.get_mut(&interface) {
            cutter
                .interrupt(&mut |cut| give(&cut, line, (interface, cut.time_ns != 0), &mut self.given, out));
        }
    }

    /// Notes the number of the last record that passed without being pushed.
    pub fn passed_up_to(&mut self, records: u64) {
        self.given.records = records;
    }
}

/// What the snap length cut cannot be joined to anything.
fn is_plain(line: &Line, frame: &Frame<'_>) -> bool {
    frame.missing_bytes() > 0 || line.is_whole(frame.data)
}

fn record_of<'a>(frame: &Frame<'a>, line: &Line) -> Record<'a> {
    let is_start =
        frame.link_type == LinkType::SERIAL_BYTES || (line.stamps_start && !is_table(frame.link_type));
    let to_end =
        if is_start { line.duration_ns(frame.data.len()) } else { -line.duration_ns(frame.missing_bytes()) };
    Record {
        bytes: frame.data,
        end_ns: (frame.time_ns + to_end).clamp(-TIME_LIMIT_NS, TIME_LIMIT_NS),
        is_corrupt: frame.corrupt,
        is_batch: frame.data.len() > 1,
    }
}

fn give(
    cut: &Cut<'_>,
    line: &Line,
    (interface, timed): (u32, bool),
    given: &mut Given,
    out: &mut EventBuffer,
) {
    given.records += 1;
    given.last_cut_ns = Some(cut.time_ns);
    let frame = Frame::new(given.records, if timed { cut.time_ns } else { 0 }, line.link_type(), cut.bytes);
    out.push(&Event::Frame(Frame { interface, timed, corrupt: cut.is_corrupt, ..frame }));
}

/// What comes of cutting some records as one stream.
#[derive(Default)]
struct Trial {
    bytes: usize,
    sound_bytes: usize,
    sound_frames: usize,
    /// The records that are whole frames as they are.
    whole_records: usize,
    whole_bytes: usize,
}

impl Trial {
    fn of(line: &Line, records: &[Frame<'_>]) -> Self {
        let mut trial = Self::default();
        let mut cutter = cutter_of(line);
        let mut take = |cut: Cut<'_>| {
            if cut.is_sound {
                trial.sound_frames += 1;
                trial.sound_bytes += cut.bytes.len();
            }
        };
        for record in records {
            cutter.push(record_of(record, line), &mut take);
            trial.bytes += record.data.len();
            if is_plain(line, record) {
                trial.whole_records += 1;
                trial.whole_bytes += record.data.len();
            }
        }
        cutter.interrupt(&mut take);
        trial
    }

    /// Sound frames make up most of the other records. One frame alone must account for all of them.
    fn shows_pieces(&self) -> bool {
        let frames = self.sound_frames.saturating_sub(self.whole_records);
        let found = self.sound_bytes.saturating_sub(self.whole_bytes);
        let others = self.bytes - self.whole_bytes;
        (frames >= 2 && 2 * found > others) || (frames == 1 && found == others)
    }
}
