//! What the fuzz targets share.

pub mod layers;

use std::io::{Cursor, sink};
use std::sync::LazyLock;

use buslint_capture::{Event, EventBuffer, Reader, Writer};
use buslint_checker::{Bus, Engine};
use buslint_report::{Html, Junit, Report, TextOptions};
use buslint_simulator::{Simulation, examples};

/// An example bus, with its faulty traffic.
pub struct Sample {
    pub bus: Bus,
    pub events: EventBuffer,
}

pub static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
    let tell = |example: buslint_simulator::Example| {
        let bus = example.bus().unwrap();
        let mut events = EventBuffer::default();
        let mut simulation = Simulation::new(&bus, &example.options).unwrap();
        while let Some(event) = simulation.next_event().unwrap() {
            events.push(&event);
        }
        Sample { bus, events }
    };
    examples().map(tell).collect()
});

/// A reader that is dropped closes its decompressor's pipe. A Rust `main` ignores that signal, and libFuzzer's does not.
static SURVIVES_CLOSED_PIPES: LazyLock<()> = LazyLock::new(|| {
    signal_hook::flag::register(signal_hook::consts::SIGPIPE, Default::default()).unwrap();
});

/// Reads `parts` as one capture, as far as it goes, and writes it again as pcapng.
pub fn read(parts: &[&[u8]], mut take: impl FnMut(&Event<'_>)) {
    LazyLock::force(&SURVIVES_CLOSED_PIPES);
    let Ok(reader) = Reader::new("fuzz", Cursor::new(parts.concat())) else { return };
    let mut reader = reader.with_comments();
    let mut writer = Writer::new(sink());
    // A few compressed bytes can stand for more frames than a fuzzer has time for.
    for _ in 0..20_000 {
        let Ok(Some(event)) = reader.next_event() else { break };
        if let Event::Frame(frame) = event {
            std::hint::black_box(frame.payload());
        }
        let _ = writer.write(&event);
        take(&event);
    }
}

/// Ends a run and writes every report of it.
pub fn report(mut engine: Engine) {
    let report = Report::new("fuzz", engine.finish());
    let options = TextOptions { stats: true, ..TextOptions::default() };
    assert!(!buslint_report::text(&report, options).contains('\u{1b}'));
    assert!(!buslint_report::json(&report).contains('\n'));
    let mut html = Html::default();
    let mut junit = Junit::default();
    html.add(&report);
    junit.add(&report);
    assert!(html.finish().len() < 5_000_000);
    junit.finish().unwrap();
}
