//! `buslint rules`: the rules, listed or explained.

use anyhow::anyhow;
use buslint_checker::{Protocol, Rule};
use serde_json::json;

use crate::exit::Exit;
use crate::output::write_all;

const EXAMPLES: &str = "\
Examples:
  buslint rules
  buslint rules token
  buslint rules nop.timeout";

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    Text,
    /// One object for each rule, each on one line
    Json,
    /// The manual's page
    Markdown,
}

/// List the rules, or explain one
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A rule to explain, or a protocol whose rules to list
    #[arg(value_name = "RULE")]
    name: Option<String>,

    /// The output's format
    #[arg(short, long, value_enum, default_value_t = Format::Text)]
    format: Format,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let rules: Vec<_> = match self.name.as_deref() {
            None => Rule::all().collect(),
            Some(name) => match Protocol::by_name(name) {
                Ok(protocol) => protocol.rules().to_vec(),
                Err(_) => vec![Rule::by_name(name).map_err(|cause| anyhow!(cause))?],
            },
        };
        let text = match (self.format, &rules[..]) {
            (Format::Text, [rule]) => explanation(rule),
            (Format::Text, _) => list(&rules),
            (Format::Json, _) => rules.iter().map(|rule| json_line(rule)).collect(),
            (Format::Markdown, _) => markdown(&rules),
        };
        write_all(None, &text)?;
        Ok(Exit::Pass)
    }
}

fn list(rules: &[&Rule]) -> String {
    let width = rules.iter().map(|rule| rule.name.len()).max().unwrap_or(0);
    rules
        .iter()
        .map(|rule| format!("{:width$}  {:7}  {}\n", rule.name, severity(rule), rule.summary))
        .collect()
}

fn explanation(rule: &Rule) -> String {
    format!(
        "{} ({}): {}\n\n{}\n",
        rule.name,
        severity(rule),
        rule.summary,
        textwrap::fill(rule.explanation, 80)
    )
}

fn json_line(rule: &Rule) -> String {
    json!({"rule": rule.name, "severity": severity(rule), "summary": rule.summary, "explanation": rule.explanation}).to_string() + "\n"
}

fn markdown(rules: &[&Rule]) -> String {
    let mut page = String::from(
        "# Rules\n\n\
         <!-- Written by `buslint rules --format markdown`. -->\n\n\
         `buslint rules NAME` says exactly when a rule is broken, and whom its finding names. A frame that breaks several\n\
         rules is reported under the first in its protocol's table. You can [change a rule's severity](ci.md#choosing-what-fails).\n",
    );
    let protocols = Protocol::all().iter().map(|protocol| {
        (format!("[{}](protocols/{}.md)", protocol.title(), protocol.name()), protocol.rules())
    });
    for (title, own) in std::iter::once(("Every protocol".into(), Rule::shared())).chain(protocols) {
        let row = |rule: &&Rule| format!("| `{}` | {} | {} |\n", rule.name, severity(rule), rule.summary);
        let rows: String = own.iter().filter(|rule| rules.contains(rule)).map(row).collect();
        if !rows.is_empty() {
            page += &format!("\n## {title}\n\n| Rule | Default | When |\n| --- | --- | --- |\n{rows}");
        }
    }
    page
}

fn severity(rule: &Rule) -> &'static str {
    if rule.is_off_by_default { "off" } else { rule.severity.name() }
}
