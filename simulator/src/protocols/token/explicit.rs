//! The explicit mode: the token goes from node to node, and the monitor looks for the dead.

use buslint_decoder::token::Kind;

use super::{ABSENT, DEAD, DISCOVERY, HOLD, LATE, Line, PASS, REJOIN, SCHEDULE};
use crate::Error;
use crate::protocols::{Built, Model};
use crate::stage::{Blame, Stage};

struct Explicit {
    line: Line,
    schedule: Vec<u8>,
    /// From when the monitor may go on.
    monitor_free: i64,
}

pub(super) fn model(line: Line, stage: &Stage) -> Built {
    if stage.silence < line.intervals(1) {
        return Err(Error::unworkable("`silence` is shorter than an interval"));
    }
    Ok(Box::new(Explicit { line, schedule: Vec::new(), monitor_free: 0 }))
}

impl Explicit {
    fn pass(&self, start: i64, sender: u8, entry: usize, stage: &mut Stage) {
        let receiver = self.schedule.get(entry).copied().unwrap_or(self.line.bus.monitor);
        self.line.send(start, Kind::Mat, (sender, receiver.into()), &self.schedule, stage);
    }

    fn start_cycle(&mut self, stage: &mut Stage) {
        let (line, monitor) = (&self.line, self.line.bus.monitor);
        self.schedule.clear();
        self.schedule.extend(line.living(0));
        let mut start = self.monitor_free + line.reaction(stage);
        if stage.is_armed() {
            let idle = self.monitor_free - stage.now;
            let late = stage.overrun(idle + line.intervals(1), line.frame).filter(|_| line.is_fine);
            if let Some(gap) =
                late.filter(|_| stage.inject(&LATE, Some(monitor.into()), Blame::Node).is_some())
            {
                start = stage.now + gap;
            } else if stage
                .inject(&SCHEDULE, (line.capacity() > 1).then_some(monitor.into()), Blame::Node)
                .is_some()
            {
                match self.schedule.len() < line.capacity() {
                    true => self.schedule.push(self.schedule[0]),
                    false => self.schedule.truncate(self.schedule.len() - 1),
                }
            }
        }
        self.pass(start, monitor, 0, stage);
    }

    /// Returns the entry that the holder passes the token to.
    fn take_turn(&self, entry: usize, stage: &mut Stage) -> usize {
        let (line, holder, from) = (&self.line, self.schedule[entry], stage.now);
        let (start, node) = (from + line.reaction(stage), u32::from(holder));
        let mut next = entry + 1;
        if !stage.is_armed() {
            if stage.has_work() {
                line.send_data(start, node, false, stage);
            }
        } else if let Some(intruder) = line.offer_intruder(&[holder], stage) {
            line.send_data(start, intruder, false, stage);
        } else if let Some(strike) = stage.offer(&HOLD, Some(node)) {
            line.send_data(start, node, false, stage);
            stage.expect(&strike, HOLD.rule, Blame::Node(node));
            line.send_data(start, node, false, stage);
        } else if let Some(late) = line.offer_late_start(holder, stage) {
            line.send_data(from + late, node, false, stage);
        } else if stage.has_work() || Line::wants_damage(stage) {
            line.send_data(start, node, false, stage);
        }
        let after_next = self.schedule.get(entry + 2).unwrap_or(&line.bus.monitor);
        let can_skip = self.schedule.get(entry + 1).is_some_and(|due| due != after_next);
        next += usize::from(stage.inject(&PASS, can_skip.then_some(node), Blame::Node).is_some());
        let soon = (stage.now - from) + stage.vary(0, line.frame / 20, line.frame / 10);
        self.pass(from + if stage.exact { line.intervals(1) } else { soon }, holder, next, stage);
        next
    }

    /// The monitor waits out a silent holder's interval, and hands the token to the next entry.
    fn take_over(&mut self, entry: usize, stage: &mut Stage) {
        let (line, holder) = (&mut self.line, self.schedule[entry]);
        if let Some(strike) = line.outage(holder).filter(|_| !line.given_up.contains(&holder)) {
            line.given_up.push(holder);
            stage.expect(&strike, DEAD.rule, Blame::Node(holder.into()));
        }
        self.monitor_free = stage.now + line.intervals(1);
        if entry + 1 < self.schedule.len() {
            let start = self.monitor_free + self.line.reaction(stage);
            self.pass(start, self.line.bus.monitor, entry + 1, stage);
        }
    }

    fn discover(&mut self, stage: &mut Stage) {
        let (monitor, line) = (self.line.bus.monitor, &mut self.line);
        let mistaken =
            self.schedule.iter().copied().find(|&node| node != monitor && line.outage(node).is_none());
        let fits =
            line.given_up.len() < line.capacity() && line.intervals(line.given_up.len() + 2) <= stage.silence;
        let mistaken = mistaken
            .filter(|_| fits && stage.inject(&DISCOVERY, Some(monitor.into()), Blame::Node).is_some());
        let sought: Vec<u8> = line.given_up.iter().copied().chain(mistaken).collect();
        if sought.is_empty() {
            return;
        }
        if stage.script.round == 1 {
            for strike in sought.iter().filter_map(|&node| line.outage(node)) {
                stage.expect(&strike, ABSENT.rule, Blame::Node(strike.target));
            }
        }
        line.send(
            self.monitor_free + line.reaction(stage),
            Kind::Ndt,
            (monitor, line.everyone()),
            &sought,
            stage,
        );
        let from = stage.now;
        for (index, &node) in sought.iter().enumerate() {
            if let Some(strike) = line.revive(node, stage) {
                stage.expect(&strike, REJOIN.rule, Blame::Node(node.into()));
            }
            if line.outage(node).is_none() {
                let start = from + line.intervals(index) + line.reaction(stage);
                line.send(start, Kind::Alive, (node, monitor.into()), &[], stage);
            }
        }
        self.monitor_free = from + line.intervals(sought.len());
    }
}

impl Model for Explicit {
    fn step(&mut self, stage: &mut Stage) -> Result<(), Error> {
        stage.next_round();
        self.start_cycle(stage);
        let mut entry = 0;
        while let Some(&holder) = self.schedule.get(entry) {
            self.line.kill(&[&DEAD, &REJOIN], holder, stage);
            if self.line.outage(holder).is_some() {
                self.take_over(entry, stage);
                entry += 1;
            } else {
                entry = self.take_turn(entry, stage);
                self.monitor_free = stage.now;
            }
        }
        self.discover(stage);
        Ok(())
    }
}
