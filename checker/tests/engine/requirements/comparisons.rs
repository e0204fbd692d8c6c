//! What is prepared on loading gives the same as what is worked out for each frame.

use buslint_checker::Outcome;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::trace::{Record, Trace, setup};
use crate::script::MS;

const FIELDS: &str = "[fields]\n\
    plain = { offset = 0 }\n\
    wide = { offset = 0, size = 8 }\n\
    tenths = { offset = 0, scale = 0.1, signed = true }\n\
    fives = { offset = 0, scale = 5 }\n\
    rare = { offset = 0, if = 'data[1] == 0' }\n";
const OPERANDS: [&str; 8] = ["S1", "plain", "wide", "tenths", "fives", "rare", "data[0] / 2", "prev(plain)"];
/// In rising order.
const CONSTANTS: [&str; 10] =
    ["-0.1", "0", "0.1 + 0.2", "1", "1.5", "3", "2 * 6", "255", "0xFFFFFFFFFFFFFFFE", "1e30"];

fn trace(frames: Vec<Vec<u8>>) -> Trace {
    let mut trace = Trace::default();
    for (index, data) in (0..).zip(frames) {
        trace.records.push(Record { time: index * MS, id: 1, data, ..Record::default() });
    }
    trace
}

fn check(fields: &str, conditions: &[String], trace: &Trace) -> Outcome {
    let mut text = fields.to_owned();
    for (index, condition) in conditions.iter().enumerate() {
        text += &format!("[[require]]\nname = 'r{index}'\neach = 'M1'\nalways = '{condition}'\n");
    }
    trace.check(setup(&text).unwrap())
}

proptest! {
    #[test]
    fn a_constant_limit_judges_as_one_that_depends_on_the_frame(
        operand in select(&OPERANDS[..]),
        form in select(&["X == A", "X != A", "X < A", "X <= A", "A < X", "A <= X", "X in A..B", "not X > A"][..]),
        limits in prop::sample::subsequence(&CONSTANTS[..], 2),
        frames in vec(
            prop_oneof![vec(select(&[0, 1, 2, 3, 255][..]), 8), vec(0..4_u8, 0..3), Just(vec![255; 8])],
            4..20,
        ),
    ) {
        let condition = |write: fn(&str) -> String| {
            let (low, high) = (write(limits[0]), write(limits[1]));
            form.replace('B', &high).replace('A', &low).replace('X', operand)
        };
        let conditions = [condition(|it| format!("({it})")), condition(|it| format!("max({it}, min({it}, length))"))];
        let outcome = check(FIELDS, &conditions, &trace(frames));
        let [prepared, worked_out] = [0, 1].map(|index| {
            let result = &outcome.requirements[index];
            format!("held {}, broken {}, {:?}", result.held, result.broken, result.margin)
        });
        prop_assert_eq!(prepared, worked_out, "{}", conditions[0]);
    }

    #[test]
    fn a_field_has_its_bytes_wherever_it_lies(
        (offset, size) in (0..8_usize).prop_flat_map(|offset| (Just(offset), 1..=8 - offset)),
        is_little in any::<bool>(),
        mask in any::<u64>(),
        frames in vec(vec(any::<u8>(), 8), 4..8),
    ) {
        let mask = (mask >> 1 & u64::MAX >> (64 - 8 * size)).max(1);
        let endian = if is_little { "little" } else { "big" };
        let field = format!("[fields]\nx = {{ offset = {offset}, size = {size}, endian = '{endian}', mask = {mask} }}\n");
        let place = |byte| if is_little { byte } else { size - 1 - byte };
        let bytes: Vec<_> = (0..size).map(|byte| format!("data[{}] << {}", offset + byte, 8 * place(byte))).collect();
        let condition = format!("x == (({}) & {mask}) >> {}", bytes.join(" | "), mask.trailing_zeros());
        let count = frames.len() as u64;
        prop_assert_eq!(check(&field, &[condition], &trace(frames)).requirements[0].held, count);
    }
}
