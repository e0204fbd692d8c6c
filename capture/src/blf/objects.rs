//! What each type of BLF object holds.

use nom::Parser as _;
use nom::bytes::complete::take;
use nom::number::complete::{le_u16, le_u32, u8 as byte};

use super::BaseHeader;
use crate::can::{EXTENDED_FLAG, ID_MASK, STANDARD_ID_MAX, fd_length};
use crate::can_error::CanError;
use crate::{CanFrame, Direction, LinkType};

const CAN_MESSAGE: u32 = 1;
const CAN_ERROR: u32 = 2;
const APP_TRIGGER: u32 = 5;
const CAN_DRIVER_ERROR: u32 = 31;
const ETHERNET_FRAME: u32 = 71;
const CAN_ERROR_EXT: u32 = 73;
const CAN_DRIVER_ERROR_EXT: u32 = 74;
const CAN_MESSAGE_2: u32 = 86;
const OVERRUN_ERROR: u32 = 91;
const CAN_FD_MESSAGE: u32 = 100;
const CAN_FD_MESSAGE_64: u32 = 101;
const ETHERNET_RX_ERROR: u32 = 102;
const CAN_FD_ERROR_64: u32 = 104;
const ETHERNET_FRAME_EX: u32 = 120;
const ETHERNET_FRAME_FORWARDED: u32 = 121;
const ETHERNET_ERROR_EX: u32 = 122;
const ETHERNET_ERROR_FORWARDED: u32 = 123;
const DATA_LOST_BEGIN: u32 = 125;
const DATA_LOST_END: u32 = 126;
const TRIGGER_CONDITION: u32 = 128;
const CAN_XL_CHANNEL_FRAME: u32 = 139;
const CAN_XL_CHANNEL_ERROR: u32 = 140;

/// The direction of a frame that is queued, and is logged again once it is sent.
const REQUEST: u8 = 2;
const SENT: u8 = 1;
const REMOTE: u8 = 0x80;
const FD_64_FIELDS_LEN: usize = 40;
/// In the flags of objects 101 and 139, which have the three flags of CAN FD from bit 12 on.
const WIDE_REMOTE: u32 = 0x10;
const WIDE_XL: u32 = 0x40_0000;
/// In both kinds of trigger object.
const LOGGING_STARTS: u32 = 1;
const LOGGING_STOPS: u32 = 2;
/// No error, error passive, error active and warning level. Vector publishes no list: these are the codes that a
/// CANoe log has beside such error counters. The code of bus-off is not known, so any other may be that.
const STATES_ON_THE_BUS: [u32; 4] = [0, 103, 104, 115];

/// What an object holds. The numbers are channels.
pub(super) enum Content<'a> {
    /// The frame's `length` may be more than its `data`: zeros at the end are left out.
    Can(u16, Direction, CanFrame<'a>),
    CanXl(u16),
    Error(u16, CanError),
    Ethernet {
        channel: u16,
        data: &'a [u8],
        corrupt: bool,
        direction: Direction,
    },
    /// Something on a bus that may be judged.
    Unread {
        link_type: LinkType,
        channel: u16,
        what: &'static str,
    },
    /// Traffic that no rule is about.
    Foreign(&'static str),
    /// A driver lost a frame. It may not say where.
    Overrun {
        link_type: Option<LinkType>,
        channel: u16,
    },
    /// `queues` has a bit for each of the logger's queues.
    LossBegins {
        queues: u8,
    },
    LossEnds {
        queues: u8,
        count: u32,
    },
    /// Logging stopped or started.
    Pause,
    Other,
}

type Parse<T> = Result<T, nom::Err<()>>;

fn skip<'a>(len: usize) -> impl nom::Parser<&'a [u8], Output = &'a [u8], Error = ()> {
    take(len)
}

/// `ethernet` is where an Ethernet frame is put together.
pub(super) fn content<'a>(
    header: &BaseHeader,
    body: &'a [u8],
    ethernet: &'a mut Vec<u8>,
) -> Parse<Content<'a>> {
    Ok(match header.kind {
        CAN_MESSAGE | CAN_MESSAGE_2 => {
            let (_, (channel, flags, code, id, data)) = (le_u16, byte, byte, le_u32, skip(8)).parse(body)?;
            let frame = can_frame(id, flags & REMOTE != 0, [false; 3], code, data);
            can_content(channel, flags & !REMOTE, frame)
        }
        CAN_FD_MESSAGE => {
            let (data, (channel, flags, code, id, _, fd_flags, _)) =
                (le_u16, byte, byte, le_u32, skip(5), byte, skip(6)).parse(body)?;
            let frame = can_frame(id, flags & REMOTE != 0, three_flags(fd_flags.into()), code, data);
            can_content(channel, flags & !REMOTE, frame)
        }
        CAN_FD_MESSAGE_64 => {
            let (data, (channel, code, valid_len, _, id, _, flags, _, direction, data_end, _)) =
                (byte, byte, byte, byte, le_u32, skip(4), le_u32, skip(18), byte, byte, skip(4))
                    .parse(body)?;
            // Further fields follow the data if `data_end` is set.
            let room = usize::from(data_end).checked_sub(header.header_len + FD_64_FIELDS_LEN);
            let data = &data[..data.len().min(valid_len.into()).min(room.unwrap_or(usize::MAX))];
            let frame = can_frame(id, flags & WIDE_REMOTE != 0, three_flags(flags >> 12), code, data);
            can_content(channel.into(), direction, frame)
        }
        CAN_XL_CHANNEL_FRAME => xl_channel_frame(body)?,
        CAN_ERROR => Content::Error(le_u16(body)?.1, CanError::UNEXPLAINED),
        CAN_ERROR_EXT => {
            let (_, (channel, _, flags, code)) = (le_u16, skip(2), le_u32, byte).parse(body)?;
            Content::Error(channel, CanError::from_vector(flags, code))
        }
        CAN_FD_ERROR_64 => {
            let (_, (channel, _, code, flags)) = (byte, skip(2), byte, le_u16).parse(body)?;
            Content::Error(channel.into(), CanError::from_vector(flags.into(), code))
        }
        CAN_XL_CHANNEL_ERROR => Content::Error(byte(body)?.1.into(), CanError::UNEXPLAINED),
        CAN_DRIVER_ERROR | CAN_DRIVER_ERROR_EXT => {
            let (_, (channel, _, code)) = (le_u16, skip(2), le_u32).parse(body)?;
            if STATES_ON_THE_BUS.contains(&code) {
                return Ok(Content::Other);
            }
            let what = "controller states that may be bus-off";
            Content::Unread { link_type: LinkType::SOCKETCAN, channel, what }
        }
        ETHERNET_FRAME => ethernet_in_fields(body, ethernet)?,
        ETHERNET_FRAME_EX | ETHERNET_ERROR_EX => {
            let (rest, (_, channel, _, direction, len, _)) =
                (skip(4), le_u16, skip(14), le_u16, le_u16, skip(8)).parse(body)?;
            let (_, data) = skip(len.into()).parse(rest)?;
            ethernet_frame(channel, direction, data, header.kind == ETHERNET_ERROR_EX)
        }
        ETHERNET_RX_ERROR => {
            let (rest, (_, channel, direction, _, len, _)) =
                (skip(2), le_u16, le_u16, skip(6), le_u16, skip(6)).parse(body)?;
            let (_, data) = skip(len.into()).parse(rest)?;
            ethernet_frame(channel, direction, data, true)
        }
        // The same frame may be in the file as it was received, so reading these could double it.
        ETHERNET_FRAME_FORWARDED | ETHERNET_ERROR_FORWARDED => {
            let (_, (_, channel)) = (skip(4), le_u16).parse(body)?;
            Content::Unread { link_type: LinkType::ETHERNET, channel, what: "forwarded Ethernet frames" }
        }
        OVERRUN_ERROR => overrun(body),
        DATA_LOST_BEGIN => Content::LossBegins { queues: queues(body) },
        DATA_LOST_END => {
            // A time stamp lies between the queue and the count, and writers differ in whether they align it.
            let (_, (_, count)) =
                (skip(16), le_u32).parse(body).or_else(|_| (skip(12), le_u32).parse(body))?;
            Content::LossEnds { queues: queues(body), count }
        }
        APP_TRIGGER => trigger((skip(18), le_u16).parse(body).map_or(0, |(_, (_, flags))| flags.into())),
        TRIGGER_CONDITION => trigger(le_u32::<_, ()>(body).map_or(0, |(_, state)| state)),
        kind => foreign_traffic(kind).map_or(Content::Other, Content::Foreign),
    })
}

/// What the objects of this type are, unless they are known to be no frames.
fn foreign_traffic(kind: u32) -> Option<&'static str> {
    Some(match kind {
        3 => "CAN overload frames",
        11 | 12 | 14 | 15 | 57 | 58 | 60 | 61 | 88 | 105 => "LIN frames",
        29 | 30 | 41 | 50 | 66 => "FlexRay frames",
        22 | 23 | 32 | 33 | 76..=81 | 84 | 85 => "MOST messages",
        55 | 56 => "J1708 messages",
        90 => "serial events",
        93 => "WLAN frames",
        97 => "AFDX frames",
        99 => "K-Line events",
        113 => "ARINC 429 words",
        0 | 10 | 26..=28 | 52 | 53 | 108 | 135 | 141.. => "BLF objects of unknown types",
        _ => return None,
    })
}

fn trigger(state: u32) -> Content<'static> {
    if matches!(state, LOGGING_STARTS | LOGGING_STOPS) { Content::Pause } else { Content::Other }
}

/// The object names the real-time queue, the analysis queue, or both.
fn queues(body: &[u8]) -> u8 {
    match le_u32::<_, ()>(body) {
        Ok((_, 0)) => 0b01,
        Ok((_, 1)) => 0b10,
        _ => 0b11,
    }
}

fn overrun(body: &[u8]) -> Content<'static> {
    let (bus_type, channel) = (le_u32::<_, ()>, le_u16).parse(body).map_or((0, 0), |(_, fields)| fields);
    let link_type = match bus_type {
        0 => None,
        1 => Some(LinkType::SOCKETCAN),
        // vector_blf has the first number for Ethernet, and Wireshark the second.
        10 | 11 => Some(LinkType::ETHERNET),
        _ => return Content::Other,
    };
    Content::Overrun { link_type, channel }
}

/// A channel that can do CAN XL logs its classic and FD frames in this form too.
fn xl_channel_frame(body: &[u8]) -> Parse<Content<'_>> {
    let (data, (channel, _, direction, _, id, _, code, valid_len, _, flags, _)) =
        (byte, skip(1), byte, skip(9), le_u32, skip(2), le_u16, le_u16, skip(26), le_u32, skip(52))
            .parse(body)?;
    if direction == REQUEST {
        return Ok(Content::Other);
    }
    if flags & WIDE_XL != 0 {
        return Ok(Content::CanXl(channel.into()));
    }
    let data = &data[..data.len().min(valid_len.into())];
    let frame = can_frame(id, flags & WIDE_REMOTE != 0, three_flags(flags >> 12), code.min(15) as u8, data);
    Ok(can_content(channel.into(), direction, frame))
}

fn can_content(channel: u16, direction: u8, frame: CanFrame<'_>) -> Content<'_> {
    if direction == REQUEST {
        Content::Other
    } else {
        Content::Can(channel, Direction::of(direction & SENT != 0), frame)
    }
}

fn ethernet_frame(channel: u16, direction: u16, data: &[u8], corrupt: bool) -> Content<'_> {
    if direction == REQUEST.into() {
        return Content::Other;
    }
    Content::Ethernet { channel, data, corrupt, direction: Direction::of(direction == SENT.into()) }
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
    let frame = CanFrame {
        id: id & ID_MASK,
        extended: id & EXTENDED_FLAG != 0 || id & ID_MASK > STANDARD_ID_MAX,
        fd,
        bit_rate_switch,
        error_passive,
        remote,
        error: false,
        length: length as u8,
        long_code: 0,
        data: if remote { &[] } else { &data[..data.len().min(length)] },
    };
    frame.with_code(code.into())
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
    Ok(ethernet_frame(channel, direction, frame, false))
}
