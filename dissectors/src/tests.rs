//! That verification passes what is right, under any layout and Lua version, and fails what is not.

mod described;

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use buslint_decoder::serial::{Framing, Stuffing};
use buslint_decoder::{Carrier, Checksum, Endian, Field, LinkType, Origin, fifo_can, hybrid, itp, token};
use fastrand::Rng;

use super::*;

const PROTOCOLS: [&str; 5] = ["nop", "itp", "fifo-can", "hybrid", "token"];
const HOSTILE_NAME: &str = "a\"b'c\\d\ne\r]]--[[ %s%n \0\u{1b}[2J\u{202e} 泵 é \" .. os.exit() .. \"\\";

fn reference(protocol: &str) -> Layout {
    Layout::reference(Protocol::by_name(protocol).unwrap()).unwrap()
}

fn bare(protocol: &str) -> Description {
    Description::bare(reference(protocol))
}

fn with_hostile_names(layout: Layout) -> Description {
    let names = [0, 1, 2, 300, u32::MAX.into(), u64::MAX].map(|node| (node, format!("{HOSTILE_NAME}{node}")));
    Description { names: BTreeMap::from(names), ..Description::bare(layout) }
}

fn random_carrier(own: Carrier, random: &mut Rng) -> Carrier {
    match random.u8(..4) {
        0 => Carrier::Ethertype(random.u16(0x9200..)),
        1 => Carrier::Udp(vec![random.u16(1..), random.u16(1..)]),
        2 => Carrier::Stream(Framing::Delimited(Stuffing::Slip)),
        _ => own,
    }
}

/// Fields of at least `least_bits` bits, anywhere in `length` bytes. They may overlap.
fn random_fields<const N: usize>(random: &mut Rng, length: u16, least_bits: u32) -> [Field; N] {
    [(); N].map(|()| {
        let size = [1, 2, 4][random.usize(..3)];
        let bits = random.u32(least_bits..=8 * u32::from(size));
        let mask = (u32::MAX >> (32 - bits)) << random.u32(..=8 * u32::from(size) - bits);
        let endian = if random.bool() { Endian::Big } else { Endian::Little };
        Field::new(random.u16(..=length - u16::from(size)), size, Some(mask), endian).unwrap()
    })
}

/// The field as it is, left out, or counted from the end.
fn vary(field: Field, random: &mut Rng) -> Field {
    [field, Field::ABSENT, field.counted_from_end()][random.usize(..3)]
}

fn random_checksum(random: &mut Rng) -> Option<Checksum> {
    let names: Vec<_> = Checksum::names().collect();
    let checksum = Checksum::by_name(random.choice(&names)?)?;
    (random.u8(..4) > 0).then_some(checksum)
}

/// A layout that may be invalid.
fn random_attempt(protocol: &str, random: &mut Rng) -> Option<Layout> {
    match reference(protocol) {
        Layout::Nop(mut it) => {
            it.carrier = random_carrier(it.carrier, random);
            it.header = 20;
            [it.kind, it.sender, it.suspect, it.length, it.repeat_length] = random_fields(random, 20, 1);
            it.types.set("data", &[random.u32(..) & it.kind.max(), random.u32(..) & it.kind.max()]);
            [it.suspect, it.length, it.repeat_length] =
                [it.suspect, it.length.adding(random.i16(-8..2)), it.repeat_length]
                    .map(|field| vary(field, random));
            it.stamp = vary(Field::byte(19), random);
            it.sender = [
                it.sender,
                Field::byte(5).with_origin(Origin::SourceMac),
                Field::byte(1).counted_from_end().with_origin(Origin::SourceIp),
            ][random.usize(..3)];
            it.validate().is_ok().then_some(Layout::Nop(it))
        }
        Layout::Itp(mut it) => {
            [it.source, it.dest, it.count, it.crc1] = random_fields(random, 4, 2);
            it.syncs = random.bool().then(|| itp::Syncs { header: random.u8(..), data: random.u8(..) });
            it.carrier = random_carrier(it.carrier, random);
            it.word_endian = if random.bool() { Endian::Big } else { Endian::Little };
            it.preamble = (0..random.u8(..3)).map(|_| random.u8(..)).collect();
            it.header_crc = random_checksum(random);
            it.data_crc = random_checksum(random);
            it.validate().is_ok().then_some(Layout::Itp(it))
        }
        Layout::Token(mut it) => {
            [it.dest, it.source, it.kind, it.traffic, it.request, it.length, it.crc] =
                random_fields(random, 5, 1);
            it.frame_crc = random_checksum(random);
            it.carrier = random_carrier(it.carrier, random);
            if random.bool() {
                it.frame = 24;
                it.payload = 16;
                it.crc = Field::new(22, 2, None, Endian::Big).unwrap();
                it.length = Field::ABSENT;
            }
            it.validate().is_ok().then_some(Layout::Token(it))
        }
        Layout::FifoCan(_) => {
            let mut it = fifo_can::Layout::reference(random.bool());
            it.class_bits = random.u8(..4);
            it.wait_bits = random.u8(1..15);
            it.node_bits = random.u8(1..15);
            it.validate().is_ok().then_some(Layout::FifoCan(it))
        }
        Layout::Hybrid(_) => {
            let mut it = hybrid::Layout::default();
            [it.slot, it.stamp] = random_fields(random, 12, 1);
            it.slot = vary(it.slot, random);
            it.extended = random.bool();
            it.sync_id = random.u32(..256);
            it.masters = vec![0, 2, 2, 300];
            it.hard_ids = (0..20).map(|_| random.u32(600..2048)).collect();
            it.validate().is_ok().then_some(Layout::Hybrid(it))
        }
        Layout::Custom(_) | Layout::Can(_) => panic!("{protocol} has no reference layout"),
    }
}

fn random_layout(protocol: &str, seed: u64) -> Layout {
    let mut random = Rng::with_seed(seed);
    std::iter::repeat_with(|| random_attempt(protocol, &mut random)).flatten().next().unwrap()
}

#[test]
fn the_reference_dissectors_are_current() {
    for protocol in PROTOCOLS {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("lua/{protocol}.lua"));
        let dissector = Dissector::reference(Protocol::by_name(protocol).unwrap()).unwrap();
        assert!(
            std::fs::read_to_string(path).unwrap() == dissector.lua(),
            "run: buslint dissector --protocol {protocol} -o dissectors/lua/{protocol}.lua"
        );
    }
}

#[test]
fn scripts_agree_with_the_decoder_under_random_layouts_and_hostile_names() {
    for (seed, protocol) in (0..100).zip(PROTOCOLS.iter().cycle()) {
        let layout = random_layout(protocol, seed);
        if let Err(error) = Dissector::generate(with_hostile_names(layout.clone())) {
            panic!("{error}, with {layout:?}");
        }
    }
}

#[test]
fn every_checksum_of_the_catalogue_is_computed_as_the_decoder_does() {
    for name in Checksum::names().filter(|name| Checksum::by_name(name).unwrap().width() <= 16) {
        let mut layout = itp::Layout::default();
        let mut record = Vec::new();
        layout.header_crc = None;
        layout.data_crc = Checksum::by_name(&name);
        layout.encode(1, 2, &[0x3132, 0xFF00, 0x8001], &mut record);
        let bus = Description::bare(Layout::Itp(layout));
        let model = Model::new().unwrap();
        model.load(&script::write(&bus)).unwrap();
        let input =
            DissectorInput::of(&bus.layout, "", &Frame::new(1, 0, LinkType::USER0, &record).payload())
                .unwrap();
        let shown = model.dissect(&input).unwrap();
        assert!(shown.contains("itp.crc2=") && !shown.contains("bad_checksum"), "{name}: {shown}");
    }
}

#[test]
fn any_text_comes_back_from_its_literal() {
    let text = format!("{HOSTILE_NAME}\u{1}23");
    let back: String = mlua::Lua::new().load(literal::string(&text)).eval().unwrap();
    assert_eq!(back, text);
}

#[test]
fn the_samples_reach_every_kind_of_damage() {
    let causes = |protocol| {
        let layout = reference(protocol);
        let frames = samples::frames(&bare(protocol));
        let damage = frames.frames().filter_map(|frame| layout.decoder().dissect(&frame.payload())?.damage);
        let kinds = damage.map(|damage| damage.to_string().split(" 0x").next().unwrap().to_owned());
        kinds.collect::<std::collections::BTreeSet<_>>().len()
    };
    assert_eq!(PROTOCOLS.map(causes), [4, 9, 0, 2, 5]);
}

#[test]
fn a_tampered_script_is_refused() {
    let add = "tree:add(fields[name], range(record, offset, length))";
    for (protocol, from, to, complaint) in [
        ("nop", "\"sender\", offset = 1", "\"sender\", offset = 3", "in the dissector, but node"),
        ("nop", "\"suspect\", offset = 2", "\"suspect\", offset = 3", "nop.suspect is"),
        ("nop", "ethertype = 0x88B5", "ethertype = 0x88B7", "is absent in the dissector"),
        ("nop", "\"unknown type\"", "\"odd type\"", "nop.malformed is odd type"),
        ("itp", "poly = 0x1021", "poly = 0x1023", "itp.bad_checksum is checksum is"),
        ("token", " == layout.bridge_kind", " > 0", "absent in the decoder"),
        ("fifo-can", "WAITS - 1 - above_node", "above_node", "fifocan.wait is"),
        ("hybrid", "latest(can.remote) and 0 or nil", "nil", "hybrid.malformed is absent"),
        ("nop", "local function describe", "local function describe(", "near"),
        ("nop", "(length > 0", "(values.size > 0", "attempt to compare"),
        ("nop", "local places = {}", "places = {}", "places of the global table cannot be set"),
        ("nop", "local values, items = {}, {}", "values, items = {}, {}", "cannot be set"),
        ("nop", "256 ^ place.size", "math.pow(256, place.size)", "no member pow"),
        ("nop", "bit.band", "bit32.band", "no member bit32"),
        ("nop", "string.upper(layout.prefix)", "layout.prefix:unpack()", "no member unpack"),
        ("nop", add, "tree:insert(fields[name])", "TreeItem has no member insert (line"),
        ("nop", add, "tree.add(fields[name], range(record, offset, length))", "a TreeItem was expected"),
        ("nop", " and offset + length <= #record.data", "", "must be a whole number"),
        ("nop", "math.floor(length)", "length / 3", "a range's length must be a whole number"),
        ("nop", "math.floor(length)", "'' .. length", "attempt to compare"),
        ("nop", "bit.band(raw,", "bit.band(raw + 0.5,", "no integer representation"),
        ("nop", "bit.band(raw,", "bit.band(raw + 2 ^ 32,", "an operand must be a whole number"),
        (
            "nop",
            "{ tvb = tvb,",
            "{ tvb = (function() names.tvb = names.tvb or tvb return names.tvb end)(),",
            "earlier frame",
        ),
        ("nop", "proto.fields, proto.experts = fields, experts", "", "not in its protocol's fields"),
    ] {
        let lua = script::write(&bare(protocol));
        assert!(lua.contains(from), "{from}");
        let error = Dissector::from_script(bare(protocol), lua.replacen(from, to, 1)).expect_err(to);
        assert!(error.to_string().contains(complaint), "{to}: {error}");
    }
}

#[test]
fn a_mismatch_on_a_users_frame_names_it() {
    let rare_fault = "if record.data == string.format('%37s', '') then values = nil end return values, items";
    let lua = script::write(&bare("token")).replacen("return values, items", rare_fault, 1);
    let dissector = Dissector::from_script(bare("token"), lua).unwrap();
    let result = dissector.verify(&Frame::new(7, 0, token::TAP.link_type, &[b' '; 37]));
    assert!(matches!(result, Err(Error::Mismatch { frame: 7, .. })), "{result:?}");
}

#[test]
fn two_dissectors_share_a_carrier_in_either_order() {
    let mut record = Vec::new();
    let mut bridged = Vec::new();
    let mut can = [0; 72];
    itp::Layout::default().encode(5, 63, &[], &mut record);
    itp::TAP.bridge(&record, &mut bridged);
    let sync = buslint_decoder::CanFrame::new(3, false, &[1, 0, 0, 0, 9]).to_socketcan(&mut can);
    for (pair, link_type, bytes, wanted) in [
        (["itp", "token"], LinkType::ETHERNET, &bridged[..], &["itp.source=5"][..]),
        (
            ["fifo-can", "hybrid"],
            LinkType::SOCKETCAN,
            sync,
            &["fifocan.node=3", "hybrid.stamp=9", "protocol=HYBRID"],
        ),
    ] {
        for order in [pair, [pair[1], pair[0]]] {
            let model = Model::new().unwrap();
            for protocol in order {
                model.load(&script::write(&bare(protocol))).unwrap();
            }
            let shown = model
                .dissect(
                    &DissectorInput::of(
                        &reference(pair[0]),
                        "",
                        &Frame::new(1, 0, link_type, bytes).payload(),
                    )
                    .unwrap(),
                )
                .unwrap();
            assert!(wanted.iter().all(|line| shown.matches(line).count() == 1), "{order:?}: {shown}");
        }
    }
}

/// Runs a script under Lua 5.1, 5.2 and 5.3, and gives `compare` each input's index and what is shown of it.
pub(crate) fn in_older_lua(
    script: &str,
    inputs: &[DissectorInput<'_>],
    compare: impl Fn(usize, &str) -> Result<bool, String>,
) {
    const SEPARATOR: &str = "\n====\n";
    let folder = tempfile::tempdir().unwrap();
    let script = literal::string(script);
    let separator = literal::string(SEPARATOR);
    let mut program = format!("local model = (function() {} end)()\nmodel.load({script})\n", model::SOURCE);
    for DissectorInput { table, key, data, missing_bytes, facts } in inputs {
        let facts = facts.iter().map(|(name, fact)| format!("['{name}'] = {}", literal::bytes(fact)));
        let data = literal::bytes(data);
        let facts = literal::list(facts);
        program += &format!(
            "io.write(model.dissect('{table}', '{key}', {data}, {missing_bytes}, {facts}), {separator})\n"
        );
    }
    let path = folder.path().join("run.lua");
    std::fs::write(&path, program).unwrap();
    for lua in ["lua5.1", "lua5.2", "lua5.3"] {
        let output = Command::new(lua).arg(&path).output().expect(lua);
        assert!(output.status.success(), "{lua}: {}", String::from_utf8_lossy(&output.stderr));
        let text = String::from_utf8(output.stdout).unwrap();
        assert_eq!(text.matches(SEPARATOR).count(), inputs.len());
        for (index, shown) in text.split_terminator(SEPARATOR).enumerate() {
            compare(index, shown).expect(lua);
        }
    }
}

#[test]
#[ignore = "needs lua5.1, lua5.2 and lua5.3"]
fn older_versions_of_lua_agree_with_the_decoder() {
    let layouts =
        PROTOCOLS.into_iter().flat_map(|protocol| [reference(protocol), random_layout(protocol, 99)]);
    for bus in layouts.map(with_hostile_names).chain(described::examples()) {
        let dissector = Dissector::generate(bus).unwrap();
        let frames = samples::frames(&dissector.bus);
        let (payloads, inputs): (Vec<_>, Vec<_>) = frames
            .frames()
            .filter_map(|frame| {
                Some((frame.payload(), DissectorInput::of(&dissector.bus.layout, "", &frame.payload())?))
            })
            .unzip();
        in_older_lua(dissector.lua(), &inputs, |index, shown| {
            crate::compare(&dissector.bus, "", &payloads[index], shown)
        });
    }
}
