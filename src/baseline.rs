//! Learning from whole captures, each of which is read several times.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use buslint_capture::{Event, Reader};
use buslint_checker::{BusFile, Learnt, Setup};
use buslint_report::Report;

use crate::exit::say;
use crate::input::{UnreadableLines, check_reader, is_pipe, is_standard_stream, open_capture};
use crate::progress::Progress;
use crate::range::{Extent, Range};

/// A capture that can be read again.
pub struct Run {
    pub name: String,
    path: PathBuf,
    /// What came through a pipe.
    copy: Option<File>,
}

impl Run {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let is_stdin = is_standard_stream(path);
        let name = if is_stdin { "standard input".into() } else { path.display().to_string() };
        let copy = is_pipe(path).then(|| copy_pipe(path)).transpose();
        Ok(Self {
            copy: copy.with_context(|| format!("{name}: cannot keep a copy"))?,
            name,
            path: path.into(),
        })
    }

    fn reader(&self, setup: &Setup) -> anyhow::Result<Reader> {
        let Some(copy) = &self.copy else { return open_capture(&self.path, &setup.read_options()) };
        let mut file = copy.try_clone()?;
        file.rewind()?;
        Ok(Reader::new_with(&self.name, file, &setup.read_options())?)
    }

    /// `setup` with its range settled for this capture.
    fn own_setup(&self, setup: &Setup) -> anyhow::Result<Setup> {
        let mut setup = setup.clone();
        if !setup.is_range_settled() {
            Extent::of(self.reader(&setup)?).settle(&self.name, &mut setup)?;
        }
        Ok(setup)
    }

    /// Checks it against a bus file.
    pub fn check(&self, bus_file: &BusFile, setup: &Setup) -> anyhow::Result<Report> {
        let setup = Setup { bus_file: bus_file.clone(), ..self.own_setup(setup)? };
        Ok(check_reader(Path::new(&self.name), self.reader(&setup), &setup, true, &Progress::new(), |_| {}))
    }
}

fn copy_pipe(path: &Path) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    if is_standard_stream(path) {
        io::copy(&mut io::stdin(), &mut copy)?;
    } else {
        io::copy(&mut File::open(path)?, &mut copy)?;
    }
    Ok(copy)
}

/// The bus file that holds in all the runs.
pub fn learn(runs: &[Run], setup: &Setup, skip_unreadable: bool) -> anyhow::Result<Learnt> {
    let names: Vec<_> = runs.iter().map(|run| run.name.clone()).collect();
    let own_setups = runs.iter().map(|run| run.own_setup(setup)).collect::<Result<Vec<_>, _>>()?;
    let mut was_read = vec![false; runs.len()];
    let mut read = |index: usize, take: &mut dyn FnMut(&Event<'_>)| -> anyhow::Result<()> {
        let name = &names[index];
        let mut reader = runs[index].reader(setup)?;
        let mut unreadable = UnreadableLines::default();
        let mut range = Range::of(&own_setups[index]);
        let mut is_cut = false;
        while let Some(event) = reader.next_event()? {
            unreadable.note(&event);
            is_cut |= matches!(event, Event::Truncated | Event::Incomplete(_));
            if let Event::Frame(frame) = &event
                && !range.holds(frame)?
            {
                continue;
            }
            take(&event);
        }
        if std::mem::replace(&mut was_read[index], true) {
            return Ok(());
        }
        if is_cut {
            say("warning", &format!("{name}: the capture is cut short, so what came later is not learnt"));
        }
        unreadable.verdict(name, skip_unreadable)
    };
    Setup { from: None, to: None, ..setup.clone() }
        .learn_from(&names, &mut |index, take| read(index, take).map_err(|error| format!("{error:#}")))
        .map_err(|cause| anyhow!(cause))
}
