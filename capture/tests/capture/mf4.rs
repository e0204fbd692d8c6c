use crate::fixtures::compressed;
use crate::mf4_files::{File, START_NS, STORAGES, Storage, file};
use crate::transcript::{self, assert_ends};

fn frames() -> Vec<String> {
    let contents = [
        "123 [0a0b]",
        "456 [remote 3]",
        "123x fd brs [070707070707070707070707]",
        "7ff []",
        "88 error [0000040000000000]",
        "1 [0101010101010101]",
    ];
    (1..)
        .zip(contents)
        .map(|(number, content)| {
            format!("#{number} @{} t{} {content}", u8::from(number == 3), START_NS + number * 10_000)
        })
        .collect()
}

#[test]
fn every_way_to_store_frames_gives_them_in_order_of_time() {
    for storage in STORAGES {
        assert_eq!(transcript::without_interfaces(file(storage)), frames(), "{storage:?}");
        assert_eq!(transcript::of(file(storage))[0], "interface 1 step 1000");
    }
    for packed in compressed(&file(Storage::Fixed)) {
        assert_eq!(transcript::without_interfaces(packed), frames());
    }
}

#[test]
fn a_file_that_ends_early_keeps_its_whole_frames() {
    for storage in [Storage::Fixed, Storage::Unsorted(true), Storage::Unsorted(false)] {
        let whole = file(storage);
        let lines = transcript::without_interfaces(&whole[..whole.len() - 3]);
        let (last, before) = lines.split_last().unwrap();
        // Only a finalised file states the size of its data.
        let ending = if matches!(storage, Storage::Unsorted(false)) { "Truncated" } else { "Incomplete" };
        assert!(
            last.starts_with(ending) && before.len() >= 4 && frames().starts_with(before),
            "{storage:?}: {lines:#?}"
        );
    }
    assert_ends([file(Storage::Unsorted(false)), vec![0; 100]].concat(), 6, "Truncated");
    // Wherever the blank begins, it makes up no frame on a channel of its own.
    let whole = file(Storage::Unsorted(false));
    for end in whole.len() - 60..whole.len() {
        let lines = transcript::of([&whole[..end], &[0; 200]].concat());
        assert!(!lines.iter().any(|line| line.starts_with("interface 0")), "{end}: {lines:#?}");
    }
}

#[test]
fn a_corrupt_record_comes_after_the_frames_before_it() {
    let whole = file(Storage::Unsorted(false));
    let cause =
        format!("in: at byte offset {}: corrupt record: no channel group has its number, 9", whole.len());
    assert_ends([whole, vec![9; 30]].concat(), 6, &cause);
}

#[test]
fn links_that_run_in_a_circle_are_refused() {
    for kind in ["##DG", "##CG", "##CN", "##DL"] {
        let mut file = File(file(Storage::Compressed(false)));
        let block = file.0.windows(4).rposition(|bytes| bytes == kind.as_bytes()).unwrap() as u64;
        file.set(block + 24, block);
        assert_ends(file.0, 0, &format!("in: at byte offset {block}: the links run in a circle"));
    }
}

#[test]
fn a_file_of_signals_says_so_and_so_does_version_3() {
    let mut signals = File::new(true);
    let (group, data) = (signals.group((1, 0), "EngineSpeed", &[], 5, 0), signals.block("DT", &[], &[0; 5]));
    signals.data_group(group, data, 0);
    assert_ends(&signals.0, 0, "in: this MF4 file holds signals or other buses, and no CAN frames");
    signals.0[28..30].copy_from_slice(&330_u16.to_le_bytes());
    assert_ends(&signals.0, 0, "in: this is MDF 3.30");
}

/// The offset of the last block of this kind.
fn last(file: &File, kind: &str) -> usize {
    file.0.windows(4).rposition(|bytes| bytes == kind.as_bytes()).unwrap()
}

#[test]
fn events_of_recording_give_holes() {
    // Each event is a type, a range, microseconds, a comment and a scope. It gives the frames that follow a hole.
    let after_holes = |kind: u8, range: u8, time: u64, comment: &str, scope: &[u64]| {
        let mut file = File(file(Storage::Fixed));
        let comment = file.block("MD", &[], comment.as_bytes());
        let numbers = [scope.len() as u64, time, 1e-6_f64.to_bits()].map(u64::to_le_bytes);
        let fields = [&[kind, 1, range, 0, 0, 0, 0, 0], numbers.as_flattened()].concat();
        let event = file.block("EV", &[&[0, 0, 0, 0, comment], scope].concat(), &fields);
        file.set(64 + 24 + 4 * 8, event);
        let lines = transcript::without_interfaces(file.0);
        let after = lines.windows(2).filter(|pair| pair[0].starts_with("hole") && pair[1].starts_with('#'));
        after.map(|pair| &pair[1][..2]).collect::<String>()
    };
    assert_eq!(after_holes(4, 0, 20, "", &[]), "#3");
    assert_eq!(after_holes(3, 0, 20, "", &[]), "#2");
    assert_eq!(after_holes(0, 2, 20, "", &[]), "#3");
    assert_eq!(after_holes(1, 2, 20, "", &[]), "#2");
    assert_eq!(after_holes(4, 0, 20, "<post_trigger_interval>15e-6</post_trigger_interval>", &[]), "#4");
    assert_eq!(after_holes(3, 0, 50, "<pre_trigger_interval>15e-6</pre_trigger_interval>", &[]), "#4");
    let frame_group = last(&File(file(Storage::Fixed)), "##CG") as u64;
    assert_eq!(after_holes(2, 1, 20, "", &[frame_group]), "#3");
    assert_eq!(after_holes(2, 1, 20, "", &[8]), "");
    assert_eq!(after_holes(6, 0, 20, "", &[]), "");
}

#[test]
fn a_pause_of_one_group_leaves_the_other_buses_alone() {
    let mut file = File::new(true);
    let members = [("BusChannel", 32, 8), ("ID", 40, 8), ("DLC", 48, 8), ("DataBytes", 56, 8)];
    let groups = [1, 2].map(|channel| {
        let group = file.group((1, 0), "CAN_DataFrame", &members, 8, 0);
        let records = [channel, 30 + channel].map(|time| [time, 0, 0, 0, channel, 5, 1, 9]);
        let data = file.block("DT", &[], records.as_flattened());
        file.data_group(group, data, 0);
        group
    });
    let numbers = [1, 20, 1e-6_f64.to_bits()].map(u64::to_le_bytes);
    let fields = [&[4, 1, 0, 0, 0, 0, 0, 0], numbers.as_flattened()].concat();
    let event = file.block("EV", &[0, 0, 0, 0, 0, groups[1]], &fields);
    file.set(64 + 24 + 4 * 8, event);
    let lines = transcript::without_interfaces(file.0);
    let holes: Vec<_> = lines.iter().filter(|line| line.starts_with("hole")).collect();
    assert_eq!(holes, ["hole @1"], "{lines:#?}");
}

#[test]
fn events_that_are_cut_off_cost_no_frame() {
    let mut file = File(file(Storage::Fixed));
    file.set(64 + 24 + 4 * 8, 1 << 30);
    let lines = transcript::without_interfaces(file.0);
    assert!(lines[0].starts_with("notice the file's events cannot be read"), "{lines:#?}");
    assert_eq!(lines[1..], frames());
}

#[test]
fn an_invalid_record_is_no_frame_and_invalid_data_are_in_doubt() {
    let with_bit_on = |name: &str| {
        let mut file = File::new(true);
        let group =
            file.group((1, 0), "CAN_DataFrame", &[("ID", 32, 8), ("DLC", 40, 8), ("DataBytes", 48, 8)], 7, 0);
        file.0[group as usize + 24 + 48 + 28] = 1;
        // The channel follows its name.
        let name = format!("{name}\0");
        let channel =
            file.0.windows(name.len()).position(|bytes| bytes == name.as_bytes()).unwrap() + name.len();
        file.set(channel as u64 + 24 + 64 + 12, 2 | 3 << 32);
        let data = file.block("DT", &[], &[1, 0, 0, 0, 5, 1, 9, 8, 2, 0, 0, 0, 5, 1, 9, 7]);
        file.data_group(group, data, 0);
        transcript::without_interfaces(file.0)
    };
    let frame = format!("#1 @0 t{} 5 [09]", START_NS + 2000);
    for name in ["CAN_DataFrame", "CAN_DataFrame.ID"] {
        assert_eq!(with_bit_on(name), [&frame, "left out records that are marked invalid"]);
    }
    for name in ["CAN_DataFrame.DLC", "CAN_DataFrame.DataBytes"] {
        assert_eq!(with_bit_on(name), ["left out frames whose data are marked invalid @0", &frame]);
    }
}

#[test]
fn groups_that_are_not_read_are_counted() {
    let left_out = |name: &str, stated: u64| {
        let mut file = File(file(Storage::Fixed));
        let group = file.group((1, 0), name, &[], 5, 0);
        file.set(group + 24 + 48 + 8, stated);
        file.set(group + 24 + 48 + 16, 2);
        let data = file.block("DT", &[], &[0; 10]);
        file.data_group(group, data, 0);
        let mut lines = transcript::of(file.0);
        lines.retain(|line| line.starts_with("left out"));
        lines
    };
    assert_eq!(left_out("LIN_Frame", 2), ["left out LIN records"; 2]);
    assert_eq!(left_out("CAN_XLFrame", 2), ["left out CAN frames of unknown kinds @0"; 2]);
    assert!(left_out("EngineSpeed", 2).is_empty());
    assert!(left_out("FLX_Frame", u64::MAX).len() < 10_000);
}

#[test]
fn a_local_start_is_put_right_if_the_zone_is_stated() {
    let with_flags = |flags: u64| {
        let mut file = File(file(Storage::Fixed));
        file.set(64 + 24 + 48 + 8, 60 | 60 << 16 | flags << 32);
        transcript::without_interfaces(file.0)
    };
    assert_eq!(with_flags(2), frames());
    assert!(with_flags(1)[0].starts_with("notice the file's start is a local time"));
    assert_eq!(with_flags(3)[0], format!("#1 @0 t{} 123 [0a0b]", START_NS + 10_000 - 7_200_000_000_000));
}
