//! Vector's BLF: objects, packed into containers that they may straddle.

mod containers;
mod events;
mod objects;

use nom::bytes::complete::tag;
use nom::number::complete::{le_u16, le_u32};
use nom::{IResult, Parser};

pub(crate) use containers::unpack;
pub(crate) use events::Blf;

pub(crate) const FILE_SIGNATURE: &[u8] = b"LOGG";
const OBJECT_SIGNATURE: &[u8] = b"LOBJ";
const BASE_HEADER_LEN: usize = 16;
/// With the time stamp, in the first version of the header and in the second.
const HEADER_LEN: usize = 32;
const HEADER_2_LEN: usize = 40;
/// Writers differ in how they pad each type of object.
const MOST_PADDING: usize = 7;
const NO_SIGNATURE: &str = "corrupt object: the signature LOBJ is missing";

/// How every object starts.
struct BaseHeader {
    header_len: usize,
    object_len: usize,
    kind: u32,
}

impl BaseHeader {
    fn parse(bytes: &[u8]) -> Result<Self, &'static str> {
        let parsed: IResult<_, _, ()> = (tag(OBJECT_SIGNATURE), le_u16, le_u16, le_u32, le_u32).parse(bytes);
        let (_, (_, header_len, version, object_len, kind)) = parsed.map_err(|_| NO_SIGNATURE)?;
        let header_len = usize::from(header_len);
        let object_len = object_len as usize;
        if header_len < BASE_HEADER_LEN || object_len < header_len {
            return Err("corrupt object: it is shorter than its header");
        }
        // Some loggers state only the base header's length.
        let header_len = header_len.max(if version == 2 { HEADER_2_LEN } else { HEADER_LEN });
        Ok(Self { header_len, object_len, kind })
    }
}

/// How many of `bytes` are padding before the next object, or before as much of it as is there.
fn padding(bytes: &[u8]) -> Result<usize, &'static str> {
    let starts_object =
        |rest: &[u8]| rest.starts_with(OBJECT_SIGNATURE) || OBJECT_SIGNATURE.starts_with(rest);
    (0..=MOST_PADDING.min(bytes.len())).find(|&len| starts_object(&bytes[len..])).ok_or(NO_SIGNATURE)
}
