//! Which of the five patterns a requirement has, and that pattern's keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::Spanned;

use super::keys::{NumberOrText, RequireKeys, StateKeys, Text, Unasked, in_order};
use super::model::{
    Answer, Condition, Hold, Limits, MAX_KEYS, MAX_STATES, Machine, Pattern, Repeats, Sequence, State,
};
use super::reader::{Reader, entries, limits};
use super::vocabulary::duration;
use crate::bus_file::error::{Mistake, Place};
use crate::suggestion::unknown;

type Table = Spanned<RequireKeys>;

pub(super) fn validate(table: &Table, reader: &mut Reader<'_, '_>) -> Result<Pattern, Mistake> {
    let keys = table.get_ref();
    let given = keys.pattern_keys();
    let allowed: &[_] = match given.first().copied() {
        Some("state") => &["each", "start"],
        Some("sequence") => &["within", "repeats"],
        Some("when" | "then") => &["then", "within", "same", "repeats", "unasked"],
        Some("every" | "at_most" | "always" | "never") => &["each"],
        _ => {
            return Err(table.error(
                "needs one of `always`, `never`, `when`, `every`, `at_most`, `sequence` and `state`",
            ));
        }
    };
    if let Some(other) = given[1..].iter().find(|key| !allowed.contains(key)) {
        let cause = format!("`{other}` does not go with `{}`: a requirement has one pattern", given[0]);
        return Err(table.error_at(&[other], cause));
    }
    if let Some(states) = &keys.state {
        return machine(keys, states, reader);
    } else if let Some(steps) = &keys.sequence {
        return sequence(table, steps, reader);
    } else if keys.when.is_some() || keys.then.is_some() {
        return answer(table, reader);
    }
    let each = reader.optional_trigger(&keys.each)?;
    if let Some(condition) = conditions(&keys.always, &keys.never, reader)?.pop() {
        return Ok(Pattern::Hold(Arc::new(Hold { each, condition })));
    }
    let each = Arc::new(each.ok_or_else(|| table.error("needs the key `each`"))?);
    if let Some(at_most) = &keys.at_most {
        let (count, window) = count_and_window(&NumberOrText::text(at_most))?;
        return Ok(Pattern::AtMost { each, count, window });
    }
    Ok(Pattern::Every { each, limits: limits(needed(table, "every", &keys.every)?)? })
}

fn needed<'a>(table: &Table, key: &str, value: &'a Option<Text>) -> Result<&'a Text, Mistake> {
    value.as_ref().ok_or_else(|| table.error(format!("needs the key `{key}`")))
}

fn conditions(
    always: &Option<Text>,
    never: &Option<Text>,
    reader: &mut Reader<'_, '_>,
) -> Result<Vec<Condition>, Mistake> {
    let mut conditions = Vec::new();
    for (written, wanted) in [(always, true), (never, false)] {
        if let Some(expression) = reader.optional_condition(written)? {
            conditions.push(Condition { expression, wanted });
        }
    }
    Ok(conditions)
}

fn answer(table: &Table, reader: &mut Reader<'_, '_>) -> Result<Pattern, Mistake> {
    let keys = table.get_ref();
    let mut answer = Answer {
        when: reader.trigger(needed(table, "when", &keys.when)?)?,
        then: reader.trigger(needed(table, "then", &keys.then)?)?,
        within: limits(needed(table, "within", &keys.within)?)?,
        same: Vec::new(),
        repeats: keys.repeats.map_or(Repeats::Ignore, |named| named.0),
        must_be_asked: keys.unasked.is_some_and(|named| named.0 == Unasked::Error),
    };
    if answer.must_be_asked && answer.within.most.is_none() {
        return Err(table.error_at(&["unasked"], "needs an upper limit in `within`"));
    }
    if let Some(same) = &keys.same {
        for entry in entries(same)? {
            answer.same.push(reader.sides(&entry)?);
        }
    }
    Ok(Pattern::Answer(Arc::new(answer)))
}

/// `3`, or `"31 in 250ms"`.
fn count_and_window(written: &Text) -> Result<(usize, Option<i64>), Mistake> {
    let (count, window) = match written.get_ref().split_once(" in ") {
        Some((count, window)) => (count, Some(duration(window).map_err(|cause| written.error(cause))?)),
        None => (written.get_ref().as_str(), None),
    };
    // A window keeps the time of each frame that it counts.
    let most = if window.is_some() { MAX_KEYS } else { u32::MAX as usize };
    match count.trim().parse() {
        Ok(count) if (1..=most).contains(&count) && window != Some(0) => Ok((count, window)),
        _ => Err(written.error(format!("must be a count from 1 to {most}, alone or as in \"31 in 250ms\""))),
    }
}

fn sequence(
    table: &Table,
    steps: &Spanned<Vec<Text>>,
    reader: &mut Reader<'_, '_>,
) -> Result<Pattern, Mistake> {
    let keys = table.get_ref();
    if steps.get_ref().len() < 2 {
        return Err(steps.error("needs two steps or more"));
    }
    let may_repeat = match keys.repeats.map(|named| named.0) {
        None | Some(Repeats::Error) => false,
        Some(Repeats::Ignore) => true,
        Some(_) => return Err(table.error_at(&["repeats"], "must be \"error\" or \"ignore\" in a sequence")),
    };
    Ok(Pattern::Sequence(Arc::new(Sequence {
        steps: steps.get_ref().iter().map(|step| reader.trigger(step)).collect::<Result<_, _>>()?,
        within: keys.within.as_ref().map_or(Ok(Limits::default()), limits)?,
        may_repeat,
    })))
}

fn machine(
    keys: &RequireKeys,
    table: &Spanned<BTreeMap<Text, Spanned<StateKeys>>>,
    reader: &mut Reader<'_, '_>,
) -> Result<Pattern, Mistake> {
    let given = in_order(table.get_ref());
    if !(1..=MAX_STATES).contains(&given.len()) {
        return Err(table.error(format!("needs 1 to {MAX_STATES} states")));
    }
    let names: Vec<_> = given.iter().map(|(name, _)| name.get_ref()).collect();
    let index_of = |name: &Text| {
        let index = names.iter().position(|own| *own == name.get_ref());
        index.ok_or_else(|| name.error(unknown("state", name.get_ref(), &names)))
    };
    let mut states = Vec::new();
    for &(name, state) in &given {
        let own = state.get_ref();
        let mut next = Vec::new();
        for target in &own.next {
            let index = index_of(target)?;
            if given[index].1.get_ref().enter.is_none() {
                return Err(
                    target.error(format!("`{target}` has no `enter`, so only a `then` can lead to it"))
                );
            } else if !next.contains(&index) {
                next.push(index);
            }
        }
        let lasts = own.lasts.as_ref().map_or(Ok(Limits::default()), limits)?;
        if own.then.is_some() && lasts.most.is_none() {
            return Err(state.error_at(&["then"], "needs a `lasts` with an upper limit"));
        }
        states.push(State {
            name: name.get_ref().clone(),
            enter: reader.optional_trigger(&own.enter)?,
            next,
            lasts,
            then: own.then.as_ref().map(index_of).transpose()?,
            conditions: conditions(&own.always, &own.never, reader)?,
        });
    }
    let start = keys.start.as_ref().map(index_of).transpose()?;
    Ok(Pattern::Machine(Arc::new(Machine { each: reader.optional_trigger(&keys.each)?, states, start })))
}
