//! A CAN or packet socket on one interface.

use std::io;
use std::os::fd::AsRawFd;

use nix::sys::socket::{bind, getsockopt, setsockopt};
use nix::{getsockopt_impl, setsockopt_impl, sockopt_impl};
use socket2::{Domain, Socket, Type};
use socketcan::{CanFdSocket, Socket as _, SocketOptions};

use super::sys;

const CAN_RAW_XL_VCID_OPTS: i32 = 8;
/// A `can_raw_vcid_options` with a receive filter whose mask is empty.
const EVERY_VIRTUAL_NETWORK: [u8; 4] = [0x04, 0, 0, 0];
const SK_MEMINFO_DROPS: usize = 8;

sockopt_impl!(AuxiliaryData, SetOnly, libc::SOL_PACKET, libc::PACKET_AUXDATA, bool);
sockopt_impl!(IgnoreOutgoing, SetOnly, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, bool);
sockopt_impl!(Membership, SetOnly, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, libc::packet_mreq);
sockopt_impl!(MemoryInfo, GetOnly, libc::SOL_SOCKET, libc::SO_MEMINFO, [u32; SK_MEMINFO_DROPS + 1]);

#[derive(Debug)]
pub(super) enum LinkSocket {
    Can(CanFdSocket),
    Packet(Socket),
}

impl LinkSocket {
    pub(super) fn can_receiver(index: u32) -> io::Result<Self> {
        let socket = CanFdSocket::open_iface(index)?;
        socket.set_error_filter_accept_all()?;
        // A kernel that lacks one of these options has no such frames to give.
        let _ = socket.set_socket_option_int(libc::SOL_CAN_RAW, libc::CAN_RAW_XL_FRAMES, 1);
        let _ =
            socket.set_socket_option_bytes(libc::SOL_CAN_RAW, CAN_RAW_XL_VCID_OPTS, &EVERY_VIRTUAL_NETWORK);
        Ok(Self::Can(socket))
    }

    pub(super) fn can_sender(index: u32) -> io::Result<Self> {
        let socket = CanFdSocket::open_iface(index)?;
        socket.set_filter_drop_all()?;
        socket.set_nonblocking(true)?;
        Ok(Self::Can(socket))
    }

    pub(super) fn packet_receiver(index: u32, is_loopback: bool) -> io::Result<Self> {
        // Without a protocol it receives nothing until it is bound, so nothing from other interfaces.
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        setsockopt(&socket, AuxiliaryData, &true)?;
        let promiscuous = libc::packet_mreq {
            mr_ifindex: index as i32,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        setsockopt(&socket, Membership, &promiscuous)?;
        // Each frame passes the loopback interface twice.
        if is_loopback {
            setsockopt(&socket, IgnoreOutgoing, &true)?;
        }
        bind(socket.as_raw_fd(), &sys::link_address(index, libc::ETH_P_ALL as u16)?)?;
        Ok(Self::Packet(socket))
    }

    pub(super) fn packet_sender(index: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        bind(socket.as_raw_fd(), &sys::link_address(index, 0)?)?;
        Ok(Self::Packet(socket))
    }

    pub(super) fn raw(&self) -> &Socket {
        match self {
            Self::Can(socket) => socket.as_raw_socket(),
            Self::Packet(socket) => socket,
        }
    }

    /// How many messages the kernel has had no room for, modulo 2^32.
    pub(super) fn drop_count(&self) -> Option<u32> {
        Some(getsockopt(self.raw(), MemoryInfo).ok()?[SK_MEMINFO_DROPS])
    }
}
