//! The objects of a BLF file that are CAN or Ethernet frames.

use std::collections::BTreeMap;

use nom::Parser as _;
use nom::bytes::complete::take;
use nom::number::complete::{le_u16, le_u32, le_u64, u8 as byte};
use nom::sequence::preceded;

use super::{BASE_HEADER_LEN, BaseHeader, padding};
use crate::can::{EXTENDED_FLAG, ID_MASK, STANDARD_ID_MAX, fd_length};
use crate::can_error::CanError;
use crate::parser::{Cause, Parsed, Parser, check_record_len, time_in_range};
use crate::{CanFrame, Frame, LinkType};

const CAN_MESSAGE: u32 = 1;
const CAN_ERROR: u32 = 2;
const ETHERNET_FRAME: u32 = 71;
const CAN_ERROR_EXT: u32 = 73;
const CAN_MESSAGE_2: u32 = 86;
const OVERRUN_ERROR: u32 = 91;
const CAN_FD_MESSAGE: u32 = 100;
const CAN_FD_MESSAGE_64: u32 = 101;
const CAN_FD_ERROR_64: u32 = 104;
const ETHERNET_FRAME_EX: u32 = 120;
const DATA_LOST_BEGIN: u32 = 125;

const TEN_MICROSECONDS: u32 = 1;
/// The direction of a frame that is queued, and is logged again once it is sent.
const REQUEST: u8 = 2;
const REMOTE: u8 = 0x80;
const FD_64_FIELDS_LEN: usize = 40;

/// What an object holds.
enum Content<'a> {
    /// The frame's `length` may be more than its `data`: zeros at the end are left out.
    Can(u16, CanFrame<'a>),
    Error(u16, CanError),
    Ethernet(u16, &'a [u8]),
    Loss,
    Other,
}

type Parse<T> = Result<T, nom::Err<()>>;

#[derive(Default)]
pub(crate) struct Blf {
    /// By link type and channel.
    interfaces: BTreeMap<(u16, u16), u32>,
    /// Where an Ethernet frame is put together.
    ethernet: Vec<u8>,
}

impl Blf {
    fn object(&mut self, header: &BaseHeader, object: &[u8], out: &mut Parsed) -> Result<(), Cause> {
        let too_short = |_| format!("corrupt object: it is too short for its type, {}", header.kind);
        let content = content(header, &object[header.header_len..], &mut self.ethernet).map_err(too_short)?;
        let (link_type, channel) = match content {
            Content::Can(channel, _) | Content::Error(channel, _) => (LinkType::SOCKETCAN, channel),
            Content::Ethernet(channel, ..) => (LinkType::ETHERNET, channel),
            Content::Loss => {
                out.dropped_among(self.interfaces.values().copied(), 1);
                return Ok(());
            }
            Content::Other => return Ok(()),
        };
        let (_, (unit, ticks)) = (le_u32, preceded(skip(4), le_u64))
            .parse(&object[BASE_HEADER_LEN..header.header_len])
            .map_err(too_short)?;
        let tick_ns = if unit == TEN_MICROSECONDS { 10_000 } else { 1 };
        let time_ns = time_in_range(i128::from(ticks as i64) * i128::from(tick_ns))?;
        let interface = match self.interfaces.get(&(link_type.0, channel)) {
            Some(&interface) => interface,
            None => {
                let prefix = if link_type == LinkType::ETHERNET { "eth" } else { "" };
                let interface = out.announce(Some(&format!("{prefix}{channel}")), link_type, tick_ns)?;
                *self.interfaces.entry((link_type.0, channel)).or_insert(interface)
            }
        };
        match content {
            Content::Can(_, frame) => out.can_frame(interface, Some(time_ns), &frame),
            Content::Error(_, error) => out.can_frame(interface, Some(time_ns), &error.frame()),
            Content::Ethernet(_, data) => {
                out.copied_frame(Frame { interface, ..Frame::new(0, time_ns, link_type, data) })
            }
            Content::Loss | Content::Other => {}
        }
        Ok(())
    }
}

impl Parser for Blf {
    fn parse(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        while !out.is_full() {
            let start = *used + padding(&window[*used..])?;
            let Some(header) = window[start..].get(..BASE_HEADER_LEN) else { return Ok(()) };
            *used = start;
            let header = BaseHeader::parse(header)?;
            check_record_len(header.object_len)?;
            let Some(object) = window[start..].get(..header.object_len) else { return Ok(()) };
            self.object(&header, object, out)?;
            *used += object.len();
        }
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], _: &mut Parsed) -> Result<bool, Cause> {
        let object = &rest[padding(rest)?..];
        if memchr::memmem::rfind(object, super::OBJECT_SIGNATURE).is_some_and(|start| start > 0) {
            return Err("corrupt object: its length runs over the objects after it".into());
        }
        Ok(!object.is_empty())
    }

    fn early_end_cause(&self) -> &'static str {
        "the file is shorter than the size that it states"
    }
}

fn skip<'a>(len: usize) -> impl nom::Parser<&'a [u8], Output = &'a [u8], Error = ()> {
    take(len)
}

fn content<'a>(header: &BaseHeader, body: &'a [u8], ethernet: &'a mut Vec<u8>) -> Parse<Content<'a>> {
    Ok(match header.kind {
        CAN_MESSAGE | CAN_MESSAGE_2 => {
            let (_, (channel, flags, code, id, data)) = (le_u16, byte, byte, le_u32, skip(8)).parse(body)?;
            let frame = can_frame(id, flags & REMOTE != 0, [false; 3], code, data);
            if flags & !REMOTE == REQUEST { Content::Other } else { Content::Can(channel, frame) }
        }
        CAN_FD_MESSAGE => {
            let (data, (channel, flags, code, id, _, fd_flags, _)) =
                (le_u16, byte, byte, le_u32, skip(5), byte, skip(6)).parse(body)?;
            let frame = can_frame(id, flags & REMOTE != 0, three_flags(fd_flags.into()), code, data);
            if flags & !REMOTE == REQUEST { Content::Other } else { Content::Can(channel, frame) }
        }
        CAN_FD_MESSAGE_64 => {
            let (data, (channel, code, valid_len, _, id, _, flags, _, direction, data_end, _)) =
                (byte, byte, byte, byte, le_u32, skip(4), le_u32, skip(18), byte, byte, skip(4))
                    .parse(body)?;
            // Further fields follow the data if `data_end` is set.
            let room = usize::from(data_end).checked_sub(header.header_len + FD_64_FIELDS_LEN);
            let data = &data[..data.len().min(valid_len.into()).min(room.unwrap_or(usize::MAX))];
            let frame = can_frame(id, flags & 0x10 != 0, three_flags(flags >> 12), code, data);
            if direction == REQUEST { Content::Other } else { Content::Can(channel.into(), frame) }
        }
        CAN_ERROR => Content::Error(le_u16(body)?.1, CanError::UNEXPLAINED),
        CAN_ERROR_EXT => {
            let (_, (channel, _, flags, code)) = (le_u16, skip(2), le_u32, byte).parse(body)?;
            Content::Error(channel, CanError::from_vector(flags, code))
        }
        CAN_FD_ERROR_64 => {
            let (_, (channel, _, code, flags)) = (byte, skip(2), byte, le_u16).parse(body)?;
            Content::Error(channel.into(), CanError::from_vector(flags.into(), code))
        }
        ETHERNET_FRAME => ethernet_in_fields(body, ethernet)?,
        ETHERNET_FRAME_EX => {
            let (rest, (_, channel, _, direction, len, _)) =
                (skip(4), le_u16, skip(14), le_u16, le_u16, skip(8)).parse(body)?;
            let (_, data) = skip(len.into()).parse(rest)?;
            if direction == REQUEST.into() { Content::Other } else { Content::Ethernet(channel, data) }
        }
        OVERRUN_ERROR | DATA_LOST_BEGIN => Content::Loss,
        _ => Content::Other,
    })
}

fn three_flags(bits: u32) -> [bool; 3] {
    [1, 2, 4].map(|bit| bits & bit != 0)
}

fn can_frame(
    id: u32,
    remote: bool,
    [fd, bit_rate_switch, error_passive]: [bool; 3],
    code: u8,
    data: &[u8],
) -> CanFrame<'_> {
    let length = if fd { fd_length(code.into()) } else { code.min(8).into() };
    let remote = remote && !fd;
    CanFrame {
        id: id & ID_MASK,
        extended: id & EXTENDED_FLAG != 0 || id & ID_MASK > STANDARD_ID_MAX,
        fd,
        bit_rate_switch,
        error_passive,
        remote,
        error: false,
        length: length as u8,
        data: if remote { &[] } else { &data[..data.len().min(length)] },
    }
}

/// The older Ethernet object keeps the header's fields apart.
fn ethernet_in_fields<'a>(body: &[u8], frame: &'a mut Vec<u8>) -> Parse<Content<'a>> {
    let (rest, (source, channel, destination, direction, ethertype, tag_type, tag, len, _)) =
        (skip(6), le_u16, skip(6), le_u16, le_u16, le_u16, le_u16, le_u16, skip(8)).parse(body)?;
    frame.clear();
    frame.extend(destination.iter().chain(source));
    if tag_type != 0 {
        frame.extend([tag_type, tag].iter().flat_map(|word| word.to_be_bytes()));
    }
    frame.extend(ethertype.to_be_bytes());
    frame.extend_from_slice(skip(len.into()).parse(rest)?.1);
    Ok(if direction == REQUEST.into() { Content::Other } else { Content::Ethernet(channel, frame) })
}
