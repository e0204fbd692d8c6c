//! One file for each part of the screen. Each returns what fits a given size.

pub(crate) mod findings;
pub(crate) mod frames;
pub(crate) mod header;
pub(crate) mod help;
mod lanes;
pub(crate) mod nodes;
pub(crate) mod opened;
pub(crate) mod plots;
pub(crate) mod protocol;
pub(crate) mod requirements;
pub(crate) mod timeline;

use crate::part::Part;
use crate::row::{Row, cell};
use crate::style::BOLD;

/// Below this width, lists drop a column of times to leave space for messages and timelines.
const NARROW_WIDTH: usize = 92;

/// Columns and lines of text.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Size {
    pub width: usize,
    pub height: usize,
}

/// What goes in a box.
#[derive(Debug, Default)]
pub(crate) struct Pane {
    pub title: Row,
    /// At the right end of the title's line.
    pub note: Row,
    pub parts: Vec<Part>,
    /// The lines that are scrolled out of view at the top.
    pub skipped: usize,
}

impl Pane {
    pub fn new(title: impl ToString, parts: Vec<Part>) -> Self {
        Self { title: cell(title, BOLD), parts, ..Self::default() }
    }
}
