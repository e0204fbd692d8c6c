//! What a command's outputs may write over.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};

use super::valuables::valuable_kind;
use crate::input::is_standard_stream;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct OutputOptions {
    /// Let an output replace a capture, a bus file or a DBC that is no input
    #[arg(long)]
    pub force: bool,
}

impl OutputOptions {
    /// Refuses outputs that would destroy something. It takes all that a command writes and reads, with `-` for
    /// the standard streams, before anything is written.
    pub fn permit<'a>(
        self,
        outputs: impl IntoIterator<Item = &'a Path>,
        inputs: impl IntoIterator<Item = &'a Path>,
    ) -> anyhow::Result<()> {
        let inputs: Vec<_> = inputs.into_iter().map(|input| real_path(input, "/dev/stdin")).collect();
        let mut earlier: Vec<PathBuf> = Vec::new();
        let mut valuable = None;
        for output in outputs {
            let name =
                if is_standard_stream(output) { "standard output".into() } else { output.to_string_lossy() };
            let path = real_path(output, "/dev/stdout");
            ensure!(
                !inputs.iter().any(|input| is_same_file(input, &path)),
                "{name} is also an input, and would be overwritten"
            );
            let is_taken = earlier.iter().any(|other| *other == path || is_same_file(other, &path));
            ensure!(
                !is_taken || path == Path::new("/dev/null"),
                "two outputs would both be written to {name}"
            );
            // The shell has already chosen what becomes of a file that standard output goes to.
            if !self.force
                && !is_standard_stream(output)
                && let Some(kind) = valuable_kind(&path)
            {
                valuable.get_or_insert((name, kind));
            }
            earlier.push(path);
        }
        // This comes last, so that `--force` is only advised where it helps.
        if let Some((name, kind)) = valuable {
            bail!("cannot write {name}: it exists, and is {kind}; --force writes over it");
        }
        Ok(())
    }
}

/// Where a path leads, whether or not a file is there yet. `-` stands for the `standard` stream.
fn real_path(path: &Path, standard: &str) -> PathBuf {
    let path = if is_standard_stream(path) { Path::new(standard) } else { path };
    let in_real_folder = || {
        let absolute = std::path::absolute(path).ok()?;
        Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?))
    };
    fs::canonicalize(path).ok().or_else(in_real_folder).unwrap_or_else(|| path.into())
}

/// Only regular files are compared, since opening a pipe may wait for ever.
fn is_same_file(one: &Path, other: &Path) -> bool {
    one.is_file() && other.is_file() && same_file::is_same_file(one, other).unwrap_or(false)
}
