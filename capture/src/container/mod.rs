//! pcap and pcapng.

mod block;
mod can_order;
mod clock;
mod link;
mod notes;
mod pcap;
mod pcapng;
mod taps;
mod writer;

pub(crate) use pcap::parser as pcap;
pub(crate) use pcapng::Pcapng;
pub use writer::Writer;
pub(crate) use writer::stored_data;

const HEADER_CUT: &str = "the file ends inside its header";

fn is_little_endian<B: byteorder_slice::ByteOrder>() -> bool {
    B::read_u16(&[1, 0]) == 1
}
