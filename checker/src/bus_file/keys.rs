//! The keys that every bus has, whatever its protocol.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::error::{Mistake, Place};
use super::value::{Channel, Choice, Named, Time, Whole};
use crate::number::parse_number;
use crate::time::Timestamp;

impl Choice for Timestamp {
    const NAMES: &[(&str, Self)] = &[("end", Self::End), ("start", Self::Start)];
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct BusKeys {
    pub interface: Option<Channel>,
    pub protocol: String,
    pub bitrate: Option<Whole>,
    pub timestamp: Option<Named<Timestamp>>,
    pub data_bitrate: Option<Whole>,
    pub tolerance: Option<Time<0>>,
    pub silence: Option<Time>,
    pub names: Option<BTreeMap<Spanned<String>, String>>,
}

impl BusKeys {
    pub(super) const KEYS: [&str; 8] =
        ["protocol", "bitrate", "data_bitrate", "tolerance", "timestamp", "interface", "silence", "names"];

    /// These keys, with what they leave out taken from `learnt`.
    pub fn or(self, learnt: Self) -> Self {
        Self {
            interface: self.interface.or(learnt.interface),
            bitrate: self.bitrate.or(learnt.bitrate),
            timestamp: self.timestamp.or(learnt.timestamp),
            data_bitrate: self.data_bitrate.or(learnt.data_bitrate),
            tolerance: self.tolerance.or(learnt.tolerance),
            ..self
        }
    }

    pub(super) fn names(&self) -> Result<BTreeMap<u64, String>, Mistake> {
        let mut names = BTreeMap::new();
        for (key, name) in self.names.iter().flatten() {
            let number = parse_number(key.get_ref())
                .map_err(|_| key.error("a key of `[names]` must be a node's number"))?;
            names.insert(number, name.clone());
        }
        Ok(names)
    }
}
