//! Chooses between `_source` and doc values for a set of columns, and plans their decoding.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::HashMap;
use elastigres_catalog::{Field, Location, MetaField, Table, TableColumn, ValueType};
use elastigres_cluster::dsl::{DocValue, Query, Search};
use elastigres_types::{Error, Result, SqlState};

use super::slot::SlotTarget;
use super::source::Node;
use crate::expr::schema_of;

/// Beyond this many fields, the cluster sends whole documents faster.
const MOST_DOC_VALUES: usize = 7;

#[derive(Debug)]
pub(crate) struct Fetch {
    pub table: Arc<Table>,
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    /// What a search must ask for.
    pub search: Search,
    /// One for each of the table's layouts, or just one if they agree on these columns.
    pub(super) layouts: Vec<LayoutDecoding>,
}

#[derive(Debug, Default)]
pub(super) struct LayoutDecoding {
    /// One for each fetched column; `None` where the index lacks the column.
    pub targets: Vec<Option<SlotTarget>>,
    pub source: Node,
    /// The columns that are read from a hit's `fields`, by their names there.
    pub indexed: HashMap<String, Vec<SlotTarget>>,
    pub constants: Vec<(SlotTarget, String)>,
    pub meta: Vec<(MetaField, SlotTarget)>,
    /// The columns of full-text searches, by the names of their queries.
    pub matches: Vec<(String, SlotTarget)>,
    /// By the name of the highlighted field.
    pub highlights: Vec<(String, SlotTarget)>,
}

impl Fetch {
    /// The cheapest route that gives exact values.
    pub(crate) fn fastest(table: &Arc<Table>, columns: Vec<usize>) -> Result<Arc<Self>> {
        let is_stored = |column: &&TableColumn| {
            column
                .fields()
                .any(|field| matches!(field.location, Location::Source | Location::DocValues(_)))
        };
        let stored: Vec<_> = columns
            .iter()
            .map(|&at| &table.columns[at])
            .filter(is_stored)
            .collect();
        let has_doc_values = |column: &&TableColumn| {
            column
                .facts
                .as_ref()
                .is_ok_and(|facts| facts.doc_values.is_ok() && facts.strays == Query::Nothing)
        };
        let needs_source = columns
            .iter()
            .any(|&at| table.columns[at].name == MetaField::Source.name());
        if needs_source
            || stored.len() > MOST_DOC_VALUES.min(table.max_doc_value_fields)
            || !stored.iter().all(has_doc_values)
        {
            return Self::whole_documents(table, columns);
        }
        Self::new(table, columns, |column, field| {
            match (&field.location, &column.facts) {
                (Location::Source, Ok(facts)) => Location::DocValues(facts.field.clone()),
                (location, _) => location.clone(),
            }
        })
    }

    pub(crate) fn whole_documents(table: &Arc<Table>, columns: Vec<usize>) -> Result<Arc<Self>> {
        Self::new(table, columns, |_, field| field.location.clone())
    }

    /// For documents that come from no search, and so have only their `_source`.
    pub(crate) fn source_alone(table: &Arc<Table>, columns: Vec<usize>) -> Result<Arc<Self>> {
        Self::new(table, columns, |_, field| match &field.location {
            Location::DocValues(_) => Location::Source,
            Location::Computed => Location::Unreadable("only a search can compute it"),
            location => location.clone(),
        })
    }

    fn new(
        table: &Arc<Table>,
        columns: Vec<usize>,
        locate: impl Fn(&TableColumn, &Field) -> Location,
    ) -> Result<Arc<Self>> {
        let read = || columns.iter().map(|&at| &table.columns[at]);
        let differing = read().find(|column| {
            column
                .layouts
                .iter()
                .any(|layout| *layout != column.layouts[0])
        });
        let mut search = Search {
            index: differing.is_some(),
            ..Search::default()
        };
        let mut layouts = Vec::new();
        for layout in 0..differing.map_or(1, |column| column.layouts.len()) {
            let mut decoding = LayoutDecoding::default();
            for (slot, column) in read().enumerate() {
                let field = column.layouts[layout].as_ref();
                let target = field.map(|field| SlotTarget {
                    slot,
                    kind: field.kind.clone(),
                    ignore_malformed: field.ignore_malformed,
                });
                if let (Some(field), Some(target)) = (field, target.clone()) {
                    decoding.add(column, field, locate(column, field), target, &mut search)?;
                }
                decoding.targets.push(target);
            }
            layouts.push(decoding);
        }
        if search.score
            || !search.highlights.is_empty()
            || read().any(|column| column.search().is_some())
        {
            search.named = table
                .searches()
                .map(|(name, query)| (name.to_owned(), query.clone()))
                .collect();
        }
        if !search.highlights.is_empty() && search.named.is_empty() {
            let error = Error::new(
                SqlState::InvalidParameterValue,
                format!(
                    "highlight() has no search on \"{}\" whose matches it could mark",
                    table.name
                ),
            );
            return Err(error.with_hint("Add a condition such as match(column, 'words')."));
        }
        Ok(Arc::new(Self {
            table: Arc::clone(table),
            schema: schema_of(table, &columns),
            columns,
            search,
            layouts,
        }))
    }
}

impl LayoutDecoding {
    fn add(
        &mut self,
        column: &TableColumn,
        field: &Field,
        location: Location,
        target: SlotTarget,
        search: &mut Search,
    ) -> Result<()> {
        let mut add_indexed = |list: &mut Vec<DocValue>, name: &str, target| {
            if !list.iter().any(|asked| asked.field == name) {
                list.push(DocValue {
                    field: name.to_owned(),
                    is_date: field.kind.value_type() == Some(ValueType::Date),
                });
            }
            self.indexed
                .entry(name.to_owned())
                .or_default()
                .push(target);
        };
        match location {
            Location::Source => {
                search.source = true;
                self.source.add(&field.path, target, &column.ty);
            }
            Location::DocValues(name) => add_indexed(&mut search.doc_values, &name, target),
            Location::Computed => add_indexed(&mut search.computed, &field.path, target),
            Location::Constant(value) => self.constants.extend(value.map(|value| (target, value))),
            Location::Matches(_) => self.matches.push((column.name.clone(), target)),
            Location::Highlight(options) => {
                let earlier = search
                    .highlights
                    .insert(field.path.clone(), options.clone());
                if earlier.is_some_and(|earlier| earlier != options) {
                    return Err(Error::unsupported(format!(
                        "highlighting \"{}\" in two ways",
                        field.path
                    ))
                    .with_hint("Give both calls the same options."));
                }
                search.identity = true;
                self.highlights.push((field.path.clone(), target));
            }
            Location::Meta(meta) => {
                match meta {
                    MetaField::Source => search.source = true,
                    MetaField::Score => search.score = true,
                    MetaField::Version => search.version = true,
                    MetaField::SequenceNumber => search.sequence_number = true,
                    MetaField::Index => search.index = true,
                    _ => search.identity = true,
                }
                self.meta.push((meta, target));
            }
            unreadable => {
                let reason = if let Location::Unreadable(reason) = unreadable {
                    reason
                } else {
                    "its place is unknown"
                };
                let message = format!("column \"{}\" cannot be read: {reason}", column.name);
                return Err(Error::new(SqlState::FeatureNotSupported, message)
                    .with_hint("Leave the column out of the query."));
            }
        }
        Ok(())
    }
}
