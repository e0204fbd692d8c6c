//! The papers' finer points, each on a few scripted frames.

use buslint_checker::{Bus, Feasibility, Outcome, Quantity, Verdict};
use buslint_decoder::{CanFrame, Field, LinkType, fifo_can, hybrid, itp, nop, token};

use crate::script::{MS, RING, Script, US, brief};

fn rules(outcome: &Outcome) -> Vec<String> {
    brief(outcome).iter().map(|line| line.split(" @").next().unwrap().into()).collect()
}

fn send_nop(script: &mut Script, layout: &nop::Layout, gap: i64, message: nop::Message<'_>) {
    let (mut body, mut bytes) = (Vec::new(), Vec::new());
    layout.encode(&message, &mut body);
    layout.wrap(message.sender, &body, &mut bytes);
    script.wait(gap).record(LinkType::ETHERNET, &bytes);
}

#[test]
fn a_nop_clock_is_held_to_the_others_and_not_to_the_recorders() {
    let stamp = Field::new(8, 2, None, buslint_decoder::Endian::Big).unwrap();
    let layout = nop::Layout { header: 12, stamp, ..nop::Layout::default() };
    for (ppm, wanted) in [([300, 310, 290], &[][..]), ([0, 900, 20], &["nop.drift node 2"])] {
        let mut script =
            Script::on(&format!("{RING}[layout]\nheader = 12\nstamp = {{ offset = 8, size = 2 }}"));
        for turn in 0..30_000 {
            let mut message = nop::Message::new(nop::Kind::Keepalive, turn % 3 + 1);
            message.stamp = ((script.now + script.now * ppm[turn as usize % 3] / 1_000_000) / US) as u32;
            send_nop(&mut script, &layout, 400 * US, message);
        }
        let outcome = script.finish();
        assert!(outcome.unchecked.iter().all(|it| it.rule.name != "nop.drift"));
        assert_eq!(rules(&outcome), wanted);
    }
}

#[test]
fn a_nop_clock_that_begins_to_drift_late_is_found_unless_all_seem_to() {
    let stamp = Field::new(8, 4, None, buslint_decoder::Endian::Big).unwrap();
    let layout = nop::Layout { header: 12, stamp, ..nop::Layout::default() };
    let drifts = &["nop.drift node 2"][..];
    for (ppm, wanted) in
        [([0, 2000, 0], drifts), ([0, -2000, 0], drifts), ([0, 150, 0], &[]), ([2000; 3], &[])]
    {
        let mut script =
            Script::on(&format!("{RING}[layout]\nheader = 12\nstamp = {{ offset = 8, size = 4 }}"));
        let mut gains = [0; 3];
        for turn in 0..40_000 {
            let place = turn as usize % 3;
            // For the last 0.8 s of 16, in which each node sends every 1.2 ms.
            if turn >= 38_000 {
                gains[place] += 1200 * US * ppm[place] / 1_000_000;
            }
            let mut message = nop::Message::new(nop::Kind::Keepalive, turn % 3 + 1);
            message.stamp = ((script.now + gains[place]) / US) as u32;
            send_nop(&mut script, &layout, 400 * US, message);
        }
        assert_eq!(rules(&script.finish()), wanted, "{ppm:?}");
    }
}

#[test]
fn a_lost_nop_message_is_listed_with_the_frame_that_recovers_it() {
    let mut script = Script::on(&format!("{RING}repeat = 'bus'"));
    for turn in (1..40_u8).filter(|&turn| turn != 20) {
        let (mut message, own, last) =
            (nop::Message::new(nop::Kind::Data, u32::from(turn % 3 + 1)), [turn; 2], [turn - 1; 2]);
        (message.message, message.repeat) = (Some(&own[..]), Some(&last[..]));
        send_nop(&mut script, &nop::Layout::default(), if turn == 21 { 40 * US } else { 20 * US }, message);
    }
    let outcome = script.finish();
    let losses = outcome.buses[0].figures.tables.iter().find(|table| table.key == "losses").unwrap();
    assert_eq!(
        losses.rows[0].iter().map(Quantity::to_string).collect::<Vec<_>>(),
        ["node 3", "20", "2 bytes, recovered by frame 20"]
    );
}

#[test]
fn a_babbler_is_one_finding_however_long_it_goes_on_and_may_have_to_end_the_bus() {
    for (key, wanted) in [
        ("", &["nop.order node 3", "nop.babble node 3"][..]),
        ("babble_shutdown = true", &["nop.order node 3", "nop.babble node 3", "nop.shutdown node 2"]),
    ] {
        let mut script = Script::on(&format!("{RING}babble_limit = 2\n{key}"));
        script.nop(&[1, 2, 3].repeat(3)).nop(&[1, 2, 3, 3].repeat(30));
        assert_eq!(rules(&script.finish()), wanted);
    }
}

#[test]
fn a_ring_may_wait_one_timeout_however_many_have_died() {
    for (key, is_accepted) in [("single_timeout = true", true), ("", false)] {
        let mut script = Script::on(&format!("{}{key}", RING.replace("3]", "3, 4]")));
        script.nop(&[1, 2, 3, 4].repeat(3)).nop(&[1]);
        for (sender, gap) in [(4, 520 * US), (1, 20 * US)] {
            let mut message = nop::Message::new(nop::Kind::Timeout, sender);
            message.suspect = 2;
            send_nop(&mut script, &nop::Layout::default(), gap, message);
        }
        let found = rules(&script.nop(&[4, 1].repeat(6)).finish());
        assert_eq!(found == ["nop.timeout node 2", "nop.timeout node 3"], is_accepted, "{found:?}");
    }
}

#[test]
fn an_itp_node_must_be_back_within_its_limit() {
    for (limit, last) in [("1ms", "itp.rejoin node 2"), ("200us", "itp.slow-rejoin node 2")] {
        let bus = format!(
            "protocol = 'itp'\nbitrate = 1e6\n[itp]\norder = [1, 2, 3]\ntimeout = '10us'\nmax_outage = '{limit}'"
        );
        let (mut script, mut record) = (Script::on(&bus), Vec::new());
        for (cycle, node) in (0..12).flat_map(|cycle| [1, 2, 3].map(|node| (cycle, node))) {
            if node == 2 && (4..8).contains(&cycle) {
                script.wait(10 * US);
            } else {
                itp::Layout::default().encode(node, 63, &[], &mut record);
                script.wait(42 * US).record(LinkType::USER0, &record);
            }
        }
        assert_eq!(rules(&script.finish()), ["itp.timeout node 2", last]);
    }
}

/// Cycles of the virtual mode, each a list of senders with their traffic classes.
fn token_cycles(keys: &str, odd_cycle: &[(u8, u32)]) -> Vec<String> {
    const FRAME: i64 = 296 * US;
    let mut script = Script::on(&format!(
        "protocol = 'token'\nbitrate = 1e6\n[token]\nmode = 'virtual'\nschedules = [[1, 2]]\n{keys}"
    ));
    for cycle in 0..9 {
        let (turns, layout) =
            (if cycle == 4 { odd_cycle } else { &[(1, 0), (2, 0)] }, token::Layout::default());
        let entries: Vec<_> = turns.iter().map(|turn| turn.0).collect();
        script
            .wait(FRAME)
            .record(LinkType::USER1, &layout.encode(&token::Message::new(token::Kind::St, 0, 255, &entries)));
        for &(sender, traffic) in turns {
            let mut message = token::Message::new(token::Kind::Data, sender.into(), 255, &[]);
            message.traffic = traffic;
            script.wait(FRAME).record(LinkType::USER1, &layout.encode(&message));
            script.wait(FRAME / 2);
        }
    }
    rules(&script.finish())
}

#[test]
fn extra_token_entries_may_stand_anywhere_and_must_be_for_a_listed_node() {
    assert_eq!(token_cycles("sporadic = [7]", &[(7, 1), (1, 0), (7, 2), (2, 0)]), [""; 0]);
    assert_eq!(token_cycles("", &[(1, 0), (7, 1), (2, 0)]), ["token.unknown-node node 7"]);
    assert_eq!(token_cycles("", &[(2, 0), (1, 0)]), ["token.schedule node 0"]);
    assert_eq!(token_cycles("", &[(1, 2), (2, 0), (1, 0)]), ["token.priority node 1"]);
}

const QUEUE: &str = "protocol = 'fifo-can'\nbitrate = 1e6\n[fifo-can]\nslots = 6\nclass_bits = 1\nwait_bits = 5\nslot_time = '100us'\n";

/// Frames as class, wait and node. Those that have not waited follow a pause of 1 ms.
fn fifo_frames(streams: &str, frames: impl IntoIterator<Item = (u32, u32, u32)>) -> Vec<String> {
    let (mut script, mut layout) =
        (Script::on(&format!("{QUEUE}stream = [{streams}]")), fifo_can::Layout::default());
    (layout.class_bits, layout.wait_bits) = (1, 5);
    for (class, wait, node) in frames {
        let id = layout.encode(fifo_can::Identifier { class, wait, node });
        script.can(script.now + if wait == 0 { MS } else { 55 * US }, CanFrame::new(id, false, &[]));
    }
    rules(&script.finish())
}

#[test]
fn fifo_streams_keep_their_class_period_and_stagger() {
    let two_classes =
        "{ node = 1, class = 0 }, { node = 1, class = 1, period = '2ms' }, { node = 2, class = 1 }";
    let healthy = [(0, 0, 1), (1, 1, 1), (1, 0, 2)].repeat(10);
    assert_eq!(fifo_frames(two_classes, healthy.clone()), [""; 0]);
    assert_eq!(
        fifo_frames(two_classes, [healthy.clone(), vec![(0, 0, 2)]].concat()),
        ["fifo-can.class node 2"]
    );
    assert_eq!(
        fifo_frames(two_classes, [healthy, vec![(0, 0, 1); 10]].concat()),
        ["fifo-can.timeout node 1"]
    );

    let staggered = "{ node = 1, staggered = true }, { node = 2, slots = 2 }, { node = 2, slots = 2 }";
    let queue = |between: u32| {
        (0..between + 2).map(move |wait| (0, wait, if wait == 0 || wait > between { 1 } else { 2 }))
    };
    assert_eq!(fifo_frames(staggered, (0..4).map(|wait| (0, wait, 2))), [""; 0]);
    assert!(!fifo_frames(staggered, queue(2)).contains(&"fifo-can.bound node 1".into()));
    assert!(fifo_frames(staggered, queue(3)).contains(&"fifo-can.bound node 1".into()));
}

#[test]
fn fifo_design_bounds_a_lower_class_and_spends_the_budget() {
    let deadline = |streams: &str| {
        let design = Bus::parse("", &format!("{QUEUE}stream = [{streams}]")).unwrap().design();
        design.tests.iter().find(|test| test.key == "deadline").unwrap().result
    };
    // One frame on the wire, two of class 0 in 300 µs, and its own.
    let above = "{ node = 1, period = '200us' }, { node = 2, class = 1, ";
    assert_eq!(deadline(&format!("{above}deadline = '400us' }}")), Feasibility::Holds);
    assert_eq!(deadline(&format!("{above}end_to_end = '1ms', sender_time = '601us' }}")), Feasibility::Fails);
    assert_eq!(deadline("{ node = 1, staggered = true, deadline = '300us' }"), Feasibility::Holds);
    assert_eq!(deadline("{ node = 1, slots = 2, deadline = '300us' }"), Feasibility::Fails);
}

const CYCLE: &str = "protocol = 'hybrid'\nbitrate = 1e6\ntolerance = '2us'\n[hybrid]\nzone1 = '50us'\nzone2 = '20us'\nzone4 = '160us'\nprecision = '20us'\n";

/// Slots of 1 ms. `frames` gives a slot's identifiers; 1 is a sync frame, which announces `mode`.
fn hybrid_slots(keys: &str, frames: impl Fn(i64) -> Vec<u32>, mode: impl Fn(i64) -> u8) -> Outcome {
    let text = format!("{CYCLE}{keys}");
    let (mut script, wire) = (Script::on(&text), Bus::parse("", &text).unwrap().wire());
    let mut stamp = None;
    for slot in 0..60 {
        let mut time = slot * MS + 75 * US;
        for id in frames(slot) {
            let mut data = Vec::new();
            hybrid::Layout::default().encode_sync(hybrid::Sync { slot: 0, stamp }, &mut data);
            data.push(mode(slot));
            let mut frame = CanFrame::new(id, false, if id == 1 { &data } else { &[] });
            frame.error = id == 0;
            time += wire.can_ns(&frame);
            stamp = if id == 1 { Some((time % (2 * MS) / US) as u32) } else { stamp };
            script.can(time, frame);
            time += 3 * US;
        }
    }
    script.finish()
}

#[test]
fn plain_tdma_needs_no_sync_frames() {
    let keys =
        "slot = [{ length = '1ms', frames = 1, hard = [17] }, { length = '1ms', frames = 1, hard = [18] }]";
    let own = |slot: i64| vec![17 + slot as u32 % 2];
    assert_eq!(hybrid_slots(keys, own, |_| 0).verdict, Verdict::Pass);
    assert_eq!(
        rules(&hybrid_slots(keys, |slot| if slot == 31 { vec![] } else { own(slot) }, |_| 0)),
        ["hybrid.omission 0x012"]
    );
}

#[test]
fn a_slot_with_no_master_follows_the_mode_that_the_last_sync_frame_gave() {
    let keys = "slot = [{ length = '1ms', frames = 1, master = 1 }, { length = '1ms', frames = 1, modes = [[17], [18]] }]\n\
                [layout]\nmode = { offset = 5 }";
    let frames = |slot: i64| vec![if slot % 2 == 0 { 1 } else { 17 + u32::from(slot > 30) }];
    assert_eq!(hybrid_slots(keys, frames, |slot| u8::from(slot >= 30)).verdict, Verdict::Pass);
    assert_eq!(
        rules(&hybrid_slots(keys, frames, |slot| u8::from(slot >= 32))),
        ["hybrid.wrong-slot 0x012", "hybrid.omission 0x011"]
    );
}

#[test]
fn error_frames_on_everyones_frames_point_to_a_receiver() {
    let keys = "slot = [{ length = '2ms', frames = 3, master = 1, hard = [17, 18] }]";
    let has_receiver = |hit: &'static [u32]| {
        let frames = |slot: i64| {
            if slot % 2 == 1 {
                vec![]
            } else if slot < 20 {
                vec![1, 17, 18]
            } else {
                hit.into()
            }
        };
        rules(&hybrid_slots(keys, frames, |_| 0)).contains(&"hybrid.receiver".into())
    };
    assert!(has_receiver(&[0, 1, 0, 17, 0, 18]) && !has_receiver(&[1, 0, 17, 18]));
}

#[test]
fn a_hybrid_senders_outage_is_one_error_however_long_it_lasts() {
    let keys = "slot = [{ length = '1ms', frames = 4, hard = [17] }, { length = '1ms', frames = 4, hard = [18, 19, 20] }]";
    for (missing, cycles) in
        [(&[18][..], 1), (&[18], 9), (&[18], 30), (&[18, 19, 20], 3), (&[18, 19, 20], 30)]
    {
        let frames = |slot: i64| {
            let hard = if slot % 2 == 0 { vec![17] } else { vec![18, 19, 20] };
            let is_sent = |id: &u32| !(missing.contains(id) && (5..5 + cycles).contains(&(slot / 2)));
            // Soft frames come in some cycles and not in others.
            hard.into_iter()
                .filter(is_sent)
                .chain((slot % 6 != 1).then_some(0x600 + slot as u32 % 5))
                .collect()
        };
        assert_eq!(
            rules(&hybrid_slots(keys, frames, |_| 0)),
            ["hybrid.omission 0x012"],
            "{missing:?} for {cycles}"
        );
    }
}

#[test]
fn a_nop_clock_that_stands_or_races_is_found_at_once() {
    let stamp = Field::new(8, 2, None, buslint_decoder::Endian::Big).unwrap();
    let layout = nop::Layout { header: 12, stamp, ..nop::Layout::default() };
    for (speed, gap) in [(0, 20 * US), (2, 20 * US), (0, 400 * US), (2, 400 * US)] {
        let mut script =
            Script::on(&format!("{RING}[layout]\nheader = 12\nstamp = {{ offset = 8, size = 2 }}"));
        for turn in 0..300 {
            let mut message = nop::Message::new(nop::Kind::Keepalive, turn % 3 + 1);
            message.stamp = (script.now * if turn % 3 == 1 { speed } else { 1 } / US) as u32;
            send_nop(&mut script, &layout, gap, message);
        }
        assert_eq!(rules(&script.finish()), ["nop.drift node 2"], "{speed} {gap}");
    }
}

#[test]
fn fifo_design_fails_streams_that_need_more_than_the_bus() {
    let load = |period: &str| {
        let streams =
            format!("stream = [{{ node = 1, period = '{period}' }}, {{ node = 2, period = '{period}' }}]");
        let design = Bus::parse("", &format!("{QUEUE}{streams}")).unwrap().design();
        design.tests.iter().find(|test| test.key == "load").unwrap().result
    };
    assert_eq!([load("100us"), load("1ms")], [Feasibility::Fails, Feasibility::Holds]);
}

#[test]
fn a_redundant_bus_that_starts_late_or_stops_early_is_silent() {
    let keys = "buses = ['0', '1']\nslot = [{ length = '1ms', frames = 1, hard = [17] }]";
    for (slots, wanted) in [(0..60, &[][..]), (30..60, &["bus.silent"]), (0..30, &["bus.silent"])] {
        let mut script = Script::on(&format!("{CYCLE}{keys}"));
        for (slot, interface) in (0..60).flat_map(|slot| [(slot, 0), (slot, 1)]) {
            script.interface = interface;
            if interface == 0 || slots.contains(&slot) {
                script.can(slot * MS + 125 * US, CanFrame::new(17, false, &[]));
            }
        }
        assert_eq!(rules(&script.finish()), wanted, "{slots:?}");
    }
}
