//! Capture files, pipes and interfaces as a stream of borrowed, time-stamped link frames.
//!
//! A [`Reader`] tells the format and compression by content, and a [`Writer`] writes pcapng.
//!
//! ```
//! use buslint_capture::{Event, Payload, Reader, Writer};
//!
//! let log = "(1700000000.000100) can0 123#DEADBEEF\n";
//! let mut reader = Reader::new("drive.log", log.as_bytes())?;
//! let mut pcapng = Writer::new(Vec::new());
//! let mut identifiers = Vec::new();
//! while let Some(event) = reader.next_event()? {
//!     pcapng.write(&event)?;
//!     if let Event::Frame(frame) = event
//!         && let Payload::Can(can) = frame.payload()
//!     {
//!         identifiers.push(can.id);
//!     }
//! }
//! assert_eq!(identifiers, [0x123]);
//!
//! let copy = std::io::Cursor::new(pcapng.into_inner()?);
//! assert_eq!(Reader::new("copy", copy)?.format(), "pcapng");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blf;
mod buffer;
mod can;
pub mod can_bits;
mod can_error;
mod container;
mod detect;
mod error;
mod event;
pub mod export;
pub mod fast_packets;
mod frame;
mod frames;
mod header;
mod input;
pub mod limits;
pub mod live;
mod mf4;
mod owned_event;
mod parser;
mod payload;
mod printable;
mod reader;
mod refusal;
pub mod serial;
mod spool;
mod text;
mod twice;
mod unpack;
mod window;

pub use buffer::{Cursor, EventBuffer};
pub use can::CanFrame;
pub use container::Writer;
pub use error::Error;
pub use event::{Event, Interface};
pub use frame::{Direction, Frame, LinkType, TIME_LIMIT_NS};
pub use frames::{Events, Frames, SingleFrame};
pub use header::StoredFrame;
pub use payload::{Ethernet, Payload, VLAN_ETHERTYPES};
pub use printable::{printable, printable_json};
pub use reader::{ReadOptions, Reader};
pub use spool::Spool;
pub use text::{Columns, Encoding, TextForm, decode_text};
