use std::path::Path;

use buslint_capture::{ReadOptions, Reader};
use buslint_checker::{Bus, Hints};
use buslint_simulator::{Example, Options, Simulation, Span};
use buslint_tui::Key;

use super::super::tape::CaptureFile;
use super::*;
use crate::options::TextFiles;

#[test]
fn a_replay_ends_with_the_report_of_check_with_or_without_a_bus_file() {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples");
    for example in buslint_simulator::examples() {
        let path = samples.join(format!("{}-faulty.pcapng", example.name));
        let bus_file = samples.join(format!("{}.toml", example.name));
        let bus = TextFiles::default().bus_file(&bus_file, &Hints::default()).unwrap().buses.remove(0);
        for setup in [Setup::for_bus(bus), Setup::default()] {
            let mut reader = Reader::open(&path).unwrap();
            let mut run = Run::new("sample", setup.clone(), false);
            while let Some(event) = reader.next_event().unwrap() {
                run.feed(&event);
            }
            let checked = run.finish(Ok(()));
            let mut rig = Rig::new(CaptureFile::new(path.clone(), ReadOptions::default()), setup);
            for detour in [Request::StepBack, Request::PreviousFinding, Request::GoTo("7".into())] {
                rig.ask(Request::GoTo("1000000".into()));
                rig.ask(detour);
            }
            while rig.replay.state != PlayState::Ended {
                rig.ask(Request::NextFinding);
            }
            assert_eq!(buslint_report::json(&rig.replay.into_report()), buslint_report::json(&checked));
        }
    }
}

struct Rig<T> {
    replay: Replay<T>,
    screen: Screen,
}

impl<T: Rewindable> Rig<T> {
    fn new(events: T, setup: Setup) -> Self {
        let replay =
            Replay::new("sample", events, Screen::watching(setup), false, Speed::at_most(1.0)).unwrap();
        Self { replay, screen: Screen::new("") }
    }

    fn ask(&mut self, request: Request) {
        self.replay.handle_request(request, &mut self.screen);
        loop {
            let change = self.replay.deliver_frames(&mut self.screen);
            if change != Change::Backlog {
                self.replay.show(&mut self.screen);
            }
            if change == Change::Nothing && self.screen.first_missed_frame().is_none() {
                return;
            }
        }
    }

    fn press(&mut self, key: Key) {
        if let Some(request) = self.screen.press(key) {
            self.ask(request);
        }
        self.screen.text(150, 40);
    }

    /// Every view, without the header's line of rates, which depends on what was shown before.
    fn views(&mut self) -> String {
        let mut text = String::new();
        for key in "134567".chars() {
            self.press(Key::Char(key));
            text.extend(
                self.screen.text(150, 40).split_inclusive('\n').filter(|line| !line.contains(" rate ")),
            );
        }
        text
    }
}

/// Enough frames for several bookmarks.
struct Long {
    bus: Bus,
    options: Options,
    simulation: Option<Simulation>,
}

impl Long {
    fn rig(example: &Example) -> Rig<Self> {
        let bus = example.bus().unwrap();
        let options = Options { length: Some(Span::Frames(70_000)), ..example.options.clone() };
        let mut rig = Rig::new(Self { bus: bus.clone(), options, simulation: None }, Setup::for_bus(bus));
        rig.ask(Request::GoTo("50".into()));
        for key in [Key::Char('2'), Key::Enter, Key::Enter] {
            rig.press(key);
        }
        rig
    }
}

impl Rewindable for Long {
    fn rewind(&mut self) -> anyhow::Result<EventBuffer> {
        let mut window = EventBuffer::default();
        self.simulation = Some(Simulation::new(&self.bus, &self.options)?);
        for _ in 0..512 {
            self.read(&mut window)?;
        }
        self.simulation = Some(Simulation::new(&self.bus, &self.options)?);
        Ok(window)
    }

    fn read(&mut self, into: &mut EventBuffer) -> anyhow::Result<()> {
        if let Some(event) = self.simulation.as_mut().unwrap().next_event()? {
            into.push(&event);
        }
        Ok(())
    }
}

#[test]
fn a_place_looks_the_same_by_whatever_way_it_was_reached() {
    for name in ["nop", "hybrid"] {
        let mut rig = Long::rig(&buslint_simulator::example(name).unwrap());
        rig.ask(Request::GoTo("60000".into()));
        let straight = rig.views();
        assert!(straight.contains("frames") && rig.replay.position.frame == 60_000);

        rig.ask(Request::Step);
        rig.ask(Request::StepBack);
        assert!(rig.replay.bookmarks.before(Bound::Frame(60_000)).position.frame > 0);
        assert_eq!(rig.views(), straight, "{name}, a step back");

        rig.ask(Request::GoTo("60".into()));
        rig.ask(Request::GoTo("60000".into()));
        assert_eq!(rig.views(), straight, "{name}, a jump ahead");
    }
}

#[test]
fn without_a_temporary_file_it_goes_back_by_reading_again() {
    let mut rig = Long::rig(&buslint_simulator::example("nop").unwrap());
    rig.ask(Request::GoTo("300".into()));
    let straight = rig.views();
    rig.replay.tape.lose_spool();
    rig.ask(Request::GoTo("20000".into()));
    rig.ask(Request::GoTo("300".into()));
    assert_eq!(rig.views(), straight);
}

#[test]
fn findings_are_visited_in_both_directions_and_a_time_stops_before_later_frames() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/nop-faulty.pcapng");
    let mut rig = Rig::new(CaptureFile::new(path, ReadOptions::default()), Setup::default());
    let mut frame_after = |request| {
        rig.ask(request);
        rig.replay.position.frame
    };
    let first = frame_after(Request::NextFinding);
    let second = frame_after(Request::NextFinding);
    assert!(0 < first && first < second);
    assert_eq!(frame_after(Request::PreviousFinding), first);
    assert_eq!(frame_after(Request::PreviousFinding), first);
    assert_eq!(frame_after(Request::GoTo("17.1ms".into())), 204);
    assert_eq!(frame_after(Request::GoTo("-7.85ms".into())), 204);
    assert_eq!(frame_after(Request::GoTo("soon".into())), 204);
    assert!(rig.screen.text(80, 24).contains("`soon` is no place"));
}

#[test]
fn a_replay_ends_at_the_end_of_its_range_and_says_so_to_a_search() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/nop-faulty.pcapng");
    for (to, last) in [("150", 150), ("8.4ms", 103)] {
        let setup = Setup { to: to.parse().ok(), ..Setup::default() };
        let mut rig = Rig::new(CaptureFile::new(path.clone(), ReadOptions::default()), setup);
        rig.ask(Request::GoTo("1".into()));
        while rig.replay.state != PlayState::Ended {
            rig.ask(Request::NextFinding);
        }
        assert!(rig.screen.text(80, 24).contains("the end came before another finding"));
        assert_eq!(rig.screen.frames_in_view().frames().last().map(|frame| frame.number), Some(last));
        rig.ask(Request::StepBack);
        assert_eq!(rig.replay.position.frame, last - 1);
    }
}

#[test]
fn a_requirements_finding_is_visited_on_a_capture_of_several_buses() {
    let requirement = "protocol = 'can'\n[[require]]\nname = 'never-asks'\nalways = 'id != 0x400'\n";
    let bus = Bus::parse("bus.toml", requirement).unwrap();
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/car/faulty.log");
    let mut rig = Rig::new(CaptureFile::new(path, ReadOptions::default()), Setup::for_bus(bus));
    rig.ask(Request::GoTo("1".into()));
    rig.ask(Request::NextFinding);
    let place = rig.replay.position.frame;
    let text = rig.screen.text(80, 24);
    assert!(rig.replay.state == PlayState::Paused && text.contains("require.never-asks"), "{text}");
    assert!(!text.contains("rate 0/s"), "{text}");
    rig.ask(Request::GoTo("1000".into()));
    while rig.replay.position.finding_before(false).is_some() {
        rig.ask(Request::PreviousFinding);
    }
    assert_eq!(rig.replay.position.frame, place);

    for (frame, is_shown) in [("57", true), ("56", false)] {
        rig.ask(Request::GoTo(frame.into()));
        assert_eq!(rig.screen.text(80, 24).contains("require.never-asks  #57"), is_shown, "{frame}");
    }
}
