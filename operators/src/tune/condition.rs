//! Tests the terms of a condition one after another, each on only the rows that are still undecided.
//!
//! This does what the CASE of [`crate::lazy_filters`] does, but copies only the columns that a term
//! reads. Workers cannot be sent it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, NullArray, RecordBatch,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::FilterBuilder;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, Column, InListExpr, Literal};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use elastigres_functions::describe;
use elastigres_functions::fused::fuse;

use crate::Expression;
use crate::rebuilt;

/// A condition that is true for the same rows. It may be false where the original is NULL.
pub(super) fn tuned_condition(condition: &Expression) -> Result<Expression> {
    let term = Term::of(condition);
    if term.is_cheap() || matches!(term, Term::Test(_)) {
        return fuse(condition);
    }
    Ok(Arc::new(Stepwise {
        steps: Step::of(term)?,
        original: [Arc::clone(condition)],
    }))
}

#[derive(Clone, PartialEq)]
enum Term {
    Test(Expression),
    /// True if all are, or with `false`, if any is.
    List(bool, Vec<Term>),
}

impl Term {
    fn of(condition: &Expression) -> Self {
        let Some((needs_all, sides)) = connective(condition) else {
            return Self::Test(Arc::clone(condition));
        };
        let terms = sides
            .into_iter()
            .flat_map(|side| Self::of(side).terms(needs_all));
        let terms = terms.collect();
        if needs_all {
            Self::all(terms)
        } else {
            Self::any(terms)
        }
    }

    fn terms(self, needs_all: bool) -> Vec<Self> {
        match self {
            Self::List(own, terms) if own == needs_all => terms,
            other => vec![other],
        }
    }

    /// Cheap terms go first, but never past one that may fail.
    fn all(mut terms: Vec<Self>) -> Self {
        for safe in terms.split_mut(Self::may_fail) {
            safe.sort_by_key(|term| !term.is_cheap());
        }
        Self::List(true, terms)
    }

    /// What all alternatives ask for is tested once.
    fn any(terms: Vec<Self>) -> Self {
        if terms.iter().any(Self::may_fail) {
            return Self::List(false, terms);
        }
        let mut lists = Vec::from_iter(terms.into_iter().map(|term| term.terms(true)));
        let mut shared = lists[0].clone();
        shared.retain(|term| lists.iter().all(|list| list.contains(term)));
        lists
            .iter_mut()
            .for_each(|list| list.retain(|term| !shared.contains(term)));
        let alternatives = lists.into_iter().map(|mut list| match list.len() {
            1 => list.remove(0),
            _ => Self::List(true, list),
        });
        let rest = Self::List(false, alternatives.collect());
        if shared.is_empty() {
            rest
        } else {
            Self::all([shared, vec![rest]].concat())
        }
    }

    fn is_cheap(&self) -> bool {
        match self {
            Self::Test(test) => is_cheap(test),
            Self::List(_, terms) => terms.iter().all(Self::is_cheap),
        }
    }

    fn may_fail(&self) -> bool {
        let may_fail = |part: &Expression| {
            let call = part.downcast_ref::<ScalarFunctionExpr>();
            Ok(call.is_some_and(|call| {
                describe(call.fun()).is_none_or(|it| !it.declared.cannot_fail())
            }))
        };
        match self {
            Self::Test(test) => test.exists(may_fail).unwrap_or(true),
            Self::List(_, terms) => terms.iter().any(Self::may_fail),
        }
    }
}

/// Whether `condition` needs both of two others or either, and those.
fn connective(condition: &Expression) -> Option<(bool, [&Expression; 2])> {
    if let Some(binary) = condition.downcast_ref::<BinaryExpr>() {
        let sides = [binary.left(), binary.right()];
        return binary
            .op()
            .is_logic_operator()
            .then_some((*binary.op() == Operator::And, sides));
    }
    let case = condition.downcast_ref::<CaseExpr>()?;
    let is = |expr: &Expression, truth| {
        expr.downcast_ref::<Literal>()
            .is_some_and(|it| *it.value() == ScalarValue::from(truth))
    };
    match (case.expr(), case.when_then_expr(), case.else_expr()?) {
        (None, [(when, then)], otherwise) if is(otherwise, false) => Some((true, [when, then])),
        (None, [(when, then)], otherwise) if is(then, true) => Some((false, [when, otherwise])),
        _ => None,
    }
}

/// Whether testing all rows costs less than picking some. Such a test cannot fail.
fn is_cheap(test: &Expression) -> bool {
    let is_costly =
        |part: &Expression| Ok(part.is::<ScalarFunctionExpr>() || part.is::<InListExpr>());
    !test.exists(is_costly).unwrap_or(true)
}

#[derive(Debug)]
enum Step {
    OnAllRows(Expression),
    /// With the positions of the columns that it reads.
    OnOpenRows(Expression, Vec<usize>),
    All(Vec<Step>),
    Any(Vec<Step>),
}

impl Step {
    fn of(term: Term) -> Result<Self> {
        Ok(match term {
            Term::Test(test) if is_cheap(&test) => Self::OnAllRows(test),
            Term::Test(test) => {
                let columns = collect_columns(&test).iter().map(Column::index).collect();
                Self::OnOpenRows(fuse(&test)?, columns)
            }
            Term::List(needs_all, terms) => {
                let steps = terms.into_iter().map(Self::of).collect::<Result<_>>()?;
                if needs_all {
                    Self::All(steps)
                } else {
                    Self::Any(steps)
                }
            }
        })
    }

    /// Those of the `open` rows that pass.
    fn passing(&self, batch: &RecordBatch, open: &BooleanBuffer) -> Result<BooleanBuffer> {
        let count = open.count_set_bits();
        Ok(match self {
            _ if count == 0 => open.clone(),
            Self::OnAllRows(test) => &truths(test, batch)? & open,
            Self::OnOpenRows(test, _) if count == open.len() => truths(test, batch)?,
            Self::OnOpenRows(test, columns) => {
                let results = truths(test, &picked(batch, columns, open)?)?;
                let mut passing = BooleanBufferBuilder::new(open.len());
                passing.append_n(open.len(), false);
                for (row, result) in open.set_indices().zip(&results) {
                    passing.set_bit(row, result);
                }
                passing.finish()
            }
            Self::All(steps) => steps
                .iter()
                .try_fold(open.clone(), |open, step| step.passing(batch, &open))?,
            Self::Any(steps) => {
                let mut failing = open.clone();
                for step in steps {
                    failing = &failing ^ &step.passing(batch, &failing)?;
                }
                open ^ &failing
            }
        })
    }
}

fn truths(test: &Expression, batch: &RecordBatch) -> Result<BooleanBuffer> {
    let results = test.evaluate(batch)?.into_array(batch.num_rows())?;
    let values = results.as_boolean().values();
    Ok(results
        .nulls()
        .map_or_else(|| values.clone(), |nulls| values & nulls.inner()))
}

/// Some rows of some columns. The other columns keep their places, and hold nothing.
fn picked(batch: &RecordBatch, columns: &[usize], rows: &BooleanBuffer) -> Result<RecordBatch> {
    let filter = FilterBuilder::new(&BooleanArray::new(rows.clone(), None)).build();
    let nothing: ArrayRef = Arc::new(NullArray::new(filter.count()));
    let mut arrays = vec![nothing; batch.num_columns()];
    let unread = Arc::new(Field::new("", DataType::Null, true));
    let mut fields = vec![unread; arrays.len()];
    for &at in columns {
        arrays[at] = filter.filter(batch.column(at))?;
        fields[at] = Arc::clone(&batch.schema_ref().fields()[at]);
    }
    rebuilt(&Arc::new(Schema::new(fields)), filter.count(), arrays)
}

#[derive(Debug)]
struct Stepwise {
    steps: Step,
    original: [Expression; 1],
}

impl PartialEq for Stepwise {
    fn eq(&self, other: &Self) -> bool {
        self.original == other.original
    }
}

impl Eq for Stepwise {}

impl std::hash::Hash for Stepwise {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.original.hash(state);
    }
}

impl fmt::Display for Stepwise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("condition")
    }
}

impl PhysicalExpr for Stepwise {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(false)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let passing = self
            .steps
            .passing(batch, &BooleanBuffer::new_set(batch.num_rows()))?;
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::new(
            passing, None,
        ))))
    }

    fn children(&self) -> Vec<&Expression> {
        self.original.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Expression>) -> Result<Expression> {
        tuned_condition(&children[0])
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.original[0].fmt_sql(f)
    }
}
