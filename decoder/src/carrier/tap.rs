//! A tap's records, under its own link type or bridged over Ethernet.

use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

use super::ethernet::ethernet_frame;
use super::record::Record;
use crate::{LinkType, Payload};

/// The EtherType under which a tap forwards its records.
pub const BRIDGE_ETHERTYPE: u16 = 0x88B6;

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
