//! Numbers as users write and read them.

use thousands::Separable;

/// `40,163`.
pub fn with_commas(number: u64) -> String {
    number.separate_with_commas()
}

/// `1 frame`, `2 frames`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", with_commas(number), if number == 1 { "" } else { "s" })
}

/// A time in seconds since the capture's `start`, as Wireshark shows it: `0.017074`.
pub fn seconds_since(start_ns: i64, time_ns: i64) -> String {
    format!("{:.6}", time_ns.saturating_sub(start_ns) as f64 / 1e9)
}

/// Reads a node's number or a CAN identifier.
pub fn parse_number<T: TryFrom<u64>>(text: &str) -> Result<T, &'static str> {
    let number = match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => text.parse(),
    };
    let number = number.map_err(|_| "give a decimal number, or a hexadecimal one after 0x")?;
    number.try_into().map_err(|_| "the number is too large")
}
