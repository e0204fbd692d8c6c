//! A folder stands for the captures in it.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use buslint_capture::{ReadOptions, Reader};
use buslint_checker::counted;
use walkdir::{DirEntry, WalkDir};

use crate::exit::say;

/// A file with such an ending is a capture even if it cannot be read, so that a damaged one is not passed over.
const CAPTURE_ENDINGS: [&str; 15] = [
    "asc", "blf", "cap", "crtd", "csv", "gz", "log", "lz4", "mdf", "mf4", "mfc", "pcap", "pcapng", "trc",
    "zst",
];
/// buslint cannot unpack these, so the ending before them tells.
const OTHER_PACKINGS: [&str; 4] = ["7z", "bz2", "xz", "zip"];
/// Keeps the note on the other files to a line or two.
const NAMED_OTHERS: usize = 5;

/// Puts the captures in each folder and below it in its place, in order of name. `known` files are none.
pub fn expand(arguments: &[PathBuf], known: &[&Path], options: &ReadOptions) -> anyhow::Result<Vec<PathBuf>> {
    let mut captures = Vec::new();
    for argument in arguments {
        if argument.is_dir() {
            captures.extend(captures_in(argument, known, options)?);
        } else {
            captures.push(argument.clone());
        }
    }
    Ok(captures)
}

fn captures_in(folder: &Path, known: &[&Path], options: &ReadOptions) -> anyhow::Result<Vec<PathBuf>> {
    let is_shown =
        |entry: &DirEntry| entry.depth() == 0 || !entry.file_name().to_string_lossy().starts_with('.');
    let mut captures = Vec::new();
    let mut others = Vec::new();
    for entry in
        WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter().filter_entry(is_shown)
    {
        let entry = match entry {
            Ok(entry) => entry,
            // A link that leads back up adds nothing.
            Err(error) if error.loop_ancestor().is_some() => continue,
            Err(error) => {
                // Reading it will tell why, and the others are still checked.
                let path = error.path().unwrap_or(folder);
                if path.is_symlink() && !is_named_as_capture(path) {
                    others.push(path.display().to_string());
                } else {
                    captures.push(path.into());
                }
                continue;
            }
        };
        let path = entry.path();
        let is_known =
            |other: &&Path| other.is_file() && same_file::is_same_file(other, path).unwrap_or(false);
        if !entry.file_type().is_file() || known.iter().any(is_known) {
            continue;
        }
        if is_named_as_capture(path) || Reader::open_with(path, options).is_ok() {
            captures.push(entry.into_path());
        } else {
            others.push(path.display().to_string());
        }
    }
    if !others.is_empty() {
        let count = counted(others.len() as u64, "file");
        let more = if others.len() > NAMED_OTHERS { ", …" } else { "" };
        others.truncate(NAMED_OTHERS);
        say("note", &format!("{count} not taken for a capture: {}{more}", others.join(", ")));
    }
    ensure!(!captures.is_empty(), "{}: there is no capture in this folder", folder.display());
    Ok(captures)
}

fn is_named_as_capture(path: &Path) -> bool {
    let has_ending = |path: &Path, endings: &[&str]| {
        endings.iter().any(|ending| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending)))
    };
    has_ending(path, &CAPTURE_ENDINGS)
        || (has_ending(path, &OTHER_PACKINGS) && has_ending(&path.with_extension(""), &CAPTURE_ENDINGS))
}
