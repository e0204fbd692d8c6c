//! Frames through every machine and learner: a simulated run, cut up, delayed and damaged.
//!
//! Starting from good frames gets past the checksums, which random bytes would not.
#![no_main]

use arbitrary::Arbitrary;
use buslint_checker::{Engine, Setup};
use buslint_decoder::{Event, EventBuffer};
use buslint_fuzz::SAMPLES;

#[derive(Arbitrary, Debug)]
enum Step {
    Play(u8),
    JumpTo(u16),
    /// Moves time by this, shifted left by that.
    Delay(i8, u8),
    /// Damages the next frame: the byte's place, and the bits to flip.
    Flip(u8, u8),
    Snap(u8),
    RoundStampsTo(u8),
    Drop(u8),
    Interface(bool),
    Advance(u8),
    Snapshot,
}

#[derive(Arbitrary, Debug)]
struct Input {
    sample: u8,
    /// The sample whose bus file is used, among those of the same protocol; none to learn the bus.
    bus_file: Option<u8>,
    steps: Vec<Step>,
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let sample = &SAMPLES[usize::from(input.sample) % SAMPLES.len()];
    let frames: Vec<_> = sample.events.frames().collect();
    let mut setup = Setup::default();
    let mut kin = SAMPLES.iter().filter(|other| other.bus.protocol() == sample.bus.protocol()).cycle();
    setup.bus_file = input
        .bus_file
        .and_then(|choice| kin.nth(choice.into()))
        .map(|other| other.bus.clone())
        .map(Into::into)
        .unwrap_or_default();
    setup.hints.protocol = Some(sample.bus.protocol());
    setup.watched = true;
    let mut engine = Engine::new(setup.clone());
    let mut played = EventBuffer::default();

    let mut place = 0;
    let mut time = 0_i64;
    let mut tick = 1;
    let mut interface = 0;
    let mut number = 0;
    let mut flips = Vec::new();
    let mut snap = usize::MAX;
    for step in input.steps.iter().take(96) {
        match *step {
            Step::Play(count) => {
                for _ in 0..count % 64 {
                    let before = frames[place].time_ns;
                    let mut bytes = frames[(place + 1) % frames.len()].data.to_vec();
                    place = (place + 1) % frames.len();
                    number += 1;
                    time = time.saturating_add((frames[place].time_ns - before).max(0));
                    for (at, bits) in flips.drain(..) {
                        if let Some(byte) = bytes.get_mut(usize::from(at)) {
                            *byte ^= bits;
                        }
                    }
                    bytes.truncate(snap);
                    let mut frame = frames[place].with_data(&bytes);
                    frame.number = number;
                    frame.time_ns = time / tick * tick;
                    frame.interface = interface;
                    engine.feed(&Event::Frame(frame));
                    played.push(&Event::Frame(frame));
                }
            }
            Step::JumpTo(frame) => place = usize::from(frame) % frames.len(),
            Step::Delay(delay, shift) => time = time.saturating_add(i64::from(delay) << (shift % 57)),
            Step::Flip(at, bits) => flips.push((at, bits)),
            Step::Snap(length) => snap = length.into(),
            Step::RoundStampsTo(digits) => tick = 10_i64.pow(u32::from(digits % 10)),
            Step::Drop(count) => engine.feed(&Event::Dropped { interface, count: count.into() }),
            Step::Interface(second) => interface = second.into(),
            Step::Advance(shift) => engine.advance(time.saturating_add(1 << (shift % 63))),
            Step::Snapshot => drop((engine.snapshot(), engine.take_new_findings())),
        }
    }
    if setup.bus_file.buses.is_empty() {
        let _ = setup.learn(&played);
    }
    buslint_fuzz::report(engine);
});
