//! Each periodic message's worst response time, after Davis, Burns, Bril and Lukkien (2007): from being queued to
//! the end of its frame.

use std::collections::BTreeMap;

/// The terms that one bus's search may add up, which takes about a second. A busy period grows without limit as
/// the load nears 100%.
const MAX_TERMS: u64 = 100_000_000;

/// A message, as arbitration sees it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sender {
    /// Its longest frame, with the intermission.
    pub frame: i64,
    pub period: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Response {
    Worst(i64),
    /// The search was given up when it had come this far.
    AtLeast(i64),
    /// With those that win over it, it needs more than the whole bus.
    Unbounded,
}

/// `senders` are in order of priority, the highest first. One with no period gets no response time, and delays only
/// those above it, by the one frame that may be under way.
pub(super) fn response_times(senders: &[Sender], bit: i64) -> Vec<Option<Response>> {
    let mut blocking = vec![0; senders.len()];
    for index in (1..senders.len()).rev() {
        blocking[index - 1] = blocking[index].max(senders[index].frame);
    }
    let mut higher = Higher { frames: BTreeMap::new(), load: 0.0, bit, terms_left: MAX_TERMS };
    let mut responses = Vec::new();
    for (&Sender { frame, period }, blocking) in senders.iter().zip(blocking) {
        responses.push(period.map(|period| higher.response(frame, period, blocking)));
        if let Some(period) = period {
            *higher.frames.entry(period).or_default() += frame;
            higher.load += frame as f64 / period as f64;
        }
    }
    responses
}

/// The periodic messages that win over the next one.
struct Higher {
    /// The sum of their frames, by period.
    frames: BTreeMap<i64, i64>,
    load: f64,
    bit: i64,
    terms_left: u64,
}

impl Higher {
    /// How long their frames take that are queued within `window`. `None` once the search has cost too much.
    fn demand(&mut self, window: i64) -> Option<i64> {
        self.terms_left = self.terms_left.checked_sub(self.frames.len() as u64 + 1)?;
        let mut sum = 0_i64;
        for (&period, &frames) in &self.frames {
            sum = sum.checked_add((window.checked_add(period - 1)? / period).checked_mul(frames)?)?;
        }
        Some(sum)
    }

    /// The shortest time that `own` work takes beside theirs, searched upwards from `time`. A frame that is queued up
    /// to `late` after that time still gets in.
    fn time_for(&mut self, own: i64, late: i64, mut time: i64) -> Option<i64> {
        loop {
            let needed = own.checked_add(self.demand(time.checked_add(late)?)?)?;
            if needed <= time {
                return Some(time);
            }
            time = needed;
        }
    }

    fn response(&mut self, frame: i64, period: i64, blocking: i64) -> Response {
        // Rounding must not make more of a load of exactly 100%.
        if (self.load + frame as f64 / period as f64) as f32 > 1.0 {
            return Response::Unbounded;
        }
        let mut worst = blocking + frame;
        match self.search(frame, period, blocking, &mut worst) {
            Some(()) => Response::Worst(worst),
            None => Response::AtLeast(worst),
        }
    }

    /// A later instance can fare worse than the first, so each in the busy period is tried.
    fn search(&mut self, frame: i64, period: i64, blocking: i64, worst: &mut i64) -> Option<()> {
        let mut queued = 0_i64;
        let mut ahead = blocking;
        let mut end = blocking;
        loop {
            end = self.time_for(ahead, self.bit, end)?.checked_add(frame)?;
            *worst = (end - queued).max(*worst);
            ahead = ahead.checked_add(frame)?;
            queued = queued.checked_add(period)?;
            if self.time_for(ahead, 0, end)? <= queued {
                return Some(());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Plays the worst case: all are queued at 0, behind a frame of length `blocking`. Returns the longest response of
    /// the last.
    fn played(messages: &[(i64, i64)], blocking: i64) -> i64 {
        let mut sent = vec![0; messages.len()];
        let mut now = blocking;
        let mut worst = 0;
        while let Some(winner) = (0..messages.len()).find(|&it| sent[it] * messages[it].1 <= now) {
            let (frame, period) = messages[winner];
            now += frame;
            if winner + 1 == messages.len() {
                worst = worst.max(now - sent[winner] * period);
            }
            sent[winner] += 1;
        }
        worst
    }

    proptest! {
        #[test]
        fn the_worst_response_is_that_of_arbitration_played_out(
            messages in prop::collection::vec((1..12_i64, 10..70_i64), 1..8),
        ) {
            let senders: Vec<_> = messages.iter().map(|&(frame, period)| Sender { frame, period: Some(period) }).collect();
            for (index, response) in response_times(&senders, 1).into_iter().enumerate() {
                let (above, below) = messages.split_at(index + 1);
                let load: f64 = above.iter().map(|&(frame, period)| frame as f64 / period as f64).sum();
                let blocking = below.iter().map(|&(frame, _)| frame).max().unwrap_or(0);
                if load < 0.999 {
                    prop_assert_eq!(response, Some(Response::Worst(played(above, blocking))));
                } else if load > 1.001 {
                    prop_assert_eq!(response, Some(Response::Unbounded));
                    break;
                } else {
                    break;
                }
            }
        }
    }

    #[test]
    fn a_busy_period_with_no_end_is_given_up() {
        let mut higher = Higher { frames: [(2, 1)].into(), load: 0.5, bit: 1, terms_left: 1000 };
        assert_eq!(higher.response(1, 2, 5), Response::AtLeast(12));
    }
}
