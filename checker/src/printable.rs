//! Keeps users' text from steering a terminal.

use std::borrow::Cow;

/// `text` with control characters and direction overrides spelt out, as in `\u{1b}`.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers = |character: char| {
        character.is_control()
            || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}')
    };
    if !text.contains(steers) {
        return text.into();
    }
    let spelt = |character: char| {
        if steers(character) { character.escape_default().to_string() } else { character.to_string() }
    };
    text.chars().map(spelt).collect::<String>().into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_are_spelt_out_and_other_scripts_are_kept() {
        assert_eq!(super::printable("a\u{1b}[2J\n\u{9b}\u{202e}é泵"), "a\\u{1b}[2J\\n\\u{9b}\\u{202e}é泵");
    }
}
