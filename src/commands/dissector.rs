//! `buslint dissector`: a Wireshark dissector for one bus.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, bail, ensure};
use buslint_capture::Event;
use buslint_capture::ReadOptions;
use buslint_checker::{Protocol, Setup};
use buslint_dissectors::Dissector;

use crate::exit::{Exit, say};
use crate::input::{UnreadableLines, open_capture};
use crate::options::{TableOptions, TextFiles, only_bus, protocol_parser};
use crate::output::{OutputOptions, write_all};
use crate::progress::Progress;

const EXAMPLES: &str = "\
Examples:
  buslint dissector --bus bus.toml --install
  buslint dissector --bus bus.toml -o bus.lua --verify run.pcapng
  buslint dissector --protocol nop -o nop.lua

The script is run and compared with buslint's own decoder first. If they differ, nothing is written.";

/// Generate a Wireshark dissector in Lua
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, group(clap::ArgGroup::new("source").required(true).multiple(true)))]
pub struct Args {
    /// The bus file, for its layout, fields and node names
    #[arg(short, long, value_name = "FILE", group = "source")]
    bus: Option<PathBuf>,

    /// Only the bus on this interface, of a bus file that holds several
    #[arg(long, value_name = "NAME", requires = "bus")]
    channel: Option<String>,

    #[command(flatten)]
    text: TextFiles,

    #[command(flatten)]
    table: TableOptions,

    /// A protocol, for its reference layout. For hybrid, the identifiers 0 to 31 are then sync frames
    #[arg(short, long, value_name = "NAME", group = "source", ignore_case = true, value_parser = protocol_parser())]
    protocol: Option<&'static Protocol>,

    /// Write to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Write to your personal Wireshark plug-in folder, replacing an earlier one for the same protocol
    #[arg(long)]
    install: bool,

    /// Also compare the script with the decoder on every frame of this capture; may be repeated
    #[arg(long, value_name = "CAPTURE")]
    verify: Vec<PathBuf>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let mut setup = Setup { text: self.text.form(&self.table), ..Setup::default() };
        setup.hints.protocol = self.protocol;
        setup.hints.interface = self.channel;
        if let Some(path) = &self.bus {
            setup.bus_file = self.text.bus_file(path, &setup.hints)?;
        }
        let dissector = match (&self.bus, self.protocol) {
            (Some(path), _) => Dissector::for_bus(only_bus(path, &setup.bus_file)?)?,
            (None, Some(protocol)) => Dissector::reference(protocol)?,
            (None, None) => bail!("give --bus or --protocol"),
        };
        let folder = self.install.then(plugin_folder).transpose()?;
        let installed =
            folder.as_ref().map(|folder| folder.join(format!("buslint-{}.lua", dissector.prefix())));
        let dbcs: Vec<_> = self.bus.iter().flat_map(|bus| self.text.named_dbcs(bus)).collect();
        let inputs = self.bus.iter().chain(&dbcs).chain(&self.verify);
        self.outputs.permit(
            self.output.iter().chain(&installed).map(PathBuf::as_path),
            inputs.map(PathBuf::as_path),
        )?;
        for capture in &self.verify {
            verify(&dissector, capture, &setup.read_options()).context("no dissector was written")?;
        }
        if self.output.is_some() || !self.install {
            write_all(self.output.as_deref(), dissector.lua())?;
        }
        if let Some((folder, path)) = folder.zip(installed) {
            fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
            write_all(Some(&path), dissector.lua())?;
            say("note", &format!("installed {}; Wireshark loads it when it next starts", path.display()));
        }
        Ok(Exit::Pass)
    }
}

fn verify(dissector: &Dissector, capture: &Path, options: &ReadOptions) -> anyhow::Result<()> {
    let (mut reader, progress) = (open_capture(capture, options)?, Progress::new());
    let (name, mut meter) = (reader.name().to_owned(), progress.meter());
    let (mut own_frames, mut unreadable) = (0_u64, UnreadableLines::default());
    let mut interfaces = Vec::new();
    while let Some(event) = reader.next_event()? {
        unreadable.note(&event);
        match event {
            Event::Interface(interface) => interfaces.push(interface.name.clone()),
            Event::Frame(frame) => {
                let interface = interfaces.get(frame.interface as usize).map_or("", String::as_str);
                own_frames +=
                    u64::from(dissector.verify_on(interface, &frame).with_context(|| name.clone())?);
            }
            _ => {}
        }
        meter.follow(&reader);
    }
    drop(meter);
    unreadable.verdict(&name, true)?;
    ensure!(own_frames > 0, "{name}: no frame is of this bus, so there is nothing to verify");
    say("note", &format!("{name}: the dissector agrees with the decoder; frames of this bus: {own_frames}"));
    Ok(())
}

/// What Wireshark calls "Personal Lua Plugins". The XDG variables do not move it.
fn plugin_folder() -> anyhow::Result<PathBuf> {
    let (home, folder) = if cfg!(windows) {
        (env::var_os("APPDATA").map(PathBuf::from), r"Wireshark\plugins")
    } else {
        (env::home_dir(), ".local/lib/wireshark/plugins")
    };
    let home = home.filter(|home| home.is_absolute());
    Ok(home.context("your home folder is not known; write the dissector with -o")?.join(folder))
}
