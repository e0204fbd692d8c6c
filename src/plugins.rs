//! Putting scripts where Wireshark loads them, and leaving the user's own files alone.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use buslint_dissectors::Script;

use crate::exit::say;
use crate::output::write_all;

/// A script's first two lines are within so many bytes, unless its bus has a name that is longer.
const HEADING_BYTES: u64 = 64 << 10;

/// Where a script goes in a plug-in folder. It is an error if a file is there that buslint did not write.
pub fn place_for(script: &Script, folder: &Path) -> anyhow::Result<PathBuf> {
    let path = folder.join(format!("buslint-{}.lua", script.name));
    if let Ok(metadata) = fs::symlink_metadata(&path) {
        let mut start = Vec::new();
        if metadata.is_file() {
            File::open(&path)
                .and_then(|file| file.take(HEADING_BYTES).read_to_end(&mut start))
                .with_context(|| format!("cannot read {}", path.display()))?;
        }
        ensure!(
            Script::is_generated(&String::from_utf8_lossy(&start)),
            "{} is not a file that buslint wrote, so nothing was installed; move it away",
            path.display()
        );
    }
    Ok(path)
}

/// Writes a file, with the folders that it needs, and says where.
pub fn install(path: &Path, text: &str) -> anyhow::Result<()> {
    make_folder_of(path)?;
    write_all(Some(path), text)?;
    say("note", &format!("installed {}; Wireshark loads it when it next starts", path.display()));
    Ok(())
}

pub fn make_folder_of(path: &Path) -> anyhow::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))
}
