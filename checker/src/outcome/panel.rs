//! A protocol's present state, in a form that a screen can draw without knowing the protocol.

use super::figures::{Figure, Quantity, Table};

/// How a cell of a strip stands out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellState {
    /// Not at all.
    Normal,
    /// It has the turn.
    Active,
    /// It is unused, or over.
    Quiet,
    /// It owes something.
    Pending,
    /// It has failed.
    Dead,
}

/// A node, slot or zone in a strip.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    /// A few characters.
    pub label: String,
    /// Its length, in a strip that is drawn to scale.
    pub length_ns: Option<i64>,
    /// How it stands out.
    pub state: CellState,
}

impl Cell {
    pub(crate) fn new(label: impl ToString, state: CellState) -> Self {
        Self { label: label.to_string(), length_ns: None, state }
    }

    pub(crate) fn lasting(self, length_ns: i64) -> Self {
        Self { length_ns: Some(length_ns), ..self }
    }
}

/// Things in a row: a ring, a schedule, a queue, a cycle's slots.
#[derive(Clone, Debug, PartialEq)]
pub struct Strip {
    /// What they are.
    pub title: &'static str,
    /// The things.
    pub cells: Vec<Cell>,
}

/// A protocol's present state.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Panel {
    /// Single facts.
    pub facts: Vec<Figure>,
    /// Things in a row.
    pub strips: Vec<Strip>,
    /// Facts for each node, slot or message.
    pub tables: Vec<Table>,
}

impl Panel {
    pub(crate) fn fact(&mut self, label: &'static str, value: Quantity) {
        self.facts.push(Figure { key: label, label, value });
    }

    pub(crate) fn strip(&mut self, title: &'static str, cells: impl IntoIterator<Item = Cell>) {
        self.strips.push(Strip { title, cells: cells.into_iter().collect() });
    }
}
