//! Which part of a capture is looked at.

use anyhow::ensure;
use buslint_checker::{Bound, Setup};

#[derive(Debug, clap::Args)]
pub struct RangeOptions {
    /// Leave out what comes before this: a frame's number, a time since the first frame (1.5s, 2m30s), a time of
    /// day in UTC (14:05:30), or a time before the end (-2s)
    #[arg(long, value_name = "PLACE", allow_hyphen_values = true)]
    from: Option<Bound>,

    /// Leave out what comes after this
    #[arg(long, value_name = "PLACE", allow_hyphen_values = true)]
    to: Option<Bound>,
}

impl RangeOptions {
    pub fn apply(&self, setup: Setup) -> anyhow::Result<Setup> {
        let is_backwards = match (self.from, self.to) {
            (Some(Bound::Frame(from)), Some(Bound::Frame(to))) => from > to,
            (Some(Bound::Time(from)), Some(Bound::Time(to))) => from > to,
            (Some(Bound::BeforeEnd(from)), Some(Bound::BeforeEnd(to))) => from < to,
            _ => false,
        };
        ensure!(!is_backwards, "--from is after --to");
        Ok(Setup { from: self.from, to: self.to, ..setup })
    }
}
