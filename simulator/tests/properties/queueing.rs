//! FIFO CAN's queueing model and its comparison with fixed priorities: the paper's sections 2.4 and 4.

use std::collections::BTreeMap;

use buslint_checker::{Bus, Engine, Quantity, Setup, Verdict};
use buslint_simulator::{Options, Simulation, Span};

const NODES: usize = 10;
/// The mean duration of a frame with 8 random bytes.
const SLOT_NS: f64 = 115_000.0;

/// `rate` is in arrivals a frame time. Background streams have fixed priorities.
fn bus(rate: f64, is_background: bool) -> Bus {
    let stream =
        |node| format!("{{ node = {node}, rate = {}, background = {is_background} }},", rate * 1e9 / SLOT_NS);
    let streams: String = (0..NODES).map(stream).collect();
    let text = format!(
        "protocol = 'fifo-can'\nbitrate = 1e6\n[fifo-can]\nslots = {NODES}\nslot_time = '115us'\nstream = [{streams}]"
    );
    Bus::parse("paper.toml", &text).unwrap()
}

/// What the nodes measure in a run that keeps the rules.
fn figures(bus: &Bus) -> BTreeMap<String, f64> {
    let options = Options { length: Some(Span::Frames(100_000)), ..Options::default() };
    let mut simulation = Simulation::new(bus, &options).unwrap();
    let mut engine = Engine::new(Setup::for_bus(bus.clone()));
    while let Some(event) = simulation.next_event().unwrap() {
        engine.feed(&event);
    }
    assert_eq!(engine.finish().verdict, Verdict::Pass);
    let number = |(label, value)| match value {
        Quantity::Number(number) | Quantity::Share(number) => Some((label, number)),
        _ => None,
    };
    simulation.figures().into_iter().filter_map(number).collect()
}

#[test]
fn the_model_in_design_gives_the_measured_delay_and_queue_lengths() {
    for rate in [0.02, 0.1, 0.25] {
        let bus = bus(rate, false);
        let design = bus.design();
        let measured = figures(&bus);
        let Quantity::Time(model) = design.bounds.iter().find(|it| it.key == "mean_delay").unwrap().value
        else {
            panic!()
        };
        let mean = measured["mean delay in frame times"];
        assert!((mean * SLOT_NS / model as f64 - 1.0).abs() < 0.02, "{rate}: {mean}");
        let lengths = design.tables.iter().find(|it| it.key == "queue_lengths").unwrap();
        for (length, row) in lengths.rows.iter().enumerate().take(6) {
            let share = measured[&format!("frames that leave {length} waiting")];
            assert!(
                matches!(row[1], Quantity::Share(model) if (model - share).abs() < 0.01),
                "{rate}: {length}"
            );
        }
    }
}

#[test]
fn no_frame_takes_over_20_frame_times_under_fifo_and_many_do_under_priorities() {
    // One more than the queue, as a frame may arrive just after another has won the bus.
    assert!(figures(&bus(0.25, false))["longest delay in frame times"] <= (NODES + 1) as f64);
    let priorities = figures(&bus(0.25, true));
    assert!(priorities["over 20 frame times, of all frames"] > 0.03);
    assert!((0.2..0.3).contains(&priorities["over 20 frame times, as a mean over the streams"]));
}
