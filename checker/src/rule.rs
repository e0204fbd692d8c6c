//! Rules and their severities, and the rules that all protocols share.

use std::fmt;

use crate::Protocol;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// Worth knowing.
    Info,
    /// Suspicious, or the capture's own fault.
    Warning,
    /// The protocol was broken.
    Error,
}

impl Severity {
    /// `info`, `warning` or `error`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// One thing that can be wrong.
#[derive(Debug)]
#[non_exhaustive]
pub struct Rule {
    /// As in `nop.order`.
    pub name: &'static str,
    /// Its severity unless the user changes it.
    pub severity: Severity,
    /// What it finds, in a few words.
    pub summary: &'static str,
    /// When exactly it is raised, and whom it names.
    pub explanation: &'static str,
}

impl PartialEq for Rule {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Rule {}

impl Rule {
    /// Every rule: the shared ones, then each protocol's.
    pub fn all() -> impl Iterator<Item = &'static Rule> {
        Self::shared().iter().chain(Protocol::all().iter().flat_map(|protocol| protocol.rules())).copied()
    }

    /// The rules about the capture and the bus as a whole.
    pub fn shared() -> &'static [&'static Rule] {
        RULES
    }

    /// The rule called `name`. The error suggests the nearest one.
    pub fn by_name(name: &str) -> Result<&'static Rule, String> {
        let found = Self::all().find(|rule| rule.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| crate::bus::unknown("rule", name, Self::all().map(|rule| rule.name)))
    }
}

/// Declares rules as statics, and `RULES` as their list in order of precedence.
macro_rules! rules {
    ($($constant:ident, $name:literal, $severity:ident, $summary:literal, $explanation:literal;)*) => {
        $(pub(crate) static $constant: $crate::Rule = $crate::Rule {
            name: $name,
            severity: $crate::Severity::$severity,
            summary: $summary,
            explanation: $explanation,
        };)*
        pub(crate) static RULES: &[&$crate::Rule] = &[$(&$constant),*];
    };
}
pub(crate) use rules;

rules! {
    BUS_SILENT, "bus.silent", Error, "The whole bus stopped",
        "No frame of this bus came for longer than `silence`. Any later record proves it, a foreign one too, and \
         so does the clock in a live run. No node is blamed, and the machine synchronises again.";
    CAPTURE_DROPPED, "capture.dropped", Warning, "The recorder lost frames",
        "The capture, the kernel or buslint's own queue reports lost frames. The machine synchronises again, so \
         that the bus is not blamed for them.";
    CAPTURE_TIME, "capture.time", Warning, "Time steps back",
        "A time stamp is earlier than the one before it on the same interface by more than the tolerance. All \
         such steps of one interface are one finding. The machine synchronises again.";
    CAPTURE_TRUNCATED, "capture.truncated", Warning, "The last record is cut short",
        "The capture ends within a record, which is not counted. The finding sits on the last whole one.";
    CAPTURE_UNREADABLE, "capture.unreadable", Warning, "Lines of a log could not be read",
        "The finding shows the first such line and counts them all. Each may have been a frame, so the machine \
         synchronises again. The command exits 2 unless `--skip-unreadable` is given.";
    EXPECT_UNMET, "expect.unmet", Error, "An expected finding did not come",
        "An `[[expect]]` of the bus file matched no finding, or another number of them than its `count`.";
}
