//! Finds connections in the traffic: a frame that opens a message, and a later one that follows it up.

use buslint_decoder::isotp::Pdu;
use buslint_decoder::uds::{self, Message};

use crate::outcome::Subject;
use crate::parts::MAX_OPEN;
use crate::protocols::can::layers::settings::Pair;

/// The most bytes of a CAN FD frame.
const LONGEST_FRAME: usize = 64;

/// A first frame, or a request in a single frame.
#[derive(Clone, Copy)]
pub(super) struct Opening {
    pub sender: Subject,
    pub address: Option<u8>,
    time: i64,
    bytes: [u8; LONGEST_FRAME],
    length: usize,
    is_first_frame: bool,
    /// Whether its sender's last frame was a first frame too, as with a periodic message that only looks like one.
    is_habit: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FollowUp {
    Answer,
    FlowControl,
    /// The sender goes on, so its partner is not recorded.
    NextFrame,
}

pub(super) struct Lead {
    pub pair: Pair,
    pub opening: Opening,
    pub follow_up: FollowUp,
    /// The first byte of the server's frames, with extended addressing.
    pub server_address: Option<u8>,
}

#[derive(Clone, Default)]
pub(super) struct Discovery {
    /// Each identifier's last frame, if that is recent and nothing has followed it up. Oldest first.
    openings: Vec<Opening>,
}

impl Opening {
    /// The frame without its address.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    fn start(&self) -> &[u8] {
        Pdu::parse(self.bytes()).and_then(Pdu::start).unwrap_or_default()
    }

    pub fn is_usual(&self) -> bool {
        Message::parse(self.start()).is_some_and(Message::is_usual)
    }

    /// Whether a frame has most of its bytes, as the next one of a message with a rising value has.
    fn resembles(&self, frame: &[u8]) -> bool {
        let same = self.bytes().iter().zip(frame).filter(|(own, other)| own == other).count();
        2 * same > self.length
    }

    fn lead(self, follow_up: FollowUp, follower: Subject, address: Option<u8>) -> Lead {
        let is_answer = !matches!(Message::parse(self.start()), None | Some(Message::Request(..)));
        if follow_up == FollowUp::NextFrame || is_answer {
            let request = (follower != self.sender).then_some(follower);
            let pair = Pair { request, response: self.sender, address };
            Lead { pair, opening: self, follow_up, server_address: self.address }
        } else {
            let pair = Pair { request: Some(self.sender), response: follower, address: self.address };
            Lead { pair, opening: self, follow_up, server_address: address }
        }
    }
}

/// Whether a single frame holds a usual request, and after that only padding.
fn is_request(bytes: &[u8], message: &[u8]) -> bool {
    let header = if bytes[0] == 0 { 2 } else { 1 };
    let padding = &bytes[header + message.len()..];
    matches!(Message::parse(message), Some(request @ Message::Request(..)) if request.is_usual())
        && padding.iter().all(|byte| *byte == padding[0])
}

/// The frames that an identifier has had with no pair, and how all fit that it has had with no proven one.
#[derive(Clone, Default)]
pub(super) struct Unpaired {
    pub not_uds: u16,
    pub not_single: u16,
    /// Read without an address byte, and with one.
    pub fits: [Fit; 2],
}

/// How well an identifier's frames follow each other as ISO-TP's do.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    /// How many more of them do than do not.
    lead: i32,
    /// The consecutive frame that may come next, and the length that the last frame stated if it was a first one.
    next: Option<u8>,
    stated: Option<usize>,
}

impl Fit {
    fn note(&mut self, bytes: &[u8]) {
        let stated = self.stated.take();
        let fits = match Pdu::parse(bytes) {
            // Some nodes send filler.
            None if bytes.first().is_none_or(|&first| first == 0) => return,
            None => false,
            Some(Pdu::First { length, .. }) => {
                self.next = Some(1);
                self.stated = Some(length);
                stated.is_none_or(|stated| stated == length)
            }
            Some(Pdu::Consecutive { number, .. }) => self.next.replace((number + 1) % 16) == Some(number),
            Some(_) => true,
        };
        self.lead = self.lead.saturating_add(if fits { 1 } else { -1 });
    }

    pub fn is_other_traffic(self) -> bool {
        self.lead < 0
    }
}

impl Unpaired {
    pub fn note_fit(&mut self, data: &[u8]) {
        for (skipped, fit) in self.fits.iter_mut().enumerate() {
            fit.note(data.get(skipped..).unwrap_or_default());
        }
    }

    pub fn count(&mut self, data: &[u8]) {
        let mut is_single = false;
        let mut is_uds = false;
        for bytes in [data, data.get(1..).unwrap_or_default()] {
            if let Some(Pdu::Single(message)) = Pdu::parse(bytes) {
                is_single = true;
                is_uds |= Message::parse(message).is_some_and(Message::is_usual);
            }
        }
        self.not_uds = self.not_uds.saturating_add((!is_uds).into());
        self.not_single = self.not_single.saturating_add((!is_single).into());
    }
}

impl Discovery {
    /// Watches a frame whose `partner` is unknown or in doubt. Openings from before `oldest` are forgotten.
    pub fn watch(
        &mut self,
        id: Subject,
        data: &[u8],
        partner: Option<Subject>,
        now: i64,
        oldest: i64,
    ) -> Option<Lead> {
        let (&first_byte, addressed) = data.split_first()?;
        let readings = [(None, data), (Some(first_byte), addressed)];
        self.openings.retain(|it| it.time >= oldest);
        let lead = readings.iter().find_map(|&(address, bytes)| self.follow_up(id, address, bytes, partner));

        let is_habit = self.openings.iter().any(|it| it.sender == id && it.is_first_frame);
        self.openings.retain(|it| it.sender != id);
        for (address, frame) in readings {
            let is_first_frame = match Pdu::parse(frame) {
                Some(Pdu::First { .. }) if data.len() >= 8 => true,
                Some(Pdu::Single(message)) if is_request(frame, message) => false,
                _ => continue,
            };
            if self.openings.len() == MAX_OPEN {
                self.openings.remove(0);
            }
            let length = frame.len().min(LONGEST_FRAME);
            let mut bytes = [0; LONGEST_FRAME];
            bytes[..length].copy_from_slice(&frame[..length]);
            self.openings.push(Opening {
                sender: id,
                address,
                time: now,
                bytes,
                length,
                is_first_frame,
                is_habit,
            });
        }
        lead
    }

    /// All servers have been asked, so the next answers tell nothing of their clients.
    pub fn forget_requests(&mut self) {
        self.openings.retain(|it| it.is_first_frame);
    }

    fn follow_up(
        &mut self,
        id: Subject,
        address: Option<u8>,
        bytes: &[u8],
        partner: Option<Subject>,
    ) -> Option<Lead> {
        let is_other = |it: &Opening| it.sender != id && it.address.is_some() == address.is_some();
        let mut openings = self.openings.iter();
        let (follow_up, index) = match Pdu::parse(bytes)? {
            Pdu::Single(answer) | Pdu::First { data: answer, .. } => {
                let is_asker = |it: &Opening| is_other(it) && uds::is_exchange(it.start(), answer);
                // Of several that have asked the same, only the known partner can be told.
                let is_alone = self.openings.iter().filter(|it| is_asker(it)).count() == 1;
                let index = openings.position(|it| is_asker(it) && (is_alone || Some(it.sender) == partner));
                (FollowUp::Answer, index?)
            }
            Pdu::Go { is_tidy: true, .. } => (
                FollowUp::FlowControl,
                self.first_frame_for(|it| is_other(it) && it.is_first_frame, partner)?,
            ),
            Pdu::Consecutive { number: 1, .. } => {
                let is_own = |it: &Opening| {
                    let is_diagnostic = || Message::parse(it.start()).is_some_and(Message::is_known);
                    it.sender == id
                        && it.address == address
                        && it.is_first_frame
                        && is_diagnostic()
                        && !it.resembles(bytes)
                };
                (FollowUp::NextFrame, openings.position(is_own)?)
            }
            _ => return None,
        };
        Some(self.openings.remove(index).lead(follow_up, id, address))
    }

    /// The first frame that some flow control is for. Servers that are asked at once get theirs in turn. Other traffic
    /// may look like a first frame at any time, so of that the latest counts.
    fn first_frame_for(&self, fits: impl Fn(&Opening) -> bool, partner: Option<Subject>) -> Option<usize> {
        let all = || self.openings.iter();
        all()
            .position(|it| fits(it) && Some(it.sender) == partner)
            .or_else(|| all().position(|it| fits(it) && !it.is_habit && it.is_usual()))
            .or_else(|| all().rposition(|it| fits(it) && !it.is_habit))
            .or_else(|| all().rposition(&fits))
    }
}
