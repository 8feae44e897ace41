//! Functions on columns of text.

use std::sync::Arc;

use datafusion::arrow::array::BooleanArray;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{ColumnBuilder, Result, Type};

use super::{TextPairs, Texts};

/// `change` edits a copy of each text in place.
pub(crate) fn changed(args: &[ColumnarValue], change: impl Fn(&mut str)) -> Result<ColumnarValue> {
    let (mut results, mut copy) = (ColumnBuilder::new(&Type::Text), String::new());
    for text in &Texts::of(&args[0])?.column {
        match text {
            Some(text) => {
                text.clone_into(&mut copy);
                change(&mut copy);
                results.push_str(&copy)?;
            }
            None => results.push_null(),
        }
    }
    Ok(ColumnarValue::Array(results.finish()))
}

/// Each argument is a text or an integer.
pub(crate) fn concatenated(args: &[ColumnarValue]) -> Result<ColumnarValue> {
    let (mut results, mut both) = (ColumnBuilder::new(&Type::Text), String::new());
    for pair in TextPairs::of(args)?.rows() {
        match pair {
            Some((left, right)) => {
                left.clone_into(&mut both);
                both.push_str(right);
                results.push_str(&both)?;
            }
            None => results.push_null(),
        }
    }
    Ok(ColumnarValue::Array(results.finish()))
}

pub(crate) fn tested(
    args: &[ColumnarValue],
    test: impl Fn(&str, &str) -> Result<bool>,
) -> Result<ColumnarValue> {
    let pairs = TextPairs::of(args)?;
    let results = pairs
        .rows()
        .map(|pair| pair.map(|(left, right)| test(left, right)).transpose());
    Ok(ColumnarValue::Array(Arc::new(
        results.collect::<Result<BooleanArray>>()?,
    )))
}
