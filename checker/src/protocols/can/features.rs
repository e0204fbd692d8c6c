//! What `diff` compares of plain CAN.

use buslint_decoder::Field;

use super::checksum::PayloadChecksum;
use super::counter::{Bits, Counter};
use super::devices::Devices;
use super::rules::{CHECKSUM, COUNTER, LENGTH, RATE, TIMEOUT};
use super::settings::Settings;
use crate::outcome::{Features, Quantity, Rule};

static OF_PERIOD: [&Rule; 2] = [&TIMEOUT, &RATE];
static OF_LENGTH: [&Rule; 1] = [&LENGTH];
static OF_COUNTER: [&Rule; 1] = [&COUNTER];
static OF_CHECKSUM: [&Rule; 1] = [&CHECKSUM];

pub(super) fn add_features(settings: &Settings, like: &Settings, features: &mut Features) {
    let mut devices = Devices::new(like.devices.listed.clone());
    for &device in &settings.devices.listed {
        devices.hear(device);
        features.add(
            None,
            format!("the address of NAME {:016X}", device.name),
            Quantity::count(device.address),
        );
    }
    for message in &settings.messages {
        let id = devices.in_file(message.id, message.extended);
        features.subjects.push(id);
        features.add_guess(id, "its period", Quantity::time(message.period_ns), &OF_PERIOD);
        features.add_guess(
            id,
            "its length",
            message.length.map_or(Quantity::None, Quantity::count),
            &OF_LENGTH,
        );
        if let Some(counter) = &message.counter {
            features.add_guess(id, "its counter", describe_counter(counter), &OF_COUNTER);
        }
        if let Some(checksum) = &message.checksum {
            features.add_guess(id, "its checksum", describe_checksum(checksum), &OF_CHECKSUM);
        }
    }
    settings.layers.add_features(features);
}

fn place(field: Field) -> String {
    format!("in bits {:#04X} of byte {}", field.mask(), field.offset())
}

fn describe_counter(counter: &Counter) -> Quantity {
    let place = match &counter.bits {
        Bits::Field(field) => place(*field),
        Bits::Signal(message, index) => format!("in {}", message.signals[*index].name()),
    };
    Quantity::Text(format!("{} to {} {place}", counter.from, counter.from + counter.modulo - 1))
}

fn describe_checksum(checksum: &PayloadChecksum) -> Quantity {
    let keys: Vec<_> = checksum.keys.iter().map(|key| format!("{key:#04X}")).collect();
    Quantity::Text(format!("{} with {} {}", checksum.algorithm.name(), keys.join(" "), place(checksum.field)))
}
