//! A finding, and the frames shown with it.

use std::fmt;

use crate::{Rule, Severity};

/// Who sends: a node, or on a bus without node numbers, a CAN identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Subject {
    /// A node's number.
    Node(u32),
    /// An 11-bit identifier.
    Id(u32),
    /// A 29-bit identifier.
    ExtendedId(u32),
}

impl Subject {
    /// A CAN identifier of either width.
    #[inline]
    pub fn can(id: u32, extended: bool) -> Self {
        if extended { Self::ExtendedId(id) } else { Self::Id(id) }
    }

    /// The node's number or the identifier.
    #[inline]
    pub fn number(self) -> u32 {
        let (Self::Node(number) | Self::Id(number) | Self::ExtendedId(number)) = self;
        number
    }

    /// Whether it is a node.
    pub fn is_node(self) -> bool {
        matches!(self, Self::Node(_))
    }
}

/// `node 3`, `0x1A0` or `0x00770000`.
impl fmt::Display for Subject {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&match self {
            Self::Node(node) => format!("node {node}"),
            Self::Id(id) => format!("0x{id:03X}"),
            Self::ExtendedId(id) => format!("0x{id:08X}"),
        })
    }
}

/// How a kind of frame is described: its name, and the words around its one number.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub kind: &'static str,
    pub around: Option<(&'static str, &'static str)>,
}

impl Label {
    pub const DAMAGED: Self = Self::plain("damaged");
    /// A frame of the bus that its machine has not looked at yet.
    pub const UNREAD: Self = Self::plain("frame");
    pub const FOREIGN: Self = Self::plain("foreign");

    pub const fn plain(kind: &'static str) -> Self {
        Self { kind, around: None }
    }

    pub const fn with(kind: &'static str, before: &'static str, after: &'static str) -> Self {
        Self { kind, around: Some((before, after)) }
    }
}

/// A frame on a timeline. It prints as what it was: `mat to 7`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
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

/// The frame that should have come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Due {
    /// From whom.
    pub subject: Subject,
    /// The earliest time.
    pub from_ns: i64,
    /// The latest time.
    pub until_ns: i64,
}

/// One fault.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// Counts from 1 in the order of discovery; 0 for a provisional finding.
    pub serial: u64,
    /// The rule that was broken.
    pub rule: &'static Rule,
    /// Its severity in this run.
    pub severity: Severity,
    /// The frame that proves it; for a finding raised by the clock, the last frame before it.
    pub frame: u64,
    /// That frame's time stamp, or the clock's time.
    pub time_ns: i64,
    /// The index of the interface, unless it concerns the whole capture.
    pub interface: Option<u32>,
    /// The node at fault.
    pub node: Option<u32>,
    /// The CAN identifier.
    pub id: Option<u32>,
    /// The lane that it belongs to.
    pub subject: Option<Subject>,
    /// The subject's name.
    pub name: Option<String>,
    /// The node that sends this message, according to the DBC.
    pub sender: Option<String>,
    /// How often a lasting fault was seen.
    pub occurrences: u64,
    /// The frame of its last occurrence.
    pub last_frame: u64,
    /// What happened, as a sentence.
    pub message: String,
    /// What should have been.
    pub expected: Option<String>,
    /// What was.
    pub seen: Option<String>,
    /// The frame that should have come.
    pub due: Option<Due>,
    /// The frames around it, in order. The first findings of each rule have more of them.
    pub context: Vec<Mark>,
    /// The subject's last frame before it.
    pub last_heard: Option<Mark>,
    /// True if an `[[expect]]` asks for it, so that it fails nothing.
    pub wanted: bool,
    /// True if the clock raised it and no frame has confirmed it yet.
    pub provisional: bool,
}
