//! Frames through a pseudo-terminal, as a USB adapter delivers them.

use std::io::Write;
use std::time::{Duration, Instant};

use buslint_capture::live::{LiveOptions, LiveSource};
use buslint_checker::Bus;
use buslint_decoder::{mstp, token};
use fastrand::Rng;
use serialport::{SerialPort, TTYPort};

const FRAMES: usize = 300;

/// Sends the second half of a frame and then `frames` in random pieces. Returns the records that the port gives.
fn through_port(bus_file: &str, frames: &[Vec<u8>], random: &mut Rng) -> Vec<Vec<u8>> {
    let (mut line, port) = TTYPort::pair().unwrap();
    line.set_timeout(Duration::from_secs(30)).unwrap();
    let options = LiveOptions {
        serial_line: Bus::parse("bus.toml", bus_file).unwrap().serial_line(),
        ..LiveOptions::default()
    };
    let mut source = LiveSource::open(&port.name().unwrap(), &options).unwrap();
    let stream = [&frames[0][frames[0].len() / 2..], &frames.concat()].concat();
    let mut rest = &stream[..];
    while !rest.is_empty() {
        let (piece, later) = rest.split_at(random.usize(1..=rest.len().min(90)));
        line.write_all(piece).unwrap();
        std::thread::sleep(Duration::from_micros(random.u64(..400)));
        rest = later;
    }
    let (mut records, started) = (Vec::new(), Instant::now());
    while records.last() != frames.last() && started.elapsed() < Duration::from_secs(30) {
        let batch = source.next_batch(Duration::from_millis(50)).unwrap();
        records.extend(batch.iter().flat_map(|batch| batch.events.frames()).map(|frame| frame.data.to_vec()));
    }
    records
}

fn loses_only_what_garbage_touches(bus_file: &str, frame: impl Fn(u8, &[u8]) -> Vec<u8>) {
    let mut random = Rng::with_seed(1);
    let mut next = |index: usize| {
        let payload: Vec<_> =
            std::iter::repeat_n(index as u8, random.usize(..20)).chain([(index >> 8) as u8]).collect();
        frame(index as u8, &payload)
    };
    let frames: Vec<_> = (0..FRAMES).map(&mut next).collect();
    assert_eq!(through_port(bus_file, &frames, &mut random), frames);

    // Every tenth frame is cut short or has noise put into it, and noise comes between others.
    let (mut sent, mut untouched) = (Vec::new(), Vec::new());
    for (index, mut frame) in frames.into_iter().enumerate() {
        let noise: Vec<_> = (0..random.usize(1..50)).map(|_| random.u8(..)).collect();
        match index % 20 {
            3 => frame.truncate(random.usize(1..frame.len() - 1)),
            13 => drop(frame.splice(4..4, noise)),
            8 => sent.push(noise),
            _ => {}
        }
        untouched.extend((index % 10 != 3).then(|| frame.clone()));
        sent.push(frame);
    }
    let mut records = through_port(bus_file, &sent, &mut random);
    records.retain(|record| untouched.contains(record));
    assert_eq!(records, untouched);
}

#[test]
fn token_frames_come_whole_through_a_serial_port() {
    let bus_file = "protocol = 'token'\nbitrate = 115_200\n[token]\nmode = 'explicit'\nschedules = [[1]]";
    loses_only_what_garbage_touches(bus_file, |source, payload| {
        token::Layout::default().encode(&token::Message::new(token::Kind::Data, source.into(), 255, payload))
    });
}

#[test]
fn mstp_frames_come_whole_through_a_serial_port() {
    loses_only_what_garbage_touches("protocol = 'mstp'\nbitrate = 76_800", |source, payload| {
        let mut bytes = Vec::new();
        mstp::Message::new(mstp::Kind::DATA, source, 255, payload).encode(&mut bytes);
        bytes
    });
}
