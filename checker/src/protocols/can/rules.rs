//! Plain CAN's rules.

crate::rule::rules! {
    TIMEOUT, "can.timeout", Error, "A periodic message stopped",
        "It had been seen, and then stayed away for more than `missing` periods while the bus went on.";
    SILENCE, "can.silence", Warning, "The whole bus paused",
        "No frame came for more than `missing` times the shortest period. It is one finding, not one for each \
         message, and all timers and counters start again.";
    COUNTER, "can.counter", Error, "A rolling counter skipped or repeated",
        "The counter is not one more than in the message's last frame. After a timeout or a silence it starts afresh.";
    LENGTH, "can.length", Error, "A message has another length than declared",
        "Its number of data bytes is not the `length` of the bus file or the DBC.";
    PERIOD, "can.period", Warning, "A message came early or late",
        "The interval is further from the period than `jitter` allows, and is no timeout. An `event` message may \
         come early.";
    UNKNOWN_ID, "can.unknown-id", Warning, "An identifier is not declared",
        "The bus file or the DBC declares messages, and this is not one of them. Raised once for each identifier.";
    ABSENT, "can.absent", Info, "A periodic message never came",
        "It is declared as periodic, and the capture is long enough for it to have been lost.";
    ERROR_FRAME, "can.error-frame", Warning, "The bus signalled an error",
        "An error frame, with its decoded cause. A run of them is one finding. Raised under every CAN protocol.";
    BUS_OFF, "can.bus-off", Error, "A controller went bus-off",
        "An error frame says that a controller has left the bus.";
    LOAD, "can.load", Error, "The bus is overloaded",
        "Within one `load_window`, frames and their intermissions took more than `max_load` of the time.";
}
