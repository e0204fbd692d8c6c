//! NMEA 2000: a message of up to 223 bytes goes as a fast packet, in numbered frames that nobody answers.

use buslint_decoder::CanFrame;
use buslint_decoder::j1939::Identifier;
use buslint_decoder::nmea2000::{Part, is_fast, is_proprietary};
use foldhash::HashMap;

use super::rules::nmea2000::FAST_PACKET;
use super::step::{Step, transfer_row};
use super::{Layer, Role};
use crate::findings::{Breach, Episode, EpisodeKind, Span, says};
use crate::outcome::{Label, Quantity, Subject, Table};
use crate::parts::{Open, Reassembly, Transfers};
use crate::time::MILLISECOND;

static PART: Label = Label::with("fast packet", ", frame ", "");
const NEXT_FRAME: i64 = 750 * MILLISECOND;
/// A packet's frames follow each other sooner than those of a periodic message with a counter.
const QUICK_FRAME: i64 = 8 * MILLISECOND;
/// J1939 uses the makers' own numbers for single frames, of which a counter can look like one packet, but not like
/// so many in a row.
const PROPRIETARY_EVIDENCE: u8 = 3;

/// The source, the parameter group and the destination.
type Stream = (u8, u32, u8);

#[derive(Debug)]
struct Packet {
    message: Reassembly,
    next: u8,
    has_failed: bool,
}

#[derive(Default)]
pub(super) struct FastPackets {
    /// By stream and sequence number.
    packets: Transfers<(Stream, u8), Packet>,
    /// For each stream that has been heard since the last gap: its whole packets since its last fault.
    whole: HashMap<Stream, u8>,
    has_evidence: bool,
}

/// One that keeps failing is one finding for each parameter group.
fn breach((source, pgn, _): Stream) -> Breach {
    Breach::of(&FAST_PACKET).node(source).code(pgn)
}

fn stopped(Open { key: ((_, pgn, _), _), state, .. }: &Open<(Stream, u8), Packet>) -> String {
    format!("stopped {} of {} bytes into PGN {pgn}", state.message.received, state.message.length)
}

impl Layer for FastPackets {
    fn may_own(&self, id: Subject) -> bool {
        matches!(id, Subject::ExtendedId(id) if is_fast(Identifier::of(id).pgn))
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let Identifier { source, pgn, dest, .. } = Identifier::of(frame.id);
        let (Some(part), false) = (Part::parse(frame.data), step.is_copy) else { return true };
        step.label = Some((&PART, part.number.into()));
        step.mean(Some(source), || format!("frame {} of PGN {pgn}", part.number));
        let stream = (source, pgn, dest);
        let was_heard = self.whole.contains_key(&stream);
        let open = self.packets.take((stream, part.sequence));
        let is_quick = open.as_ref().is_some_and(|open| step.now - open.since < QUICK_FRAME + step.tolerance);
        let mut packet = match (part.length, open) {
            (Some(length), open) => {
                if let Some(open) = open.filter(|open| !open.state.has_failed) {
                    step.report(breach(stream), says(stopped(&open)));
                }
                self.whole.entry(stream).or_default();
                Packet { message: Reassembly::new(length.into(), &[]), next: 0, has_failed: false }
            }
            (None, Some(open)) => open.state,
            (None, None) => Packet { message: Reassembly::default(), next: 0, has_failed: !was_heard },
        };
        if !packet.has_failed && part.number != packet.next {
            step.report(
                breach(stream),
                says(format!("sent frame {} of PGN {pgn} where {} was due", part.number, packet.next)),
            );
            // If its first frame is lost, the message also seems late.
            let span = Span::Time { from: step.now, until: step.now };
            step.episode(
                Episode::new(EpisodeKind::Upset, span, [Subject::can(frame.id, true)])
                    .reported_as(breach(stream)),
            );
            packet.has_failed = true;
            self.whole.insert(stream, 0);
        }
        packet.next = part.number + 1;
        if packet.has_failed || !packet.message.push(part.data) {
            step.wait(&mut self.packets, (stream, part.sequence), packet, NEXT_FRAME);
        } else {
            step.deliver(Some(source), packet.message.whole(), || format!("PGN {pgn}"));
            let whole = self.whole.entry(stream).or_default();
            *whole = whole.saturating_add(u8::from(part.number > 0));
            self.has_evidence |= *whole
                >= if is_proprietary(pgn) || part.number < 2 || !is_quick { PROPRIETARY_EVIDENCE } else { 1 };
        }
        true
    }

    fn expire(&mut self, step: &mut Step) -> i64 {
        while let Some(open) = self.packets.take_overdue(step.past()) {
            if !open.state.has_failed {
                step.report_overdue(breach(open.key.0), says(stopped(&open)), "the next frame", &open);
            }
        }
        self.packets.deadline()
    }

    fn interrupt(&mut self, _: u64, _: &mut Step) {
        self.packets.clear();
        self.whole.clear();
    }

    fn has_evidence(&self) -> bool {
        self.has_evidence
    }

    fn role(&self, id: Subject) -> Role {
        let Subject::ExtendedId(number) = id else { return Role::default() };
        let parts = Identifier::of(number);
        let sender = Some(format!("node {}", parts.source));
        Role {
            is_transfer: parts.is_management(),
            is_fast_packet: self.may_own(id),
            ignores_priority: true,
            sender,
            ..Role::default()
        }
    }

    fn nodes(&self) -> Option<Table> {
        None
    }

    fn transfers(&self) -> Vec<[Quantity; 3]> {
        let row = |Open { key: ((source, pgn, _), _), state, .. }: &Open<(Stream, u8), Packet>| {
            transfer_row(Quantity::node((*source).into()), format!("PGN {pgn}"), &state.message)
        };
        self.packets.iter().filter(|open| !open.state.has_failed).map(row).collect()
    }
}
