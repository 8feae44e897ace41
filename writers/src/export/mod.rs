//! Writes rows to a file, which appears whole or not at all.

mod parquet;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use bytes::BytesMut;
use datafusion::arrow::array::RecordBatch;
use elastigres_readers::FileAccess;
use elastigres_types::copy::{CopyEncoder, FileFormat, json_line};
use elastigres_types::{Column, ColumnWriter, Error, Result, SqlState, Type, Zone};
use parquet::ParquetWriter;
use tempfile::TempPath;

#[derive(Debug)]
pub struct FileWriter {
    name: String,
    destination: PathBuf,
    /// The file being written, which is deleted if the export does not finish.
    unfinished: TempPath,
    file: File,
    columns: Vec<Column>,
    zone: Zone,
    encoder: Encoder,
}

#[derive(Debug)]
enum Encoder {
    Copy(CopyEncoder),
    /// Holds the type of a whole row.
    Json(Type),
    Parquet(Box<ParquetWriter>),
}

impl FileWriter {
    pub fn create(
        name: &str,
        access: &FileAccess,
        format: &FileFormat,
        columns: &[Column],
        zone: &Zone,
    ) -> Result<Self> {
        let destination = access.for_writing(name)?;
        let failed = |error| unwritable(name, &error);
        let folder = destination
            .parent()
            .filter(|folder| *folder != Path::new(""))
            .unwrap_or(Path::new("."));
        let (mut file, unfinished) = tempfile::Builder::new()
            .make_in(folder, |path| File::create_new(path))
            .map_err(failed)?
            .into_parts();
        let encoder = match format {
            FileFormat::Copy(format) => {
                let encoder = CopyEncoder::new(format, columns)?;
                file.write_all(&encoder.header(columns).unwrap_or_default())
                    .map_err(failed)?;
                Encoder::Copy(encoder)
            }
            FileFormat::Parquet => Encoder::Parquet(Box::new(ParquetWriter::new(
                file.try_clone().map_err(failed)?,
                columns,
                zone,
            )?)),
            _ => Encoder::Json(Type::Record(columns.into())),
        };
        Ok(Self {
            name: name.to_owned(),
            destination,
            unfinished,
            file,
            columns: columns.to_vec(),
            zone: zone.clone(),
            encoder,
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let (mut bytes, rows) = (BytesMut::new(), 0..batch.num_rows());
        match &mut self.encoder {
            Encoder::Parquet(writer) => return writer.write(batch),
            Encoder::Json(record) => {
                rows.for_each(|row| json_line(batch, row, record, &self.zone, &mut bytes))
            }
            Encoder::Copy(encoder) => {
                let writers = ColumnWriter::of_batch(batch, &self.columns, &self.zone);
                rows.for_each(|row| encoder.row(&writers, row, &mut bytes));
            }
        }
        self.file
            .write_all(&bytes)
            .map_err(|error| unwritable(&self.name, &error))
    }

    pub fn finish(mut self) -> Result<()> {
        let failed = |error| unwritable(&self.name, &error);
        match self.encoder {
            Encoder::Parquet(writer) => writer.finish()?,
            Encoder::Copy(encoder) => self
                .file
                .write_all(&encoder.trailer().unwrap_or_default())
                .map_err(failed)?,
            Encoder::Json(_) => {}
        }
        self.file.sync_all().map_err(failed)?;
        self.unfinished
            .persist(&self.destination)
            .map_err(|error| failed(error.error))
    }
}

fn unwritable(name: &str, error: &std::io::Error) -> Error {
    Error::new(
        SqlState::IoError,
        format!("could not write \"{name}\": {}", error.kind()),
    )
    .with_hint("Check that its folder exists, is writable and has room.")
}
