//! Finds NaN and the infinities, which the JSON writer would turn into `null` without a word.

use serde::ser::{self, Error as _, Serialize, Serializer};
use serde_json::Error;

/// A serializer that writes nothing, and fails on a float that JSON cannot spell.
pub(crate) struct Finite;

/// Methods that have nothing to check: they end a value with `()` or open one with `Self`.
macro_rules! pass {
    ($result:ty = $value:expr; $($method:ident($($argument:ty),*))*) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$result, Error> {
            Ok($value)
        }
    )*};
}

/// Methods that check the value which is their last argument.
macro_rules! descend {
    ($receiver:ty; $($method:ident($($argument:ty),*))*) => {$(
        fn $method<T: Serialize + ?Sized>(self: $receiver, $(_: $argument,)* value: &T) -> Result<(), Error> {
            value.serialize(Finite)
        }
    )*};
}

macro_rules! compound {
    ($($name:ident { $($methods:tt)* })*) => {$(
        impl ser::$name for Finite {
            type Ok = ();
            type Error = Error;

            descend! { &mut Self; $($methods)* }
            pass! { () = (); end() }
        }
    )*};
}

type Label = &'static str;

compound! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(Label) }
    SerializeStructVariant { serialize_field(Label) }
}

impl Serializer for Finite {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f64(self, number: f64) -> Result<(), Error> {
        if number.is_finite() { Ok(()) } else { Err(Error::custom(format!("{number} is not a finite number"))) }
    }

    fn serialize_f32(self, number: f32) -> Result<(), Error> {
        self.serialize_f64(number.into())
    }

    pass! { () = ();
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_none() serialize_unit() serialize_unit_struct(Label) serialize_unit_variant(Label, u32, Label)
    }

    pass! { Self = Self;
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(Label, usize) serialize_tuple_variant(Label, u32, Label, usize)
        serialize_struct(Label, usize) serialize_struct_variant(Label, u32, Label, usize)
    }

    descend! { Self; serialize_some() serialize_newtype_struct(Label) serialize_newtype_variant(Label, u32, Label) }
}
