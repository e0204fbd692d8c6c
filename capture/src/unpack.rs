//! Decompression, in a thread beside the reader's.

use std::io::{self, BufRead, BufReader, ErrorKind, PipeWriter, Read};
use std::thread::{self, JoinHandle};

use crate::input::Stream;
use crate::limits;

/// What a pipe holds on Linux. `io::copy` alone moves 8 KiB at a time, and wakes the reader for each.
const CHUNK_BYTES: usize = 64 << 10;

pub(crate) type Packed = BufReader<Stream>;
/// Unpacks a whole stream. `UnexpectedEof` means that it was cut short.
pub(crate) type Unpacker = fn(Packed, &mut PipeWriter) -> io::Result<()>;

/// Passes on all that `source` gives, as it comes, and returns how much that was.
pub(crate) fn copy(source: impl Read, sink: &mut PipeWriter) -> io::Result<u64> {
    io::copy(&mut BufReader::with_capacity(CHUNK_BYTES, source), sink)
}

/// A stream with no bytes, which ends as the thread did.
struct Outcome(Option<JoinHandle<io::Result<()>>>);

impl Read for Outcome {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        if let Some(thread) = self.0.take() {
            thread.join().map_err(|_| io::Error::other("decompression stopped"))??;
        }
        Ok(0)
    }
}

/// The output of `unpacker`, which runs until it is done or the output is dropped.
pub(crate) fn in_background(format: &'static str, unpacker: Unpacker, packed: Stream) -> io::Result<Stream> {
    let (output, mut sink) = io::pipe()?;
    let thread = thread::Builder::new().name("unpack".into()).spawn(move || {
        unpacker(BufReader::with_capacity(CHUNK_BYTES, packed), &mut sink)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot unpack {format}: {error}")))
    })?;
    Ok(Box::new(output.chain(Outcome(Some(thread)))))
}

pub(crate) fn gzip(packed: Packed, sink: &mut PipeWriter) -> io::Result<()> {
    copy(flate2::bufread::MultiGzDecoder::new(packed), sink).map(drop)
}

pub(crate) fn zstd(packed: Packed, sink: &mut PipeWriter) -> io::Result<()> {
    let mut decoder = zstd::Decoder::with_buffer(packed)?;
    decoder.window_log_max(limits::ZSTD_WINDOW_BYTES.ilog2())?;
    copy(decoder, sink).map(drop)
}

pub(crate) fn lz4(packed: Packed, sink: &mut PipeWriter) -> io::Result<()> {
    // The decoder stops after each frame, and takes a cut between two blocks for a clean end.
    let mut decoder = lz4_flex::frame::FrameDecoder::new(EndDetector { packed, reached: false });
    while !decoder.get_mut().packed.fill_buf()?.is_empty() {
        copy(&mut decoder, sink)?;
        if decoder.get_ref().reached {
            return Err(ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(())
}

struct EndDetector {
    packed: Packed,
    reached: bool,
}

impl Read for EndDetector {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let count = self.packed.read(output)?;
        self.reached |= count == 0 && !output.is_empty();
        Ok(count)
    }
}
