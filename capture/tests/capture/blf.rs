use crate::fixtures::{blf, blf_objects};
use crate::transcript::{self, assert_ends};

#[test]
fn objects_are_the_same_however_containers_split_them() {
    for (container_len, compressed) in [(1000, true), (1000, false), (1, true), (7, false), (50, true)] {
        assert_eq!(
            transcript::of(blf(&blf_objects(), container_len, compressed)),
            [
                "interface 1 step 1",
                "#1 @0 t1000 123 [0a0b]",
                "#2 @0 t2000 456 [remote 3]",
                "interface 2 step 1",
                "#3 @1 t3000 123x fd brs [070707070707070707070707]",
                "#4 @0 t4000 31 fd esi [08]",
                "#5 @0 t5000 a0 error [0000801900000000]",
                "interface eth1 step 1",
                "#6 @2 t6000 ffffffffffff0202020202028100000588b509 of 19",
            ]
        );
    }
}

#[test]
fn every_cut_after_the_header_shows_by_the_stated_size() {
    let file = blf(&blf_objects(), 200, true);
    for len in 144..file.len() - 4 {
        let last = transcript::of(&file[..len]).pop().unwrap();
        assert_eq!(last, r#"Incomplete("the file is shorter than the size that it states")"#, "{len} bytes");
    }
}

#[test]
fn corruption_comes_after_the_frames_before_it() {
    let mut objects = blf_objects();
    objects[56..58].copy_from_slice(&[0, 0x40]);
    assert_ends(blf(&objects, 1000, true), 1, "in: at byte offset 48 of the unpacked data: corrupt object");

    let mut file = blf(&blf_objects(), 48, false);
    file[224 + 24..][..4].copy_from_slice(&u32::MAX.to_le_bytes());
    assert_ends(
        &file,
        1,
        "in: at byte offset 48 of the unpacked data: cannot unpack BLF: at byte offset 224 of the file: a container of 4294967295 bytes is over the limit",
    );
}
