//! Running a property on many seeded cases.

use std::collections::BTreeMap;
use std::fmt::Write;

use buslint_checker::Bus;
use buslint_simulator::{Options, examples};

use crate::buses::{Variety, random_bus};
use crate::random::Random;

pub struct Case {
    pub name: &'static str,
    pub text: String,
    pub bus: Bus,
    pub options: Options,
    pub random: Random,
}

/// Cases that hold something rare, which every property is tried on beside its first few.
const RARE_CASES: &[(&str, u64)] = &[
    ("hybrid", 1030),        // Frames on the bits' grid look like a tick.
    ("hybrid", 1145),        // Jitter, with no skew allowed.
    ("hybrid", 2507),        // Drift, with frames at their slots' very start.
    ("mstp", 2338),          // A restart at the token's holder.
    ("mstp", 1086),          // A swap that looks like a repeated token.
    ("mstp", 1018),          // A ring of two.
    ("token", 1054),         // One talker.
    ("token-virtual", 1025), // Exact timing at full load.
    ("token-virtual", 1052), // A restart forgets several requests.
    ("token-virtual", 1074), // One entry says little about the bit rate.
];

/// What kind of thing went wrong, and the details.
pub type Failure = (String, String);

pub fn ensure(holds: bool, kind: &str, details: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err((kind.into(), details())) }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a number"))
}

/// Case 0 of each protocol is its example. Of each kind of failure, the one with the shortest bus file is shown.
pub fn for_each_case(
    count: u64,
    variety: Variety,
    mut property: impl FnMut(&mut Case) -> Result<(), Failure>,
) {
    let (first, count) =
        (setting("BUSLINT_FIRST_CASE").unwrap_or(0), setting("BUSLINT_CASES").unwrap_or(count));
    let mut failures = BTreeMap::<String, Vec<String>>::new();
    for example in examples() {
        let rare = RARE_CASES.iter().filter(|case| case.0 == example.name).map(|case| case.1);
        for seed in (first..first + count).chain(rare) {
            let (mut random, mut options) = (Random::new(seed), Options::default());
            let text = random_bus(example.name, variety, &mut random).filter(|_| seed > 0);
            let text = text.unwrap_or_else(|| example.bus_file.clone());
            let bus = Bus::parse("random.toml", &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
            options.seed = seed;
            options.load = [0.0, 0.1, 0.5, 0.5, 0.9, 1.0][random.index(6)];
            (options.exact, options.minimal) = (random.chance(0.2), random.chance(0.1));
            options.bridged = random.chance(0.3);
            let mut case = Case { name: example.name, text, bus, options, random };
            if let Err((kind, details)) = property(&mut case) {
                let description = format!("case {seed}: {details}\n{:?}\n{}", case.options, case.text);
                failures.entry(format!("{}: {kind}", example.name)).or_default().push(description);
            }
        }
    }
    let mut report = String::new();
    for (kind, cases) in failures {
        let shortest = cases.iter().min_by_key(|description| description.len()).unwrap();
        writeln!(report, "=== {kind} ({} of {count})\n{shortest}", cases.len()).unwrap();
    }
    assert!(report.is_empty(), "\n{report}");
}
