//! Frames of Ethernet POWERLINK V2.

use nom::bytes::complete::take;
use nom::number::complete::{le_u16, le_u64, u8 as byte};
use nom::{IResult, Parser};

use crate::{Damage, Decoder, Dissection, Ethernet, FieldKind, Payload, Record, Value};

/// The EtherType of V2.
pub const ETHERTYPE: u16 = 0x88AB;
/// The EtherType of V1, which is another format.
pub const V1_ETHERTYPE: u16 = 0x3E3F;
/// The managing node's number.
pub const MN: u8 = 240;
/// The number that stands for every node.
pub const EVERYONE: u8 = 255;
/// The flag of a poll or answer in a multiplexed slot.
pub const MULTIPLEXED: u8 = 0x20;

const POLL_HEADER_LEN: usize = 10;

/// A node's state, as it reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct State(pub u8);

impl State {
    /// Booting, with no cycle yet.
    pub const PRE_OPERATIONAL_1: Self = Self(0x1D);
    /// In the cycle, being configured.
    pub const PRE_OPERATIONAL_2: Self = Self(0x5D);
    /// Taken out of the cycle by a command.
    pub const STOPPED: Self = Self(0x4D);
    /// At work.
    pub const OPERATIONAL: Self = Self(0xFD);

    /// Its name, if it has one.
    pub fn name(self) -> Option<&'static str> {
        Some(match self.0 {
            0x1C => "not active",
            0x1D => "pre-operational 1",
            0x1E => "basic Ethernet",
            0x4D => "stopped",
            0x5D => "pre-operational 2",
            0x6D => "ready",
            0xFD => "operational",
            _ => return None,
        })
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.name() {
            Some(name) => formatter.write_str(name),
            None => write!(formatter, "state {:#04X}", self.0),
        }
    }
}

/// The numbers of the services that an invitation asks for and an ASnd carries.
pub mod service {
    /// Nobody is invited.
    pub const NOBODY: u8 = 0;
    /// Who a node is.
    pub const IDENT: u8 = 1;
    /// How a node is doing.
    pub const STATUS: u8 = 2;
    /// In an ASnd, the managing node's command.
    pub const COMMAND: u8 = 4;
    /// In an invitation, any frame, of any protocol.
    pub const ANY: u8 = 255;
}

/// A frame's type, with the fields that only it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body {
    /// Starts a cycle.
    SoC {
        /// The managing node's own count of microseconds; 0 if it gives none.
        relative_time: u64,
    },
    /// A poll.
    PReq {
        /// Its flags.
        flags: u8,
        /// The length of its data.
        size: u16,
    },
    /// The answer to a poll.
    PRes {
        /// The sender's state.
        state: State,
        /// Its flags.
        flags: u8,
        /// The length of its data.
        size: u16,
    },
    /// Starts the asynchronous phase.
    SoA {
        /// The managing node's state.
        state: State,
        /// The [`service`] asked for.
        service: u8,
        /// The invited node.
        target: u8,
    },
    /// A further invitation.
    AInv {
        /// The managing node's state.
        state: State,
        /// The [`service`] asked for.
        service: u8,
        /// The invited node.
        target: u8,
    },
    /// An asynchronous frame.
    ASnd {
        /// The [`service`] that it carries.
        service: u8,
        /// The sender's state in an ident or status answer, a command's number, and otherwise 0.
        detail: u8,
    },
    /// Any other type, by its number.
    Other(u8),
}

/// A decoded frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    /// The sending node.
    pub source: u8,
    /// The receiving node.
    pub dest: u8,
    /// Its type and other fields.
    pub body: Body,
}

/// The Ethernet frame in `payload`, if it is of POWERLINK, V1 or V2.
#[inline]
pub fn carrier<'a, 'p>(payload: &'p Payload<'a>) -> Option<&'p Ethernet<'a>> {
    match payload {
        Payload::Ethernet(frame) if matches!(frame.ethertype, ETHERTYPE | V1_ETHERTYPE) => Some(frame),
        _ => None,
    }
}

/// Where an ASnd's `detail` is.
#[inline]
fn detail_offset(service: u8) -> Option<usize> {
    match service {
        service::IDENT | service::STATUS => Some(6),
        service::COMMAND => Some(4),
        _ => None,
    }
}

#[inline]
fn addresses(bytes: &[u8]) -> IResult<&[u8], (u8, u8, u8), ()> {
    (byte.map(|kind| kind & 0x7F), byte, byte).parse_complete(bytes)
}

#[inline(always)]
fn parse(bytes: &[u8]) -> IResult<&[u8], Message, ()> {
    let (rest, (kind, dest, source)) = addresses(bytes)?;
    let (rest, body) = match kind {
        1 => {
            let time: IResult<_, _, ()> = (take(11_usize), le_u64).parse_complete(rest);
            (rest, Body::SoC { relative_time: time.map_or(0, |(_, (_, time))| time) })
        }
        3 | 4 => {
            let (rest, (state, flags, _, size)) = (byte, byte, take(3_usize), le_u16).parse_complete(rest)?;
            let state = State(state);
            (rest, if kind == 3 { Body::PReq { flags, size } } else { Body::PRes { state, flags, size } })
        }
        5 | 13 => {
            let (rest, (state, _, service, target)) =
                (byte, take(2_usize), byte, byte).parse_complete(rest)?;
            let state = State(state);
            (
                rest,
                if kind == 5 {
                    Body::SoA { state, service, target }
                } else {
                    Body::AInv { state, service, target }
                },
            )
        }
        6 => {
            let (rest, service) = byte(rest)?;
            let detail = detail_offset(service).and_then(|offset| bytes.get(offset)).copied().unwrap_or(0);
            (rest, Body::ASnd { service, detail })
        }
        other => (rest, Body::Other(other)),
    };
    Ok((rest, Message { source, dest, body }))
}

impl Message {
    /// A frame from `source` to `dest`.
    pub fn new(source: u8, dest: u8, body: Body) -> Self {
        Self { source, dest, body }
    }

    /// Parses the bytes after V2's EtherType.
    #[inline(always)]
    pub fn decode(record: Record<'_>) -> Result<Self, Damage> {
        match parse(record.data) {
            Ok((_, Self { body: Body::PReq { size, .. } | Body::PRes { size, .. }, .. }))
                if POLL_HEADER_LEN + usize::from(size) > record.wire_len() =>
            {
                Err(Damage::Malformed("its size reaches beyond the frame"))
            }
            Ok((_, message)) => Ok(message),
            Err(_) if record.missing_bytes > 0 => Err(Damage::Cut),
            Err(_) => Err(Damage::Malformed("too short for its type")),
        }
    }

    /// Replaces `out` with the bytes after the EtherType. Process data are zeros.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.clear();
        out.extend([self.body.code(), self.dest, self.source]);
        let mut poll = |state: u8, flags: u8, size: u16| {
            out.extend([state, flags, 0, 0, 0]);
            out.extend(size.to_le_bytes());
            out.resize(POLL_HEADER_LEN + usize::from(size), 0);
        };
        match self.body {
            Body::PReq { flags, size } => poll(0, flags, size),
            Body::PRes { state, flags, size } => poll(state.0, flags, size),
            Body::SoC { relative_time } => {
                out.resize(14, 0);
                out.extend(relative_time.to_le_bytes());
            }
            Body::SoA { state, service, target } | Body::AInv { state, service, target } => {
                out.extend([state.0, 0, 0, service, target, 0x20]);
            }
            Body::ASnd { service, detail } => {
                out.extend([service, 0, 0, 0]);
                if let Some(offset) = detail_offset(service) {
                    out[offset] = detail;
                }
            }
            Body::Other(_) => {}
        }
    }
}

impl Body {
    fn code(&self) -> u8 {
        match *self {
            Self::SoC { .. } => 1,
            Self::PReq { .. } => 3,
            Self::PRes { .. } => 4,
            Self::SoA { .. } => 5,
            Self::ASnd { .. } => 6,
            Self::AInv { .. } => 13,
            Self::Other(code) => code,
        }
    }
}

fn type_name(code: u8) -> Option<&'static str> {
    let names = [(1, "SoC"), (3, "PReq"), (4, "PRes"), (5, "SoA"), (6, "ASnd"), (13, "AInv")];
    names.into_iter().find(|&(known, _)| known == code).map(|(_, name)| name)
}

/// Names the fields of POWERLINK's frames.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dissector;

impl Decoder for Dissector {
    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let mut kinds = FieldKind::numbers(&[
            "dest",
            "source",
            "relative_time",
            "flags",
            "size",
            "state",
            "service",
            "target",
        ]);
        kinds.push(("type", FieldKind::Name((0..=u8::MAX).filter_map(type_name).collect())));
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let frame = carrier(payload)?;
        let mut dissection = Dissection::default();
        if frame.ethertype == V1_ETHERTYPE {
            dissection.damage = Some(Damage::Malformed("POWERLINK V1, whose format is not read"));
            return Some(dissection);
        }
        dissection.damage = Message::decode(frame.into()).err();
        if let Ok((_, (kind, dest, source))) = addresses(frame.data) {
            dissection.source = Some(source.into());
            dissection.dest = Some(dest.into());
            dissection.push("type", type_name(kind).map_or(Value::Number(kind.into()), Value::Name));
            dissection.push("dest", u32::from(dest));
            dissection.push("source", u32::from(source));
        }
        let Ok((_, message)) = parse(frame.data) else { return Some(dissection) };
        let fields: &[(_, u64)] = match message.body {
            Body::SoC { relative_time } => &[("relative_time", relative_time)],
            Body::PReq { flags, size } => &[("flags", flags.into()), ("size", size.into())],
            Body::PRes { state, flags, size } => {
                &[("state", state.0.into()), ("flags", flags.into()), ("size", size.into())]
            }
            Body::SoA { state, service, target } | Body::AInv { state, service, target } => {
                &[("state", state.0.into()), ("service", service.into()), ("target", target.into())]
            }
            Body::ASnd { service, .. } => &[("service", service.into())],
            Body::Other(_) => &[],
        };
        for &(name, number) in fields.iter() {
            dissection.push(name, Value::Number(number));
        }
        Some(dissection)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn body() -> impl Strategy<Value = Body> {
        (0..7, any::<[u8; 3]>(), 0..1490_u16, any::<u64>()).prop_map(|(kind, [a, b, c], size, time)| {
            match kind {
                0 => Body::SoC { relative_time: time },
                1 => Body::PReq { flags: a, size },
                2 => Body::PRes { state: State(a), flags: b, size },
                3 => Body::SoA { state: State(a), service: b, target: c },
                4 => Body::AInv { state: State(c), service: a, target: b },
                5 => Body::ASnd { service: a % 6, detail: detail_offset(a % 6).map_or(0, |_| b) },
                _ => Body::Other(14 + a % 100),
            }
        })
    }

    proptest! {
        #[test]
        fn frames_survive_a_round_trip(source: u8, dest: u8, body in body()) {
            let message = Message::new(source, dest, body);
            let mut bytes = Vec::new();
            message.encode(&mut bytes);
            prop_assert_eq!(Message::decode(Record::whole(&bytes)), Ok(message));
        }
    }

    #[test]
    fn a_short_frame_is_told_from_a_cut_one() {
        let data = [4, 255, 1, 0xFD, 1, 0, 0, 0, 2, 0, 0xAA];
        let decode = |length, missing_bytes| Message::decode(Record { data: &data[..length], missing_bytes });
        assert_eq!(decode(9, 0), Err(Damage::Malformed("too short for its type")));
        assert_eq!(decode(11, 0), Err(Damage::Malformed("its size reaches beyond the frame")));
        assert_eq!(decode(9, 37), Err(Damage::Cut));
        assert_eq!(decode(10, 36).unwrap().body, Body::PRes { state: State::OPERATIONAL, flags: 1, size: 2 });
    }
}
