//! `buslint install-extcap`: all that Wireshark needs to capture through buslint.

mod link;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, ensure};
use buslint_checker::Hints;
use buslint_dissectors::{DbcDissector, Dissector, Error, findings_script};

use crate::exit::{Exit, say};
use crate::options::{TextFiles, only_bus};
use crate::plugins;

const EXAMPLES: &str = "\
Examples:
  buslint install-extcap
  buslint install-extcap --bus bus.toml --dbc car.dbc

It replaces only files that buslint wrote. Wireshark then lists each interface again, as in buslint-can0.";

/// Colouring rules. They read the comments, so that they are valid whether or not the script is loaded.
const COLOURS: &str = "\
@buslint error@frame.comment matches \"^buslint: error \"@[42148,0,0][65535,65535,65535]
@buslint warning@frame.comment matches \"^buslint: warning \"@[65535,58596,21845][0,0,0]
@buslint other@frame.comment matches \"^buslint: (info|allowed|expected) \"@[52428,58596,65535][0,0,0]
";

/// Let Wireshark capture through buslint, and show its findings
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Also install this bus file's dissector, unless Wireshark has its own
    #[arg(short, long, value_name = "FILE")]
    bus: Option<PathBuf>,

    /// Only the bus on this interface, of a bus file that holds several
    #[arg(long, value_name = "NAME", requires = "bus")]
    channel: Option<String>,

    /// Also install a dissector for this DBC's signals; may be repeated
    #[arg(long, value_name = "FILE")]
    dbc: Vec<PathBuf>,

    #[command(flatten)]
    text: TextFiles,

    /// The tshark of your Wireshark, which is asked for its folders
    #[arg(long, value_name = "PROGRAM", default_value = "tshark")]
    tshark: PathBuf,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let mut scripts = vec![findings_script()?];
        if let Some(path) = &self.bus {
            let file =
                self.text.bus_file(path, &Hints { interface: self.channel.clone(), ..Hints::default() })?;
            match Dissector::for_bus(only_bus(path, &file)?) {
                Err(error @ Error::BuiltIn(_)) => say("note", &error.to_string()),
                dissector => scripts.push(dissector?.script()),
            }
        }
        if !self.dbc.is_empty() {
            scripts.push(DbcDissector::new(self.text.merged_dbcs(&self.dbc)?)?.script());
        }

        // Every place is looked at before anything is written.
        let folders = Folders::ask(&self.tshark)?;
        let mut paths = Vec::new();
        for script in &scripts {
            paths.push(plugins::place_for(script, &folders.scripts)?);
        }
        let link = link::place_in(&folders.extcap)?;

        for (script, path) in scripts.iter().zip(&paths) {
            plugins::install(path, &script.lua)?;
        }
        // Wireshark saves the user's changes to this file, so it is theirs once it is there.
        let colours = folders.configuration.join("profiles").join("buslint").join("colorfilters");
        if fs::symlink_metadata(&colours).is_err() {
            plugins::install(&colours, COLOURS)?;
        }
        say("note", "in Wireshark's profile `buslint`, findings colour their rows");
        link::make(&link, &env::current_exe().context("cannot tell where buslint is")?)?;
        Ok(Exit::Pass)
    }
}

/// They differ between versions and systems, so Wireshark itself is asked.
struct Folders {
    scripts: PathBuf,
    extcap: PathBuf,
    configuration: PathBuf,
}

impl Folders {
    fn ask(tshark: &Path) -> anyhow::Result<Self> {
        let name = tshark.display();
        let output = Command::new(tshark).args(["-G", "folders"]).output();
        let output = output.with_context(|| format!("cannot run {name}; install it, or give --tshark"))?;
        ensure!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr).trim());
        let text = String::from_utf8(output.stdout)
            .with_context(|| format!("{name} names a folder that is not UTF-8"))?;
        let folder = |title: &str| {
            let path = text.lines().find_map(|line| line.strip_prefix(title)?.strip_prefix(':'));
            path.map(|path| PathBuf::from(path.trim()))
                .with_context(|| format!("{name} has no folder \"{title}\""))
        };
        Ok(Self {
            scripts: folder("Personal Lua Plugins")?,
            // Up to version 4.0, tshark names no personal extcap folder, only the one for all users.
            extcap: folder("Personal Extcap path").or_else(|_| folder("Extcap path"))?,
            configuration: folder("Personal configuration")?,
        })
    }
}
