//! One JSON object for each frame. Serde would take five times as long, mostly to escape the fixed keys.

use buslint_checker::printable_json;
use buslint_decoder::Value;
use buslint_decoder::digits::{write_hex, write_whole};

use super::write_flag;
use crate::commands::decode::row::Row;

pub fn frame(text: &mut Vec<u8>, row: &Row<'_>) {
    text.extend_from_slice(br#"{"frame":"#);
    write_whole(text, row.frame.number);
    text.extend_from_slice(br#","time_ns":"#);
    match row.time_ns() {
        Some(time_ns) => write_whole(text, time_ns),
        None => text.extend_from_slice(b"null"),
    }
    text.extend_from_slice(br#","interface":"#);
    write_string(text, row.interface);
    text.extend_from_slice(br#","protocol":"#);
    match row.protocol {
        Some(protocol) => write_string(text, protocol),
        None => text.extend_from_slice(b"null"),
    }
    write_link(text, row);
    if let Some(name) = row.name() {
        text.extend_from_slice(br#","name":"#);
        write_string(text, name);
    }
    if row.protocol.is_some() {
        text.extend_from_slice(br#","fields":{"#);
        for (index, (name, value)) in row.dissection.fields.iter().enumerate() {
            if index > 0 {
                text.push(b',');
            }
            write_string(text, name);
            text.push(b':');
            write_value(text, value);
        }
        text.push(b'}');
    }
    if let Some(reading) = row.reading {
        text.extend_from_slice(br#","layer":"#);
        write_string(text, reading.protocol.name());
        text.extend_from_slice(br#","meaning":"#);
        write_string(text, &reading.meaning);
        if let Some(message) = &reading.message {
            text.extend_from_slice(br#","message":"#);
            write_bytes(text, message);
        }
    }
    if let Some(problem) = row.problem() {
        text.extend_from_slice(br#","problem":"#);
        write_string(text, &problem);
    }
    text.push(b'}');
}

/// What is known of the frame without its protocol.
fn write_link(text: &mut Vec<u8>, row: &Row<'_>) {
    if let Some(can) = &row.can {
        text.extend_from_slice(br#","id":"#);
        write_whole(text, can.id);
        text.extend_from_slice(br#","extended":"#);
        write_flag(text, can.extended);
        text.extend_from_slice(br#","fd":"#);
        write_flag(text, can.fd);
        text.extend_from_slice(br#","brs":"#);
        write_flag(text, can.bit_rate_switch);
        text.extend_from_slice(br#","remote":"#);
        write_flag(text, can.remote);
        text.extend_from_slice(br#","error":"#);
        write_flag(text, can.error);
        text.extend_from_slice(br#","length":"#);
        write_whole(text, can.length);
        text.extend_from_slice(br#","data":"#);
        write_bytes(text, can.data);
    } else {
        text.extend_from_slice(br#","length":"#);
        write_whole(text, row.frame.original_len);
    }
    if row.frame.echo {
        text.extend_from_slice(br#","echo":true"#);
    }
}

fn write_value(text: &mut Vec<u8>, value: &Value<'_>) {
    match *value {
        Value::Unknown => text.extend_from_slice(b"null"),
        Value::Number(number) => write_whole(text, number),
        Value::Name(name) => write_string(text, name),
        Value::Bytes(bytes) => write_bytes(text, bytes),
        Value::List(_) => {
            text.push(b'[');
            value.write(text);
            text.push(b']');
        }
        Value::Signal { whole: Some(whole), .. } => write_whole(text, whole),
        Value::Signal { value, .. } => {
            // Writing a number to memory cannot fail.
            let _ = serde_json::to_writer(text, &value);
        }
    }
}

fn write_bytes(text: &mut Vec<u8>, bytes: &[u8]) {
    text.push(b'"');
    write_hex(text, bytes);
    text.push(b'"');
}

fn write_string(text: &mut Vec<u8>, string: &str) {
    let is_plain = |byte| matches!(byte, b' '..=b'~') & (byte != b'"') & (byte != b'\\');
    // With no early exit, this looks at many bytes at once.
    if string.bytes().fold(true, |all, byte| all & is_plain(byte)) {
        text.push(b'"');
        text.extend_from_slice(string.as_bytes());
        text.push(b'"');
    } else {
        text.extend_from_slice(printable_json(&serde_json::Value::from(string).to_string()).as_bytes());
    }
}
