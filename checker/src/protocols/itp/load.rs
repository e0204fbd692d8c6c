//! Throughput and delay against load, cycle by cycle (the paper's section IV).

use crate::outcome::{Quantity, Table};
use crate::time::Wire;

const BANDS: usize = 10;

#[derive(Clone, Copy, Debug, Default)]
struct Band {
    cycles: u64,
    words: u64,
    time: f64,
    squares: f64,
    data_time: f64,
}

/// The cycles, sorted by the share of their time that data words took.
#[derive(Clone, Debug, Default)]
pub(super) struct Loads {
    bands: [Band; BANDS],
    /// All data words up to the present cycle's start.
    words_before: u64,
}

impl Loads {
    /// A cycle has ended, of `length` if all of it was seen. `words` counts all data words so far.
    pub fn lap(&mut self, length: Option<i64>, words: u64, word_bits: u64, wire: &Wire) {
        let words = words - std::mem::replace(&mut self.words_before, words);
        let Some(length) = length.filter(|&length| length > 0).map(|length| length as f64) else { return };
        let data_time = wire.bits_ns(words * word_bits) as f64;
        let band = &mut self.bands[((data_time / length * BANDS as f64) as usize).min(BANDS - 1)];
        band.cycles += 1;
        band.words += words;
        band.time += length;
        band.squares += length * length;
        band.data_time += data_time;
    }

    /// A message that arrives at a random time waits for the rest of the cycle that it meets.
    pub fn table(&self) -> Table {
        let row = |band: &Band| {
            [
                Quantity::share(band.data_time, band.time),
                Quantity::count(band.cycles),
                Quantity::Bitrate(16e9 * band.words as f64 / band.time),
                Quantity::Time((band.time / band.cycles as f64) as i64),
                Quantity::Time((band.squares / band.time / 2.0) as i64),
            ]
        };
        let rows = self.bands.iter().filter(|band| band.cycles > 0).map(row);
        Table::new(
            ("load", "throughput and delay against load"),
            &["load", "cycles", "throughput", "cycle", "mean_wait"],
            rows,
        )
    }
}
