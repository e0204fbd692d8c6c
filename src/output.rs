//! Writing results: to standard output, or to a file that is replaced whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::TempPath;

use crate::input::is_standard_stream;

/// Whether standard output should get colour: it is a terminal, and `NO_COLOR` is not set.
pub fn wants_color() -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    io::stdout().is_terminal()
        && !is_set("NO_COLOR")
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Writes all of `text` to a file, or to standard output if there is none.
pub fn write_all(path: Option<&Path>, text: &str) -> anyhow::Result<()> {
    let mut output = Output::create(path)?;
    output.write_all(text.as_bytes())?;
    output.commit()
}

/// Refuses to write over something that the same command reads.
pub fn ensure_not_an_input<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> anyhow::Result<()> {
    let Some(target) = fs::metadata(output).ok().filter(fs::Metadata::is_file) else { return Ok(()) };
    for input in inputs {
        let input = if is_standard_stream(input) { Path::new("/dev/stdin") } else { input };
        ensure!(
            !is_same_file(output, &target, input),
            "{} is also an input, and would be overwritten",
            output.display()
        );
    }
    Ok(())
}

#[cfg(unix)]
fn is_same_file(_: &Path, target: &fs::Metadata, input: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(input).is_ok_and(|input| (input.dev(), input.ino()) == (target.dev(), target.ino()))
}

#[cfg(not(unix))]
fn is_same_file(output: &Path, _: &fs::Metadata, input: &Path) -> bool {
    fs::canonicalize(output).is_ok_and(|output| fs::canonicalize(input).is_ok_and(|input| input == output))
}

/// Somewhere to write. A file appears under its name only on [`commit`](Self::commit).
pub struct Output {
    name: String,
    writer: BufWriter<Box<dyn Write + Send>>,
    replacement: Option<(TempPath, PathBuf)>,
}

impl Output {
    /// `None` and `-` are standard output.
    pub fn create(path: Option<&Path>) -> anyhow::Result<Self> {
        let new = |name, writer, replacement| Self {
            name,
            writer: BufWriter::with_capacity(1 << 16, writer),
            replacement,
        };
        let Some(path) = path.filter(|path| !is_standard_stream(path)) else {
            return Ok(new("standard output".into(), Box::new(io::stdout()), None));
        };
        let (file, replacement) =
            open_for_replacing(path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(new(path.display().to_string(), Box::new(file), replacement))
    }

    pub fn commit(mut self) -> anyhow::Result<()> {
        self.flush()?;
        let Some((temporary, target)) = self.replacement.take() else { return Ok(()) };
        let keep = || -> io::Result<()> {
            // Some file systems say only now that the disk is full.
            File::options().write(true).open(&temporary)?.sync_all()?;
            Ok(temporary.persist(target)?)
        };
        Ok(keep().map_err(|error| self.explain(&error))?)
    }

    fn explain(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", self.name))
    }
}

fn open_for_replacing(path: &Path) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    let existing = fs::metadata(path).ok();
    // A device or a pipe is written to, not replaced.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return Ok((File::options().write(true).open(path)?, None));
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Opened here, so that it gets a new file's usual permissions and not a temporary one's.
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    let (file, temporary) =
        tempfile::Builder::new().prefix(".buslint-").make_in(folder, create)?.into_parts();
    if let Some(existing) = existing {
        file.set_permissions(existing.permissions())?;
    }
    Ok((file, Some((temporary, target))))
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
