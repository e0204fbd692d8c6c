//! The rules about the fields that users describe, which hold under every protocol that has some.

super::rule::rules! {
    MALFORMED, "custom.malformed", Content, Error, "A frame does not fit the bus file",
        "One of its `[fields]` lies outside it, it is shorter than `frame` says, or a serial line's bytes are no \
         frame. Requirements do not see it, and no node is named. An unbroken run of such frames is one finding.";
    CHECKSUM, "custom.checksum", Content, Error, "A checksum among the fields is wrong",
        "A field with the key `checksum` does not match the bytes that it covers. Requirements do not see the \
         frame, and no node is named. An unbroken run of such frames is one finding.";
}
