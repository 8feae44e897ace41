//! Reads the names of types.

use std::str::FromStr;

use sqlparser::ast::{ArrayElemTypeDef, DataType};

use crate::{Error, Result, Type, bail};

const MAX_CHARACTERS: i64 = 10_485_760;
const MAX_NUMERIC_PRECISION: i64 = 1000;

/// PostgreSQL's types that are not implemented. Naming one is reported as unsupported, and not as a
/// type that does not exist.
const UNSUPPORTED: &[&str] = &[
    "bit",
    "bit varying",
    "varbit",
    "box",
    "cid",
    "circle",
    "daterange",
    "int4range",
    "int8range",
    "jsonpath",
    "line",
    "lseg",
    "macaddr",
    "macaddr8",
    "money",
    "numrange",
    "path",
    "pg_lsn",
    "point",
    "polygon",
    "regconfig",
    "regoper",
    "regoperator",
    "regprocedure",
    "tid",
    "time with time zone",
    "timetz",
    "tsquery",
    "tsrange",
    "tstzrange",
    "tsvector",
    "xid8",
    "xml",
];

impl Type {
    /// The type that a statement names. The precision of a time type is not part of it.
    pub fn from_sql(data_type: &DataType) -> Result<Type> {
        match data_type {
            DataType::Array(
                ArrayElemTypeDef::SquareBracket(element, _)
                | ArrayElemTypeDef::Qualified(element, _),
            ) => Ok(array_of(Type::from_sql(element)?)),
            DataType::Interval { .. } => Ok(Type::Interval),
            other => other.to_string().parse(),
        }
    }
}

impl FromStr for Type {
    type Err = Error;

    fn from_str(text: &str) -> Result<Type> {
        let text = text.trim();
        if let Some((element, _)) = text
            .strip_suffix(']')
            .and_then(|text| text.rsplit_once('['))
        {
            return element.parse().map(array_of);
        }
        if let Some(ty) = extension_type(text) {
            return Ok(ty);
        }
        let (name, modifiers) = split_modifiers(text)?;
        let (name, quoted) = unqualified(&name);
        let spelled = if quoted {
            None
        } else {
            from_keywords(&name, &modifiers)?
        };
        match spelled
            .or_else(|| Type::from_typname(&name))
            .or_else(|| information_schema_domain(&name))
        {
            Some(ty) => apply_modifiers(ty, &name, &modifiers),
            None if UNSUPPORTED.contains(&name.as_str()) => {
                Err(Error::unsupported(format!("type {name}")))
            }
            None => bail!(UndefinedObject, "type \"{name}\" does not exist"),
        }
    }
}

/// The types of pgvector and PostGIS. What stands in their parentheses is not part of a [`Type`].
fn extension_type(text: &str) -> Option<Type> {
    match &*text.split('(').next()?.trim().to_ascii_lowercase() {
        "vector" => Some(Type::Float4.array()),
        "geometry" | "geography" => Some(Type::Geometry),
        _ => None,
    }
}

/// PostgreSQL's array types do not record their number of dimensions.
fn array_of(element: Type) -> Type {
    match element {
        Type::Array(_) => element,
        _ => element.array(),
    }
}

fn split_modifiers(text: &str) -> Result<(String, Vec<i64>)> {
    let Some((before, (inside, after))) = text
        .split_once('(')
        .and_then(|(before, rest)| Some((before, rest.split_once(')')?)))
    else {
        return Ok((text.to_owned(), Vec::new()));
    };
    let Ok(modifiers) = inside
        .split(',')
        .map(|number| number.trim().parse())
        .collect()
    else {
        bail!(SyntaxError, "invalid type modifier in \"{text}\"");
    };
    Ok((format!("{before} {after}"), modifiers))
}

/// The folded name without its schema, and whether it was quoted.
fn unqualified(name: &str) -> (String, bool) {
    let name = name.trim();
    let is_system = |schema: &str| {
        ["pg_catalog", "information_schema"]
            .iter()
            .any(|system| schema.trim_matches('"').eq_ignore_ascii_case(system))
    };
    let name = name
        .split_once('.')
        .filter(|(schema, _)| is_system(schema))
        .map_or(name, |(_, name)| name);
    match name
        .strip_prefix('"')
        .and_then(|name| name.strip_suffix('"'))
    {
        Some(quoted) => (quoted.to_owned(), true),
        None => (
            name.split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
                .to_ascii_lowercase(),
            false,
        ),
    }
}

fn from_keywords(name: &str, modifiers: &[i64]) -> Result<Option<Type>> {
    Ok(Some(match name {
        "boolean" => Type::Bool,
        "smallint" => Type::Int2,
        "int" | "integer" => Type::Int4,
        "bigint" => Type::Int8,
        "real" => Type::Float4,
        "double precision" => Type::Float8,
        "float" => match modifiers {
            [1..=24] => Type::Float4,
            [] | [25..=53] => Type::Float8,
            _ => bail!(
                InvalidParameterValue,
                "precision for type float must be between 1 and 53 bits"
            ),
        },
        "decimal" | "dec" => Type::Numeric(None),
        "character varying" | "char varying" => Type::Varchar(None),
        "character" | "char" | "nchar" => Type::Char(Some(1)),
        "time without time zone" => Type::Time,
        "timestamp without time zone" => Type::Timestamp,
        "timestamp with time zone" => Type::Timestamptz,
        _ => return Ok(None),
    }))
}

fn information_schema_domain(name: &str) -> Option<Type> {
    match name {
        "sql_identifier" => Some(Type::Name),
        "cardinal_number" => Some(Type::Int4),
        "character_data" | "yes_or_no" => Some(Type::Varchar(None)),
        _ => None,
    }
}

fn apply_modifiers(ty: Type, name: &str, modifiers: &[i64]) -> Result<Type> {
    let length = |length: i64| match length {
        1..=MAX_CHARACTERS => Ok(Some(length as u32)),
        ..=0 => bail!(
            InvalidParameterValue,
            "length for type {name} must be at least 1"
        ),
        _ => bail!(
            InvalidParameterValue,
            "length for type {name} cannot exceed {MAX_CHARACTERS}"
        ),
    };
    match (&ty, modifiers) {
        (_, []) | (Type::Time | Type::Timestamp | Type::Timestamptz | Type::Interval, [_]) => {
            Ok(ty)
        }
        (_, [_]) if name == "float" => Ok(ty),
        (Type::Varchar(_), [characters]) => length(*characters).map(Type::Varchar),
        (Type::Char(_), [characters]) => length(*characters).map(Type::Char),
        (Type::Numeric(_), [precision]) => numeric(*precision, 0),
        (Type::Numeric(_), [precision, scale]) => numeric(*precision, *scale),
        _ => bail!(
            SyntaxError,
            "type modifier is not allowed for type \"{name}\""
        ),
    }
}

fn numeric(precision: i64, scale: i64) -> Result<Type> {
    if !(1..=MAX_NUMERIC_PRECISION).contains(&precision) {
        bail!(
            InvalidParameterValue,
            "NUMERIC precision {precision} must be between 1 and {MAX_NUMERIC_PRECISION}"
        );
    }
    if scale.abs() > MAX_NUMERIC_PRECISION {
        bail!(
            InvalidParameterValue,
            "NUMERIC scale {scale} must be between -{MAX_NUMERIC_PRECISION} and {MAX_NUMERIC_PRECISION}"
        );
    }
    Ok(Type::Numeric(Some((precision as u16, scale as i16))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_is_found_by_its_name_and_oid() {
        let modified = [
            Type::Numeric(Some((10, -2))),
            Type::Varchar(Some(3)).array(),
            Type::Char(Some(2)),
        ];
        let is_bpchar = |ty: &Type| ty.typname().ends_with("bpchar");
        for ty in Type::all().filter(|ty| !is_bpchar(ty)).chain(modified) {
            assert_eq!(ty.to_string().parse(), Ok(ty.clone()));
            assert_eq!(
                Type::from_oid(ty.oid()).map(|base| base.with_modifier(ty.modifier())),
                Some(ty)
            );
        }
    }
}
