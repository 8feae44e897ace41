//! Literals and parameters.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, lit};
use elastigres_functions::call::{contains, literal};
use elastigres_types::datetime::Unit;
use elastigres_types::{Error, Interval, Result, Type, Value, bail};
use sqlparser::ast;

use crate::outer_value::placeholder;
use crate::{Binder, Typed};

/// The protocol counts parameters in 16 bits.
const MAX_PARAMETERS: usize = u16::MAX as usize;

impl Typed {
    pub(crate) fn constant(value: impl Into<Value>, ty: Type) -> Result<Self> {
        Ok(Self::new(lit(value.into().to_scalar(&ty)?), ty))
    }

    pub(crate) fn text(text: impl Into<String>) -> Self {
        Self::new(lit(text.into()), Type::Text)
    }

    pub(crate) fn integer(value: i32) -> Self {
        Self::new(lit(value), Type::Int4)
    }

    /// NULL, or a quoted literal, before its type is known.
    pub(crate) fn untyped(text: Option<String>) -> Self {
        Self::new(lit(ScalarValue::Utf8(text)), Type::Unknown)
    }

    /// The value, if this is a literal.
    pub(crate) fn value(&self) -> Option<Value> {
        Value::from_scalar(literal(&self.expr)?, &self.ty).ok()
    }
}

/// The index of the parameter that `expr` stands for while it has no value.
pub(crate) fn parameter_index(expr: &Expr) -> Option<usize> {
    match expr {
        Expr::Placeholder(placeholder) => placeholder.id[1..].parse::<usize>().ok()?.checked_sub(1),
        _ => None,
    }
}

pub(crate) fn number(digits: &str) -> Result<Typed> {
    if digits.contains(|c: char| !c.is_ascii_digit() && !".eE+-".contains(c)) {
        bail!(
            SyntaxError,
            "trailing junk after numeric literal at or near \"{digits}\""
        );
    }
    match (digits.parse::<i32>(), digits.parse::<i64>()) {
        (Ok(small), _) => Ok(Typed::integer(small)),
        (_, Ok(large)) => Typed::constant(large, Type::Int8),
        _ => Typed::constant(Value::Numeric(digits.parse()?), Type::Numeric(None)),
    }
}

pub(crate) fn string(value: &ast::Value) -> Option<&str> {
    match value {
        ast::Value::SingleQuotedString(text)
        | ast::Value::EscapedStringLiteral(text)
        | ast::Value::UnicodeStringLiteral(text)
        | ast::Value::NationalStringLiteral(text) => Some(text),
        ast::Value::DollarQuotedString(quoted) => Some(&quoted.value),
        _ => None,
    }
}

impl Binder<'_> {
    pub(crate) fn literal(&mut self, literal: &ast::ValueWithSpan) -> Result<Typed> {
        let value = match (&literal.value, string(&literal.value)) {
            (_, Some(text)) if text.contains('\0') => bail!(
                CharacterNotInRepertoire,
                "invalid byte sequence for encoding \"UTF8\": 0x00"
            ),
            (_, Some(text)) => Typed::untyped(Some(text.to_owned())),
            (ast::Value::Null, _) => Typed::untyped(None),
            (ast::Value::Boolean(value), _) => Typed::boolean(lit(*value)),
            (ast::Value::Number(digits, _), _) => number(digits)?,
            (ast::Value::Placeholder(name), _) => self.parameter(name)?,
            (other, _) => return Err(Error::unsupported(format!("the literal {other}"))),
        };
        Ok(value.at(literal.span.start))
    }

    fn parameter(&mut self, name: &str) -> Result<Typed> {
        let Some(number) = name
            .strip_prefix('$')
            .and_then(|number| number.parse::<usize>().ok())
        else {
            bail!(SyntaxError, "syntax error at or near \"{name}\"")
        };
        let values = self.context.parameter_values.as_deref();
        if !(1..=values.map_or(MAX_PARAMETERS, <[Value]>::len)).contains(&number) {
            bail!(UndefinedParameter, "there is no parameter {name}");
        }
        self.parameters
            .resize(self.parameters.len().max(number), None);
        let ty = self.parameters[number - 1].clone().unwrap_or(Type::Unknown);
        match values.map(|values| &values[number - 1]) {
            None => Ok(Typed::new(
                placeholder(format!("${number}"), ty.arrow()),
                ty,
            )),
            Some(Value::Reg(_, name)) if ty != Type::Regtype => {
                self.explicit(Typed::untyped(Some(name.clone())), &ty)
            }
            Some(value) => Typed::constant(value.clone(), ty),
        }
    }

    /// The value as an interval with the given fields, such as `DAY TO HOUR`.
    pub(crate) fn interval_to(&mut self, value: Typed, fields: &str) -> Result<Typed> {
        let last_field = fields.rsplit(' ').next().unwrap_or_default();
        let unit = Unit::parse(last_field).unwrap_or(Unit::Second);
        let value = match value.value().filter(|_| value.ty == Type::Unknown) {
            Some(Value::Text(mut text)) => {
                // With a fraction, two numbers are read as minutes and seconds.
                if fields == "MINUTE TO SECOND"
                    && text.matches(':').count() == 1
                    && !text.contains('.')
                {
                    text.push_str(".0");
                }
                Typed::constant(
                    Interval::parse(&text, unit).map_err(|error| error.with_position(value.at))?,
                    Type::Interval,
                )?
            }
            _ => self.explicit(value, &Type::Interval)?,
        };
        if unit == Unit::Second {
            Ok(value)
        } else {
            self.call("date_trunc", vec![Typed::text(last_field), value])
        }
    }

    pub(crate) fn interval(&mut self, interval: &ast::Interval) -> Result<Typed> {
        let ast::Expr::Value(literal) = interval.value.as_ref() else {
            bail!(
                SyntaxError,
                "syntax error at or near \"{}\"",
                interval.value
            )
        };
        let Some(text) = string(&literal.value) else {
            bail!(SyntaxError, "syntax error at or near \"{literal}\"")
        };
        let fields = interval
            .leading_field
            .iter()
            .chain(&interval.last_field)
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(" TO ");
        let value = self.interval_to(
            Typed::untyped(Some(text.to_owned())).at(literal.span.start),
            &fields,
        )?;
        self.with_precision(
            value,
            interval
                .fractional_seconds_precision
                .or(interval.leading_precision),
        )
    }
}

/// Whether `expr` holds a parameter that has no value, as when a statement is only described.
pub(crate) fn awaits_parameters(expr: &Expr) -> bool {
    contains(expr, |part| parameter_index(part).is_some())
}
