//! What a recording has left open: the rules that are unchecked, and the doubts that rule out a pass.

use buslint_decoder::ethercat::{State, status_words};

use super::line::Line;
use super::rules::{CYCLE, LATE, LOST, MAILBOX, SLAVES, STATE, WATCHDOG, WKC};
use super::settings::Settings;
use super::status::{LEAST_PATIENCE, Problem};
use super::streams::Stream;
use crate::machine::Observer;
use crate::time::Elapsed;

pub(super) fn list_streams(streams: &[Stream], settings: &Settings, line: &Line, observer: &mut Observer) {
    for stream in &streams[..settings.streams.len()] {
        let listed = format!("the bus file lists the stream {}", stream.declared.key);
        if stream.returns == 0 {
            observer.doubt(format!("{listed}, which never returned"));
        } else if let Some(wkc) = stream.declared.wkc.filter(|&wkc| stream.most_expected < wkc) {
            observer
                .doubt(format!("{listed}, which never had its `wkc` of {wkc}: not all slaves were in OP"));
        }
    }
    if streams.iter().all(|stream| stream.returns == 0) {
        observer.cannot_judge(&[&WKC, &WATCHDOG, &CYCLE, &LATE], "no process data returned");
        if settings.cycle_ns.is_some() {
            observer.doubt("the bus file gives a `cycle`, and no process data returned".into());
        }
    }
    if streams.is_empty() {
        observer.cannot_judge(&[&LOST], "there were no process data");
    }
    if streams.iter().all(|stream| stream.last_period.is_none()) {
        observer.cannot_judge(&[&WATCHDOG, &CYCLE, &LATE], "no stream kept a period");
    }
    if !line.has_read_state && streams.iter().all(|stream| stream.declared.cycle_ns.is_none()) {
        observer.unchecked(&[&WATCHDOG], "the master read no slave's state");
    }
    let is_all_in_vain = line.may_be_running() && streams.iter().all(|stream| stream.most_expected == 0);
    for stream in streams {
        if let Some(reason) = stream.last_period.and_then(|period| observer.too_coarse_for(period)) {
            observer.unchecked(&[&CYCLE, &LATE], &reason);
        }
        if stream.returns > 0 && stream.most_expected == 0 && stream.declared.key.length > 0 {
            let reason = format!("no slave took part in {}", stream.declared.key);
            observer.unchecked(&[&WKC], &reason);
            if is_all_in_vain {
                observer.doubt(reason);
            }
        }
    }
}

pub(super) fn list_slaves(line: &Line, observer: &mut Observer) {
    for slave in line.slaves.iter().chain([&line.all]).filter(|slave| !slave.status.is_faulty) {
        let name = slave.name(&observer.names);
        let status = &slave.status;
        // Masters acknowledge as a matter of course only on the way to PRE-OP, so a terminal's copy shows no other state.
        let is_in_safe_op = status.state.is_some_and(|state| state.0 & State::SAFE_OP.0 != 0);
        if let Some(code @ 1..) = status.code {
            observer.doubt(format!(
                "{name} still has an error from before the recording: {}",
                status_words(code)
            ));
        } else if status.has_flag && is_in_safe_op && status.request.is_none() {
            observer
                .doubt(format!("{name} is in SAFE-OP with the error flag, and the master did not read why"));
        } else if let Some(Problem::Stuck(state, waited)) = status.stuck_for(LEAST_PATIENCE, observer) {
            let state = slave.words(state);
            let waited = Elapsed(waited);
            observer.doubt(format!("{name} had not reached {state} after {waited}, when it was last read"));
        }
    }
    if !line.is_started {
        observer.unchecked(&[&STATE], "the bus was not started");
    }
    if !line.has_read_state {
        observer.unchecked(&[&STATE], "the master read no slave's state");
    }
    if line.count.is_none() {
        observer.unchecked(&[&SLAVES], "no broadcast counted the slaves");
    } else if !line.is_started && line.declared_count.is_none() {
        observer.unchecked(&[&SLAVES], "the bus was not started");
    }
    if line.slaves.iter().all(|slave| slave.mailbox.is_none()) {
        observer.unchecked(&[&MAILBOX], "no mailbox was seen being set up");
    }
}
