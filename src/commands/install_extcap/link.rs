//! The entry in Wireshark's extcap folder that leads to this program.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, ensure};

use crate::exit::say;

/// A link takes privileges on Windows, so there it is a batch file, as Wireshark's manual advises.
const NAME: &str = if cfg!(windows) { "buslint.bat" } else { "buslint" };
const BATCH_START: &str = "@rem Written by `buslint install-extcap`.\r\n";

/// Where it goes. It is an error if something else is there.
pub fn place_in(folder: &Path) -> anyhow::Result<PathBuf> {
    let link = folder.join(NAME);
    ensure!(
        fs::symlink_metadata(&link).is_err() || is_ours(&link),
        "{} is not a link to buslint, so nothing was installed; move it away",
        link.display()
    );
    Ok(link)
}

/// One from an earlier installation may lead to another copy of buslint, or to one that is gone.
fn is_ours(link: &Path) -> bool {
    if cfg!(windows) {
        return fs::read_to_string(link).is_ok_and(|text| text.starts_with(BATCH_START));
    }
    fs::read_link(link)
        .is_ok_and(|target| target.ends_with(NAME) || std::env::current_exe().is_ok_and(|own| own == target))
}

/// Makes the link at a place that [`place_in`] has given.
pub fn make(link: &Path, program: &Path) -> anyhow::Result<()> {
    if !fs::read_link(link).is_ok_and(|target| target == program) {
        let advice = || {
            let [link, program] =
                [link, program].map(|path| path.display().to_string().replace('\'', r"'\''"));
            if cfg!(windows) {
                format!("cannot write {link}")
            } else {
                format!("the link is still missing; `sudo ln -sfn '{program}' '{link}'` makes it")
            }
        };
        replace(link, program).with_context(advice)?;
    }
    say("note", &format!("installed {}, which runs {}", link.display(), program.display()));
    Ok(())
}

fn replace(link: &Path, program: &Path) -> io::Result<()> {
    fs::create_dir_all(link.parent().unwrap_or(link))?;
    if is_ours(link) {
        fs::remove_file(link)?;
    }
    #[cfg(unix)]
    return std::os::unix::fs::symlink(program, link);
    #[cfg(not(unix))]
    return fs::write(
        link,
        format!("{BATCH_START}@\"{}\" %*\r\n", program.display().to_string().replace('%', "%%")),
    );
}
