//! One slave: what its registers hold, and the findings that name it.

use buslint_decoder::ethercat::{Command, Complaint, Datagram, State, register, status_words};

use super::rules::{LINK, MAILBOX, STATE};
use super::settings::StreamKey;
use super::status::{Problem, Status};
use crate::findings::{Breach, Episode, EpisodeKind, Names, Place, Span, Wording};
use crate::machine::Observer;
use crate::outcome::{Rule, Subject};
use crate::time::Elapsed;

const FMMUS: usize = 16;
const FMMU_LEN: usize = 16;
/// The kinds of FMMU, which are also what each adds to an LRW's working counter.
const READ: u8 = 1;
const WRITTEN: u8 = 2;
/// The low bits of a sync manager's control byte, for a mailbox that the master reads.
const OUTGOING_MAILBOX: u8 = 2;
/// The first register of each group of error counters, how many it has, and what they count.
const COUNTERS: [(u16, usize, &str); 2] =
    [(register::DAMAGED_FRAMES, 12, "damaged frames"), (register::LOST_LINKS, 4, "lost links")];

/// The output watchdog's two registers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Watchdog {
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
    pub fn write(&mut self, datagram: &Datagram<'_>) {
        self.divider = datagram.word(register::WATCHDOG_DIVIDER).unwrap_or(self.divider);
        self.steps = datagram.word(register::WATCHDOG_STEPS).unwrap_or(self.steps);
    }

    /// `None` if it is off.
    pub fn time(self) -> Option<i64> {
        (self.steps > 0).then(|| (i64::from(self.divider) + 2) * 40 * i64::from(self.steps))
    }
}

/// The logical addresses that an FMMU maps. One that is off or unknown is of kind 0.
#[derive(Clone, Copy, Debug, Default)]
struct Fmmu {
    start: u32,
    length: u16,
    kind: u8,
}

/// A problem of state that waits for the slave and its code to be read.
#[derive(Clone, Debug)]
pub(super) struct Trouble {
    pub problem: Problem,
    pub status: Status,
    pub place: Place,
    /// The frames in which the working counter had already fallen.
    pub omen: Option<Span>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Slave {
    /// Counted from 0 at the master. With neither this nor a station address, it stands for several slaves.
    pub position: Option<u16>,
    pub station: Option<u16>,
    pub status: Status,
    pub trouble: Option<Box<Trouble>>,
    pub watchdog: Watchdog,
    pub mailbox: Option<u16>,
    fmmus: [Fmmu; FMMUS],
    counters: [[Option<u8>; 12]; 2],
}

/// Whether a datagram holds anything that is followed, apart from a mailbox.
#[inline]
pub(super) fn is_followed(datagram: &Datagram<'_>) -> bool {
    datagram.touches(register::CONTROL, 0x11)
        || datagram.touches(register::STATION, 2)
        || datagram.touches(register::DAMAGED_FRAMES, 0x14)
        || datagram.touches(register::WATCHDOG_DIVIDER, 0x22)
        || touches_fmmus(datagram)
        || datagram.touches(register::SYNC_MANAGER_1, 5)
}

pub(super) fn touches_fmmus(datagram: &Datagram<'_>) -> bool {
    datagram.touches(register::FMMU, FMMUS * FMMU_LEN)
}

impl Slave {
    fn name(&self, names: &Names) -> String {
        match (self.station, self.position) {
            (Some(station), _) => match names.names.get(&Subject::node(station)) {
                Some(name) => format!("slave {station:#06X} ({name})"),
                None => format!("slave {station:#06X}"),
            },
            (None, Some(position)) => format!("the slave at position {position}"),
            (None, None) => "a slave".into(),
        }
    }

    /// `kind` tells its faults of one rule apart.
    fn breach(&self, rule: &'static Rule, kind: u16) -> Breach {
        let breach = Breach::of(rule).lasting();
        match self.station {
            Some(station) => breach.node(station).code(kind),
            None => breach
                .code(self.position.map_or(0, |position| u64::from(position) + 1) << 16 | u64::from(kind)),
        }
    }

    /// Takes what was written to it, apart from a request.
    pub fn write(&mut self, datagram: &Datagram<'_>) {
        self.watchdog.write(datagram);
        self.find_mailbox(datagram);
        for (values, (first, ..)) in self.counters.iter_mut().zip(COUNTERS) {
            if datagram.touches(first, 1) {
                values.fill(Some(0));
            }
        }
        for (fmmu, first) in self.fmmus.iter_mut().zip((register::FMMU..).step_by(FMMU_LEN)) {
            if datagram.touches(first, FMMU_LEN) {
                *fmmu = match datagram.bytes(first) {
                    Some([a, b, c, d, low, high, _, _, _, _, _, kind, on]) if on & 1 != 0 => Fmmu {
                        start: u32::from_le_bytes([a, b, c, d]),
                        length: u16::from_le_bytes([low, high]),
                        kind: kind & (READ | WRITTEN),
                    },
                    _ => Fmmu::default(),
                };
            }
        }
    }

    pub fn forget_mapping(&mut self) {
        self.fmmus = Default::default();
    }

    /// What it adds to a stream's working counter, by its FMMUs.
    pub fn share_of(&self, stream: StreamKey) -> u16 {
        let end = |start: u32, length: u16| u64::from(start) + u64::from(length);
        let mut kinds = 0;
        for fmmu in &self.fmmus {
            let first = u64::from(fmmu.start.max(stream.address));
            if first < end(fmmu.start, fmmu.length).min(end(stream.address, stream.length)) {
                kinds |= fmmu.kind;
            }
        }
        match stream.command {
            Command::LRD => u16::from(kinds & READ != 0),
            Command::LWR => u16::from(kinds & WRITTEN != 0),
            _ => kinds.into(),
        }
    }

    pub fn find_mailbox(&mut self, datagram: &Datagram<'_>) {
        if let Some([low, high, _, _, control]) = datagram.bytes(register::SYNC_MANAGER_1) {
            self.mailbox = (control & 0x0F == OUTGOING_MAILBOX).then_some(u16::from_le_bytes([low, high]));
        }
    }

    pub fn read_mailbox(&self, bytes: &[u8], observer: &mut Observer) {
        let Some(complaint) = Complaint::decode(bytes) else { return };
        let kind = match complaint {
            Complaint::Error(_) => 0,
            Complaint::Emergency(_) => 1,
            Complaint::Abort { .. } => 2,
        };
        observer.report(self.breach(&MAILBOX, kind), |names| {
            Wording::new(format!("{} {complaint}", self.name(names)))
        });
    }

    pub fn read_counters(&mut self, datagram: &Datagram<'_>, observer: &mut Observer) {
        let mut rise = None;
        for (values, (first, count, what)) in self.counters.iter_mut().zip(COUNTERS) {
            for (known, address) in values[..count].iter_mut().zip(first..) {
                let Some(value) = datagram.byte(address) else { continue };
                if let Some(before) = known.replace(value).filter(|&before| value > before) {
                    rise.get_or_insert((what, address, before, value));
                }
            }
        }
        let Some((what, address, before, value)) = rise else { return };
        observer.report(self.breach(&LINK, 1), |names| {
            Wording::new(format!("{} has counted {what}", self.name(names)))
                .versus(format!("{before} in register {address:#06X}"), value.to_string())
        });
    }

    /// Reports the trouble that waits, with what is known by now.
    pub fn report_trouble(&mut self, observer: &mut Observer) {
        let Some(trouble) = self.trouble.take() else { return };
        let Trouble { problem, status, place, omen } = *trouble;
        let is_several = self.station.or(self.position).is_none();
        let words = |state: State| state.words(is_several);
        let (did, expected) = match problem {
            Problem::Refused(state) => (format!("refused {}", words(state)), words(state)),
            Problem::Flagged => ("has set its error flag".into(), "no error flag".into()),
            Problem::LeftOp => ("left OP".into(), words(State::OP)),
            Problem::Stuck(state, waited) => {
                (format!("did not reach {} in {}", words(state), Elapsed(waited)), words(state))
            }
        };
        let cause = match status.code {
            _ if is_several => "; the master did not read which".into(),
            _ if !status.has_error => String::new(),
            Some(0) => "; it gives no status code".into(),
            Some(code) => format!(": {}", status_words(code)),
            None => "; the master did not read its status code".into(),
        };
        let flag = if status.has_error { " with the error flag" } else { "" };
        let seen = format!("{}{flag}", status.state.map(words).unwrap_or_default());
        let breach = self.breach(&STATE, status.code.unwrap_or(0));
        observer.report_at(&place, breach, |names| {
            Wording::new(format!("{} {did}{cause}", self.name(names))).versus(&expected, &seen)
        });
        if let Some(span) = omen {
            observer.episode(Episode::of_all(EpisodeKind::Outage, span).reported_as(breach));
        }
        // It is reported once, so the next is a new fault.
        observer.recovered(breach);
    }
}
