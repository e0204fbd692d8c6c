//! The rules of a CAN link, which hold under every protocol on it.

crate::outcome::rules! {
    ERROR_FRAME, "can.error-frame", Link, Warning, "The bus signalled an error",
        "An error frame, with its decoded cause. A run of them is one finding, and so is all that follows the tenth \
         within 10 s. Raised under every CAN protocol.";
        ERROR_RATE, "can.error-rate", Link, Error, "Too many frames are destroyed",
        "Within 10 s there were ten error frames or more, and they were over `max_error_rate` of the frames. Raised \
         under every CAN protocol.";
    BUS_OFF, "can.bus-off", Link, Error, "A controller went bus-off",
        "An error frame says that a controller has left the bus. Raised under every CAN protocol.";
}
