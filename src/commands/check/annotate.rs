//! `check --annotate`: the capture again, with each finding as a comment on its frame.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use buslint_capture::{Event, ReadOptions, Reader, Writer};
use buslint_checker::{Engine, Finding, Outcome, Setup, printable};

use crate::exit::{Exit, say};
use crate::input::check_reader;
use crate::input::{is_standard_stream, open_capture};
use crate::options::ReportOptions;
use crate::output::Output;
use crate::progress::Progress;

/// Starts each of our comments, so that a filter finds them and a later run replaces them.
const COMMENT_PREFIX: &str = "buslint: ";
/// The memory for comments on findings that the report does not keep.
const COMMENT_MEMORY: usize = 32 << 20;
/// What a comment takes beside its text.
const COMMENT_OVERHEAD: usize = 96;
/// Keeps a frame's block well within what readers of pcapng accept.
const COMMENT_BYTES_ON_A_FRAME: usize = 128 << 10;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reports")]
pub struct AnnotateOptions {
    /// Write the capture again as pcapng, with each finding as a comment on its frame, for Wireshark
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
        let (input, progress) = (RereadableCapture::new(capture, setup.read_options())?, Progress::new());

        let (mut setup, mut comments) = (setup.clone(), Comments::default());
        setup.watched = true;
        let collect = |engine: &mut Engine| comments.add_within_limit(&engine.take_new_findings());
        let report = check_reader(capture, input.read(), &setup, skip_unreadable, &progress, collect);
        // The report's findings have their final counts, so they replace the earlier comments. `--max-
        // findings` bounds them, so the memory limit does not apply.
        report.outcome.findings.iter().for_each(|finding| comments.add(finding));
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
        let (name, copy) = (self.path.display().to_string(), spool.try_clone()?);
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

/// The findings' comments, by frame and then in order of discovery.
#[derive(Default)]
struct Comments {
    texts: BTreeMap<(u64, u64), Box<str>>,
    memory: usize,
}

impl Comments {
    fn add_within_limit(&mut self, findings: &[Finding]) {
        for finding in findings {
            if self.memory < COMMENT_MEMORY {
                self.add(finding);
            }
        }
    }

    fn add(&mut self, finding: &Finding) {
        let text = comment(finding);
        self.memory += text.len() + COMMENT_OVERHEAD;
        self.texts.insert((finding.frame, finding.serial), text.into());
    }

    /// Takes out the comments up to frame `number`, and returns as many as one frame holds.
    fn take(&mut self, number: u64) -> Vec<Box<str>> {
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while let Some(entry) = self.texts.first_entry().filter(|entry| entry.key().0 <= number) {
            let text = entry.remove();
            bytes += text.len();
            taken.extend((bytes <= COMMENT_BYTES_ON_A_FRAME).then_some(text));
        }
        taken
    }
}

fn comment(finding: &Finding) -> String {
    let severity = buslint_report::severity_label(finding);
    let mut text = format!("{COMMENT_PREFIX}{severity} {}: {}", finding.rule.name, finding.message);
    if let Some((expected, seen)) = finding.expected.as_ref().zip(finding.seen.as_ref()) {
        text += &format!("; expected {expected}; seen {seen}");
    }
    if finding.occurrences > 1 {
        text += &format!("; {} times, up to frame {}", finding.occurrences, finding.last_frame);
    }
    if let Some(reason) = finding.allowed.as_ref().and_then(|allowance| allowance.reason.as_ref()) {
        text += &format!("; allowed: {reason}");
    }
    if finding.symptom_count > 0 {
        text += &format!("; symptoms that it explains: {}", finding.symptom_count);
    }
    printable(&text).into_owned()
}

/// Copies the frames that were checked: not what follows a corruption, nor what was appended meanwhile.
fn write(
    input: &RereadableCapture<'_>,
    outcome: &Outcome,
    mut comments: Comments,
    output: Output,
    progress: &Progress,
) -> anyhow::Result<()> {
    let (mut reader, mut writer, mut meter) = (input.read_again()?, Writer::new(output), progress.meter());
    let (mut frames, mut placed, mut earlier) = (0, 0, Vec::<Box<str>>::new());
    loop {
        let event = match reader.next_event() {
            Ok(Some(event)) => event,
            Ok(None) => break,
            // The copy must not look whole where the capture is corrupt.
            Err(error) => break writer.write(&Event::Incomplete(&error.to_string()))?,
        };
        match event {
            Event::Comment(text) if !text.starts_with(COMMENT_PREFIX) => earlier.push(text.into()),
            Event::Frame(_) if frames == outcome.frames => break,
            Event::Frame(frame) => {
                let own = comments.take(frame.number);
                let texts: Vec<&str> = earlier.iter().chain(&own).map(|text| &**text).collect();
                writer.write_commented(&frame, &texts)?;
                earlier.clear();
                (frames, placed) = (frames + 1, placed + own.len() as u64);
            }
            other => writer.write(&other)?,
        }
        meter.follow(&reader);
    }
    drop(meter);
    ensure!(frames == outcome.frames, "{} changed while it was being read", input.path.display());
    writer.into_inner()?.commit()?;
    let findings: u64 = outcome.rules.iter().map(|result| result.findings).sum();
    if placed < findings {
        let advice = "--allow, --from and --to narrow a run";
        say("warning", &format!("{} of {findings} findings got no comment; {advice}", findings - placed));
    }
    Ok(())
}
