//! `buslint dissector --dbc`.

use std::fmt::Write as _;

use super::*;

const DBC: &str = "dissectors/src/dbc/signals.dbc";

/// Random frames of each message, some of them short, as `run.pcapng`. Some are J1939's from other addresses.
fn write_frames(desk: &Desk) {
    let mut random = fastrand::Rng::with_seed(7);
    let standard = (256..=262).map(|id| (id, false));
    let extended =
        [256, 257, 0x0CF0_04FE, 0x18F0_0400, 0x0C00_0003, 0x0C00_2A27, 0x0CF0_0500].map(|id| (id, true));
    let mut records = Vec::new();
    for (id, is_extended) in standard.chain(extended).cycle().take(700) {
        let length = if id == 261 { [64, 64, 32, 12] } else { [8, 8, 8, 3] }[random.usize(..4)];
        let data: Vec<_> =
            (0..length).map(|_| if random.u8(..4) == 0 { 0xFF } else { random.u8(..) }).collect();
        let mut frame = CanFrame::new(id, is_extended, &data);
        frame.fd = length > 8;
        records.push(frame.to_socketcan(&mut [0; 72]).to_vec());
    }
    let frames =
        (1..).zip(&records).map(|(number, it)| Frame::new(number, number as i64, LinkType::SOCKETCAN, it));
    desk.write_capture("run.pcapng", frames);
}

#[test]
fn a_dbcs_script_is_verified_on_a_capture_and_never_written_over_the_dbc() {
    let desk = Desk::new();
    write_frames(&desk);
    fs::copy(in_repository(DBC), desk.path("car.dbc")).unwrap();
    let output = desk.buslint(&["dissector", "--dbc", "car.dbc", "--verify", "run.pcapng"], &[0]);
    assert!(text(&output.stderr).contains("frames of this bus: 600"), "{}", text(&output.stderr));
    assert!(desk.refusal(&["dissector", "--dbc", "car.dbc", "-o", "car.dbc"]).contains("also an input"));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_has_each_signal_as_decode_does() {
    let (desk, dbc) = (Desk::new(), in_repository(DBC));
    write_frames(&desk);
    desk.buslint(&["dissector", "--dbc", &dbc, "--install"], &[0]);
    let database = buslint_decoder::dbc::Database::parse(&fs::read_to_string(&dbc).unwrap()).unwrap();
    let signals: Vec<_> =
        database.messages().flat_map(|it| it.signals.iter().map(move |signal| (it, signal))).collect();
    let mut fields: Vec<_> =
        signals.iter().map(|(it, signal)| format!("dbc.{}.{}", it.name, signal.name())).collect();
    fields.push("_ws.col.Info".into());
    let decoded =
        json_lines(&desk.buslint(&["decode", "run.pcapng", "--dbc", &dbc, "-f", "json"], &[0]).stdout);
    let mut compared = BTreeSet::new();
    for passes in [&[][..], &["-2"]] {
        let rows = desk.tshark(&[&["-r", "run.pcapng"], passes].concat(), &fields);
        assert_eq!(rows.len(), decoded.len());
        for (row, frame) in rows.iter().zip(&decoded) {
            for ((message, signal), field) in signals.iter().zip(&fields) {
                let wanted = if frame["name"] == *message.name {
                    &frame["fields"][signal.name()]
                } else {
                    &Value::Null
                };
                let found = &row[field];
                let is_equal = match wanted {
                    Value::Null => found.is_empty(),
                    Value::String(text) => found == text,
                    whole if signal.scale().is_whole() && !whole.is_f64() => {
                        found.parse::<Value>().is_ok_and(|found| found == *whole)
                    }
                    // tshark prints 15 digits.
                    number => (number.as_f64().zip(found.parse::<f64>().ok()))
                        .is_some_and(|(wanted, found)| (wanted - found).abs() <= wanted.abs() * 1e-14),
                };
                assert!(is_equal, "{field} is {found} in {frame}");
                compared.extend((!found.is_empty()).then_some(field));
            }
        }
        for (field, value, words) in [
            ("dbc.Orders.Gear", "1", "Gear=100%s ]] --"),
            ("dbc.Orders.Trim", "-5", "Trim=just below"),
            ("dbc.Orders.Level", "1.5", "Level=error"),
            ("dbc.Orders.Level", "0.5", "Level=0.5V"),
        ] {
            let rows: Vec<_> = rows.iter().filter(|row| row[field] == value).collect();
            assert!(
                !rows.is_empty() && rows.iter().all(|row| row["_ws.col.Info"].contains(words)),
                "{words}"
            );
        }
    }
    assert_eq!(compared.len(), signals.len());
    let parked =
        desk.tshark(&["-r", "run.pcapng", "-Y", "dbc.Orders.Gear == \"park\""], &["dbc.Orders.Gear"]);
    assert!(!parked.is_empty() && parked.iter().all(|row| row["dbc.Orders.Gear"] == "0"));
}

#[test]
#[ignore = "needs tshark"]
fn signals_and_a_bus_files_fields_are_on_one_frame_whichever_script_loads_first() {
    let desk = Desk::new();
    write_frames(&desk);
    fs::write(desk.path("bus.toml"), "protocol = 'can'\n[fields]\nfirst = { offset = 0 }").unwrap();
    desk.buslint(&["dissector", "--bus", "bus.toml", "-o", "a.lua"], &[0]);
    desk.buslint(&["dissector", "--dbc", &in_repository(DBC), "-o", "b.lua"], &[0]);
    for [one, other] in
        [["-Xlua_script:a.lua", "-Xlua_script:b.lua"], ["-Xlua_script:b.lua", "-Xlua_script:a.lua"]]
    {
        let rows = desk.tshark(&["-r", "run.pcapng", one, other], &["canfields.first", "dbc.Extended.Byte"]);
        assert!(rows.iter().all(|row| row["canfields.first"].parse::<u8>().is_ok()));
        assert_eq!(rows.iter().filter(|row| row["canfields.first"] == row["dbc.Extended.Byte"]).count(), 50);
    }
}

#[test]
#[ignore = "needs tshark"]
fn ten_thousand_signals_load() {
    let (desk, mut dbc) = (Desk::new(), String::new());
    for id in 0..1250 {
        writeln!(dbc, "BO_ {id} M{id}: 8 A").unwrap();
        for byte in 0..8 {
            writeln!(dbc, " SG_ S{byte} : {}|8@1+ (0.5,{id}) [0|0] \"V\" B", 8 * byte).unwrap();
        }
    }
    fs::write(desk.path("large.dbc"), dbc).unwrap();
    desk.buslint(&["dissector", "--dbc", "large.dbc", "--install"], &[0]);
    let record = CanFrame::new(1249, false, &[3; 8]).to_socketcan(&mut [0; 72]).to_vec();
    desk.write_capture("one.pcapng", [Frame::new(1, 0, LinkType::SOCKETCAN, &record)]);
    assert_eq!(desk.tshark(&["-r", "one.pcapng"], &["dbc.M1249.S7"])[0]["dbc.M1249.S7"], "1250.5");
}

#[test]
#[ignore = "needs tshark"]
fn a_value_without_a_label_is_shown_as_a_number_with_its_unit() {
    let desk = Desk::new();
    let dbc = "BO_ 1 Engine: 1 A\n SG_ Heat : 0|8@1+ (1,-40) [0|0] \"K\" B\nVAL_ 1 Heat 255 \"broken\" ;\n";
    fs::write(desk.path("car.dbc"), dbc).unwrap();
    fs::write(desk.path("run.log"), "(1.000000) can0 001#51\n(1.001000) can0 001#FF\n").unwrap();
    desk.buslint(&["dissector", "--dbc", "car.dbc", "--install"], &[0]);
    let output = desk.command("tshark", &["-r", "run.log", "-O", "dbc"]).output().unwrap();
    let tree = text(&output.stdout);
    let items: Vec<_> = tree.lines().map(str::trim).filter(|line| line.starts_with("Heat")).collect();
    assert_eq!(items, ["Heat: 41 K", "Heat: broken (215)"]);
}
