//! UDS and OBD: what a whole ISO-TP message asks or answers.

use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::combinator::{opt, verify};
use nom::number::complete::{be_u8, be_u16};
use nom::sequence::preceded;
use nom::{IResult, Parser};

const NEGATIVE: [u8; 1] = [0x7F];
const PENDING: u8 = 0x78;
/// An answer has its request's number with this bit set.
const ANSWER_BIT: u8 = 0x40;
const SESSION_CONTROL: u8 = 0x10;
/// The service that restarts a server.
pub const ECU_RESET: u8 = 0x11;
/// The service that only keeps a session alive.
pub const TESTER_PRESENT: u8 = 0x3E;
const WITH_SUB_FUNCTION: [u8; 13] =
    [0x10, 0x11, 0x19, 0x27, 0x28, 0x29, 0x2C, 0x31, 0x3E, 0x83, 0x85, 0x86, 0x87];
const SUPPRESS_BIT: u8 = 0x80;

/// What a message is, as far as its first bytes tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// A request for a service, and whether it wants no positive answer.
    Request(u8, bool),
    /// A positive answer. One to a change of session states the server's P2 and P2*, here in nanoseconds.
    Answer(u8, Option<(i64, i64)>),
    /// The answer will come later.
    Pending(u8),
    /// A refusal, with its code.
    Refusal(u8, u8),
}

fn message(bytes: &[u8]) -> IResult<&[u8], Message, ()> {
    let negative = preceded(tag(&NEGATIVE[..]), (be_u8, be_u8)).map(|(service, code)| match code {
        PENDING => Message::Pending(service),
        _ => Message::Refusal(service, code),
    });
    let times = preceded(be_u8, (be_u16, be_u16))
        .map(|(p2, star)| (i64::from(p2) * 1_000_000, i64::from(star) * 10_000_000));
    let answer = (verify(be_u8, |first| first & ANSWER_BIT != 0), opt(times)).map(|(first, times)| {
        let service = first & !ANSWER_BIT;
        Message::Answer(service, times.filter(|&(p2, star)| service == SESSION_CONTROL && p2 > 0 && star > 0))
    });
    let request = (be_u8, opt(be_u8)).map(|(service, second): (u8, Option<u8>)| {
        Message::Request(
            service,
            WITH_SUB_FUNCTION.contains(&service) && second.is_some_and(|it| it & SUPPRESS_BIT != 0),
        )
    });
    alt((negative, answer, request)).parse(bytes)
}

impl Message {
    /// `None` if there are no bytes.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        message(bytes).ok().map(|(_, message)| message)
    }

    /// The service that it asks for, or is about.
    pub fn service(self) -> u8 {
        let (Self::Request(service, _)
        | Self::Answer(service, _)
        | Self::Pending(service)
        | Self::Refusal(service, _)) = self;
        service
    }

    /// Whether that is one of UDS's usual services, which few other bytes are by chance.
    pub fn is_usual(self) -> bool {
        usual_name(self.service()).is_some()
    }

    /// Whether it is that, or one of OBD's.
    pub fn is_known(self) -> bool {
        self.is_usual() || matches!(self.service(), 0x01..=0x0A)
    }
}

/// How many bytes after the service's number a positive answer repeats.
fn echo_length(service: u8, asked: &[u8]) -> usize {
    match (service, asked) {
        (0x22 | 0x24 | 0x2E | 0x2F, _) => 2,
        (0x2C | 0x31, [first, ..]) if matches!(first & !SUPPRESS_BIT, 1..=3) => 3,
        (0x3D, [format, ..]) => usize::from(1 + (format >> 4) + (format & 0x0F)),
        (0x01 | 0x09 | 0x36 | 0x38, _) => 1,
        _ => usize::from(WITH_SUB_FUNCTION.contains(&service)),
    }
}

/// Whether a server's message is about this request: it names its service, and a positive one repeats its
/// sub-function, identifier, routine, block counter or address. Either may be only the start of its message.
pub fn echoes(request: &[u8], answer: &[u8]) -> bool {
    let ([service, asked @ ..], [_, given @ ..]) = (request, answer) else { return false };
    match Message::parse(answer) {
        Some(Message::Answer(answered, _)) if answered == *service => {}
        Some(Message::Pending(about) | Message::Refusal(about, _)) => return about == *service,
        _ => return false,
    }
    let length = echo_length(*service, asked);
    // A read may ask for several values, and the answer leaves out those that the server lacks.
    if matches!(service, 0x01 | 0x22) && asked.len() >= length {
        return asked.chunks_exact(length).any(|identifier| given.starts_with(identifier));
    }
    // KWP2000 has the same numbers, and some of its answers end before the echo.
    for (index, (asked, given)) in asked.iter().zip(given).take(length).enumerate() {
        let is_sub_function = index == 0 && WITH_SUB_FUNCTION.contains(service);
        let mask = if is_sub_function { !SUPPRESS_BIT } else { u8::MAX };
        if asked & mask != given & mask {
            return false;
        }
    }
    true
}

/// Whether an answer fits its request so closely that other traffic would not by chance. Zeros are too common for that.
pub fn is_exchange(request: &[u8], answer: &[u8]) -> bool {
    let ([service, asked @ ..], [_, given @ ..]) = (request, answer) else { return false };
    if usual_name(*service).is_none() || !echoes(request, answer) {
        return false;
    }
    if answer.starts_with(&NEGATIVE) {
        return answer.len() == 3;
    }
    if *service == TESTER_PRESENT {
        return asked == [0] && given == [0];
    }
    let length = echo_length(*service, asked);
    asked.len() >= length && given.get(..length).is_some_and(|echo| echo.iter().any(|&byte| byte != 0))
}

/// A service's usual name.
pub fn service_name(service: u8) -> String {
    match usual_name(service) {
        Some(name) => name.into(),
        None if matches!(service, 0x01..=0x0A) => format!("OBD service {service:02X}"),
        None => format!("service {service:#04X}"),
    }
}

fn usual_name(service: u8) -> Option<&'static str> {
    Some(match service {
        0x10 => "DiagnosticSessionControl",
        0x11 => "ECUReset",
        0x14 => "ClearDiagnosticInformation",
        0x19 => "ReadDTCInformation",
        0x22 => "ReadDataByIdentifier",
        0x23 => "ReadMemoryByAddress",
        0x24 => "ReadScalingDataByIdentifier",
        0x27 => "SecurityAccess",
        0x28 => "CommunicationControl",
        0x29 => "Authentication",
        0x2A => "ReadDataByPeriodicIdentifier",
        0x2C => "DynamicallyDefineDataIdentifier",
        0x2E => "WriteDataByIdentifier",
        0x2F => "InputOutputControlByIdentifier",
        0x31 => "RoutineControl",
        0x34 => "RequestDownload",
        0x35 => "RequestUpload",
        0x36 => "TransferData",
        0x37 => "RequestTransferExit",
        0x38 => "RequestFileTransfer",
        0x3D => "WriteMemoryByAddress",
        0x3E => "TesterPresent",
        0x83 => "AccessTimingParameter",
        0x84 => "SecuredDataTransmission",
        0x85 => "ControlDTCSetting",
        0x86 => "ResponseOnEvent",
        0x87 => "LinkControl",
        _ => return None,
    })
}

/// Why a server refuses.
pub fn refusal_words(code: u8) -> String {
    let words = match code {
        0x10 => "no reason given",
        0x11 => "no such service",
        0x12 => "no such sub-function",
        0x13 => "wrong length or format",
        0x14 => "the answer would be too long",
        0x21 => "busy, ask again",
        0x22 => "conditions are not right",
        0x24 => "requests in the wrong order",
        0x31 => "request out of range",
        0x33 => "security access denied",
        0x35 => "wrong key",
        0x36 => "too many attempts",
        0x37 => "the waiting time is not over",
        0x70 => "the transfer is not accepted",
        0x71 => "the transfer was suspended",
        0x72 => "programming failed",
        0x73 => "wrong block number",
        0x7E => "no such sub-function in this session",
        0x7F => "no such service in this session",
        _ => return format!("code {code:#04X}"),
    };
    format!("{words} ({code:#04X})")
}

impl std::fmt::Display for Message {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Request(service, _) => write!(formatter, "request for {}", service_name(service)),
            Self::Answer(service, _) => write!(formatter, "answer to {}", service_name(service)),
            Self::Pending(service) => write!(formatter, "answer to {} is pending", service_name(service)),
            Self::Refusal(service, code) => {
                write!(formatter, "refusal of {}: {}", service_name(service), refusal_words(code))
            }
        }
    }
}
