//! Joins the contents of a BLF file's containers into one stream of objects.

use std::io::{self, BufRead, ErrorKind, PipeWriter, Read};

use flate2::bufread::ZlibDecoder;

use super::{BASE_HEADER_LEN, BaseHeader, MOST_PADDING, NO_SIGNATURE, OBJECT_SIGNATURE};
use crate::limits;
use crate::unpack::{Packed, copy};

const CONTAINER: u32 = 10;
const CONTAINER_FIELDS_LEN: u64 = 16;
const STORED: u16 = 0;
const ZLIB: u16 = 2;
/// The file header's fields, up to and including the file's size.
const FILE_FIELDS_LEN: u64 = 24;

pub(crate) fn unpack(file: Packed, sink: &mut PipeWriter) -> io::Result<()> {
    // `Take` counts down the bytes read, which gives the position.
    let mut file = file.take(u64::MAX);
    let position = |file: &io::Take<Packed>| u64::MAX - file.limit();
    let stated_len = file_header(&mut file)?;
    while let Some(header) = next_header(&mut file).map_err(|error| placed(error, position(&file)))? {
        let start = position(&file) - BASE_HEADER_LEN as u64;
        object(&header, &mut file, sink).map_err(|error| placed(error, start))?;
    }
    if position(&file) + (MOST_PADDING as u64) < stated_len {
        Err(ErrorKind::UnexpectedEof.into())
    } else {
        Ok(())
    }
}

fn placed(error: io::Error, offset: u64) -> io::Error {
    io::Error::new(error.kind(), format!("at byte offset {offset} of the file: {error}"))
}

fn array<const LEN: usize>(input: &mut impl Read) -> io::Result<[u8; LEN]> {
    let mut bytes = [0; LEN];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn expect_len(got: u64, wanted: u64) -> io::Result<()> {
    if got < wanted { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
}

/// Skips the header, and returns the size that it gives the file.
fn file_header(file: &mut impl Read) -> io::Result<u64> {
    let _signature = array::<4>(file)?;
    let header_len = u64::from(u32::from_le_bytes(array(file)?));
    let _versions = array::<8>(file)?;
    let file_len = u64::from_le_bytes(array(file)?);
    if !(FILE_FIELDS_LEN..=u16::MAX.into()).contains(&header_len) {
        return Err(io::Error::other(format!("corrupt header: it claims to have {header_len} bytes")));
    }
    let rest = header_len - FILE_FIELDS_LEN;
    expect_len(io::copy(&mut file.take(rest), &mut io::sink())?, rest)?;
    Ok(file_len)
}

fn next_header(file: &mut impl BufRead) -> io::Result<Option<[u8; BASE_HEADER_LEN]>> {
    for _ in 0..=MOST_PADDING {
        match file.fill_buf()?.first() {
            None => return Ok(None),
            Some(&byte) if byte == OBJECT_SIGNATURE[0] => return array(file).map(Some),
            Some(_) => file.consume(1),
        }
    }
    Err(io::Error::other(NO_SIGNATURE))
}

fn object(header: &[u8], file: &mut impl BufRead, sink: &mut PipeWriter) -> io::Result<()> {
    let BaseHeader { object_len, kind, .. } = BaseHeader::parse(header).map_err(io::Error::other)?;
    let body_len = (object_len - BASE_HEADER_LEN) as u64;
    let mut body = file.take(body_len);
    if kind != CONTAINER {
        // The oldest files have no containers.
        return expect_len(io::copy(&mut header.chain(body), sink)?, object_len as u64);
    }
    let packed_len = body_len.checked_sub(CONTAINER_FIELDS_LEN);
    let packed_len =
        packed_len.ok_or_else(|| io::Error::other("corrupt container: it is shorter than its header"))?;
    let [method_low, method_high, _, _, _, _, _, _, a, b, c, d, _, _, _, _] = array(&mut body)?;
    let unpacked_len = u64::from(u32::from_le_bytes([a, b, c, d]));
    if unpacked_len.max(packed_len) > limits::BLF_CONTAINER_BYTES {
        let len = unpacked_len.max(packed_len);
        let limit = limits::BLF_CONTAINER_BYTES >> 20;
        return Err(io::Error::other(format!("a container of {len} bytes is over the limit of {limit} MiB")));
    }
    let wrong_len =
        || io::Error::other("corrupt container: its contents do not have the size that it states");
    match u16::from_le_bytes([method_low, method_high]) {
        STORED if unpacked_len != 0 && packed_len.abs_diff(unpacked_len) > MOST_PADDING as u64 => {
            Err(wrong_len())
        }
        STORED => expect_len(copy(body, sink)?, packed_len),
        ZLIB => {
            let mut decoder = ZlibDecoder::new(&mut body);
            let surplus =
                copy(decoder.by_ref().take(unpacked_len), sink).and_then(|_| decoder.read(&mut [0]));
            match surplus {
                Ok(0) if body.limit() <= MOST_PADDING as u64 => {
                    io::copy(&mut body, &mut io::sink()).map(drop)
                }
                Err(error) if error.kind() != ErrorKind::UnexpectedEof || body.limit() > 0 => Err(error),
                _ => Err(wrong_len()),
            }
        }
        method => Err(io::Error::other(format!("a container's compression method {method} is not known"))),
    }
}
