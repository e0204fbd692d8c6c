//! The names that `--id`, `--node` and `--signal` may give.

use std::collections::BTreeSet;

use anyhow::{bail, ensure};
use buslint_checker::protocols::can;
use buslint_checker::{Setup, unknown};

#[derive(Default)]
pub struct Names {
    pub messages: BTreeSet<String>,
    pub nodes: BTreeSet<String>,
    /// A DBC's signals are here twice: alone, and as `MESSAGE.SIGNAL`.
    pub signals: BTreeSet<String>,
}

impl Names {
    pub fn of(setup: &Setup) -> Self {
        let mut names = Self::default();
        let mut databases: Vec<_> = setup.hints.dbcs.iter().map(|dbc| dbc.database.clone()).collect();
        let mut decoders: Vec<_> = setup.hints.decoders().into_iter().map(|(_, decoder)| decoder).collect();
        for bus in &setup.bus_file.buses {
            decoders.push(bus.decoder());
            databases.extend(bus.database());
            names.signals.extend(bus.fields.list.iter().map(|field| field.name.into()));
            if let Some(settings) = bus.settings::<can::Settings>() {
                names.messages.extend(settings.messages.iter().filter_map(|message| message.name.clone()));
                names.messages.extend(bus.names.values().cloned());
            } else {
                names.nodes.extend(bus.names.values().cloned());
            }
        }
        for decoder in decoders {
            names.signals.extend(decoder.field_kinds().into_iter().map(|(name, _)| name.into()));
        }
        for message in databases.iter().flat_map(|database| database.messages()) {
            names.messages.insert(message.name.clone());
            names.nodes.extend(message.sender.clone());
            for signal in &message.signals {
                names.signals.extend([signal.name().into(), format!("{}.{}", message.name, signal.name())]);
            }
        }
        names
    }
}

/// Refuses a name that is not `known`. `what` it names is for the message.
pub fn ensure_known<'a>(
    what: &str,
    given: impl IntoIterator<Item = &'a str>,
    known: &BTreeSet<String>,
) -> anyhow::Result<()> {
    for name in given {
        ensure!(
            !known.is_empty(),
            "unknown {what} `{name}`: names come from a DBC or a bus file, and numbers may have 0x"
        );
        if !known.contains(name) {
            bail!(unknown(what, name, known));
        }
    }
    Ok(())
}
