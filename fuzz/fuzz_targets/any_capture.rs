//! Any bytes, compressed ones too, through detection, learning, checking and the reports.
#![no_main]

use buslint_checker::{Engine, Setup};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut engine = Engine::new(Setup::default());
    buslint_fuzz::read(&[bytes], |event| engine.feed(event));
    buslint_fuzz::report(engine);
});
