//! Tells a transfer that stalls for the same reason as the last from a new outage.

use foldhash::HashMap;

use super::step::Step;
use crate::findings::Breach;
use crate::outcome::Subject;

/// Where in which message a transfer stopped.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Spot {
    pub message: u64,
    pub received: usize,
}

#[derive(Clone)]
struct Stall {
    spot: Option<Spot>,
    has_recovered: bool,
}

/// The last stall of each that has owed a frame.
#[derive(Clone, Default)]
pub(super) struct Stalls(HashMap<Subject, Stall>);

impl Stalls {
    /// Comes before the report of a stall, which has no `spot` if its subject never took part. It is a new fault if
    /// a transfer has got through since the last one, unless both stopped at the same spot.
    pub fn note(&mut self, breach: Breach, spot: Option<Spot>, step: &mut Step) {
        let Some(subject) = breach.subject else { return };
        let Some(last) = self.0.insert(subject, Stall { spot, has_recovered: false }) else { return };
        if last.has_recovered && (spot.is_none() || spot != last.spot) {
            step.recovered(breach);
        }
    }

    /// A whole message has gone between these two.
    pub fn got_through(&mut self, ends: [Subject; 2]) {
        for end in ends {
            if let Some(stall) = self.0.get_mut(&end) {
                stall.has_recovered = true;
            }
        }
    }
}
