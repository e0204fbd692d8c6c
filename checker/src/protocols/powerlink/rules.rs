//! POWERLINK's rules.

use crate::outcome::{Protocol, rules};

pub(super) const BITRATE: u64 = 100_000_000;

pub(super) static PROTOCOL: Protocol =
    Protocol { fastest_bitrate: Some(BITRATE), ..Protocol::new("powerlink", "POWERLINK", RULES) };

rules! {
    MALFORMED, "powerlink.malformed", Content, Error, "A frame is too short for its type",
        "Its header is not whole, or its size reaches beyond it. No node is named, and the machine synchronises \
         again.";
    DUPLICATE, "powerlink.duplicate", Content, Error, "Two stations send as one node",
        "Two MAC addresses use one node number. Raised once for that node, whose order and state are then no \
         longer judged.";
    TIMEOUT, "powerlink.timeout", Absence, Error, "A CN did not answer its poll",
        "Names the CN, on the frame with which the MN goes on. Polls missed in a row are one finding. Each missed \
         poll excuses one late PRes, in any phase or cycle.";
    ABSENT, "powerlink.absent", Absence, Error, "A listed CN is not in the cycle",
        "Names a CN that the bus file lists in `poll` and that came late or never, or that the MN no longer polls. It is \
         raised after three cycles, or later if the CN was not polled in every cycle. So is an unlisted CN that \
         seemed to be chained and then stops.";
    ORDER, "powerlink.order", Order, Error, "A frame was not asked for, or is out of phase",
        "Names the sender of a PRes with no poll or chaining, of an ASnd with no invitation, of an MN's frame from another \
         node, of a poll of no CN's address, or of a frame that the cycle's phase does not allow. \
         Names the MN if frames go on with no SoC for `silence`.";
    POLL, "powerlink.poll", Order, Warning, "A CN is polled out of order",
        "Names a CN that is polled after one that `poll` lists later, twice running, or though it is not listed. \
         A cycle may leave CNs out.";
    LATE, "powerlink.late", Time, Warning, "An answer came late",
        "Names a CN whose PRes came after a gap longer than `response`, or whose invited ASnd came after the next \
         cycle had begun.";
    CYCLE, "powerlink.cycle", Time, Warning, "The time from SoC to SoC is off",
        "Names the MN. The cycle differs from `cycle` by more than `cycle_jitter`, or RelativeTime shows that \
         cycles are missing.";
    FOREIGN, "powerlink.foreign", Content, Warning, "Another protocol's frame is in the polled phase",
        "It came between SoC and SoA, where it can collide with a poll or an answer. No node is named.";
    STATE, "powerlink.state", Absence, Warning, "A node fell back from operational",
        "Names the node. A CN that had stopped answering, or whose MN fell back first, gets no finding of its own.";
    BOOT, "powerlink.boot", Absence, Warning => Error, "A node does not become operational",
        "Names the MN, or else each CN, that is not operational at the end and has said so in more than 24 frames. It is an error \
         after 10 s for a bus file's MN and the CNs in its `poll`, unless they are stopped.";
    TAKEOVER, "powerlink.takeover", Absence, Warning, "A standby MN has taken over",
        "Names the standby MN that announced itself with an AMNI frame. Checking goes on with it as the MN.";
    JOIN, "powerlink.join", Absence, Info, "A CN enters or returns to the cycle",
        "Names the CN, on its first answer. CNs that were there when the capture began, and multiplexed ones \
         between their slots, are not reported.";
}
