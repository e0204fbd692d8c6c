//! A recording's end time, and the notice of frames that were recorded twice.

use buslint_capture::{Event, Frame, LinkType, Writer};

use crate::fixtures::Order;
use crate::transcript;

const START: u16 = 2;
const END: u16 = 3;

/// The times are in microseconds.
fn statistics(order: Order, interface: u32, stamp: u64, times: &[(u16, u64)]) -> Vec<u8> {
    let words = |ticks: u64| order.words(&[(ticks >> 32) as u32, ticks as u32]);
    let values: Vec<_> = times.iter().map(|&(code, ticks)| (code, words(ticks))).collect();
    let options: Vec<_> = values.iter().map(|(code, value)| (*code, value.as_slice())).collect();
    order.block(5, &[order.words(&[interface]), words(stamp)].concat(), &options)
}

#[test]
fn only_closing_statistics_on_the_frames_clock_give_the_end() {
    for order in [Order::Little, Order::Big] {
        let packet = |ticks| order.packet(0, ticks, &[1], &[]);
        let head =
            [order.section(), order.interface(147, &[]), order.interface(147, &[]), packet(10)].concat();
        let block = |interface, stamp, times: &[_]| statistics(order, interface, stamp, times);
        for (tail, end_us) in [
            (vec![block(0, 99, &[(START, 5), (END, 50)])], Some(50)),
            (vec![block(0, 99, &[])], Some(99)),
            (vec![block(0, 20, &[]), block(0, 30, &[])], Some(30)),
            (vec![block(0, 0, &[(END, 70)]), block(1, 0, &[(END, 60)])], Some(60)),
            (vec![block(0, 0, &[(END, 70)]), packet(20)], None),
            (vec![block(0, 0, &[(END, 70)]), head.clone()], None),
            (vec![block(0, 0, &[(END, 70)]), head.clone(), block(0, 0, &[(END, 40)])], Some(40)),
            (vec![block(0, 0, &[(END, 9)])], None),
            (vec![block(0, 0, &[(END, u64::MAX)])], None),
            (vec![block(0, 0, &[(END, 1 << 50)])], None),
            (vec![block(0, 0, &[(START, 500), (END, 600)])], None),
        ] {
            let lines = transcript::of([head.clone(), tail.concat()].concat());
            let ends = &lines[lines.iter().position(|line| line.starts_with("End")).unwrap_or(lines.len())..];
            let expected: Vec<_> = end_us.iter().map(|us| format!("End {{ time_ns: {us}000 }}")).collect();
            assert_eq!(ends, expected, "{lines:#?}");
        }
    }
}

#[test]
fn a_recording_that_promises_its_end_is_truncated_without_it() {
    let mut writer = Writer::new(Vec::new()).promising_end();
    writer.write(&Event::Frame(Frame::new(1, 5, LinkType::USER0, &[1]))).unwrap();
    transcript::assert_ends(writer.get_ref(), 1, "Truncated");
    writer.write(&Event::End { time_ns: 1 << 33 }).unwrap();
    transcript::assert_ends(writer.get_ref(), 1, "End { time_ns: 8589934592 }");
}

#[test]
fn copies_are_told_once_for_each_interface_before_its_first_copy() {
    let mut log = String::new();
    for second in 0..20_000 {
        for (name, micros) in [("a", 0), ("a", 100), ("b", 200), ("b", 300), ("c", 400)] {
            log += &format!("({second}.{micros:06}) {name} 123#00\n");
        }
    }
    let lines = transcript::of(log);
    let told: Vec<_> = lines.windows(2).filter(|pair| pair[0].starts_with("Copies")).collect();
    assert_eq!(told.len(), 2);
    assert_eq!(told[0], ["Copies { interface: 0 }", "#2 @0 t100000 echo"]);
    assert_eq!(told[1], ["Copies { interface: 1 }", "#4 @1 t300000 echo"]);
}
