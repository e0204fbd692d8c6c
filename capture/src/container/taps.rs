//! Hardware taps, which wrap each frame in a header of their own: netANALYZER, mPacket and TECMP.

mod tecmp;

use crc::{CRC_32_ISO_HDLC, Crc};
pub(super) use tecmp::{Entry, Tecmp, holds_frames, is_tecmp};

use crate::{CanFrame, LinkType};

const NETANALYZER: LinkType = LinkType(240);
/// The same with each frame's preamble.
const NETANALYZER_TRANSPARENT: LinkType = LinkType(241);
const MPACKET: LinkType = LinkType(274);
pub(super) const FCS_LEN: usize = 4;
static FCS: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// In netANALYZER's status: a receive, alignment, FCS or delimiter error, or a frame that is too short.
const NETANALYZER_ERRORS: u32 = 0x37;
const NETANALYZER_GPIO: u32 = 0x100;
/// The kinds of record.
const NETANALYZER_ETHERNET: u32 = 0;
const NETANALYZER_PROFIBUS: u32 = 1;
const NETANALYZER_BUFFER_STATE: u32 = 2;
const NETANALYZER_TIME_TICK: u32 = 3;

/// In an mPacket, the byte after the preamble says what it is.
const PREAMBLE: u8 = 0x55;
const EXPRESS: u8 = 0xD5;
/// With these, two ports agree on preemption.
const HANDSHAKE: [u8; 2] = [0x07, 0x19];
const FIRST_FRAGMENTS: [u8; 4] = [0xE6, 0x4C, 0x7F, 0xB3];
const LATER_FRAGMENTS: [u8; 4] = [0x61, 0x52, 0x9E, 0x2A];
/// A fragment that is not the last has these bits of its checksum inverted.
const MORE_FOLLOWS: u32 = 0xFFFF;
/// Above any jumbo frame.
const LONGEST_FRAME: usize = 16 << 10;

/// What a tap's record holds.
pub(super) enum Content<'a> {
    /// The frame without its FCS, and whether it was damaged on the wire.
    Ethernet(&'a [u8], bool),
    Can(CanFrame<'a>),
    /// The tap had no room for some frames.
    Overflow,
    /// What may be a frame of this link type, and what it is.
    Unread(LinkType, &'static str),
    /// Traffic that no rule is about, and what it is.
    Foreign(&'static str),
    Other,
}

const UNKNOWN_RECORD: Content<'static> = Content::Unread(LinkType::ETHERNET, "tap records of unknown kinds");
const STRAY_FRAGMENT: Content<'static> = Content::Unread(LinkType::ETHERNET, STRAY_FRAGMENTS);
pub(super) const STRAY_FRAGMENTS: &str = "fragments that make no whole frame";

/// A preempted frame, between its records.
#[derive(Default)]
pub(super) struct Fragments {
    bytes: Vec<u8>,
    awaits_more: bool,
    /// Set when a frame begins before the last one is whole.
    pub(super) has_lost_frame: bool,
}

pub(super) fn is_tap(link_type: LinkType) -> bool {
    matches!(link_type, NETANALYZER | NETANALYZER_TRANSPARENT | MPACKET)
}

/// Takes off the wrapping of a link type that [`is_tap`]. Also says which of the device's taps it came from.
pub(super) fn unwrap<'a>(
    link_type: LinkType,
    record: &'a [u8],
    missing: usize,
    fragments: &'a mut Fragments,
) -> (u64, Content<'a>) {
    let fcs_len = FCS_LEN.saturating_sub(missing);
    match (link_type, record.split_first_chunk()) {
        (MPACKET, _) => (0, mpacket(record, fcs_len, fragments).unwrap_or(UNKNOWN_RECORD)),
        (_, Some((&header, rest))) => netanalyzer(u32::from_le_bytes(header), rest, link_type, fcs_len),
        _ => (0, UNKNOWN_RECORD),
    }
}

fn after_preamble(bytes: &[u8]) -> Option<(&u8, &[u8])> {
    bytes[bytes.iter().take_while(|&&byte| byte == PREAMBLE).count()..].split_first()
}

fn netanalyzer(header: u32, rest: &[u8], link_type: LinkType, fcs_len: usize) -> (u64, Content<'_>) {
    let kind = if header >> 10 & 0xF >= 2 { header >> 28 } else { 0 };
    let frame = if link_type == NETANALYZER { rest } else { after_preamble(rest).map_or(&[][..], |it| it.1) };
    let content = match kind {
        _ if header & NETANALYZER_GPIO != 0 => Content::Other,
        NETANALYZER_ETHERNET => {
            Content::Ethernet(&frame[..frame.len().saturating_sub(fcs_len)], header & NETANALYZER_ERRORS != 0)
        }
        NETANALYZER_BUFFER_STATE if header & 1 == 0 => Content::Overflow,
        NETANALYZER_BUFFER_STATE | NETANALYZER_TIME_TICK => Content::Other,
        NETANALYZER_PROFIBUS => Content::Foreign("PROFIBUS frames"),
        _ => UNKNOWN_RECORD,
    };
    // Each tap has two ports, one for each direction.
    (u64::from(header >> 15 & 1), content)
}

/// The bits in which a frame's FCS differs from the right one.
fn fcs_error(frame: &[u8], fcs: &[u8]) -> Option<u32> {
    Some(FCS.checksum(frame) ^ u32::from_le_bytes(fcs.try_into().ok()?))
}

fn mpacket<'a>(record: &'a [u8], fcs_len: usize, fragments: &'a mut Fragments) -> Option<Content<'a>> {
    let (delimiter, rest) = after_preamble(record)?;
    let (body, fcs) = rest.split_at(rest.len().saturating_sub(fcs_len));
    if *delimiter == EXPRESS {
        return Some(Content::Ethernet(body, fcs_error(body, fcs).is_some_and(|error| error != 0)));
    } else if HANDSHAKE.contains(delimiter) {
        return Some(Content::Other);
    } else if FIRST_FRAGMENTS.contains(delimiter) && body.len() <= LONGEST_FRAME {
        fragments.has_lost_frame = fragments.awaits_more;
        body.clone_into(&mut fragments.bytes);
    } else if !LATER_FRAGMENTS.contains(delimiter) {
        return None;
    } else if fragments.bytes.is_empty() {
        // The capture began in the middle of this frame.
        return Some(Content::Other);
    } else if !fragments.awaits_more || fragments.bytes.len() + body.len() > LONGEST_FRAME {
        return Some(STRAY_FRAGMENT);
    } else {
        // Its first byte counts the fragments.
        fragments.bytes.extend_from_slice(body.get(1..)?);
    }
    let error = fcs_error(&fragments.bytes, fcs).unwrap_or(0);
    fragments.awaits_more = error == MORE_FOLLOWS;
    Some(if fragments.awaits_more { Content::Other } else { Content::Ethernet(&fragments.bytes, error != 0) })
}
