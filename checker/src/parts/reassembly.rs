//! Puts a message together from its parts, in bounded memory.

/// The bytes that are kept of one message. A longer one is still counted and judged.
const MAX_KEPT: usize = 64 << 10;

/// A message that comes in parts. Its announced length allocates nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reassembly {
    pub length: usize,
    pub received: usize,
    bytes: Vec<u8>,
}

impl Reassembly {
    pub fn new(length: usize, first: &[u8]) -> Self {
        let mut message = Self { length, ..Self::default() };
        message.push(first);
        message
    }

    /// Takes the next part, less any padding. Returns whether the message is whole.
    pub fn push(&mut self, part: &[u8]) -> bool {
        let part = &part[..part.len().min(self.length - self.received)];
        if self.bytes.len() == self.received && self.received < MAX_KEPT {
            self.bytes.extend_from_slice(part);
        }
        self.received += part.len();
        self.received == self.length
    }

    /// The next part will start at `offset`, as some are sent again.
    pub fn rewind(&mut self, offset: usize) {
        self.received = offset.min(self.length);
        self.bytes.truncate(offset);
    }

    /// Its first bytes, or all of them.
    pub fn start(&self) -> &[u8] {
        &self.bytes
    }

    /// All that it has received, unless some was not kept.
    pub fn whole(&self) -> Option<&[u8]> {
        (self.bytes.len() == self.received).then_some(&self.bytes)
    }
}
