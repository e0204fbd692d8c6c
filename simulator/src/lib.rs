//! Seeded, conforming traffic from a bus file, with named faults at chosen places.
//!
//! The simulator models the nodes. It shares the bus file and the encoders with the checker, and none of its
//! machines, so each tests the other.
//!
//! ```
//! use buslint_checker::{Bus, Engine, Setup};
//! use buslint_simulator::{Options, Simulation, Span};
//!
//! let text = "protocol = 'nop'\nbitrate = 100_000_000\n[nop]\norder = [1, 2, 3]\ntimeout = '500us'";
//! let bus = Bus::parse("ring.toml", text)?;
//! let mut options = Options::default();
//! options.length = Some(Span::Frames(200));
//! options.injections.push("dead:2@100".parse()?);
//!
//! let mut simulation = Simulation::new(&bus, &options)?;
//! let mut engine = Engine::new(Setup::for_bus(bus));
//! while let Some(event) = simulation.next_event()? {
//!     engine.feed(&event);
//! }
//! let found = &engine.finish().findings[0];
//! assert_eq!((found.rule.name, found.node), ("nop.timeout", Some(2)));
//! assert!(simulation.expected()[0].matches(found));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod example;
mod fault;
mod injector;
mod link;
mod options;
mod protocols;
mod random;
mod simulation;

pub use error::Error;
pub use example::{Example, example, examples};
pub use fault::{Expected, Fault};
pub use options::{Injection, Options, Recurrence, Span};
pub use protocols::{faults, simulated_protocol};
pub use simulation::Simulation;
