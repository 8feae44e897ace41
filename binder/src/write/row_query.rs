//! Queries over rows that a write has in hand.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column as PlanColumn, TableReference};
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::{Expr, LogicalPlan};
use elastigres_types::{Column, Result};
use sqlparser::ast;

use crate::Binder;
use crate::nodes::{named, projection, scan};
use crate::scope::{Attribute, Clause, FromItem};

/// A query that is bound once, and run for each group of rows that a write has in hand. Each such
/// row is a row of the written table beside one other row.
///
/// After its own fields, a result row has the position of the row in hand that it comes from.
#[derive(Debug, Clone)]
pub struct RowQuery {
    plan: LogicalPlan,
    in_hand: RowsInHand,
}

/// The table that stands for the rows in a plan until they are known.
#[derive(Debug, Clone)]
pub(super) struct RowsInHand {
    name: String,
    schema: SchemaRef,
    table_columns: Vec<usize>,
    other_columns: Vec<usize>,
}

/// A field that a row in hand can have.
#[derive(Clone)]
pub(super) struct Offered {
    /// Its position in the row that it comes from.
    pub(super) position: usize,
    /// Its name in the statement's expressions.
    pub(super) column: PlanColumn,
    pub(super) data_type: DataType,
}

impl RowQuery {
    /// The positions of the written table's columns that it reads.
    pub fn table_columns(&self) -> &[usize] {
        &self.in_hand.table_columns
    }

    /// The same for the other row.
    pub fn other_columns(&self) -> &[usize] {
        &self.in_hand.other_columns
    }

    /// The plan for some rows, given with exactly those columns.
    pub fn over(&self, table: &RecordBatch, other: &[ArrayRef]) -> Result<LogicalPlan> {
        let positions: ArrayRef =
            Arc::new(UInt64Array::from_iter_values(0..table.num_rows() as u64));
        let columns = [table.columns(), other, &[positions]].concat();
        self.filled(RecordBatch::try_new(
            Arc::clone(&self.in_hand.schema),
            columns,
        )?)
    }

    pub fn over_no_rows(&self) -> Result<LogicalPlan> {
        self.filled(RecordBatch::new_empty(Arc::clone(&self.in_hand.schema)))
    }

    fn filled(&self, rows: RecordBatch) -> Result<LogicalPlan> {
        let source = provider_as_source(Arc::new(MemTable::try_new(
            rows.schema(),
            vec![vec![rows]],
        )?));
        let filled = self.plan.clone().transform_up(|node| match node {
            LogicalPlan::TableScan(mut scan) if scan.table_name.table() == self.in_hand.name => {
                scan.source = Arc::clone(&source);
                Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
            }
            other => Ok(Transformed::no(other)),
        })?;
        Ok(filled.data)
    }
}

/// RETURNING.
#[derive(Debug, Clone)]
pub struct Returning {
    pub columns: Vec<Column>,
    /// Reads each row as it was written, beside the input row that led to it.
    pub query: RowQuery,
}

/// The columns of a table that has just been scanned.
pub(super) fn offered(item: &FromItem) -> Vec<Offered> {
    let offer = |(position, attribute): (usize, &Attribute)| {
        let column = attribute.value.expr.try_as_col()?.clone();
        Some(Offered {
            position,
            column,
            data_type: attribute.value.ty.arrow(),
        })
    };
    item.columns.iter().enumerate().filter_map(offer).collect()
}

pub(super) fn columns_in<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> HashSet<&'e PlanColumn> {
    exprs.into_iter().flat_map(Expr::column_refs).collect()
}

impl Binder<'_> {
    /// `reads` are all the columns of `table` and `other` that the query needs. `compute` is given
    /// the rows in hand, and gives the query's plan and its fields.
    pub(super) fn row_query(
        &mut self,
        [table, other]: [&[Offered]; 2],
        reads: &HashSet<&PlanColumn>,
        compute: impl FnOnce(&mut Self, LogicalPlan) -> Result<(LogicalPlan, Vec<Expr>)>,
    ) -> Result<RowQuery> {
        let [table, other] = [table, other].map(|offered| {
            Vec::from_iter(offered.iter().filter(|field| reads.contains(&field.column)))
        });
        let (name, position) = (self.fresh("rows"), self.fresh("position"));
        let field_of_rows =
            |field: &str| Expr::Column(PlanColumn::new(Some(TableReference::bare(&*name)), field));
        let (mut fields, mut renamed) = (Vec::new(), Vec::new());
        for Offered {
            column, data_type, ..
        } in table.iter().chain(&other)
        {
            let own_name = self.fresh(&column.name);
            renamed.push(
                field_of_rows(&own_name).alias_qualified(column.relation.clone(), &column.name),
            );
            fields.push(Field::new(own_name, data_type.clone(), true));
        }
        let own_position = self.fresh("position");
        renamed.push(field_of_rows(&own_position).alias(&position));
        fields.push(Field::new(own_position, DataType::UInt64, false));
        let schema = Arc::new(Schema::new(fields));
        let stand_in = scan(name.clone(), Arc::new(EmptyTable::new(Arc::clone(&schema))))?;

        let (plan, mut results) = compute(self, projection(stand_in, renamed)?)?;
        results.push(named(&position));
        let plan = self.projected(plan, results)?;
        self.check_constants(&plan)?;
        let [table_columns, other_columns] =
            [table, other].map(|fields| fields.iter().map(|field| field.position).collect());
        Ok(RowQuery {
            plan,
            in_hand: RowsInHand {
                name,
                schema,
                table_columns,
                other_columns,
            },
        })
    }

    /// Computes `fields`, which may hold subqueries.
    pub(super) fn projected(
        &mut self,
        plan: LogicalPlan,
        mut fields: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let plan = self.lower_subqueries(plan, &mut fields)?;
        let aliased = fields
            .into_iter()
            .map(|field| field.alias(self.fresh("value")));
        projection(plan, aliased.collect())
    }

    /// Binds the list after RETURNING in the current scope.
    pub(super) fn returned_values(&mut self, items: &[ast::SelectItem]) -> Result<Vec<Attribute>> {
        self.in_clause(Clause::Plain("RETURNING"), |binder| {
            let mut values = Vec::new();
            for item in items {
                for column in binder.select_item(item)? {
                    values.push(Attribute::new(column.name, binder.typed(column.value)?));
                }
            }
            Ok(values)
        })
    }

    pub(super) fn returning(
        &mut self,
        offered: [&[Offered]; 2],
        values: &[Attribute],
    ) -> Result<Returning> {
        let exprs: Vec<_> = values
            .iter()
            .map(|column| column.value.expr.clone())
            .collect();
        Ok(Returning {
            columns: values
                .iter()
                .map(|column| Column::new(&column.name, column.value.ty.clone()))
                .collect(),
            query: self.row_query(offered, &columns_in(&exprs), |_, rows| {
                Ok((rows, exprs.clone()))
            })?,
        })
    }
}
