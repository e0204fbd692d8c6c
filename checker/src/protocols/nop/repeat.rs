//! The messages that later frames must repeat.

use buslint_decoder::nop::Message;

use super::rules::REPEAT;
use super::settings::Repeat;
use crate::findings::says;
use crate::machine::Observer;

/// No Ethernet frame is longer, and keeping more for every node would let a file take much memory.
const LONGEST_KEPT: usize = 9216;

#[derive(Clone, Debug, Default)]
struct Original {
    is_known: bool,
    bytes: Vec<u8>,
}

impl Original {
    fn differs_from(&self, repeat: &[u8]) -> bool {
        self.is_known && !is_same(repeat, &self.bytes)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Originals {
    pub mode: Repeat,
    /// One for the bus, or one for each place.
    originals: Vec<Original>,
    /// What the next frame repeats if its sender has ignored the last one.
    alternative: Option<Original>,
}

impl Originals {
    pub fn new(mode: Repeat, places: usize) -> Self {
        let count = if mode == Repeat::Own { places } else { 1 };
        Self { mode, originals: vec![Original::default(); count], alternative: None }
    }

    fn index(&self, place: usize) -> usize {
        if self.mode == Repeat::Own { place } else { 0 }
    }

    /// Tests an in-turn frame's repeat, and keeps its message for the frame that must repeat it.
    #[inline(always)]
    pub fn judge(
        &mut self,
        place: usize,
        message: &Message<'_>,
        may_be_ignored: bool,
        observer: &mut Observer,
    ) {
        if self.mode == Repeat::Off {
            return;
        }
        let index = self.index(place);
        let original = &mut self.originals[index];
        if let Some(repeat) = message.repeat {
            if original.differs_from(repeat)
                && self.alternative.as_ref().is_none_or(|other| other.differs_from(repeat))
            {
                report(&original.bytes, repeat, observer);
            }
        } else {
            observer.unchecked(&[&REPEAT], "the snap length cut some messages");
        }
        if !may_be_ignored {
            self.alternative = None;
        } else if self.mode == Repeat::Bus && self.alternative.is_none() {
            self.alternative = Some(original.clone());
        }
        let next = message.message.filter(|bytes| bytes.len() <= LONGEST_KEPT);
        original.is_known = next.is_some();
        original.bytes.clear();
        if let Some(next) = next
            && !next.is_empty()
        {
            original.bytes.extend_from_slice(next);
        }
    }

    /// Whether a frame repeats another message than the last one on the bus, as if it had heard one more.
    pub fn follows_unseen(&self, message: &Message<'_>) -> bool {
        self.mode == Repeat::Bus
            && message.repeat.is_some_and(|repeat| self.originals[0].differs_from(repeat))
    }

    /// After a stray, the next frame may repeat either it or the frame before.
    pub fn forget_last(&mut self) {
        if self.mode == Repeat::Bus {
            self.forget_all();
        }
    }

    /// The ring heard a frame of this node that was out of turn, or is missing from the capture.
    pub fn forget(&mut self, place: usize) {
        let index = self.index(place);
        self.originals[index].is_known = false;
    }

    pub fn forget_all(&mut self) {
        for original in &mut self.originals {
            original.is_known = false;
        }
    }
}

fn report(original: &[u8], repeat: &[u8], observer: &mut Observer) {
    observer.blame(&REPEAT, |_| {
        let words = says("repeated another message than the original");
        if repeat.len() == original.len()
            && let Some(at) = original.iter().zip(repeat).position(|(a, b)| a != b)
        {
            words.versus(format!("{:#04x} at byte {at}", original[at]), format!("{:#04x}", repeat[at]))
        } else {
            words.versus(format!("{} bytes", original.len()), format!("{} bytes", repeat.len()))
        }
    });
}

/// glibc's `memcmp` takes 100 ns on an empty slice's dangling pointer.
fn is_same(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && (one.is_empty() || one == other)
}
