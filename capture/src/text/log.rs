//! What all text logs share: lines in, frames and unreadable lines out.

use std::borrow::Cow;
use std::collections::HashMap;

use super::encoding::decode_text;
use super::fields::{Stamp, hex_byte};
use super::lines::{Lines, SEPARATORS, is_blank_or_comment, quote, tidy, tidy_row};
use crate::can::XL_RECORD;
use crate::owned_event::OwnedEvent;
use crate::parser::{Cause, Parsed, Parser};
use crate::{CanFrame, Direction, Frame, LinkType};

/// Comparing the few names of a usual log is quicker than hashing one.
const LINEARLY_SEARCHED_NAMES: usize = 8;
/// A title's date or time may have three words that look like data bytes.
const LEAST_BYTES_OF_A_FRAME: usize = 4;

/// What is wrong with a line.
pub(super) enum LineError {
    /// Reading goes on with the next.
    Unreadable(Cow<'static, str>),
    Fatal(Cause),
}

impl LineError {
    pub(super) fn into_cause(self) -> Cause {
        match self {
            Self::Unreadable(cause) => cause.into(),
            Self::Fatal(cause) => cause,
        }
    }
}

impl From<&'static str> for LineError {
    fn from(cause: &'static str) -> Self {
        Self::Unreadable(cause.into())
    }
}

impl From<String> for LineError {
    fn from(cause: String) -> Self {
        Self::Unreadable(cause.into())
    }
}

/// One format of text log.
pub(super) trait LogFormat: Send + 'static {
    /// Reads a trimmed line. One that is refused must leave no trace, as it is tidied and tried again.
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError>;

    /// Sees each window before its lines are read.
    fn look_ahead(&mut self, _window: &[u8], _log: &mut LineOutput<'_>) {}

    /// Called for a line that is unreadable even after tidying.
    fn skip(&mut self, _line: &[u8], _output: &mut LineOutput<'_>) {}

    /// Gives out what was held back, at the end of the log.
    fn flush(&mut self, _output: &mut LineOutput<'_>) -> Result<(), LineError> {
        Ok(())
    }

    /// Whether a tab at the start of a line is an empty cell.
    fn keeps_tabs(&self) -> bool {
        false
    }

    /// Whether an unreadable line before the first frame is a damaged frame, by more than its general look.
    fn resembles_frame(&mut self, _line: &[u8]) -> bool {
        false
    }

    /// Whether a tidied line that cannot be read is a comment, and so no error.
    fn is_comment(&mut self, line: &[u8]) -> bool {
        is_blank_or_comment(line)
    }

    /// Whether a last line without a line end was cut short, even though it can be read.
    fn is_cut(&mut self, _line: &[u8]) -> bool {
        false
    }
}

#[derive(Default)]
struct Channels {
    indices: HashMap<Vec<u8>, u32>,
    names: Vec<Vec<u8>>,
    finest_step_ns: Option<i64>,
}

/// Where a format puts what it reads.
pub(super) struct LineOutput<'a> {
    channels: &'a mut Channels,
    out: &'a mut Parsed,
}

impl LineOutput<'_> {
    #[inline]
    pub(super) fn frame(
        &mut self,
        channel: &[u8],
        stamp: Option<Stamp>,
        can: &CanFrame<'_>,
    ) -> Result<(), LineError> {
        let interface = self.interface(channel, LinkType::SOCKETCAN)?;
        self.note_step(stamp);
        self.out.can_frame(interface, stamp.map(|stamp| stamp.ns), can);
        Ok(())
    }

    /// The same for a line that has a word for the direction, such as `Rx`.
    #[inline]
    pub(super) fn directed_frame(
        &mut self,
        channel: &[u8],
        stamp: Option<Stamp>,
        direction: &[u8],
        can: &CanFrame<'_>,
    ) -> Result<(), LineError> {
        self.frame(channel, stamp, can)?;
        self.out.direct(Direction::named(direction));
        Ok(())
    }

    /// Gives a CAN channel a name of its own, unless it has had a frame.
    pub(super) fn name_channel(&mut self, channel: &[u8], name: &[u8]) -> Result<(), LineError> {
        self.rare_interface(channel, name, LinkType::SOCKETCAN).map(drop)
    }

    /// Adds a record as it is, such as some bytes of a serial line.
    pub(super) fn record(
        &mut self,
        channel: &[u8],
        stamp: Option<Stamp>,
        link_type: LinkType,
        bytes: &[u8],
        corrupt: bool,
    ) -> Result<(), LineError> {
        let interface = self.interface(channel, link_type)?;
        self.note_step(stamp);
        let frame = Frame::new(0, stamp.map_or(0, |stamp| stamp.ns), link_type, bytes);
        self.out.copied_frame(Frame { interface, timed: stamp.is_some(), corrupt, ..frame });
        Ok(())
    }

    /// Makes a channel known ahead of a record that is held back.
    pub(super) fn announce(
        &mut self,
        channel: &[u8],
        stamp: Stamp,
        link_type: LinkType,
    ) -> Result<(), LineError> {
        self.interface(channel, link_type)?;
        self.note_step(Some(stamp));
        Ok(())
    }

    pub(super) fn xl_frame(&mut self, channel: &[u8], stamp: Option<Stamp>) -> Result<(), LineError> {
        self.record(channel, stamp, LinkType::SOCKETCAN, &XL_RECORD, false)
    }

    /// Counts a line that stands for frames of a CAN channel, and is not read.
    pub(super) fn left_out(&mut self, channel: &[u8], what: &'static str) -> Result<(), LineError> {
        let interface = Some(self.interface(channel, LinkType::SOCKETCAN)?);
        self.out.push_event(OwnedEvent::LeftOut { interface, what });
        Ok(())
    }

    /// Counts a line that is no frame of a bus that is checked.
    pub(super) fn count_only(&mut self, what: &'static str) {
        self.out.push_event(OwnedEvent::LeftOut { interface: None, what });
    }

    pub(super) fn has_channel(&self, channel: &[u8]) -> bool {
        self.channels.indices.contains_key(channel)
    }

    /// The serial line's bit rate, if the user gave it.
    pub(super) fn bitrate(&self) -> Option<u64> {
        self.out.bitrate
    }

    #[inline]
    fn note_step(&mut self, stamp: Option<Stamp>) {
        let Some(Stamp { step_ns, .. }) = stamp else { return };
        let finest = self.channels.finest_step_ns.get_or_insert(step_ns);
        *finest = step_ns.min(*finest);
    }

    /// Reports lost frames. Those lost before a channel's first frame leave no gap, so they are only a notice.
    pub(super) fn dropped(&mut self, channel: &[u8], count: u64) {
        match self.channels.indices.get(channel) {
            Some(&interface) => self.out.push_event(OwnedEvent::Dropped { interface, count }),
            None if channel == b"any" && !self.channels.names.is_empty() => {
                self.out.dropped_among(0..self.channels.names.len() as u32, count);
            }
            None => self
                .notice(format!("the recorder lost {count} frames before the first of {}", quote(channel))),
        }
    }

    /// Nothing was recorded for a while, on purpose.
    pub(super) fn pause(&mut self) {
        for interface in 0..self.channels.names.len() as u32 {
            self.out.push_event(OwnedEvent::Hole { interface });
        }
    }

    pub(super) fn notice(&mut self, text: String) {
        self.out.push_event(OwnedEvent::Notice(text));
    }

    #[inline]
    fn interface(&mut self, channel: &[u8], link_type: LinkType) -> Result<u32, LineError> {
        let first_names = &self.channels.names[..self.channels.names.len().min(LINEARLY_SEARCHED_NAMES)];
        match first_names.iter().position(|name| name == channel) {
            Some(index) => Ok(index as u32),
            None => self.rare_interface(channel, channel, link_type),
        }
    }

    fn rare_interface(&mut self, channel: &[u8], name: &[u8], link_type: LinkType) -> Result<u32, LineError> {
        if let Some(&index) = self.channels.indices.get(channel) {
            return Ok(index);
        }
        if channel.is_empty() || channel.len() > usize::from(u8::MAX) || tidy(channel) != channel {
            return Err("the interface's name cannot be one".into());
        }
        let index = self.out.announce(Some(&decode_text(name)), link_type, 1).map_err(LineError::Fatal)?;
        self.channels.indices.insert(channel.to_vec(), index);
        self.channels.names.push(channel.to_vec());
        Ok(index)
    }
}

pub(super) struct TextParser<D> {
    format: D,
    lines: Lines,
    channels: Channels,
    /// The line that showed the format. Those before it may be titles.
    first_known_line: u64,
    /// The line that a fatal error is on, if it is not the one after the last taken.
    fatal_line: Option<u64>,
}

impl<D: LogFormat> TextParser<D> {
    pub(super) fn boxed(format: D, first_known_line: u64) -> Box<dyn Parser> {
        Box::new(Self {
            format,
            lines: Lines::default(),
            channels: Channels::default(),
            first_known_line,
            fatal_line: None,
        })
    }

    #[inline]
    fn read(&mut self, line: &[u8], out: &mut Parsed) -> Result<(), LineError> {
        let mut output = LineOutput { channels: &mut self.channels, out };
        let keeps_tabs = self.format.keeps_tabs();
        let trimmed = if keeps_tabs { line.trim_ascii_end() } else { line.trim_ascii() };
        match self.format.line(trimmed, &mut output) {
            Err(LineError::Unreadable(_)) => {}
            outcome => return outcome,
        }
        let tidied = if keeps_tabs { tidy_row(line) } else { tidy(line) };
        let outcome = self.format.line(&tidied, &mut output);
        if let Err(LineError::Unreadable(_)) = outcome {
            if self.format.is_comment(&tidied) {
                return Ok(());
            }
            self.format.skip(&tidied, &mut output);
        }
        outcome
    }

    fn whole_lines(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        while !out.is_full()
            && let Some(text) = self.lines.next(window, used)?
        {
            let line = self.lines.count;
            match self.read(text, out) {
                Ok(()) => {}
                Err(LineError::Unreadable(_))
                    if line < self.first_known_line
                        && is_title(text)
                        && !self.format.resembles_frame(&tidy_row(text)) =>
                {
                    out.push_event(OwnedEvent::Notice(format!(
                        "line {line} is taken as a title: {}",
                        quote(text)
                    )));
                }
                Err(LineError::Unreadable(cause)) => {
                    out.push_event(OwnedEvent::Unreadable {
                        line,
                        cause: format!("{cause}: {}", quote(text)),
                    });
                }
                Err(LineError::Fatal(cause)) => {
                    self.fatal_line = Some(line);
                    return Err(cause);
                }
            }
        }
        Ok(())
    }

    /// Editors drop the zeros at the end of a fraction, so no single line shows the resolution.
    fn set_finest_resolution(&self, out: &mut Parsed) {
        out.set_resolution(self.channels.finest_step_ns.unwrap_or(1));
    }
}

/// Tells a title from a damaged frame.
fn is_title(line: &[u8]) -> bool {
    let looks_like_frame = line.windows(3).any(|three| match *three {
        [before, b'#', _] => before.is_ascii_hexdigit(),
        [b'[' | b'(', first, second] => {
            first.is_ascii_digit() && (second == b']' || line.trim_ascii().starts_with(three))
        }
        _ => false,
    });
    let words = line.split(|byte| matches!(byte, b' ' | b'"') || SEPARATORS.contains(byte));
    !looks_like_frame && words.filter_map(hex_byte).count() < LEAST_BYTES_OF_A_FRAME
}

impl<D: LogFormat> Parser for TextParser<D> {
    fn parse(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        self.format.look_ahead(window, &mut LineOutput { channels: &mut self.channels, out });
        let outcome = self.whole_lines(window, used, out);
        self.set_finest_resolution(out);
        outcome
    }

    fn finish(&mut self, rest: &[u8], out: &mut Parsed) -> Result<bool, Cause> {
        if self.format.is_cut(rest.trim_ascii()) {
            return Ok(true);
        }
        let outcome = self.read(rest, out);
        let flushed = self.format.flush(&mut LineOutput { channels: &mut self.channels, out });
        let outcome = flushed.and(outcome);
        self.set_finest_resolution(out);
        match outcome {
            Ok(()) => Ok(false),
            Err(LineError::Unreadable(_)) => Ok(true),
            Err(LineError::Fatal(cause)) => Err(cause),
        }
    }

    fn line(&self) -> Option<u64> {
        Some(self.fatal_line.unwrap_or(self.lines.count + 1))
    }
}
