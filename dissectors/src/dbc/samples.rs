//! Frames of a message, on which its script is compared with the decoder.

use std::collections::BTreeSet;

use buslint_decoder::can::id_bits;
use buslint_decoder::dbc::{Message, Signal};
use buslint_decoder::{CanFrame, Event, EventBuffer, Frame, LinkType};
use fastrand::Rng;

use crate::script::expressions::MAX_MULTIPLEXERS;

/// Each frame tries all the message's signals, so many more would take quadratic time.
const MOST_SELECTIONS: usize = 32;
const CLASSIC_LEN: usize = 8;
const FD_LEN: usize = 64;

pub(super) fn frames(message: &Message) -> EventBuffer {
    let mut random = Rng::with_seed(message.id.into());
    let length = if message.length > CLASSIC_LEN as u64 { FD_LEN } else { CLASSIC_LEN };
    let mut noise = || (0..length).map(|_| random.u8(..)).collect::<Vec<_>>();
    let mut labelled = noise();
    for signal in &message.signals {
        if let Some((raw, _)) = signal.labels().last() {
            signal.write(&mut labelled, raw);
        }
    }
    let mut contents = vec![vec![0xFF; length], labelled, noise()[..length / 2].to_vec()];
    let selections: BTreeSet<_> = message.signals.iter().map(|signal| selection(message, signal)).collect();
    for selection in selections.iter().step_by(selections.len().div_ceil(MOST_SELECTIONS).max(1)) {
        let mut data = noise();
        for &(multiplexer, raw) in selection {
            message.signals[multiplexer].write(&mut data, raw);
        }
        contents.push(data);
    }

    let own = CanFrame::new(message.id, message.extended, &[]);
    let other = noise();
    let mut remote = own;
    remote.remote = true;
    // As J1939 has it, the last is from another source and at another priority.
    let mut frames = vec![own, remote, CanFrame::new(message.id ^ 0x0400_0001, message.extended, &other)];
    frames.extend(contents.iter().map(|data| CanFrame::new(message.id, message.extended, data)));
    let mut buffer = EventBuffer::default();
    for (number, mut frame) in (1..).zip(frames) {
        frame.id &= (1 << id_bits(frame.extended)) - 1;
        frame.fd = frame.data.len() > CLASSIC_LEN;
        buffer.push(&Event::Frame(Frame::new(
            number,
            0,
            LinkType::SOCKETCAN,
            frame.to_socketcan(&mut [0; 72]),
        )));
    }
    buffer
}

/// Each multiplexer above a signal, by its index, with a raw value that selects the signal.
fn selection<'a>(message: &'a Message, mut signal: &'a Signal) -> Vec<(usize, u64)> {
    let mut values = Vec::new();
    while let Some((index, [.., range])) = signal.selector()
        && let Some(multiplexer) = message.signals.get(index)
        && values.len() < MAX_MULTIPLEXERS
    {
        values.push((index, *range.end()));
        signal = multiplexer;
    }
    values
}
