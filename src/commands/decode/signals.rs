//! `decode --signal`: a column for each chosen signal or field.

use buslint_decoder::Value;

use super::row::Row;
use crate::exit::say;

pub struct Column {
    pub name: String,
    /// The first message that has carried it, and the first other one.
    carriers: Vec<Option<String>>,
}

impl Column {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), carriers: Vec::new() }
    }

    /// Its value in a frame. A damaged frame is not believed.
    pub fn value<'a>(&self, row: &'a Row<'_>) -> Option<&'a Value<'a>> {
        if row.dissection.damage.is_some() {
            return None;
        }
        if let Some(value) = row.dissection.field(&self.name) {
            return Some(value);
        }
        let (message, signal) = self.name.split_once('.')?;
        let is_in_message = row.name() == Some(message) || row.name_in_dbc() == Some(message);
        if is_in_message { row.dissection.field(signal) } else { None }
    }

    /// Returns whether the frame carries it.
    pub fn take(&mut self, row: &Row<'_>) -> bool {
        let is_carried = self.value(row).is_some();
        if is_carried {
            self.note_carrier(row.name_in_dbc());
        }
        is_carried
    }

    /// Adds what the same column has taken from later frames.
    pub fn merge(&mut self, later: &Self) {
        for message in &later.carriers {
            self.note_carrier(message.as_deref());
        }
    }

    fn note_carrier(&mut self, message: Option<&str>) {
        if self.carriers.len() < 2 && self.carriers.iter().all(|known| known.as_deref() != message) {
            self.carriers.push(message.map(String::from));
        }
    }

    pub fn warn_if_empty_or_mixed(&self) {
        let name = &self.name;
        match &self.carriers[..] {
            [] => say("warning", &format!("--signal {name} matches no frame")),
            [Some(one), Some(other)] => {
                say(
                    "warning",
                    &format!("`{name}` mixes signals of {one} and {other}; write {one}.{name} for one"),
                );
            }
            _ => {}
        }
    }
}
