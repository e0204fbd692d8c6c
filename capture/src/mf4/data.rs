//! Data that may be spread over many blocks, compressed or not, as one run of bytes.

use std::io::Read;

use super::blocks::{Block, Blocks, HEADER_LEN, Source, at};
use crate::limits;
use crate::parser::Cause;

/// How much of an uncompressed block is read at a time.
const READ_BYTES: u64 = 64 << 10;
const COMPRESSED_FIELDS_LEN: u64 = 24;
/// Data are read from start to end. A file that makes each block be unpacked more often than this is refused.
const UNPACKINGS_PER_BLOCK: usize = 4;

#[derive(Clone, Copy)]
struct Compression {
    /// Odd methods are transposed first. 0 and 1 are deflate, 2 and 3 zstd, 4 and 5 lz4.
    method: u64,
    columns: usize,
    packed_len: u64,
}

struct Piece {
    /// Where it starts among the data, and in the file.
    start: u64,
    offset: u64,
    len: u64,
    compression: Option<Compression>,
}

#[derive(Default)]
pub(super) struct Data {
    pieces: Vec<Piece>,
    /// The bytes from `buffered_from` on.
    buffer: Vec<u8>,
    buffered_from: u64,
    unpackings: usize,
    /// Whether the file ends before the data do.
    pub is_cut: bool,
    /// Whether the writer never said where they end.
    pub is_open_ended: bool,
}

impl Data {
    pub fn open(offset: u64, blocks: &mut Blocks<'_>) -> Result<Self, Cause> {
        let mut data = Self::default();
        if offset == 0 {
            return Ok(data);
        }
        let first = blocks.take_any(offset)?;
        let lists = match &first.kind {
            b"HL" => blocks.chain(first.link(0), "DL")?,
            b"DL" => {
                let later = blocks.chain(first.link(0), "DL")?;
                std::iter::once(first).chain(later).collect()
            }
            _ => return data.add(&first, blocks.source.len).map(|()| data),
        };
        for &link in lists.iter().flat_map(|list| list.links.iter().skip(1)).filter(|&&link| link != 0) {
            data.is_cut |= link.saturating_add(HEADER_LEN + COMPRESSED_FIELDS_LEN) > blocks.source.len
                && blocks.shared(link).is_err();
            if !data.is_cut {
                data.add(&blocks.take_any(link)?, blocks.source.len)?;
            }
        }
        Ok(data)
    }

    fn add(&mut self, block: &Block, file_len: u64) -> Result<(), Cause> {
        let start = self.len();
        let offset = block.offset + HEADER_LEN;
        self.is_cut = block.len > file_len - block.offset;
        let piece = match &block.kind {
            b"DT" | b"SD" => Piece {
                start,
                offset,
                len: (block.len - HEADER_LEN).min(file_len - offset),
                compression: None,
            },
            b"DZ" if self.is_cut => return Ok(()),
            b"DZ" => {
                let len = block.number::<8>(8);
                let packed_len = block.number::<8>(16).min(block.len);
                if len.max(packed_len) > limits::MF4_COMPRESSED_BYTES {
                    return Err(at(
                        block.offset,
                        format_args!(
                            "a compressed block is over the limit of {} MiB",
                            limits::MF4_COMPRESSED_BYTES >> 20
                        ),
                    ));
                }
                let compression = Compression {
                    method: block.number::<1>(2),
                    columns: block.number::<4>(4) as usize,
                    packed_len,
                };
                Piece { start, offset: offset + COMPRESSED_FIELDS_LEN, len, compression: Some(compression) }
            }
            b"LD" | b"DV" => {
                return Err(at(
                    block.offset,
                    "data stored by columns are not read; save the file as MDF 4.1",
                ));
            }
            _ => return Err(at(block.offset, "expected a block of data")),
        };
        self.pieces.push(piece);
        Ok(())
    }

    /// In an unfinalised file, the last block runs on to whatever follows it.
    pub fn complete_last_block(&mut self, blocks: &Blocks<'_>) {
        if let Some(last) = self.pieces.last_mut().filter(|piece| piece.compression.is_none())
            && let Some(end) = blocks.unwritten_end(last.offset)
        {
            last.len = end - last.offset;
            self.is_cut = false;
            self.is_open_ended = true;
        }
    }

    pub fn len(&self) -> u64 {
        self.pieces.last().map_or(0, |piece| piece.start + piece.len)
    }

    pub fn has_blocks(&self) -> bool {
        !self.pieces.is_empty() || self.is_cut
    }

    /// Where `position` is in the file, or else the compressed block that holds it.
    pub fn file_offset(&self, position: u64) -> u64 {
        self.piece_at(position).map_or(0, |piece| {
            piece.offset + if piece.compression.is_none() { position - piece.start } else { 0 }
        })
    }

    fn piece_at(&self, position: u64) -> Option<&Piece> {
        self.pieces.get(self.pieces.partition_point(|piece| piece.start + piece.len <= position))
    }

    /// Fills `bytes` from `position` on. False if the data end first.
    #[inline]
    pub fn read(
        &mut self,
        mut position: u64,
        mut bytes: &mut [u8],
        source: &mut Source,
    ) -> Result<bool, Cause> {
        while !bytes.is_empty() {
            let start = position.wrapping_sub(self.buffered_from);
            if start >= self.buffer.len() as u64 {
                if self.load(position, source)? {
                    continue;
                }
                return Ok(false);
            }
            let ready = &self.buffer[start as usize..];
            let (filled, rest) = bytes.split_at_mut(ready.len().min(bytes.len()));
            filled.copy_from_slice(&ready[..filled.len()]);
            position += filled.len() as u64;
            bytes = rest;
        }
        Ok(true)
    }

    fn load(&mut self, position: u64, source: &mut Source) -> Result<bool, Cause> {
        source.held -= std::mem::take(&mut self.buffer).len();
        let Some(&Piece { start, offset, len, compression }) = self.piece_at(position) else {
            return Ok(false);
        };
        match compression {
            None => {
                let count = (start + len - position).min(READ_BYTES) as usize;
                self.buffer = source.bytes(offset + (position - start), count)?;
                self.buffered_from = position;
            }
            Some(_) if self.unpackings >= UNPACKINGS_PER_BLOCK * self.pieces.len() => {
                return Err(at(offset, "the frames' data bytes are not stored in the order of the frames"));
            }
            Some(compression) => {
                self.unpackings += 1;
                let packed = source.bytes(offset, compression.packed_len as usize)?;
                let unpacked = compression.unpack(&packed, len as usize);
                self.buffer =
                    unpacked.map_err(|error| at(offset, format_args!("cannot unpack a block: {error}")))?;
                self.buffered_from = start;
            }
        }
        source.held += self.buffer.len();
        if source.held > limits::MF4_HELD_BYTES {
            return Err(at(
                offset,
                format_args!(
                    "the blocks that must be open at once are over the limit of {} MiB",
                    limits::MF4_HELD_BYTES >> 20
                ),
            ));
        }
        Ok(true)
    }
}

impl Compression {
    fn unpack(self, packed: &[u8], len: usize) -> std::io::Result<Vec<u8>> {
        let mut decoder: Box<dyn Read> = match self.method / 2 {
            0 => Box::new(flate2::bufread::ZlibDecoder::new(packed)),
            1 => Box::new(zstd::Decoder::with_buffer(packed)?),
            2 => Box::new(lz4_flex::frame::FrameDecoder::new(packed)),
            _ => return Err(std::io::Error::other("its method is not known")),
        };
        let mut bytes = Vec::new();
        // Reading to the end makes the decoder test its checksum.
        if decoder.by_ref().take(len as u64 + 1).read_to_end(&mut bytes)? != len {
            return Err(std::io::Error::other("it does not have the length that it states"));
        }
        let rows = len.checked_div(self.columns).filter(|&rows| rows > 0 && self.method % 2 == 1);
        let Some(rows) = rows else { return Ok(bytes) };
        // The bytes after the last whole row are not transposed.
        let mut records = bytes.clone();
        for (column, values) in bytes.chunks_exact(rows).take(self.columns).enumerate() {
            for (to, from) in records[column..].iter_mut().step_by(self.columns).zip(values) {
                *to = *from;
            }
        }
        Ok(records)
    }
}
