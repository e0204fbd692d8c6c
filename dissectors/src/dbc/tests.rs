//! That verification passes the script of any DBC, and fails one that is wrong.

use fastrand::Rng;

use super::*;

const SIGNALS: &str = include_str!("signals.dbc");

fn generate(text: &str) -> Result<DbcDissector, Error> {
    DbcDissector::new(Database::parse(text).unwrap())
}

#[test]
fn signals_of_any_place_width_and_scale_agree_with_the_decoder() {
    let mut random = Rng::with_seed(1);
    let mut text = String::new();
    for id in 0..40 {
        text += &format!("BO_ {id} M{}: {} A\n", id / 2, [8, 64][id % 2]);
        for index in 0..6 {
            let start = random.u32(..[70, 520][id % 2]);
            let bits = random.u32(..70);
            let order = random.u8(..2);
            let sign = ["+", "-"][random.usize(..2)];
            let numbers =
                ["1", "0", "-0", "-1", "0.1", "-3.5", "4294967296", "1e15", "1e-300", "1e300", "1e999"];
            let factor = numbers[random.usize(..numbers.len())];
            let offset = numbers[random.usize(..numbers.len())];
            let role = ["M", "", "", "m0", "m1", "m1"][index];
            text += &format!(
                " SG_ S{} {role} : {start}|{bits}@{order}{sign} ({factor},{offset}) [0|0] \"u\" B\n",
                index.min(4)
            );
        }
        text += &format!("VAL_ {id} S1 0 \"zero\" 1 \"one\" -1 \"less\" ;\n");
    }
    assert!(generate(&text).unwrap().lua.matches("offset = ").count() > 100);
}

#[test]
fn a_users_text_stays_text() {
    let hostile = "]]--[[ %s%n \u{1b}[2J\u{202e} 泵 \\\" .. os.exit() .. \\\" '\nend";
    let text = format!(
        "BO_ 1 M: 8 A\n SG_ S : 0|8@1+ (1,0) [0|0] \"{}\" B\n SG_ T : 8|8@1+ (0.5,0) [0|0] \"\" B\n\
         VAL_ 1 S 1 \"{hostile}\" ;\nVAL_ 1 T 1 \"{hostile}\" ;\n\
         BA_ \"SystemMessageLongSymbol\" BO_ 1 \"{hostile}\";\nBA_ \"SystemSignalLongSymbol\" SG_ 1 S \"{hostile}\";",
        hostile.replace('\n', "")
    );
    let lua = generate(&text).unwrap().lua;
    assert!(lua.matches("os.exit()").count() >= 4 && !lua.contains(['\u{1b}', '\u{202e}']), "{lua}");
}

#[test]
#[ignore = "needs lua5.1, lua5.2 and lua5.3"]
fn older_versions_of_lua_agree_with_the_decoder() {
    let dissector = generate(SIGNALS).unwrap();
    let buffers: Vec<_> = dissector.signals.database.messages().map(samples::frames).collect();
    let mut frames = Vec::new();
    for frame in buffers.iter().flat_map(|buffer| buffer.frames()) {
        let Payload::Can(can) = frame.payload() else { panic!("{frame:?}") };
        frames.push(can);
    }
    let inputs: Vec<_> = frames.iter().map(DissectorInput::of_can).collect();
    crate::tests::in_older_lua(&dissector.lua, &inputs, |index, shown| {
        dissector.signals.compare(frames[index], shown)
    });
}

#[test]
#[ignore = "needs luacheck"]
fn luacheck_has_no_complaint() {
    let script = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&script, generate(SIGNALS).unwrap().lua).unwrap();
    let config = concat!(env!("CARGO_MANIFEST_DIR"), "/.luacheckrc");
    let mut luacheck = std::process::Command::new("luacheck");
    let output = luacheck.arg(script.path()).args(["--config", config]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

#[test]
fn a_script_that_would_be_huge_is_refused() {
    // Signals of one name share their labels.
    let signals = " SG_ S : 0|8@1+ (1,0) [0|0] \"\" B\n".repeat(200);
    let text = format!("BO_ 1 M: 8 A\n{signals}VAL_ 1 S 1 \"{}\" ;", "x".repeat(400_000));
    assert!(matches!(generate(&text), Err(Error::TooLarge { .. })));
}

#[test]
fn a_tampered_script_is_refused() {
    let DbcDissector { signals: super::Signals { database, fields }, lua, .. } = generate(SIGNALS).unwrap();
    for (from, to, complaint) in [
        ("scale = 0.25", "scale = 0.5", "dbc.Orders.Little is"),
        ("unit = \"rpm\"", "unit = \"Hz\"", "lacks rpm"),
        ("[\"3\"] = \"error\"", "[\"2\"] = \"error\"", "Info column lacks"),
        ("{ \"multiplexer\", 2 }, 1, 2", "{ \"multiplexer\", 2 }, 1, 1", "dbc.Pages.Deep is absent"),
        (" or extended_messages[groups[operations.pgn()]]", "", "is absent in the dissector"),
        ("float = 64", "float = 32", "dbc.Double.Value is"),
    ] {
        assert!(lua.contains(from), "{from}");
        let error = DbcDissector::from_script(database.clone(), fields.clone(), lua.replacen(from, to, 1));
        assert!(error.as_ref().is_err_and(|error| error.to_string().contains(complaint)), "{to}: {error:?}");
    }
}
