//! `read_parquet` and `read_orc`.

use std::fmt::Display;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::error::ArrowError;
use elastigres_types::{Column, Error, Result, SqlState};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::access::File;
use super::arrow_types::{Leaf, leaves};
use crate::rows::{BATCH_ROWS, Batches, RowReader, ScanRequest, from_blocking};

/// `mergeSchema` is accepted but has no effect, since schemas are always merged.
pub(super) const OPTIONS: &[&str] = &["mergeSchema", "compression"];

#[derive(Debug, Clone, Copy)]
pub(super) enum Format {
    Parquet,
    Orc,
}

#[derive(Debug)]
pub(super) struct ColumnarFiles {
    format: Format,
    files: Vec<File>,
    /// The columns of each file.
    leaves: Vec<Vec<Leaf>>,
    columns: Vec<Column>,
    rows: usize,
}

type FileBatches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>>>;

impl ColumnarFiles {
    /// Columns are matched by name, and one that a file lacks is NULL there.
    pub(super) fn open(format: Format, files: Vec<File>) -> Result<Self> {
        let mut table = Self {
            format,
            files: Vec::new(),
            leaves: Vec::new(),
            columns: Vec::new(),
            rows: 0,
        };
        for file in files {
            let (schema, rows) = format.describe(&file)?;
            let leaves = leaves(schema.fields());
            for Leaf { column, .. } in &leaves {
                match table.columns.iter().find(|known| known.name == column.name) {
                    None => table.columns.push(column.clone()),
                    Some(known) if known.ty == column.ty => {}
                    Some(known) => {
                        let message = format!(
                            "{}: column \"{}\" has type {}, and in an earlier file {}",
                            file.name, column.name, column.ty, known.ty
                        );
                        return Err(Error::new(SqlState::DatatypeMismatch, message)
                            .with_hint("Read the files apart, and join them with UNION ALL."));
                    }
                }
            }
            table.rows += rows;
            table.leaves.push(leaves);
            table.files.push(file);
        }
        Ok(table)
    }
}

impl RowReader for ColumnarFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn estimated_rows(&self) -> Option<usize> {
        Some(self.rows)
    }

    fn describe(&self, _: &ScanRequest) -> String {
        File::describe(&self.files)
    }

    fn read(self: Arc<Self>, request: ScanRequest) -> Batches {
        from_blocking(move |send| {
            for (file, leaves) in self.files.iter().zip(&self.leaves) {
                let wanted = request.columns.iter().map(|&at| &self.columns[at]);
                let wanted: Vec<_> = wanted
                    .map(|column| {
                        (
                            column,
                            leaves.iter().find(|leaf| leaf.column.name == column.name),
                        )
                    })
                    .collect();
                let roots: Vec<&str> = wanted
                    .iter()
                    .filter_map(|(_, leaf)| Some(&*(*leaf)?.path[0]))
                    .collect();
                for batch in self.format.batches(file, &roots)? {
                    let batch = batch.map_err(|error| self.format.unreadable(file, error))?;
                    let column = |(column, leaf): &(&Column, Option<&Leaf>)| match leaf {
                        None => Ok(new_null_array(&column.ty.arrow(), batch.num_rows())),
                        Some(leaf) => leaf.values(&batch).map_err(|error| {
                            Error::new(
                                error.state(),
                                format!("{}, column \"{}\": {error}", file.name, column.name),
                            )
                            .with_hint("Leave the column out of the query.")
                        }),
                    };
                    send(request.batch(
                        wanted.iter().map(column).collect::<Result<_>>()?,
                        batch.num_rows(),
                    )?)?;
                }
            }
            Ok(())
        })
    }
}

impl Format {
    /// The file's schema and number of rows.
    fn describe(self, file: &File) -> Result<(SchemaRef, usize)> {
        Ok(match self {
            Self::Parquet => {
                let reader = ParquetRecordBatchReaderBuilder::try_new(file.open()?)
                    .map_err(|error| self.unreadable(file, error))?;
                (
                    Arc::clone(reader.schema()),
                    reader.metadata().file_metadata().num_rows().max(0) as usize,
                )
            }
            Self::Orc => {
                let reader = self.orc_reader(file)?;
                (
                    reader.schema(),
                    reader.file_metadata().number_of_rows() as usize,
                )
            }
        })
    }

    /// Reads only the top-level columns called `roots`.
    fn batches(self, file: &File, roots: &[&str]) -> Result<FileBatches> {
        Ok(match self {
            Self::Parquet => {
                let reader = ParquetRecordBatchReaderBuilder::try_new(file.open()?)
                    .map_err(|error| self.unreadable(file, error))?;
                let positions = roots
                    .iter()
                    .filter_map(|root| reader.schema().index_of(root).ok());
                let mask =
                    parquet::arrow::ProjectionMask::roots(reader.parquet_schema(), positions);
                Box::new(
                    reader
                        .with_projection(mask)
                        .with_batch_size(BATCH_ROWS)
                        .build()
                        .map_err(|error| self.unreadable(file, error))?,
                )
            }
            Self::Orc => {
                let reader = self.orc_reader(file)?;
                let mask = orc_rust::projection::ProjectionMask::named_roots(
                    reader.file_metadata().root_data_type(),
                    roots,
                );
                Box::new(
                    reader
                        .with_projection(mask)
                        .with_batch_size(BATCH_ROWS)
                        .build(),
                )
            }
        })
    }

    fn orc_reader(self, file: &File) -> Result<orc_rust::ArrowReaderBuilder<std::fs::File>> {
        let reader = orc_rust::ArrowReaderBuilder::try_new(file.open()?)
            .map_err(|error| self.unreadable(file, error))?;
        // Nanoseconds would overflow outside the years 1677 to 2262.
        Ok(reader.with_timestamp_precision(orc_rust::schema::TimestampPrecision::Microsecond))
    }

    fn unreadable(self, file: &File, cause: impl Display) -> Error {
        Error::new(
            SqlState::BadCopyFileFormat,
            format!("\"{}\" cannot be read as {self:?}: {cause}", file.name),
        )
        .with_hint("Check that the file is complete, and of this format.")
    }
}
