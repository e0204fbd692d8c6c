//! What one message's data are held to: a length, a checksum and a rolling counter.

use buslint_decoder::CanFrame;

use super::checksum::PayloadChecksum;
use super::counter::Counter;
use super::rules::{CHECKSUM, COUNTER, LENGTH};
use super::settings::Message;
use crate::findings::{Basis, Breach, says};
use crate::machine::Observer;
use crate::outcome::{Rule, Subject};

/// A counter that did not follow from its last value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Miscount {
    pub before: u64,
    pub count: u64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Content {
    /// What the counter and the checksum rest on. A promise holds from the first frame, and a guess only once the
    /// counter has moved or the checksum has been right.
    pub basis: Basis,
    pub length: Option<u8>,
    pub counter: Option<Counter>,
    pub checksum: Option<PayloadChecksum>,
    /// The last frame's count, unless frames may have been missed since.
    pub last_count: Option<u64>,
    /// The last frame's value of each of the counter's rivals.
    rival_counts: Vec<Option<u32>>,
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
            rival_counts: vec![None; message.counter.as_ref().map_or(0, |counter| counter.rivals.len())],
            ..Self::default()
        }
    }

    pub fn forget_count(&mut self) {
        self.last_count = None;
        self.has_moved = false;
    }

    /// Judges a frame's length and checksum, and returns whether its data can be believed.
    #[inline(always)]
    pub fn judge(&mut self, id: Subject, frame: &CanFrame<'_>, observer: &mut Observer) -> bool {
        if let Some(length) = self.length
            && length != frame.length
        {
            report_length(id, length, frame.length.into(), observer);
            return false;
        }
        if self.counter.as_ref().is_some_and(|counter| counter.lies_beyond(frame.data)) {
            return self.lacks(&COUNTER, "counter", id, frame, observer);
        }
        let Some(checksum) = &self.checksum else { return true };
        if frame.data.len() < frame.length.into() || checksum.lies_beyond(frame.data) {
            return self.lacks(&CHECKSUM, "checksum", id, frame, observer);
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

    /// Of a message that comes in a transfer, only the length is known. A DBC's may be the least that it has.
    pub fn judge_transfer(&self, id: Subject, length: u32, observer: &mut Observer) {
        if self.basis != Basis::Promise {
            return;
        }
        if let Some(promised) = self.length.filter(|&promised| u32::from(promised) != length) {
            report_length(id, promised, length, observer);
        }
        if self.counter.is_some() || self.checksum.is_some() {
            observer.doubt(format!("{id} came in a transfer, where its counter or checksum is not judged"));
        }
    }

    /// A frame's data do not hold all that `rule` needs. Returns whether they can be believed.
    #[cold]
    fn lacks(
        &self,
        rule: &'static Rule,
        field: &str,
        id: Subject,
        frame: &CanFrame<'_>,
        observer: &mut Observer,
    ) -> bool {
        if self.basis == Basis::Guess {
            return true;
        }
        if frame.data.len() < frame.length.into() {
            observer
                .doubt(format!("the {field} of {id} could not be judged: the snap length cut its frames"));
            return true;
        }
        observer.report(Breach::of(rule).id(id).basis(self.basis), |_| {
            says(format!("is too short for its {field}"))
                .versus(format!("data that hold its {field}"), format!("{} bytes", frame.length))
        });
        false
    }

    /// Takes a frame's count, which is not believed unless its data are sound.
    #[inline(always)]
    pub fn count(&mut self, data: &[u8], is_sound: bool) -> Option<Miscount> {
        let counter = self.counter.as_ref()?;
        let before = self.last_count;
        self.last_count = if is_sound { counter.read(data) } else { None };
        let mut has_rival_counted = false;
        for (rival, last) in counter.rivals.iter().zip(&mut self.rival_counts) {
            let count = rival.read(data);
            if let (Some(before), Some(count)) = (*last, count) {
                has_rival_counted |= counter.follows(before.into(), count.into());
            }
            *last = count;
        }
        let before = before?;
        let count = self.last_count?;
        let is_judged = self.has_moved || self.basis == Basis::Promise;
        self.has_moved |= count != before;
        (is_judged && !counter.follows(before, count) && !has_rival_counted)
            .then_some(Miscount { before, count })
    }
}

#[cold]
fn report_length(id: Subject, promised: u8, length: u32, observer: &mut Observer) {
    observer.report(Breach::of(&LENGTH).id(id).basis(Basis::Promise), |_| {
        says("has the wrong length").versus(format!("{promised} bytes"), format!("{length} bytes"))
    });
}
