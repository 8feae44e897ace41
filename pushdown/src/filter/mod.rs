//! Turns a WHERE clause into a query that matches at least its rows, and knows when it is exact.

mod compare;
mod containment;
mod domain;
mod logic;
mod monotone;
mod ordered;
mod places;
mod regex;
mod text;

use std::collections::BTreeSet;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::split_conjunction;
use elastigres_catalog::Table;
use elastigres_cluster::dsl::Query;
use elastigres_types::Result;
use logic::Translator;

use crate::expr::{Compiled, columns_read, plain_column};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Filter {
    pub conditions: Vec<Condition>,
    /// An extra restriction that only saves fetching, such as the keys of a join's other side. Rows
    /// are not checked against it, because whatever reads them drops the others anyway.
    narrowing: Query,
    /// `narrowing` without the part that lets strays through.
    narrowing_without_strays: Query,
}

/// One of the parts that AND joins.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Condition {
    pub expr: Expr,
    /// Matches every row for which `expr` is true.
    query: Query,
    /// `query` without the part that lets strays through.
    without_strays: Query,
    /// The documents that `query` lets through because the index may not hold their values.
    strays: Query,
    /// Columns on which `query` is exact only while each document has one value at most.
    compared: BTreeSet<usize>,
    /// Why `query` also matches rows for which `expr` is not true, strays aside. `None` if it is
    /// exact.
    pub loose: Option<&'static str>,
}

impl Filter {
    pub(crate) fn new(exprs: &[Expr], table: &Table) -> Self {
        Self::of_parts(exprs, |expr| Translator::condition(expr, table))
    }

    pub(crate) fn local(exprs: &[Expr]) -> Self {
        Self::of_parts(exprs, |expr| {
            Condition::local(expr, "elastigres.pushdown is off")
        })
    }

    /// A filter that only sends `query`. The caller must check the fetched rows itself.
    pub(crate) fn of_query(query: Query) -> Self {
        Self {
            conditions: Vec::new(),
            narrowing: query,
            ..Self::default()
        }
    }

    fn of_parts(exprs: &[Expr], condition: impl Fn(Expr) -> Condition) -> Self {
        let parts = exprs
            .iter()
            .flat_map(split_conjunction)
            .map(|part| unnormalize_col(part.clone()));
        Self {
            conditions: parts.map(condition).collect(),
            ..Self::default()
        }
    }

    pub(crate) fn narrow(&mut self, expr: Expr, table: &Table) {
        let Condition {
            query,
            without_strays,
            ..
        } = Translator::condition(expr, table);
        self.narrowing = Query::and([std::mem::take(&mut self.narrowing), query]);
        self.narrowing_without_strays = Query::and([
            std::mem::take(&mut self.narrowing_without_strays),
            without_strays,
        ]);
    }

    pub(crate) fn query(&self) -> Query {
        Query::and(
            self.conditions
                .iter()
                .map(|condition| condition.query.clone())
                .chain([self.narrowing.clone()]),
        )
    }

    /// Whether every match has a value in `field`, provided that none is one of [`Self::strays`].
    pub(crate) fn requires(&self, field: &str) -> bool {
        self.query().requires(field)
            || self.narrowing_without_strays.requires(field)
            || self
                .exact_conditions()
                .any(|condition| condition.without_strays.requires(field))
    }

    /// If the only condition is that `column` is not NULL, leaves it to be checked here.
    pub(crate) fn drop_nulls_here(&mut self, column: usize, table: &Table) {
        if let [only] = &mut self.conditions[..]
            && let Expr::IsNotNull(value) = &only.expr
            && plain_column(value, table) == Some(column)
        {
            *only = Condition::local(
                only.expr.clone(),
                "dropping the NULL group is faster than filtering",
            );
        }
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.leftovers().next().is_none()
    }

    /// The conditions whose queries are not exact, which must be evaluated here.
    pub(crate) fn leftovers(&self) -> impl Iterator<Item = &Condition> {
        self.conditions
            .iter()
            .filter(|condition| condition.loose.is_some())
    }

    /// The strays of the conditions whose queries are exact.
    pub(crate) fn strays(&self) -> Query {
        Query::or(
            self.exact_conditions()
                .map(|condition| condition.strays.clone()),
        )
    }

    pub(crate) fn compared_columns(&self) -> impl Iterator<Item = usize> {
        self.exact_conditions()
            .flat_map(|condition| &condition.compared)
            .copied()
    }

    pub(crate) fn columns_read(&self, table: &Table) -> Vec<usize> {
        self.conditions
            .iter()
            .flat_map(|condition| columns_read(&condition.expr, table))
            .collect()
    }

    fn exact_conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conditions
            .iter()
            .filter(|condition| condition.loose.is_none())
    }
}

impl Condition {
    fn local(expr: Expr, reason: &'static str) -> Self {
        Self {
            expr,
            query: Query::All,
            without_strays: Query::All,
            strays: Query::Nothing,
            compared: BTreeSet::new(),
            loose: Some(reason),
        }
    }

    pub(crate) fn admits_strays(&self) -> bool {
        self.strays != Query::Nothing
    }

    pub(crate) fn narrows_the_fetch(&self) -> bool {
        self.query != Query::All
    }
}

/// Conditions applied here, one after another, so that an earlier one shields a later one from
/// rows on which it would fail.
#[derive(Debug, Clone)]
pub(crate) struct Recheck(pub Vec<Compiled>);

impl Recheck {
    pub(crate) fn new<'a>(
        conditions: impl IntoIterator<Item = &'a Condition>,
        schema: &SchemaRef,
    ) -> Result<Self> {
        let mut conditions: Vec<_> = conditions.into_iter().collect();
        // Exact conditions go first. The cluster applies those before we see a row, so a condition
        // that can fail gets the same rows with and without pushdown.
        conditions.sort_by_key(|condition| condition.loose.is_some());
        conditions
            .iter()
            .map(|condition| Compiled::new(&condition.expr, schema))
            .collect::<Result<_>>()
            .map(Self)
    }

    pub(crate) fn apply(&self, mut batch: RecordBatch) -> Result<RecordBatch> {
        for condition in &self.0 {
            if batch.num_rows() > 0 {
                batch = filter_record_batch(&batch, &condition.truths(&batch)?)?;
            }
        }
        Ok(batch)
    }
}
