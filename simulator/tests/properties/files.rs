//! A file whose frames are fed in runs is judged as it is event by event.

use std::io::Cursor;

use buslint_capture::{Reader, Writer};
use buslint_checker::{Engine, Setup};
use buslint_decoder::Event;
use buslint_simulator::{faults, simulated_protocol};

use crate::buses::Variety;
use crate::cases::{Hits, ensure, for_each_case, injection};

/// The whole outcome as text, and how many frames were fed singly.
fn read(file: &[u8], setup: Setup, in_runs: bool) -> (String, u64) {
    let mut reader = Reader::new("run.pcapng", Cursor::new(file.to_vec())).unwrap();
    let mut engine = Engine::new(setup);
    let mut single_frames = 0;
    while let Some(event) = reader.next_event().unwrap() {
        engine.feed(&event);
        single_frames += u64::from(matches!(event, Event::Frame(_)));
        if in_runs {
            engine.feed_frames(reader.ready_frames());
        }
    }
    (format!("{:#?}", engine.finish()), single_frames)
}

#[test]
fn runs_of_frames_give_the_same_outcome_as_single_events() {
    let mut faulty_runs = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        let all = faults(simulated_protocol(&case.bus));
        let mut events = case.record(800)?.0;
        for place in [100, 200, 300, 400] {
            let fault = case.pick(&all).unwrap();
            case.options.injections.push(injection(fault, place));
            match case.record(800) {
                Ok((faulty, _)) => events = faulty,
                Err(_) => drop(case.options.injections.pop()),
            }
        }
        let mut writer = Writer::new(Vec::new());
        for event in events.iter() {
            writer.write(&event).unwrap();
        }
        let file = writer.into_inner().unwrap();
        for (name, setup) in [("bus file", Setup::for_bus(case.bus.clone())), ("none", Setup::default())] {
            let (singly, frames) = read(&file, setup.clone(), false);
            let (in_runs, single_frames) = read(&file, setup, true);
            ensure(single_frames < frames / 2, "few runs", || format!("{single_frames} of {frames}"))?;
            ensure(singly == in_runs, name, || {
                let difference = singly.lines().zip(in_runs.lines()).find(|(one, other)| one != other);
                format!("singly and in runs: {difference:?}")
            })?;
        }
        if !case.options.injections.is_empty() {
            faulty_runs.note(case);
        }
        Ok(())
    });
    faulty_runs.assert_share(&cases, 0.5, "files with faults");
}
