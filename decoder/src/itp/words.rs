//! How a record holds a packet's 16-bit words.

use crate::{Checksum, Endian};

/// A word's length in a record, with a sync byte and without.
pub const WORD_LEN: usize = 3;
pub(super) const PLAIN_WORD_LEN: usize = 2;

/// The byte that leads each word, and tells its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Syncs {
    /// That of a header word.
    pub header: u8,
    /// That of a data word.
    pub data: u8,
}

impl Syncs {
    /// Tests that two header words come first, and only data words after them.
    #[inline(always)]
    pub(super) fn verify(self, bytes: &[u8]) -> Result<(), &'static str> {
        let words: &[[u8; WORD_LEN]] = bytes.as_chunks().0;
        let (pair, data) = words.split_at(words.len().min(2));
        let starts_with_pair = pair.iter().all(|word| word[0] == self.header);
        let only_data_follows = data.iter().fold(true, |all, word| all & (word[0] == self.data));
        if starts_with_pair && only_data_follows {
            Ok(())
        } else if words.iter().any(|word| word[0] != self.header && word[0] != self.data) {
            Err("a word has an unknown sync")
        } else if !starts_with_pair {
            Err("it does not start with a header pair")
        } else {
            Err("a header word among its data")
        }
    }
}

/// Some words, as they are in a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Words<'a> {
    pub bytes: &'a [u8],
    pub word_len: usize,
    pub endian: Endian,
}

impl<'a> Words<'a> {
    #[inline(always)]
    fn value(&self, word: &[u8]) -> u16 {
        let pair = [word[self.word_len - 2], word[self.word_len - 1]];
        match self.endian {
            Endian::Big => u16::from_be_bytes(pair),
            Endian::Little => u16::from_le_bytes(pair),
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<u16> {
        let word = self.bytes.get(index * self.word_len..(index + 1) * self.word_len)?;
        Some(self.value(word))
    }

    pub fn values(self) -> impl Iterator<Item = u16> + 'a {
        self.bytes.chunks_exact(self.word_len).map(move |word| self.value(word))
    }

    /// The first `count` words, and the others.
    #[inline(always)]
    pub fn split(self, count: usize) -> (Self, Self) {
        let (first, others) = self.bytes.split_at(self.bytes.len().min(count * self.word_len));
        (Self { bytes: first, ..self }, Self { bytes: others, ..self })
    }

    /// The bytes of the first two words, each with its high byte first.
    #[inline(always)]
    pub fn header(&self) -> Option<[u8; 4]> {
        Some((u32::from(self.get(0)?) << 16 | u32::from(self.get(1)?)).to_be_bytes())
    }

    /// The checksum of the words, each with its high byte first.
    #[inline(always)]
    pub fn checksum(&self, checksum: &Checksum) -> u32 {
        let mut digest = checksum.digest();
        // Gathered, so that the CRC can take 16 bytes a step.
        let mut gathered = [[0; 2]; 32];
        for chunk in self.bytes.chunks(gathered.len() * self.word_len) {
            let mut count = 0;
            for (pair, word) in gathered.iter_mut().zip(chunk.chunks_exact(self.word_len)) {
                *pair = self.value(word).to_be_bytes();
                count += 1;
            }
            digest.update(gathered[..count].as_flattened());
        }
        digest.finish()
    }
}
