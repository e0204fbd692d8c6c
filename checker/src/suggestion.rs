//! Suggests the nearest name for a misspelt one.

/// The most characters of a name to repeat.
const SHOWN: usize = 80;
/// The most names that a message lists.
pub(crate) const MAX_LISTED: usize = 20;

/// Says that there is no `what` called `name`, and which of `known` is nearest.
pub fn unknown(what: &str, name: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let name: String = name.chars().take(SHOWN).flat_map(char::escape_debug).collect();
    let mut known: Vec<String> = known.into_iter().map(|candidate| candidate.as_ref().to_owned()).collect();
    known.retain(|candidate| *candidate != name);
    let distance =
        |candidate: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &candidate.to_lowercase());
    match known.iter().min_by_key(|candidate| distance(candidate)) {
        Some(nearest) if distance(nearest) <= nearest.len() / 2 || known.len() > MAX_LISTED => {
            format!("unknown {what} `{name}`; did you mean `{nearest}`?")
        }
        Some(_) => format!("unknown {what} `{name}`; expected one of: {}", known.join(", ")),
        None => format!("unknown {what} `{name}`; none is allowed here"),
    }
}
