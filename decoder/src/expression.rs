//! The language of requirements and of users' fields, as in `Pedals.Brake == 1 and data[0] & 15 in 1..3`.
//!
//! A text is parsed into a [`Source`], and then [`check`]ed for names and types. That gives an [`Expression`], whose
//! names are numbered variables. What they stand for, and what is remembered of earlier frames, is the caller's.

mod check;
mod explain;
mod scale;
mod syntax;
mod token;
mod tree;
mod value;

pub use check::{Meaning, Names, Remembered, check, check_sides};
pub use scale::{Encoding, Scale};
pub use syntax::Source;
pub use token::Error;
pub use tree::{Comparison, Expression, Extent, Field, Kind, Node, Place, Style, Values};
pub use value::{Arithmetic, Real, Value};
