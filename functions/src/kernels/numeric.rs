//! Arithmetic on columns of numerics that fit in 128 bits.

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, PrimitiveArray,
};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DECIMAL128_MAX_PRECISION, DataType, Decimal128Type, Float64Type, Int16Type,
    Int32Type, Int64Type,
};
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::numeric::{Compact, Rounding};
use elastigres_types::{Result, Type};

use super::{Columns, byte_strings, column, strings};

/// What a function does to numerics, so that several can be computed with no text between them.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Absolute,
    /// To as many decimals as a second argument says, or to none.
    Round(Rounding),
    Fit {
        precision: u32,
        scale: u32,
    },
    /// Only the type changes.
    Keep,
}

/// A column of numerics. Each operation gives `None` if some row does not fit or is an error, and
/// leaves the column to the row body.
#[derive(Clone, Debug)]
pub(crate) struct Decimals {
    /// One value if `is_constant`. Those of NULL rows mean nothing.
    pub(crate) values: Vec<Compact>,
    pub(crate) nulls: Option<NullBuffer>,
    is_constant: bool,
}

impl Arithmetic {
    pub(crate) fn kernel(self, args: &Columns) -> Result<Option<ColumnarValue>> {
        let operands = args.iter().map(Decimals::read).collect::<Option<Vec<_>>>();
        match operands.and_then(|operands| self.apply(&Vec::from_iter(&operands))) {
            Some(result) => result.write(&args.call.returns),
            None => Ok(None),
        }
    }

    pub(crate) fn apply(self, args: &[&Decimals]) -> Option<Decimals> {
        let with_digits = |digits, number: Compact| Some(Compact::new(digits, number.scale));
        match (self, args) {
            (Self::Add, [left, right]) => left.zip(right, Compact::checked_add),
            (Self::Subtract, [left, right]) => left.zip(right, Compact::checked_sub),
            (Self::Multiply, [left, right]) => left.zip(right, Compact::checked_mul),
            (Self::Divide, [left, right]) => left.zip(right, Compact::checked_div),
            (Self::Round(rounding), [numbers, decimals]) => {
                numbers.zip(decimals, |number, decimals| {
                    number.round(u8::try_from(decimals.digits).ok()?.into(), rounding)
                })
            }
            (Self::Round(rounding), [numbers]) => numbers.map(|number| number.round(0, rounding)),
            (Self::Negate, [numbers]) => {
                numbers.map(|number| with_digits(number.digits.checked_neg()?, number))
            }
            (Self::Absolute, [numbers]) => {
                numbers.map(|number| with_digits(number.digits.checked_abs()?, number))
            }
            (Self::Fit { precision, scale }, [numbers]) => {
                numbers.map(|number| number.fit(precision, scale))
            }
            (Self::Keep, [numbers]) => numbers.map(Some),
            _ => None,
        }
    }
}

impl Decimals {
    pub(crate) fn new(values: Vec<Compact>, nulls: Option<NullBuffer>) -> Self {
        Self {
            values,
            nulls,
            is_constant: false,
        }
    }

    pub(crate) fn read(arg: &ColumnarValue) -> Option<Self> {
        match arg {
            ColumnarValue::Array(column) => Self::of(column),
            ColumnarValue::Scalar(scalar) if scalar.is_null() => None,
            ColumnarValue::Scalar(scalar) => Some(Self {
                is_constant: true,
                ..Self::of(&scalar.to_array().ok()?)?
            }),
        }
    }

    /// From numerics, integers or Arrow's decimals.
    pub(crate) fn of(column: &ArrayRef) -> Option<Self> {
        fn scaled<T: ArrowPrimitiveType<Native: Into<i128>>>(
            column: &ArrayRef,
            scale: u32,
        ) -> Vec<Compact> {
            let digits = column.as_primitive::<T>().values().iter();
            digits.map(|digits| Compact::new(*digits, scale)).collect()
        }
        let values = match column.data_type() {
            DataType::Int16 => scaled::<Int16Type>(column, 0),
            DataType::Int32 => scaled::<Int32Type>(column, 0),
            DataType::Int64 => scaled::<Int64Type>(column, 0),
            DataType::Decimal128(_, scale) => {
                scaled::<Decimal128Type>(column, (*scale).try_into().ok()?)
            }
            _ => {
                let texts = column.as_string_opt::<i32>()?;
                let (bytes, ends) = (texts.value_data(), texts.value_offsets().windows(2));
                let numbers = ends
                    .map(|ends| Compact::parse_within(bytes, ends[0] as usize, ends[1] as usize));
                complete(numbers, column.nulls())?
            }
        };
        Some(Self::new(values, column.nulls().cloned()))
    }

    /// As a column of `ty`, which for an integer type needs whole numbers.
    pub(crate) fn write(&self, ty: &Type) -> Result<Option<ColumnarValue>> {
        let whole = |number: Compact| i64::try_from(number.digits).ok();
        Ok(match ty {
            Type::Int2 => self.primitives::<Int16Type>(|number| whole(number)?.try_into().ok()),
            Type::Int4 => self.primitives::<Int32Type>(|number| whole(number)?.try_into().ok()),
            Type::Int8 => self.primitives::<Int64Type>(whole),
            Type::Float8 => self.primitives::<Float64Type>(Compact::to_f64),
            _ => strings(self.values.len(), self.nulls.clone(), |row, text| {
                self.values[row].write(text);
                Ok(Some(()))
            })?,
        })
    }

    /// `None` unless all have one scale.
    pub(crate) fn to_arrow(&self) -> Option<ColumnarValue> {
        let is_present = |row: &usize| self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
        let scale = self.values[(0..self.values.len()).find(is_present)?].scale;
        let digits = self
            .values
            .iter()
            .map(|number| (number.scale == scale).then_some(number.digits));
        let digits = complete(digits, self.nulls.as_ref())?;
        Decimal128Array::new(digits.into(), self.nulls.clone())
            .with_precision_and_scale(DECIMAL128_MAX_PRECISION, scale.try_into().ok()?)
            .ok()
            .map(column)
    }

    /// `wanted` says whether the result is true for less, for equal and for greater.
    pub(crate) fn compare(&self, other: &Self, wanted: [bool; 3]) -> Option<ColumnarValue> {
        let (results, nulls) = self.pairs(other, |left, right| {
            Some(wanted[(left.compare(right)? as i8 + 1) as usize])
        })?;
        let results = BooleanBuffer::collect_bool(results.len(), |row| results[row]);
        Some(column(BooleanArray::new(results, nulls)))
    }

    pub(crate) fn sort_keys(&self) -> Result<Option<ColumnarValue>> {
        let write = |row: usize, key: &mut Vec<u8>| Ok(self.values[row].write_sort_key(key));
        Ok(byte_strings(self.values.len(), self.nulls.clone(), write)?.map(column))
    }

    fn primitives<T: ArrowPrimitiveType>(
        &self,
        convert: impl Fn(Compact) -> Option<T::Native>,
    ) -> Option<ColumnarValue> {
        let values = complete(
            self.values.iter().copied().map(convert),
            self.nulls.as_ref(),
        )?;
        Some(column(PrimitiveArray::<T>::new(
            values.into(),
            self.nulls.clone(),
        )))
    }

    fn map(&self, operation: impl Fn(Compact) -> Option<Compact>) -> Option<Self> {
        (!self.is_constant).then_some(())?;
        let results = self.values.iter().copied().map(operation);
        Some(Self::new(
            complete(results, self.nulls.as_ref())?,
            self.nulls.clone(),
        ))
    }

    fn zip(
        &self,
        other: &Self,
        operation: impl Fn(Compact, Compact) -> Option<Compact>,
    ) -> Option<Self> {
        let (values, nulls) = self.pairs(other, operation)?;
        Some(Self::new(values, nulls))
    }

    fn pairs<T: Default>(
        &self,
        other: &Self,
        operation: impl Fn(Compact, Compact) -> Option<T>,
    ) -> Option<(Vec<T>, Option<NullBuffer>)> {
        let nulls = NullBuffer::union(self.nulls.as_ref(), other.nulls.as_ref());
        let (left, right) = (self.values.iter().copied(), other.values.iter().copied());
        let results = match (self.is_constant, other.is_constant) {
            (true, true) => None,
            (true, false) => complete(
                right.map(|right| operation(self.values[0], right)),
                nulls.as_ref(),
            ),
            (false, true) => complete(
                left.map(|left| operation(left, other.values[0])),
                nulls.as_ref(),
            ),
            (false, false) => complete(
                left.zip(right).map(|(left, right)| operation(left, right)),
                nulls.as_ref(),
            ),
        };
        Some((results?, nulls))
    }
}

/// `None` if a row that is not NULL has no result.
pub(super) fn complete<T: Default>(
    results: impl Iterator<Item = Option<T>>,
    nulls: Option<&NullBuffer>,
) -> Option<Vec<T>> {
    let mut is_complete = true;
    let values = results.enumerate().map(|(row, result)| {
        result.unwrap_or_else(|| {
            is_complete &= nulls.is_some_and(|nulls| nulls.is_null(row));
            T::default()
        })
    });
    let values = values.collect();
    is_complete.then_some(values)
}
