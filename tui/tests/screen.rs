//! The screen on simulated buses: snapshots of each panel, and what keys do.

#![cfg(test)]

use std::sync::Arc;

use buslint_checker::{Allowance, Bus, Engine, Setup};
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Event, Frame, LinkType};
use buslint_simulator::{Simulation, example, examples};
use buslint_tui::{Key, Request, Screen, Source};
use insta::assert_snapshot;

const TABS: [&str; 7] = ["bus", "nodes", "timeline", "protocol", "frames", "findings", "plot"];
const PAUSED: Source = Source::Replay { speed: 0.001, paused: true, seeking: false };

struct Rig {
    engine: Engine,
    screen: Screen,
}

impl Rig {
    fn new(setup: Setup) -> Self {
        Self { engine: Engine::new(Screen::watching(setup)), screen: Screen::new("rig") }
    }

    fn feed(&mut self, event: &Event<'_>) {
        self.engine.feed(event);
        self.screen.add_event(event);
        for finding in &self.engine.take_new_findings() {
            self.screen.keep_frames_of(finding);
        }
    }

    /// Ends the first stretch, and shows the run.
    fn finish(mut self, source: Source) -> Screen {
        self.screen.show(self.engine.finish(), &self.engine, source);
        self.screen
    }

    /// A frame is its interface, its identifier and its time.
    fn can(mut self, frames: impl IntoIterator<Item = (u32, u32, Option<i64>)>) -> Self {
        for (number, (interface, id, time)) in (1..).zip(frames) {
            let data = [0x10, number as u8];
            let mut record = [0; 72];
            let record = CanFrame::new(id, false, &data).to_socketcan(&mut record);
            let mut frame = Frame::new(number, time.unwrap_or(0), LinkType::SOCKETCAN, record);
            frame.interface = interface;
            frame.timed = time.is_some();
            self.feed(&Event::Frame(frame));
        }
        self
    }
}

/// The screen for an example, a few frames after its last fault. `edit` changes the bus file.
fn example_screen(name: &str, edit: impl Fn(&str) -> String) -> Screen {
    let example = example(name).unwrap();
    let bus = Bus::parse("bus.toml", &edit(&example.bus_file)).unwrap();
    let mut simulation = Simulation::new(&bus, &example.options).unwrap();
    while simulation.next_event().unwrap().is_some() {}
    let last = simulation.expected().iter().map(|expected| expected.frame).max().unwrap() + 4;
    let mut simulation = Simulation::new(&bus, &example.options).unwrap();
    let mut rig = Rig::new(Setup::for_bus(bus));
    while let Some(event) = simulation.next_event().unwrap() {
        if matches!(event, Event::Frame(frame) if frame.number > last) {
            break;
        }
        rig.feed(&event);
    }
    rig.finish(PAUSED)
}

fn typed(screen: &mut Screen, keys: &str) -> String {
    for key in keys.chars() {
        screen.press(if key == '\n' { Key::Enter } else { Key::Char(key) });
        screen.text(100, 28);
    }
    screen.text(100, 28)
}

#[test]
fn every_panel_on_a_small_and_a_large_terminal() {
    let mut screen = example_screen("nop", str::to_owned);
    for (key, name) in ('1'..).zip(TABS).chain([('?', "help")]) {
        screen.press(Key::Char(key));
        assert_snapshot!(format!("{name}_80x24"), screen.text(80, 24));
        assert_snapshot!(format!("{name}_150x40"), screen.text(150, 40));
    }
}

#[test]
fn each_protocol_shows_its_own_state() {
    for name in ["itp", "fifo-can", "hybrid", "token", "token-virtual", "can", "ethercat"] {
        assert_snapshot!(format!("{name}_80x24"), example_screen(name, str::to_owned).text(80, 24));
    }
}

#[test]
fn no_size_key_or_time_stamp_makes_it_panic() {
    let far = i64::MAX / 2;
    let odd = [[None; 3], [Some(-far), Some(far), Some(0)], [Some(5); 3]].map(|times| {
        Rig::new(Setup::default())
            .can((0..30).map(|index| (index % 2, 0x100 + index % 5, times[index as usize % 3])))
    });
    let example_screens = examples().map(|example| example_screen(example.name, str::to_owned));
    let others = odd.into_iter().chain([Rig::new(Setup::default())]).map(|rig| rig.finish(Source::Live));
    let sizes = [(0, 0), (1, 1), (3, 40), (200, 2), (20, 10), (21, 11), (27, 28), (44, 13), (132, 10)];
    let chars = |text: &'static str| text.chars().map(Key::Char);
    let moves = [Key::End, Key::Left, Key::Home, Key::Right, Key::Enter, Key::Enter];
    for mut screen in example_screens.chain(others) {
        for (turn, key) in chars("w3+bw1-5").chain(moves).chain(chars("6?x/x")).enumerate() {
            screen.press(key);
            let (width, height) = sizes[sizes.len() - 1 - turn % 5];
            assert_eq!(screen.text(width, height).lines().count(), height.into());
        }
        screen.press(Key::Escape);
        for key in chars("1234567") {
            screen.press(key);
            for (width, height) in sizes {
                assert!(screen.text(width, height).lines().all(|line| line.chars().count() <= width.into()));
            }
        }
        for key in std::iter::once(Key::Char('3'))
            .chain([Key::Char('-'); 50])
            .chain([Key::Left; 50])
            .chain([Key::Char('+'); 50])
        {
            screen.press(key);
            screen.text(40, 10);
        }
    }
}

#[test]
fn control_characters_in_names_are_escaped() {
    let mut screen = example_screen("nop", |file| file.replace("right actuator", r"\u001b[2J泵\n"));
    for key in ["1", "2", "3", "4", "5", "6"] {
        assert!(typed(&mut screen, key).contains(r"\u{1b}[2J泵"), "view {key}");
    }
}

#[test]
fn the_filter_narrows_lanes_frames_and_findings() {
    let mut screen = example_screen("nop", str::to_owned);
    let shown = typed(&mut screen, "/FLIGHT\n2");
    assert!(
        shown.contains("node 1 flight computer")
            && !shown.contains("air data")
            && shown.contains("None passes the filter")
    );
    assert!(!typed(&mut screen, "5").contains("air data"));
    screen.press(Key::Escape);
    assert!(typed(&mut screen, "").contains("air data"));
}

#[test]
fn choosing_a_finding_shows_its_frames_and_then_its_time() {
    let mut screen = example_screen("nop", str::to_owned);
    assert!(typed(&mut screen, "1\n").contains("─ error nop.timeout"));
    assert!(typed(&mut screen, "j").contains("─ error nop.order"));
    assert_eq!(screen.press(Key::Enter), Some(Request::Pause));
    assert_snapshot!("finding_in_time_80x24", screen.text(80, 24));
}

#[test]
fn buses_are_switched_between_and_signals_are_decoded() {
    let dbc = "BO_ 256 Speed: 2 ECU\n SG_ Wheel : 0|8@1+ (0.5,0) [0|0] \"km/h\" ECU\n";
    let mut setup = Setup::default();
    setup.hints.dbcs.push(Arc::new(Database::parse(dbc).unwrap()).into());
    let frames = (0..40).map(|index| (index % 2, 0x100 + index % 2, Some(i64::from(index) * 5_000_000)));
    let mut screen = Rig::new(setup).can(frames).finish(Source::Live);
    let first = typed(&mut screen, "5");
    let second = typed(&mut screen, "b");
    assert!(
        first.contains("bus 1/2") && first.contains("Wheel=8.0km/h") && first.contains("0000  10 27"),
        "{first}"
    );
    assert!(second.contains("bus 2/2") && second.contains("0x101") && !second.contains("Wheel"), "{second}");
}

#[test]
fn a_first_stretch_is_shown_as_such_and_never_as_a_pass() {
    let Rig { engine, mut screen } =
        Rig::new(Setup::default()).can((0..40).map(|index| (0, 0x100, Some(index * 10_000_000))));
    screen.show(engine.snapshot(), &engine, Source::Live);
    assert_snapshot!("learning_80x24", screen.text(80, 24));
}

#[test]
fn an_allowed_finding_is_marked_and_has_its_reason() {
    let example = example("nop").unwrap();
    let bus = example.bus().unwrap();
    let mut simulation = Simulation::new(&bus, &example.options).unwrap();
    let mut rig = Rig::new(Setup::for_bus(bus));
    while let Some(event) = simulation.next_event().unwrap() {
        rig.feed(&event);
    }
    let mut outcome = rig.engine.finish();
    for finding in &mut outcome.findings {
        let reason = Some("the supplier knows".into());
        finding.allowed = Some(Allowance { rule: finding.rule, node: None, id: None, at_most: None, reason });
    }
    rig.screen.show(outcome, &rig.engine, PAUSED);
    let text = typed(&mut rig.screen, "6");
    for words in ["■   nop.order", "(allowed) ", "allowed   the supplier knows"] {
        assert!(text.contains(words), "{words}: {text}");
    }
}

#[test]
fn requirements_show_a_machines_state_and_the_open_waits() {
    let requirements = "[[require]]\nname = 'reply'\nwhen = 'id == 1'\nthen = 'id == 2'\nwithin = '2s'\n\
        [[require]]\nname = 'door'\noptional = true\nwhile = 'id == 9'\nalways = 'length == 2'\n\
        [[require]]\nname = 'turn'\n[require.state]\n\
        asking = { enter = 'id == 1', next = ['answering'] }\nanswering = { enter = 'id == 2', next = ['asking'] }\n";
    let bus = Bus::parse("bus.toml", &format!("protocol = 'can'\n[can]\n{requirements}")).unwrap();
    let frames = (0..21).map(|index| (0, 1 + index % 2, Some(i64::from(index) * 1_000_000_000)));
    let mut rig = Rig::new(Setup::for_bus(bus)).can(frames);
    rig.engine.advance(20_500_000_000);
    rig.screen.show(rig.engine.snapshot(), &rig.engine, PAUSED);
    assert_snapshot!("requirements_80x24", rig.screen.text(80, 24));
    let in_full = typed(&mut rig.screen, "4");
    assert!(in_full.contains("door: optional, and never tried: the scope never opened"), "{in_full}");
    assert!(in_full.contains("turn: state: ") && in_full.contains("- reply: "), "{in_full}");
}
