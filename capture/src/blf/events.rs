//! Turns a BLF file's objects into events, with an interface for each channel.

use std::collections::BTreeMap;

use nom::Parser as _;
use nom::number::complete::{le_u32, le_u64};

use super::objects::{Content, content};
use super::{BASE_HEADER_LEN, BaseHeader, OBJECT_SIGNATURE, padding};
use crate::can::XL_RECORD;
use crate::owned_event::OwnedEvent;
use crate::parser::{Cause, Parsed, Parser, check_record_len, time_in_range};
use crate::{Frame, LinkType};

const TEN_MICROSECONDS: u32 = 1;

#[derive(Default)]
pub(crate) struct Blf {
    channels: Channels,
    /// Where an Ethernet frame is put together.
    ethernet: Vec<u8>,
}

#[derive(Default)]
struct Channels {
    /// By link type and channel.
    interfaces: BTreeMap<(u16, u16), u32>,
    /// Logging has stopped or started since the last frame.
    has_paused: bool,
    /// A bit for each of the logger's queues that is losing objects now.
    losing_queues: u8,
    /// Whether frames have come since that loss began or was last counted.
    has_frames_in_loss: bool,
}

/// An object's time, and the unit that it is given in.
#[derive(Clone, Copy)]
struct Stamp {
    time_ns: i64,
    tick_ns: i64,
}

fn too_short(header: &BaseHeader) -> Cause {
    format!("corrupt object: it is too short for its type, {}", header.kind)
}

fn stamp(header: &BaseHeader, object: &[u8]) -> Result<Stamp, Cause> {
    let parsed = (le_u32::<_, ()>, le_u32, le_u64).parse(&object[BASE_HEADER_LEN..]);
    let (_, (unit, _, ticks)) = parsed.map_err(|_| too_short(header))?;
    let tick_ns = if unit == TEN_MICROSECONDS { 10_000 } else { 1 };
    let time_ns = time_in_range(i128::from(ticks as i64) * i128::from(tick_ns))?;
    Ok(Stamp { time_ns, tick_ns })
}

impl Blf {
    fn object(&mut self, header: &BaseHeader, object: &[u8], out: &mut Parsed) -> Result<(), Cause> {
        let body = object.get(header.header_len..).unwrap_or_default();
        let channels = &mut self.channels;
        let mut place = |link_type, channel, out: &mut Parsed| -> Result<_, Cause> {
            let stamp = stamp(header, object)?;
            channels.mark_pause(out);
            let interface = channels.interface(link_type, channel, stamp.tick_ns, out)?;
            channels.mark_loss(interface, out);
            Ok((interface, stamp.time_ns))
        };
        match content(header, body, &mut self.ethernet).map_err(|_| too_short(header))? {
            Content::Can(channel, direction, frame) => {
                let (interface, time_ns) = place(LinkType::SOCKETCAN, channel, out)?;
                out.can_frame(interface, Some(time_ns), &frame);
                out.direct(Some(direction));
            }
            Content::CanXl(channel) => {
                let (interface, time_ns) = place(LinkType::SOCKETCAN, channel, out)?;
                out.copied_frame(Frame {
                    interface,
                    ..Frame::new(0, time_ns, LinkType::SOCKETCAN, &XL_RECORD)
                });
            }
            Content::Error(channel, error) => {
                let (interface, time_ns) = place(LinkType::SOCKETCAN, channel, out)?;
                out.can_frame(interface, Some(time_ns), &error.frame());
            }
            Content::Ethernet { channel, data, corrupt, direction } => {
                let (interface, time_ns) = place(LinkType::ETHERNET, channel, out)?;
                out.copied_frame(Frame {
                    interface,
                    corrupt,
                    direction: Some(direction),
                    ..Frame::new(0, time_ns, LinkType::ETHERNET, data)
                });
            }
            Content::Unread { link_type, channel, what } => {
                let (interface, _) = place(link_type, channel, out)?;
                out.push_event(OwnedEvent::LeftOut { interface: Some(interface), what });
            }
            Content::Foreign(what) => out.push_event(OwnedEvent::LeftOut { interface: None, what }),
            Content::Overrun { link_type, channel } => channels.overrun(link_type, channel, out),
            Content::LossBegins { queues } => channels.losing_queues |= queues,
            Content::LossEnds { queues, count } => channels.end_loss(queues, count, out),
            Content::Pause => channels.has_paused = true,
            Content::Other => {}
        }
        Ok(())
    }
}

impl Channels {
    fn interface(
        &mut self,
        link_type: LinkType,
        channel: u16,
        tick_ns: i64,
        out: &mut Parsed,
    ) -> Result<u32, Cause> {
        if let Some(&interface) = self.interfaces.get(&(link_type.0, channel)) {
            return Ok(interface);
        }
        let prefix = if link_type == LinkType::ETHERNET { "eth" } else { "" };
        let interface = out.announce(Some(&format!("{prefix}{channel}")), link_type, tick_ns)?;
        self.interfaces.insert((link_type.0, channel), interface);
        Ok(interface)
    }

    /// A pause waits for the next frame, so that the stop at the end of a log hides no last silence.
    fn mark_pause(&mut self, out: &mut Parsed) {
        if std::mem::take(&mut self.has_paused) {
            for &interface in self.interfaces.values() {
                out.push_event(OwnedEvent::Hole { interface });
            }
        }
    }

    /// While a queue is losing objects, some may be missing before any frame.
    fn mark_loss(&mut self, interface: u32, out: &mut Parsed) {
        if self.losing_queues != 0 {
            self.has_frames_in_loss = true;
            out.push_event(OwnedEvent::Hole { interface });
        }
    }

    /// Channels count from 1, so 0 names none.
    fn overrun(&self, link_type: Option<LinkType>, channel: u16, out: &mut Parsed) {
        let mut affected = Vec::new();
        for (&(own_type, own_channel), &interface) in &self.interfaces {
            if link_type.is_none_or(|it| it.0 == own_type) && (channel == own_channel || channel == 0) {
                affected.push(interface);
            }
        }
        report_loss(&affected, 1, out);
    }

    fn end_loss(&mut self, queues: u8, count: u32, out: &mut Parsed) {
        self.losing_queues &= !queues;
        self.has_frames_in_loss = false;
        report_loss(&Vec::from_iter(self.interfaces.values().copied()), count.max(1).into(), out);
    }
}

/// Frames that are lost before a channel's first leave no gap, so they are only a notice.
fn report_loss(interfaces: &[u32], count: u64, out: &mut Parsed) {
    if interfaces.is_empty() {
        out.push_event(OwnedEvent::Notice("the recorder lost frames before a channel's first".into()));
    }
    out.dropped_among(interfaces.iter().copied(), count);
}

impl Parser for Blf {
    fn parse(&mut self, window: &[u8], used: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        while !out.is_full() {
            let start = *used + padding(&window[*used..])?;
            let Some(header) = window[start..].get(..BASE_HEADER_LEN) else { return Ok(()) };
            *used = start;
            let header = BaseHeader::parse(header)?;
            check_record_len(header.object_len)?;
            let Some(object) = window[start..].get(..header.object_len) else { return Ok(()) };
            self.object(&header, object, out)?;
            *used += object.len();
        }
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], out: &mut Parsed) -> Result<bool, Cause> {
        let object = &rest[padding(rest)?..];
        if memchr::memmem::rfind(object, OBJECT_SIGNATURE).is_some_and(|start| start > 0) {
            return Err("corrupt object: its length runs over the objects after it".into());
        }
        if self.channels.losing_queues != 0 {
            out.dropped_among(self.channels.interfaces.values().copied(), 1);
        }
        Ok(!object.is_empty())
    }

    fn missing_part(&self) -> Option<&str> {
        self.channels
            .has_frames_in_loss
            .then_some("the logger began to lose objects, and never said how many")
    }

    fn early_end_cause(&self) -> &'static str {
        "the file is shorter than the size that it states"
    }
}
