//! What a frame is to a protocol on top of CAN.

use buslint_decoder::CanFrame;
use buslint_decoder::j1939::Identifier;

use super::protocol::Protocol;

/// What a frame is to a protocol on top of CAN.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// That protocol.
    pub protocol: &'static Protocol,
    /// The node that sent it, where the protocol tells.
    pub node: Option<u32>,
    /// In words.
    pub meaning: String,
    /// The message that it completes, unless that is over 64 KiB.
    pub message: Option<Vec<u8>>,
    /// The parameter group that it carries a part of: in any frame of a fast packet, and in a transfer's last.
    pub group: Option<Identifier>,
}

impl Reading {
    /// That group as one frame, for a DBC to read its signals. It has no data until it is whole.
    pub fn joined(&self) -> Option<CanFrame<'_>> {
        let data = self.message.as_deref().unwrap_or_default();
        Some(CanFrame { id: self.group?.number(), extended: true, data, ..CanFrame::default() })
    }
}
