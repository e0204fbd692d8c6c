//! The frames that every script is tried on: the encoder's, and each of them damaged, cut and padded.

mod described;

use buslint_decoder::serial::{CutFrame, Flaw};
use buslint_decoder::{
    CanFrame, Carrier, Event, EventBuffer, Field, Frame, LinkType, can, fifo_can, hybrid, itp, nop, token,
};
use fastrand::Rng;

use self::described::Encoder;
use crate::description::Description;
use crate::layout::Layout;

/// The good frames for each script.
const ROUNDS: usize = 30;
/// Of those, the first are also cut at every byte of their headers.
const THOROUGH_ROUNDS: usize = 2;
const HEADER_BYTES: usize = 32;
const RAW_IP: u16 = 101;
const ETHERNET_HEADER_LEN: usize = 14;

pub(crate) fn frames(bus: &Description) -> EventBuffer {
    let encoder = Encoder::new(bus);
    let named = bus.names.keys().map(|&node| node as u32).collect();
    let mut samples = Samples { frames: EventBuffer::default(), random: Rng::with_seed(1), named, round: 0 };
    for round in 0..ROUNDS {
        samples.round = round;
        match &bus.layout {
            Layout::Nop(layout) => samples.nop(layout),
            Layout::Itp(layout) => samples.itp(layout),
            Layout::FifoCan(layout) => samples.fifo_can(layout),
            Layout::Hybrid(layout) => samples.hybrid(layout),
            Layout::Token(layout) => samples.token(layout),
            Layout::Custom(layout) => samples.described(&encoder, &layout.carrier),
            Layout::Can(_) => samples.described_on_can(&encoder),
        }
    }
    samples.frames
}

struct Samples {
    frames: EventBuffer,
    random: Rng,
    named: Vec<u32>,
    round: usize,
}

impl Samples {
    /// A value for a field: often one of its ends, or a node that has a name.
    fn value(&mut self, max: u32) -> u32 {
        let any = self.random.u32(..);
        max & match self.random.u8(..6) {
            0 => 0,
            1 => max,
            2 | 3 => self.random.choice(&self.named).map_or(any, |&node| node),
            _ => any,
        }
    }

    fn bytes(&mut self, most: u32) -> Vec<u8> {
        (0..self.value(u32::MAX) % (most + 1)).map(|_| self.random.u8(..)).collect()
    }

    fn nop(&mut self, layout: &nop::Layout) {
        let kind = [nop::Kind::Data, nop::Kind::Keepalive, nop::Kind::Timeout][self.round % 3];
        let body = self.bytes(layout.length.max().min(60));
        let repeat = self.bytes(layout.repeat_length.max().min(60));
        let mut message = nop::Message::new(kind, self.value(layout.sender.max()));
        message.suspect = self.value(layout.suspect.max());
        message.message = Some(&*body);
        message.repeat = Some(&*repeat);
        message.stamp = self.value(layout.stamp.max());
        let mut record = Vec::new();
        layout.encode(&message, &mut record);
        self.on_carrier(&layout.carrier, message.sender, &layout.sender, &record);
    }

    fn itp(&mut self, layout: &itp::Layout) {
        let source = self.value(layout.source.max());
        let dest = self.value(layout.dest.max());
        let count = self.value(layout.count.max() & 7);
        let words: Vec<u16> = (0..count).map(|_| self.random.u16(..)).collect();
        let mut record = Vec::new();
        layout.encode(source, dest, &words, &mut record);
        self.on_carrier(&layout.carrier, source, &Field::ABSENT, &record);
        // A tap that starts in mid-packet, and one that misses a gap.
        for start in (0..record.len()).step_by(layout.word_len()).take(3) {
            self.add_record(&layout.carrier, &[&record[start..], &record].concat(), 0);
        }
        if self.round == 0 {
            for count in [itp::MAX_DATA_WORDS, itp::MAX_DATA_WORDS + 1] {
                layout.encode(source, dest, &vec![0xA55A; count as usize], &mut record);
                self.add_record(&layout.carrier, &record, 0);
            }
        }
    }

    fn token(&mut self, layout: &token::Layout) {
        use token::Kind::{Alive, Data, Mat, Ndt, St};
        let mut payload = self.bytes(layout.capacity() as u32);
        if let Some(last) = payload.last_mut() {
            // Some payloads end in a value that could be taken for the padding of a list of nodes.
            *last = [*last, layout.dest.max() as u8, u8::MAX][self.round % 3];
        }
        let source = self.value(layout.source.max());
        let dest = self.value(layout.dest.max());
        let mut message =
            token::Message::new([Data, Mat, Ndt, Alive, St][self.round % 5], source, dest, &payload);
        message.traffic = self.value(layout.traffic.max());
        message.request = self.random.bool();
        let mut record = layout.encode(&message);
        self.on_carrier(&layout.carrier, source, &Field::ABSENT, &record);
        // The checksum of a cut frame is not tested, so these reach the tests that come after it.
        for field in [layout.length, layout.kind] {
            field.write(&mut record, self.value(field.max()));
            self.add_record(&layout.carrier, &record, 1);
        }
    }

    fn fifo_can(&mut self, layout: &fifo_can::Layout) {
        let max = layout.max();
        let parts = fifo_can::Identifier {
            class: self.value(max.class),
            wait: self.value(max.wait),
            node: self.value(max.node),
        };
        let data = self.bytes(8);
        self.on_can(CanFrame::new(layout.encode(parts), layout.extended, &data));
    }

    fn hybrid(&mut self, layout: &hybrid::Layout) {
        let slot = self.value(layout.slot.max());
        let stamp = Some(self.value(layout.stamp.max()));
        let mut data = Vec::new();
        layout.encode_sync(hybrid::Sync { slot, stamp }, &mut data);
        let sync_id = self.random.choice(&layout.masters).map(|master| layout.sync_id + master);
        let hard_id = self.random.choice(&layout.hard_ids).copied();
        for id in [sync_id, hard_id].into_iter().flatten() {
            self.on_can(CanFrame::new(id, layout.extended, &data));
        }
    }

    fn described(&mut self, encoder: &Encoder<'_>, carrier: &Carrier) {
        let record = encoder.record(carrier, &mut self.random);
        self.on_carrier(carrier, self.round as u32, &Field::ABSENT, &record);
        if *carrier == Carrier::Records {
            self.described_on_can(encoder);
        }
    }

    fn described_on_can(&mut self, encoder: &Encoder<'_>) {
        let (id, is_extended, data) = encoder.can_frame(&mut self.random);
        self.on_can(CanFrame::new(id, is_extended, &data));
    }

    /// Adds a record in each form that its carrier has. `place` is where an address may hold the `sender`.
    fn on_carrier(&mut self, carrier: &Carrier, sender: u32, place: &Field, record: &[u8]) {
        let mut frame = Vec::new();
        carrier.wrap(sender, place, record, &mut frame);
        self.with_variants(carrier.link_type(), &frame);
        match carrier {
            Carrier::Ethertype(_) => {
                self.add(LinkType::ETHERNET, &frame[..ETHERNET_HEADER_LEN + record.len()], 0)
            }
            Carrier::Udp(_) => self.add(LinkType(RAW_IP), &frame[ETHERNET_HEADER_LEN..], 0),
            Carrier::Stream(_) => {
                CutFrame { bytes: record, flaw: self.random.choice(Flaw::ALL) }.write(&mut frame);
                self.add(LinkType::CUT_FRAMES, &frame, 0);
            }
            Carrier::Tap(tap) => {
                tap.bridge(record, &mut frame);
                self.with_variants(LinkType::ETHERNET, &frame);
            }
            Carrier::Records => self.add(LinkType::SERIAL_FRAMES, record, 0),
        }
        // Damage to a whole frame mostly falls on the carrier's headers.
        let place = self.random.usize(..record.len());
        let mut damaged = record.to_vec();
        damaged[place] ^= 1 << self.random.u8(..8);
        self.add_record(carrier, &damaged, 0);
        self.add_record(carrier, &record[..place], 0);
        self.add_record(carrier, record, record.len() - place);
    }

    fn add_record(&mut self, carrier: &Carrier, record: &[u8], missing: usize) {
        let mut frame = Vec::new();
        carrier.wrap(0, &Field::ABSENT, record, &mut frame);
        self.add(carrier.link_type(), &frame, missing);
    }

    fn on_can(&mut self, good: CanFrame<'_>) {
        let mut record = [0; 72];
        self.with_variants(LinkType::SOCKETCAN, good.to_socketcan(&mut record));
        let mut remote = good;
        let mut other_width = good;
        let mut other_id = good;
        remote.remote = true;
        other_width.extended = !good.extended;
        other_id.id = self.value((1 << can::id_bits(good.extended)) - 1);
        let short =
            CanFrame::new(good.id, good.extended, &good.data[..self.random.usize(..=good.data.len())]);
        for frame in [remote, other_width, other_id, short] {
            self.add(LinkType::SOCKETCAN, frame.to_socketcan(&mut record), 0);
        }
    }

    fn with_variants(&mut self, link_type: LinkType, good: &[u8]) {
        self.add(link_type, good, 0);
        self.add(link_type, &[good, &[0; 3]].concat(), 0);
        let head = good.len().min(HEADER_BYTES);
        let places: Vec<usize> = match self.round < THOROUGH_ROUNDS {
            true => (0..head).collect(),
            false => vec![self.random.usize(..head), self.random.usize(..good.len())],
        };
        for place in places {
            self.add(link_type, &good[..place], 0);
            self.add(link_type, good, good.len() - place);
            let mut damaged = good.to_vec();
            damaged[place] ^= 1 << self.random.u8(..8);
            self.add(link_type, &damaged, 0);
        }
    }

    /// Adds a frame whose last `missing` bytes the snap length cut off.
    fn add(&mut self, link_type: LinkType, bytes: &[u8], missing: usize) {
        let whole = Frame::new(self.frames.len() as u64 + 1, 0, link_type, bytes);
        self.frames.push(&Event::Frame(whole.with_data(&bytes[..bytes.len() - missing])));
    }
}
