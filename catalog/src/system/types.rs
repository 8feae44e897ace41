//! `pg_type`, and in `pg_proc` the types' input and output functions, by which drivers tell
//! arrays from other types.

use std::collections::BTreeMap;

use elastigres_types::{Type, Value};

use super::definition::{Row, listed};
use super::server::{C_COLLATION_OID, DEFAULT_COLLATION_OID, INTERNAL_LANGUAGE_OID};
use super::{PG_CATALOG_OID, USER_OID, hashed_oid};

const ROUTINES: [&str; 4] = ["in", "out", "recv", "send"];

pub(super) fn type_rows() -> Vec<Row<'static>> {
    Type::all()
        .map(|ty| Box::new(move |column: &str| cell(&ty, column)) as Row<'_>)
        .collect()
}

pub(super) fn cell(ty: &Type, column: &str) -> Value {
    let routine = |suffix| {
        let name = routine_name(ty, suffix);
        Value::Reg(routine_oid(&name), name)
    };
    match column {
        "oid" => ty.oid().into(),
        "typname" => ty.typname().into(),
        "typnamespace" => PG_CATALOG_OID.into(),
        "typowner" => USER_OID.into(),
        "typlen" => ty.length().into(),
        "typbyval" => (1..=8).contains(&ty.length()).into(),
        "typtype" if matches!(ty.element().unwrap_or(ty).category(), 'P' | 'X') => "p".into(),
        "typtype" => "b".into(),
        "typcategory" => ty.category().to_string().into(),
        "typispreferred" => ty.is_preferred().into(),
        "typisdefined" => true.into(),
        "typdelim" => ",".into(),
        "typelem" => ty.element().map(Type::oid).into(),
        "typarray" => ty.array_oid().into(),
        "typinput" => routine("in"),
        "typoutput" => routine("out"),
        "typreceive" => routine("recv"),
        "typsend" => routine("send"),
        "typalign" => alignment(ty).into(),
        "typstorage" => storage(ty).into(),
        "typtypmod" => Value::Int4(-1),
        "typcollation" => collation(ty).into(),
        _ => Value::Null,
    }
}

/// 0 for a type that has none.
pub(super) fn collation(ty: &Type) -> u32 {
    match ty.element().unwrap_or(ty) {
        Type::Name => C_COLLATION_OID,
        Type::Text | Type::Varchar(_) | Type::Char(_) | Type::NodeTree => DEFAULT_COLLATION_OID,
        _ => 0,
    }
}

fn alignment(ty: &Type) -> &'static str {
    match ty {
        Type::Array(element) if alignment(element) == "d" => "d",
        Type::Bool | Type::InternalChar | Type::Name | Type::Uuid | Type::Unknown => "c",
        Type::Int2 => "s",
        Type::Interval | Type::Record(_) => "d",
        _ if ty.length() == 8 => "d",
        _ => "i",
    }
}

fn storage(ty: &Type) -> &'static str {
    match ty {
        Type::Numeric(_) | Type::Inet | Type::Cidr => "m",
        Type::Int2Vector | Type::OidVector => "p",
        _ if ty.length() == -1 => "x",
        _ => "p",
    }
}

fn routine_name(ty: &Type, suffix: &str) -> String {
    use Type::*;
    match ty {
        Array(_) => format!("array_{suffix}"),
        Date | Time | Timestamp | Timestamptz | Interval | Numeric(_) | Inet | Cidr | Uuid
        | Json | Jsonb | NodeTree | Record(_) | Void => format!("{}_{suffix}", ty.typname()),
        _ => format!("{}{suffix}", ty.typname()),
    }
}

fn routine_oid(name: &str) -> u32 {
    hashed_oid(&["pg_proc", name])
}

/// OIDs by name.
pub(super) fn routines() -> BTreeMap<String, u32> {
    let names = Type::all().flat_map(|ty| ROUTINES.map(|suffix| routine_name(&ty, suffix)));
    names
        .map(|name| (name.clone(), routine_oid(&name)))
        .collect()
}

pub(super) fn routine_rows() -> Vec<Row<'static>> {
    let row = |(name, oid): (String, u32)| {
        listed(vec![
            ("oid", oid.into()),
            ("proname", name.as_str().into()),
            ("prosrc", name.into()),
            ("pronamespace", PG_CATALOG_OID.into()),
            ("proowner", USER_OID.into()),
            ("prolang", INTERNAL_LANGUAGE_OID.into()),
            ("prokind", "f".into()),
            ("provolatile", "i".into()),
            ("proparallel", "s".into()),
        ])
    };
    routines().into_iter().map(row).collect()
}
