//! Matches each returning frame with its outgoing copy, and finds those that never return.

use std::collections::VecDeque;

use buslint_decoder::ethercat::{Addressing, Datagrams, RETURN_BIT, register};

use super::rules::{LINK, LOST};
use crate::findings::{Breach, Episode, EpisodeKind, Wording};
use crate::machine::Observer;
use crate::time::{Elapsed, MILLISECOND};

/// A line of a thousand slaves takes a few milliseconds, so what is away for longer is lost.
pub(super) const LONGEST_TRIP: i64 = 100 * MILLISECOND;
/// Four times as many frames as a master has indices for.
const MAX_WAITING: usize = 1024;
/// More frames than are under way when a recording begins. If none of them has a copy, one direction is recorded.
const LONE_RETURNS: u64 = 16;
/// An odd number with its bits well spread, which mixes the datagrams into a signature.
const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;

/// What one pass over a frame's datagrams tells.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outline {
    /// Stands for all that the slaves leave unchanged.
    signature: u64,
    pub has_process_data: bool,
    pub has_write: bool,
    has_request: bool,
    has_counter: bool,
    does_more_than_set_clocks: bool,
    /// The address of its first datagram by position.
    pub position: Option<u16>,
}

impl Outline {
    #[inline(always)]
    pub fn of(datagrams: Datagrams<'_>) -> Self {
        let mut outline = Self::default();
        for datagram in datagrams {
            let command = datagram.command;
            let identity = u64::from(command.0) << 40
                | u64::from(datagram.index) << 32
                | u64::from(datagram.register()) << 16
                | datagram.data.len() as u64;
            outline.signature = (outline.signature.rotate_left(23) ^ identity).wrapping_mul(MIXER);
            outline.has_process_data |= command.is_logical();
            outline.has_write |= command.writes_registers();
            outline.has_request |= command.writes_registers() && datagram.touches(register::CONTROL, 1);
            outline.has_counter |= datagram.wkc != 0;
            outline.does_more_than_set_clocks |= !command.sets_clocks();
            if command.addressing() == Some(Addressing::Position) {
                outline.position.get_or_insert(datagram.slave());
            }
        }
        outline
    }
}

/// An outgoing frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sent {
    pub outline: Outline,
    pub time: i64,
    frame: u64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pairs {
    waiting: VecDeque<Sent>,
    /// The address with which the master's frames return, if that differs from its own.
    return_address: Option<[u8; 6]>,
    pub has_pair: bool,
    lone_returns: u64,
    /// The first of the frames that have been lost since the last pair, and whether any had process data.
    pub lost_since: Option<u64>,
    is_losing_process_data: bool,
    /// Whether a lost frame asked for a state, which the slave may have heard.
    pub has_lost_request: bool,
    pub lost_frames: u64,
    /// The number and EtherType of the latest frame of another protocol.
    pub foreign: Option<(u64, u16)>,
}

impl Pairs {
    /// A master's own address may have the bit that marks a return. Then only the rest of the frame tells.
    #[inline(always)]
    pub fn is_returning(&mut self, mut source: [u8; 6], outline: &Outline) -> bool {
        if source[0] & RETURN_BIT == 0 {
            source[0] |= RETURN_BIT;
            self.return_address = Some(source);
            return false;
        }
        outline.has_counter
            || self.return_address == Some(source)
            || (!self.has_pair && self.lone_returns >= LONE_RETURNS)
            || self.find(outline).is_some()
    }

    pub fn sees_outgoing(&self) -> bool {
        self.has_pair || self.return_address.is_some()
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
        self.waiting.push_back(Sent { outline, time: observer.time(), frame: observer.frame() });
    }

    /// The outgoing copy of the present frame. Frames cannot overtake, so all that have waited longer are lost.
    #[inline(always)]
    pub fn take_copy(&mut self, outline: &Outline, observer: &mut Observer) -> Option<Sent> {
        let Some(place) = self.find(outline) else {
            self.lone_returns += 1;
            return None;
        };
        if place > 0 {
            self.lose(place, observer);
        }
        self.has_pair = true;
        self.waiting.pop_front()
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
        let is_overdue = |sent: &&Sent| observer.timing.longer(observer.time() - sent.time, limit);
        let overdue = self.waiting.iter().take_while(is_overdue).count();
        if overdue > 0 {
            self.lose(overdue, observer);
        }
    }

    pub fn forget(&mut self) {
        self.waiting.clear();
    }

    /// So many of the oldest frames will not return.
    #[cold]
    fn lose(&mut self, count: usize, observer: &mut Observer) {
        self.is_losing_process_data |=
            self.has_pair && self.waiting.iter().take(count).any(|sent| sent.outline.has_process_data);
        let breach = Breach::of(if self.is_losing_process_data { &LOST } else { &LINK }).lasting();
        for Sent { outline, time, frame } in self.waiting.drain(..count) {
            // Clocks are set in bursts, of which recorders drop some frames without saying so.
            if !self.has_pair || !outline.does_more_than_set_clocks {
                continue;
            }
            self.lost_frames += 1;
            self.lost_since.get_or_insert(frame);
            self.has_lost_request |= outline.has_request;
            let waited = Elapsed(observer.time() - time);
            observer.report(breach, |_| {
                let what = if outline.has_process_data { ", with process data," } else { "" };
                let mut message = format!("frame {frame}{what} did not return");
                if let Some((other, ethertype)) = self.foreign.filter(|(other, _)| other + 1 >= frame) {
                    message += &format!("; frame {other} beside it is foreign (EtherType {ethertype:#06X})");
                }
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
