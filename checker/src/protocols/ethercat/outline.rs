//! What tells one frame from another, and its two copies apart.

use buslint_decoder::ethercat::{Datagram, register};

/// An odd number with its bits well spread, which mixes the datagrams into a signature.
const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outline {
    /// Stands for all that the slaves leave unchanged.
    pub signature: u64,
    /// The header, and the first datagram's command and index.
    pub start: [u8; 4],
    /// The length of all its data.
    pub length: u16,
    /// The last of its addresses to which each slave adds 1.
    pub counted_address: Option<u16>,
    pub has_process_data: bool,
    pub has_request: bool,
    pub does_more_than_set_clocks: bool,
}

impl Outline {
    /// Takes its next datagram.
    #[inline(always)]
    pub fn add(&mut self, datagram: &Datagram<'_>) {
        let command = datagram.command;
        let length = datagram.data.len() as u16;
        let mut address = datagram.address;
        if command.is_by_position() || command.is_broadcast() {
            self.counted_address = Some(datagram.slave());
            address = datagram.register().into();
        }
        let identity = u64::from(length) << 48
            | u64::from(address) << 16
            | u64::from(datagram.index) << 8
            | u64::from(command.0);
        self.signature = (self.signature.rotate_left(23) ^ identity).wrapping_mul(MIXER);
        self.length += length;
        self.has_process_data |= command.is_logical();
        self.has_request |= command.writes_registers() && datagram.touches(register::CONTROL, 1);
        self.does_more_than_set_clocks |= !command.sets_clocks();
    }

    /// How many slaves this returning frame has passed, if it shows that.
    pub fn passed_since(&self, outgoing: &Self) -> Option<u16> {
        Some(self.counted_address?.wrapping_sub(outgoing.counted_address?))
    }
}
