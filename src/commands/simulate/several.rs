//! The traffic of several buses in one capture.

use std::io::Write;

use buslint_capture::{Event, EventBuffer, Writer};
use buslint_simulator::{Simulation, Span};

struct Lane {
    simulation: Simulation,
    /// Its next frame, and that frame's time; `None` once it has ended.
    next: EventBuffer,
    time_ns: Option<i64>,
}

impl Lane {
    fn advance(&mut self, interface: u32) -> anyhow::Result<()> {
        self.next = EventBuffer::default();
        self.time_ns = None;
        while let Some(event) = self.simulation.next_event()? {
            if let Event::Frame(mut frame) = event {
                frame.interface = interface;
                self.time_ns = Some(frame.time_ns);
                self.next.push(&Event::Frame(frame));
                break;
            }
        }
        Ok(())
    }
}

/// Writes the frames of all in order of time. A length in frames counts those of all together.
pub fn write_merged(
    simulations: Vec<Simulation>,
    length: Option<Span>,
    writer: &mut Writer<impl Write>,
) -> anyhow::Result<()> {
    let mut lanes = Vec::new();
    for (index, simulation) in (0..).zip(simulations) {
        let mut interface = simulation.interface().clone();
        interface.index = index;
        writer.write(&Event::Interface(&interface))?;
        let mut lane = Lane { simulation, next: EventBuffer::default(), time_ns: None };
        lane.advance(index)?;
        lanes.push(lane);
    }
    let mut frames = 0;
    while length != Some(Span::Frames(frames)) {
        let running = (0..).zip(&mut lanes).filter(|(_, lane)| lane.time_ns.is_some());
        let Some((index, earliest)) = running.min_by_key(|(_, lane)| lane.time_ns) else { break };
        for event in earliest.next.iter() {
            writer.write(&event)?;
        }
        earliest.advance(index)?;
        frames += 1;
    }
    Ok(())
}
