//! A layer's machine, learner and reader, on frames of its example with bytes changed.

use arbitrary::Arbitrary;
use buslint_capture::{Event, EventBuffer};
use buslint_checker::protocols::can::Conversation;
use buslint_checker::{Engine, Setup};

use crate::SAMPLES;

/// SocketCAN's header comes before the data.
const DATA_OFFSET: usize = 8;
const MAX_STEPS: usize = 400;

#[derive(Arbitrary, Debug)]
struct Step {
    /// Where to go on in the example.
    jump: Option<u8>,
    /// The pause before the frame is 2 to the power of this, in nanoseconds.
    pause: u8,
    data: Option<[u8; 8]>,
    /// A byte of the record, and the bits to flip in it.
    flip: Option<(u8, u8)>,
}

#[derive(Arbitrary, Debug)]
pub struct Input {
    has_bus_file: bool,
    steps: Vec<Step>,
}

impl Input {
    pub fn run(&self, layer: &str) {
        let is_layer = |bus| buslint_simulator::simulated_protocol(bus).name() == layer;
        let sample = SAMPLES.iter().find(|sample| is_layer(&sample.bus)).unwrap();
        let frames: Vec<_> = sample.events.frames().collect();
        let mut events = EventBuffer::default();
        let mut place = 0;
        let mut time = 0;
        for (number, step) in (1..).zip(self.steps.iter().take(MAX_STEPS)) {
            place = step.jump.map_or(place + 1, usize::from) % frames.len();
            time += 1 << (step.pause % 36);
            let mut bytes = frames[place].data.to_vec();
            for (byte, new) in bytes.iter_mut().skip(DATA_OFFSET).zip(step.data.iter().flatten()) {
                *byte = *new;
            }
            if let Some((at, bits)) = step.flip {
                let length = bytes.len();
                bytes[usize::from(at) % length] ^= bits;
            }
            let mut frame = frames[place].with_data(&bytes);
            frame.number = number;
            frame.time_ns = time;
            events.push(&Event::Frame(frame));
        }
        let setup = Setup {
            bus_file: self.has_bus_file.then(|| sample.bus.clone()).map(Into::into).unwrap_or_default(),
            ..Setup::default()
        };
        let mut engine = Engine::new(setup.clone());
        let mut conversation = Conversation::new(&setup, &events);
        for event in events.iter() {
            engine.feed(&event);
            std::hint::black_box(conversation.read(&event));
        }
        let _ = setup.learn(&events);
        crate::report(engine);
    }
}
