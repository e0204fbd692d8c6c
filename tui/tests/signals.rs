//! A lane in full, plots, filters by expression, and the frames that are saved.

#![cfg(test)]

use std::sync::Arc;

use buslint_checker::{Bus, Engine, Hints, Setup};
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Event, Frame, LinkType};
use buslint_tui::{Key, Request, Screen, Source};
use insta::assert_snapshot;

const DBC: &str = r#"
BO_ 256 Drive: 3 Inverter
 SG_ Torque : 0|16@1- (0.5,0) [0|0] "Nm" Cabin
 SG_ Mode : 16|2@1+ (1,0) [0|3] "" Cabin
BO_ 512 Pedal: 1 Cabin
 SG_ Brake : 0|1@1+ (1,0) [0|1] "" Inverter
VAL_ 256 Mode 0 "OFF" 1 "READY" 2 "RUN" ;
"#;
const BUS: &str = "protocol = 'can'\ntolerance = '100us'\n[[can.message]]\nid = 256\nperiod = '10ms'\n";
const MS: i64 = 1_000_000;

struct Rig {
    engine: Engine,
    screen: Screen,
    frames: u64,
}

impl Rig {
    fn new() -> Self {
        let hints = Hints { dbcs: vec![Arc::new(Database::parse(DBC).unwrap()).into()], ..Hints::default() };
        let bus = Bus::parse_with("bus.toml", BUS, &hints).unwrap();
        let engine = Engine::new(Screen::watching(Setup { hints, ..Setup::for_bus(bus) }));
        Self { engine, screen: Screen::new("rig"), frames: 0 }
    }

    /// Twelve seconds. The torque is a saw, the brake is down in the last tenth of each second, and one frame is late.
    fn after_a_drive() -> Self {
        let mut rig = Self::new();
        for tick in 0..1200_i16 {
            let time = i64::from(tick) * 10 * MS;
            let [low, high] = (tick % 50 * 4 - 40).to_le_bytes();
            rig.send(256, time + if tick == 1150 { 7 * MS } else { 0 }, &[low, high, (tick / 40 % 3) as u8]);
            if tick % 10 == 0 {
                rig.send(512, time + 8 * MS, &[u8::from(tick % 100 == 90)]);
            }
        }
        rig.show();
        rig
    }

    fn send(&mut self, id: u32, time: i64, data: &[u8]) {
        self.frames += 1;
        let mut record = [0; 72];
        let record = CanFrame::new(id, false, data).to_socketcan(&mut record);
        let event = Event::Frame(Frame::new(self.frames, time, LinkType::SOCKETCAN, record));
        self.engine.feed(&event);
        self.engine.advance(time);
        self.screen.add_event(&event);
    }

    fn show(&mut self) -> String {
        self.screen.show(self.engine.snapshot(), &self.engine, Source::Live);
        self.screen.text(80, 24)
    }

    fn typed(&mut self, keys: &str) -> String {
        for key in keys.chars() {
            let key = match key {
                '\n' => Key::Enter,
                '\x1b' => Key::Escape,
                _ => Key::Char(key),
            };
            if self.screen.press(key) == Some(Request::Refresh) {
                self.show();
            }
            self.screen.text(80, 24);
        }
        self.screen.text(80, 24)
    }

    fn saved(&self) -> Vec<u64> {
        self.screen.frames_in_view().frames().map(|frame| frame.number).collect()
    }
}

#[test]
fn a_message_is_opened_and_its_signals_are_plotted() {
    let mut rig = Rig::after_a_drive();
    assert_snapshot!("opened_80x24", rig.typed("j\n"));
    assert_snapshot!("opened_with_plots_80x24", rig.typed("\nj\n"));
    assert_snapshot!("opened_with_plots_150x40", rig.screen.text(150, 40));
    assert_snapshot!("plots_80x24", rig.typed("\x1bj\n\n7"));
    assert!(rig.typed("x").contains("Nothing is plotted"));
}

#[test]
fn no_size_or_zoom_makes_a_plot_panic() {
    let mut rig = Rig::after_a_drive();
    rig.typed("2\n\nj\n\x1bj\n\n");
    for keys in ["w", &"+".repeat(40), "hhh", &"-".repeat(60), "hh", "0", "7", "w"] {
        rig.typed(keys);
        for (width, height) in [(20, 10), (21, 12), (27, 28), (132, 10), (300, 11)] {
            assert_eq!(rig.screen.text(width, height).lines().count(), height.into());
        }
    }
}

#[test]
fn a_paused_live_bus_keeps_its_table_and_the_plots_miss_nothing() {
    let mut rig = Rig::after_a_drive();
    assert!(rig.typed("2\n ").contains(" 78.0 "));
    rig.send(256, 12_000 * MS, &[0xE8, 3, 0]);
    assert!(!rig.show().contains(" 500.0 "));
    assert!(rig.typed(" ").contains(" 500.0 "));
}

#[test]
fn a_filter_is_a_condition_if_it_can_be_read_as_one() {
    let mut rig = Rig::after_a_drive();
    rig.typed("5/becomes(Brake == 1)\n");
    assert_eq!(rig.saved(), (0..12).map(|second| 110 * second + 101).collect::<Vec<_>>());
    let lanes = rig.typed("2");
    assert!(lanes.contains("0x200 Pedal") && !lanes.contains("►0x100"), "{lanes}");

    // A signal keeps its value on the frames of other messages.
    rig.typed("\x1b5/Drive and Brake == 1 and Torque > 76\n");
    assert_eq!(rig.saved().len(), 12);

    assert!(rig.typed("\x1b/Brak == 1").contains("did you mean `Brake`?"));
    assert!(rig.typed("\x1b/layer == 'isotp'").contains("no machine, `layer`"));
    rig.typed("\x1b/brake=1\n");
    assert_eq!(rig.saved().len(), 12);
}

#[test]
fn saved_frames_have_a_hole_where_others_were_left_out_and_keep_the_recorders_drops() {
    let mut rig = Rig::after_a_drive();
    let drop = Event::Dropped { interface: 0, count: 3 };
    rig.screen.add_event(&drop);
    let holes =
        |rig: &Rig| rig.screen.frames_in_view().iter().filter(|it| matches!(it, Event::Hole { .. })).count();
    assert_eq!((rig.saved().len(), holes(&rig)), (1320, 0));
    assert!(rig.screen.frames_in_view().iter().any(|event| event == drop));
    rig.typed("2j\n");
    assert_eq!((rig.saved().len(), holes(&rig)), (120, 119));
}

#[test]
fn saved_frames_end_at_the_present_unless_later_ones_are_left_out() {
    let mut rig = Rig::after_a_drive();
    rig.engine.advance(20_000 * MS);
    rig.show();
    assert_eq!(rig.screen.frames_in_view().iter().last(), Some(Event::End { time_ns: 20_000 * MS }));
    rig.typed("5/Pedal\n");
    assert!(matches!(rig.screen.frames_in_view().iter().last(), Some(Event::Frame(_))));
}

#[test]
fn bytes_that_do_not_fit_end_in_an_ellipsis_and_a_short_run_fills_its_plot() {
    let mut rig = Rig::new();
    for tick in 0..30 {
        rig.send(256, tick * 10 * MS, &[0xAB; 64]);
    }
    rig.show();
    let text = rig.typed("2\n\n");
    assert!(text.contains("ab ab …  frame 30"), "{text}");
    assert!(text.contains("Plot  290 ms") || text.contains("Plot  580 ms"), "{text}");
}

#[test]
fn a_state_says_what_is_so() {
    let row = |rig: &mut Rig, name: &str| {
        rig.show();
        rig.typed("2").lines().find(|line| line.contains(name)).unwrap().to_owned()
    };
    let mut rig = Rig::after_a_drive();
    let is_provisional = rig.show().contains("(provisional)");
    let found = row(&mut rig, "0x100 Drive").split_whitespace().nth(7).unwrap().to_owned();
    assert!(is_provisional && found == "1", "{found}");
    assert!(rig.show().contains("Findings  can.period ×1"));
    for tick in 1200..1300 {
        rig.send(256, tick * 10 * MS, &[0; 3]);
    }
    assert!(row(&mut rig, "0x200 Pedal").contains("silent"));
    rig.send(256, 12_991 * MS, &[0; 3]);
    let early = row(&mut rig, "0x100 Drive");
    assert!(early.contains("early"), "{early}");
}
