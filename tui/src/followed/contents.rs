//! What one lane's frames have held: the latest bytes, and each signal's or field's range.

use buslint_decoder::{Dissection, Frame, Payload, Value};

use crate::view::LaneKey;

#[derive(Clone, Debug)]
pub(crate) struct Contents {
    pub lane: LaneKey,
    /// The time of the first frame that it has had.
    pub since_ns: Option<i64>,
    /// The latest frame's number, and its bytes.
    pub frame: u64,
    pub bytes: Vec<u8>,
    /// In the order in which they first came.
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: String,
    pub unit: String,
    pub time_ns: i64,
    /// The latest value, if it is a number. That is only put into words when it is shown.
    pub number: Option<Number>,
    /// Its label, or any other kind of value.
    pub text: String,
    pub least: Option<Number>,
    pub most: Option<Number>,
}

#[derive(Clone, Debug)]
pub(crate) struct Number {
    pub value: f64,
    /// Prints as `decode` has it, without unit and label.
    pub exact: Value<'static>,
}

impl Number {
    pub fn of(value: &Value<'_>) -> Option<Self> {
        match *value {
            Value::Number(number) => Some(Self { value: number as f64, exact: Value::Number(number) }),
            Value::Signal { value, whole, decimals, .. } if value.is_finite() => {
                Some(Self { value, exact: Value::Signal { value, whole, decimals, unit: "", label: None } })
            }
            _ => None,
        }
    }
}

impl Field {
    fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            unit: String::new(),
            time_ns: 0,
            number: None,
            text: String::new(),
            least: None,
            most: None,
        }
    }

    fn set(&mut self, value: &Value<'_>, time_ns: i64) {
        self.time_ns = time_ns;
        self.number = Number::of(value);
        self.text.clear();
        if let Value::Signal { unit, label, .. } = *value {
            unit.clone_into(&mut self.unit);
            self.text.push_str(label.unwrap_or_default());
        }
        let Some(number) = &self.number else {
            self.text = value.to_string();
            return;
        };
        if self.least.as_ref().is_none_or(|least| number.value < least.value) {
            self.least = Some(number.clone());
        }
        if self.most.as_ref().is_none_or(|most| number.value > most.value) {
            self.most = Some(number.clone());
        }
    }
}

impl Contents {
    pub fn new(lane: LaneKey) -> Self {
        Self { lane, since_ns: None, frame: 0, bytes: Vec::new(), fields: Vec::new() }
    }

    pub fn add(&mut self, frame: &Frame<'_>, dissection: &Dissection<'_>) {
        self.since_ns.get_or_insert(frame.time_ns);
        self.frame = frame.number;
        let bytes = if let Payload::Can(can) = frame.payload() { can.data } else { frame.data };
        bytes.clone_into(&mut self.bytes);
        let mut next = 0;
        for (name, value) in &dissection.fields {
            // Fields nearly always come in the same order, so the search starts behind the last one.
            let count = self.fields.len();
            let found = (next..count).chain(0..next).find(|&index| self.fields[index].name == *name);
            if found.is_none() {
                self.fields.push(Field::new(name));
            }
            let index = found.unwrap_or(count);
            self.fields[index].set(value, frame.time_ns);
            next = index + 1;
        }
    }
}
