//! Computes whole columns of the common functions, without a [`elastigres_types::Value`] for each
//! row. The row bodies define the answers, and a test holds each kernel to them.

pub(crate) mod numeric;
#[cfg(test)]
mod tests;
pub(crate) mod text;

use datafusion::arrow::array::{Array, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::Result;

/// An argument as text, which is also how numerics are held.
struct Texts {
    column: StringArray,
    is_constant: bool,
}

impl Texts {
    /// An integer becomes its digits.
    fn of(arg: &ColumnarValue) -> Result<Self> {
        Ok(Self {
            column: cast(&arg.to_array(1)?, &DataType::Utf8)?
                .as_string()
                .clone(),
            is_constant: matches!(arg, ColumnarValue::Scalar(_)),
        })
    }

    fn at(&self, row: usize) -> Option<&str> {
        let row = if self.is_constant { 0 } else { row };
        self.column.is_valid(row).then(|| self.column.value(row))
    }
}

/// Two arguments, of which at least one is a column.
struct TextPairs(Texts, Texts);

impl TextPairs {
    fn of(args: &[ColumnarValue]) -> Result<Self> {
        Ok(Self(Texts::of(&args[0])?, Texts::of(&args[1])?))
    }

    /// `None` where either is NULL.
    fn rows(&self) -> impl Iterator<Item = Option<(&str, &str)>> {
        let varying = if self.0.is_constant { &self.1 } else { &self.0 };
        (0..varying.column.len()).map(|row| self.0.at(row).zip(self.1.at(row)))
    }
}
