//! Whose process data each identifier carries: the predefined node's, unless an SDO has said otherwise.

use std::collections::BTreeMap;

use buslint_decoder::canopen::Object;

use crate::outcome::Subject;
use crate::protocols::can::layers::step::{Due, Step};

/// The predefined identifiers of a node's first four PDOs are its number above these.
const SENT_BASES: [u32; 4] = [0x180, 0x280, 0x380, 0x480];
const RECEIVED_BASES: [u32; 4] = [0x200, 0x300, 0x400, 0x500];
/// The objects that give the identifiers of the PDOs that a node sends, each in its sub-index 1.
const FIRST_SETTING: u16 = 0x1800;
const LAST_SETTING: u16 = 0x19FF;
const OFF_BIT: u32 = 1 << 31;
const EXTENDED_BIT: u32 = 1 << 29;
const ID_MASK: u32 = 0x7FF;

#[derive(Clone, Copy)]
struct Setting {
    node: u8,
    object: u16,
    is_on: bool,
}

/// What has been read or written, by identifier.
#[derive(Clone, Default)]
pub(super) struct Pdos(BTreeMap<u32, Setting>);

impl Pdos {
    /// Takes an object's value, and returns whether that sets up a PDO.
    pub fn note(&mut self, node: u8, object: Object, value: u32) -> bool {
        if !matches!(object, Object { index: FIRST_SETTING..=LAST_SETTING, sub: 1 }) {
            return false;
        }
        let off = Setting { node, object: object.index, is_on: false };
        if let Some(base) = SENT_BASES.get(usize::from(object.index - FIRST_SETTING)) {
            self.0.entry(base + u32::from(node)).or_insert(off);
        }
        for setting in self.0.values_mut() {
            setting.is_on &= setting.node != node || setting.object != object.index;
        }
        if value & (OFF_BIT | EXTENDED_BIT) == 0 {
            self.0.insert(value & ID_MASK, Setting { is_on: true, ..off });
        }
        true
    }

    /// The node that has been set up to send with this identifier, or not to.
    pub fn owner(&self, id: u32) -> Option<u8> {
        self.0.get(&id).map(|setting| setting.node)
    }

    /// Whether its owner has been set up not to send with it.
    pub fn is_off(&self, id: u32) -> bool {
        self.0.get(&id).is_some_and(|setting| !setting.is_on)
    }

    /// The identifiers whose process data stop with a node.
    pub fn ids(&self, node: u8) -> Vec<Subject> {
        let predefined = SENT_BASES.iter().chain(&RECEIVED_BASES).map(|base| base + u32::from(node));
        let mut ids: Vec<_> =
            predefined.filter(|id| !self.0.contains_key(id)).map(|id| Subject::can(id, false)).collect();
        ids.extend(self.0.iter().filter(|(_, it)| it.node == node).map(|(&id, _)| Subject::can(id, false)));
        ids
    }

    /// Says whether a node's process data are due from now on. To switch a PDO off loosens no bus file.
    pub fn expect(&self, node: u8, due: Due, step: &mut Step) {
        for id in self.ids(node) {
            let is_off = due == Due::Yes && self.is_off(id.short_number());
            step.due.push((id, if is_off { Due::IfPromised } else { due }));
        }
    }
}
