//! DBC files: what is read from them, and the signal values that they give.
#![cfg(test)]

use buslint_decoder::dbc::{Database, SendType};
use buslint_decoder::{CanFrame, Decoder, Payload};

const DBC: &str = r#"VERSION ""
NS_ :
BS_:
BU_: Pump Panel
BO_ 256 Status: 8 Pump
 SG_ Page M : 0|4@1+ (1,0) [0|0] "" Panel
 SG_ Speed m0 : 8|16@1+ (0.5,0) [0|0] "rpm" Panel
 SG_ Heat m1 : 15|12@0- (1,-40) [0|0] "°C" Panel
 SG_ Flow : 32|32@1- (1,0) [0|0] "" Panel
BO_ 2147484160 Button: 1 Panel
 SG_ State : 0|2@1+ (1,0) [0|0] "" Pump
BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 Vector__XXX
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 0;
BA_DEF_ BO_ "GenMsgSendType" ENUM "Cyclic","IfActive";
BA_DEF_DEF_ "GenMsgCycleTime" 100;
BA_DEF_DEF_ "GenMsgSendType" "Cyclic";
BA_ "GenMsgCycleTime" BO_ 256 20;
BA_ "GenMsgSendType" BO_ 2147484160 1;
VAL_ 2147484160 State 0 "up" 1 "down" ;
SIG_VALTYPE_ 256 Flow : 1;
"#;

fn shown(database: &Database, frame: CanFrame<'_>) -> Vec<String> {
    let dissection = database.dissect(&Payload::Can(frame)).unwrap();
    dissection.fields.iter().map(|(name, value)| format!("{name}={value}")).collect()
}

#[test]
fn messages_carry_their_sender_cycle_and_send_type() {
    let database = Database::parse(&format!("\u{FEFF}{}", DBC.replace('\n', "\r\n"))).unwrap();
    let read: Vec<_> = database
        .messages()
        .map(|message| {
            (message.id, message.extended, message.sender.as_deref(), message.cycle_ns, message.send_type)
        })
        .collect();
    assert_eq!(
        read,
        [
            (0x100, false, Some("Pump"), Some(20_000_000), SendType::Cyclic),
            (0x200, true, Some("Panel"), Some(100_000_000), SendType::Event)
        ]
    );
}

#[test]
fn nested_and_overlapping_pages_give_each_present_signal_once_and_in_order() {
    let mut text = "BO_ 1 Paged: 2 X\n SG_ Top M : 0|4@1+ (1,0) [0|0] \"\" X\n".to_owned();
    for (name, multiplexer, values) in [
        ("Deep", "Inner", "1-1, 3-9"),
        ("Wide", "Top", "0-12"),
        ("Inner", "Top", "2-2"),
        ("Twice", "Top", "1-5, 4-7, 14-14"),
        ("Narrow", "Top", "2-2"),
        ("Circle", "Circle", "0-15"),
    ] {
        let signal = format!(" SG_ {name} m0M : 4|4@1+ (1,0) [0|0] \"\" X\n");
        text.insert_str(text.find("SG_MUL").unwrap_or(text.len()), &signal);
        text += &format!("SG_MUL_VAL_ 1 {name} {multiplexer} {values};\n");
    }
    let database = Database::parse(&text).unwrap();
    let message = database.message(1, false).unwrap();
    let page = |byte| shown(&database, CanFrame::new(1, false, &[byte]));
    assert_eq!(page(0x32), ["Top=2", "Deep=3", "Wide=3", "Inner=3", "Twice=3", "Narrow=3"]);
    for byte in 0..=u8::MAX {
        let present = message.signals.iter().enumerate().filter_map(|(index, signal)| {
            Some(format!("{}={}", signal.name(), message.raw_value(index, &[byte])?))
        });
        assert_eq!(page(byte), present.collect::<Vec<_>>());
    }
}

#[test]
fn the_multiplexer_selects_the_signals() {
    let database = Database::parse(DBC).unwrap();
    let page = |data| shown(&database, CanFrame::new(0x100, false, data));
    assert_eq!(page(&[0, 0x03, 0x01, 0, 0, 0, 0xC0, 0x3F]), ["Page=0", "Speed=129.5rpm", "Flow=1.5"]);
    assert_eq!(page(&[1, 0xFF, 0xE0]), ["Page=1", "Heat=-42°C"]);
    assert_eq!(shown(&database, CanFrame::new(0x200, true, &[1])), ["State=down"]);
}

fn summary(text: &str) -> (Vec<(u32, usize)>, Vec<usize>) {
    let database = Database::parse(text).unwrap();
    let messages = database.messages().map(|message| (message.id, message.signals.len())).collect();
    (messages, database.warnings().iter().map(|warning| warning.line.unwrap()).collect())
}

#[test]
fn a_bad_message_or_signal_costs_only_itself_and_a_warning_with_its_line() {
    for (good, bad, messages, line) in [
        ("BO_ 256 Status", "BO_ 65792 Status", vec![(0x200, 1)], 5),
        ("Button: 1", "Button 1", vec![(0x100, 4)], 10),
        ("BO_ 2147484160 Button", "B0_ 2147484160 Button", vec![(0x100, 4)], 10),
        ("8|16@1+", "8|16@@", vec![(0x100, 3), (0x200, 1)], 7),
        ("(0.5,0)", "(0,5,0)", vec![(0x100, 3), (0x200, 1)], 7),
        ("BO_ 256 20", "BO_ 256 2,5", vec![(0x100, 4), (0x200, 1)], 17),
    ] {
        assert_eq!(summary(&DBC.replacen(good, bad, 1)), (messages, vec![line]), "{bad}");
    }
    assert_eq!(Database::parse("\nBO_ x").unwrap_err().line, Some(2));
}

#[test]
fn lines_that_no_check_needs_cost_nothing() {
    for line in [
        "EV_ Knob: 1 [-0.5|0.5] \"\" 0 1 DUMMY_NODE_VECTOR0 Vector__XXX;",
        "CM_ BO_ 256 \"a 5\" disk\";",
        "CM_ \"C:\\\";",
        "CM_ \"replaces\nBO_ 1 Old: 8 Pump\n; since May\";",
        "BA_ \"Colour\" BO_ 256 red;",
        "BA_DEF_REL_ BU_SG_REL_ \"Timeout\" INT 0 1e9",
        "// BO_ 1 Old: 8 Pump",
        "VAL_ Knob 0 \"off\";",
        "anything else",
        "NS_ :\n\tSIG_VALTYPE_\n\tSIGTYPE_VALTYPE_\n\tBO_TX_BU_\n\tFILTER",
    ] {
        let text = DBC.replace("BO_ 2147484160 Button", &format!("{line}\nBO_ 2147484160 Button"));
        assert_eq!(summary(&text), (vec![(0x100, 4), (0x200, 1)], vec![]), "{line}");
    }
}

#[test]
fn a_file_of_only_unmarked_long_identifiers_is_read_as_extended() {
    let database = Database::parse("BO_ 419368993 Extra: 8 Pump").unwrap();
    assert_eq!(database.message(419_368_993, true).unwrap().name, "Extra");
}

#[test]
fn long_names_and_wide_signals_are_shown_whole() {
    let text = r#"BO_ 1 Short: 12 Node
 SG_ Key : 8|72@1+ (1,0) [0|0] "" Node
 SG_ Mirror : 15|80@0+ (1,0) [0|0] "" Node
BA_ "SystemMessageLongSymbol" BO_ 1 "ShortMessage"; BA_ "SystemNodeLongSymbol" BU_ Node "NodeOne";
BA_ "SystemSignalLongSymbol" SG_ 1 Key "KeyBytes";"#;
    let database = Database::parse(text).unwrap();
    let message = database.message(1, false).unwrap();
    assert_eq!((&*message.name, message.sender.as_deref()), ("ShortMessage", Some("NodeOne")));
    assert!(message.signals[0].is_called("Key") && message.signals[0].is_called("KeyBytes"));
    let data: Vec<_> = (0..12).collect();
    assert_eq!(
        shown(&database, CanFrame::new(1, false, &data)),
        ["KeyBytes=010203040506070809", "Mirror=0102030405060708090a"]
    );
}

#[test]
fn a_message_that_is_a_comment_or_declared_again_gives_nothing_to_another() {
    let signal = |name| format!(" SG_ {name} : 0|8@1+ (1,0) [0|0] \"\" A\n");
    let text = format!(
        "BO_ 1 One: 1 A\n{}// BO_ 2 Two: 1 A\n{}BO_ 3 Old: 1 A\nBO_3 Three: 1 A\n{}BA_ \"GenMsgCycleTime\"\n BO_ 3\n 5;",
        signal("X"),
        signal("Y"),
        signal("Z")
    );
    let database = Database::parse(&text).unwrap();
    let read: Vec<_> = database.messages().map(|it| (&*it.name, it.signals.len(), it.cycle_ns)).collect();
    assert_eq!(read, [("One", 1, None), ("Three", 1, Some(5_000_000))]);
    let warnings: Vec<_> = database.warnings().iter().map(ToString::to_string).collect();
    assert_eq!(warnings, ["line 5: line 6 declares identifier 3 again, so the message is left out"]);
}

#[test]
fn what_a_check_needs_and_cannot_read_is_a_lost_promise() {
    for (line, is_lost) in [
        ("BO_ 2 Two 1 A\n", true),
        ("BO_ 0x200 Two: 1 A\n", true),
        ("BA_ \"GenMsgCycleTime BO_ 1 50;\n", true),
        ("BA_DEF_ BO_ \"GenMsgSendType\" ENM \"Cyclic\",\"Event\";\n", true),
        ("BO_ 70000 Long: 1 A\n", true),
        ("BA_ \"GenMsgCycleTime\" BO_ 1 50ms;\n", true),
        ("BA_ \"GenMsgCycleTime\" BO_ 1 \"fast\";\n", true),
        ("BA_ \"GenMsgSendType\" BO_ 1 cyclic;\n", true),
        ("BA_DEF_DEF_ \"GenMsgCycleTime\" none;\n", true),
        ("BA_ \"GenMsgCycleTime\" BO_ 1 5", true),
        ("CM_ BO_ 1 \"the first;", true),
        ("CM_ BO_ 1 \"the first\nof all\n", true),
        (" SG_ X : 0|8", true),
        (" SG_ X : 0|8\n", false),
        ("BA_ \"GenMsgCycleTime\" BO_ 1 50\n", false),
        ("BA_ \"GenMsgCycleTimeFast\" BO_ 1 5ms;\n", false),
        ("CM_ BO_ 1 \"a 5\" disk\";", false),
        ("BO_ 1 Again: 1 A", false),
    ] {
        let database = Database::parse(&format!("BO_ 1 One: 1 A\n{line}")).unwrap();
        let mut merged = Database::default();
        merged.merge(&database);
        assert_eq!(merged.lost_promises().len(), usize::from(is_lost), "{line}");
        for lost in merged.lost_promises() {
            assert!(lost.starts_with("line 2: "), "{lost}");
            assert_eq!(*lost, database.warnings()[0].to_string());
        }
    }
}

#[test]
fn a_quotation_mark_in_a_unit_or_label_loses_its_backslash() {
    let text = r#"BO_ 1 Tyre: 1 A
 SG_ Size : 0|8@1+ (1,0) [0|0] "\"" A
VAL_ 1 Size 0 "the \"spare\"";"#;
    let database = Database::parse(text).unwrap();
    let signal = &database.message(1, false).unwrap().signals[0];
    assert_eq!((signal.unit(), signal.labels().next()), ("\"", Some((0, "the \"spare\""))));
}
