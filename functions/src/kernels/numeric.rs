//! Arithmetic on columns of numerics that fit in 128 bits.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::numeric::Compact;
use elastigres_types::{ColumnBuilder, Numeric, Result, Type, Value};

use super::TextPairs;

/// `None` if an operand or a result does not fit.
pub(crate) fn binary(
    args: &[ColumnarValue],
    operation: impl Fn(Compact, Compact) -> Option<Compact>,
) -> Result<Option<ColumnarValue>> {
    let (mut results, mut text) = (ColumnBuilder::new(&Type::Numeric(None)), String::new());
    for pair in TextPairs::of(args)?.rows() {
        let Some((left, right)) = pair else {
            results.push_null();
            continue;
        };
        let operands = Compact::parse(left).zip(Compact::parse(right));
        let Some(result) = operands.and_then(|(left, right)| operation(left, right)) else {
            return Ok(None);
        };
        text.clear();
        result.write(&mut text);
        results.push_str(&text)?;
    }
    Ok(Some(ColumnarValue::Array(results.finish())))
}

/// `None` if a value or the sum does not fit, or if all are NULL.
pub(crate) fn sum(column: &ArrayRef) -> Option<Value> {
    let mut numbers = column
        .as_string::<i32>()
        .iter()
        .flatten()
        .map(Compact::parse);
    let first = numbers.next()??;
    let total = numbers.try_fold(first, |total, number| total.checked_add(number?))?;
    Some(Numeric::from(total).into())
}
