//! A rule's limit, and how near the run came to it.

use crate::findings::{Breach, says};
use crate::machine::Observer;
use crate::measurements::Nearest;
use crate::outcome::{Margin, Rule};
use crate::time::Elapsed;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    rule: &'static Rule,
    nearest: Nearest,
}

impl Limit {
    pub fn new(rule: &'static Rule) -> Self {
        Self { rule, nearest: Nearest::default() }
    }

    /// Measures a value of the present frame, and returns whether it is longer than `most`.
    pub fn is_over(&mut self, value: i64, most: i64, observer: &Observer) -> bool {
        self.nearest.at_most(value, most, observer.frame(), observer.sender());
        observer.timing.longer(value, most)
    }

    /// Measures a value of the present frame, and returns whether it is shorter than `least`.
    pub fn is_under(&mut self, value: i64, least: i64, observer: &Observer) -> bool {
        self.nearest.at_least(value, least, observer.frame(), observer.sender());
        observer.timing.shorter(value, least)
    }

    /// Blames the present frame's sender if it starts later than `most` after `since`, and returns whether it
    /// does. `did` is what it did too late, as in "sent".
    #[inline(always)]
    pub fn judge_start(&mut self, since: i64, most: i64, did: &str, observer: &mut Observer) -> bool {
        let gap = observer.start() - since;
        let is_late = self.is_over(gap, most, observer);
        if is_late {
            observer.report(Breach::of(self.rule).about(observer.sender()).delay(), move |_| {
                says(format!("{did} {} too late", Elapsed(gap - most)))
                    .versus(
                        format!("a gap of at most {}", Elapsed(most)),
                        format!("a gap of {}", Elapsed(gap)),
                    )
                    .due(since, since + most)
            });
        }
        is_late
    }

    /// `None` if nothing was measured.
    pub fn margin(&self) -> Option<Margin> {
        self.nearest.margin(self.rule)
    }
}
