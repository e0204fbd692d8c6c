//! Frames that a tap has wrapped, or a recorder has doubled.

use crate::fixtures::Order;
use crate::transcript;

const FRAME: &[u8] = b"to----from--\x88\xAB!";
const SHOWN: &str = "746f2d2d2d2d66726f6d2d2d88ab21 of 15";

fn fcs(bytes: &[u8], flipped: u32) -> [u8; 4] {
    (crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(bytes) ^ flipped).to_le_bytes()
}

/// Each event, without a frame's time.
fn read(link_type: u32, records: &[Vec<u8>]) -> Vec<String> {
    let file = Order::Little.pcap(link_type, &records.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let timeless = |line: &String| {
        line.split(' ')
            .filter(|word| !(line.starts_with('#') && word.starts_with('t')))
            .collect::<Vec<_>>()
            .join(" ")
            .replace(SHOWN, "frame")
    };
    transcript::of(file).iter().skip(1).filter(|line| !line.starts_with("notice")).map(timeless).collect()
}

#[test]
fn netanalyzer_joins_the_two_ports_of_each_tap() {
    let record = |header: u32| [&header.to_le_bytes(), FRAME, &fcs(FRAME, 0)].concat();
    assert_eq!(
        read(240, &[0x0400, 0x4404, 0x0500, 0x2000_0800, 0x8400].map(record)),
        [
            "#1 @0 frame",
            "#2 @0 frame corrupt",
            "OtherRecord",
            "dropped 1 @0",
            "OtherRecord",
            "interface tap1 step 1000",
            "#5 @1 frame"
        ]
    );
}

#[test]
fn mpackets_are_checked_and_their_fragments_joined() {
    let record = |parts: &[&[u8]]| [&[0x55; 6], &parts.concat()[..]].concat();
    let records = [
        record(&[&[0x55, 0xE6], &FRAME[..9], &fcs(&FRAME[..9], 0xFFFF)]),
        record(&[&[0x55, 0xD5], FRAME, &fcs(FRAME, 1)]),
        record(&[&[0x61, 0xE6], &FRAME[9..], &fcs(FRAME, 0)]),
    ];
    assert_eq!(read(274, &records), ["OtherRecord", "#2 @0 frame corrupt", "#3 @0 frame"]);
}

#[test]
fn tecmp_has_an_interface_for_each_port_and_counts_its_messages() {
    let entry = |port: u8, flags: u8, data: &[u8]| {
        [&[0, 0, 0, port][..], &[0; 8], &[0, data.len() as u8, 0, flags], data].concat()
    };
    let message = |counter: u8, kind: u8, entries: &[Vec<u8>]| {
        [
            &[0; 12][..],
            &[0x99, 0xFE, 0, 0x40, 0, counter, 3, 3, 0, kind, 0, 0, 0, 0],
            &entries.concat(),
            &[0; 18],
        ]
        .concat()
    };
    let records = [
        message(1, 0x80, &[entry(1, 0, &[FRAME, &fcs(FRAME, 0)].concat()), entry(1, 0, FRAME)]),
        FRAME.to_vec(),
        message(4, 3, &[entry(2, 0x14, &[0x80, 0, 1, 0x23, 2, 10, 11, 0, 0, 0])]),
    ];
    assert_eq!(
        read(1, &records),
        [
            "interface 40:1 step 1000",
            "#1 @1 frame",
            "#2 @1 frame",
            "left out frames beside TECMP",
            "OtherRecord",
            "dropped 2 @1",
            "interface 40:2 step 1000",
            "#4 @2 123x fd brs [0a0b]"
        ]
    );
}

#[test]
fn copies_are_left_out_only_where_every_frame_has_one() {
    let copies = |period_us: u32, is_doubled: fn(u32) -> bool| {
        let line = |time: u32| format!("({}.{:06}) can0 100#00\n", time / 1_000_000, time % 1_000_000);
        let times = (0..1000)
            .flat_map(|tick| [Some(tick * period_us), is_doubled(tick).then_some(tick * period_us + 20)]);
        transcript::of(times.flatten().map(line).collect::<String>())
            .iter()
            .filter(|line| line.ends_with("echo"))
            .count()
    };
    assert_eq!(
        [copies(10_000, |_| true), copies(500, |_| true), copies(500, |tick| tick != 70)],
        [1000, 1000, 999]
    );
    assert_eq!([copies(500, |_| false), copies(10_000, |tick| tick % 5 > 0)], [0, 0]);
}

#[test]
fn a_tecmp_status_message_does_not_hide_the_traffic_beside_it() {
    let status = [&[0; 12][..], &[0x99, 0xFE, 0, 0x40, 0, 1, 3, 1], &[0; 40]].concat();
    let events = read(1, &[status, FRAME.to_vec()]);
    assert_eq!(events.last().unwrap(), "#2 @0 frame");
}

#[test]
fn what_a_tap_wraps_and_is_not_read_is_counted() {
    let left_out = |link_type, records: &[Vec<u8>]| {
        let mut lines = read(link_type, records);
        lines.retain(|line| line.starts_with("left out"));
        lines
    };
    let record = |header: u32| [&header.to_le_bytes(), FRAME].concat();
    assert_eq!(
        left_out(240, &[0x1000_0800, 0x3000_0800, 0x7000_0800].map(record)),
        ["left out PROFIBUS frames", "left out tap records of unknown kinds @0"]
    );

    let first = [&[0x55, 0xE6], FRAME, &fcs(FRAME, 0xFFFF)].concat();
    let whole = [&[0x55, 0xE6], FRAME, &fcs(FRAME, 0)].concat();
    let later = [&[0x55, 0x61, 0xE6], FRAME].concat();
    assert_eq!(
        left_out(274, &[later.clone(), vec![0x55, 0x07], first, whole, later]),
        ["left out fragments that make no whole frame @0"; 2]
    );

    let message = |data_type: u8| {
        let header = [0x99, 0xFE, 0, 0x40, 0, 1, 3, 3, 0, data_type, 0, 0, 0, 0];
        [&[0; 12][..], &header, &[0; 12], &[0, 5, 0, 0], &[0; 5]].concat()
    };
    assert_eq!(
        left_out(1, &[2, 4, 1].map(message)),
        ["left out LIN frames", "left out raw CAN entries of TECMP @1"]
    );
}
