//! Replays bus traffic against reference state machines.
//!
//! The [`Engine`] does no I/O and reads no clock: it takes events and "it is now t".
//!
//! ```
//! use buslint_checker::{Bus, Engine, Setup, Verdict};
//! use buslint_decoder::{Event, Frame, LinkType, carrier, nop};
//!
//! let bus = Bus::parse(
//!     "ring.toml",
//!     "protocol = 'nop'\nbitrate = 100_000_000\n[nop]\norder = [1, 2, 3]\ntimeout = '500us'",
//! )?;
//! let mut engine = Engine::new(Setup::for_bus(bus));
//! let (mut body, mut bytes) = (Vec::new(), Vec::new());
//! for (number, sender) in (1..).zip([1, 2, 3, 1, 3, 2, 3]) {
//!     nop::Layout::default().encode(&nop::Message::new(nop::Kind::Keepalive, sender), &mut body);
//!     carrier::ethernet_frame(sender, 0x88B5, &[&body], &mut bytes);
//!     engine.feed(&Event::Frame(Frame::new(number, number as i64 * 20_000, LinkType::ETHERNET, &bytes)));
//! }
//! let outcome = engine.finish();
//! assert_eq!(outcome.verdict, Verdict::Fail);
//! assert_eq!(outcome.findings[0].message, "node 3 sent while it was node 2's turn");
//! # Ok::<(), buslint_checker::BusError>(())
//! ```

mod bus;
mod clock;
mod design;
mod directory;
mod engine;
mod figures;
mod finding;
mod learn;
mod ledger;
mod observer;
mod outcome;
mod panel;
mod printable;
mod protocol;
pub mod protocols;
mod rule;
mod stats;
mod time;

pub use bus::{Bus, BusError, Expectation, Hints, Timestamp};
pub use clock::Clock;
pub use design::{Design, DesignTest, Feasibility};
pub use engine::{Bound, Engine, Setup};
pub use figures::{Bin, Distribution, Figure, Figures, Margin, Quantity, Table, Unit};
pub use finding::{Due, Finding, Mark, Subject};
pub use learn::{Learnt, STRETCH_MEMORY, learn};
pub use outcome::{
    Activity, BusView, ExpectationResult, Intervals, Lane, LaneState, Outcome, RuleResult, Unchecked, Verdict,
};
pub use panel::{Cell, CellState, Panel, Strip};
pub use printable::printable;
pub use protocol::Protocol;
pub use rule::{Rule, Severity};
pub use time::{Elapsed, Wire};
