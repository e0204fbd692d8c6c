//! Whom a frame or a finding is about.

use std::fmt;

/// Who sends: a node, or on a bus without node numbers, a CAN identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    /// A node's number.
    Node(u64),
    /// An 11-bit identifier.
    Id(u32),
    /// A 29-bit identifier.
    ExtendedId(u32),
}

impl Subject {
    /// A node.
    #[inline]
    pub fn node(node: impl Into<u64>) -> Self {
        Self::Node(node.into())
    }

    /// A CAN identifier of either width.
    pub fn can(id: u32, extended: bool) -> Self {
        if extended { Self::ExtendedId(id) } else { Self::Id(id) }
    }

    /// The node's number or the identifier.
    #[inline]
    pub fn number(self) -> u64 {
        match self {
            Self::Node(node) => node,
            Self::Id(id) | Self::ExtendedId(id) => id.into(),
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
