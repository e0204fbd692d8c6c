//! The file being recorded, which ends with a whole block whatever happens.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Seek, SeekFrom, Write};
use std::path::Path;

use crate::input::is_standard_stream;

/// Large enough that the system calls cost little beside the copying.
const BUFFER_BYTES: usize = 64 << 10;

/// Each write must be one block.
pub struct Recording {
    /// `None` is standard output.
    file: Option<File>,
    is_file: bool,
    buffer: Vec<u8>,
    /// The bytes that have left the buffer.
    flushed: Cell<u64>,
}

impl Recording {
    pub fn create(path: &Path, force: bool) -> io::Result<Self> {
        let new = |file, is_file| Self { file, is_file, buffer: Vec::new(), flushed: Cell::new(0) };
        if is_standard_stream(path) {
            return if io::stdout().is_terminal() {
                Err(io::Error::other("it is a terminal"))
            } else {
                Ok(new(None, false))
            };
        }
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
                return Err(io::Error::other("it is being recorded to"));
            }
            if metadata.len() > 0 && !force {
                return Err(io::Error::new(ErrorKind::AlreadyExists, "it exists; --force writes over it"));
            }
            file.set_len(0)?;
        }
        Ok(new(Some(file), metadata.is_file()))
    }

    pub fn is_file(&self) -> bool {
        self.is_file
    }

    fn regular_file(&self) -> Option<&File> {
        if self.is_file { self.file.as_ref() } else { None }
    }

    /// Where the next block will be.
    pub fn position(&self) -> u64 {
        self.flushed.get() + self.buffer.len() as u64
    }

    /// Takes back what was written from `position` on. Only after a flush.
    pub fn cut(&self, position: u64) -> io::Result<()> {
        let mut file = self.regular_file().ok_or(ErrorKind::NotSeekable)?;
        file.set_len(position)?;
        self.flushed.set(position);
        file.seek(SeekFrom::Start(position)).map(drop)
    }

    /// Some file systems say only now that the disk is full.
    pub fn sync(&self) -> io::Result<()> {
        self.regular_file().map_or(Ok(()), File::sync_all)
    }

    /// The length of the buffer's blocks that lie wholly within its first `length` bytes.
    fn whole_blocks(&self, length: u64) -> u64 {
        let next = |&start: &u64| {
            let field = self.buffer.get(start as usize + 4..)?.first_chunk()?;
            Some(start + u64::from(u32::from_le_bytes(*field).max(1)))
        };
        std::iter::successors(Some(0), next).take_while(|&end| end <= length).last().unwrap_or(0)
    }
}

impl Write for Recording {
    fn write(&mut self, block: &[u8]) -> io::Result<usize> {
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush()?;
        }
        self.buffer.extend_from_slice(block);
        Ok(block.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let written = match &mut self.file {
            Some(file) => file.write_all(&self.buffer),
            None => io::stdout().write_all(&self.buffer).and_then(|()| io::stdout().flush()),
        };
        let start = self.flushed.get();
        if written.is_ok() {
            self.flushed.set(self.position());
        } else if let Some(Ok(metadata)) = self.regular_file().map(File::metadata) {
            // If this fails too, the first error is the one to tell.
            let _ = self.cut(start + self.whole_blocks(metadata.len().saturating_sub(start)));
        }
        self.buffer.clear();
        written
    }
}
