//! A reader's events as short lines that a test can compare.

use std::io::{self, Cursor, Read};

use buslint_capture::{Event, Frame, Payload, ReadOptions, Reader, TextForm};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn frame_line(frame: &Frame<'_>) -> String {
    let time = if frame.timed { frame.time_ns.to_string() } else { "-".into() };
    let content = match frame.payload() {
        Payload::Can(can) => {
            let flags = [
                (can.extended, "x"),
                (can.fd, " fd"),
                (can.bit_rate_switch, " brs"),
                (can.error_passive, " esi"),
                (can.error, " error"),
            ];
            let flags: String = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).collect();
            let data = if can.remote { format!("remote {}", can.length) } else { hex(can.data) };
            format!("{:x}{flags} [{data}]", can.id)
        }
        _ if frame.echo => "echo".into(),
        _ => format!("{} of {}", hex(frame.data), frame.original_len),
    };
    let corrupt = if frame.corrupt { " corrupt" } else { "" };
    format!("#{} @{} t{time} {content}{corrupt}", frame.number, frame.interface)
}

pub fn line(event: &Event<'_>) -> String {
    match event {
        Event::Frame(frame) => frame_line(frame),
        Event::Interface(interface) => {
            format!("interface {} step {}", interface.name, interface.resolution_ns)
        }
        Event::Dropped { interface, count } => format!("dropped {count} @{interface}"),
        Event::Hole { interface } => format!("hole @{interface}"),
        Event::Unreadable { line, cause } => format!("unreadable {line}: {cause}"),
        Event::LeftOut { interface: None, what } => format!("left out {what}"),
        Event::LeftOut { interface: Some(interface), what } => format!("left out {what} @{interface}"),
        Event::Notice(text) => format!("notice {text}"),
        other => format!("{other:?}"),
    }
}

pub fn of_stream(input: impl Read + Send + 'static) -> Vec<String> {
    with_options(input, &ReadOptions::default())
}

/// The events of a text log, without the interfaces.
pub fn of_text(bytes: impl AsRef<[u8]>, text: TextForm) -> Vec<String> {
    let mut lines =
        with_options(Cursor::new(bytes.as_ref().to_vec()), &ReadOptions { text, lines: Vec::new() });
    lines.retain(|line| !line.starts_with("interface"));
    lines
}

fn with_options(input: impl Read + Send + 'static, options: &ReadOptions) -> Vec<String> {
    let mut lines = Vec::new();
    let outcome = Reader::new_with("in", input, options).and_then(|mut reader| {
        while let Some(event) = reader.next_event()? {
            lines.push(line(&event));
        }
        Ok(())
    });
    lines.extend(outcome.err().map(|error| error.to_string()));
    lines
}

/// Every event, and then any error.
pub fn of(bytes: impl AsRef<[u8]>) -> Vec<String> {
    of_stream(Cursor::new(bytes.as_ref().to_vec()))
}

/// The same without the interfaces.
pub fn without_interfaces(bytes: impl AsRef<[u8]>) -> Vec<String> {
    of(bytes).into_iter().filter(|line| !line.starts_with("interface")).collect()
}

#[track_caller]
pub fn assert_ends(bytes: impl AsRef<[u8]>, frames: usize, start: &str) {
    let lines = of(bytes);
    assert_eq!(lines.iter().filter(|line| line.starts_with('#')).count(), frames, "{lines:#?}");
    assert!(lines.last().unwrap().starts_with(start), "{lines:#?}");
}

/// Gives one byte to each read.
pub struct OneByteReads(pub Cursor<Vec<u8>>);

impl Read for OneByteReads {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(1).read(output)
    }
}
