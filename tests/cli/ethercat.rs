//! EtherCAT's fields in requirements, and other people's captures, which are not part of the project.

use std::collections::BTreeSet;
use std::fs::File;
use std::process::Command;

use buslint_capture::{Event, Reader, Writer};
use buslint_decoder::ethercat::{DATAGRAM_OVERHEAD, RETURN_BIT, carrier, decode};
use serde_json::Value;

use crate::run::{Scratch, buslint, real_captures, root};

/// The Ethernet header and EtherCAT's.
const FIRST_DATAGRAM: usize = 16;

fn captures() -> Vec<String> {
    let files = std::fs::read_dir(real_captures().join("ethercat")).unwrap();
    let paths = files.map(|file| file.unwrap().path().display().to_string());
    paths.filter(|path| path.contains(".pcap")).collect()
}

#[test]
fn requirements_see_its_fields() {
    let scratch = Scratch::new();
    let text = "[[require]]\nname = 'all-in-op'\neach = \"command == 'LRW' and direction == 'returning'\"\n\
        always = \"wkc == 7 and wkcs[1] == 4 and al_state == 'OP'\"";
    let file = scratch.file("require.toml", text);
    let broken = ["healthy", "faulty"].map(|kind| {
        let capture = format!("{}/samples/ethercat-{kind}.pcapng", root().display());
        let report = buslint(&["check", &capture, "--require", &file, "--format", "json"]).json();
        assert!(report["requirements"][0]["held"].as_u64().unwrap() > 100, "{report}");
        report["requirements"][0]["broken"].as_u64().unwrap()
    });
    assert_eq!(broken, [0, 1]);
}

#[test]
#[ignore = "needs the real captures in BUSLINT_SHARED, and tshark"]
fn every_datagram_equals_that_of_tshark() {
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).unwrap(),
        None => text.parse().unwrap(),
    };
    let fields = ["ecat.cmd", "ecat.subframe.length", "ecat.cnt", "ecat.lad", "ecat.adp", "ecat.ado"];
    let mut compared = 0;
    for capture in captures() {
        let mut tshark = Command::new("tshark");
        tshark.args(["-r", &capture, "-T", "fields"]).args(fields.iter().flat_map(|field| ["-e", field]));
        let theirs = String::from_utf8(tshark.output().unwrap().stdout).unwrap();
        let ours = buslint(&["decode", &capture, "--format", "json"]).lines();
        assert_eq!(ours.len(), theirs.lines().count(), "{capture}");
        for (ours, theirs) in ours.iter().zip(theirs.lines()) {
            let list = |name: &str| -> Vec<u64> {
                ours["fields"][name].as_array().into_iter().flatten().filter_map(Value::as_u64).collect()
            };
            let (mut logical, mut slaves, mut registers) = (Vec::new(), Vec::new(), Vec::new());
            for (command, address) in list("commands").into_iter().zip(list("addresses")) {
                if (10..=12).contains(&command) {
                    logical.push(address);
                } else {
                    slaves.push(address & 0xFFFF);
                    registers.push(address >> 16);
                }
                compared += 1;
            }
            let theirs: Vec<Vec<u64>> =
                theirs.split('\t').map(|column| column.split_terminator(',').map(number).collect()).collect();
            let columns = [list("commands"), list("lengths"), list("wkcs"), logical, slaves, registers];
            assert_eq!(theirs, columns, "{capture}: {ours}");
        }
    }
    println!("{compared} datagrams");
    assert!(compared > 30_000);
}

#[test]
#[ignore = "needs the real captures in BUSLINT_SHARED"]
fn a_capture_gets_the_same_verdict_under_the_file_learnt_from_it() {
    for capture in captures().iter().filter(|capture| !capture.contains("no_slaves")) {
        let scratch = Scratch::new();
        let bus = scratch.file("bus.toml", buslint(&["learn", capture]).stdout);
        let ran = buslint(&["check", capture, "--bus", &bus]);
        assert_eq!(ran.code, buslint(&["check", capture]).code, "{}{}", ran.stdout, ran.stderr);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Edit {
    LoseReturn,
    LowerCounterOnce,
    LowerCounterForGood,
    Lengthen,
    Shorten,
}

/// Copies a capture, and edits the return of process data with the number `place` among those.
fn edit(capture: &str, edit: Edit, place: usize, path: &str) {
    let mut reader = Reader::new(capture, File::open(capture).unwrap()).unwrap();
    let (mut bytes, mut returns) = (Vec::new(), 0);
    let mut writer = Writer::new(&mut bytes);
    while let Some(event) = reader.next_event().unwrap() {
        let Event::Frame(frame) = event else {
            writer.write(&event).unwrap();
            continue;
        };
        let (payload, mut data, mut offset) = (frame.payload(), frame.data.to_vec(), FIRST_DATAGRAM);
        let mut datagrams = Vec::new();
        if let Some(returning) = carrier(&payload).filter(|it| it.source[0] & RETURN_BIT != 0) {
            decode(returning.into(), |datagram| datagrams.push(datagram)).unwrap();
        }
        let mut is_kept = true;
        for datagram in datagrams {
            let end = offset + DATAGRAM_OVERHEAD + datagram.data.len();
            if datagram.command.is_logical() {
                returns += 1;
                match edit {
                    Edit::LowerCounterForGood if returns >= place => data[end - 2] -= 1,
                    _ if returns != place => {}
                    Edit::LoseReturn => is_kept = false,
                    Edit::Lengthen => data[offset + 7] |= 0x04,
                    Edit::Shorten => data[offset + 6] -= 1,
                    _ => data[end - 2] -= 1,
                }
            }
            offset = end;
        }
        if is_kept {
            writer.write(&Event::Frame(frame.with_data(&data))).unwrap();
        }
    }
    writer.into_inner().unwrap();
    std::fs::write(path, bytes).unwrap();
}

#[test]
#[ignore = "needs the real captures in BUSLINT_SHARED"]
fn a_fault_in_real_process_data_gives_its_one_error() {
    let scratch = Scratch::new();
    let path = scratch.path("edited.pcapng");
    for name in ["ethercrab_dc_jitter", "ethercrab_two_groups"] {
        let capture = captures().into_iter().find(|path| path.contains(name)).unwrap();
        for (kind, rule) in [
            (Edit::LoseReturn, "ethercat.lost"),
            (Edit::LowerCounterOnce, "ethercat.wkc"),
            (Edit::LowerCounterForGood, "ethercat.wkc"),
            (Edit::Lengthen, "ethercat.malformed"),
            (Edit::Shorten, "ethercat.malformed"),
        ] {
            for place in [10, 100, 250] {
                edit(&capture, kind, place, &path);
                let report = buslint(&["check", &path, "--format", "json"]).json();
                let findings = report["findings"].as_array().unwrap().iter();
                let errors: Vec<_> = findings.filter(|it| it["severity"] == "error").collect();
                let rules: BTreeSet<_> = errors.iter().filter_map(|it| it["rule"].as_str()).collect();
                assert_eq!((errors.len(), rules), (1, [rule].into()), "{name}, {kind:?} at {place}");
            }
        }
    }
}
