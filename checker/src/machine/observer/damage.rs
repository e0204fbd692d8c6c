//! Damaged frames. Until a bus is first in step its layout may be wrong, so their breaches wait for that.

use super::Observer;
use super::notes::SHOWN_BYTES;
use crate::findings::{Breach, Names, Place, Wording};
use crate::outcome::Mark;

/// The most damaged frames that wait. With a wrong layout, the bus never gets in step.
const MOST_WAITING: usize = 1024;
/// A capture may begin within a frame. Its rest may hold one that passes by chance, and some more bytes.
const CUT_FRAMES: u64 = 2;

#[derive(Clone, Debug)]
pub(super) struct EarlyDamage {
    breach: Breach,
    place: Place,
    wording: Wording,
    mark: Mark,
    data: Vec<u8>,
}

impl Observer {
    /// Notes that the present frame, whose bytes are `data`, is damaged.
    #[cold]
    pub(in crate::machine) fn report_damage(
        &mut self,
        breach: Breach,
        data: &[u8],
        describe: impl Fn(&Names) -> Wording,
    ) {
        if self.has_synchronised() {
            return self.report(breach, describe);
        }
        if self.is_declared && self.traffic.frames >= CUT_FRAMES && self.early_damage.len() < MOST_WAITING {
            let mut place = self.place();
            place.context.push(self.current);
            self.early_damage.push(EarlyDamage {
                breach,
                place,
                wording: describe(&self.names),
                mark: self.current,
                data: data[..data.len().min(SHOWN_BYTES)].into(),
            });
        }
    }

    #[cold]
    pub(super) fn report_early_damage(&mut self) {
        for EarlyDamage { breach, place, wording, mark, data } in std::mem::take(&mut self.early_damage) {
            self.report_at(&place, breach, |_| wording.clone());
            self.stages.fold.add_data(&mark, &data);
        }
    }
}
