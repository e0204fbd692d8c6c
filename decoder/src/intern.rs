//! Names from users' files that live as long as the built-in ones.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// A copy that is never freed. It is made once, so that reading a file again costs no memory.
pub fn intern(text: &str) -> &'static str {
    static MADE: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = made.get(text) {
        return known;
    }
    let copy = String::from(text).leak();
    made.insert(copy);
    copy
}
