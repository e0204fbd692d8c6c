//! Several captures as one, in order of time. Each keeps its own order.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use buslint_capture::{Event, Frame, ReadOptions};
use buslint_checker::is_wall_clock;

use super::input::{Input, Joined, Remarks};
use crate::input::{is_pipe, open_capture};
use crate::progress::Progress;

/// These count from their own start. Its date is in local time with no zone, and is not read.
const FORMATS_WITH_OWN_START: [&str; 3] = ["ASC", "BLF", "TRC"];

/// Gives `take` the events of the joined capture.
pub fn join(
    paths: &[PathBuf],
    options: &ReadOptions,
    mut take: impl FnMut(&Event<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<Remarks> {
    let mut joined = Joined::default();
    let is_alone = paths.len() == 1;
    // A file is opened only when its time has come, so a logger's thousand files take no more memory than one.
    let mut waiting = Vec::new();
    for path in paths {
        waiting.push((if is_alone { None } else { first_time(path, options)? }, path));
    }
    waiting.sort_by_key(|(first, _)| *first);
    let clocks: Vec<_> = waiting.iter().filter_map(|(first, _)| first.map(is_wall_clock)).collect();
    if clocks.first() != clocks.last() {
        joined
            .remarks
            .warnings
            .insert("only some captures have wall-clock times, so the others come first".into());
    }
    waiting.reverse();

    let progress = Progress::new();
    let mut open = Vec::<Input>::new();
    let mut meter = progress.meter();
    let mut frames = 0;
    loop {
        let earliest = (0..open.len()).min_by_key(|&index| open[index].next.time_ns);
        let now = earliest.map_or(i64::MAX, |index| open[index].next.time_ns);
        if let Some((_, path)) = waiting.pop_if(|(first, _)| *first < Some(now)) {
            let mut input = Input::open(path, options)?;
            if input.advance(&mut joined, &mut take)? {
                warn_of_overlap(&input, &open, &mut joined);
                remark_on_own_start(&input, is_alone, &mut joined);
                open.push(input);
            }
            continue;
        }
        let Some(index) = earliest else { break };
        let input = &mut open[index];
        ensure!(
            is_alone || input.next.timed,
            "{}: it has no time stamps to be joined by",
            input.reader.name()
        );
        for comment in &input.comments {
            take(&Event::Comment(comment))?;
        }
        frames += 1;
        let number = if is_alone { input.next.number } else { frames };
        take(&Event::Frame(Frame { number, ..input.next.with_data(&input.bytes) }))?;
        meter.follow(&input.reader);
        if !input.advance(&mut joined, &mut take)? {
            open.remove(index);
        }
    }

    if let Some(cause) = &joined.missing_part {
        take(&Event::Incomplete(cause))?;
    } else if joined.is_truncated {
        take(&Event::Truncated)?;
    } else if let Some(time_ns) = joined.end_ns {
        take(&Event::End { time_ns })?;
    }
    Ok(joined.remarks)
}

/// `None` for a pipe, which can be read only once, and for a capture with no times.
fn first_time(path: &Path, options: &ReadOptions) -> anyhow::Result<Option<i64>> {
    if is_pipe(path) {
        return Ok(None);
    }
    let mut reader = open_capture(path, options)?;
    while let Some(event) = reader.next_event()? {
        if let Event::Frame(frame) = event {
            return Ok(frame.timed.then_some(frame.time_ns));
        }
    }
    Ok(None)
}

/// Two recordings of one time are most likely of two buses, whatever their channels are called.
fn warn_of_overlap(input: &Input, open: &[Input], joined: &mut Joined) {
    let index = input.next.interface;
    if let Some(other) = open.iter().find(|other| other.interfaces.contains(&index))
        && let Some(interface) = joined.interfaces.get(index as usize)
    {
        let one = other.reader.name();
        let other = input.reader.name();
        let name = &interface.name;
        joined.remarks.warnings.insert(format!(
            "{one} and {other} overlap in time on `{name}`, where their frames are now mixed"
        ));
    }
}

fn remark_on_own_start(input: &Input, is_alone: bool, joined: &mut Joined) {
    let format = input.reader.format();
    if !FORMATS_WITH_OWN_START.contains(&format) || is_wall_clock(input.next.time_ns) {
        return;
    }
    let remark = format!("times in {format} count from the log's start, whose date is not kept");
    if is_alone {
        joined.remarks.notes.insert(remark);
    } else {
        joined.remarks.warnings.insert(format!("{remark}, so the logs are joined as if they began together"));
    }
}
