//! Whom a frame or a finding is about.

use std::fmt;

/// Who sends: a node, or on a bus without node numbers, a CAN identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    pub fn can(id: u32, extended: bool) -> Self {
        if extended { Self::ExtendedId(id) } else { Self::Id(id) }
    }

    /// The node's number or the identifier.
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
