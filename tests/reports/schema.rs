//! Real output against the published schemas.

use std::fs;

use boon::{Compiler, SchemaIndex, Schemas};
use serde_json::{Value, json};

use crate::{CORPUS, Folder, captures, json_lines, repository, vector};

struct Schema(Schemas, SchemaIndex);

impl Schema {
    fn published(name: &str) -> Self {
        Self::compile(name, |_| ())
    }

    /// The published schema lets new keys through. This one does not, so none goes undescribed.
    fn closed(name: &str) -> Self {
        Self::compile(name, close)
    }

    fn compile(name: &str, change: fn(&mut Value)) -> Self {
        let (mut compiler, mut schemas) = (Compiler::new(), Schemas::new());
        for entry in fs::read_dir(repository().join("schema")).unwrap().map(Result::unwrap) {
            let mut schema = serde_json::from_slice(&fs::read(entry.path()).unwrap()).unwrap();
            change(&mut schema);
            compiler.add_resource(&format!("file:///{}", entry.file_name().display()), schema).unwrap();
        }
        let index = compiler.compile(&format!("file:///{name}.schema.json"), &mut schemas).unwrap();
        Self(schemas, index)
    }

    fn accepts(&self, value: &Value) -> bool {
        self.0.validate(value, self.1).is_ok()
    }

    fn assert_accepts<'a>(&self, values: impl IntoIterator<Item = &'a Value>) {
        let mut values = values.into_iter().peekable();
        assert!(values.peek().is_some(), "there is nothing to validate");
        values.for_each(|value| self.0.validate(value, self.1).unwrap_or_else(|error| panic!("{error:#}")));
    }
}

fn close(schema: &mut Value) {
    let Value::Object(keywords) = schema else { return };
    keywords.values_mut().for_each(close);
    if let Some(Value::Object(properties)) = keywords.get("properties") {
        for (key, property) in properties {
            assert!(property["description"].is_string(), "`{key}` has no description");
        }
        keywords.insert("additionalProperties".into(), false.into());
    }
}

#[test]
fn every_key_of_every_report_and_finding_is_described() {
    Schema::closed("report").assert_accepts(CORPUS.iter().flat_map(|reports| &reports.json));
    Schema::closed("finding").assert_accepts(CORPUS.iter().flat_map(|reports| &reports.findings));
}

#[test]
fn every_figure_has_a_unit() {
    let buses = CORPUS.iter().flat_map(|reports| reports.json[0]["buses"].as_array().unwrap());
    for bus in buses {
        for (name, value) in bus["figures"].as_object().unwrap() {
            assert_eq!(bus["units"].get(name).is_none(), value.is_null(), "{name}");
        }
    }
    let bus = &crate::check_vector("nop-crash.pcap", "", &[]).json[0]["buses"][0];
    assert_eq!([&bus["units"]["round_time"], &bus["units"]["keepalive_share"]], ["ns", "share"]);
}

#[test]
fn every_key_of_decoded_frames_and_designs_is_described() {
    let (folder, frame, design) = (Folder::new(), Schema::closed("frame"), Schema::closed("design"));
    for (capture, bus) in captures() {
        let lines = folder.run(&["decode", &capture, "--bus", &bus, "-f", "json"]).stdout;
        // One of each shape is enough, and keeps the test quick.
        let mut frames = json_lines(&lines);
        frames.dedup_by_key(|frame| (frame.as_object().unwrap().len(), frame["fields"]["type"].clone()));
        frame.assert_accepts(&frames);
        design.assert_accepts(&json_lines(&folder.run(&["design", "--bus", &bus, "-f", "json"]).stdout));
    }
    folder.write("car.dbc", "BO_ 291 Speed: 2 Engine\n SG_ Slope : 0|8@1- (0.5,0) [0|0] \"deg\" Dash\n");
    folder.write("kinds.log", "(1.0) can0 123#FF00\n(1.1) can0 123#R\n(1.2) can0 12345678##100\n(1.3) can0 20000040#0000000000000000\n");
    folder.write("untimed.log", crate::untimed_log());
    for log in ["kinds.log", "untimed.log"] {
        frame.assert_accepts(&json_lines(
            &folder.run(&["decode", log, "--dbc", "car.dbc", "-f", "json"]).stdout,
        ));
    }
}

#[test]
fn the_published_schema_takes_new_keys_but_no_wrong_or_missing_one() {
    /// Reports of release 0.1 lack these, and must stay valid.
    const LATER_KEYS: [&str; 13] = [
        "start",
        "files",
        "data",
        "requirements",
        "allowed",
        "span",
        "bitrate",
        "checks",
        "coverage",
        "bus",
        "subjects",
        "symptom_count",
        "symptoms",
    ];
    let schema = Schema::published("report");
    let run = Folder::new().run(&[
        "check",
        &vector("nop-crash.pcap"),
        "--bus",
        &vector("nop-crash.toml"),
        "-f",
        "json",
    ]);
    let report = json_lines(&run.stdout).remove(0);
    let objects = [
        "",
        "/rules/0",
        "/findings/0",
        "/findings/0/due",
        "/buses/0",
        "/buses/0/clock",
        "/buses/0/activity",
        "/buses/0/nodes/0",
        "/buses/0/margins/0",
        "/buses/0/distributions/0",
    ];
    for place in objects {
        let accepts = |key: &str, value: Option<Value>| {
            let mut changed = report.clone();
            let object = changed.pointer_mut(place).unwrap().as_object_mut().unwrap();
            object.remove(key);
            object.extend(value.map(|value| (key.into(), value)));
            schema.accepts(&changed)
        };
        assert!(accepts("new_key", Some(json!(1))), "{place}");
        for key in report.pointer(place).unwrap().as_object().unwrap().keys() {
            let is_later = LATER_KEYS.contains(&&**key) || (place == "/buses/0" && key == "name");
            assert_eq!(accepts(key, None), is_later, "{place}/{key} is missing");
            assert!(!accepts(key, Some(json!(0.5))), "{place}/{key} may have a wrong type");
        }
    }
}

#[test]
fn an_allowed_finding_is_described() {
    let report = crate::presentation::allowed_report("known");
    let report: Value = serde_json::from_str(&buslint_report::json(&report)).unwrap();
    assert_eq!(report["findings"][0]["allowed"], json!({"reason": "known", "at_most": 1}));
    Schema::closed("report").assert_accepts([&report]);
}
