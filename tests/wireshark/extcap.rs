//! `buslint install-extcap`, and the answers to Wireshark that need no interface.
#![cfg(unix)]

use std::os::unix::fs::{PermissionsExt, symlink};

use super::*;

const INSTALL: [&str; 3] = ["install-extcap", "--tshark", "./tshark"];
const FILES: [&str; 3] =
    ["extcap/buslint", "lua/buslint-findings.lua", "config/profiles/buslint/colorfilters"];

/// With a stand-in for a tshark that has a personal extcap folder.
fn desk() -> Desk {
    let desk = Desk::new();
    let folders = "Personal configuration:\\t$PWD/config\\nPersonal Lua Plugins:\\t$PWD/lua\\n\
                   Personal Extcap path:\\t$PWD/extcap\\nGlobal Extcap path:\\t$PWD/global\\n";
    fs::write(desk.path("tshark"), format!("#!/bin/sh\nprintf \"{folders}\"")).unwrap();
    fs::set_permissions(desk.path("tshark"), fs::Permissions::from_mode(0o755)).unwrap();
    desk
}

#[test]
fn installing_says_where_and_replaces_an_earlier_link_but_keeps_the_users_colours() {
    let (desk, dbc) = (desk(), in_repository("samples/car/car.dbc"));
    let output =
        desk.buslint(&[&INSTALL[..], &["--dbc", &dbc, "--bus", &vector("nop-clean.toml")]].concat(), &[0]);
    for name in FILES.iter().chain(&["lua/buslint-dbc.lua", "lua/buslint-nop.lua"]) {
        assert!(desk.path(name).exists() && text(&output.stderr).contains(name), "{name}");
    }
    fs::remove_file(desk.path(FILES[0])).unwrap();
    symlink("gone/buslint", desk.path(FILES[0])).unwrap();
    fs::write(desk.path(FILES[2]), "mine").unwrap();
    desk.buslint(&INSTALL, &[0]);
    assert_eq!(fs::read_to_string(desk.path(FILES[2])).unwrap(), "mine");
    let listed =
        Command::new(desk.path(FILES[0])).args(["--extcap-interfaces", "--extcap-version=4.4"]).output();
    assert!(text(&listed.unwrap().stdout).starts_with("extcap {version="));
}

#[test]
fn a_users_file_or_link_in_the_way_stops_the_whole_installation() {
    for (name, is_link) in [(FILES[0], false), (FILES[0], true), (FILES[1], false), (FILES[1], true)] {
        let desk = desk();
        fs::create_dir(desk.path(name).parent().unwrap()).unwrap();
        fs::write(desk.path(if is_link { "mine" } else { name }), "mine").unwrap();
        if is_link {
            symlink(desk.path("mine"), desk.path(name)).unwrap();
        }
        assert!(desk.refusal(&INSTALL).contains("nothing was installed"));
        assert_eq!(fs::read_to_string(desk.path(name)).unwrap(), "mine");
        assert_eq!(FILES.iter().filter(|name| desk.path(name).exists()).count(), 1);
    }
}

#[test]
fn the_options_are_listed_and_a_capture_never_goes_over_a_file() {
    let desk = Desk::new();
    let config = desk.buslint(&["--extcap-config", "--extcap-interface", "buslint-x"], &[0]);
    for option in ["--bus", "--dbc", "--require"] {
        assert!(text(&config.stdout).contains(&format!("{{call={option}}}")));
    }
    fs::write(desk.path("mine"), "mine").unwrap();
    assert!(
        desk.refusal(&["--capture", "--extcap-interface", "buslint-x", "--fifo", "mine"])
            .contains("is a file")
    );
    assert_eq!(fs::read_to_string(desk.path("mine")).unwrap(), "mine");
}
