//! Tells fast packets, sound or broken, from single frames whose first byte counts or says something else.

use buslint_decoder::nmea2000::{MAX_LEN, Part, frame_count};

/// A counter can look like one packet, and chance like two, but neither like so many in a row.
const PACKETS_IN_A_ROW: u8 = 3;

/// Frames in a row that have one sequence number.
#[derive(Clone, Default)]
struct Burst {
    sequence: u8,
    /// A bit for each frame's number.
    numbers: u64,
    has_repeat: bool,
    /// A bit for each frame that the stated length takes.
    expected: u64,
}

impl Burst {
    /// Whether it is a first frame and most of the others of that packet as far as it goes, in any order.
    fn is_like_packet(&self) -> bool {
        let count = self.numbers.count_ones();
        let reach = u64::BITS - self.numbers.leading_zeros();
        count > 1 && 2 * count > reach && !self.has_repeat && self.numbers & !self.expected == 0
    }

    fn is_whole(&self) -> bool {
        self.is_like_packet() && self.numbers == self.expected
    }
}

/// What one stream's frames have looked like.
#[derive(Clone, Default)]
pub(super) struct Likeness {
    burst: Burst,
    /// The bursts in a row before it that were like packets.
    streak: u8,
    /// Whether its frames have had the form of fast packets.
    pub has_form: bool,
    /// Whether each first frame has had the code that a maker's own message has on a boat.
    pub is_marine: Option<bool>,
}

impl Likeness {
    pub fn note(&mut self, part: &Part<'_>) {
        // Some senders never change the sequence number.
        if part.sequence != self.burst.sequence || (part.number == 0 && self.burst.is_whole()) {
            self.streak = if self.burst.is_like_packet() { self.streak.saturating_add(1) } else { 0 };
            self.burst = Burst { sequence: part.sequence, ..Burst::default() };
        }
        let bit = 1 << part.number;
        self.burst.has_repeat |= self.burst.numbers & bit != 0;
        self.burst.numbers |= bit;
        if let Some(length) = part.length {
            let is_sound = length <= MAX_LEN && !part.is_short();
            self.burst.expected = if is_sound { (1 << frame_count(length)) - 1 } else { 0 };
            *self.is_marine.get_or_insert(true) &= part.has_marine_code();
        }
        self.has_form |= self.streak.saturating_add(self.burst.is_whole().into()) >= PACKETS_IN_A_ROW;
    }
}
