//! Choosing nodes and identifiers by number, range or name.

use std::ops::RangeInclusive;
use std::str::FromStr;

use buslint_checker::parse_number;

use crate::exit::say;

/// One value of `--id` or `--node`.
#[derive(Clone, Debug)]
pub struct Choice {
    text: String,
    /// `None` if it is a name.
    numbers: Option<RangeInclusive<u64>>,
}

impl FromStr for Choice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.starts_with(|first: char| first.is_ascii_digit()) {
            return Ok(Self { text: text.into(), numbers: None });
        }
        let (first, last) = text.split_once("..").or(text.split_once('-')).unwrap_or((text, text));
        let numbers = parse_number(first)?..=parse_number(last)?;
        if numbers.is_empty() {
            return Err("give a range in rising order, as in 0x200..0x3FF".into());
        }
        Ok(Self { text: text.into(), numbers: Some(numbers) })
    }
}

impl Choice {
    pub fn name(&self) -> Option<&str> {
        self.numbers.is_none().then_some(&self.text)
    }
}

/// All values of one flag, and whether each has matched a frame.
pub struct Choices {
    flag: &'static str,
    list: Vec<(Choice, bool)>,
}

impl Choices {
    pub fn new(flag: &'static str, list: &[Choice]) -> Self {
        Self { flag, list: list.iter().map(|choice| (choice.clone(), false)).collect() }
    }

    /// With no choice, every frame is wanted.
    #[inline]
    pub fn wants(&mut self, number: Option<u64>, name: Option<&str>) -> bool {
        let mut is_wanted = self.list.is_empty();
        for (choice, has_matched) in &mut self.list {
            let matches = match &choice.numbers {
                Some(numbers) => number.is_some_and(|number| numbers.contains(&number)),
                None => name == Some(&choice.text),
            };
            *has_matched |= matches;
            is_wanted |= matches;
        }
        is_wanted
    }

    /// Adds what the same choices have matched in other frames.
    pub fn merge(&mut self, other: &Self) {
        for ((_, has_matched), (_, has_matched_other)) in self.list.iter_mut().zip(&other.list) {
            *has_matched |= has_matched_other;
        }
    }

    /// Returns whether there were any.
    pub fn warn_of_unmatched(&self) -> bool {
        let unmatched: Vec<_> = self.list.iter().filter(|(_, has_matched)| !has_matched).collect();
        for (choice, _) in &unmatched {
            say("warning", &format!("{} {} matches no frame", self.flag, choice.text));
        }
        !unmatched.is_empty()
    }
}
