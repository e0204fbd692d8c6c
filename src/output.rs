//! Writing results: to standard output, or to a file that is replaced whole or not at all.

mod guard;
mod valuables;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anstream::{AutoStream, ColorChoice};
use anyhow::Context;
use atomic_write_file::AtomicWriteFile;
pub use guard::OutputOptions;

use crate::input::is_standard_stream;

/// Whether standard output should get colour.
pub fn wants_color() -> bool {
    AutoStream::choice(&io::stdout()) != ColorChoice::Never
}

/// Writes all of `text` to a file, or to standard output if there is none.
pub fn write_all(path: Option<&Path>, text: &str) -> anyhow::Result<()> {
    let mut output = Output::create(path)?;
    output.write_all(text.as_bytes())?;
    output.commit()
}

enum Target {
    /// Standard output, a device or a pipe.
    Stream(Box<dyn Write + Send>),
    /// It has no name until it is whole, so a signal leaves nothing behind.
    File(AtomicWriteFile),
}

impl Target {
    fn open(path: &Path) -> io::Result<Self> {
        if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return Ok(Self::Stream(Box::new(File::options().write(true).open(path)?)));
        }
        // A link stays a link.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        Ok(Self::File(AtomicWriteFile::open(path)?))
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Stream(stream) => stream,
            Self::File(file) => file,
        }
    }
}

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}

/// Somewhere to write. A file appears under its name only on [`commit`](Self::commit).
pub struct Output {
    name: String,
    writer: BufWriter<Target>,
}

impl Output {
    /// `None` and `-` are standard output.
    pub fn create(path: Option<&Path>) -> anyhow::Result<Self> {
        let (name, target) = match path {
            Some(path) if !is_standard_stream(path) => {
                let name = path.display().to_string();
                let target = Target::open(path).with_context(|| format!("cannot write {name}"))?;
                (name, target)
            }
            _ => ("standard output".into(), Target::Stream(Box::new(io::stdout()))),
        };
        Ok(Self { name, writer: BufWriter::with_capacity(1 << 16, target) })
    }

    pub fn commit(mut self) -> anyhow::Result<()> {
        self.flush()?;
        let (target, _) = self.writer.into_parts();
        if let Target::File(file) = target {
            file.commit().with_context(|| format!("cannot write {}", self.name))?;
        }
        Ok(())
    }

    fn explain(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", self.name))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.explain(&error))
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes).map_err(|error| self.explain(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.explain(&error))
    }
}
