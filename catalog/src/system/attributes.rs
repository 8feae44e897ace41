//! What `pg_attribute` and `information_schema.columns` say of a column.

use elastigres_types::{Type, Value};

use super::objects::yes_or_no;
use super::{Attribute, PG_CATALOG, types};

/// PostgreSQL's limit on the bytes of a value.
const MAX_OCTETS: u32 = 1 << 30;

/// `None` for what depends on the relation. `number` counts from 1.
pub(super) fn cell(attribute: &Attribute, number: i32, column: &str) -> Option<Value> {
    let ty = &attribute.column.ty;
    let is_array = matches!(ty, Type::Array(_));
    let declared_length = match ty {
        Type::Varchar(length) | Type::Char(length) => *length,
        _ => None,
    };
    Some(match column {
        "attname" | "column_name" => attribute.column.name.as_str().into(),
        "attnum" | "ordinal_position" => number.into(),
        "dtd_identifier" => number.to_string().into(),
        "atttypid" => ty.oid().into(),
        "atttypmod" => ty.modifier().into(),
        "attlen" => types::cell(ty, "typlen"),
        "attbyval" => types::cell(ty, "typbyval"),
        "attalign" => types::cell(ty, "typalign"),
        "attstorage" => types::cell(ty, "typstorage"),
        "attcollation" => types::collation(ty).into(),
        "attndims" => i32::from(is_array).into(),
        "attstattarget" | "attcacheoff" => Value::Int4(-1),
        "attnotnull" => attribute.not_null.into(),
        "attislocal" => true.into(),

        "is_nullable" => yes_or_no(!attribute.not_null),
        "data_type" if is_array => "ARRAY".into(),
        "data_type" => ty.base().to_string().into(),
        "udt_schema" => PG_CATALOG.into(),
        "udt_name" => ty.typname().into(),
        "character_maximum_length" => declared_length.into(),
        "character_octet_length" if matches!(ty, Type::Text | Type::Varchar(_) | Type::Char(_)) => {
            declared_length
                .map_or(MAX_OCTETS, |characters| characters.saturating_mul(4))
                .into()
        }
        "numeric_precision" => numeric_form(ty).0.into(),
        "numeric_precision_radix" => numeric_form(ty).1.into(),
        "numeric_scale" => numeric_form(ty).2.into(),
        "datetime_precision" => match ty {
            Type::Date => Value::Int4(0),
            Type::Time | Type::Timestamp | Type::Timestamptz | Type::Interval => Value::Int4(6),
            _ => Value::Null,
        },
        "is_self_referencing" | "is_identity" | "identity_cycle" => yes_or_no(false),
        "is_generated" => "NEVER".into(),
        _ => return None,
    })
}

/// Precision, its radix, and scale.
fn numeric_form(ty: &Type) -> (Option<i32>, Option<i32>, Option<i32>) {
    match ty {
        Type::Int2 | Type::Int4 | Type::Int8 => {
            (Some(8 * i32::from(ty.length())), Some(2), Some(0))
        }
        Type::Float4 => (Some(24), Some(2), None),
        Type::Float8 => (Some(53), Some(2), None),
        Type::Numeric(declared) => (
            declared.map(|(precision, _)| precision.into()),
            Some(10),
            declared.map(|(_, scale)| scale.into()),
        ),
        _ => (None, None, None),
    }
}
