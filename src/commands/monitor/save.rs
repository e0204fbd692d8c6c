//! Saves the frames in view.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind};

use buslint_capture::{EventBuffer, Writer};
use buslint_checker::counted;

/// Writes a new file in the current folder, and says how that went.
pub fn save(events: &EventBuffer) -> String {
    let Some((first, last)) = events.frames().next().zip(events.frames().last()) else {
        return "none of the latest frames is in view".into();
    };
    let stem = format!("frames-{}-{}", first.number, last.number);
    let mut name = format!("{stem}.pcapng");
    let mut copies = 1;
    loop {
        match File::create_new(&name).and_then(|file| write(events, file)) {
            Ok(()) => return format!("saved {} as {name}", counted(events.frames().count() as u64, "frame")),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                copies += 1;
                name = format!("{stem}-{copies}.pcapng");
            }
            Err(error) => return format!("cannot write {name}: {error}"),
        }
    }
}

fn write(events: &EventBuffer, file: File) -> io::Result<()> {
    let mut writer = Writer::new(BufWriter::new(file));
    for event in events.iter() {
        writer.write(&event)?;
    }
    writer.flush()
}
