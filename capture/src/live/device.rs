//! What the capture thread needs of an open interface.

use std::time::Duration;

use super::collector::Collector;
use super::link_watch::LinkStatus;
use crate::LinkType;
use crate::parser::Cause;

/// No longer than any device's latency, so that a lost carrier is known before the silence that follows it.
pub(super) const LINK_STATUS_INTERVAL: Duration = Duration::from_millis(50);

/// What a serial port's driver has counted so far.
#[derive(Clone, Copy, Default)]
pub(super) struct PortErrors {
    /// How often the chip or the kernel had no room for bytes.
    pub(super) overruns: u64,
    /// The bytes that had no stop bit.
    pub(super) framing: u64,
}

/// Gives `None` if the driver does not count.
pub(super) type PortQuery = Box<dyn Fn() -> Option<PortErrors> + Send>;

/// How a read ended.
pub(super) enum Read {
    /// More frames may be waiting.
    Partial,
    /// None are waiting, and none can still come with a stamp up to this time.
    Emptied { complete_until_ns: Option<i64> },
}

pub(super) trait Device: Send {
    fn link_type(&self) -> LinkType;

    /// The step of its time stamps.
    fn resolution(&self) -> Duration {
        Duration::from_nanos(1)
    }

    /// What the user should know about how it was opened.
    fn notice(&self) -> Option<String> {
        None
    }

    /// How long a frame may take from its time stamp until it can be read.
    fn latency(&self) -> Duration;

    /// False if the adapter stamps the frames by a clock of its own.
    fn stamps_by_wall_clock(&self) -> bool {
        true
    }

    /// Lets it correct the times that it keeps.
    fn wall_clock_stepped(&mut self) {}

    /// How often to ask for the link's status.
    fn link_status_interval(&self) -> Duration {
        LINK_STATUS_INTERVAL
    }

    /// `None` if the system does not say, or the interface is no longer up.
    fn link_status(&mut self) -> Option<LinkStatus>;

    /// Takes some of the waiting frames, without waiting. An error comes after the last of them.
    fn read(&mut self, collector: &mut Collector) -> Result<Read, Cause>;

    /// Waits until there may be frames, or for `timeout`.
    fn wait(&mut self, timeout: Duration);
}
