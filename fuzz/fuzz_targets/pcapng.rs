//! The pcapng reader, on well-framed blocks of any content, and then on loose bytes.
#![no_main]

const SECTION: u32 = 0x0A0D_0D0A;
const KINDS: [u32; 8] = [1, 2, 3, 4, 5, 6, 0xBAD, SECTION];

fn block(kind: u32, body: &[u8]) -> Vec<u8> {
    let padded = body.len().next_multiple_of(4);
    let length = (padded as u32 + 12).to_le_bytes();
    [&kind.to_le_bytes(), &length, body, &[0; 3][..padded - body.len()], &length].concat()
}

libfuzzer_sys::fuzz_target!(|input: (Vec<(u8, &[u8])>, &[u8])| {
    let section = block(SECTION, &[&0x1A2B_3C4D_u32.to_le_bytes()[..], &[1, 0, 0, 0], &[0xFF; 8]].concat());
    let blocks: Vec<_> = input
        .0
        .iter()
        .flat_map(|&(kind, body)| block(KINDS[usize::from(kind) % KINDS.len()], body))
        .collect();
    buslint_fuzz::read(&[&section, &blocks, input.1], |_| {});
});
