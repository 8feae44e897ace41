//! Reads the first rows of an order with one sorted request. They are sorted again above.

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use elastigres_catalog::{Facts, FieldKind, MetaField};
use elastigres_cluster::dsl::{Nearest, Query, Search, Sort};
use elastigres_types::Result;
use serde_json::Value as Json;

use super::guards::CountGuard;
use super::nearest::Neighbours;
use super::scan::Scan;
use super::{Batches, Documents, Failure, Read, Run, ready};
use crate::decode::HitDecoder;
use crate::expr::{float_of, integer_of};

/// How many rows to fetch for each one wanted when some will fail the filter.
const OVERFETCH: usize = 20;
const LEAST_OVERFETCHED_ROWS: usize = 1000;

#[derive(Debug, Clone)]
pub(crate) struct Order {
    pub ranking: Ranking,
    /// LIMIT plus OFFSET; at most the table's result window.
    pub limit: usize,
}

#[derive(Debug, Clone)]
pub(crate) enum Ranking {
    Columns(Vec<SortKey>),
    /// With the distance as SQL computes it.
    Nearest(Nearest, Expr),
}

#[derive(Debug, Clone)]
pub(crate) struct SortKey {
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
}

pub(super) fn first_search(read: &Read, documents: &Documents, order: &Order) -> Result<Search> {
    match &order.ranking {
        Ranking::Columns(keys) => Top::new(read, documents, keys, order.limit)
            .map(|top| top.search(&top.guard(Query::Nothing))),
        Ranking::Nearest(nearest, _) => {
            Ok(Neighbours::new(read, documents, nearest, order.limit)?.search())
        }
    }
}

pub(super) async fn read(run: &Run, documents: &Documents, order: &Order) -> Result<Batches> {
    let top = match &order.ranking {
        Ranking::Columns(keys) => Top::new(&run.read, documents, keys, order.limit)?,
        Ranking::Nearest(nearest, distance) => {
            return Neighbours::new(&run.read, documents, nearest, order.limit)?
                .read(run, distance)
                .await;
        }
    };
    match top.fetch(run).await {
        Ok(Ok(rows)) => return Ok(ready(vec![rows])),
        Ok(Err(reason)) => run.fallbacks.add(reason),
        Err(failure) => run.fallbacks.add(failure.objection().ok_or(failure)?),
    }
    top.scan.read(run).await
}

pub(super) fn rows_to_fetch(read: &Read, wanted: usize) -> usize {
    let rows = if read.filter.is_exact() {
        wanted
    } else {
        (wanted * OVERFETCH).max(LEAST_OVERFETCHED_ROWS)
    };
    rows.clamp(1, read.table.max_result_window)
}

struct Top<'a> {
    scan: Scan,
    keys: Vec<(&'a SortKey, &'a Facts)>,
    limit: usize,
    size: usize,
}

impl<'a> Top<'a> {
    fn new(
        read: &'a Read,
        documents: &Documents,
        keys: &'a [SortKey],
        limit: usize,
    ) -> Result<Self> {
        Ok(Self {
            scan: Scan::new(read, documents)?,
            keys: keys
                .iter()
                .map(|key| Ok((key, read.facts(key.column)?)))
                .collect::<Result<_>>()?,
            limit,
            size: rows_to_fetch(read, limit),
        })
    }

    /// The rows, or why the cluster's order cannot be trusted.
    async fn fetch(&self, run: &Run) -> Result<Result<RecordBatch, &'static str>, Failure> {
        // Counting ties slows a sort down, so it is done only once the rows suggest some.
        let mut ties = Query::Nothing;
        loop {
            let (guard, mut decoder) =
                (self.guard(ties.clone()), HitDecoder::new(&self.scan.fetch));
            let page = run
                .target
                .search(&self.search(&guard), &mut decoder)
                .await?;
            let fetched = decoder.finish()?;
            let suggests_ties = ties == Query::Nothing
                && self
                    .ties()
                    .any(|tie| tie.is_suggested_by(&fetched, &self.scan));
            let rows = self.scan.keep(fetched)?;
            if page.hits < self.size {
                return Ok(Ok(rows));
            }
            if guard.count(&page.aggregations()?)? > 0 {
                return Ok(Err(
                    "the index does not order some values of a sort key as SQL does",
                ));
            }
            if rows.num_rows() < self.limit {
                return Ok(Err("too few of the first rows passed the filter"));
            }
            if !suggests_ties {
                return Ok(Ok(rows));
            }
            ties = Query::or(
                self.ties()
                    .map(|tie| Query::terms(&tie.facts.field, vec![tie.value])),
            );
        }
    }

    fn search(&self, guard: &CountGuard) -> Search {
        let sort = |(key, facts): &(&SortKey, &Facts)| Sort {
            field: facts.field.clone(),
            descending: key.descending,
            // Only with NULLs last can the cluster skip documents that come too late.
            missing_first: key.nulls_first && !self.scan.query.requires(&facts.field),
            unmapped_type: facts.kind.mapping_type().to_owned(),
        };
        let mut search = Search {
            sort: self.keys.iter().map(sort).collect(),
            ..self.scan.search(self.size)
        };
        guard.add_to(&mut search.aggregations);
        search
    }

    fn guard(&self, ties: Query) -> CountGuard {
        let strays = self.keys.iter().map(|(_, facts)| facts.strays.clone());
        CountGuard {
            name: "guard_order".to_owned(),
            suspects: Query::or(strays.chain([ties])),
        }
    }

    fn ties(&self) -> impl Iterator<Item = Tie<'a>> {
        self.keys
            .iter()
            .enumerate()
            .filter_map(|(at, &(key, facts))| {
                let value = match facts.kind {
                    _ if facts.field == MetaField::Score.name() => return None,
                    FieldKind::Integer { bits: bits @ 32.. }
                        if !self.scan.query.requires(&facts.field) =>
                    {
                        let greatest = i64::MAX >> (64 - bits);
                        if key.descending == key.nulls_first {
                            greatest
                        } else {
                            -greatest - 1
                        }
                        .into()
                    }
                    FieldKind::HalfFloat | FieldKind::Float | FieldKind::Double
                        if at + 1 < self.keys.len() =>
                    {
                        (-0.0).into()
                    }
                    FieldKind::Text
                    | FieldKind::Integer { .. }
                    | FieldKind::UnsignedLong
                    | FieldKind::HalfFloat
                    | FieldKind::Float
                    | FieldKind::Double
                    | FieldKind::ScaledFloat { .. }
                    | FieldKind::Date { .. }
                    | FieldKind::Boolean { .. }
                    | FieldKind::Ip
                    | FieldKind::Binary
                    | FieldKind::Vector
                    | FieldKind::Point(_)
                    | FieldKind::Json { .. } => return None,
                };
                Some(Tie { key, facts, value })
            })
    }
}

/// A value that the index misplaces: the extreme integer, which ties with NULL, or -0.0, which
/// does not tie with 0.0.
struct Tie<'a> {
    key: &'a SortKey,
    facts: &'a Facts,
    value: Json,
}

impl Tie<'_> {
    /// Whether a row that was left out may belong before one of those fetched.
    fn is_suggested_by(&self, fetched: &RecordBatch, scan: &Scan) -> bool {
        let Some(at) = scan
            .fetch
            .columns
            .iter()
            .position(|column| *column == self.key.column)
        else {
            return true;
        };
        let values = fetched.column(at);
        let mut scalars =
            (0..values.len()).filter_map(|row| ScalarValue::try_from_array(values, row).ok());
        match self.value.as_i64() {
            Some(extreme) => {
                (values.null_count() > 0 && !self.key.nulls_first)
                    || scalars.any(|value| integer_of(&value) == Some(extreme))
            }
            None => scalars.any(|value| float_of(&value) == Some(0.0)),
        }
    }
}
