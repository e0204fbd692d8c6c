//! From the interfaces that a file describes to the ones that it delivers, and from records to frames.

mod wrapped;

use std::collections::{HashMap, VecDeque};

use super::can_order::CanOrder;
use super::taps::{Fragments, Tecmp, holds_frames, is_tap, is_tecmp};
use crate::can::FD_RECORD_LEN;
use crate::frame::SECOND_NS;
use crate::parser::{Cause, Parsed, check_interface_count};
use crate::{Direction, Frame, LinkType};

const PACKET_OUTGOING: u8 = 4;
/// Well over the transmit queue of a CAN interface.
const AWAITED_ECHOES: usize = 64;

/// A record, as its container gives it.
pub(super) struct Record<'a> {
    pub(super) data: &'a [u8],
    /// Where `data` starts in the window.
    pub(super) start: usize,
    pub(super) original_len: u32,
    pub(super) fcs_len: u32,
    pub(super) time_ns: Option<i64>,
    pub(super) little_endian: bool,
    /// The frames lost before this one.
    pub(super) dropped: u64,
    pub(super) corrupt: bool,
    pub(super) direction: Option<Direction>,
}

/// An interface as the file describes it.
struct Link {
    name: Option<String>,
    link_type: LinkType,
    resolution_ns: i64,
    /// The interfaces that it is delivered as: one, except for several devices in a cooked v2 capture or behind a tap.
    interfaces: Vec<u32>,
    by_device: HashMap<(u64, LinkType), u32>,
    /// Set once it has carried TECMP.
    tecmp: Option<Tecmp>,
    fragments: Fragments,
}

impl Link {
    fn delivered_type(&self) -> LinkType {
        if is_tap(self.link_type) { LinkType::ETHERNET } else { self.link_type }
    }
}

/// A CAN frame that the recording host sent, and that may come back.
struct SentCanFrame {
    interface: u32,
    time_ns: i64,
    record: [u8; FD_RECORD_LEN],
}

#[derive(Default)]
pub(super) struct Links {
    links: Vec<Link>,
    sent: VecDeque<SentCanFrame>,
    has_tecmp: bool,
    pub(super) can_order: CanOrder,
}

impl Links {
    /// Adds a link and returns its number.
    pub(super) fn add(
        &mut self,
        name: Option<String>,
        link_type: LinkType,
        resolution_ns: i64,
        out: &mut Parsed,
    ) -> Result<usize, Cause> {
        let number = self.links.len();
        check_interface_count(number)?;
        let named_by_devices =
            link_type == LinkType::LINUX_SLL2 && name.as_deref().is_none_or(|name| name == "any");
        self.links.push(Link {
            name,
            link_type,
            resolution_ns,
            interfaces: Vec::new(),
            by_device: HashMap::new(),
            tecmp: None,
            fragments: Fragments::default(),
        });
        if !named_by_devices {
            self.interfaces(number, out)?;
        }
        Ok(number)
    }

    /// The interfaces of a link, of which there is then at least one.
    pub(super) fn interfaces(&mut self, link: usize, out: &mut Parsed) -> Result<&[u32], Cause> {
        if self.links[link].interfaces.is_empty() {
            self.announce(link, self.links[link].name.clone(), self.links[link].delivered_type(), out)?;
        }
        Ok(&self.links[link].interfaces)
    }

    fn announce(
        &mut self,
        link: usize,
        name: Option<String>,
        link_type: LinkType,
        out: &mut Parsed,
    ) -> Result<u32, Cause> {
        let link = &mut self.links[link];
        let index = out.announce(name.as_deref(), link_type, link.resolution_ns)?;
        self.can_order.add_interface(index, link_type);
        link.interfaces.push(index);
        Ok(index)
    }

    /// The interface and link type of a link whose records need only [`Record::frame`].
    pub(super) fn direct_interface(&self, link: usize) -> Option<(u32, LinkType)> {
        let link = &self.links[link];
        let is_wrapped =
            matches!(link.link_type, LinkType::LINUX_SLL | LinkType::LINUX_SLL2) || is_tap(link.link_type);
        if is_wrapped { None } else { Some((*link.interfaces.first()?, link.link_type)) }
    }

    /// Whether a record of such a link needs [`deliver`](Self::deliver) after all.
    #[inline(always)]
    pub(super) fn may_be_wrapped(&self, data: &[u8]) -> bool {
        self.has_tecmp || is_tecmp(data)
    }

    pub(super) fn deliver(
        &mut self,
        link: usize,
        record: &Record<'_>,
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        let link_type = self.links[link].link_type;
        if is_tap(link_type)
            || self.links[link].tecmp.is_some()
            || (link_type == LinkType::ETHERNET && holds_frames(record.data))
        {
            return self.deliver_wrapped(link, record, out);
        }
        let interface = match record.data.first_chunk() {
            Some(&[_, _, _, _, a, b, c, d]) if link_type == LinkType::LINUX_SLL2 => {
                let ifindex = u32::from_be_bytes([a, b, c, d]);
                self.device(link, (ifindex.into(), link_type), || format!("if{ifindex}"), out)?
            }
            _ => self.interfaces(link, out)?[0],
        };
        if record.dropped > 0 {
            let others = self.links[link].interfaces.iter().copied().filter(|&other| other != interface);
            out.dropped_among([interface].into_iter().chain(others), record.dropped);
        }
        let mut frame = record.frame(interface, link_type);
        if link_type != LinkType::SOCKETCAN
            && let Some(offset) = frame.can_id_offset()
        {
            frame.little_endian_can_id = record.little_endian;
            let is_sent =
                frame.data[if link_type == LinkType::LINUX_SLL { 1 } else { 10 }] == PACKET_OUTGOING;
            frame.direction = Some(Direction::of(is_sent));
            frame.echo = self.is_echo(&frame, is_sent, offset);
        }
        out.borrowed_frame(frame, record.start);
        Ok(())
    }

    /// The interface of a device or port behind a link. The first one takes the link's own, unless TECMP has that.
    fn device(
        &mut self,
        number: usize,
        device: (u64, LinkType),
        name: impl FnOnce() -> String,
        out: &mut Parsed,
    ) -> Result<u32, Cause> {
        let link = &self.links[number];
        let interface = match link.by_device.get(&device) {
            Some(&interface) => return Ok(interface),
            None if link.by_device.is_empty() && !link.interfaces.is_empty() && link.tecmp.is_none() => {
                link.interfaces[0]
            }
            None => self.announce(number, Some(name()), device.1, out)?,
        };
        self.links[number].by_device.insert(device, interface);
        Ok(interface)
    }

    /// Whether a cooked CAN frame is the looped-back copy of one that went out within the last second.
    fn is_echo(&mut self, frame: &Frame<'_>, is_sent: bool, header_len: usize) -> bool {
        if !is_sent && self.sent.is_empty() {
            return false;
        }
        let mut record = [0; FD_RECORD_LEN];
        let length = (frame.data.len() - header_len).min(FD_RECORD_LEN);
        record[..length].copy_from_slice(&frame.data[header_len..][..length]);
        self.sent.retain(|sent| (frame.time_ns - sent.time_ns).abs() <= SECOND_NS);
        if is_sent {
            if self.sent.len() == AWAITED_ECHOES {
                self.sent.pop_front();
            }
            self.sent.push_back(SentCanFrame { interface: frame.interface, time_ns: frame.time_ns, record });
            return false;
        }
        let original =
            self.sent.iter().position(|sent| sent.interface == frame.interface && sent.record == record);
        original.and_then(|position| self.sent.remove(position)).is_some()
    }
}

impl<'a> Record<'a> {
    #[inline]
    pub(super) fn frame(&self, interface: u32, link_type: LinkType) -> Frame<'a> {
        let original_len = self.original_len.max(self.data.len() as u32).saturating_sub(self.fcs_len);
        let data = &self.data[..self.data.len().min(original_len as usize)];
        Frame {
            timed: self.time_ns.is_some(),
            interface,
            original_len,
            corrupt: self.corrupt,
            direction: self.direction,
            ..Frame::new(0, self.time_ns.unwrap_or(0), link_type, data)
        }
    }
}
