//! Which reports are written, and where.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use buslint_checker::Finding;
use buslint_report::{Html, Junit, Report, TextOptions, Verdicts};
use clap::ValueEnum;

use crate::exit::{Exit, say};
use crate::input::is_standard_stream;
use crate::output::{Output, wants_color};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Format {
    /// For a terminal
    Text,
    /// One object for each capture, each on one line
    Json,
    /// One line for each finding, as it happens on a live bus, and then the JSON report
    Jsonl,
    /// XML for CI systems: a suite for each capture, and a case for each rule
    Junit,
    /// One self-contained page, with timelines and figures
    Html,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reports")]
pub struct ReportOptions {
    /// The report's format
    #[arg(short, long, value_enum, default_value_t = Format::Text)]
    format: Format,

    /// Write the report to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Write another report from the same pass, as in junit=buslint.xml; may be repeated
    #[arg(long, value_name = "FORMAT=FILE", value_parser = parse_report)]
    report: Vec<(Format, PathBuf)>,

    /// Add timing figures and each timing rule's margin to the text report
    #[arg(long)]
    stats: bool,

    /// Print only the table of verdicts and the line for all captures
    #[arg(short, long, conflicts_with = "stats")]
    quiet: bool,
}

fn parse_report(text: &str) -> Result<(Format, PathBuf), String> {
    let (format, path) = text
        .split_once('=')
        .filter(|(_, path)| !path.is_empty())
        .ok_or("give FORMAT=FILE, as in junit=buslint.xml")?;
    let names: Vec<_> = Format::value_variants()
        .iter()
        .filter_map(Format::to_possible_value)
        .map(|value| value.get_name().to_owned())
        .collect();
    Ok((
        Format::from_str(format, true)
            .map_err(|_| format!("the format must be one of: {}", names.join(", ")))?,
        path.into(),
    ))
}

impl ReportOptions {
    /// Where the reports go; `-` is standard output.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let main = self.output.as_deref().unwrap_or(Path::new("-"));
        std::iter::once(main).chain(self.report.iter().map(|(_, path)| &**path))
    }

    /// Opens every report now, so that a wrong path is known before a long run.
    pub fn open(&self) -> anyhow::Result<Reports> {
        ensure!(!self.quiet || self.format == Format::Text, "--quiet is for the text report");
        let formats = std::iter::once(&self.format).chain(self.report.iter().map(|(format, _)| format));
        let mut sinks = Vec::new();
        for (format, path) in formats.zip(self.paths()) {
            let text = TextOptions { color: is_standard_stream(path) && wants_color(), stats: self.stats };
            sinks.push(Sink {
                format: *format,
                output: Output::create(Some(path))?,
                text,
                is_quiet: self.quiet && sinks.is_empty(),
                junit: Junit::default(),
                html: Html::default(),
                is_blank: true,
                failure: None,
            });
        }
        Ok(Reports { sinks, has_streamed: false, verdicts: Verdicts::default(), exit: Exit::Pass })
    }
}

struct Sink {
    format: Format,
    output: Output,
    text: TextOptions,
    is_quiet: bool,
    /// These two formats are one document about all captures, written at the end.
    junit: Junit,
    html: Html,
    is_blank: bool,
    /// The first write error. It is kept until the end, so that the other reports are still written.
    failure: Option<std::io::Error>,
}

impl Sink {
    fn write(&mut self, text: &str) {
        if self.failure.is_none() {
            self.failure = self.output.write_all(text.as_bytes()).and_then(|()| self.output.flush()).err();
        }
        self.is_blank = false;
    }

    fn close(mut self, verdicts: &Verdicts) -> anyhow::Result<()> {
        let document = match self.format {
            Format::Junit => std::mem::take(&mut self.junit).finish()?,
            Format::Html => std::mem::take(&mut self.html).finish(),
            Format::Text if self.is_quiet => verdicts.summary(self.text),
            Format::Text if !self.is_blank => verdicts.text(self.text),
            Format::Text | Format::Json | Format::Jsonl => String::new(),
        };
        self.write(&document);
        self.failure.map_or_else(|| self.output.commit(), |error| Err(error.into()))
    }
}

/// The open reports of one run.
pub struct Reports {
    sinks: Vec<Sink>,
    has_streamed: bool,
    verdicts: Verdicts,
    exit: Exit,
}

impl Reports {
    /// Whether some report wants findings as they happen.
    pub fn streams(&self) -> bool {
        self.sinks.iter().any(|sink| sink.format == Format::Jsonl)
    }

    /// Whether nothing can be written any more, so that going on is of no use.
    pub fn is_closed(&self) -> bool {
        self.sinks.iter().all(|sink| sink.failure.is_some())
    }

    /// Passes on a finding of a live run.
    pub fn stream(&mut self, finding: &Finding, interface_name: Option<&str>) {
        self.has_streamed = true;
        for sink in self.sinks.iter_mut().filter(|sink| sink.format == Format::Jsonl) {
            sink.write(&(buslint_report::finding_json(finding, interface_name) + "\n"));
        }
    }

    /// Adds a capture's report, and prints its error if it has one.
    pub fn add(&mut self, report: Report) {
        if self.streams() && !std::mem::take(&mut self.has_streamed) {
            for finding in &report.outcome.findings {
                let bus = report.outcome.bus_of(finding);
                self.stream(finding, bus.map(|bus| &*bus.interface_name));
            }
            self.has_streamed = false;
        }
        let is_only_an_error = report.error.is_some() && report.outcome.frames == 0;
        for sink in &mut self.sinks {
            match sink.format {
                Format::Text if is_only_an_error || sink.is_quiet => {}
                Format::Text => sink.write(&format!(
                    "{}{}",
                    if sink.is_blank { "" } else { "\n" },
                    buslint_report::text(&report, sink.text)
                )),
                Format::Json | Format::Jsonl => sink.write(&(buslint_report::json(&report) + "\n")),
                Format::Junit => sink.junit.add(&report),
                Format::Html => sink.html.add(&report),
            }
        }
        if let Some(error) = &report.error {
            say("error", error);
        }
        self.verdicts.add(&report);
        self.exit = self.exit.max(Exit::of(&report));
    }

    /// Puts the files in place. The result is the worst of all captures.
    pub fn finish(self) -> anyhow::Result<Exit> {
        let results: Vec<_> = self.sinks.into_iter().map(|sink| sink.close(&self.verdicts)).collect();
        results.into_iter().collect::<anyhow::Result<()>>().map(|()| self.exit)
    }
}
