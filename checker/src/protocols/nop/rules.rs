//! NOP's rules.

use crate::outcome::{Protocol, rules};

pub(super) static PROTOCOL: Protocol = Protocol { has_carrier: true, ..Protocol::new("nop", "NOP", RULES) };

rules! {
    MALFORMED, "nop.malformed", Content, Error, "A frame breaks the layout",
        "It is too short for its header, its type is unknown, or its lengths reach beyond it. No node is named, \
         and the machine synchronises again.";
    UNKNOWN_NODE, "nop.unknown-node", Content, Error, "The sender is not in the order",
        "The frame's `sender` is not in `order`. The frame does not move the turn.";
    TIMEOUT, "nop.timeout", Absence, Error, "A node kept the bus waiting, or fell silent",
        "Names the silent node. If it sends after a gap longer than `timeout`, it stays alive. If a later node \
         takes over after one timeout for each living node passed over, or the others agree on it as the suspect, \
         it is dead.";
    EARLY_TIMEOUT, "nop.early-timeout", Time, Error, "A timeout frame came before any timeout ran out",
        "Names the sender. The bus was not suspended. The frame counts as out of turn, unless the next node \
         seconds it with the same suspect.";
    LATE_TIMEOUT, "nop.late-timeout", Time, Error, "A node took over too late",
        "Names the sender. It passed over k silent nodes after more than k + 1 timeouts.";
    ABSENT, "nop.absent", Absence, Error, "A node was already dead",
        "Names a node that was passed over without a timeout, did not send next, and has not been heard since the \
         capture began or since its last recording gap.";
    REJOIN, "nop.rejoin", Order, Warning, "A dead node sends in its old place",
        "Names the sender, which counts as alive again. The paper has no way back into the order.";
    BABBLE, "nop.babble", Order, Error, "A node keeps sending out of turn",
        "Names the sender of more than `babble_limit` out-of-turn frames. Swaps do not count, and a whole round \
         without such a frame ends the count.";
    ORDER, "nop.order", Order, Error, "A node sent when it was not due",
        "Names the sender. The frame is ignored, unless the next one shows that the ring moved on from it. Two \
         nodes that swap places are one finding. A dead node that sends again is itself named if the others \
         ignore it.";
    SUSPEND, "nop.suspend", Order, Error, "A node did not confirm a death",
        "Names the sender. After a takeover every living node owes one timeout frame; this one sent a normal \
         frame, or named the wrong suspect. Raised once for each suspension.";
    REPEAT, "nop.repeat", Order, Error, "The repeated message is not the original",
        "Names the sender. Judged when `repeat` is `bus` or `own`.";
    SHUTDOWN, "nop.shutdown", Content, Error, "The bus runs on despite a babbler",
        "With `babble_shutdown`: names the first node that sends in its turn more than a round after a `nop.babble`, \
         when the paper has the network shut down.";
    DRIFT, "nop.drift", Content, Error, "A node's clock drifts too fast",
        "Names the node. By the `stamp` field, its clock's rate differs from the median of all clocks, the recorder's \
         among them, by more than `max_drift_ppm`.";
}
