//! Temporary tables and views, which live in the connection's memory.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::datasource::MemTable;
use datafusion::execution::memory_pool::MemoryReservation;
use elastigres_binder::Bound;
use elastigres_catalog::system::{self, Attribute, PG_TEMP, TemporaryRelation};
use elastigres_functions::assignment_cast;
use elastigres_syntax::{CreateTable, Insert, OnCommit};
use elastigres_types::{
    Column, Error, Name, Relation, RelationRows, Result, SqlState, Type, Value,
};
use futures::TryStreamExt;

use crate::connection::Connection;
use crate::plan::Parameters;
use crate::query::hold;
use crate::scope::{Found, StoredView, dotted};

/// Cheap to clone, which is how a transaction remembers them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Temporary {
    relations: Arc<BTreeMap<String, Entry>>,
}

#[derive(Debug, Clone)]
enum Entry {
    Table(Arc<TemporaryTable>),
    View(StoredView),
}

#[derive(Debug, Clone)]
pub(crate) struct TemporaryTable {
    attributes: Arc<[Attribute]>,
    schema: SchemaRef,
    /// Positions of columns.
    primary_key: Vec<usize>,
    on_commit: OnCommit,
    chunks: Vec<Arc<Chunk>>,
    /// Counts the rows since the table was last empty, with those that were rolled back.
    memory: Option<Arc<MemoryReservation>>,
}

#[derive(Debug)]
struct Chunk {
    rows: RecordBatch,
    keys: HashSet<Vec<Vec<u8>>>,
}

/// Small chunks are merged up to this size, so that inserting row by row stays fast.
const CHUNK_ROWS: usize = 8_192;

/// `pg_temp`, or the numbered name that the catalogs show.
pub(crate) fn is_schema(schema: &str) -> bool {
    schema
        .strip_prefix(PG_TEMP)
        .is_some_and(|suffix| matches!(suffix, "" | "_1"))
}

/// The name of a relation that is to be temporary.
pub(crate) fn plain_name(name: &[Name]) -> Result<String> {
    match name {
        [name] => Ok(name.folded().into_owned()),
        [schema, name] if is_schema(&schema.folded()) => Ok(name.folded().into_owned()),
        _ => Err(Error::new(
            SqlState::InvalidTableDefinition,
            "cannot create temporary relation in non-temporary schema",
        )),
    }
}

pub(crate) fn already_exists(name: &str) -> Error {
    Error::new(
        SqlState::DuplicateTable,
        format!("relation \"{name}\" already exists"),
    )
}

pub(crate) fn check_distinct<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<()> {
    let mut seen = HashSet::new();
    match names.into_iter().find(|name| !seen.insert(*name)) {
        Some(name) => Err(Error::new(
            SqlState::DuplicateColumn,
            format!("column \"{name}\" specified more than once"),
        )),
        None => Ok(()),
    }
}

impl Temporary {
    pub(crate) fn find(&self, name: &str) -> Option<Found> {
        self.relations.get(name).map(|entry| match entry {
            Entry::Table(table) => Found::TemporaryTable(name.to_owned(), Arc::clone(table)),
            Entry::View(view) => Found::View(view.clone()),
        })
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.relations.keys().map(String::as_str)
    }

    pub(crate) fn views(&self) -> impl Iterator<Item = StoredView> {
        self.relations.values().filter_map(|entry| match entry {
            Entry::View(view) => Some(view.clone()),
            Entry::Table(_) => None,
        })
    }

    pub(crate) fn describe(&self) -> Vec<TemporaryRelation> {
        let describe = |(name, entry): (&String, &Entry)| {
            let (attributes, primary_key, definition) = match entry {
                Entry::Table(table) => (Arc::clone(&table.attributes), table.key_names(), None),
                Entry::View(stored) => (
                    Attribute::of_view(&stored.view),
                    Vec::new(),
                    Some(stored.view.sql.clone()),
                ),
            };
            TemporaryRelation {
                name: name.clone(),
                attributes,
                primary_key,
                definition,
            }
        };
        self.relations.iter().map(describe).collect()
    }

    pub(crate) fn put_view(&mut self, view: StoredView) {
        Arc::make_mut(&mut self.relations).insert(view.view.name.clone(), Entry::View(view));
    }

    pub(crate) fn remove(&mut self, name: &str) {
        Arc::make_mut(&mut self.relations).remove(name);
    }

    /// Does what each table's ON COMMIT says.
    pub(crate) fn commit(&mut self) {
        let changes = |entry: &Entry| matches!(entry, Entry::Table(table) if table.on_commit != OnCommit::PreserveRows);
        if !self.relations.values().any(changes) {
            return;
        }
        Arc::make_mut(&mut self.relations).retain(|_, entry| match entry {
            Entry::Table(table) if table.on_commit == OnCommit::DeleteRows => {
                let table = Arc::make_mut(table);
                (table.chunks, table.memory) = (Vec::new(), None);
                true
            }
            entry => !changes(entry),
        });
    }

    fn put_table(&mut self, name: String, table: TemporaryTable) {
        Arc::make_mut(&mut self.relations).insert(name, Entry::Table(Arc::new(table)));
    }
}

impl TemporaryTable {
    fn new(mut attributes: Vec<Attribute>, key: &[Name], on_commit: OnCommit) -> Result<Self> {
        check_distinct(
            attributes
                .iter()
                .map(|attribute| attribute.column.name.as_str()),
        )?;
        let primary_key = positions(&attributes, key)?;
        primary_key
            .iter()
            .for_each(|&position| attributes[position].not_null = true);
        let columns: Vec<_> = attributes
            .iter()
            .map(|attribute| attribute.column.clone())
            .collect();
        let schema = system::batch(&columns, [])?.schema();
        Ok(Self {
            attributes: attributes.into(),
            schema,
            primary_key,
            on_commit,
            chunks: Vec::new(),
            memory: None,
        })
    }

    pub(crate) fn relation(&self) -> Result<Relation> {
        let batches = self.chunks.iter().map(|chunk| chunk.rows.clone()).collect();
        Ok(Relation {
            columns: self
                .attributes
                .iter()
                .map(|attribute| attribute.column.clone())
                .collect(),
            rows: RelationRows::Table(Arc::new(MemTable::try_new(
                Arc::clone(&self.schema),
                vec![batches],
            )?)),
        })
    }

    /// The position and type of each column that an INSERT fills.
    pub(crate) fn targets(&self, named: &[Name]) -> Result<(Vec<usize>, Vec<Type>)> {
        let positions = if named.is_empty() {
            (0..self.attributes.len()).collect()
        } else {
            positions(&self.attributes, named)?
        };
        let types = positions
            .iter()
            .map(|&position| self.attributes[position].column.ty.clone())
            .collect();
        Ok((positions, types))
    }

    fn key_names(&self) -> Vec<String> {
        self.primary_key
            .iter()
            .map(|&position| self.attributes[position].column.name.clone())
            .collect()
    }

    fn append(&mut self, name: &str, arrays: Vec<ArrayRef>, rows: usize) -> Result<()> {
        let mut columns = self.attributes.iter().zip(&arrays);
        if let Some((attribute, _)) =
            columns.find(|(attribute, array)| attribute.not_null && array.null_count() > 0)
        {
            let column = &attribute.column.name;
            let message = format!(
                "null value in column \"{column}\" of relation \"{name}\" violates not-null constraint"
            );
            return Err(Error::new(SqlState::NotNullViolation, message));
        }
        let mut keys = HashSet::new();
        for row in (0..rows).filter(|_| !self.primary_key.is_empty()) {
            let part = |&position: &usize| {
                let ty = &self.attributes[position].column.ty;
                Value::at(&arrays[position], row, ty).sort_key(ty)
            };
            let key: Vec<_> = self.primary_key.iter().map(part).collect();
            if self.chunks.iter().any(|chunk| chunk.keys.contains(&key)) || !keys.insert(key) {
                let message =
                    format!("duplicate key value violates unique constraint \"{name}_pkey\"");
                return Err(Error::new(SqlState::UniqueViolation, message));
            }
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let mut rows =
            RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays, &options)?;
        while let Some(last) = self
            .chunks
            .pop_if(|last| last.rows.num_rows() <= rows.num_rows().min(CHUNK_ROWS / 2))
        {
            rows = concat_batches(&self.schema, [&last.rows, &rows])?;
            keys.extend(last.keys.iter().cloned());
        }
        self.chunks.push(Arc::new(Chunk { rows, keys }));
        Ok(())
    }
}

fn positions(attributes: &[Attribute], names: &[Name]) -> Result<Vec<usize>> {
    let known = || {
        attributes
            .iter()
            .map(|attribute| attribute.column.name.as_str())
    };
    let found = names.iter().map(|name| {
        name.find(known()).ok_or_else(|| {
            Error::new(
                SqlState::UndefinedColumn,
                format!("column \"{name}\" does not exist"),
            )
        })
    });
    let found = found.collect::<Result<Vec<_>>>()?;
    check_distinct(found.iter().copied())?;
    Ok(found
        .into_iter()
        .filter_map(|name| known().position(|known| known == name))
        .collect())
}

impl Connection {
    /// Gives the number of rows, if it has a query.
    pub(crate) async fn create_temporary_table(
        &mut self,
        create: &CreateTable,
        on_commit: OnCommit,
        parameters: &Parameters,
    ) -> Result<Option<u64>> {
        let name = plain_name(&create.name)?;
        if self.temporary.find(&name).is_some() {
            if !create.if_not_exists {
                return Err(already_exists(&name));
            }
            self.session.notice_as(
                SqlState::DuplicateTable,
                format!("relation \"{name}\" already exists, skipping"),
            );
            return Ok(None);
        }
        let mut attributes = Vec::new();
        for definition in &create.columns {
            let column = Column::new(definition.name.folded(), definition.ty.to_type()?);
            attributes.push(Attribute {
                column,
                not_null: definition.not_null,
            });
        }
        let types: Vec<_> = attributes
            .iter()
            .map(|attribute| attribute.column.ty.clone())
            .collect();
        let query = match &create.query {
            Some(query) => Some(self.bind_query(query, parameters, &types).await?),
            None => None,
        };
        if let (Some(query), []) = (&query, types.as_slice()) {
            attributes.extend(query.columns.iter().map(|column| Attribute {
                column: column.clone(),
                not_null: false,
            }));
        }
        let mut table = TemporaryTable::new(attributes, &create.primary_key, on_commit)?;
        let rows = match query {
            Some(query) => Some(self.fill(&name, &mut table, &[], &query).await?),
            None => None,
        };
        self.temporary.put_table(name, table);
        Ok(rows)
    }

    /// Replaces a temporary view with a table of its rows.
    pub(crate) async fn cache_view(&mut self, name: &[Name]) -> Result<()> {
        let scope = self.scope();
        let (name, relation) = match scope.find_local(name) {
            Some(Found::TemporaryTable(..)) => return Ok(()),
            Some(Found::View(stored)) => {
                (stored.view.name.clone(), scope.open_view(&stored).await?)
            }
            _ => {
                return Err(Error::new(
                    SqlState::WrongObjectType,
                    format!("\"{}\" is not a temporary view", dotted(name)),
                )
                .with_hint("Make one with CREATE TEMPORARY VIEW, and cache that."));
            }
        };
        let Relation {
            columns,
            rows: RelationRows::Plan(plan),
        } = relation
        else {
            return Ok(());
        };
        let attributes = columns.iter().map(|column| Attribute {
            column: column.clone(),
            not_null: false,
        });
        let mut table = TemporaryTable::new(attributes.collect(), &[], OnCommit::PreserveRows)?;
        self.fill(
            &name,
            &mut table,
            &[],
            &Bound {
                plan,
                columns,
                parameters: Vec::new(),
            },
        )
        .await?;
        self.temporary.put_table(name, table);
        Ok(())
    }

    pub(crate) async fn insert_temporary(
        &mut self,
        name: String,
        mut table: TemporaryTable,
        insert: &Insert,
        parameters: &Parameters,
    ) -> Result<u64> {
        let query = self
            .bind_query(
                &insert.query,
                parameters,
                &table.targets(&insert.columns)?.1,
            )
            .await?;
        let rows = self
            .fill(&name, &mut table, &insert.columns, &query)
            .await?;
        self.temporary.put_table(name, table);
        Ok(rows)
    }

    pub(crate) fn empty_temporary(&mut self, name: String, table: &TemporaryTable) {
        self.temporary.put_table(
            name,
            TemporaryTable {
                chunks: Vec::new(),
                memory: None,
                ..table.clone()
            },
        );
    }

    async fn fill(
        &self,
        name: &str,
        table: &mut TemporaryTable,
        named: &[Name],
        query: &Bound,
    ) -> Result<u64> {
        let (positions, types) = table.targets(named)?;
        if query.columns.len() > positions.len() {
            return Err(Error::new(
                SqlState::SyntaxError,
                "INSERT has more expressions than target columns",
            ));
        }
        if query.columns.len() < named.len() {
            return Err(Error::new(
                SqlState::SyntaxError,
                "INSERT has more target columns than expressions",
            ));
        }
        let zone = self.zone();
        let casts = query
            .columns
            .iter()
            .zip(&types)
            .map(|(column, ty)| assignment_cast(&column.ty, ty, &zone));
        let casts = casts.collect::<Result<Vec<_>>>()?;

        let mut rows = 0;
        let mut batches = self.engine.runner.run(&query.plan).await?;
        while let Some(batch) = batches.try_next().await? {
            let nulls = table
                .schema
                .fields()
                .iter()
                .map(|field| new_null_array(field.data_type(), batch.num_rows()));
            let mut arrays: Vec<_> = nulls.collect();
            for ((array, cast), &position) in batch.columns().iter().zip(&casts).zip(&positions) {
                arrays[position] = cast.apply(array)?;
            }
            hold(
                table.memory.get_or_insert_with(|| {
                    Arc::new(self.engine.runner.reserve("A temporary table"))
                }),
                &batch,
            )?;
            table.append(name, arrays, batch.num_rows())?;
            rows += batch.num_rows() as u64;
        }
        Ok(rows)
    }
}
