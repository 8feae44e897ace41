//! Spark's explicit and implicit casts, which give NULL where they fail.

use datafusion::logical_expr::lit;
use elastigres_functions::builtins::lenient_cast;
use elastigres_functions::cast::{coerces_implicitly, number_rank};
use elastigres_types::datetime::MICROS_PER_DAY;
use elastigres_types::{Error, Result, Type, Value};
use sqlparser::ast::{self, BinaryOperator as Op, Expr as Sql};

use crate::{Binder, Typed};

fn is_number(ty: &Type) -> bool {
    number_rank(ty).is_some()
}

/// jsonb counts as text: Spark would have read its scalars with a schema, so they must convert to
/// whichever type they meet.
fn is_text(ty: &Type) -> bool {
    ty.is_string() || matches!(ty, Type::Unknown | Type::Jsonb)
}

/// Whether Spark compares the two in another type than PostgreSQL would.
pub(super) fn needs_coercion(left: &Typed, right: &Typed) -> bool {
    let differs = |a: &Type, b: &Type| {
        (*a == Type::Bool && is_number(b))
            || (is_text(a) && !is_text(b))
            || (*a == Type::Jsonb && *b != Type::Jsonb)
    };
    differs(&left.ty, &right.ty) || differs(&right.ty, &left.ty)
}

impl Binder<'_> {
    pub(super) fn spark_cast_as_written(
        &mut self,
        value: Typed,
        data_type: &ast::DataType,
    ) -> Result<Typed> {
        let to = match &*data_type.to_string().to_ascii_lowercase() {
            "string" => Type::Text,
            "tinyint" | "byte" | "short" => Type::Int2,
            "long" => Type::Int8,
            "float" => Type::Float4,
            "double" => Type::Float8,
            "decimal" => Type::Numeric(Some((10, 0))),
            "timestamp" => Type::Timestamptz,
            "binary" => Type::Bytea,
            _ => Some(Type::from_sql(data_type)?)
                .filter(|ty| !ty.is_string())
                .unwrap_or(Type::Text),
        };
        self.spark_cast(value, &to)
    }

    pub(super) fn spark_cast(&mut self, value: Typed, to: &Type) -> Result<Typed> {
        let is_faithful =
            (is_number(&value.ty) || value.ty.is_string() || value.ty.category() == 'D')
                && *to == to.base()
                && coerces_implicitly(&value.ty, to);
        // A plain cast lets a filter on the column be pushed down.
        if value.ty == *to
            || is_faithful
            || (value.ty == Type::Unknown && value.value().is_none_or(|value| value.is_null()))
        {
            return self.implicit(value, to);
        }
        if (to.element().is_some() || matches!(value.ty, Type::Record(_) | Type::Array(_)))
            && *to != Type::Text
        {
            return self.explicit(value, to);
        }
        let value = self.typed(value)?;
        self.apply(lenient_cast(), vec![value], to.clone())
    }

    pub(super) fn spark_comparands(&mut self, left: Typed, right: Typed) -> Result<(Typed, Typed)> {
        if !needs_coercion(&left, &right) {
            return Ok((left, right));
        }
        Ok((
            self.comparable_with(left.clone(), &right)?,
            self.comparable_with(right, &left)?,
        ))
    }

    fn comparable_with(&mut self, value: Typed, other: &Typed) -> Result<Typed> {
        let is_flag = |number: &Typed| {
            number
                .value()
                .and_then(|value| value.as_i64())
                .filter(|number| (0..=1).contains(number))
        };
        match (&value.ty, &other.ty) {
            (ty, Type::Bool)
                if is_number(ty)
                    && let Some(flag) = is_flag(&value) =>
            {
                Ok(Typed::boolean(lit(flag == 1)))
            }
            (Type::Bool, ty) if is_number(ty) && is_flag(other).is_none() => {
                self.spark_cast(value, &Type::Int4)
            }
            (Type::Jsonb, ty) if is_text(ty) => self.spark_cast(value, &Type::Text),
            (ty, other) if !is_text(ty) || is_text(other) => Ok(value),
            (_, ty) if is_number(ty) => self.spark_cast(
                value,
                if ty.is_float() {
                    &Type::Float8
                } else {
                    &Type::Numeric(None)
                },
            ),
            // Spark keeps a string's time of day when it compares it with a date. At midnight the
            // string becomes a date, so that the comparison can be pushed down.
            (_, Type::Date) => {
                let moment = self.spark_cast(value, &Type::Timestamp)?;
                let is_midnight = matches!(moment.value(), Some(Value::Timestamp(micros))
                    if micros % MICROS_PER_DAY == 0);
                if is_midnight {
                    self.explicit(moment, &Type::Date)
                } else {
                    Ok(moment)
                }
            }
            (_, ty) => self.spark_cast(value, &ty.base()),
        }
    }

    /// Among the branches of CASE, COALESCE or UNION, one string makes all of them strings.
    pub(super) fn spark_alternatives(&mut self, values: Vec<Typed>) -> Result<Vec<Typed>> {
        let is_string = |value: &Typed| {
            value.ty.is_string()
                || (value.ty == Type::Unknown
                    && value.value().is_some_and(|value| !value.is_null()))
        };
        if !values.iter().any(is_string) {
            return Ok(values);
        }
        values
            .into_iter()
            .map(|value| self.spark_cast(value, &Type::Text))
            .collect()
    }

    /// `None` for the operators that mean the same in PostgreSQL.
    pub(super) fn spark_operator(
        &mut self,
        left: &Sql,
        op: &Op,
        right: &Sql,
    ) -> Result<Option<Typed>> {
        if !matches!(
            op,
            Op::Plus
                | Op::Minus
                | Op::Multiply
                | Op::Divide
                | Op::Modulo
                | Op::StringConcat
                | Op::PGRegexMatch
                | Op::PGRegexNotMatch
                | Op::PGExp
                | Op::BitwiseXor
        ) {
            return Ok(None);
        }
        let operands = self.exprs([left, right])?;
        Ok(Some(match op {
            Op::StringConcat => self.spark_call("concat", operands)?,
            Op::PGRegexMatch => self.spark_call("rlike", operands)?,
            Op::PGRegexNotMatch => Typed::boolean(!self.spark_call("rlike", operands)?.expr),
            Op::PGExp | Op::BitwiseXor => self.operator("#", operands)?,
            _ => self.spark_arithmetic(&op.to_string(), operands)?,
        }))
    }

    pub(super) fn spark_arithmetic(
        &mut self,
        operator: &str,
        operands: Vec<Typed>,
    ) -> Result<Typed> {
        let mut numbers = self.spark_numbers(operands)?;
        if operator == "/"
            && numbers
                .iter()
                .all(|number| number.ty.is_integer() || number.ty.is_float())
        {
            numbers = numbers
                .into_iter()
                .map(|number| self.spark_cast(number, &Type::Float8))
                .collect::<Result<_>>()?;
        }
        if let ("/" | "%", [dividend, divisor]) = (operator, &mut numbers[..]) {
            if operator == "%" && (dividend.ty.is_float() || divisor.ty.is_float()) {
                return self.spark_call("remainder", numbers);
            }
            if !is_number(&divisor.ty) {
                return Err(Error::unsupported(format!(
                    "division by a value of type {}",
                    divisor.ty
                )));
            }
            *divisor = self.call("spark unless zero", vec![divisor.clone()])?;
        }
        self.operator(operator, numbers)
    }

    /// Where a number is wanted, a string is read as a double.
    pub(super) fn spark_numbers(&mut self, values: Vec<Typed>) -> Result<Vec<Typed>> {
        values
            .into_iter()
            .map(|value| {
                if is_text(&value.ty) {
                    self.spark_cast(value, &Type::Float8)
                } else {
                    Ok(value)
                }
            })
            .collect()
    }
}
