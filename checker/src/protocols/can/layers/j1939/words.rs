//! What a frame is, for `decode` and for timelines.

use buslint_decoder::j1939::{Announcement, Clearance, EVERYONE, Identifier, Pdu, abort_words};

use crate::outcome::Label;

pub(super) fn name_of(address: u8) -> String {
    if address == EVERYONE { "everyone".into() } else { format!("node {address}") }
}

pub(super) fn meaning(pdu: Pdu<'_>, id: Identifier) -> String {
    let to = name_of(id.dest);
    match pdu {
        Pdu::Announce(Announcement { pgn, length, .. }) => {
            format!("announces {length} bytes of PGN {pgn:#06X} to {to}")
        }
        Pdu::Clear(Clearance { count: 0, .. }) => format!("CTS to {to}: hold"),
        Pdu::Clear(Clearance { count, first, .. }) => format!("CTS to {to}: {count} packets from {first}"),
        Pdu::Offset(block) => format!("packets to {to} count from {}", block.offset),
        Pdu::Packet { number, .. } => format!("packet {number} to {to}"),
        Pdu::End { .. } => format!("acknowledges to {to}"),
        Pdu::Abort { pgn, reason } => {
            format!("aborts PGN {pgn:#06X} with {to}: {}", abort_words(reason, id.is_extended_transport()))
        }
        Pdu::Short => format!("short control frame to {to}"),
        Pdu::Claim(name) => format!("claim by NAME {name:016X}"),
        Pdu::Request(pgn) => format!("asks {to} for PGN {pgn:#06X}"),
    }
}

pub(super) fn label(pdu: Pdu<'_>) -> (&'static Label, u32) {
    match pdu {
        Pdu::Announce(it) => (&const { Label::with("RTS or BAM", ", length ", "") }, it.length),
        Pdu::Clear(it) => (&const { Label::with("CTS", " for ", " packets") }, it.count.into()),
        Pdu::Offset(block) => (&const { Label::with("packet offset", " ", "") }, block.offset),
        Pdu::Packet { number, .. } => (&const { Label::with("packet", " ", "") }, number.into()),
        Pdu::End { .. } => (&const { Label::plain("end of message") }, 0),
        Pdu::Abort { .. } => (&const { Label::plain("abort") }, 0),
        Pdu::Short => (&const { Label::plain("short control frame") }, 0),
        Pdu::Claim(_) => (&const { Label::plain("address claim") }, 0),
        Pdu::Request(pgn) => (&const { Label::with("request", " for PGN ", "") }, pgn),
    }
}
