//! Systems other than Linux, which can capture only through libpcap.

use serialport::{SerialPort, SerialPortBuilder};

use super::device::{Device, PortQuery};
use super::{InterfaceInfo, InterfaceKind, LiveOptions};
use crate::Frame;
use crate::parser::Cause;

#[cfg(not(feature = "libpcap"))]
const NEEDS_LIBPCAP: &str = "on this system, live capture needs a build with `--features libpcap`";

pub(super) fn open_port(builder: SerialPortBuilder) -> std::io::Result<(Box<dyn SerialPort>, PortQuery)> {
    Ok((builder.open()?, Box::new(|| None)))
}

pub(super) fn can_bitrates(_name: &str) -> Option<super::CanBitrates> {
    None
}

#[cfg(feature = "libpcap")]
pub(super) fn list_interfaces() -> Result<Vec<InterfaceInfo>, Cause> {
    let describe = |pcap::Device { name, flags, .. }| InterfaceInfo {
        name,
        kind: if flags.is_loopback() { InterfaceKind::Loopback } else { InterfaceKind::Ethernet },
        up: flags.is_up(),
        running: flags.is_running(),
    };
    Ok(pcap::Device::list().map_err(|error| error.to_string())?.into_iter().map(describe).collect())
}

#[cfg(feature = "libpcap")]
pub(super) fn open(name: &str, options: &LiveOptions) -> Result<Box<dyn Device>, Cause> {
    super::libpcap::open(name, options)
}

#[cfg(feature = "libpcap")]
pub(super) fn permission_advice() -> Cause {
    "no permission to capture: run it with sudo, or as an administrator".into()
}

/// Here libpcap itself reports an interface that goes down.
#[cfg(feature = "libpcap")]
pub(super) fn check_still_up(_: &str) -> Result<(), Cause> {
    Ok(())
}

#[cfg(not(feature = "libpcap"))]
pub(super) fn list_interfaces() -> Result<Vec<InterfaceInfo>, Cause> {
    Err(NEEDS_LIBPCAP.into())
}

#[cfg(not(feature = "libpcap"))]
pub(super) fn open(_: &str, _: &LiveOptions) -> Result<Box<dyn Device>, Cause> {
    Err(NEEDS_LIBPCAP.into())
}

/// libpcap has no quick way to ask for a carrier.
#[cfg(feature = "libpcap")]
pub(super) enum LinkQuery {}

#[cfg(feature = "libpcap")]
impl LinkQuery {
    pub(super) fn open(_: &str) -> Option<Self> {
        None
    }

    pub(super) fn status(&mut self) -> Option<super::link_watch::LinkStatus> {
        match *self {}
    }
}

#[derive(Debug)]
pub(super) enum Sender {}

impl Sender {
    pub(super) fn open(_: &str) -> Result<Self, Cause> {
        Err("sending frames needs Linux".into())
    }

    pub(super) fn kind(&self) -> InterfaceKind {
        match *self {}
    }

    pub(super) fn send_all<'a>(&mut self, _: impl Iterator<Item = Frame<'a>>) -> Result<(), Cause> {
        match *self {}
    }
}
