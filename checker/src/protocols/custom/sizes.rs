//! The key `frame` of a custom bus's `[layout]`.

use std::fmt;

use buslint_decoder::Carrier;
use buslint_decoder::custom::Size;
use buslint_decoder::expression::{Expression, Kind, Node, Value};
use buslint_decoder::fields::{Fields, General, Name};
use buslint_decoder::serial::Framing;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::bus_file::{FrameReader, Mistake, NumberOrText, Place};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LayoutKeys {
    frame: Option<Spanned<Sizes>>,
}

/// Serde's untagged enums would lose the places of errors within the list.
#[derive(Clone, Debug)]
enum Sizes {
    One(NumberOrText),
    List(Vec<SizeKeys>),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SizeKeys {
    #[serde(rename = "if")]
    if_: Option<Spanned<String>>,
    size: Spanned<NumberOrText>,
}

impl<'de> Deserialize<'de> for Sizes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SizesVisitor)
    }
}

struct SizesVisitor;

impl<'de> Visitor<'de> for SizesVisitor {
    type Value = Sizes;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a number, an expression, or a list of tables with `if` and `size`")
    }

    fn visit_i64<E>(self, number: i64) -> Result<Sizes, E> {
        Ok(Sizes::One(NumberOrText::Number(number)))
    }

    fn visit_str<E>(self, text: &str) -> Result<Sizes, E> {
        Ok(Sizes::One(NumberOrText::Text(text.into())))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Sizes, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(Sizes::List)
    }
}

pub(super) fn read_sizes(
    table: &Spanned<LayoutKeys>,
    carrier: &Carrier,
    reader: &mut FrameReader<'_, '_>,
) -> Result<Vec<Size>, Mistake> {
    let is_cut_by_length = matches!(carrier, Carrier::Stream(Framing::Length(_)));
    let entries = match table.get_ref().frame.clone().map(|frame| (frame.span(), frame.into_inner())) {
        Some((span, Sizes::One(size))) => vec![SizeKeys { if_: None, size: Spanned::new(span, size) }],
        Some((_, Sizes::List(entries))) => entries,
        None => Vec::new(),
    };
    if entries.is_empty() && is_cut_by_length {
        return Err(table.error_at(&["framing"], "needs the key `frame`, which gives a frame's bytes"));
    }
    let mut read = |written: &Spanned<String>, kind| {
        let expression = reader.read(written, kind)?;
        if let Node::Constant(Value::Whole(..1)) = expression.node {
            return Err(written.error("a frame has at least one byte"));
        } else if needs_end(&expression, &reader.fields(), is_cut_by_length) {
            return Err(written.error("a frame's size can come only from what counts from its start"));
        }
        Ok(expression)
    };
    let mut sizes = Vec::new();
    for SizeKeys { if_, size } in &entries {
        let condition = if_.as_ref().map(|condition| read(condition, Kind::Truth)).transpose()?;
        sizes.push(Size { condition, bytes: read(&NumberOrText::text(size), Kind::Whole)? });
    }
    Ok(sizes)
}

/// Whether an expression counts from a frame's end, or in a `stream` asks for its length.
fn needs_end(expression: &Expression, fields: &Fields, is_stream: bool) -> bool {
    let is_negative = |offset: &Expression| matches!(offset.node, Node::Constant(Value::Whole(..0)));
    expression.any(&|node| match node {
        Node::Field(field) => is_negative(&field.offset),
        Node::Element(_, position) => is_negative(position),
        Node::Variable(index) => {
            is_stream && matches!(fields.names[*index], Name::General(General::Length | General::Data))
        }
        _ => false,
    })
}
