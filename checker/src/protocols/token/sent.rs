//! The frames that the token bus is learnt from.

use std::collections::BTreeMap;

use buslint_decoder::token::Kind;

/// A good frame of the sample.
#[derive(Clone, Copy)]
pub(super) struct Sent<'a> {
    pub time: i64,
    pub part: u32,
    pub kind: Kind,
    pub source: u32,
    pub dest: u32,
    pub request: bool,
    pub entries: &'a [u8],
}

pub(super) fn most_common<T: Ord>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::<T, usize>::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(value, _)| value)
}
