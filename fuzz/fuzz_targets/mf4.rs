//! The MF4 reader, on a sound file of each kind with bytes changed, cut off and added.
#![no_main]

#[allow(dead_code, reason = "only the whole files are needed")]
#[path = "../../capture/tests/capture/mf4_files.rs"]
mod files;

use std::sync::LazyLock;

static FILES: LazyLock<[Vec<u8>; 6]> = LazyLock::new(|| files::STORAGES.map(files::file));

libfuzzer_sys::fuzz_target!(|input: (u8, u8, Vec<(u16, u8)>, &[u8])| {
    let (choice, cut, changes, end) = input;
    let mut file = FILES[usize::from(choice) % FILES.len()].clone();
    let len = file.len();
    for (place, byte) in changes {
        file[usize::from(place) % len] = byte;
    }
    buslint_fuzz::read(&[&file[..len - usize::from(cut)], end], |_| {});
});
