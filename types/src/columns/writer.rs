//! Writes the values of a column in PostgreSQL's text or binary format.

use std::fmt;

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int32Array, Int64Array, RecordBatch, StringArray,
};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;

use crate::{Column, Type, Value, Zone};

/// How a value is written: PostgreSQL's two formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Binary,
}

/// Writes one column of a batch for the wire or COPY. Scalars need no allocation.
#[derive(Debug)]
pub struct ColumnWriter<'a> {
    array: &'a dyn Array,
    nulls: Option<&'a NullBuffer>,
    shortcut: Shortcut<'a>,
    ty: &'a Type,
    zone: &'a Zone,
}

/// The commonest columns, downcast once.
#[derive(Debug)]
enum Shortcut<'a> {
    Int4(&'a Int32Array),
    Int8(&'a Int64Array),
    /// A type whose Arrow string is already its text format.
    Printed(&'a StringArray),
    None,
}

impl<'a> ColumnWriter<'a> {
    pub fn new(array: &'a ArrayRef, ty: &'a Type, zone: &'a Zone) -> Self {
        let shortcut = match array.data_type() {
            DataType::Int32 => Shortcut::Int4(array.as_primitive()),
            DataType::Int64 => Shortcut::Int8(array.as_primitive()),
            DataType::Utf8 if !ty.is_reg() => Shortcut::Printed(array.as_string()),
            _ => Shortcut::None,
        };
        Self {
            array: array.as_ref(),
            nulls: array.nulls(),
            shortcut,
            ty,
            zone,
        }
    }

    /// A writer for each column of `batch`.
    pub fn of_batch(batch: &'a RecordBatch, columns: &'a [Column], zone: &'a Zone) -> Vec<Self> {
        let arrays = batch.columns().iter().zip(columns);
        arrays
            .map(|(array, column)| Self::new(array, &column.ty, zone))
            .collect()
    }

    /// Appends the value after its length in bytes, which is -1 for NULL.
    #[inline]
    pub fn write_with_length(&self, row: usize, format: Format, out: &mut BytesMut) {
        out.put_i32(-1);
        if self.is_null(row) {
            return;
        }
        let start = out.len();
        match format {
            Format::Text => self.write_text(row, out),
            Format::Binary => self.write_binary(row, out),
        }
        let length = (out.len() - start) as u32;
        out[start - 4..start].copy_from_slice(&length.to_be_bytes());
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| nulls.is_null(row))
    }

    /// Appends a value that is not NULL, in text format and without its length.
    pub fn write_text(&self, row: usize, out: &mut impl BufMut) {
        match self.shortcut {
            Shortcut::Int4(array) => {
                out.put_slice(itoa::Buffer::new().format(array.value(row)).as_bytes())
            }
            Shortcut::Int8(array) => {
                out.put_slice(itoa::Buffer::new().format(array.value(row)).as_bytes())
            }
            Shortcut::Printed(array) => out.put_slice(array.value(row).as_bytes()),
            Shortcut::None => Value::at(self.array, row, self.ty)
                .write_text(self.ty, self.zone, &mut Sink(out))
                .expect("writing to memory cannot fail"),
        }
    }

    /// Appends a value that is not NULL, in binary format and without its length.
    pub fn write_binary(&self, row: usize, out: &mut impl BufMut) {
        match self.shortcut {
            Shortcut::Int4(array) => out.put_i32(array.value(row)),
            Shortcut::Int8(array) => out.put_i64(array.value(row)),
            Shortcut::Printed(array) if self.ty.is_string() => {
                out.put_slice(array.value(row).as_bytes())
            }
            _ => Value::at(self.array, row, self.ty).write_binary(self.ty, out),
        }
    }
}

struct Sink<'a, B>(&'a mut B);

impl<B: BufMut> fmt::Write for Sink<'_, B> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.put_slice(text.as_bytes());
        Ok(())
    }
}
