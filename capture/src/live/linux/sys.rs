//! The system calls that no library wraps.

#![allow(unsafe_code, reason = "this is the socket boundary")]

use std::io;
use std::mem::zeroed;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use libc::c_int;
use nix::errno::Errno;
use nix::sys::socket::{LinkAddr, SockaddrLike};
use serialport::TTYPort;
use socket2::{Domain, Socket, Type};

/// Asks about an interface, through any socket. `data` is for the requests that answer through a pointer.
fn interface_request(
    socket: &Socket,
    name: &str,
    request: libc::c_ulong,
    data: &mut [u32],
) -> io::Result<libc::ifreq> {
    if name.len() >= libc::IFNAMSIZ {
        return Err(io::ErrorKind::NotFound.into());
    }
    // SAFETY: zeros are a valid ifreq.
    let mut ifreq: libc::ifreq = unsafe { zeroed() };
    for (to, from) in ifreq.ifr_name.iter_mut().zip(name.bytes()) {
        *to = from as libc::c_char;
    }
    ifreq.ifr_ifru.ifru_data = data.as_mut_ptr().cast();
    // SAFETY: this file's requests write only to the ifreq, or to a `data` that is as large as their answer.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), request as _, &raw mut ifreq) })?;
    Ok(ifreq)
}

fn any_socket() -> io::Result<Socket> {
    Socket::new(Domain::UNIX, Type::DGRAM, None)
}

/// An interface's ARP hardware type and its flags.
pub(super) fn hardware_and_flags(name: &str) -> io::Result<(u16, c_int)> {
    let socket = any_socket()?;
    let address = interface_request(&socket, name, libc::SIOCGIFHWADDR, &mut [])?;
    // SAFETY: this is the member that the request fills.
    Ok((unsafe { address.ifr_ifru.ifru_hwaddr.sa_family }, flags(&socket, name)?))
}

/// An interface's flags. Unlike netlink this takes no lock in the kernel, so it is quick enough for every send.
pub(super) fn flags(socket: &Socket, name: &str) -> io::Result<c_int> {
    let answer = interface_request(socket, name, libc::SIOCGIFFLAGS, &mut [])?;
    // SAFETY: this is the member that the request fills.
    Ok(unsafe { answer.ifr_ifru.ifru_flags }.into())
}

#[cfg(feature = "libpcap")]
pub(super) fn stamps_in_hardware(name: &str) -> bool {
    const ETHTOOL_GET_TS_INFO: u32 = 0x41;
    // An ethtool_ts_info: the command, the capabilities, and nine more words.
    let mut info = [0; 11];
    info[0] = ETHTOOL_GET_TS_INFO;
    any_socket().and_then(|socket| interface_request(&socket, name, libc::SIOCETHTOOL, &mut info)).is_ok()
        && info[1] & libc::SOF_TIMESTAMPING_RX_HARDWARE != 0
}

/// What a packet socket is bound to. nix has no constructor for it.
pub(super) fn link_address(index: u32, protocol: u16) -> io::Result<LinkAddr> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: index as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer is to a whole address of the family that it states.
    let address = unsafe { LinkAddr::from_raw((&raw const address).cast(), None) };
    address.ok_or_else(|| io::ErrorKind::InvalidInput.into())
}

/// serialport lends its descriptor only as a number.
pub(super) fn duplicate(port: &TTYPort) -> io::Result<OwnedFd> {
    // SAFETY: the descriptor is open as long as `port` is borrowed.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }.try_clone_to_owned()
}

/// Linux's `serial_icounter_struct`.
#[repr(C)]
#[derive(Default)]
pub(super) struct SerialCounters {
    modem_lines_and_bytes: [u32; 6],
    pub(super) frame: u32,
    pub(super) overrun: u32,
    parity_and_breaks: [u32; 2],
    pub(super) buffer_overrun: u32,
    reserved: [u32; 9],
}

pub(super) fn serial_counters(port: &OwnedFd) -> io::Result<SerialCounters> {
    let mut counters = SerialCounters::default();
    // SAFETY: the request writes one such structure.
    Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGICOUNT, &raw mut counters) })?;
    Ok(counters)
}
