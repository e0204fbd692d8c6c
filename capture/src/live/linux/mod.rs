//! Linux: finds interfaces, and opens CAN and packet sockets on them.

mod can_drops;
mod messages;
mod netlink;
mod receiver;
mod sender;
mod serial;
mod socket;
mod sys;

use std::io::{self, ErrorKind};

use socketcan::CanInterface;

use super::device::Device;
use super::{CanBitrates, InterfaceInfo, InterfaceKind, LiveOptions};
use crate::parser::Cause;
#[cfg(feature = "libpcap")]
pub(super) use netlink::LinkQuery;
pub(super) use sender::Sender;
pub(super) use serial::open_port;
use socket::LinkSocket;

/// An interface, with the number that sockets know it by.
struct UpInterface {
    index: u32,
    info: InterfaceInfo,
}

fn describe(name: &str) -> io::Result<InterfaceInfo> {
    let (hardware, flags) = sys::hardware_and_flags(name)?;
    let kind = match hardware {
        libc::ARPHRD_ETHER => InterfaceKind::Ethernet,
        libc::ARPHRD_CAN => InterfaceKind::Can,
        libc::ARPHRD_LOOPBACK => InterfaceKind::Loopback,
        _ => InterfaceKind::Other,
    };
    Ok(InterfaceInfo {
        name: name.into(),
        kind,
        up: flags & libc::IFF_UP != 0,
        running: flags & libc::IFF_RUNNING != 0,
    })
}

pub(super) fn list_interfaces() -> Result<Vec<InterfaceInfo>, Cause> {
    let all = nix::net::if_::if_nameindex().map_err(|error| error.to_string())?;
    // One that cannot be described has just been removed.
    Ok(all.iter().filter_map(|interface| describe(&interface.name().to_string_lossy()).ok()).collect())
}

pub(super) fn can_bitrates(name: &str) -> Option<CanBitrates> {
    describe(name).ok().filter(|info| info.kind == InterfaceKind::Can)?;
    let interface = CanInterface::open(name).ok()?;
    let rates = [interface.bit_timing(), interface.data_bit_timing()];
    // A driver that has not been told a rate gives 0 or all ones.
    let [nominal, data] = rates
        .map(|timing| Some(timing.ok()??.bitrate).filter(|rate| (1..u32::MAX).contains(rate)).map(u64::from));
    Some(CanBitrates { nominal, data })
}

/// An interface that exists and is up.
fn find(name: &str) -> Result<UpInterface, Cause> {
    let (Ok(index), Ok(info)) = (nix::net::if_::if_nametoindex(name), describe(name)) else {
        let names: Vec<String> = list_interfaces()?.into_iter().map(|info| info.name).collect();
        let making = if name.starts_with("vcan") {
            format!("; make it with `sudo ip link add {name} up type vcan`")
        } else {
            String::new()
        };
        return Err(format!(
            "there is no such interface (`buslint interfaces` lists {}){making}",
            names.join(", ")
        ));
    };
    if info.up {
        Ok(UpInterface { index, info })
    } else {
        Err(format!("the interface is down: {}", bring_up_advice(&info)))
    }
}

fn bring_up_advice(InterfaceInfo { name, kind, .. }: &InterfaceInfo) -> String {
    if *kind == InterfaceKind::Can && !name.starts_with(['v', 's']) {
        format!(
            "bring it up with `sudo ip link set {name} up type can bitrate 500000`, at the bus's bit rate"
        )
    } else {
        format!("bring it up with `sudo ip link set {name} up`")
    }
}

pub(super) fn check_still_up(name: &str) -> Result<(), Cause> {
    match describe(name) {
        Ok(info) if !info.up => Err(format!("the interface went down: {}", bring_up_advice(&info))),
        Err(_) if name != "any" => Err("the interface was removed".into()),
        _ => Ok(()),
    }
}

pub(super) fn permission_advice() -> Cause {
    let program =
        std::env::current_exe().map_or_else(|_| "buslint".into(), |path| path.display().to_string());
    format!(
        "no permission to use it: run with sudo, or allow it once with `sudo setcap cap_net_raw,cap_net_admin=ep {program}`"
    )
}

fn explain(name: &str, error: &io::Error) -> Cause {
    match (check_still_up(name), error.raw_os_error()) {
        (Err(cause), _) => cause,
        _ if error.kind() == ErrorKind::PermissionDenied => permission_advice(),
        (_, Some(libc::ENETDOWN)) => "the interface went down, and is up again".into(),
        (_, Some(libc::EPROTONOSUPPORT)) => {
            "the kernel has no raw CAN sockets: load them with `sudo modprobe can_raw`".into()
        }
        _ => error.to_string(),
    }
}

pub(super) fn open(name: &str, options: &LiveOptions) -> Result<Box<dyn Device>, Cause> {
    #[cfg(feature = "libpcap")]
    if name == "any" || find(name)?.info.kind != InterfaceKind::Can {
        // libpcap would fall back on the kernel's stamps, with a warning that the pcap crate takes for a failure.
        if options.adapter_timestamps && !sys::stamps_in_hardware(name) {
            return Err(format!("the adapter cannot stamp frames; `ethtool -T {name}` shows what it can do"));
        }
        return super::libpcap::open(name, options);
    }
    let found = find(name)?;
    if options.filter.is_some() || options.adapter_timestamps {
        let option = if options.filter.is_some() { "a capture filter" } else { "stamping by the adapter" };
        return Err(match found.info.kind {
            InterfaceKind::Can => format!("{option} is for Ethernet, and this is a CAN interface"),
            _ => format!("{option} needs a build with `--features libpcap`"),
        });
    }
    let socket = found.socket(true)?;
    Ok(Box::new(receiver::Receiver::new(socket, found.info).map_err(|error| explain(name, &error))?))
}

impl UpInterface {
    fn socket(&self, receiving: bool) -> Result<LinkSocket, Cause> {
        let opened = match self.info.kind {
            InterfaceKind::Other => return Err("the interface is neither Ethernet nor CAN".into()),
            InterfaceKind::Can if receiving => LinkSocket::can_receiver(self.index),
            InterfaceKind::Can => LinkSocket::can_sender(self.index),
            kind if receiving => LinkSocket::packet_receiver(self.index, kind == InterfaceKind::Loopback),
            _ => LinkSocket::packet_sender(self.index),
        };
        opened.map_err(|error| explain(&self.info.name, &error))
    }
}
