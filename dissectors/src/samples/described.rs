//! Frames for a bus that has only its fields to go by. Random bytes would meet few of its conditions, so
//! these hold the numbers that its expressions and labels name.

use std::cell::RefCell;

use buslint_decoder::expression::{Expression, Node, Place, Value};
use buslint_decoder::fields::{Name, UserField};
use buslint_decoder::{CanFrame, Carrier, Damage, Endian, Field, Frame, Payload, Record, can};
use fastrand::Rng;

use crate::description::Description;
use crate::layout::Layout;

/// The tries for a frame that is the bus's and sound. Failing that, the last one will do.
const TRIES: usize = 50;
/// Room behind the fixed fields, for those whose offset is an expression.
const SPARE_BYTES: usize = 24;
/// Longer samples would only be slower.
const LONGEST_SAMPLE: usize = 1400;
const LONGEST_CAN_DATA: usize = 64;

pub(super) struct Encoder<'a> {
    bus: &'a Description,
    /// Never empty.
    numbers: Vec<i128>,
    /// The bytes that the fields with a fixed offset need.
    length: usize,
}

impl<'a> Encoder<'a> {
    pub fn new(bus: &'a Description) -> Self {
        let mut expressions: Vec<&Expression> = Vec::new();
        let mut length = 1;
        for user in &bus.fields.list {
            expressions.extend(user.field.condition.iter().chain([&user.field.offset]));
            if let Node::Constant(Value::Whole(offset)) = user.field.offset.node {
                let distance = offset.unsigned_abs().min(LONGEST_SAMPLE as u128) as usize;
                length = length.max(distance + if offset < 0 { 0 } else { user.field.extent.size });
            }
        }
        let mut numbers = vec![0, 1];
        if let Layout::Custom(layout) = &bus.layout {
            expressions.extend(layout.only.iter().chain(&layout.sender));
            expressions
                .extend(layout.sizes.iter().flat_map(|size| size.condition.iter().chain([&size.bytes])));
        } else if let Layout::Can(can) = &bus.layout {
            for name in &bus.fields.names {
                if let Name::Message(message) | Name::Signal { message, .. } = name {
                    numbers.extend(can.message(message).map(|message| i128::from(message.id)));
                }
            }
        }
        numbers.extend(expressions.into_iter().flat_map(constants));
        numbers.extend(bus.names.keys().map(|&node| i128::from(node)));
        numbers.sort_unstable();
        numbers.dedup();
        Self { bus, numbers, length }
    }

    /// A frame below its carrier, of at least one byte.
    pub fn record(&self, carrier: &Carrier, random: &mut Rng) -> Vec<u8> {
        let mut record = Vec::new();
        let mut frame = Vec::new();
        for _ in 0..TRIES {
            carrier.wrap(0, &Field::ABSENT, &[], &mut frame);
            record =
                self.fill(&Frame::new(1, 0, carrier.link_type(), &frame).payload(), LONGEST_SAMPLE, random);
            carrier.wrap(0, &Field::ABSENT, &record, &mut frame);
            if self.is_sound(&Frame::new(1, 0, carrier.link_type(), &frame).payload()) {
                break;
            }
        }
        record
    }

    /// An identifier, whether that is extended, and data.
    pub fn can_frame(&self, random: &mut Rng) -> (u32, bool, Vec<u8>) {
        let mut id = 0;
        let mut is_extended = false;
        let mut data = Vec::new();
        for _ in 0..TRIES {
            id = self.number(random) as u32 & can::HIGHEST_ID;
            is_extended = id >> can::id_bits(false) > 0 || random.u8(..4) == 0;
            data = self.fill(&Payload::Can(CanFrame::new(id, is_extended, &[])), LONGEST_CAN_DATA, random);
            if self.is_sound(&Payload::Can(CanFrame::new(id, is_extended, &data))) {
                break;
            }
        }
        (id, is_extended, data)
    }

    fn is_sound(&self, payload: &Payload<'_>) -> bool {
        self.bus.layout.decoder().dissect(payload).is_some_and(|dissection| dissection.damage.is_none())
    }

    /// Mostly one that the bus file names, or its neighbour.
    fn number(&self, random: &mut Rng) -> i128 {
        let named = self.numbers[random.usize(..self.numbers.len())];
        match random.u8(..8) {
            0 => random.u64(..).into(),
            1 => -1,
            2 => named.saturating_add(random.i128(-1..=1)),
            _ => named,
        }
    }

    /// At most so many bytes. `payload` has what the carrier says of them.
    fn fill(&self, payload: &Payload<'_>, most: usize, random: &mut Rng) -> Vec<u8> {
        let length = (self.length + if random.bool() { random.usize(..=SPARE_BYTES) } else { 0 }).min(most);
        let mut data: Vec<u8> = (0..length).map(|_| self.number(random) as u8).collect();
        for user in &self.bus.fields.list {
            let scale = &user.field.scale;
            let label = random.choice(&user.style.labels).and_then(|(_, value)| value.as_real());
            let bits = match label {
                Some(label) if random.u8(..8) > 0 => {
                    ((label.value - scale.offset()) / scale.factor()).round() as i128
                }
                _ if random.u8(..4) == 0 => random.u64(..).into(),
                _ => self.number(random),
            };
            self.write(user, bits as u64, payload, &mut data);
        }
        if let Some(size) = self.stated_size(payload, &data) {
            data.resize(size.clamp(1, most as i128) as usize, 0);
        }
        // Each turn mends the first checksum that is wrong.
        for _ in self.bus.fields.list.iter().filter(|user| user.checksum.is_some()) {
            let damage =
                self.bus.fields.inspect(&self.bus.fields.view(payload, Record::whole(&data), None)).damage;
            let Some(Damage::FieldChecksum { field, computed, .. }) = damage else { break };
            for user in self.bus.fields.list.iter().filter(|user| user.name == field) {
                self.write(user, computed.into(), payload, &mut data);
            }
        }
        data
    }

    fn stated_size(&self, payload: &Payload<'_>, data: &[u8]) -> Option<i128> {
        let Layout::Custom(layout) = &self.bus.layout else { return None };
        let frame = self.bus.fields.view(payload, Record::whole(data), None);
        let applies = |condition: &Expression| condition.truth(&frame) == Some(true);
        let size = layout.sizes.iter().find(|size| size.condition.as_ref().is_none_or(applies))?;
        if let Value::Whole(bytes) = size.bytes.value(&frame) { Some(bytes) } else { None }
    }

    /// Stores a field's bits, if the frame has it.
    fn write(&self, user: &UserField, bits: u64, payload: &Payload<'_>, data: &mut [u8]) {
        let place = user.field.place(&self.bus.fields.view(payload, Record::whole(data), None));
        let Place::At(start) = place else { return };
        let extent = user.field.extent;
        let number = bits << extent.mask.trailing_zeros();
        for (index, byte) in data[start..start + extent.size].iter_mut().enumerate() {
            let shift = 8 * if extent.endian == Endian::Little { index } else { extent.size - 1 - index };
            let mask = (extent.mask >> shift) as u8;
            *byte = *byte & !mask | (number >> shift) as u8 & mask;
        }
    }
}

/// The whole numbers that an expression names.
fn constants(expression: &Expression) -> Vec<i128> {
    let found = RefCell::new(Vec::new());
    expression.any(&|node| {
        if let Node::Constant(Value::Whole(number)) = node {
            found.borrow_mut().push(*number);
        }
        false
    });
    found.into_inner()
}
