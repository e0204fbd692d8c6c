//! Any bytes, compressed ones too, through detection, learning, checking and the reports.
#![no_main]

use std::io::Cursor;

use buslint_capture::Reader;
use buslint_checker::{Engine, Setup};

/// A few compressed bytes can stand for more frames than a fuzzer has time for.
const MAX_RUNS: usize = 16;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut engine = Engine::new(Setup::default());
    buslint_fuzz::read(&[bytes], |event| engine.feed(event));
    buslint_fuzz::report(engine);

    // `check` gives the engine a file's frames in runs.
    let Ok(mut reader) = Reader::new("fuzz", Cursor::new(bytes.to_vec())) else { return };
    let mut engine = Engine::new(Setup::default());
    for _ in 0..MAX_RUNS {
        let Ok(Some(event)) = reader.next_event() else { break };
        engine.feed(&event);
        engine.feed_frames(reader.ready_frames());
    }
    buslint_fuzz::report(engine);
});
