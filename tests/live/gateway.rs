//! A requirement that spans two vcan interfaces, with a gateway between them.

use std::process::Command;
use std::thread;
use std::time::Duration;

use serde_json::json;
use socketcan::{CanSocket, Socket};

use crate::support::{BUSLINT, Ended, Workdir, run_again_under};

const REQUIREMENT: &str = r#"
[[require]]
name    = "gateway"
when    = "interface == 'vcan0' and id == 0x123"
then    = "interface == 'vcan1' and id == 0x123"
within  = "200ms"
same    = "data"
repeats = "queue"
"#;
const FRAMES_SENT: usize = 20;

#[test]
#[ignore = "needs what scripts/with-vcan needs"]
fn a_gateway_passes_its_requirement_until_it_stops() {
    if std::env::var_os("WITH_VCAN").is_none() {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-vcan");
        return run_again_under(Command::new(script).args(["--add", BUSLINT]));
    }
    let workdir = Workdir::new();
    workdir.run("/programs/ip link add vcan1 up type vcan");
    // Both buses fall silent before the check ends.
    workdir.write("bus.toml", "protocol = 'can'\n[rules]\n'can.silence' = 'off'");
    workdir.write("gateway.toml", REQUIREMENT);

    let ended = check_gateway(&workdir, FRAMES_SENT);
    let report = ended.report();
    assert_eq!((ended.code, &report["counts"]), (Some(0), &json!({})), "{ended:?}");
    assert_eq!(report["requirements"][0]["held"], FRAMES_SENT, "{report}");

    let forwarded = 12;
    let ended = check_gateway(&workdir, forwarded);
    let report = ended.report();
    assert_eq!((ended.code, &report["counts"]), (Some(1), &json!({"require.gateway": 1})), "{ended:?}");
    assert_eq!(report["requirements"][0]["held"], forwarded, "{report}");
    assert_eq!(report["findings"][0]["occurrences"], FRAMES_SENT - forwarded, "{report}");
}

/// Sends on vcan0 and checks both interfaces, with a gateway that stops after so many frames.
fn check_gateway(workdir: &Workdir, forwarded: usize) -> Ended {
    let check = workdir.listen("check -i vcan0 -i vcan1 --bus bus.toml --require gateway.toml --format json");
    let from = CanSocket::open("vcan0").unwrap();
    let to = CanSocket::open("vcan1").unwrap();
    let gateway = thread::spawn(move || {
        for _ in 0..forwarded {
            to.write_frame(&from.read_frame().unwrap()).unwrap();
        }
    });
    workdir
        .run(&format!("for byte in $(seq {FRAMES_SENT}); do cansend vcan0 123#$(printf %02X $byte); done"));
    gateway.join().unwrap();
    // The last frame's wait is a finding only if the check runs past its deadline.
    thread::sleep(Duration::from_secs(1));
    check.end_by("INT")
}
