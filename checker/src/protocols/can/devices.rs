//! Follows J1939 and NMEA 2000 devices by their NAME, since each may claim another address in another run.

use std::collections::BTreeMap;

use buslint_decoder::j1939::{EVERYONE, Identifier, NULL_ADDRESS, Pdu};
use buslint_decoder::{CanFrame, Payload};

use super::layers::CLAIM_TIME;
use crate::learning::Sample;
use crate::outcome::Subject;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Device {
    pub name: u64,
    pub address: u8,
}

impl Device {
    /// The device whose claim of an address this frame is.
    fn claiming(frame: &CanFrame<'_>) -> Option<Self> {
        let id = Identifier::of(frame.id);
        if !frame.extended || frame.error || id.source >= NULL_ADDRESS {
            return None;
        }
        let Pdu::Claim(name) = Pdu::parse(id, frame.data)? else { return None };
        Some(Self { name, address: id.source })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Devices {
    /// Each with the address that it has in the bus file's identifiers.
    pub listed: Vec<Device>,
    /// For each address on the bus, the one that stands for it in the bus file. No two have the same.
    addresses: [u8; 256],
}

impl Default for Devices {
    fn default() -> Self {
        Self::new(Vec::new())
    }
}

impl Devices {
    pub fn new(listed: Vec<Device>) -> Self {
        Self { listed, addresses: std::array::from_fn(|address| address as u8) }
    }

    /// Those that claim more than one address in a sample.
    pub fn that_move(sample: &Sample<'_>) -> Self {
        let mut devices = Self::default();
        devices.list(sample);
        let claims = claims(sample);
        devices
            .listed
            .retain(|listed| claims.iter().any(|it| it.name == listed.name && it.address != listed.address));
        devices
    }

    /// Begins a run. A device may send long before it is asked for its claim, so the first holds from the start.
    pub fn begin(&mut self, sample: &Sample<'_>) {
        *self = Self::new(std::mem::take(&mut self.listed));
        if self.listed.is_empty() {
            return;
        }
        for claim in claims(sample).into_iter().rev() {
            self.hear(claim);
        }
    }

    /// Lists a sample's new devices, each at the address where it ended up, unless a listed one has that.
    pub fn list(&mut self, sample: &Sample<'_>) {
        for Device { name, address } in claims(sample).into_iter().rev() {
            let address = self.addresses[usize::from(address)];
            if self.listed.iter().all(|listed| listed.name != name && listed.address != address) {
                self.listed.push(Device { name, address });
            }
        }
        self.listed.sort_by_key(|device| device.address);
    }

    pub fn hear(&mut self, claim: Device) {
        let Some(listed) = self.listed.iter().find(|listed| listed.name == claim.name) else { return };
        if let Some(before) = self.address_on_bus(listed) {
            self.addresses.swap(before, claim.address.into());
        }
    }

    fn address_on_bus(&self, listed: &Device) -> Option<usize> {
        self.addresses.iter().position(|&address| address == listed.address)
    }

    /// Takes the next frame, and returns the identifier that it has in the bus file.
    #[inline]
    pub fn follow(&mut self, frame: &CanFrame<'_>) -> Subject {
        if !self.listed.is_empty()
            && let Some(claim) = Device::claiming(frame)
        {
            self.hear(claim);
        }
        self.in_file(frame.id, frame.extended)
    }

    #[inline]
    pub fn in_file(&self, id: u32, is_extended: bool) -> Subject {
        if self.listed.is_empty() || !is_extended {
            return Subject::can(id, is_extended);
        }
        let Identifier { source, dest, .. } = Identifier::of(id);
        let mut bytes = id.to_le_bytes();
        bytes[0] = self.addresses[usize::from(source)];
        if dest != EVERYONE {
            bytes[1] = self.addresses[usize::from(dest)];
        }
        Subject::can(u32::from_le_bytes(bytes), true)
    }

    /// A sentence for each device that is not at the bus file's address.
    pub fn moves(&self) -> Vec<String> {
        let mut sentences = Vec::new();
        for listed @ Device { name, address } in &self.listed {
            if let Some(found) = self.address_on_bus(listed).filter(|&found| found != usize::from(*address)) {
                sentences.push(format!(
                    "the device with NAME {name:016X} has address {found}, not {address}; its messages are shown as those of address {address}"
                ));
            }
        }
        sentences
    }
}

/// Those that stood. A device that claims the next address at once has lost the first, and has never sent from it.
fn claims(sample: &Sample<'_>) -> Vec<Device> {
    let mut claims: Vec<Option<Device>> = Vec::new();
    // By NAME: the place of its latest claim in the list, and the time.
    let mut latest = BTreeMap::<u64, (usize, i64)>::new();
    for seen in sample.records() {
        let Payload::Can(frame) = seen.payload else { continue };
        let Some(claim) = Device::claiming(&frame) else { continue };
        if let Some((place, time)) = latest.insert(claim.name, (claims.len(), seen.time))
            && seen.time - time <= CLAIM_TIME
        {
            claims[place] = None;
        }
        claims.push(Some(claim));
    }
    claims.into_iter().flatten().collect()
}
