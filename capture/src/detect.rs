//! Tells a capture's compression and format by its content.

use std::io::{self, ErrorKind, Read};

use crate::container::{self, Pcapng};
use crate::input::{Input, Stream};
use crate::mf4::{self, Seekable};
use crate::parser::{Cause, Parser};
use crate::refusal::{explain_end, unread};
use crate::text::TextForm;
use crate::unpack::{self, Unpacker};
use crate::{blf, limits, text};

/// No capture is shorter, so waiting for this much holds no record back.
const MAGIC_BYTES: usize = 8;

/// A longer copy goes to the disk.
const COPY_IN_MEMORY_BYTES: usize = 4 << 20;

const BY_EDITCAP: &str = "save it as pcapng with Wireshark or editcap";
const UNPACK: &str = "unpack it first; gzip, zstd and lz4 are read as they are";

/// The signature, the name and the advice, for binary formats that are not read.
const UNSUPPORTED_FORMATS: &[(&[u8], &str, &str)] = &[
    (b"SQLite f", "an SQLite database", "if python-can wrote it, convert it to BLF with can_logconvert"),
    (b"TDSm", "a TDMS measurement file", "export the frames as ASC"),
    (b"snoop\0\0\0", "a snoop capture", BY_EDITCAP),
    (b"GMBU", "a Network Monitor capture", BY_EDITCAP),
    (b"XCP\0", "a NetXRay capture", BY_EDITCAP),
    (b"\x7Fver", "a Peek capture", BY_EDITCAP),
    (b"\xFD7zXZ\0", "compressed with xz", UNPACK),
    (b"BZh", "compressed with bzip2", UNPACK),
    (b"\x02\x21\x4C\x18", "compressed in lz4's legacy format", "unpack it first with `lz4 -d`"),
    (b"PK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or save it as CSV"),
    (b"7z\xBC\xAF\x27\x1C", "a 7z archive", UNPACK),
    (b"Rar!\x1A\x07", "a RAR archive", UNPACK),
];

pub(crate) struct Detected {
    pub(crate) format: &'static str,
    /// Whether offsets in `input` differ from the file's.
    pub(crate) unpacked: bool,
    pub(crate) input: Input,
    pub(crate) parser: Box<dyn Parser>,
}

/// `file` is the same input again, if it is a regular file.
pub(crate) fn detect(
    mut input: Input,
    file: Option<Box<dyn Seekable>>,
    form: &TextForm,
) -> Result<Detected, Cause> {
    let mut layers = 0;
    while let Some((format, unpacker)) = compression(input.peek(MAGIC_BYTES)) {
        layers += 1;
        if layers > limits::COMPRESSION_LAYERS {
            return Err(format!("it is compressed more than {} times over", limits::COMPRESSION_LAYERS));
        }
        input = unpacked(format, unpacker, input)?;
    }
    let magic = input.window();
    let (format, parser): (_, Box<dyn Parser>) = if magic.is_empty() {
        return Err(explain_end(&input, "it is empty"));
    } else if let Some(parser) = container::pcap(magic) {
        ("pcap", parser)
    } else if magic.starts_with(blf::FILE_SIGNATURE) && magic.iter().take(MAGIC_BYTES).any(|&byte| byte == 0)
    {
        layers += 1;
        input = unpacked("BLF", blf::unpack, input)?;
        ("BLF", Box::new(blf::Blf::default()))
    } else if mf4::SIGNATURES.iter().any(|signature| magic.starts_with(signature)) {
        let stream = std::mem::replace(&mut input, Input::new(Box::new(io::empty()))).into_stream();
        let file = match file {
            Some(file) if layers == 0 => file,
            _ => copy_to_file(stream)?,
        };
        ("MF4", Box::new(mf4::Mf4::open(file)?))
    } else if Pcapng::starts(&mut input) {
        ("pcapng", Box::new(Pcapng::default()))
    } else if let Some((_, name, remedy)) =
        UNSUPPORTED_FORMATS.iter().find(|(start, ..)| input.window().starts_with(start))
    {
        return Err(unread(name, remedy));
    } else {
        input = text::decoded(input, form.encoding);
        text::recognise(&mut input, form.columns.as_ref())?
    };
    Ok(Detected { format, unpacked: layers > 0, input, parser })
}

fn copy_to_file(stream: Stream) -> Result<Box<dyn Seekable>, Cause> {
    let mut copy = tempfile::spooled_tempfile(COPY_IN_MEMORY_BYTES);
    match io::copy(&mut stream.take(limits::MF4_COPIED_BYTES + 1), &mut copy) {
        Ok(len) if len > limits::MF4_COPIED_BYTES => Err(format!(
            "it is over the limit of {} GiB for a temporary copy; give it as a plain file",
            limits::MF4_COPIED_BYTES >> 30
        )),
        // What has come of a compressed stream that is cut short is a file that is cut short.
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
            Err(format!("cannot make a temporary copy of it: {error}"))
        }
        _ => Ok(Box::new(copy)),
    }
}

fn compression(magic: &[u8]) -> Option<(&'static str, Unpacker)> {
    match magic {
        [0x1F, 0x8B, ..] => Some(("gzip", unpack::gzip)),
        // The second is a skippable frame, with which pzstd starts.
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(("zstd", unpack::zstd)),
        [0x04, 0x22, 0x4D, 0x18, ..] => Some(("lz4", unpack::lz4)),
        _ => None,
    }
}

fn unpacked(format: &'static str, unpacker: Unpacker, input: Input) -> Result<Input, Cause> {
    let stream = unpack::in_background(format, unpacker, input.into_stream());
    stream.map(Input::new).map_err(|error| format!("cannot start a thread to unpack it: {error}"))
}
