//! Feeds an engine frame by frame, at chosen times.

use buslint_checker::{Bus, Engine, Outcome, Setup};
use buslint_decoder::{CanFrame, Event, Frame, LinkType, carrier, nop};

pub const US: i64 = 1_000;
pub const MS: i64 = 1_000_000;
pub const RING: &str =
    "protocol = 'nop'\nbitrate = 100_000_000\n[nop]\norder = [1, 2, 3]\ntimeout = '500us'\n";

pub struct Script {
    pub engine: Engine,
    pub now: i64,
    pub interface: u32,
    pub is_corrupt: bool,
    frames: u64,
}

impl Script {
    pub fn new(setup: Setup) -> Self {
        Self { engine: Engine::new(setup), now: 0, interface: 0, is_corrupt: false, frames: 0 }
    }

    pub fn setup(bus_file: &str) -> Setup {
        Setup::for_bus(Bus::parse("bus.toml", bus_file).unwrap())
    }

    pub fn on(bus_file: &str) -> Self {
        Self::new(Self::setup(bus_file))
    }

    pub fn record(&mut self, link_type: LinkType, bytes: &[u8]) {
        self.frames += 1;
        let mut frame = Frame::new(self.frames, self.now, link_type, bytes);
        (frame.interface, frame.corrupt) = (self.interface, self.is_corrupt);
        self.engine.feed(&Event::Frame(frame));
    }

    /// Keepalives, 20 µs apart.
    pub fn nop(&mut self, senders: &[u32]) -> &mut Self {
        let (mut body, mut bytes) = (Vec::new(), Vec::new());
        for &sender in senders {
            nop::Layout::default().encode(&nop::Message::new(nop::Kind::Keepalive, sender), &mut body);
            carrier::ethernet_frame(sender, 0x88B5, &[&body], &mut bytes);
            self.now += 20 * US;
            self.record(LinkType::ETHERNET, &bytes);
        }
        self
    }

    pub fn foreign(&mut self) -> &mut Self {
        let mut bytes = Vec::new();
        carrier::ethernet_frame(9, 0x0800, &[], &mut bytes);
        self.record(LinkType::ETHERNET, &bytes);
        self
    }

    pub fn can(&mut self, time: i64, frame: CanFrame<'_>) {
        self.now = time;
        self.record(LinkType::SOCKETCAN, frame.to_socketcan(&mut [0; 72]));
    }

    pub fn wait(&mut self, time: i64) -> &mut Self {
        self.now += time;
        self
    }

    pub fn finish(&mut self) -> Outcome {
        self.engine.finish()
    }
}

/// Each finding as `rule subject @frame`, with `xN` if it repeats.
pub fn brief(outcome: &Outcome) -> Vec<String> {
    let line = |finding: &buslint_checker::Finding| {
        let subject = finding.subject.map(|subject| format!(" {subject}")).unwrap_or_default();
        let repeats =
            if finding.occurrences > 1 { format!(" x{}", finding.occurrences) } else { String::new() };
        format!("{}{subject} @{}{repeats}", finding.rule.name, finding.frame)
    };
    outcome.findings.iter().map(line).collect()
}

/// Plays CAN frames that are written as `ID#DATA`, 2 ms apart, and goes on for seven seconds. A word such as `+300`
/// is a pause in milliseconds, and a dot fills a frame up to eight bytes.
pub fn converse(setup: Setup, text: &str) -> Outcome {
    let mut script = Script::new(setup);
    let mut now = 0;
    let mut next_tick = 0;
    for word in text.split_whitespace().chain(["+7000"]) {
        now += word.strip_prefix('+').map_or(2, |pause| pause.parse().unwrap());
        while next_tick < now {
            script.can(next_tick * MS, CanFrame::new(0x80, false, &[]));
            next_tick += 50;
        }
        let Some((id, digits)) = word.split_once('#') else { continue };
        let id = u32::from_str_radix(id, 16).unwrap();
        if digits == "R" {
            script.can(now * MS, CanFrame { remote: true, ..CanFrame::new(id, id > 0x7FF, &[]) });
            continue;
        }
        let digits = match digits.strip_suffix('.') {
            Some(start) => format!("{start:0<16}"),
            None => digits.into(),
        };
        let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
        let data: Vec<_> = (0..digits.len()).step_by(2).map(byte).collect();
        script.can(now * MS, CanFrame::new(id, id > 0x7FF, &data));
    }
    script.finish()
}

/// The rule and the subject of each error and warning, on one line.
pub fn blamed(outcome: &Outcome) -> String {
    let mut lines = Vec::new();
    for finding in outcome.findings.iter().filter(|it| it.severity > buslint_checker::Severity::Info) {
        let subject = finding.subject.map(|subject| format!(" {subject}")).unwrap_or_default();
        lines.push(format!("{}{subject}", finding.rule.name));
    }
    lines.join(", ")
}
