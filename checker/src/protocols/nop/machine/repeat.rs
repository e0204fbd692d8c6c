//! The messages that later frames must repeat.

use buslint_decoder::nop::Message;

use super::super::Repeat;
use super::super::rules::REPEAT;
use crate::ledger::Details;
use crate::observer::Context;

/// No Ethernet frame is longer, and keeping more for every node would let a file take much memory.
const LONGEST_KEPT: usize = 9216;

#[derive(Clone, Debug, Default)]
struct Original {
    is_known: bool,
    bytes: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct Originals {
    mode: Repeat,
    /// One for the bus, or one for each place.
    originals: Vec<Original>,
}

/// How a repeat differs from its original.
pub(super) enum Difference {
    Length { original: usize, repeat: usize },
    Byte { index: usize, original: u8, repeat: u8 },
}

impl Originals {
    pub fn new(mode: Repeat, places: usize) -> Self {
        Self { mode, originals: vec![Original::default(); if mode == Repeat::Own { places } else { 1 }] }
    }

    #[inline]
    pub fn are_kept(&self) -> bool {
        self.mode != Repeat::Off
    }

    /// Keeps the frame's message and returns true, if its repeat is right and both are whole.
    #[inline(always)]
    pub fn takes_plainly(&mut self, place: usize, message: &Message<'_>) -> bool {
        let original = &mut self.originals[if self.mode == Repeat::Own { place } else { 0 }];
        let (Some(next), Some(repeat), true) = (message.message, message.repeat, original.is_known) else {
            return false;
        };
        if next.is_empty() && repeat.is_empty() {
            return original.bytes.is_empty();
        }
        let is_plain = next.len() <= LONGEST_KEPT && is_same(repeat, &original.bytes);
        if is_plain {
            next.clone_into(&mut original.bytes);
        }
        is_plain
    }

    /// Tests an in-turn frame's repeat, and keeps its message for the frame that must repeat it.
    #[inline]
    pub fn compare(
        &mut self,
        place: usize,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> Option<Difference> {
        match self.mode {
            Repeat::Off => None,
            Repeat::Bus => self.originals[0].replace(message, cx),
            Repeat::Own => self.originals[place].replace(message, cx),
        }
    }

    /// After a stray, the next frame may repeat either it or the frame before.
    pub fn forget_last(&mut self) {
        if self.mode == Repeat::Bus {
            self.forget_all();
        }
    }

    /// The node's frame was taken for out of turn, though the ring took it for good.
    pub fn forget(&mut self, place: usize) {
        self.originals[if self.mode == Repeat::Own { place } else { 0 }].is_known = false;
    }

    pub fn forget_all(&mut self) {
        self.originals.iter_mut().for_each(|original| original.is_known = false);
    }
}

impl Original {
    fn replace(&mut self, message: &Message<'_>, cx: &mut Context<'_>) -> Option<Difference> {
        if message.repeat.is_none() {
            cx.unchecked(&[&REPEAT], "the snap length cut some messages");
        }
        let difference =
            message.repeat.filter(|&repeat| self.is_known && !is_same(repeat, &self.bytes)).map(|repeat| {
                match self
                    .bytes
                    .iter()
                    .zip(repeat)
                    .position(|(a, b)| a != b)
                    .filter(|_| repeat.len() == self.bytes.len())
                {
                    Some(index) => {
                        Difference::Byte { index, original: self.bytes[index], repeat: repeat[index] }
                    }
                    None => Difference::Length { original: self.bytes.len(), repeat: repeat.len() },
                }
            });
        let next = message.message.filter(|bytes| bytes.len() <= LONGEST_KEPT);
        self.is_known = next.is_some();
        next.unwrap_or_default().clone_into(&mut self.bytes);
        difference
    }
}

impl Difference {
    pub fn details(&self, sender: &str) -> Details {
        let details = Details::new(format!("{sender} repeated another message than the original"));
        match self {
            Self::Length { original, repeat } => {
                details.versus(format!("{original} bytes"), format!("{repeat} bytes"))
            }
            Self::Byte { index, original, repeat } => {
                details.versus(format!("{original:#04x} at byte {index}"), format!("{repeat:#04x}"))
            }
        }
    }
}

/// glibc's `memcmp` takes 100 ns on an empty slice's dangling pointer.
#[inline]
fn is_same(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && (one.is_empty() || one == other)
}
