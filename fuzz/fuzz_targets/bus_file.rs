//! The bus file, and what a valid one goes on to drive: design bounds, the simulator and a machine.
#![no_main]

use buslint_checker::{Bus, Engine, Setup};
use buslint_report::{TextOptions, design_text};
use buslint_simulator::{Options, Simulation, Span};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let bus = match Bus::parse("fuzz", &buslint_capture::decode_text(bytes)) {
        Ok(bus) => bus,
        Err(error) => return assert!(error.line >= 1, "{error}"),
    };
    assert!(!design_text("fuzz", &bus, &bus.design(), TextOptions::default()).contains('\u{1b}'));
    let mut engine = Engine::new(Setup::for_bus(bus.clone()));
    let options = Options { length: Some(Span::Frames(100)), ..Options::default() };
    if let Ok(mut simulation) = Simulation::new(&bus, &options) {
        while let Ok(Some(event)) = simulation.next_event() {
            engine.feed(&event);
        }
    }
    let samples = buslint_fuzz::SAMPLES.iter().filter(|sample| sample.bus.protocol() == bus.protocol());
    for event in samples.flat_map(|sample| sample.events.iter().take(100)) {
        engine.feed(&event);
    }
    buslint_fuzz::report(engine);
});
