//! Interfaces and pipes, read in a thread of their own.
//!
//! ```
//! use std::time::Duration;
//! use buslint_capture::live::LiveSource;
//!
//! // For an interface: LiveSource::open("can0", &LiveOptions::default())?
//! let mut source = LiveSource::from_pipe("pipe", "(1.000000) can0 123#00\n".as_bytes(), Default::default());
//! let mut frames = 0;
//! loop {
//!     let Some(batch) = source.next_batch(Duration::from_millis(100))? else { continue };
//!     frames += batch.events.frames().count();
//!     if batch.is_last {
//!         break;
//!     }
//! }
//! assert_eq!(frames, 1);
//! # Ok::<(), buslint_capture::Error>(())
//! ```

mod capture;
mod clock_steps;
#[cfg_attr(not(any(target_os = "linux", feature = "libpcap")), allow(dead_code))]
mod clocks;
#[cfg_attr(not(any(target_os = "linux", feature = "libpcap")), allow(dead_code))]
mod collector;
#[cfg_attr(not(any(target_os = "linux", feature = "libpcap")), allow(dead_code))]
mod device;
#[cfg(feature = "libpcap")]
mod libpcap;
mod link_watch;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod other_systems;
mod pipe;
mod queue;
mod serial_port;
mod source;

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(not(target_os = "linux"))]
use other_systems as system;
pub use source::LiveSource;

use crate::serial::Line;
use crate::{Error, EventBuffer, Frame};

/// What kind of frames an interface carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InterfaceKind {
    /// Ethernet, real or virtual.
    Ethernet,
    /// SocketCAN.
    Can,
    /// The loopback interface, whose frames have Ethernet headers.
    Loopback,
    /// Anything else, such as a tunnel.
    Other,
}

impl std::fmt::Display for InterfaceKind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Ethernet => "Ethernet",
            Self::Can => "CAN",
            Self::Loopback => "loopback",
            Self::Other => "other",
        })
    }
}

/// A network interface of this machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceInfo {
    /// The name to open it by.
    pub name: String,
    /// What it carries.
    pub kind: InterfaceKind,
    /// Whether it has been brought up.
    pub up: bool,
    /// Whether it has a link.
    pub running: bool,
}

/// The network interfaces of this machine, or of this network namespace.
pub fn list_interfaces() -> Result<Vec<InterfaceInfo>, Error> {
    system::list_interfaces().map_err(|cause| Error::new("cannot list the interfaces", cause))
}

/// The serial ports of this machine, by the names to open them by.
pub fn list_serial_ports() -> Result<Vec<String>, Error> {
    // serialport panics where this folder is missing, as it is in some containers.
    if cfg!(target_os = "linux") && std::fs::read_dir("/sys/class/tty").is_err() {
        return Ok(Vec::new());
    }
    let ports =
        serialport::available_ports().map_err(|cause| Error::new("cannot list the serial ports", cause))?;
    Ok(ports.into_iter().map(|port| port.port_name).collect())
}

/// The bit rates that a CAN interface is set to, in bit/s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CanBitrates {
    /// That of classic frames, and of arbitration.
    pub nominal: Option<u64>,
    /// That of CAN FD's data phase.
    pub data: Option<u64>,
}

impl CanBitrates {
    /// Asks the system. A virtual interface has none, and neither has one that is not CAN.
    pub fn of(interface: &str) -> Self {
        system::can_bitrates(interface).unwrap_or_default()
    }
}

/// How to capture. The filter and the adapter's stamps are for Ethernet, and need the cargo feature `libpcap`.
#[derive(Clone, Debug, Default)]
pub struct LiveOptions {
    /// A capture filter in tcpdump's language.
    pub filter: Option<String>,
    /// Whether the adapter stamps the frames, and not the kernel.
    pub adapter_timestamps: bool,
    /// What a serial port carries.
    pub serial_line: Option<Line>,
}

/// The events since the previous batch. On a silent link, empty ones come about 20 times a second.
#[derive(Debug, Default)]
pub struct Batch {
    /// The events, in order.
    pub events: EventBuffer,
    /// With this batch, every frame up to this time has been delivered or reported as dropped. It is on the
    /// frames' clock, as that is after the batch's events, and may lie before the batch's own frames. `None` while
    /// nothing is known of that clock.
    pub complete_until_ns: Option<i64>,
    /// Whether the pipe has ended or the source was stopped, so that nothing follows.
    pub is_last: bool,
    /// On the last batch, whether the source was stopped while frames were still waiting to be read.
    pub leaves_backlog: bool,
    /// On the last batch, whether a pipe was silent at [its deadline](LiveSource::stop_when_complete), and its
    /// frames' clock cannot tell for how long: they have no stamps, or came faster than real time.
    pub leaves_silence: bool,
}

/// Sends frames on an Ethernet or CAN interface of Linux.
#[derive(Debug)]
pub struct Transmitter {
    name: String,
    socket: system::Sender,
}

impl Transmitter {
    /// Opens an interface that is up and has a carrier.
    pub fn open(name: &str) -> Result<Self, Error> {
        let socket = system::Sender::open(name).map_err(|cause| Error::new(name, cause))?;
        Ok(Self { name: name.into(), socket })
    }

    /// What the interface carries.
    pub fn kind(&self) -> InterfaceKind {
        self.socket.kind()
    }

    /// Sends frames now and in order, whatever their time stamps. While the interface's queue is full, it waits up
    /// to 2 s. It is an error if the interface has lost its carrier.
    pub fn send_all<'a>(&mut self, frames: impl IntoIterator<Item = Frame<'a>>) -> Result<(), Error> {
        self.socket.send_all(frames.into_iter()).map_err(|cause| Error::new(&self.name, cause))
    }
}
