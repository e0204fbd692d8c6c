//! A window that slides over a stream of bytes.

use std::io::{self, Cursor, ErrorKind, Read};

/// Small enough that the bytes and the frames found in them stay in the processor's cache.
const READ_BYTES: usize = 128 << 10;

pub(crate) type Stream = Box<dyn Read + Send>;

/// How a stream ended.
#[derive(Debug)]
pub(crate) enum End {
    Whole,
    /// A compressed stream stopped early.
    Cut,
    Failed(io::Error),
}

pub(crate) struct Input {
    stream: Stream,
    buffer: Vec<u8>,

    filled: usize,
    offset: u64,
    end: Option<End>,
}

impl Input {
    pub(crate) fn new(stream: Stream) -> Self {
        Self { stream, buffer: Vec::new(), filled: 0, offset: 0, end: None }
    }

    /// The bytes that are read and not consumed.
    #[inline]
    pub(crate) fn window(&self) -> &[u8] {
        &self.buffer[..self.filled]
    }

    /// Consumes `count` bytes without copying them: swaps buffers with `other`, and keeps only the bytes after them.
    pub(crate) fn hand_over(&mut self, count: usize, other: &mut Vec<u8>) {
        let rest = &self.buffer[count..self.filled];
        if other.len() < rest.len() {
            other.resize(rest.len(), 0);
        }
        other[..rest.len()].copy_from_slice(rest);
        self.filled = rest.len();
        self.offset += count as u64;
        std::mem::swap(&mut self.buffer, other);
    }

    /// Where the window starts in the stream.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    pub(crate) fn end(&self) -> Option<&End> {
        self.end.as_ref()
    }

    pub(crate) fn consume(&mut self, count: usize) {
        if count > 0 {
            self.buffer.copy_within(count..self.filled, 0);
            self.filled -= count;
        }
        self.offset += count as u64;
    }

    /// Widens the window by one read, so that a pipe is never waited on for more than it has.
    /// False at the end of the stream.
    pub(crate) fn read_more(&mut self) -> bool {
        if self.buffer.len() < self.filled + READ_BYTES {
            self.buffer.resize(self.filled + READ_BYTES, 0);
        }
        while self.end.is_none() {
            match self.stream.read(&mut self.buffer[self.filled..][..READ_BYTES]) {
                Ok(0) => self.end = Some(End::Whole),
                Ok(count) => {
                    self.filled += count;
                    return true;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => self.end = Some(End::Cut),
                Err(error) => self.end = Some(End::Failed(error)),
            }
        }
        false
    }

    /// The window, once it has `count` bytes or the stream has ended.
    pub(crate) fn peek(&mut self, count: usize) -> &[u8] {
        while self.window().len() < count && self.read_more() {}
        self.window()
    }

    /// The stream from the start of the window on, for a decompressor or text decoder to read.
    pub(crate) fn into_stream(self) -> Stream {
        let window = Cursor::new(self.window().to_vec());
        match self.end {
            None => Box::new(window.chain(self.stream)),
            end => Box::new(window.chain(Ended(end))),
        }
    }
}

/// An empty stream that ends in the same way as an earlier one did.
struct Ended(Option<End>);

impl Read for Ended {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        match self.0.take() {
            Some(End::Cut) => Err(ErrorKind::UnexpectedEof.into()),
            Some(End::Failed(error)) => Err(error),
            Some(End::Whole) | None => Ok(0),
        }
    }
}
