//! One signal over the whole run, in bounded memory. Old values are merged, and no peak is lost by that.

use std::collections::VecDeque;

use buslint_decoder::{Dissection, Frame, Value};

use super::contents::Number;
use crate::view::{SignalKey, position_of_frame};

/// The latest values, which are kept one by one.
const RECENT: usize = 4096;
/// The stretches for all earlier ones: several for each dot of a wide screen.
const OLDER: usize = 2048;
/// A signal with more values than this is a measurement, even if some have labels.
const MAX_STATES: usize = 32;

/// One value, or several in a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stretch {
    pub start: i64,
    pub end: i64,
    pub least: f64,
    pub most: f64,
    pub last: f64,
}

impl Stretch {
    fn joined(self, next: Self) -> Self {
        Self { start: self.start, least: self.least.min(next.least), most: self.most.max(next.most), ..next }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Trace {
    pub signal: SignalKey,
    pub unit: String,
    /// The latest value in words.
    latest: Option<Number>,
    recent: VecDeque<Stretch>,
    older: Vec<Stretch>,
    /// The values in each of `older`, and how many more its last one takes.
    values_in_stretch: u64,
    room_in_last: u64,
    /// The values that it has had, up to one more than `MAX_STATES`, with their labels.
    states: Vec<(f64, Option<String>)>,
}

impl Trace {
    pub fn new(signal: SignalKey) -> Self {
        Self {
            signal,
            unit: String::new(),
            latest: None,
            recent: VecDeque::new(),
            older: Vec::new(),
            values_in_stretch: 1,
            room_in_last: 0,
            states: Vec::new(),
        }
    }

    pub fn add(&mut self, frame: &Frame<'_>, dissection: &Dissection<'_>) {
        let Some(value) = dissection.field(&self.signal.name) else { return };
        let number = Number::of(value);
        let (level, label) = match (value, &number) {
            (&Value::Signal { unit, label, .. }, Some(number)) => {
                unit.clone_into(&mut self.unit);
                (number.value, label)
            }
            (_, Some(number)) => (number.value, None),
            (&Value::Name(name), None) => (self.level_of(name), Some(name)),
            _ => return,
        };
        self.latest = number;
        if self.states.len() <= MAX_STATES && self.states.iter().all(|(known, _)| *known != level) {
            self.states.push((level, label.map(String::from)));
        }
        self.push(position_of_frame(frame), level);
    }

    /// A name comes without its number, so it gets one that no plain field has.
    fn level_of(&self, name: &str) -> f64 {
        let known = self.states.iter().position(|(_, label)| label.as_deref() == Some(name));
        -1.0 - known.unwrap_or(self.states.len()) as f64
    }

    fn push(&mut self, time: i64, level: f64) {
        self.recent.push_back(Stretch { start: time, end: time, least: level, most: level, last: level });
        if self.recent.len() <= RECENT {
            return;
        }
        let Some(oldest) = self.recent.pop_front() else { return };
        if let Some(last) = self.older.last_mut()
            && self.room_in_last > 0
        {
            *last = last.joined(oldest);
            self.room_in_last -= 1;
            return;
        }
        if self.older.len() == OLDER {
            self.older = self.older.chunks_exact(2).map(|pair| pair[0].joined(pair[1])).collect();
            self.values_in_stretch *= 2;
        }
        self.older.push(oldest);
        self.room_in_last = self.values_in_stretch - 1;
    }

    /// Oldest first.
    pub fn stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.older.iter().chain(&self.recent)
    }

    pub fn has_states(&self) -> bool {
        self.states.len() <= MAX_STATES && self.states.iter().any(|(_, label)| label.is_some())
    }

    /// A value's label, or else its number.
    pub fn state(&self, level: f64) -> String {
        let known = self.states.iter().find(|(own, _)| *own == level);
        known.and_then(|(_, label)| label.clone()).unwrap_or_else(|| level.to_string())
    }

    pub fn latest(&self) -> String {
        match (&self.latest, self.recent.back()) {
            (Some(number), _) if !self.has_states() => format!("{} {}", number.exact, self.unit),
            (_, Some(stretch)) => self.state(stretch.last),
            _ => String::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use buslint_checker::Subject;

    use super::*;
    use crate::view::LaneKey;

    #[test]
    fn a_long_run_stays_small_and_keeps_a_single_peak() {
        let lane = LaneKey { interface: 0, subject: Subject::Id(1) };
        let mut trace = Trace::new(SignalKey { lane, name: "speed".into() });
        for time in 0..1_000_000 {
            trace.push(time, if time == 1234 { 9.0 } else { 1.0 });
        }
        assert!(trace.stretches().count() <= RECENT + OLDER);
        assert!(
            trace.stretches().zip(trace.stretches().skip(1)).all(|(one, next)| one.end + 1 == next.start)
        );
        let peaks: Vec<_> = trace.stretches().filter(|stretch| stretch.most == 9.0).collect();
        assert!(matches!(peaks[..], [peak] if (peak.start..=peak.end).contains(&1234)));
    }
}
