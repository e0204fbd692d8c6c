//! `--node`, `--id` and `--signal`: which decoded frames they let through, and what they have matched.

use super::row::Row;
use super::selection::Selection;
use super::signals::Column;
use crate::exit::say;
use crate::options::Choices;

pub struct Filter {
    nodes: Choices,
    ids: Choices,
    pub columns: Vec<Column>,
    has_passed_any: bool,
}

impl Filter {
    pub fn new(selection: &Selection) -> Self {
        Self {
            nodes: Choices::new("--node", &selection.node),
            ids: Choices::new("--id", &selection.id),
            columns: selection.signal.iter().map(|name| Column::new(name)).collect(),
            has_passed_any: false,
        }
    }

    pub fn passes(&mut self, row: &Row<'_>) -> bool {
        // Each is asked, so that each notes what it matches.
        let is_from_node = self.nodes.wants(row.node(), row.sender_name());
        let has_id = self.ids.wants(row.id(), row.name());
        let has_name_in_dbc = self.ids.wants(row.id(), row.name_in_dbc());
        if !is_from_node || !(has_id || has_name_in_dbc) {
            return false;
        }
        let mut has_signal = self.columns.is_empty();
        for column in &mut self.columns {
            has_signal |= column.take(row);
        }
        self.has_passed_any |= has_signal;
        has_signal
    }

    /// Adds what the same filter has matched in later frames.
    pub fn merge(&mut self, later: &Self) {
        self.nodes.merge(&later.nodes);
        self.ids.merge(&later.ids);
        for (column, later) in self.columns.iter_mut().zip(&later.columns) {
            column.merge(later);
        }
        self.has_passed_any |= later.has_passed_any;
    }

    pub fn warn_of_unmatched(&self) {
        let has_warned_of_nodes = self.nodes.warn_of_unmatched();
        let has_warned_of_ids = self.ids.warn_of_unmatched();
        for column in &self.columns {
            column.warn_if_empty_or_mixed();
        }
        if !self.has_passed_any && !has_warned_of_nodes && !has_warned_of_ids && self.columns.is_empty() {
            say("warning", "no frame matches");
        }
    }
}
