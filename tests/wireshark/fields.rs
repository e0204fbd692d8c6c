//! Dissectors of custom buses, of `[fields]`, and of the five protocols as builders run them.

use buslint_checker::Bus;
use buslint_decoder::expression;

use super::*;

/// One item of Wireshark's tree: its value as a filter has it, and its whole line.
#[derive(Debug)]
struct Item {
    value: String,
    line: String,
}

fn attribute(element: &str, name: &str) -> Option<String> {
    let (text, _) = element.split_once(&format!(" {name}=\""))?.1.split_once('"')?;
    let entities = [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&#x27;", "'"), ("&amp;", "&")];
    Some(entities.iter().fold(text.into(), |text: String, (from, to)| text.replace(from, to)))
}

impl Desk {
    /// Each frame's items by their names, as `own.lua` makes them.
    fn trees(&self, arguments: &[&str]) -> Vec<BTreeMap<String, Vec<Item>>> {
        let mut tshark = self.command("tshark", &["-n", "-Tpdml", "-Xlua_script:own.lua"]);
        let output = tshark.args(arguments).output().expect("tshark must be installed");
        let is_harmless = |line: &str| line.starts_with("Running as user");
        assert!(output.status.success() && text(&output.stderr).lines().all(is_harmless), "{output:?}");
        let mut trees = Vec::new();
        for packet in text(&output.stdout).split("<packet>").skip(1) {
            assert!(!packet.contains("_ws.lua.error"), "{packet}");
            let mut tree = BTreeMap::<_, Vec<_>>::new();
            for element in packet.lines() {
                let [name, value, line] =
                    ["name", "show", "showname"].map(|it| attribute(element, it).unwrap_or_default());
                tree.entry(name).or_default().push(Item { value, line });
            }
            trees.push(tree);
        }
        trees
    }

    /// Compares tshark with `decode` on `[fields]`, in one pass and in two. Returns what `decode` printed.
    fn compare_fields(&self, capture: &str, bus_file: &str, bus: &Bus) -> Vec<Value> {
        let decoded =
            json_lines(&self.buslint(&["decode", capture, "-b", bus_file, "-f", "json"], &[0]).stdout);
        self.buslint(&["dissector", "--bus", bus_file, "-o", "own.lua"], &[0]);
        let script = fs::read_to_string(self.path("own.lua")).unwrap();
        let prefix = script.split("prefix = \"").nth(1).unwrap().split('"').next().unwrap();
        // JSON leaves out a frame's sender.
        let (frames, decoder) = (read_capture(self.path(capture)), bus.decoder());
        let senders: Vec<_> =
            frames.frames().map(|frame| decoder.dissect(&frame.payload())?.source).collect();
        assert_eq!(senders.len(), decoded.len(), "{capture}");
        for passes in [&[][..], &["-2"]] {
            let trees = self.trees(&[&["-r", capture], passes].concat());
            assert_eq!(trees.len(), decoded.len(), "{capture}");
            for ((tree, frame), sender) in trees.iter().zip(&decoded).zip(&senders) {
                let place = format!("{bus_file} on {capture} {passes:?}: {frame}");
                let item = |name: &str| {
                    let found = tree.get(&format!("buslint_{prefix}{name}"));
                    found.or(tree.get(&format!("{prefix}{name}"))).and_then(|items| items.first())
                };
                let is_own = frame["protocol"].is_string() && frame["fields"].is_object();
                if bus.custom_name().is_some() {
                    let is_ours = item("").is_some_and(|protocol| protocol.line.contains("(buslint)"));
                    assert_eq!(is_ours, is_own, "{place}");
                }
                if !is_own {
                    continue;
                }
                for user in &bus.fields.list {
                    let (shown, wanted) = (item(&format!(".{}", user.name)), &frame["fields"][user.name]);
                    assert!(agrees(shown, wanted, &user.style), "{}: {shown:?} in {place}", user.name);
                }
                let problem = frame["problem"].as_str().filter(|_| frame["error"] != true);
                let mark = EXPERT_ITEMS.iter().find_map(|name| item(&format!(".{name}")));
                assert_eq!(mark.map(|item| item.line.as_str()), problem, "{place}");
                if let Some(node) = *sender {
                    let name = bus.names.get(&node).cloned().unwrap_or(format!("node {node}"));
                    assert!(item("").unwrap().line.ends_with(&format!(", from {name}")), "{place}");
                }
            }
        }
        decoded
    }

    /// The same for a bus file with this text. Returns the names of the fields that `decode` gave each frame.
    fn compare_text(&self, capture: &str, bus: &str) -> Vec<String> {
        fs::write(self.path("bus.toml"), bus).unwrap();
        let decoded = self.compare_fields(capture, "bus.toml", &Bus::parse("bus.toml", bus).unwrap());
        self.buslint(&["dissector", "--bus", "bus.toml", "--verify", capture], &[0]);
        decoded.iter().map(field_names).collect()
    }
}

fn field_names(frame: &Value) -> String {
    let mut names: Vec<_> =
        frame["fields"].as_object().into_iter().flat_map(|it| it.keys().cloned()).collect();
    names.sort();
    names.join(" ")
}

/// tshark prints 15 digits of a real number.
fn is_near(shown: &str, wanted: f64) -> bool {
    shown.parse::<f64>().is_ok_and(|shown| (shown - wanted).abs() <= 1e-14 * wanted.abs())
}

fn agrees(item: Option<&Item>, wanted: &Value, style: &expression::Style) -> bool {
    let Some(Item { value, line }) = item else { return wanted.is_null() };
    match wanted {
        Value::String(label) => {
            let mut numbers =
                style.labels.iter().filter(|(own, _)| own == label).flat_map(|it| it.1.as_real());
            line.contains(label) && numbers.any(|number| is_near(value, number.value))
        }
        Value::Number(real) if real.is_f64() => is_near(value, real.as_f64().unwrap()),
        whole => whole.to_string().eq(value),
    }
}

/// Holds tshark to `decode` on each capture and bus file of a folder of cases. Returns how many pairs there are.
fn compare_cases(folder: &Path) -> usize {
    let path = |name: &Value| folder.join(name.as_str().unwrap()).to_str().unwrap().to_owned();
    let mut pairs = BTreeSet::new();
    for case in json_lines(&fs::read(folder.join("expected.jsonl")).unwrap()) {
        if let Some(arguments) = case["learn"].as_array().or(case["check"].as_array()) {
            pairs.insert((path(&arguments[0]), path(&arguments[2])));
        }
    }
    let parse = |file: &str| Bus::parse(file, &fs::read_to_string(file).unwrap()).unwrap();
    let mut pairs: Vec<_> = pairs.into_iter().map(|(capture, file)| (capture, parse(&file), file)).collect();
    pairs.retain(|(_, bus, _)| bus.protocol().name() != "can" || !bus.fields.list.is_empty());
    in_parallel(&pairs, |(capture, bus, file)| {
        let desk = Desk::new();
        desk.buslint(&["check", capture, "--bus", file, "--annotate", "frames.pcapng"], &[0, 1, 3]);
        if PROTOCOLS.iter().any(|(name, ..)| *name == bus.protocol().name()) {
            let decoded = desk.compare("frames.pcapng", file, &["own.lua"]);
            assert!(decoded.iter().any(|frame| frame["fields"].is_object()), "{capture}");
        }
        if !bus.fields.list.is_empty() {
            let annotated = desk.compare_fields("frames.pcapng", file, bus);
            let original =
                json_lines(&desk.buslint(&["decode", capture, "-b", file, "-f", "json"], &[0]).stdout);
            let fields = |frames: &[Value]| frames.iter().map(|it| it["fields"].clone()).collect::<Vec<_>>();
            assert!(fields(&annotated) == fields(&original), "{capture}");
            if original.iter().any(|frame| frame["fields"].is_object()) {
                desk.buslint(&["dissector", "--bus", file, "--verify", capture], &[0]);
            }
        }
    });
    pairs.len()
}

fn custom_case(name: &str) -> String {
    in_repository(&format!("tests/cases/custom/{name}"))
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_with_decode_on_the_custom_cases() {
    assert_eq!(compare_cases(Path::new(&custom_case(""))), 39);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_with_decode_on_the_builders_cases() {
    assert_eq!(compare_cases(Path::new(&in_repository("tests/cases/builders"))), 13);
}

mod real {
    use super::*;

    #[test]
    #[ignore = "needs the real captures in BUSLINT_SHARED, and tshark"]
    fn tshark_agrees_with_decode_on_other_peoples_protocols() {
        let shared = std::env::var_os("BUSLINT_SHARED").expect("BUSLINT_SHARED must be set");
        assert_eq!(compare_cases(&Path::new(&in_repository("")).join(shared).join("real/custom")), 5);
    }
}

#[test]
#[ignore = "needs tshark"]
fn a_name_that_wireshark_has_does_not_stop_the_script() {
    // Protocols, dissectors, a word of the filter language, and names that it refuses.
    in_parallel(
        &["ptp", "ntp", "UDP", "eth_withoutfcs", "data", "text", "and", "x", "9 lives", "泵"],
        |name| {
            let bus = format!(
                "protocol = 'custom'\n[custom]\nname = '{name}'\n[layout]\nethertype = 0x88F7\n[fields]
            seq = {{ offset = 30, size = 2 }}
            stratum = {{ offset = 0, scale = 0.5 }}"
            );
            assert_eq!(Desk::new().compare_text(&custom_case("ptp-healthy.pcap"), &bus)[0], "seq stratum");
        },
    );
}

#[test]
#[ignore = "needs tshark"]
fn frames_that_only_leaves_out_keep_wiresharks_dissector() {
    let (desk, capture) = (Desk::new(), custom_case("ptp-healthy.pcap"));
    let bus = "protocol = 'custom'\n[custom]\nonly = 'kind == 0'\n[layout]\nethertype = 0x88F7\n[fields]
        kind = { offset = 0, mask = 0x0F }";
    assert_eq!(desk.compare_text(&capture, bus)[..2], ["kind", ""]);
    let trees = desk.trees(&["-r", &capture, "-c2"]);
    assert_eq!([0, 1].map(|index| trees[index].contains_key("ptp.v2.sequenceid")), [false, true]);
}

#[test]
#[ignore = "needs tshark"]
fn expressions_see_what_a_datagrams_carrier_says() {
    let (desk, carrier) = (Desk::new(), carrier::Carrier::Udp(vec![5020]));
    let [mut over_ipv4, mut over_ipv6] = [Vec::new(), Vec::new()];
    carrier.wrap(7, &buslint_decoder::Field::ABSENT, &[1], &mut over_ipv4);
    let last_byte = buslint_decoder::Field::byte(15).with_origin(buslint_decoder::Origin::SourceIp);
    carrier.wrap(9, &last_byte, &[1], &mut over_ipv6);
    let tagged = [&over_ipv4[..12], &[0x88, 0xA8, 0, 5, 0x81, 0, 0x20, 6], &over_ipv4[12..]].concat();
    let frames = [&over_ipv4, &over_ipv6, &tagged].map(|bytes| Frame::new(0, 0, LinkType::ETHERNET, bytes));
    desk.write_capture("run.pcapng", frames);
    let bus = "protocol = 'custom'\n[custom]\nsender = 'source_ip'\n[layout]\nudp_port = 5020\n[fields]
        mac = { offset = 0, if = 'source_mac == 0x0200_0000_0007 and dest_mac == 0xFFFF_FFFF_FFFF' }
        all_nodes = { offset = 0, if = 'dest_ip == 1' }
        port = { offset = 'dest_port - source_port', if = 'dest_port == 5020' }
        tag = { offset = 0, if = 'vlan == 6' }";
    assert_eq!(desk.compare_text("run.pcapng", bus), ["mac port", "all_nodes port", "mac port tag"]);
}

#[test]
#[ignore = "needs tshark"]
fn expressions_see_a_can_frames_header_and_interface() {
    let desk = Desk::new();
    let log =
        "(1.0) can0 120#01\n(1.1) can1 18EF2033#01\n(1.2) can0 121##101\n(1.3) can0 120#R\n(1.4) can1 120#\n";
    fs::write(desk.path("run.log"), log).unwrap();
    let fields = "[fields]
        second = { offset = 0, if = \"interface == 'can1'\" }
        group = { offset = 0, if = 'extended and pgn == 0xEF00 and source == 0x33 and dest == 0x20' }
        fast = { offset = 0, if = 'fd and not remote' }
        plain = { offset = 0, if = 'id == 0x120 and not fd' }";
    for protocol in ["custom", "can"] {
        let bus = format!("protocol = '{protocol}'\n{fields}");
        fs::write(desk.path("bus.toml"), &bus).unwrap();
        desk.buslint(
            &["check", "run.log", "-b", "bus.toml", "--annotate", "run.pcapng", "--force"],
            &[0, 1, 3],
        );
        assert_eq!(
            desk.compare_text("run.pcapng", &bus),
            ["plain", "group second", "fast", "", "plain second"]
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn expressions_see_a_dbcs_messages_and_signals() {
    let desk = Desk::new();
    let dbc = "BO_ 288 Pedals: 8 A
 SG_ Page M : 0|2@1+ (1,0) [0|0] \"\" B
 SG_ Force m1 : 11|12@0- (0.5,-3) [0|0] \"\" B
BO_ 2566844926 Speed: 8 A
 SG_ Wheel : 4|12@1+ (1,0) [0|0] \"\" B
BA_DEF_ BO_ \"VFrameFormat\" ENUM \"StandardCAN\",\"ExtendedCAN\",\"reserved\",\"J1939PG\";
BA_ \"VFrameFormat\" BO_ 2566844926 3;\n";
    let log = "(1.0) can0 120#010FFE00\n(1.1) can0 120#020FFE00\n(1.2) can0 0CFEF117#30120000\n(1.3) can0 121#010FFE00\n";
    let fields = "[fields]
        pedals = { offset = 0, if = 'Pedals' }
        pulled = { offset = 0, if = 'Pedals.Force == -4' }
        rolling = { offset = 'Wheel - 0x122' }";
    let file = format!("protocol = 'can'\n[can]\ndbc = 'car.dbc'\n{fields}");
    for (name, content) in [("car.dbc", dbc), ("run.log", log), ("bus.toml", &file)] {
        fs::write(desk.path(name), content).unwrap();
    }
    desk.buslint(&["check", "run.log", "-b", "bus.toml", "--annotate", "run.pcapng"], &[0, 1, 3]);
    let same_names = "protocol = 'can'\n[fields]\npedals.offset = 0\npulled.offset = 0\nrolling.offset = 0";
    let decoded = desk.compare_fields("run.pcapng", "bus.toml", &Bus::parse("", same_names).unwrap());
    let names: Vec<_> = decoded.iter().map(field_names).collect();
    assert_eq!(names, ["Force Page pedals pulled", "Page pedals", "Wheel rolling", ""]);
}
