//! A pass means that the bus file was kept, however many faults come together and whatever else is allowed.

use buslint_checker::protocols::can;
use buslint_checker::{Allowance, Bus, Outcome, Rule, Setup, Severity, Terms, Verdict};
use buslint_simulator::{Expected, Fault, faults, simulated_protocol};

use crate::buses::Variety;
use crate::cases::{Case, Failure, Hits, ensure, for_each_case, injection};
use crate::edits::{Edit, Editor, Recording};
use crate::traffic::{check, describe};

const MOST_FAULTS: usize = 3;
/// Of which some may be refused by the bus.
const ATTEMPTS: usize = 8;
/// Rules that are errors once a bus file declares the periods that they break.
const ERRORS_WHEN_DECLARED: [&str; 5] =
    ["can.absent", "can.rate", "can.silence", "can.wake", "can.wind-down"];
/// Faults of the whole bus, from which a message's timeout may follow.
const STOPS_MESSAGES: [&str; 4] = ["bus.silent", "can.silence", "can.wake", "can.wind-down"];

/// Adds the promises that the case's bus file could make and does not.
fn promise_more(case: &mut Case) {
    match case.name {
        "isotp" => case.text += "p2_star = '500ms'\n[[isotp.pair]]\nrequest = 0x7E0\nresponse = 0x7E8\n",
        "canopen" => case.text += "[[canopen.node]]\nid = 15\nheartbeat = '100ms'\n",
        "can" => {
            let messages = &case.bus.settings::<can::Settings>().unwrap().messages;
            let period = messages.iter().filter_map(|message| message.period_ns).min().unwrap();
            case.text += &format!(
                "\n[[can.message]]\nid = 0x18FF0001\nperiod = '{}ns'\nlength = 8\nmodulo = 15\n\
                 counter = {{ offset = 1, mask = 0x0F }}\nchecksum = {{ kind = 'e2e-p01', data_id = 1 }}\n",
                2 * period
            );
        }
        _ => {}
    }
    if case.name != "can" && case.bus.silence_ns().is_none() {
        case.text.insert_str(0, "silence = '60s'\n");
    }
    case.bus = Bus::parse("random.toml", &case.text).unwrap();
}

fn rule(name: &str) -> Option<&'static Rule> {
    Rule::all().find(|rule| rule.name == name)
}

fn is_error(name: &str) -> bool {
    ERRORS_WHEN_DECLARED.contains(&name) || rule(name).is_some_and(|rule| rule.severity == Severity::Error)
}

/// The faults that the bus itself can have, and so not the recorder's losses and steps.
fn bus_faults(case: &Case) -> Vec<&'static Fault> {
    let mut all = faults(simulated_protocol(&case.bus));
    all.retain(|fault| !fault.rule.starts_with("capture."));
    all
}

fn error_faults(case: &Case) -> Vec<&'static Fault> {
    let mut all = bus_faults(case);
    all.retain(|fault| is_error(fault.rule));
    all
}

/// Traffic with the case's injections.
struct Run {
    editor: Editor,
    expected: Vec<Expected>,
}

impl Run {
    fn healthy(case: &mut Case, frames: u64) -> Result<Self, Failure> {
        case.options.injections.clear();
        let (events, expected) = case.record(frames)?;
        Ok(Self { editor: Editor::new(case, events), expected })
    }

    /// Adds one of `choices` to the case's injections. `None` if the bus gives no chance to those that were tried.
    fn with_one_more(case: &mut Case, choices: &[&Fault], frames: u64) -> Result<Option<Self>, Failure> {
        for _ in 0..ATTEMPTS {
            let fault = case.pick(choices).unwrap();
            let place = 50 + case.random.index(frames as usize / 3) as u64;
            case.options.injections.push(injection(fault, place));
            match case.record(frames) {
                Ok((events, expected)) => {
                    return Ok(Some(Self { editor: Editor::new(case, events), expected }));
                }
                Err((_, cause))
                    if cause.contains("cannot be injected") || cause.contains("does not show") =>
                {
                    case.options.injections.pop();
                }
                Err(failure) => return Err(failure),
            }
        }
        Ok(None)
    }
}

fn judge(case: &Case, recording: &Recording, terms: Terms, groups: bool) -> Outcome {
    let mut setup = Setup::for_bus(case.bus.clone());
    setup.length_ns = Some(recording.length_ns);
    setup.terms = terms;
    setup.groups = groups;
    check(setup, &recording.events)
}

/// One of a series of runs, of which each has one fault more than the last. The first fault is an error.
struct Step {
    recording: Recording,
    description: String,
}

fn accumulate_faults(case: &mut Case) -> Result<Vec<Step>, Failure> {
    let frames = case.pick(&[500, 500, 1200]).unwrap();
    let mut run = Run::healthy(case, frames)?;
    let mut steps = Vec::new();
    for _ in 0..case.pick(&[0, 0, 0, 1, 1, 2, 3]).unwrap() {
        let choices = if steps.is_empty() { error_faults(case) } else { bus_faults(case) };
        let Some(next) = Run::with_one_more(case, &choices, frames)? else { break };
        run = next;
        let description = format!("{:?}", case.options.injections);
        steps.push(Step { recording: run.editor.apply(case, &[]), description });
    }
    let mut place = run.expected.last().map_or_else(|| run.editor.random_place(case), |it| it.earliest_frame);
    let mut edits = Vec::new();
    while steps.len() < MOST_FAULTS {
        place = match case.random.index(3) {
            0 => place,
            1 => (place + case.random.index(40) as u64).saturating_sub(20),
            _ => run.editor.random_place(case),
        };
        edits.push(run.editor.random_edit(case, place));
        let description = format!("{frames} frames, {:?}, {edits:?}", case.options.injections);
        steps.push(Step { recording: run.editor.apply(case, &edits), description });
    }
    Ok(steps)
}

/// Whether the run is inconclusive because the recorder is suspected.
fn doubts_recorder(outcome: &Outcome) -> bool {
    outcome.findings.iter().any(|finding| finding.rule.name == "capture.lossy")
}

#[test]
fn a_healthy_run_passes() {
    let mut passes = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        promise_more(case);
        let frames = 500 + case.random.index(500) as u64;
        let recording = Run::healthy(case, frames)?.editor.apply(case, &[]);
        for groups in [true, false] {
            let outcome = judge(case, &recording, Terms::default(), groups);
            ensure(outcome.verdict == Verdict::Pass, "no pass", || describe(&outcome))?;
        }
        passes.note(case);
        Ok(())
    });
    passes.assert_share(&cases, 1.0, "healthy runs");
}

#[test]
fn no_faulty_run_passes_and_a_further_fault_never_improves_the_verdict() {
    let mut followed_failures = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        promise_more(case);
        let mut has_failed = false;
        for Step { recording, description } in accumulate_faults(case)? {
            let outcome = judge(case, &recording, Terms::default(), true);
            let details = || format!("{description}: {}", describe(&outcome));
            ensure(outcome.verdict != Verdict::Pass, "passes", details)?;
            // With no frame left, nothing shows that the bus was recorded at all.
            if has_failed && outcome.frames > 0 {
                ensure(outcome.verdict == Verdict::Fail || doubts_recorder(&outcome), "improves", details)?;
                followed_failures.note(case);
            }
            has_failed = outcome.verdict == Verdict::Fail;
        }
        Ok(())
    });
    followed_failures.assert_share(&cases, 1.0, "faults that were added to a failing run");
}

#[test]
fn the_verdict_is_the_same_without_grouping() {
    let mut failures = Hits::default();
    let cases = for_each_case(3, Variety::Any, |case| {
        promise_more(case);
        for Step { recording, description } in accumulate_faults(case)? {
            let mut terms = Terms::default();
            let mut grouped = judge(case, &recording, terms.clone(), true);
            if grouped.verdict == Verdict::Fail {
                failures.note(case);
            }
            // With the head of a group allowed, the verdict rests on what stood under it.
            if case.random.chance(0.5)
                && let Some(head) = grouped.findings.iter().max_by_key(|finding| finding.symptom_count)
            {
                terms.severities.push((head.rule, None));
                grouped = judge(case, &recording, terms.clone(), true);
            }
            let allowed: Vec<_> = terms.severities.iter().map(|(rule, _)| rule.name).collect();
            let plain = judge(case, &recording, terms, false);
            ensure(grouped.verdict == plain.verdict, "differs", || {
                let grouped = describe(&grouped);
                let plain = describe(&plain);
                format!("{description}, allowing {allowed:?}\ngrouped: {grouped}\nnot grouped: {plain}")
            })?;
        }
        Ok(())
    });
    failures.assert_share(&cases, 1.0, "failing runs");
}

#[derive(Clone, Copy, Debug)]
enum Allow {
    Rule,
    RuleOnSubject,
}

impl Allow {
    const BOTH: [Self; 2] = [Self::Rule, Self::RuleOnSubject];

    fn terms(self, known: &[&Expected]) -> Terms {
        let mut terms = Terms::default();
        for expected in known {
            let rule = rule(expected.rule).unwrap();
            match self {
                Self::Rule => terms.severities.push((rule, None)),
                Self::RuleOnSubject => {
                    let node = expected.node.map(u64::from);
                    let id = expected.id;
                    terms.allowances.push(Allowance { rule, node, id, at_most: None, reason: None });
                }
            }
        }
        terms
    }

    /// Whether allowing `known` accepts a breach of `rule` by this node or identifier.
    fn covers(self, known: &Expected, rule: &str, node: Option<u32>, id: Option<u32>) -> bool {
        let is_same_subject =
            (known.node.is_none() || known.node == node) && (known.id.is_none() || known.id == id);
        known.rule == rule && (matches!(self, Self::Rule) || is_same_subject)
    }
}

#[test]
fn a_run_whose_one_fault_is_allowed_passes() {
    let mut allowed = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        promise_more(case);
        let mut choices = error_faults(case);
        // In so short a run its error frames also break `max_error_rate`, which is a promise of its own.
        choices.retain(|fault| fault.name != "receiver");
        let Some(run) = Run::with_one_more(case, &choices, 800)? else { return Ok(()) };
        let recording = run.editor.apply(case, &[]);
        let known: Vec<_> = run.expected.iter().filter(|expected| is_error(expected.rule)).collect();
        for allow in Allow::BOTH {
            let outcome = judge(case, &recording, allow.terms(&known), true);
            ensure(outcome.verdict == Verdict::Pass, &format!("{allow:?} does not pass"), || {
                format!("{known:?}: {}", describe(&outcome))
            })?;
        }
        allowed.note(case);
        Ok(())
    });
    allowed.assert_share(&cases, 0.5, "allowed faults");
}

/// Edits close to a known fault, each with the rule that it breaks and the identifier that breaks it.
fn edits_beside(case: &mut Case, run: &Run, known: &Expected) -> Vec<(Edit, &'static str, Option<u32>)> {
    let place = (known.earliest_frame + case.random.index(20) as u64).saturating_sub(10).clamp(20, 700);
    let mut edits = vec![(Edit::Damage(place), "link.fcs", None)];
    if let Some(edit @ Edit::Corrupt { message, .. }) = run.editor.corrupt(case, place..place + 80) {
        edits.push((edit, "can.checksum", message.number().try_into().ok()));
    }
    if case.name == "can"
        && !STOPS_MESSAGES.contains(&known.rule)
        && let Some(edit @ Edit::Mute { sender, .. }) = run.editor.stop(case, place)
    {
        edits.push((edit, "can.timeout", sender.number().try_into().ok()));
    }
    edits
}

#[test]
fn allowing_one_rule_or_subject_hides_no_other() {
    let mut others = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        promise_more(case);
        let choices = error_faults(case);
        let Some(first) = Run::with_one_more(case, &choices, 800)? else { return Ok(()) };
        let known = first.expected.iter().find(|expected| is_error(expected.rule)).unwrap();
        for (edit, rule, id) in edits_beside(case, &first, known) {
            let recording = first.editor.apply(case, std::slice::from_ref(&edit));
            for allow in Allow::BOTH.into_iter().filter(|allow| !allow.covers(known, rule, None, id)) {
                let outcome = judge(case, &recording, allow.terms(&[known]), true);
                ensure(outcome.verdict != Verdict::Pass, &format!("{allow:?} hides {rule}"), || {
                    format!("{known:?}, {edit:?}: {}", describe(&outcome))
                })?;
                others.note(case);
            }
        }

        let Some(both) = Run::with_one_more(case, &choices, 800)? else { return Ok(()) };
        let recording = both.editor.apply(case, &[]);
        let errors: Vec<_> = both.expected.iter().filter(|expected| is_error(expected.rule)).collect();
        for known in &errors {
            for allow in Allow::BOTH {
                let is_another = |other: &&Expected| {
                    other.injection != known.injection
                        && !allow.covers(known, other.rule, other.node, other.id)
                };
                if !errors.iter().any(is_another) {
                    continue;
                }
                let outcome = judge(case, &recording, allow.terms(&[known]), true);
                ensure(outcome.verdict != Verdict::Pass, &format!("{allow:?} hides an injection"), || {
                    format!("{known:?} of {errors:?}: {}", describe(&outcome))
                })?;
                others.note(case);
            }
        }
        Ok(())
    });
    others.assert_share(&cases, 1.0, "faults beside an allowed one");
}
