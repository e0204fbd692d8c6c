//! How others hear of each frame once its bus's machine has judged it.

use buslint_decoder::{Payload, Record};

use super::observer::Observer;
use crate::findings::{Entry, Ledger};
use crate::outcome::Reading;

/// A frame that can be believed.
pub(crate) struct Heard<'a> {
    pub payload: &'a Payload<'a>,
    /// The bytes that its protocol's layout counts in.
    pub record: Record<'a>,
    pub reading: Option<Reading>,
}

pub(crate) trait Listener {
    /// Takes the observer's present record. Without `frame` it is foreign or damaged, and only shows the time.
    fn hear(&mut self, frame: Option<&Heard<'_>>, observer: &mut Observer, ledger: &mut Ledger);

    /// The same for a frame that does not fit the user's fields, which is the fault in `entry`.
    fn hear_damage(&mut self, entry: Entry, observer: &mut Observer, ledger: &mut Ledger);
}
