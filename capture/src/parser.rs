//! What every format's parser does: it turns a window of bytes into a run of events.

use crate::can::FD_RECORD_LEN;
use crate::header::{Bytes, EventHeader};
use crate::owned_event::OwnedEvent;
use crate::printable;
use crate::serial::Framer;
use crate::{CanFrame, Direction, EventBuffer, Events, Frame, Interface, LinkType, TIME_LIMIT_NS, limits};

/// Longer than any real interface name, and short enough for a report.
const NAME_CHARACTERS: usize = 256;
/// Keeps the events other than frames to a few hundred KiB for each window.
const OWNED_EVENTS_PER_WINDOW: usize = 4096;

/// Why reading cannot go on.
pub(crate) type Cause = String;

pub(crate) trait Parser: Send {
    /// Takes the whole records in `window` until `out` is full, adding their lengths to `used`.
    /// After an error, `used` is where the bad record starts.
    fn parse(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause>;

    /// Judges the bytes that are left at the end of the input: true if they are a record cut short.
    fn finish(&mut self, rest: &[u8], out: &mut Parsed) -> Result<bool, Cause>;

    /// After [`finish`](Self::finish), why more than the last record is missing, if the file shows that.
    fn missing_part(&self) -> Option<&str> {
        None
    }

    /// Why more than the last record is missing, if the unpacked stream ends early.
    fn early_end_cause(&self) -> &'static str {
        "the compressed stream ends early"
    }

    /// After [`finish`](Self::finish), until when the recording went on, if the file says so.
    fn end_ns(&self) -> Option<i64> {
        None
    }

    /// The line being read, in a text format.
    fn line(&self) -> Option<u64> {
        None
    }

    /// For a parser that reads the file by itself, whether it has more. Its errors name their own place.
    fn own_input(&self) -> Option<bool> {
        None
    }
}

/// The events of one window. It numbers frames and interfaces across windows.
#[derive(Default)]
pub(crate) struct Parsed {
    headers: Vec<EventHeader>,
    owned_events: Vec<OwnedEvent>,
    /// The frames that the input does not hold as they are delivered.
    bytes: Vec<u8>,
    records: u64,
    interfaces: u32,
    pub(crate) wants_comments: bool,
    /// The serial line's bit rate, for a table that counts samples.
    pub(crate) bitrate: Option<u64>,
    /// Whether an interface may be a serial line.
    may_be_serial: bool,
}

impl Parsed {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.headers.len()
    }

    /// The events from the one at `index` on.
    #[inline(always)]
    pub(crate) fn events<'a>(&'a self, index: usize, window: &'a [u8]) -> Events<'a> {
        let bytes = Bytes { window, copied: &self.bytes };
        Events { headers: &self.headers[index..], bytes, owned_events: &self.owned_events }
    }

    /// The event at `index`, if it is a frame.
    #[inline(always)]
    pub(crate) fn frame_at<'a>(&'a self, index: usize, window: &'a [u8]) -> Option<Frame<'a>> {
        Some(self.events(index, window).next_frame()?.frame())
    }

    /// Counting stuff bits is a quarter of a CAN check's work, and needs nothing but the frame.
    pub(crate) fn count_can_bits(&mut self, window: &[u8]) {
        // Only the last event is looked at first, so that a window of another bus costs nothing.
        let last = self.frame_at(self.len().saturating_sub(1), window);
        if last.is_some_and(|frame| frame.can_id_offset().is_some()) {
            let bytes = Bytes { window, copied: &self.bytes };
            for header in &mut self.headers {
                header.count_can_bits(header.data(bytes));
            }
        }
    }

    /// Frames are bounded by the window's size, but one short record can give an event for every interface.
    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.owned_events.len() >= OWNED_EVENTS_PER_WINDOW
    }

    /// Trades events with `other`, and goes on numbering as before.
    pub(crate) fn swap_events(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.headers, &mut other.headers);
        std::mem::swap(&mut self.owned_events, &mut other.owned_events);
        std::mem::swap(&mut self.bytes, &mut other.bytes);
    }

    pub(crate) fn clear(&mut self) {
        self.headers.clear();
        self.owned_events.clear();
        self.bytes.clear();
    }

    /// Adds a frame whose bytes lie at `start` in the window.
    #[inline]
    pub(crate) fn borrowed_frame(&mut self, frame: Frame<'_>, start: usize) {
        let header = self.numbered(frame, start).in_window();
        self.headers.push(header);
    }

    /// Adds a frame with a copy of its bytes.
    #[inline]
    pub(crate) fn copied_frame(&mut self, frame: Frame<'_>) {
        let header = self.numbered(frame, self.bytes.len());
        self.headers.push(header);
        self.bytes.extend_from_slice(frame.data);
    }

    #[inline]
    fn numbered(&mut self, frame: Frame<'_>, start: usize) -> EventHeader {
        self.records += 1;
        EventHeader::of_frame(&Frame { number: self.records, ..frame }, start)
    }

    #[inline]
    pub(crate) fn can_frame(&mut self, interface: u32, time_ns: Option<i64>, can: &CanFrame<'_>) {
        let mut record = [0; FD_RECORD_LEN];
        let frame = Frame::new(0, time_ns.unwrap_or(0), LinkType::SOCKETCAN, can.to_socketcan(&mut record));
        self.copied_frame(Frame { interface, timed: time_ns.is_some(), ..frame });
    }

    /// Gives the frame that was just added its direction.
    #[inline]
    pub(crate) fn direct(&mut self, direction: Option<Direction>) {
        if let Some(header) = self.headers.last_mut() {
            header.direct(direction);
        }
    }

    /// Changes the marks of the frame at `index`.
    pub(crate) fn mark(&mut self, index: usize, window: &[u8], change: fn(&mut Frame<'_>)) {
        if let Some(frame) = self.frame_at(index, window) {
            let mut frame = frame.with_data(&[]);
            change(&mut frame);
            self.headers[index].mark_like(&frame);
        }
    }

    pub(crate) fn push_event(&mut self, owned: OwnedEvent) {
        self.records += u64::from(matches!(owned, OwnedEvent::OtherRecord));
        self.headers.push(EventHeader::of_owned_event(self.owned_events.len()));
        self.owned_events.push(owned);
    }

    /// Adds an event ahead of the one at `index`.
    pub(crate) fn insert_event(&mut self, index: usize, owned: OwnedEvent) {
        self.push_event(owned);
        self.headers[index..].rotate_right(1);
    }

    /// Adds a notice ahead of the window's other events.
    pub(crate) fn prepend_notice(&mut self, text: String) {
        self.insert_event(0, OwnedEvent::Notice(text));
    }

    /// Reports frames lost on any of `interfaces`. They are counted once, and the other interfaces get a hole.
    pub(crate) fn dropped_among(&mut self, interfaces: impl IntoIterator<Item = u32>, count: u64) {
        for (position, interface) in interfaces.into_iter().enumerate() {
            self.push_event(if position == 0 {
                OwnedEvent::Dropped { interface, count }
            } else {
                OwnedEvent::Hole { interface }
            });
        }
    }

    /// Announces an interface and returns its index, which is also its name if it has no other.
    pub(crate) fn announce(
        &mut self,
        name: Option<&str>,
        link_type: LinkType,
        resolution_ns: i64,
    ) -> Result<u32, Cause> {
        let index = self.interfaces;
        check_interface_count(index as usize)?;
        self.interfaces += 1;
        let name = name.map_or_else(|| index.to_string(), interface_name);
        self.push_event(OwnedEvent::Interface(Interface { index, name, link_type, resolution_ns }));
        Ok(index)
    }

    /// Puts whole frames in the place of a serial line's pieces.
    pub(crate) fn cut_frames(&mut self, framer: &mut Framer, window: &[u8], is_last: bool) {
        let is_serial =
            |it: &OwnedEvent| matches!(it, OwnedEvent::Interface(it) if framer.may_change(it.link_type));
        self.may_be_serial |= self.owned_events.iter().any(is_serial);
        if !self.may_be_serial || (framer.is_idle() && framer.passes_all(self.events(0, window))) {
            return framer.passed_up_to(self.records);
        }
        let mut cut = EventBuffer::default();
        for event in self.events(0, window) {
            framer.push(&event, &mut cut);
        }
        if is_last {
            framer.finish(&mut cut);
        }
        self.headers = cut.headers;
        self.bytes = cut.bytes;
        self.owned_events = cut.owned_events;
    }

    /// Sets the resolution of the interfaces that this window announces.
    pub(crate) fn set_resolution(&mut self, resolution_ns: i64) {
        for owned in &mut self.owned_events {
            if let OwnedEvent::Interface(interface) = owned {
                interface.resolution_ns = resolution_ns;
            }
        }
    }
}

/// A name that is short and safe to show.
pub(crate) fn interface_name(raw: &str) -> String {
    printable(raw).chars().take(NAME_CHARACTERS).collect()
}

/// Refuses one more interface if `known` is all there may be.
pub(crate) fn check_interface_count(known: usize) -> Result<(), Cause> {
    if known >= limits::INTERFACES {
        return Err(format!("the capture has more interfaces than the limit of {}", limits::INTERFACES));
    }
    Ok(())
}

#[inline]
pub(crate) fn check_record_len(len: usize) -> Result<(), Cause> {
    if len > limits::RECORD_BYTES { Err(oversized(len)) } else { Ok(()) }
}

#[cold]
fn oversized(len: usize) -> Cause {
    format!(
        "corrupt record: its length of {len} bytes is over the limit of {} MiB",
        limits::RECORD_BYTES >> 20
    )
}

pub(crate) const TIME_OUT_OF_RANGE: &str = "the time stamp is more than 142 years from zero";

#[inline]
pub(crate) fn time_in_range(time_ns: i128) -> Result<i64, &'static str> {
    if time_ns.unsigned_abs() > TIME_LIMIT_NS as u128 { Err(TIME_OUT_OF_RANGE) } else { Ok(time_ns as i64) }
}
