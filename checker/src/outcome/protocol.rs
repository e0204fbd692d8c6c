//! A protocol's name and rules.

use super::rule::Rule;
use super::shared_rules;
use crate::suggestion::unknown;

/// A protocol that can be checked.
#[derive(Debug)]
pub struct Protocol {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    /// Its own rules, in order of precedence.
    pub(crate) rules: &'static [&'static Rule],
    /// The rules of its kind of link, which it shares with other protocols.
    pub(crate) link_rules: &'static [&'static Rule],
    /// The rate to reckon with where the bus file may leave `bitrate` out: the fastest that there is.
    pub(crate) fastest_bitrate: Option<u64>,
    pub(crate) detectable: bool,
    /// Whether each direction has a wire of its own, so that frames may overlap.
    pub(crate) is_full_duplex: bool,
    /// Whether its `[layout]` may say where frames come from.
    pub(crate) has_carrier: bool,
    /// Whether the bus file describes all of it, so that nothing can be learnt, designed or simulated.
    pub(crate) is_custom: bool,
    /// The protocols that may run on top of it, beside it on the same bus.
    pub(crate) layers: &'static [&'static Protocol],
}

impl PartialEq for Protocol {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Protocol {}

impl Protocol {
    /// A detectable protocol that needs a `bitrate`.
    pub(crate) const fn new(
        name: &'static str,
        title: &'static str,
        rules: &'static [&'static Rule],
    ) -> Self {
        Self {
            name,
            title,
            rules,
            link_rules: &[],
            fastest_bitrate: None,
            detectable: true,
            is_full_duplex: false,
            has_carrier: false,
            is_custom: false,
            layers: &[],
        }
    }

    /// Its name in a bus file.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its name for people.
    pub fn title(&self) -> &'static str {
        self.title
    }

    /// Its own rules. A frame that breaks several gets the first.
    pub fn rules(&self) -> &'static [&'static Rule] {
        self.rules
    }

    /// False if its frames look like another protocol's, so that the user must name it.
    pub fn is_detectable(&self) -> bool {
        self.detectable
    }

    /// Whether the bus file describes all of it, so that nothing can be learnt, designed or simulated.
    pub fn is_custom(&self) -> bool {
        self.is_custom
    }

    pub(crate) fn needs_bitrate(&self) -> bool {
        self.fastest_bitrate.is_none() && !self.is_custom
    }

    /// Whether this is `other`, or has it as a layer.
    pub fn carries(&self, other: &Self) -> bool {
        self == other || self.layers.contains(&other)
    }

    pub(crate) fn all_rules(&self) -> impl Iterator<Item = &'static Rule> + use<> {
        self.rules.iter().chain(self.link_rules).copied()
    }
}

/// The index of the protocol called `name`. The error suggests the nearest one.
pub(crate) fn find_protocol(protocols: &[&'static Protocol], name: &str) -> Result<usize, String> {
    let found = protocols.iter().position(|protocol| protocol.name.eq_ignore_ascii_case(name.trim()));
    found.ok_or_else(|| unknown("protocol", name, protocols.iter().map(|protocol| protocol.name)))
}

/// The shared rules, then each protocol's with its layers'.
pub(crate) fn all_rules(protocols: &[&'static Protocol]) -> impl Iterator<Item = &'static Rule> {
    let with_layers = protocols.iter().flat_map(|protocol| std::iter::once(protocol).chain(protocol.layers));
    shared_rules::RULES.iter().chain(with_layers.flat_map(|protocol| protocol.rules)).copied()
}

/// The rule called `name`, of the protocols or among the `users`. The error suggests the nearest one.
pub(crate) fn find_rule(
    protocols: &[&'static Protocol],
    users: &[&'static Rule],
    name: &str,
) -> Result<&'static Rule, String> {
    let all = || all_rules(protocols).chain(users.iter().copied());
    let found = all().find(|rule| rule.name.eq_ignore_ascii_case(name));
    found.ok_or_else(|| unknown("rule", name, all().map(|rule| rule.name)))
}
