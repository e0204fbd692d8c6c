use crate::transcript::{assert_ends, without_interfaces};

const BUSMASTER: &str = "\
***BUSMASTER Ver 3.2.2***
***PROTOCOL CAN***
***HEX***
***SYSTEM MODE***
23:59:59:9995 Rx 1 0x123 s 2 0A 0B
0:0:0:0005 Tx 2 0x123 x 0
0:0:0:2 Rx 1 456 sr 3
***[STOP LOGGING SESSION]***
";
const CANHACKER: &str = "\
Time   ID     DLC Data                    Comment
59,999 123      2 0A 0B                   AB is a comment
00,001 00000123 0
00,000 456      3 RTR
";
const CRTD: &str = "\
1.5 CXX OVMS
1.500001 R11 123 0A 0B
1.500002 2T29 00000123
1.500003 1CEV ignition
1.500004 2CER intr=1
";
const PYTHON_CAN: &str = "\
timestamp,arbitration_id,extended,remote,error,dlc,data
5e-05,0x123,0,0,0,2,Cgs=
0.5,0x123,1,0,0,12,BwcHBwcHBwcHBwcH
0.6,0x456,0,1,0,3,
0.7,0x40,1,0,1,0,
";
const CANEDGE: &str = "\
TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;ESI;RTR;DataBytes
1.000050;1;123;0;2;2;0;0;0;0;0;0A0B
1.000100;2;123;1;9;12;0;1;1;0;0;070707070707070707070707
1.000150;1;456;0;3;0;0;0;0;0;1;
";
const TRC3: &str = "\
;$FILEVERSION=3.0
;$COLUMNS=N,O,T,B,I,d,R,V,S,A,r,s,L,D
  1  1.000 DT 1  123 Rx - -  -  -        - - 2  0A 0B
  2  2.000 EC 1  -   Rx - -  -  -        - - 2  00 00
  3  3.000 XL 1  123 Rx - 00 01 00000000 0 0 0  0A
";
pub const ALL: [&str; 6] = [BUSMASTER, CANHACKER, CRTD, PYTHON_CAN, CANEDGE, TRC3];

#[test]
fn busmaster_goes_on_past_midnight() {
    assert_eq!(
        without_interfaces(BUSMASTER),
        [
            "#1 @0 t86399999500000 123 [0a0b]",
            "#2 @1 t86400000500000 123x []",
            "#3 @0 t86400002000000 456 [remote 3]"
        ]
    );
}

#[test]
fn canhacker_goes_on_past_each_minute() {
    assert_eq!(
        without_interfaces(CANHACKER),
        ["#1 @0 t59999000000 123 [0a0b]", "#2 @0 t60001000000 123x []", "#3 @0 t60000000000 456 [remote 3]"]
    );
}

#[test]
fn crtd_has_buses_and_events() {
    assert_eq!(
        without_interfaces(CRTD),
        [
            "#1 @0 t1500001000 123 [0a0b]",
            "#2 @1 t1500002000 123x []",
            "#3 @1 t1500004000 80 error [0000000000000000]"
        ]
    );
}

#[test]
fn python_cans_csv() {
    assert_eq!(
        without_interfaces(PYTHON_CAN),
        [
            "#1 @0 t50000 123 [0a0b]",
            "#2 @0 t500000000 123x fd [070707070707070707070707]",
            "#3 @0 t600000000 456 [remote 3]",
            "#4 @0 t700000000 40 error []"
        ]
    );
}

#[test]
fn canedges_csv() {
    assert_eq!(
        without_interfaces(CANEDGE),
        [
            "#1 @0 t1000050000 123 [0a0b]",
            "#2 @1 t1000100000 123x fd brs [070707070707070707070707]",
            "#3 @0 t1000150000 456 [remote 3]"
        ]
    );
}

#[test]
fn trc_3_keeps_the_place_of_can_xl() {
    assert_eq!(
        without_interfaces(TRC3),
        ["#1 @0 t1000000 123 [0a0b]", "#2 @0 t3000000 00000000800001000000000000 of 13"]
    );
}

#[test]
fn busmaster_in_decimal_with_relative_times() {
    let log = "***BUSMASTER\n***DEC***\n***RELATIVE MODE***\n0:0:1:0000 Rx 1 16 s 1 255\n0:0:0:0010 Rx 1 16 s 1 007\n";
    assert_eq!(without_interfaces(log), ["#1 @0 t1000000000 10 [ff]", "#2 @0 t1001000000 10 [07]"]);
}

#[test]
fn data_that_a_spreadsheet_took_for_a_number_are_unreadable() {
    assert_ends(
        format!("{CANEDGE}2;1;1;0;2;2;0;0;0;0;0;12\n"),
        3,
        "unreadable 5: the data bytes do not match",
    );
    assert_ends(
        format!("{CANEDGE}2;1;1;0;4;4;0;0;0;0;0;1.20E+07\n"),
        3,
        "unreadable 5: a spreadsheet has turned",
    );
}

#[test]
fn a_name_in_asc_is_never_read_as_an_identifier() {
    let line = |name, end| without_interfaces(format!("base hex\n1.0 1 {name} Rx d 0 {end}\n")).remove(0);
    assert_eq!(line("DD", "ID = 300"), "#1 @0 t1000000000 12c []");
    assert_eq!(line("CF00400", ""), "#1 @0 t1000000000 cf00400x []");
    assert!(["ACC", "EEC1"].iter().all(|name| line(name, "").starts_with("unreadable 2")));
}

#[test]
fn busmaster_counts_past_24_hours_and_may_step_back() {
    let log =
        "***BUSMASTER\n23:59:59:0000 Rx 1 0x1 s 0\n24:00:01:0000 Rx 1 0x1 s 0\n24:00:00:0000 Rx 1 0x1 s 0\n";
    assert_eq!(
        without_interfaces(log),
        ["#1 @0 t86399000000000 1 []", "#2 @0 t86401000000000 1 []", "#3 @0 t86400000000000 1 []"]
    );
}

#[test]
fn busmasters_logging_may_stop_and_start_in_another_mode() {
    let part = |mode, times: [&str; 2]| {
        let lines = times.map(|time| format!("0:0:{time}:0000 Rx 1 0x1 s 0\n")).concat();
        format!("***BUSMASTER\n***[START LOGGING SESSION]***\n***{mode} MODE***\n{lines}")
    };
    let log =
        [part("RELATIVE", ["1", "1"]), part("SYSTEM", ["5", "6"]), part("ABSOLUTE", ["0", "1"])].concat();
    let frame = |number, seconds| format!("#{number} @0 t{seconds}000000000 1 []");
    let hole = || "hole @0".to_string();
    assert_eq!(
        without_interfaces(&log),
        [frame(1, 1), frame(2, 2), hole(), frame(3, 5), frame(4, 6), hole(), frame(5, 6), frame(6, 7)]
    );
}

#[test]
fn crtd_tells_the_recorders_troubles_from_the_buss() {
    let log = "1.0 1R11 123 0A 0B\n1.1 1CST Stats rxerr=0 txerr=0 rxovr=7\n1.2 1CER TX_Queue T11 7DF 02\n\
               1.3 1CER Error rxerr=0 txerr=0 rxovr=11\n1.4 1R11 123 0A";
    assert_eq!(without_interfaces(log), ["#1 @0 t1000000000 123 [0a0b]", "dropped 4 @0", "Truncated"]);
}
