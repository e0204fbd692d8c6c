//! Findings as comments on frames, and the script that turns those into fields and expert items.

use std::fmt;

use buslint_decoder::printable;

use crate::Error;
use crate::model::Model;
use crate::script::{self, Script};

const TEMPLATE: &str = include_str!("templates/findings.lua");
/// Far more than a sentence needs. A comment of pcapng is cut at 64 KiB, and would lose its brackets.
const LONGEST_MESSAGE: usize = 8192;
const SEVERITIES: [&str; 5] = ["error", "warning", "info", "allowed", "expected"];
/// What a notice has in place of a rule.
const NO_RULE: &str = "check";

/// What a [`Comment`] tells of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommentKind {
    /// The finding with this serial.
    Finding(u64),
    /// A further breach of that finding's rule, by the same node or message.
    Repeat(u64),
    /// Another breach, which that finding explains.
    Symptom(u64),
    /// A finding of a live run that later frames may still explain.
    Provisional,
    /// No finding, but something about the run that its user must know.
    Notice,
}

/// A finding, or one of its breaches, as it is written on a frame.
#[derive(Clone, Debug)]
pub struct Comment {
    /// What it tells of.
    pub kind: CommentKind,
    /// The finding's: `error`, `warning`, `info`, `allowed` or `expected`.
    pub severity: &'static str,
    /// The name of the finding's rule.
    pub rule: &'static str,
    /// What happened.
    pub message: String,
    /// The node at fault.
    pub node: Option<u64>,
    /// The CAN identifier.
    pub id: Option<u32>,
    /// The frame on which it happened, if the comment is on another.
    pub frame: Option<u64>,
}

impl Comment {
    /// Starts each one, so that a filter finds them.
    const PREFIX: &str = "buslint: ";

    /// Whether a text starts with `buslint: SEVERITY RULE: `, as the script also asks. Any other is the user's own.
    pub fn is_generated(text: &str) -> bool {
        let Some(rest) = text.strip_prefix(Self::PREFIX) else { return false };
        let Some((heading, _)) = rest.split_once(": ") else { return false };
        let Some((severity, rule)) = heading.split_once(' ') else { return false };
        let family = rule.split_once('.').map_or("", |(family, _)| family);
        let has_family =
            !family.is_empty() && family.chars().all(|it| it.is_ascii_alphanumeric() || it == '-');
        SEVERITIES.contains(&severity) && (has_family || rule == NO_RULE)
    }

    /// A notice, which has the word `check` in place of a rule.
    pub fn notice(severity: &'static str, message: String) -> Self {
        Self {
            kind: CommentKind::Notice,
            severity,
            rule: NO_RULE,
            message,
            node: None,
            id: None,
            frame: None,
        }
    }
}

/// The brackets always come last, so no text of a user's can pass for them.
impl fmt::Display for Comment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut facts = vec![match self.kind {
            CommentKind::Finding(serial) => format!("finding {serial}"),
            CommentKind::Repeat(serial) => format!("repeat of finding {serial}"),
            CommentKind::Symptom(serial) => format!("symptom of finding {serial}"),
            CommentKind::Provisional => "provisional".into(),
            CommentKind::Notice => "notice".into(),
        }];
        facts.extend(self.node.map(|node| format!("node {node}")));
        facts.extend(self.id.map(|id| format!("id 0x{id:03X}")));
        facts.extend(self.frame.map(|frame| format!("on frame {frame}")));
        // A colon and a space end the rule, and a requirement's name may have them too.
        let rule = printable(self.rule).replace(": ", ":\u{A0}");
        let message = printable(&self.message);
        let message = &message[..message.floor_char_boundary(LONGEST_MESSAGE)];
        write!(formatter, "{}{} {rule}: {message} [{}]", Self::PREFIX, self.severity, facts.join(", "))
    }
}

/// The post-dissector for [`Comment`]s, once it has read some of each kind back.
pub fn findings_script() -> Result<Script, Error> {
    let lua = script::heading("buslint's findings, on any bus", "It is the same for every bus.") + TEMPLATE;
    verify(&lua).map_err(Error::Script)?;
    Ok(Script { name: "findings", lua })
}

fn verify(lua: &str) -> Result<(), String> {
    let model = Model::new()?;
    model.load(lua)?;
    let mut texts = vec!["buslint: error here: is it? [node 1]".to_owned()];
    let mut expected = Vec::new();
    let message = "a: \"b\" %s 泵 [finding 9, node 9]";
    for (severity, kind, kind_name, has_numbers) in [
        ("error", CommentKind::Finding(7), "finding", true),
        ("warning", CommentKind::Repeat(7), "repeat", false),
        ("info", CommentKind::Symptom(7), "symptom", true),
        ("allowed", CommentKind::Provisional, "provisional", false),
        ("expected", CommentKind::Notice, "notice", true),
    ] {
        let node = has_numbers.then_some(u64::MAX);
        let id = has_numbers.then_some(0x1A0);
        let frame = has_numbers.then_some(12);
        let rule = if kind == CommentKind::Notice { NO_RULE } else { "require.brake: on time" };
        let comment = Comment { kind, severity, rule, message: message.into(), node, id, frame };
        texts.push(comment.to_string());
        let mut fields = vec![
            ("severity", severity.to_owned()),
            ("rule", comment.rule.into()),
            ("message", message.into()),
            ("kind", kind_name.into()),
        ];
        fields.extend(
            (!matches!(kind, CommentKind::Provisional | CommentKind::Notice))
                .then(|| ("finding", "7".into())),
        );
        fields.extend(node.map(|node| ("node", node.to_string())));
        fields.extend(id.map(|id| ("id", id.to_string())));
        fields.extend(frame.map(|frame| ("frame", frame.to_string())));
        fields.push((severity, format!("{}: {message}", comment.rule)));
        expected.extend(fields.iter().map(|(name, value)| format!("buslint.{name}={value}")));
    }
    let shown = model.post_dissect(&texts)?;
    let found: Vec<_> = shown.lines().filter(|line| line.starts_with("buslint.")).collect();
    if found == expected { Ok(()) } else { Err(format!("it shows {found:?}, and not {expected:?}")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_that_misreads_a_comment_is_refused() {
        let lua = findings_script().unwrap().lua;
        assert_eq!(lua, include_str!("../lua/findings.lua"), "run `buslint dissector --findings`");
        for (right, wrong) in
            [("^(.*) %[(%l[%w ,]*)%]$", "^(.-) %[(%l[%w ,]*)%]"), ("fields.rule, rule", "fields.rule, rest")]
        {
            assert!(lua.contains(right) && verify(&lua.replace(right, wrong)).is_err(), "{wrong}");
        }
    }
}
