//! Which casts exist, where each may be applied unasked, and what it does.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::datetime::MICROS_PER_DAY;
use elastigres_types::inet::Inet;
use elastigres_types::json::Node;
use elastigres_types::numeric::Rounding;
use elastigres_types::{Error, Interval, Numeric, Result, Type, Value, Zone, bail, datetime, err};

use crate::call::Call;
use crate::declaration::{Buckets, Declaration, FixedScale, FunctionRole, Proviso};
use crate::kernels::Columns;
use crate::kernels::numeric::Arithmetic;
use crate::{Function, kernels};

/// The conversion of a column's values for storing them in a column of another type.
#[derive(Clone, Debug)]
pub struct Cast(Option<Call>);

/// The cast that INSERT applies, or 42804.
pub fn assignment_cast(from: &Type, to: &Type, zone: &Zone) -> Result<Cast> {
    if coercion(from, to).is_none_or(|needed| needed > Coercion::Assignment) {
        return Err(err!(
            DatatypeMismatch,
            "a value of type {from} cannot be stored as {to}"
        )
        .with_hint("You will need to rewrite or cast the expression."));
    }
    Ok(Cast(
        (!is_relabelling(from, to)).then(|| call(from, to, Coercion::Assignment, zone)),
    ))
}

impl Cast {
    pub fn apply(&self, column: &ArrayRef) -> Result<ArrayRef> {
        let Some(call) = &self.0 else {
            return Ok(Arc::clone(column));
        };
        Ok(call
            .evaluate_columns(&[ColumnarValue::Array(Arc::clone(column))], column.len())?
            .into_array(column.len())?)
    }
}

/// How firmly a cast must be asked for.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub enum Coercion {
    Implicit,
    Assignment,
    Explicit,
}

/// The place of a number type in the order of implicit casts.
pub fn number_rank(ty: &Type) -> Option<usize> {
    [
        Type::Int2,
        Type::Int4,
        Type::Int8,
        Type::Numeric(None),
        Type::Float4,
        Type::Float8,
    ]
    .iter()
    .position(|known| std::mem::discriminant(known) == std::mem::discriminant(ty))
}

pub fn coerces_implicitly(from: &Type, to: &Type) -> bool {
    coercion(from, to) == Some(Coercion::Implicit)
}

/// pg_cast, and the casts through text that PostgreSQL adds to it.
pub fn coercion(from: &Type, to: &Type) -> Option<Coercion> {
    use Coercion::{Assignment, Explicit, Implicit};
    use Type::*;
    if let (Some(from), Some(to)) = (number_rank(from), number_rank(to)) {
        return Some(if from <= to { Implicit } else { Assignment });
    }
    let is_oid = |ty: &Type| *ty == Oid || ty.is_reg();
    Some(match (from, to) {
        (Unknown, _) => Implicit,
        (_, Array(to)) if from.element().is_some() => return coercion(from.element()?, to),
        (Record(from), Record(to)) if from.len() == to.len() => from
            .iter()
            .zip(to.iter())
            .try_fold(Implicit, |needed, (from, to)| {
                Some(needed.max(coercion(&from.ty, &to.ty)?))
            })?,
        (Record(_), Record(_)) => return None,
        _ if std::mem::discriminant(from) == std::mem::discriminant(to) => Implicit,
        (Int2 | Int4 | Int8 | Oid, _) if is_oid(to) => Implicit,
        (_, Oid) if is_oid(from) => Implicit,
        (_, Int4 | Int8) if is_oid(from) => Assignment,
        (Text | Varchar(_), Regclass) | (InternalChar | NodeTree | Name, Text) | (Cidr, Inet) => {
            Implicit
        }
        (Text | Varchar(_) | Char(_), _) if to.is_string() => Implicit,
        (Date, Timestamp | Timestamptz) | (Timestamp, Timestamptz) | (Time, Interval) => Implicit,
        // A geo_point column is jsonb.
        (Jsonb | Text | Varchar(_), Geometry) => Implicit,
        (Geometry, Json | Jsonb) => Explicit,
        (Timestamp | Timestamptz, Date | Time | Timestamp) | (Interval, Time) | (Inet, Cidr) => {
            Assignment
        }
        (Json, Jsonb) | (Jsonb, Json) | (Text | Varchar(_) | Char(_), InternalChar) => Assignment,
        (Int4, Bool | InternalChar) | (Bool | InternalChar, Int4) | (Jsonb, Bool) => Explicit,
        (Jsonb, _) if number_rank(to).is_some() => Explicit,
        _ if to.is_string() => Assignment,
        _ if from.is_string() => Explicit,
        _ => return None,
    })
}

/// Whether the cast leaves every value as it is held.
pub fn is_relabelling(from: &Type, to: &Type) -> bool {
    match (from, to) {
        _ if from == to => true,
        (_, Type::Array(to)) => from.element().is_some_and(|from| is_relabelling(from, to)),
        (Type::Numeric(_), Type::Numeric(None))
        | (Type::Char(_), Type::Char(None))
        | (Type::Jsonb, Type::Json) => true,
        (
            Type::Text
            | Type::Varchar(_)
            | Type::Name
            | Type::InternalChar
            | Type::NodeTree
            | Type::Unknown,
            Type::Text | Type::Varchar(None) | Type::Char(None),
        ) => true,
        _ => false,
    }
}

/// Whether Arrow's own cast gives the same value, and never fails.
pub fn is_widening(from: &Type, to: &Type) -> bool {
    matches!(
        (from, to),
        (Type::Int2, Type::Int4)
            | (Type::Int2 | Type::Int4, Type::Int8)
            | (Type::Int2 | Type::Int4 | Type::Float4, Type::Float8)
    )
}

pub fn call(from: &Type, to: &Type, how: Coercion, zone: &Zone) -> Call {
    let mut function = Function::new("cast(any) -> any", move |args| {
        convert(
            args[0].clone(),
            &args.types[0],
            args.returns,
            how,
            args.zone,
        )
    })
    .declaring(&declarations(from, to));
    function.coercion = Some(how);
    let function = with_kernel(function, from, to);
    Call::new(Arc::new(function), vec![from.clone()], to.clone(), zone)
}

fn with_kernel(cast: Function, from: &Type, to: &Type) -> Function {
    let is_numeric = matches!(from, Type::Numeric(_));
    let is_text = matches!(from, Type::Text | Type::Varchar(_));
    let reads_as_numeric = is_numeric || is_text || from.is_integer();
    match *to {
        Type::Numeric(None) if reads_as_numeric => cast.computing(Arithmetic::Keep),
        Type::Numeric(Some((precision, scale @ 0..))) if reads_as_numeric => {
            cast.computing(Arithmetic::Fit {
                precision: precision.into(),
                scale: scale.unsigned_abs().into(),
            })
        }
        Type::Float8 if is_numeric => cast.computing(Arithmetic::Keep),
        _ if is_numeric && to.is_integer() => cast.computing(Arithmetic::Round(Rounding::HalfAway)),
        _ if is_text && to.is_integer() => cast.vectorised(kernels::text::integers),
        _ if from.is_integer() && (to.is_integer() || to.is_float() || *to == Type::Text) => {
            cast.vectorised(integer_kernel)
        }
        _ if is_moment(from) && is_moment(to) && from != to => cast.vectorised(moment_kernel),
        _ => cast,
    }
}

fn integer_kernel(args: &Columns) -> Result<Option<ColumnarValue>> {
    Ok(kernels::checked_cast(
        &args[0].to_array(1)?,
        &args.call.returns,
    ))
}

fn moment_kernel(args: &Columns) -> Result<Option<ColumnarValue>> {
    let Call { returns, zone, .. } = args.call;
    kernels::time::converted(args, 0, |moment| {
        let local = match args.call.args[0] {
            Type::Date => datetime::date_to_timestamp(moment)?,
            Type::Timestamptz => zone.to_local(moment),
            _ => moment,
        };
        Ok(from_local(local, returns, zone)?
            .as_i64()
            .unwrap_or_default())
    })
}

fn is_moment(ty: &Type) -> bool {
    matches!(ty, Type::Date | Type::Timestamp | Type::Timestamptz)
}

fn declarations(from: &Type, to: &Type) -> Vec<Declaration> {
    let cannot_fail = coerces_implicitly(from, to) || from.category() == 'D';
    let keeps_order = (from.is_number() && to.is_number()) || (is_moment(from) && is_moment(to));
    let fixes_scale = matches!(to, Type::Numeric(_)) && (from.is_integer() || to.modifier() >= 0);
    [
        Some(Declaration::Role(FunctionRole::Cast)),
        fixes_scale.then_some(Declaration::FixedScale(FixedScale::Always)),
        cannot_fail.then_some(Declaration::CannotFail),
        keeps_order.then_some(Declaration::rises_with(0, Proviso::Always)),
        (*to == Type::Date).then_some(Declaration::Buckets(Buckets::Day)),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// Converts a value by a cast that [`coercion`] allows.
pub fn convert(value: Value, from: &Type, to: &Type, how: Coercion, zone: &Zone) -> Result<Value> {
    let converted = match (value, from, to) {
        (Value::Null, ..) => Value::Null,
        (Value::Array(items), _, Type::Array(element)) => {
            let from = from.element().unwrap_or(from);
            Value::Array(
                items
                    .into_iter()
                    .map(|item| convert(item, from, element, how, zone))
                    .collect::<Result<_>>()?,
            )
        }
        (Value::Record(fields), Type::Record(from), Type::Record(to)) => Value::Record(
            fields
                .into_iter()
                .zip(from.iter().zip(to.iter()))
                .map(|(field, (from, to))| convert(field, &from.ty, &to.ty, how, zone))
                .collect::<Result<_>>()?,
        ),
        (Value::Text(text), Type::Unknown, Type::Array(_)) => convert(
            Value::parse(&text, &to.base(), zone)?,
            &to.base(),
            to,
            how,
            zone,
        )?,
        (value, ..) if from.base() == to.base() => value,
        (value, ..) => convert_scalar(value, from, &to.base(), zone)?,
    };
    match (converted, to) {
        (Value::Text(text), Type::Varchar(Some(length)) | Type::Char(Some(length)))
            if how == Coercion::Explicit =>
        {
            Value::Text(text.chars().take(*length as usize).collect()).fit(to)
        }
        (converted, _) => converted.fit(to),
    }
}

fn convert_scalar(value: Value, from: &Type, to: &Type, zone: &Zone) -> Result<Value> {
    use Type::*;
    Ok(match (&value, from, to) {
        (Value::Bool(flag), _, Int4) => i32::from(*flag).into(),
        (Value::Bool(flag), _, Text | Varchar(_) | Char(_)) => flag.to_string().into(),
        (Value::Int4(number), _, Bool) => (*number != 0).into(),
        (Value::Int4(number), _, InternalChar) => match u8::try_from(*number) {
            Ok(byte @ ..128) => char::from(byte).to_string().replace('\0', "").into(),
            _ => return Err(Error::out_of_range(to)),
        },
        (Value::Text(text), InternalChar, Int4) => {
            i32::from(text.bytes().next().unwrap_or(0)).into()
        }
        (Value::Text(text), Char(_), _) if to.is_string() || *to == InternalChar => {
            Value::parse(text.trim_end_matches(' '), to, zone)?
        }
        (Value::Text(text), Inet, Text | Varchar(_) | Char(_)) => {
            self::Inet::of(text).to_string().into()
        }
        (Value::Text(text), Inet, Cidr) => self::Inet::of(text).network().to_value(to),
        (Value::Text(text), Jsonb, _) if *to == Bool || number_rank(to).is_some() => {
            match Node::parse(text)? {
                Node::Bool(flag) if *to == Bool => flag.into(),
                Node::Number(digits) if *to != Bool => {
                    convert_number(&Value::Numeric(digits.parse()?), to)?
                }
                Node::Number(_) => bail!(
                    InvalidParameterValue,
                    "cannot cast jsonb numeric to type {to}"
                ),
                node => bail!(
                    InvalidParameterValue,
                    "cannot cast jsonb {} to type {to}",
                    node.kind()
                ),
            }
        }
        (_, Geometry, Json | Jsonb)
            if let Some(geometry) = elastigres_types::geo::Geometry::of(&value) =>
        {
            Value::parse(&geometry.to_geojson(usize::MAX), to, zone)?
        }
        (Value::Text(text), ..) => Value::parse(text, to, zone)?,
        _ if to.is_string() => Value::parse(&value.to_text(from, zone), to, zone)?,
        (Value::Oid(oid) | Value::Reg(oid, _), _, Int4) => oid.cast_signed().into(),
        (_, _, Oid | Regtype) => {
            let number = value.as_i64().unwrap_or_default();
            let oid = if *from == Int8 {
                u32::try_from(number).map_err(|_| Error::out_of_range("OID"))?
            } else {
                number as u32
            };
            if *to == Oid {
                oid.into()
            } else {
                Value::parse(&oid.to_string(), to, zone)?
            }
        }
        (Value::Time(micros), ..) => self::Interval::new(0, 0, *micros)?.into(),
        (Value::Interval(interval), ..) => Value::Time(interval.micros.rem_euclid(MICROS_PER_DAY)),
        (Value::Date(days), ..) => {
            from_local(datetime::date_to_timestamp((*days).into())?, to, zone)?
        }
        (Value::Timestamp(micros), ..) => from_local(*micros, to, zone)?,
        (Value::Timestamptz(micros), ..) => from_local(zone.to_local(*micros), to, zone)?,
        _ => convert_number(&value, to)?,
    })
}

fn from_local(micros: i64, to: &Type, zone: &Zone) -> Result<Value> {
    let checked = |micros| {
        if datetime::is_finite(micros) {
            datetime::checked_timestamp(micros)
        } else {
            Ok(micros)
        }
    };
    Ok(match to {
        Type::Date => Value::Date(datetime::timestamp_to_date(micros)),
        Type::Time => datetime::is_finite(micros)
            .then(|| Value::Time(datetime::split(micros).1))
            .into(),
        Type::Timestamp => Value::Timestamp(checked(micros)?),
        _ => Value::Timestamptz(checked(zone.to_instant(micros))?),
    })
}

fn convert_number(value: &Value, to: &Type) -> Result<Value> {
    match (value, value.as_i64(), value.as_f64(), to) {
        (Value::Numeric(_), .., Type::Numeric(_)) => Ok(value.clone()),
        (Value::Numeric(number), .., Type::Float4 | Type::Float8) => {
            Value::parse(&number.to_string(), to, &Zone::utc())
        }
        (Value::Numeric(number), ..) if to.is_integer() => {
            Value::integer(number.to_integer(to)?, to)
        }
        (_, Some(integer), _, Type::Numeric(_)) => Ok(Numeric::from(integer).into()),
        (_, Some(integer), _, Type::Float4) => Ok((integer as f32).into()),
        (_, Some(integer), _, Type::Float8) => Ok((integer as f64).into()),
        (_, Some(integer), ..) if to.is_integer() => Value::integer(integer, to),
        (Value::Float4(float), .., Type::Numeric(_)) => {
            Ok(Numeric::from_float((*float).into(), f32::DIGITS as usize).into())
        }
        (_, _, Some(float), Type::Numeric(_)) => {
            Ok(Numeric::from_float(float, f64::DIGITS as usize).into())
        }
        (_, _, Some(float), Type::Float8) => Ok(float.into()),
        (_, _, Some(float), Type::Float4) => crate::builtins::checked_float(
            f64::from(float as f32),
            float.is_infinite(),
            float == 0.0,
        )
        .map(|float| (float as f32).into()),
        (_, _, Some(float), _) if float.is_finite() => {
            Value::integer(float.round_ties_even() as i128, to)
        }
        (_, _, Some(_), _) => Err(Error::out_of_range(to)),
        _ => Err(Error::unsupported(format!("this cast to {to}"))),
    }
}
