//! What a bus file may say, and how its errors read.

use std::sync::Arc;

use buslint_checker::protocols::{can, fifo_can, itp, nop};
use buslint_checker::{Bitrates, Bus, BusFile, Feasibility, Hints};
use buslint_decoder::dbc::Database;

use crate::script::RING;

const ITP: &str = "protocol = 'itp'\nbitrate = 1e6\n[itp]\norder = [1, 2]\n";
const FIFO: &str = "protocol = 'fifo-can'\nbitrate = 1_000_000\n[fifo-can]\n";
const TOKEN: &str = "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = 'virtual'\n";
const HYBRID: &str = "protocol = 'hybrid'\nbitrate = 1_000_000\n[hybrid]\nprecision = '20us'\n\
    zone1 = '200us'\nzone2 = '20us'\nzone4 = '155us'\n[[hybrid.slot]]\nmaster = 1\n";

const TWO: &str = "\
[[bus]]
interface = 'can0'
protocol = 'can'
bitrate = 125_000
[[bus.allow]]
rule = 'can.timeout'
id = 0x300
[[bus]]
interface = 1
protocol = 'can'
can.max_error_rate = 0.25
[[allow]]
rule = 'can.counter'
at_most = 2
reason = 'known'
";

#[test]
fn terms_belong_to_their_bus_or_to_the_file() {
    let file = BusFile::parse("", TWO).unwrap();
    let allowed = &file.terms.allowances[0];
    assert_eq!((allowed.at_most, allowed.reason.as_deref()), (Some(2), Some("known")));
    assert_eq!(file.buses[0].terms.allowances[0].id, Some(0x300));
    assert!(file.buses[1].terms.allowances.is_empty());
    assert_eq!(file.buses[1].settings::<can::Settings>().unwrap().max_error_rate, Some(0.25));
    let fifo = Bus::parse("", &format!("{FIFO}max_error_rate = 0")).unwrap();
    assert_eq!(fifo.settings::<fifo_can::Settings>().unwrap().max_error_rate, Some(0.0));
}

#[test]
fn a_channel_picks_among_several_buses_and_moves_a_single_one() {
    let on = |name: &str| Hints { interface: Some(name.into()), ..Hints::default() };
    let picked = Bus::parse_with("", TWO, &on("CAN0")).unwrap();
    assert_eq!((picked.bitrate, picked.interface.as_deref()), (Some(125_000), Some("can0")));
    assert!(BusFile::parse_with("", TWO, &on("can7")).unwrap_err().cause.contains("can on can0, can on 1"));
    let moved = Bus::parse_with("", "protocol = 'can'\ninterface = 'can0'", &on("can7")).unwrap();
    assert_eq!(moved.interface.as_deref(), Some("can7"));
}

#[test]
fn each_bus_has_its_own_dbc_and_its_interfaces_rate() {
    let text = TWO.replace("can.max_error_rate = 0.25", "can.dbc = 'body.dbc'");
    assert_eq!(BusFile::dbc_paths(&text), ["body.dbc"]);
    let database = Database::parse("BO_ 256 Doors: 8 Body\n").unwrap();
    let rates = |nominal| Bitrates { nominal: Some(nominal), data: None };
    let hints = Hints {
        named_dbcs: [("body.dbc".into(), Arc::new(database))].into(),
        interface_rates: vec![("can0".into(), rates(500_000)), ("1".into(), rates(250_000))],
        ..Hints::default()
    };
    let summary = |bus: &Bus| (bus.bitrate, bus.settings::<can::Settings>().unwrap().messages.len());
    let buses = BusFile::parse_with("", &text, &hints).unwrap().buses;
    assert_eq!(buses.iter().map(summary).collect::<Vec<_>>(), [(Some(125_000), 0), (Some(250_000), 1)]);
    let anywhere = Bus::parse_with("", "protocol = 'can'", &hints).unwrap();
    assert_eq!(anywhere.on_channel("1").unwrap().bitrate, Some(250_000));
}

#[test]
fn an_error_shows_its_line_and_the_nearest_key() {
    let error = Bus::parse("ring.toml", &RING.replace("timeout", "timout")).unwrap_err();
    assert_eq!(
        error.to_string(),
        "ring.toml:5:1: unknown key `timout`; did you mean `timeout`?\n  |\n5 | timout = '500us'\n  | ^^^^^^"
    );
}

#[test]
fn impossible_values_are_refused_at_their_line() {
    let cases = [
        (RING.replace("'nop'", "'npo'"), 1, "did you mean `nop`"),
        (RING.replace("100_000_000", "0"), 2, "from 1 to"),
        (RING.replace("bitrate = 100_000_000", ""), 1, "needs the key `bitrate`"),
        (RING.replace("2, 3", "2, 2"), 4, "twice"),
        (RING.replace("2, 3", "2, 256"), 4, "from 0 to 255"),
        (RING.replace("[1, 2, 3]", "[]"), 4, "at least one"),
        (RING.replace("'500us'", "500"), 5, "must be a duration"),
        (RING.replace("500us", "0s"), 5, "longer than 0"),
        (RING.replace("'500us'", "'500us"), 5, ""),
        (format!("{RING}[itp]"), 6, "does not belong"),
        (format!("{RING}[rules]\n'nop.odrer' = 'off'"), 7, "did you mean `nop.order`"),
        (format!("{RING}[names]\nleft = 'x'"), 7, "node's number"),
        (format!("{RING}[[expect]]\nrule = 'itp.late'"), 7, "cannot be raised"),
        (format!("{RING}[layout]\nsender = {{ offset = 4 }}"), 7, "use the same bits"),
        (format!("{RING}[layout]\nsender = {{ offset = 8 }}"), 7, "header has 8 bytes"),
        (format!("{RING}[layout]\nsender = {{ offset = 3, size = 3 }}"), 7, "1, 2 or 4"),
        (format!("{RING}[layout]\nsender = {{ offset = 3, mask = 256 }}"), 7, "beyond"),
        (format!("{RING}[layout.types]\ndata = 2"), 7, "are both 2"),
        (format!("{ITP}timeout = '1us'\npropagation = '1us'"), 5, "not both"),
        (
            format!("{ITP}timeout = '1us'\n[layout]\nheader_crc = 'CRC-8/SAE-J1851'"),
            7,
            "did you mean `CRC-8/SAE-J1850`",
        ),
        (format!("{ITP}timeout = '1us'\n[layout]\nheader_crc = 'CRC-16/ARC'"), 7, "does not fit"),
        (format!("{FIFO}wait_bits = 7"), 4, "take 12 bits"),
        (format!("{FIFO}[[fifo-can.stream]]\nnode = 32"), 5, "from 0 to 31"),
        (format!("{TOKEN}schedules = [[1]]\nlisteners = [1]"), 6, "cannot be a listener"),
        (format!("{TOKEN}schedules = [{:?}]", [1; 33]), 5, "at most 32"),
        (format!("{HYBRID}frames = 2\nlength = '300us'"), 11, "leaves no zone 3"),
        ("protocol = 'can'\n[[can.message]]\nid = 1\nmodulo = 4".into(), 4, "needs a `counter`"),
        (RING.replace("timeout = '500us'", ""), 3, "`nop` needs the key `timeout`"),
        (RING.replace("'500us'", "1979-05-27"), 5, "cannot be a date"),
        (format!("{RING}Timeout = '1ms'"), 6, "given twice"),
        (format!("{FIFO}max_error_rate = 2"), 4, "`max_error_rate` must be from 0 to 1"),
        (format!("{RING}[[allow]]\nrule = 'nop.order'\nnode = 1\nid = 2"), 9, "not both"),
        (format!("{RING}[[allow]]\nrule = 'nop.order'\natmost = 1"), 8, "did you mean `at_most`"),
        (TWO.into(), 1, "describes 2 buses"),
        (TWO.replace("interface = 1\n", ""), 8, "needs the key `interface`"),
        (TWO.replace("interface = 1", "interface = 'CAN0'"), 9, "an earlier can bus"),
        (format!("bitrate = 1\n{TWO}"), 1, "inside a `[[bus]]`"),
        (format!("{TWO}[[expect]]\nrule = 'nop.order'"), 17, "any bus of this file"),
        ("[bus]\nprotocol = 'can'".into(), 1, "double brackets"),
    ];
    for (text, line, cause) in cases {
        let error = Bus::parse("bus.toml", &text).unwrap_err();
        assert!(
            error.line == line && error.cause.contains(cause),
            "wanted line {line} and `{cause}`, got {error}"
        );
    }
}

#[test]
fn a_file_is_read_as_people_save_and_type_it() {
    let typed = "\u{FEFF}Protocol = 'NOP'\r\nBITRATE = 1e8\r\n\r\n[NOP]\r\nOrder = [1, 2, 3]\r\nTimeout = '0,5 ms'\r\n[rules]\r\nnop.rejoin = 'Error'";
    let bus = Bus::parse("bus.toml", typed).unwrap();
    assert_eq!(
        (bus.bitrate, bus.settings::<nop::Settings>().unwrap().timeout_ns),
        (Some(100_000_000), 500_000)
    );
}

#[test]
fn itps_timeout_follows_from_its_parts() {
    let bus = Bus::parse("bus.toml", &format!("{ITP}propagation = '4us'\nswitchover = '2us'")).unwrap();
    assert_eq!(bus.settings::<itp::Settings>().unwrap().timeout_ns, 10_000);
}

#[test]
fn design_finds_what_cannot_work() {
    let worst = |text: String| {
        Bus::parse("bus.toml", &text).unwrap().design().tests.iter().map(|test| test.result).max().unwrap()
    };
    let deadline = |deadline| {
        format!(
            "{FIFO}slots = 10\nslot_time = '130us'\n[[fifo-can.stream]]\nnode = 1\ndeadline = '{deadline}us'"
        )
    };
    assert_eq!(
        [1299, 1300, 1430].map(|us| worst(deadline(us))),
        [Feasibility::Fails, Feasibility::Doubtful, Feasibility::Holds]
    );
    let cycle = |cycle| format!("{TOKEN}schedules = [[1, 2]]\ncycle = '{cycle}us'");
    assert_eq!([1183, 1184].map(|us| worst(cycle(us))), [Feasibility::Fails, Feasibility::Holds]);
    let slot = |length| format!("{HYBRID}frames = 3\nlength = '{length}us'");
    assert_eq!([644, 645].map(|us| worst(slot(us))), [Feasibility::Fails, Feasibility::Holds]);
    assert_eq!(worst(format!("{HYBRID}frames = 2\nlength = '1ms'\nhard = [8, 9]")), Feasibility::Fails);
}
