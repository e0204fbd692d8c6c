//! The one table of deadlines, in which a timer costs almost nothing to start again.

/// The end of a timer that is not running.
pub(crate) const NEVER: i64 = i64::MAX;
/// Timers are searched in groups of this many: about the square root of the most that a run has, so that a search
/// reads a few hundred numbers at worst.
const GROUP: usize = 128;

/// Timers by position, such as a member's in its roster.
#[derive(Clone, Debug)]
pub(crate) struct Deadlines {
    starts: Vec<i64>,
    ends: Vec<i64>,
    /// For each group, a time before which none of its timers ends. It is corrected only when it is reached.
    group_bounds: Vec<i64>,
    /// The least of those.
    bound: i64,
}

impl Default for Deadlines {
    fn default() -> Self {
        Self { starts: Vec::new(), ends: Vec::new(), group_bounds: Vec::new(), bound: NEVER }
    }
}

impl Deadlines {
    /// Starts a timer, or starts it again.
    #[inline]
    pub fn start(&mut self, position: usize, now: i64, length: i64) {
        if self.ends.get(position).is_none_or(|&end| now + length < end) {
            self.bring_forward(position, now + length);
        }
        self.starts[position] = now;
        self.ends[position] = now + length;
    }

    #[cold]
    fn bring_forward(&mut self, position: usize, end: i64) {
        let count = self.ends.len().max(position + 1);
        self.starts.resize(count, 0);
        self.ends.resize(count, NEVER);
        self.group_bounds.resize(count.div_ceil(GROUP), NEVER);
        let group = &mut self.group_bounds[position / GROUP];
        *group = end.min(*group);
        self.bound = end.min(self.bound);
    }

    pub fn stop(&mut self, position: usize) {
        if let Some(end) = self.ends.get_mut(position) {
            *end = NEVER;
        }
    }

    /// When it was started, if it is running.
    pub fn started(&self, position: usize) -> Option<i64> {
        (*self.ends.get(position)? != NEVER).then(|| self.starts[position])
    }

    /// No timer runs out before this time.
    pub fn bound(&self) -> i64 {
        self.bound
    }

    /// Starts each running timer again, at the time that `start` gives for its position and its last start.
    pub fn restart_each(&mut self, start: impl Fn(usize, i64) -> i64) {
        for position in 0..self.ends.len() {
            if let Some(started) = self.started(position) {
                self.start(position, start(position, started), self.ends[position] - started);
            }
        }
    }

    /// Stops the first timer that ran out before `time`, and returns its position and when it was started.
    #[inline]
    pub fn expire(&mut self, time: i64) -> Option<(usize, i64)> {
        let position = self.overdue(time)?;
        self.stop(position);
        Some((position, self.starts[position]))
    }

    /// The position of that timer, which is left running.
    #[inline]
    pub fn overdue(&mut self, time: i64) -> Option<usize> {
        if time <= self.bound { None } else { self.search(time) }
    }

    fn search(&mut self, time: i64) -> Option<usize> {
        loop {
            let (group, &bound) = self.group_bounds.iter().enumerate().min_by_key(|&(_, bound)| bound)?;
            self.bound = bound;
            if time <= bound {
                return None;
            }
            let ends = self.ends.chunks(GROUP).nth(group)?;
            self.group_bounds[group] = ends.iter().copied().min()?;
            if self.group_bounds[group] == bound {
                return Some(group * GROUP + ends.iter().position(|&end| end == bound)?);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn timers_run_out_as_in_a_plain_list(
            steps in prop::collection::vec((0..4 * GROUP, -5..20_i64, 0..300_i64, 0..20_u8), 0..400),
        ) {
            let mut timers = Deadlines::default();
            let mut plain = BTreeMap::new();
            let mut now = 0;
            for (position, step, length, action) in steps {
                // Few enough positions that timers are started again, in several groups.
                let position = position / 16 * 16;
                now += step;
                match action {
                    0 => {
                        timers.restart_each(|_, _| now);
                        for (start, end) in plain.values_mut() {
                            *end += now - *start;
                            *start = now;
                        }
                    }
                    1 | 2 => {
                        timers.stop(position);
                        plain.remove(&position);
                    }
                    _ => {
                        timers.start(position, now, length);
                        plain.insert(position, (now, now + length));
                    }
                }
                let mut due: Vec<_> = plain.extract_if(.., |_, (_, end)| *end < now).collect();
                due.sort_by_key(|&(position, (_, end))| (end, position));
                let due: Vec<_> = due.into_iter().map(|(position, (start, _))| (position, start)).collect();
                prop_assert_eq!(std::iter::from_fn(|| timers.expire(now)).collect::<Vec<_>>(), due);
                prop_assert_eq!(timers.started(position), plain.get(&position).map(|timer| timer.0));
            }
        }
    }
}
