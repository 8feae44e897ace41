//! The result of one run of a subquery, in the form that its use needs.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, ListArray, RecordBatch, new_null_array};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::Field;
use datafusion::logical_expr::Operator;
use elastigres_types::{Error, Result, Type, Value, err, stopping};

use crate::{Subplan, Yield};

#[derive(Debug)]
pub(crate) enum Outcome {
    /// The rows to put beside an input row.
    Rows(Vec<ArrayRef>, usize),
    Candidates(Candidates),
}

/// The sort key of each column of a row; `None` is NULL.
type Keys = Vec<Option<Vec<u8>>>;

/// The rows that ANY compares with.
#[derive(Debug, Default)]
pub(crate) struct Candidates {
    complete: BTreeSet<Keys>,
    with_nulls: BTreeSet<Keys>,
}

pub fn too_many_rows() -> Error {
    err!(
        CardinalityViolation,
        "more than one row returned by a subquery used as an expression"
    )
}

impl Outcome {
    /// `hold` is told of the memory that this takes beyond `rows`.
    pub(crate) fn new(
        subplan: &Subplan,
        rows: &RecordBatch,
        mut hold: impl FnMut(usize) -> Result<()>,
    ) -> Result<Self> {
        Ok(match (&subplan.yields, rows.num_rows()) {
            (Yield::Scalar, 2..) => return Err(too_many_rows()),
            (
                Yield::Scalar
                | Yield::Rows {
                    keep_unmatched: true,
                },
                0,
            ) => Self::null(subplan),
            (Yield::Scalar | Yield::Rows { .. }, count) => {
                Self::Rows(rows.columns().to_vec(), count)
            }
            (Yield::Array, count) => {
                let items = Arc::clone(rows.column(0));
                let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
                Self::Rows(
                    vec![Arc::new(ListArray::new(
                        field,
                        OffsetBuffer::from_lengths([count]),
                        items,
                        None,
                    ))],
                    1,
                )
            }
            (Yield::Any { types, .. }, count) => {
                let mut candidates = Candidates::default();
                for row in 0..count {
                    stopping::check()?;
                    let keys = keys(rows.columns(), row, types);
                    let bytes = keys_bytes(&keys);
                    let set = match keys.contains(&None) {
                        true => &mut candidates.with_nulls,
                        false => &mut candidates.complete,
                    };
                    if set.insert(keys) {
                        hold(bytes)?;
                    }
                }
                Self::Candidates(candidates)
            }
        })
    }

    /// One row of NULLs.
    pub(crate) fn null(subplan: &Subplan) -> Self {
        Self::Rows(
            subplan
                .output
                .fields()
                .iter()
                .map(|field| new_null_array(field.data_type(), 1))
                .collect(),
            1,
        )
    }
}

impl Candidates {
    /// `probe op ANY (candidates)` in three-valued logic.
    pub(crate) fn any(&self, op: Operator, probe: &Keys) -> Option<bool> {
        let is_complete = !probe.contains(&None);
        let mut extremes = self
            .complete
            .first()
            .into_iter()
            .chain(self.complete.last());
        let found = is_complete
            && match op {
                Operator::Eq => self.complete.contains(probe),
                Operator::Lt => extremes.any(|candidate| probe < candidate),
                Operator::LtEq => extremes.any(|candidate| probe <= candidate),
                Operator::Gt => extremes.any(|candidate| probe > candidate),
                Operator::GtEq => extremes.any(|candidate| probe >= candidate),
                _ => extremes.any(|candidate| probe != candidate),
            };
        let might_match = |candidate: &Keys| {
            probe
                .iter()
                .zip(candidate)
                .all(|(left, right)| left.is_none() || right.is_none() || left == right)
        };
        let is_unknown = || {
            self.with_nulls.iter().any(might_match)
                || (!is_complete && self.complete.iter().any(might_match))
        };
        (found || !is_unknown()).then_some(found)
    }
}

/// With the slack of a tree's nodes, which are about half full.
fn keys_bytes(keys: &Keys) -> usize {
    let parts: usize = keys.iter().flatten().map(Vec::capacity).sum();
    2 * size_of::<Keys>() + size_of_val(&keys[..]) + parts
}

pub(crate) fn keys(columns: &[ArrayRef], row: usize, types: &[Type]) -> Keys {
    columns
        .iter()
        .zip(types)
        .map(|(column, ty)| {
            column
                .is_valid(row)
                .then(|| Value::at(column, row, ty).sort_key(ty))
        })
        .collect()
}
