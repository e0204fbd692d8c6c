//! Rules and their severities.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Mutex, PoisonError};

use buslint_decoder::intern;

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

/// What a rule is about. That decides what may excuse its breaches, and how they are grouped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleKind {
    /// Something did not come.
    Absence,
    /// It came at the wrong time.
    Time,
    /// It came out of turn or out of sequence.
    Order,
    /// What a frame holds or who sent it, which no other fault explains.
    Content,
    /// The link or the capture. It is judged whether or not a machine is in step.
    Link,
}

impl RuleKind {
    pub(crate) fn is_about_order_or_time(self) -> bool {
        matches!(self, Self::Absence | Self::Time | Self::Order)
    }
}

/// One thing that can be wrong.
#[derive(Debug)]
pub struct Rule {
    /// As in `nop.order`.
    pub name: &'static str,
    /// Its severity unless the user changes it.
    pub severity: Severity,
    /// The same where a bus file or a DBC promises what it checks.
    pub severity_if_promised: Severity,
    /// Whether it is judged only where the user gives it a severity.
    pub is_off_by_default: bool,
    /// What it is about.
    pub kind: RuleKind,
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

impl Hash for Rule {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl Rule {
    /// A rule that a user's file defines. It is made once, so that reading the file again costs no memory.
    pub fn intern(name: &str, kind: RuleKind, severity: Severity, summary: &str) -> &'static Self {
        static MADE: Mutex<Vec<&Rule>> = Mutex::new(Vec::new());
        let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same = |rule: &&&Self| {
            (rule.name, rule.kind, rule.severity, rule.summary) == (name, kind, severity, summary)
        };
        if let Some(rule) = made.iter().find(is_same) {
            return rule;
        }
        let name = intern(name);
        let summary = intern(summary);
        let rule = Box::leak(Box::new(Self {
            name,
            severity,
            severity_if_promised: severity,
            is_off_by_default: false,
            kind,
            summary,
            explanation: "It is stated in the bus file, or in a file given with `--require`.",
        }));
        made.push(rule);
        rule
    }
}

/// Declares rules as statics, and `RULES` as their list, which is in order of precedence. A severity after `=>`
/// holds where a promise is broken.
macro_rules! rules {
    ($($constant:ident, $name:literal, $kind:ident, $severity:ident $(=> $promised:ident)?, $summary:literal, $explanation:literal $(, off: $off:literal)?;)*) => {
        $(pub(crate) static $constant: $crate::outcome::Rule = $crate::outcome::Rule {
            name: $name,
            severity: $crate::outcome::Severity::$severity,
            severity_if_promised: [$($crate::outcome::Severity::$promised,)? $crate::outcome::Severity::$severity][0],
            is_off_by_default: [$($off,)? false][0],
            kind: $crate::outcome::RuleKind::$kind,
            summary: $summary,
            explanation: $explanation,
        };)*
        #[allow(dead_code, reason = "plain CAN lists its link's rules among its own")]
        pub(crate) static RULES: &[&$crate::outcome::Rule] = &[$(&$constant),*];
    };
}
pub(crate) use rules;
