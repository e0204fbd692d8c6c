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
