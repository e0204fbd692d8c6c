//! What a bus is made of, in a form that can be compared without knowing the protocol.

use super::figures::Quantity;
use super::rule::Rule;
use super::subject::Subject;

/// One value of a bus's settings.
#[derive(Clone, Debug)]
pub(crate) struct Feature {
    /// The node or message that has it, unless the whole bus does.
    pub subject: Option<Subject>,
    pub name: String,
    pub value: Quantity,
    /// If a capture need not show it: the rules that a capture without it breaks.
    pub rules: Option<&'static [&'static Rule]>,
}

/// A bus's nodes or messages, and its values.
#[derive(Debug, Default)]
pub(crate) struct Features {
    pub subjects: Vec<Subject>,
    pub values: Vec<Feature>,
}

impl Features {
    /// A value that any capture shows.
    pub fn add(&mut self, subject: impl Into<Option<Subject>>, name: impl Into<String>, value: Quantity) {
        self.values.push(Feature { subject: subject.into(), name: name.into(), value, rules: None });
    }

    /// A value that a capture may keep without showing it.
    pub fn add_guess(
        &mut self,
        subject: Subject,
        name: &str,
        value: Quantity,
        rules: &'static [&'static Rule],
    ) {
        self.values.push(Feature { subject: Some(subject), name: name.into(), value, rules: Some(rules) });
    }

    /// A time of the whole bus, which a bus file may leave to the traffic.
    pub fn add_time(&mut self, name: &str, time: Option<i64>) {
        self.values.push(Feature {
            subject: None,
            name: name.into(),
            value: Quantity::time(time),
            rules: Some(&[]),
        });
    }

    pub fn add_nodes(&mut self, nodes: impl IntoIterator<Item = u32>) {
        self.subjects.extend(nodes.into_iter().map(Subject::node));
    }

    /// Nodes that take turns. A capture may begin with any of them.
    pub fn add_ring(&mut self, order: &[u32]) {
        self.add_nodes(order.iter().copied());
        let mut order = order.to_vec();
        let first = (0..order.len()).min_by(|&one, &other| {
            let from = |start| order.iter().cycle().skip(start).take(order.len());
            from(one).cmp(from(other))
        });
        order.rotate_left(first.unwrap_or(0));
        self.add(None, "the order", Quantity::Text(format!("{order:?}")));
    }
}
