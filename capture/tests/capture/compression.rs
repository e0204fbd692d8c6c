use crate::fixtures::{CANDUMP, compressed, pcapng};
use crate::transcript::{self, assert_ends};

#[test]
fn compressed_and_joined_files_read_as_plain_ones() {
    let plain = pcapng();
    let (first, second) = plain.split_at(101);
    for (first, second) in compressed(first).into_iter().zip(compressed(second)) {
        assert_eq!(transcript::of([first, second].concat()), transcript::of(&plain));
    }
}

#[test]
fn a_stream_that_ends_early_is_incomplete_even_between_records() {
    for packed in compressed(CANDUMP.as_bytes()) {
        for len in [8, packed.len() / 2, packed.len() - 4, packed.len() - 1] {
            let lines = transcript::of([&packed, &packed[..len]].concat());
            assert!(lines.len() > 9 && lines.last().unwrap().starts_with("Incomplete"), "{lines:#?}");
        }
    }
}

#[test]
fn a_wrong_checksum_is_an_error_after_the_frames() {
    let [mut gzip, ..] = compressed(CANDUMP.as_bytes());
    *gzip.iter_mut().nth_back(6).unwrap() ^= 1;
    assert_ends(gzip, 6, "in: line 9: cannot unpack gzip");
}

#[test]
fn layers_and_windows_are_limited() {
    let thrice = (0..3).fold(Vec::from(CANDUMP), |bytes, _| compressed(&bytes)[0].clone());
    assert_ends(thrice, 0, "in: it is compressed more than 2 times over");
    let window_of_1_gib = [0x28, 0xB5, 0x2F, 0xFD, 0, 20 << 3, 1, 0, 0];
    assert_ends(
        window_of_1_gib,
        0,
        "in: at byte offset 0: cannot unpack zstd: Frame requires too much memory",
    );
}
