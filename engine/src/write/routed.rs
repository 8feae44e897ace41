//! INSERT into a target whose name depends on the row. Values are matched to columns by name.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use elastigres_binder::Bound;
use elastigres_catalog::{Address, Table, cluster_error};
use elastigres_types::{Error, Name, Result, SqlState};
use elastigres_writers::write::{Load, TargetPattern, describe_row};

use super::insert::{Clauses, Sink, create_for, may_create, own_names};
use super::revise::CHUNK_ROWS;
use super::{Numbered, Written, finish, start_load};
use crate::write_context::WriteContext;

/// More than this many indices from one statement is likelier a mistake than a plan.
const MOST_TARGETS: usize = 1000;

/// An index and perhaps a type.
type Names = (String, Option<String>);

pub(super) async fn insert(
    address: &Address,
    query: &Bound,
    clauses: Clauses<'_>,
    context: &WriteContext<'_>,
) -> Result<Written> {
    let pattern = |name: &Name| TargetPattern::new(&name.text, &query.columns);
    let listed = own_names(query);
    let mut router = Router {
        address,
        query,
        clauses: Clauses {
            listed: &listed,
            ..clauses
        },
        index: pattern(&address.index)?,
        mapping_type: address.mapping_type.as_ref().map(pattern).transpose()?,
        sinks: BTreeMap::new(),
    };
    let options = context.options().over(address.source.options());
    let mut load = start_load(
        &address.source,
        &address
            .source
            .cluster()
            .anywhere()
            .await
            .map_err(cluster_error)?,
        &options,
        clauses.conflicts(),
        context,
    );
    let writing = async {
        let mut rows = Numbered::run(query, CHUNK_ROWS, context).await?;
        while let Some((batch, numbers)) = rows.next().await? {
            router.write(&batch, &numbers, &mut load, context).await?;
        }
        Ok(())
    };
    let outcome = writing.await;
    Ok(Written {
        rows: finish(&mut load, outcome, context).await?,
        returned: None,
    })
}

struct Router<'a> {
    address: &'a Address,
    query: &'a Bound,
    clauses: Clauses<'a>,
    index: TargetPattern,
    mapping_type: Option<TargetPattern>,
    sinks: BTreeMap<Names, Sink<'a>>,
}

impl Router<'_> {
    async fn write(
        &mut self,
        batch: &RecordBatch,
        numbers: &[u64],
        load: &mut Load,
        context: &WriteContext<'_>,
    ) -> Result<()> {
        let mut rows_by_target: BTreeMap<Names, Vec<u32>> = BTreeMap::new();
        for (row, number) in numbers.iter().enumerate() {
            let mapping_type = self
                .mapping_type
                .as_ref()
                .map(|pattern| pattern.name(batch, row))
                .transpose();
            match self
                .index
                .name(batch, row)
                .and_then(|index| Ok((index.to_lowercase(), mapping_type?)))
            {
                Ok(names) => rows_by_target.entry(names).or_default().push(row as u32),
                Err(error) => {
                    load.refuse(
                        *number,
                        error,
                        describe_row(&self.query.columns, batch.columns(), row),
                    )
                    .await?
                }
            }
        }
        for (names, rows) in rows_by_target {
            if self.sinks.len() >= MOST_TARGETS && !self.sinks.contains_key(&names) {
                let error = Error::new(
                    SqlState::ProgramLimitExceeded,
                    format!("the rows name more than {MOST_TARGETS} indices"),
                );
                return Err(error
                    .with_hint("Use a coarser pattern, or load the rows in several statements."));
            }
            let sink = match self.sinks.entry(names) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let (index, mapping_type) = new.key().clone();
                    let address = Address::new(
                        Arc::clone(&self.address.source),
                        Name::exact(index),
                        mapping_type.map(Name::exact),
                    );
                    let table = match open(&address, self.query, self.clauses, context).await {
                        Err(error) if error.state() == SqlState::InvalidName => {
                            for row in rows.into_iter().map(|row| row as usize) {
                                load.refuse(
                                    numbers[row],
                                    error.clone(),
                                    describe_row(&self.query.columns, batch.columns(), row),
                                )
                                .await?;
                            }
                            continue;
                        }
                        table => table?,
                    };
                    new.insert(
                        Sink::new(
                            &address.source,
                            table,
                            &self.query.columns,
                            self.clauses,
                            context,
                        )
                        .await?,
                    )
                }
            };
            let numbers: Vec<u64> = rows.iter().map(|row| numbers[*row as usize]).collect();
            sink.write(
                &take_record_batch(batch, &UInt32Array::from(rows))?,
                &numbers,
                load,
                context,
            )
            .await?;
        }
        Ok(())
    }
}

async fn open(
    address: &Address,
    query: &Bound,
    clauses: Clauses<'_>,
    context: &WriteContext<'_>,
) -> Result<Arc<Table>> {
    elastigres_writers::define::check_index_name(&address.index.text)?;
    address.source.expire_table(&address.index.text).await;
    match address.table(context.options()).await {
        Ok(table) if table.has_columns() => Ok(table),
        Err(error) if !may_create(&error, address, context) => Err(error),
        _ => create_for(address, &query.columns, clauses, context).await,
    }
}
