//! Bytes that order and equate values as PostgreSQL does.

use std::cmp::Ordering;

use crate::inet::Inet;
use crate::json::Json;
use crate::{Interval, Numeric, Type, Value};

// What precedes each element of an array or record: shorter ones sort first, NULLs last.
const END: u8 = 0;
const PRESENT: u8 = 1;
const NULL: u8 = 2;

impl Type {
    /// Whether Arrow sorts this type's columns as PostgreSQL does, except that it puts -0 before 0.
    pub fn sorts_natively(&self) -> bool {
        self.equates_natively() && !matches!(self, Type::Inet | Type::Cidr)
    }

    /// Whether equal values always have the same Arrow representation, apart from -0 and 0.
    pub fn equates_natively(&self) -> bool {
        !matches!(
            self,
            Type::Numeric(_) | Type::Char(_) | Type::Interval | Type::Jsonb | Type::Record(_)
        ) && self.element().is_none()
    }

    /// Whether the type has equality and order at all.
    pub fn is_comparable(&self) -> bool {
        match self {
            Type::Json | Type::Void => false,
            Type::Array(element) => element.is_comparable(),
            Type::Record(columns) => columns.iter().all(|column| column.ty.is_comparable()),
            _ => true,
        }
    }
}

impl Value {
    /// PostgreSQL's order of two values of type `ty`, with NULL the greatest.
    pub fn compare(&self, other: &Value, ty: &Type) -> Ordering {
        let ordinal = |value: &Value| value.as_i64().or(value.as_f64().map(ordered_bits));
        match (self, other) {
            (Value::Text(left), Value::Text(right)) if ty.sorts_natively() => left.cmp(right),
            (Value::Numeric(left), Value::Numeric(right)) => left.cmp(right),
            _ => match (ordinal(self), ordinal(other)) {
                (Some(left), Some(right)) => left.cmp(&right),
                _ => self.element_key(ty).cmp(&other.element_key(ty)),
            },
        }
    }

    /// Bytes that compare as PostgreSQL compares values of type `ty`, with NULL the greatest.
    fn element_key(&self, ty: &Type) -> Vec<u8> {
        let mut key = Vec::new();
        self.write_element_key(ty, &mut key);
        key
    }

    /// Bytes that compare as PostgreSQL compares values of type `ty` that are not NULL.
    pub fn sort_key(&self, ty: &Type) -> Vec<u8> {
        let mut key = Vec::new();
        self.write_sort_key(ty, &mut key);
        key
    }

    /// The simplest value with this [`Value::sort_key`], for numeric, inet, cidr and interval.
    pub fn from_sort_key(key: &[u8], ty: &Type) -> Option<Value> {
        match ty {
            Type::Numeric(_) => Numeric::from_sort_key(key).map(Value::from),
            Type::Inet | Type::Cidr => Inet::from_sort_key(key).map(|inet| inet.to_value(ty)),
            Type::Interval => {
                Interval::from_span(i128::from_be_bytes(key.try_into().ok()?) ^ i128::MIN)
                    .ok()
                    .map(Value::from)
            }
            _ => None,
        }
    }

    fn write_element_key(&self, ty: &Type, out: &mut Vec<u8>) {
        out.push(if self.is_null() { NULL } else { PRESENT });
        self.write_sort_key(ty, out);
    }

    /// No key is a prefix of another of its type, so keys can be strung together.
    fn write_sort_key(&self, ty: &Type, out: &mut Vec<u8>) {
        match (self, ty) {
            (Value::Null, _) => {}
            (Value::Bool(value), _) => out.push((*value).into()),
            (Value::Numeric(number), _) => number.write_sort_key(out),
            (Value::Interval(interval), _) => {
                out.extend((interval.span() ^ i128::MIN).to_be_bytes())
            }
            (Value::Text(text), Type::Inet | Type::Cidr) => Inet::of(text).write_sort_key(out),
            (Value::Text(text), Type::Jsonb) => Json::parse(text)
                .expect("a jsonb value holds JSON")
                .write_sort_key(out),
            (Value::Text(text), Type::Char(_)) => {
                write_terminated(text.trim_end_matches(' ').as_bytes(), out)
            }
            (Value::Text(text), _) => write_terminated(text.as_bytes(), out),
            (Value::Bytea(bytes), _) => write_terminated(bytes, out),
            (Value::Record(fields), Type::Record(columns)) => fields
                .iter()
                .zip(columns.iter())
                .for_each(|(field, column)| field.write_element_key(&column.ty, out)),
            (Value::Array(items), _) => {
                items
                    .iter()
                    .for_each(|item| item.write_element_key(ty.element().unwrap_or(ty), out));
                out.push(END);
            }
            _ => {
                let signed = self
                    .as_f64()
                    .map(ordered_bits)
                    .or(self.as_i64())
                    .unwrap_or(0);
                out.extend((signed ^ i64::MIN).to_be_bytes());
            }
        }
    }
}

fn ordered_bits(value: f64) -> i64 {
    match value.abs().to_bits().cast_signed() {
        _ if value.is_nan() => i64::MAX,
        bits if value < 0.0 => -bits,
        bits => bits,
    }
}

fn write_terminated(bytes: &[u8], out: &mut Vec<u8>) {
    for byte in bytes {
        out.push(*byte);
        if *byte == 0 {
            out.push(u8::MAX);
        }
    }
    out.extend([0, 0]);
}
