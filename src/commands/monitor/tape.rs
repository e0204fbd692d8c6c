//! A capture's events in chunks, which can be read in any order once they have been read in theirs.

use std::path::PathBuf;

use anyhow::anyhow;
use buslint_capture::{Cursor, Event, EventBuffer, ReadOptions, Reader, Spool};

use crate::input::{learning_window, open_capture};

/// A chunk is read in about a millisecond, so keys do not wait for it.
const CHUNK_MEMORY: usize = 512 << 10;

/// Events that can be played more than once.
pub trait Rewindable {
    /// Goes to the start, and gives a copy of the learning window.
    fn rewind(&mut self) -> anyhow::Result<EventBuffer>;

    /// Appends the next event, unless there is none.
    fn read(&mut self, into: &mut EventBuffer) -> anyhow::Result<()>;
}

pub struct CaptureFile {
    path: PathBuf,
    options: ReadOptions,
    reader: Option<Reader>,
}

impl CaptureFile {
    pub fn new(path: PathBuf, options: ReadOptions) -> Self {
        Self { path, options, reader: None }
    }
}

impl Rewindable for CaptureFile {
    fn rewind(&mut self) -> anyhow::Result<EventBuffer> {
        // A read error is ignored here, because the replay meets it again and reports it.
        let (window, _) = learning_window(&mut open_capture(&self.path, &self.options)?);
        self.reader = Some(open_capture(&self.path, &self.options)?);
        Ok(window)
    }

    #[inline]
    fn read(&mut self, into: &mut EventBuffer) -> anyhow::Result<()> {
        if let Some(event) = self.reader.as_mut().map_or(Ok(None), Reader::next_event)? {
            into.push(&event);
        }
        Ok(())
    }
}

pub struct Tape<T> {
    source: T,
    /// `None` if the disk could not hold the chunks. The source must then be rewound to go back.
    spool: Option<Spool>,
    /// For each chunk that has been read, the number of the last frame before it.
    frames_before: Vec<u64>,
    last_frame: u64,
    /// How the source has ended, if it has.
    end: Option<Result<(), String>>,
}

impl<T: Rewindable> Tape<T> {
    /// It must be rewound before it is read.
    pub fn new(source: T) -> Self {
        Self { source, spool: Spool::new().ok(), frames_before: Vec::new(), last_frame: 0, end: None }
    }

    #[cfg(test)]
    pub fn lose_spool(&mut self) {
        self.spool = None;
    }

    pub fn can_go_back(&self) -> bool {
        self.spool.is_some()
    }

    /// Starts the source again, and gives its learning window.
    pub fn rewind(&mut self) -> anyhow::Result<EventBuffer> {
        self.frames_before.clear();
        self.last_frame = 0;
        self.end = None;
        self.source.rewind()
    }

    /// Replaces the events of `chunk` with those of an earlier chunk or the next. False if there is none.
    pub fn read(&mut self, index: usize, chunk: &mut EventBuffer) -> anyhow::Result<bool> {
        if let Some(spool) = &mut self.spool
            && index < self.frames_before.len()
        {
            spool
                .read(index, chunk)
                .map_err(|error| anyhow!("cannot read the replay's temporary file: {error}"))?;
            return Ok(true);
        }
        chunk.clear();
        let frame_before = self.last_frame;
        let mut cursor = Cursor::default();
        while self.end.is_none() && chunk.memory() < CHUNK_MEMORY {
            let read = self.source.read(chunk);
            let Some((event, next)) = chunk.get(cursor) else {
                self.end = Some(read.map_err(|error| format!("{error:#}")));
                break;
            };
            if let Event::Frame(frame) = event {
                self.last_frame = frame.number;
            }
            cursor = next;
        }
        if chunk.is_empty() {
            return match &self.end {
                Some(Err(error)) => Err(anyhow!("{error}")),
                _ => Ok(false),
            };
        }
        self.frames_before.push(frame_before);
        if let Some(spool) = &mut self.spool
            && spool.push(chunk).is_err()
        {
            self.spool = None;
        }
        Ok(true)
    }

    /// The number of the last frame before a chunk that has been read.
    pub fn frame_before(&self, index: usize) -> u64 {
        self.frames_before.get(index).copied().unwrap_or(self.last_frame)
    }

    /// The chunk that holds the first frame from this number on.
    pub fn chunk_of(&self, frame: u64) -> usize {
        self.frames_before.partition_point(|&before| before < frame).saturating_sub(1)
    }
}
