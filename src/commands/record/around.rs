//! The flight recorder's memory: the latest frames, of which those around a finding are written.
//!
//! Frames are written as soon as they are wanted. A finding that is decided late may want frames from
//! before the file's end; the end is then written again.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;

use buslint_capture::{Event, Frame, Writer};

use super::file::Recording;

/// How many frames after its own a finding may be decided, once the bus has been learnt.
/// This is several rounds of the largest ring.
const MOST_FRAMES_UNTIL_FINDING: usize = 1 << 16;
/// Only jumbo frames or a very large `--around` reach this.
const MOST_HELD_BYTES: usize = 256 << 20;
/// More findings on one frame tell nothing new, and would swell its block.
const COMMENTS_PER_FRAME: usize = 16;

struct HeldFrame {
    header: Frame<'static>,
    data: Box<[u8]>,
    dropped_before: u64,
    is_wanted: bool,
    comments: Vec<String>,
    /// Changes of carrier and steps of the clock. They are written even if the frame is not.
    events_after: Vec<Event<'static>>,
    is_written: bool,
    /// Where it is in the file, or else where its events are.
    position: Option<u64>,
}

/// The frames count from 1, over all interfaces.
pub struct Around {
    writer: Writer<Recording>,
    frames_each_side: u64,
    held: VecDeque<HeldFrame>,
    bytes: usize,
    /// The frames that are no longer held, and whether the last of them is missing from the file.
    forgotten: u64,
    follows_hole: bool,
    /// Each interface, with its drops since its last frame.
    dropped: BTreeMap<u32, u64>,
    /// The furthest run of wanted frames, which may end in the future.
    wanted: Range<u64>,
    /// From this frame on, the file must be written again.
    stale_from: Option<u64>,
    frames_written: u64,
}

impl Around {
    pub fn new(writer: Writer<Recording>, frames_each_side: u32) -> Self {
        Self {
            writer,
            frames_each_side: frames_each_side.into(),
            held: VecDeque::new(),
            bytes: 0,
            forgotten: 0,
            follows_hole: false,
            dropped: BTreeMap::new(),
            wanted: 0..0,
            stale_from: None,
            frames_written: 0,
        }
    }

    pub fn frames_written(&self) -> u64 {
        self.frames_written
    }

    pub fn recording(&self) -> &Recording {
        self.writer.get_ref()
    }

    pub fn take(&mut self, event: &Event<'_>) -> io::Result<()> {
        match *event {
            Event::Interface(interface) => {
                self.dropped.insert(interface.index, 0);
                return self.writer.write(event);
            }
            Event::Dropped { interface, count } => {
                let dropped = self.dropped.entry(interface).or_default();
                *dropped = dropped.saturating_add(count);
            }
            Event::Carrier { interface, up } => return self.write_always(Event::Carrier { interface, up }),
            Event::ClockStep { interface, step_ns } => {
                return self.write_always(Event::ClockStep { interface, step_ns });
            }
            Event::Frame(frame) => {
                self.bytes += frame.data.len();
                self.held.push_back(HeldFrame {
                    header: frame.with_data(&[]),
                    data: frame.data.into(),
                    dropped_before: self.dropped.insert(frame.interface, 0).unwrap_or(0),
                    is_wanted: false,
                    comments: Vec::new(),
                    events_after: Vec::new(),
                    is_written: false,
                    position: None,
                });
                if frame.number < self.wanted.end {
                    self.want(frame.number..frame.number + 1);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Writes an event at once, and remembers it in case the file's end is written again.
    fn write_always(&mut self, event: Event<'static>) -> io::Result<()> {
        if let Some(latest) = self.held.back_mut() {
            latest.position.get_or_insert(self.writer.get_ref().position());
            latest.events_after.push(event);
            self.bytes += size_of_val(&event);
        }
        self.writer.write(&event)
    }

    /// Asks for the frames around a finding's, and gives that one a comment.
    pub fn keep(&mut self, frame: u64, comment: String) {
        let new = frame.saturating_sub(self.frames_each_side)..frame + self.frames_each_side + 1;
        let known = self.wanted.clone();
        self.want(new.start..new.end.min(known.start));
        self.want(new.start.max(known.end)..new.end);
        if new.start > known.end {
            self.wanted = new;
        } else if new.end >= known.start {
            self.wanted = new.start.min(known.start)..new.end.max(known.end);
        }
        let own = self.held.range_mut(self.indices(frame..frame + 1)).next();
        if let Some(held) = own.filter(|held| held.comments.len() < COMMENTS_PER_FRAME) {
            held.comments.push(comment);
            self.mark_stale(frame);
        }
    }

    fn indices(&self, frames: Range<u64>) -> Range<usize> {
        let index =
            |frame: u64| frame.saturating_sub(self.forgotten + 1).min(self.held.len() as u64) as usize;
        index(frames.start)..index(frames.end.max(frames.start))
    }

    fn mark_stale(&mut self, frame: u64) {
        self.stale_from = Some(self.stale_from.map_or(frame, |stale| stale.min(frame)));
    }

    fn want(&mut self, frames: Range<u64>) {
        for index in self.indices(frames) {
            if !std::mem::replace(&mut self.held[index].is_wanted, true) {
                self.mark_stale(self.held[index].header.number);
            }
        }
    }

    /// Brings the file up to date, and forgets the frames that no finding can want any more.
    pub fn write(&mut self, is_learning: bool) -> io::Result<()> {
        self.writer.flush()?;
        if let Some(frame) = self.stale_from.take() {
            self.write_from(self.indices(frame..frame).start)?;
        }
        let limit =
            if is_learning { usize::MAX } else { self.frames_each_side as usize + MOST_FRAMES_UNTIL_FINDING };
        while self.held.len() > limit || self.bytes > MOST_HELD_BYTES {
            let Some(oldest) = self.held.pop_front() else { break };
            self.bytes -= oldest.data.len() + size_of_val(oldest.events_after.as_slice());
            self.forgotten += 1;
            self.follows_hole = !oldest.is_wanted;
        }
        Ok(())
    }

    /// Closes the file. If the last frames were left out, it ends with the last one that was kept.
    pub fn write_end(&mut self, time_ns: i64) -> io::Result<()> {
        let has_last_frame = self.held.back().is_none_or(|held| held.is_wanted);
        self.writer.write(&Event::End { time_ns: if has_last_frame { time_ns } else { 0 } })?;
        self.writer.flush()
    }

    fn write_from(&mut self, first: usize) -> io::Result<()> {
        if let Some(position) = self.held.range(first..).find_map(|held| held.position) {
            self.writer.get_ref().cut(position)?;
        }
        let mut follows_hole = first.checked_sub(1).map_or(self.follows_hole, |it| !self.held[it].is_wanted);
        for held in self.held.range_mut(first..) {
            let follows_hole = std::mem::replace(&mut follows_hole, !held.is_wanted);
            let has_output = held.is_wanted || !held.events_after.is_empty();
            held.position = has_output.then(|| self.writer.get_ref().position());
            if held.is_wanted {
                let interface = held.header.interface;
                if follows_hole {
                    for &other in self.dropped.keys().filter(|&&other| other != interface) {
                        self.writer.write(&Event::Hole { interface: other })?;
                        // The writer would keep the hole for that interface's next frame, and the file may end before that.
                        self.writer.flush()?;
                    }
                    self.writer.write(&Event::Hole { interface })?;
                }
                self.writer.write(&Event::Dropped { interface, count: held.dropped_before })?;
                self.frames_written += u64::from(!std::mem::replace(&mut held.is_written, true));
                let comments: Vec<_> = held.comments.iter().map(String::as_str).collect();
                self.writer.write_commented(&held.header.with_data(&held.data), &comments)?;
            }
            held.events_after.iter().try_for_each(|event| self.writer.write(event))?;
        }
        self.writer.flush()
    }
}

#[cfg(test)]
mod tests {
    use buslint_capture::{Interface, LinkType, Reader};

    use super::*;

    /// What the file holds after `frames` frames, where each finding is (its frame, when it is decided).
    fn recorded(frames: u64, learning: u64, findings: &[(u64, u64)]) -> String {
        recorded_with(frames, learning, findings, &[])
    }

    /// The same with other events, each after the frame of its number.
    fn recorded_with(
        frames: u64,
        learning: u64,
        findings: &[(u64, u64)],
        events: &[(u64, Event<'_>)],
    ) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut around = Around::new(Writer::new(Recording::create(file.path(), false).unwrap()), 2);
        around.take(&Event::Interface(&Interface::new(0, "eth0", LinkType::ETHERNET))).unwrap();
        for number in 1..=frames {
            if number % 50 == 0 {
                around.take(&Event::Dropped { interface: 0, count: 7 }).unwrap();
            }
            around
                .take(&Event::Frame(Frame::new(number, number as i64, LinkType::ETHERNET, &[0; 14])))
                .unwrap();
            for (_, event) in events.iter().filter(|(after, _)| *after == number) {
                around.take(event).unwrap();
            }
            let decided = findings.iter().filter(|(_, decided)| *decided == number);
            for (frame, _) in decided {
                around.keep(*frame, "found".into());
            }
            around.write(number < learning).unwrap();
        }
        assert!(around.held.len() <= 2 + MOST_FRAMES_UNTIL_FINDING);
        let mut reader = Reader::open(file.path()).unwrap();
        let mut words = Vec::new();
        while let Some(event) = reader.next_event().unwrap() {
            words.extend(match event {
                Event::Frame(frame) => Some(frame.time_ns.to_string()),
                Event::Hole { .. } => Some("..".into()),
                Event::Dropped { count, .. } => Some(format!("-{count}")),
                Event::Carrier { up, .. } => Some(if up { "up" } else { "down" }.into()),
                Event::ClockStep { .. } => Some("step".into()),
                _ => None,
            });
        }
        assert_eq!(
            words.iter().filter(|word| word.parse::<u64>().is_ok()).count() as u64,
            around.frames_written()
        );
        words.join(" ")
    }

    #[test]
    fn pieces_join_where_they_touch_and_have_holes_where_they_do_not() {
        let findings = [(2, 2), (7, 7), (13, 13), (14, 14), (40, 40)];
        assert_eq!(recorded(40, 0, &findings), "1 2 3 4 5 6 7 8 9 .. 11 12 13 14 15 16 .. 38 39 40");
    }

    #[test]
    fn late_findings_get_their_frames_in_order_and_drops_count_once() {
        let findings = [(51, 51), (80, 80), (46, 90), (10, 95)];
        let expected = ".. 8 9 10 11 12 .. 44 45 46 47 48 49 -7 50 51 52 53 .. 78 79 80 81 82";
        assert_eq!(recorded(120, 0, &findings), expected);
    }

    #[test]
    fn carrier_changes_and_clock_steps_are_written_once_and_in_place() {
        let carrier = |up| Event::Carrier { interface: 0, up };
        let step = Event::ClockStep { interface: 0, step_ns: -9 };
        let events =
            [(10, step), (20, carrier(false)), (20, carrier(true)), (51, step), (60, carrier(false))];
        let expected = ".. 8 9 10 step 11 12 down up .. 49 -7 50 51 step 52 53 .. 58 59 60 down";
        assert_eq!(recorded_with(60, 0, &[(51, 51), (10, 55), (60, 60)], &events), expected);
    }

    #[test]
    fn the_first_stretch_is_held_however_long_it_is() {
        let findings = [(5, 70_000), (140_010, 140_010)];
        assert_eq!(recorded(140_011, 70_000, &findings), ".. 3 4 5 6 7 .. 140008 140009 140010 140011");
    }
}
