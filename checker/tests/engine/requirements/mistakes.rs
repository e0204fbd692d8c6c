//! How a mistake in a file of requirements is shown.

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::random;
use super::trace::setup;

/// Has every table, pattern and function. It seeds the fuzzer too.
const SAMPLE: &str = include_str!("../../../../fuzz/seeds/requirements.toml");

/// What a mutation puts in, between bars.
const PIECES: &str = "(|)|[|]|,|..|.|-|'|\"|\\|\n|é|=| and | not | in |<<|>>|%|/|*|0|-1|1e308|1e-320|0x|1ns|86400s|\
    170141183460469231731687303715884105727|9223372036854775807|prev(|seen(|data|S1|mode|word|running";

#[test]
fn a_mistake_has_its_line_its_column_and_the_nearest_name() {
    let machine = |name| format!("[[require]]\nname = '{name}'\nstate.{name}_on.enter = 'M1'\n");
    let two_machines = format!("always = 'M1'\n{}{}", machine("a"), machine("b"));
    // Each mistake begins after the `§`.
    let cases = [
        ("always = 'M1 and §lenght > 2'", "did you mean `length`"),
        ("always = '§M1.S11 > 2'", "did you mean `S1`"),
        ("always = '§M11.S1 > 2'", "did you mean `M1`"),
        ("always = \"S1 == §'RUM'\"", "did you mean `RUN`"),
        ("always = '§becoms(M1)'", "did you mean `becomes`"),
        ("§alway = 'M1'", "did you mean `always`"),
        ("always = '''\nM1 and\n  §remot'''", "did you mean `remote`"),
        ("always = 'M1'\nper = ['data[0]', '§dat']", "did you mean `data`"),
        ("always = 'fast'\n[define]\nfast = 'S1 > §lengt'", "did you mean `length`"),
        ("state.idle = { enter = 'M1', next = [§'idel'] }", "did you mean `idle`"),
        ("always = 'M1 §&& M2'", "write `and`"),
        ("always = '(M1 or M2§'", "expected `)`"),
        ("always = 'M1 or §S1'", "no condition"),
        ("always = 'S1 in §5..1'", "ends before it begins"),
        ("always = §'1 < 2'", "names no signal"),
        ("each = 'M1'\nevery = §'-5ms..1s'", "not a duration"),
        (&format!("{two_machines}[[require]]\nname = 'c'\nalways = 'a == §b'"), "different labels"),
    ];
    for (keys, cause) in cases {
        let text = format!("[[require]]\nname = 'r'\n{keys}");
        let (before, after) = text.split_once('§').unwrap();
        let place = (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap().len() + 1);
        let error = setup(&format!("{before}{after}")).unwrap_err();
        assert_eq!((error.line, error.column), place, "{error}");
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[test]
fn the_sample_is_sound() {
    assert_eq!(setup(SAMPLE).unwrap().bus_file.requirements.rules().len(), 6);
}

proptest! {
    #[test]
    fn a_mutated_file_is_refused_at_one_of_its_lines_or_else_runs(
        edits in prop::collection::vec((any::<Index>(), 0..3_usize, select(Vec::from_iter(PIECES.split('|')))), 1..3),
        trace in random::trace(),
    ) {
        let mut text = SAMPLE.to_owned();
        for (place, removed, piece) in edits {
            let start = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(start..text.floor_char_boundary(start + removed), piece);
        }
        match setup(&text) {
            Ok(setup) => {
                let count = setup.bus_file.requirements.rules().len();
                prop_assert_eq!(trace.check(setup).requirements.len(), count);
            }
            Err(error) => prop_assert!((1..=text.lines().count() + 1).contains(&error.line), "{}", error),
        }
    }

    #[test]
    fn no_arithmetic_overflows(
        numbers in prop::collection::vec(select(&EXTREMES[..]), 3),
        operators in prop::collection::vec(select(&["+", "-", "*", "/", "%", "&", "^", "<<", ">>"][..]), 2),
        trace in random::trace(),
    ) {
        let sum = format!("({} {} {}) {} {}", numbers[0], operators[0], numbers[1], operators[1], numbers[2]);
        match setup(&format!("[[require]]\nname = 'r'\nalways = 'abs({sum}) >= 0 and M1 == M1'")) {
            Ok(setup) => prop_assert_eq!(trace.check(setup).requirements[0].broken, 0),
            Err(error) => prop_assert!(error.cause.contains("need not be a whole number"), "{}", error),
        }
    }
}

const EXTREMES: [&str; 9] = [
    "0",
    "-1",
    "127",
    "S1",
    "data[-1]",
    "1e308",
    "1e-320",
    "0x7FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF",
    "(-0x7FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF - 1)",
];
