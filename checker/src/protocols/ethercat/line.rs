//! The line of slaves, as the returning datagrams show it.

use buslint_decoder::ethercat::{Datagram, Fmmu, State, register};

use super::rules::SLAVES;
use super::settings::{MAX_SLAVES, Settings, StreamKey};
use super::slave::{Slave, is_followed};
use super::status::Request;
use crate::findings::{Breach, Episode, EpisodeKind, Wording};
use crate::machine::Observer;
use crate::number::counted;
use crate::outcome::Subject;

/// Registers end here, and a slave's memory with its mailboxes begins.
const MEMORY: u16 = 0x1000;

/// What the streams have yet to take in.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct News {
    pub has_changed: bool,
    /// The working counters may fall now, for a reason that is known.
    pub lowers_counters: bool,
    /// The master changes a state, and may change its pace with that.
    pub has_request: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    pub slaves: Vec<Slave>,
    /// What holds for each slave that has not been addressed by itself yet.
    pub others: Slave,
    /// All slaves together, as a broadcast reads them.
    pub all: Slave,
    /// How many the last broadcast passed, how many are declared, and how many there were before some left.
    pub count: Option<u16>,
    pub declared_count: Option<u16>,
    full_count: Option<u16>,
    pub is_started: bool,
    pub has_read_state: bool,
    /// The frame since which a working counter is too low.
    pub short_since: Option<u64>,
    /// When the latest trouble began, if any may still wait.
    pub trouble_since: Option<i64>,
    pub news: News,
}

impl Line {
    pub fn new(settings: &Settings) -> Self {
        let news = News { has_changed: true, ..News::default() };
        Self { declared_count: settings.slaves, news, ..Self::default() }
    }

    /// The known slaves, and the stand-in for the others if there may be any.
    pub fn members(&self) -> impl Iterator<Item = &Slave> {
        let has_others = self.count.is_none_or(|count| self.slaves.len() < count.into());
        self.slaves.iter().chain(has_others.then_some(&self.others))
    }

    pub fn everyone(&mut self) -> impl Iterator<Item = &mut Slave> {
        self.slaves.iter_mut().chain([&mut self.others, &mut self.all])
    }

    /// The index of the one slave that a datagram was for. `passed` is how many slaves its frame went through, if it shows that.
    fn addressed(
        &mut self,
        datagram: &Datagram<'_>,
        passed: Option<u16>,
        observer: &mut Observer,
    ) -> Option<usize> {
        let (position, station) = if datagram.command.is_by_position() {
            let station = datagram.word(register::STATION).filter(|&station| station != 0);
            (Some(passed.or(self.count)?.checked_sub(datagram.slave())?), station)
        } else if datagram.command.is_by_station() && datagram.slave() != 0 {
            (None, Some(datagram.slave()))
        } else {
            // A slave has the address 0 until it is given one.
            return None;
        };
        let by_station = self.slaves.iter().position(|slave| station.is_some() && slave.station == station);
        let by_position =
            self.slaves.iter().position(|slave| position.is_some() && slave.position == position);
        let index = match (by_position, by_station) {
            (Some(index), Some(double)) if index != double => {
                self.slaves[double].report_trouble(observer);
                self.slaves.remove(double);
                index - usize::from(double < index)
            }
            (Some(index), _) | (None, Some(index)) => index,
            (None, None) if self.slaves.len() < MAX_SLAVES.into() => {
                self.slaves.push(self.others.clone());
                self.slaves.len() - 1
            }
            (None, None) => {
                observer.doubt(format!("only the first {MAX_SLAVES} slaves were followed"));
                return None;
            }
        };
        let slave = &mut self.slaves[index];
        slave.position = position.or(slave.position);
        if let Some(station) = station
            && slave.station.replace(station) != Some(station)
        {
            observer.declare(Subject::node(station));
        }
        Some(index)
    }

    /// A broadcast has passed so many slaves. Frames have been lost from the number `lost_since` on.
    #[inline(always)]
    pub fn count_slaves(&mut self, passed: u16, lost_since: Option<u64>, observer: &mut Observer) {
        let before = self.count.replace(passed);
        if let Some(before) = before.filter(|&before| before != passed) {
            self.lose_track();
            if self.full_count.is_some() && passed > before {
                self.take_back_slaves(before);
            }
        }
        let declared = if self.full_count.is_none() { self.declared_count } else { None };
        let due = before.unwrap_or(0).max(declared.unwrap_or(0));
        if self.is_started && passed < due {
            self.report_missing(passed, due, lost_since, observer);
        } else if self.full_count.is_some_and(|full| passed >= full) {
            self.full_count = None;
        }
    }

    /// The slaves from this position on were cut off, so that they cannot but have left their state.
    fn take_back_slaves(&mut self, first: u16) {
        for slave in self.everyone().filter(|slave| slave.position.is_none_or(|position| position >= first)) {
            slave.status.is_faulty = true;
        }
    }

    #[cold]
    fn report_missing(&mut self, passed: u16, due: u16, lost_since: Option<u64>, observer: &mut Observer) {
        let last = self.slaves.iter().find(|slave| slave.position == passed.checked_sub(1));
        let breach = Breach::of(&SLAVES);
        observer.report(breach, |_| {
            let mut message = format!("frames pass only {passed} of {}", counted(due.into(), "slave"));
            if let Some(station) = last.and_then(|slave| slave.station) {
                message += &format!(": the line may be broken after slave {station:#06X}");
            }
            Wording::new(message).versus(counted(due.into(), "slave"), passed.to_string())
        });
        if let Some(since) = lost_since.into_iter().chain(self.short_since).min() {
            observer
                .episode(Episode::of_all(EpisodeKind::Outage, observer.span(since, 0)).reported_as(breach));
        }
        observer.recovered(breach);
        self.full_count = self.full_count.max(Some(due));
        for slave in self.everyone() {
            slave.forget_mapping();
        }
        self.news.has_changed = true;
        self.news.lowers_counters = true;
    }

    /// A request may have gone unseen.
    #[cold]
    pub fn lose_track(&mut self) {
        for slave in self.everyone() {
            slave.status.lose_track();
        }
        self.news.has_changed = true;
    }

    /// Takes a read that some slave has answered.
    #[inline(always)]
    pub fn read(&mut self, datagram: &Datagram<'_>, passed: Option<u16>, observer: &mut Observer) {
        let status = datagram.byte(register::STATUS);
        let code = || datagram.word(register::STATUS_CODE);
        if datagram.command.is_broadcast() {
            match status {
                Some(status) if self.count == Some(1) && self.slaves.len() == 1 => {
                    self.read_status(0, status, code(), observer)
                }
                Some(status) if self.all.status.settled != Some(status) => {
                    self.read_status_of_all(status, code(), observer)
                }
                _ => {}
            }
        } else if (datagram.register() >= MEMORY || is_followed(datagram))
            && let Some(index) = self.addressed(datagram, passed, observer)
        {
            self.slaves[index].read(datagram, observer);
            match (status, code()) {
                (Some(status), code) => self.read_status(index, status, code, observer),
                (None, Some(code)) => self.read_code(index, code, observer),
                (None, None) => {}
            }
        }
    }

    /// Takes a write that some slave has taken.
    pub fn write(&mut self, datagram: &Datagram<'_>, passed: Option<u16>, observer: &mut Observer) {
        if !is_followed(datagram) {
            return;
        }
        self.news.has_changed = true;
        self.news.lowers_counters |= Fmmu::is_in(datagram);
        let request = datagram.byte(register::CONTROL).map(|control| Request::new(control, observer.time()));
        if datagram.command.is_broadcast() {
            for slave in self.everyone() {
                slave.write(datagram);
            }
            if let Some(request) = request {
                self.ask_all(request, observer);
            }
        } else {
            let index = self.addressed(datagram, passed, observer);
            if let Some(index) = index {
                self.slaves[index].write(datagram);
            }
            if let Some(request) = request {
                self.ask_one(index, request, observer);
            }
        }
    }

    pub fn finish(&mut self, observer: &mut Observer) {
        self.report_troubles(observer);
        // A master that misses a slave may never start the bus.
        if let (Some(count), Some(declared), None) = (self.count, self.declared_count, self.full_count)
            && count < declared
        {
            self.report_missing(count, declared, None, observer);
        }
    }

    /// Whether nothing says that a slave is missing or out of OP, so that the bus file's values hold.
    pub fn may_be_running(&self) -> bool {
        self.full_count.is_none()
            && !self.all.status.is_faulty
            && self.all.status.state.is_none_or(|state| state == State::OP)
            && self.members().all(|slave| slave.status.may_be_running())
    }

    pub fn steps_down_until(&self) -> Option<i64> {
        self.members().filter_map(|slave| slave.status.steps_down_until()).max()
    }

    /// The shortest watchdog among the slaves in OP, each of which has the `declared` one if there is one.
    pub fn watchdog(&self, declared: Option<i64>) -> Option<i64> {
        let running = self.members().filter(|slave| slave.status.must_stay);
        running.filter_map(|slave| declared.or(slave.watchdog.time())).min()
    }

    /// The working counter that the FMMUs give a stream; 0 unless all slaves that are mapped there are in OP.
    pub fn mapped_counter(&self, stream: StreamKey) -> u16 {
        let mut counter = 0;
        for slave in &self.slaves {
            let share = slave.share_of(stream);
            if share > 0 && (!slave.status.must_stay || slave.status.is_faulty || self.all.status.is_faulty) {
                return 0;
            }
            counter += share;
        }
        counter
    }
}
