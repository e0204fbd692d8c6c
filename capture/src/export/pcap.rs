//! pcap with nanosecond times.

use std::io::{self, Write};

use super::losses::{Loss, Losses};
use crate::container::stored_data;
use crate::frame::{DAY_NS, SECOND_NS};
use crate::{Frame, LinkType};

const MAGIC_OF_NANOSECONDS: u32 = 0xA1B2_3C4D;
/// 2.4, as two little-endian halves.
const VERSION: u32 = 2 | 4 << 16;
/// The most that libpcap and Wireshark take.
const SNAP_LEN: u32 = 256 << 10;
const LATEST: i64 = (1 << 32) * SECOND_NS - 1;

/// What the first frame decides.
#[derive(Clone, Copy)]
struct First {
    link_type: LinkType,
    interface: u32,
    /// Added to each time, as the format has no negative ones.
    shift: i64,
}

pub(super) struct Pcap<W> {
    pub output: W,
    first: Option<First>,
}

impl<W: Write> Pcap<W> {
    pub fn new(output: W) -> Self {
        Self { output, first: None }
    }

    #[cold]
    fn begin(&mut self, frame: &Frame<'_>) -> io::Result<First> {
        let header = [MAGIC_OF_NANOSECONDS, VERSION, 0, 0, SNAP_LEN, frame.link_type.in_files().0.into()];
        self.output.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        let shift = if frame.time_ns < 0 { -frame.time_ns.div_euclid(DAY_NS) * DAY_NS } else { 0 };
        Ok(*self.first.insert(First { link_type: frame.link_type, interface: frame.interface, shift }))
    }

    /// Returns whether the format can hold the frame.
    #[inline]
    pub fn write(&mut self, frame: &Frame<'_>, losses: &mut Losses) -> io::Result<bool> {
        let first = match self.first {
            Some(first) => first,
            None => self.begin(frame)?,
        };
        if frame.link_type != first.link_type {
            losses.add(Loss::OtherLinkType);
            return Ok(false);
        }
        let shifted = frame.time_ns.saturating_add(first.shift);
        let time = shifted.clamp(0, LATEST);
        let is_cooked = matches!(frame.link_type, LinkType::LINUX_SLL | LinkType::LINUX_SLL2);
        losses.add_if(first.shift != 0, Loss::ShiftedTime);
        losses.add_if(time != shifted, Loss::ClampedTime);
        losses.add_if(!frame.timed, Loss::NoTime);
        losses.add_if(
            frame.interface != first.interface && frame.link_type != LinkType::LINUX_SLL2,
            Loss::Channel,
        );
        losses.add_if(frame.direction.is_some() && !is_cooked, Loss::Direction);
        losses.add_if(frame.corrupt, Loss::Damage);
        let data = stored_data(frame);
        let len = data.len() as u32;
        let header = [(time / SECOND_NS) as u32, (time % SECOND_NS) as u32, len, frame.original_len.max(len)];
        self.output.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.output.write_all(&data)?;
        Ok(true)
    }
}
