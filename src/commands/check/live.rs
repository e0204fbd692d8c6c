//! Checking an interface or a pipe as its frames come.

use std::collections::HashMap;
use std::path::PathBuf;

use buslint_capture::Event;
use buslint_checker::Setup;

use crate::exit::say;
use crate::input::is_standard_stream;
use crate::live::{Feed, InterfaceOptions, Interrupt, Run};
use crate::options::Reports;
use crate::range::ensure_no_end;

/// Checks the interface, or a pipe that is the only capture. False if the captures are files.
pub fn check(
    options: &InterfaceOptions,
    captures: &[PathBuf],
    setup: &Setup,
    skip_unreadable: bool,
    reports: &mut Reports,
) -> anyhow::Result<bool> {
    let is_redirected_file = || std::fs::metadata("/dev/stdin").is_ok_and(|metadata| metadata.is_file());
    let is_pipe = matches!(captures, [only] if is_standard_stream(only)) && !is_redirected_file();
    let feed = match options.open(setup)? {
        Some(feed) => feed,
        None if is_pipe => options.standard_input(setup),
        None => return options.ensure_no_limit().map(|()| false),
    };
    ensure_no_end(setup)?;
    let name = if is_pipe { "-" } else { feed.name() };
    let mut setup = setup.clone();
    setup.watched = reports.streams();
    let mut check = Check {
        // Unless someone is waiting for findings, a pipe is judged by its frames alone, just as a file is.
        follows_clock: !is_pipe || reports.streams(),
        run: Run::new(name, setup, skip_unreadable),
        names: HashMap::new(),
        reports,
    };
    let interrupt = Interrupt::listen()?;
    if !is_pipe {
        say("note", &format!("listening on {name}; Ctrl-C ends the check"));
    }
    let read = check.follow(feed, &interrupt);
    if interrupt.has_come() {
        check.run.feed(&Event::Notice("the check was ended by a signal"));
    }
    let report = check.run.finish(read);
    check.stream();
    reports.add(report);
    Ok(true)
}

struct Check<'a> {
    run: Run,
    follows_clock: bool,
    /// The interfaces' names, by index.
    names: HashMap<u32, String>,
    reports: &'a mut Reports,
}

impl Check<'_> {
    fn follow(&mut self, mut feed: Feed, interrupt: &Interrupt) -> anyhow::Result<()> {
        loop {
            if interrupt.has_come() || self.reports.is_closed() {
                feed.stop();
            }
            let take = |event: &Event<'_>| {
                if let Event::Interface(interface) = event {
                    self.names.insert(interface.index, interface.name.clone());
                }
                self.run.feed(event);
            };
            let Some(batch) = feed.next_batch(Feed::BATCH_TIMEOUT, take)? else { continue };
            // A pipe that is left while it is open has no end of its own, so the clock gives it one.
            let is_left_open = batch.is_last && feed.is_stopped();
            if let Some(now_ns) = batch.complete_until_ns
                && (self.follows_clock || is_left_open)
            {
                self.run.engine.advance(now_ns);
            }
            self.stream();
            if batch.is_last {
                self.run.note_end_of(&feed);
                return Ok(());
            }
        }
    }

    fn stream(&mut self) {
        for finding in self.run.engine.take_new_findings() {
            let name = finding.interface.and_then(|index| self.names.get(&index));
            self.reports.stream(&finding, name.map(String::as_str));
        }
    }
}
