//! Buses that a file describes with `[fields]`. Making a dissector is what verifies it.

use std::collections::BTreeSet;

use buslint_decoder::Damage;

use super::*;

const CARRIERS: [&str; 5] = [
    "",
    "ethertype = 0x88B5",
    "udp_port = [5020, 319]",
    "framing = 'cobs'",
    "framing = 'length'\nstart = [0xB5]",
];

const POLL: &str = r#"
[custom]
name   = "poll"
only   = "data[0] == 0xB5"
sender = "clock"

[fields]
kind    = { offset = 1, values = { poll = 0x50, reply = [0x52, 0x53] } }
count   = { offset = 2 }
clock   = { offset = 3, size = 8, endian = "little" }
celsius = { offset = "11 + count", size = 2, signed = true, scale = 0.1, values = { off = -1 }, if = "kind == 'reply'" }
huge    = { offset = 3, size = 8, scale = -1000, add = 7 }
single  = { offset = 3, size = 4, float = true, if = "huge < -0x7FFF_FFFF_FFFF_FFFF" }
double  = { offset = 3, size = 8, float = true, endian = "little", scale = 3, add = 0.5 }
crc     = { offset = -4, size = 4, checksum = "CRC-32/ISO-HDLC", covers = "1..-1" }
"#;

fn described(text: &str) -> Description {
    Description::of_bus(&Bus::parse("bus.toml", text).unwrap()).unwrap()
}

fn poll(carrier: &str) -> Description {
    let frame = "frame = [{ if = \"kind == 'poll'\", size = 15 }, { if = 'count < 9', size = '17 + count' }]";
    described(&format!("protocol = 'custom'\n[layout]\n{carrier}\n{frame}\n{POLL}"))
}

/// A whole number with operators up to so many deep.
fn random_number(random: &mut Rng, depth: u32) -> String {
    const LEAVES: &str = "a b c d length data[1] data[-1] 0 1 3 63 -7 4294967296 0xFFFF_FFFF_FFFF_FFFF";
    if depth == 0 {
        return random.choice(LEAVES.split(' ').collect::<Vec<_>>()).unwrap().into();
    }
    let [one, other] = [depth - 1, random.u32(..depth)].map(|depth| random_number(random, depth));
    match random.choice(["+", "-", "*", "%", "&", "|", "^", "<<", ">>", "min", "max", "abs"]).unwrap() {
        "abs" => format!("abs({one})"),
        name @ ("min" | "max") => format!("{name}({one}, {other})"),
        shift @ ("<<" | ">>") => format!("({one} {shift} ({other} & 127))"),
        operator => format!("({one} {operator} {other})"),
    }
}

fn random_condition(random: &mut Rng) -> String {
    let [one, other, third] = [2, 1, 1].map(|depth| random_number(random, depth));
    let real =
        random.choice(["tenths", "single", "tenths * 10", "tenths % 0.3", "abs(single) + 0.5"]).unwrap();
    let comparison = random.choice(["==", "!=", "<", "<=", ">", ">="]).unwrap();
    match random.u8(..6) {
        0 => format!("{one} {comparison} {other}"),
        1 => format!("{one} / {other} {comparison} {real}"),
        2 => format!("{one} in ({other})..({third})"),
        3 => format!("{real} in [{other}, 0.1, {third}] or fours in [1, 5, 63]"),
        4 => format!("not {real} {comparison} {other} and fours != {third}"),
        _ => format!("{one} {comparison} {other} or {third} > 0"),
    }
}

fn random_expressions(seed: u64) -> Description {
    let mut random = Rng::with_seed(seed);
    let mut text = format!(
        "protocol = 'custom'\n[custom]\nsender = '{} & 0xFFFF_FFFF_FFFF_FFFF'\n[fields]
        a = {{ offset = 0 }}
        b = {{ offset = 1, size = 8 }}
        c = {{ offset = 2, size = 7, signed = true, endian = 'little', mask = 0x7F_FFFF_FFFF_FFF0 }}
        d = {{ offset = 9, size = 4, signed = true }}
        tenths = {{ offset = 0, scale = 0.1 }}
        fours = {{ offset = 0, scale = 4 }}
        single = {{ offset = 9, size = 4, float = true }}\n",
        random_number(&mut random, 3)
    );
    for index in 0..4 {
        text += &format!("at{index} = {{ offset = '{} % 13' }}\n", random_number(&mut random, 2));
        text += &format!("if{index} = {{ offset = 0, if = '{}' }}\n", random_condition(&mut random));
    }
    described(&text)
}

/// For the test of Lua's versions.
pub(super) fn examples() -> Vec<Description> {
    vec![poll(CARRIERS[2]), poll(CARRIERS[4]), random_expressions(0), random_expressions(1)]
}

#[test]
fn a_custom_bus_has_a_dissector_on_every_carrier() {
    for carrier in CARRIERS {
        Dissector::generate(poll(carrier)).expect(carrier);
    }
}

#[test]
fn the_samples_of_a_custom_bus_have_every_field_and_every_fate() {
    for bus in CARRIERS.map(poll) {
        let frames = samples::frames(&bus);
        let mut fates = BTreeSet::new();
        let mut fields = BTreeSet::new();
        for frame in frames.frames() {
            let dissection = bus.layout.decoder().dissect(&frame.payload());
            fates.insert(match dissection.as_ref().map(|dissection| dissection.damage) {
                None => "foreign",
                Some(None) => "sound",
                Some(Some(Damage::FieldChecksum { .. })) => "checksum",
                Some(Some(_)) => "malformed",
            });
            let sound = dissection.filter(|dissection| dissection.damage.is_none());
            fields.extend(sound.into_iter().flat_map(|it| it.fields).map(|(name, _)| name));
        }
        assert_eq!((fates.len(), fields.len()), (4, bus.fields.list.len()), "{fates:?} {fields:?}");
    }
}

#[test]
fn random_expressions_are_worked_out_as_the_decoder_does() {
    for seed in 0..6 {
        if let Err(error) = Dissector::generate(random_expressions(seed)) {
            panic!("seed {seed}: {error}");
        }
    }
}

#[test]
fn every_checksum_serves_a_users_field() {
    let data = *b"123456789\0\0\0\0";
    for name in Checksum::names() {
        let bus = described(&format!(
            "protocol = 'custom'\n[fields]\nsum = {{ offset = 9, size = 4, checksum = '{name}' }}"
        ));
        let model = Model::new().unwrap();
        let lua = script::write(&bus);
        model.load(&lua).unwrap();
        let is_own = Dissector { bus, lua, model }.verify(&Frame::new(1, 0, LinkType::USER0, &data));
        assert_eq!(is_own, Ok(true), "{name}");
    }
}

#[test]
fn fields_may_name_their_protocols_own() {
    for (protocol, layout, condition) in [
        ("nop", "udp_port = 9", "type == 'data' and message[-1] > sender or dest_port == 1"),
        ("nop", "framing = 'slip'", "message == repeat or length > 9"),
        ("itp", "word_endian = 'little'", "words[-1] > crc2 or count == 0"),
        ("token", "ethertype = 0x9999", "type != 'data' and schedule[0] > source or payload[1] > 99"),
        ("fifo-can", "[fifo-can]\nslots = 5\nstream = [{ node = 1 }]", "wait > node or id & 1 == 0"),
        ("hybrid", "slot = { offset = 0 }", "type == 'sync' and stamp > slot or type == 'soft'"),
    ] {
        let text = format!(
            "protocol = '{protocol}'\nbitrate = 9600\n[layout]\n{layout}\n[fields]
            data = {{ offset = 1, size = 2, if = \"{condition}\" }}
            sum = {{ offset = -1, checksum = 'lrc' }}"
        );
        let bus = described(&text);
        assert_eq!(bus.user_fields.len(), 2);
        Dissector::generate(bus).expect(&text);
    }
}

#[test]
fn any_name_becomes_one_that_filters_take() {
    for (name, prefix) in
        [("Lab PTP", "lab_ptp"), ("x", "buslint_x"), ("1wire", "buslint_1wire"), ("not", "buslint_not")]
    {
        assert_eq!(filter_names::prefix(name), prefix);
    }
    let hostile = r#""a\"]]\n\u001b %s\\""#;
    let bus = described(&format!(
        r#"protocol = "custom"
        names = {{ 0xFFFFFFFFFFFFFF = {hostile} }}
        [custom]
        name = "泵 \"]] %s"
        sender = "a_"
        [fields]
        "aé" = {{ offset = 0, unit = {hostile} }}
        a_ = {{ offset = 0, size = 7 }}
        cut = {{ offset = 1, values = {{ {hostile} = 1 }} }}
        "" = {{ offset = 2 }}
        {hostile} = {{ offset = 30, checksum = "xor8" }}"#
    ));
    let names: Vec<_> = bus.user_fields.iter().map(|field| field.name.as_str()).collect();
    assert_eq!(names, ["a__2", "a_", "cut_2", "_2", "a_______s_"]);
    Dissector::generate(bus).unwrap();
}

#[test]
fn a_tampered_custom_script_is_refused() {
    for (from, to, complaint) in [
        ("sign_bit = 32768", "sign_bit = 65536", "poll.celsius is"),
        ("\"byte\", 0 }, 181", "\"byte\", 0 }, 180", "in the decoder"),
        ("{ \"reply\", 82 }", "{ \"poll\", 82 }", "lacks kind=reply"),
        ("covers = { 1, -1 }", "covers = { 0, -1 }", "column.src is absent"),
        ("\"calculate\", 17", "\"calculate\", 16", "in the decoder"),
        ("16, 8, 2 ^ 48", "16, 8, 2 ^ 64", "in the decoder"),
    ] {
        let bus = poll("udp_port = 5020");
        let lua = script::write(&bus);
        assert!(lua.contains(from), "{from}");
        let error = Dissector::from_script(bus, lua.replacen(from, to, 1)).expect_err(to);
        assert!(error.to_string().contains(complaint), "{to}: {error}");
    }
}

#[test]
#[ignore = "needs luacheck"]
fn luacheck_has_no_complaint_about_any_carriers_script() {
    let folder = tempfile::tempdir().unwrap();
    let on_can = "protocol = 'can'\n[fields]\nbrake = { offset = 0, if = 'id == 5' }";
    for (index, bus) in CARRIERS.map(poll).into_iter().chain([described(on_can)]).enumerate() {
        std::fs::write(folder.path().join(format!("{index}.lua")), script::write(&bus)).unwrap();
    }
    let config = Path::new(env!("CARGO_MANIFEST_DIR")).join(".luacheckrc");
    let output = Command::new("luacheck").arg(folder.path()).arg("--config").arg(config).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains("in 6 files"), "{report}");
}
