//! Random numbers that stay the same for a seed. The generator's are fixed, but no library promises that of a range.

use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

#[derive(Clone, Debug)]
pub(crate) struct Random(SplitMix64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(SplitMix64::seed_from_u64(seed))
    }

    /// From `least` to `most`; `least` if there is nothing between them.
    #[inline]
    pub fn between(&mut self, least: i64, most: i64) -> i64 {
        let choices = (most - least).max(0) as u128 + 1;
        least + ((u128::from(self.0.next_u64()) * choices) >> 64) as i64
    }

    #[inline]
    pub fn index(&mut self, length: usize) -> usize {
        self.between(0, length as i64 - 1) as usize
    }

    #[inline]
    pub fn chance(&mut self, share: f64) -> bool {
        ((self.0.next_u64() >> 11) as f64) < share * (1_u64 << 53) as f64
    }

    /// The wait for an event that comes at random, once in `mean` on average. Von Neumann's method needs no
    /// logarithm, whose last bit differs between machines.
    pub fn exponential(&mut self, mean: i64) -> i64 {
        let mut whole = 0_i64;
        loop {
            let first = self.0.next_u64();
            let mut last = first;
            let mut falling = 1;
            loop {
                let next = self.0.next_u64();
                if next >= last {
                    break;
                }
                last = next;
                falling += 1;
            }
            if falling % 2 == 1 {
                return whole.saturating_add(((i128::from(first) * i128::from(mean)) >> 64) as i64);
            }
            whole = whole.saturating_add(mean);
        }
    }

    #[inline]
    pub fn fill(&mut self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.0.next_u64().to_le_bytes()[..chunk.len()]);
        }
    }
}
