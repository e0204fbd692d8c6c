//! A poor recorder never makes a healthy bus fail.

use buslint_checker::{Outcome, Verdict};
use buslint_decoder::{Event, EventBuffer, Frame};

use crate::buses::Variety;
use crate::cases::{Case, Hits, ensure, for_each_case};
use crate::random::Random;
use crate::traffic::{check_on, describe};

#[derive(Clone, Copy, Debug)]
enum RecorderFlaw {
    /// Its clock ticks so rarely, in nanoseconds.
    Ticks(i64),
    /// It stamps frames as it collects them, so often.
    Batches(i64),
    /// Each stamp is up to so many nanoseconds off.
    Jitter(i64),
    /// Its clock gains so many parts in a million.
    Drift(i64),
    Drops,
    SnapLength(usize),
}

fn record(events: &EventBuffer, flaw: RecorderFlaw, random: &mut Random) -> EventBuffer {
    let mut recorded = EventBuffer::default();
    let mut number = 0;
    let mut lost = 0;
    let mut last = 0;
    let mut first = None;
    for event in events.iter() {
        let Event::Frame(mut frame): Event<'_> = event else {
            recorded.push(&event);
            continue;
        };
        match flaw {
            RecorderFlaw::Ticks(tick) => frame.time_ns -= frame.time_ns % tick,
            RecorderFlaw::Jitter(most) => frame.time_ns += random.between(-most, most),
            RecorderFlaw::Drift(ppm) => {
                frame.time_ns += (frame.time_ns - *first.get_or_insert(frame.time_ns)) * ppm / 1_000_000;
            }
            RecorderFlaw::Batches(period) => {
                last = (frame.time_ns - frame.time_ns % period + period).max(last) + random.between(20, 200);
                frame.time_ns = last;
            }
            RecorderFlaw::Drops if random.chance(if lost > 0 { 0.8 } else { 0.02 }) => {
                lost += 1;
                continue;
            }
            RecorderFlaw::Drops if lost > 0 => {
                recorded.push(&Event::Dropped { interface: 0, count: std::mem::take(&mut lost) })
            }
            RecorderFlaw::Drops => {}
            RecorderFlaw::SnapLength(length) => {
                frame = Frame::with_data(&frame, &frame.data[..length.min(frame.data.len())])
            }
        }
        number += 1;
        frame.number = number;
        recorded.push(&Event::Frame(frame));
    }
    recorded
}

/// Whether the flaw leaves all that the checker needs, so that it may not give up.
fn is_harmless(flaw: RecorderFlaw, case: &Case, events: &EventBuffer) -> bool {
    let stamps: Vec<_> = events.frames().map(|frame| frame.time_ns).collect();
    let closest = stamps.windows(2).map(|pair| pair[1] - pair[0]).min().unwrap();
    match flaw {
        RecorderFlaw::Ticks(tick) | RecorderFlaw::Batches(tick) => {
            tick <= case.bus.tolerance_ns.max(closest / 10)
        }
        RecorderFlaw::Jitter(_) | RecorderFlaw::Drift(_) => true,
        RecorderFlaw::Drops => false,
        RecorderFlaw::SnapLength(length) => events.frames().all(|frame| frame.data.len() <= length),
    }
}

fn is_fair(outcome: &Outcome, must_be_judged: bool) -> bool {
    match outcome.verdict {
        Verdict::Pass => true,
        Verdict::Inconclusive => !must_be_judged && outcome.reason.is_some(),
        Verdict::Fail => false,
    }
}

#[test]
fn healthy_traffic_never_fails_through_a_poor_recorder() {
    let mut passes = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        let (events, _) = case.record(800)?;
        let mut flaws = [
            ("µs ticks", RecorderFlaw::Ticks(1_000)),
            ("ms ticks", RecorderFlaw::Ticks(1_000_000)),
            ("Windows ticks", RecorderFlaw::Ticks(15_625_000)),
            ("batches", RecorderFlaw::Batches([1_000_000, 4_000_000, 16_000_000][case.random.index(3)])),
            ("drops", RecorderFlaw::Drops),
            ("snap length", RecorderFlaw::SnapLength(4 + case.random.index(40))),
        ];
        flaws.rotate_left(case.random.index(6));
        for (name, flaw) in flaws {
            let outcome = check_on(&case.bus, &record(&events, flaw, &mut case.random));
            let blame = outcome.findings.iter().find(|finding| finding.rule.name != "capture.dropped");
            if outcome.verdict == Verdict::Pass {
                passes.note(case);
            }
            ensure(is_fair(&outcome, is_harmless(flaw, case, &events)) && blame.is_none(), name, || {
                format!(
                    "{flaw:?}: {:?} {}",
                    blame.map(|finding| (finding.frame, &finding.message)),
                    describe(&outcome)
                )
            })?;
        }
        Ok(())
    });
    passes.assert_share(&cases, 1.0, "passes");
}

#[test]
fn healthy_traffic_never_fails_on_a_random_tick_jitter_or_drift() {
    for_each_case(8, Variety::Any, |case| {
        let (events, _) = case.record(800)?;
        let magnitude = 10_i64.pow(2 + case.random.index(5) as u32);
        let tick = RecorderFlaw::Ticks(case.random.between(magnitude, 10 * magnitude));
        // Two crystals of 100 ppm each. A gap has two stamps, so each may use half of the `tolerance`.
        let drift = RecorderFlaw::Drift(case.random.between(-200, 200));
        let jitter = RecorderFlaw::Jitter(case.bus.tolerance_ns / 2);
        for (name, flaws) in [
            ("tick", vec![tick]),
            ("jitter", vec![jitter]),
            ("drift", vec![drift]),
            ("drift and tick", vec![drift, tick]),
        ] {
            let recorded =
                flaws.iter().fold(events.clone(), |events, &flaw| record(&events, flaw, &mut case.random));
            let outcome = check_on(&case.bus, &recorded);
            let must_be_judged = flaws.iter().all(|&flaw| is_harmless(flaw, case, &events));
            ensure(is_fair(&outcome, must_be_judged), name, || format!("{flaws:?}: {}", describe(&outcome)))?;
        }
        Ok(())
    });
}
