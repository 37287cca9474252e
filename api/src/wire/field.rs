//! A field of a request that always parses. What is wrong with it waits for [`Faults`](super::Faults),
//! so that one reply can name every fault.

use std::borrow::Cow;

use poem_openapi::registry::{MetaSchemaRef, Registry};
use poem_openapi::types::{ParseFromJSON, ParseFromParameter, ParseResult, ToJSON, Type};
use serde_json::Value;

pub type Required<T = String> = Field<T, true>;
pub type Optional<T = String> = Field<T, false>;

pub enum Field<T, const REQUIRED: bool> {
    Absent,
    /// `null` or `""`.
    Empty,
    /// Not of the right type, with the words to say so.
    Wrong(String),
    Given(T),
}

impl<T, const REQUIRED: bool> Field<T, REQUIRED> {
    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }

    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Absent | Self::Empty)
    }
}

impl<T: ParseFromJSON, const REQUIRED: bool> Field<T, REQUIRED> {
    pub fn read(value: Option<Value>) -> Self {
        let schema = T::schema_ref();
        let wrong = || Self::Wrong(format!("must be {}", wanted(&schema)));
        match value {
            None => Self::Absent,
            Some(Value::Null) => Self::Empty,
            Some(Value::String(text)) if text.is_empty() => Self::Empty,
            Some(value) if !fits(&schema, &value) => wrong(),
            // PostgreSQL cannot keep one in text.
            Some(value) if holds_nul(&value) => Self::Wrong("must not hold a NUL character".into()),
            value => T::parse_from_json(value).map_or_else(|_| wrong(), Self::Given),
        }
    }
}

/// The framework would turn a number into a string, and a ZIP code sent as one has lost its zeros.
fn fits(schema: &MetaSchemaRef, value: &Value) -> bool {
    let MetaSchemaRef::Inline(schema) = schema else { return value.is_object() };
    match (schema.ty, value, &schema.items) {
        ("array", Value::Array(values), Some(item)) => values.iter().all(|value| fits(item, value)),
        ("object", Value::Object(fields), _) => {
            fields.iter().all(|(name, value)| !name.contains('\0') && value.is_string() && !holds_nul(value))
        }
        ("integer", value, _) => value.is_u64(),
        ("string", Value::String(_), _) | ("boolean", Value::Bool(_), _) | ("", ..) => true,
        _ => false,
    }
}

fn wanted(schema: &MetaSchemaRef) -> String {
    let MetaSchemaRef::Inline(schema) = schema else { return "an object".into() };
    match (schema.ty, &schema.items) {
        (_, Some(item)) => format!("an array, each item {}", wanted(item)),
        ("integer", _) => format!("a whole number from 0 to {}", u32::MAX),
        ("object", _) => "an object whose values are strings".into(),
        ("boolean", _) => "true or false".into(),
        _ => "a string".into(),
    }
}

fn holds_nul(value: &Value) -> bool {
    match value {
        Value::String(text) => text.contains('\0'),
        Value::Array(values) => values.iter().any(holds_nul),
        _ => false,
    }
}

impl<T: Type, const REQUIRED: bool> Type for Field<T, REQUIRED> {
    const IS_REQUIRED: bool = REQUIRED;
    type RawValueType = Self;
    type RawElementValueType = Self;

    fn name() -> Cow<'static, str> {
        T::name()
    }

    fn schema_ref() -> MetaSchemaRef {
        T::schema_ref()
    }

    fn register(registry: &mut Registry) {
        T::register(registry);
    }

    fn as_raw_value(&self) -> Option<&Self> {
        Some(self)
    }

    fn raw_element_iter<'a>(&'a self) -> Box<dyn Iterator<Item = &'a Self> + 'a> {
        Box::new(std::iter::once(self))
    }
}

impl<T: ParseFromJSON, const REQUIRED: bool> ParseFromJSON for Field<T, REQUIRED> {
    fn parse_from_json(value: Option<Value>) -> ParseResult<Self> {
        Ok(Self::read(value))
    }
}

impl<T: ToJSON, const REQUIRED: bool> ToJSON for Field<T, REQUIRED> {
    fn to_json(&self) -> Option<Value> {
        if let Self::Given(value) = self { value.to_json() } else { None }
    }
}

impl<const REQUIRED: bool> ParseFromParameter for Field<String, REQUIRED> {
    fn parse_from_parameter(value: &str) -> ParseResult<Self> {
        Ok(Self::read(Some(value.into())))
    }

    fn parse_from_parameters<I: IntoIterator<Item = A>, A: AsRef<str>>(values: I) -> ParseResult<Self> {
        Ok(Self::read(values.into_iter().next().map(|value| value.as_ref().into())))
    }
}
