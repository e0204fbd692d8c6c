//! EtherCAT's machine and learner, on any datagrams for the registers that they follow.
#![no_main]

use arbitrary::Arbitrary;
use buslint_checker::{Engine, Setup};
use buslint_decoder::carrier::ethernet_frame;
use buslint_decoder::ethercat::{Command, Datagram, ETHERTYPE, RETURN_BIT, encode};
use buslint_decoder::{Event, EventBuffer, Frame, LinkType};
use buslint_fuzz::SAMPLES;

const REGISTERS: [u16; 11] = [0, 0x10, 0x120, 0x130, 0x300, 0x400, 0x420, 0x600, 0x808, 0x910, 0x1000];
const SOURCE_OFFSET: usize = 6;
const MAX_STEPS: usize = 400;
const MAX_DATAGRAMS: usize = 8;

#[derive(Arbitrary, Debug)]
struct Part {
    command: u8,
    slave: u8,
    register: u8,
    data: [u8; 16],
    length: u8,
    wkc: u8,
}

#[derive(Arbitrary, Debug)]
struct Step {
    /// The pause before each copy is 2 to the power of this, in nanoseconds.
    pause: u8,
    /// Whether the outgoing and the returning copy are recorded.
    copies: [bool; 2],
    parts: Vec<Part>,
    /// A byte of the frame, and the bits to flip in it.
    flip: Option<(u8, u8)>,
}

fn datagram(part: &Part, is_returning: bool) -> Datagram<'_> {
    let register = REGISTERS[usize::from(part.register) % REGISTERS.len()];
    let data = &part.data[..usize::from(part.length) % (part.data.len() + 1)];
    let outgoing = Datagram::new(Command(part.command % 16), u16::from(part.slave % 4), register, data);
    Datagram { wkc: if is_returning { part.wkc.into() } else { 0 }, ..outgoing }
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Step>)| {
    let (has_bus_file, steps) = input;
    let mut events = EventBuffer::default();
    let mut number = 0;
    let mut time = 0;
    let mut body = Vec::new();
    let mut bytes = Vec::new();
    for step in steps.iter().take(MAX_STEPS) {
        for is_returning in [false, true].into_iter().filter(|&copy| step.copies[usize::from(copy)]) {
            let parts = step.parts.iter().take(MAX_DATAGRAMS);
            encode(&parts.map(|part| datagram(part, is_returning)).collect::<Vec<_>>(), &mut body);
            ethernet_frame(1, ETHERTYPE, &[&body], &mut bytes);
            bytes[SOURCE_OFFSET] = if is_returning { RETURN_BIT } else { 0 };
            if let Some((at, bits)) = step.flip {
                let length = bytes.len();
                bytes[usize::from(at) % length] ^= bits;
            }
            number += 1;
            time += 1 << (step.pause % 36);
            events.push(&Event::Frame(Frame::new(number, time, LinkType::ETHERNET, &bytes)));
        }
    }
    let sample = SAMPLES.iter().find(|sample| sample.bus.protocol().name() == "ethercat").unwrap();
    let setup = if has_bus_file { Setup::for_bus(sample.bus.clone()) } else { Setup::default() };
    let mut engine = Engine::new(setup.clone());
    for event in events.iter() {
        engine.feed(&event);
    }
    let _ = setup.learn(&events);
    buslint_fuzz::report(engine);
});
