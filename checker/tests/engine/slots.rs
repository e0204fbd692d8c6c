//! Hybrid slots and FIFO CAN: one finding for each cause, and promises that hold from start to end.

use buslint_checker::{Bus, Hints, Outcome, Setup, Severity, Verdict};
use buslint_decoder::{CanFrame, Event, Frame, LinkType, fifo_can, hybrid};

use crate::script::{MS, Script, US, brief};

const CYCLE: &str = "protocol = 'hybrid'\nbitrate = 1e6\ntolerance = '2us'\n[hybrid]\n\
    zone1 = '50us'\nzone2 = '20us'\nzone4 = '160us'\nprecision = '20us'\n";

fn rules(outcome: &Outcome) -> Vec<String> {
    brief(outcome).iter().map(|line| line.split(" @").next().unwrap().into()).collect()
}

/// Slots of 2 ms. Node n is the master of slot n - 1, and sends its sync frame n and the hard frame 16 + n there.
struct Cycle {
    script: Script,
    bus: Bus,
    nodes: u32,
    last_sync_end: Option<i64>,
}

impl Cycle {
    fn new(nodes: u32, length_ns: Option<i64>) -> Self {
        let mut text = String::from(CYCLE);
        for node in 1..=nodes {
            text += &format!(
                "[[hybrid.slot]]\nlength = '2ms'\nframes = 2\nmaster = {node}\nhard = [{}]\n",
                16 + node
            );
        }
        let mut setup = Script::setup(&text);
        setup.length_ns = length_ns;
        Self { script: Script::new(setup), bus: Bus::parse("", &text).unwrap(), nodes, last_sync_end: None }
    }

    fn send(&mut self, earliest: i64, id: u32, data: &[u8]) {
        let frame = CanFrame::new(id, false, data);
        let start = earliest.max(self.script.now + 3 * US);
        self.script.can(start + self.bus.wire().can_ns(&frame), frame);
    }

    /// Sends the sync frame of the run's `slot`, from a master whose clock is so far ahead.
    fn sync(&mut self, slot: i64, ahead: i64) {
        let cycle = i64::from(self.nodes) * 2 * MS;
        let stamp = self.last_sync_end.map(|end| ((end + ahead).rem_euclid(cycle) / US) as u32);
        let index = slot as u32 % self.nodes;
        let mut data = Vec::new();
        hybrid::Layout::default().encode_sync(hybrid::Sync { slot: index, stamp }, &mut data);
        self.send(slot * 2 * MS + 75 * US - ahead, index + 1, &data);
        self.last_sync_end = Some(self.script.now);
    }

    fn slot(&mut self, slot: i64, ahead: i64) {
        self.sync(slot, ahead);
        self.send(0, 17 + slot as u32 % self.nodes, &[]);
    }

    fn slots(&mut self, slots: std::ops::Range<i64>) {
        for slot in slots {
            self.slot(slot, 0);
        }
    }
}

#[test]
fn a_bad_crystal_is_one_finding_wherever_it_takes_its_masters_frames() {
    for drift in [170 * US, -170 * US, 410 * US, -410 * US] {
        let ahead = |slot: i64| if slot % 3 == 1 { (slot / 3 - 10).max(0) * drift } else { 0 };
        let mut slots: Vec<_> = (0..75).collect();
        slots.sort_by_key(|&slot| slot * 2 * MS - ahead(slot));
        let mut cycle = Cycle::new(3, None);
        for slot in slots {
            cycle.slot(slot, ahead(slot));
        }
        let outcome = cycle.script.finish();
        assert_eq!(rules(&outcome), ["hybrid.clock 0x002"], "{drift}");
        assert_eq!(outcome.findings[0].node, Some(2));
    }
}

#[test]
fn a_jump_of_the_phase_after_a_pause_is_part_of_the_restart() {
    let mut cycle = Cycle::new(3, None);
    cycle.slots(0..30);
    cycle.last_sync_end = None;
    for slot in 30..60 {
        cycle.slot(slot, -6700 * US);
    }
    assert_eq!(rules(&cycle.script.finish()), ["bus.restart"]);
}

#[test]
fn a_master_that_starts_late_is_missed_though_there_is_no_phase_without_it() {
    let mut cycle = Cycle::new(2, None);
    for slot in (0..20).step_by(2) {
        cycle.last_sync_end = None;
        cycle.slot(slot, 0);
    }
    cycle.slots(19..200);
    assert_eq!(rules(&cycle.script.finish()), ["hybrid.omission 0x002"]);
}

#[test]
fn slots_that_pass_in_silence_before_the_recording_ends_are_judged() {
    for (length, verdict) in [(61 * MS, Verdict::Pass), (65 * MS, Verdict::Fail)] {
        let mut cycle = Cycle::new(3, Some(length));
        cycle.slots(0..30);
        assert_eq!(cycle.script.finish().verdict, verdict, "{length}");
    }
}

#[test]
fn a_counted_drop_excuses_so_many_omissions_and_no_later_one() {
    for (count, loses_later, verdict) in
        [(2, false, Verdict::Pass), (1, false, Verdict::Fail), (9, true, Verdict::Fail)]
    {
        let mut cycle = Cycle::new(3, None);
        cycle.slots(0..30);
        cycle.script.engine.feed(&Event::Dropped { interface: 0, count });
        cycle.last_sync_end = None;
        cycle.slot(31, 0);
        if loses_later {
            cycle.sync(32, 0);
        } else {
            cycle.slot(32, 0);
        }
        cycle.slots(33..60);
        assert_eq!(cycle.script.finish().verdict, verdict, "{count}");
    }
}

#[test]
fn the_error_rate_that_a_faulty_receiver_causes_is_listed_under_it() {
    let mut error = CanFrame::new(0x08, false, &[0; 8]);
    error.error = true;
    for slots in [90, 9000] {
        let mut cycle = Cycle::new(3, None);
        for slot in 0..slots {
            if (30..90).contains(&slot) {
                cycle.script.can(slot * 2 * MS + 40 * US, error);
            }
            cycle.sync(slot, 0);
            if (30..90).contains(&slot) {
                cycle.script.can(cycle.script.now + 40 * US, error);
            }
            cycle.send(0, 17 + slot as u32 % 3, &[]);
        }
        let outcome = cycle.script.finish();
        let errors: Vec<_> = outcome.findings.iter().filter(|it| it.severity == Severity::Error).collect();
        assert!(matches!(errors[..], [only] if only.rule.name == "hybrid.receiver"), "{:?}", brief(&outcome));
        assert!(errors[0].symptoms.iter().any(|it| it.rule.name == "can.error-rate"));
    }
}

const QUEUE: &str = "protocol = 'fifo-can'\nbitrate = 1e6\n[fifo-can]\nslots = 12\nidle = '500us'\n";

fn fifo_frame(node: u32, wait: u32) -> CanFrame<'static> {
    CanFrame::new(
        fifo_can::Layout::default().encode(fifo_can::Identifier { class: 0, wait, node }),
        false,
        &[],
    )
}

#[test]
fn a_frame_that_is_missing_from_a_full_queue_blames_no_node() {
    let streams = "stream = [{ node = 1, slots = 4 }, { node = 2, slots = 4 }, { node = 3, slots = 4 }]";
    let mut script = Script::on(&format!("{QUEUE}{streams}"));
    for round in (0..100).filter(|&round| round != 50) {
        script.can(i64::from(round) * 55 * US, fifo_frame(round / 4 % 3 + 1, 11));
    }
    assert_eq!(rules(&script.finish()), ["fifo-can.wait"]);
}

#[test]
fn a_fifo_deadline_with_no_time_stamps_is_no_pass() {
    for (keys, verdict) in [("", Verdict::Pass), (", deadline = '1ms'", Verdict::Inconclusive)] {
        let mut script = Script::on(&format!("{QUEUE}stream = [{{ node = 1{keys} }}]"));
        let mut buffer = [0; 72];
        let bytes = fifo_frame(1, 0).to_socketcan(&mut buffer);
        for number in 1..100 {
            let mut frame = Frame::new(number, 0, LinkType::SOCKETCAN, bytes);
            frame.timed = false;
            script.engine.feed(&Event::Frame(frame));
        }
        assert_eq!(script.finish().verdict, verdict, "{keys}");
    }
}

#[test]
fn a_pause_before_the_phase_is_found_is_one_silence() {
    let mut cycle = Cycle::new(3, None);
    cycle.slots(0..1);
    cycle.last_sync_end = None;
    cycle.slots(300..400);
    assert_eq!(rules(&cycle.script.finish()), ["bus.silent"]);
}

#[test]
fn a_hard_frame_is_missed_while_the_masters_send_no_stamps() {
    for (unstamped, missing, wanted) in [
        (60..180, 0..0, &[][..]),
        (60..180, 90..150, &["hybrid.omission 0x012"]),
        (0..60, 0..60, &["hybrid.omission 0x012"]),
    ] {
        let mut cycle = Cycle::new(3, None);
        for slot in 0..600 {
            cycle.last_sync_end.take_if(|_| unstamped.contains(&slot));
            if slot % 3 == 1 && missing.contains(&slot) { cycle.sync(slot, 0) } else { cycle.slot(slot, 0) }
        }
        assert_eq!(rules(&cycle.script.finish()), wanted, "{missing:?}");
    }
}

#[test]
fn rough_stamps_do_not_make_a_fifo_bus_seem_faster_and_so_idle() {
    let bus = Bus::parse("", "protocol = 'fifo-can'\nbitrate = 125_000").unwrap();
    let hints = Hints { protocol: Some(bus.protocol()), ..Hints::default() };
    let mut script = Script::new(Setup { hints, ..Setup::default() });
    for round in 0..200 {
        // Now and then node 2 has waited for node 1. A frame takes 952 µs, and the recorder ticks every 125.
        let senders = if round % 10 == 1 { 2 } else { 1 };
        for node in 1..=senders {
            let frame = CanFrame::new(fifo_frame(node, node - 1).id, false, &[0x55; 8]);
            let end = round * 7013 + i64::from(node) * 952;
            let noise = (round * round * 7 + i64::from(node) * 3) % 17;
            script.can((end / 125 * 125 + noise) * US, frame);
        }
    }
    let outcome = script.finish();
    assert_eq!(brief(&outcome), [""; 0]);
    assert!(outcome.buses[0].bitrate <= Some(125_000), "{:?}", outcome.assumptions);
}
