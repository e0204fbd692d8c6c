//! What can be wrong with a frame.

use std::fmt;

/// Why a frame is not believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damage {
    /// The snap length cut its header. That is the capture's doing, not the bus's.
    Cut,
    /// It breaks the frame format, for the reason given.
    Malformed(&'static str),
    /// Its checksum is wrong.
    Checksum {
        /// What the frame carries.
        stated: u32,
        /// What its bytes give.
        computed: u32,
    },
    /// The same for a user's field.
    FieldChecksum {
        /// Its name.
        field: &'static str,
        /// What the frame carries.
        stated: u64,
        /// What its bytes give.
        computed: u32,
    },
}

impl fmt::Display for Damage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cut => formatter.write_str("cut by the snap length"),
            Self::Malformed(cause) => formatter.write_str(cause),
            Self::Checksum { stated, computed } => {
                write!(formatter, "checksum is {stated:#04x}, should be {computed:#04x}")
            }
            Self::FieldChecksum { field, stated, computed } => {
                write!(formatter, "`{field}` is {stated:#04x}, should be {computed:#04x}")
            }
        }
    }
}
