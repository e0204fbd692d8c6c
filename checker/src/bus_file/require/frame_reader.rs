//! Reads a bus's own expressions, which see one frame only.

use buslint_decoder::expression::{Expression, Kind};
use buslint_decoder::fields::Fields;

use super::keys::Text;
use super::model::BusName;
use super::reader::Reader;
use super::vocabulary::Known;
use crate::bus_file::error::Mistake;

pub(crate) struct FrameReader<'a, 'v> {
    reader: Reader<'a, 'v>,
    bus: &'a BusName,
    known: &'a Known,
}

impl<'a, 'v> FrameReader<'a, 'v> {
    pub(super) fn new(reader: Reader<'a, 'v>, bus: &'a BusName, known: &'a Known) -> Self {
        Self { reader, bus, known }
    }

    /// A condition or a whole number.
    pub fn read(&mut self, written: &Text, kind: Kind) -> Result<Expression, Mistake> {
        self.reader.of_kind(written, kind)
    }

    /// The bus's fields, with the names of all that has been read.
    pub fn fields(&self) -> Fields {
        self.reader.vocabulary.requirements.fields_on(self.bus, &self.known.fields)
    }
}
