//! A whole bus file.

use std::sync::Arc;

use super::bus::Bus;
use super::require::Requirements;
use crate::outcome::Terms;

/// The buses of one file. The default has none, and stands for a run with no bus file.
#[derive(Clone, Debug, Default)]
pub struct BusFile {
    /// Its buses. If there are several, each names its interface.
    pub buses: Vec<Bus>,
    /// What stands outside the `[[bus]]` tables, and holds for all of them.
    pub terms: Terms,
    /// Its `[[require]]` tables, and those of files that were added.
    pub requirements: Arc<Requirements>,
}

impl BusFile {
    /// The buses that may be on the interface of this name, each with its index.
    pub fn buses_on<'a>(&'a self, interface: &str) -> impl Iterator<Item = (usize, &'a Bus)> {
        self.buses.iter().enumerate().filter(move |(_, bus)| bus.is_on(interface))
    }
}

impl From<Bus> for BusFile {
    fn from(bus: Bus) -> Self {
        Self { requirements: bus.requirements.clone(), buses: vec![bus], terms: Terms::default() }
    }
}
