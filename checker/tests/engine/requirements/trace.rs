//! CAN buses with three messages, and recordings of them.

use std::sync::Arc;

use buslint_checker::{Bus, BusError, Hints, Outcome, Setup};
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Event};

use crate::script::Script;

const BUS: &str = "protocol = 'can'\nrules.'can.timeout' = 'off'\n";
/// Message `Mn` has the identifier n, and its signal `Sn` is its first byte.
const DBC: &str = "\
BO_ 1 M1: 2 Node\n SG_ S1 : 0|8@1+ (1,0) [0|0] \"\" Node\n
BO_ 2 M2: 2 Node\n SG_ S2 : 0|8@1+ (1,0) [0|0] \"\" Node\n
BO_ 3 M3: 2 Node\n SG_ S3 : 0|8@1+ (1,0) [0|0] \"\" Node\n
VAL_ 1 S1 0 \"IDLE\" 1 \"RUN\" ;\n";

#[derive(Clone, Debug, Default)]
pub struct Record {
    pub time: i64,
    pub interface: u32,
    pub id: u32,
    pub data: Vec<u8>,
    pub is_damaged: bool,
    pub follows_gap: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub records: Vec<Record>,
    /// Until when the recorder ran, if it says.
    pub end: Option<i64>,
}

/// The bus, on any interface and with no timeouts of its own, and a file of requirements.
pub fn setup(requirements: &str) -> Result<Setup, BusError> {
    let hints = Hints { dbcs: vec![Arc::new(Database::parse(DBC).unwrap()).into()], ..Hints::default() };
    let mut setup = Setup::for_bus(Bus::parse_with("bus.toml", BUS, &hints).unwrap());
    setup.require("own.toml", requirements)?;
    Ok(setup)
}

impl Record {
    pub fn feed(&self, script: &mut Script) {
        if self.follows_gap {
            script.engine.feed(&Event::Dropped { interface: self.interface, count: 1 });
        }
        script.interface = self.interface;
        script.is_corrupt = self.is_damaged;
        script.can(self.time, CanFrame::new(self.id, false, &self.data));
    }
}

impl Trace {
    pub fn check(&self, setup: Setup) -> Outcome {
        let mut script = Script::new(setup);
        for record in &self.records {
            record.feed(&mut script);
        }
        self.finish(script)
    }

    pub fn finish(&self, mut script: Script) -> Outcome {
        if let Some(time_ns) = self.end {
            script.engine.feed(&Event::End { time_ns });
        }
        script.finish()
    }
}
