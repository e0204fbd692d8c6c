//! The channels that bus logging defines for a CAN frame, and the frame that a record of them stands for.

use super::blocks::{Block, Blocks, at};
use super::channels::{Channel, Validity, is_time};
use crate::can::{EXTENDED_FLAG, ID_MASK, STANDARD_ID_MAX, fd_length};
use crate::can_error::CanError;
use crate::parser::Cause;
use crate::{CanFrame, Direction};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Data,
    Remote,
    Error,
    /// A kind of CAN frame that is not known here.
    Unknown,
}

const KINDS: [(&str, Kind); 3] =
    [("CAN_DataFrame", Kind::Data), ("CAN_RemoteFrame", Kind::Remote), ("CAN_ErrorFrame", Kind::Error)];
/// For each `ErrorType`, the same cause in the codes of Vector's controller: none, bit, form, stuff, CRC and ACK.
const ERROR_CODES: [u8; 6] = [u8::MAX, 0, 1, 2, 4, 7];

/// In a channel group's flags: it holds what happened on a bus, and no signals.
const BUS_EVENTS: u64 = 2;
/// How the names of the traffic that no rule is about start, and what it is.
const FOREIGN_TRAFFIC: [(&str, &str); 5] = [
    ("CAN_Overload", "CAN overload frames"),
    ("LIN_", "LIN records"),
    ("FLX_", "FlexRay records"),
    ("ETH_", "Ethernet records of MF4"),
    ("MOST", "MOST records"),
];

/// What a channel group holds.
pub(super) enum Holding {
    Frames(Box<Layout>),
    /// Traffic that no rule is about, and what it is.
    Foreign(&'static str),
    Signals,
}

pub(super) struct Layout {
    kind: Kind,
    /// That of the frame as a whole.
    validity: Validity,
    time: Channel,
    pub resolution_ns: i64,
    channel: Option<Channel>,
    direction: Option<Channel>,
    id: Option<Channel>,
    extended: Option<Channel>,
    code: Option<Channel>,
    length: Option<Channel>,
    fd: Option<Channel>,
    bit_rate_switch: Option<Channel>,
    error_passive: Option<Channel>,
    error_type: Option<Channel>,
    pub data: Option<Channel>,
}

/// A frame, whose data bytes may be yet to come.
pub(super) struct Record {
    pub time_ns: i64,
    pub channel: u16,
    pub direction: Option<Direction>,
    /// What it is, if it cannot be read as a frame.
    pub unread: Option<&'static str>,
    header: CanFrame<'static>,
    bytes: [u8; 64],
    /// Where its bytes are, if they are stored apart and have not been fetched.
    pub value_at: Option<u64>,
}

impl Record {
    pub fn frame(&self) -> CanFrame<'_> {
        CanFrame {
            data: &self.bytes[..if self.header.remote { 0 } else { self.header.length.into() }],
            ..self.header
        }
    }

    pub fn fill(&mut self, bytes: &[u8]) -> Result<(), &'static str> {
        let length = usize::from(self.header.length);
        self.bytes[..length]
            .copy_from_slice(bytes.get(..length).ok_or("a frame has fewer data bytes than its length says")?);
        self.value_at = None;
        Ok(())
    }
}

/// The kind of CAN frame that a channel of this name is, or is a member of.
fn kind_of(name: &str, has_bus_events: bool) -> Option<Kind> {
    for part in name.split('.') {
        if let Some(&(_, kind)) = KINDS.iter().find(|(known, _)| part == *known) {
            return Some(kind);
        }
    }
    let is_frame = |part: &str| part.starts_with("CAN") && part.ends_with("Frame");
    let is_unknown = has_bus_events && name.split('.').any(is_frame) && foreign_traffic(name, true).is_none();
    is_unknown.then_some(Kind::Unknown)
}

fn foreign_traffic(name: &str, has_bus_events: bool) -> Option<&'static str> {
    // Not every writer sets the group's flag.
    let mut parts = name.split('.').filter(|part| has_bus_events || part.ends_with("Frame"));
    parts
        .find_map(|part| FOREIGN_TRAFFIC.iter().find(|(start, _)| part.starts_with(start)))
        .map(|&(_, what)| what)
}

impl Layout {
    pub fn read(group: &Block, blocks: &mut Blocks<'_>) -> Result<Holding, Cause> {
        let has_bus_events = group.number::<2>(16) & BUS_EVENTS != 0;
        let values_len = group.number::<4>(24) as usize;
        let mut kind = None;
        let mut time = None;
        let mut foreign = None;
        let mut validity = Validity::Always;
        let mut members = Vec::new();
        for channel in blocks.chain(group.link(1), "CN")? {
            let name = blocks.text(channel.link(2))?;
            if is_time(&channel) {
                time = Some(channel);
            } else if let Some(found) = kind_of(&name, has_bus_events) {
                kind = Some(found);
                if name.ends_with("Frame") {
                    validity = Validity::of(&channel, values_len);
                }
                if channel.link(1) != 0 && blocks.shared(channel.link(1))?.is("CN") {
                    for member in blocks.chain(channel.link(1), "CN")? {
                        members.push((blocks.text(member.link(2))?, member));
                    }
                }
                members.push((name, channel));
            } else {
                foreign = foreign.or(foreign_traffic(&name, has_bus_events));
            }
        }
        let Some(kind) = kind else { return Ok(foreign.map_or(Holding::Signals, Holding::Foreign)) };
        let lacks =
            |name| at(group.offset, format_args!("a group of CAN frames has no channel for their {name}"));
        let time = Channel::read(&time.ok_or_else(|| lacks("time"))?, values_len, blocks)?;
        let mut member = |wanted: &str| {
            let found = members.iter().find(|(name, _)| name.rsplit('.').next() == Some(wanted));
            found.map(|(_, block)| Channel::read(block, values_len, blocks)).transpose()
        };
        let layout = Self {
            kind,
            validity,
            resolution_ns: time.resolution_ns(),
            time,
            channel: member("BusChannel")?,
            // No verdict needs it, so one in an odd form does not cost the file.
            direction: member("Dir").unwrap_or(None),
            id: member("ID")?,
            extended: member("IDE")?,
            code: member("DLC")?,
            length: member("DataLength")?,
            fd: member("EDL")?.or(member("FDF")?),
            bit_rate_switch: member("BRS")?,
            error_passive: member("ESI")?,
            error_type: member("ErrorType")?,
            data: if kind == Kind::Data { member("DataBytes")? } else { None },
        };
        match kind {
            Kind::Data | Kind::Remote if layout.id.is_none() => Err(lacks("ID")),
            Kind::Data if layout.code.is_none() && layout.length.is_none() => Err(lacks("DLC")),
            _ => Ok(Holding::Frames(Box::new(layout))),
        }
    }

    /// Whether the writer marks this record as no frame. An error frame needs no identifier.
    pub fn is_invalid(&self, bytes: &[u8]) -> bool {
        let lacks_id = self.id.as_ref().is_some_and(|id| !id.validity.holds(bytes));
        !self.validity.holds(bytes) || (lacks_id && self.kind != Kind::Error)
    }

    /// Takes apart the group's record with this `number`.
    pub fn record(&self, bytes: &[u8], number: u64) -> Result<Record, &'static str> {
        let value = |channel: &Option<Channel>| {
            let channel = channel.as_ref().filter(|channel| channel.validity.holds(bytes))?;
            Some(channel.value(bytes, number))
        };
        let flag = |channel| value(channel).is_some_and(|value| value != 0);
        let word = value(&self.id).unwrap_or(0);
        let is_fd = flag(&self.fd);
        let coded = |code: u32| if is_fd { fd_length(code) as u32 } else { code.min(8) };
        let code = value(&self.code);
        let stated_length = match self.kind {
            Kind::Data => value(&self.length).or(code.map(coded)),
            _ => Some(code.unwrap_or(0).min(8)),
        };
        let length = stated_length.unwrap_or(0);
        let lacks_bytes = length > 0 && self.data.as_ref().is_some_and(|data| !data.validity.holds(bytes));
        let header = CanFrame {
            id: word & ID_MASK,
            extended: flag(&self.extended) || word & EXTENDED_FLAG != 0 || word & ID_MASK > STANDARD_ID_MAX,
            fd: is_fd || length > 8,
            bit_rate_switch: flag(&self.bit_rate_switch),
            error_passive: flag(&self.error_passive),
            remote: self.kind == Kind::Remote,
            length: u8::try_from(length)
                .ok()
                .filter(|&length| length <= 64)
                .ok_or("a frame's length is over 64")?,
            ..CanFrame::default()
        };
        let time_ns = self.time.nanoseconds(bytes, number).ok_or("a frame's time is no number")?;
        let mut record = Record {
            time_ns,
            channel: value(&self.channel).unwrap_or(1) as u16,
            direction: value(&self.direction).map(|sent| Direction::of(sent != 0)),
            unread: None,
            header: header.with_code(code.unwrap_or(0)),
            bytes: [0; 64],
            value_at: None,
        };
        match (self.kind, &self.data) {
            (Kind::Error, _) => {
                let code = ERROR_CODES.get(value(&self.error_type).unwrap_or(0) as usize).unwrap_or(&u8::MAX);
                let error = CanError::from_vector_code(*code);
                record.header = CanFrame { data: &[], ..error.frame() };
                record.fill(error.frame().data)?;
            }
            (Kind::Remote, _) => {}
            (Kind::Unknown, _) => record.unread = Some("CAN frames of unknown kinds"),
            _ if stated_length.is_none() || lacks_bytes => {
                record.unread = Some("frames whose data are marked invalid")
            }
            (_, Some(data)) if data.values.is_some() => {
                record.value_at = (length > 0).then(|| data.raw(bytes))
            }
            (_, data) => record.fill(data.as_ref().map_or(&[], |data| data.bytes(bytes)))?,
        }
        Ok(record)
    }
}
