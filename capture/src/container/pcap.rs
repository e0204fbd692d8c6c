//! pcap, in both byte orders, with micro- or nanoseconds, and in its "modified" form.

use std::marker::PhantomData;

use byteorder_slice::{BigEndian, ByteOrder, LittleEndian};
use pcap_file::pcap::RawPcapPacket;

use super::link::{Links, Record};
use super::{HEADER_CUT, is_little_endian};
use crate::LinkType;
use crate::frame::SECOND_NS;
use crate::parser::{Cause, Parsed, Parser, check_record_len};

const FILE_HEADER_LEN: usize = 24;
const RECORD_HEADER_LEN: usize = 16;
const FCS_LEN_PRESENT: u32 = 1 << 26;
/// Some writers leave the cooked header out of a record's original length.
const UNCOUNTED_HEADER_LEN: u32 = 20;
/// Neighbouring records are rarely an hour apart, and random bytes rarely come that close.
const NEIGHBOUR_SECONDS: u32 = 3600;
/// libpcap's limit for ordinary link types.
const LARGEST_SNAP_LEN: u32 = 1 << 18;

/// The parser for the file that starts with `magic`, if that is a pcap file.
pub(crate) fn parser(magic: &[u8]) -> Option<Box<dyn Parser>> {
    Pcap::<LittleEndian>::for_magic(magic).or_else(|| Pcap::<BigEndian>::for_magic(magic))
}

struct Pcap<B> {
    tick_ns: u32,
    ticks_per_second: u32,
    /// What the modified format adds to each record's header.
    extra_header_len: usize,
    fcs_len: u32,
    links: Links,
    has_file_header: bool,
    byte_order: PhantomData<fn() -> B>,
}

struct RecordHeader {
    seconds: u32,
    ticks: u32,
    captured_len: u32,
    original_len: u32,
}

impl<B: ByteOrder + 'static> Pcap<B> {
    fn for_magic(magic: &[u8]) -> Option<Box<dyn Parser>> {
        let (tick_ns, extra_header_len) = match B::read_u32(magic.get(..4)?) {
            0xA1B2_C3D4 => (1000, 0),
            0xA1B2_3C4D => (1, 0),
            0xA1B2_CD34 => (1000, 8),
            _ => return None,
        };
        Some(Box::new(Self {
            tick_ns,
            ticks_per_second: SECOND_NS as u32 / tick_ns,
            extra_header_len,
            fcs_len: 0,
            links: Links::default(),
            has_file_header: false,
            byte_order: PhantomData,
        }))
    }

    fn file_header(&mut self, header: &[u8], out: &mut Parsed) -> Result<(), Cause> {
        let version = B::read_u16(&header[4..]);
        if version != 2 {
            return Err(format!("corrupt header: pcap has no version {version}"));
        }
        let link = B::read_u32(&header[20..]);
        if link & FCS_LEN_PRESENT != 0 {
            self.fcs_len = 2 * (link >> 28);
        }
        self.links.add(None, LinkType(link as u16), self.tick_ns.into(), out)?;
        self.has_file_header = true;
        Ok(())
    }

    /// For a record that is not all there, of which pcap-file tells nothing.
    fn record_header(bytes: &[u8]) -> Option<RecordHeader> {
        let header = bytes.get(..RECORD_HEADER_LEN)?;
        let word = |index: usize| B::read_u32(&header[4 * index..]);
        Some(RecordHeader { seconds: word(0), ticks: word(1), captured_len: word(2), original_len: word(3) })
    }

    #[inline]
    fn is_usual(&self, header: &RecordHeader) -> bool {
        header.captured_len > 0
            && header.captured_len <= header.original_len
            && header.ticks < self.ticks_per_second
    }

    /// pcap has no framing to check, so only impossible values show that these bytes are no record header.
    #[cold]
    fn check_unusual(&self, header: &RecordHeader, following: &[u8]) -> Result<(), Cause> {
        let RecordHeader { seconds, ticks, captured_len, original_len } = *header;
        if original_len > 0 && captured_len > original_len.saturating_add(UNCOUNTED_HEADER_LEN) {
            Err(format!(
                "corrupt record: it claims {captured_len} captured bytes of a frame of {original_len}"
            ))
        } else if ticks > self.ticks_per_second && (captured_len != original_len || captured_len == 0) {
            Err(format!("corrupt record: its time stamp has the impossible fraction {ticks}"))
        } else if seconds | ticks | captured_len | original_len == 0
            && following.starts_with(&[0; RECORD_HEADER_LEN])
        {
            Err("corrupt record: there are only zeros where it should start".into())
        } else {
            Ok(())
        }
    }

    fn records(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        let direct = self.links.direct_interface(0);
        let mut rest = &window[*used..];
        while let Ok((after, packet)) = RawPcapPacket::from_slice::<B>(rest) {
            let header = RecordHeader {
                seconds: packet.ts_sec,
                ticks: packet.ts_frac,
                captured_len: packet.incl_len,
                original_len: packet.orig_len,
            };
            self.check(&header, rest)?;
            let Some(after) = after.get(self.extra_header_len..) else { break };
            let end = window.len() - after.len();
            let start = end - packet.data.len();
            let time_ns =
                i64::from(packet.ts_sec) * SECOND_NS + i64::from(packet.ts_frac) * i64::from(self.tick_ns);
            let record = Record {
                data: &window[start..end],
                start,
                original_len: packet.orig_len,
                fcs_len: self.fcs_len,
                time_ns: Some(time_ns),
                little_endian: is_little_endian::<B>(),
                dropped: 0,
                corrupt: false,
                direction: None,
            };
            match direct {
                Some((interface, link_type)) if !self.links.may_be_wrapped(record.data) => {
                    out.borrowed_frame(record.frame(interface, link_type), start)
                }
                _ => self.links.deliver(0, &Record { ..record }, out)?,
            }
            rest = after;
            *used = end;
        }
        // A wrong length must not be waited for.
        Self::record_header(rest).map_or(Ok(()), |header| self.check(&header, rest))
    }

    /// Checks the header of the record that starts `bytes`.
    #[inline(always)]
    fn check(&self, header: &RecordHeader, bytes: &[u8]) -> Result<(), Cause> {
        check_record_len(header.captured_len as usize)?;
        if self.is_usual(header) { Ok(()) } else { self.check_unusual(header, &bytes[RECORD_HEADER_LEN..]) }
    }

    /// What follows the record at the start of `bytes`, if that is a whole one from about the time `seconds`.
    fn after_likely_record<'a>(&self, bytes: &'a [u8], seconds: u32) -> Option<&'a [u8]> {
        let header = Self::record_header(bytes)?;
        let likely = self.is_usual(&header)
            && header.seconds.abs_diff(seconds) < NEIGHBOUR_SECONDS
            && header.original_len < LARGEST_SNAP_LEN;
        likely
            .then(|| bytes.get(RECORD_HEADER_LEN + self.extra_header_len + header.captured_len as usize..))?
    }
}

impl<B: ByteOrder + 'static> Parser for Pcap<B> {
    fn parse(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        if !self.has_file_header {
            let Some(header) = window.get(..FILE_HEADER_LEN) else { return Ok(()) };
            self.file_header(header, out)?;
            *used = FILE_HEADER_LEN;
        }
        let outcome = self.records(window, used, out);
        self.links.can_order.detect_and_mark(window, out);
        outcome
    }

    fn finish(&mut self, rest: &[u8], _: &mut Parsed) -> Result<bool, Cause> {
        if !self.has_file_header {
            return Err(HEADER_CUT.into());
        }
        let Some(header) = Self::record_header(rest) else { return Ok(!rest.is_empty()) };
        let after = |bytes| self.after_likely_record(bytes, header.seconds);
        let records_follow = (RECORD_HEADER_LEN..rest.len())
            .filter_map(|start| after(after(&rest[start..])?))
            .any(|next| next.is_empty() || after(next).is_some());
        if records_follow {
            let len = header.captured_len;
            return Err(format!("corrupt record: its length of {len} bytes runs over the records after it"));
        }
        Ok(true)
    }
}
