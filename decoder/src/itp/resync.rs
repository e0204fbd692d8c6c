//! Finding a packet's start in a stream of words, as figure 4 of Weaver's paper does.

/// The states, under the paper's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResyncState {
    /// Reenter: the listener has just come up.
    RE,
    /// Receive: waiting for a header word.
    RC,
    /// Non-header: a data word went by.
    NH,
    /// Header: a header word's sync was heard.
    HD,
    /// That word was the first of a pair.
    H1,
    /// That word was the second of a pair.
    H2,
    /// Error: the pair's first word was missed.
    ER,
    /// Resynchronised.
    RS,
}

impl ResyncState {
    /// Hears one word, and returns the states passed, in order. The last is the new state.
    pub fn hear(self, is_header: bool) -> &'static [Self] {
        use ResyncState::{ER, H1, H2, HD, NH, RC, RE, RS};
        match (self, is_header) {
            (RS, _) => &[RS],
            (RE, true) => &[RC, HD],
            (RE, false) => &[RC, NH, RC],
            (HD | H1, true) => &[H1, H2, RS],
            (HD | H1, false) => &[H2, ER, RC],
            (RC | NH | H2 | ER, true) => &[HD],
            (RC | NH | H2 | ER, false) => &[NH, RC],
        }
    }
}

/// The index of the first of two header words in a row.
pub(super) fn first_header_pair(words: impl Iterator<Item = bool>) -> Option<usize> {
    let mut state = ResyncState::RE;
    for (index, is_header) in words.enumerate() {
        state = *state.hear(is_header).last()?;
        if state == ResyncState::RS {
            return Some(index - 1);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::ResyncState::*;
    use super::*;

    #[test]
    fn a_lone_second_header_word_is_an_error_and_not_a_start() {
        assert_eq!(RE.hear(true), [RC, HD]);
        assert_eq!(HD.hear(false), [H2, ER, RC]);
        assert_eq!(first_header_pair([true, false, false, true, true, false].into_iter()), Some(3));
        assert_eq!(first_header_pair([false, true].into_iter()), None);
    }
}
