//! What Linux knows of a serial port's losses.

use std::io;
use std::os::fd::OwnedFd;

use nix::sys::termios::{InputFlags, SetArg, tcgetattr, tcsetattr};
use serialport::{SerialPort, SerialPortBuilder};

use super::sys;
use crate::live::device::{PortErrors, PortQuery};

pub(in crate::live) fn open_port(builder: SerialPortBuilder) -> io::Result<(Box<dyn SerialPort>, PortQuery)> {
    let port = builder.open_native()?;
    let descriptor = sys::duplicate(&port)?;
    // As serialport sets it, a byte with a framing error passes for a sound one, or vanishes. This makes it a zero.
    let mut settings = tcgetattr(&descriptor)?;
    settings.input_flags.remove(InputFlags::IGNPAR | InputFlags::PARMRK);
    settings.input_flags.insert(InputFlags::INPCK);
    tcsetattr(&descriptor, SetArg::TCSANOW, &settings)?;
    Ok((Box::new(port), Box::new(move || errors(&descriptor))))
}

fn errors(port: &OwnedFd) -> Option<PortErrors> {
    let counters = sys::serial_counters(port).ok()?;
    let overruns = u64::from(counters.overrun) + u64::from(counters.buffer_overrun);
    Some(PortErrors { overruns, framing: counters.frame.into() })
}

#[cfg(test)]
mod tests {
    use serialport::TTYPort;

    use super::*;

    #[test]
    fn framing_errors_are_not_ignored_and_a_pseudo_terminal_has_no_counters() {
        let (_line, other_end) = TTYPort::pair().unwrap();
        let (_port, query) = open_port(serialport::new(other_end.name().unwrap(), 9600)).unwrap();
        let flags = tcgetattr(sys::duplicate(&other_end).unwrap()).unwrap().input_flags;
        assert!(flags.contains(InputFlags::INPCK) && !flags.contains(InputFlags::IGNPAR));
        assert!(query().is_none());
    }
}
