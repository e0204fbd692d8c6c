//! FIFO CAN's rules. L is the number of rounds that a frame says it lost: its `wait` less its stream's `offset`.

use crate::link;
use crate::outcome::{Protocol, rules};

pub(super) static PROTOCOL: Protocol = Protocol {
    link_rules: link::rules::RULES,
    detectable: false,
    ..Protocol::new("fifo-can", "FIFO CAN", RULES)
};

rules! {
    UNKNOWN_NODE, "fifo-can.unknown-node", Content, Error, "The sender has no stream",
        "Streams are declared, and none has this frame's node.";
    CLASS, "fifo-can.class", Content, Error, "A node sends in a class that is not its own",
        "Names the sender. Each of its streams has a `class`, and this frame has another.";
    BACKGROUND, "fifo-can.background", Content, Error, "A background stream counts its wait",
        "Names the sender. A background stream's `wait` must always be 0.";
    BOUND, "fifo-can.bound", Time, Error, "A frame waited longer than the queue is long",
        "Names the sender. A frame of class 0 lost more rounds than `slots` - 1 + the largest `offset`, + 1 if \
         there are background streams. Or a `staggered` stream had its next frame queued, and yet more than half of \
         `slots` rounds passed between the two.";
    WAIT, "fifo-can.wait", Order, Error, "A wait counter cannot be true",
        "Names the sender. Its `wait` is below the stream's `offset`, or the bus was idle during the rounds that \
         the frame says it lost. If the counters of several nodes fail across one gap, a frame is missing \
         there: that is one finding, which names none.";
    SLOTS, "fifo-can.slots", Order, Error, "A node held more than its share of the queue",
        "Names the sender. While this frame waited, as many earlier frames of the node were sent as its stream \
         has `slots`.";
    ORDER, "fifo-can.order", Order, Error, "A frame lost a round that it should have won",
        "Names the sender. In one of the rounds that it says it lost, its identifier was lower than the winner's: \
         it was overtaken, or its counter is wrong. Frames overtaken in the same round are one finding.";
    DEADLINE, "fifo-can.deadline", Time, Error, "A frame was delivered late",
        "Names the sender. From the start of the first round that it lost to its end is longer than `deadline`. \
         The true delay may be up to one frame more.";
    TIMEOUT, "fifo-can.timeout", Absence, Error, "A stream fell silent",
        "Names its node. No frame of it came for the queue's longest delay and three times its `period`, or the time \
         in which its `rate` gives 30 arrivals.";
    SATURATED, "fifo-can.saturated", Time, Warning, "A wait counter is at its maximum",
        "One finding for the bus, which names the first such sender. The frame may have waited longer than it can say, \
         so it is not cleared of \
         `fifo-can.bound` and `fifo-can.deadline`.";
}
