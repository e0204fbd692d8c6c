use crate::fixtures::{Order, blf, blf_object, blf_objects};
use crate::transcript::{self, assert_ends};

#[test]
fn objects_are_the_same_however_containers_split_them() {
    for (container_len, compressed) in [(1000, true), (1000, false), (1, true), (7, false), (50, true)] {
        assert_eq!(
            transcript::of(blf(&blf_objects(), container_len, compressed)),
            [
                "interface 1 step 1",
                "#1 @0 t1000 123 [0a0b]",
                "#2 @0 t2000 456 [remote 3]",
                "interface 2 step 1",
                "#3 @1 t3000 123x fd brs [070707070707070707070707]",
                "#4 @0 t4000 31 fd esi [08]",
                "#5 @0 t5000 a0 error [0000801900000000]",
                "interface eth1 step 1",
                "#6 @2 t6000 ffffffffffff0202020202028100000588b509 of 19",
            ]
        );
    }
}

#[test]
fn every_cut_after_the_header_shows_by_the_stated_size() {
    let file = blf(&blf_objects(), 200, true);
    for len in 144..file.len() - 4 {
        let last = transcript::of(&file[..len]).pop().unwrap();
        assert_eq!(last, r#"Incomplete("the file is shorter than the size that it states")"#, "{len} bytes");
    }
}

#[test]
fn corruption_comes_after_the_frames_before_it() {
    let mut objects = blf_objects();
    objects[56..58].copy_from_slice(&[0, 0x40]);
    assert_ends(blf(&objects, 1000, true), 1, "in: at byte offset 48 of the unpacked data: corrupt object");

    let mut file = blf(&blf_objects(), 48, false);
    file[224 + 24..][..4].copy_from_slice(&u32::MAX.to_le_bytes());
    assert_ends(
        &file,
        1,
        "in: at byte offset 48 of the unpacked data: cannot unpack BLF: at byte offset 224 of the file: a container of 4294967295 bytes is over the limit",
    );
}

fn can(channel: u8) -> Vec<u8> {
    blf_object(1, 1, &[channel, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])
}

fn of_words(kind: u32, words: &[u32]) -> Vec<u8> {
    blf_object(kind, 1, &Order::Little.words(words))
}

/// Each event but the interfaces, and of a frame of [`can`] only its interface.
fn events(objects: &[Vec<u8>]) -> Vec<String> {
    let lines = transcript::without_interfaces(blf(&objects.concat(), 1000, true));
    let short = |line: &String| match line.strip_suffix(" t1 1 []") {
        Some(start) => start.split_once(' ').unwrap().1.into(),
        None => line.clone(),
    };
    lines.iter().map(short).collect()
}

#[test]
fn a_can_xl_channel_has_frames_of_every_kind() {
    let frame = |direction: u32, id: u32, code: u32, flags: u32, data: &[u8]| {
        let mut words = [0; 26];
        words[..6].copy_from_slice(&[2 | direction << 16, 0, 0, id, code << 16, data.len() as u32]);
        words[12] = flags;
        blf_object(139, 1, &[&Order::Little.words(&words), data].concat())
    };
    let objects = [
        frame(0, 0x123, 2, 0, &[10, 11]),
        frame(2, 0x123, 2, 0, &[10, 11]),
        frame(1, 0x8000_0123, 9, 0x3000, &[7; 12]),
        frame(0, 0x456, 3, 0x10, &[]),
        frame(0, 0x001, 99, 0x40_1000, &[5; 100]),
        of_words(140, &[2]),
    ];
    assert_eq!(
        events(&objects),
        [
            "#1 @0 t1 123 [0a0b]",
            "#2 @0 t1 123x fd brs [070707070707070707070707]",
            "#3 @0 t1 456 [remote 3]",
            "#4 @0 t1 00000000800001000000000000 of 13",
            "#5 @0 t1 80 error [0000000000000000]",
        ]
    );
}

#[test]
fn both_objects_for_a_damaged_ethernet_frame_give_a_corrupt_one() {
    let objects = [
        of_words(122, &[0, 1, 0, 0, 0, 2 << 16, 0, 2, 0xBBAA]),
        of_words(102, &[1 << 16, 0, 0, 2, 2, 0xDDCC]),
    ];
    assert_eq!(events(&objects), ["#1 @0 t1 aabb of 2 corrupt", "#2 @0 t1 ccdd of 2 corrupt"]);
}

#[test]
fn an_overrun_is_on_the_bus_and_channel_that_it_names() {
    let after =
        |bus_type, channel| events(&[can(1), can(2), of_words(91, &[bus_type, channel])]).split_off(2);
    assert_eq!(after(1, 2), ["dropped 1 @1"]);
    for (bus_type, channel) in [(1, 0), (0, 0)] {
        assert_eq!(after(bus_type, channel), ["dropped 1 @0", "hole @1"]);
    }
    assert_eq!(after(0, 2), ["dropped 1 @1"]);
    for (bus_type, channel) in [(5, 1), (7, 1)] {
        assert!(after(bus_type, channel).is_empty(), "{bus_type}, {channel}");
    }
    for (bus_type, channel) in [(1, 3), (11, 1)] {
        assert_eq!(after(bus_type, channel), ["notice the recorder lost frames before a channel's first"]);
    }
}

#[test]
fn a_loss_lasts_until_each_queue_has_ended_it() {
    let begin = |queue| of_words(125, &[queue, 0]);
    let end = |queue, count| of_words(126, &[queue, 0, 0, 0, count, 0]);
    assert_eq!(
        events(&[can(1), begin(2), can(1), end(0, 3), can(1), end(1, 4), can(1)]),
        ["@0", "hole @0", "@0", "dropped 3 @0", "hole @0", "@0", "dropped 4 @0", "@0"]
    );
    assert_eq!(events(&[can(1), begin(0)]), ["@0", "dropped 1 @0"]);
    assert!(events(&[can(1), begin(0), can(1)]).pop().unwrap().starts_with("Incomplete"));
}

#[test]
fn a_pause_of_logging_is_a_hole_if_frames_follow() {
    let triggers: [fn(u32) -> Vec<u8>; 2] =
        [|state| of_words(5, &[0, 0, 0, 0, state << 16, 0]), |state| of_words(128, &[state, 0, 0])];
    for trigger in triggers {
        assert_eq!(
            events(&[trigger(1), can(1), trigger(0), can(2), trigger(2), trigger(1), can(2), trigger(2)]),
            ["@0", "@1", "hole @0", "hole @1", "@1"]
        );
    }
}

#[test]
fn objects_that_may_be_frames_are_counted() {
    let objects = [
        of_words(57, &[]),
        of_words(999, &[]),
        of_words(72, &[]),
        of_words(31, &[1, 104]),
        of_words(74, &[1, 102]),
        of_words(121, &[0, 1]),
    ];
    assert_eq!(
        events(&objects),
        [
            "left out LIN frames",
            "left out BLF objects of unknown types",
            "left out controller states that may be bus-off @0",
            "left out forwarded Ethernet frames @1",
        ]
    );
}

#[test]
fn a_header_is_as_long_as_its_version_needs() {
    let mut first = can(1);
    first[4] = 16;
    let mut second = blf_object(1, 1, &[&[0; 8], &can(1)[32..]].concat());
    second[4..8].copy_from_slice(&[16, 0, 2, 0]);
    assert_eq!(events(&[first, second]), ["@0", "@0"]);
}
