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

mod bus_file;
mod engine;
mod findings;
mod learning;
mod link;
mod machine;
mod measurements;
mod number;
mod outcome;
mod parts;
pub mod protocols;
mod registry;
mod requirements;
mod suggestion;
mod time;

pub use bus_file::{Bitrates, Bus, BusError, BusFile, Dbc, Hints, Requirements, Side, differences};
pub use buslint_decoder::{printable, printable_json};
pub use engine::{Bound, Checkpoint, Engine, Learnt, ReadRun, Setup, WINDOW_MEMORY};
pub use measurements::MAX_LANES;
pub use number::{counted, parse_number, seconds_since, with_commas};
pub use outcome::{
    Activity, Allowance, Bin, Breaches, BusView, Cell, CellState, Clock, Coverage, Design, DesignTest,
    Distribution, Due, Expectation, ExpectationResult, Feasibility, Figure, Figures, Finding, Intervals,
    Lane, LaneState, Margin, Mark, MessageCoverage, Outcome, Panel, Protocol, Quantity, RequirementResult,
    RequirementStatus, Room, Rule, RuleKind, RuleResult, Severity, Strip, Subject, Symptom, Table, Terms,
    Unchecked, Unit, UsedFiles, Verdict,
};
pub use requirements::Filter;
pub use suggestion::unknown;
pub use time::{Elapsed, MICROSECOND, MILLISECOND, SECOND, Timestamp, Wire, is_wall_clock};
