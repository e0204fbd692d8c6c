//! The comments on each breach, and `buslint dissector --findings`.

use super::*;

/// Annotates as `out.pcapng`, and returns the report's findings.
fn findings(desk: &Desk, arguments: &[&str]) -> Vec<Value> {
    let arguments = [&["check", "-f", "json", "--annotate", "out.pcapng"], arguments].concat();
    json_lines(&desk.buslint(&arguments, &[0, 1, 3]).stdout)[0]["findings"].as_array().unwrap().clone()
}

#[test]
fn each_findings_last_breach_and_each_listed_symptom_has_a_comment() {
    in_parallel(&vectors(), |(capture, bus)| {
        let desk = Desk::new();
        let (findings, found) =
            (findings(&desk, &[capture, "--bus", bus]), comments(desk.path("out.pcapng")));
        for finding in findings {
            let start = format!(
                "buslint: {} {}: ",
                finding["severity"].as_str().unwrap(),
                finding["rule"].as_str().unwrap()
            );
            let symptoms = finding["symptoms"].as_array().unwrap().iter().map(|symptom| &symptom["frame"]);
            for frame in symptoms.chain([&finding["last_frame"]]) {
                let is_there = found.iter().any(|(number, text)| frame == number && text.starts_with(&start));
                assert!(is_there, "{capture}: frame {frame} of {finding}");
            }
        }
    });
}

#[test]
fn a_lasting_fault_is_on_each_of_its_frames_and_no_other() {
    let desk = Desk::new();
    // More than one part of a fault holds. Every third frame is too short, and the next one breaks a requirement.
    let line = |index: u32| {
        let frame = ["100#0000", "200#00", "300#07"][index as usize % 3];
        format!("({}.{:03}000) can0 {frame}\n", 1 + index / 1000, index % 1000)
    };
    fs::write(desk.path("run.log"), (0..9000).map(line).collect::<String>()).unwrap();
    let message =
        |id: u32, length: u8| format!("BO_ {id} M{id}: {length} A\n SG_ S{id} : 0|8@1+ (1,0) [0|0] \"\" B\n");
    fs::write(desk.path("bus.dbc"), message(0x100, 2) + &message(0x200, 2) + &message(0x300, 1)).unwrap();
    fs::write(desk.path("small.toml"), "[[require]]\nname = 'small'\nalways = 'S768 < 5'").unwrap();
    let arguments = ["run.log", "--dbc", "bus.dbc", "--require", "small.toml"];
    assert_eq!(findings(&desk, &arguments).len(), 2);
    let found = comments(desk.path("out.pcapng"));
    for (rule, first) in [(" can.length: ", 2), (" require.small: ", 3)] {
        let frames: Vec<_> =
            found.iter().filter(|(_, text)| text.contains(rule)).map(|(frame, _)| *frame).collect();
        assert_eq!(frames, (first..=9000).step_by(3).collect::<Vec<_>>(), "{rule}");
    }
    assert_eq!(found.iter().filter(|(_, text)| text.contains(" [repeat of finding ")).count(), 5998);
}

#[test]
#[ignore = "needs tshark"]
fn each_samples_findings_are_expert_items_that_can_be_filtered() {
    let names = fs::read_dir(in_repository("samples")).unwrap().map(|entry| entry.unwrap().file_name());
    let samples: Vec<_> =
        names.filter_map(|name| Some(name.to_str()?.strip_suffix("-faulty.pcapng")?.to_owned())).collect();
    assert!(samples.len() >= 13);
    in_parallel(&samples, |sample| {
        let (desk, path) = (Desk::new(), in_repository(&format!("samples/{sample}")));
        let bus = format!("{path}.toml");
        let findings = findings(&desk, &[&format!("{path}-faulty.pcapng"), "--bus", &bus]);
        assert!(!findings.is_empty(), "{sample}");
        desk.buslint(&["dissector", "--findings", "--install"], &[0]);
        // The bus's own dissector is loaded beside it, where there is one.
        desk.buslint(&["dissector", "--bus", &bus, "--install"], &[0, 2]);
        let filter = |finding: &Value| {
            let [severity, rule] = ["severity", "rule"].map(|key| finding[key].as_str().unwrap());
            let level = match severity {
                "info" => "note",
                other => other,
            };
            let node = finding["node"].as_u64().map(|node| format!(" && buslint.node == {node}"));
            format!(
                "(frame.number == {} && buslint.rule == \"{rule}\" && buslint.severity == \"{severity}\" \
                 && buslint.{severity} && _ws.expert.severity == {level} && buslint.kind == \"finding\"{})",
                finding["frame"],
                node.unwrap_or_default()
            )
        };
        let filter = findings.iter().map(filter).collect::<Vec<_>>().join(" || ");
        for passes in [&[][..], &["-2"]] {
            let arguments = [&["-r", "out.pcapng", "-Y", &filter], passes].concat();
            let rows = desk.tshark(&arguments, &["buslint.message", "_ws.expert.message"]);
            for finding in &findings {
                let (frame, message) = (finding["frame"].to_string(), finding["message"].as_str().unwrap());
                let row = rows.iter().find(|row| row["frame.number"] == frame);
                let row = row.unwrap_or_else(|| panic!("{sample} {passes:?}: {finding}"));
                assert!(row["buslint.message"].contains(message), "{row:?}");
                assert!(
                    row["_ws.expert.message"]
                        .contains(&format!("{}: {message}", finding["rule"].as_str().unwrap()))
                );
            }
        }
    });
}

const USERS_COMMENTS: [&str; 4] = [
    "buslint: ask why this passes",
    "buslint: error here: is it?",
    "buslint: error in v1.2: fixed since",
    "buslint: see can.late: on frame 3",
];

/// `in.pcapng`, whose one frame has the user's comments, and breaks a requirement of each of these names.
fn write_broken_requirements(desk: &Desk, names: &[&str]) {
    let record = CanFrame::new(1, false, &[7]).to_socketcan(&mut [0; 72]).to_vec();
    let mut writer = Writer::new(Vec::new());
    writer.write_commented(&Frame::new(1, 0, LinkType::SOCKETCAN, &record), &USERS_COMMENTS).unwrap();
    fs::write(desk.path("in.pcapng"), writer.into_inner().unwrap()).unwrap();
    let mut bus = String::from("protocol = 'can'\n[fields]\nfirst = { offset = 0 }\n");
    for name in names {
        bus += &format!("[[require]]\nname = '{name}'\nalways = 'first < 5'\n");
    }
    fs::write(desk.path("bus.toml"), bus).unwrap();
}

#[test]
fn annotating_again_replaces_only_the_comments_of_buslint() {
    let desk = Desk::new();
    write_broken_requirements(&desk, &["brake: on time"]);
    findings(&desk, &["in.pcapng", "--bus", "bus.toml"]);
    fs::rename(desk.path("out.pcapng"), desk.path("once.pcapng")).unwrap();
    findings(&desk, &["once.pcapng", "--bus", "bus.toml"]);
    let found = comments(desk.path("out.pcapng"));
    assert_eq!(found, comments(desk.path("once.pcapng")));
    let texts: Vec<_> = found.iter().map(|(_, text)| text.as_str()).collect();
    let (ours, users) = texts.split_last().unwrap();
    assert_eq!(users, USERS_COMMENTS);
    assert!(ours.starts_with("buslint: error require.brake:"), "{ours}");
}

#[test]
#[ignore = "needs tshark"]
fn a_requirement_of_any_name_is_an_expert_item_and_a_users_comment_is_none() {
    for name in ["two words", "brake: on time", "ends:", "größe [1] %s"] {
        let desk = Desk::new();
        write_broken_requirements(&desk, &[name]);
        findings(&desk, &["in.pcapng", "--bus", "bus.toml"]);
        desk.buslint(&["dissector", "--findings", "--install"], &[0]);
        let rows = desk.tshark(&["-r", "out.pcapng", "-Y", "buslint.error"], &["buslint.rule"]);
        let rules: Vec<_> = rows.iter().map(|row| row["buslint.rule"].as_str()).collect();
        assert_eq!(rules, [format!("require.{name}")]);
    }
}
