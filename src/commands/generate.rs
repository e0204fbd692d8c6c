//! `buslint generate`: shell completions and manual pages, from the same definition as `--help`.

use std::fs;
use std::path::PathBuf;

use anyhow::Context;

use clap_complete::Shell;

use crate::exit::Exit;
use crate::output::write_all;

const EXAMPLES: &str = "\
Examples:
  buslint generate completions bash > buslint.bash
  buslint generate manual man1";

/// Write shell completions or the manual pages
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(Debug, clap::Subcommand)]
enum What {
    /// Print a shell's completions
    Completions { shell: Shell },
    /// Write a manual page for each command into a folder
    Manual { folder: PathBuf },
}

impl Args {
    pub fn run(self, mut command: clap::Command) -> anyhow::Result<Exit> {
        match self.what {
            What::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut command, "buslint", &mut script);
                write_all(None, &String::from_utf8_lossy(&script))?;
            }
            What::Manual { folder } => fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(command, &folder))
                .with_context(|| format!("cannot write to {}", folder.display()))?,
        }
        Ok(Exit::Pass)
    }
}
