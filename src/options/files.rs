//! Reading bus files and DBCs, in whatever encoding they were saved.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use buslint_capture::{Columns, Encoding, TextForm};
use buslint_checker::{Bus, BusFile, Hints, Setup};
use buslint_decoder::dbc::Database;

use crate::exit::say;

const BUS_FILE_MIB: u64 = 2;
const DBC_MIB: u64 = 10;
/// The warnings about one DBC that are spelt out.
const SHOWN_WARNINGS: usize = 10;

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct TextFiles {
    /// The encoding of bus files, DBCs and text logs that have no byte order mark, such as gbk or utf-16le
    /// [default: guessed]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
}

#[derive(Clone, Debug, clap::Args)]
pub struct TableOptions {
    /// Read a text capture as a table with these columns, such as time:ms,-,id:dec,data. The names are time, id,
    /// data, byte, length, channel, extended, remote, error, fd, brs, esi, flags, and - for one to ignore
    #[arg(long, value_name = "NAMES", allow_hyphen_values = true)]
    columns: Option<Columns>,
}

impl TextFiles {
    /// How text captures are read.
    pub fn form(self, table: &TableOptions) -> TextForm {
        TextForm { encoding: self.encoding, columns: table.columns.clone() }
    }

    fn decode(self, bytes: &[u8]) -> (Cow<'_, str>, Encoding) {
        self.encoding.unwrap_or_else(|| Encoding::guess(bytes)).decode(bytes)
    }

    fn read(self, path: &Path, limit_mib: u64) -> anyhow::Result<String> {
        let bytes = read_bytes(path, limit_mib)?;
        let (text, used) = self.decode(&bytes);
        // Zeros are most often the halves of UTF-16 with no byte order mark.
        if self.encoding.is_none() && (!used.is_unicode() || text.contains('\0')) {
            say("note", &format!("{}: read as {used}; if that is wrong, give --encoding", path.display()));
        }
        Ok(text.into_owned())
    }

    /// Reads a bus file, and the DBCs that it names unless `hints` have one for every channel.
    pub fn bus_file(self, path: &Path, hints: &Hints) -> anyhow::Result<BusFile> {
        let text = self.read(path, BUS_FILE_MIB)?;
        let mut hints = hints.clone();
        if !hints.has_common_dbc() {
            for name in BusFile::dbc_paths(&text) {
                let database = self
                    .dbc(&beside(path, &name))
                    .with_context(|| format!("{}: key `dbc`", path.display()))?;
                hints.named_dbcs.insert(name, Arc::new(database));
            }
        }
        Ok(BusFile::parse_with(&path.display().to_string(), &text, &hints)?)
    }

    /// Reads a file of requirements into a setup that has its bus file.
    pub fn require(self, path: &Path, setup: &mut Setup) -> anyhow::Result<()> {
        let name = path.display().to_string();
        setup.require(&name, &self.read(path, BUS_FILE_MIB)?)?;
        setup.files.requirements.push(name);
        Ok(())
    }

    pub fn dbc(self, path: &Path) -> anyhow::Result<Database> {
        let name = path.display();
        let database =
            Database::parse(&self.read(path, DBC_MIB)?).map_err(|error| anyhow!("{name}: {error}"))?;
        for warning in database.warnings().iter().take(SHOWN_WARNINGS) {
            say("warning", &format!("{name}: {warning}"));
        }
        if let more @ 1.. = database.warnings().len().saturating_sub(SHOWN_WARNINGS) {
            say("warning", &format!("{name}: {more} more parts are left out"));
        }
        Ok(database)
    }

    /// Several DBCs as one. A later file's message replaces an earlier one's with the same identifier.
    pub fn merged_dbcs(self, paths: &[PathBuf]) -> anyhow::Result<Database> {
        let mut database = Database::default();
        for path in paths {
            database.merge(&self.dbc(path)?);
        }
        Ok(database)
    }

    /// The DBCs that a bus file names. A pipe must not be read twice, so it names none.
    pub fn named_dbcs(self, bus_file: &Path) -> Vec<PathBuf> {
        let bytes =
            bus_file.is_file().then(|| read_bytes(bus_file, BUS_FILE_MIB).ok()).flatten().unwrap_or_default();
        let (text, _) = self.decode(&bytes);
        BusFile::dbc_paths(&text).iter().map(|name| beside(bus_file, name)).collect()
    }
}

/// The bus of a file, for a command that can work on only one.
pub fn only_bus<'a>(path: &Path, file: &'a BusFile) -> anyhow::Result<&'a Bus> {
    if let [bus] = &file.buses[..] {
        return Ok(bus);
    }
    let all: Vec<_> = file.buses.iter().map(Bus::label).collect();
    bail!("{} has several buses ({}); pick one with --channel", path.display(), all.join(", "))
}

/// The paths of a bus file's DBCs count from that file's folder.
fn beside(bus_file: &Path, name: &str) -> PathBuf {
    bus_file.parent().unwrap_or(Path::new("")).join(name)
}

fn read_bytes(path: &Path, limit_mib: u64) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take((limit_mib << 20) + 1).read_to_end(&mut bytes))
        .with_context(|| path.display().to_string())?;
    ensure!(
        bytes.len() as u64 <= limit_mib << 20,
        "{}: larger than the limit of {limit_mib} MiB",
        path.display()
    );
    Ok(bytes)
}
