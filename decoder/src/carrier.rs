//! How a protocol's frames travel: in Ethernet frames, in UDP datagrams, on a serial line, or as a tap's records.

mod ethernet;
mod record;
mod tap;
mod udp;

pub(crate) use ethernet::MIN_DATA_LEN;
pub use ethernet::{ethernet_bits, ethernet_frame};
pub use record::{Carried, Record};
pub use tap::{BRIDGE_ETHERTYPE, Tap};

use crate::serial::{CutFrame, Flaw, Framing};
use crate::{Field, LinkType, Origin, Payload};

/// Where a bus's frames come from.
#[derive(Clone, Debug, PartialEq, Eq)]
// A tag of its own is quicker to test, on every frame, than one that is folded into the other bytes.
#[repr(u8)]
pub enum Carrier {
    /// What follows this EtherType, under any VLAN tags.
    Ethertype(u16),
    /// The datagrams to or from one of these ports.
    Udp(Vec<u16>),
    /// What this framing cuts from a serial line.
    Stream(Framing),
    /// A tap's records.
    Tap(Tap),
    /// Any private link type's records, a table's rows, and the data of CAN's data frames.
    Records,
}

/// What a carrier says about a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Address {
    SourceMac,
    DestMac,
    Vlan,
    SourceIp,
    DestIp,
    SourcePort,
    DestPort,
}

impl Address {
    /// As a number, if the frame has it. Of an IPv6 address that is the last 8 bytes.
    pub fn of(self, payload: &Payload<'_>) -> Option<u64> {
        let number = |bytes: &[u8]| bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
        let ethernet = if let Payload::Ethernet(frame) = payload { Some(frame) } else { None };
        Some(match self {
            Self::SourceMac => number(&ethernet?.source),
            Self::DestMac => number(ethernet?.dest?),
            Self::Vlan => ethernet?.vlan?.into(),
            Self::SourceIp => number(udp::datagram(payload)?.carried.source_ip),
            Self::DestIp => number(udp::datagram(payload)?.dest_ip),
            Self::SourcePort => udp::datagram(payload)?.source_port.into(),
            Self::DestPort => udp::datagram(payload)?.dest_port.into(),
        })
    }
}

impl Carrier {
    /// The frame in `payload`, if it comes on this carrier.
    #[inline(always)]
    pub fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        match (self, payload) {
            (Self::Ethertype(own), Payload::Ethernet(frame)) if frame.ethertype == *own => Some(frame.into()),
            (Self::Tap(tap), _) => Some(Carried::bare(tap.record(payload)?)),
            (Self::Udp(ports), _) => {
                let datagram = udp::datagram(payload)?;
                let is_own =
                    ports.iter().any(|&port| port == datagram.dest_port || port == datagram.source_port);
                is_own.then_some(datagram.carried)
            }
            (Self::Stream(_), &Payload::Raw { link_type, data, missing_bytes }) => {
                let CutFrame { bytes, flaw } = CutFrame::read(link_type, data)?;
                Some(Carried {
                    flaw: flaw.map(Flaw::words),
                    ..Carried::bare(Record { data: bytes, missing_bytes })
                })
            }
            (Self::Records, &Payload::Raw { link_type, .. })
                if link_type.is_private() || link_type == LinkType::SERIAL_FRAMES =>
            {
                Carried::whole(payload)
            }
            (Self::Records, Payload::Can(frame)) if !frame.remote && !frame.error => Carried::whole(payload),
            _ => None,
        }
    }

    /// Whether it pads short frames, and does not say by how much.
    pub fn pads(&self) -> bool {
        matches!(self, Self::Ethertype(_))
    }

    /// Replaces `out` with a record in which `sender` broadcasts `frame`. The address
    /// holds the sender's number at `place` if that is a part of one, and else in its last byte.
    pub fn wrap(&self, sender: u32, place: &Field, frame: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::Ethertype(ethertype) => ethernet_frame(sender, *ethertype, &[frame], out),
            Self::Udp(ports) => {
                udp::broadcast(sender, place, ports.first().copied().unwrap_or(0), frame, out)
            }
            Self::Stream(_) => return CutFrame { bytes: frame, flaw: None }.write(out),
            Self::Tap(_) | Self::Records => return frame.clone_into(out),
        }
        if place.origin() == Origin::SourceMac {
            place.write(&mut out[ethernet::SOURCE], sender);
        }
    }

    /// The link type of the records that [`wrap`](Self::wrap) makes.
    pub fn link_type(&self) -> LinkType {
        match self {
            Self::Ethertype(_) | Self::Udp(_) => LinkType::ETHERNET,
            Self::Stream(_) => LinkType::CUT_FRAMES,
            Self::Tap(tap) => tap.link_type,
            Self::Records => LinkType::USER0,
        }
    }
}
