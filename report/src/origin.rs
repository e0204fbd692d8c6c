//! When a capture was recorded, and what it was checked with.

use buslint_checker::is_wall_clock;
use jiff::Timestamp;

use crate::Report;

pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");

impl Report {
    /// The first time stamp, if that is a wall clock's. It prints as in RFC 3339.
    pub(crate) fn start(&self) -> Option<Timestamp> {
        let start_ns = self.outcome.start_ns.filter(|&start_ns| is_wall_clock(start_ns))?;
        Timestamp::from_nanosecond(start_ns.into()).ok()
    }

    /// `recorded from 2023-11-14 22:13:20.000 UTC; checked by buslint 0.1.0 with bus.toml, car.dbc`.
    pub(crate) fn origin(&self) -> String {
        let mut text = String::new();
        if let Some(start) = self.start() {
            text += &format!("recorded from {} UTC; ", start.strftime("%Y-%m-%d %H:%M:%S%.3f"));
        }
        text += &format!("checked by buslint {VERSION}");
        let files: Vec<_> = self.files().map(|(_, name)| name).collect();
        if !files.is_empty() {
            text += &format!(" with {}", files.join(", "));
        }
        text
    }

    /// Each file's kind and name.
    pub(crate) fn files(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let files = &self.outcome.files;
        let bus = files.bus.iter().map(|name| ("bus_file", name.as_str()));
        let dbcs = files.dbcs.iter().map(|name| ("dbc", name.as_str()));
        bus.chain(dbcs).chain(files.requirements.iter().map(|name| ("requirements", name.as_str())))
    }
}
