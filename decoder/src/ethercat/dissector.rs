//! The fields of a frame, by name.

use super::register::{STATUS, STATUS_CODE};
use super::{COMMAND_NAMES, Datagram, ERROR_FLAG, RETURN_BIT, State, carrier, decode};
use crate::{Decoder, Dissection, FieldKind, Payload, Value};

const DIRECTIONS: [&str; 2] = ["outgoing", "returning"];

/// Names the fields of EtherCAT's frames.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dissector;

impl Decoder for Dissector {
    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let mut kinds = FieldKind::numbers(&[
            "index",
            "slave",
            "register",
            "logical",
            "wkc",
            "al_error",
            "al_code",
            "datagrams",
        ]);
        kinds.extend([
            ("direction", FieldKind::Name(DIRECTIONS.into())),
            ("command", FieldKind::Name(COMMAND_NAMES.into())),
            ("al_state", FieldKind::Name((0..16).filter_map(|state| State(state).name()).collect())),
            ("contents", FieldKind::Bytes),
        ]);
        kinds.extend(["commands", "addresses", "lengths", "wkcs"].map(|name| (name, FieldKind::List)));
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let frame = carrier(payload)?;
        let mut all = Vec::new();
        let damage = decode(frame.into(), |datagram| all.push(datagram)).err();
        let mut dissection = Dissection { damage, ..Dissection::default() };
        dissection.push("direction", Value::Name(DIRECTIONS[usize::from(frame.source[0] & RETURN_BIT != 0)]));
        let Some(main) = all.iter().find(|it| it.command.is_logical()).or(all.first()) else {
            return Some(dissection);
        };
        push_datagram(main, &mut dissection);
        let is_status =
            |it: &&Datagram<'_>| it.command.reads_registers() && it.wkc > 0 && it.touches(STATUS, 1);
        if let Some(read) = all.iter().find(is_status) {
            push_status(read, &mut dissection);
        }
        let list = |part: fn(&Datagram<'_>) -> u32| Value::List(all.iter().map(part).collect());
        dissection.push("datagrams", all.len() as u32);
        dissection.push("commands", list(|it| it.command.0.into()));
        dissection.push("addresses", list(|it| it.address));
        dissection.push("lengths", list(|it| it.data.len() as u32));
        dissection.push("wkcs", list(|it| it.wkc.into()));
        dissection.push("contents", Value::Bytes(main.data));
        Some(dissection)
    }
}

fn push_datagram(datagram: &Datagram<'_>, dissection: &mut Dissection<'_>) {
    let command = datagram.command;
    dissection.push("command", command.name().map_or(Value::Number(command.0.into()), Value::Name));
    dissection.push("index", u32::from(datagram.index));
    if command.is_logical() {
        dissection.push("logical", datagram.address);
    } else {
        dissection.push("slave", u32::from(datagram.slave()));
        dissection.push("register", u32::from(datagram.register()));
    }
    dissection.push("wkc", u32::from(datagram.wkc));
}

fn push_status(read: &Datagram<'_>, dissection: &mut Dissection<'_>) {
    let Some(status) = read.byte(STATUS) else { return };
    let state = State::of(status);
    // From several slaves, BOOT's number stands for INIT and PRE-OP.
    let name = if state == State::BOOT && read.wkc > 1 { None } else { state.name() };
    dissection.push("al_state", name.map_or(Value::Number(state.0.into()), Value::Name));
    dissection.push("al_error", u32::from(status & ERROR_FLAG != 0));
    if let Some(code) = read.word(STATUS_CODE) {
        dissection.push("al_code", u32::from(code));
    }
}
