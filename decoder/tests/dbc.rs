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
fn the_multiplexer_selects_the_signals() {
    let database = Database::parse(DBC).unwrap();
    let page = |data| shown(&database, CanFrame::new(0x100, false, data));
    assert_eq!(page(&[0, 0x03, 0x01, 0, 0, 0, 0xC0, 0x3F]), ["Page=0", "Speed=129.5rpm", "Flow=1.5"]);
    assert_eq!(page(&[1, 0xFF, 0xE0]), ["Page=1", "Heat=-42°C"]);
    assert_eq!(shown(&database, CanFrame::new(0x200, true, &[1])), ["State=down"]);
}

#[test]
fn errors_name_the_line() {
    let error = Database::parse(&DBC.replace("BO_ 256 Status", "BO_ 65792 Status")).unwrap_err();
    assert_eq!(error.line, Some(5));
    assert!(error.cause.contains("not marked as extended"), "{error}");
    assert_eq!(Database::parse(&DBC.replace("8|16@1+", "8|16@@")).unwrap_err().line, Some(7));
}

#[test]
fn a_file_that_would_take_gigabytes_is_refused() {
    let error = Database::parse(&DBC.replace("Pump Panel\n", &"A ".repeat(3_000_001))).unwrap_err();
    assert!(error.cause.contains("limit"), "{error}");
}
