//! Several live interfaces as one source, in order of time.
//!
//! Only the interface that is furthest behind is read, so no more than one batch of each is held here.

use std::time::{Duration, SystemTime};

use buslint_capture::live::{Batch, LiveSource};
use buslint_capture::{Error, Event, EventBuffer};

pub struct Merge {
    sources: Vec<LiveSource>,
    order: TimeOrder,
}

impl Merge {
    /// Each source has one interface, which gets the source's index.
    pub fn new(sources: Vec<LiveSource>) -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let start_ns = i64::try_from(now.as_nanos()).unwrap_or(0);
        Self { order: TimeOrder::new(sources.len(), start_ns), sources }
    }

    pub fn stop(&self) {
        for source in &self.sources {
            source.stop();
        }
    }

    pub fn stop_when_complete(&mut self) {
        for source in &mut self.sources {
            source.stop_when_complete();
        }
    }

    /// As [`LiveSource::next_batch`]. The run ends where its first interface does, since that one would
    /// seem silent beside any later frames.
    pub fn next_batch(&mut self, timeout: Duration) -> Result<Option<&Batch>, Error> {
        if self.sources.len() == 1 {
            return self.sources[0].next_batch(timeout);
        }
        let index = self.order.furthest_behind();
        let Some(batch) = self.sources[index].next_batch(timeout)? else { return Ok(None) };
        Ok(Some(self.order.add(index, batch)))
    }
}

/// One interface. Its steady time is its frames' time without the steps of the wall clock.
#[derive(Default)]
struct Lane {
    held: EventBuffer,
    /// How many of the held events have been passed on.
    passed: usize,
    /// The sums of the clock's steps among the events that have come, and among those passed on.
    received_steps_ns: i64,
    passed_steps_ns: i64,
    /// The steady time up to which its frames have come.
    horizon_ns: Option<i64>,
    complete_until_ns: Option<i64>,
    has_ended: bool,
}

impl Lane {
    /// All that it held must have been passed on.
    fn receive(&mut self, batch: &Batch, start_ns: i64) {
        self.held.clear();
        self.passed = 0;
        for event in batch.events.iter() {
            match event {
                Event::Frame(frame) if frame.time_ns.saturating_sub(self.received_steps_ns) < start_ns => {
                    continue;
                }
                Event::Frame(frame) => self.reach(frame.time_ns),
                Event::ClockStep { step_ns, .. } => {
                    self.received_steps_ns = self.received_steps_ns.saturating_add(step_ns);
                }
                _ => {}
            }
            self.held.push(&event);
        }
        if let Some(time_ns) = batch.complete_until_ns {
            self.reach(time_ns);
        }
        self.complete_until_ns = batch.complete_until_ns;
        self.has_ended = batch.is_last;
    }

    fn reach(&mut self, time_ns: i64) {
        self.horizon_ns = self.horizon_ns.max(Some(time_ns.saturating_sub(self.received_steps_ns)));
    }
}

struct TimeOrder {
    lanes: Vec<Lane>,
    /// When all interfaces were open. Earlier frames are left out, or the last one opened would seem late.
    start_ns: i64,
    frames: u64,
    merged: Batch,
}

impl TimeOrder {
    fn new(interfaces: usize, start_ns: i64) -> Self {
        Self {
            lanes: (0..interfaces).map(|_| Lane::default()).collect(),
            start_ns,
            frames: 0,
            merged: Batch::default(),
        }
    }

    fn furthest_behind(&self) -> usize {
        (0..self.lanes.len()).min_by_key(|&index| self.lanes[index].horizon_ns).unwrap_or(0)
    }

    /// Takes a batch of the interface that is furthest behind, and gives the frames before which none can come any more.
    fn add(&mut self, index: usize, batch: &Batch) -> &Batch {
        self.lanes[index].receive(batch, self.start_ns);
        let behind = self.furthest_behind();
        self.merged.events.clear();
        self.pass_on_until(self.lanes[behind].horizon_ns);
        self.merged.is_last = self.lanes[behind].has_ended;
        self.merged.leaves_backlog |= batch.leaves_backlog;
        self.merged.complete_until_ns = self.complete_until_ns();
        &self.merged
    }

    fn complete_until_ns(&self) -> Option<i64> {
        if self.lanes.iter().any(|lane| lane.received_steps_ns != lane.passed_steps_ns) {
            return None;
        }
        self.lanes.iter().map(|lane| lane.complete_until_ns).min().flatten()
    }

    fn pass_on_until(&mut self, horizon_ns: Option<i64>) {
        let mut waiting = Vec::new();
        for Lane { held, passed, passed_steps_ns, .. } in &mut self.lanes {
            waiting.push((held.iter().skip(*passed).peekable(), passed, passed_steps_ns));
        }
        loop {
            // An event that is no frame has no time, and so follows its interface's last frame at once.
            let mut earliest: Option<(Option<i64>, usize)> = None;
            for (index, (events, _, steps_ns)) in waiting.iter_mut().enumerate() {
                let time_ns = match events.peek() {
                    Some(Event::Frame(frame)) => Some(frame.time_ns.saturating_sub(**steps_ns)),
                    Some(_) => None,
                    None => continue,
                };
                if time_ns <= horizon_ns && earliest.is_none_or(|(earliest_ns, _)| time_ns < earliest_ns) {
                    earliest = Some((time_ns, index));
                }
            }
            let Some((_, index)) = earliest else { return };
            let (events, passed, steps_ns) = &mut waiting[index];
            let Some(mut event) = events.next() else { return };
            **passed += 1;
            match &mut event {
                Event::Frame(frame) => {
                    self.frames += 1;
                    frame.number = self.frames;
                }
                Event::ClockStep { step_ns, .. } => **steps_ns = steps_ns.saturating_add(*step_ns),
                _ => {}
            }
            push_on_interface(event, index as u32, &mut self.merged.events);
        }
    }
}

fn push_on_interface(mut event: Event<'_>, index: u32, events: &mut EventBuffer) {
    match &mut event {
        Event::Interface(interface) => {
            let mut interface = (*interface).clone();
            interface.index = index;
            events.push(&Event::Interface(&interface));
            return;
        }
        Event::Frame(frame) => frame.interface = index,
        Event::Dropped { interface, .. }
        | Event::Hole { interface }
        | Event::Copies { interface }
        | Event::Carrier { interface, .. }
        | Event::LeftOut { interface: Some(interface), .. }
        | Event::ClockStep { interface, .. } => *interface = index,
        _ => {}
    }
    events.push(&event);
}

#[cfg(test)]
mod tests {
    use buslint_capture::{Frame, LinkType};

    use super::*;

    fn frame(time_ns: i64) -> Event<'static> {
        Event::Frame(Frame::new(1, time_ns, LinkType::ETHERNET, &[]))
    }

    /// Gives a batch to interface `index`, which must be the one that is waited for, and tells what comes out.
    fn step(
        order: &mut TimeOrder,
        index: usize,
        events: &[Event<'_>],
        until_ns: i64,
        is_last: bool,
    ) -> String {
        assert_eq!(order.furthest_behind(), index);
        let mut batch = Batch::default();
        for event in events {
            batch.events.push(event);
        }
        batch.complete_until_ns = Some(until_ns);
        batch.is_last = is_last;
        let merged = order.add(index, &batch);
        let mut told = String::new();
        for event in merged.events.iter() {
            told += &match event {
                Event::Frame(frame) => format!("#{}:{}@{} ", frame.number, frame.time_ns, frame.interface),
                Event::Dropped { interface, .. } => format!("drop@{interface} "),
                _ => "step ".into(),
            };
        }
        format!("{told}{:?}{}", merged.complete_until_ns, if merged.is_last { " end" } else { "" })
    }

    #[test]
    fn frames_and_the_clock_wait_for_the_slowest_interface_and_end_with_it() {
        let order = &mut TimeOrder::new(2, 5);
        let dropped = Event::Dropped { interface: 0, count: 1 };
        assert_eq!(step(order, 0, &[frame(4), frame(10), frame(30)], 40, false), "None");
        assert_eq!(step(order, 1, &[frame(20), dropped], 25, false), "#1:10@0 #2:20@1 drop@1 Some(25)");
        assert_eq!(step(order, 1, &[frame(45)], 50, true), "#3:30@0 Some(40)");
        assert_eq!(step(order, 0, &[frame(48), frame(60)], 70, false), "#4:45@1 #5:48@0 Some(50) end");
    }

    #[test]
    fn a_step_of_the_clock_does_not_change_the_order() {
        let order = &mut TimeOrder::new(2, 5);
        let back = Event::ClockStep { interface: 0, step_ns: -100 };
        assert_eq!(step(order, 0, &[frame(110), back, frame(30)], 40, false), "None");
        assert_eq!(step(order, 1, &[], 105, false), "None");
        let rest = step(order, 1, &[frame(115), back, frame(35)], 50, false);
        assert_eq!(rest, "#1:110@0 step #2:115@1 step #3:30@0 #4:35@1 Some(40)");
    }
}
