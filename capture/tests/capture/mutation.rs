use std::io::Cursor;

use buslint_capture::{Event, Reader, TIME_LIMIT_NS, Writer};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use crate::fixtures::every_format;

fn patch() -> impl Strategy<Value = Vec<u8>> {
    let telling: Vec<&[u8]> = vec![
        b"",
        b"\0\0\0\0",
        b"\xFF\xFF\xFF\xFF",
        b"\xFF\xFF\xFF\x7F",
        b"99999999999999999999",
        b" ",
        b"\n",
        b"-",
        b"\"",
        b"#",
        b"9",
        b"\x1B[",
    ];
    prop_oneof![select(telling).prop_map(Vec::from), prop::collection::vec(any::<u8>(), 1..3)]
}

/// Reads to the end, checking what users of a reader count on, and returns a copy with its number of frames.
fn read(bytes: Vec<u8>) -> Option<(Vec<u8>, u64)> {
    let mut reader = Reader::new("in", Cursor::new(bytes)).ok()?;
    let mut writer = Writer::new(Vec::new());
    let (mut interfaces, mut last_number) = (0, 0);
    while let Ok(Some(event)) = reader.next_event() {
        match event {
            Event::Interface(interface) => {
                assert!(interface.index == interfaces && interface.resolution_ns >= 1);
                interfaces += 1;
            }
            Event::Frame(frame) => {
                assert!(frame.interface < interfaces && frame.number > last_number);
                assert!(
                    frame.time_ns.abs() <= TIME_LIMIT_NS && frame.data.len() <= frame.original_len as usize
                );
                last_number = frame.number;
                std::hint::black_box(frame.payload());
            }
            Event::Unreadable { cause: text, .. } | Event::Notice(text) => {
                assert!(!text.contains(char::is_control))
            }
            _ => {}
        }
        writer.write(&event).unwrap();
    }
    Some((writer.into_inner().unwrap(), last_number))
}

proptest! {
    #![proptest_config(Config { cases: 8 * Config::default().cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damaged_captures_end_in_order(
        mut bytes in select(every_format()),
        edits in prop::collection::vec((any::<Index>(), patch(), prop::option::of(0..6_usize)), 1..5),
    ) {
        for (place, patch, removed) in edits {
            let start = place.index(bytes.len() + 1);
            let end = bytes.len().min(start + removed.unwrap_or(patch.len()));
            bytes.splice(start..end, patch);
        }
        if let Some((copy, last_number)) = read(bytes) {
            prop_assert_eq!(read(copy).unwrap().1, last_number);
        }
    }
}
