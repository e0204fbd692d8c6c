//! UDP over IPv4 or IPv6 as a carrier.

use nom::bytes::complete::take;
use nom::number::complete::be_u8;
use nom::{IResult, Parser};

use super::ethernet::{self, ethernet_frame};
use super::record::{Carried, Record};
use crate::{Field, LinkType, Origin, Payload};

const IPV4_ETHERTYPE: u16 = 0x0800;
const IPV6_ETHERTYPE: u16 = 0x86DD;
const UDP: u8 = 17;
const UDP_HEADER_LEN: usize = 8;
const IPV4_HEADER_LEN: usize = 20;
const FRAGMENT_OFFSET: u16 = 0x1FFF;
/// IPv6's options for each hop, routing, and options for the destination.
const EXTENSION_HEADERS: [u8; 3] = [0, 43, 60];
/// Records that start with the IP header. Systems have numbered them differently.
const RAW_IP: [u16; 5] = [12, 14, 101, 228, 229];
/// Records that start with four bytes for the address family.
const LOOPBACK: [u16; 2] = [0, 108];

pub(super) struct Datagram<'a> {
    pub carried: Carried<'a>,
    pub dest_ip: &'a [u8],
    pub source_port: u16,
    pub dest_port: u16,
}

/// What an IP header says.
struct Packet<'a> {
    protocol: u8,
    source: &'a [u8],
    dest: &'a [u8],
}

/// The datagram in `payload`, if there is one.
#[inline(always)]
pub(super) fn datagram<'a>(payload: &Payload<'a>) -> Option<Datagram<'a>> {
    let (packet, source_mac, wire_len) = match *payload {
        Payload::Ethernet(frame) if [IPV4_ETHERTYPE, IPV6_ETHERTYPE].contains(&frame.ethertype) => {
            (frame.data, Some(frame.source), frame.wire_len)
        }
        Payload::Raw { link_type: LinkType(number), data, missing_bytes } => {
            let start = if LOOPBACK.contains(&number) { 4 } else { RAW_IP.contains(&number).then_some(0)? };
            (data.get(start..)?, None, ethernet::HEADER_LEN + data.len() - start + missing_bytes)
        }
        _ => return None,
    };
    let (rest, ip) = match packet.first()? >> 4 {
        4 => ipv4(packet)?,
        6 => ipv6(packet).ok()?,
        _ => return None,
    };
    if ip.protocol != UDP {
        return None;
    }
    let (header, rest) = rest.split_first_chunk::<UDP_HEADER_LEN>()?;
    let number = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
    let source_port = number(0);
    let dest_port = number(2);
    let length = number(4);
    let length = usize::from(length).checked_sub(UDP_HEADER_LEN)?;
    // What a later fragment holds is missing, as if the snap length had cut it.
    let data = &rest[..rest.len().min(length)];
    let record = Record { data, missing_bytes: length - data.len() };
    let carried =
        Carried { source_mac, source_ip: ip.source, ethernet_len: Some(wire_len), ..Carried::bare(record) };
    Some(Datagram { carried, dest_ip: ip.dest, source_port, dest_port })
}

/// A later fragment has no UDP header, and so no protocol.
#[inline(always)]
fn ipv4(packet: &[u8]) -> Option<(&[u8], Packet<'_>)> {
    let header = packet.first_chunk::<IPV4_HEADER_LEN>()?;
    let rest = packet.get((4 * usize::from(header[0] & 0x0F)).max(IPV4_HEADER_LEN)..)?;
    let is_later_fragment = u16::from_be_bytes([header[6], header[7]]) & FRAGMENT_OFFSET != 0;
    let protocol = if is_later_fragment { 0 } else { header[9] };
    Some((rest, Packet { protocol, source: &header[12..16], dest: &header[16..] }))
}

#[inline(never)]
fn ipv6(packet: &[u8]) -> IResult<&[u8], Packet<'_>, ()> {
    let (mut rest, (_, mut protocol, _, source, dest)) =
        (take(6_usize), be_u8, be_u8, take(16_usize), take(16_usize)).parse_complete(packet)?;
    while EXTENSION_HEADERS.contains(&protocol) {
        let (options, (next, units)) = (be_u8, be_u8).parse_complete(rest)?;
        rest = take(6 + 8 * usize::from(units)).parse_complete(options)?.0;
        protocol = next;
    }
    Ok((rest, Packet { protocol, source, dest }))
}

/// Replaces `out` with an Ethernet frame in which `sender` broadcasts `data`.
pub(super) fn broadcast(sender: u32, place: &Field, port: u16, data: &[u8], out: &mut Vec<u8>) {
    const IPV4_NETWORK: [u8; 4] = [10, 0, 0, 0];
    const IPV6_NETWORK: [u8; 16] = [0xFD, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let place = if place.origin() == Origin::SourceIp { *place } else { Field::byte(3) };
    let (ethertype, mut source) = match place.within(IPV4_NETWORK.len()) {
        Some(_) => (IPV4_ETHERTYPE, IPV4_NETWORK.to_vec()),
        None => (IPV6_ETHERTYPE, IPV6_NETWORK.to_vec()),
    };
    place.write(&mut source, sender);
    ethernet_frame(sender, ethertype, &[&headers(&source, port, data), data], out);
}

/// The IP and UDP headers of a broadcast of `data` from `source`, which has 4 or 16 bytes.
fn headers(source: &[u8], port: u16, data: &[u8]) -> Vec<u8> {
    const TIME_TO_LIVE: u8 = 1;
    const ALL_NODES: [u8; 16] = [0xFF, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1];
    let port = port.to_be_bytes();
    let length = (UDP_HEADER_LEN + data.len()) as u16;
    let dest: &[u8] = if source.len() == 4 { &[0xFF; 4] } else { &ALL_NODES };
    let mut udp = [port, port, length.to_be_bytes(), [0; 2]];
    let covered = [source, dest, &[0, UDP], &udp[2], udp.as_flattened(), data].concat();
    udp[3] = Some(internet_checksum(&covered)).filter(|&sum| sum != [0; 2]).unwrap_or([0xFF; 2]);
    let ip = if source.len() == 4 {
        let total = length.wrapping_add(IPV4_HEADER_LEN as u16).to_be_bytes();
        let mut ip = [&[0x45, 0][..], &total, &[0, 0, 0, 0, TIME_TO_LIVE, UDP, 0, 0], source, dest].concat();
        let sum = internet_checksum(&ip);
        ip[10..12].copy_from_slice(&sum);
        ip
    } else {
        [&[0x60, 0, 0, 0][..], &udp[2], &[UDP, TIME_TO_LIVE], source, dest].concat()
    };
    [&ip[..], udp.as_flattened()].concat()
}

fn internet_checksum(bytes: &[u8]) -> [u8; 2] {
    let sum: u64 =
        bytes.chunks(2).map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0))).sum();
    // Adding the carries back in is the remainder by 0xFFFF, with all ones in place of 0.
    (!(((sum + 0xFFFE) % 0xFFFF + 1) as u16)).to_be_bytes()
}
