use std::io::{self, Cursor, Write};
use std::time::Duration;

use buslint_capture::ReadOptions;
use buslint_capture::live::LiveSource;
use buslint_capture::{Event, Reader};

use crate::fixtures::{Order, every_format};
use crate::transcript::{self, OneByteReads};

const LONG: Duration = Duration::from_secs(30);

#[test]
fn the_size_of_reads_makes_no_difference() {
    for bytes in every_format() {
        let (mut trickled, mut whole) =
            (transcript::of_stream(OneByteReads(Cursor::new(bytes.clone()))), transcript::of(bytes));
        // A notice comes ahead of all the events of its read, so its place depends on the size of the reads.
        trickled.sort_by_key(|line| line.starts_with("notice"));
        whole.sort_by_key(|line| line.starts_with("notice"));
        assert_eq!(trickled, whole);
    }
}

#[test]
fn a_record_is_delivered_while_the_pipe_stays_open() {
    let pcap = [Order::Little.pcap(1, &[&[1]]), vec![9; 3]].concat();
    let pcapng =
        [Order::Big.section(), Order::Big.interface(1, &[]), Order::Big.packet(0, 1, &[1], &[])].concat();
    for bytes in [&pcap[..], &pcapng, b"(1.0) can0 123#\r", b"(1.0) can0 123#\n# note\n(2"] {
        let (output, mut input) = io::pipe().unwrap();
        input.write_all(bytes).unwrap();
        let mut reader = Reader::new("pipe", output).unwrap();
        assert!(matches!(reader.next_event(), Ok(Some(Event::Interface(_)))));
        assert!(reader.has_buffered_input());
        assert!(matches!(reader.next_event(), Ok(Some(Event::Frame(_)))));
        assert!(!reader.has_buffered_input());
    }
}

#[test]
fn a_silent_pipe_moves_the_clock_on_and_can_be_stopped() {
    let (output, mut input) = io::pipe().unwrap();
    let mut source = LiveSource::from_pipe("pipe", output, ReadOptions::default());
    assert_eq!(source.next_batch(LONG).unwrap().unwrap().complete_until_ns, None);
    input.write_all(b"(100.0) can0 123#\n").unwrap();
    while source.next_batch(LONG).unwrap().unwrap().events.frames().next().is_none() {}
    let [first, second] =
        [(); 2].map(|()| source.next_batch(LONG).unwrap().unwrap().complete_until_ns.unwrap());
    assert!(97_000_000_000 < first && first < second && second < 100_000_000_000);
    source.stop();
    assert!(source.next_batch(LONG).unwrap().unwrap().is_last);
}

#[test]
fn a_pipe_loses_nothing_and_its_error_comes_last() {
    let capture = [Order::Little.pcap(1, &vec![&[1; 1000][..]; 5000]), vec![0xFF; 16]].concat();
    let mut source = LiveSource::from_pipe("pipe", Cursor::new(capture), ReadOptions::default());
    let mut frames = 0;
    let error = loop {
        match source.next_batch(LONG) {
            Ok(batch) => frames += batch.filter(|batch| !batch.is_last).unwrap().events.frames().count(),
            Err(error) => break error,
        }
    };
    assert_eq!(frames, 5000);
    assert!(error.to_string().starts_with("pipe: at byte offset 5080024: corrupt record"));
}

#[test]
fn a_stored_capture_that_is_stopped_midway_leaves_a_backlog_and_a_whole_one_does_not() {
    // Far more than is read ahead of the consumer.
    let log: String = (0..200_000).map(|second| format!("({second}.000000) can0 123#00\n")).collect();
    for stops in [true, false] {
        let mut source =
            LiveSource::from_pipe("pipe", std::io::Cursor::new(log.clone()), ReadOptions::default());
        loop {
            let Some(batch) = source.next_batch(Duration::from_secs(1)).unwrap() else { continue };
            if batch.is_last {
                assert_eq!(batch.leaves_backlog, stops);
                break;
            }
            if stops && batch.events.frames().count() > 10 {
                source.stop();
            }
        }
    }
}
