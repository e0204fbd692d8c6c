//! `tshark -i` on buslint's extcap interface, on a veth pair.

use crate::support::{RING, Running, Traffic, Workdir, in_namespace, wait_for};

const HOME: &str = "export HOME=$PWD XDG_CONFIG_HOME=$PWD/config";
const FIELDS: &str =
    "-T fields -e frame.number -e buslint.rule -e buslint.kind -e buslint.frame -e buslint.node";

/// Installs into a home of the test's own. In this namespace, an empty folder hides the extcap folder of all users.
fn install(workdir: &Workdir) {
    workdir.run(&format!(
        "{HOME}; mount -t tmpfs none \"$(tshark -G folders | sed -n 's/^\\(Global \\)\\?Extcap path:\\s*//p')\"
         buslint install-extcap --bus ring.toml"
    ));
}

/// Starts tshark with this bus file, and waits until buslint listens.
fn tshark(workdir: &Workdir, bus: &str, arguments: &str) -> Running {
    let running = workdir.start_script(&format!(
        "{HOME}; exec tshark -l -n -i buslint-right -o extcap.buslint_right.bus:{bus} {arguments}"
    ));
    running.errors.wait_for("Capture started");
    running
}

#[test]
#[ignore = "needs unshare, ip and tshark"]
fn tshark_shows_a_fault_on_its_frame_and_colours_it() {
    let Some(workdir) = in_namespace() else { return };
    install(&workdir);
    assert!(
        workdir
            .run(&format!("{HOME}; tshark -D"))
            .contains("buslint-left (left (Ethernet), checked by buslint)")
    );
    let arguments = format!("-C buslint --color {FIELDS} -e nop.sender -e frame.coloring_rule.name");
    let running = tshark(&workdir, "ring.toml", &arguments);
    let mut traffic = Traffic::with(&["unknown-node:9@120"]);
    traffic.send(300);
    running.out.wait_for("\n300\t");
    running.out.wait_for("nop.unknown-node\tfinding");
    let ended = running.end_by("INT");
    assert!(ended.code == Some(0) && !ended.errors.contains("rror"), "{ended:?}");
    let rows: Vec<Vec<_>> = ended.out.lines().map(|line| line.split('\t').collect()).collect();
    let found: Vec<_> = rows.iter().filter(|row| row[1].contains("nop.") && row[2] == "finding").collect();
    let [row] = &found[..] else { panic!("{ended:?}") };
    assert_eq!([row[1], row[4], row[6]], ["nop.unknown-node", "9", "buslint error"]);
    // On a busy machine the finding may come after its frame has gone, or all of them have, and then names it.
    let own_frame = if row[3].is_empty() { row[0] } else { row[3] };
    let faulty_frame = traffic.faulty_frames()[0];
    assert_eq!(own_frame, faulty_frame.to_string());
    assert_eq!(rows[faulty_frame as usize - 1][5], "9", "the bus's own dissector is not loaded");
    wait_for(|| "buslint to end".into(), || workdir.run("tail -n +2 /proc/net/packet").is_empty());
}

#[test]
#[ignore = "needs unshare, ip and tshark"]
fn tshark_shows_a_bus_that_has_gone_silent_and_its_file_can_be_checked_again() {
    let Some(workdir) = in_namespace() else { return };
    install(&workdir);
    workdir.write("silence.toml", &format!("silence = '3s'\n{RING}"));
    let running = tshark(
        &workdir,
        "silence.toml",
        &format!("-w run.pcapng -P {FIELDS} -e _ws.col.Protocol -e _ws.malformed"),
    );
    Traffic::with(&[]).send(40);
    running.out.wait_for("bus.silent");
    let ended = running.end_by("INT");
    assert!(ended.code == Some(0) && !ended.errors.contains("rror"), "{ended:?}");
    assert_eq!(ended.out.lines().last(), Some("41\tbus.silent\tfinding\t40\t\tExported PDU\t"), "{ended:?}");
    let again = workdir.start("check run.pcapng --bus silence.toml --format json").end();
    assert_eq!(again.report()["counts"], serde_json::json!({"bus.silent": 1}), "{again:?}");
}

#[test]
#[ignore = "needs unshare, ip and tshark"]
fn a_finding_that_no_frame_makes_final_comes_as_provisional() {
    let Some(workdir) = in_namespace() else { return };
    install(&workdir);
    let running = tshark(&workdir, "ring.toml", FIELDS);
    let mut traffic = Traffic::with(&["unknown-node:9@120"]);
    traffic.send(126);
    running.out.wait_for(&format!("127\tnop.unknown-node\tprovisional\t{}\t9", traffic.faulty_frames()[0]));
}

#[test]
#[ignore = "needs unshare, ip and tshark"]
fn tshark_tells_of_a_bad_bus_file_and_of_a_bus_that_was_not_judged() {
    let Some(workdir) = in_namespace() else { return };
    install(&workdir);
    let arguments = "-T fields -e buslint.severity -e buslint.message";
    let script =
        format!("{HOME}; exec tshark -i buslint-right -o extcap.buslint_right.bus:absent.toml {arguments}");
    let ended = workdir.start_script(&script).end();
    assert!(ended.out.starts_with("error\tit has stopped: absent.toml: No such file"), "{ended:?}");

    workdir.write("other.toml", &format!("{RING}\n[layout]\nethertype = 0x88B7"));
    let running = tshark(&workdir, "other.toml", arguments);
    Traffic::with(&[]).send(40);
    running.out.wait_for("warning\tit is inconclusive so far: ");
}

#[test]
#[ignore = "needs unshare, ip and tshark"]
fn buslint_ends_when_tshark_is_killed_on_a_silent_bus() {
    let Some(workdir) = in_namespace() else { return };
    install(&workdir);
    let running = tshark(&workdir, "ring.toml", FIELDS);
    let is_listening = || !workdir.run("tail -n +2 /proc/net/packet").is_empty();
    wait_for(|| "buslint to listen".into(), is_listening);
    running.signal("KILL");
    wait_for(|| "buslint to end".into(), || !is_listening());
}
