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
        let (_, dissection) = row.decoded.as_ref().filter(|(_, dissection)| dissection.damage.is_none())?;
        let in_message = || {
            let (message, signal) = self.name.split_once('.')?;
            dissection.field(signal).filter(|_| row.message_names().any(|name| name == message))
        };
        dissection.field(&self.name).or_else(in_message)
    }

    /// Returns whether the frame carries it.
    pub fn take(&mut self, row: &Row<'_>) -> bool {
        if self.value(row).is_none() {
            return false;
        }
        let message = row.in_dbc.map(|message| &message.name);
        if self.carriers.len() < 2 && self.carriers.iter().all(|known| known.as_ref() != message) {
            self.carriers.push(message.cloned());
        }
        true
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
