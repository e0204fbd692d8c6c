//! Writes events as pcapng.

use std::io::{self, ErrorKind, Write};

use pcap_file::pcapng::blocks::{
    CUSTOM_BLOCK_COPIABLE, ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK, INTERFACE_STATISTIC_BLOCK,
    SECTION_HEADER_BLOCK, SIMPLE_PACKET_BLOCK,
};

use super::{NS_PER_SECOND, block};
use crate::parser::{check_interface_count, check_record_len, time_in_range};
use crate::{Event, Frame, Interface, LinkType, TIME_LIMIT_NS};

const NANOSECONDS: u8 = 9;
/// An `if_tsoffset` that makes every time positive.
const EARLIEST_SECOND: i64 = -(TIME_LIMIT_NS / NS_PER_SECOND) - 1;

/// Writes pcapng with nanosecond times, which a [`Reader`](crate::Reader) reads back as the same events.
///
/// Each block is one write to `W`, so give it a `BufWriter`. Frames are numbered by their order in the file.
/// Unreadable lines, notices, copies and truncation describe the source, and are left out.
/// Comments go through [`write_commented`](Self::write_commented).
#[derive(Debug)]
pub struct Writer<W: Write> {
    output: W,
    block: Block,
    started: bool,
    promises_end: bool,
    offset_seconds: i64,
    interfaces: Vec<WrittenInterface>,
    last_time_ns: i64,
}

#[derive(Debug)]
struct WrittenInterface {
    interface: Interface,
    /// The drops written in this section so far.
    dropped: u64,
    /// The counter in its last statistics block.
    stated_drops: u64,
    unwritten_drops: u64,
    unwritten_hole: bool,
}

impl<W: Write> Writer<W> {
    /// Writes nothing until the first event or flush.
    pub fn new(output: W) -> Self {
        Self {
            output,
            block: Block::default(),
            started: false,
            promises_end: false,
            offset_seconds: 0,
            interfaces: Vec::new(),
            last_time_ns: 0,
        }
    }

    /// Makes the file say that it closes with an [`Event::End`]. Without one it is then read as truncated.
    #[must_use]
    pub fn promising_end(mut self) -> Self {
        self.promises_end = true;
        self
    }

    /// Writes an event. A drop or hole goes on its interface's next frame.
    pub fn write(&mut self, event: &Event<'_>) -> io::Result<()> {
        self.start()?;
        match *event {
            Event::Interface(interface) if self.find(interface.index).is_none() => {
                self.describe(interface.clone())?;
            }
            Event::Frame(ref frame) => self.write_commented(frame, &[])?,
            Event::Dropped { interface, count } => {
                let described = self.announced(interface)?;
                described.unwritten_drops = described.unwritten_drops.saturating_add(count);
            }
            Event::Hole { interface } => self.announced(interface)?.unwritten_hole = true,
            Event::Carrier { interface, up } => {
                let comment = if up { block::CARRIER_REGAINED_COMMENT } else { block::CARRIER_LOST_COMMENT };
                self.write_interface_comment(interface, comment)?;
            }
            Event::ClockStep { interface, step_ns } => {
                self.write_interface_comment(interface, &format!("{}{step_ns}", block::CLOCK_STEP_COMMENT))?;
            }
            Event::End { time_ns } => self.write_end(time_ns)?,
            // An empty custom block keeps Wireshark's frame numbers.
            Event::OtherRecord => {
                self.block.begin(CUSTOM_BLOCK_COPIABLE).word(0).write_to(&mut self.output)?
            }
            Event::Comment(_)
            | Event::Interface(_)
            | Event::Unreadable { .. }
            | Event::Notice(_)
            | Event::Truncated
            | Event::Incomplete(_)
            | Event::LeftOut { .. }
            | Event::Copies { .. } => {}
        }
        Ok(())
    }

    /// Writes a frame with comments, which Wireshark shows. One over 65,535 bytes is cut.
    pub fn write_commented(&mut self, frame: &Frame<'_>, comments: &[&str]) -> io::Result<()> {
        self.start()?;
        check_record_len(frame.data.len()).map_err(invalid)?;
        time_in_range(frame.time_ns.into()).map_err(invalid)?;
        let id = match self.find(frame.interface) {
            Some(id) => id,
            None => {
                self.describe(Interface::new(frame.interface, frame.interface.to_string(), frame.link_type))?
            }
        };
        if frame.time_ns < 0 && self.offset_seconds == 0 {
            // An interface's offset cannot change, but a later section can describe the interface again.
            self.write_statistics()?;
            self.offset_seconds = EARLIEST_SECOND;
            self.write_section()?;
        }
        self.last_time_ns = frame.time_ns;
        let ticks = self.last_ticks();
        let (dropped, hole) = self.interfaces[id].take_unwritten();
        let captured_len = frame.data.len() as u32;
        let original_len = frame.original_len.max(captured_len);
        let block = &mut self.block;
        if !frame.timed
            && id == 0
            && original_len == captured_len
            && dropped == 0
            && !hole
            && !frame.corrupt
            && comments.is_empty()
        {
            return block
                .begin(SIMPLE_PACKET_BLOCK)
                .word(original_len)
                .frame(frame)
                .write_to(&mut self.output);
        }
        block
            .begin(ENHANCED_PACKET_BLOCK)
            .word(id as u32)
            .time(ticks)
            .word(captured_len)
            .word(original_len)
            .frame(frame);
        for comment in comments {
            block.text(block::COMMENT, comment);
        }
        if hole {
            block.text(block::COMMENT, block::HOLE_COMMENT);
        }
        if !frame.timed {
            block.text(block::COMMENT, block::UNTIMED_COMMENT);
        }
        if frame.corrupt {
            block.option(block::EPB_FLAGS, &block::CRC_ERROR.to_le_bytes());
        }
        if dropped > 0 {
            block.option(block::EPB_DROPCOUNT, &dropped.to_le_bytes());
        }
        block.write_to(&mut self.output)
    }

    /// Makes the output a whole file of every event so far. Drops and holes that no frame has followed
    /// go into statistics blocks.
    pub fn flush(&mut self) -> io::Result<()> {
        self.start()?;
        self.write_statistics()?;
        self.output.flush()
    }

    /// Flushes, and gives the output back.
    pub fn into_inner(mut self) -> io::Result<W> {
        self.flush()?;
        Ok(self.output)
    }

    /// The output.
    pub fn get_ref(&self) -> &W {
        &self.output
    }

    fn start(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.started, true) { Ok(()) } else { self.write_section() }
    }

    /// The number that the file gives the interface of this index.
    fn find(&self, index: u32) -> Option<usize> {
        let matches = |described: &WrittenInterface| described.interface.index == index;
        if self.interfaces.get(index as usize).is_some_and(matches) {
            return Some(index as usize);
        }
        self.interfaces.iter().position(matches)
    }

    fn announced_id(&self, index: u32) -> io::Result<usize> {
        self.find(index).ok_or_else(|| invalid(format!("interface {index} has not been announced")))
    }

    fn announced(&mut self, index: u32) -> io::Result<&mut WrittenInterface> {
        let id = self.announced_id(index)?;
        Ok(&mut self.interfaces[id])
    }

    /// Writes a statistics block with only a comment. Every reader takes that, and none gives it a frame number.
    fn write_interface_comment(&mut self, index: u32, comment: &str) -> io::Result<()> {
        let (id, ticks) = (self.announced_id(index)?, self.last_ticks());
        // Drops and holes that came earlier must be read back earlier.
        self.write_statistics()?;
        let block = self.block.begin(INTERFACE_STATISTIC_BLOCK).word(id as u32).time(ticks);
        block.text(block::COMMENT, comment).write_to(&mut self.output)
    }

    /// Closes each interface with a statistics block that has the end time, or the last frame's if that is later.
    fn write_end(&mut self, time_ns: i64) -> io::Result<()> {
        time_in_range(time_ns.into()).map_err(invalid)?;
        self.write_statistics()?;
        self.last_time_ns = self.last_time_ns.max(time_ns);
        let ticks = self.last_ticks();
        let words = [(ticks >> 32) as u32, ticks as u32].map(u32::to_le_bytes);
        for id in 0..self.interfaces.len() {
            let block = self.block.begin(INTERFACE_STATISTIC_BLOCK).word(id as u32).time(ticks);
            block.option(block::ISB_ENDTIME, words.as_flattened());
            // Wireshark shows the last block's counter.
            if self.interfaces[id].stated_drops > 0 {
                block.option(block::ISB_IFDROP, &self.interfaces[id].stated_drops.to_le_bytes());
            }
            block.write_to(&mut self.output)?;
        }
        Ok(())
    }

    fn describe(&mut self, interface: Interface) -> io::Result<usize> {
        let id = self.interfaces.len();
        check_interface_count(id).map_err(invalid)?;
        self.interfaces.push(WrittenInterface {
            interface,
            dropped: 0,
            stated_drops: 0,
            unwritten_drops: 0,
            unwritten_hole: false,
        });
        self.write_interface(id)?;
        Ok(id)
    }

    fn last_ticks(&self) -> u64 {
        self.last_time_ns.abs_diff(self.offset_seconds * NS_PER_SECOND)
    }

    fn write_section(&mut self) -> io::Result<()> {
        let (version, unknown_length) = (1, u32::MAX);
        let block = self.block.begin(SECTION_HEADER_BLOCK).word(block::BYTE_ORDER_MAGIC).word(version);
        block.word(unknown_length).word(unknown_length).text(block::SHB_USER_APPLICATION, "buslint");
        if self.promises_end {
            block.text(block::COMMENT, block::END_PROMISE_COMMENT);
        }
        block.write_to(&mut self.output)?;
        (0..self.interfaces.len()).try_for_each(|id| self.write_interface(id))
    }

    fn write_interface(&mut self, id: usize) -> io::Result<()> {
        self.interfaces[id].dropped = 0;
        self.interfaces[id].stated_drops = 0;
        let Interface { ref name, link_type, resolution_ns, .. } = self.interfaces[id].interface;
        let no_snap_len = 0;
        let block = self.block.begin(INTERFACE_DESCRIPTION_BLOCK).word(link_type.0.into()).word(no_snap_len);
        block.text(block::IF_NAME, name).option(block::IF_TSRESOL, &[NANOSECONDS]);
        if self.offset_seconds != 0 {
            block.option(block::IF_TSOFFSET, &self.offset_seconds.to_le_bytes());
        }
        if resolution_ns > 1 {
            block.text(block::COMMENT, &format!("{}{resolution_ns}", block::RESOLUTION_COMMENT));
        }
        block.write_to(&mut self.output)
    }

    fn write_statistics(&mut self) -> io::Result<()> {
        let ticks = self.last_ticks();
        for (id, described) in self.interfaces.iter_mut().enumerate() {
            let (dropped, hole) = described.take_unwritten();
            if dropped > 0 || hole {
                let block = self.block.begin(INTERFACE_STATISTIC_BLOCK).word(id as u32).time(ticks);
                if dropped > 0 {
                    described.stated_drops = described.dropped;
                }
                // Wireshark shows this counter and not the operating system's.
                block.option(block::ISB_IFDROP, &described.stated_drops.to_le_bytes());
                if hole {
                    block.text(block::COMMENT, block::HOLE_COMMENT);
                }
                block.write_to(&mut self.output)?;
            }
        }
        Ok(())
    }
}

impl WrittenInterface {
    fn take_unwritten(&mut self) -> (u64, bool) {
        self.dropped = self.dropped.saturating_add(self.unwritten_drops);
        (std::mem::take(&mut self.unwritten_drops), std::mem::take(&mut self.unwritten_hole))
    }
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, cause.into())
}

/// A little-endian block that is being put together.
#[derive(Debug, Default)]
struct Block {
    bytes: Vec<u8>,
    has_options: bool,
}

impl Block {
    fn begin(&mut self, kind: u32) -> &mut Self {
        self.bytes.clear();
        self.has_options = false;
        self.word(kind).word(0)
    }

    fn word(&mut self, word: u32) -> &mut Self {
        self.bytes.extend_from_slice(&word.to_le_bytes());
        self
    }

    fn time(&mut self, ticks: u64) -> &mut Self {
        self.word((ticks >> 32) as u32).word(ticks as u32)
    }

    fn padded(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.extend_from_slice(bytes);
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
        self
    }

    fn frame(&mut self, frame: &Frame<'_>) -> &mut Self {
        let start = self.bytes.len();
        self.padded(frame.data);
        // A CAN identifier is big-endian in its own link type, and in the file's order in a cooked capture.
        if frame.little_endian_can_id == (frame.link_type == LinkType::SOCKETCAN)
            && let Some(offset) = frame.can_id_offset()
        {
            self.bytes[start + offset..][..4].reverse();
        }
        self
    }

    fn option(&mut self, code: u16, value: &[u8]) -> &mut Self {
        self.has_options = true;
        self.word(u32::from(code) | (value.len() as u32) << 16).padded(value)
    }

    fn text(&mut self, code: u16, text: &str) -> &mut Self {
        self.option(code, &text.as_bytes()[..text.floor_char_boundary(u16::MAX.into())])
    }

    fn write_to(&mut self, output: &mut impl Write) -> io::Result<()> {
        if self.has_options {
            self.option(block::END_OF_OPTIONS, &[]);
        }
        let len =
            u32::try_from(self.bytes.len() + 4).map_err(|_| invalid("a frame's comments are too long"))?;
        self.word(len).bytes[4..8].copy_from_slice(&len.to_le_bytes());
        output.write_all(&self.bytes)
    }
}
