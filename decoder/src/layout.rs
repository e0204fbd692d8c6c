//! What all layouts share: type numbers and the tests that a layout can work.

use std::fmt;

use crate::{Checksum, Field, Origin};

/// Why a layout cannot work.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// One for each type, in the order of its kinds, and then any further ones.
    codes: Vec<(&'static str, u32)>,
    /// Each small number's place in `codes`, as a search for every frame is often mispredicted.
    positions: Box<[u8; 256]>,
}

impl TypeCodes {
    pub(crate) fn new(codes: Vec<(&'static str, u32)>) -> Self {
        let mut types = Self { codes, positions: Box::new([0; 256]) };
        *types.positions =
            std::array::from_fn(|code| types.position(code as u32).map_or(u8::MAX, |it| it as u8));
        types
    }

    /// Each type's name and number. A type with several numbers comes once for each.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u32)> + '_ {
        self.codes.iter().copied()
    }

    /// Gives a type several numbers, of which the encoder writes the first. Returns false if there is no type of
    /// that name, or no number.
    pub fn set(&mut self, name: &str, codes: &[u32]) -> bool {
        let Some((position, (&first, further))) =
            self.codes.iter().position(|(known, _)| *known == name).zip(codes.split_first())
        else {
            return false;
        };
        let name = self.codes[position].0;
        let mut all = std::mem::take(&mut self.codes);
        let later = all.split_off(position + 1);
        all.extend(later.into_iter().filter(|(known, _)| *known != name));
        all[position].1 = first;
        all.extend(further.iter().map(|&code| (name, code)));
        *self = Self::new(all);
        true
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
        let (name, _) = self.codes.iter().find(|&&(_, known)| known == code)?;
        self.codes.iter().position(|(first, _)| first == name)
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

/// The fields that a layout has, of all that its protocol knows.
pub(crate) fn present<const N: usize>(fields: [(&'static str, Field); N]) -> Vec<(&'static str, Field)> {
    fields.into_iter().filter(|(_, field)| field.is_present()).collect()
}

/// How many bytes at the frame's end belong to fields that count from there.
pub(crate) fn trailer_len(fields: &[Field]) -> usize {
    let in_trailer = fields.iter().filter(|field| field.is_from_end() && field.origin() == Origin::Frame);
    in_trailer.map(Field::offset).max().unwrap_or(0)
}

/// Fields that count from the start must lie within the header, and no two may share a bit.
pub(crate) fn validate_fields(
    fields: &[(&'static str, Field)],
    header_len: usize,
) -> Result<(), LayoutError> {
    let frame_len = header_len + fields.iter().map(|(_, field)| trailer_len(&[*field])).max().unwrap_or(0);
    let mut placed: Vec<(&'static str, Field)> = Vec::new();
    for &(name, field) in fields.iter().filter(|(_, field)| field.origin() == Origin::Frame) {
        if !field.is_from_end() && field.end() > header_len {
            let cause =
                format!("`{name}` ends at byte {}, but the header has {header_len} bytes", field.end());
            return Err(LayoutError::new(&[name, "header"], cause));
        }
        let beyond = || LayoutError::new(&[name], format!("`{name}` reaches beyond the frame's end"));
        let field = field.within(frame_len).ok_or_else(beyond)?;
        if let Some(&(other, _)) = placed.iter().find(|(_, other)| other.overlaps(&field)) {
            return Err(LayoutError::new(
                &[name, other],
                format!("`{name}` and `{other}` use the same bits"),
            ));
        }
        placed.push((name, field));
    }
    Ok(())
}

/// Refuses fields that count from the end, in a frame of fixed length. [`Field::within`] turns them round.
pub(crate) fn validate_from_start(
    fields: &[(&'static str, Field)],
    length: usize,
) -> Result<(), LayoutError> {
    fields.iter().find(|(_, field)| field.is_from_end()).map_or(Ok(()), |&(name, _)| {
        Err(LayoutError::new(&[name], format!("`{name}` does not lie within the {length} bytes")))
    })
}

/// A checksum must fit its field.
pub(crate) fn validate_checksum(
    (key, checksum): (&'static str, Option<&Checksum>),
    (name, field): (&'static str, &Field),
) -> Result<(), LayoutError> {
    match checksum {
        Some(checksum) if !field.holds(u32::MAX >> (32 - checksum.width())) => Err(LayoutError::new(
            &[key, name],
            format!("{} does not fit the `{name}` field", checksum.name()),
        )),
        _ => Ok(()),
    }
}
