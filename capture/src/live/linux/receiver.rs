//! Batched receiving from a CAN or packet socket.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::setsockopt;
use nix::sys::socket::sockopt::{RcvBuf, RcvBufForce, ReceiveTimestampns, RxqOvfl};

use super::can_drops::CanDrops;
use super::messages::{Details, HEADROOM, MESSAGES_PER_CALL, Messages};
use super::netlink::LinkQuery;
use super::socket::LinkSocket;
use crate::live::clocks::{Clocks, SystemClocks};
use crate::live::collector::Collector;
use crate::live::device::{Device, LINK_STATUS_INTERVAL, Read};
use crate::live::link_watch::LinkStatus;
use crate::live::{InterfaceInfo, InterfaceKind};
use crate::parser::Cause;
use crate::{Frame, LinkType, Payload};

/// The kernel doubles this, and counts about 800 bytes for a short frame.
const BUFFER_BYTES: usize = 32 << 20;
/// Less than this holds only some tens of milliseconds of a saturated 100 Mbit/s link.
const SMALL_BUFFER_BYTES: usize = 4 << 20;
/// A jumbo frame. Longer ones are cut, as by a snap length.
const SNAP_BYTES: usize = 9276;
const ADDRESSES_LEN: usize = 12;
/// Between stamping a frame and queueing it, the kernel may be busy with something else.
const LATENCY: Duration = Duration::from_millis(50);
/// The kernel starts to stamp frames as they arrive a little after it is asked to.
const STAMPING_START_DELAY: Duration = Duration::from_millis(5);
/// Bounds the discarding of frames from before that, on a link that is never quiet.
const MOST_DISCARDING_READS: usize = 256;
/// Letting frames gather for this long costs far less than being woken for each.
const BUSY_SLEEP: Duration = Duration::from_millis(2);
/// A CAN adapter's loss explains a message's gap only if it is placed within it, and periods go down to a
/// few milliseconds.
const CAN_STATUS_INTERVAL: Duration = Duration::from_millis(2);
const CLASS_CONTROLLER: u32 = 0x04;
const CONTROLLER_RECEIVE_OVERFLOW: u8 = 0x01;

pub(super) struct Receiver {
    socket: LinkSocket,
    interface: InterfaceInfo,
    messages: Messages,
    link: Option<LinkQuery>,
    /// `None` on Ethernet.
    can_drops: Option<CanDrops>,
    /// Whether the last read left frames waiting.
    has_backlog: bool,
    has_small_buffer: bool,
    reported_drops: u32,
    /// Whether frames have come since the last wait.
    busy: bool,
    /// The kernel reports an error ahead of the frames that came before it.
    failure: Option<io::Error>,
}

impl Receiver {
    pub(super) fn new(socket: LinkSocket, interface: InterfaceInfo) -> io::Result<Self> {
        let raw = socket.raw();
        if setsockopt(raw, RcvBufForce, &BUFFER_BYTES).is_err() {
            setsockopt(raw, RcvBuf, &BUFFER_BYTES)?;
        }
        setsockopt(raw, ReceiveTimestampns, &true)?;
        setsockopt(raw, RxqOvfl, &1)?;
        let is_can = interface.kind == InterfaceKind::Can;
        let mut messages = Messages::new(if is_can { libc::CANXL_MTU } else { SNAP_BYTES });
        std::thread::sleep(STAMPING_START_DELAY);
        // The frames so far would be stamped as they are read, and look like a burst.
        for _ in 0..MOST_DISCARDING_READS {
            match messages.receive(raw) {
                Ok(MESSAGES_PER_CALL) => {}
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ => break,
            }
        }
        let mut link = LinkQuery::open(&interface.name);
        let status = link.as_mut().and_then(LinkQuery::status).unwrap_or_default();
        Ok(Self {
            has_small_buffer: !is_can && raw.recv_buffer_size()? < SMALL_BUFFER_BYTES,
            reported_drops: socket.drop_count().unwrap_or(0),
            link,
            can_drops: is_can.then(|| CanDrops::new(status.adapter_drops)),
            has_backlog: false,
            socket,
            interface,
            messages,
            busy: false,
            failure: None,
        })
    }
}

fn report_drops(reported: &mut u32, total: u32, collector: &mut Collector) {
    let new = total.wrapping_sub(*reported) as i32;
    if new > 0 {
        *reported = total;
        collector.dropped(new as u64);
    }
}

fn collect_can(record: &mut [u8], time_ns: i64, drops: &mut CanDrops, collector: &mut Collector) {
    // Link type 227 has the first word in network order, for CAN XL too.
    if let Some(id) = record.first_chunk_mut() {
        *id = u32::from_ne_bytes(*id).to_be_bytes();
    }
    let frame = Frame::new(0, time_ns, LinkType::SOCKETCAN, record);
    if is_overflow(&frame) && drops.take_error_frame() {
        collector.dropped(1);
    }
    collector.frame(frame);
}

fn is_overflow(frame: &Frame<'_>) -> bool {
    let Payload::Can(can) = frame.payload() else { return false };
    can.error
        && can.id & CLASS_CONTROLLER != 0
        && can.data.get(1).is_some_and(|problem| problem & CONTROLLER_RECEIVE_OVERFLOW != 0)
}

fn collect_ethernet(buffer: &mut [u8], time_ns: i64, details: &Details, collector: &mut Collector) {
    let mut original_len = details.original_len;
    let data = match details.vlan_tag {
        Some(tag) if buffer.len() >= HEADROOM + ADDRESSES_LEN => {
            buffer.copy_within(HEADROOM..HEADROOM + ADDRESSES_LEN, 0);
            buffer[ADDRESSES_LEN..][..HEADROOM].copy_from_slice(tag.map(u16::to_be_bytes).as_flattened());
            original_len += HEADROOM as u32;
            &*buffer
        }
        _ => &buffer[HEADROOM..],
    };
    collector.frame(Frame { original_len, ..Frame::new(0, time_ns, LinkType::ETHERNET, data) });
}

impl Device for Receiver {
    fn link_type(&self) -> LinkType {
        if self.interface.kind == InterfaceKind::Can { LinkType::SOCKETCAN } else { LinkType::ETHERNET }
    }

    fn notice(&self) -> Option<String> {
        let small_buffer = self.has_small_buffer.then(|| {
            format!("the receive buffer is small, so a burst may be dropped: raise it with `sudo sysctl net.core.rmem_max={BUFFER_BYTES}`")
        });
        let no_netlink = self
            .link
            .is_none()
            .then(|| "netlink is not allowed, so a lost carrier and the adapter's drops go unseen".into());
        small_buffer.into_iter().chain(no_netlink).reduce(|first, second| format!("{first}; {second}"))
    }

    fn latency(&self) -> Duration {
        LATENCY
    }

    fn link_status_interval(&self) -> Duration {
        if self.can_drops.is_some() { CAN_STATUS_INTERVAL } else { LINK_STATUS_INTERVAL }
    }

    fn link_status(&mut self) -> Option<LinkStatus> {
        let mut status = self.link.as_mut()?.status()?;
        if let Some(drops) = &mut self.can_drops {
            // A backlog may hold the losses' error frames, which give their exact places.
            if !self.has_backlog {
                drops.take_counter(status.adapter_drops);
            }
            status.adapter_drops = drops.total();
        }
        Some(status)
    }

    fn read(&mut self, collector: &mut Collector) -> Result<Read, Cause> {
        let started_ns = SystemClocks.wall_ns();
        // Each frame tells of the drops before it. Those after the last frame have to be asked for.
        let drops_at_start = self.socket.drop_count();
        let received = self.messages.receive(self.socket.raw());
        for (buffer, details) in self.messages.iter_mut() {
            if details.drop_count != 0 {
                report_drops(&mut self.reported_drops, details.drop_count, collector);
            }
            let time_ns = details.time_ns.unwrap_or_else(|| SystemClocks.wall_ns());
            match &mut self.can_drops {
                Some(drops) => collect_can(&mut buffer[HEADROOM..], time_ns, drops, collector),
                None => collect_ethernet(buffer, time_ns, details, collector),
            }
        }
        self.has_backlog = matches!(received, Ok(MESSAGES_PER_CALL));
        self.busy |= received.is_ok();
        match received {
            Ok(MESSAGES_PER_CALL) => return Ok(Read::Partial),
            Ok(_) if self.failure.is_some() => return Ok(Read::Partial),
            Ok(_) => {}
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock => {}
                ErrorKind::Interrupted => return Ok(Read::Partial),
                _ if self.failure.is_some() => {}
                _ => {
                    self.failure = Some(error);
                    return Ok(Read::Partial);
                }
            },
        }
        if let Some(total) = drops_at_start {
            report_drops(&mut self.reported_drops, total, collector);
        }
        match &self.failure {
            Some(error) => Err(super::explain(&self.interface.name, error)),
            None => Ok(Read::Emptied { complete_until_ns: Some(started_ns - LATENCY.as_nanos() as i64) }),
        }
    }

    fn wait(&mut self, timeout: Duration) {
        if std::mem::take(&mut self.busy) && !self.has_small_buffer {
            return std::thread::sleep(BUSY_SLEEP);
        }
        let milliseconds = u16::try_from(timeout.as_micros().div_ceil(1000)).unwrap_or(u16::MAX);
        // Whatever ends the wait, the next read tells.
        let _ = poll(&mut [PollFd::new(self.socket.raw().as_fd(), PollFlags::POLLIN)], milliseconds);
    }
}
