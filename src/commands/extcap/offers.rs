//! The interfaces that Wireshark is offered, in the sentences of its extcap protocol.

use buslint_capture::LinkType;
use buslint_capture::live::{InterfaceKind, list_interfaces, list_serial_ports};
use buslint_checker::printable;

/// Each interface's options. Wireshark passes on those that the user has filled in.
pub const CONFIG: &str = "\
arg {number=0}{call=--bus}{display=Bus file}{type=fileselect}{mustexist=true}\
{tooltip=Without one, the bus is learnt from its first frames}
arg {number=1}{call=--dbc}{display=DBC}{type=fileselect}{mustexist=true}\
{tooltip=Names, periods and signals of plain CAN}
arg {number=2}{call=--require}{display=Requirements}{type=fileselect}{mustexist=true}\
{tooltip=A file of your own requirements}
arg {number=3}{call=--protocol}{display=Protocol}{type=string}\
{tooltip=Needed only without a bus file, for fifo-can, hybrid and serial ports}
arg {number=4}{call=--bitrate}{display=Bit rate}{type=string}{tooltip=Such as 500k, if no bus file gives it}
";

pub struct Offer {
    /// What Wireshark calls it, as `buslint-can0`.
    pub name: String,
    /// What `-i` calls it.
    pub interface: String,
    kind: &'static str,
    link_type: (LinkType, &'static str),
}

impl Offer {
    /// Wireshark only shows this. The capture itself says what its frames are.
    pub fn link_type_line(&self) -> String {
        let (LinkType(number), name) = self.link_type;
        format!("dlt {{number={number}}}{{name={name}}}{{display={}}}\n", self.kind)
    }
}

/// A kind that this system or build cannot list has no offers.
pub fn all() -> Vec<Offer> {
    let mut offers = Vec::new();
    for interface in list_interfaces().unwrap_or_default() {
        match interface.kind {
            InterfaceKind::Can => {
                add(&mut offers, interface.name, "CAN", (LinkType::SOCKETCAN, "CAN_SOCKETCAN"))
            }
            InterfaceKind::Ethernet => {
                add(&mut offers, interface.name, "Ethernet", (LinkType::ETHERNET, "EN10MB"))
            }
            InterfaceKind::Loopback | InterfaceKind::Other => {}
        }
    }
    for port in list_serial_ports().unwrap_or_default() {
        add(&mut offers, port, "serial port", (LinkType::CUT_FRAMES, "USER15"));
    }
    offers
}

/// Wireshark makes the names of a pipe and of preferences from an offer's, so that has only plain characters.
fn add(offers: &mut Vec<Offer>, interface: String, kind: &'static str, link_type: (LinkType, &'static str)) {
    let plain = interface.trim_start_matches("/dev/").replace(|it: char| !it.is_ascii_alphanumeric(), "_");
    let mut name = format!("buslint-{plain}");
    while offers.iter().any(|offer| offer.name.eq_ignore_ascii_case(&name)) {
        name.push('_');
    }
    offers.push(Offer { name, interface, kind, link_type });
}

/// The answer to `--extcap-interfaces`.
pub fn list() -> String {
    let mut lines = format!("extcap {{version={}}}{{display=buslint}}\n", env!("CARGO_PKG_VERSION"));
    for Offer { name, interface, kind, .. } in all() {
        // The protocol has no way to escape a brace.
        let shown = printable(&interface).replace(['{', '}'], "");
        lines += &format!("interface {{value={name}}}{{display={shown} ({kind}), checked by buslint}}\n");
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_plain_and_distinct() {
        let mut offers = Vec::new();
        for interface in ["/dev/ttyUSB0", "eth0.5", "eth0_5", "a}{b"] {
            add(&mut offers, interface.into(), "CAN", (LinkType::SOCKETCAN, ""));
        }
        let names: Vec<_> = offers.iter().map(|offer| offer.name.as_str()).collect();
        assert_eq!(names, ["buslint-ttyUSB0", "buslint-eth0_5", "buslint-eth0_5_", "buslint-a__b"]);
    }
}
