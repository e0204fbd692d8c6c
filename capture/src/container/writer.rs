//! Writes events as pcapng.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use byteorder_slice::LittleEndian;
use pcap_file::Endianness;
use pcap_file::pcapng::blocks::ENHANCED_PACKET_BLOCK;
use pcap_file::pcapng::blocks::custom::CustomBlock;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::blocks::name_resolution::{NameResolutionBlock, NameResolutionOption};
use pcap_file::pcapng::blocks::opt_common::{CommonOption, UnknownOption};
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use pcap_file::pcapng::blocks::simple_packet::SimplePacketBlock;
use pcap_file::pcapng::{PcapNgBlock, PcapNgState};

use super::{block, notes};
use crate::frame::SECOND_NS;
use crate::parser::{check_interface_count, check_record_len, time_in_range};
use crate::{Direction, Event, Frame, Interface, LinkType, TIME_LIMIT_NS};

const EMPTY_PACKET_BLOCK_LEN: usize = 32;
/// An `if_tsoffset` that makes every time positive.
const EARLIEST_SECOND: i64 = -(TIME_LIMIT_NS / SECOND_NS) - 1;

/// Writes pcapng with nanosecond times, which a [`Reader`](crate::Reader) reads back as the same events.
///
/// Each block is one write to `W`, so give it a `BufWriter`. Frames are numbered by their order in the file.
/// What the source lacked or could not read is kept, so that the copy is no more trusted than it. Notices are not.
/// Comments go through [`write_commented`](Self::write_commented).
#[derive(Debug)]
pub struct Writer<W: Write> {
    output: W,
    state: PcapNgState,
    /// The block that is being written.
    bytes: Vec<u8>,
    started: bool,
    promises_end: bool,
    offset_seconds: i64,
    interfaces: Vec<WrittenInterface>,
    last_time_ns: i64,
    /// How many records were left out and are not yet in the file, by interface number and kind.
    left_out: BTreeMap<(Option<usize>, &'static str), usize>,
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
            state: PcapNgState::default(),
            bytes: Vec::new(),
            started: false,
            promises_end: false,
            offset_seconds: 0,
            interfaces: Vec::new(),
            last_time_ns: 0,
            left_out: BTreeMap::new(),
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
                let text = if up { notes::CARRIER_REGAINED } else { notes::CARRIER_LOST };
                self.write_note_in_order(Some(self.announced_id(interface)?), text)?;
            }
            Event::ClockStep { interface, step_ns } => {
                let text = format!("{}{step_ns}", notes::CLOCK_STEP);
                self.write_note_in_order(Some(self.announced_id(interface)?), &text)?;
            }
            Event::Unreadable { line, cause } => {
                self.write_note_in_order(None, &format!("{}{line}: {cause}", notes::UNREADABLE))?;
            }
            Event::Truncated => self.write_note_in_order(None, notes::TRUNCATED)?,
            Event::Incomplete(cause) => {
                self.write_note_in_order(None, &format!("{}{cause}", notes::INCOMPLETE))?
            }
            Event::LeftOut { interface, what } => {
                let id = interface.map(|index| self.announced_id(index)).transpose()?;
                let count = self.left_out.entry((id, what)).or_default();
                *count += 1;
                if *count == notes::LEFT_OUT_AT_ONCE {
                    self.write_left_out()?;
                }
            }
            Event::End { time_ns } => self.write_end(time_ns)?,
            // An empty custom block keeps Wireshark's frame numbers.
            Event::OtherRecord => {
                self.write_block(CustomBlock::<true> { pen: 0, payload: Cow::default() })?
            }
            Event::Comment(_) | Event::Interface(_) | Event::Notice(_) | Event::Copies { .. } => {}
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
            self.write_pending()?;
            self.offset_seconds = EARLIEST_SECOND;
            self.write_section()?;
        }
        self.last_time_ns = frame.time_ns;
        let (dropped, hole) = self.interfaces[id].take_unwritten();
        let mut options = Vec::new();
        for text in comments {
            options.push(EnhancedPacketOption::Common(comment(text)));
        }
        if hole {
            options.push(EnhancedPacketOption::Common(comment(notes::HOLE)));
        }
        if dropped > 0 {
            options.push(EnhancedPacketOption::DropCount(dropped));
        }
        let data = stored_data(frame);
        let flags = flags(frame);
        let original_len = frame.original_len.max(data.len() as u32);
        if !frame.timed {
            if id == 0 && original_len as usize == data.len() && options.is_empty() && flags == 0 {
                return self.write_block(SimplePacketBlock { original_len, data });
            }
            options.push(EnhancedPacketOption::Common(comment(notes::UNTIMED)));
        }
        if options.is_empty() {
            return self.write_plain_packet(id, original_len, &data, flags);
        }
        if flags != 0 {
            options.push(EnhancedPacketOption::Flags(flags));
        }
        let timestamp = self.last_stamp();
        self.write_block(EnhancedPacketBlock {
            interface_id: id as u32,
            timestamp,
            original_len,
            data,
            options,
        })
    }

    /// Makes the output a whole file of every event so far. Drops and holes that no frame has followed
    /// go into statistics blocks.
    pub fn flush(&mut self) -> io::Result<()> {
        self.start()?;
        self.write_pending()?;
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

    fn write_block<'a>(&mut self, block: impl PcapNgBlock<'a>) -> io::Result<()> {
        let block = block.into_block();
        self.bytes.clear();
        block
            .write_to::<LittleEndian, _>(&self.state, &mut self.bytes)
            .map_err(|error| invalid(error.to_string()))?;
        self.state.update_from_block(&block);
        self.output.write_all(&self.bytes)
    }

    /// Nearly every block is one of these, and pcap-file takes 1.8 times as long over it.
    fn write_plain_packet(
        &mut self,
        id: usize,
        original_len: u32,
        data: &[u8],
        flags: u32,
    ) -> io::Result<()> {
        let ticks = self.last_ticks();
        // The option's code and its length of 4, its value, and the end of the options.
        let with_flags = [u32::from(block::EPB_FLAGS) | 4 << 16, flags, 0].map(u32::to_le_bytes);
        let options = if flags == 0 { &[] } else { with_flags.as_flattened() };
        let len = EMPTY_PACKET_BLOCK_LEN + data.len().next_multiple_of(4) + options.len();
        let header = [
            ENHANCED_PACKET_BLOCK,
            len as u32,
            id as u32,
            (ticks >> 32) as u32,
            ticks as u32,
            data.len() as u32,
            original_len,
        ];
        let trailer = (len as u32).to_le_bytes();
        self.bytes.clear();
        self.bytes.extend_from_slice(header.map(u32::to_le_bytes).as_flattened());
        self.bytes.extend_from_slice(data);
        self.bytes.resize(len - options.len() - trailer.len(), 0);
        self.bytes.extend_from_slice(options);
        self.bytes.extend_from_slice(&trailer);
        self.output.write_all(&self.bytes)
    }

    fn write_statistics_block(
        &mut self,
        id: usize,
        options: Vec<InterfaceStatisticsOption<'_>>,
    ) -> io::Result<()> {
        self.write_block(InterfaceStatisticsBlock {
            interface_id: id as u32,
            timestamp: self.last_stamp(),
            options,
        })
    }

    /// Writes a block with only a comment, about one interface or none. Every reader takes such a block, and none gives it a frame number.
    fn write_note(&mut self, id: Option<usize>, text: &str) -> io::Result<()> {
        match id {
            Some(id) => {
                self.write_statistics_block(id, vec![InterfaceStatisticsOption::Common(comment(text))])
            }
            None => {
                let options = vec![NameResolutionOption::Common(comment(text))];
                self.write_block(NameResolutionBlock { records: Vec::new(), options })
            }
        }
    }

    /// Drops and holes that came earlier must be read back earlier.
    fn write_note_in_order(&mut self, id: Option<usize>, text: &str) -> io::Result<()> {
        self.write_pending()?;
        self.write_note(id, text)
    }

    /// Closes each interface with a statistics block that has the end time, or the last frame's if that is later.
    fn write_end(&mut self, time_ns: i64) -> io::Result<()> {
        time_in_range(time_ns.into()).map_err(invalid)?;
        self.write_pending()?;
        self.last_time_ns = self.last_time_ns.max(time_ns);
        for id in 0..self.interfaces.len() {
            let mut options = vec![InterfaceStatisticsOption::IsbEndTime(self.last_stamp())];
            // Wireshark shows the last block's counter.
            if self.interfaces[id].stated_drops > 0 {
                options.push(InterfaceStatisticsOption::IsbIfDrop(self.interfaces[id].stated_drops));
            }
            self.write_statistics_block(id, options)?;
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

    /// The last frame's time, from the interfaces' offset.
    fn last_ticks(&self) -> u64 {
        self.last_time_ns.abs_diff(self.offset_seconds * SECOND_NS)
    }

    fn last_stamp(&self) -> Duration {
        Duration::from_nanos(self.last_ticks())
    }

    fn write_section(&mut self) -> io::Result<()> {
        let mut options = vec![SectionHeaderOption::UserApplication("buslint".into())];
        if self.promises_end {
            options.push(SectionHeaderOption::Common(comment(notes::END_PROMISE)));
        }
        self.write_block(SectionHeaderBlock {
            endianness: Endianness::Little,
            options,
            ..Default::default()
        })?;
        (0..self.interfaces.len()).try_for_each(|id| self.write_interface(id))
    }

    fn write_interface(&mut self, id: usize) -> io::Result<()> {
        self.interfaces[id].dropped = 0;
        self.interfaces[id].stated_drops = 0;
        let Interface { name, link_type, resolution_ns, .. } = self.interfaces[id].interface.clone();
        let mut options = vec![
            InterfaceDescriptionOption::IfName(option_text(&name)),
            InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
        ];
        // pcap-file has no negative times, so it is given the offset as an option that it does not apply.
        let offset = self.offset_seconds.to_le_bytes();
        if self.offset_seconds != 0 {
            let option = UnknownOption::new(block::IF_TSOFFSET, &offset);
            options.push(InterfaceDescriptionOption::Common(CommonOption::Unknown(option)));
        }
        let resolution = format!("{}{resolution_ns}", notes::RESOLUTION);
        if resolution_ns > 1 {
            options.push(InterfaceDescriptionOption::Common(comment(&resolution)));
        }
        self.write_block(InterfaceDescriptionBlock {
            linktype: u32::from(link_type.in_files().0).into(),
            snaplen: 0,
            options,
        })
    }

    /// Writes the drops and holes that no frame has followed, and the records left out.
    fn write_pending(&mut self) -> io::Result<()> {
        for id in 0..self.interfaces.len() {
            let described = &mut self.interfaces[id];
            let (dropped, hole) = described.take_unwritten();
            if dropped > 0 {
                described.stated_drops = described.dropped;
            } else if !hole {
                continue;
            }
            // Wireshark shows this counter and not the operating system's.
            let mut options = vec![InterfaceStatisticsOption::IsbIfDrop(described.stated_drops)];
            if hole {
                options.push(InterfaceStatisticsOption::Common(comment(notes::HOLE)));
            }
            self.write_statistics_block(id, options)?;
        }
        self.write_left_out()
    }

    fn write_left_out(&mut self) -> io::Result<()> {
        for ((id, what), count) in std::mem::take(&mut self.left_out) {
            self.write_note(id, &format!("{}{count}: {what}", notes::LEFT_OUT))?;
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

/// As much of `text` as an option holds.
fn option_text(text: &str) -> Cow<'_, str> {
    text[..text.floor_char_boundary(u16::MAX.into())].into()
}

fn comment(text: &str) -> CommonOption<'_> {
    CommonOption::Comment(option_text(text))
}

fn flags(frame: &Frame<'_>) -> u32 {
    let direction = match frame.direction {
        Some(Direction::Received) => block::INBOUND,
        Some(Direction::Sent) => block::OUTBOUND,
        None => 0,
    };
    direction | if frame.corrupt { block::CRC_ERROR } else { 0 }
}

/// A CAN identifier is big-endian in its own link type, and in the file's order in a cooked capture.
pub(crate) fn stored_data<'a>(frame: &Frame<'a>) -> Cow<'a, [u8]> {
    let mut data = Cow::Borrowed(frame.data);
    if frame.little_endian_can_id == (frame.link_type == LinkType::SOCKETCAN)
        && let Some(offset) = frame.can_id_offset()
    {
        data.to_mut()[offset..][..4].reverse();
    }
    data
}
