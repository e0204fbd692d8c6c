//! What counts as a failure, and which part of a capture is judged.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;

use buslint_checker::{Allowance, Rule, Setup, Severity, parse_number};
use buslint_decoder::can::HIGHEST_ID;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::range::RangeOptions;
use crate::live::parse_duration;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Judging")]
pub struct JudgeOptions {
    /// A file of requirements, beside any in the bus file; may be repeated
    #[arg(long, value_name = "FILE")]
    pub require: Vec<PathBuf>,

    /// The least severity that fails the run
    #[arg(long, value_name = "SEVERITY", default_value = "error", value_parser = severity_parser())]
    fail_on: Severity,

    /// Switch a rule off, or accept its findings on one message or node, as in can.timeout:0x300 or
    /// nop.timeout:3; may be repeated
    #[arg(long, value_name = "RULE[:SUBJECT]", value_delimiter = ',')]
    allow: Vec<String>,

    /// Make a rule an error; may be repeated
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    deny: Vec<String>,

    #[command(flatten)]
    range: RangeOptions,

    /// How long the recording went on from its first frame, for a log that does not say, as in 6s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    length: Option<Duration>,

    /// How many findings of each rule to keep; all are counted
    #[arg(long, value_name = "N", default_value_t = 1000)]
    max_findings: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Allow {
    Rule(&'static Rule),
    Subject(Allowance),
}

/// A subject is written as reports write it: an identifier with `0x`, and a node as its number.
fn parse_allow(text: &str, setup: &Setup) -> Result<Allow, String> {
    let Some((name, subject)) = text.split_once(':') else { return setup.rule(text).map(Allow::Rule) };
    let rule = setup.rule(name)?;
    let subject = subject.trim().to_ascii_lowercase();
    let mut allowance = Allowance { rule, node: None, id: None, at_most: None, reason: None };
    if subject.starts_with("0x") {
        let id = parse_number(&subject).ok().filter(|&id| id <= HIGHEST_ID);
        allowance.id = Some(id.ok_or("a CAN identifier is a hexadecimal number up to 0x1FFFFFFF")?);
        return Ok(Allow::Subject(allowance));
    }
    // candump writes 0x300 as 300, and a DBC as 768, so a bare number could be either.
    if rule.name.starts_with("can.") {
        return Err(format!("{0} is about messages: give an identifier with 0x, as in {0}:0x300", rule.name));
    }
    let number = subject.strip_prefix("node").unwrap_or(&subject).trim_start();
    allowance.node =
        Some(parse_number(number).map_err(|_| "give a node as 3 or node3, or a CAN identifier as 0x300")?);
    Ok(Allow::Subject(allowance))
}

fn severity_parser() -> impl TypedValueParser<Value = Severity> {
    let severities = [Severity::Error, Severity::Warning, Severity::Info];
    PossibleValuesParser::new(severities.map(Severity::name)).map(move |name| {
        severities.into_iter().find(|severity| severity.name() == name).unwrap_or(Severity::Error)
    })
}

impl JudgeOptions {
    pub fn apply(&self, mut setup: Setup) -> anyhow::Result<Setup> {
        let mut denied = Vec::new();
        for name in &self.deny {
            denied.push(setup.rule(name).map_err(|cause| anyhow!("--deny {name}: {cause}"))?);
        }
        for text in &self.allow {
            match parse_allow(text, &setup).map_err(|cause| anyhow!("--allow {text}: {cause}"))? {
                Allow::Rule(rule) if denied.contains(&rule) => {
                    anyhow::bail!("{} is both allowed and denied", rule.name)
                }
                Allow::Rule(rule) => setup.terms.severities.push((rule, None)),
                Allow::Subject(allowance) => setup.terms.allowances.push(allowance),
            }
        }
        setup.terms.severities.extend(denied.into_iter().map(|rule| (rule, Some(Severity::Error))));
        setup.fail_on = self.fail_on;
        setup.max_findings = self.max_findings;

        setup.length_ns = self.length.map(|length| i64::try_from(length.as_nanos()).unwrap_or(i64::MAX));
        self.range.apply(setup)
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        judge: JudgeOptions,
    }

    fn setup(flags: &str) -> anyhow::Result<Setup> {
        Flags::try_parse_from(format!("buslint {flags}").split(' '))?.judge.apply(Setup::default())
    }

    #[test]
    fn subjects_become_allowances_and_a_bare_rule_is_switched_off() {
        let subjects = "can.timeout:0x300,nop.timeout:3,nop.order:node12,nop.order:node0x21";
        let setup =
            setup(&format!("--allow {subjects} --allow can.rate --deny nop.order --length 6s")).unwrap();
        let allowed: Vec<_> = setup.terms.allowances.iter().map(|it| (it.id, it.node)).collect();
        assert_eq!(allowed, [(Some(0x300), None), (None, Some(3)), (None, Some(12)), (None, Some(0x21))]);
        let severities: Vec<_> = setup.terms.severities.iter().map(|(rule, it)| (rule.name, *it)).collect();
        assert_eq!(severities, [("can.rate", None), ("nop.order", Some(Severity::Error))]);
        assert_eq!(setup.length_ns, Some(6_000_000_000));
    }

    #[test]
    fn what_is_unclear_is_refused() {
        for (flags, words) in [
            ("--allow can.timeout:300", "can.timeout:0x300"),
            ("--allow can.timeout:0x20000000", "up to 0x1FFFFFFF"),
            ("--allow nop.timeout:", "node3"),
            ("--allow nop.timeout --deny nop.timeout", "both allowed and denied"),
            ("--length 0s", "above zero"),
        ] {
            let error = setup(flags).unwrap_err().to_string();
            assert!(error.contains(words), "{flags}: {error}");
        }
    }
}
