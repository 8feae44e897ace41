//! Maps the columns of an Arrow schema to SQL types, and converts their values to match.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch};
use datafusion::arrow::compute::{CastOptions, cast_with_options, is_null, nullif};
use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use datafusion::arrow::json::writer::{EncoderOptions, make_encoder};
use elastigres_types::{
    Column, ColumnBuilder, Error, Result, SqlState, Type, Value, Zone, canonical_jsonb,
};

/// The key in a field's metadata that names the SQL type of values that we wrote as text.
pub const TYPE_KEY: &str = "elastigres.type";

/// A column of a file. A struct becomes a column for each leaf, and a hidden jsonb column for the
/// whole.
#[derive(Debug)]
pub(super) struct Leaf {
    pub column: Column,
    /// The names of the fields that lead to it, outermost first.
    pub path: Vec<String>,
}

pub(super) fn leaves(fields: &Fields) -> Vec<Leaf> {
    let mut found = Vec::new();
    for field in fields {
        let mut column = Column::new(field.name(), field_type(field));
        if let DataType::Struct(members) = field.data_type() {
            column.hidden = true;
            for mut leaf in leaves(members) {
                leaf.column.name = format!("{}.{}", field.name(), leaf.column.name);
                leaf.path.insert(0, field.name().clone());
                found.push(leaf);
            }
        }
        found.push(Leaf {
            column,
            path: vec![field.name().clone()],
        });
    }
    found
}

impl Leaf {
    pub(super) fn values(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        let missing = || {
            Error::new(
                SqlState::DataCorrupted,
                "the file has changed while it was read",
            )
        };
        let mut values = Arc::clone(batch.column_by_name(&self.path[0]).ok_or_else(missing)?);
        for name in &self.path[1..] {
            let member = values
                .as_struct_opt()
                .and_then(|parent| parent.column_by_name(name))
                .ok_or_else(missing)?;
            values = nullif(member, &is_null(&values)?)?;
        }
        convert(&values, &self.column.ty)
    }
}

/// A field's SQL type. Files that we wrote may name it under [`TYPE_KEY`].
fn field_type(field: &Field) -> Type {
    let declared = field
        .metadata()
        .get(TYPE_KEY)
        .and_then(|name| name.parse().ok());
    let is_plain = |ty: &Type| *field.data_type() == DataType::Utf8 && ty.element().is_none();
    declared
        .filter(is_plain)
        .unwrap_or_else(|| sql_type(field.data_type()))
}

fn sql_type(data_type: &DataType) -> Type {
    use DataType::*;
    match data_type {
        Boolean => Type::Bool,
        Int8 | Int16 | UInt8 => Type::Int2,
        Int32 | UInt16 => Type::Int4,
        Int64 | UInt32 => Type::Int8,
        UInt64 => Type::Numeric(None),
        Float16 | Float32 => Type::Float4,
        Float64 => Type::Float8,
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => {
            Type::Numeric(Some(((*precision).into(), (*scale).into())))
        }
        Date32 | Date64 => Type::Date,
        Time32(_) | Time64(_) => Type::Time,
        Timestamp(_, None) => Type::Timestamp,
        Timestamp(_, Some(_)) => Type::Timestamptz,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Type::Bytea,
        Dictionary(_, values) => sql_type(values),
        List(element) | LargeList(element) | FixedSizeList(element, _)
            if !element.data_type().is_nested() =>
        {
            field_type(element).array()
        }
        nested if nested.is_nested() => Type::Jsonb,
        _ => Type::Text,
    }
}

fn convert(values: &ArrayRef, ty: &Type) -> Result<ArrayRef> {
    let cast = |values: &ArrayRef, to: &DataType| {
        cast_with_options(
            values,
            to,
            &CastOptions {
                safe: false,
                ..CastOptions::default()
            },
        )
    };
    Ok(match (ty, values.data_type()) {
        (_, DataType::Utf8) if *ty != Type::Text => {
            let parse = |text: Option<&str>| {
                text.map_or(Ok(Value::Null), |text| Value::parse(text, ty, &Zone::utc()))
            };
            ColumnBuilder::collect(
                ty,
                values
                    .as_string::<i32>()
                    .iter()
                    .map(parse)
                    .collect::<Result<Vec<_>>>()?,
            )?
        }
        (Type::Jsonb, _) => as_json(values)?,
        (
            Type::Array(ty),
            DataType::List(element)
            | DataType::LargeList(element)
            | DataType::FixedSizeList(element, _),
        ) => {
            let lists = cast(values, &DataType::List(Arc::clone(element)))?;
            let (_, offsets, elements, nulls) = lists.as_list::<i32>().clone().into_parts();
            Arc::new(ListArray::try_new(
                Arc::new(Field::new_list_field(ty.arrow(), true)),
                offsets,
                convert(&elements, ty)?,
                nulls,
            )?)
        }
        // A file may hold NaNs with different bits. Rebuilding the column makes them all the same.
        (Type::Float4 | Type::Float8, _) => {
            let floats = cast(values, &ty.arrow())?;
            let canonical = |row| match Value::at(&floats, row, ty) {
                Value::Float4(number) => number.into(),
                Value::Float8(number) => number.into(),
                null => null,
            };
            ColumnBuilder::collect(ty, (0..floats.len()).map(canonical))?
        }
        // A timestamp counts from 1970 in UTC whatever its zone, so drop the zone's name, which
        // Arrow may not know.
        (Type::Timestamptz, DataType::Timestamp(unit, _)) if *unit != TimeUnit::Microsecond => {
            cast(
                &cast(
                    &cast(values, &DataType::Int64)?,
                    &DataType::Timestamp(*unit, Some("UTC".into())),
                )?,
                &ty.arrow(),
            )?
        }
        _ => cast(values, &ty.arrow())?,
    })
}

fn as_json(values: &ArrayRef) -> Result<ArrayRef> {
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default().with_explicit_nulls(true);
    let mut encoder = make_encoder(&field, values, &options)?;
    let (mut column, mut json) = (ColumnBuilder::new(&Type::Jsonb), Vec::new());
    for row in 0..values.len() {
        if encoder.is_null(row) {
            column.push_null();
            continue;
        }
        json.clear();
        encoder.encode(row, &mut json);
        column.push_str(&canonical_jsonb(&String::from_utf8_lossy(&json))?)?;
    }
    Ok(column.finish())
}
