//! What is known about a bus from outside its file.

use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::dbc::Database;

use crate::outcome::Protocol;

/// The bit rates that an interface is set to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bitrates {
    /// Bits a second.
    pub nominal: Option<u64>,
    /// Bits a second in CAN FD's data phase.
    pub data: Option<u64>,
}

/// What the user says about the bus outside a bus file. It overrides the file, and guides learning.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// The protocol, where there is no bus file to name it. It picks among a file's several buses.
    pub protocol: Option<&'static Protocol>,
    /// Bits a second.
    pub bitrate: Option<u64>,
    /// Bits a second in CAN FD's data phase.
    pub data_bitrate: Option<u64>,
    /// The one interface to look at. It picks among a file's several buses.
    pub interface: Option<String>,
    /// A CAN database for every channel. It takes the place of those that a bus file names.
    pub dbc: Option<Arc<Database>>,
    /// Further ones, each for the channel of that name.
    pub channel_dbcs: Vec<(String, Arc<Database>)>,
    /// The databases that the bus file names, by its [paths](crate::BusFile::dbc_paths) for them.
    pub named_dbcs: BTreeMap<String, Arc<Database>>,
    /// Each live interface's own rates, which count where neither the user nor a bus file gives one.
    pub interface_rates: Vec<(String, Bitrates)>,
}

impl Hints {
    /// The hints for one channel, with that channel's own databases and rates.
    pub fn for_channel(&self, channel: &str) -> Self {
        let own = self.rates_of(Some(channel));
        Self {
            bitrate: self.bitrate.or(own.nominal),
            data_bitrate: self.data_bitrate.or(own.data),
            dbc: self.dbc_for(Some(channel)),
            channel_dbcs: Vec::new(),
            ..self.clone()
        }
    }

    /// Adds a database for every channel.
    pub fn add_dbc(&mut self, database: &Arc<Database>) {
        match &mut self.dbc {
            Some(earlier) => Arc::make_mut(earlier).merge(database),
            None => self.dbc = Some(database.clone()),
        }
    }

    /// Until the channel is known, a signal may be in any of the databases.
    pub(super) fn dbc_for(&self, channel: Option<&str>) -> Option<Arc<Database>> {
        let mut dbc = self.dbc.clone();
        for (name, own) in &self.channel_dbcs {
            if channel.is_none_or(|channel| channel.eq_ignore_ascii_case(name)) {
                Arc::make_mut(dbc.get_or_insert_default()).merge(own);
            }
        }
        dbc
    }

    /// Until the channel is known, the first interface stands for it.
    pub(super) fn rates_of(&self, channel: Option<&str>) -> Bitrates {
        let is_meant = |name: &str| channel.is_none_or(|channel| channel.eq_ignore_ascii_case(name));
        self.interface_rates
            .iter()
            .find(|(name, _)| is_meant(name))
            .map(|(_, rates)| *rates)
            .unwrap_or_default()
    }
}
