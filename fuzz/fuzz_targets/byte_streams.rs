//! A serial line's bytes, in pieces with any gaps, cut into the frames of each protocol that has such a line.
#![no_main]

use std::fmt::Write;
use std::io::Cursor;

use buslint_capture::Reader;
use buslint_checker::{Engine, Setup};
use buslint_fuzz::SAMPLES;

/// A gap in microseconds, and then either any bytes or a frame of the example.
type Piece<'a> = (u16, Result<&'a [u8], u8>);

libfuzzer_sys::fuzz_target!(|input: (u8, bool, Vec<Piece<'_>>)| {
    let (choice, has_bus_file, pieces) = input;
    let mut serial = SAMPLES.iter().filter(|sample| sample.bus.serial_line().is_some()).cycle();
    let sample = serial.nth(choice.into()).unwrap();
    let mut table = String::from("time,data\n");
    let mut time = 0.0;
    for (gap, piece) in pieces {
        let bytes =
            piece.unwrap_or_else(|index| sample.events.frames().nth(index.into()).map_or(&[], |it| it.data));
        time += f64::from(gap) / 1e6;
        writeln!(table, "{time:.6},{}", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
            .unwrap();
    }
    let setup = Setup {
        bus_file: has_bus_file.then(|| sample.bus.clone()).map(Into::into).unwrap_or_default(),
        ..Setup::default()
    };
    let Ok(mut reader) = Reader::new_with("fuzz", Cursor::new(table), &setup.read_options()) else { return };
    let mut engine = Engine::new(setup);
    while let Ok(Some(event)) = reader.next_event() {
        engine.feed(&event);
    }
    buslint_fuzz::report(engine);
});
