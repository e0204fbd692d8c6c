//! A frame as reports and timelines show it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use buslint_decoder::intern;

use super::subject::Subject;

/// How a kind of frame is described: its name, and the words around its one number.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub kind: &'static str,
    pub around: Option<(&'static str, &'static str)>,
}

impl Label {
    pub const DAMAGED: Self = Self::plain("damaged");
    pub const ERROR_FRAME: Self = Self::plain("error frame");
    pub const STALE: Self = Self::plain("from an old buffer");
    pub const FOREIGN: Self = Self::plain("foreign");

    pub const fn plain(kind: &'static str) -> Self {
        Self { kind, around: None }
    }

    /// One for a name from a user's file. It is made once, so that another run costs no memory.
    pub fn intern(kind: &str) -> &'static Self {
        static MADE: Mutex<BTreeMap<&str, &Label>> = Mutex::new(BTreeMap::new());
        let kind = intern(kind);
        let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
        made.entry(kind).or_insert_with(|| Box::leak(Box::new(Self::plain(kind))))
    }

    pub const fn with(kind: &'static str, before: &'static str, after: &'static str) -> Self {
        Self { kind, around: Some((before, after)) }
    }
}

/// A frame on a timeline. It prints as what it was: `mat to 7`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    /// Its number in the capture.
    pub frame: u64,
    /// When it started.
    pub start_ns: i64,
    /// When it ended.
    pub end_ns: i64,
    /// Who sent it; `None` for a damaged or foreign frame.
    pub subject: Option<Subject>,
    pub(crate) label: &'static Label,
    pub(crate) number: u32,
}

impl Mark {
    pub(crate) const NONE: Self =
        Self { frame: 0, start_ns: 0, end_ns: 0, subject: None, label: &Label::FOREIGN, number: 0 };

    /// Its type's name.
    pub fn kind(&self) -> &'static str {
        self.label.kind
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.label.around {
            Some((before, after)) => {
                formatter.pad(&format!("{}{before}{}{after}", self.label.kind, self.number))
            }
            None => formatter.pad(self.label.kind),
        }
    }
}
