//! The rules of hybrid slots.

use crate::link;
use crate::outcome::{Protocol, rules};

pub(super) static PROTOCOL: Protocol = Protocol {
    link_rules: link::rules::RULES,
    detectable: false,
    ..Protocol::new("hybrid", "hybrid slots", RULES)
};

rules! {
    MALFORMED, "hybrid.malformed", Content, Error, "A sync frame breaks the layout",
        "It lacks a field, or names a `mode` that the bus does not have. It counts as present, and the observer's clock runs on.";
    ZONE, "hybrid.zone", Order, Error, "A frame is outside its zones",
        "It starts more than `precision` before zone 3, or more than that after its end, or it ends more than that \
         into the next zone 1. A hard frame still counts as present.";
    WRONG_SLOT, "hybrid.wrong-slot", Order, Error, "A scheduled frame is in another slot",
        "A hard or sync frame that this slot does not list or has had already, or a sync frame whose `slot` is wrong.";
    SOFT_EARLY, "hybrid.soft-early", Time, Error, "A soft frame went before a hard one",
        "It was sent while one of the slot's hard frames was outstanding. Raised once for each slot.";
    CAPACITY, "hybrid.capacity", Time, Error, "A slot has too many frames",
        "It is the first frame beyond the slot's `frames`.";
    CLOCK, "hybrid.clock", Time, Error, "A master's clock is off",
        "Names the master. Its stamp differs from the observer's by more than `max_skew`, and is discarded. Frames \
         that are out of place meanwhile are listed under it. After three unbelievable sync frames in a row the \
         observer synchronises again, and all that it found since the last believable one becomes one finding that names no node.";
    OMISSION, "hybrid.omission", Absence, Error, "A hard frame did not come",
        "Names the identifier that its slot ended without, or the first of several that went missing together. For replicas it is raised once, for the last copy, if all \
         are missing. With `buses` it is raised once, if every bus lacks the frame.";
    DEGRADED, "hybrid.degraded", Absence, Warning, "Some replicas did not come",
        "Names the first missing copy. Raised when the last copy's slot ends. With `buses`, it names those that lack \
         the frame.";
    RECEIVER, "hybrid.receiver", Content, Error, "A receiver destroys other nodes' frames",
        "Error frames hit at least 12 of the last 16 frames, of three or more identifiers; or 64 of them come in a row, \
         twice what one faulty sender can cause. The bus does not show which node sends them.";
}
