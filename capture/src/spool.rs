//! Events kept in a temporary file, so that any part of a capture can be read again at once, whatever its format.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::EventBuffer;
use crate::header::EventHeader;
use crate::owned_event::OwnedEvent;

/// About 200 million CAN frames. More would fill the disks of small computers.
const MAX_FILE_BYTES: u64 = 2 << 30;
/// Events other than frames are few, and stay in memory.
const MAX_MEMORY: usize = 16 << 20;

/// A list of [`EventBuffer`]s on disk. The file has no name, so nothing is left behind.
#[derive(Debug)]
pub struct Spool {
    file: File,
    chunks: Vec<Chunk>,
    file_bytes: u64,
    memory: usize,
}

#[derive(Debug)]
struct Chunk {
    offset: u64,
    packed_bytes: usize,
    events: usize,
    owned_events: Vec<OwnedEvent>,
}

impl Spool {
    /// An empty one in the system's folder for temporary files.
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, chunks: Vec::new(), file_bytes: 0, memory: 0 })
    }

    /// Appends a buffer. It is an error if the spool is full.
    pub fn push(&mut self, buffer: &EventBuffer) -> io::Result<()> {
        self.memory += size_of::<Chunk>() + buffer.owned_event_memory;
        if self.memory > MAX_MEMORY || self.file_bytes > MAX_FILE_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let mut plain = Vec::with_capacity(buffer.memory());
        for header in &buffer.headers {
            header.write(&mut plain);
        }
        plain.extend_from_slice(&buffer.bytes);
        let packed = lz4_flex::compress_prepend_size(&plain);
        self.file.seek(SeekFrom::Start(self.file_bytes))?;
        self.file.write_all(&packed)?;
        self.chunks.push(Chunk {
            offset: self.file_bytes,
            packed_bytes: packed.len(),
            events: buffer.len(),
            owned_events: buffer.owned_events.clone(),
        });
        self.file_bytes += packed.len() as u64;
        Ok(())
    }

    /// Replaces the events of `buffer` with those of the one that was pushed as number `index`, counting from 0.
    pub fn read(&mut self, index: usize, buffer: &mut EventBuffer) -> io::Result<()> {
        let chunk = self.chunks.get(index).ok_or(io::ErrorKind::NotFound)?;
        let mut packed = vec![0; chunk.packed_bytes];
        self.file.seek(SeekFrom::Start(chunk.offset))?;
        self.file.read_exact(&mut packed)?;
        let plain = lz4_flex::decompress_size_prepended(&packed).map_err(io::Error::other)?;
        let mut rest = &plain[..];
        buffer.clear();
        let mut start = 0;
        for _ in 0..chunk.events {
            let header = EventHeader::read(&mut rest, start)?;
            start += header.len();
            buffer.headers.push(header);
        }
        buffer.bytes.extend_from_slice(rest);
        buffer.owned_events.clone_from(&chunk.owned_events);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Event, Frame, LinkType};

    #[test]
    fn buffers_come_back_as_they_were_in_any_order() {
        let mut spool = Spool::new().unwrap();
        let mut buffers = Vec::new();
        for number in 0..3 {
            let mut buffer = EventBuffer::default();
            let frame = Frame::new(number, -5, LinkType::USER1, &[1, 2, 3][number as usize..]);
            buffer.push(&Event::Dropped { interface: 1, count: number });
            buffer.push(&Event::Frame(Frame { interface: 7, echo: true, original_len: 99, ..frame }));
            spool.push(&buffer).unwrap();
            buffers.push(buffer);
        }
        let mut read = EventBuffer::default();
        for index in [2, 0, 1] {
            spool.read(index, &mut read).unwrap();
            assert!(read.iter().eq(buffers[index].iter()));
        }
        assert!(spool.read(3, &mut read).is_err());
    }
}
