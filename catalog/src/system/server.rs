//! The system relations about the server as a whole: databases, schemas, roles and the like.

use elastigres_types::{Interval, Value};
use jiff::Timestamp;
use jiff::tz::{self, TimeZone};

use super::definition::{Row, listed};
use super::directory::Directory;
use super::{PG_CATALOG, PG_CATALOG_OID, USER_OID, UTF8, Viewpoint, hashed_oid, types};

pub(super) const HEAP_OID: u32 = 2;
pub(super) const BTREE_OID: u32 = 403;
pub(super) const DEFAULT_COLLATION_OID: u32 = 100;
pub(super) const C_COLLATION_OID: u32 = 950;
pub(super) const INTERNAL_LANGUAGE_OID: u32 = 12;
const DEFAULT_TABLESPACE_OID: u32 = 1663;
const COLLATIONS: [(u32, &str); 3] = [
    (DEFAULT_COLLATION_OID, "default"),
    (C_COLLATION_OID, "C"),
    (951, "POSIX"),
];

/// No rows for the many things that do not exist here, such as triggers and sequences.
pub(super) fn rows<'a>(relation: &str, viewpoint: &'a Viewpoint) -> Vec<Row<'a>> {
    match relation {
        "pg_type" => types::type_rows(),
        "pg_proc" => types::routine_rows(),
        "pg_database" => viewpoint
            .databases
            .iter()
            .map(|name| database(name))
            .collect(),
        "pg_roles" | "pg_user" => vec![role(&viewpoint.user)],
        "pg_collation" | "collations" => COLLATIONS
            .map(|(oid, name)| collation(oid, name, &viewpoint.database))
            .into(),
        "pg_am" => [(HEAP_OID, "heap", "t"), (BTREE_OID, "btree", "i")]
            .map(|(oid, name, kind)| {
                listed(vec![
                    ("oid", oid.into()),
                    ("amname", name.into()),
                    ("amtype", kind.into()),
                ])
            })
            .into(),
        "pg_tablespace" => vec![listed(vec![
            ("oid", DEFAULT_TABLESPACE_OID.into()),
            ("spcname", "pg_default".into()),
            ("spcowner", USER_OID.into()),
        ])],
        "pg_language" => vec![listed(vec![
            ("oid", INTERNAL_LANGUAGE_OID.into()),
            ("lanname", "internal".into()),
            ("lanowner", USER_OID.into()),
        ])],
        "pg_timezone_names" => tz::db()
            .available()
            .filter_map(|name| time_zone(name.as_str()))
            .collect(),
        "character_sets" | "information_schema_catalog_name" => {
            vec![Box::new(|column| match column {
                "catalog_name" | "default_collate_catalog" => viewpoint.database.as_str().into(),
                "character_set_name" | "form_of_use" => "UTF8".into(),
                "character_repertoire" => "UCS".into(),
                "default_collate_schema" => PG_CATALOG.into(),
                "default_collate_name" => "C".into(),
                _ => Value::Null,
            })]
        }
        _ => Vec::new(),
    }
}

pub(super) fn lists_schemas(relation: &str) -> bool {
    matches!(relation, "pg_namespace" | "schemata")
}

pub(super) fn schema_rows(directory: &Directory) -> Vec<Row<'_>> {
    let rows = directory.schemas.iter().map(|(name, &oid)| {
        Box::new(move |column: &str| match column {
            "oid" => oid.into(),
            "nspname" | "schema_name" => name.as_str().into(),
            "nspowner" => USER_OID.into(),
            "schema_owner" => directory.viewpoint.user.as_str().into(),
            "catalog_name" => directory.viewpoint.database.as_str().into(),
            _ => Value::Null,
        }) as Row<'_>
    });
    rows.collect()
}

fn database(name: &str) -> Row<'_> {
    Box::new(move |column| match column {
        "oid" => hashed_oid(&["pg_database", name]).into(),
        "datname" => name.into(),
        "datdba" => USER_OID.into(),
        "encoding" => UTF8.into(),
        "datlocprovider" => "c".into(),
        "datallowconn" => true.into(),
        "datconnlimit" => Value::Int4(-1),
        "dattablespace" => DEFAULT_TABLESPACE_OID.into(),
        "datcollate" | "datctype" => "C".into(),
        _ => Value::Null,
    })
}

fn role(name: &str) -> Row<'_> {
    Box::new(move |column| match column {
        "oid" | "usesysid" => USER_OID.into(),
        "rolname" | "usename" => name.into(),
        "rolinherit" | "rolcanlogin" => true.into(),
        "rolconnlimit" => Value::Int4(-1),
        "rolpassword" | "passwd" => "********".into(),
        "rolvaliduntil" | "valuntil" | "rolconfig" | "useconfig" => Value::Null,
        _ => false.into(),
    })
}

fn collation<'a>(oid: u32, name: &'a str, database: &'a str) -> Row<'a> {
    let is_default = oid == DEFAULT_COLLATION_OID;
    Box::new(move |column| match column {
        "oid" => oid.into(),
        "collname" | "collation_name" => name.into(),
        "collcollate" | "collctype" if !is_default => name.into(),
        "collnamespace" => PG_CATALOG_OID.into(),
        "collowner" => USER_OID.into(),
        "collprovider" => if is_default { "d" } else { "c" }.into(),
        "collisdeterministic" => true.into(),
        "collencoding" => Value::Int4(-1),
        "collation_catalog" => database.into(),
        "collation_schema" => PG_CATALOG.into(),
        "pad_attribute" => "NO PAD".into(),
        _ => Value::Null,
    })
}

fn time_zone(name: &str) -> Option<Row<'static>> {
    let zone = TimeZone::get(name).ok()?;
    let now = zone.to_offset_info(Timestamp::now());
    let offset = Interval {
        months: 0,
        days: 0,
        micros: i64::from(now.offset().seconds()) * 1_000_000,
    };
    Some(listed(vec![
        ("name", name.into()),
        ("abbrev", now.abbreviation().into()),
        ("utc_offset", offset.into()),
        ("is_dst", now.dst().is_dst().into()),
    ]))
}
