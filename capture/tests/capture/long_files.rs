//! Files that are long enough to be parsed ahead of their reader.

use std::io::Write;

use buslint_capture::can_bits::frame_bits;
use buslint_capture::{CanFrame, Event, Frame, Interface, LinkType, Payload, Reader, Writer};

const FRAMES: u64 = 60_000;

/// Frames that hold their own number, on two interfaces in runs of seven.
fn long_capture() -> Vec<u8> {
    let mut writer = Writer::new(Vec::new());
    for index in 0..2 {
        writer
            .write(&Event::Interface(&Interface::new(index, format!("tap{index}"), LinkType::USER0)))
            .unwrap();
    }
    for number in 1..=FRAMES {
        let data = number.to_le_bytes().repeat(1 + number as usize % 9);
        let mut frame = Frame::new(number, number as i64, LinkType::USER0, &data);
        frame.interface = (number / 7 % 2) as u32;
        frame.corrupt = number % 1000 == 0;
        writer.write(&Event::Frame(frame)).unwrap();
    }
    writer.into_inner().unwrap()
}

#[test]
fn every_frame_comes_once_and_in_order_and_then_the_error() {
    let (capture, mut file) = (long_capture(), tempfile::NamedTempFile::new().unwrap());
    file.write_all(&[&capture[..], &[0xFF; 64]].concat()).unwrap();
    let (mut reader, mut count) = (Reader::open(file.path()).unwrap(), 0_u64);
    let mut take = |frame: Frame<'_>| {
        count += 1;
        assert_eq!(frame.corrupt, count % 1000 == 0);
        assert_eq!(
            (frame.number, &frame.data[..8], u64::from(frame.interface)),
            (count, &count.to_le_bytes()[..], count / 7 % 2)
        );
    };
    let error = loop {
        match reader.next_event() {
            Ok(Some(Event::Frame(frame))) => {
                take(frame);
                reader.ready_frames().for_each(&mut take);
            }
            Ok(event) => assert!(event.is_some()),
            Err(error) => break error.to_string(),
        }
    };
    assert_eq!(count, FRAMES);
    assert!(error.contains(&capture.len().to_string()), "{error}");
    assert_eq!(reader.next_event().unwrap(), None);
}

#[test]
fn can_bits_counted_ahead_belong_to_their_frames() {
    let mut writer = Writer::new(tempfile::NamedTempFile::new().unwrap());
    for number in 1..=FRAMES {
        let (data, mut record) = (number.to_le_bytes().repeat(number as usize % 3), [0; 72]);
        let record = CanFrame::new(number as u32, true, &data).to_socketcan(&mut record);
        writer.write(&Event::Frame(Frame::new(number, 0, LinkType::SOCKETCAN, record))).unwrap();
    }
    let file = writer.into_inner().unwrap();
    let (mut reader, mut counted) = (Reader::open(file.path()).unwrap(), 0);
    while reader.next_event().unwrap().is_some() {
        let mut frames = reader.ready_frames();
        while let Some(stored) = frames.next_on(0) {
            let frame = stored.frame();
            if let (Some(bits), Payload::Can(can)) = (stored.can_bits(), frame.payload()) {
                assert_eq!(bits, frame_bits(&can), "frame {}", frame.number);
                counted += 1;
            }
        }
    }
    assert!(counted > FRAMES / 2, "{counted}");
}
