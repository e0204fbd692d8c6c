//! A serial port as a device that only listens.

use std::io::{ErrorKind, Read as _};
use std::time::Duration;

use serialport::SerialPort;

use super::clocks::{Clocks, SystemClocks, nanoseconds};
use super::collector::Collector;
use super::device::{Device, PortErrors, PortQuery, Read};
use super::link_watch::LinkStatus;
use super::system;
use crate::parser::Cause;
use crate::serial::{Cut, Cutter, Line, Record, cutter_of};
use crate::{Event, Frame, LinkType};

/// A USB adapter holds bytes back for up to this long, as FTDI's do unless they are told otherwise.
const BATCH: Duration = Duration::from_millis(16);
const READ_BYTES: usize = 4096;

struct Port {
    port: Box<dyn SerialPort>,
    query: PortQuery,
    /// The driver's counts at the last look. `None` if it has none.
    errors: Option<PortErrors>,
    /// Whether bytes were lost somewhere among those that are waiting.
    has_overrun: bool,
    cutter: Box<dyn Cutter>,
    link_type: LinkType,
    pause_ns: i64,
    /// When bytes last came, on the monotonic clock.
    heard_ns: i64,
    /// What came while it waited, with its time, or the failure that ended the wait.
    waiting: Result<(Vec<u8>, i64), Cause>,
}

/// Whether a name is a serial port's, and not a network interface's.
pub(super) fn is_port(name: &str) -> bool {
    let is_com = name.strip_prefix("COM").is_some_and(|number| number.parse::<u8>().is_ok());
    is_com || name.contains(['/', '\\'])
}

pub(super) fn open(name: &str, line: Option<&Line>) -> Result<Box<dyn Device>, Cause> {
    const NEEDS: &str = "a serial port needs a bus file with a `bitrate` and, for NOP or a custom bus, a `framing`; or --protocol and --bitrate, for token, ITP or MS/TP";
    let (line, bitrate) =
        line.and_then(|line| Some((line, u32::try_from(line.bitrate?).ok()?))).ok_or(NEEDS)?;
    let (mut port, query) = system::open_port(serialport::new(name, bitrate).parity(line.parity))
        .map_err(|error| format!("cannot open it: {error}"))?;
    // On many RS-485 adapters RTS switches the driver on. A port without that signal refuses, which does no harm.
    let _ = port.write_request_to_send(false);
    Ok(Box::new(Port::new(port, query, line)))
}

impl Port {
    fn new(port: Box<dyn SerialPort>, query: PortQuery, line: &Line) -> Self {
        Self {
            port,
            errors: query(),
            query,
            has_overrun: false,
            cutter: cutter_of(line),
            link_type: line.link_type(),
            pause_ns: line.pause_ns(),
            heard_ns: 0,
            waiting: Ok((Vec::new(), 0)),
        }
    }

    /// Reports what the driver has counted since the last look.
    fn report_errors(&mut self, collector: &mut Collector) {
        // Nothing may be added for a consumer that has stalled. The counts still show at the next look.
        if collector.overflowing {
            return;
        }
        let (Some(before), Some(now)) = (self.errors, (self.query)()) else { return };
        self.errors = Some(now);
        for _ in before.framing..now.framing {
            collector.events.push(&Event::LeftOut { interface: Some(0), what: "bytes with a framing error" });
        }
        if now.overruns > before.overruns {
            let link_type = self.link_type();
            self.cutter
                .interrupt(&mut |cut| collector.frame(Frame::new(0, cut.time_ns, link_type, cut.bytes)));
            collector.dropped(now.overruns - before.overruns);
            self.has_overrun = true;
        }
    }
}

impl Device for Port {
    fn link_type(&self) -> LinkType {
        self.link_type
    }

    fn resolution(&self) -> Duration {
        BATCH
    }

    fn notice(&self) -> Option<String> {
        let late = BATCH.as_millis();
        let mut notice =
            format!("a serial port's bytes come in batches, so a time stamp may be {late} ms late");
        if self.errors.is_none() {
            notice += "; its driver does not count overruns, so they look like damage on the bus";
        }
        Some(notice)
    }

    fn latency(&self) -> Duration {
        Duration::from_nanos(self.pause_ns as u64) + 2 * BATCH
    }

    fn link_status(&mut self) -> Option<LinkStatus> {
        None
    }

    fn read(&mut self, collector: &mut Collector) -> Result<Read, Cause> {
        if self.waiting.as_ref().is_ok_and(|(bytes, _)| bytes.is_empty()) {
            self.wait(Duration::ZERO);
        }
        // After the bytes, so that a loss among them is known before they are cut into frames.
        self.report_errors(collector);
        let link_type = self.link_type();
        let mut take = |cut: Cut<'_>| collector.frame(Frame::new(0, cut.time_ns, link_type, cut.bytes));
        let (bytes, time_ns) = std::mem::replace(&mut self.waiting, Ok((Vec::new(), 0)))
            .inspect_err(|_| self.cutter.interrupt(&mut take))?;
        // The driver does not say where the loss lies, so all that was waiting goes with it.
        self.has_overrun &= !bytes.is_empty();
        if self.has_overrun {
            collector.dropped(bytes.len() as u64);
            return Ok(Read::Partial);
        }
        if !bytes.is_empty() {
            self.heard_ns = SystemClocks.monotonic_ns();
            self.cutter.push(
                Record { bytes: &bytes, end_ns: time_ns, is_corrupt: false, is_batch: true },
                &mut take,
            );
            return Ok(Read::Partial);
        } else if SystemClocks.monotonic_ns() - self.heard_ns > self.pause_ns {
            self.cutter.pause(&mut take);
        }
        let until = self.cutter.oldest_ns().unwrap_or(SystemClocks.wall_ns()) - nanoseconds(2 * BATCH);
        Ok(Read::Emptied { complete_until_ns: Some(until) })
    }

    /// The port can only wait by reading.
    fn wait(&mut self, timeout: Duration) {
        let mut bytes = vec![0; READ_BYTES];
        let read =
            self.port.set_timeout(timeout).map_err(Into::into).and_then(|()| self.port.read(&mut bytes));
        self.waiting = match read {
            Ok(0) => Err("the port has gone".into()),
            Ok(count) => Ok((bytes[..count].into(), SystemClocks.wall_ns())),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::TimedOut | ErrorKind::Interrupted | ErrorKind::WouldBlock
                ) =>
            {
                Ok((Vec::new(), 0))
            }
            Err(error) => Err(format!("cannot read the port: {error}")),
        };
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Write;
    use std::sync::{Arc, Mutex};

    use serialport::TTYPort;

    use super::*;
    use crate::serial::{Extent, FrameFormat};

    /// Frames of four bytes, of which the first is `<`.
    struct Fours;

    impl FrameFormat for Fours {
        fn link_type(&self) -> LinkType {
            LinkType::USER1
        }

        fn extent(&self, bytes: &[u8]) -> Extent {
            match bytes {
                [b'<', _, _, _, ..] => Extent::Frame(4),
                [b'<', ..] | [] => Extent::Incomplete,
                _ => Extent::NoFrame,
            }
        }

        fn is_sound(&self, _: &[u8]) -> bool {
            true
        }
    }

    #[test]
    fn no_frame_is_joined_across_an_overrun_and_framing_errors_are_counted() {
        let (mut line, other_end) = TTYPort::pair().unwrap();
        let errors = Arc::new(Mutex::new(PortErrors { overruns: 7, framing: 7 }));
        let shared = Arc::clone(&errors);
        let query = Box::new(move || Some(*shared.lock().unwrap()));
        let mut port = Port::new(Box::new(other_end), query, &Line::new(Arc::new(Fours), 10.0));
        port.pause_ns = i64::MAX;
        let mut collector = Collector::default();
        for (bytes, overruns, framing) in [("<aa><b", 7, 7), ("c>", 8, 7), ("<dd><ee><ff>", 8, 9)] {
            *errors.lock().unwrap() = PortErrors { overruns, framing };
            line.write_all(bytes.as_bytes()).unwrap();
            port.wait(Duration::from_secs(30));
            while matches!(port.read(&mut collector).unwrap(), Read::Partial) {}
        }
        port.cutter.pause(&mut |cut| collector.frame(Frame::new(0, 0, LinkType::USER1, cut.bytes)));
        let mut told = String::new();
        for event in collector.events.iter() {
            match event {
                Event::Frame(frame) => told += str::from_utf8(frame.data).unwrap(),
                Event::Dropped { count, .. } => told += &format!("-{count}"),
                Event::LeftOut { .. } => told += "!",
                other => panic!("{other:?}"),
            }
        }
        assert_eq!(told, "<aa>!!-3<dd><ee><ff>");
    }
}
