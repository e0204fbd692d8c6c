//! What the user wants done with findings.

use super::rule::{Rule, Severity};

/// The `[rules]`, `[[expect]]` and `[[allow]]` of one bus, of a whole file, or of the command line.
#[derive(Clone, Debug, Default)]
pub struct Terms {
    /// `None` switches a rule off. The last entry for a rule wins.
    pub severities: Vec<(&'static Rule, Option<Severity>)>,
    /// The faults that must come.
    pub expectations: Vec<Expectation>,
    /// The faults that may come.
    pub allowances: Vec<Allowance>,
}

/// A fault that a fault-injection test must produce.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expectation {
    /// Its rule.
    pub rule: &'static Rule,
    /// Its node, if that matters.
    pub node: Option<u64>,
    /// Its CAN identifier, if that matters.
    pub id: Option<u32>,
    /// The exact number of such faults; at least one if `None`.
    pub count: Option<u64>,
}

/// How an `[[expect]]` came out.
#[derive(Clone, Debug)]
pub struct ExpectationResult {
    /// What was expected.
    pub expectation: Expectation,
    /// How many faults matched.
    pub found: u64,
    /// Whether that is the right number.
    pub met: bool,
}

/// A known fault that is accepted. It stays in the report, and fails nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allowance {
    /// Its rule.
    pub rule: &'static Rule,
    /// Its node, if that matters.
    pub node: Option<u64>,
    /// Its CAN identifier, if that matters.
    pub id: Option<u32>,
    /// How many such faults are accepted. Any further one counts as usual.
    pub at_most: Option<u64>,
    /// Why it is accepted.
    pub reason: Option<String>,
}
