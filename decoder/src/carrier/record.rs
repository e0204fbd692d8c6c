//! A protocol's frame, below its carrier.

use super::ethernet::ethernet_bits;
use crate::{Damage, Ethernet, Field, Origin, Payload};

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

    /// Without what follows the first `length` bytes.
    #[inline]
    #[must_use]
    pub fn up_to(self, length: usize) -> Self {
        let data = &self.data[..self.data.len().min(length)];
        Self { data, missing_bytes: self.missing_bytes.min(length - data.len()) }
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
    #[inline(never)]
    pub(crate) fn value(self, field: &Field) -> Result<u32, Damage> {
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

/// A record with what its carrier says about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Carried<'a> {
    /// The protocol's own bytes.
    pub record: Record<'a>,
    /// The length of its Ethernet frame as sent, or what that would have been.
    pub ethernet_len: Option<usize>,
    /// Why its bytes are no frame, if they are none.
    pub flaw: Option<&'static str>,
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
            ethernet_len: Some(frame.wire_len),
            flaw: None,
            source_mac: Some(frame.source),
            source_ip: &[],
        }
    }
}

impl<'a> Carried<'a> {
    #[inline(always)]
    pub(super) fn bare(record: Record<'a>) -> Self {
        Self { record, ethernet_len: None, flaw: None, source_mac: None, source_ip: &[] }
    }

    /// All that lies below a link's header.
    #[inline(always)]
    pub fn whole(payload: &Payload<'a>) -> Option<Self> {
        match *payload {
            Payload::Ethernet(frame) => Some((&frame).into()),
            Payload::Can(frame) => {
                let length = if frame.remote { 0 } else { usize::from(frame.length) };
                let missing_bytes = length.saturating_sub(frame.data.len());
                Some(Self::bare(Record { data: frame.data, missing_bytes }))
            }
            Payload::Raw { data, missing_bytes, .. } => Some(Self::bare(Record { data, missing_bytes })),
            _ => None,
        }
    }

    /// The bits that it took on Ethernet, or on a serial line with so many for a byte.
    #[inline(always)]
    pub fn bits(&self, bits_per_byte: u8) -> u64 {
        match self.ethernet_len {
            Some(length) => ethernet_bits(length),
            None => self.record.wire_len() as u64 * u64::from(bits_per_byte),
        }
    }

    /// Its record, unless that is no frame.
    #[inline(always)]
    pub fn frame(&self) -> Result<Record<'a>, Damage> {
        match self.flaw {
            None => Ok(self.record),
            Some(flaw) => Err(Damage::Malformed(flaw)),
        }
    }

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
