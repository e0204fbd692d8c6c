//! `buslint record`: an interface to pcapng, all of it or only around findings.

mod around;
mod file;
mod watchdog;

use std::path::PathBuf;

use anyhow::{Context, ensure};
use buslint_capture::{Event, Writer};
use buslint_checker::Engine;

use crate::exit::{Exit, say};
use crate::input::is_standard_stream;
use crate::live::{BatchSummary, Feed, Interrupt};
use crate::options::RunOptions;
use crate::output::OutputOptions;
use around::Around;
use file::Recording;
use watchdog::Watchdog;

const EXAMPLES: &str = "\
Examples:
  buslint record -i can0 -w drive.pcapng --duration 60s
  buslint record -i eth1 -w faults.pcapng --bus bus.toml --around 500";

/// Record an interface to pcapng: all of it, or only the frames around findings
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("interface", |interface| interface.required(true)))]
#[command(mut_arg("columns", |columns| columns.hide(true)))]
pub struct Args {
    /// The file to write; - is standard output
    #[arg(short, long, value_name = "FILE")]
    write: PathBuf,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Check the bus, and keep only the N frames before and after each finding
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    around: Option<u32>,

    #[command(flatten)]
    run: RunOptions,
}

/// Decides what goes into the file.
trait Recorder {
    fn take(&mut self, event: &Event<'_>) -> std::io::Result<()>;

    /// Makes the file whole up to here.
    fn flush(&mut self, summary: BatchSummary) -> std::io::Result<()>;

    fn close(&mut self, ending: Ending) -> std::io::Result<()>;
}

#[derive(Default)]
struct Ending {
    /// Until when it was recorded; `None` if the interface failed.
    time_ns: Option<i64>,
    why_unfinished: Option<String>,
}

#[derive(Default)]
struct FrameCounts {
    frames: u64,
    dropped: u64,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        ensure!(
            self.around.is_some() || self.run.judge.require.is_empty(),
            "--require needs --around, since nothing is checked without it"
        );
        let mut setup = self.run.setup()?;
        self.outputs.permit([&*self.write], self.run.files())?;
        // The file is touched last, so that a start that fails costs nothing.
        let mut feed = self.run.live.open(&setup)?.context("-i must name an interface")?;
        let name = if is_standard_stream(&self.write) {
            "standard output".into()
        } else {
            self.write.display().to_string()
        };
        let recording = Recording::create(&self.write, self.outputs.force)
            .with_context(|| format!("cannot write {name}"))?;
        ensure!(
            self.around.is_none() || recording.is_file(),
            "--around needs a regular file, and {name} is none"
        );
        // Only now, since opening a named pipe waits for its reader, and a signal must end that wait.
        let interrupt = Interrupt::listen()?;
        // A slow disk is waited for, so that the file is whole.
        let watchdog =
            if recording.is_file() { Watchdog::default() } else { Watchdog::start(&interrupt, &name)? };
        let mut writer = Writer::new(recording).promising_end();
        let mut counts = FrameCounts::default();
        writer.flush().with_context(|| format!("cannot write {name}"))?;
        say("note", &format!("recording {} to {name}; Ctrl-C ends it", feed.name()));

        let Some(frames_each_side) = self.around else {
            let recorded = record(&mut feed, &interrupt, &watchdog, &mut writer, &mut counts, &name);
            say("note", &format!("{} frames seen, {} dropped", counts.frames, counts.dropped));
            recorded?;
            if let Some(reason) = feed.why_unfinished() {
                say("warning", &reason);
            }
            return Ok(Exit::Pass);
        };
        setup.watched = true;
        let mut recorder =
            FlightRecorder { engine: Engine::new(setup), around: Around::new(writer, frames_each_side) };
        let recorded = record(&mut feed, &interrupt, &watchdog, &mut recorder, &mut counts, &name);
        let outcome = recorder.engine.snapshot();
        let kept = recorder.around.frames_written();
        let findings: u64 = outcome.rules.iter().map(|result| result.findings).sum();
        let FrameCounts { frames, dropped } = counts;
        say("note", &format!("{frames} frames seen, {dropped} dropped, {kept} kept; findings: {findings}"));
        recorded?;
        let Some(reason) = outcome.reason.or_else(|| feed.why_unfinished()) else { return Ok(Exit::Pass) };
        say("warning", &format!("the check was inconclusive: {reason}"));
        Ok(Exit::Inconclusive)
    }
}

/// If the interface fails, the file is finished first.
fn record(
    feed: &mut Feed,
    interrupt: &Interrupt,
    watchdog: &Watchdog,
    recorder: &mut impl Recorder,
    counts: &mut FrameCounts,
    name: &str,
) -> anyhow::Result<()> {
    let cannot_write = || format!("cannot write {name}, which ends with its last whole frame");
    let mut last_frame_ns = 0;
    let mut warned_of = Vec::new();
    loop {
        watchdog.note_progress();
        if interrupt.has_come() {
            feed.stop();
        }
        let mut written = Ok(());
        let summary = feed.next_batch(Feed::BATCH_TIMEOUT, |event| {
            watchdog.note_progress();
            match *event {
                Event::Frame(frame) => {
                    counts.frames += 1;
                    last_frame_ns = frame.time_ns;
                }
                Event::Dropped { count, .. } => counts.dropped += count,

                Event::LeftOut { what, .. } if !warned_of.contains(&what) => {
                    warned_of.push(what);
                    say("warning", &format!("there are {what}"));
                }
                Event::Notice(text) => say("warning", text),
                _ => {}
            }
            if written.is_ok() {
                written = recorder.take(event);
            }
        });
        written.with_context(cannot_write)?;
        let summary = match summary {
            Ok(Some(summary)) => summary,
            Ok(None) => continue,
            Err(error) => {
                recorder.close(Ending::default()).with_context(cannot_write)?;
                return Err(error);
            }
        };
        recorder.flush(summary).with_context(cannot_write)?;
        if summary.is_last {
            let time_ns = Some(summary.complete_until_ns.unwrap_or(last_frame_ns));
            let ending = Ending { time_ns, why_unfinished: feed.why_unfinished() };
            return recorder.close(ending).with_context(cannot_write);
        }
    }
}

impl Recorder for Writer<Recording> {
    fn take(&mut self, event: &Event<'_>) -> std::io::Result<()> {
        self.write(event)
    }

    fn flush(&mut self, _: BatchSummary) -> std::io::Result<()> {
        Writer::flush(self)
    }

    fn close(&mut self, ending: Ending) -> std::io::Result<()> {
        if let Some(time_ns) = ending.time_ns {
            self.write(&Event::End { time_ns })?;
        }
        Writer::flush(self)?;
        self.get_ref().sync()
    }
}

struct FlightRecorder {
    engine: Engine,
    around: Around,
}

impl Recorder for FlightRecorder {
    fn take(&mut self, event: &Event<'_>) -> std::io::Result<()> {
        self.engine.feed(event);
        self.around.take(event)
    }

    fn flush(&mut self, summary: BatchSummary) -> std::io::Result<()> {
        if let Some(now_ns) = summary.complete_until_ns {
            self.engine.advance(now_ns);
        }
        self.write_findings()
    }

    fn close(&mut self, ending: Ending) -> std::io::Result<()> {
        if let Some(reason) = ending.why_unfinished {
            self.engine.stop_early(reason);
        }
        self.engine.finish();
        self.write_findings()?;
        if let Some(time_ns) = ending.time_ns {
            self.around.write_end(time_ns)?;
        }
        self.around.recording().sync()
    }
}

impl FlightRecorder {
    fn write_findings(&mut self) -> std::io::Result<()> {
        for finding in self.engine.take_new_findings() {
            let label = buslint_report::severity_label(&finding);
            let remark = if finding.provisional { " (provisional)" } else { "" };
            let comment = format!("{label} {}{remark}: {}", finding.rule.name, finding.message);
            self.around.keep(finding.frame, comment);
        }
        self.around.write(self.engine.is_learning())
    }
}

#[cfg(test)]
mod tests {
    use buslint_capture::Reader;
    use buslint_checker::{Outcome, Setup};
    use buslint_simulator::{Example, Recurrence, Simulation, Span, examples};

    use super::*;

    /// What is found live, and then in the flight recorder's file, on a run with a fault every 700 frames.
    fn live_and_later(example: &Example, frames_each_side: u32) -> [Outcome; 2] {
        let mut setup = Setup::for_bus(example.bus().unwrap());
        let mut options = example.slowed().options;
        let period = Span::Frames(700 * options.injections.len() as u64);
        for (index, injection) in (1..).zip(&mut options.injections) {
            injection.at = Span::Frames(700 * index - 300);
            injection.recurrence = Recurrence::Every(period);
        }
        setup.watched = true;
        options.length = Some(Span::Frames(4200));
        let file = tempfile::NamedTempFile::new().unwrap();
        let around =
            Around::new(Writer::new(Recording::create(file.path(), false).unwrap()), frames_each_side);
        let mut recorder = FlightRecorder { engine: Engine::new(setup.clone()), around };
        let mut simulation = Simulation::new(&example.bus().unwrap(), &options).unwrap();
        while let Some(event) = simulation.next_event().unwrap() {
            recorder.take(&event).unwrap();
            if !matches!(event, Event::Frame(frame) if frame.number % 64 == 0) {
                continue;
            }
            recorder
                .flush(BatchSummary { has_events: true, complete_until_ns: None, is_last: false })
                .unwrap();
        }
        recorder.close(Ending::default()).unwrap();
        let mut reader = Reader::open(file.path()).unwrap();
        let mut later = Engine::new(setup);
        while let Some(event) = reader.next_event().unwrap() {
            later.feed(&event);
        }
        [recorder.engine.snapshot(), later.finish()]
    }

    #[test]
    fn short_pieces_blame_nobody_else_and_long_ones_show_the_same_faults() {
        let faults = |outcome: Outcome| -> Vec<_> {
            outcome.findings.iter().map(|one| (one.subject, one.rule.name, one.time_ns)).collect()
        };
        for example in examples() {
            // A piece that begins within an outage shows it later, or under another rule.
            for frames_each_side in [0, 3, 5, 8] {
                let [live, later] = live_and_later(&example, frames_each_side).map(faults);
                let is_real = |fault: &(_, _, _)| live.iter().any(|real| real.0 == fault.0);
                assert!(later.iter().all(is_real), "{} with {frames_each_side}: {later:?}", example.name);
            }
            let outcomes = live_and_later(&example, 100);
            assert!(outcomes[0].findings.iter().map(|finding| finding.occurrences).sum::<u64>() >= 5);
            let [live, later] = outcomes.map(faults);
            assert_eq!(later, live, "{}", example.name);
        }
    }
}
