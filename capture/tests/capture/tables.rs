//! Tables whose columns the user or a known format names.

use buslint_capture::{Columns, TextForm};

use crate::transcript::{self, assert_ends, without_interfaces};

fn read(columns: &str, text: &str) -> Vec<String> {
    transcript::of_text(text, TextForm { columns: Some(columns.parse().unwrap()), encoding: None })
}

#[test]
fn one_frame_in_many_home_made_forms() {
    for (columns, row) in [
        ("time,id,data", "1.5 120 0A 0B"),
        ("time,id,data", "1,5;120;0a0b"),
        ("time,id,data", "1.5,0x120,\"0x0A, 0x0B\""),
        ("time,id,data", "1.5\t120\t0A\t0B\t\t"),
        ("time,id,data", "1.5:120:0A:0B"),
        ("time,id,data", "15e-1|120h|0A-0B"),
        ("time,id,data", "1.500000000000000000e+00,120,A,B"),
        ("time,id,data", "00:00:01.5 120 0A0B"),
        ("time,id,data", "1970-01-01 00:00:01.5,120,0A0B"),
        ("time,id,data", "1970-01-01T01:00:01.5+01:00 120 0A0B"),
        ("-,time:ms,channel,id:dec,length,data:dec", "17;1500;can1;288;2;10;11;0;0"),
        ("-,time:us,id:dec,data:dec", "\t1500000\t288\t[10, 11]"),
        ("id,data,time:ns,-", "120,0A,0B,1500000000,door open"),
        ("time,id,data,channel", "1.5,120,0A,0B,,,can0"),
        ("time,channel,id,length,data", "(1.5) can0 120 [2] 0A0B000000000000"),
        ("time,id,flags,data:base64", "1.5,120,Std Rx,Cgs="),
        ("T:,time,ID:,id,Data:,data", "T: 1.5 ID: 120 Data: 0A 0B"),
    ] {
        assert_eq!(read(columns, &format!("{row}\n")), ["#1 @0 t1500000000 120 [0a0b]"], "{row}");
    }
}

#[test]
fn headings_are_a_title_and_may_come_again() {
    let lines = read("time,id,data", &"t,ident,payload\n1,120x,\n".repeat(2));
    assert!(lines[0].starts_with("notice line 1 is taken as a title"));
    assert_eq!(lines[1..], ["#1 @0 t1000000000 120x []", "#2 @0 t1000000000 120x []"]);
}

#[test]
fn a_damaged_row_is_unreadable_wherever_it_stands() {
    for bad in [
        "1,12G,0A",
        "x,120,0A",
        "#DIV/0!,120,0A",
        ",120,0A",
        "1.70E+09,120,0A",
        "1,120,0A,,0B",
        "1,120,0A0",
        "1",
    ] {
        let lines = read("time,id,data", &format!("{bad}\n2,120,0A\n{bad}\n"));
        assert!(lines[0].starts_with("unreadable 1") && lines[2].starts_with("unreadable 3"), "{lines:?}");
    }
}

#[test]
fn columns_that_fit_no_row_are_refused_with_the_cause() {
    let lines = read("time,id:dec,data", "t id data\n1.0 1A0 00\n");
    assert!(lines[0].starts_with("in: line 2: no row fits --columns: the identifier `1A0`"), "{lines:?}");
    for columns in ["time,id", "time,id,data,data", "time:h,id,data", "tim,id,data", "data", "time,id,byte"] {
        assert!(columns.parse::<Columns>().is_err(), "{columns}");
    }
}

#[test]
fn a_row_of_empty_cells_is_a_blank_line() {
    assert_eq!(read("time,id,data", "1,120,\n\"\",\"\",\"\"\n,,\n"), ["#1 @0 t1000000000 120 []"]);
}

#[test]
fn the_time_of_day_passes_midnight() {
    assert_eq!(read("time,id,data", "23:59:59.5 1\n00:00:00.5 1\n")[1], "#2 @0 t86400500000000 1 []");
}

#[test]
fn a_last_row_cut_between_two_bytes_is_truncation() {
    assert_eq!(read("time,id,data", "1 120 0A 0B\n2 120 0A")[1], "Truncated");
}

#[test]
fn python_cans_text() {
    let log = "\
Timestamp:        1.000000    ID:      120    S Rx                DL:  2    41 42       'AB'    Channel: can0
Timestamp:        2.000000    ID: 00000120    X Tx     F BS EI    DL: 12    00 01 02 03 04 05 06 07 08 09 0a 0b    Channel: can1
Timestamp:        3.000000    ID:      120    S Rx   R            DL:  3                Channel: can0
Timestamp:        4.000000    ID: 00000040    X Rx E              DL:  0
Timestamp:        5.000000    ID:      120    S Rx                DL:  2    41          Channel: can0
";
    let lines = without_interfaces(log);
    assert_eq!(
        lines[..4],
        [
            "#1 @0 t1000000000 120 [4142]",
            "#2 @1 t2000000000 120x fd brs esi [000102030405060708090a0b]",
            "#3 @0 t3000000000 120 [remote 3]",
            "#4 @2 t4000000000 40 error []"
        ]
    );
    assert!(lines[4].starts_with("unreadable 5: the data bytes do not match"));
}

#[test]
fn known_headings_may_state_a_unit_and_stand_in_any_order() {
    for table in [
        "Time Stamp (ms),ID,LEN,D1,D2\n1500,120,2,0A,0B\n",
        "D2,D1,LEN,ID (dec),Time Stamp [µs]\n0B,0A,2,288,1500000\n",
        "Bus;No;Time (abs);State;ID (hex);DLC;Data (hex);ASCII\nCAN-1;1;00:00:01.500;;120;2;0A 0B;\";.\"\n",
        "ASCII Trace IXXAT MiniMon V3\nTime,Identifier (hex),Format,Flags,Data (hex)\n00:00:01.50,120,Std,,0A 0B \n",
    ] {
        assert_ends(table, 1, "#1 @0 t1500000000 120 [0a0b]");
    }
}

#[test]
fn a_logic_analysers_damaged_byte_is_marked() {
    for table in [
        "Time [s],Value,Parity Error,Framing Error\n1,0x55,,\n2,0x00,,Error\n",
        "name,type,start_time,duration,data,error\nA,data,1,0.1,0x55,\nA,data,2,0.1,0x00,parity\n",
    ] {
        assert_eq!(
            without_interfaces(table),
            ["#1 @0 t1000000000 55 of 1", "#2 @0 t2000000000 00 of 1 corrupt"]
        );
    }
}

#[test]
fn a_damaged_type_is_no_other_analysers_row() {
    let table = "name,type,start_time,duration,data\nA,data,1,0.1,0x55\nI2C,start,2,0.1,\nA,dta,3,0.1,0x55\n";
    let lines = without_interfaces(table);
    assert!(lines.contains(&"left out rows of other analysers".into()), "{lines:?}");
    assert!(lines.iter().any(|line| line.starts_with("unreadable 4: the row's type")), "{lines:?}");
}

#[test]
fn a_spreadsheets_error_in_any_letter_case_is_no_comment() {
    for row in ["#Value!;120;0A", "#DIV/0!;120;0A"] {
        let lines = read("time,id,data", &format!("1.5;120;0A\n{row}\n# Well done!\n1.7;120;0A\n"));
        assert_eq!(lines.iter().filter(|line| line.starts_with("unreadable")).count(), 1, "{lines:?}");
    }
}
