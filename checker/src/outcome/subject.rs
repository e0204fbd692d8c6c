//! Whom a frame or a finding is about.

use std::fmt;

/// Who sends: a node, or on a bus without node numbers, a CAN identifier.
// With numbers of one width it fits two registers. Mixed widths go through memory, and cost a check a fifth of its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    /// A node's number.
    Node(u64),
    /// An 11-bit identifier.
    Id(u64),
    /// A 29-bit identifier.
    ExtendedId(u64),
}

impl Subject {
    /// A node.
    #[inline]
    pub fn node(node: impl Into<u64>) -> Self {
        Self::Node(node.into())
    }

    /// A CAN identifier of either width.
    pub fn can(id: u32, extended: bool) -> Self {
        if extended { Self::ExtendedId(id.into()) } else { Self::Id(id.into()) }
    }

    /// The node's number or the identifier.
    #[inline]
    pub fn number(self) -> u64 {
        match self {
            Self::Node(number) | Self::Id(number) | Self::ExtendedId(number) => number,
        }
    }

    /// The same on a bus whose numbers have at most 32 bits, as all but a custom one's do.
    #[inline]
    pub(crate) fn short_number(self) -> u32 {
        self.number() as u32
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
