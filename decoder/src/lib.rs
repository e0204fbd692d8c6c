//! Turns a link frame into a protocol's message and back, as a layout directs.
//!
//! Nothing here keeps state across frames or does I/O.
//!
//! ```
//! use buslint_decoder::{Field, Record, nop};
//!
//! let mut layout = nop::Layout::default();
//! layout.sender = Field::byte(3);
//! assert!(layout.validate().is_ok());
//!
//! let mut bytes = Vec::new();
//! layout.encode(&nop::Message::new(nop::Kind::Keepalive, 7), &mut bytes);
//! assert_eq!(bytes, [2, 0, 0, 7, 0, 0, 0, 0]);
//! assert_eq!(layout.decode(Record::whole(&bytes)).map(|message| message.sender), Ok(7));
//! ```

pub mod can;
pub mod canopen;
pub mod carrier;
mod checksum;
pub mod custom;
mod damage;
pub mod dbc;
pub mod digits;
mod dissection;
pub mod ethercat;
pub mod expression;
mod field;
pub mod fields;
pub mod fifo_can;
pub mod hybrid;
mod intern;
pub mod isotp;
pub mod itp;
pub mod j1939;
mod layout;
pub mod mstp;
pub mod nmea2000;
pub mod nop;
mod parse;
pub mod powerlink;
pub mod token;
pub mod uds;

pub use buslint_capture::{
    CanFrame, Ethernet, Event, EventBuffer, Events, Frame, Frames, Interface, LinkType, Payload, ReadOptions,
    SingleFrame, StoredFrame, TIME_LIMIT_NS, TextForm, VLAN_ETHERTYPES, printable, printable_json, serial,
};
pub use carrier::{Carrier, Record};
pub use checksum::{Checksum, CrcParameters};
pub use damage::Damage;
pub use dissection::{Decoder, Dissection, FieldKind, Value};
pub use field::{Endian, Field, Origin};
pub use intern::intern;
pub use layout::{LayoutError, TypeCodes};
