//! Finds a node's or identifier's place in a list, quickly enough for every frame.

use foldhash::HashMap;

use crate::outcome::Subject;

/// The table has a slot for each 11-bit identifier.
const SLOT_BITS: u32 = 11;
const SLOTS: usize = 1 << SLOT_BITS;
/// An entry is a subject's key above its position.
const POSITION_BITS: u32 = 16;
const VACANT: u64 = u64::MAX;
/// An entry has no room for a number from this one on. They all have one key, which no entry holds.
const WIDE: u64 = 1 << 40;

/// Maps subjects to positions.
#[derive(Clone, Debug)]
pub(crate) struct SubjectIndex {
    /// Each slot belongs to the first subject that wanted it.
    table: Box<[u64; SLOTS]>,
    /// The few that found their slot taken.
    others: HashMap<Subject, u16>,
}

impl Default for SubjectIndex {
    fn default() -> Self {
        Self { table: Box::new([VACANT; SLOTS]), others: HashMap::default() }
    }
}

impl SubjectIndex {
    #[inline]
    pub fn get(&self, subject: Subject) -> Option<usize> {
        match self.table[slot(subject)] {
            entry if entry >> POSITION_BITS == key(subject) => Some(usize::from(entry as u16)),
            _ => self.get_other(subject),
        }
    }

    #[inline(never)]
    fn get_other(&self, subject: Subject) -> Option<usize> {
        self.others.get(&subject).copied().map(usize::from)
    }

    /// Callers keep `position` within 16 bits.
    pub fn insert(&mut self, subject: Subject, position: usize) {
        debug_assert!(position >> POSITION_BITS == 0);
        let entry = &mut self.table[slot(subject)];
        if subject.number() < WIDE && (*entry == VACANT || *entry >> POSITION_BITS == key(subject)) {
            *entry = key(subject) << POSITION_BITS | u64::from(position as u16);
        } else {
            self.others.insert(subject, position as u16);
        }
    }
}

/// A small number is its own slot. Higher bits are scattered over the table by Fibonacci hashing.
fn slot(subject: Subject) -> usize {
    const GOLDEN_RATIO: u32 = 0x9E37_79B9;
    let scattered =
        (subject.short_number() >> SLOT_BITS).wrapping_mul(GOLDEN_RATIO) >> (u32::BITS - SLOT_BITS);
    (subject.short_number() ^ scattered) as usize % SLOTS
}

fn key(subject: Subject) -> u64 {
    let kind = match subject {
        Subject::Node(_) => 0,
        Subject::Id(_) => 1,
        Subject::ExtendedId(_) => 2,
    };
    4 * subject.number().min(WIDE) + kind
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subjects_that_want_one_slot_keep_their_own_positions() {
        let numbers = (0..3000).chain((1..3000).map(|n| n * 0x1_0001)).chain([u32::MAX]);
        let subjects: Vec<_> = numbers
            .flat_map(|n| {
                [
                    Subject::node(n),
                    Subject::Node(1 << 32 | u64::from(n)),
                    Subject::Node(WIDE + u64::from(n)),
                    Subject::can(n, false),
                    Subject::can(n, true),
                ]
            })
            .collect();
        let mut index = SubjectIndex::default();
        for (position, &subject) in subjects.iter().enumerate() {
            assert_eq!(index.get(subject), None);
            index.insert(subject, 0);
            index.insert(subject, position);
        }
        for (position, &subject) in subjects.iter().enumerate() {
            assert_eq!(index.get(subject), Some(position));
        }
    }
}
