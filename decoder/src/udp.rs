//! UDP over IPv4 or IPv6 as a carrier.

use nom::bytes::complete::take;
use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

use crate::carrier::{Carried, ETHERNET_HEADER_LEN};
use crate::{LinkType, Payload, Record};

pub(crate) const IPV4_ETHERTYPE: u16 = 0x0800;
pub(crate) const IPV6_ETHERTYPE: u16 = 0x86DD;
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

/// The datagram in `payload`, if it is sent to `port`.
#[inline(always)]
pub(crate) fn datagram<'a>(payload: &Payload<'a>, port: u16) -> Option<Carried<'a>> {
    let (packet, source_mac, wire_len) = match *payload {
        Payload::Ethernet(frame) if [IPV4_ETHERTYPE, IPV6_ETHERTYPE].contains(&frame.ethertype) => {
            (frame.data, Some(frame.source), frame.wire_len)
        }
        Payload::Raw { link_type: LinkType(number), data, missing_bytes } => {
            let start = if LOOPBACK.contains(&number) { 4 } else { RAW_IP.contains(&number).then_some(0)? };
            (data.get(start..)?, None, ETHERNET_HEADER_LEN + data.len() - start + missing_bytes)
        }
        _ => return None,
    };
    let (record, source_ip) = in_ip_packet(packet, port)?;
    Some(Carried { record, wire_len, source_mac, source_ip })
}

/// The datagram's data and its source address.
fn in_ip_packet(packet: &[u8], port: u16) -> Option<(Record<'_>, &[u8])> {
    let (rest, (protocol, source_ip)) = match packet.first()? >> 4 {
        4 => ipv4(packet).ok()?,
        6 => ipv6(packet).ok()?,
        _ => return None,
    };
    let (rest, (_, dest_port, length, _)) =
        (be_u16::<_, ()>, be_u16, be_u16, be_u16).parse_complete(rest).ok()?;
    let length =
        usize::from(length).checked_sub(UDP_HEADER_LEN).filter(|_| protocol == UDP && dest_port == port)?;
    // What a later fragment holds is missing, as if the snap length had cut it.
    let data = &rest[..rest.len().min(length)];
    Some((Record { data, missing_bytes: length - data.len() }, source_ip))
}

/// The protocol and the source address. A later fragment has no UDP header, and so no protocol.
fn ipv4(packet: &[u8]) -> IResult<&[u8], (u8, &[u8]), ()> {
    let (_, (first, _, fragment, _, protocol, _, source)) =
        (be_u8, take(5_usize), be_u16, be_u8, be_u8, be_u16, take(4_usize)).parse_complete(packet)?;
    let (rest, _) = take((4 * usize::from(first & 0x0F)).max(IPV4_HEADER_LEN)).parse_complete(packet)?;
    Ok((rest, (if fragment & FRAGMENT_OFFSET == 0 { protocol } else { 0 }, source)))
}

fn ipv6(packet: &[u8]) -> IResult<&[u8], (u8, &[u8]), ()> {
    let (mut rest, (_, mut protocol, _, source, _)) =
        (take(6_usize), be_u8, be_u8, take(16_usize), take(16_usize)).parse_complete(packet)?;
    while EXTENSION_HEADERS.contains(&protocol) {
        let (options, (next, units)) = (be_u8, be_u8).parse_complete(rest)?;
        rest = take(6 + 8 * usize::from(units)).parse_complete(options)?.0;
        protocol = next;
    }
    Ok((rest, (protocol, source)))
}

/// The IP and UDP headers of a broadcast of `data` from `source`, which has 4 or 16 bytes.
pub(crate) fn headers(source: &[u8], port: u16, data: &[u8]) -> Vec<u8> {
    const TIME_TO_LIVE: u8 = 1;
    const ALL_NODES: [u8; 16] = [0xFF, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1];
    let (port, length) = (port.to_be_bytes(), (UDP_HEADER_LEN + data.len()) as u16);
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
