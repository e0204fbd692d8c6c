//! The nodes that are not operational when the recording ends.

use buslint_decoder::powerlink::{MN, State};

use super::rules::BOOT;
use super::state::{Powerlink, SETTLING_CYCLES};
use crate::findings::{Basis, Breach, says};
use crate::machine::Observer;
use crate::time::{Elapsed, SECOND};

/// A recording may end within a sound boot, which takes some seconds. No key gives the MN's own timeouts.
const LONGEST_BOOT: i64 = 10 * SECOND;

impl Powerlink {
    /// No CN is started before its MN, and the MN may be waiting for one that is absent.
    pub(super) fn find_unstarted(&self, observer: &mut Observer) {
        if self.nodes[usize::from(MN)].boot.is_none() {
            for number in 1..MN {
                self.judge_boot(number, observer);
            }
        } else if !self.nodes.iter().any(|node| node.is_absent) {
            self.judge_boot(MN, observer);
        }
    }

    fn judge_boot(&self, number: u8, observer: &mut Observer) {
        let node = &self.nodes[usize::from(number)];
        let (Some(boot), Some(state)) = (node.boot, node.state) else { return };
        let length = boot.until - boot.since;
        let is_promised = observer.is_declared && (number == MN || node.rank > 0) && state != State::STOPPED;
        let is_stuck = is_promised && observer.timing.longer(length, LONGEST_BOOT);
        let is_news = boot.frames > SETTLING_CYCLES && !boot.has_fallen;
        if node.is_absent || node.missed_running > 0 || !(is_stuck || is_news) {
            return;
        }
        observer.report(Breach::of(&BOOT).node(number).basis(Basis::of(is_stuck)), |_| {
            let what =
                if boot.has_fallen { "did not become operational again" } else { "was never operational" };
            says(format!("{what}: it is still in the state {state}"))
                .versus("the state operational", format!("others for {}", Elapsed(length)))
        });
    }
}
