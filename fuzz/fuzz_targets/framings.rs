//! A serial line's bytes, in pieces with any gaps, cut by each framing and judged as a custom bus.
#![no_main]

use std::fmt::Write;
use std::io::Cursor;
use std::sync::LazyLock;

use buslint_capture::{Event, Reader};
use buslint_checker::{Bus, Engine, Setup};

const LAYOUTS: [&str; 6] = [
    "framing = 'gap'\ngap = '2ms'",
    "framing = 'slip'",
    "framing = 'cobs'",
    "framing = 'hdlc'\nframe = '3 + count'",
    "framing = 'length'\nstart = [2]\nframe = [{ if = 'kind == 1', size = 4 }, { if = 'count < 200', size = '4 + count' }]",
    "framing = 'length'\nframe = 'count << kind'",
];
/// A fuzzer can find frames that pass these.
const CHECKSUMS: [&str; 3] = ["'none'", "'xor8', covers = '1..-1'", "'sum16'"];

static BUSES: LazyLock<Vec<Bus>> = LazyLock::new(|| {
    let mut buses = Vec::new();
    for layout in LAYOUTS {
        for checksum in CHECKSUMS {
            let text = format!(
                "protocol = 'custom'\nbitrate = 9600\n[custom]\nsender = 'kind'\nonly = 'data[0] != 255'\n[layout]\n{layout}\n\
                 [fields]\nkind = {{ offset = 1, values = {{ poll = 1 }} }}\ncount = {{ offset = 2 }}\n\
                 far = {{ offset = 'count - 128', size = 3, if = 'kind == 3' }}\n\
                 sum = {{ offset = -2, size = 2, checksum = {checksum} }}\n\
                 [[require]]\nname = 'r'\nper = 'kind'\nwhen = 'count > 0'\nthen = 'count == 0'\nwithin = '20ms'"
            );
            buses.push(Bus::parse("fuzz.toml", &text).unwrap());
        }
    }
    buses
});

/// A gap in microseconds, and the bytes that follow it.
type Piece<'a> = (u16, &'a [u8]);

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Piece<'_>>)| {
    let (choice, pieces) = input;
    let bus = &BUSES[usize::from(choice) % BUSES.len()];
    let mut table = String::from("time,data\n");
    let mut time = 0.0;
    for (gap, bytes) in &pieces {
        time += f64::from(*gap) / 1e6;
        writeln!(table, "{time:.6},{}", buslint_decoder::Value::Bytes(bytes)).unwrap();
    }
    let decoder = bus.decoder();
    let setup = Setup::for_bus(bus.clone());
    let Ok(mut reader) = Reader::new_with("fuzz", Cursor::new(table), &setup.read_options()) else { return };
    let mut engine = Engine::new(setup);
    let mut cut_bytes = 0;
    while let Ok(Some(event)) = reader.next_event() {
        if let Event::Frame(frame) = event {
            std::hint::black_box(decoder.dissect(&frame.payload()));
            cut_bytes += decoder.carried(&frame.payload()).map_or(0, |carried| carried.record.data.len());
        }
        engine.feed(&event);
    }
    assert!(cut_bytes <= pieces.iter().map(|(_, bytes)| bytes.len()).sum());
    buslint_fuzz::report(engine);
});
