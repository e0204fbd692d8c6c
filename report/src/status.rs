//! One capture among several.

use buslint_checker::Verdict;

use crate::Report;

/// How a capture came out, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Fail,
    Unreadable,
    Inconclusive,
    Pass,
}

impl Status {
    pub fn of(report: &Report) -> Self {
        match report.outcome.verdict {
            Verdict::Fail => Self::Fail,
            _ if report.error.is_some() => Self::Unreadable,
            Verdict::Inconclusive => Self::Inconclusive,
            Verdict::Pass => Self::Pass,
        }
    }

    pub fn verdict(self) -> Verdict {
        match self {
            Self::Fail => Verdict::Fail,
            Self::Unreadable | Self::Inconclusive => Verdict::Inconclusive,
            Self::Pass => Verdict::Pass,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fail => "fail",
            Self::Unreadable => "unreadable",
            Self::Inconclusive => "inconclusive",
            Self::Pass => "pass",
        }
    }
}
