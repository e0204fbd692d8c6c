//! ISO-TP and UDS, as real stacks and recorders behave.

use buslint_checker::Setup;

use crate::script::{Script, blamed, converse};

const SESSION: &str = "7E0#021003. 7E8#065003003201F4. +100";
/// A request, and the first frame of an answer that needs three more.
const READ: &str = "7E0#0322F190. 7E8#101B62F190.";

#[track_caller]
fn finds(frames: &str, expected: &str) {
    assert_eq!(blamed(&converse(Setup::default(), frames)), expected, "{frames}");
}

#[track_caller]
fn finds_in_session(frames: &str, expected: &str) {
    finds(&format!("{SESSION} {frames}"), expected);
}

#[test]
fn a_frame_must_have_the_bytes_that_are_stated() {
    for rest in ["7E8#2101 7E8#22. 7E8#23.", "7E8#21. 7E8#22. 7E8#2301", "7E8#21. 7E8#22. 7E8#23. 7E8#24."] {
        finds_in_session(&format!("{READ} 7E0#30. {rest}"), "isotp.malformed 0x7E8");
    }
    finds_in_session("7E0#0322F190. 7E8#0762F19001", "isotp.malformed 0x7E8");
    finds_in_session("7E0#10032EF190.", "isotp.malformed 0x7E0");
    finds_in_session("7E0#0322F190 7E8#100862F190. 7E0#300000 7E8#210102", "");
}

#[test]
fn illegal_flow_control_is_its_senders_fault() {
    finds_in_session(&format!("{READ} 7E0#35."), "isotp.malformed 0x7E0");
    finds_in_session(&format!("{READ} 7E0#30"), "isotp.malformed 0x7E0");
    let to_all = "7DF#020902. 7E8#10144902. 7DF#30.";
    finds(to_all, "isotp.functional 0x7DF");
    finds(&format!("{to_all} 7E8#21. 7E8#22."), "isotp.functional 0x7DF");
    finds_in_session("7DF#10142EF190.", "isotp.functional 0x7DF");
}

#[test]
fn a_sender_may_ignore_flow_control_that_it_does_not_wait_for() {
    for stray in ["31", "32", "37", "30017F"] {
        finds_in_session(&format!("{READ} 7E0#30. 7E8#21. 7E0#{stray}. 7E8#22. 7E8#23."), "");
    }
    let early = format!("{READ} 7E0#3002. 7E8#21. 7E0#3001. 7E8#22.");
    finds_in_session(&format!("{early} 7E8#23."), "");
    finds_in_session(&early, "isotp.timeout 0x7E0");
}

#[test]
fn a_sender_may_keep_to_the_first_flow_control_or_to_the_latest() {
    let long = "7E0#0322F190. 7E8#102962F190. 7E0#3002. 7E8#21. 7E8#22. 7E0#300114. 7E8#23. 7E8#24.";
    finds_in_session(&format!("{long} 7E0#3001. 7E8#25."), "");
    finds_in_session(&format!("{long} 7E8#25."), "isotp.flow 0x7E8");
}

#[test]
fn a_reserved_stmin_is_the_longest() {
    finds_in_session(&format!("{READ} 7E0#300080. 7E8#21. +100 7E8#22. +130 7E8#23."), "isotp.stmin 0x7E8");
}

#[test]
fn only_a_recorded_receiver_is_missed() {
    let rest = "7E8#21. 7E8#22. 7E8#23.";
    finds_in_session(&format!("7E8#101B62F190. {rest} +100 7E8#101B62F191."), "");
    finds_in_session(&format!("{READ} {rest}"), "isotp.flow 0x7E8");
    finds("7E0#101B2EF190. 7E0#21. 7E0#22. 7E0#23.", "");
}

#[test]
fn one_side_is_enough_to_find_a_broken_transfer() {
    finds("76A#102262F190. 76A#21. 76A#22. 76A#24.", "isotp.sequence 0x76A");
    finds("712#10222EF190. 712#21. 712#22.", "isotp.timeout 0x712");
    finds("612#F1102262F190. 612#F121. 612#F122. 612#F124.", "isotp.sequence 0x612");
    finds("592#6E0B. +100 592#80100862F190. 592#8021. +100 592#6E0B.", "");
    let answers = "76A#101462F190. 76A#21. 76A#22. +100 76A#101462F190. 76A#22.";
    let listed = Script::setup("protocol = 'can'\n[[isotp.pair]]\nresponse = 0x76A");
    assert_eq!(blamed(&converse(listed, answers)), "isotp.sequence 0x76A");
}

#[test]
fn frames_among_other_data_are_no_transfer() {
    finds("7E0#190A4685. 7E0#C4. 7E0#21. 7E0#9B. 7E0#22. 7E0#77.", "");
}

#[test]
fn a_rising_value_is_no_transfer() {
    finds("074#1ED86200002631. 074#21D86200002631. 074#22D86200002631. 074#24D86200002631.", "");
}

#[test]
fn a_pair_is_found_though_no_transfer_is_whole() {
    finds("715#0322F18C. 795#101762F18C.", "isotp.timeout 0x715");
    finds("795#101B62F18C. 715#30. 795#21. 795#23.", "isotp.sequence 0x795");
    finds("715#021003. 795#025003. +100 715#022401.", "uds.timeout 0x795");
    finds("76A#100862F190. 76A#21. +100 700#0322F190. 76A#101462F190.", "isotp.timeout 0x700");
}

#[test]
fn servers_that_are_asked_at_once_are_not_mixed_up() {
    let both = "710#021003. 711#021003. 77A#025003. 77B#025003. +100";
    finds(&format!("{both} 710#0322F190. 77A#100862F190. 710#30. 77A#21."), "");
    finds("710#021003. +100 7DF#021003. 77B#025003. +100 710#021003.", "");
}

#[test]
fn well_known_identifiers_may_have_other_roles_or_an_address() {
    for address in ["01", "12", "21", "30", "A0"] {
        let frames = format!("7E0#{address}0322F190. 7E8#F1101762F190. 7E0#{address}30. 7E8#F121. 7E8#F123.");
        finds(&frames, "isotp.sequence 0x7E8");
    }
    let exchange = "18DA9A01#021003. 18DA019A#025003. +100 18DA9A01#0322F190.";
    finds(exchange, "uds.timeout 0x18DA019A");
    finds(&format!("18DA019A#23. {exchange}"), "uds.timeout 0x18DA019A");
}

#[test]
fn a_keep_alive_cancels_no_open_request() {
    let alive = "+2000 7E0#023E00. 7E8#027E00. ".repeat(4);
    let to_all = "+2000 7DF#020100. 7E8#064100. ".repeat(4);
    let pending = "7E0#043101FF00. 7E8#037F3178.";
    finds_in_session(&format!("7E0#0322F190. {alive}"), "uds.timeout 0x7E8");
    finds_in_session(&format!("{pending} {to_all}"), "uds.timeout 0x7E8");
    finds_in_session(&format!("{pending} +2000 7E0#023E00. 7E8#027E00. +2000 7E8#047101FF00."), "");
}

#[test]
fn an_answer_echoes_what_was_asked() {
    for (request, right, wrong) in [
        ("021181", "037F1122", ""),
        ("021101", "025101", "025103"),
        ("0322F190", "0462F19001", "0462F19101"),
        ("0522F190F191", "0462F19101", "046290F101"),
        ("042EF19001", "036EF190", "0362F190"),
        ("043101FF00", "047101FF00", "047101FF01"),
        ("0336FF01", "0276FF", "027600"),
        ("063D1220100107", "057D12201001", "057D12201002"),
        ("02010C", "04410C", "03410D"),
        ("022701", "037F2737", "037F2237"),
    ] {
        finds_in_session(&format!("7E0#{request}. 7E8#{right}."), "");
        if !wrong.is_empty() {
            finds_in_session(&format!("7E0#{request}. 7E8#{wrong}."), "uds.echo 0x7E8");
        }
    }
    finds_in_session("7E0#0322F190. 7E8#0462F190. +100 7E0#0322F191. 7E8#0462F190.", "uds.echo 0x7E8");
}

#[test]
fn an_answer_to_another_request_is_no_wrong_echo() {
    finds_in_session("7E0#0322F190. 7E0#0322F191. 7E8#0462F190. 7E8#0462F191.", "");
    finds_in_session("7E0#0322F190. 7E8#0462F1AA. 7E8#0462F190.", "");
    finds_in_session("7DF#02010C. 7E0#02010D. 7E8#04410C. 7E8#03410D.", "");
}

#[test]
fn asking_again_gives_a_dead_server_no_more_time() {
    let polls = |count| "7E0#0322F190. +700 ".repeat(count);
    let answered = "7E0#0322F190. 7E8#0462F190.";
    finds_in_session(&format!("{} {answered}", polls(20)), "uds.timeout 0x7E8");
    finds_in_session(&format!("{} {answered} ", polls(5)).repeat(4), "");
    finds_in_session(&format!("7E0#021101. 7E8#025101. {} {answered}", polls(20)), "");
    finds(&format!("{} {answered}", polls(20)), "");
}

#[test]
fn a_message_that_looks_like_flow_control_makes_no_pair() {
    let setup = || Script::setup("protocol = 'can'\n[isotp]");
    let habit = "2A0#30. +100 2A0#30. +100";
    for frames in ["5C0#11002829FFFFFFFF 2A0#30.", "5C0#11002829FFFFFFFF 2A0#30. 5C0#21. 5C0#31."] {
        assert_eq!(blamed(&converse(setup(), &format!("{habit} {frames}"))), "");
        let after_singles = format!("5C0#021A90. 2A0#035A9001. +100 {frames}");
        assert_eq!(blamed(&converse(setup(), &after_singles)), "isotp.timeout 0x5C0");
    }
}

#[test]
fn other_traffic_that_once_looks_like_a_transfer_is_none() {
    let broken = "123#1B0024. 123#2101020304050607 123#2211121314151617 123#27.";
    finds(broken, "isotp.sequence 0x123");
    finds(&format!("{} {broken}", "123#1A. 123#1D. 123#25. 123#2A. ".repeat(3)), "");
}
