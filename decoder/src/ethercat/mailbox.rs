//! What a slave complains of in its outgoing mailbox.

use std::fmt;

use nom::bytes::complete::take;
use nom::number::complete::{le_u16, le_u32, u8 as byte};
use nom::{IResult, Parser};

use crate::canopen::{abort_words, emergency_words};

const ERROR: u8 = 0;
const COE: u8 = 3;
const EMERGENCY: u16 = 1;
const SDO_REQUEST: u16 = 2;
const SDO_RESPONSE: u16 = 3;
const ABORT: u8 = 0x80;

/// A message that says that something went wrong. It prints as what the slave did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Complaint {
    /// It could not take the master's message, for the reason with this number.
    Error(u16),
    /// An emergency with this code.
    Emergency(u16),
    /// It has aborted an SDO transfer.
    Abort {
        /// The object's index.
        object: u16,
        /// Its subindex.
        subindex: u8,
        /// Why.
        code: u32,
    },
}

impl Complaint {
    /// The complaint in a mailbox's bytes, if they hold one.
    pub fn decode(mailbox: &[u8]) -> Option<Self> {
        parse(mailbox).ok()?.1
    }
}

fn parse(bytes: &[u8]) -> IResult<&[u8], Option<Complaint>, ()> {
    let (rest, (length, _, kind, service)) = (le_u16, take(3_usize), byte, le_u16).parse_complete(bytes)?;
    match (kind & 0x0F, service >> 12) {
        _ if length == 0 => Ok((rest, None)),
        (ERROR, _) => le_u16.map(|reason| Some(Complaint::Error(reason))).parse_complete(rest),
        // Code 0 says that an emergency is over.
        (COE, EMERGENCY) => {
            le_u16.map(|code| (code != 0).then_some(Complaint::Emergency(code))).parse_complete(rest)
        }
        (COE, SDO_REQUEST | SDO_RESPONSE) => {
            let (rest, (command, object, subindex, code)) =
                (byte, le_u16, byte, le_u32).parse_complete(rest)?;
            Ok((rest, (command == ABORT).then_some(Complaint::Abort { object, subindex, code })))
        }
        _ => Ok((rest, None)),
    }
}

impl fmt::Display for Complaint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Error(reason) => write!(formatter, "could not take a mailbox message ({reason:#06X})"),
            Self::Emergency(code) => {
                write!(formatter, "sent an emergency: {} ({code:#06X})", emergency_words(code))
            }
            Self::Abort { object, subindex, code } => {
                let words = abort_words(code);
                write!(formatter, "aborted the SDO transfer of {object:#06X}:{subindex}: {words}")
            }
        }
    }
}
