//! Sending on a CAN or packet socket.

use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::sys::socket::{MsgFlags, MultiHeaders, sendmmsg};
use socket2::Socket;
use socketcan::id::FdFlags;
use socketcan::{
    CanAnyFrame, CanDataFrame, CanErrorFrame, CanFdFrame, CanRemoteFrame, EmbeddedFrame, ExtendedId, Id,
    Socket as _, StandardId,
};

use super::messages::MESSAGES_PER_CALL;
use super::socket::LinkSocket;
use super::sys;
use crate::live::{InterfaceInfo, InterfaceKind};
use crate::parser::Cause;
use crate::{CanFrame, Frame, LinkType, Payload};

/// How long a full transmit queue may stay so. Even CAN at 10 kbit/s sends a hundred frames in this time.
const FULL_QUEUE_TIMEOUT: Duration = Duration::from_secs(2);
/// About one frame on CAN at 1 Mbit/s, so that the queue does not run empty.
const FULL_QUEUE_RETRY: Duration = Duration::from_micros(100);
/// The kernel may take a second to mark an interface as running that has just got its carrier.
const CARRIER_TIMEOUT: Duration = Duration::from_millis(1100);
const CARRIER_RETRY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(in crate::live) struct Sender {
    socket: LinkSocket,
    interface: InterfaceInfo,
}

impl Sender {
    pub(in crate::live) fn open(name: &str) -> Result<Self, Cause> {
        let found = super::find(name)?;
        let sender = Self { socket: found.socket(false)?, interface: found.info };
        let started = Instant::now();
        while !sender.is_running() && started.elapsed() < CARRIER_TIMEOUT {
            std::thread::sleep(CARRIER_RETRY);
        }
        sender.check_carrier("has no carrier")?;
        Ok(sender)
    }

    fn is_running(&self) -> bool {
        sys::flags(self.socket.raw(), &self.interface.name).is_ok_and(|flags| flags & libc::IFF_RUNNING != 0)
    }

    /// Without a carrier the kernel discards frames and reports success.
    fn check_carrier(&self, problem: &str) -> Result<(), Cause> {
        if self.is_running() {
            return Ok(());
        }
        super::check_still_up(&self.interface.name)?;
        let likely_cause = match self.interface.kind {
            InterfaceKind::Can => "its controller is bus-off or stopped",
            _ => "the cable is out, or the other end is down",
        };
        Err(format!("the interface {problem}: {likely_cause}"))
    }

    pub(in crate::live) fn kind(&self) -> InterfaceKind {
        self.interface.kind
    }

    pub(in crate::live) fn send_all<'a>(
        &mut self,
        frames: impl Iterator<Item = Frame<'a>>,
    ) -> Result<(), Cause> {
        match &self.socket {
            LinkSocket::Can(socket) => {
                for frame in frames {
                    let Payload::Can(can) = frame.payload() else { return Err(self.refusal(&frame)) };
                    let can = to_socketcan(&can).ok_or("a CAN frame has more data than its format allows")?;
                    self.when_there_is_room(|| socket.write_frame(&can))?;
                }
            }
            LinkSocket::Packet(socket) => {
                let mut messages = Vec::new();
                for frame in frames {
                    if frame.link_type != LinkType::ETHERNET {
                        return Err(self.refusal(&frame));
                    }
                    messages.push([IoSlice::new(frame.data)]);
                }
                let mut sent = 0;
                while sent < messages.len() {
                    sent += self.when_there_is_room(|| send_some(socket, &messages[sent..]))?;
                }
            }
        }
        Ok(())
    }

    fn refusal(&self, frame: &Frame<'_>) -> Cause {
        format!("a frame of link type {} cannot be sent on this {} interface", frame.link_type.0, self.kind())
    }

    fn when_there_is_room<T>(&self, send: impl Fn() -> io::Result<T>) -> Result<T, Cause> {
        let started = Instant::now();
        loop {
            let outcome = send();
            self.check_carrier("lost its carrier")?;
            match outcome {
                Err(error) if is_transient(&error) && started.elapsed() < FULL_QUEUE_TIMEOUT => {
                    std::thread::sleep(FULL_QUEUE_RETRY);
                }
                outcome => return outcome.map_err(|error| self.explain(&error)),
            }
        }
    }

    fn explain(&self, error: &io::Error) -> Cause {
        let name = &self.interface.name;
        match (self.interface.kind, error.raw_os_error()) {
            (InterfaceKind::Can, _) if is_transient(error) => {
                "frames are not leaving: no node acknowledges them, or the bit rate is wrong".into()
            }
            _ if is_transient(error) => {
                "frames are not leaving: the interface has no link, or its peer is down".into()
            }
            (InterfaceKind::Can, Some(libc::EINVAL)) => {
                format!(
                    "cannot send a CAN FD frame: while the interface is down, allow them with `sudo ip link set {name} mtu 72`"
                )
            }
            _ => format!("cannot send: {}", super::explain(name, error)),
        }
    }
}

/// Sends the first of `messages` without waiting, and returns how many that was.
fn send_some(socket: &Socket, messages: &[[IoSlice<'_>; 1]]) -> io::Result<usize> {
    let mut headers = MultiHeaders::<()>::preallocate(messages.len().min(MESSAGES_PER_CALL), None);
    let no_addresses = [None; MESSAGES_PER_CALL];
    Ok(sendmmsg(socket.as_raw_fd(), &mut headers, messages, no_addresses, [], MsgFlags::MSG_DONTWAIT)?
        .count())
}

fn to_socketcan(can: &CanFrame<'_>) -> Option<CanAnyFrame> {
    if can.error {
        return Some(CanErrorFrame::new_error(can.id, can.data).ok()?.into());
    }
    let id: Id =
        if can.extended { ExtendedId::new(can.id)?.into() } else { StandardId::new(can.id as u16)?.into() };
    if can.remote {
        return Some(CanRemoteFrame::new_remote(id, can.length.into())?.into());
    }
    if !can.fd {
        return Some(CanDataFrame::new(id, can.data)?.into());
    }
    let mut flags = FdFlags::empty();
    flags.set(FdFlags::BRS, can.bit_rate_switch);
    flags.set(FdFlags::ESI, can.error_passive);
    Some(CanFdFrame::with_flags(id, can.data, flags)?.into())
}

/// A full queue gives ENOBUFS, which cannot be waited for.
fn is_transient(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENOBUFS)
        || matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
