//! Decodes hits straight into Arrow columns.

mod fetch;
mod merge_json;
mod slot;
mod source;

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use elastigres_catalog::{MetaField, Table};
use elastigres_cluster::HitReader;
use elastigres_cluster::json::{Json, Scalar};
use elastigres_types::Result;
pub(crate) use fetch::Fetch;
use slot::{Fault, Slot};

use crate::read::Failure;

#[derive(Debug)]
pub(crate) struct HitDecoder {
    fetch: Arc<Fetch>,
    slots: Vec<Slot>,
    /// Which of the fetch's layouts describes the current hit's index.
    layout: usize,
    /// The current hit's id, for errors.
    id: String,
    /// The named queries that the current hit matches.
    matched: Vec<String>,
    rows: usize,
}

impl HitDecoder {
    pub(crate) fn new(fetch: &Arc<Fetch>) -> Self {
        let slots = fetch
            .columns
            .iter()
            .map(|&column| Slot::new(&fetch.table.columns[column].ty))
            .collect();
        Self {
            fetch: Arc::clone(fetch),
            slots,
            layout: 0,
            id: String::new(),
            matched: Vec::new(),
            rows: 0,
        }
    }

    /// Takes the rows decoded so far.
    pub(crate) fn finish(&mut self) -> Result<RecordBatch> {
        let columns = self.slots.iter_mut().map(Slot::finish).collect();
        batch(&self.fetch.schema, columns, std::mem::take(&mut self.rows))
    }

    fn read_member(&mut self, name: &str, json: &mut Json<'_>) -> Result<(), Fault> {
        let table: &Table = &self.fetch.table;
        if name == "_index" && self.fetch.layouts.len() > 1 {
            // An index that was added after we loaded the mappings is most likely mapped like the
            // others.
            self.layout = json
                .clone()
                .scalar()?
                .as_text()
                .and_then(|index| table.layout_of(index))
                .unwrap_or(0);
        }
        let layout = &self.fetch.layouts[self.layout];
        let meta = layout.meta.iter().find(|(meta, _)| meta.name() == name);
        match (name, meta) {
            ("_source", _) => {
                if let Some((_, target)) = meta {
                    self.slots[target.slot].capture(json.clone().skip()?.to_owned());
                }
                source::read_value(&layout.source, json, &mut self.slots)?;
            }
            ("fields", _) => {
                json.enter_object()?;
                while let Some(field) = json.key()? {
                    let targets = layout.indexed.get(&*field).map_or(&[][..], Vec::as_slice);
                    json.enter_array()?;
                    while json.has_element()? {
                        let scalar = json.scalar()?;
                        targets.iter().try_for_each(|target| {
                            self.slots[target.slot].push_indexed(target, &scalar)
                        })?;
                    }
                }
            }
            ("matched_queries", _) => self.matched = strings(json)?,
            ("highlight", _) => {
                json.enter_object()?;
                while let Some(field) = json.key()? {
                    let marked = Scalar::Text(strings(json)?.join(" … ").into());
                    for (_, target) in layout.highlights.iter().filter(|(name, _)| *name == field) {
                        self.slots[target.slot].push_source(target, &marked)?;
                    }
                }
            }
            (_, Some((_, target))) => {
                self.slots[target.slot].push_source(target, &json.scalar()?)?
            }
            (_, None) if name == MetaField::Id.name() => json.skip()?.clone_into(&mut self.id),
            (_, None) => drop(json.skip()?),
        }
        Ok(())
    }

    fn end_row(&mut self) -> Result<(), Fault> {
        let layout = &self.fetch.layouts[self.layout];
        for (target, constant) in &layout.constants {
            self.slots[target.slot].push_source(target, &Scalar::Text(constant.into()))?;
        }
        for (name, target) in &layout.matches {
            self.slots[target.slot]
                .push_source(target, &Scalar::Bool(self.matched.contains(name)))?;
        }
        for (slot, target) in self.slots.iter_mut().zip(&layout.targets) {
            slot.end_row(target.as_ref())?;
        }
        self.rows += 1;
        self.id.clear();
        self.matched.clear();
        Ok(())
    }
}

impl HitReader for HitDecoder {
    type Error = Failure;

    fn member(&mut self, name: &str, json: &mut Json<'_>) -> Result<(), Failure> {
        self.read_member(name, json)
            .map_err(|fault| fault.explain(&self.fetch, &self.id))
    }

    fn end_hit(&mut self) -> Result<(), Failure> {
        self.end_row()
            .map_err(|fault| fault.explain(&self.fetch, &self.id))
    }
}

fn strings(json: &mut Json<'_>) -> Result<Vec<String>, Fault> {
    let mut strings = Vec::new();
    json.enter_array()?;
    while json.has_element()? {
        strings.extend(json.scalar()?.as_text().map(str::to_owned));
    }
    Ok(strings)
}

/// A batch that may have no columns.
pub(crate) fn batch(
    schema: &SchemaRef,
    columns: Vec<datafusion::arrow::array::ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns,
        &options,
    )?)
}
