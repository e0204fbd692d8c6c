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
