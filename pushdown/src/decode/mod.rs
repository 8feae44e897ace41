//! Decodes hits straight into Arrow columns.

mod merge_json;
mod route;
mod slot;
mod source;

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use elastigres_catalog::{MetaField, Table};
use elastigres_cluster::HitReader;
use elastigres_cluster::json::{Json, Scalar};
use elastigres_types::Result;
pub(crate) use route::Route;
use slot::{Fault, Slot};

use crate::read::Failure;

#[derive(Debug)]
pub(crate) struct HitDecoder {
    route: Arc<Route>,
    slots: Vec<Slot>,
    /// The plan for the current hit's index.
    plan: usize,
    /// The current hit's id, for errors.
    id: String,
    /// The named queries that it matches.
    matched: Vec<String>,
    rows: usize,
}

impl HitDecoder {
    pub(crate) fn new(route: &Arc<Route>) -> Self {
        let slots = route
            .columns
            .iter()
            .map(|&column| Slot::new(&route.table.columns[column].ty))
            .collect();
        Self {
            route: Arc::clone(route),
            slots,
            plan: 0,
            id: String::new(),
            matched: Vec::new(),
            rows: 0,
        }
    }

    /// Takes the rows decoded so far.
    pub(crate) fn finish(&mut self) -> Result<RecordBatch> {
        let columns = self.slots.iter_mut().map(Slot::finish).collect();
        batch(&self.route.schema, columns, std::mem::take(&mut self.rows))
    }

    fn read_member(&mut self, name: &str, json: &mut Json<'_>) -> Result<(), Fault> {
        let table: &Table = &self.route.table;
        if name == "_index" && self.route.plans.len() > 1 {
            // An index newer than our mapping is most likely like the others.
            self.plan = json
                .clone()
                .scalar()?
                .as_text()
                .and_then(|index| table.layout_of(index))
                .unwrap_or(0);
        }
        let plan = &self.route.plans[self.plan];
        let meta = plan.meta.iter().find(|(meta, _)| meta.name() == name);
        match (name, meta) {
            ("_source", _) => {
                if let Some((_, target)) = meta {
                    self.slots[target.slot].capture(json.clone().skip()?.to_owned());
                }
                source::read_value(&plan.source, json, &mut self.slots)?;
            }
            ("fields", _) => {
                json.enter_object()?;
                while let Some(field) = json.key()? {
                    let targets = plan.indexed.get(&*field).map_or(&[][..], Vec::as_slice);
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
                    for (_, target) in plan.highlights.iter().filter(|(name, _)| *name == field) {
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
        let plan = &self.route.plans[self.plan];
        for (target, constant) in &plan.constants {
            self.slots[target.slot].push_source(target, &Scalar::Text(constant.into()))?;
        }
        for (name, target) in &plan.matches {
            self.slots[target.slot]
                .push_source(target, &Scalar::Bool(self.matched.contains(name)))?;
        }
        for (slot, target) in self.slots.iter_mut().zip(&plan.targets) {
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
            .map_err(|fault| fault.explain(&self.route, &self.id))
    }

    fn end_hit(&mut self) -> Result<(), Failure> {
        self.end_row()
            .map_err(|fault| fault.explain(&self.route, &self.id))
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
