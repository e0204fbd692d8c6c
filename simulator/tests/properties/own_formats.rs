//! Buses that use the papers' options and formats of their own are simulated as they are checked.

use buslint_checker::{Bus, Verdict};
use buslint_simulator::{Options, Span};

use crate::traffic::{check_on, describe, simulate};

const NOP: &str =
    "protocol = 'nop'\nbitrate = 1e8\n[nop]\norder = [1, 2, 3, 4]\ntimeout = '500us'\nrepeat = 'bus'\n";
const HYBRID: &str = "protocol = 'hybrid'\nbitrate = 1e6\n[hybrid]\nzone1 = '50us'\nzone2 = '20us'\nzone4 = '160us'\nprecision = '20us'\n";

#[test]
fn each_passes_when_healthy_and_shows_a_fault() {
    let slots = |first: &str| {
        format!(
            "slot = [{{ length = '1ms', frames = 4, hard = [17] {first} }}, {{ length = '1ms', frames = 4, hard = [18] }}]\n"
        )
    };
    let buses = [
        (format!("{NOP}single_timeout = true\n[layout]\nudp_port = 5000\nsender = {{ from = 'source-ip', offset = 15 }}\nsuspect = 'none'"), "dead"),
        (format!("{NOP}[layout]\nsender = {{ from = 'source-mac', offset = -1 }}\nlength = 'none'\ntype = {{ offset = -1 }}"), "dead"),
        (format!("{NOP}[layout]\nlength = {{ offset = 4, add = 1 }}\nstamp = {{ offset = -4, size = 4 }}"), "dead"),
        ("protocol = 'itp'\nbitrate = 1e6\n[itp]\norder = [1, 2, 3]\ntimeout = '10us'\n[layout]\nheader_sync = 0x4C\ndata_crc = 'xor8'".into(), "malformed"),
        ("protocol = 'token'\nbitrate = 1e6\n[token]\nmode = 'virtual'\nschedules = [[1, 2]]\n[layout]\nframe = 16\nheader = 3\nlength = 'none'\nrequest = 'none'\ncrc = { offset = -1 }\nframe_crc = 'sum8'".into(), "crc"),
        ("protocol = 'fifo-can'\nbitrate = 1e6\n[fifo-can]\nslots = 8\nclass_bits = 1\nwait_bits = 5\nstream = [{ node = 1, class = 0, period = '1ms' }, { node = 1, class = 1 }, { node = 2, staggered = true }]".into(), "unknown-node"),
        (format!("{HYBRID}{}[layout]\nslot = 'none'", slots(", master = 1")), "omission"),
        (format!("{HYBRID}{}", slots("")), "omission"),
    ];
    for ((text, fault), seed) in buses.iter().flat_map(|bus| (1..5).map(move |seed| (bus, seed))) {
        let bus = Bus::parse("bus.toml", text).unwrap();
        let mut options = Options { seed, length: Some(Span::Frames(1000)), ..Options::default() };
        let outcome = check_on(&bus, &simulate(&bus, &options).unwrap().0);
        assert!(
            outcome.verdict == Verdict::Pass && outcome.findings.is_empty(),
            "{text}\n{}",
            describe(&outcome)
        );
        options.injections = vec![format!("{fault}@300").parse().unwrap()];
        let (events, expected) = simulate(&bus, &options).unwrap();
        let outcome = check_on(&bus, &events);
        assert!(
            outcome.findings.len() == 1 && expected[0].matches(&outcome.findings[0]),
            "{text}\n{}",
            describe(&outcome)
        );
    }
}
