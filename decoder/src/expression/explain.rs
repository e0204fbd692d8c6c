//! Puts into words why a condition has the value that it has.

use super::tree::{Comparison, Expression, Kind, Node, Values};
use super::value::Value;
use crate::dissection::fixed;

/// The operands that a sentence names, and the bytes that it shows of one.
const MAX_OPERANDS: usize = 6;
const MAX_BYTES: usize = 64;

impl Expression {
    /// A value of its own with its label or its unit. `None` for a label that it has no list for.
    pub fn show(&self, value: Value<'_>) -> Option<String> {
        if let Some(label) = self.style.label_of(value) {
            return Some(format!("'{label}'"));
        }
        let number = match value {
            Value::Unknown => return Some("unknown".into()),
            _ if self.kind == Kind::Label => return None,
            Value::Truth(truth) => truth.to_string(),
            Value::Whole(whole @ 0..) if self.style.is_hexadecimal => format!("{whole:#05X}"),
            Value::Whole(whole) => whole.to_string(),
            Value::Real(real) if let Some(decimals) = self.style.decimals => fixed(real.value, decimals),
            Value::Real(real) => {
                // Only the digits that rounding has not touched.
                let decimals = (-(2.0 * real.error).log10()).clamp(0.0, 15.0) as usize;
                (format!("{:.decimals$}", real.value).parse().unwrap_or(real.value) + 0.0).to_string()
            }
            Value::Bytes([]) => "empty".into(),
            Value::Bytes(bytes) => {
                let shown: Vec<_> = bytes.iter().take(MAX_BYTES).map(|byte| format!("{byte:02X}")).collect();
                shown.join(" ") + if bytes.len() > MAX_BYTES { " …" } else { "" }
            }
        };
        Some(format!("{number} {}", self.style.unit).trim_end().into())
    }

    /// The unit of the room that [`truth_and_room`](Self::truth_and_room) gives.
    pub fn unit(&self) -> &str {
        let operands = match &self.node {
            Node::Compare(_, sides) => &sides[..],
            Node::InRange(parts) => &parts[..],
            _ => &[],
        };
        operands.iter().map(|it| it.style.unit.as_str()).find(|unit| !unit.is_empty()).unwrap_or_default()
    }

    /// The operands that give a condition its value, as in "Door.Open is 1 and Speed is 12.5 km/h".
    pub fn operands(&self, values: &impl Values) -> String {
        let mut decisive = Vec::new();
        self.decisive(values, &mut decisive);
        let mut facts = Vec::new();
        for part in decisive {
            for fact in part.facts(values) {
                if !facts.contains(&fact) && facts.len() < MAX_OPERANDS {
                    facts.push(fact);
                }
            }
        }
        facts.join(" and ")
    }

    /// The same for a condition that must have the other value, as in "Torque is 35 Nm, and must be 0".
    pub fn complaint(&self, values: &impl Values) -> String {
        let mut decisive = Vec::new();
        self.decisive(values, &mut decisive);
        if let [part] = decisive[..]
            && let Some(sentence) = part.demand(values)
        {
            return sentence;
        }
        self.operands(values)
    }

    /// Collects the parts with no `and`, `or` or `not` that decide its value.
    fn decisive<'a>(&'a self, values: &impl Values, parts: &mut Vec<&'a Self>) {
        match &self.node {
            Node::Not(operand) if !operand.text().is_empty() => operand.decisive(values, parts),
            Node::All(operands) | Node::Any(operands) => {
                let truth = self.truth(values);
                // What `becomes` adds has no text of its own.
                for operand in operands.iter().filter(|it| it.truth(values) == truth && !it.text().is_empty())
                {
                    operand.decisive(values, parts);
                }
                if parts.is_empty() {
                    parts.push(self);
                }
            }
            _ => parts.push(self),
        }
    }

    fn fact(&self, values: &impl Values) -> Option<String> {
        Some(format!("{} is {}", self.text(), self.show(self.value(values))?))
    }

    fn facts(&self, values: &impl Values) -> Vec<String> {
        let operands: Vec<&Self> = match &self.node {
            Node::Compare(_, sides) => sides.iter().collect(),
            Node::InRange(parts) => parts.iter().collect(),
            Node::InList(member, _) => vec![member],
            _ => Vec::new(),
        };
        let facts: Vec<_> =
            operands.iter().filter(|it| !it.is_constant()).filter_map(|it| it.fact(values)).collect();
        if facts.is_empty() { self.fact(values).into_iter().collect() } else { facts }
    }

    fn is_constant(&self) -> bool {
        matches!(self.node, Node::Constant(_))
    }

    /// Its text, with its value unless that is the same.
    fn with_value(&self, values: &impl Values) -> String {
        match self.show(self.value(values)) {
            Some(value) if !self.is_constant() => format!("{} ({value})", self.text()),
            _ => self.text().into(),
        }
    }

    fn demand(&self, values: &impl Values) -> Option<String> {
        let is_true = self.truth(values)?;
        let (operand, demand) = match &self.node {
            Node::Compare(comparison, sides) if !sides[0].is_constant() => {
                let words = match (comparison, is_true) {
                    (Comparison::Equal, false) | (Comparison::Unequal, true) => "be",
                    (Comparison::Equal, true) | (Comparison::Unequal, false) => "not be",
                    (Comparison::Less, false) | (Comparison::AtLeast, true) => "be under",
                    (Comparison::AtMost, false) | (Comparison::Greater, true) => "be at most",
                    (Comparison::Greater, false) | (Comparison::AtMost, true) => "be over",
                    (Comparison::AtLeast, false) | (Comparison::Less, true) => "be at least",
                };
                (&sides[0], format!("{words} {}", sides[1].with_value(values)))
            }
            Node::InRange(parts) => {
                let [low, high] = [&parts[1], &parts[2]].map(|end| end.with_value(values));
                (&parts[0], format!("{} from {low} to {high}", if is_true { "not be" } else { "be" }))
            }
            _ => return None,
        };
        Some(format!("{}, and must {demand}", operand.fact(values)?))
    }
}
