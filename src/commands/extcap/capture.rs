//! A live check whose frames and findings go to Wireshark.

use std::fs::File;
use std::io::BufWriter;
use std::mem::take;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, ensure};
use buslint_checker::Engine;
use buslint_dissectors::Comment;

use super::stream::Stream;
use super::undecided::Undecided;
use crate::comments::{Commenter, of_finding};
use crate::exit::Exit;
use crate::live::{Feed, Interrupt};
use crate::options::RunOptions;

/// What stays undecided from one look at the run to the next is told.
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);

pub fn open_pipe(path: &Path) -> anyhow::Result<File> {
    // A file would be written over. On Windows, asking about a pipe would use it up.
    ensure!(cfg!(windows) || !path.is_file(), "--fifo takes a pipe, and {} is a file", path.display());
    File::options().write(true).open(path).with_context(|| format!("cannot write {}", path.display()))
}

/// Findings do not go into the exit status, which Wireshark would take for a failure of the capture.
pub fn run(options: &RunOptions, pipe: File) -> anyhow::Result<Exit> {
    let mut stream = Stream::new(BufWriter::new(pipe));
    // A note may come before any frame has shown the time.
    stream.set_clock(SystemTime::UNIX_EPOCH.elapsed()?.as_nanos().try_into()?);
    let checked = check(options, &mut stream);
    if let Err(error) = &checked {
        // Not every version of Wireshark shows standard error.
        stream.tell(Comment::notice("error", format!("it has stopped: {error:#}")));
    }
    let written = stream.finish();
    checked?;
    written?;
    Ok(Exit::Pass)
}

fn check(options: &RunOptions, stream: &mut Stream<BufWriter<File>>) -> anyhow::Result<()> {
    let parent = parent_id();
    let mut setup = options.setup()?;
    Commenter::prepare(&mut setup);
    let interrupt = Interrupt::listen()?;
    let feed = options.live.open(&setup)?.context("give --extcap-interface")?;
    let mut check = Check { engine: Engine::new(setup), commenter: Commenter::default(), stream };
    let followed = check.follow(feed, &interrupt, parent);
    check.engine.finish();
    check.take_comments();
    followed
}

/// It changes when the parent process ends. Only Unix tells it.
fn parent_id() -> Option<u32> {
    #[cfg(unix)]
    return Some(std::os::unix::process::parent_id());
    #[cfg(not(unix))]
    return None;
}

struct Check<'a> {
    engine: Engine,
    commenter: Commenter,
    stream: &'a mut Stream<BufWriter<File>>,
}

impl Check<'_> {
    fn follow(&mut self, mut feed: Feed, interrupt: &Interrupt, parent: Option<u32>) -> anyhow::Result<()> {
        let mut undecided = Undecided::default();
        let mut looked = Instant::now();
        loop {
            // A Wireshark that was killed sends no signal, and on a silent bus no write would fail.
            ensure!(parent_id() == parent, "the program that started this capture has ended");
            if interrupt.has_come() {
                feed.stop();
            }
            let batch =
                feed.next_batch(Feed::BATCH_TIMEOUT, |event| self.engine.feed(&self.stream.hold(event)))?;
            if let Some(now_ns) = batch.and_then(|batch| batch.complete_until_ns) {
                self.engine.advance(now_ns);
                self.stream.set_clock(now_ns);
            }
            self.take_comments();
            if looked.elapsed() >= BETWEEN_LOOKS && !self.engine.is_learning() {
                looked = Instant::now();
                self.look(&mut undecided);
            }
            self.stream.send(Instant::now())?;
            if batch.is_some_and(|batch| batch.is_last) {
                return Ok(());
            }
        }
    }

    fn take_comments(&mut self) {
        self.commenter.take(&mut self.engine, |comment, frames| self.stream.comment(comment, frames));
    }

    /// Tells what no final finding does.
    fn look(&mut self, undecided: &mut Undecided) {
        let snapshot = self.engine.snapshot();
        for finding in undecided.lasting_findings(&snapshot) {
            self.stream.comment(of_finding(finding), &[finding.frame]);
        }
        if let Some(notice) = undecided.change_of_doubt(&snapshot) {
            self.stream.tell(notice);
        }
        if let count @ 1.. = take(&mut self.stream.left_out) + take(&mut self.commenter.left_out) {
            let message = format!("{count} findings, repeats and symptoms came too fast to get a comment");
            self.stream.tell(Comment::notice("warning", message));
        }
    }
}
