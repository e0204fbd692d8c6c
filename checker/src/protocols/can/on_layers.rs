//! Plain CAN passes on its layers' notes, and learns from them which messages are due.

use super::layers::{Due, Heartbeat, Step};
use super::rate::RateMeter;
use super::rhythm::Rhythm;
use super::rules::TIMEOUT;
use super::timeouts::Timeouts;
use super::watch::Watch;
use crate::findings::{Basis, Breach, Note};
use crate::machine::Observer;
use crate::outcome::RuleKind;
use crate::parts::{Member, Roster};

pub(super) fn pass_on_notes(
    step: &mut Step,
    timeouts: &mut Timeouts,
    watches: &mut Roster<Watch>,
    observer: &mut Observer,
) {
    observer.hold_at_least(step.longest_wait);
    for note in step.notes.drain(..) {
        if let Note::Breach(breach, _) = &note
            && breach.kind == RuleKind::Absence
        {
            timeouts.power.note_while_down(breach, observer.time(), observer);
        }
        observer.note(note);
    }
    for (id, due) in step.due.drain(..) {
        if let Some(position) = watches.position(id) {
            expect(position, &mut watches[position], due, timeouts, observer);
        }
    }
    if let Some(heartbeat) = step.heartbeat.take()
        && let Some(position) = watches.position(heartbeat.id)
    {
        judge_rate(&heartbeat, &mut watches[position].state, step.rate_tolerance, observer);
    }
}

fn expect(
    position: usize,
    member: &mut Member<Watch>,
    due: Due,
    timeouts: &mut Timeouts,
    observer: &mut Observer,
) {
    let watch = &mut member.state;
    let is_promised = watch.rhythm.or(watch.suspended).is_some_and(|rhythm| rhythm.is_promised());
    let is_due = due == Due::Yes || (due == Due::IfPromised && is_promised);
    if is_due && is_promised && watch.rhythm.is_none() {
        // If it stays away now, that is no part of what befell its node.
        observer.recovered(Breach::of(&TIMEOUT).id(member.subject));
        watch.is_missed = false;
    }
    timeouts.expect(position, member, is_due, observer.time());
    if due == Due::OnceStarted && is_promised {
        member.state.is_missed = !member.state.has_come;
    }
}

/// A heartbeat may come sooner than declared, as an `event` message may.
fn judge_rate(heartbeat: &Heartbeat, watch: &mut Watch, tolerance: f64, observer: &mut Observer) {
    if watch.rhythm.is_some() {
        return;
    }
    let Heartbeat { id, period, interval } = *heartbeat;
    let rhythm = Rhythm {
        basis: Basis::Promise,
        is_optional: false,
        period,
        shortest: None,
        longest: period,
        lost_after: period,
    };
    match interval {
        Some(interval) => watch.rate.record(id, interval, &rhythm, observer),
        None => watch.rate = RateMeter::new(&rhythm, tolerance),
    }
}
