//! The line of slaves, as the returning datagrams show it.

use buslint_decoder::ethercat::{Addressing, Datagram, ERROR_FLAG, State, register};

use super::rules::SLAVES;
use super::settings::{MAX_SLAVES, Settings, StreamKey};
use super::slave::{Slave, Trouble, is_followed, touches_fmmus};
use super::status::{LONGEST_CHANGE, Problem, Request};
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
    others: Slave,
    /// All slaves together, as a broadcast reads them.
    pub all: Slave,
    /// How many the last broadcast passed, how many are declared, and how many there were before some left.
    pub count: Option<u16>,
    declared_count: Option<u16>,
    full_count: Option<u16>,
    pub is_started: bool,
    pub has_read_state: bool,
    /// The frame since which a working counter is too low.
    pub short_since: Option<u64>,
    /// When the oldest trouble that may still wait began.
    trouble_since: Option<i64>,
    pub news: News,
}

impl Line {
    pub fn new(settings: &Settings) -> Self {
        let news = News { has_changed: true, ..News::default() };
        Self { declared_count: settings.slaves, news, ..Self::default() }
    }

    /// The known slaves, and the stand-in for the others if there may be any.
    fn members(&self) -> impl Iterator<Item = &Slave> {
        let has_others = self.count.is_none_or(|count| self.slaves.len() < count.into());
        self.slaves.iter().chain(has_others.then_some(&self.others))
    }

    fn everyone(&mut self) -> impl Iterator<Item = &mut Slave> {
        self.slaves.iter_mut().chain([&mut self.others, &mut self.all])
    }

    /// The index of the one slave that a datagram was for. `passed` is how many slaves its frame went through.
    fn addressed(
        &mut self,
        datagram: &Datagram<'_>,
        passed: Option<u16>,
        observer: &mut Observer,
    ) -> Option<usize> {
        let (position, station) = match datagram.command.addressing()? {
            Addressing::Position => {
                let station = datagram.word(register::STATION).filter(|&station| station != 0);
                (Some(passed?.checked_sub(datagram.slave())?), station)
            }
            // A slave has the address 0 until it is given one.
            Addressing::Station if datagram.slave() != 0 => (None, Some(datagram.slave())),
            _ => return None,
        };
        let by_station = station.and_then(|_| self.slaves.iter().position(|slave| slave.station == station));
        let by_position =
            position.and_then(|_| self.slaves.iter().position(|slave| slave.position == position));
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
        let due = if self.full_count.is_some() { before } else { before.max(self.declared_count) };
        if let Some(due) = due.filter(|&due| self.is_started && passed < due) {
            self.report_missing(passed, due, lost_since, observer);
        } else if self.full_count.is_some_and(|full| passed >= full) {
            self.full_count = None;
        }
        if before.is_some_and(|before| before != passed) {
            self.lose_track();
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
        let (status, code) = (datagram.byte(register::STATUS), datagram.word(register::STATUS_CODE));
        if datagram.command.addressing() == Some(Addressing::Broadcast) {
            match status {
                Some(status) if self.count == Some(1) && self.slaves.len() == 1 => {
                    self.read_status(0, status, code, observer)
                }
                Some(status) if self.all.status.settled != Some(status) => {
                    self.read_status_of_all(status, code, observer)
                }
                _ => {}
            }
        } else if (is_followed(datagram) || datagram.register() >= MEMORY)
            && let Some(index) = self.addressed(datagram, passed, observer)
        {
            let slave = &mut self.slaves[index];
            if slave.mailbox == Some(datagram.register()) {
                slave.read_mailbox(datagram.data, observer);
            }
            slave.find_mailbox(datagram);
            slave.read_counters(datagram, observer);
            if let Some(status) = status {
                self.read_status(index, status, code, observer);
            }
        }
    }

    fn read_status(&mut self, index: usize, status: u8, code: Option<u16>, observer: &mut Observer) {
        self.has_read_state = true;
        let slave = &mut self.slaves[index];
        if slave.status.settled == Some(status) {
            return;
        }
        self.news.has_changed = true;
        self.all.status.settled = None;
        let problem = slave.status.read(status, code, observer);
        if slave.status.state == Some(State::OP) {
            // What the last broadcast read may be out of date.
            self.all.status.state.take_if(|state| *state != State::OP);
        }
        if let Some(problem) = problem {
            self.note_problem(Some(index), problem, observer);
        }
        let slave = &mut self.slaves[index];
        if let Some(trouble) = &mut slave.trouble {
            trouble.status.code = slave.status.code.or(trouble.status.code);
            if !slave.status.has_error || trouble.status.code.is_some() {
                slave.report_trouble(observer);
            }
        }
        if problem.is_none() && slave.status.is_in_place() && std::mem::take(&mut slave.status.is_faulty) {
            self.all.status.is_faulty &= self.slaves.iter().any(|slave| slave.status.is_faulty);
            self.all.status.must_stay &= self.all.status.state == Some(State::OP) && status == State::OP.0;
        }
    }

    fn read_status_of_all(&mut self, status: u8, code: Option<u16>, observer: &mut Observer) {
        self.has_read_state = true;
        self.news.has_changed = true;
        match self.all.status.read(status, code, observer) {
            Some(problem) => self.note_problem(None, problem, observer),
            None if self.all.status.is_in_place() => {
                self.all.report_trouble(observer);
                self.all.status.is_faulty = false;
            }
            None => {}
        }
        // An OR with one bit set is the state of each slave.
        if !self.all.status.is_faulty && status & ERROR_FLAG == 0 && State::of(status).0.is_power_of_two() {
            let settled = self.all.status.settled;
            self.others.status.read(status, None, observer);
            for index in 0..self.slaves.len() {
                self.read_status(index, status, None, observer);
            }
            self.all.status.settled = settled;
        }
    }

    /// The slave with this index has a problem, or else a broadcast shows that some slave has.
    #[cold]
    fn note_problem(&mut self, index: Option<usize>, problem: Problem, observer: &mut Observer) {
        let is_known = match index {
            Some(index) => self.slaves[index].status.is_faulty,
            None => self.all.status.is_faulty || self.slaves.iter().any(|slave| slave.status.is_faulty),
        };
        if !self.is_started {
            return;
        }
        self.all.status.is_faulty |= index.is_none();
        if is_known {
            return;
        }
        // A broadcast may have shown it first.
        let (place, omen) = match self.all.trouble.take() {
            Some(earlier) => (earlier.place, earlier.omen),
            None => (observer.place(), self.short_since.map(|since| observer.span(since, 0))),
        };
        self.trouble_since.get_or_insert(observer.time());
        self.news.lowers_counters = true;
        let slave = index.map_or(&mut self.all, |index| &mut self.slaves[index]);
        slave.status.is_faulty = true;
        slave.status.settled = None;
        slave.trouble = Some(Box::new(Trouble { problem, status: slave.status.clone(), place, omen }));
    }

    /// Takes a write that some slave has taken.
    pub fn write(&mut self, datagram: &Datagram<'_>, passed: Option<u16>, observer: &mut Observer) {
        if !is_followed(datagram) {
            return;
        }
        self.news.has_changed = true;
        self.news.lowers_counters |= touches_fmmus(datagram);
        let request = datagram.byte(register::CONTROL).map(|control| Request::new(control, observer.time()));
        if datagram.command.addressing() == Some(Addressing::Broadcast) {
            for slave in self.everyone() {
                slave.write(datagram);
            }
            if let Some(request) = request {
                for index in 0..self.slaves.len() {
                    self.ask(index, request, observer);
                }
                self.news.has_request |= self.others.status.ask(request);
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
        if let Some(request) = request {
            self.sum_up_requests(request, observer);
        }
    }

    fn ask(&mut self, index: usize, request: Request, observer: &mut Observer) {
        if let Some(problem) = self.slaves[index].status.given_up(request.state, observer) {
            self.note_problem(Some(index), problem, observer);
            self.slaves[index].report_trouble(observer);
        }
        self.news.has_request |= self.slaves[index].status.ask(request);
    }

    /// Until its position is tied to its station address, one slave may be known under each.
    fn ask_one(&mut self, index: Option<usize>, request: Request, observer: &mut Observer) {
        let (mut position, mut station) = (None, None);
        if let Some(index) = index {
            self.ask(index, request, observer);
            (position, station) = (self.slaves[index].position, self.slaves[index].station);
        }
        for slave in self.slaves.iter_mut().chain([&mut self.others]) {
            if slave.position.and(position).is_none()
                && slave.station.and(station).is_none()
                && position.and(station).is_none()
            {
                slave.status.ask(request.uncertain());
            }
        }
    }

    /// A broadcast should come to read the OR of all that was asked for.
    fn sum_up_requests(&mut self, latest: Request, observer: &mut Observer) {
        if let Some(problem) = self.all.status.given_up(latest.state, observer) {
            self.note_problem(None, problem, observer);
        }
        let mut sum = latest;
        for slave in self.members() {
            let request = slave.status.request;
            sum.state.0 |= request.map_or(0, |request| request.state.0);
            sum.acknowledges |= request.map_or(!self.all.status.was_clear, |request| request.acknowledges);
            sum.is_certain &= request.is_some_and(|request| request.is_certain);
        }
        self.all.status.ask(sum);
        self.all.status.state = None;
        self.is_started |= latest.state > State::INIT;
        self.news.lowers_counters |= latest.state != State::OP;
    }

    /// A master reads which slave failed, and why, once it has given up waiting for it.
    #[inline(always)]
    pub fn expire(&mut self, observer: &mut Observer) {
        if self.trouble_since.is_some_and(|since| observer.time().abs_diff(since) > LONGEST_CHANGE as u64) {
            self.report_troubles(observer.time(), observer);
        }
    }

    /// Reports those that have waited long enough by `now`.
    #[cold]
    fn report_troubles(&mut self, now: i64, observer: &mut Observer) {
        let mut oldest = None;
        for slave in self.everyone() {
            let Some(since) = slave.trouble.as_ref().map(|trouble| trouble.place.moment.time) else {
                continue;
            };
            if now.abs_diff(since) > LONGEST_CHANGE as u64 {
                slave.report_trouble(observer);
            } else {
                oldest = Some(since.min(oldest.unwrap_or(since)));
            }
        }
        self.trouble_since = oldest;
    }

    pub fn finish(&mut self, observer: &mut Observer) {
        self.report_troubles(i64::MAX, observer);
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

    pub fn is_stepping_down(&self) -> bool {
        self.members().any(|slave| slave.status.is_stepping_down())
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
