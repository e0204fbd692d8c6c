//! What all layouts share: type numbers and the tests that a layout can work.

use std::fmt;

use crate::{Checksum, Field};

/// Why a layout cannot work.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LayoutError {
    /// The keys that take part, the likeliest culprit first.
    pub keys: Vec<&'static str>,
    /// The cause, as a sentence.
    pub cause: String,
}

impl LayoutError {
    pub(crate) fn new(keys: &[&'static str], cause: String) -> Self {
        Self { keys: keys.to_vec(), cause }
    }
}

impl fmt::Display for LayoutError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.cause)
    }
}

impl std::error::Error for LayoutError {}

/// The number that stands for each of a protocol's frame types.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TypeCodes {
    codes: Vec<(&'static str, u32)>,
    /// Each small number's place in `codes`, as a search for every frame is often mispredicted.
    positions: Box<[u8; 256]>,
}

impl TypeCodes {
    pub(crate) fn new(codes: Vec<(&'static str, u32)>) -> Self {
        let position = |code| {
            codes
                .iter()
                .position(|&(_, known)| known as usize == code)
                .map_or(u8::MAX, |position| position as u8)
        };
        Self { positions: Box::new(std::array::from_fn(position)), codes }
    }

    /// Each type's name and number.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u32)> + '_ {
        self.codes.iter().copied()
    }

    /// Renumbers a type. Returns false if there is none of that name.
    pub fn set(&mut self, name: &str, code: u32) -> bool {
        let is_known =
            self.codes.iter_mut().find(|(known, _)| *known == name).map(|entry| entry.1 = code).is_some();
        *self = Self::new(std::mem::take(&mut self.codes));
        is_known
    }

    /// Which of `kinds` has this number.
    #[inline(always)]
    pub(crate) fn kind<K: Copy>(&self, code: u32, kinds: &[K]) -> Option<K> {
        let position = match self.positions.get(code as usize) {
            Some(&position) => position.into(),
            None => self.position(code)?,
        };
        kinds.get(position).copied()
    }

    #[cold]
    fn position(&self, code: u32) -> Option<usize> {
        self.codes.iter().position(|&(_, known)| known == code)
    }

    pub(crate) fn code(&self, position: usize) -> u32 {
        self.codes[position].1
    }

    pub(crate) fn name_of(&self, code: u32) -> Option<&'static str> {
        self.position(code).map(|position| self.codes[position].0)
    }

    pub(crate) fn validate(&self, field: &Field) -> Result<(), LayoutError> {
        for (position, &(name, code)) in self.codes.iter().enumerate() {
            if !field.holds(code) {
                let cause = format!("type `{name}` is {code}, which the `type` field cannot hold");
                return Err(LayoutError::new(&[name, "type"], cause));
            }
            if let Some(&(other, _)) = self.codes[..position].iter().find(|entry| entry.1 == code) {
                return Err(LayoutError::new(
                    &[name, other],
                    format!("types `{other}` and `{name}` are both {code}"),
                ));
            }
        }
        Ok(())
    }
}

/// Fields must lie within the header and share no bit.
pub(crate) fn validate_fields(
    fields: &[(&'static str, Field)],
    header_len: usize,
) -> Result<(), LayoutError> {
    for (position, &(name, field)) in fields.iter().enumerate() {
        if field.end() > header_len {
            let cause =
                format!("`{name}` ends at byte {}, but the header has {header_len} bytes", field.end());
            return Err(LayoutError::new(&[name, "header"], cause));
        }
        if let Some(&(other, _)) = fields[..position].iter().find(|(_, other)| other.overlaps(&field)) {
            return Err(LayoutError::new(
                &[name, other],
                format!("`{name}` and `{other}` use the same bits"),
            ));
        }
    }
    Ok(())
}

/// A checksum must fit its field.
pub(crate) fn validate_checksum(
    (key, checksum): (&'static str, Option<&Checksum>),
    (name, field): (&'static str, &Field),
) -> Result<(), LayoutError> {
    match checksum {
        Some(checksum) if !field.holds((1 << checksum.parameters().width) - 1) => Err(LayoutError::new(
            &[key, name],
            format!("{} does not fit the `{name}` field", checksum.name()),
        )),
        _ => Ok(()),
    }
}
