use buslint_capture::limits;

use buslint_capture::{Frame, LinkType, Payload};

use crate::fixtures::Order::{Big, Little};
use crate::fixtures::{self, cooked_can};
use crate::transcript::{self, assert_ends};

#[test]
fn pcap_in_each_order_and_form() {
    for order in [Little, Big] {
        for (magic, extra, time) in
            [(0xA1B2_C3D4, 0, "1000002000"), (0xA1B2_3C4D, 0, "1000000002"), (0xA1B2_CD34, 8, "1000002000")]
        {
            let record = [order.words(&[1, 2, 2, 60]), vec![0; extra], vec![7, 8]].concat();
            let file = [order.pcap_header(magic, 1), record.clone(), record].concat();
            assert_eq!(
                transcript::without_interfaces(file),
                [1, 2].map(|number| format!("#{number} @0 t{time} 0708 of 60"))
            );
        }
    }
}

#[test]
fn pcapng_blocks_sections_and_drops() {
    assert_eq!(
        transcript::of(fixtures::pcapng()),
        [
            "interface eth0 step 1000",
            "#1 @0 t1000 01 of 1",
            "OtherRecord",
            "dropped 3 @0",
            "#3 @0 t2000 02 of 1",
            "dropped 2 @0",
            "#4 @0 t3000 03 of 9",
            "dropped 4 @0",
            "#5 @0 t- 04 of 1",
            "interface eth0 step 976563",
            "#6 @1 t-8500000000 05 of 1",
            "#7 @0 t6000 06 of 1",
        ]
    );
}

#[test]
fn a_declared_fcs_is_taken_off() {
    let data = [1, 2, 9, 9, 9, 9];
    assert_eq!(
        transcript::without_interfaces(Little.pcap(0x2400_0001, &[&data])),
        ["#1 @0 t1000000000 0102 of 2"]
    );
    let flags = Little.words(&[4 << 5]);
    for (on_interface, on_packet) in
        [(&[(13, &[32][..])][..], &[][..]), (&[(13, &[4])], &[]), (&[], &[(2, &flags[..])])]
    {
        let file =
            [Little.section(), Little.interface(1, on_interface), Little.packet(0, 0, &data, on_packet)];
        assert_eq!(transcript::without_interfaces(file.concat()), ["#1 @0 t0 0102 of 2"]);
    }
}

#[test]
fn times_may_be_finer_than_nanoseconds_or_wrapped_but_not_out_of_range() {
    let file = |tsresol, ticks| {
        [Little.section(), Little.interface(1, &[(9, &[tsresol])]), Little.packet(0, ticks, &[1], &[])]
            .concat()
    };
    assert_eq!(transcript::without_interfaces(file(12, u64::MAX)), ["#1 @0 t18446744073709551 01 of 1"]);
    assert_eq!(transcript::without_interfaces(file(6, -5_i64 as u64)), ["#1 @0 t-5000 01 of 1"]);
    assert_ends(file(6, 1 << 62), 0, "in: at byte offset 56: the time stamp is more than 142 years");
    assert_ends(file(100, 0), 0, "in: at byte offset 28: corrupt interface");
}

#[test]
fn cooked_can_has_an_interface_for_each_device_and_marks_echoes() {
    for order in [Little, Big] {
        let records =
            [(2, 4), (2, 1), (2, 1), (3, 1)].map(|(ifindex, kind)| cooked_can(order, ifindex, kind, 0x123));
        assert_eq!(
            transcript::of(order.pcap(276, &records.each_ref().map(Vec::as_slice))),
            [
                "interface if2 step 1000",
                "#1 @0 t1000000000 123 [aa]",
                "#2 @0 t2000000000 echo",
                "#3 @0 t3000000000 123 [aa]",
                "interface if3 step 1000",
                "#4 @1 t4000000000 123 [aa]",
            ]
        );
    }
}

#[test]
fn little_endian_socketcan_is_found_and_said() {
    let file = |order: fixtures::Order| {
        let records = [0x180, 0x123].map(|id| [order.words(&[id]), vec![0; 4]].concat());
        Little.pcap(227, &records.each_ref().map(Vec::as_slice))
    };
    let (right, swapped) = (transcript::of(file(Big)), transcript::of(file(Little)));
    assert_eq!(right[1..], ["#1 @0 t1000000000 180 []", "#2 @0 t2000000000 123 []"]);
    assert!(swapped[0].starts_with("notice CAN identifiers are read as little-endian"));
    assert_eq!(swapped[1..], right);
}

#[test]
fn every_cut_of_the_last_record_is_truncation() {
    let pcap = Little.pcap(1, &[&[1; 24], &[0; 24]]);
    let packet = Little.packet(0, 1, &[0; 24], &[]);
    let pcapng = [Little.section(), Little.interface(1, &[]), packet.clone(), packet].concat();
    for (file, last_len) in [(pcap, 40), (pcapng, 56)] {
        for missing in 1..last_len {
            assert_ends(&file[..file.len() - missing], 1, "Truncated");
        }
    }
}

#[test]
fn a_wrong_length_in_the_middle_is_corruption() {
    for wrong in [&[5000][..], &[5000, 5000], &[0xFFFF_FFF0], &[0x7FFF_FFFF, 0x7FFF_FFFF]] {
        let mut file = Little.pcap(1, &[&[1; 24][..]; 5]);
        file[72..][..4 * wrong.len()].copy_from_slice(&Little.words(wrong));
        assert_ends(file, 1, "in: at byte offset 64: corrupt record");
    }
    for wrong in [0, 13, 60, 5000, 0xFFFF_FFF0] {
        let mut file =
            [Little.section(), Little.interface(1, &[]), Little.packet(0, 1, &[1; 24], &[]).repeat(4)]
                .concat();
        file[108..112].copy_from_slice(&Little.words(&[wrong]));
        assert_ends(file, 1, "in: at byte offset 104: corrupt");
    }
    assert_ends(
        [Little.pcap(1, &[&[1; 24]]), vec![0; 4096]].concat(),
        1,
        "in: at byte offset 64: corrupt record",
    );
}

#[test]
fn records_may_be_larger_than_a_read() {
    let lines = transcript::without_interfaces(Little.pcap(1, &[&vec![1; 500_000], &[2]]));
    assert!(lines[0].ends_with("0101 of 500000"));
    assert_eq!(lines[1], "#2 @0 t2000000000 02 of 1");
}

#[test]
fn interfaces_are_limited_and_their_names_made_safe() {
    let file =
        [Little.section(), Little.interface(1, &[(2, b"a\x1B[2J\xB5\0")]).repeat(limits::INTERFACES + 1)]
            .concat();
    let lines = transcript::of(file);
    assert_eq!(lines[0], "interface a\\u{1b}[2J\u{FFFD} step 1000");
    assert!(lines[limits::INTERFACES].ends_with("more interfaces than the limit of 4096"));
}

#[test]
fn what_is_no_capture_is_named() {
    for (bytes, cause) in [
        (&b""[..], "it is empty"),
        (b"\n# nothing\n", "it is empty but for"),
        (b"\x7FELF\x02\x01\x01\0\0\0\0\0", "at byte offset 0: not a capture"),
        (b"Dear reader,\n", "line 1: not a capture"),
        (b"\xD4\xC3\xB2\xA1\x02\0", "at byte offset 0: the file ends inside its header"),
        (b"MDF     4.10    ", "at byte offset 0: the file is cut short"),
        (b"@ TEXT @ 2 @ 64\n", "this is a CARBUS Analyzer trace"),
        (b";$FILEVERSION=4.0\n", "line 1: TRC version `4.0` is not read"),
    ] {
        assert_ends(bytes, 0, &format!("in: {cause}"));
    }
}

#[test]
fn a_block_of_an_unknown_type_is_counted() {
    let blocks = [
        Little.section(),
        Little.block(4, &[0; 4], &[]),
        Little.block(0xA, &[0; 8], &[]),
        Little.block(0x66, &[], &[]),
    ];
    assert_eq!(transcript::of(blocks.concat()), ["left out pcapng blocks of unknown types"]);
}

#[test]
fn can_xl_is_known_under_both_cooked_headers() {
    for (link_type, protocol_at) in [(LinkType::LINUX_SLL, 14), (LinkType::LINUX_SLL2, 0)] {
        let mut record = [0; 40];
        record[protocol_at + 1] = 0x0E;
        assert_eq!(Frame::new(1, 0, link_type, &record).payload(), Payload::CanXl);
    }
}
