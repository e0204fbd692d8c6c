//! Matches each returning frame with its outgoing copy, and finds those that never return.

use std::collections::VecDeque;

use buslint_decoder::Damage;
use buslint_decoder::ethercat::{Datagram, RETURN_BIT};

use super::outline::Outline;
use super::rules::{LINK, LOST};
use crate::findings::{Breach, Episode, EpisodeKind, Place, Wording};
use crate::machine::Observer;
use crate::time::{Elapsed, MILLISECOND};

/// A line of a thousand slaves takes a few milliseconds, so what is away for longer is lost.
pub(super) const LONGEST_TRIP: i64 = 100 * MILLISECOND;
/// Four times as many frames as a master has indices for.
const MAX_WAITING: usize = 1024;
/// No more frames are under way when a recording begins or ends.
const MOST_UNDER_WAY: u64 = 16;

/// An outgoing frame.
#[derive(Clone, Copy, Debug)]
struct Sent {
    outline: Outline,
    time: i64,
    frame: u64,
}

/// A frame's way through the line: how long it took, and how many slaves it passed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trip {
    pub time: i64,
    pub passed: Option<u16>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pairs {
    waiting: VecDeque<Sent>,
    /// The address with which the master's frames return, if that differs from its own.
    return_address: Option<[u8; 6]>,
    pub has_pair: bool,
    /// The returns with no outgoing copy since the last pair, and the frames sent since the last return.
    lone_returns: u64,
    unanswered: u64,
    /// Where a frame that was sent again returned. The oldest that waits is its first try, which may yet follow.
    retry_returned: Option<Place>,
    /// The first of the frames that have been lost since the last pair, and whether any had process data.
    pub lost_since: Option<u64>,
    is_losing_process_data: bool,
    /// Whether a lost frame asked for a state, which the slave may have heard.
    pub has_lost_request: bool,
    pub lost_frames: u64,
    /// The number and EtherType of the latest frame of another protocol.
    pub foreign: Option<(u64, u16)>,
}

/// Counters and the address of a broadcast go out as 0.
fn has_met_slave(datagram: &Datagram<'_>) -> bool {
    datagram.wkc > 0 || datagram.slaves_passed().is_some()
}

impl Pairs {
    /// A master's own address may have the bit that marks a return. Then only the rest of the frame tells.
    #[inline(always)]
    pub fn is_returning(
        &mut self,
        mut source: [u8; 6],
        outline: &Outline,
        datagrams: &[Datagram<'_>],
    ) -> bool {
        if source[0] & RETURN_BIT == 0 {
            source[0] |= RETURN_BIT;
            self.return_address = Some(source);
            false
        } else if self.return_address == Some(source) || datagrams.iter().any(has_met_slave) {
            true
        } else if self.has_pair {
            self.find(outline)
                .is_some_and(|place| outline.passed_since(&self.waiting[place].outline) != Some(0))
        } else {
            self.lone_returns >= MOST_UNDER_WAY
        }
    }

    pub fn sees_outgoing(&self) -> bool {
        (self.has_pair || self.return_address.is_some()) && self.lone_returns < MOST_UNDER_WAY
    }

    pub fn under_way(&self) -> usize {
        self.waiting.len()
    }

    fn find(&self, outline: &Outline) -> Option<usize> {
        self.waiting.iter().rposition(|sent| sent.outline.signature == outline.signature)
    }

    #[inline(always)]
    pub fn send(&mut self, outline: Outline, observer: &mut Observer) {
        if self.waiting.len() == MAX_WAITING {
            self.lose(1, observer);
        }
        self.unanswered += u64::from(outline.does_more_than_set_clocks);
        self.waiting.push_back(Sent { outline, time: observer.time(), frame: observer.frame() });
    }

    /// Finds the present frame's outgoing copy. Frames cannot overtake, so all that have waited longer are lost.
    #[inline(always)]
    pub fn take_back(&mut self, outline: &Outline, observer: &mut Observer) -> Result<Option<Trip>, Damage> {
        self.unanswered = 0;
        let Some(mut place) = self.find(outline) else {
            // The header's length does not show this, as TwinCAT rounds it up.
            if self
                .waiting
                .iter()
                .any(|it| it.outline.start == outline.start && it.outline.length != outline.length)
            {
                return Err(Damage::Malformed("a datagram has not the length with which it went out"));
            }
            self.lone_returns += 1;
            return Ok(None);
        };
        if place > 0 {
            place = self.lose_before(place, outline, observer);
        } else if self.retry_returned.is_some() {
            self.retry_returned = None;
        }
        self.has_pair = true;
        self.lone_returns = 0;
        let sent = if place == 0 { self.waiting.pop_front() } else { self.waiting.remove(place) };
        let Some(sent) = sent else { return Ok(None) };
        Ok(Some(Trip { time: observer.time() - sent.time, passed: outline.passed_since(&sent.outline) }))
    }

    /// Returns where the frame at `place` is afterwards. A master that is tired of waiting sends a command again, and
    /// then both may return.
    #[cold]
    fn lose_before(&mut self, place: usize, outline: &Outline, observer: &mut Observer) -> usize {
        let is_same = |sent: &&Sent| sent.outline.signature == outline.signature && !outline.has_process_data;
        let earlier_tries = self.waiting.range(..place).rev().take_while(is_same).count();
        if earlier_tries < place {
            self.lose(place - earlier_tries, observer);
        }
        if earlier_tries > 0 && self.retry_returned.is_none() {
            self.retry_returned = Some(observer.place());
        }
        earlier_tries
    }

    /// A frame has made it, so that the next loss is a new fault.
    #[inline(always)]
    pub fn end_losses(&mut self, observer: &mut Observer) {
        if self.lost_since.take().is_some() {
            self.is_losing_process_data = false;
            observer.recovered(Breach::of(&LOST));
            observer.recovered(Breach::of(&LINK));
        }
    }

    #[inline(always)]
    pub fn expire(&mut self, limit: i64, observer: &mut Observer) {
        let is_overdue = |sent: &Sent| observer.timing.longer(observer.time() - sent.time, limit);
        if self.waiting.front().is_some_and(is_overdue) {
            self.lose(self.waiting.iter().take_while(|sent| is_overdue(sent)).count(), observer);
        }
    }

    pub fn forget(&mut self) {
        self.waiting.clear();
        self.retry_returned = None;
    }

    pub fn finish(&mut self, observer: &mut Observer) {
        if self.retry_returned.is_some() {
            self.lose(1, observer);
        }
        if self.has_pair && self.unanswered > MOST_UNDER_WAY {
            observer.doubt(format!("none of the last {} frames returned", self.unanswered));
        }
    }

    /// So many of the oldest frames will not return.
    #[cold]
    fn lose(&mut self, count: usize, observer: &mut Observer) {
        self.is_losing_process_data |=
            self.has_pair && self.waiting.iter().take(count).any(|sent| sent.outline.has_process_data);
        let breach = Breach::of(if self.is_losing_process_data { &LOST } else { &LINK }).lasting();
        let mut proof = self.retry_returned.take();
        for Sent { outline, time, frame } in self.waiting.drain(..count) {
            // Clocks are set in bursts, of which recorders drop some frames without saying so.
            if !self.has_pair || !outline.does_more_than_set_clocks {
                continue;
            }
            self.lost_frames += 1;
            self.lost_since.get_or_insert(frame);
            self.has_lost_request |= outline.has_request;
            let place = proof.take().unwrap_or_else(|| observer.place());
            observer.report_at(&place, breach, |_| {
                let what = if outline.has_process_data { ", with process data," } else { "" };
                let mut message = format!("frame {frame}{what} did not return");
                if let Some((other, ethertype)) = self.foreign.filter(|(other, _)| other + 1 >= frame) {
                    message += &format!("; frame {other} beside it is foreign (EtherType {ethertype:#06X})");
                }
                let waited = Elapsed(place.moment.time - time);
                Wording::new(message).versus("its returning copy", format!("none in {waited}"))
            });
        }
        // A master waits for its frame, and so begins the next cycle late.
        if let Some(since) = self.lost_since {
            observer.episode(
                Episode::of_all(EpisodeKind::Intrusion, observer.span(since, 0)).reported_as(breach),
            );
        }
    }
}
