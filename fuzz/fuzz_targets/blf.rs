//! The BLF reader, on a container of well-framed objects of any content, and then on loose bytes.
#![no_main]

const FILE_HEADER_LEN: usize = 144;
const CONTAINER: u8 = 10;

fn object(kind: u8, header_len: u16, version: u16, rest: &[u8]) -> Vec<u8> {
    let length = 16 + rest.len() as u32;
    let head = [
        &b"LOBJ"[..],
        &header_len.to_le_bytes(),
        &version.to_le_bytes(),
        &length.to_le_bytes(),
        &[kind, 0, 0, 0],
    ];
    [&head.concat()[..], rest, &[0; 3][..rest.len() % 4]].concat()
}

/// Its type, whether its header has the second version, and its content.
type Object<'a> = (u8, bool, &'a [u8]);

libfuzzer_sys::fuzz_target!(|input: (Vec<Object>, &[u8], &[u8])| {
    let mut header = [&b"LOGG"[..], &(FILE_HEADER_LEN as u32).to_le_bytes()].concat();
    header.resize(FILE_HEADER_LEN, 0);
    let framed = |&(kind, is_second_version, rest): &Object| match is_second_version {
        true => object(kind, 40, 2, rest),
        false => object(kind, 32, 1, rest),
    };
    let objects: Vec<_> = input.0.iter().flat_map(framed).chain(input.1.iter().copied()).collect();
    let uncompressed = [&[0; 8][..], &(objects.len() as u32).to_le_bytes(), &[0; 4], &objects].concat();
    buslint_fuzz::read(&[&header, &object(CONTAINER, 16, 1, &uncompressed), input.2], |_| {});
});
