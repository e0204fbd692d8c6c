//! The faulty receiver of the paper's section 6, which destroys sound frames with error frames.

use super::rules::RECEIVER;
use crate::findings::{Breach, Episode, EpisodeKind, Wording};
use crate::machine::Observer;
use crate::outcome::Subject;
use crate::parts::ENOUGH;

/// A sender goes bus-off after 32 errors in a row, so twice as many are not one sender's.
const LONGEST_RUN: u32 = 64;
/// Noise that hit so many of the last 16 frames would have let hardly any through.
const MOST_HITS: u32 = 12;

#[derive(Clone, Debug, Default)]
pub(super) struct ErrorFrames {
    run: u32,
    /// A bit for each of the latest frames, set if it is a retransmission.
    hits: u16,
    /// The identifiers that were hit since those bits were last all clear. Errors on a few may be their sender's.
    victims: Vec<Subject>,
    /// The first error frame since then.
    first_error: u64,
    /// Whether a receiver was blamed since then.
    pub is_receivers: bool,
}

impl ErrorFrames {
    pub fn error(&mut self, observer: &mut Observer) {
        if self.run == 0 && self.hits == 0 {
            self.is_receivers = false;
            self.first_error = observer.frame();
        }
        self.run = self.run.saturating_add(1);
        if self.run == LONGEST_RUN {
            self.report(format!("{LONGEST_RUN} error frames came in a row"), observer);
        }
    }

    #[inline]
    pub fn frame(&mut self, id: Subject, observer: &mut Observer) {
        self.hits <<= 1;
        if std::mem::take(&mut self.run) > 0 {
            self.victims.retain(|&victim| victim != id && self.hits != 0);
            if self.victims.len() < ENOUGH {
                self.victims.push(id);
            }
            self.hits |= 1;
            if self.hits.count_ones() >= MOST_HITS && self.victims.len() >= ENOUGH {
                self.report(
                    format!("error frames hit {} of the last 16 frames", self.hits.count_ones()),
                    observer,
                );
            }
        }
    }

    fn report(&mut self, sign: String, observer: &mut Observer) {
        self.is_receivers = true;
        observer.report(Breach::of(&RECEIVER), |_| {
            Wording::new(format!("a receiver seems to destroy sound frames: {sign}"))
        });
        let span = observer.span(observer.frame(), 1);
        observer.episode(Episode::of_all(EpisodeKind::Outage, span).reported_as(Breach::of(&RECEIVER)));
        let span = observer.span(self.first_error, 1);
        observer.episode(Episode::of_all(EpisodeKind::Noise, span).reported_as(Breach::of(&RECEIVER)));
    }
}
