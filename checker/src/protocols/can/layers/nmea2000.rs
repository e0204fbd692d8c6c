//! NMEA 2000: a message of up to 223 bytes goes as a fast packet, in numbered frames that nobody answers.

mod likeness;

use buslint_decoder::CanFrame;
use buslint_decoder::j1939::Identifier;
use buslint_decoder::nmea2000::{Part, is_fast, is_proprietary};
use foldhash::{HashMap, HashSet};
use likeness::Likeness;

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

/// A message at any priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Stream {
    source: u8,
    pgn: u32,
    dest: u8,
}

/// A stream's packets may overlap.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Key {
    stream: Stream,
    sequence: u8,
}

#[derive(Clone, Debug, Default)]
struct Packet {
    message: Reassembly,
    next: u8,
    has_failed: bool,
}

#[derive(Clone, Default)]
pub(super) struct FastPackets {
    packets: Transfers<Key, Packet>,
    likenesses: HashMap<Stream, Likeness>,
    /// Those that have sent a part of a packet since the last gap, so that the next first frame cannot have been missed.
    heard: HashSet<Stream>,
    has_evidence: bool,
}

/// One that keeps failing is one finding for each parameter group.
fn breach(stream: Stream) -> Breach {
    Breach::of(&FAST_PACKET).node(stream.source).code(stream.pgn)
}

fn stopped(Open { key, state, .. }: &Open<Key, Packet>) -> String {
    format!(
        "stopped {} of {} bytes into PGN {}",
        state.message.received, state.message.length, key.stream.pgn
    )
}

impl FastPackets {
    /// J1939 and ISOBUS send single frames under the makers' own numbers, also on a bus with fast packets.
    fn is_judged(&self, stream: Stream) -> bool {
        !is_proprietary(stream.pgn)
            || self.likenesses.get(&stream).is_some_and(|it| it.has_form || it.is_marine == Some(true))
    }

    fn fail(&self, stream: Stream, frame: &CanFrame<'_>, words: String, step: &mut Step) {
        if !self.is_judged(stream) {
            return;
        }
        step.report(breach(stream), says(words));
        // If its first frame is lost, the message also seems late.
        let span = Span::Time { from: step.now, until: step.now };
        let episode = Episode::new(EpisodeKind::Upset, span, [Subject::can(frame.id, true)]);
        step.episode(episode.reported_as(breach(stream)));
    }
}

impl Layer for FastPackets {
    fn may_own(&self, id: Subject) -> bool {
        matches!(id, Subject::ExtendedId(_)) && is_fast(Identifier::of(id.short_number()).pgn)
    }

    fn frame(&mut self, frame: &CanFrame<'_>, step: &mut Step) -> bool {
        let group @ Identifier { source, pgn, dest, .. } = Identifier::of(frame.id);
        let (Some(part), false) = (Part::parse(frame.data), step.is_copy) else { return true };
        let number = part.number;
        let stream = Stream { source, pgn, dest };
        let likeness = self.likenesses.entry(stream).or_default();
        likeness.note(&part);
        self.has_evidence |= likeness.has_form;
        if self.is_judged(stream) {
            step.label = Some((&PART, number.into()));
            step.mean(Some(source), || format!("frame {number} of PGN {pgn}"));
            step.name_group(group);
        }

        let key = Key { stream, sequence: part.sequence };
        let open = self.packets.take(key);
        let is_quick = open.as_ref().is_some_and(|open| step.now - open.since < QUICK_FRAME + step.tolerance);
        let mut packet = match (part.length, open) {
            (Some(length), open) => {
                if let Some(open) = open.filter(|open| !open.state.has_failed && self.is_judged(stream)) {
                    step.report(breach(stream), says(stopped(&open)));
                }
                self.heard.insert(stream);
                Packet { message: Reassembly::new(length.into(), &[]), ..Packet::default() }
            }
            (None, Some(open)) => open.state,
            (None, None) => Packet { has_failed: self.heard.insert(stream), ..Packet::default() },
        };
        if packet.has_failed {
            // The rest is skipped.
        } else if number != packet.next {
            let words = format!("sent frame {number} of PGN {pgn} where {} was due", packet.next);
            self.fail(stream, frame, words, step);
            packet.has_failed = true;
        } else if packet.message.push(part.data) {
            step.deliver(Some(source), packet.message.whole(), || format!("PGN {pgn}"));
            step.name_group(group);
            self.has_evidence |= !is_proprietary(pgn) && number >= 2 && is_quick;
            return true;
        } else if part.is_short() {
            let words = format!("sent only {} bytes in frame {number} of PGN {pgn}", frame.data.len());
            self.fail(stream, frame, words, step);
            packet.has_failed = true;
        }
        packet.next = number + 1;
        step.wait(&mut self.packets, key, packet, NEXT_FRAME);
        true
    }

    fn expire(&mut self, step: &mut Step) -> i64 {
        while let Some(open) = self.packets.take_overdue(step.past()) {
            if !open.state.has_failed && self.is_judged(open.key.stream) {
                step.report_overdue(breach(open.key.stream), says(stopped(&open)), "the next frame", &open);
            }
        }
        self.packets.deadline()
    }

    fn interrupt(&mut self, _: u64, _: &mut Step) {
        self.packets.clear();
        self.heard.clear();
    }

    fn has_evidence(&self) -> bool {
        self.has_evidence
    }

    fn role(&self, id: Subject) -> Role {
        let Subject::ExtendedId(_) = id else { return Role::default() };
        let parts = Identifier::of(id.short_number());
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
        let row = |Open { key: Key { stream, .. }, state, .. }: &Open<Key, Packet>| {
            transfer_row(Quantity::node(stream.source.into()), format!("PGN {}", stream.pgn), &state.message)
        };
        self.packets.iter().filter(|open| !open.state.has_failed).map(row).collect()
    }
}
