//! The nom parsers that frames are built from. A layout may put its fields in any order, so those parsers look at
//! their place in the record and take nothing from it.

use nom::error::{ErrorKind, ParseError};
use nom::{IResult, Mode, OutputMode, PResult, Parser};

use crate::{Checksum, Damage, Field, Record, TypeCodes};

/// A [`Damage`] as nom's error, which keeps nom out of the public API.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refusal(pub Damage);

impl<I> ParseError<I> for Refusal {
    fn from_error_kind(_: I, _: ErrorKind) -> Self {
        Self(Damage::Malformed("it does not fit the layout"))
    }

    fn append(_: I, _: ErrorKind, other: Self) -> Self {
        other
    }
}

pub(crate) type Parsed<'a, T> = IResult<Record<'a>, T, Refusal>;

/// A parser of a record.
pub(crate) trait Part<'a, T>: Parser<Record<'a>, Output = T, Error = Refusal> {}

impl<'a, T, P: Parser<Record<'a>, Output = T, Error = Refusal>> Part<'a, T> for P {}

/// A parser made of a function. nom's own wrapper for one is not inlined, which sends each record through memory.
struct Step<F>(F);

impl<'a, T, F: Fn(Record<'a>) -> Result<(Record<'a>, T), Damage>> Parser<Record<'a>> for Step<F> {
    type Output = T;
    type Error = Refusal;

    #[inline(always)]
    fn process<M: OutputMode>(&mut self, record: Record<'a>) -> PResult<M, Record<'a>, T, Refusal> {
        match (self.0)(record) {
            Ok((rest, value)) => Ok((rest, M::Output::bind(|| value))),
            Err(damage) => Err(nom::Err::Error(M::Error::bind(|| Refusal(damage)))),
        }
    }
}

#[inline(always)]
pub(crate) fn finish<T>(parsed: Parsed<'_, T>) -> Result<T, Damage> {
    match parsed {
        Ok((_, value)) => Ok(value),
        Err(nom::Err::Error(Refusal(damage)) | nom::Err::Failure(Refusal(damage))) => Err(damage),
        Err(nom::Err::Incomplete(_)) => Err(Damage::Cut),
    }
}

/// Looks at the record and takes nothing.
#[inline(always)]
pub(crate) fn look<'a, T>(read: impl Fn(&Record<'a>) -> Result<T, Damage>) -> impl Part<'a, T> {
    Step(
        #[inline(always)]
        move |record: Record<'a>| Ok((record, read(&record)?)),
    )
}

/// Refuses a record for `cause` unless it passes `test`.
#[inline(always)]
pub(crate) fn require<'a>(test: impl Fn(&Record<'a>) -> bool, cause: &'static str) -> impl Part<'a, ()> {
    look(move |record| if test(record) { Ok(()) } else { Err(Damage::Malformed(cause)) })
}

/// Refuses a record of which `length` bytes were not captured.
#[inline(always)]
pub(crate) fn captured<'a>(length: usize) -> impl Part<'a, ()> {
    look(move |record| record.header(length).map(drop))
}

/// A field's value; 0 if the frame does not have it.
#[inline(always)]
pub(crate) fn field<'a>(field: &Field) -> impl Part<'a, u32> {
    checked_field(field, Ok)
}

/// What `check` makes of that value.
#[inline(always)]
pub(crate) fn checked_field<'a, T>(
    field: &Field,
    check: impl Fn(u32) -> Result<T, Damage>,
) -> impl Part<'a, T> {
    look(
        #[inline(always)]
        move |record| {
            let value = match field.read_plain(record.data) {
                Some(value) => value,
                None => record.value(field)?,
            };
            check(value)
        },
    )
}

/// Which of `kinds` the `type` field names.
#[inline(always)]
pub(crate) fn kind<'a, K: Copy>(place: &Field, types: &TypeCodes, kinds: &[K]) -> impl Part<'a, K> {
    checked_field(
        place,
        #[inline(always)]
        move |code| types.kind(code, kinds).ok_or(Damage::Malformed("unknown type")),
    )
}

/// Verifies a checksum over all other bytes, if there is one and the snap length cut nothing.
#[inline(always)]
pub(crate) fn checksum<'a>(place: &Field, algorithm: Option<&Checksum>) -> impl Part<'a, ()> {
    look(move |record| match algorithm {
        Some(algorithm) if record.missing_bytes == 0 => {
            verify(place.read(record.data).unwrap_or(0), algorithm.compute_around(record.data, place))
        }
        _ => Ok(()),
    })
}

#[inline]
pub(crate) fn verify(stated: u32, computed: u32) -> Result<(), Damage> {
    if stated == computed { Ok(()) } else { Err(Damage::Checksum { stated, computed }) }
}

/// Takes `count` bytes, which are `None` if the snap length cut them. Refuses a shorter frame for `cause`.
#[inline(always)]
pub(crate) fn bytes<'a>(count: usize, cause: &'static str) -> impl Part<'a, Option<&'a [u8]>> {
    Step(
        #[inline(always)]
        move |record: Record<'a>| {
            if let Some((taken, data)) = record.data.split_at_checked(count) {
                return Ok((Record { data, ..record }, Some(taken)));
            }
            let missing_bytes = record.wire_len().checked_sub(count).ok_or(Damage::Malformed(cause))?;
            Ok((Record { data: &[], missing_bytes }, None))
        },
    )
}

/// The length that a streaming parser gives the frame at the start of some bytes.
pub(crate) fn extent(parsed: IResult<&[u8], usize, ()>) -> buslint_capture::serial::Extent {
    use buslint_capture::serial::Extent;
    match parsed {
        Ok((_, length)) => Extent::Frame(length),
        Err(nom::Err::Incomplete(_)) => Extent::Incomplete,
        Err(_) => Extent::NoFrame,
    }
}
