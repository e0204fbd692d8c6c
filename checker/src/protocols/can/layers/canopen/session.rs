//! One SDO transfer: how far it has come, and which frame fits it next.

use buslint_decoder::canopen::{Object, Sdo};

use crate::parts::Reassembly;

/// The commands of a client, and where they differ those of a server.
pub(super) const WRITE_SEGMENT: u8 = 0;
pub(super) const WRITE: u8 = 1;
pub(super) const READ: u8 = 2;
pub(super) const READ_SEGMENT: u8 = 3;
pub(super) const ABORT: u8 = 4;
pub(super) const READ_BLOCKS: u8 = 5;
pub(super) const WRITE_BLOCKS: u8 = 6;
pub(super) const SEGMENT_READ: u8 = 0;
pub(super) const SEGMENT_WRITTEN: u8 = 1;
pub(super) const WRITTEN: u8 = 3;

/// The bytes of a first frame before its value.
const HEADER_LEN: usize = 4;
const SEGMENT_LEN: usize = 7;
pub(super) const MAX_BLOCK_SIZE: u8 = 127;

#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub size: u8,
    /// The segments so far, the bytes before them, and whether the message's last is among them.
    pub count: u8,
    offset: usize,
    pub has_last: bool,
    /// The last block was acknowledged before its end, so more of that one may be on its way.
    pub follows_early_end: bool,
}

/// A server's frame that did not answer the open request.
#[derive(Clone, Copy, Debug)]
pub(super) enum Misfit {
    Object(Object),
    FirstByte(u8),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Session {
    pub object: Object,
    pub is_write: bool,
    /// The command of the client's last request.
    pub command: u8,
    pub message: Reassembly,
    pub stated_size: Option<u32>,
    /// Whether both ends of a transfer in blocks want a CRC, and the one in its last frame.
    pub has_crc: bool,
    pub stated_crc: Option<u16>,
    pub toggle: bool,
    /// Whether the request that is open begins the message, and whether it ends it.
    pub is_first: bool,
    pub is_last: bool,
    /// Whether it has fewer than eight bytes, so that a server may ignore it.
    pub is_short: bool,
    /// Whether the node was in a state to answer it.
    pub is_served: bool,
    pub misfit: Option<Misfit>,
    pub block: Option<Block>,
    pub block_size: u8,
    pub is_servers_turn: bool,
    /// It has failed or been aborted, and the rest of it is skipped.
    pub is_over: bool,
}

impl std::fmt::Display for Misfit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Object(object) => write!(formatter, "an answer for {object}"),
            Self::FirstByte(byte) => write!(formatter, "an answer of another kind ({byte:#04X})"),
        }
    }
}

impl Session {
    pub fn what(&self) -> String {
        format!("{} {}", if self.is_write { "write" } else { "read" }, self.object)
    }

    /// Whether it is this sender's turn. In quick blocks, the same acknowledgement is due again and again.
    pub fn is_due(&self, bytes: &[u8; 8], is_server: bool) -> bool {
        let is_segment = self.is_write != is_server;
        self.is_servers_turn == is_server
            && self.block.is_none_or(|block| !is_segment || bytes[0] & 0x7F == block.count + 1)
    }

    /// Whether a frame that equals its sender's last would be a segment, or begin this transfer anew.
    pub fn is_within(&self, sdo: &Sdo<'_>, is_server: bool) -> bool {
        match self.block {
            Some(_) => self.is_write != is_server,
            None if is_server => matches!(sdo.command, SEGMENT_READ | SEGMENT_WRITTEN),
            None => matches!(sdo.command, WRITE_SEGMENT | READ_SEGMENT | READ | WRITE) && !self.is_over,
        }
    }

    /// Whether a server's frame answers the request that is open.
    pub fn awaits(&self, sdo: &Sdo<'_>) -> bool {
        let answer = sdo.command;
        // A server that misses a segment acknowledges at once.
        if self.block.is_some() && self.is_write {
            return answer == READ_BLOCKS && sdo.flags & 3 == 2 && !self.is_over;
        }
        let fits = match self.command {
            WRITE_SEGMENT => answer == SEGMENT_WRITTEN,
            WRITE => answer == WRITTEN,
            READ => answer == READ,
            READ_SEGMENT => answer == SEGMENT_READ,
            _ => true,
        };
        fits && self.is_servers_turn && !self.is_over && !self.is_about_other(sdo)
    }

    /// Whether it waits for its first answer, and this frame names another object. Some aborts name none.
    pub fn is_about_other(&self, sdo: &Sdo<'_>) -> bool {
        self.is_servers_turn && self.is_first && sdo.object != self.object && sdo.object.index != 0
    }

    pub fn open_block(&mut self, size: u8) {
        self.block = Some(Block {
            size,
            count: 0,
            offset: self.message.received,
            has_last: false,
            follows_early_end: false,
        });
    }

    /// The receiver has had `good` segments of the block, and takes `size` in the next.
    pub fn acknowledge(&mut self, good: u8, size: u8) {
        if let Some(block) = self.block.take().filter(|block| !block.has_last || good < block.count) {
            self.message.rewind(block.offset + usize::from(good.min(block.count)) * SEGMENT_LEN);
            self.open_block(size);
            if let Some(next) = &mut self.block {
                next.follows_early_end = !block.has_last && block.count < block.size;
            }
        }
    }

    /// The sender of the blocks says how many of the last segment's bytes are padding, and gives its CRC.
    pub fn end_blocks(&mut self, sdo: &Sdo<'_>) {
        self.message.rewind(self.message.received.saturating_sub(usize::from(sdo.flags >> 2)));
        self.stated_crc = self.has_crc.then(|| u16::from_le_bytes([sdo.segment[0], sdo.segment[1]]));
    }

    /// A write in one frame has only so many bytes, and so perhaps not all of its value.
    pub fn cut_value(&mut self, length: usize, sdo: &Sdo<'_>) {
        let whole = self.message.received;
        if sdo.flags & 1 == 1 {
            self.stated_size = Some(whole as u32);
        }
        self.message.rewind(whole.min(length.saturating_sub(HEADER_LEN)));
    }

    pub fn ended(self) -> Self {
        Self { is_over: true, is_servers_turn: false, ..self }
    }
}
