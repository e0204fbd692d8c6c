//! Which part of a capture is looked at.

use anyhow::ensure;
use buslint_checker::{Bound, Elapsed, Setup};

#[derive(Debug, clap::Args)]
pub struct RangeOptions {
    /// Leave out what comes before this: a time since the first frame (1.5s), or a frame's number
    #[arg(long, value_name = "PLACE", value_parser = parse_bound)]
    from: Option<Bound>,

    /// Leave out what comes after this
    #[arg(long, value_name = "PLACE", value_parser = parse_bound)]
    to: Option<Bound>,
}

fn parse_bound(text: &str) -> Result<Bound, String> {
    text.parse().map(Bound::Frame).or_else(|_| text.parse().map(|Elapsed(time)| Bound::Time(time)))
}

impl RangeOptions {
    pub fn apply(&self, setup: Setup) -> anyhow::Result<Setup> {
        let is_backwards = match (self.from, self.to) {
            (Some(Bound::Frame(from)), Some(Bound::Frame(to))) => from > to,
            (Some(Bound::Time(from)), Some(Bound::Time(to))) => from > to,
            _ => false,
        };
        ensure!(!is_backwards, "--from is after --to");
        Ok(Setup { from: self.from, to: self.to, ..setup })
    }
}
