//! What SocketCAN's error frames say.

use crate::CanFrame;

const LOST_ARBITRATION: u32 = 0x02;
const CONTROLLER: u32 = 0x04;
const PROTOCOL: u32 = 0x08;
const BUS_OFF: u32 = 0x40;
const COUNTERS: u32 = 0x200;
/// In a controller problem's flags.
const RECEIVE_OVERFLOW: u8 = 0x01;
/// A CRC error has no flag. It is a violation of no kind, at the CRC's place in the frame.
const KIND_MASK: u8 = 0x7F;
const AT_CRC: u8 = 0x08;

const CLASSES: [(u32, &str); 7] = [
    (0x01, "transmit timeout"),
    (LOST_ARBITRATION, "lost arbitration"),
    (0x10, "transceiver fault"),
    (0x20, "no acknowledgement"),
    (BUS_OFF, "bus-off"),
    (0x80, "bus error"),
    (0x100, "controller restarted"),
];

const CONTROLLER_STATES: [&str; 7] = [
    "receive buffer overflow",
    "transmit buffer overflow",
    "receive error warning",
    "transmit error warning",
    "receive error passive",
    "transmit error passive",
    "error active again",
];

const VIOLATIONS: [&str; 8] = [
    "bit error",
    "form error",
    "stuff error",
    "could not send a dominant bit",
    "could not send a recessive bit",
    "overload",
    "active error flag",
    "while sending",
];

/// Whether an error frame says that a controller went bus-off.
pub fn is_bus_off(frame: &CanFrame<'_>) -> bool {
    frame.error && frame.id & BUS_OFF != 0
}

/// Whether an error frame says that the recorder's controller had no room for a frame.
pub fn is_overflow(frame: &CanFrame<'_>) -> bool {
    frame.id & CONTROLLER != 0 && frame.data.get(1).is_some_and(|flags| flags & RECEIVE_OVERFLOW != 0)
}

/// False for an error frame that tells only of a lost arbitration or an overflow, as the bus saw nothing of those.
pub fn is_trouble(frame: &CanFrame<'_>) -> bool {
    let mut harmless = frame.id & LOST_ARBITRATION;
    if frame.data.get(1) == Some(&RECEIVE_OVERFLOW) {
        harmless |= frame.id & CONTROLLER;
    }
    harmless == 0 || frame.id & !COUNTERS != harmless
}

/// An error frame's causes, in words.
pub fn error_cause(frame: &CanFrame<'_>) -> String {
    let mut causes = Vec::new();
    for (class, byte, names, fallback) in [
        (CONTROLLER, 1, &CONTROLLER_STATES[..], "controller problem"),
        (PROTOCOL, 2, &VIOLATIONS[..], "protocol violation"),
    ] {
        if frame.id & class != 0 {
            let flags = frame.data.get(byte).copied().unwrap_or(0);
            let before = causes.len();
            causes.extend(
                names.iter().enumerate().filter(|(bit, _)| flags >> bit & 1 != 0).map(|(_, name)| *name),
            );
            if class == PROTOCOL && flags & KIND_MASK == 0 && frame.data.get(3) == Some(&AT_CRC) {
                causes.insert(before, "CRC error");
            } else if causes.len() == before {
                causes.push(fallback);
            }
        }
    }
    causes.extend(CLASSES.iter().filter(|(class, _)| frame.id & class != 0).map(|(_, name)| *name));
    if causes.is_empty() { "no cause given".into() } else { causes.join(", ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_and_their_details_are_named() {
        let mut frame = CanFrame::new(0x6C, false, &[0, 0x20, 0x04, 0, 0, 0, 0, 0]);
        frame.error = true;
        assert_eq!(error_cause(&frame), "transmit error passive, stuff error, no acknowledgement, bus-off");
        assert!(is_bus_off(&frame));
    }

    #[test]
    fn an_overflow_or_a_lost_arbitration_is_harmless_only_by_itself() {
        let trouble = |class, flags| is_trouble(&CanFrame::new(class, false, &[0, flags]));
        assert!(!trouble(0x02, 0) && !trouble(0x204, 0x01) && !trouble(0x06, 0x01));
        assert!(trouble(0x0A, 0) && trouble(0x04, 0x11) && trouble(0x44, 0x01) && trouble(0, 0));
    }
}
