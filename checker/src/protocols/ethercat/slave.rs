//! One slave: what its registers hold, and the findings that name it.

use buslint_decoder::ethercat::{
    Command, Complaint, Datagram, FMMUS, Fmmu, State, Watchdog, register, status_words,
};

use super::pairs::LONGEST_TRIP;
use super::rules::{LINK, MAILBOX, STATE};
use super::settings::StreamKey;
use super::status::{Problem, Status};
use crate::findings::{Breach, Episode, EpisodeKind, Hold, Names, Place, Span, Wording};
use crate::machine::Observer;
use crate::outcome::{Rule, Subject};
use crate::time::Elapsed;

/// Each group of error counters: its first register, how many it has, and the register whose write clears it.
const COUNTERS: [(u16, usize, u16); 3] = [
    (register::DAMAGED_FRAMES, 8, register::DAMAGED_FRAMES),
    (register::LOST_LINKS, 4, register::LOST_LINKS),
    (register::FORWARDED_DAMAGE, 4, register::DAMAGED_FRAMES),
];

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
    counters: [[Option<u8>; 8]; COUNTERS.len()],
}

/// Whether a datagram holds anything that is followed, apart from a mailbox.
pub(super) fn is_followed(datagram: &Datagram<'_>) -> bool {
    datagram.touches(register::CONTROL, usize::from(register::STATUS_CODE - register::CONTROL) + 1)
        || datagram.touches(register::STATION, 2)
        || has_counters(datagram)
        || Watchdog::is_in(datagram)
        || Fmmu::is_in(datagram)
        || datagram.touches(register::SYNC_MANAGER_1, 5)
}

fn has_counters(datagram: &Datagram<'_>) -> bool {
    COUNTERS.iter().any(|&(first, count, _)| datagram.touches(first, count))
}

impl Slave {
    fn is_several(&self) -> bool {
        self.station.or(self.position).is_none()
    }

    pub fn words(&self, state: State) -> String {
        state.words(self.is_several())
    }

    pub fn name(&self, names: &Names) -> String {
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
        datagram.find_mailbox(&mut self.mailbox);
        Fmmu::write_all(&mut self.fmmus, datagram);
        for (values, (.., clearing)) in self.counters.iter_mut().zip(COUNTERS) {
            if datagram.touches(clearing, 1) {
                values.fill(Some(0));
            }
        }
    }

    pub fn forget_mapping(&mut self) {
        self.fmmus = Default::default();
    }

    /// What it adds to a stream's working counter, by its FMMUs.
    pub fn share_of(&self, stream: StreamKey) -> u16 {
        let start = u64::from(stream.address);
        let length = u64::from(stream.length);
        let mut reads = 0;
        let mut writes = 0;
        for Fmmu { addresses, is_read, is_written } in &self.fmmus {
            if addresses.start.max(start) < addresses.end.min(start + length) {
                reads |= u16::from(*is_read);
                writes |= u16::from(*is_written);
            }
        }
        match stream.command {
            Command::LRD => reads,
            Command::LWR => writes,
            _ => reads + 2 * writes,
        }
    }

    /// Takes what was read from it, apart from its state.
    pub fn read(&mut self, datagram: &Datagram<'_>, observer: &mut Observer) {
        if self.mailbox == Some(datagram.register())
            && let Some(complaint) = Complaint::decode(datagram.data)
        {
            let kind = match complaint {
                Complaint::Error(_) => 0,
                Complaint::Emergency(_) => 1,
                Complaint::Abort { .. } => 2,
            };
            observer.report(self.breach(&MAILBOX, kind), |names| {
                Wording::new(format!("{} {complaint}", self.name(names)))
            });
        }
        datagram.find_mailbox(&mut self.mailbox);
        if has_counters(datagram) {
            self.read_counters(datagram, observer);
        }
    }

    fn read_counters(&mut self, datagram: &Datagram<'_>, observer: &mut Observer) {
        let mut rise = None;
        for (values, (first, count, _)) in self.counters.iter_mut().zip(COUNTERS) {
            for (known, address) in values[..count].iter_mut().zip(first..) {
                let Some(value) = datagram.byte(address) else { continue };
                if let Some(before) = known.replace(value).filter(|&before| value > before) {
                    rise.get_or_insert((first, address, before, value));
                }
            }
        }
        let Some((group, address, before, value)) = rise else { return };
        let (breach, what) = match group {
            register::DAMAGED_FRAMES => (self.breach(&LINK, 1), "damaged frames"),
            register::LOST_LINKS => (self.breach(&LINK, 1), "lost links"),
            // Each slave behind the damage counts it, and none of them is at fault.
            _ => (Breach::of(&LINK).lasting().code(2_u16), "frames that an earlier slave found damaged"),
        };
        observer.report(breach, |names| {
            Wording::new(format!("{} has counted {what}", self.name(names)))
                .versus(format!("{before} in register {address:#06X}"), value.to_string())
        });
    }

    /// It has been read where it was asked to be, with no problem.
    pub fn recover(&mut self, observer: &mut Observer) {
        self.report_trouble(observer);
        self.status.is_faulty = false;
    }

    /// Reports the trouble that waits, with what is known by now.
    pub fn report_trouble(&mut self, observer: &mut Observer) {
        let Some(trouble) = self.trouble.take() else { return };
        let Trouble { problem, status, place, omen } = *trouble;
        let words = |state: State| self.words(state);
        let (did, expected) = match problem {
            Problem::Refused(state) => (format!("refused {}", words(state)), words(state)),
            Problem::Flagged => ("has set its error flag".into(), "no error flag".into()),
            Problem::LeftOp => ("left OP".into(), words(State::OP)),
            Problem::Stuck(state, waited) => {
                (format!("did not reach {} in {}", words(state), Elapsed(waited)), words(state))
            }
        };
        let cause = match status.code {
            _ if self.is_several() => "; the master did not read which".into(),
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
            observer.hold(Hold::Time(LONGEST_TRIP));
        }
        // It is reported once, so the next is a new fault.
        observer.recovered(breach);
    }
}
