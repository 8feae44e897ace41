//! INSERT into a target whose name depends on the row, such as `logs-{day}`.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use elastigres_binder::{BoundInsert, BoundWrite, WrittenTable};
use elastigres_catalog::{Address, cluster_error};
use elastigres_types::{Error, Name, Result, SqlState};
use elastigres_writers::define::check_index_name;
use elastigres_writers::write::{Load, TargetPattern, describe_row};

use super::by_name::{LateBinding, bound_to, create_for, may_create, named};
use super::index::{CHUNK_ROWS, IndexInserter, conflicts_of, finish_load, start_load};
use super::{IndexTarget, RowSink, Stored, WriteTarget, insert_of};
use crate::write::WriteContext;
use crate::write::input::NumberedRows;

/// More than this many indices from one statement is likelier a mistake than a plan.
const MOST_TARGETS: usize = 1000;

/// An index and perhaps a type.
type Names = (String, Option<String>);

pub(super) struct RoutedTarget {
    pub(super) address: Address,
    pub(super) late: Option<LateBinding>,
}

pub(super) fn is_routed(address: &Address) -> bool {
    [&address.index]
        .into_iter()
        .chain(&address.mapping_type)
        .any(|name| TargetPattern::is_pattern(&name.text))
}

impl RoutedTarget {
    /// The patterns of the index and of the type.
    fn patterns(&self, insert: &BoundInsert) -> Result<(TargetPattern, Option<TargetPattern>)> {
        let pattern = |name: &Name| TargetPattern::new(&name.text, &insert.values);
        Ok((
            pattern(&self.address.index)?,
            self.address
                .mapping_type
                .as_ref()
                .map(pattern)
                .transpose()?,
        ))
    }
}

#[async_trait]
impl WriteTarget for RoutedTarget {
    fn name(&self) -> String {
        self.address.index.text.clone()
    }

    fn description(&self) -> String {
        format!(
            "the index of data source {} that each row names",
            self.address.source.name()
        )
    }

    fn table(&self) -> Option<&dyn WrittenTable> {
        None
    }

    fn check(&self, write: &BoundWrite, _: &WriteContext<'_>) -> Result<()> {
        self.patterns(&named(insert_of(write)?)?).map(drop)
    }

    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        let (source, insert) = (&self.address.source, named(insert_of(write)?)?);
        let (index, mapping_type) = self.patterns(&insert)?;
        let anywhere = source.cluster().anywhere().await.map_err(cluster_error)?;
        let settings = context.settings().over(source.settings());
        let load = start_load(source, &anywhere, &settings, conflicts_of(&insert), context);
        Ok(Box::new(Router {
            target: self,
            insert,
            index,
            mapping_type,
            inserters: BTreeMap::new(),
            load,
            context,
        }))
    }
}

struct Router<'a> {
    target: &'a RoutedTarget,
    insert: BoundInsert,
    index: TargetPattern,
    mapping_type: Option<TargetPattern>,
    inserters: BTreeMap<Names, IndexInserter>,
    load: Load,
    context: &'a WriteContext<'a>,
}

impl Router<'_> {
    fn names(&self, rows: &NumberedRows, row: usize) -> Result<Names> {
        let name = |pattern: &TargetPattern| pattern.name(&rows.batch, row);
        Ok((
            name(&self.index)?.to_lowercase(),
            self.mapping_type.as_ref().map(name).transpose()?,
        ))
    }

    async fn refuse(&mut self, rows: &NumberedRows, row: usize, error: Error) -> Result<()> {
        let described = describe_row(&self.insert.values, rows.batch.columns(), row);
        self.load.refuse(rows.numbers[row], error, described).await
    }

    /// Finds or makes the table for rows with these names.
    async fn table_for(&mut self, (index, mapping_type): &Names) -> Result<IndexTarget> {
        if self.inserters.len() >= MOST_TARGETS {
            let message = format!("the rows name more than {MOST_TARGETS} indices");
            return Err(Error::new(SqlState::ProgramLimitExceeded, message)
                .with_hint("Use a coarser pattern, or load the rows in several statements."));
        }
        check_index_name(index)?;
        let (source, context) = (&self.target.address.source, self.context);
        let address = Address::new(
            Arc::clone(source),
            Name::exact(index),
            mapping_type.as_ref().map(Name::exact),
        );
        source.expire_table(index).await;
        let table = match address.table(context.settings()).await {
            Ok(table) if table.has_columns() => table,
            Err(error)
                if error.state() != SqlState::UndefinedTable || !may_create(&address, context) =>
            {
                return Err(error);
            }
            _ => create_for(&address, &self.insert, context).await?,
        };
        Ok(IndexTarget::new(source, table, context))
    }
}

#[async_trait]
impl RowSink for Router<'_> {
    fn most_rows(&self) -> usize {
        CHUNK_ROWS
    }

    async fn write(&mut self, rows: &NumberedRows) -> Result<()> {
        let mut by_target: BTreeMap<Names, Vec<usize>> = BTreeMap::new();
        for row in 0..rows.numbers.len() {
            match self.names(rows, row) {
                Ok(names) => by_target.entry(names).or_default().push(row),
                Err(error) => self.refuse(rows, row, error).await?,
            }
        }
        for (names, positions) in by_target {
            let mut inserter = match self.inserters.remove(&names) {
                Some(known) => known,
                None => match self.table_for(&names).await {
                    Ok(index) => {
                        let late = self.target.late.as_ref();
                        let insert = bound_to(&index, &self.insert, late, self.context).await?;
                        IndexInserter::open(&index, &insert, self.context).await?
                    }
                    Err(error) if error.state() == SqlState::InvalidName => {
                        for row in positions {
                            self.refuse(rows, row, error.clone()).await?;
                        }
                        continue;
                    }
                    Err(error) => return Err(error),
                },
            };
            inserter
                .write(&rows.take(&positions)?, &mut self.load, self.context)
                .await?;
            self.inserters.insert(names, inserter);
        }
        Ok(())
    }

    async fn finish(mut self: Box<Self>, outcome: Result<()>) -> Result<Stored> {
        finish_load(&mut self.load, outcome, self.context)
            .await
            .map(Stored::counted)
    }
}
