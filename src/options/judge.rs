//! What counts as a failure, and which part of a capture is judged.

use anyhow::ensure;
use buslint_checker::{Bound, Elapsed, Rule, Setup, Severity};
use clap::builder::{PossibleValuesParser, TypedValueParser};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Judging")]
pub struct JudgeOptions {
    /// The least severity that fails the run
    #[arg(long, value_name = "SEVERITY", default_value = "error", value_parser = severity_parser())]
    fail_on: Severity,

    /// Switch a rule off; may be repeated
    #[arg(long, value_name = "RULE", value_parser = Rule::by_name, value_delimiter = ',')]
    allow: Vec<&'static Rule>,

    /// Make a rule an error; may be repeated
    #[arg(long, value_name = "RULE", value_parser = Rule::by_name, value_delimiter = ',')]
    deny: Vec<&'static Rule>,

    /// Leave out what comes before this: a time since the first frame (1.5s), or a frame's number
    #[arg(long, value_name = "PLACE", value_parser = parse_bound)]
    from: Option<Bound>,

    /// Leave out what comes after this
    #[arg(long, value_name = "PLACE", value_parser = parse_bound)]
    to: Option<Bound>,

    /// How many findings of each rule to keep; all are counted
    #[arg(long, value_name = "N", default_value_t = 1000)]
    max_findings: u64,
}

fn severity_parser() -> impl TypedValueParser<Value = Severity> {
    let severities = [Severity::Error, Severity::Warning, Severity::Info];
    PossibleValuesParser::new(severities.map(Severity::name)).map(move |name| {
        severities.into_iter().find(|severity| severity.name() == name).unwrap_or(Severity::Error)
    })
}

fn parse_bound(text: &str) -> Result<Bound, String> {
    text.parse().map(Bound::Frame).or_else(|_| text.parse().map(|Elapsed(time)| Bound::Time(time)))
}

impl JudgeOptions {
    pub fn apply(&self, mut setup: Setup) -> anyhow::Result<Setup> {
        if let Some(rule) = self.allow.iter().find(|rule| self.deny.contains(rule)) {
            anyhow::bail!("{} is both allowed and denied", rule.name);
        }
        let is_backwards = match (self.from, self.to) {
            (Some(Bound::Frame(from)), Some(Bound::Frame(to))) => from > to,
            (Some(Bound::Time(from)), Some(Bound::Time(to))) => from > to,
            _ => false,
        };
        ensure!(!is_backwards, "--from is after --to");
        setup.terms.severities.extend(self.allow.iter().map(|&rule| (rule, None)));
        setup.terms.severities.extend(self.deny.iter().map(|&rule| (rule, Some(Severity::Error))));
        (setup.fail_on, setup.max_findings, setup.from, setup.to) =
            (self.fail_on, self.max_findings, self.from, self.to);
        Ok(setup)
    }
}
