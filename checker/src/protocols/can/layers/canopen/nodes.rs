//! Each node's state: what it is told, what its heartbeat says, and whether that keeps coming.

use buslint_decoder::canopen::{BOOT_UP, OPERATIONAL, STOPPED, state_name};

use super::super::step::{Due, Heartbeat, Step};
use super::NODES;
use super::lss::Succession;
use super::{CanOpen, Master};
use crate::findings::{Breach, Episode, EpisodeKind, Onset, Span, says};
use crate::outcome::Subject;
use crate::parts::Open;
use crate::protocols::can::layers::rules::canopen::{GUARD_TOGGLE, HEARTBEAT, NMT, PDO_STATE, REBOOT, STATE};
use crate::time::{Elapsed, LONGEST_NS, SECOND, times};

const HEARTBEAT_BASE: u32 = 0x700;
/// Two intervals are one period if they differ by less than one part in so many.
const PERIOD_PARTS: i64 = 4;
/// A node takes at most about this long to boot.
const BOOT_TIME: i64 = 5 * SECOND;
/// A node that still runs this long after a reset has ignored it, or puts it off.
const RESET_TIME: i64 = SECOND;

/// A node's answers to guard requests, since it booted or frames were missed.
#[derive(Clone, Debug, Default)]
pub(super) struct Guarding {
    is_asked: bool,
    /// The toggle bit of its answer to the last request.
    last_toggle: Option<bool>,
    /// A heartbeat never has that bit, and may come after each request by chance.
    has_toggled: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// A bus file lists it, or it shows in the stretch that was learnt from.
    pub is_known: bool,
    pub is_listed: bool,
    /// Whether it has shown its state or answered a request, and whether it has sent anything at all.
    pub was_heard: bool,
    pub has_sent: bool,
    /// Whether its process data have shown that it was operational, before any heartbeat.
    was_running: bool,
    pub is_gone: bool,
    /// It was gone before its last heartbeat, so it has not kept its period since.
    was_gone: bool,
    /// It has been told to reset, and has not booted since.
    was_reset: bool,
    /// When that was, as long as it may still be busy with that.
    resetting_since: Option<i64>,
    pub state: Option<u8>,
    /// It need not be operational: it was told so, has booted, or has had its finding for a start that it ignored.
    may_rest: bool,
    /// It has had a command that is not binding, and has not changed its state since.
    was_addressed: bool,
    /// The state that it was last told, and its heartbeats since.
    told: Option<(u8, u8)>,
    pub declared_period: Option<i64>,
    /// The period written to it, where 0 is none, and the one that it has kept.
    written_period: Option<i64>,
    pub seen_period: Option<i64>,
    /// Its last heartbeat's time, and the interval before that.
    pub last_beat: Option<(i64, i64)>,
    pub beats: u8,
    /// When it first showed its state.
    pub first_shown: Option<i64>,
    /// LSS has given it this number, or another in its place.
    pub was_renumbered: bool,
    /// It is asked for its state, so that its answers keep the master's rhythm and not its own.
    is_guarded: bool,
    pub guarding: Guarding,
    /// Its heartbeat's period has been written to it at some time.
    pub was_configured: bool,
    /// A PDO that it has sent since its last heartbeat, which said that it was pre-operational.
    early_pdo: Option<u32>,
    /// Whether it has sent an emergency since its last heartbeat that said it was operational.
    pub is_in_trouble: bool,
    pub succession: Option<Succession>,
    /// Its SDO answers since the last whole transfer, as long as its client has sent nothing.
    pub unasked_answers: Option<u8>,
    pub boots: u64,
    pub emergencies: u64,
}

impl Node {
    /// What is written to it may tighten the bus file's period, and never loosen it.
    pub fn period(&self) -> Option<i64> {
        match (self.declared_period, self.written_period) {
            (Some(declared), Some(written @ 1..)) => Some(declared.min(written)),
            (declared, written) => declared.or(written).or(self.seen_period).filter(|&period| period > 0),
        }
    }

    fn is_booting(&self, now: i64) -> bool {
        self.resetting_since.is_some_and(|since| now - since <= BOOT_TIME)
    }

    /// Whether it is in a state in which it must answer an SDO request.
    pub fn serves(&self, now: i64) -> bool {
        let state = self.told.map(|(state, _)| state).or(self.state);
        state != Some(STOPPED) && !self.is_gone && !self.is_booting(now)
    }

    /// Takes the state in a heartbeat, and says what that means for its process data.
    fn enter(&mut self, state: u8, is_first: bool) -> Due {
        if self.resetting_since.is_some() {
            Due::No
        } else if state == OPERATIONAL {
            self.may_rest = false;
            Due::Yes
        } else if self.may_rest {
            Due::No
        } else if is_first && state != STOPPED && !self.was_running {
            // It booted before the recording began.
            self.may_rest = true;
            Due::OnceStarted
        } else {
            Due::IfPromised
        }
    }
}

fn name(state: u8) -> &'static str {
    state_name(state).unwrap_or_default()
}

/// The node was away from `since` on, and so were its messages.
fn note_outage(report: Breach, since: i64, step: &mut Step) {
    let span = Span::Time { from: since, until: step.now };
    step.episode(Episode::new(EpisodeKind::Outage, span, report.subject).reported_as(report));
}

fn report_process_data(number: u8, id: u32, state: u8, step: &mut Step) {
    let words = says(format!("sent the PDO {id:#05X} while it was {}", name(state)));
    step.report(Breach::of(&PDO_STATE).node(number), words);
}

impl CanOpen {
    /// Some nodes ignore a command that is filled up, and others obey it, so that is not binding.
    pub(super) fn command(&mut self, target: u8, state: u8, is_binding: bool, step: &mut Step) {
        let whom = if target == 0 { "every node".into() } else { format!("node {target}") };
        let what = name(state);
        step.mean(None, || {
            if state == BOOT_UP { format!("resets {whom}") } else { format!("tells {whom} to be {what}") }
        });
        for number in if target == 0 { 1..=127 } else { target..=target } {
            let node = &mut self.nodes[usize::from(number)];
            node.was_reset |= state == BOOT_UP;
            node.early_pdo = None;
            if !is_binding {
                node.may_rest |= state != OPERATIONAL;
                node.was_addressed = true;
                continue;
            }
            node.resetting_since = (state == BOOT_UP).then_some(step.now).or(node.resetting_since);
            // Telling it again does not give it more time.
            let told = node.told.filter(|&(earlier, _)| earlier == state).unwrap_or((state, 0));
            node.told = node.resetting_since.is_none().then_some(told);
            if state == OPERATIONAL && node.state.is_some() {
                node.state = Some(OPERATIONAL);
            }
            node.may_rest = state != OPERATIONAL;
            if node.is_known || node.was_heard {
                let due = if node.may_rest || node.is_gone { Due::No } else { Due::Yes };
                self.pdos.expect(number, due, step);
            }
            if state == STOPPED {
                self.forget_requests(number);
            }
        }
    }

    pub(super) fn guard(&mut self, number: u8, step: &mut Step) {
        step.mean(None, || format!("asks node {number} for its state"));
        let node = &mut self.nodes[usize::from(number)];
        node.is_guarded = true;
        if std::mem::replace(&mut node.guarding.is_asked, true) {
            node.guarding.last_toggle = None;
        }
        node.seen_period = None;
        if node.state.is_none() || node.is_gone || node.is_booting(step.now) || node.period().is_some() {
            return;
        }
        match self.beats.take(number) {
            Some(open) => self.report_gone(&Open { limit: step.now - open.since, ..open }, step),
            None => step.wait(&mut self.beats, number, (), self.sdo_timeout),
        }
    }

    pub(super) fn boot(&mut self, number: u8, step: &mut Step) {
        let may_be_told = self.may_be_told_unseen(number);
        let node = &mut self.nodes[usize::from(number)];
        node.was_reset |= may_be_told;
        if let Some(succession @ Succession::Accepted) = &mut node.succession {
            *succession = Succession::BootedAt(step.now);
            node.was_renumbered = true;
        }
        if node.state.is_some() && !node.was_reset && !node.is_gone {
            let since = node.last_beat.map_or(step.now - BOOT_TIME, |(time, _)| time);
            // One that boots over and over has one lasting fault.
            let reboot = Breach::of(&REBOOT).node(number);
            if node.state != Some(BOOT_UP) {
                step.recovered(reboot);
            }
            step.report(reboot, says("booted again, though nobody reset it"));
            note_outage(reboot, since, step);
        }
        self.pdos.expect(number, if node.was_reset { Due::No } else { Due::OnceStarted }, step);
        node.may_rest = true;
        // What was written to it is lost, and with it may be its heartbeat.
        if node.written_period.is_some() {
            node.seen_period = None;
        }
        node.state = Some(BOOT_UP);
        node.told = None;
        node.early_pdo = None;
        node.written_period = None;
        node.last_beat = None;
        node.was_reset = false;
        node.is_gone = false;
        node.was_gone = false;
        node.boots += 1;
        node.guarding = Guarding::default();
        node.resetting_since = None;
        self.forget_requests(number);
        self.await_beat(number, step);
    }

    /// Takes the toggle bit of a frame that shows a node's state.
    pub(super) fn judge_toggle(&mut self, number: u8, toggle: bool, step: &mut Step) {
        let Node { guarding, was_reset, .. } = &mut self.nodes[usize::from(number)];
        let is_answer = std::mem::take(&mut guarding.is_asked) && !*was_reset;
        let last = std::mem::replace(&mut guarding.last_toggle, is_answer.then_some(toggle));
        guarding.has_toggled |= toggle;
        if is_answer && guarding.has_toggled && last == Some(toggle) {
            let words =
                says(format!("answered two guard requests running with toggle bit {}", u8::from(toggle)));
            step.report(Breach::of(&GUARD_TOGGLE).node(number), words);
        }
    }

    pub(super) fn beat(&mut self, number: u8, state: u8, step: &mut Step) {
        let node = &mut self.nodes[usize::from(number)];
        let interval = node.last_beat.map_or(0, |(time, _)| step.now - time);
        let earlier = node.last_beat.replace((step.now, interval)).map_or(0, |(_, earlier)| earlier);
        if let Some(period) = node.declared_period {
            let id = Subject::can(HEARTBEAT_BASE + u32::from(number), false);
            let interval = (interval > 0 && !node.is_gone).then_some(interval);
            step.heartbeat = Some(Heartbeat { id, period, interval });
        }
        // Some nodes change their period by themselves, so only the longest that one has kept is binding.
        if (interval - earlier).abs() < interval / PERIOD_PARTS && !node.is_guarded {
            let period = interval.midpoint(earlier).min(LONGEST_NS);
            node.seen_period.take_if(|seen| period - *seen > *seen / PERIOD_PARTS);
            node.seen_period.get_or_insert(period);
        }
        self.judge_state(number, state, interval, step);
        self.await_beat(number, step);
    }

    /// Holds the state in a heartbeat against what its node was told, and against what it has sent in the `interval`.
    fn judge_state(&mut self, number: u8, state: u8, interval: i64, step: &mut Step) {
        let may_be_told = self.may_be_told_unseen(number);
        let node = &mut self.nodes[usize::from(number)];
        if let Some(id) = node.early_pdo.take()
            && state != OPERATIONAL
        {
            report_process_data(number, id, node.state.unwrap_or(state), step);
        }
        let has_reason = node.told.is_some() || node.was_reset || node.is_gone || node.is_in_trouble;
        if let Some(earlier) = node.state.filter(|&earlier| earlier != state) {
            let was_addressed = std::mem::take(&mut node.was_addressed);
            if (earlier == OPERATIONAL || state == STOPPED) && !has_reason && !was_addressed && !may_be_told {
                let words =
                    format!("was {}, and is {} though nobody told it to be", name(earlier), name(state));
                step.report(Breach::of(&STATE).node(number).code(state), says(words));
            }
        }
        node.is_in_trouble &= state != OPERATIONAL;
        match node.told {
            // This heartbeat may have been on its way.
            Some((told, 0)) if told != state => node.told = Some((told, 1)),
            Some((told, _)) if told != state => {
                let words = says(format!("was told to be {}, and is still {}", name(told), name(state)));
                step.report(Breach::of(&NMT).node(number).code(told), words);
                node.may_rest = true;
                node.told = None;
            }
            _ => node.told = None,
        }
        node.was_gone = std::mem::take(&mut node.is_gone);
        let is_first = node.state.is_none() && !node.was_gone;
        let has_run_on = node.resetting_since.take_if(|since| step.now - *since > RESET_TIME).is_some();
        if node.told.is_none() && (node.state.replace(state) != Some(state) || node.was_gone || has_run_on) {
            if state != OPERATIONAL {
                // It left that state at some time since its last heartbeat, and its PDOs stopped then.
                let span = Span::Time { from: step.now - interval, until: step.now };
                let kind = if node.may_rest { EpisodeKind::Leave } else { EpisodeKind::Outage };
                step.episode(Episode::new(kind, span, self.pdos.ids(number)));
            }
            self.pdos.expect(number, node.enter(state, is_first), step);
            step.recovered(Breach::of(&PDO_STATE).node(number));
            if state == STOPPED {
                self.forget_requests(number);
            }
        }
    }

    /// Whether the recorder plainly does not log the master. That excuses no node that a bus file lists.
    fn may_be_told_unseen(&self, number: u8) -> bool {
        self.master == Master::Unlogged && !self.nodes[usize::from(number)].is_listed
    }

    /// One of its PDOs has been set up.
    pub(super) fn set_process_data(&self, number: u8, step: &mut Step) {
        let node = &self.nodes[usize::from(number)];
        if !node.is_gone && !node.may_rest && node.state.is_none_or(|state| state == OPERATIONAL) {
            self.pdos.expect(number, Due::Yes, step);
        }
        step.widens = true;
    }

    /// A `period` has been written to it, which is `None` if the recording lacks the request.
    pub(super) fn set_heartbeat(&mut self, number: u8, period: Option<i64>, step: &mut Step) {
        let node = &mut self.nodes[usize::from(number)];
        node.written_period = period;
        if period.is_none() {
            node.seen_period = None;
        }
        node.last_beat = None;
        node.was_configured = true;
        self.await_beat(number, step);
    }

    pub(super) fn lost_after(&self, period: i64) -> i64 {
        ((period as f64 * self.missing) as i64).min(LONGEST_NS)
    }

    pub(super) fn await_beat(&mut self, number: u8, step: &mut Step) {
        self.beats.take(number);
        if let Some(period) = self.nodes[usize::from(number)].period() {
            let limit = self.lost_after(period);
            step.longest_wait = step.longest_wait.max(limit + SECOND);
            step.wait(&mut self.beats, number, (), limit);
        }
    }

    /// Up to so many frames are `missing`. A declared heartbeat may lack that many, and any other starts afresh.
    pub(super) fn postpone_beats(&mut self, missing: u64, step: &mut Step) {
        for (number, node) in (0..NODES).zip(&self.nodes) {
            let open = self.beats.take(number);
            let since = match (&open, node.declared_period) {
                (Some(open), Some(period)) => step.now.min(open.since + times(missing, period)),
                _ => step.now,
            };
            // A declared node is due from the first frame.
            let limit = match (open, node.declared_period) {
                (Some(open), _) => Some(open.limit),
                (None, Some(period)) if !node.was_heard && !node.is_gone => Some(self.lost_after(period)),
                _ => None,
            };
            if let Some(limit) = limit {
                step.wait_since(&mut self.beats, Open { key: number, state: (), since, limit });
            }
        }
    }

    /// A heartbeat starts afresh after a silence. If none has come since the last, it gains only this one's `length`.
    pub(super) fn resume_beats(&mut self, length: i64, step: &mut Step) {
        for (number, node) in (0..NODES).zip(&self.nodes) {
            let Some(open) = self.beats.take(number) else { continue };
            let has_come = node.last_beat.is_some_and(|(time, _)| time == open.since);
            let since = if has_come { step.now } else { step.now.min(open.since.saturating_add(length)) };
            step.wait_since(&mut self.beats, Open { since, ..open });
        }
    }

    pub(super) fn process_data(&mut self, number: u8, id: u32, step: &mut Step) {
        let node = &mut self.nodes[usize::from(number)];
        match node.state {
            None => node.was_running = true,
            Some(OPERATIONAL | BOOT_UP) => {}
            Some(STOPPED) if !node.was_addressed && self.master != Master::Unlogged => {
                report_process_data(number, id, STOPPED, step);
            }
            // It may have started with no command that binds it, which its next heartbeat will show.
            Some(_) => node.early_pdo = node.early_pdo.or(Some(id)),
        }
    }

    pub(super) fn report_gone(&mut self, open: &Open<u8, ()>, step: &mut Step) {
        let is_renumbered = !self.nodes[usize::from(open.key)].is_listed && self.take_successor(open.since);
        let node = &mut self.nodes[usize::from(open.key)];
        node.is_gone = true;
        node.told = None;
        node.early_pdo = None;
        self.pdos.expect(open.key, Due::No, step);
        if is_renumbered {
            node.was_renumbered = true;
            let span = Span::Time { from: open.since, until: step.now };
            return step.episode(Episode::new(EpisodeKind::Leave, span, self.pdos.ids(open.key)));
        }
        let (what, words) = match node.period() {
            Some(_) if !node.was_heard => ("a heartbeat", "has not come".into()),
            Some(period) => (
                "a heartbeat",
                format!("is gone: its heartbeat, sent every {}, has stopped", Elapsed(period)),
            ),
            None => ("an answer", "is gone: it did not answer a guard request".into()),
        };
        let verb = if node.was_heard { "are gone together" } else { "did not start in time" };
        let onset = Onset::between(verb, open.since, open.since + node.period().unwrap_or(open.limit));
        let breach = Breach::of(&HEARTBEAT).node(open.key);
        // A node that is gone again before it has kept its period once has one lasting fault.
        if !node.was_gone {
            step.recovered(breach);
        }
        step.report_overdue(breach.began(onset), says(words), what, open);
        note_outage(breach, open.since - open.limit, step);
    }

    /// A node that is listed with no heartbeat has until the recording's end to send something.
    pub(super) fn report_unheard(&self, step: &mut Step) {
        for (number, node) in self.present() {
            if node.is_listed && !node.has_sent && node.declared_period.is_none() {
                let breach = Breach::of(&HEARTBEAT).node(number).began(Onset::throughout("never came"));
                step.report(breach, says("never came").versus("a frame from it", "none"));
                self.pdos.expect(number, Due::No, step);
            }
        }
    }
}
