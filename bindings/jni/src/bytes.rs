//! How arguments and results cross: big-endian numbers, and UTF-8 text behind its length.
//! `Reader.java` and `Writer.java` are the other side.

use std::time::Duration;

use flecc::{Error, ErrorKind, Result};
use flecc_protocol::Time;

pub fn malformed() -> Error {
    Error::new(ErrorKind::Incompatible, "the native library does not understand the call: is it of another version?")
}

/// What Java sends.
pub trait Decode: Sized {
    fn decode(reader: &mut Reader) -> Result<Self>;
}

/// What Java receives.
pub trait Encode {
    fn encode(&self, out: &mut Vec<u8>);
}

pub fn encoded(value: impl Encode) -> Vec<u8> {
    // Enough for most replies, which would otherwise grow in several steps.
    let mut out = Vec::with_capacity(32);
    value.encode(&mut out);
    out
}

pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn read<T: Decode>(&mut self) -> Result<T> {
        T::decode(self)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (head, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
        self.0 = rest;
        Ok(*head)
    }

    pub fn count(&mut self) -> Result<usize> {
        Ok(u32::from_be_bytes(self.array()?) as usize)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        let length = self.count()?;
        str::from_utf8(self.0.split_off(..length).ok_or_else(malformed)?).map_err(|_| malformed())
    }

    /// One of `choices`, by its position.
    pub fn choice<T: Copy>(&mut self, choices: &[T]) -> Result<T> {
        choices.get(usize::from(self.read::<u8>()?)).copied().ok_or_else(malformed)
    }

    /// The end of a timeout that starts now.
    pub fn deadline(&mut self) -> Result<Time> {
        Ok(Time::now() + self.read::<Duration>()?)
    }
}

macro_rules! decode {
    ($($type:ty => |$reader:ident| $value:expr,)*) => {$(
        impl $crate::bytes::Decode for $type {
            fn decode($reader: &mut $crate::bytes::Reader) -> flecc::Result<Self> {
                Ok($value)
            }
        }
    )*};
}

macro_rules! encode {
    ($($type:ty => |$value:ident| $parts:expr,)*) => {$(
        impl $crate::bytes::Encode for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                let $value = self;
                $crate::bytes::Encode::encode(&$parts, out);
            }
        }
    )*};
}

pub(crate) use {decode, encode};

decode! {
    u8 => |reader| u8::from_be_bytes(reader.array()?),
    bool => |reader| reader.read::<u8>()? != 0,
    i64 => |reader| i64::from_be_bytes(reader.array()?),
    u64 => |reader| u64::from_be_bytes(reader.array()?),
    usize => |reader| usize::try_from(reader.read::<u64>()?).unwrap_or(usize::MAX),
    Duration => |reader| Duration::from_nanos(reader.read()?),
    String => |reader| reader.text()?.to_owned(),
}

impl<T: Decode> Decode for Option<T> {
    fn decode(reader: &mut Reader) -> Result<Self> {
        reader.read::<bool>()?.then(|| reader.read()).transpose()
    }
}

encode! {
    bool => |value| u8::from(*value),
    i64 => |value| value.cast_unsigned(),
    usize => |value| (*value as u64),
    String => |value| value.as_str(),
}

impl Encode for u8 {
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }
}

impl Encode for u64 {
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.to_be_bytes());
    }
}

/// A count that does not fit makes a reply too long for a Java array, which is refused there.
pub fn encode_count(count: usize, out: &mut Vec<u8>) {
    out.extend(u32::try_from(count).unwrap_or(u32::MAX).to_be_bytes());
}

impl Encode for str {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_count(self.len(), out);
        out.extend(self.as_bytes());
    }
}

impl<T: Encode> Encode for [T] {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_count(self.len(), out);
        self.iter().for_each(|element| element.encode(out));
    }
}

impl<T: Encode> Encode for Vec<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        self.as_slice().encode(out);
    }
}

impl<T: Encode> Encode for Option<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        self.is_some().encode(out);
        self.iter().for_each(|value| value.encode(out));
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    fn encode(&self, out: &mut Vec<u8>) {
        (**self).encode(out);
    }
}

impl Encode for () {
    fn encode(&self, _: &mut Vec<u8>) {}
}

macro_rules! encode_tuples {
    ($(($($index:tt $part:ident),*))*) => {$(
        impl<$($part: Encode),*> Encode for ($($part,)*) {
            fn encode(&self, out: &mut Vec<u8>) {
                $(self.$index.encode(out);)*
            }
        }
    )*};
}

encode_tuples!((0 A, 1 B) (0 A, 1 B, 2 C) (0 A, 1 B, 2 C, 3 D));
