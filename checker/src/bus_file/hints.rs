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

/// A CAN database that the user gives.
#[derive(Clone, Debug)]
pub struct Dbc {
    /// The one channel that it is for. One for every channel takes the place of those that a bus file names.
    pub channel: Option<String>,
    /// What it says.
    pub database: Arc<Database>,
}

impl From<Arc<Database>> for Dbc {
    fn from(database: Arc<Database>) -> Self {
        Self { channel: None, database }
    }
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
    /// Where several have one identifier, a channel's own counts, and then the later.
    pub dbcs: Vec<Dbc>,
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
            dbcs: Vec::from_iter(self.dbc_for(Some(channel)).map(Dbc::from)),
            ..self.clone()
        }
    }

    /// The channels that have a database of their own.
    pub fn dbc_channels(&self) -> impl Iterator<Item = &str> {
        self.dbcs.iter().filter_map(|dbc| dbc.channel.as_deref())
    }

    /// Whether there is a database for every channel.
    pub fn has_common_dbc(&self) -> bool {
        self.dbcs.iter().any(|dbc| dbc.channel.is_none())
    }

    /// All that holds on a channel. Until that is known, a signal may be in any of the databases.
    pub(crate) fn dbc_for(&self, channel: Option<&str>) -> Option<Arc<Database>> {
        let is_meant = |own: &str| channel.is_none_or(|channel| channel.eq_ignore_ascii_case(own));
        let common = self.dbcs.iter().filter(|dbc| dbc.channel.is_none());
        let own = self.dbcs.iter().filter(|dbc| dbc.channel.as_deref().is_some_and(is_meant));
        let mut databases = common.chain(own).map(|dbc| &dbc.database);
        let mut merged = Arc::clone(databases.next()?);
        for database in databases {
            Arc::make_mut(&mut merged).merge(database);
        }
        Some(merged)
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
