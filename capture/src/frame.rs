//! One record of a capture.

/// Sources keep every time within ± this (the year 2112), so that a limit can be added to any difference.
pub const TIME_LIMIT_NS: i64 = 4_500_000_000_000_000_000;

pub(crate) const SECOND_NS: i64 = 1_000_000_000;
pub(crate) const DAY_NS: i64 = 86_400 * SECOND_NS;

/// A link type number, as in pcap and pcapng files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkType(pub u16);

impl LinkType {
    /// Ethernet.
    pub const ETHERNET: Self = Self(1);
    /// Linux cooked capture, version 1.
    pub const LINUX_SLL: Self = Self(113);
    /// The first link type for private use.
    pub const USER0: Self = Self(147);
    /// The second link type for private use.
    pub const USER1: Self = Self(148);
    /// The last link type for private use, under which [cut frames](crate::serial::CutFrame) are recorded.
    pub const CUT_FRAMES: Self = Self(162);
    /// BACnet MS/TP.
    pub const BACNET_MSTP: Self = Self(165);
    /// SocketCAN. Text and BLF logs are delivered in this form too.
    pub const SOCKETCAN: Self = Self(227);
    /// Linux cooked capture, version 2.
    pub const LINUX_SLL2: Self = Self(276);
    /// A table's frames of a serial line, stamped at their ends. A reader that knows the
    /// [`Line`](crate::serial::Line) gives them their protocol's link type. No file format has this number.
    pub const SERIAL_FRAMES: Self = Self(0xFF00);
    /// The same for a logic analyser's bytes, stamped at their starts.
    pub const SERIAL_BYTES: Self = Self(0xFF01);

    /// The link type that its frames are written under.
    pub(crate) fn in_files(self) -> Self {
        if self == Self::SERIAL_FRAMES { Self::USER0 } else { self }
    }

    /// Whether it is one of the sixteen for private use.
    pub fn is_private(self) -> bool {
        (Self::USER0.0..=Self::CUT_FRAMES.0).contains(&self.0)
    }
}

/// Whether the recorder received a frame or sent it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Another node sent it.
    Received,
    /// The recorder did.
    Sent,
}

impl Direction {
    #[inline]
    pub(crate) fn of(is_sent: bool) -> Self {
        if is_sent { Self::Sent } else { Self::Received }
    }

    /// From a log's `Rx`, `Tx`, `R` or `T`.
    #[inline]
    pub(crate) fn named(word: &[u8]) -> Option<Self> {
        match word {
            [b'R' | b'r'] | [b'R' | b'r', b'X' | b'x'] => Some(Self::Received),
            [b'T' | b't'] | [b'T' | b't', b'X' | b'x'] => Some(Self::Sent),
            _ => None,
        }
    }
}

/// One record of a capture, borrowed from the source's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Its number as Wireshark counts: from 1, over all interfaces.
    pub number: u64,
    /// Nanoseconds since the epoch, or since the log's start. 0 where `timed` is false.
    pub time_ns: i64,
    /// False if the record has no time stamp.
    pub timed: bool,
    /// The index of its [`Interface`](crate::Interface).
    pub interface: u32,
    /// How `data` is framed.
    pub link_type: LinkType,
    /// The captured bytes, without an FCS that the file declares.
    pub data: &'a [u8],
    /// The length on the wire, without a declared FCS. More than `data.len()` if the snap length cut it.
    pub original_len: u32,
    /// Whether a CAN identifier in `data` is little-endian.
    pub little_endian_can_id: bool,
    /// True for the second copy of a frame that the recorder saw twice. It is not bus traffic.
    pub echo: bool,
    /// True if the file marks the frame as received with a link error, such as a wrong FCS.
    /// Its bytes may not be those that were sent.
    pub corrupt: bool,
    /// `None` if the file does not say.
    pub direction: Option<Direction>,
}

impl<'a> Frame<'a> {
    /// A whole, time-stamped frame on interface 0.
    pub fn new(number: u64, time_ns: i64, link_type: LinkType, data: &'a [u8]) -> Self {
        Self {
            number,
            time_ns,
            timed: true,
            interface: 0,
            link_type,
            data,
            original_len: u32::try_from(data.len()).unwrap_or(u32::MAX),
            little_endian_can_id: false,
            echo: false,
            corrupt: false,
            direction: None,
        }
    }

    /// The same record with other bytes.
    #[inline(always)]
    pub fn with_data<'b>(&self, data: &'b [u8]) -> Frame<'b> {
        Frame { data, ..*self }
    }

    /// How many bytes the snap length cut off.
    #[inline]
    pub fn missing_bytes(&self) -> usize {
        (self.original_len as usize).saturating_sub(self.data.len())
    }
}
