//! What one message's data are held to: a length, a checksum and a rolling counter.

use buslint_decoder::CanFrame;

use super::checksum::PayloadChecksum;
use super::counter::Counter;
use super::rules::{CHECKSUM, LENGTH};
use super::settings::Message;
use crate::findings::{Basis, Breach, says};
use crate::machine::Observer;
use crate::outcome::Subject;

/// A counter that did not follow from its last value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Miscount {
    pub before: u64,
    pub count: u64,
}

#[derive(Debug, Default)]
pub(super) struct Content {
    /// What the counter and the checksum rest on. A promise holds from the first frame, and a guess only once the
    /// counter has moved or the checksum has been right.
    pub basis: Basis,
    pub length: Option<u8>,
    pub counter: Option<Counter>,
    pub checksum: Option<PayloadChecksum>,
    /// The last frame's count, unless frames may have been missed since.
    pub last_count: Option<u64>,
    has_moved: bool,
    was_right: bool,
}

impl Content {
    pub fn new(message: &Message) -> Self {
        Self {
            basis: Basis::of(message.is_listed),
            length: message.length,
            counter: message.counter.clone(),
            checksum: message.checksum.clone(),
            ..Self::default()
        }
    }

    pub fn forget_count(&mut self) {
        self.last_count = None;
        self.has_moved = false;
    }

    /// Judges a frame's length and checksum, and returns whether its data can be believed.
    #[inline]
    pub fn judge(&mut self, id: Subject, frame: &CanFrame<'_>, observer: &mut Observer) -> bool {
        if let Some(length) = self.length
            && length != frame.length
        {
            observer.report(Breach::of(&LENGTH).id(id).basis(Basis::Promise), |_| {
                says("has the wrong length")
                    .versus(format!("{length} bytes"), format!("{} bytes", frame.length))
            });
            return false;
        }
        let Some(checksum) = &self.checksum else { return true };
        let is_cut = frame.data.len() < frame.length.into();
        if is_cut {
            return true;
        }
        let Some((stated, right)) = checksum.stated_and_right(frame.data) else { return true };
        self.was_right |= stated == right;
        if stated != right && (self.was_right || self.basis == Basis::Promise) {
            observer.report(Breach::of(&CHECKSUM).id(id).basis(self.basis), |_| {
                let doubt = if self.was_right {
                    ""
                } else {
                    " from its first frame on; is the bus file's the right one?"
                };
                says(format!("has a wrong checksum{doubt}"))
                    .versus(format!("checksum {right:#04x}"), format!("checksum {stated:#04x}"))
            });
        }
        stated == right
    }

    /// Takes a frame's count, which is not believed unless its data are sound.
    #[inline]
    pub fn count(&mut self, data: &[u8], is_sound: bool) -> Option<Miscount> {
        let counter = self.counter.as_ref()?;
        let before = self.last_count;
        self.last_count = if is_sound { counter.read(data) } else { None };
        let (before, count) = (before?, self.last_count?);
        let is_judged = self.has_moved || self.basis == Basis::Promise;
        self.has_moved |= count != before;
        (is_judged && !counter.follows(before, count)).then_some(Miscount { before, count })
    }
}
