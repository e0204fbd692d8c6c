//! Numbers and bytes as text, for what is written for every frame. `fmt` takes five to twenty times as long.

/// The significant digits of a float that has no step. Scaling leaves binary noise after them.
const SIGNIFICANT_DIGITS: usize = 12;
const POWERS_OF_TEN: [f64; 20] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
    1e19,
];

/// Appends a whole number.
pub fn write_whole(text: &mut Vec<u8>, number: impl itoa::Integer) {
    text.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// Appends two hexadecimal digits for each byte.
pub fn write_hex(text: &mut Vec<u8>, bytes: &[u8]) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let pair = |byte: &u8| [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]];
    text.extend(bytes.iter().flat_map(pair));
}

/// Appends a number with so many digits after the point. A zero has no sign.
pub fn write_fixed(text: &mut Vec<u8>, number: f64, decimals: u8) {
    let decimals = usize::from(decimals);
    match last_digits(number, decimals) {
        Some(count) => write_with_point(text, number < 0.0 && count > 0, count, decimals),
        None => {
            let exact = format!("{number:.decimals$}");
            let is_zero = exact.bytes().all(|byte| b"-0.".contains(&byte));
            text.extend_from_slice(if is_zero { exact.trim_start_matches('-') } else { &exact }.as_bytes());
        }
    }
}

/// Appends a number, rounded to [`SIGNIFICANT_DIGITS`].
pub(crate) fn write_rounded(text: &mut Vec<u8>, number: f64) {
    let Some((mut count, mut decimals)) = significant_digits(number) else {
        let rounded: f64 = format!("{number:.*e}", SIGNIFICANT_DIGITS - 1).parse().unwrap_or(number);
        text.extend_from_slice(rounded.to_string().as_bytes());
        return;
    };
    while decimals > 0 && count % 10 == 0 {
        count /= 10;
        decimals -= 1;
    }
    write_with_point(text, number.is_sign_negative(), count, decimals);
}

/// Those digits, and how many of them follow the point. `None` where only exact arithmetic can tell.
fn significant_digits(number: f64) -> Option<(u64, usize)> {
    if number == 0.0 {
        return Some((0, 0));
    }
    let enough = POWERS_OF_TEN[SIGNIFICANT_DIGITS - 1]..POWERS_OF_TEN[SIGNIFICANT_DIGITS];
    let decimals = POWERS_OF_TEN.iter().position(|power| enough.contains(&(number.abs() * power)))?;
    Some((last_digits(number, decimals)?, decimals))
}

/// The number's size, counted in its last digit. `None` where only exact arithmetic can tell.
fn last_digits(number: f64, decimals: usize) -> Option<u64> {
    let scaled = number.abs() * POWERS_OF_TEN.get(decimals)?;
    let nearest = (scaled + 0.5) as u64;
    let error_of_scaling = scaled * f64::EPSILON;
    ((scaled - nearest as f64).abs() + error_of_scaling < 0.5).then_some(nearest)
}

fn write_with_point(text: &mut Vec<u8>, is_negative: bool, count: u64, decimals: usize) {
    if is_negative {
        text.push(b'-');
    }
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(count).as_bytes();
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(decimals));
    text.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    if decimals > 0 {
        text.push(b'.');
        text.resize(text.len() + decimals - fraction.len(), b'0');
        text.extend_from_slice(fraction);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
        let mut text = Vec::new();
        write(&mut text);
        String::from_utf8(text).unwrap()
    }

    /// Any bits, a signal's steps with their many ties, and floats of 32 bits.
    fn numbers() -> impl Strategy<Value = f64> {
        let step = prop::sample::select(vec![0.5, 0.125, 0.1, 0.05, 0.001, 1e-9, 1e9]);
        prop_oneof![
            any::<u64>().prop_map(f64::from_bits),
            (-100_000..100_000, step).prop_map(|(raw, step)| f64::from(raw) * step),
            any::<u32>().prop_map(|bits| f32::from_bits(bits).into()),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(20_000))]

        #[test]
        fn the_digits_are_those_of_fmt(number in numbers(), decimals in 0..24_u8) {
            let mut fixed = format!("{number:.*}", usize::from(decimals));
            if fixed.parse() == Ok(0.0) {
                fixed = fixed.replace('-', "");
            }
            prop_assert_eq!(written(|text| write_fixed(text, number, decimals)), fixed);
            let rounded: f64 = format!("{number:.11e}").parse().unwrap();
            prop_assert_eq!(written(|text| write_rounded(text, number)), rounded.to_string());
        }
    }
}
