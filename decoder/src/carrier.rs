//! How a protocol's records travel on a link: in Ethernet frames, as a tap's records, or bridged.

use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

use crate::{Damage, Ethernet, Field, LinkType, Origin, Payload};

/// The EtherType under which a tap forwards its records.
pub const BRIDGE_ETHERTYPE: u16 = 0x88B6;

pub(crate) const MIN_ETHERNET_LEN: usize = 60;
pub(crate) const ETHERNET_HEADER_LEN: usize = 14;
const PREAMBLE_AND_FCS_LEN: usize = 12;

/// The bytes of one protocol frame, below its carrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// The captured bytes.
    pub data: &'a [u8],
    /// How many more the snap length cut off.
    pub missing_bytes: usize,
}

impl<'a> Record<'a> {
    /// A record that was captured in full.
    pub fn whole(data: &'a [u8]) -> Self {
        Self { data, missing_bytes: 0 }
    }

    /// Its length on the wire.
    #[inline]
    pub fn wire_len(&self) -> usize {
        self.data.len().saturating_add(self.missing_bytes)
    }

    /// The first `length` bytes, or why they are not there.
    #[inline]
    pub(crate) fn header(&self, length: usize) -> Result<&'a [u8], Damage> {
        match self.data.get(..length) {
            Some(header) => Ok(header),
            None if self.wire_len() >= length => Err(Damage::Cut),
            None => Err(Damage::Malformed("too short for its header")),
        }
    }

    /// A field's value; 0 if it is not in the frame.
    pub(crate) fn value(&self, field: &Field) -> Result<u32, Damage> {
        match field.origin() {
            Origin::Frame if field.is_from_end() && self.missing_bytes > 0 => Err(Damage::Cut),
            Origin::Frame => match field.read(self.data) {
                Some(value) => Ok(value),
                None if self.missing_bytes > 0 => Err(Damage::Cut),
                None => Err(Damage::Malformed("too short for its header")),
            },
            _ => Ok(0),
        }
    }
}

impl<'a> From<&Ethernet<'a>> for Record<'a> {
    #[inline]
    fn from(frame: &Ethernet<'a>) -> Self {
        Self { data: frame.data, missing_bytes: frame.missing_bytes }
    }
}

/// A record with what its Ethernet frame or UDP datagram says about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Carried<'a> {
    /// The protocol's own bytes.
    pub record: Record<'a>,
    /// The Ethernet frame's length as sent, or what it would have been.
    pub wire_len: usize,
    /// The sender's Ethernet address, if the capture has one.
    pub source_mac: Option<[u8; 6]>,
    /// The sender's IP address; empty if there is none.
    pub source_ip: &'a [u8],
}

impl<'a> From<&Ethernet<'a>> for Carried<'a> {
    #[inline(always)]
    fn from(frame: &Ethernet<'a>) -> Self {
        Self {
            record: frame.into(),
            wire_len: frame.wire_len,
            source_mac: Some(frame.source),
            source_ip: &[],
        }
    }
}

impl Carried<'_> {
    /// A field's value, wherever it is.
    #[inline(always)]
    pub(crate) fn read(&self, field: &Field) -> Option<u32> {
        match field.origin() {
            Origin::SourceMac => field.read(&self.source_mac?),
            Origin::SourceIp => field.read(self.source_ip),
            _ if field.is_from_end() && self.record.missing_bytes > 0 => None,
            _ => field.read(self.record.data),
        }
    }
}

/// A protocol that is not Ethernet, recorded by a tap under its own link type or bridged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tap {
    /// The link type of a direct recording.
    pub link_type: LinkType,
    /// The first byte of a bridged record.
    pub bridge_kind: u8,
}

impl Tap {
    /// The record in `payload`, if it is one of this tap's.
    #[inline(always)]
    pub fn record<'a>(&self, payload: &Payload<'a>) -> Option<Record<'a>> {
        match *payload {
            Payload::Raw { link_type, data, missing_bytes } if link_type == self.link_type => {
                Some(Record { data, missing_bytes })
            }
            Payload::Ethernet(frame) if frame.ethertype == BRIDGE_ETHERTYPE => {
                let (rest, (kind, _, length)) = bridge_header(frame.data).ok()?;
                let data = &rest[..rest.len().min(length.into())];
                let missing_bytes = frame.missing_bytes.min(usize::from(length) - data.len());
                (kind == self.bridge_kind).then_some(Record { data, missing_bytes })
            }
            _ => None,
        }
    }

    /// Replaces `out` with an Ethernet frame that forwards `record`.
    pub fn bridge(&self, record: &[u8], out: &mut Vec<u8>) {
        let length = u16::try_from(record.len()).unwrap_or(u16::MAX).to_be_bytes();
        ethernet_frame(0, BRIDGE_ETHERTYPE, &[&[self.bridge_kind, 0], &length, record], out);
    }
}

#[inline]
fn bridge_header(bytes: &[u8]) -> IResult<&[u8], (u8, u8, u16), ()> {
    (be_u8, be_u8, be_u16).parse_complete(bytes)
}

/// Replaces `out` with a padded broadcast frame from a local address that ends in `node`.
pub fn ethernet_frame(node: u32, ethertype: u16, parts: &[&[u8]], out: &mut Vec<u8>) {
    out.clear();
    out.extend([0xFF; 6]);
    out.extend([0x02, 0]);
    out.extend(node.to_be_bytes());
    out.extend(ethertype.to_be_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
    out.resize(out.len().max(MIN_ETHERNET_LEN), 0);
}

/// The bits that an Ethernet frame of `wire_len` bytes takes, with padding, preamble and FCS.
#[inline]
pub fn ethernet_bits(wire_len: usize) -> u64 {
    8 * (wire_len.max(MIN_ETHERNET_LEN) + PREAMBLE_AND_FCS_LEN) as u64
}
