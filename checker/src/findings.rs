//! From the notes that machines make to a verdict and to findings.
//!
//! ```text
//! notes → fold → excuse → tally → verdict
//!                               ↘ group → findings
//! ```

mod breach;
mod excuse;
mod fault;
mod fold;
mod group;
mod ledger;
mod losses;
mod note;
mod onset;
mod place;
mod stages;
mod tally;
mod wording;

pub(crate) use breach::{Basis, Breach};
pub(crate) use fault::Hold;
pub(crate) use fold::MOST_LOST_IN_A_ROW;
pub(crate) use ledger::{Entry, Ledger};
pub(crate) use note::{Episode, EpisodeKind, Note, Sequel, Span};
pub(crate) use onset::{Onset, SUPPLY_TIME};
pub(crate) use place::{Moment, Place};
pub(crate) use stages::Stages;
pub(crate) use tally::Tally;
pub(crate) use wording::{Names, Wording, says};
