//! The file's blocks: a kind, links to other blocks, and fields.

use std::collections::BTreeSet;
use std::io::{Read, Seek, SeekFrom};

use nom::bytes::complete::{tag, take};
use nom::number::complete::le_u64;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use crate::limits;
use crate::parser::Cause;

pub(super) const HEADER_LEN: u64 = 24;
/// No block that describes something needs more, and a data block's bytes are read later.
const FIELD_BYTES: u64 = 512;
/// In the flags of an unfinalised file.
const LAST_LENGTH_UNSET: u16 = 4;
const VALUE_OFFSETS_UNSET: u16 = 64;

pub(crate) trait Seekable: Read + Seek + Send {}
impl<T: Read + Seek + Send> Seekable for T {}

pub(super) struct Source {
    file: Box<dyn Seekable>,
    pub len: u64,
    /// The memory that all readers of data hold.
    pub held: usize,
}

pub(super) fn at(offset: u64, cause: impl std::fmt::Display) -> Cause {
    format!("at byte offset {offset}: {cause}")
}

impl Source {
    pub fn new(mut file: Box<dyn Seekable>) -> Result<Self, Cause> {
        let len = file.seek(SeekFrom::End(0)).map_err(|error| error.to_string())?;
        Ok(Self { file, len, held: 0 })
    }

    pub fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<(), Cause> {
        if offset.saturating_add(bytes.len() as u64) > self.len {
            return Err(at(
                offset,
                format_args!("the file is cut short or a link is wrong: it has only {} bytes", self.len),
            ));
        }
        self.file
            .seek(SeekFrom::Start(offset))
            .and_then(|_| self.file.read_exact(bytes))
            .map_err(|error| at(offset, error))
    }

    pub fn bytes(&mut self, offset: u64, len: usize) -> Result<Vec<u8>, Cause> {
        let mut bytes = vec![0; len];
        self.read(offset, &mut bytes).map(|()| bytes)
    }
}

pub(super) struct Block {
    pub offset: u64,
    pub kind: [u8; 2],
    /// With its header.
    pub len: u64,
    pub links: Vec<u64>,
    /// The first of its bytes after the links.
    pub fields: Vec<u8>,
}

impl Block {
    pub fn is(&self, kind: &str) -> bool {
        self.kind == kind.as_bytes()
    }

    /// 0 stands for none.
    pub fn link(&self, index: usize) -> u64 {
        self.links.get(index).copied().unwrap_or(0)
    }

    /// The field of `LEN` bytes at `offset`, or 0 if the block is too short for it.
    pub fn number<const LEN: usize>(&self, offset: usize) -> u64 {
        self.fields.get(offset..offset + LEN).map_or(0, little_endian)
    }
}

pub(super) fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Follows links. Each block is taken once, and all of them must fit into the file, so no file can make this loop.
pub(super) struct Blocks<'a> {
    pub source: &'a mut Source,
    unfinished: u16,
    taken: BTreeSet<u64>,
    taken_bytes: u64,
}

impl<'a> Blocks<'a> {
    /// `unfinished` has a flag for each thing that the writer has not filled in.
    pub fn new(source: &'a mut Source, unfinished: u16) -> Self {
        Self { source, unfinished, taken: BTreeSet::new(), taken_bytes: 0 }
    }

    pub fn has_value_offsets(&self) -> bool {
        self.unfinished & VALUE_OFFSETS_UNSET == 0
    }

    /// Where a last data block ends whose length was never written.
    pub fn unwritten_end(&self, start: u64) -> Option<u64> {
        let next = self.taken.range(start..).next().copied();
        (self.unfinished & LAST_LENGTH_UNSET != 0).then(|| next.unwrap_or(self.source.len))
    }

    /// A block that many may link to, such as a text. Its own links are not read.
    pub fn shared(&mut self, offset: u64) -> Result<Block, Cause> {
        self.read(offset, false)
    }

    fn read(&mut self, offset: u64, with_links: bool) -> Result<Block, Cause> {
        let header = self.source.bytes(offset, HEADER_LEN as usize)?;
        let parsed: IResult<_, _, ()> =
            (preceded(tag("##"), take(6_usize)), le_u64, le_u64).parse(&header[..]);
        let (_, (name, len, link_count)) =
            parsed.map_err(|_| at(offset, "a link leads to something that is no block"))?;
        let links_len = link_count.saturating_mul(8);
        let fields_len = match len.checked_sub(links_len.saturating_add(HEADER_LEN)) {
            Some(fields_len) if link_count <= limits::MF4_BLOCKS as u64 => fields_len,
            _ => return Err(at(offset, "corrupt block: its length does not fit its links")),
        };
        let links =
            self.source.bytes(offset + HEADER_LEN, if with_links { links_len as usize } else { 0 })?;
        let start = offset + HEADER_LEN + links_len;
        let fields = self
            .source
            .bytes(start, fields_len.min(FIELD_BYTES).min(self.source.len.saturating_sub(start)) as usize)?;
        let links = links.as_chunks().0.iter().map(|&link| u64::from_le_bytes(link)).collect();
        Ok(Block { offset, kind: [name[0], name[1]], len, links, fields })
    }

    pub fn take_any(&mut self, offset: u64) -> Result<Block, Cause> {
        if !self.taken.insert(offset) {
            return Err(at(offset, "the links run in a circle, or lead to this block twice"));
        } else if self.taken.len() > limits::MF4_BLOCKS {
            return Err(at(
                offset,
                format_args!("the file has more blocks than the limit of {}", limits::MF4_BLOCKS),
            ));
        }
        let block = self.read(offset, true)?;
        self.taken_bytes += block.len.min(self.source.len - offset);
        if self.taken_bytes > self.source.len {
            return Err(at(offset, "corrupt file: its blocks overlap"));
        }
        Ok(block)
    }

    pub fn take(&mut self, offset: u64, kind: &str) -> Result<Block, Cause> {
        let block = self.take_any(offset)?;
        if block.is(kind) { Ok(block) } else { Err(at(offset, format_args!("expected a block ##{kind}"))) }
    }

    /// The blocks of a list, each of which has the next as its first link.
    pub fn chain(&mut self, mut offset: u64, kind: &str) -> Result<Vec<Block>, Cause> {
        let mut blocks = Vec::new();
        while offset != 0 {
            let block = self.take(offset, kind)?;
            offset = block.link(0);
            blocks.push(block);
        }
        Ok(blocks)
    }

    pub fn text(&mut self, offset: u64) -> Result<String, Cause> {
        let bytes = if offset == 0 { Vec::new() } else { self.shared(offset)?.fields };
        Ok(String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into())
    }
}
