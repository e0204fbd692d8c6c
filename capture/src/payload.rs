//! What a record carries, below its link header.

use crate::can::XL_FORMAT;
use crate::{CanFrame, Frame, LinkType};

/// The EtherTypes that mark a VLAN tag.
pub const VLAN_ETHERTYPES: [u16; 3] = [0x8100, 0x88A8, 0x9100];
const VLAN_ID: u16 = 0x0FFF;
const COOKED_CAN: u16 = 0x000C;
const COOKED_CAN_FD: u16 = 0x000D;
const COOKED_CAN_XL: u16 = 0x000E;
const ETHERNET_HEADER_LEN: usize = 14;

/// An Ethernet frame below its VLAN tags, from an Ethernet link or a cooked capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ethernet<'a> {
    /// The sender's address; zeros where the capture has none.
    pub source: [u8; 6],
    /// The receiver's address, which a cooked capture lacks.
    pub dest: Option<&'a [u8; 6]>,
    /// The identifier of the innermost VLAN tag.
    pub vlan: Option<u16>,
    /// The innermost EtherType, or an 802.3 length.
    pub ethertype: u16,
    /// The captured bytes after the EtherType, with any padding.
    pub data: &'a [u8],
    /// How many more bytes the snap length cut off.
    pub missing_bytes: usize,
    /// The whole frame's length as sent, from the destination address to before the FCS.
    pub wire_len: usize,
}

/// What a record carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload<'a> {
    /// An Ethernet frame.
    Ethernet(Ethernet<'a>),
    /// A CAN frame.
    Can(CanFrame<'a>),
    /// A record of any other link type, as it is.
    Raw {
        /// The record's link type.
        link_type: LinkType,
        /// The captured bytes.
        data: &'a [u8],
        /// How many more bytes the snap length cut off.
        missing_bytes: usize,
    },
    /// An echo, or a record too short for its link header.
    None,
    /// A CAN XL frame, which is not read.
    CanXl,
}

impl<'a> Frame<'a> {
    /// Takes off the link header.
    #[inline(always)]
    pub fn payload(&self) -> Payload<'a> {
        if self.echo {
            return Payload::None;
        }
        // Each arm builds the result in its place. Unwrapping an `Option` would copy it for every frame.
        match (self.link_type, self.data) {
            (LinkType::ETHERNET, data) if data.len() >= ETHERNET_HEADER_LEN => self.ethernet(
                data.first_chunk(),
                address(&data[6..]),
                number(&data[12..]),
                &data[ETHERNET_HEADER_LEN..],
            ),
            (LinkType::SOCKETCAN, data) => self.can(data, None),
            (LinkType::LINUX_SLL, data) if data.len() >= 16 => {
                self.cooked(address(&data[6..]), number(&data[14..]), &data[16..])
            }
            (LinkType::LINUX_SLL2, data) if data.len() >= 20 => {
                self.cooked(address(&data[12..]), number(data), &data[20..])
            }
            (LinkType::ETHERNET | LinkType::LINUX_SLL | LinkType::LINUX_SLL2, _) => Payload::None,
            (link_type, data) => Payload::Raw { link_type, data, missing_bytes: self.missing_bytes() },
        }
    }

    /// Where the CAN identifier starts in `data`, if this is a CAN frame.
    pub(crate) fn can_id_offset(&self) -> Option<usize> {
        let (header_len, protocol) = match self.link_type {
            LinkType::SOCKETCAN => (0, COOKED_CAN),
            LinkType::LINUX_SLL => (16, u16::from_be_bytes(*self.data.get(14..)?.first_chunk()?)),
            LinkType::LINUX_SLL2 => (20, u16::from_be_bytes(*self.data.first_chunk()?)),
            _ => return None,
        };
        (matches!(protocol, COOKED_CAN | COOKED_CAN_FD) && self.data.len() >= header_len + 4)
            .then_some(header_len)
    }

    #[inline(always)]
    fn cooked(&self, source: [u8; 6], protocol: u16, rest: &'a [u8]) -> Payload<'a> {
        match protocol {
            COOKED_CAN | COOKED_CAN_FD => self.can(rest, Some(protocol == COOKED_CAN_FD)),
            COOKED_CAN_XL => Payload::CanXl,
            _ => self.ethernet(None, source, protocol, rest),
        }
    }

    #[inline(always)]
    fn can(&self, record: &'a [u8], marked_fd: Option<bool>) -> Payload<'a> {
        let original_len = record.len() + self.missing_bytes();
        match CanFrame::from_socketcan(record, original_len, self.little_endian_can_id, marked_fd) {
            Some(frame) => Payload::Can(frame),
            None if record.get(4).is_some_and(|length| length & XL_FORMAT != 0) => Payload::CanXl,
            None => Payload::None,
        }
    }

    #[inline(always)]
    fn ethernet(
        &self,
        dest: Option<&'a [u8; 6]>,
        source: [u8; 6],
        mut ethertype: u16,
        mut data: &'a [u8],
    ) -> Payload<'a> {
        let missing_bytes = self.missing_bytes();
        let wire_len = ETHERNET_HEADER_LEN + data.len() + missing_bytes;
        let mut vlan = None;
        while VLAN_ETHERTYPES.contains(&ethertype) {
            let Some((tag, rest)) = data.split_first_chunk::<4>() else {
                return Payload::None;
            };
            vlan = Some(number(tag) & VLAN_ID);
            ethertype = number(&tag[2..]);
            data = rest;
        }
        Payload::Ethernet(Ethernet { source, dest, vlan, ethertype, data, missing_bytes, wire_len })
    }
}

#[inline(always)]
fn number(bytes: &[u8]) -> u16 {
    bytes.first_chunk().copied().map_or(0, u16::from_be_bytes)
}

#[inline]
fn address(bytes: &[u8]) -> [u8; 6] {
    bytes.first_chunk().copied().unwrap_or_default()
}
