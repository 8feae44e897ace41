//! Writes Parquet. Dotted columns become structs, as they would in a document.

use std::fs::File;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, RecordBatch, StringArray, StructArray, new_empty_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, Schema};
use elastigres_readers::TYPE_KEY;
use elastigres_types::{Column, Error, Result, SqlState, Type, Value, Zone};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

const ROW_GROUP_BYTES: usize = 32 << 20;

#[derive(Debug)]
pub(super) struct ParquetWriter {
    writer: ArrowWriter<File>,
    columns: Vec<Column>,
    zone: Zone,
}

type Named = (Field, ArrayRef);

impl ParquetWriter {
    pub(super) fn new(file: File, columns: &[Column], zone: &Zone) -> Result<Self> {
        let nothing: Vec<_> = columns
            .iter()
            .map(|column| new_empty_array(&column.ty.arrow()))
            .collect();
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .build();
        let writer = ArrowWriter::try_new(
            file,
            as_stored(columns, &nothing, zone)?.schema(),
            Some(properties),
        );
        Ok(Self {
            writer: writer.map_err(failed)?,
            columns: columns.to_vec(),
            zone: zone.clone(),
        })
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer
            .write(&as_stored(&self.columns, batch.columns(), &self.zone)?)
            .map_err(failed)?;
        if self.writer.memory_size() > ROW_GROUP_BYTES {
            self.writer.flush().map_err(failed)?;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        self.writer.close().map(drop).map_err(failed)
    }
}

fn as_stored(columns: &[Column], values: &[ArrayRef], zone: &Zone) -> Result<RecordBatch> {
    let (fields, arrays): (Vec<_>, _) = nest(convert_all(columns, values, zone)?)?
        .into_iter()
        .unzip();
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
}

fn convert_all(columns: &[Column], values: &[ArrayRef], zone: &Zone) -> Result<Vec<Named>> {
    columns
        .iter()
        .zip(values)
        .map(|(column, values)| convert(&column.name, &column.ty, values, zone))
        .collect()
}

fn convert(name: &str, ty: &Type, values: &ArrayRef, zone: &Zone) -> Result<Named> {
    let stored: ArrayRef = match ty {
        Type::Record(members) => {
            let record = values.as_struct();
            let (fields, arrays): (Vec<_>, _) = convert_all(members, record.columns(), zone)?
                .into_iter()
                .unzip();
            Arc::new(StructArray::try_new(
                fields.into(),
                arrays,
                record.nulls().cloned(),
            )?)
        }
        Type::Array(element) => {
            let (_, offsets, items, nulls) = values.as_list::<i32>().clone().into_parts();
            let (field, items) = convert("element", element, &items, zone)?;
            Arc::new(ListArray::try_new(Arc::new(field), offsets, items, nulls)?)
        }
        Type::Numeric(Some((precision, scale)))
            if *precision <= DECIMAL128_MAX_PRECISION.into()
                && (0..=*precision as i16).contains(scale) =>
        {
            cast_with_options(
                values,
                &DataType::Decimal128(*precision as u8, *scale as i8),
                &CastOptions {
                    safe: false,
                    ..CastOptions::default()
                },
            )?
        }
        Type::Interval => {
            let text = |row| {
                values
                    .is_valid(row)
                    .then(|| Value::at(values, row, ty).to_text(ty, zone))
            };
            Arc::new((0..values.len()).map(text).collect::<StringArray>())
        }
        _ => Arc::clone(values),
    };
    let mut field = Field::new(name, stored.data_type().clone(), true);
    if *stored.data_type() == DataType::Utf8
        && matches!(
            ty,
            Type::Numeric(_)
                | Type::Json
                | Type::Jsonb
                | Type::Inet
                | Type::Cidr
                | Type::Geometry
                | Type::Uuid
                | Type::Interval
        )
    {
        field
            .metadata_mut()
            .insert(TYPE_KEY.to_owned(), ty.to_string());
    }
    Ok((field, stored))
}

fn nest(columns: Vec<Named>) -> Result<Vec<Named>> {
    // Group the columns by the first part of their names. A column without a dot is a group of its
    // own, with the inner name "".
    let mut groups: Vec<(String, Vec<Named>)> = Vec::new();
    for (field, values) in columns {
        let full = field.name().clone();
        let (first, rest) = full
            .split_once('.')
            .filter(|(first, rest)| !first.is_empty() && !rest.is_empty())
            .unwrap_or((&full, ""));
        let member = (field.with_name(rest), values);
        match groups.iter_mut().find(|(name, _)| name == first) {
            None => groups.push((first.to_owned(), vec![member])),
            Some((_, members)) if !rest.is_empty() && !members[0].0.name().is_empty() => {
                members.push(member)
            }
            Some(_) => {
                return Err(Error::new(
                    SqlState::DuplicateColumn,
                    format!("column \"{first}\" specified more than once"),
                )
                .with_hint("Give each column a name of its own, with AS."));
            }
        }
    }
    let column = |(name, mut members): (String, Vec<Named>)| {
        if let Some((field, values)) = members.pop_if(|(field, _)| field.name().is_empty()) {
            return Ok((field.with_name(name), values));
        }
        let (fields, arrays): (Vec<_>, _) = nest(members)?.into_iter().unzip();
        let record = StructArray::try_new(fields.into(), arrays, None)?;
        Ok((
            Field::new(name, record.data_type().clone(), true),
            Arc::new(record) as ArrayRef,
        ))
    };
    groups.into_iter().map(column).collect()
}

fn failed(error: ParquetError) -> Error {
    Error::new(
        SqlState::IoError,
        format!("could not write the Parquet file: {error}"),
    )
    .with_hint("Check that the disk has room.")
}
