//! Casts, written or implied, and the search for a type that several values share.

use datafusion::logical_expr::{Cast, Expr};
use elastigres_functions::call::{Call, literal};
use elastigres_functions::cast;
use elastigres_functions::cast::{Coercion, coerces_implicitly, coercion};
use elastigres_types::{Error, Result, Type, Value, bail, err};
use sqlparser::ast;

use crate::literal::parameter_index;
use crate::outer_value::placeholder;
use crate::{Binder, Typed, exprs};

impl Binder<'_> {
    /// Binds `CAST(operand AS data_type)`.
    pub(crate) fn cast_expr(
        &mut self,
        operand: &ast::Expr,
        data_type: &ast::DataType,
    ) -> Result<Typed> {
        let to = Type::from_sql(data_type)?;
        let value = match (super::expr::unnested(operand), &to) {
            (ast::Expr::Array(array), Type::Array(element)) => self.array(array, Some(element))?,
            _ => self.expr(operand)?,
        };
        self.cast_as_written(value, data_type, &to)
    }

    /// Also applies what [`Type`] does not record: the precision of times, the fields of intervals.
    pub(crate) fn cast_as_written(
        &mut self,
        value: Typed,
        data_type: &ast::DataType,
        to: &Type,
    ) -> Result<Typed> {
        match data_type {
            ast::DataType::Interval {
                fields: Some(fields),
                precision,
            } => {
                let value = self.interval_to(value, &fields.to_string())?;
                self.with_precision(value, *precision)
            }
            ast::DataType::Timestamp(precision, _)
            | ast::DataType::Time(precision, _)
            | ast::DataType::Interval { precision, .. } => {
                let value = self.explicit(value, to)?;
                self.with_precision(value, *precision)
            }
            ast::DataType::Custom(_, modifiers)
                if to.element().is_some()
                    && let [length] = &modifiers[..] =>
            {
                let vector = self.explicit(value, to)?;
                self.call(
                    "vector of length",
                    vec![vector, Typed::untyped(Some(length.to_string()))],
                )
            }
            _ => self.explicit(value, to),
        }
    }

    pub(crate) fn with_precision(&mut self, value: Typed, decimals: Option<u64>) -> Result<Typed> {
        match decimals {
            Some(decimals @ ..6) => self.call(
                "round seconds",
                vec![value, Typed::integer(decimals as i32)],
            ),
            _ => Ok(value),
        }
    }

    pub(crate) fn explicit(&mut self, value: Typed, to: &Type) -> Result<Typed> {
        self.cast(value, to, Coercion::Explicit)
    }

    pub(crate) fn implicit(&mut self, value: Typed, to: &Type) -> Result<Typed> {
        self.cast(value, to, Coercion::Implicit)
    }

    /// The value, as text if nothing has given it a type.
    pub(crate) fn typed(&mut self, value: Typed) -> Result<Typed> {
        if value.ty == Type::Unknown {
            self.implicit(value, &Type::Text)
        } else {
            Ok(value)
        }
    }

    /// The value as the argument of a construct that takes one type, such as WHERE or LIMIT.
    pub(crate) fn argument_of(
        &mut self,
        construct: &str,
        operand: &ast::Expr,
        ty: &Type,
    ) -> Result<Typed> {
        let value = self.expr(operand)?;
        if coercion(&value.ty, ty).is_none_or(|needed| needed > Coercion::Assignment) {
            return Err(err!(
                DatatypeMismatch,
                "argument of {construct} must be type {ty}, not type {}",
                value.ty.base()
            )
            .with_position(super::start(operand)));
        }
        self.cast(value, ty, Coercion::Assignment)
    }

    pub(crate) fn cast(&mut self, value: Typed, to: &Type, how: Coercion) -> Result<Typed> {
        let (from, at) = (value.ty.clone(), value.at);
        if coercion(&from, to).is_none_or(|needed| needed > how) {
            bail!(
                CannotCoerce,
                "cannot cast type {} to {}",
                from.base(),
                to.base()
            );
        }
        let cast = if from == Type::Unknown {
            self.give_type(value, to, how)
                .map_err(|error| error.with_position(at))?
        } else if cast::is_relabelling(&from, to) {
            Typed {
                ty: to.clone(),
                ..value
            }
        } else if needs_catalog(to) {
            let argument = self.explicit(
                value,
                if from.is_string() {
                    &Type::Text
                } else {
                    &Type::Oid
                },
            )?;
            self.call(&to.typname(), vec![argument])?
        } else if to.element().is_some_and(needs_catalog) {
            return Err(Error::unsupported(format!("a cast to {to}")));
        } else if cast::is_widening(&from, to) && literal(&value.expr).is_none() {
            Typed::new(
                Expr::Cast(Cast::new(Box::new(value.expr), to.arrow())),
                to.clone(),
            )
        } else {
            self.invoke(cast::call(&from, to, how, &self.context.zone), vec![value])?
        };
        Ok(cast.at(at))
    }

    /// Reads a quoted literal as `to`, or settles a parameter's type.
    fn give_type(&mut self, value: Typed, to: &Type, how: Coercion) -> Result<Typed> {
        if let Some(index) = parameter_index(&value.expr) {
            let inferred = self.parameters[index].get_or_insert(to.base()).clone();
            if inferred != to.base() {
                return Err(err!(
                    AmbiguousParameter,
                    "inconsistent types deduced for parameter ${}",
                    index + 1
                )
                .with_detail(format!("{inferred} versus {to}")));
            }
            return Ok(Typed::new(
                placeholder(format!("${}", index + 1), to.arrow()),
                to.clone(),
            ));
        }
        match value.value() {
            Some(Value::Null) => Typed::constant(Value::Null, to.clone()),
            Some(Value::Text(text))
                if to.category() == 'D' && text.trim().eq_ignore_ascii_case("now") =>
            {
                self.explicit(self.now()?, to)
            }
            Some(text) if !needs_catalog(to.element().unwrap_or(to)) => Typed::constant(
                cast::convert(text, &Type::Unknown, to, how, &self.context.zone)?,
                to.clone(),
            ),
            _ => self.explicit(
                Typed {
                    ty: Type::Text,
                    ..value
                },
                to,
            ),
        }
    }

    pub(crate) fn now(&self) -> Result<Typed> {
        Typed::constant(
            Value::Timestamptz(self.context.transaction_start),
            Type::Timestamptz,
        )
    }

    /// Applies a resolved function, at once if its arguments are constants.
    pub(crate) fn invoke(&mut self, call: Call, args: Vec<Typed>) -> Result<Typed> {
        let (args, returns) = (exprs(args), call.returns.clone());
        match call
            .constant_arguments(&args)
            .map(|values| call.evaluate(&values))
        {
            Some(Ok(value)) => return Typed::constant(value, returns),
            Some(Err(_)) => self.has_failing_constant = true,
            None => {}
        }
        Ok(Typed::new(call.into_expr(args), returns))
    }

    /// The values, cast to the type that `construct` (CASE, UNION, ...) gives them.
    pub(crate) fn unify(
        &mut self,
        construct: &str,
        values: Vec<Typed>,
    ) -> Result<(Vec<Typed>, Type)> {
        let values = self.rules.convert_alternatives(self, values)?;
        let ty = common_type(values.iter().map(|value| &value.ty)).map_err(|(left, right)| {
            let at = values
                .iter()
                .find(|value| value.ty.base() == right)
                .map(|value| value.at);
            err!(
                DatatypeMismatch,
                "{construct} types {left} and {right} cannot be matched"
            )
            .with_position(at.unwrap_or(values[0].at))
        })?;
        let convert = |value: Typed| match coerces_implicitly(&value.ty, &ty) {
            true => self.implicit(value, &ty),
            false => bail!(
                CannotCoerce,
                "{construct} could not convert type {} to {ty}",
                value.ty
            ),
        };
        Ok((values.into_iter().map(convert).collect::<Result<_>>()?, ty))
    }
}

fn needs_catalog(ty: &Type) -> bool {
    ty.is_reg() && *ty != Type::Regtype
}

/// PostgreSQL's choice of one type for several values, or two types that rule it out.
pub(crate) fn common_type<'t>(
    types: impl Iterator<Item = &'t Type> + Clone,
) -> Result<Type, (Type, Type)> {
    let mut known = types.clone().filter(|ty| **ty != Type::Unknown);
    let Some(mut chosen) = known.next() else {
        return Ok(Type::Text);
    };
    for ty in known {
        if ty.category() != chosen.category() {
            return Err((chosen.base(), ty.base()));
        }
        if !chosen.is_preferred()
            && coerces_implicitly(chosen, ty)
            && !coerces_implicitly(ty, chosen)
        {
            chosen = ty;
        }
    }
    Ok(if types.into_iter().all(|ty| ty == chosen) {
        chosen.clone()
    } else {
        chosen.base()
    })
}
