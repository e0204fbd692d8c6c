//! The pcapng that Wireshark reads: frames, held back a moment for their comments, and notes for a silent bus.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};
use std::time::{Duration, Instant};

use buslint_capture::{Event, EventBuffer, Frame, Interface, LinkType, Writer};
use buslint_dissectors::{Comment, CommentKind};

/// Long enough for most findings to become final. Wireshark's own batching must fit in the rest of a second.
const HOLD: Duration = Duration::from_millis(300);
/// A comment is cut at about 8 KiB, so this keeps a frame's block within what Wireshark accepts.
const COMMENTS_ON_A_FRAME: usize = 15;
/// The most comments that wait for a frame. Repeats and symptoms may take half of that.
const MOST_WAITING: usize = 65_536;
/// Notes are on an interface of their own, so that they pass for no frame of the bus.
const NOTE_INTERFACE: u32 = u32::MAX;
/// Wireshark's "exported PDU". A note has only the tag that ends the tags.
const NOTE_LINK_TYPE: LinkType = LinkType(252);
const NOTE: &[u8] = &[0; 4];

pub struct Stream<W: Write> {
    writer: Writer<W>,
    /// The events since the last call of `send`, and the earlier ones with the time at which they are due.
    fresh: EventBuffer,
    held: VecDeque<(Instant, EventBuffer)>,
    /// By the frame that they are about, and then in the order in which they came.
    waiting: BTreeMap<(u64, u64), Comment>,
    comments_taken: u64,
    /// The numbers that Wireshark gives the last frame that was held, and the last that was sent.
    last_held: u64,
    last_sent: u64,
    now_ns: i64,
    /// The comments that there was no room for.
    pub left_out: u64,
}

impl<W: Write> Stream<W> {
    pub fn new(output: W) -> Self {
        Self {
            writer: Writer::new(output),
            fresh: EventBuffer::default(),
            held: VecDeque::new(),
            waiting: BTreeMap::new(),
            comments_taken: 0,
            last_held: 0,
            last_sent: 0,
            now_ns: 0,
            left_out: 0,
        }
    }

    /// Takes an event, and returns it with the frame's number as Wireshark will count, notes included.
    pub fn hold<'a>(&mut self, event: &Event<'a>) -> Event<'a> {
        let mut event = *event;
        if let Event::Frame(frame) = &mut event {
            self.last_held += 1;
            frame.number = self.last_held;
            self.now_ns = frame.time_ns;
        }
        self.fresh.push(&event);
        event
    }

    /// Says that every frame up to this time has been taken.
    pub fn set_clock(&mut self, now_ns: i64) {
        self.now_ns = self.now_ns.max(now_ns);
    }

    /// Takes a comment for these frames. Those that have gone share one, which a later frame will carry.
    pub fn comment(&mut self, comment: Comment, frames: &[u64]) {
        let (gone, held): (Vec<u64>, Vec<u64>) = frames.iter().partition(|&&frame| frame <= self.last_sent);
        if let Some(&first) = gone.first() {
            let mut comment = comment.clone();
            if let [_, .., last] = gone[..] {
                comment.message += &format!("; on {} frames, up to frame {last}", gone.len());
            }
            self.keep(first, comment);
        }
        for frame in held {
            self.keep(frame, comment.clone());
        }
    }

    /// Takes a comment that is about no frame. The next to be sent will carry it, before any other.
    pub fn tell(&mut self, comment: Comment) {
        self.comments_taken += 1;
        self.waiting.insert((0, self.comments_taken), comment);
    }

    fn keep(&mut self, frame: u64, comment: Comment) {
        let is_minor = matches!(comment.kind, CommentKind::Repeat(_) | CommentKind::Symptom(_));
        if self.waiting.len() < if is_minor { MOST_WAITING / 2 } else { MOST_WAITING } {
            self.comments_taken += 1;
            self.waiting.insert((frame, self.comments_taken), comment);
        } else {
            self.left_out += 1;
        }
    }

    /// Sends what has been held for long enough.
    pub fn send(&mut self, now: Instant) -> io::Result<()> {
        if !self.fresh.is_empty() {
            self.held.push_back((now + HOLD, std::mem::take(&mut self.fresh)));
        }
        while let Some((_, events)) = self.held.pop_front_if(|(due, _)| *due <= now) {
            for event in events.iter() {
                match event {
                    Event::Frame(frame) => self.send_frame(&frame)?,
                    other => self.writer.write(&other)?,
                }
            }
        }
        // With frames still held, a note would change their numbers. They will carry the comments themselves.
        while self.last_sent == self.last_held && !self.waiting.is_empty() {
            self.send_note()?;
        }
        self.writer.flush()
    }

    /// Sends all that is left.
    pub fn finish(&mut self) -> io::Result<()> {
        let now = Instant::now();
        self.send(now)?;
        self.send(now + HOLD)?;
        // It says until when the bus was recorded.
        self.writer.write(&Event::End { time_ns: self.now_ns })?;
        self.writer.flush()
    }

    fn send_note(&mut self) -> io::Result<()> {
        self.writer.write(&Event::Interface(&Interface::new(NOTE_INTERFACE, "buslint", NOTE_LINK_TYPE)))?;
        self.last_held += 1;
        let mut note = Frame::new(self.last_held, self.now_ns, NOTE_LINK_TYPE, NOTE);
        note.interface = NOTE_INTERFACE;
        self.send_frame(&note)
    }

    fn send_frame(&mut self, frame: &Frame<'_>) -> io::Result<()> {
        let mut texts = Vec::new();
        while texts.len() < COMMENTS_ON_A_FRAME
            && let Some(entry) = self.waiting.first_entry().filter(|entry| entry.key().0 <= frame.number)
        {
            let ((own_frame, _), mut comment) = entry.remove_entry();
            // A notice has no frame of its own, nor has a finding from before the first.
            comment.frame = Some(own_frame).filter(|&own| own != frame.number && own > 0);
            texts.push(comment.to_string());
        }
        self.last_sent = frame.number;
        self.writer.write_commented(frame, &texts.iter().map(String::as_str).collect::<Vec<_>>())
    }
}

#[cfg(test)]
mod tests {
    use buslint_capture::Reader;

    use super::*;

    fn comment(kind: CommentKind) -> Comment {
        Comment { kind, severity: "error", rule: "r", message: "m".into(), node: None, id: None, frame: None }
    }

    /// What has been sent: each frame's comments, and then its number.
    fn sent(stream: &Stream<Vec<u8>>) -> Vec<String> {
        let bytes = io::Cursor::new(stream.writer.get_ref().clone());
        let mut reader = Reader::new("sent", bytes).unwrap().with_comments();
        let mut lines = Vec::new();
        while let Some(event) = reader.next_event().unwrap() {
            match event {
                Event::Comment(text) => lines.push(text.replace("buslint: error r: ", "")),
                Event::Frame(frame) => lines.push(frame.number.to_string()),
                _ => {}
            }
        }
        lines
    }

    #[test]
    fn a_comment_goes_on_its_own_frame_or_a_later_one_or_a_note() {
        let mut stream = Stream::new(Vec::new());
        let start = Instant::now();
        let frame = Event::Frame(Frame::new(0, 5, LinkType::ETHERNET, &[0; 60]));
        stream.hold(&frame);
        stream.hold(&frame);
        stream.send(start).unwrap();
        assert!(sent(&stream).is_empty());
        stream.comment(comment(CommentKind::Finding(1)), &[2]);
        stream.hold(&frame);
        stream.send(start + HOLD).unwrap();
        stream.comment(comment(CommentKind::Repeat(1)), &[1, 2, 3]);
        stream.send(start + 2 * HOLD).unwrap();
        stream.comment(comment(CommentKind::Finding(2)), &[3]);
        stream.send(start + 2 * HOLD).unwrap();
        assert!(matches!(stream.hold(&frame), Event::Frame(Frame { number: 5, .. })));
        stream.finish().unwrap();
        let expected = [
            "1",
            "m [finding 1]",
            "2",
            "m; on 2 frames, up to frame 2 [repeat of finding 1, on frame 1]",
            "m [repeat of finding 1]",
            "3",
            "m [finding 2, on frame 3]",
            "4",
            "5",
        ];
        assert_eq!(sent(&stream), expected);
    }
}
