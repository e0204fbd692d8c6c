//! Plain results, and the rules and protocols that they name.

mod bus_view;
mod clock;
mod coverage;
mod design;
mod feature;
mod figures;
mod finding;
mod mark;
mod panel;
mod protocol;
mod reading;
mod requirement;
mod rule;
mod run;
pub(crate) mod shared_rules;
mod subject;
mod terms;

pub use bus_view::{Activity, BusView, Intervals, Lane, LaneState};
pub use clock::Clock;
pub use coverage::{Coverage, MessageCoverage};
pub use design::{Design, DesignTest, Feasibility};
pub(crate) use feature::{Feature, Features};
pub use figures::{Bin, Distribution, Figure, Figures, Margin, Quantity, Table, Unit};
pub use finding::{Due, Finding, Symptom};
pub(crate) use mark::Label;
pub use mark::Mark;
pub use panel::{Cell, CellState, Panel, Strip};
pub use protocol::Protocol;
pub(crate) use protocol::{all_rules, find_protocol, find_rule};
pub use reading::Reading;
pub use requirement::{RequirementResult, RequirementStatus, Room};
pub(crate) use rule::rules;
pub use rule::{Rule, RuleKind, Severity};
pub use run::{Outcome, RuleResult, Unchecked, Verdict};
pub use subject::Subject;
pub use terms::{Allowance, Expectation, ExpectationResult, Terms};
