//! pcapng.

use std::collections::HashMap;

use byteorder_slice::{BigEndian, ByteOrder, LittleEndian};
use pcap_file::pcapng::blocks::{
    CUSTOM_BLOCK_COPIABLE, CUSTOM_BLOCK_NON_COPIABLE, ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK,
    INTERFACE_STATISTIC_BLOCK, NAME_RESOLUTION_BLOCK, PACKET_BLOCK, SECTION_HEADER_BLOCK,
    SIMPLE_PACKET_BLOCK, SYSTEMD_JOURNAL_EXPORT_BLOCK,
};
use pcap_file::pcapng::{RawBlock, RawBlockParseError};

use super::block::{self, BYTE_ORDER_MAGIC, counter, options};
use super::clock::Clock;
use super::link::{Links, Record};
use super::{HEADER_CUT, is_little_endian, notes};
use crate::frame::SECOND_NS;
use crate::input::Input;
use crate::owned_event::OwnedEvent;
use crate::parser::{Cause, Parsed, Parser, check_interface_count, check_record_len, interface_name};
use crate::printable;
use crate::{Direction, LinkType};

/// The type and the length.
const BLOCK_HEADER_LEN: usize = 8;
const EMPTY_BLOCK_LEN: usize = 12;
const PACKET_FIELDS_LEN: usize = 20;
/// More than anyone reads. It bounds the events of one block.
const COMMENTS_ON_A_FRAME: usize = 256;
/// The blocks that hold no frame and that Wireshark numbers all the same. The last three are sysdig events.
const NUMBERED_BLOCKS: [u32; 6] =
    [CUSTOM_BLOCK_COPIABLE, CUSTOM_BLOCK_NON_COPIABLE, SYSTEMD_JOURNAL_EXPORT_BLOCK, 0x204, 0x216, 0x221];
/// Decryption secrets, and the process information of Apple's tcpdump.
const DESCRIBING_BLOCKS: [u32; 2] = [0xA, 0x8000_0001];
/// An end that lies further than this behind the last frame is taken to be on another clock: 30 days.
const LONGEST_LAST_SILENCE_NS: i64 = 30 * 86_400 * SECOND_NS;

/// An interface of the current section.
struct SectionInterface {
    link: usize,
    /// From [`Links::direct_interface`].
    direct: Option<(u32, LinkType)>,
    clock: Clock,
    snap_len: u32,
    fcs_len: u32,
    /// The drops reported so far, which a statistics block counts again.
    dropped: u64,
    /// From its latest statistics block.
    recorded_until: Option<RecordedUntil>,
}

#[derive(Clone, Copy)]
struct RecordedUntil {
    time_ns: i64,
    /// The frames of the section before the block. One that more frames follow says nothing of the end.
    frames: u64,
}

/// The links that share a name and link type, and how many of them this section has described.
#[derive(Default)]
struct SameNamedLinks {
    links: Vec<usize>,
    section: u64,
    described: usize,
}

#[derive(Default)]
pub(crate) struct Pcapng {
    big_endian: bool,
    sections: u64,
    described: Vec<SectionInterface>,
    same_named: HashMap<(Option<String>, LinkType), SameNamedLinks>,
    links: Links,
    /// The section's frames that have a time stamp, and the last one's stamp.
    timed_frames: u64,
    last_time_ns: i64,
    /// Whether the section promises an end time, and has not given it yet.
    owes_end: bool,
    /// Why the capture that this is a copy of lacks its end.
    missing_part: Option<String>,
}

#[cold]
fn corrupt(error: &RawBlockParseError) -> Cause {
    let detail = std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string);
    format!("corrupt block: {}", detail.to_lowercase())
}

#[cold]
fn too_short(kind: &str) -> Cause {
    format!("corrupt {kind} block: it is too short for what it claims to hold")
}

#[cold]
fn undescribed(interface: u32) -> Cause {
    format!("corrupt block: it names interface {interface}, which the file has not described")
}

impl Pcapng {
    pub(crate) fn starts(input: &mut Input) -> bool {
        // The block type alone could be the blank lines of a text log.
        input.window().starts_with(&SECTION_HEADER_BLOCK.to_le_bytes())
            && input.peek(EMPTY_BLOCK_LEN).iter().take(EMPTY_BLOCK_LEN).any(|&byte| byte == 0 || byte == 0x1A)
    }

    /// Reads blocks up to a section of the other byte order. True if it stopped at one.
    fn blocks<B: ByteOrder>(
        &mut self,
        window: &[u8],
        used: &mut usize,
        out: &mut Parsed,
    ) -> Result<bool, Cause> {
        while !out.is_full() {
            let block = match RawBlock::from_slice::<B>(&window[*used..]) {
                Ok((_, block)) => block,
                Err(RawBlockParseError::IncompleteBuffer(needed, _)) => {
                    // The library leaves the block's header out of what it needs.
                    check_record_len(needed.saturating_add(BLOCK_HEADER_LEN))?;
                    break;
                }
                Err(error) => return Err(corrupt(&error)),
            };
            let body = &*block.body;
            let start = *used + BLOCK_HEADER_LEN;
            if block.type_ == ENHANCED_PACKET_BLOCK {
                self.packet::<B>(body, start, false, out)?;
            } else if block.type_ == SECTION_HEADER_BLOCK
                && body.get(..4).is_some_and(|magic| B::read_u32(magic) != BYTE_ORDER_MAGIC)
            {
                self.big_endian = !self.big_endian;
                return Ok(true);
            } else {
                self.other_block::<B>(block.type_, body, start, out)?;
            }
            *used += block.initial_len as usize;
        }
        Ok(false)
    }

    #[inline(never)]
    fn other_block<B: ByteOrder>(
        &mut self,
        kind: u32,
        body: &[u8],
        start: usize,
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        match kind {
            SECTION_HEADER_BLOCK => self.section::<B>(body),
            INTERFACE_DESCRIPTION_BLOCK => self.interface::<B>(body, out),
            PACKET_BLOCK => self.packet::<B>(body, start, true, out),
            SIMPLE_PACKET_BLOCK => self.simple_packet::<B>(body, start, out),
            INTERFACE_STATISTIC_BLOCK => self.statistics::<B>(body, out),
            NAME_RESOLUTION_BLOCK => {
                self.notes_on_source::<B>(body, out);
                Ok(())
            }
            _ => {
                if NUMBERED_BLOCKS.contains(&kind) {
                    out.push_event(OwnedEvent::OtherRecord);
                } else if !DESCRIBING_BLOCKS.contains(&kind) {
                    out.push_event(OwnedEvent::LeftOut {
                        interface: None,
                        what: "pcapng blocks of unknown types",
                    });
                }
                Ok(())
            }
        }
    }

    /// The writer's name resolution blocks have no names, and one comment.
    fn notes_on_source<B: ByteOrder>(&mut self, body: &[u8], out: &mut Parsed) {
        let Some(raw_options) = body.strip_prefix(&[0; 4]) else { return };
        let Some((block::COMMENT, comment)) = options::<B>(raw_options).next() else { return };
        if comment == notes::TRUNCATED.as_bytes() {
            self.owes_end = true;
        } else if let Some(cause) = notes::text_after(notes::INCOMPLETE, comment) {
            self.missing_part = Some(printable(cause).into());
        } else {
            push_noted_event(None, comment, out);
        }
    }

    fn section<B: ByteOrder>(&mut self, body: &[u8]) -> Result<(), Cause> {
        let version = B::read_u16(body.get(4..16).ok_or_else(|| too_short("section"))?);
        if version != 1 {
            return Err(format!("pcapng version {version} is not known"));
        }
        self.sections += 1;
        self.described.clear();
        self.timed_frames = 0;
        let promise = (block::COMMENT, notes::END_PROMISE.as_bytes());
        self.owes_end = options::<B>(&body[16..]).any(|option| option == promise);
        Ok(())
    }

    fn interface<B: ByteOrder>(&mut self, body: &[u8], out: &mut Parsed) -> Result<(), Cause> {
        let (fields, rest) = body.split_at_checked(8).ok_or_else(|| too_short("interface"))?;
        check_interface_count(self.described.len())?;
        let link_type = LinkType(B::read_u16(fields));
        let mut name = None;
        let mut tsresol = 6;
        let mut offset_seconds = 0;
        let mut fcs_len = 0;
        let mut source_resolution_ns = 1;
        for option in options::<B>(rest) {
            match option {
                (block::IF_NAME, value) => {
                    let text = value.split(|&byte| byte == 0).next().filter(|text| !text.is_empty());
                    name = text.map(|text| interface_name(&String::from_utf8_lossy(text)));
                }
                (block::IF_TSRESOL, &[value, ..]) => tsresol = value,
                (block::IF_TSOFFSET, value) if value.len() == 8 => offset_seconds = B::read_i64(value),
                // The unit is bits, but there are writers that give bytes.
                (block::IF_FCSLEN, &[value, ..]) => fcs_len = if value < 8 { value } else { value / 8 },
                (block::COMMENT, value) => {
                    let stated = notes::number_after::<u32>(notes::RESOLUTION, value);
                    source_resolution_ns = stated.map_or(source_resolution_ns, i64::from);
                }
                _ => {}
            }
        }
        let clock = Clock::new(tsresol, offset_seconds)?;
        let same_named = self.same_named.entry((name.clone(), link_type)).or_default();
        if same_named.section != self.sections {
            same_named.section = self.sections;
            same_named.described = 0;
        }
        if same_named.described == same_named.links.len() {
            let resolution_ns = clock.resolution_ns().max(source_resolution_ns);
            same_named.links.push(self.links.add(name, link_type, resolution_ns, out)?);
        }
        let link = same_named.links[same_named.described];
        same_named.described += 1;
        self.described.push(SectionInterface {
            link,
            direct: self.links.direct_interface(link),
            clock,
            snap_len: B::read_u32(&fields[4..]),
            fcs_len: fcs_len.into(),
            dropped: 0,
            recorded_until: None,
        });
        Ok(())
    }

    /// An enhanced packet block, or the obsolete one, which shares its first word with a drop count.
    #[inline(always)]
    fn packet<B: ByteOrder>(
        &mut self,
        body: &[u8],
        start: usize,
        obsolete: bool,
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        let (fields, rest) = body.split_at_checked(PACKET_FIELDS_LEN).ok_or_else(|| too_short("packet"))?;
        let word = |index: usize| B::read_u32(&fields[4 * index..]);
        let (id, dropped) = match (obsolete, B::read_u16(&fields[2..])) {
            (false, _) => (word(0), 0),
            (true, dropped) => (B::read_u16(fields).into(), if dropped == u16::MAX { 0 } else { dropped }),
        };
        let described = self.described.get(id as usize).ok_or_else(|| undescribed(id))?;
        let data = rest.get(..word(3) as usize).ok_or_else(|| too_short("packet"))?;
        let time_ns = described.clock.time_ns(u64::from(word(1)) << 32 | u64::from(word(2)))?;
        self.timed_frames += 1;
        self.last_time_ns = time_ns;
        let record = Record {
            data,
            start: start + PACKET_FIELDS_LEN,
            original_len: word(4),
            fcs_len: described.fcs_len,
            time_ns: Some(time_ns),
            little_endian: is_little_endian::<B>(),
            dropped: dropped.into(),
            corrupt: false,
            direction: None,
        };
        match described.direct {
            Some((interface, link_type))
                if rest.len() - data.len() < 4 && dropped == 0 && !self.links.may_be_wrapped(data) =>
            {
                out.borrowed_frame(record.frame(interface, link_type), record.start);
                Ok(())
            }
            _ => {
                let options = &rest[data.len().next_multiple_of(4)..];
                self.packet_with_options::<B>(id as usize, Record { ..record }, options, out)
            }
        }
    }

    #[inline(never)]
    fn packet_with_options<B: ByteOrder>(
        &mut self,
        id: usize,
        mut record: Record<'_>,
        raw_options: &[u8],
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        let link = self.described[id].link;
        let mut comments = 0;
        for option in options::<B>(raw_options) {
            match option {
                (block::EPB_FLAGS, value) if value.len() == 4 => {
                    let flags = B::read_u32(value);
                    record.corrupt |= flags & block::LINK_ERRORS != 0;
                    record.direction = match flags & (block::INBOUND | block::OUTBOUND) {
                        block::INBOUND => Some(Direction::Received),
                        block::OUTBOUND => Some(Direction::Sent),
                        _ => None,
                    };
                    match flags >> 5 & 0xF {
                        0 => {}
                        fcs_len => record.fcs_len = fcs_len,
                    }
                }
                (block::EPB_DROPCOUNT, value) => record.dropped = counter::<B>(value),
                (block::COMMENT, value) if value == notes::UNTIMED.as_bytes() => record.time_ns = None,
                (block::COMMENT, value)
                    if out.wants_comments
                        && comments < COMMENTS_ON_A_FRAME
                        && value != notes::HOLE.as_bytes() =>
                {
                    comments += 1;
                    out.push_event(OwnedEvent::Comment(String::from_utf8_lossy(value).into()));
                }
                _ => {}
            }
        }
        self.hole_if_marked::<B>(link, raw_options, out)?;
        self.described[id].dropped = self.described[id].dropped.saturating_add(record.dropped);
        self.links.deliver(link, &record, out)
    }

    fn hole_if_marked<B: ByteOrder>(
        &mut self,
        link: usize,
        raw_options: &[u8],
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        if options::<B>(raw_options).any(|option| option == (block::COMMENT, notes::HOLE.as_bytes())) {
            let interface = self.links.interfaces(link, out)?[0];
            out.push_event(OwnedEvent::Hole { interface });
        }
        Ok(())
    }

    fn simple_packet<B: ByteOrder>(
        &mut self,
        body: &[u8],
        start: usize,
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        let (field, rest) = body.split_at_checked(4).ok_or_else(|| too_short("packet"))?;
        let described = self.described.first().ok_or_else(|| undescribed(0))?;
        let original_len = B::read_u32(field);
        let captured_len =
            if described.snap_len == 0 { original_len } else { original_len.min(described.snap_len) };
        let record = Record {
            data: &rest[..rest.len().min(captured_len as usize)],
            start: start + field.len(),
            original_len,
            fcs_len: described.fcs_len,
            time_ns: None,
            little_endian: is_little_endian::<B>(),
            dropped: 0,
            corrupt: false,
            direction: None,
        };
        self.links.deliver(described.link, &record, out)
    }

    fn statistics<B: ByteOrder>(&mut self, body: &[u8], out: &mut Parsed) -> Result<(), Cause> {
        let (fields, rest) = body.split_at_checked(12).ok_or_else(|| too_short("statistics"))?;
        let id = B::read_u32(fields);
        let described = self.described.get_mut(id as usize).ok_or_else(|| undescribed(id))?;
        let option = |wanted| options::<B>(rest).find(|&(code, _)| code == wanted).map(|(_, value)| value);
        let stated_end = option(block::ISB_ENDTIME);
        if stated_end.is_some() {
            self.owes_end = false;
        }
        // The block's own stamp is the time that its counts refer to, so the recorder still ran then.
        let until_ns = time_in::<B>(stated_end.unwrap_or(&fields[4..]), &described.clock);
        let start_ns = option(block::ISB_STARTTIME).and_then(|value| time_in::<B>(value, &described.clock));
        let is_on_another_clock = start_ns.is_some_and(|start_ns| start_ns > self.last_time_ns);
        if let Some(time_ns) = until_ns
            && !is_on_another_clock
        {
            described.recorded_until = Some(RecordedUntil { time_ns, frames: self.timed_frames });
        }
        let total = options::<B>(rest)
            .filter(|&(code, _)| matches!(code, block::ISB_IFDROP | block::ISB_OSDROP))
            .fold(0, |total: u64, (_, value)| total.saturating_add(counter::<B>(value)));
        let link = described.link;
        let new = total.saturating_sub(described.dropped);
        described.dropped += new;
        self.hole_if_marked::<B>(link, rest, out)?;
        if new > 0 {
            let interfaces = self.links.interfaces(link, out)?;
            out.dropped_among(interfaces.iter().copied(), new);
        }
        let mut comments = options::<B>(rest).filter(|&(code, _)| code == block::COMMENT);
        if let Some((_, comment)) = comments.find(|(_, comment)| notes::event(Some(0), comment).is_some()) {
            let interface = self.links.interfaces(link, out)?[0];
            push_noted_event(Some(interface), comment, out);
        }
        Ok(())
    }
}

/// A time stamp of two words, unless it is none or out of range.
fn time_in<B: ByteOrder>(value: &[u8], clock: &Clock) -> Option<i64> {
    if value.len() != 8 {
        return None;
    }
    clock.time_ns(u64::from(B::read_u32(value)) << 32 | u64::from(B::read_u32(&value[4..]))).ok()
}

fn push_noted_event(interface: Option<u32>, comment: &[u8], out: &mut Parsed) {
    let Some((event, count)) = notes::event(interface, comment) else { return };
    for _ in 0..count {
        out.push_event(event.clone());
    }
}

/// Whether a block that runs past the end of the file has a trailer before that, so that its length is wrong.
fn ends_earlier<B: ByteOrder>(block: &[u8]) -> bool {
    let word = |offset: usize| block.get(offset..offset + 4).map(|bytes| B::read_u32(bytes) as usize);
    let least_body = match word(0).map(|kind| kind as u32) {
        Some(ENHANCED_PACKET_BLOCK | PACKET_BLOCK) => {
            word(20).unwrap_or(0).min(block.len()) + PACKET_FIELDS_LEN
        }
        _ => 8,
    };
    let least_len = (EMPTY_BLOCK_LEN + least_body).next_multiple_of(4);
    (least_len..=block.len()).step_by(4).any(|len| word(len - 4) == Some(len))
}

impl Parser for Pcapng {
    fn parse(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        let mut outcome = Ok(true);
        while outcome == Ok(true) {
            outcome = if self.big_endian {
                self.blocks::<BigEndian>(window, used, out)
            } else {
                self.blocks::<LittleEndian>(window, used, out)
            };
        }
        self.links.can_order.detect_and_mark(window, out);
        outcome.map(drop)
    }

    fn finish(&mut self, rest: &[u8], _: &mut Parsed) -> Result<bool, Cause> {
        let wrong_length = if self.big_endian {
            ends_earlier::<BigEndian>(rest)
        } else {
            ends_earlier::<LittleEndian>(rest)
        };
        if wrong_length {
            Err("corrupt block: its length runs past its own trailer and the end of the file".into())
        } else if self.sections == 0 {
            Err(HEADER_CUT.into())
        } else {
            Ok(!rest.is_empty() || self.owes_end)
        }
    }

    fn missing_part(&self) -> Option<&str> {
        self.missing_part.as_deref()
    }

    /// Only the last section counts, and in it the interface whose recording ended first.
    fn end_ns(&self) -> Option<i64> {
        if self.timed_frames == 0 {
            return None;
        }
        let stated = self.described.iter().filter_map(|described| described.recorded_until);
        let closing = stated.filter(|until| until.frames == self.timed_frames).map(|until| until.time_ns);
        let is_plausible = |time_ns: &i64| {
            (1..=LONGEST_LAST_SILENCE_NS).contains(&time_ns.saturating_sub(self.last_time_ns))
        };
        closing.filter(is_plausible).min()
    }
}
