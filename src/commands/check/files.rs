//! Checking files, several at once.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use anyhow::ensure;
use buslint_checker::Setup;
use buslint_report::Report;

use crate::input::{check_reader, is_standard_stream, open_capture};
use crate::options::Reports;
use crate::progress::Progress;

/// The finished reports that a worker may hold while an earlier file is still being checked.
const BACKLOG: usize = 4;

/// Checks every capture, and adds the reports in the order given.
pub fn check_all(
    captures: &[PathBuf],
    setup: &Setup,
    skip_unreadable: bool,
    reports: &mut Reports,
) -> anyhow::Result<()> {
    ensure!(
        captures.iter().filter(|path| is_standard_stream(path)).count() <= 1,
        "standard input can be read only once"
    );
    let progress = &Progress::new();
    let workers = thread::available_parallelism().map_or(1, usize::from).min(captures.len());
    thread::scope(|scope| {
        let spawn = |worker| {
            let (sender, receiver) = mpsc::sync_channel(BACKLOG);
            let mut own = captures.iter().skip(worker).step_by(workers);
            let work = move || {
                own.try_for_each(|path| {
                    sender.send(check_file(path, setup, skip_unreadable, progress)).map_err(drop)
                })
            };
            thread::Builder::new().spawn_scoped(scope, work).map(|_| receiver)
        };
        let receivers = (0..workers).map(spawn).collect::<Result<Vec<_>, _>>()?;
        for receiver in receivers.iter().cycle().take(captures.len()) {
            let report = receiver.recv()?;
            progress.suspend(|| reports.add(report));
            if reports.is_closed() {
                break;
            }
        }
        Ok(())
    })
}

pub fn check_file(path: &Path, setup: &Setup, skip_unreadable: bool, progress: &Progress) -> Report {
    check_reader(path, open_capture(path, &setup.read_options()), setup, skip_unreadable, progress, |_| {})
}
