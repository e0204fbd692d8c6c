//! A requirement's result is the same in every report.

use serde_json::json;

use crate::junit::case;
use crate::{Folder, HOSTILE, HOSTILE_AS_SHOWN, Reports, parse, periodic_log, quoted, text_of};

const ARGUMENTS: [&str; 3] = ["run.log", "--require", "own.toml"];

/// One requirement of each status, and a machine.
fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("run.log", periodic_log(50));
    let about = quoted(HOSTILE);
    let text = format!(
        "[[require]]\nname = 'pace'\neach = 'id == 0x123'\nevery = '12ms'\n\
         [[require]]\nname = 'long'\nabout = {about}\nalways = 'length >= 3'\n\
         [[require]]\nname = 'door'\noptional = true\nwhile = 'id == 9'\nalways = 'length == 1'\n\
         [[require]]\nname = 'old'\nalways = 'length == 7'\n\
         [[require]]\nname = 'mode'\n[require.state]\n\
         idle = {{ enter = 'data[0] == 0', next = ['idle', 'busy'] }}\nbusy = {{ enter = 'data[0] == 1' }}\n\
         [rules]\n'require.old' = 'off'\n"
    );
    folder.write("own.toml", text);
    folder
}

pub fn reports() -> Reports {
    folder().check(&ARGUMENTS)
}

#[test]
fn json_has_the_counts_the_margin_and_the_unmade_moves() {
    let reports = reports();
    let all = reports.json[0]["requirements"].as_array().unwrap();
    let statuses: Vec<_> = all.iter().map(|result| result["status"].as_str().unwrap()).collect();
    assert_eq!(statuses, ["held", "broken", "untried", "off", "held"]);
    assert_eq!([&all[0]["held"], &all[0]["margin"]["margin"]], [49, 2_000_000]);
    assert_eq!((&all[1]["broken"], &all[1]["about"]), (&json!(50), &json!(HOSTILE)));
    assert_eq!(all[4]["unmade_moves"], json!([{"from": "idle", "to": "busy"}]));
}

#[test]
fn junit_has_a_case_for_each_and_passes_none_that_was_not_tried() {
    let junit = reports().junit;
    let result = |name| case(&junit, &format!("require.{name}"));
    assert_eq!(
        ["pace", "long", "door", "old"].map(|name| result(name).0),
        ["passed", "failure", "skipped", "skipped"]
    );
    for wanted in ["held 49, broken 0", "worst margin: 2 ms, at frame 2"] {
        assert!(result("pace").1.contains(wanted), "{junit}");
    }
    assert!(result("long").1.contains(HOSTILE_AS_SHOWN), "{junit}");
    assert!(result("door").1.contains("never tried: the scope never opened"), "{junit}");
}

#[test]
fn text_and_html_list_each_and_keep_its_about_as_text() {
    let text = folder().run(&[&["check"], &ARGUMENTS[..]].concat()).stdout;
    let html = reports().html;
    for shown in [text, text_of(parse(&html).root())] {
        for wanted in [HOSTILE_AS_SHOWN, "2 of 5 requirements held", "moves never made: idle → busy", "2 ms"]
        {
            assert!(shown.contains(wanted), "{wanted}: {shown}");
        }
        assert!(!shown.contains('\u{1b}'));
    }
}

#[test]
fn many_broken_requirements_leave_the_page_small() {
    let folder = folder();
    let about = "<".repeat(600);
    let one = |index| format!("[[require]]\nname = 'r{index}'\nabout = '{about}'\nalways = 'length == 2'\n");
    folder.write("own.toml", (0..2000).map(one).collect::<String>());
    let html = folder.check(&ARGUMENTS).html;
    assert!(html.len() < 5_000_000 && html.contains("Requirements"), "{}", html.len());
}

#[test]
fn a_requirement_that_names_a_channel_which_is_left_out_is_untried() {
    let folder = Folder::new();
    let forwarded = |line: &str| format!("{line}\n{}\n", line.replace("can0", "can1"));
    folder.write("run.log", periodic_log(50).lines().map(forwarded).collect::<String>());
    let gateway = "[[require]]\nname = 'gateway'\nwithin = '5ms'\n\
                   when = \"interface == 'can0'\"\nthen = \"interface == 'can1'\"\n";
    folder.write("own.toml", gateway);
    assert_eq!(folder.check(&ARGUMENTS).code, 0);
    let report = &folder.check(&[&ARGUMENTS[..], &["--channel", "can0"]].concat()).json[0];
    assert_eq!(report["verdict"], "inconclusive");
    assert_eq!(report["requirements"][0]["untried"], "no bus is checked on `can1`");
}

#[test]
fn a_missed_deadline_does_not_read_as_a_near_miss() {
    let folder = folder();
    folder.write(
        "own.toml",
        "[[require]]\nname = 'reply'\nwhen = 'id == 0x123'\nthen = 'id == 1'\nwithin = '9ms'\n",
    );
    let reports = folder.check(&ARGUMENTS);
    assert_eq!(reports.json[0]["requirements"][0]["margin"]["or_worse"], true);
    assert!(case(&reports.junit, "require.reply").1.contains("worst margin: -1 ms or worse"));
}

/// A DBC with a J1939 message of ten bytes, and a requirement on its last.
fn folder_with_long_message() -> Folder {
    let folder = Folder::new();
    let dbc = "VERSION \"\"\nNS_ :\nBS_:\nBU_: A\nBO_ 2566848515 Long: 10 A\n SG_ Level : 72|8@1+ (1,0) [0|5] \"m\" A\n\
               BA_DEF_ \"ProtocolType\" STRING;\nBA_ \"ProtocolType\" \"J1939\";\n";
    folder.write("bus.dbc", dbc);
    folder.write("own.toml", "[[require]]\nname = 'small'\nalways = 'Level < 100'\n");
    folder
}

#[test]
fn a_message_is_joined_across_a_pause_of_the_bus_unless_its_time_is_up() {
    let folder = folder_with_long_message();
    for (pause, broken) in [(0.3, 1), (0.9, 0)] {
        let mut log = periodic_log(100);
        log += "(1.992000) can0 1CECFF03#200A0002FF00FF00\n(1.995000) can0 1CEBFF03#0100000000000000\n";
        log += &format!("({:.6}) can0 1CEBFF03#020000C8FFFFFFFF\n", 1.995 + pause);
        for index in 0..100 {
            log += &format!("({:.6}) can0 123#00\n", 2.0 + pause + f64::from(index) / 100.0);
        }
        folder.write("run.log", log);
        let reports = folder.check(&[&ARGUMENTS[..], &["--dbc", "bus.dbc"]].concat());
        assert_eq!(reports.json[0]["requirements"][0]["broken"], broken, "{pause}");
        let mut rules = reports.findings.iter().map(|it| it["rule"].as_str().unwrap());
        assert!(rules.clone().any(|rule| rule == "can.silence"), "{pause}");
        assert!(!rules.any(|rule| rule.starts_with("j1939")), "{pause}");
    }
}

#[test]
fn a_range_holds_for_a_message_that_is_joined_from_several_frames() {
    let folder = folder_with_long_message();
    for (level, findings) in [(5, 0), (9, 1)] {
        let transfer = format!(
            "(1.505000) can0 1CECFF03#200A0002FF00FF00\n(1.555000) can0 1CEBFF03#0100000000000000\n\
             (1.605000) can0 1CEBFF03#0200000{level}FFFFFFFF\n"
        );
        let log = periodic_log(100) + &transfer;
        let mut lines: Vec<_> = log.split_inclusive('\n').collect();
        lines.sort_unstable();
        folder.write("run.log", lines.concat());
        for extra in [&[][..], &ARGUMENTS[1..]] {
            let reports =
                folder.check(&[&["run.log", "--dbc", "bus.dbc", "--deny", "can.range"], extra].concat());
            let found: Vec<_> = reports.findings.iter().filter(|it| it["rule"] == "can.range").collect();
            assert_eq!(found.len(), findings, "{level} {extra:?}");
            assert!(found.iter().all(|it| it["occurrences"] == 1 && it["seen"] == "9 m"), "{found:?}");
            assert!(found.iter().all(|it| it["expected"] == "0 to 5 m"), "{found:?}");
            assert!(extra.is_empty() || reports.json[0]["requirements"][0]["held"] == 1);
        }
    }
}
