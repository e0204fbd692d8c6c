//! The keys of `[layout]` that say where frames come from, under every protocol that has a choice.

use std::sync::Arc;

use buslint_decoder::serial::{FrameFormat, Framing, Line, Stuffing};
use buslint_decoder::{Carrier, VLAN_ETHERTYPES};
use serde::Deserialize;
use toml::Spanned;

use super::error::{Mistake, Place};
use super::value::{Choice, Named, OneOrList, Time, Whole, Within};

/// A serial line's byte, with its start bit and one stop bit.
pub(crate) const UART_BITS: u8 = 10;
/// Smaller numbers are 802.3 lengths.
const LEAST_ETHERTYPE: u16 = 0x0600;
/// Each datagram is held against all of them.
const MAX_PORTS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
enum FramingName {
    Gap,
    Delimited(Stuffing),
    Length,
}

impl Choice for FramingName {
    const NAMES: &[(&str, Self)] = &[
        ("gap", Self::Gap),
        ("slip", Self::Delimited(Stuffing::Slip)),
        ("cobs", Self::Delimited(Stuffing::Cobs)),
        ("hdlc", Self::Delimited(Stuffing::Hdlc)),
        ("length", Self::Length),
    ];
}

#[derive(Clone, Debug, Default, Deserialize)]
pub(super) struct CarrierKeys {
    ethertype: Option<Whole>,
    udp_port: Option<Spanned<OneOrList>>,
    framing: Option<Named<FramingName>>,
    gap: Option<Time>,
    start: Option<Spanned<OneOrList>>,
}

impl CarrierKeys {
    pub const KEYS: [&str; 5] = ["ethertype", "udp_port", "framing", "gap", "start"];
}

/// `None` if the keys leave it to the protocol.
pub(super) fn validate(table: &Spanned<CarrierKeys>, has_bitrate: bool) -> Result<Option<Carrier>, Mistake> {
    let keys = table.get_ref();
    let name = keys.framing.map(|named| named.0);
    if keys.gap.is_some() && name != Some(FramingName::Gap) {
        return Err(table.error_at(&["gap"], "needs `framing = \"gap\"`"));
    }
    if keys.start.is_some() && name != Some(FramingName::Length) {
        return Err(table.error_at(&["start"], "needs `framing = \"length\"`"));
    }
    Ok(Some(match (&keys.ethertype, &keys.udp_port, name) {
        (None, None, None) => return Ok(None),
        (Some(ethertype), None, None) => match ethertype.within(LEAST_ETHERTYPE..=u16::MAX)? {
            tag if VLAN_ETHERTYPES.contains(&tag) => {
                return Err(table.error_at(&["ethertype"], "that EtherType marks a VLAN tag"));
            }
            ethertype => Carrier::Ethertype(ethertype),
        },
        (None, Some(list), None) => {
            let ports = list.within(1..=u16::MAX.into())?;
            if !(1..=MAX_PORTS).contains(&ports.len()) {
                return Err(list.error(format!("needs 1 to {MAX_PORTS} ports")));
            }
            Carrier::Udp(ports.into_iter().map(|port| port as u16).collect())
        }
        (None, None, Some(name)) => Carrier::Stream(framing(name, table, has_bitrate)?),
        _ => {
            let cause = "give only one of `ethertype`, `udp_port` and `framing`";
            return Err(table.error_at(&["framing", "udp_port"], cause));
        }
    }))
}

fn framing(name: FramingName, table: &Spanned<CarrierKeys>, has_bitrate: bool) -> Result<Framing, Mistake> {
    let keys = table.get_ref();
    match (name, keys.gap) {
        (FramingName::Gap, _) if !has_bitrate => {
            Err(table.error_at(&["framing"], "needs the line's `bitrate` to measure a silence"))
        }
        (FramingName::Gap, None) => Err(table.error_at(&["framing"], "needs the key `gap`, as in \"2ms\"")),
        (FramingName::Gap, Some(gap)) => Ok(Framing::Gap(gap.ns())),
        (FramingName::Delimited(stuffing), _) => Ok(Framing::Delimited(stuffing)),
        (FramingName::Length, _) => {
            let start = keys.start.within(0..=u8::MAX.into())?.unwrap_or_default();
            Ok(Framing::Length(start.into_iter().map(|byte| byte as u8).collect()))
        }
    }
}

/// How frames of this format are cut from a serial line's bytes, if the carrier is such a line.
pub(crate) fn serial_line(
    carrier: &Carrier,
    format: impl FrameFormat + 'static,
    bits_per_byte: f64,
) -> Option<Line> {
    let framing = match carrier {
        Carrier::Stream(framing) => Some(framing.clone()),
        Carrier::Tap(_) => None,
        _ => return None,
    };
    Some(Line { framing, ..Line::new(Arc::new(format), bits_per_byte) })
}
