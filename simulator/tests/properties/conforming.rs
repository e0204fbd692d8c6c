//! Conforming traffic has no finding, wherever the capture starts and ends.

use buslint_simulator::{Simulation, Span, examples};

use crate::buses::Variety;
use crate::cases::{Case, for_each_case};
use crate::traffic::{check_on, cut, ensure_clean_pass, ensure_no_finding};

#[test]
fn conforming_traffic_passes_from_any_frame_to_any_frame() {
    let property = |case: &mut Case| {
        let (events, _) = case.record(600)?;
        for _ in 0..3 {
            let first = case.random.index(200) as u64;
            let short = first..first + 1 + case.random.index(80) as u64;
            ensure_no_finding(&check_on(&case.bus, &cut(&events, short.clone())), &format!("{short:?}"))?;
        }
        let long = case.random.index(200) as u64..500 + case.random.index(100) as u64;
        ensure_clean_pass(&check_on(&case.bus, &cut(&events, long.clone())), &format!("{long:?}"))
    };
    for_each_case(12, Variety::Any, property);
    for_each_case(12, Variety::Built, property);
}

#[test]
fn an_endless_run_with_a_fault_in_every_frame_bounds_its_expected_findings() {
    let example = buslint_simulator::example("nop").unwrap();
    let mut options = example.options.clone();
    options.length = None;
    options.injections = vec!["repeat/frame".parse().unwrap()];
    let mut simulation = Simulation::new(&example.bus().unwrap(), &options).unwrap();
    for _ in 0..10_000 {
        assert!(simulation.next_event().unwrap().is_some());
    }
    let expected = simulation.expected();
    assert_eq!(expected.len(), 4096);
    assert!(expected.windows(2).all(|pair| pair[1].frame == pair[0].frame + 1));
}

#[test]
fn a_duration_ends_the_traffic_on_time() {
    for example in examples() {
        let options = buslint_simulator::Options {
            length: Some(Span::Time(200_000_000)),
            ..buslint_simulator::Options::default()
        };
        let (events, _) = crate::traffic::simulate(&example.bus().unwrap(), &options).unwrap();
        let last = events.frames().last().unwrap().time_ns - options.start_ns;
        assert!((100_000_000..=200_000_000).contains(&last), "{}: {last}", example.name);
    }
}
