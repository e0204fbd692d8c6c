//! What can be said about a bus from its file alone.

use super::figures::{Figure, Quantity, Table};

/// How a design fares in one test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feasibility {
    /// It holds.
    Holds,
    /// It holds by the paper's reckoning, and may not by a stricter one.
    Doubtful,
    /// The bus file lacks what the test needs.
    Unchecked,
    /// The bus cannot work like this.
    Fails,
}

impl Feasibility {
    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Doubtful => "doubtful",
            Self::Unchecked => "unchecked",
            Self::Fails => "fails",
        }
    }
}

/// One feasibility test.
#[derive(Clone, Debug, PartialEq)]
pub struct DesignTest {
    /// A name for programs, which stays.
    pub key: &'static str,
    /// How it came out.
    pub result: Feasibility,
    /// The comparison, with its numbers.
    pub detail: String,
}

/// A bus's bounds, and whether its schedule can work.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Design {
    /// Bounds that follow from the file.
    pub bounds: Vec<Figure>,
    /// Bounds for each stream, slot or schedule.
    pub tables: Vec<Table>,
    /// The feasibility tests.
    pub tests: Vec<DesignTest>,
}

impl Design {
    /// Whether no test fails.
    pub fn is_feasible(&self) -> bool {
        self.tests.iter().all(|test| test.result != Feasibility::Fails)
    }

    pub(crate) fn bound(&mut self, key: &'static str, label: &'static str, value: Quantity) {
        self.bounds.push(Figure { key, label, value });
    }

    pub(crate) fn note(&mut self, key: &'static str, result: Feasibility, detail: String) {
        self.tests.push(DesignTest { key, result, detail });
    }

    pub(crate) fn test(&mut self, key: &'static str, holds: bool, detail: String) {
        self.note(key, if holds { Feasibility::Holds } else { Feasibility::Fails }, detail);
    }
}
