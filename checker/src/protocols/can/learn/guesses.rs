//! What is guessed of one message from several windows, and what of that holds in all of them.

use std::cmp::Reverse;

use super::draft::Remarks;
use super::series::Series;
use super::{checksum, counter};
use crate::learning::Window;
use crate::protocols::can::checksum::PayloadChecksum;
use crate::protocols::can::counter::{Bits, Counter};
use crate::protocols::can::settings::Message;
use crate::time::Elapsed;

/// The most counters or checksums that are tried on one message.
const MAX_READINGS: usize = 8;
/// Two periods are the same if they differ by at most one part in so many, which is half of what a rate may be off.
const SAME_PARTS: i64 = 20;

pub(super) struct Guesses {
    /// With no counter and no checksum.
    pub message: Message,
    counters: Vec<Counter>,
    checksums: Vec<PayloadChecksum>,
    pub remarks: Remarks,
}

impl Guesses {
    pub fn new(message: &Message) -> Self {
        let message = Message { counter: None, checksum: None, ..message.clone() };
        Self { message, counters: Vec::new(), checksums: Vec::new(), remarks: Vec::new() }
    }

    /// Adds what one window shows.
    pub fn propose(&mut self, learnt: Message) {
        let own = &mut self.message;
        // Of two periods, the slower holds in both if the message may come early.
        if let (Some(period), Some(other)) = (own.period_ns, learnt.period_ns)
            && (period - other).abs() > period / SAME_PARTS
        {
            if !own.event {
                self.remarks.push(format!("It keeps {} as well as {}.", Elapsed(period), Elapsed(other)));
            }
            own.period_ns = Some(period.max(other));
            own.event = true;
        }
        own.period_ns = own.period_ns.or(learnt.period_ns);
        own.jitter = own.jitter.max(learnt.jitter);
        own.event |= learnt.event;
        own.length = own.length.or(learnt.length);

        if let Some(best) = learnt.counter {
            for field in best.field().iter().chain(&best.rivals) {
                let is_new = !self.counters.iter().any(|it| {
                    it.field() == Some(*field)
                        && it.modulo == best.modulo
                        && it.may_wrap_after == best.may_wrap_after
                });
                if is_new && self.counters.len() < MAX_READINGS {
                    self.counters.push(Counter {
                        bits: Bits::Field(*field),
                        rivals: Vec::new(),
                        ..best.clone()
                    });
                }
            }
        }
        if let Some(mut best) = learnt.checksum {
            let rivals = std::mem::take(&mut best.rivals);
            for reading in std::iter::once(best).chain(rivals) {
                if !self.checksums.contains(&reading) && self.checksums.len() < MAX_READINGS {
                    self.checksums.push(reading);
                }
            }
        }
    }

    /// Drops what a window breaks. `has_own_period` says whether the window shows one by itself.
    pub fn test(&mut self, series: &Series<'_>, has_own_period: bool, window: &Window<'_>) {
        let name = window.name;
        let tolerance = window.sample.tolerance;
        let message = &mut self.message;
        if let Some(period) = message.period_ns
            && !has_own_period
        {
            let intervals = series.known_intervals();
            let jitter = (period as f64 * message.jitter) as i64 + tolerance;
            if intervals.iter().any(|&interval| interval > period + jitter) {
                self.remarks
                    .push(format!("Its period of {} is left out: {name} does not keep it.", Elapsed(period)));
                message.period_ns = None;
            }
            message.event |= intervals.iter().any(|&interval| interval < period - jitter);
        }
        if let Some(length) = message.length
            && series.data.iter().any(|data| data.len() != usize::from(length))
        {
            self.remarks.push(format!("Its length of {length} is left out: {name} has another."));
            message.length = None;
        }

        let had_counter = !self.counters.is_empty();
        self.counters.retain(|it| counter::holds(it, series, message.period_ns, tolerance));
        if had_counter && self.counters.is_empty() {
            self.remarks.push(format!("Its counter is left out: it does not count in {name}."));
        }
        let had_checksum = !self.checksums.is_empty();
        self.checksums.retain(|it| checksum::holds(it, series));
        if had_checksum && self.checksums.is_empty() {
            self.remarks.push(format!("Its checksum is left out: it is not right in {name}."));
        }
    }

    /// The message, with all that has held.
    pub fn settle(&mut self) -> Message {
        // One whose wrap was seen, or else the one that was seen to count furthest.
        self.counters.sort_by_key(|it| it.may_wrap_after.map(Reverse));
        let counter = counter::with_rivals(self.counters.drain(..));
        // A bus file picks a key from a list by the message's counter.
        let field = counter.as_ref().and_then(Counter::field);
        self.checksums.retain(|it| it.selector.is_none() || it.selector == field || it.is_profile_2());
        let checksum = checksum::with_rivals(self.checksums.drain(..));
        let mut message = Message { counter, checksum, ..self.message.clone() };
        if message.period_ns.is_none() {
            message.event = false;
            message.jitter = 0.0;
            message.length = None;
        }
        message
    }
}
