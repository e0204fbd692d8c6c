//! Counters and checksums in a CAN message's data, declared and learnt.

use buslint_checker::protocols::can::Settings;
use buslint_checker::{Bus, Outcome, Setup};
use buslint_decoder::{CanFrame, Event, EventBuffer, Frame, LinkType};
use proptest::prelude::*;

use crate::script::{MS, Script, brief};

fn bus(keys: &str) -> String {
    format!("protocol = 'can'\n[[can.message]]\nid = 1\nperiod = '10ms'\n{keys}")
}

fn check(setup: Setup, payloads: &[Vec<u8>]) -> Outcome {
    let mut script = Script::new(setup);
    (0..).zip(payloads).for_each(|(tick, data)| script.can(tick * 10 * MS, CanFrame::new(1, false, data)));
    script.finish()
}

fn learnt(payloads: &[Vec<u8>]) -> String {
    let mut events = EventBuffer::default();
    for (number, data) in (1..).zip(payloads) {
        let mut bytes = [0; 72];
        let bytes = CanFrame::new(1, false, data).to_socketcan(&mut bytes);
        events.push(&Event::Frame(Frame::new(number, number as i64 * 10 * MS, LinkType::SOCKETCAN, bytes)));
    }
    Setup::default().learn(&events).unwrap().text
}

/// Fills in the counter and the checksum that `keys` declare.
fn protect(keys: &str, payloads: &mut [Vec<u8>]) {
    let bus = Bus::parse("", &bus(keys)).unwrap();
    let message = &bus.settings::<Settings>().unwrap().messages[0];
    for (count, data) in (0..).zip(payloads) {
        message.counter.iter().for_each(|counter| counter.write(data, count % counter.modulo));
        message.checksum.iter().for_each(|checksum| checksum.write(data));
    }
}

fn noise(frames: usize) -> Vec<Vec<u8>> {
    let mut state = 0x9E37_79B9_7F4A_7C15_u64;
    let mut next = || {
        state = (state ^ state >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9).wrapping_add(1);
        (state ^ state >> 32).to_le_bytes().to_vec()
    };
    (0..frames).map(|_| next()).collect()
}

#[test]
fn the_profiles_give_the_values_of_autosars_examples() {
    let counter = "counter = { offset = 1, mask = 0x0F }\n";
    for (keys, fill, first_two) in [
        (
            format!("{counter}checksum = {{ kind = 'e2e-p01', data_id = 0x123 }}"),
            0,
            [[0xCC, 0x00], [0x91, 0x01]],
        ),
        (
            format!("{counter}checksum = {{ kind = 'e2e-p11', data_id = 0x123, data_id_mode = 'nibble' }}"),
            0x10,
            [[0x2A, 0x10], [0x77, 0x11]],
        ),
        (
            "counter = { offset = 2 }\nchecksum = { kind = 'e2e-p05', data_id = 0x1234 }".into(),
            0,
            [[0x1C, 0xCA], [0xCF, 0x8D]],
        ),
    ] {
        let mut payloads = vec![vec![0, fill, 0, 0, 0, 0, 0, 0]; 2];
        protect(&keys, &mut payloads);
        assert_eq!([&payloads[0][..2], &payloads[1][..2]], first_two, "{keys}");
    }
}

#[test]
fn each_kind_of_checksum_is_learnt_written_and_held_to() {
    let list: Vec<_> = (0..16).map(|index| index * 13 + 5).collect();
    for checksum in [
        "kind = 'sum', offset = 7, constant = 0x21".into(),
        "kind = 'negative-sum', offset = 7, constant = 3".into(),
        "kind = 'xor', offset = 7".into(),
        "kind = 'nibble-sum', offset = 7, mask = 0xF0, constant = 9".into(),
        "kind = 'negative-nibble-sum', offset = 7, mask = 0x0F, constant = 8".into(),
        "kind = 'nibble-xor', offset = 7, mask = 0x0F, constant = 2".into(),
        "kind = 'CRC-8/MAXIM-DOW', offset = 7".into(),
        "kind = 'CRC-8/SAE-J1850', offset = 3, data_id = 7".into(),
        "kind = 'e2e-p01', data_id = 0x1234".into(),
        "kind = 'e2e-p01', data_id = 0x1234, data_id_mode = 'alternating'".into(),
        format!("kind = 'e2e-p02', data_id = {list:?}"),
        "kind = 'e2e-p05', offset = 2, data_id = 0xBEEF".into(),
    ] {
        let (keys, mut payloads) =
            (format!("counter = {{ offset = 1, mask = 0x0F }}\nchecksum = {{ {checksum} }}"), noise(300));
        protect(&keys, &mut payloads);
        let written = learnt(&payloads);
        // The counter's own bit, which must not be a second finding.
        payloads[200][1] ^= 0x02;
        for setup in [Setup::default(), Script::setup(&bus(&keys)), Script::setup(&written)] {
            assert_eq!(brief(&check(setup, &payloads)), ["can.checksum 0x001 @201"], "{checksum}\n{written}");
        }
    }
}

#[test]
fn a_declared_checksum_or_counter_that_never_works_is_no_pass() {
    let constant = vec![vec![1, 2, 0]; 40];
    for (keys, finding) in [
        ("checksum = { kind = 'sum', offset = 2 }", "can.checksum 0x001 @1 x40"),
        ("counter = { offset = 0 }", "can.counter 0x001 @2 x39"),
    ] {
        assert_eq!(brief(&check(Script::setup(&bus(keys)), &constant)), [finding]);
    }
}

#[test]
fn bytes_that_repeat_others_are_no_checksum() {
    let pairs: Vec<_> = noise(300).iter().map(|data| vec![data[0], data[1], !data[0], data[1]]).collect();
    assert!(!learnt(&pairs).contains("checksum"));
}

#[test]
fn a_counter_is_not_taken_for_the_checksum_that_follows_it() {
    let mut payloads = vec![vec![0xB5, 0xED, 0x0A, 0, 0xE5, 0xEA, 0, 0xBD]; 600];
    protect(
        "counter = { offset = 3 }\nmodulo = 256\nchecksum = { kind = 'sum-with-carry', offset = 6 }",
        &mut payloads,
    );
    let text = learnt(&payloads);
    assert!(text.contains("kind = \"sum-with-carry\", offset = 6"), "{text}");
}

#[test]
fn a_counter_is_found_at_any_bit_and_though_it_freezes() {
    for field in [
        "offset = 2, mask = 0xC0",
        "offset = 3, mask = 0x38",
        "offset = 4, size = 2, mask = 0x03C0",
        "offset = 4, size = 2, mask = 0x03C0, endian = 'little'",
    ] {
        let mut payloads = noise(300);
        protect(&format!("counter = {{ {field} }}"), &mut payloads);
        assert_eq!(brief(&check(Script::setup(&learnt(&payloads)), &payloads)), [""; 0]);
        let frozen = payloads[199].clone();
        payloads[200..210].fill(frozen);
        assert!(
            matches!(&brief(&check(Setup::default(), &payloads))[..], [one] if one.starts_with("can.counter 0x001 @201")),
            "{field}"
        );
    }
}

#[test]
fn a_counter_is_free_until_it_moves_and_may_slip_at_one_count() {
    let starting: Vec<_> = [0; 20].into_iter().chain(5..200).map(|count| vec![count % 16]).collect();
    let slipping: Vec<_> =
        (0..400_u32).filter(|count| count % 64 != 9).map(|count| vec![count as u8 % 16]).collect();
    for payloads in [starting, slipping] {
        let outcome = check(Setup::default(), &payloads);
        assert_eq!((brief(&outcome), outcome.coverage.messages.unwrap().with_counter), (vec![], 1));
    }
}

proptest! {
    /// `mask` makes some bits constant, and `hold` makes signals rest, as in real messages.
    #[test]
    fn random_payloads_never_yield_a_counter_or_a_checksum(
        payloads in prop::collection::vec(any::<[u8; 8]>(), 20..300),
        mask in prop_oneof![Just([0xFF; 8]), any::<[u8; 8]>(), any::<[[u8; 8]; 3]>().prop_map(|all| std::array::from_fn(|at| all[0][at] & all[1][at] & all[2][at]))],
        length in 1..=8_usize,
        hold in 1..4_usize,
    ) {
        let masked = |data: &[u8; 8]| data.iter().zip(mask).map(|(byte, mask)| byte & mask).take(length).collect::<Vec<_>>();
        let payloads: Vec<_> = payloads.iter().flat_map(|data| vec![masked(data); hold]).collect();
        let messages = check(Setup::default(), &payloads).coverage.messages.unwrap();
        prop_assert_eq!((messages.with_counter, messages.with_checksum), (0, 0));
    }
}

#[test]
fn no_bits_of_a_clock_are_a_counter() {
    for gain in [5, 10, 50, 100, 200, 1000] {
        // The sender's period is a little off its clock's, which shows once.
        let time = |tick: u32| tick * gain - u32::from(tick > 150);
        for bytes in [u32::to_le_bytes, u32::to_be_bytes] {
            let payloads: Vec<_> = (0..300).map(|tick| bytes(time(tick)).to_vec()).collect();
            assert!(!learnt(&payloads).contains("counter ="), "{gain}: {}", learnt(&payloads));
        }
    }
    let followed: Vec<_> = (0..300_u32).map(|tick| vec![(tick % 16 + (tick + 5) % 16 * 16) as u8]).collect();
    assert!(learnt(&followed).contains("counter ="));
}

#[test]
fn a_counter_that_stands_still_for_long_is_still_learnt() {
    let payloads: Vec<_> =
        (0..400).map(|tick| vec![if (200..290).contains(&tick) { 7 } else { tick as u8 % 16 }]).collect();
    assert_eq!(brief(&check(Setup::default(), &payloads)), ["can.counter 0x001 @201 x91"]);
}

#[test]
fn profile_2_is_learnt_where_another_field_counts_better() {
    let ids: Vec<_> = (0..16).map(|count| count * 37 % 251).collect();
    let keys = format!(
        "counter = {{ offset = 1, mask = 0x0F }}\nchecksum = {{ kind = 'e2e-p02', data_id = {ids:?} }}"
    );
    let mut payloads = noise(400);
    (0..).zip(&mut payloads).for_each(|(tick, data): (u32, _)| data[4] = tick as u8 % 7);
    protect(&keys, &mut payloads);
    payloads[200][1] ^= 0x02;
    assert_eq!(brief(&check(Setup::default(), &payloads)), ["can.checksum 0x001 @201"]);
}
