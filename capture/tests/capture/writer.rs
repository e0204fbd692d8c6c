use std::io::Cursor;

use buslint_capture::{Event, Frame, Interface, LinkType, Reader, TIME_LIMIT_NS, Writer};

use crate::fixtures::every_format;
use crate::transcript;

#[test]
fn every_format_comes_back_the_same() {
    for original in every_format() {
        let mut reader = Reader::new("in", Cursor::new(original.clone())).unwrap();
        let mut writer = Writer::new(Vec::new());
        while let Some(event) = reader.next_event().unwrap() {
            writer.write(&event).unwrap();
        }
        let mut expected = transcript::of(original);
        expected.retain(|line| !line.starts_with("notice"));
        let mut copied = transcript::of(writer.into_inner().unwrap());
        // A drop moves to its interface's next frame, so only its own order is kept.
        let drops = |lines: &mut Vec<String>| {
            lines.extract_if(.., |line| line.starts_with("dropped")).collect::<Vec<_>>()
        };
        assert_eq!((drops(&mut copied), copied), (drops(&mut expected), expected));
    }
}

#[test]
fn each_flush_leaves_a_whole_file_with_drops_holes_and_extreme_times() {
    let interfaces = [0, 1].map(|index| Interface::new(index, "tap", LinkType::USER0));
    let frame = |number, interface, time_ns: Option<i64>| {
        let mut frame = Frame::new(number, time_ns.unwrap_or(0), LinkType::USER0, &[1, 2, 3]);
        (frame.interface, frame.timed, frame.original_len) = (interface, time_ns.is_some(), 3 + interface);
        Event::Frame(frame)
    };
    let events = [
        Event::Interface(&interfaces[0]),
        Event::Interface(&interfaces[1]),
        frame(1, 0, Some(TIME_LIMIT_NS)),
        Event::Dropped { interface: 1, count: 7 },
        frame(2, 1, Some(-TIME_LIMIT_NS)),
        Event::Hole { interface: 0 },
        frame(3, 0, Some(TIME_LIMIT_NS)),
        frame(4, 1, None),
        frame(5, 0, None),
        Event::Dropped { interface: 1, count: 2 },
        frame(6, 1, Some(-1)),
        Event::Hole { interface: 0 },
        Event::Dropped { interface: 1, count: 1 },
    ];
    for flush_every in [1, events.len()] {
        let mut writer = Writer::new(Vec::new());
        for (count, event) in (1..).zip(&events) {
            writer.write(event).unwrap();
            if count % flush_every == 0 {
                writer.flush().unwrap();
                assert_eq!(
                    transcript::of(writer.get_ref()),
                    events[..count].iter().map(transcript::line).collect::<Vec<_>>()
                );
            }
        }
    }
}

#[test]
fn an_overlong_comment_is_cut_between_characters() {
    let mut writer = Writer::new(Vec::new());
    writer
        .write_commented(&Frame::new(1, 5, LinkType::USER0, &[1]), &[&"µ".repeat(40_000), "second"])
        .unwrap();
    let file = writer.into_inner().unwrap();
    assert!(
        String::from_utf8_lossy(&file).contains(&format!("{}\0\0\x01\0\x06\0second", "µ".repeat(32_767)))
    );
    assert_eq!(transcript::without_interfaces(file), ["#1 @0 t5 01 of 1"]);
}

#[test]
fn a_copy_keeps_what_its_source_lacked() {
    let interface = Interface::new(7, "tap", LinkType::USER0);
    let frame = Event::Frame(Frame { interface: 7, ..Frame::new(1, 5, LinkType::USER0, &[1]) });
    for ending in [Event::Truncated, Event::Incomplete("the stream ends: early")] {
        let mut events =
            vec![Event::Unreadable { line: 3, cause: "no time: `x`" }, Event::Interface(&interface), frame];
        events.extend([Event::LeftOut { interface: None, what: "LIN frames" }; 2500]);
        events.extend([Event::LeftOut { interface: Some(7), what: "odd frames" }, frame, ending]);
        let mut writer = Writer::new(Vec::new());
        for event in &events {
            writer.write(event).unwrap();
        }
        let mut lines = transcript::without_interfaces(writer.into_inner().unwrap());
        let foreign = lines.extract_if(.., |line| line == "left out some records of the original");
        assert_eq!(foreign.count(), 2500);
        assert_eq!(
            lines,
            [
                "unreadable 3: no time: `x`",
                "#1 @0 t5 01 of 1",
                "#2 @0 t5 01 of 1",
                "left out some records of the original @0",
                &transcript::line(&ending),
            ]
        );
    }
}
