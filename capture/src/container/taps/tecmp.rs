//! TECMP: a capture module sends what it hears on its Ethernet and CAN ports, with its own time stamps, over Ethernet.

use std::collections::HashMap;

use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16, be_u32, be_u64};
use nom::{IResult, Parser};

use super::{Content, FCS_LEN, fcs_error};
use crate::can::{EXTENDED_FLAG, ID_MASK};
use crate::can_error::CanError;
use crate::{CanFrame, LinkType};

const ETHERTYPE: [u8; 2] = [0x99, 0xFE];
const VLAN: [u8; 2] = [0x81, 0x00];
const SERVICE_VLAN: [u8; 2] = [0x88, 0xA8];
const LOGGING_STREAM: u8 = 3;
const CAN_RAW: u16 = 1;
const CAN: u16 = 2;
const CAN_FD: u16 = 3;
const LIN: u16 = 4;
const FLEXRAY_RAW: u16 = 7;
const FLEXRAY: u16 = 8;
const ETHERNET: u16 = 0x80;
const ETHERNET_RAW: u16 = 0x81;
const ETHERNET_10BASE_T1S: u16 = 0x82;
/// The flags of an entry. The first is "remote" on classic CAN, and "error passive" on CAN FD.
const REMOTE: u16 = 0x02;
const EXTENDED: u16 = 0x04;
const ERROR_FRAME: u16 = 0x08;
const BIT_RATE_SWITCH: u16 = 0x10;
const CRC_ERROR: u16 = 0x2000;
const OVERFLOW: u16 = 0x8000;
/// A time stamp's top two bits are flags.
const TIME_MASK: u64 = u64::MAX >> 2;
static UNEXPLAINED: CanError = CanError::UNEXPLAINED;

/// The bytes after an Ethernet frame's header, if they are TECMP.
#[inline(always)]
fn message(frame: &[u8]) -> Option<&[u8]> {
    let mut rest = frame.get(12..)?;
    loop {
        rest = match rest.split_first_chunk()? {
            (&ETHERTYPE, rest) => return Some(rest),
            (&VLAN | &SERVICE_VLAN, tagged) => tagged.get(2..)?,
            _ => return None,
        };
    }
}

#[inline(always)]
pub(in crate::container) fn is_tecmp(frame: &[u8]) -> bool {
    message(frame).is_some()
}

/// A module also sends status messages and other buses' data, which may pass on any network.
pub(in crate::container) fn holds_frames(frame: &[u8]) -> bool {
    is_tecmp(frame)
        && Tecmp::default()
            .read(frame)
            .1
            .iter()
            .any(|entry| matches!(entry.content, Content::Can(_) | Content::Ethernet(..)))
}

pub(in crate::container) struct Entry<'a> {
    pub device: u16,
    pub port: u32,
    pub time_ns: i64,
    pub follows_overflow: bool,
    pub content: Content<'a>,
}

#[derive(Default)]
pub(in crate::container) struct Tecmp {
    /// The number of each device's last message.
    counters: HashMap<u16, u16>,
    /// What is added to the modules' time stamps.
    pub offset_ns: Option<i64>,
}

impl Tecmp {
    /// How many messages were lost before this one, and the frames in it.
    pub fn read<'a>(&mut self, frame: &'a [u8]) -> (u64, Vec<Entry<'a>>) {
        let header: IResult<_, _, ()> =
            (be_u16, be_u16, be_u8, be_u8, be_u16, be_u16, be_u16).parse(message(frame).unwrap_or_default());
        let Ok((mut rest, (device, counter, _version, kind, data_type, _, flags))) = header else {
            return (0, Vec::new());
        };
        // A counter that stands or steps back has lost nothing.
        let skipped = self
            .counters
            .insert(device, counter)
            .map_or(0, |last| (counter.wrapping_sub(last).wrapping_sub(1) as i16).max(0));
        let mut lost = skipped as u64 + u64::from(flags & OVERFLOW != 0);
        let mut entries = Vec::new();
        while kind == LOGGING_STREAM
            && let Ok((body, (port, time, length @ 1.., flags))) =
                (be_u32::<_, ()>, be_u64, be_u16, be_u16).parse(rest)
        {
            let Some((data, after)) = body.split_at_checked(length.into()) else {
                lost += 1;
                break;
            };
            let content = content(data_type, flags, data);
            entries.push(Entry {
                device,
                port,
                time_ns: (time & TIME_MASK) as i64,
                follows_overflow: flags & OVERFLOW != 0,
                content,
            });
            rest = after;
        }
        (lost, entries)
    }
}

fn content(data_type: u16, flags: u16, data: &[u8]) -> Content<'_> {
    let has = |flag| flags & flag != 0;
    match data_type {
        ETHERNET => {
            // Not every module passes the FCS on.
            let (frame, fcs) = data.split_at(data.len().saturating_sub(FCS_LEN));
            Content::Ethernet(if fcs_error(frame, fcs) == Some(0) { frame } else { data }, has(CRC_ERROR))
        }
        CAN | CAN_FD if has(ERROR_FRAME | CRC_ERROR) => Content::Can(UNEXPLAINED.frame()),
        CAN | CAN_FD => {
            let Ok((_, (id, bytes))) = (be_u32::<_, ()>, length_data(be_u8)).parse(data) else {
                return Content::Unread(
                    LinkType::SOCKETCAN,
                    "TECMP entries that are shorter than their frames",
                );
            };
            let fd = data_type == CAN_FD;
            let frame = CanFrame::new(id & ID_MASK, has(EXTENDED) || id & EXTENDED_FLAG != 0, bytes);
            Content::Can(CanFrame {
                fd: fd || frame.fd,
                remote: !fd && has(REMOTE),
                error_passive: fd && has(REMOTE),
                bit_rate_switch: fd && has(BIT_RATE_SWITCH),
                ..frame
            })
        }
        CAN_RAW => Content::Unread(LinkType::SOCKETCAN, "raw CAN entries of TECMP"),
        ETHERNET_RAW | ETHERNET_10BASE_T1S => {
            Content::Unread(LinkType::ETHERNET, "raw or 10BASE-T1S Ethernet entries of TECMP")
        }
        LIN => Content::Foreign("LIN frames"),
        FLEXRAY_RAW | FLEXRAY => Content::Foreign("FlexRay frames"),
        _ => Content::Foreign("TECMP entries of other kinds"),
    }
}
