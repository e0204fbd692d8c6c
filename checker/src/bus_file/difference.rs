//! What differs between two bus files, either of which may have been learnt from a capture.

use std::collections::{BTreeMap, BTreeSet};

use super::bus::Bus;
use super::file::BusFile;
use crate::outcome::{Feature, Features, Finding, Quantity, Subject};

/// A learnt time is rounded, and a crystal drifts. It has changed if that is by more than one part in so many.
const SAME_PARTS: i64 = 20;

/// One of two bus files that are compared.
#[derive(Clone, Copy, Debug)]
pub struct Side<'a> {
    /// Its buses.
    pub bus_file: &'a BusFile,
    /// If they were learnt from a capture: that capture's findings under the other side's file, ungrouped.
    pub breaches: Option<&'a [Finding]>,
}

/// A sentence for each difference.
pub fn differences(before: Side<'_>, after: Side<'_>) -> Vec<String> {
    let old = &before.bus_file.buses;
    let new = &after.bus_file.buses;
    let are_alone = old.len() == 1 && new.len() == 1;
    let mut unpaired: Vec<_> = new.iter().collect();
    let mut lines = Vec::new();
    for bus in old {
        let Some(index) = find_partner(bus, old, &unpaired, are_alone) else {
            lines.push(format!("the bus {} went", bus.label()));
            continue;
        };
        let partner = unpaired.remove(index);
        let prefix = if are_alone { String::new() } else { format!("{}: ", bus.label()) };
        for line in compare(&features_of(bus, partner), [before, after]) {
            lines.push(format!("{prefix}{line}"));
        }
    }
    for bus in unpaired {
        lines.push(format!("the bus {} came", bus.label()));
    }
    lines
}

/// Which of `others` is `bus`, one of `own`. Recorders name interfaces differently, so without one of the same name
/// it is the one that shares the most nodes or messages.
fn find_partner(bus: &Bus, own: &[Bus], others: &[&Bus], are_alone: bool) -> Option<usize> {
    let mut best = None;
    let mut most_shared = 0;
    for (index, other) in others.iter().enumerate().filter(|(_, other)| other.protocol == bus.protocol) {
        let is_namesake = |it: &Bus| it.label().eq_ignore_ascii_case(&other.label());
        if are_alone || is_namesake(bus) {
            return Some(index);
        }
        let [old, new] = features_of(bus, other).each_ref().map(subjects);
        let shared = old.intersection(&new).count();
        if shared > most_shared && !own.iter().any(is_namesake) {
            best = Some(index);
            most_shared = shared;
        }
    }
    best
}

fn features_of(bus: &Bus, partner: &Bus) -> [Features; 2] {
    [bus, partner].map(|it| {
        let mut features = Features::default();
        it.settings.features(&*bus.settings, &mut features);
        features
    })
}

fn subjects(features: &Features) -> BTreeSet<Subject> {
    features.subjects.iter().copied().collect()
}

fn compare(features: &[Features; 2], sides: [Side<'_>; 2]) -> Vec<String> {
    let [old, new] = features.each_ref().map(subjects);
    let mut lines: Vec<(Option<Subject>, String)> = Vec::new();
    for &subject in old.symmetric_difference(&new) {
        lines.push((
            Some(subject),
            format!("{subject} {}", if old.contains(&subject) { "went" } else { "came" }),
        ));
    }
    let mut pairs = BTreeMap::<_, [Option<&Feature>; 2]>::new();
    for (index, side) in features.iter().enumerate() {
        for feature in &side.values {
            pairs.entry((feature.subject, &feature.name)).or_default()[index] = Some(feature);
        }
    }
    for ((subject, name), pair) in pairs {
        let is_in_both = subject.is_none_or(|subject| old.contains(&subject) && new.contains(&subject));
        if is_in_both && has_changed(pair, sides) {
            let [was, is] = pair.map(|feature| match feature.map(|it| &it.value) {
                None | Some(Quantity::None) => "none".into(),
                Some(value) => value.to_string(),
            });
            let owner = subject.map(|subject| format!("{subject}: ")).unwrap_or_default();
            lines.push((subject, format!("{owner}{name} was {was}, and is {is}")));
        }
    }
    lines.sort_by_key(|(subject, _)| *subject);
    lines.into_iter().map(|(_, line)| line).collect()
}

fn has_changed(pair: [Option<&Feature>; 2], sides: [Side<'_>; 2]) -> bool {
    let values = pair.map(|feature| feature.map_or(&Quantity::None, |it| &it.value));
    let Some(Feature { subject, rules, .. }) = pair[0].or(pair[1]) else { return false };
    if values[0] == values[1] {
        return false;
    }
    if sides.iter().all(|side| side.breaches.is_none()) {
        return true;
    }
    if let [&Quantity::Time(was), &Quantity::Time(is)] = values {
        return (was - is).abs() > was.max(is) / SAME_PARTS;
    }
    // A capture that is too short or too quiet to show a counter still keeps it, so only a breach shows a change.
    let Some(rules) = rules else { return true };
    let is_breach = |finding: &Finding| {
        rules.contains(&finding.rule) && subject.is_none_or(|subject| finding.subjects.contains(&subject))
    };
    sides.iter().any(|side| side.breaches.is_some_and(|findings| findings.iter().any(is_breach)))
}
