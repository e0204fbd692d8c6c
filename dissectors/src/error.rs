//! Why there is no dissector.

use std::fmt;

use buslint_checker::Protocol;

/// Why a dissector cannot be made, or cannot be trusted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// Wireshark knows this protocol already.
    BuiltIn(&'static Protocol),
    /// The generated script failed its own test, which is a bug in this crate.
    Script(String),
    /// The script would be too large to load.
    TooLarge {
        /// The limit.
        limit_mib: usize,
    },
    /// The script and the decoder disagree about a frame.
    Mismatch {
        /// The frame's number.
        frame: u64,
        /// The field and both values, or the script's error.
        cause: String,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BuiltIn(protocol) if protocol.name() == "custom" => {
                formatter.write_str("a custom protocol has no reference layout; give its bus file")
            }
            Self::BuiltIn(protocol) => {
                write!(
                    formatter,
                    "Wireshark has its own dissector for {}, so none is generated",
                    protocol.title()
                )?;
                formatter.write_str(if protocol.name() == "can" {
                    " unless a bus file has `[fields]`; --dbc gives one for signals"
                } else {
                    ""
                })
            }
            Self::Script(cause) => {
                write!(formatter, "the generated dissector failed its verification: {cause}")
            }
            Self::TooLarge { limit_mib } => {
                write!(formatter, "the dissector would be larger than the limit of {limit_mib} MiB")
            }
            Self::Mismatch { frame, cause } => write!(formatter, "frame {frame}: {cause}"),
        }
    }
}

impl std::error::Error for Error {}
