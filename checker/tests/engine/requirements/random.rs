//! Random requirements and traces. They have few values and whole milliseconds, so that they often meet.

use proptest::option::{of, weighted};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::trace::{Record, Trace};
use super::written::{
    Answer, Claim, Condition, Limits, Machine, Number, Pattern, Requirement, Sequence, State,
};
use crate::script::MS;

const STATES: usize = 3;

fn time() -> impl Strategy<Value = i64> {
    (1..40_i64).prop_map(|milliseconds| milliseconds * MS)
}

fn number() -> impl Strategy<Value = Number> {
    prop_oneof![Just(Number::Id), (0..2_usize).prop_map(Number::Byte), (1..4_u32).prop_map(Number::Signal)]
}

fn condition(may_name_lead: bool) -> BoxedStrategy<Condition> {
    let plain = prop_oneof![
        3 => (number(), 1..3_u32).prop_map(|(number, value)| Condition::Is(number, value)),
        1 => (1..4_u32).prop_map(Condition::Message),
    ];
    let leaf = if may_name_lead {
        prop_oneof![6 => plain, 1 => (0..STATES).prop_map(Condition::Lead)].boxed()
    } else {
        plain.boxed()
    };
    let nested = leaf.clone().prop_recursive(2, 4, 2, |inner| {
        let operand = || inner.clone().prop_map(Box::new);
        prop_oneof![
            operand().prop_map(Condition::Not),
            (operand(), operand()).prop_map(|(one, other)| Condition::And(one, other)),
            (operand(), operand()).prop_map(|(one, other)| Condition::Or(one, other)),
            operand().prop_map(Condition::Prev),
            operand().prop_map(Condition::Becomes),
            (operand(), time()).prop_map(|(operand, within)| Condition::Seen(operand, within)),
        ]
    });
    prop_oneof![leaf, nested].boxed()
}

fn limits() -> impl Strategy<Value = Limits> {
    prop_oneof![
        3 => time().prop_map(|most| Limits { least: None, most: Some(most) }),
        1 => time().prop_map(|least| Limits { least: Some(least), most: None }),
        2 => (time(), time()).prop_map(|(least, more)| Limits { least: Some(least), most: Some(least + more) }),
    ]
}

fn optional_limits() -> impl Strategy<Value = Limits> {
    of(limits()).prop_map(Option::unwrap_or_default)
}

fn claim(condition: BoxedStrategy<Condition>) -> impl Strategy<Value = Claim> {
    (condition, any::<bool>()).prop_map(|(condition, wanted)| Claim { condition, wanted })
}

prop_compose! {
    fn answer()(
        when in condition(true),
        then in condition(true),
        within in limits(),
        same in of([number(), number()]),
        repeats in select(&["ignore", "queue", "restart", "error"][..]),
        must_be_asked in any::<bool>(),
    ) -> Answer {
        Answer { when, then, within, same, repeats, must_be_asked: must_be_asked && within.most.is_some() }
    }
}

prop_compose! {
    fn sequence()(
        steps in prop::collection::vec(condition(true), 2..5),
        within in optional_limits(),
        repeats in select(&["ignore", "error"][..]),
    ) -> Sequence {
        Sequence { steps, within, repeats }
    }
}

prop_compose! {
    fn state(may_name_lead: bool)(
        enter in condition(may_name_lead),
        next in subsequence(Vec::from_iter(0..STATES), 0..=STATES).prop_shuffle(),
        lasts in optional_limits(),
        then in of(0..STATES),
        claim in weighted(0.3, claim(condition(may_name_lead))),
    ) -> State {
        State { enter, next, lasts, then: lasts.most.and(then), claim }
    }
}

prop_compose! {
    fn machine(may_name_lead: bool)(
        each in weighted(0.3, condition(may_name_lead)),
        start in of(0..STATES),
        states in prop::collection::vec(state(may_name_lead), STATES),
    ) -> Pattern {
        Pattern::Machine(Machine { each, start, states })
    }
}

fn pattern() -> impl Strategy<Value = Pattern> {
    prop_oneof![
        1 => (of(condition(true)), claim(condition(true))).prop_map(|(each, claim)| Pattern::Hold { each, claim }),
        2 => answer().prop_map(Pattern::Answer),
        1 => (condition(true), limits()).prop_map(|(each, limits)| Pattern::Every { each, limits }),
        1 => (condition(true), 1..4_usize, of(time()))
            .prop_map(|(each, count, window)| Pattern::AtMost { each, count, window }),
        1 => sequence().prop_map(Pattern::Sequence),
        2 => machine(true),
    ]
}

prop_compose! {
    fn scoped(pattern: impl Strategy<Value = Pattern>, is_lead: bool)(
        pattern in pattern,
        per in of(number()),
        while_ in weighted(0.3, condition(!is_lead)),
        after in weighted(0.3, condition(!is_lead)),
        until in weighted(0.3, condition(!is_lead)),
        for_ in of(time()),
        settle in weighted(0.2, time()),
    ) -> Requirement {
        let per = if is_lead { None } else { per };
        Requirement { per, while_, for_: after.as_ref().and(for_), after, until, settle, pattern }
    }
}

/// A machine with no `per`, which the others may name.
pub fn lead() -> impl Strategy<Value = Requirement> {
    scoped(machine(false), true)
}

pub fn requirement() -> impl Strategy<Value = Requirement> {
    scoped(pattern(), false)
}

prop_compose! {
    /// Its time is the pause before it.
    fn record()(
        milliseconds in prop_oneof![30 => 1..9_i64, 2 => Just(0), 1 => 40..400_i64],
        interface in 0..2_u32,
        id in 1..4_u32,
        mut data in prop::collection::vec(0..3_u8, 2),
        length in prop_oneof![20 => Just(2), 1 => 0..2_usize],
        is_damaged in prop::bool::weighted(0.03),
        follows_gap in prop::bool::weighted(0.02),
    ) -> Record {
        data.truncate(length);
        Record { time: milliseconds * MS, interface, id, data, is_damaged, follows_gap }
    }
}

prop_compose! {
    /// Fine stamps give a tolerance of almost nothing. Whole milliseconds give a wide one, and times right on a limit.
    pub fn trace()(
        mut records in prop::collection::vec(record(), 4..80),
        buses in 1..=2_u32,
        has_fine_stamps in any::<bool>(),
        last_pause in of(time()),
    ) -> Trace {
        let mut now = 0;
        for (index, record) in (0..).zip(&mut records) {
            // Each bus begins at once, and with no burst, which would be taken for an adapter's old buffer.
            if index < 4 {
                *record = Record { time: MS, interface: index as u32, is_damaged: false, follows_gap: false, ..record.clone() };
            }
            record.interface %= buses;
            now += record.time + if has_fine_stamps { index * 7919 } else { 0 };
            record.time = now;
        }
        Trace { records, end: last_pause.map(|pause| now + pause) }
    }
}
