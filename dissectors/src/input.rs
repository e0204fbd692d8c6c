//! What Wireshark's own dissectors hand to a script.

use buslint_decoder::carrier::Address;
use buslint_decoder::{CanFrame, Carrier, LinkType, Payload};

use crate::layout::Layout;

const IPV4_LEN: usize = 4;

/// Wireshark's name for a private link type.
pub(crate) fn encapsulation(link_type: LinkType) -> Option<String> {
    // `--annotate` writes the frames of a serial line's table as USER0.
    let link_type = if link_type == LinkType::SERIAL_FRAMES { LinkType::USER0 } else { link_type };
    link_type.is_private().then(|| format!("USER{}", link_type.0 - LinkType::USER0.0))
}

/// A payload, and the table and key that select its dissector.
pub(crate) struct DissectorInput<'a> {
    pub table: &'static str,
    pub key: String,
    pub data: &'a [u8],
    pub missing_bytes: usize,
    /// The fields of Wireshark's own that the frame has: an address's bytes, or another value as text.
    pub facts: Vec<(&'static str, Vec<u8>)>,
}

impl<'a> DissectorInput<'a> {
    /// `None` for a frame that reaches no table that a script can join.
    pub fn of(layout: &Layout, interface: &str, payload: &Payload<'a>) -> Option<Self> {
        let mut input = Self::of_datagram(layout, payload).or_else(|| Self::of_link(payload))?;
        input.note("frame.interface_name", interface);
        if let Payload::Ethernet(frame) = payload {
            input.facts.push(("eth.src", frame.source.into()));
            input.facts.extend(frame.dest.map(|dest| ("eth.dst", dest.into())));
            input.facts.extend(frame.vlan.map(|vlan| ("vlan.id", vlan.to_string().into())));
        }
        Some(input)
    }

    fn new(table: &'static str, key: impl ToString, data: &'a [u8], missing_bytes: usize) -> Self {
        Self { table, key: key.to_string(), data, missing_bytes, facts: Vec::new() }
    }

    fn note(&mut self, name: &'static str, value: impl ToString) {
        self.facts.push((name, value.to_string().into()));
    }

    fn of_link(payload: &Payload<'a>) -> Option<Self> {
        Some(match *payload {
            Payload::Ethernet(frame) => {
                Self::new("ethertype", frame.ethertype, frame.data, frame.missing_bytes)
            }
            Payload::Raw { link_type, data, missing_bytes } => {
                Self::new("wtap_encap", encapsulation(link_type)?, data, missing_bytes)
            }
            Payload::Can(frame) if !frame.error => Self::of_can(&frame),
            _ => return None,
        })
    }

    /// `None` unless it is to or from one of the bus's ports.
    fn of_datagram(layout: &Layout, payload: &Payload<'a>) -> Option<Self> {
        let carrier @ Carrier::Udp(ports) = layout.carrier()? else { return None };
        let carried = carrier.carried(payload)?;
        let source_port = Address::SourcePort.of(payload)?;
        let dest_port = Address::DestPort.of(payload)?;
        let port = if ports.contains(&(dest_port as u16)) { dest_port } else { source_port };
        let mut input = Self::new("udp.port", port, carried.record.data, carried.record.missing_bytes);
        input.note("udp.srcport", source_port);
        input.note("udp.dstport", dest_port);
        let source = carried.source_ip;
        let dest = Address::DestIp.of(payload)?.to_be_bytes();
        if source.len() == IPV4_LEN {
            input.facts.extend([("ip.src", source.into()), ("ip.dst", dest[IPV4_LEN..].into())]);
        } else {
            input.facts.extend([("ipv6.src", source.into()), ("ipv6.dst", [[0; 8], dest].concat())]);
        }
        Some(input)
    }

    pub fn of_can(frame: &CanFrame<'a>) -> Self {
        let table = if frame.extended { "can.extended_id" } else { "can.id" };
        let length = usize::from(frame.length);
        // Wireshark passes on as many bytes as a remote frame asks for.
        let data = if frame.remote { &[0; 64][..length.min(64)] } else { frame.data };
        let mut input = Self::new(table, frame.id, data, length.saturating_sub(data.len()));
        input.note("can.id", frame.id);
        input.note("can.flags.xtd", frame.extended);
        if frame.fd {
            input.note("canfd.flags.brs", frame.bit_rate_switch);
        } else {
            input.note("can.flags.rtr", frame.remote);
        }
        input
    }
}
