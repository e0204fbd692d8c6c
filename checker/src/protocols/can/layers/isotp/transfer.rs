//! One long message on its way, and what its receiver has allowed.

use buslint_decoder::isotp::Pdu;
use buslint_decoder::uds;

use crate::parts::Reassembly;

/// What flow control allows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grant {
    frames: usize,
    /// STmin.
    separation: i64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Transfer {
    pub message: Reassembly,
    /// The bytes of a full consecutive frame, which is as long as the first frame.
    pub part_length: usize,
    pub next: u8,
    /// Some senders keep to the first flow control throughout, as Linux does, and others to the latest.
    pub first_grant: Option<Grant>,
    pub grant: Option<Grant>,
    /// Flow control that came before it was due. A sender should ignore it, and is not to blame if it does not.
    pub early_grant: Option<Grant>,
    pub sent_in_block: usize,
    pub was_too_fast: bool,
    /// Nobody need want the answer to a functional request.
    pub is_optional: bool,
    /// The recording lacks what its receiver sent before it, and so may lack its flow control.
    pub is_receiver_unlogged: bool,
}

impl Grant {
    pub fn of(flow: Pdu<'_>) -> Option<Self> {
        let Pdu::Go { block_size, separation_ns, .. } = flow else { return None };
        let frames = if block_size == 0 { usize::MAX } else { block_size.into() };
        Some(Self { frames, separation: separation_ns })
    }
}

impl Transfer {
    pub fn awaits_flow_control(&self) -> bool {
        self.grant.is_none_or(|grant| self.sent_in_block >= grant.frames)
    }

    /// Takes flow control. With no `grant`, the sender must wait.
    pub fn begin_block(&mut self, grant: Option<Grant>) {
        self.first_grant = self.first_grant.or(grant);
        self.grant = grant;
        self.early_grant = None;
        self.sent_in_block = 0;
        self.is_optional &= grant.is_none();
        self.is_receiver_unlogged = false;
    }

    /// The most that the first or the latest flow control allows.
    fn widest_grant(&self) -> Option<Grant> {
        let (first, latest) = self.first_grant.zip(self.grant)?;
        Some(Grant {
            frames: first.frames.max(latest.frames),
            separation: first.separation.min(latest.separation),
        })
    }

    pub fn may_go_on(&self) -> bool {
        self.is_receiver_unlogged
            || self.widest_grant().is_some_and(|grant| self.sent_in_block < grant.frames)
    }

    /// The least time from the last frame to the next. It holds from a block's second frame on.
    pub fn separation(&self) -> i64 {
        match self.widest_grant() {
            Some(grant) if self.sent_in_block > 0 => grant.separation,
            _ => 0,
        }
    }

    /// Whether a consecutive frame may have so many bytes. Only the last may be short.
    pub fn takes(&self, length: usize) -> bool {
        let left = self.message.length - self.message.received;
        (left.min(self.part_length)..=self.part_length).contains(&length)
    }

    /// Whether it has come so far that it is no other traffic, even if it breaks now. Flow control that
    /// `may_be_chance` does not count.
    pub fn is_convincing(&self, may_be_chance: bool) -> bool {
        let is_usual = uds::Message::parse(self.message.start()).is_some_and(uds::Message::is_known);
        let has_flow_control = self.first_grant.is_some() && !may_be_chance;
        if self.sent_in_block > 1 { is_usual || has_flow_control } else { is_usual && has_flow_control }
    }

    /// As in "its answer to ReadDataByIdentifier".
    pub fn about(&self) -> String {
        uds::Message::parse(self.message.start()).map_or("a message".into(), |it| format!("its {it}"))
    }

    pub fn progress(&self) -> String {
        format!("{} of {} bytes into {}", self.message.received, self.message.length, self.about())
    }
}
