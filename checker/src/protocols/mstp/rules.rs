//! MS/TP's rules.

use crate::outcome::{Protocol, rules};

/// The rates in use, slowest first.
pub(super) const BITRATES: [u64; 6] = [9600, 19_200, 38_400, 57_600, 76_800, 115_200];

pub(super) static PROTOCOL: Protocol = Protocol {
    fastest_bitrate: Some(BITRATES[BITRATES.len() - 1]),
    ..Protocol::new("mstp", "BACnet MS/TP", RULES)
};

rules! {
    MALFORMED, "mstp.malformed", Content, Error, "A record is no whole frame",
        "It is a fragment, has no preamble, has more bytes than its length says, or comes from address 255. One pad byte \
         may follow a frame. No node is named, and the holder is unknown until the next token.";
    CRC, "mstp.crc", Content, Error, "A checksum is wrong",
        "That of the header, or of the data. No node is named, and the holder is unknown until the next token.";
    LOST_TOKEN, "mstp.lost-token", Absence, Error, "The token was lost",
        "Names the last holder. The bus was silent for 500 ms or more, and then a node polled the address after \
         its own, or 0 if it is at its Max_Master. That node now holds the token. \
         Or the silence outlasted every master's wait, and none made a new token.";
    PASS, "mstp.pass", Order, Error, "A token goes to its sender or to no master's address",
        "Names the sender, which still holds the token.";
    ORDER, "mstp.order", Order, Error, "A node sent without the token",
        "Names a sender that neither holds the token nor answers. Such frames in successive rounds are one \
         finding, whoever sends them, and an answer to one is none. Where one token is missing and the ring \
         carries on, it names that token's sender.";
    RETRY, "mstp.retry", Time, Warning, "The token had to be repeated",
        "Names the successor, which had not used the token when its sender tried again.";
    TIMEOUT, "mstp.timeout", Absence, Error, "A node did not take the token, and is out of the ring",
        "Names the successor, on the frame with which the token's sender starts to look for another, or on the fourth \
         repeat. Until it is next passed the token, its frames belong to this finding.";
    ABSENT, "mstp.absent", Absence, Error, "A listed master is not in the ring",
        "Names a node that the bus file lists in `masters` and that has not had the token for three rotations, or \
         for the capture's first 12.8 s, or while another keeps it for longer than any visit can last. One that dropped out is `mstp.timeout`.";
    NO_REPLY, "mstp.no-reply", Absence, Warning, "A request went unanswered",
        "Names the node asked, on the frame with which the holder goes on. One finding until that node answers.";
    LATE, "mstp.late", Time, Warning, "A node was slow to use the token or to answer",
        "Names the sender. It took longer than `usage_delay` to use the token or to answer a poll, or than \
         `reply_delay` to reply, or it answered after the asker had gone on.";
    HOLD, "mstp.hold", Order, Warning, "A node kept the token for too many frames",
        "Names the sender of more than `max_info_frames` data frames in one visit of the token.";
    JOIN, "mstp.join", Absence, Info, "A node enters or returns to the ring",
        "Names a node that uses the token after it had been passed over, or had dropped out.";
}
