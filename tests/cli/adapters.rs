//! Serial lines as adapters and recorders give them: in batches, cut by a snap length, or ending in noise.

use buslint_decoder::{Checksum, Value};
use serde_json::json;

use crate::run::{Scratch, buslint, root};

const GAP: &str = "framing = 'gap'\ngap = '2ms'";
const SLIP_END: u8 = 0xC0;

/// Frames have a kind, a number that must count up, any other bytes, and two of checksum.
fn bus(layout: &str, checksum: &str) -> String {
    format!(
        "protocol = 'custom'\nbitrate = 115200\n[layout]\n{layout}\n[fields]\nseq = {{ offset = 1 }}\n\
         crc = {{ offset = -2, size = 2, checksum = '{checksum}' }}\n\
         [[require]]\nname = 'in-order'\nalways = 'seq == prev(seq) + 1'\n"
    )
}

fn frame(bytes: &[u8], checksum: &str) -> Vec<u8> {
    let sum = Checksum::by_name(checksum).unwrap().compute(&[bytes]);
    [bytes, &sum.to_be_bytes()[2..]].concat()
}

/// A batch every 16 ms. Empty ones are left out.
fn table(batches: &[Vec<u8>]) -> String {
    let mut table = String::from("time,data\n");
    for (index, batch) in batches.iter().enumerate().filter(|(_, batch)| !batch.is_empty()) {
        table += &format!("{:.3},{}\n", 0.016 * index as f64, Value::Bytes(batch));
    }
    table
}

/// The report's number of frames, and its counts of findings.
fn check(bus: &str, capture: impl AsRef<[u8]>) -> serde_json::Value {
    let scratch = Scratch::new();
    let (bus, capture) = (scratch.file("bus.toml", bus), scratch.file("line", capture));
    let report = buslint(&["check", &capture, "--bus", &bus, "--format", "json"]).json();
    json!([report["frames"], report["counts"]])
}

#[test]
fn a_frame_that_shares_a_batch_is_not_the_padding_of_the_one_before() {
    let checksum = "CRC-16/IBM-3740";
    let bus = bus(&format!("{GAP}\nframe = 4"), checksum);
    let frames: Vec<_> = (0..8).map(|seq| frame(&[1, seq], checksum)).collect();
    let pairs: Vec<_> = frames.chunks(2).map(<[_]>::concat).collect();
    assert_eq!(check(&bus, table(&pairs)), json!([8, {}]));

    let padded: Vec<_> = frames.iter().map(|frame| [frame, &[0xFF][..]].concat()).collect();
    assert_eq!(check(&bus, table(&padded)), json!([8, {}]));
}

#[test]
fn a_zero_between_two_frames_goes_to_the_first_unless_frames_begin_with_zeros() {
    let checksum = "CRC-16/XMODEM";
    for kind in [1, 0] {
        let ends_in_zero = |seq| {
            let mut frames =
                (0..=u16::MAX).map(|it| frame(&[kind, seq, (it >> 8) as u8, it as u8], checksum));
            frames.find(|frame| (frame[5] == 0) == (kind != 0) && frame[2] != 0).unwrap()
        };
        let line: Vec<_> = (1..=20).flat_map(ends_in_zero).collect();
        let batches: Vec<_> = line.chunks(16).map(Vec::from).collect();
        assert_eq!(check(&bus(GAP, checksum), table(&batches)), json!([20, {}]), "kind {kind}");
    }
}

#[test]
fn a_line_that_ends_in_noise_does_not_pass() {
    let checksum = "sum16";
    for (layout, delimiter) in [(GAP, &[][..]), ("framing = 'slip'", &[SLIP_END])] {
        let sound = (0..8).map(|seq| [delimiter, &frame(&[1, seq], checksum), delimiter].concat());
        let ending_in = |bytes| {
            let noise = format!("9,{}\n", "55".repeat(bytes));
            check(&bus(layout, checksum), table(&sound.clone().collect::<Vec<_>>()) + &noise)
        };
        assert_eq!(ending_in(300), json!([8, {}]), "{layout}");
        assert_eq!(ending_in(5000), json!([9, {"custom.malformed": 1}]), "{layout}");
    }
}

#[test]
fn a_piece_that_the_snap_length_cut_is_judged_up_to_there_and_the_rest_is_lost() {
    const SNAP_LEN: usize = 9;
    let checksum = "sum16";
    let pcap = |pieces: &[&[u8]]| {
        let mut file = [0xA1B2_C3D4, 0x0004_0002, 0, 0, SNAP_LEN as u32, 147].map(u32::to_le_bytes).concat();
        for (second, numbers) in pieces.iter().enumerate() {
            let on_line = |&seq: &u8| [&[SLIP_END], &frame(&[1, seq], checksum)[..], &[SLIP_END]].concat();
            let piece: Vec<_> = numbers.iter().flat_map(on_line).collect();
            let kept = piece.len().min(SNAP_LEN);
            file.extend([second, 0, kept, piece.len()].map(|it| (it as u32).to_le_bytes()).concat());
            file.extend(&piece[..kept]);
        }
        file
    };
    let bus = bus("framing = 'slip'", checksum);
    assert_eq!(check(&bus, pcap(&[&[0], &[1], &[2, 3, 4], &[5], &[6]])), json!([5, {"capture.dropped": 1}]));
    assert_eq!(
        check(&bus, pcap(&[&[0], &[1], &[9, 3, 4], &[5], &[6]])),
        json!([5, {"capture.dropped": 1, "require.in-order": 1}])
    );
}

#[test]
fn long_frames_with_a_checksum_of_one_byte_are_found_in_batches() {
    const BYTES_A_SECOND: f64 = 240.0;
    let case = root().join("tests/cases/builders/token-negated-sum");
    let read = |extension| std::fs::read_to_string(case.with_extension(extension)).unwrap();
    let (rows, mut batches, mut start) = (read("csv"), vec![Vec::new(); 1000], None);
    for row in rows.lines().skip(1) {
        let (end, hex) = row.split_once(',').unwrap();
        let end: f64 = end.parse().unwrap();
        let first_end = end - (hex.len() / 2) as f64 / BYTES_A_SECOND;
        let since_start = first_end - *start.get_or_insert(first_end);
        for index in 0..hex.len() / 2 {
            let batch = (since_start + index as f64 / BYTES_A_SECOND) / 0.016;
            batches[batch as usize].push(u8::from_str_radix(&hex[2 * index..][..2], 16).unwrap());
        }
    }
    let bus = read("toml").replace("[layout]", &format!("tolerance = '16ms'\n[layout]\n{GAP}"));
    assert_eq!(check(&bus, table(&batches)), json!([rows.lines().count() - 1, {}]));
}
