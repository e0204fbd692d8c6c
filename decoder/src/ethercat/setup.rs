//! The registers with which a master sets a slave up.

use std::ops::Range;

use nom::bytes::complete::take;
use nom::number::complete::{le_u16, le_u32, u8 as byte};
use nom::{IResult, Parser};

use super::{Datagram, register};

/// The most FMMUs that a slave has.
pub const FMMUS: usize = 16;
const FMMU_LEN: usize = 16;
/// The low bits of a sync manager's control byte, for a mailbox that the master reads.
const OUTGOING_MAILBOX: u8 = 2;

/// The output watchdog's two registers.
#[derive(Clone, Copy, Debug)]
pub struct Watchdog {
    divider: u16,
    steps: u16,
}

impl Default for Watchdog {
    /// 100 ms, as a slave has it when it is switched on.
    fn default() -> Self {
        Self { divider: 2498, steps: 1000 }
    }
}

impl Watchdog {
    /// Whether a datagram covers either register.
    pub fn is_in(datagram: &Datagram<'_>) -> bool {
        datagram.touches(register::WATCHDOG_DIVIDER, 2) || datagram.touches(register::WATCHDOG_STEPS, 2)
    }

    /// Takes what a datagram has written.
    pub fn write(&mut self, datagram: &Datagram<'_>) {
        self.divider = datagram.word(register::WATCHDOG_DIVIDER).unwrap_or(self.divider);
        self.steps = datagram.word(register::WATCHDOG_STEPS).unwrap_or(self.steps);
    }

    /// In nanoseconds; `None` if it is off.
    pub fn time(self) -> Option<i64> {
        (self.steps > 0).then(|| (i64::from(self.divider) + 2) * 40 * i64::from(self.steps))
    }
}

/// What an FMMU maps. One that is off or unknown maps nothing.
#[derive(Clone, Debug, Default)]
pub struct Fmmu {
    /// The logical addresses.
    pub addresses: Range<u64>,
    /// Whether the master reads them.
    pub is_read: bool,
    /// Whether it writes them.
    pub is_written: bool,
}

impl Fmmu {
    /// Whether a datagram covers any FMMU.
    pub fn is_in(datagram: &Datagram<'_>) -> bool {
        datagram.touches(register::FMMU, FMMUS * FMMU_LEN)
    }

    /// Takes what a datagram has written. After a write to only a part of one, that is unknown.
    pub fn write_all(fmmus: &mut [Self; FMMUS], datagram: &Datagram<'_>) {
        for (fmmu, first) in fmmus.iter_mut().zip((register::FMMU..).step_by(FMMU_LEN)) {
            if datagram.touches(first, FMMU_LEN) {
                *fmmu = Self::parse(datagram.data_from(first)).map(|(_, fmmu)| fmmu).unwrap_or_default();
            }
        }
    }

    fn parse(bytes: &[u8]) -> IResult<&[u8], Self, ()> {
        let (rest, (start, length, _, kind, on)) =
            (le_u32.map(u64::from), le_u16, take(5_usize), byte, byte).parse_complete(bytes)?;
        let length = if on & 1 != 0 { u64::from(length) } else { 0 };
        Ok((
            rest,
            Self { addresses: start..start + length, is_read: kind & 1 != 0, is_written: kind & 2 != 0 },
        ))
    }
}

impl Datagram<'_> {
    /// Updates the address of a slave's outgoing mailbox, if this covers its sync manager.
    pub fn find_mailbox(&self, mailbox: &mut Option<u16>) {
        if let Some([low, high, _, _, control]) = self.bytes(register::SYNC_MANAGER_1) {
            *mailbox = (control & 0x0F == OUTGOING_MAILBOX).then_some(u16::from_le_bytes([low, high]));
        }
    }
}
