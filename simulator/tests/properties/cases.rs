//! Running a property on many seeded cases.

use std::collections::BTreeMap;
use std::fmt::Write;

use buslint_checker::Bus;
use buslint_simulator::{Fault, Injection, Options, Span, examples};

use crate::buses::{Variety, random_bus};
use crate::random::Random;

pub struct Case {
    pub name: &'static str,
    pub text: String,
    pub bus: Bus,
    pub options: Options,
    pub random: Random,
}

const PAPERS: [&str; 6] = ["nop", "itp", "fifo-can", "hybrid", "token", "token-virtual"];

/// Faults that take no place.
pub const FROM_START: [&str; 2] = ["absent", "wake"];

impl Case {
    /// `None` if there is nothing to choose from.
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> Option<T> {
        if choices.is_empty() { None } else { Some(choices[self.random.index(choices.len())]) }
    }
}

/// The fault at this frame, or from the start if it must be.
pub fn injection(fault: &Fault, frame: u64) -> Injection {
    let place = if FROM_START.contains(&fault.name) { 0 } else { frame };
    Injection::new(fault.name, Span::Frames(place))
}

/// How often something happened, for each protocol.
#[derive(Default)]
pub struct Hits(BTreeMap<&'static str, u64>);

impl Hits {
    pub fn note(&mut self, case: &Case) {
        *self.0.entry(case.name).or_default() += 1;
    }

    /// Keeps only these protocols.
    pub fn of(mut self, names: &[&str]) -> Self {
        self.0.retain(|name, _| names.contains(name));
        self
    }

    /// Asserts that each protocol has at least `share` hits for each of its cases, rounded down. A property that
    /// never got to its point has checked nothing. One or two cases, as when a failure is replayed, have no quota.
    pub fn assert_share(&self, cases: &Self, share: f64, what: &str) {
        for (name, &count) in cases.0.iter().filter(|(_, count)| **count > 2) {
            let hits = self.0.get(name).copied().unwrap_or(0);
            let least = ((count as f64 * share) as u64).max(1);
            assert!(hits >= least, "{name}: {hits} {what} in {count} cases, and {least} are needed");
        }
    }
}

/// Cases that hold something rare, which every property is tried on unless `BUSLINT_FIRST_CASE` is set.
const RARE_CASES: &[(&str, u64)] = &[
    ("token-virtual", 31131), // The snap length cuts the first `st`s.
    ("can", 40294),           // A pause of the bus shortly before it winds down.
    ("fifo-can", 31144),      // Foreign frames fill the queue after a frame out of turn.
    ("fifo-can", 9011),       // A short queue in a wide wait field.
    ("fifo-can", 5085),       // A queue that is always full, and a slot that is needed once.
    ("token", 5012),          // A frame lasts nearly whole ticks; a swap in a ring of two.
    ("token", 5023),          // The monitor is the last entry, and the first comes twice.
    ("powerlink", 9220),      // It dies in its first cycle.
    ("hybrid", 1030),         // Frames on the bits' grid look like a tick.
    ("hybrid", 1145),         // Jitter, with no skew allowed.
    ("hybrid", 2507),         // Drift, with frames at their slots' very start.
    ("hybrid", 60014),        // Stamps that count in steps of 4 µs, and a frame at its zone's very start.
    ("hybrid", 60140),        // On a coarse clock, the first frame to be judged seems a slot early.
    ("mstp", 2338),           // A restart at the token's holder.
    ("mstp", 1086),           // A swap that looks like a repeated token.
    ("mstp", 5055),           // The holder answers a node that has not been seen to get the token.
    ("token-virtual", 5015),  // A restart cuts off a node that is seldom scheduled.
    ("token-virtual", 5040),  // An `st` changes places with the first entry's frame.
    ("mstp", 1018),           // A ring of two.
    ("token", 1054),          // One talker.
    ("token-virtual", 1025),  // Exact timing at full load.
    ("token-virtual", 1052),  // A restart forgets several requests.
    ("token-virtual", 1074),  // One entry says little about the bit rate.
];

/// The same for [`Variety::Built`], whose seeds give other buses.
const RARE_BUILT_CASES: &[(&str, u64)] = &[
    ("hybrid", 5007), // Free-running stamps, and learnt slots that begin unevenly long before their frames.
    ("hybrid", 5008), // One sync frame in a cycle, with a stamp in ticks.
    ("hybrid", 5026), // Free-running stamps that are too coarse to show the cycle in one.
    ("hybrid", 5059), // A free-running clock that seems by chance to have begun with a cycle.
    ("hybrid", 5063), // Free-running stamps, and one identifier that leads every slot.
    ("token-virtual", 5005), // 1.2 T on a UART, which only the requests tell from 1.5 T.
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
/// Returns how many cases each protocol had.
pub fn for_each_case(
    count: u64,
    variety: Variety,
    mut property: impl FnMut(&mut Case) -> Result<(), Failure>,
) -> Hits {
    let first = setting("BUSLINT_FIRST_CASE").unwrap_or(0);
    let count = setting("BUSLINT_CASES").unwrap_or(count);
    let mut failures = BTreeMap::<String, Vec<String>>::new();
    let mut cases = Hits::default();
    let chosen = std::env::var("BUSLINT_PROTOCOL").ok();
    for example in examples().filter(|example| chosen.as_ref().is_none_or(|name| name == example.name)) {
        let is_built = variety == Variety::Built;
        if is_built && !PAPERS.contains(&example.name) && chosen.is_none() {
            continue;
        }
        let mut seeds: Vec<_> = (first..first + count).collect();
        if setting("BUSLINT_FIRST_CASE").is_none() {
            let rare = if is_built { RARE_BUILT_CASES } else { RARE_CASES };
            seeds.extend(rare.iter().filter(|case| case.0 == example.name).map(|case| case.1));
        }
        for seed in seeds {
            let mut random = Random::new(seed);
            let mut options = Options::default();
            let text = match random_bus(example.name, variety, &mut random) {
                Some(text) if seed > 0 => text,
                _ => example.bus_file.clone(),
            };
            let bus = Bus::parse("random.toml", &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
            options.seed = seed;
            options.load = [0.0, 0.1, 0.5, 0.5, 0.9, 1.0][random.index(6)];
            options.exact = random.chance(0.2);
            options.minimal = random.chance(0.1);
            options.bridged = random.chance(0.3);
            let mut case = Case { name: example.name, text, bus, options, random };
            cases.note(&case);
            if let Err((kind, details)) = property(&mut case) {
                let description = format!(
                    "BUSLINT_PROTOCOL={} BUSLINT_FIRST_CASE={seed} BUSLINT_CASES=1\n{details}\n{:?}\n{}",
                    case.name, case.options, case.text
                );
                failures.entry(format!("{}: {kind}", example.name)).or_default().push(description);
            }
        }
    }
    assert!(!cases.0.is_empty(), "no case was run for the protocol {chosen:?}");
    let mut report = String::new();
    for (kind, failed) in failures {
        let shortest = failed.iter().min_by_key(|description| description.len()).unwrap();
        writeln!(report, "=== {kind} ({} of {count})\n{shortest}", failed.len()).unwrap();
    }
    assert!(report.is_empty(), "\n{report}");
    cases
}
