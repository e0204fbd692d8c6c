//! The pcap reader, behind each of its magic numbers.
#![no_main]

const MAGIC: [u32; 3] = [0xA1B2_C3D4, 0xA1B2_3C4D, 0xA1B2_CD34];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, rest)) = bytes.split_first() else { return };
    let magic = MAGIC[usize::from(choice / 2) % MAGIC.len()];
    let (magic, version) = if choice % 2 == 0 {
        (magic.to_le_bytes(), [2, 0, 4, 0])
    } else {
        (magic.to_be_bytes(), [0, 2, 0, 4])
    };
    buslint_fuzz::read(&[&magic, &version, rest], |_| {});
});
