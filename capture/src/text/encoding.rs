//! Bytes to text: by the byte order mark, else as the user says, else as the library has it.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::input::Input;

/// Decodes text whose encoding nobody has stated.
///
/// ```
/// assert_eq!(buslint_capture::decode_text(b"Gr\xF6\xDFe"), "Größe");
/// assert_eq!(buslint_capture::decode_text(b"\xFF\xFE2\0 \0\xB5\0s\0"), "2 µs");
/// ```
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    Encoding::guess(bytes).decode(bytes).0
}

/// A text's encoding. It is parsed from a name such as `gbk`, `utf-16le` or `windows-1250`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    /// The likeliest for these bytes, which is never UTF-16.
    pub fn guess(bytes: &[u8]) -> Self {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        Self(detector.guess(None, Utf8Detection::Allow))
    }

    /// The text, and the encoding that was used: a byte order mark overrules this one.
    pub fn decode(self, bytes: &[u8]) -> (Cow<'_, str>, Self) {
        let (text, used, _) = self.0.decode(bytes);
        (text, Self(used))
    }

    /// Whether it is UTF-8 or UTF-16, and not a code page.
    pub fn is_unicode(self) -> bool {
        self.0.output_encoding() == encoding_rs::UTF_8
    }
}

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = encoding_rs::Encoding::for_label_no_replacement(name.as_bytes());
        known.map(Self).ok_or("give a name such as gbk, shift_jis, windows-1252 or utf-16le")
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.name())
    }
}

/// With no mark and no stated encoding the bytes stay as they are, as a log's fields are ASCII.
pub(crate) fn decoded(input: Input, stated: Option<Encoding>) -> Input {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(stated.map(|encoding| encoding.0)).bom_override(true);
    Input::new(Box::new(builder.build(input.into_stream())))
}
