//! `learn` from several runs, and `diff`.

use std::fmt::Write;

use crate::run::{Ran, Scratch, buslint, buslint_fed, root};

/// An identifier, a period in milliseconds, and the data of its frame with a given number, unless that is left out.
type Message<'a> = (u32, u64, &'a dyn Fn(u64) -> Option<Vec<u8>>);

const BASE: Message<'_> = (0x100, 10, &|_| Some(vec![0; 2]));

fn log(seconds: u64, messages: &[Message<'_>]) -> String {
    let mut text = String::new();
    for millisecond in 0..seconds * 1000 {
        for (slot, &(id, period, data)) in messages.iter().enumerate() {
            if millisecond % period == 0
                && let Some(data) = data(millisecond / period)
            {
                let digits: String = data.iter().map(|byte| format!("{byte:02X}")).collect();
                let width = if id > 0x7FF { 8 } else { 3 };
                let time = millisecond as f64 / 1e3 + slot as f64 * 151e-6;
                writeln!(text, "({time:.6}) can0 {id:0width$X}#{digits}").unwrap();
            }
        }
    }
    text
}

struct Runs(Scratch);

impl Runs {
    fn new(runs: &[(&str, String)]) -> Self {
        let scratch = Scratch::new();
        for (name, text) in runs {
            scratch.file(name, text);
        }
        Self(scratch)
    }

    /// Runs a command in which each word with a dot is a file of the scratch folder.
    fn run(&self, command: &str) -> Ran {
        let word = |word: &str| if word.contains('.') { self.0.path(word) } else { word.into() };
        let words: Vec<_> = command.split(' ').map(word).collect();
        buslint(&words.iter().map(String::as_str).collect::<Vec<_>>())
    }

    fn learn(&self, arguments: &str) -> Ran {
        let ran = self.run(&format!("learn {arguments}"));
        assert_eq!(ran.code, 0, "{}", ran.stderr);
        self.0.file("bus.toml", &ran.stdout);
        ran
    }

    fn check(&self, run: &str) -> i32 {
        self.run(&format!("check {run} --bus bus.toml")).code
    }
}

fn counting(count: u64) -> Option<Vec<u8>> {
    Some(vec![count as u8 % 16, 0])
}

#[test]
fn what_one_run_breaks_is_left_out_with_the_reason() {
    let runs = Runs::new(&[
        ("a.log", log(4, &[BASE, (0x200, 20, &counting), (0x300, 10, &|_| Some(vec![1]))])),
        ("b.log", log(4, &[BASE, (0x200, 20, &|_| Some(vec![3, 0])), (0x300, 50, &|_| Some(vec![1, 2]))])),
    ]);
    for order in ["a.log b.log", "b.log a.log"] {
        let Ran { stdout, stderr, .. } = runs.learn(order);
        assert!(
            stdout.contains("Its counter is left out: it does not count in ") && !stdout.contains("modulo")
        );
        assert!(
            stdout.contains("period = \"50ms\"\nevent = true") && stdout.contains("Its length of"),
            "{stdout}"
        );
        assert!(!stderr.contains("warning"), "{stderr}");
        assert_eq!((runs.check("a.log"), runs.check("b.log")), (0, 0));
    }
}

#[test]
fn a_message_that_one_run_lacks_is_judged_only_while_it_is_there() {
    let with =
        |is_sent: fn(u64) -> bool| log(4, &[BASE, (0x200, 20, &|n| counting(n).filter(|_| is_sent(n)))]);
    let runs = Runs::new(&[
        ("whole.log", with(|_| true)),
        ("absent.log", with(|_| false)),
        ("middle.log", with(|n| (50..150).contains(&n))),
        ("late.log", with(|n| n >= 75)),
        ("brief.log", with(|n| n >= 125)),
        ("gap.log", with(|n| !(50..60).contains(&n))),
        ("skip.log", with(|n| n != 50)),
    ]);
    assert!(runs.learn("whole.log absent.log").stdout.contains("optional = true"));
    assert_eq!(["absent.log", "middle.log", "gap.log", "skip.log"].map(|run| runs.check(run)), [0, 0, 1, 1]);
    assert!(!runs.learn("whole.log whole.log").stdout.contains("optional"));
    assert_eq!(["absent.log", "middle.log"].map(|run| runs.check(run)), [1, 1]);
    // One that is there for most of every run must come at some time.
    assert!(runs.learn("whole.log late.log").stdout.contains("part_time = true"));
    assert_eq!(["absent.log", "middle.log", "gap.log"].map(|run| runs.check(run)), [1, 0, 1]);
    assert!(runs.learn("whole.log brief.log").stdout.contains("optional = true"));
}

#[test]
fn a_long_capture_is_read_to_its_end_and_a_range_is_kept_to() {
    let zeros = |_| Some(vec![0; 8]);
    let fast = [0x101, 0x102, 0x103, 0x104].map(|id| -> Message<'_> { (id, 1, &zeros) });
    let late: Message<'_> = (0x555, 100, &|n| (n > 590).then(|| vec![0]));
    let runs = Runs::new(&[("long.log", log(60, &[&fast[..], &[late]].concat()))]);
    assert!(runs.learn("long.log").stdout.contains("id = 0x555"));
    assert!(!runs.learn("long.log --from 1s --to 2s").stdout.contains("id = 0x555"));
}

#[test]
fn a_fault_in_the_input_is_named_and_not_learnt_also_from_a_pipe() {
    let text = log(4, &[BASE, (0x200, 20, &|n| counting(n).filter(|_| !(50..60).contains(&n)))]);
    let ran = buslint_fed(&["learn", "-"], text.as_bytes());
    assert!(ran.code == 0 && ran.stdout.contains("period = \"20ms\""), "{}", ran.stderr);
    assert!(
        ran.stderr.contains("standard input fails") && ran.stderr.contains("can.timeout: 0x200"),
        "{}",
        ran.stderr
    );
}

#[test]
fn readings_that_quiet_data_leave_open_are_told_apart_by_another_run() {
    let summed = |step: u64| {
        move |n: u64| {
            let data = [n as u8 % 16, (n * step) as u8, (n * step / 3) as u8];
            Some([&data[..], &[data.iter().fold(0, |sum: u8, byte| sum.wrapping_add(*byte))]].concat())
        }
    };
    let runs = Runs::new(&[
        ("parked.log", log(4, &[(0x200, 10, &summed(0))])),
        ("moving.log", log(4, &[(0x200, 10, &summed(37))])),
        ("frozen.log", log(4, &[(0x200, 10, &|n| summed(37)(n.min(200)))])),
    ]);
    assert!(runs.learn("parked.log").stdout.contains("counter_or"));
    assert_eq!((runs.check("moving.log"), runs.check("frozen.log")), (0, 1));
    let both = runs.learn("parked.log moving.log").stdout;
    assert!(
        !both.contains("counter_or") && both.contains("counter = { offset = 0") && both.contains("\"sum\""),
        "{both}"
    );
}

#[test]
fn a_device_is_one_whichever_address_it_claims() {
    let at = |address: u32, stop: u64| {
        let claim: Message<'_> =
            (0x18EE_FF00 | address, 100, &|n| (n == 20).then(|| vec![1, 2, 3, 4, 5, 6, 7, 8]));
        log(4, &[BASE, claim, (0x0CF0_0400 | address, 20, &|n| (n < stop).then(|| vec![0; 8]))])
    };
    let runs = Runs::new(&[
        ("a.log", at(16, 999)),
        ("b.log", at(19, 999)),
        ("c.log", at(23, 999)),
        ("dead.log", at(23, 150)),
    ]);
    let learnt = runs.learn("a.log b.log").stdout;
    assert!(learnt.matches("id = 0x0CF004").count() == 1 && !learnt.contains("optional"), "{learnt}");
    assert_eq!((runs.check("c.log"), runs.check("dead.log")), (0, 1));
    assert_eq!(
        runs.run("diff a.log b.log").stdout,
        "the address of NAME 0807060504030201 was 16, and is 19\n"
    );
}

#[test]
fn diff_lists_what_changed_and_not_what_a_capture_fails_to_show() {
    let runs = Runs::new(&[
        (
            "a.log",
            log(4, &[BASE, (0x200, 100, &counting), (0x300, 10, &|_| Some(vec![1])), (0x400, 10, &counting)]),
        ),
        (
            "short.log",
            log(1, &[BASE, (0x200, 100, &counting), (0x300, 10, &|_| Some(vec![1])), (0x400, 10, &counting)]),
        ),
        (
            "b.log",
            log(
                4,
                &[
                    BASE,
                    (0x200, 100, &|_| counting(0)),
                    (0x300, 20, &|_| Some(vec![1, 2])),
                    (0x500, 10, &counting),
                ],
            ),
        ),
    ]);
    runs.learn("a.log");
    for same in ["a.log short.log", "short.log a.log", "bus.toml short.log", "bus.toml bus.toml"] {
        let ran = runs.run(&format!("diff {same}"));
        assert_eq!((ran.code, &*ran.stdout), (0, "no difference\n"), "{same}");
    }
    for before in ["a.log", "bus.toml"] {
        let ran = runs.run(&format!("diff {before} b.log"));
        let lines = [
            "0x200: its counter was 0 to 15 in bits 0x0F of byte 0, and is none",
            "0x300: its length was 1, and is 2",
            "0x300: its period was 10 ms, and is 20 ms",
            "0x400 went",
            "0x500 came",
        ];
        assert_eq!((ran.code, ran.stdout.lines().collect::<Vec<_>>()), (1, lines.into()));
    }
}

#[test]
fn each_healthy_sample_is_as_its_bus_file_says_and_unlike_another_bus() {
    for name in ["nop", "itp", "fifo-can", "hybrid", "token", "can", "powerlink", "mstp", "ethercat"] {
        let [file, capture] =
            [".toml", "-healthy.pcapng"].map(|end| format!("{}/samples/{name}{end}", root().display()));
        let ran = buslint(&["diff", &file, &capture, "--protocol", name]);
        assert_eq!((ran.code, &*ran.stdout), (0, "no difference\n"), "{name}: {}", ran.stderr);
    }
    let scratch = Scratch::new();
    let ring =
        |order: &str| format!("protocol = 'nop'\nbitrate = 1e8\n[nop]\norder = {order}\ntimeout = '1ms'");
    let before = scratch.file("before.toml", ring("[1, 2, 3]"));
    let diff = |order| buslint(&["diff", &before, &scratch.file("after.toml", ring(order))]).stdout;
    assert_eq!(diff("[2, 3, 1]"), "no difference\n");
    assert_eq!(diff("[1, 4, 2]"), "the order was [1, 2, 3], and is [1, 4, 2]\nnode 3 went\nnode 4 came\n");
}

#[test]
fn a_canopen_node_that_comes_or_starts_late_passes_the_file_learnt_from_it() {
    let state = |n| Some(vec![if n < 9 { 0x7F } else { 5 }]);
    let started = |n| (n >= 45).then(|| vec![1, 2]);
    let late = |n| (n >= 20).then(|| vec![5]);
    let run = |pdo: Message<'_>| log(6, &[(0x709, 100, &state), pdo, (0x70A, 100, &late)]);
    let dying = |n| started(n).filter(|_| n < 200);
    let runs = Runs::new(&[("a.log", run((0x289, 20, &started))), ("dies.log", run((0x289, 20, &dying)))]);
    runs.learn("a.log");
    assert_eq!(["a.log", "dies.log"].map(|run| runs.check(run)), [0, 1]);
}

#[test]
fn a_dbc_promises_trouble_codes_in_one_frame_or_in_a_transfer() {
    let dbc = "VERSION \"\"\nNS_ :\nBS_:\nBU_: A\nBO_ 2566834691 DM1: 8 A\n\
               BA_DEF_ BO_ \"GenMsgCycleTime\" INT 0 60000;\nBA_DEF_ BO_ \"GenMsgSendType\" ENUM \"Cyclic\";\n\
               BA_ \"GenMsgCycleTime\" BO_ 2566834691 1000;\nBA_ \"GenMsgSendType\" BO_ 2566834691 0;\n";
    // The seconds in which it goes as one frame, and as a transfer.
    let run = |is_single: fn(u64) -> bool, is_long: fn(u64) -> bool| {
        let single = |n| is_single(n).then(|| vec![0, 0xFF, 0, 0, 0, 0, 0xFF, 0xFF]);
        let announcement = |n| is_long(n).then(|| vec![32, 10, 0, 2, 0xFF, 0xCA, 0xFE, 0]);
        let packet = |n: u64| {
            (is_long(n / 20) && matches!(n % 20, 1 | 2)).then(|| vec![(n % 20) as u8, 0, 0, 0, 0, 0, 0, 0])
        };
        let ids: [Message<'_>; 3] =
            [(0x18FE_CA03, 1000, &single), (0x1CEC_FF03, 1000, &announcement), (0x1CEB_FF03, 50, &packet)];
        log(24, &[&[BASE], &ids[..]].concat())
    };
    let runs = Runs::new(&[
        ("bus.dbc", dbc.into()),
        ("both.log", run(|n| !(8..16).contains(&n), |n| (8..16).contains(&n))),
        ("late.log", run(|n| n >= 8, |n| n < 8)),
        ("dies.log", run(|n| n < 8, |_| false)),
        ("long-dies.log", run(|n| n < 8, |n| (8..16).contains(&n))),
    ]);
    let check = |run| runs.run(&format!("check {run} --dbc bus.dbc")).code;
    assert_eq!(["both.log", "late.log", "dies.log", "long-dies.log"].map(check), [0, 0, 1, 1]);
}

#[test]
fn a_channel_may_be_renamed_or_absent() {
    let first = log(3, &[BASE, (0x200, 20, &counting)]);
    let second = log(3, &[(0x300, 10, &counting)]).replace("can0", "can1");
    let mut lines: Vec<_> = first.split_inclusive('\n').chain(second.split_inclusive('\n')).collect();
    lines.sort_unstable();
    let both = lines.concat();
    let runs = Runs::new(&[
        ("renamed.log", both.replace("can", "vcan")),
        ("both.log", both),
        ("first.log", first),
        ("second.log", second),
    ]);
    assert_eq!(runs.run("diff both.log renamed.log").stdout, "no difference\n");
    assert_eq!(runs.run("diff second.log both.log").stdout, "the bus can on can0 came\n");
    assert_eq!(runs.run("diff both.log second.log").stdout, "the bus can on can0 went\n");

    runs.learn("first.log both.log");
    assert_eq!([runs.check("first.log"), runs.check("both.log")], [0, 0]);
    assert_ne!(runs.check("second.log"), 0);
}

#[test]
fn a_counter_that_waits_as_its_message_starts_is_not_promised() {
    let waiting = |frame: u64| counting(frame.saturating_sub(20));
    let runs = Runs::new(&[("a.log", log(6, &[BASE, (0x200, 10, &waiting)]))]);
    assert!(runs.learn("a.log").stdout.contains("Its counter is left out"));
    assert_eq!(runs.check("a.log"), 0);
}
