//! Many messages from one `recvmmsg`, with what the kernel says about each.

use std::io::{self, IoSliceMut};
use std::mem::offset_of;
use std::os::fd::AsRawFd;

use libc::tpacket_auxdata;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, MultiHeaders, RecvMsg, recvmmsg};
use socket2::Socket;

use crate::live::clocks::stamp_ns;

/// Enough that the cost of the system call itself no longer counts.
pub(super) const MESSAGES_PER_CALL: usize = 128;
/// Free bytes before each message, into which its addresses move when a VLAN tag is put back.
pub(super) const HEADROOM: usize = 4;
/// The tag's type, from a kernel that does not tell it.
const VLAN_ETHERTYPE: u16 = 0x8100;

#[derive(Default)]
pub(super) struct Details {
    pub(super) original_len: u32,
    pub(super) time_ns: Option<i64>,
    /// The socket's count of drops when the message was queued.
    pub(super) drop_count: u32,
    pub(super) vlan_tag: Option<[u16; 2]>,
}

pub(super) struct Messages {
    bytes: Vec<u8>,
    slot_len: usize,
    details: Vec<Details>,
}

impl Messages {
    pub(super) fn new(message_bytes: usize) -> Self {
        let slot_len = HEADROOM + message_bytes;
        Self { bytes: vec![0; MESSAGES_PER_CALL * slot_len], slot_len, details: Vec::new() }
    }

    /// Takes up to [`MESSAGES_PER_CALL`] waiting messages in place of the last, and returns how many.
    pub(super) fn receive(&mut self, socket: &Socket) -> io::Result<usize> {
        self.details.clear();
        // nix does not reset a used header's room for control messages, so a later drop count would be cut off.
        let controls = nix::cmsg_space!(libc::timespec, u32, tpacket_auxdata);
        let mut headers = MultiHeaders::<()>::preallocate(MESSAGES_PER_CALL, Some(controls));
        let slots = self.bytes.chunks_exact_mut(self.slot_len);
        let mut buffers: Vec<_> = slots.map(|slot| [IoSliceMut::new(&mut slot[HEADROOM..])]).collect();
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_TRUNC;
        for message in recvmmsg(socket.as_raw_fd(), &mut headers, &mut buffers, flags, None)? {
            self.details.push(details(&message)?);
        }
        Ok(self.details.len())
    }

    /// Each message as [`HEADROOM`] and then the bytes that fitted.
    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (&mut [u8], &Details)> {
        self.bytes.chunks_exact_mut(self.slot_len).zip(&self.details).map(|(slot, details)| {
            let len = slot.len().min(HEADROOM + details.original_len as usize);
            (&mut slot[..len], details)
        })
    }
}

fn details(message: &RecvMsg<'_, '_, ()>) -> io::Result<Details> {
    let mut details = Details { original_len: message.bytes as u32, ..Details::default() };
    for control in message.cmsgs()? {
        match control {
            #[allow(clippy::useless_conversion, reason = "the fields are narrower on some machines")]
            ControlMessageOwned::ScmTimestampns(time) => {
                details.time_ns = Some(stamp_ns(time.tv_sec().into(), time.tv_nsec().into()));
            }
            ControlMessageOwned::RxqOvfl(count) => details.drop_count = count,
            ControlMessageOwned::Unknown(other) if other.cmsg_header.cmsg_level == libc::SOL_PACKET => {
                details.vlan_tag = vlan_tag(&other.data_bytes);
            }
            _ => {}
        }
    }
    Ok(details)
}

/// The tag that the kernel has taken off a frame, from the bytes of a `tpacket_auxdata`.
fn vlan_tag(auxiliary: &[u8]) -> Option<[u16; 2]> {
    let status = u32::from_ne_bytes(*auxiliary.first_chunk()?);
    if status & libc::TP_STATUS_VLAN_VALID == 0 {
        return None;
    }
    let field = |offset: usize| Some(u16::from_ne_bytes(*auxiliary.get(offset..)?.first_chunk()?));
    let has_type = status & libc::TP_STATUS_VLAN_TPID_VALID != 0;
    let tag_type = if has_type { field(offset_of!(tpacket_auxdata, tp_vlan_tpid))? } else { VLAN_ETHERTYPE };
    Some([tag_type, field(offset_of!(tpacket_auxdata, tp_vlan_tci))?])
}
