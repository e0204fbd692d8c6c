//! The protocols on top of CAN. Each model plays one fixed conversation, round after round, beside a periodic message.

pub(super) mod canopen;
pub(super) mod isotp;
pub(super) mod j1939;
pub(super) mod nmea2000;

use buslint_checker::MILLISECOND;
use buslint_decoder::CanFrame;

use super::Model;
use crate::injector::ActiveFault;
use crate::link::{Blame, SimulatedLink};
use crate::{Error, Fault};

/// The periodic message, whose frames also let the checker notice what does not come.
const TICK_ID: u32 = 0x080;
const TICK: i64 = 100 * MILLISECOND;
/// A bus that cannot carry so many frames in that time would never catch up with the periodic ones.
const FRAMES_IN_TICK: u64 = 6;
const LONGEST_FRAME_BITS: u64 = 160;

/// The bus as a conversation sees it.
struct Talk<'a> {
    link: &'a mut SimulatedLink,
    /// Periodic frames: the identifier, the data, and when each is next due.
    periodic: &'a mut Vec<(u32, Vec<u8>, i64)>,
    /// The round's fault, if it has one.
    fault: Option<ActiveFault>,
}

impl Talk<'_> {
    /// Lets time pass, and returns the time then.
    fn wait(&mut self, time: i64) -> i64 {
        let until = self.link.now + time + self.link.vary(0, 0, MILLISECOND / 2);
        while let Some((id, data, due)) =
            self.periodic.iter_mut().filter(|it| it.2 <= until).min_by_key(|it| it.2)
        {
            let delay = self.link.vary(0, 0, MILLISECOND / 2);
            self.link.send_can(*due + delay, &CanFrame::new(*id, false, data));
            *due += TICK + 7_919;
        }
        until
    }

    /// Sends a frame after a pause.
    fn send(&mut self, pause: i64, id: u32, data: &[u8]) {
        let start = self.wait(pause);
        self.link.send_can(start, &CanFrame::new(id, id > 0x7FF, data));
    }

    /// The same, filled up to eight bytes.
    fn send_padded(&mut self, pause: i64, id: u32, parts: &[&[u8]]) {
        let mut data = parts.concat();
        data.resize(8, 0xFF);
        self.send(pause, id, &data);
    }

    fn random_bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.link.random.fill(&mut bytes);
        bytes
    }

    fn has(&self, fault: &Fault) -> bool {
        self.fault.is_some_and(|active| active.fault == fault)
    }
}

/// One round of a conversation, and whom each of its faults' findings names.
struct Conversation {
    round: fn(&mut Talk<'_>),
    faults: &'static [&'static Fault],
    blame: fn(&Fault) -> Blame,
    periodic: Vec<(u32, Vec<u8>, i64)>,
    rounds: u64,
}

impl Conversation {
    fn start(
        round: fn(&mut Talk<'_>),
        faults: &'static [&'static Fault],
        blame: fn(&Fault) -> Blame,
    ) -> super::ModelResult {
        Ok(Box::new(Self { round, faults, blame, periodic: vec![(TICK_ID, Vec::new(), 0)], rounds: 0 }))
    }
}

impl Model for Conversation {
    fn step(&mut self, link: &mut SimulatedLink) -> Result<(), Error> {
        if link.wire.bits_ns(LONGEST_FRAME_BITS * FRAMES_IN_TICK) > TICK {
            return Err(Error("a layer's conversation needs a `bitrate` of 10 kbit/s or more".into()));
        }
        link.next_round();
        self.rounds += 1;
        // The first round introduces everyone.
        let target = |fault| match (self.blame)(fault) {
            Blame::Node(target) | Blame::Id(target) if self.rounds > 1 => Some(target),
            _ => None,
        };
        let fault = self.faults.iter().find_map(|fault| link.offer(fault, target(fault)));
        let mut talk = Talk { link, periodic: &mut self.periodic, fault };
        (self.round)(&mut talk);
        talk.wait(2 * TICK);
        if let Some(active) = fault {
            link.expect_by_now(&active, (self.blame)(active.fault));
        }
        Ok(())
    }
}
