//! The entries that an `st` has beside those of its schedule, which may stand anywhere in it.

use super::nodes::Entries;

/// A bit for each entry of an `st`, set for those that are extra.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extras(u32);

impl Extras {
    /// `None` unless `entries` hold `schedule` in its order, less nodes that may be missing.
    pub fn beside(schedule: &[u8], entries: &[u8], may_be_missing: impl Fn(u8) -> bool) -> Option<Self> {
        let mut extras = !u32::MAX.unbounded_shl(entries.len() as u32);
        let mut next = 0;
        for (index, &address) in schedule.iter().enumerate() {
            let found = entries[next..].iter().position(|&entry| entry == address).map(|ahead| next + ahead);
            // One that may be missing must not take the place of those that may not.
            let leaves_room = |at: usize| {
                let mut later = entries[at + 1..].iter();
                schedule[index + 1..]
                    .iter()
                    .all(|due| may_be_missing(*due) || later.any(|entry| entry == due))
            };
            match found {
                Some(at) if !may_be_missing(address) || leaves_room(at) => {
                    extras &= !(1 << at);
                    next = at + 1;
                }
                _ if may_be_missing(address) => {}
                _ => return None,
            }
        }
        Some(Self(extras))
    }

    /// Those that are extra by either reckoning.
    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn has(self, index: usize) -> bool {
        self.0 >> index & 1 == 1
    }

    /// Their addresses.
    pub fn of(self, entries: &[u8]) -> Entries {
        entries
            .iter()
            .enumerate()
            .filter(|&(index, _)| self.has(index))
            .map(|(_, &address)| address)
            .collect()
    }
}
