//! The readers of text logs, each of which has a seed.
#![no_main]

use std::io::Cursor;

use buslint_capture::{ReadOptions, Reader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    buslint_fuzz::read(&[bytes], |_| {});
    // A first line that names columns makes the rest a home-made table.
    let text = String::from_utf8_lossy(bytes);
    let Some((names, rows)) = text.split_once('\n') else { return };
    let Ok(columns) = names.parse() else { return };
    let mut options = ReadOptions::default();
    options.text.columns = Some(columns);
    let Ok(mut reader) = Reader::new_with("fuzz", Cursor::new(rows.to_owned()), &options) else { return };
    while let Ok(Some(_)) = reader.next_event() {}
});
