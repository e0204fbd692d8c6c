//! What all text logs share: CAN frames in, lines out.

use std::collections::HashSet;
use std::io::{self, Write};

use super::line::Line;
use super::losses::{Loss, Losses};
use crate::{CanFrame, Direction, Frame, Interface, LinkType, Payload};

/// With its four bytes for each character and a number after it, a name still fits the 255 bytes that are read.
const NAME_CHARACTERS: usize = 60;

pub(super) struct Entry<'a> {
    pub time_ns: i64,
    pub interface: usize,
    /// One word, which no other interface has.
    pub channel: &'a str,
    pub direction: Option<Direction>,
    pub can: CanFrame<'a>,
}

impl Entry<'_> {
    /// can-utils takes the digits after the point for microseconds, however many there are.
    #[inline]
    pub fn microseconds(&self, losses: &mut Losses) -> i64 {
        losses.add_if(self.time_ns % 1000 != 0, Loss::Nanoseconds);
        self.time_ns.saturating_add(500).div_euclid(1000)
    }
}

/// One format of text log.
pub(super) trait LogFormat: Default {
    const HEADING: &str = "";
    const ENDING: &str = "";

    /// Without the last line's end.
    fn line(&mut self, entry: &Entry<'_>, line: &mut Line, losses: &mut Losses);
}

struct Channel {
    name: String,
    is_renamed: bool,
}

pub(super) struct Log<F, W> {
    format: F,
    output: W,
    channels: Vec<Channel>,
    names: HashSet<String>,
    line: Line,
    has_begun: bool,
}

impl<F: LogFormat, W: Write> Log<F, W> {
    pub fn new(output: W) -> Self {
        let (channels, names) = Default::default();
        Self { format: F::default(), output, channels, names, line: Line::default(), has_begun: false }
    }

    /// A name must not part a line's fields, nor start a spreadsheet's formula.
    pub fn announce(&mut self, interface: &Interface) {
        let mut name = String::new();
        for character in interface.name.chars().take(NAME_CHARACTERS) {
            let is_safe = character.is_alphanumeric() || (!name.is_empty() && "-.:/@".contains(character));
            name.push(if is_safe { character } else { '_' });
        }
        let stem = name.clone();
        let mut number = 1;
        while name.is_empty() || !self.names.insert(name.clone()) {
            number += 1;
            name = format!("{stem}_{number}");
        }
        self.channels.push(Channel { is_renamed: name != interface.name, name });
    }

    /// Returns whether the format can hold the frame.
    #[inline]
    pub fn write(&mut self, frame: &Frame<'_>, losses: &mut Losses) -> io::Result<bool> {
        // A reader finds again that every frame was recorded twice. Only a cooked header shows a looped-back one.
        let is_looped_back = frame.echo && frame.link_type != LinkType::SOCKETCAN;
        let Payload::Can(can) = (Frame { echo: is_looped_back, ..*frame }).payload() else {
            losses.add(if is_looped_back { Loss::Echo } else { Loss::NotCan });
            return Ok(false);
        };
        let interface = frame.interface as usize;
        let Some(channel) = self.channels.get(interface) else {
            return Err(io::Error::other(format!("interface {interface} has not been announced")));
        };
        losses.add_if(channel.is_renamed, Loss::ChannelName);
        losses.add_if(!frame.timed, Loss::NoTime);
        losses.add_if(frame.corrupt, Loss::Damage);
        losses.add_if(!can.remote && can.data.len() < can.length.into(), Loss::CutData);
        // Some logs have a form for it, but python-can and older can-utils then lose the frame.
        losses.add_if(can.long_code > 0, Loss::LongCode);
        self.line.0.clear();
        if !self.has_begun {
            self.has_begun = true;
            self.line.text(F::HEADING);
        }
        let entry = Entry {
            time_ns: frame.time_ns,
            interface,
            channel: &channel.name,
            direction: frame.direction,
            can,
        };
        self.format.line(&entry, &mut self.line, losses);
        self.line.text("\n");
        self.output.write_all(&self.line.0)?;
        Ok(true)
    }

    pub fn finish(mut self) -> io::Result<W> {
        if self.has_begun {
            self.output.write_all(F::ENDING.as_bytes())?;
        }
        Ok(self.output)
    }
}
