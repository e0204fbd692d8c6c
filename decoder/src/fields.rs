//! The fields that users describe in `[fields]`, under any protocol.

mod names;
mod view;

use std::sync::Arc;

pub use names::{General, Name};
pub use view::FrameView;

use crate::carrier::Carried;
use crate::expression::{self, Expression, Field, Place, Style};
use crate::{Checksum, Damage, Decoder, Dissection, FieldKind, Payload, Record, Value, intern};

/// One entry of `[fields]`.
#[derive(Clone, Debug)]
pub struct UserField {
    /// Its name.
    pub name: &'static str,
    /// Where it is, and what its bits stand for. Expressions that name it share this.
    pub field: Arc<Field>,
    /// Its unit and labels.
    pub style: Arc<Style>,
    /// What it must equal.
    pub checksum: Option<Covering>,
    /// What is said of a frame that it, or what it covers, lies outside of.
    pub outside: &'static str,
}

/// A checksum, and the bytes that it is of.
#[derive(Clone, Debug)]
pub struct Covering {
    /// How it is computed.
    pub algorithm: Checksum,
    /// The first and the last byte; negative ones count from the end. Without them, all before the field.
    pub range: Option<(i64, i64)>,
}

/// What a frame's fields show of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Inspection {
    /// The first field that lies outside the frame, or else the first wrong checksum.
    pub damage: Option<Damage>,
    /// Whether a checksum was tested.
    pub has_tested: bool,
    /// Whether the snap length kept one from being tested.
    pub is_cut: bool,
}

/// A bus's fields, with what the names in their expressions stand for on that bus.
#[derive(Clone, Debug, Default)]
pub struct Fields {
    /// In the file's order.
    pub list: Vec<UserField>,
    /// One for each variable.
    pub names: Vec<Name>,
    /// The interfaces that expressions name. An interface's value is its place here.
    pub interfaces: Vec<String>,
    /// The value of `interface`, if it is known.
    pub interface: Option<usize>,
}

impl UserField {
    /// A field with this place, which is a checksum if that is given.
    pub fn new(name: &str, field: Arc<Field>, style: Arc<Style>, checksum: Option<Covering>) -> Self {
        let is_covering = checksum.as_ref().is_some_and(|checksum| checksum.range.is_some());
        let outside = format!(
            "the field `{name}`{} lies outside it",
            if is_covering { ", or what that covers," } else { "" }
        );
        Self { name: intern(name), field, style, checksum, outside: intern(&outside) }
    }

    /// Tests the checksum that starts at this byte.
    #[inline]
    fn test(
        &self,
        covering: &Covering,
        start: usize,
        frame: &FrameView<'_>,
        inspection: &mut Inspection,
    ) -> Result<(), Damage> {
        let length = frame.record.wire_len() as i64;
        let place = |offset: i64| if offset < 0 { offset + length } else { offset };
        let (first, end) =
            covering.range.map_or((0, start as i64), |(first, last)| (place(first), place(last) + 1));
        if first < 0 || first > end || end > length {
            return Err(Damage::Malformed(self.outside));
        }
        let first = first as usize;
        let end = end as usize;
        let (Some(stated), Some(data)) = (self.field.bits(start, frame), frame.record.data.get(..end)) else {
            inspection.is_cut = true;
            return Ok(());
        };
        let before = &data[first..start.clamp(first, end)];
        let after = &data[(start + self.field.extent.size).clamp(first, end)..];
        let computed = covering.algorithm.compute(&[before, after]);
        inspection.has_tested |= before.len() + after.len() > 0;
        if stated != computed.into() {
            inspection.damage.get_or_insert(Damage::FieldChecksum { field: self.name, stated, computed });
        }
        Ok(())
    }

    /// Its label, or else its value.
    fn show(&self, value: expression::Value<'_>) -> Value<'_> {
        if let Some(label) = self.style.label_of(value) {
            return Value::Name(label);
        }
        let Some(real) = value.as_real() else { return Value::Unknown };
        let whole = if let expression::Value::Whole(whole) = value { Some(whole) } else { None };
        Value::Signal {
            value: real.value,
            whole,
            decimals: self.style.decimals,
            unit: &self.style.unit,
            label: None,
        }
    }
}

impl Fields {
    /// The same on the interface of this name.
    #[must_use]
    pub fn on_interface(&self, name: &str) -> Self {
        Self { interface: Some(self.value_of_interface(name)), ..self.clone() }
    }

    /// One value stands for all the interfaces that no expression names.
    pub fn value_of_interface(&self, name: &str) -> usize {
        self.interfaces.iter().position(|own| own.eq_ignore_ascii_case(name)).unwrap_or(self.interfaces.len())
    }

    /// What expressions see of a frame. `dissection` has its protocol's own fields.
    #[inline]
    pub fn view<'a>(
        &'a self,
        payload: &'a Payload<'a>,
        record: Record<'a>,
        dissection: Option<&'a Dissection<'a>>,
    ) -> FrameView<'a> {
        FrameView::new(&self.names, self.interface, payload, record, dissection)
    }

    /// Whether an expression names something of which only a dissection tells.
    pub fn needs_dissection(&self) -> bool {
        let is_dissected = |node: &expression::Node| match node {
            expression::Node::Variable(index) | expression::Node::Element(index, _) => {
                matches!(self.names[*index], Name::Protocol { .. } | Name::Message(_) | Name::Signal { .. })
            }
            _ => false,
        };
        let expressions =
            self.list.iter().flat_map(|user| user.field.condition.iter().chain([&user.field.offset]));
        expressions.into_iter().any(|expression: &Expression| expression.any(&is_dissected))
    }

    /// Whether a frame holds all its fields, and its checksums are right.
    #[inline]
    pub fn inspect(&self, frame: &FrameView<'_>) -> Inspection {
        let mut inspection = Inspection::default();
        if !frame.has_fields() {
            return inspection;
        }
        for user in &self.list {
            if user.field.sure_length <= frame.record.data.len() && user.checksum.is_none() {
                continue;
            }
            let fits = match (user.field.place(frame), &user.checksum) {
                (Place::Outside, _) => Err(Damage::Malformed(user.outside)),
                (Place::At(start), Some(covering)) => user.test(covering, start, frame, &mut inspection),
                _ => Ok(()),
            };
            if let Err(damage) = fits {
                return Inspection { damage: Some(damage), ..Inspection::default() };
            }
        }
        inspection
    }

    /// The fields that a frame has. Of two with one name, that is the later.
    pub fn values<'a>(&'a self, frame: &FrameView<'_>) -> Vec<(&'a str, Value<'a>)> {
        let mut values = Vec::new();
        for user in
            self.list.iter().filter(|user| frame.has_fields() && user.field.place(frame) != Place::Absent)
        {
            values.retain(|(name, _)| *name != user.name);
            values.push((user.name, user.show(user.field.value(frame))));
        }
        values
    }
}

/// A protocol's decoder that also gives the user's fields.
pub struct WithFields {
    /// The protocol's own.
    pub decoder: Arc<dyn Decoder>,
    /// The user's.
    pub fields: Fields,
}

impl Decoder for WithFields {
    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let mut dissection = self.decoder.dissect(payload)?;
        let mut room = Vec::new();
        let record = self.decoder.gather(self.decoder.carried(payload)?.record, &mut room);
        let frame = self.fields.view(payload, record, Some(&dissection));
        let damage = self.fields.inspect(&frame).damage;
        let values = self.fields.values(&frame);
        dissection.fields.extend(values);
        dissection.damage = dissection.damage.or(damage);
        Some(dissection)
    }

    fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        self.decoder.carried(payload)
    }

    fn gather<'a>(&self, frame: Record<'a>, room: &'a mut Vec<u8>) -> Record<'a> {
        self.decoder.gather(frame, room)
    }

    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        self.decoder.field_kinds()
    }
}
