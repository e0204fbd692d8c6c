//! Users' requirements as a file has them: `[[require]]`, `[define]` and `[fields]`.

mod fields;
mod frame_reader;
mod keys;
mod model;
mod pattern;
mod reader;
mod vocabulary;

use std::sync::Arc;

use buslint_decoder::expression::{Expression, Kind, Remembered, Source, Style, check};
use buslint_decoder::fields::General;
use toml::Spanned;
use toml::de::DeValue;

pub(crate) use self::frame_reader::FrameReader;
pub(crate) use self::keys::NumberOrText;
use self::keys::{RequireKeys, Tables, in_order};
pub use self::model::Requirements;
use self::model::Word;
pub(crate) use self::model::{
    Answer, BusName, Condition, Hold, Limits, MAX_KEYS, MAX_STATES, Machine, Pattern, Repeats, Requirement,
    ScopeRules, Sequence, Trigger, Variable,
};
use self::reader::Reader;
pub(crate) use self::vocabulary::Known;
use self::vocabulary::Vocabulary;
use super::error::{Mistake, Place, deserialize};
use super::value::Time;
use crate::outcome::{Rule, RuleKind, Severity};

pub(super) const KEYS: [&str; 3] = ["require", "define", "fields"];
/// The most requirements in a run. Each is a rule, which the run's tables are searched for.
const MAX_REQUIREMENTS: usize = 4096;
const LONGEST_NAME: usize = 128;

impl Requirements {
    /// Adds those in a bus's own `table`. They see only that bus, and its names are not for others. While those
    /// names hold, `complete` reads the bus's other expressions.
    pub(super) fn add_on(
        &mut self,
        bus: &BusName,
        table: Option<&Spanned<DeValue<'_>>>,
        text: &str,
        known: &Known,
        complete: impl FnOnce(&mut FrameReader<'_, '_>) -> Result<(), Mistake>,
    ) -> Result<(), Mistake> {
        let words_for_all = self.words.len();
        if let Some(table) = table {
            self.add(table, text, known, Some(bus))?;
        }
        let vocabulary = &mut Vocabulary::new(self, known, Some(bus));
        complete(&mut FrameReader::new(Reader { text, vocabulary }, bus, known))?;
        self.words.truncate(words_for_all);
        Ok(())
    }

    /// Reads a condition that is judged apart from the engine, and what its `prev` and `seen` keep.
    pub(crate) fn read_filter(
        &mut self,
        text: &str,
        known: &Known,
    ) -> Result<(Expression, Vec<Remembered>), String> {
        let mut vocabulary = Vocabulary::new(self, known, None);
        vocabulary.memories = Some(Vec::new());
        let condition =
            Source::parse(text).and_then(|source| check(&source, Some(Kind::Truth), &mut vocabulary));
        let condition = condition.map_err(|error| error.cause)?;
        for &index in vocabulary.expressions.keys() {
            if let Variable::Machine(_)
            | Variable::Field { general: Some(General::Layer | General::Message), .. } =
                vocabulary.requirements.variables[index]
            {
                return Err("a filter can name no machine, `layer` or `message`".into());
            }
        }
        Ok((condition, vocabulary.memories.unwrap_or_default()))
    }

    /// Adds those of one table of `text`.
    pub(super) fn add(
        &mut self,
        table: &Spanned<DeValue<'_>>,
        text: &str,
        known: &Known,
        on: Option<&BusName>,
    ) -> Result<(), Mistake> {
        if KEYS.iter().all(|key| table.get_ref().get(key).is_none()) {
            return Ok(());
        }
        let tables: Tables = deserialize(table)?;
        let mut vocabulary = Vocabulary::new(self, known, on);
        for (name, written) in &tables.define {
            let source =
                Source::parse(written.get_ref()).map_err(|error| reader::locate(written, text, error))?;
            vocabulary.add_word(name, Word::Definition(source))?;
        }
        for (name, keys) in in_order(&tables.fields) {
            if known.are_declared && known.fields.iter().any(|(own, _)| own == name.get_ref()) {
                return Err(name.error(format!("`{name}` is one of the protocol's own fields")));
            }
            let user = fields::validate(name, keys, &mut Reader { text, vocabulary: &mut vocabulary })?;
            vocabulary.add_word(
                name,
                Word::Field(Expression::field(user.field.clone(), Style::clone(&user.style))),
            )?;
            vocabulary.requirements.fields.push((on.cloned(), user));
        }
        for (offset, keys) in tables.require.iter().map(Spanned::get_ref).enumerate() {
            if let Some(states) = &keys.state {
                let states =
                    in_order(states.get_ref()).into_iter().map(|(name, _)| name.get_ref().clone()).collect();
                let index = vocabulary.requirements.list.len() + offset;
                vocabulary
                    .add_word(&keys.name, Word::Machine { index, states, has_per: keys.per.is_some() })?;
            }
        }
        Reader { text, vocabulary: &mut vocabulary }.check_definitions(&tables.define)?;
        for keys in &tables.require {
            let requirement = validate(keys, &mut Reader { text, vocabulary: &mut vocabulary })?;
            vocabulary.requirements.list.push(Arc::new(requirement));
        }
        Ok(())
    }
}

fn validate(table: &Spanned<RequireKeys>, reader: &mut Reader<'_, '_>) -> Result<Requirement, Mistake> {
    let keys = table.get_ref();
    let name = keys.name.get_ref().trim();
    let rule_name = format!("require.{name}");
    let earlier = &reader.vocabulary.requirements.list;
    if name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
        return Err(keys.name.error(format!("must be one line of 1 to {LONGEST_NAME} characters")));
    } else if earlier.iter().any(|other| other.rule.name.eq_ignore_ascii_case(&rule_name)) {
        return Err(keys.name.error(format!("another requirement is called `{name}` too")));
    } else if earlier.len() >= MAX_REQUIREMENTS {
        return Err(table.error(format!("a run has at most {MAX_REQUIREMENTS} requirements")));
    }
    reader.vocabulary.memories = Some(Vec::new());
    reader.vocabulary.next_bit = 1;
    if keys.for_.is_some() && keys.after.is_none() {
        return Err(table.error_at(&["for"], "needs an `after` to count from"));
    }
    let scope = ScopeRules {
        condition: reader.optional_condition(&keys.while_)?,
        after: reader.optional_trigger(&keys.after)?,
        until: reader.optional_trigger(&keys.until)?,
        length: keys.for_.map(Time::ns),
        settle: keys.settle.map_or(0, Time::ns),
    };
    let pattern = pattern::validate(table, reader)?;
    let mut per = Vec::new();
    if let Some(list) = &keys.per {
        for entry in reader::entries(list)? {
            per.push(reader.value(&entry)?);
        }
    }
    let about = keys.about.as_ref().map(|about| about.trim().to_owned()).filter(|about| !about.is_empty());
    let summary = about.as_deref().unwrap_or("A requirement was broken");
    Ok(Requirement {
        rule: Rule::intern(&rule_name, RuleKind::Content, Severity::Error, summary),
        name: name.into(),
        about,
        is_optional: keys.optional,
        on: reader.vocabulary.on.cloned(),
        per,
        scope,
        pattern,
        memories: reader.vocabulary.memories.take().unwrap_or_default(),
    })
}
