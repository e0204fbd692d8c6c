//! An expression, or a file of requirements, and the run that a valid one goes on to judge.
#![no_main]

use std::sync::{Arc, LazyLock};

use buslint_checker::{Bus, Engine, Hints, Setup};
use buslint_decoder::dbc::Database;
use buslint_decoder::expression::Source;
use buslint_decoder::{CanFrame, Event, Frame, LinkType};

/// The messages and signals that the seed names.
const DBC: &str = "\
BO_ 1 M1: 2 Node\n SG_ S1 : 0|8@1+ (1,0) [0|0] \"\" Node\n
BO_ 2 M2: 2 Node\n SG_ S2 : 0|8@1- (1,0) [0|0] \"\" Node\n
BO_ 3 M3: 2 Node\n SG_ S3 : 0|16@1+ (0.1,-5) [0|0] \"V\" Node\n
VAL_ 1 S1 0 \"IDLE\" 1 \"RUN\" ;\n";

static BUS: LazyLock<Bus> = LazyLock::new(|| {
    let hints = Hints { dbcs: vec![Arc::new(Database::parse(DBC).unwrap()).into()], ..Hints::default() };
    Bus::parse_with("bus", "protocol = 'can'", &hints).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut text = String::from_utf8_lossy(bytes).into_owned();
    match Source::parse(&text) {
        Ok(_) => text = format!("[[require]]\nname = 'fuzz'\nalways = '''{text} '''"),
        Err(error) => assert!(text.get(error.span).is_some()),
    }
    let mut setup = Setup::for_bus(BUS.clone());
    if let Err(error) = setup.require("fuzz", &text) {
        return assert!(error.line >= 1, "{error}");
    }

    // The same bytes make the traffic: a pause, an identifier and the data.
    let mut engine = Engine::new(setup);
    let mut now = 0;
    for (number, chunk) in (1..200).zip(bytes.chunks_exact(4)) {
        now += i64::from(chunk[0]).pow(3) * 7;
        if chunk[1] == b'#' {
            engine.feed(&Event::Dropped { interface: 0, count: 1 });
        }
        let data = [chunk[2] % 4, chunk[3]];
        let buffer = &mut [0; 72];
        let frame = CanFrame::new(u32::from(chunk[1] % 4), false, &data).to_socketcan(buffer);
        engine.feed(&Event::Frame(Frame::new(number, now, LinkType::SOCKETCAN, frame)));
    }
    engine.advance(now * 1000);
    buslint_fuzz::report(engine);
});
