//! What a capture may hold. Past one of these, reading stops with an error that names it.

/// The bytes of one pcap record, pcapng block or BLF object.
pub const RECORD_BYTES: usize = 16 << 20;
/// The bytes of one line of a text log.
pub const LINE_BYTES: usize = 64 << 10;
/// The bytes of comments and titles before the line that shows a text log's format.
pub const PREAMBLE_BYTES: usize = 1 << 20;
/// The interfaces or channels of one capture.
pub const INTERFACES: usize = 4096;
/// The unpacked bytes of one BLF container.
pub const BLF_CONTAINER_BYTES: u64 = 64 << 20;
/// The bytes of a zstd window.
pub const ZSTD_WINDOW_BYTES: u32 = 128 << 20;
/// How many times over a capture may be compressed.
pub const COMPRESSION_LAYERS: usize = 2;
