//! `buslint demo`: a simulated bus with faults, which needs no files.

use buslint_capture::EventBuffer;
use buslint_checker::{Bus, Setup};
use buslint_simulator::{Example, Options, Simulation};
use buslint_tui::Screen;

use super::monitor::{self, Replay, Rewindable, Speed};
use super::simulate::example_parser;
use crate::exit::Exit;
use crate::live::Run;

/// The events that the clock is measured on, before the screen opens.
const FIRST_STRETCH: usize = 512;

/// About five rounds of the NOP example, which only a node's death exceeds.
const LONGEST_PAUSE: &str = "2ms";
/// The same on the slowed bus.
const LONGEST_SLOW_PAUSE: &str = "800ms";

/// Watch a simulated bus with faults; without a terminal, print the report on one
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The bus
    #[arg(value_name = "PROTOCOL", default_value = "nop", ignore_case = true, value_parser = example_parser())]
    example: Example,
}

impl Args {
    /// The faults are meant, so they do not fail the command.
    pub fn run(self) -> anyhow::Result<Exit> {
        let name = format!("demo {}", self.example.name);
        let report = if monitor::has_screen() {
            let events = Simulated::new(&self.example.slowed())?;
            let setup = Screen::watching(self.setup(&events.bus, LONGEST_SLOW_PAUSE)?);
            monitor::watch(&name, Replay::new(&name, events, setup, false, Speed::at_most(1.0))?)?
        } else {
            let mut events = Simulated::new(&self.example)?;
            let mut run = Run::new(&name, self.setup(&events.bus, LONGEST_PAUSE)?, false);
            while let Some(event) = events.simulation.next_event()? {
                run.feed(&event);
            }
            run.finish(Ok(()))
        };
        monitor::print(&report).map(|exit| if exit == Exit::Error { exit } else { Exit::Pass })
    }

    /// The default bus also gets a requirement, as a user would write it.
    fn setup(&self, bus: &Bus, longest_pause: &str) -> anyhow::Result<Setup> {
        let mut setup = Setup::for_bus(bus.clone());
        if self.example.name == "nop" {
            let requirement = format!(
                "[[require]]
                name  = 'actuator-reports'
                about = 'The right actuator keeps reporting to the flight computer'
                each  = 'sender == 4'
                every = '{longest_pause}'"
            );
            setup.require("demo", &requirement)?;
        }
        Ok(setup)
    }
}

struct Simulated {
    bus: Bus,
    options: Options,
    simulation: Simulation,
}

impl Simulated {
    fn new(example: &Example) -> anyhow::Result<Self> {
        let bus = example.bus()?;
        let options = example.options.clone();
        Ok(Self { simulation: Simulation::new(&bus, &options)?, bus, options })
    }
}

impl Rewindable for Simulated {
    fn rewind(&mut self) -> anyhow::Result<EventBuffer> {
        let mut stretch = EventBuffer::default();
        self.simulation = Simulation::new(&self.bus, &self.options)?;
        (0..FIRST_STRETCH).try_for_each(|_| self.read(&mut stretch))?;
        self.simulation = Simulation::new(&self.bus, &self.options)?;
        Ok(stretch)
    }

    fn read(&mut self, into: &mut EventBuffer) -> anyhow::Result<()> {
        if let Some(event) = self.simulation.next_event()? {
            into.push(&event);
        }
        Ok(())
    }
}
