//! Keeps users' text from steering a terminal.

use std::borrow::Cow;

/// Control characters and those that change the direction of text, and two that XML forbids.
fn steers(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}')
}

fn spell_out(text: &str, spell: fn(char) -> String) -> Cow<'_, str> {
    // With no early exit, this looks at many bytes at once.
    let is_plain = text.bytes().fold(true, |is_plain, byte| is_plain & (b' '..=b'~').contains(&byte));
    if is_plain || !text.contains(steers) {
        return text.into();
    }
    let mut spelt = String::new();
    for character in text.chars() {
        if steers(character) {
            spelt += &spell(character);
        } else {
            spelt.push(character);
        }
    }
    spelt.into()
}

/// `text` with control characters and direction overrides spelt out, as in `\u{1b}`.
pub fn printable(text: &str) -> Cow<'_, str> {
    spell_out(text, |character| character.escape_default().to_string())
}

/// The same for one line of JSON, which keeps its meaning.
pub fn printable_json(line: &str) -> Cow<'_, str> {
    spell_out(line, |character| format!("\\u{:04x}", u32::from(character)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_are_spelt_out_and_other_scripts_are_kept() {
        assert_eq!(super::printable("a\u{1b}[2J\n\u{9b}\u{202e}é泵"), "a\\u{1b}[2J\\n\\u{9b}\\u{202e}é泵");
    }
}
