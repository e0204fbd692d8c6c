//! Users' names, as Wireshark's filters can have them.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::intern;

/// Words of the filter language. Wireshark aborts on a protocol that is called so.
const KEYWORDS: [&str; 27] = [
    "all",
    "all_eq",
    "all_ne",
    "and",
    "any",
    "any_eq",
    "any_ne",
    "bitand",
    "bitwise_and",
    "contains",
    "eq",
    "false",
    "ge",
    "gt",
    "in",
    "inf",
    "infinity",
    "le",
    "lt",
    "matches",
    "nan",
    "ne",
    "not",
    "null",
    "or",
    "true",
    "xor",
];

fn plain(name: &str) -> String {
    name.replace(|it: char| !it.is_ascii_alphanumeric() && it != '-', "_")
}

/// A protocol's name. Wireshark needs two characters, of which the first is a letter.
pub(crate) fn prefix(name: &str) -> &'static str {
    let name = plain(name).to_ascii_lowercase();
    let is_allowed = name.len() >= 2
        && name.starts_with(|it: char| it.is_ascii_alphabetic())
        && !KEYWORDS.contains(&&*name);
    if is_allowed { intern(&name) } else { intern(&format!("buslint_{name}")) }
}

/// A filter name for each of these that no other has. One that is `taken` gets a number.
pub(crate) fn distinct(originals: &[&str], taken: &[&str]) -> Vec<String> {
    let mut taken: BTreeSet<String> = taken.iter().chain(&[""]).map(|&name| name.into()).collect();
    let mut names = vec![String::new(); originals.len()];
    let mut last_numbers = BTreeMap::new();
    // Names that need no change are given out first. Of two equal ones the later keeps its name, as in the decoder.
    let mut order: Vec<_> = originals.iter().enumerate().rev().collect();
    order.sort_by_key(|(_, original)| plain(original) != **original);
    for (index, original) in order {
        let mut name = plain(original);
        let number = last_numbers.entry(name.clone()).or_insert(1);
        while !taken.insert(name.clone()) {
            *number += 1;
            name = format!("{}_{number}", plain(original));
        }
        names[index] = name;
    }
    names
}
