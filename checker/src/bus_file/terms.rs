//! `[rules]`, `[[expect]]` and `[[allow]]`.

use std::collections::BTreeMap;

use buslint_decoder::can::HIGHEST_ID;
use serde::Deserialize;
use toml::Spanned;

use super::error::{Mistake, Place};
use super::value::{Choice, Named, TextOr, Whole, Within};
use crate::outcome::{
    Allowance, Expectation, Protocol, Rule, Severity, Terms, field_rules, find_rule, shared_rules,
};

impl Choice for Option<Severity> {
    const NAMES: &[(&str, Self)] = &[
        ("error", Some(Severity::Error)),
        ("warning", Some(Severity::Warning)),
        ("info", Some(Severity::Info)),
        ("off", None),
    ];
}

/// Without quotes, `nop.rejoin = "error"` is a table `nop` with a key `rejoin`.
type Severities = TextOr<BTreeMap<Spanned<String>, Named<Option<Severity>>>>;

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct TermTables {
    rules: BTreeMap<Spanned<String>, Spanned<Severities>>,
    expect: Vec<ExpectKeys>,
    allow: Vec<AllowKeys>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct ExpectKeys {
    rule: Spanned<String>,
    node: Option<Whole>,
    id: Option<Whole>,
    count: Option<Whole>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct AllowKeys {
    rule: Spanned<String>,
    node: Option<Whole>,
    id: Option<Whole>,
    at_most: Option<Whole>,
    reason: Option<String>,
}

impl TermTables {
    pub const KEYS: [&str; 3] = ["rules", "expect", "allow"];

    /// `own` are the protocols of the buses that they hold for, and `all` those whose rules have a name.
    /// `users` are the rules of the requirements.
    pub fn validate(
        &self,
        own: &[&'static Protocol],
        all: &[&'static Protocol],
        users: &[&'static Rule],
    ) -> Result<Terms, Mistake> {
        let mut terms = Terms::default();
        for (key, value) in &self.rules {
            match value.get_ref() {
                TextOr::Text(text) => {
                    let rule = find_rule(all, users, key.get_ref()).map_err(|cause| key.error(cause))?;
                    terms.severities.push((rule, Choice::by_name(text).map_err(|cause| value.error(cause))?));
                }
                TextOr::Table(table) => {
                    for (inner, severity) in table {
                        let rule = find_rule(all, users, &format!("{key}.{inner}"))
                            .map_err(|cause| inner.error(cause))?;
                        terms.severities.push((rule, severity.0));
                    }
                }
            }
        }
        for keys in &self.expect {
            terms.expectations.push(Expectation {
                rule: possible_rule(&keys.rule, own, all, users)?,
                node: keys.node.within(0..=u64::MAX)?,
                id: keys.id.within(0..=HIGHEST_ID)?,
                count: keys.count.within(0..=u64::from(u32::MAX))?,
            });
        }
        for keys in &self.allow {
            if let (Some(_), Some(id)) = (&keys.node, &keys.id) {
                return Err(id.0.error("give `id` or `node`, not both"));
            }
            terms.allowances.push(Allowance {
                rule: possible_rule(&keys.rule, own, all, users)?,
                node: keys.node.within(0..=u64::MAX)?,
                id: keys.id.within(0..=HIGHEST_ID)?,
                at_most: keys.at_most.within(0..=u64::from(u32::MAX))?,
                reason: keys.reason.clone(),
            });
        }
        Ok(terms)
    }
}

/// The rule of that name, if one of the protocols `own` can raise it.
fn possible_rule(
    name: &Spanned<String>,
    own: &[&'static Protocol],
    all: &[&'static Protocol],
    users: &[&'static Rule],
) -> Result<&'static Rule, Mistake> {
    let rule = find_rule(all, users, name.get_ref()).map_err(|cause| name.error(cause))?;
    let with_layers = own.iter().flat_map(|protocol| std::iter::once(protocol).chain(protocol.layers));
    if shared_rules::RULES.contains(&rule)
        || field_rules::RULES.contains(&rule)
        || users.contains(&rule)
        || with_layers.flat_map(|it| it.all_rules()).any(|it| it == rule)
    {
        return Ok(rule);
    }
    Err(name.error(match own {
        [protocol] => format!("{} cannot be raised on a {} bus", rule.name, protocol.name),
        _ => format!("{} cannot be raised on any bus of this file", rule.name),
    }))
}
