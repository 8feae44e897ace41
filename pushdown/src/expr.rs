//! Recognises the shapes that the binder gives to expressions, and evaluates them locally.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use elastigres_catalog::{Table, TableColumn};
use elastigres_functions::declaration::FunctionRole;
use elastigres_functions::{Described, describe};
use elastigres_types::{Result, Type};

/// A call of one of our functions, operators or casts.
pub(crate) fn call(expr: &Expr) -> Option<(Described<'_>, &[Expr])> {
    match expr {
        Expr::ScalarFunction(function) => Some((describe(&function.func)?, &function.args)),
        Expr::Alias(alias) => call(&alias.expr),
        _ => None,
    }
}

pub(crate) fn literal(expr: &Expr) -> Option<&ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value),
        Expr::Alias(alias) => literal(&alias.expr),
        _ => None,
    }
}

pub(crate) fn text_literal(expr: &Expr) -> Option<&str> {
    literal(expr)?.try_as_str()?
}

/// A constant of any number type, perhaps rounded.
pub(crate) fn number_literal(expr: &Expr) -> Option<f64> {
    match literal(expr)? {
        ScalarValue::Utf8(numeric) => numeric.as_ref()?.parse().ok(),
        other => float_of(other).or_else(|| Some(integer_of(other)? as f64)),
    }
}

/// An integer, or the days or microseconds of a date or time.
pub(crate) fn integer_of(value: &ScalarValue) -> Option<i64> {
    match *value {
        ScalarValue::Int16(value) => value.map(i64::from),
        ScalarValue::Int32(value) | ScalarValue::Date32(value) => value.map(i64::from),
        ScalarValue::Int64(value) | ScalarValue::TimestampMicrosecond(value, _) => value,
        _ => None,
    }
}

pub(crate) fn float_of(value: &ScalarValue) -> Option<f64> {
    match *value {
        ScalarValue::Float32(value) => value.map(f64::from),
        ScalarValue::Float64(value) => value,
        _ => None,
    }
}

pub(crate) fn is_moment(ty: &Type) -> bool {
    matches!(ty, Type::Date | Type::Timestamp | Type::Timestamptz)
}

/// The position of the column that `expr` is, through casts that change no value.
pub(crate) fn plain_column(expr: &Expr, table: &Table) -> Option<usize> {
    match expr {
        Expr::Column(column) => position(table, &column.name),
        Expr::Alias(alias) => plain_column(&alias.expr, table),
        Expr::Cast(cast) => plain_column(&cast.expr, table),
        _ => match call(expr)? {
            (function, [value])
                if function.is(FunctionRole::Cast)
                    && widens(&function.args[0], function.returns) =>
            {
                plain_column(value, table)
            }
            _ => None,
        },
    }
}

fn widens(from: &Type, to: &Type) -> bool {
    match (from, to) {
        (Type::Array(from), Type::Array(to)) => widens(from, to),
        (Type::Varchar(_) | Type::Text, Type::Text | Type::Varchar(None)) => true,
        (Type::Int2, Type::Int4)
        | (Type::Int2 | Type::Int4, Type::Int8)
        | (Type::Float4, Type::Float8) => true,
        _ => false,
    }
}

/// What `sort_key` wraps, or else `expr`.
pub(crate) fn without_sort_key(expr: &Expr) -> &Expr {
    match call(expr) {
        Some((function, [value])) if function.is(FunctionRole::SortKey) => value,
        _ => expr,
    }
}

pub(crate) fn position(table: &Table, name: &str) -> Option<usize> {
    table.columns.iter().position(|column| column.name == name)
}

/// The positions of the columns that `expr` reads, in order.
pub(crate) fn columns_read(expr: &Expr, table: &Table) -> Vec<usize> {
    let mut columns: Vec<_> = expr
        .column_refs()
        .iter()
        .filter_map(|column| position(table, &column.name))
        .collect();
    columns.sort_unstable();
    columns
}

pub(crate) fn arrow_field(column: &TableColumn) -> Field {
    Field::new(&column.name, column.ty.arrow(), true)
}

pub(crate) fn schema_of(table: &Table, columns: &[usize]) -> SchemaRef {
    Arc::new(Schema::new(
        columns
            .iter()
            .map(|&at| arrow_field(&table.columns[at]))
            .collect::<Vec<_>>(),
    ))
}

/// An expression over unqualified columns, ready to run on batches of one schema.
#[derive(Debug, Clone)]
pub(crate) struct Compiled(pub Arc<dyn PhysicalExpr>);

impl Compiled {
    pub(crate) fn new(expr: &Expr, schema: &SchemaRef) -> Result<Self> {
        let schema = DFSchema::try_from(Arc::clone(schema))?;
        Ok(Self(create_physical_expr(
            expr,
            &schema,
            &ExecutionProps::new(),
            &Default::default(),
        )?))
    }

    pub(crate) fn values(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        Ok(self.0.evaluate(batch)?.into_array(batch.num_rows())?)
    }

    pub(crate) fn truths(&self, batch: &RecordBatch) -> Result<BooleanArray> {
        let values = self.values(batch)?;
        Ok(values
            .as_boolean_opt()
            .cloned()
            .unwrap_or_else(|| BooleanArray::new_null(batch.num_rows())))
    }
}
