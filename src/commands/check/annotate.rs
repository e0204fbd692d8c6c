//! `check --annotate`: the capture again, with a comment on each frame that breaks a rule.

mod store;

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use buslint_capture::{Event, ReadOptions, Reader, Writer};
use buslint_checker::{Engine, Outcome, Setup};
use buslint_dissectors::Comment;

use self::store::Store;
use crate::comments::{Commenter, of_finding};
use crate::exit::{Exit, say};
use crate::input::check_reader;
use crate::input::{is_standard_stream, open_capture};
use crate::options::ReportOptions;
use crate::output::Output;
use crate::progress::Progress;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reports")]
pub struct AnnotateOptions {
    /// Write the capture again as pcapng, with a comment on each frame that breaks a rule, for Wireshark
    #[arg(long, value_name = "FILE")]
    pub annotate: Option<PathBuf>,
}

impl AnnotateOptions {
    /// Does the whole check if `--annotate` was given, and otherwise nothing.
    pub fn run(
        &self,
        captures: &[PathBuf],

        setup: &Setup,
        skip_unreadable: bool,
        report_options: &ReportOptions,
    ) -> anyhow::Result<Option<Exit>> {
        let Some(target) = &self.annotate else { return Ok(None) };
        let [capture] = captures else { bail!("--annotate takes exactly one capture file") };
        let mut reports = report_options.open()?;
        let output = Output::create(Some(target))?;
        let input = RereadableCapture::new(capture, setup.read_options())?;
        let progress = Progress::new();

        let mut setup = setup.clone();
        let mut commenter = Commenter::default();
        let mut comments = Store::default();
        Commenter::prepare(&mut setup);
        let collect =
            |engine: &mut Engine| commenter.take(engine, |comment, frames| comments.add(&comment, frames));
        let report = check_reader(capture, input.read(), &setup, skip_unreadable, &progress, collect);
        // The report's findings have their final counts, so they replace the earlier comments. `--max-
        // findings` bounds them, so the memory limit does not apply.
        for finding in &report.outcome.findings {
            comments.set_finding(finding.frame, finding.serial, &of_finding(finding));
        }
        comments.breaches_left_out += commenter.left_out;
        let is_unreadable = report.error.is_some() && report.outcome.frames == 0;
        let written =
            if is_unreadable { Ok(()) } else { write(&input, &report.outcome, comments, output, &progress) };
        reports.add(report);
        let exit = reports.finish();
        written.and(exit).map(Some)
    }
}

/// A capture that can be read twice. A pipe is copied to a nameless file while it is first read.
struct RereadableCapture<'a> {
    path: &'a Path,
    options: ReadOptions,
    spool: Option<File>,
}

impl<'a> RereadableCapture<'a> {
    fn new(path: &'a Path, options: ReadOptions) -> anyhow::Result<Self> {
        let is_pipe = is_standard_stream(path)
            || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir());
        let spool = is_pipe.then(tempfile::tempfile).transpose();
        Ok(Self { path, options, spool: spool.context("cannot make a temporary copy of the capture")? })
    }

    fn read(&self) -> anyhow::Result<Reader> {
        let Some(spool) = &self.spool else { return open_capture(self.path, &self.options) };
        let name = self.path.display().to_string();
        let copy = spool.try_clone()?;
        let reader = if is_standard_stream(self.path) {
            Reader::new_with("standard input", Tee { input: io::stdin(), copy }, &self.options)?
        } else {
            let input = File::open(self.path).with_context(|| format!("{name}: cannot open it"))?;
            Reader::new_with(&name, Tee { input, copy }, &self.options)?
        };
        Ok(reader)
    }

    fn read_again(&self) -> anyhow::Result<Reader> {
        let Some(spool) = &self.spool else {
            return Ok(open_capture(self.path, &self.options)?.with_comments());
        };
        let mut copy = spool.try_clone()?;
        copy.rewind()?;
        Ok(Reader::new_with(&self.path.display().to_string(), copy, &self.options)?.with_comments())
    }
}

struct Tee<R> {
    input: R,
    copy: File,
}

impl<R: Read> Read for Tee<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(bytes)?;
        let explain = |error| io::Error::other(format!("cannot keep a temporary copy of it: {error}"));
        self.copy.write_all(&bytes[..count]).map_err(explain)?;
        Ok(count)
    }
}

/// Copies the frames that were checked: not what follows a corruption, nor what was appended meanwhile.
fn write(
    input: &RereadableCapture<'_>,
    outcome: &Outcome,
    mut comments: Store,
    output: Output,
    progress: &Progress,
) -> anyhow::Result<()> {
    let mut reader = input.read_again()?;
    let mut writer = Writer::new(output);
    let mut meter = progress.meter();
    let mut frames = 0;
    let mut earlier = Vec::<Box<str>>::new();
    loop {
        let event = match reader.next_event() {
            Ok(Some(event)) => event,
            Ok(None) => break,
            // The copy must not look whole where the capture is corrupt.
            Err(error) => break writer.write(&Event::Incomplete(&error.to_string()))?,
        };
        match event {
            Event::Comment(text) if !Comment::is_generated(text) => earlier.push(text.into()),
            Event::Frame(_) if frames == outcome.frames => break,
            Event::Frame(frame) => {
                let own = comments.take(frame.number);
                let texts: Vec<&str> =
                    earlier.iter().map(|text| &**text).chain(own.iter().map(|text| text.as_str())).collect();
                writer.write_commented(&frame, &texts)?;
                earlier.clear();
                frames += 1;
            }
            other => writer.write(&other)?,
        }
        meter.follow(&reader);
    }
    drop(meter);
    ensure!(frames == outcome.frames, "{} changed while it was being read", input.path.display());
    writer.into_inner()?.commit()?;
    let findings: u64 = outcome.rules.iter().map(|result| result.findings).sum();
    let advice = "--allow, --from and --to narrow a run";
    if let left_out @ 1.. = findings.saturating_sub(comments.findings_placed) {
        say("warning", &format!("{left_out} of {findings} findings got no comment; {advice}"));
    }
    if let left_out @ 1.. = comments.breaches_left_out {
        say("warning", &format!("{left_out} repeats and symptoms got no comment; {advice}"));
    }
    Ok(())
}
