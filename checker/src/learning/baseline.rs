//! Learning a bus file from whole runs, which need not fit in memory.

use super::draft::Draft;
use super::sample::Sample;

/// A part of one run.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    pub sample: Sample<'a>,
    /// The run's index, and the name by which the user knows it.
    pub run: usize,
    pub name: &'a str,
    /// Whether it is the run's first window that has this bus.
    pub is_first: bool,
}

/// Learns what holds in all runs. It sees every window in order, and then all of them again.
pub(crate) trait Baseline {
    /// Guesses what it can from a window.
    fn propose(&mut self, window: &Window<'_>);

    /// Holds all its guesses against a window.
    fn test(&mut self, window: &Window<'_>);

    /// The guesses that have held. `runs` has the names of all, whether or not they had this bus.
    fn draft(self: Box<Self>, runs: &[String]) -> Result<Draft, String>;
}
