//! Vector's BLF: objects, packed into containers that they may straddle.

mod containers;
mod objects;

use nom::bytes::complete::tag;
use nom::number::complete::{le_u16, le_u32};
use nom::{IResult, Parser};

pub(crate) use containers::unpack;
pub(crate) use objects::Blf;

pub(crate) const FILE_SIGNATURE: &[u8] = b"LOGG";
const OBJECT_SIGNATURE: &[u8] = b"LOBJ";
const BASE_HEADER_LEN: usize = 16;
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
        let (_, (_, header_len, _version, object_len, kind)) = parsed.map_err(|_| NO_SIGNATURE)?;
        let (header_len, object_len) = (usize::from(header_len), object_len as usize);
        if header_len < BASE_HEADER_LEN || object_len < header_len {
            return Err("corrupt object: it is shorter than its header");
        }
        Ok(Self { header_len, object_len, kind })
    }
}

/// How many of `bytes` are padding before the next object, or before as much of it as is there.
fn padding(bytes: &[u8]) -> Result<usize, &'static str> {
    let starts_object =
        |rest: &[u8]| rest.starts_with(OBJECT_SIGNATURE) || OBJECT_SIGNATURE.starts_with(rest);
    (0..=MOST_PADDING.min(bytes.len())).find(|&len| starts_object(&bytes[len..])).ok_or(NO_SIGNATURE)
}
