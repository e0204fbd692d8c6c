//! Capture through libpcap.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use pcap::{Active, Capture, Precision, TimestampType};

use super::clocks::{Clocks, SystemClocks, stamp_ns};
use super::collector::Collector;
use super::device::{Device, Read};
use super::link_watch::LinkStatus;
use super::{LiveOptions, system};
use crate::parser::Cause;
use crate::{Frame, LinkType};

/// The kernel hands frames over in blocks, at the latest after this. Immediate mode would lose most of a burst.
const BLOCK_TIMEOUT: Duration = Duration::from_millis(10);
/// Several block timeouts, as the kernel may be late with one.
const LATENCY: Duration = Duration::from_millis(100);
/// Over a second of the shortest frames at 100 Mbit/s.
const BUFFER_BYTES: i32 = 24 << 20;
/// Few enough that drops are counted often under load, which keeps a [`Loss`] short.
const FRAMES_PER_READ: usize = 256;

/// libpcap only counts drops, so they may lie anywhere among the frames between two counts.
/// Those frames are dropped too, or the gaps among them would be taken for faults.
struct Loss {
    from_ns: i64,
    until_ns: i64,
    count: u32,
}

struct Libpcap {
    name: String,
    capture: Capture<Active>,
    link_type: LinkType,
    /// What the fraction of a time stamp counts.
    tick_ns: u32,
    link: Option<system::LinkQuery>,
    adapter_timestamps: bool,
    /// At least how far the frames' clock is ahead of [`Self::system_ns`], once that is known.
    clock_offset_ns: Option<i64>,
    counted_drops: u32,
    /// When the drops were last counted, on the frames' clock.
    counted_ns: i64,
    /// The offset that the latest frame showed. It is too low while frames are waiting.
    latest_offset_ns: Option<i64>,
    losses: VecDeque<Loss>,
    up_checked_at: Instant,
    /// Held back until the frames before it have come.
    failure: Option<Cause>,
}

pub(super) fn open(name: &str, options: &LiveOptions) -> Result<Box<dyn Device>, Cause> {
    let mut inactive = Capture::from_device(name)
        .map_err(explain)?
        .promisc(name != "any")
        .buffer_size(BUFFER_BYTES)
        .timeout(BLOCK_TIMEOUT.as_millis() as i32)
        .precision(Precision::Nano);
    if options.adapter_timestamps {
        // The adapter's own clock is the kind that Linux supports, and need not tell the system's time.
        inactive = inactive.tstamp_type(TimestampType::AdapterUnsynced);
    }
    let mut capture = inactive.open().and_then(Capture::setnonblock).map_err(explain)?;
    if let Some(filter) = &options.filter {
        capture.filter(filter, true).map_err(|error| format!("cannot use the filter `{filter}`: {error}"))?;
    }
    Ok(Box::new(Libpcap {
        name: name.into(),
        link_type: LinkType(capture.get_datalink().0 as u16),
        tick_ns: if counts_nanoseconds(&capture) { 1 } else { 1000 },
        capture,
        link: system::LinkQuery::open(name),
        adapter_timestamps: options.adapter_timestamps,
        clock_offset_ns: (!options.adapter_timestamps).then_some(0),
        counted_drops: 0,
        counted_ns: i64::MIN,
        latest_offset_ns: None,
        losses: VecDeque::new(),
        up_checked_at: Instant::now(),
        failure: None,
    }))
}

/// libpcap gives microseconds where it cannot give nanoseconds, and the pcap crate does not pass that on.
#[allow(unsafe_code, reason = "this is the socket boundary")]
fn counts_nanoseconds(capture: &Capture<Active>) -> bool {
    unsafe extern "C" {
        fn pcap_get_tstamp_precision(handle: *mut std::ffi::c_void) -> std::ffi::c_int;
    }
    // SAFETY: the handle is open as long as `capture` is borrowed, and the call only reads one of its fields.
    unsafe { pcap_get_tstamp_precision(capture.as_ptr().cast()) == Precision::Nano as std::ffi::c_int }
}

fn explain(error: pcap::Error) -> Cause {
    let text = error.to_string();
    if text.to_lowercase().contains("permi") {
        system::permission_advice()
    } else {
        format!("cannot capture: {text}")
    }
}

impl Libpcap {
    /// An adapter's clock is not stepped with the wall clock, so it is compared with the monotonic one.
    fn system_ns(&self) -> i64 {
        if self.adapter_timestamps { SystemClocks.monotonic_ns() } else { SystemClocks.wall_ns() }
    }

    /// Until the adapter's clock is known this is the earliest time, which puts a loss ahead of every frame.
    fn frame_clock_ns(&self) -> i64 {
        self.clock_offset_ns.map_or(i64::MIN, |offset_ns| self.system_ns() + offset_ns)
    }

    fn count_drops(&mut self) {
        let before_ns = self.frame_clock_ns();
        if let Ok(stats) = self.capture.stats() {
            let from_ns = std::mem::replace(&mut self.counted_ns, before_ns);
            // The link's status has the adapter's drops too, and for the right network namespace.
            let total = stats.dropped.wrapping_add(if self.link.is_some() { 0 } else { stats.if_dropped });
            let new = total.wrapping_sub(std::mem::replace(&mut self.counted_drops, total));
            if new > 0 {
                self.losses.push_back(Loss { from_ns, until_ns: self.frame_clock_ns(), count: new });
            }
        }
    }

    fn emptied(&mut self, started_ns: i64, collector: &mut Collector) -> Result<Read, Cause> {
        self.clock_offset_ns = self.latest_offset_ns.or(self.clock_offset_ns);
        let complete_until_ns =
            self.clock_offset_ns.map(|offset_ns| started_ns + offset_ns - LATENCY.as_nanos() as i64);
        report_losses(&mut self.losses, complete_until_ns.unwrap_or(i64::MAX), collector);
        // libpcap gives no error when an interface goes down, so the system is asked.
        if self.up_checked_at.elapsed() >= LATENCY {
            self.up_checked_at = Instant::now();
            if let Some(cause) = self.failure.take() {
                return Err(cause);
            }
            self.failure = system::check_still_up(&self.name).err();
        }
        Ok(Read::Emptied { complete_until_ns })
    }
}

/// Reports the losses that have begun by `time_ns`. True if one of them lasts until then.
fn report_losses(losses: &mut VecDeque<Loss>, time_ns: i64, collector: &mut Collector) -> bool {
    while let Some(loss) = losses.front_mut().filter(|loss| loss.from_ns <= time_ns) {
        collector.dropped(std::mem::take(&mut loss.count).into());
        if time_ns <= loss.until_ns {
            return true;
        }
        losses.pop_front();
    }
    false
}

impl Device for Libpcap {
    fn resolution(&self) -> Duration {
        Duration::from_nanos(self.tick_ns.into())
    }

    fn link_type(&self) -> LinkType {
        self.link_type
    }

    fn latency(&self) -> Duration {
        LATENCY
    }

    fn stamps_by_wall_clock(&self) -> bool {
        !self.adapter_timestamps
    }

    fn wall_clock_stepped(&mut self) {
        self.counted_ns = self.frame_clock_ns();
        // Their times may be of either clock, so they are reported before the next frame.
        for loss in &mut self.losses {
            loss.from_ns = i64::MIN;
            loss.until_ns = i64::MIN;
        }
    }

    fn link_status(&mut self) -> Option<LinkStatus> {
        self.link.as_mut()?.status()
    }

    fn read(&mut self, collector: &mut Collector) -> Result<Read, Cause> {
        self.count_drops();
        let started_ns = self.system_ns();
        for _ in 0..FRAMES_PER_READ {
            let packet = match self.capture.next_packet() {
                Ok(packet) => packet,
                Err(pcap::Error::TimeoutExpired) => return self.emptied(started_ns, collector),
                Err(error) => {
                    return Err(system::check_still_up(&self.name).err().unwrap_or_else(|| explain(error)));
                }
            };
            #[allow(clippy::useless_conversion, reason = "the fields are narrower on some systems")]
            let time_ns = stamp_ns(
                packet.header.ts.tv_sec.into(),
                i64::from(packet.header.ts.tv_usec) * i64::from(self.tick_ns),
            );
            if self.adapter_timestamps {
                self.latest_offset_ns = Some(time_ns - SystemClocks.monotonic_ns());
            }
            if report_losses(&mut self.losses, time_ns, collector) {
                collector.dropped(1);
                continue;
            }
            let mut frame = Frame {
                original_len: packet.header.len,
                ..Frame::new(0, time_ns, self.link_type, packet.data)
            };
            frame.little_endian_can_id =
                cfg!(target_endian = "little") && frame.can_id_offset().is_some_and(|offset| offset > 0);
            collector.frame(frame);
        }
        Ok(Read::Partial)
    }

    fn wait(&mut self, timeout: Duration) {
        std::thread::sleep(timeout.min(BLOCK_TIMEOUT));
    }
}
