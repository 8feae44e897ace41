//! The system relations whose rows describe tables, views and keys.
//!
//! Their column names rarely clash, so one function gives a relation's facts to all of them.

use elastigres_types::Value;

use super::definition::Row;
use super::directory::{Directory, Object, ObjectKind, TEMPORARY_SCHEMA};
use super::server::{BTREE_OID, HEAP_OID};
use super::{Attribute, USER_OID, attributes, types};

/// Which relations a system relation describes, and with how many rows each.
#[derive(Debug, Clone, Copy)]
pub(super) struct Contents {
    pub(super) includes: fn(&Object) -> bool,
    rows_per: RowsPer,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum RowsPer {
    Relation,
    Column,
    KeyColumn,
    Privilege,
}

/// Gives some of a row's values by column name.
type Cells<'a> = Box<dyn Fn(&str) -> Option<Value> + 'a>;

/// The columns that a relation's name decides, in a system relation with several rows for it.
const NAMING_COLUMNS: [&str; 5] = [
    "attrelid",
    "table_catalog",
    "table_schema",
    "table_name",
    "constraint_name",
];
/// The columns that need a mapping, in a system relation with one row for each relation.
const MAPPED_COLUMNS: [&str; 4] = ["relnatts", "indkey", "indcollation", "conkey"];

impl Contents {
    pub(super) fn of(system_relation: &str) -> Option<Self> {
        let (includes, rows_per): (fn(&Object) -> bool, _) = match system_relation {
            "pg_class" => (|_| true, RowsPer::Relation),
            "pg_attribute" => (|_| true, RowsPer::Column),
            "tables" => (|object| !object.is_key(), RowsPer::Relation),
            "columns" => (|object| !object.is_key(), RowsPer::Column),
            "table_privileges" | "role_table_grants" => {
                (|object| !object.is_key(), RowsPer::Privilege)
            }
            "pg_views" | "views" => (
                |object| matches!(object.kind, ObjectKind::View(_)),
                RowsPer::Relation,
            ),
            "pg_tables" | "pg_stat_all_tables" | "pg_statio_all_tables" => {
                (|object| object.kind == ObjectKind::Table, RowsPer::Relation)
            }
            "pg_stat_user_tables" | "pg_statio_user_tables" => (
                |object| object.kind == ObjectKind::Table && !object.is_system(),
                RowsPer::Relation,
            ),
            "pg_index" | "pg_indexes" | "pg_constraint" | "table_constraints" => {
                (Object::is_key, RowsPer::Relation)
            }
            "key_column_usage" | "constraint_column_usage" => (Object::is_key, RowsPer::KeyColumn),
            _ => return None,
        };
        Some(Self { includes, rows_per })
    }

    /// Whether [`cell`] gives this column's value.
    pub(super) fn is_listed(self, column: &str) -> bool {
        match self.rows_per {
            RowsPer::Relation => !MAPPED_COLUMNS.contains(&column),
            _ => NAMING_COLUMNS.contains(&column),
        }
    }

    pub(super) fn needs_mappings<'a>(self, mut columns: impl Iterator<Item = &'a str>) -> bool {
        self.rows_per == RowsPer::Column || columns.any(|column| MAPPED_COLUMNS.contains(&column))
    }

    /// `table` holds the columns of the relation, or of a key's table, if they were needed.
    pub(super) fn rows<'a>(
        self,
        directory: &'a Directory,
        object: &'a Object,
        table: &'a [Attribute],
    ) -> Vec<Row<'a>> {
        let own: Vec<_> = if object.is_key() {
            let named = |name: &String| {
                table
                    .iter()
                    .find(|attribute| attribute.column.name == *name)
            };
            object.primary_key.iter().filter_map(named).collect()
        } else {
            table.iter().collect()
        };
        let with = |more: Cells<'a>| -> Row<'a> {
            Box::new(move |column| more(column).unwrap_or_else(|| cell(directory, object, column)))
        };
        match self.rows_per {
            RowsPer::Relation => vec![with(Box::new(move |column| {
                mapped_cell(object, table, &own, column)
            }))],
            RowsPer::Column => (1..)
                .zip(own)
                .map(|(number, attribute)| {
                    with(Box::new(move |column| {
                        attributes::cell(attribute, number, column)
                    }))
                })
                .collect(),
            RowsPer::KeyColumn => (1..)
                .zip(&object.primary_key)
                .map(|(number, name)| {
                    with(Box::new(move |column| match column {
                        "column_name" => Some(name.as_str().into()),
                        "ordinal_position" => Some(Value::Int4(number)),
                        _ => None,
                    }))
                })
                .collect(),
            RowsPer::Privilege => ["SELECT", "INSERT"][..if is_insertable(object) { 2 } else { 1 }]
                .iter()
                .map(|&privilege| {
                    with(Box::new(move |column| {
                        (column == "privilege_type").then(|| privilege.into())
                    }))
                })
                .collect(),
        }
    }
}

fn mapped_cell(
    object: &Object,
    table: &[Attribute],
    own: &[&Attribute],
    column: &str,
) -> Option<Value> {
    let number = |name: &String| {
        let index = table
            .iter()
            .position(|attribute| attribute.column.name == *name);
        Value::Int2(index.map_or(0, |index| index as i16 + 1))
    };
    Some(match column {
        "relnatts" => Value::Int8(own.len() as i64),
        "indkey" | "conkey" => Value::Array(object.primary_key.iter().map(number).collect()),
        "indcollation" => Value::Array(
            own.iter()
                .map(|key| types::collation(&key.column.ty).into())
                .collect(),
        ),
        _ => return None,
    })
}

/// What the listing tells of a relation.
pub(super) fn cell(directory: &Directory, object: &Object, column: &str) -> Value {
    let is_temporary = object.schema == TEMPORARY_SCHEMA;
    let by_kind = |table: Value, view: Value, key: Value| match object.kind {
        ObjectKind::Table => table,
        ObjectKind::View(_) => view,
        ObjectKind::Key { .. } => key,
    };
    match column {
        "oid" | "relid" | "attrelid" | "indexrelid" | "conindid" => object.oid.into(),
        "relname" | "viewname" | "indexname" | "conname" | "constraint_name" => {
            object.name.as_str().into()
        }
        "indrelid" | "conrelid" => object.table().0.into(),
        "tablename" | "table_name" => object.table().1.into(),
        "relnamespace" | "connamespace" => directory.schemas.get(&object.schema).copied().into(),
        "schemaname" | "table_schema" | "constraint_schema" => object.schema.as_str().into(),
        "table_catalog" | "constraint_catalog" | "udt_catalog" => {
            directory.viewpoint.database.as_str().into()
        }
        "relowner" => USER_OID.into(),
        "tableowner" | "viewowner" | "grantor" | "grantee" => {
            directory.viewpoint.user.as_str().into()
        }

        "relkind" => by_kind("r".into(), "v".into(), "i".into()),
        "relam" => by_kind(HEAP_OID.into(), Value::Null, BTREE_OID.into()),
        "relreplident" => by_kind("d".into(), "n".into(), "n".into()),
        "relpersistence" => if is_temporary { "t" } else { "p" }.into(),
        // Unknown. `relpages` must stay 0, or DuckDB would split its scans by `ctid`.
        "reltuples" => Value::Int4(-1),
        "relhasindex" | "hasindexes" => {
            (object.kind == ObjectKind::Table && !object.primary_key.is_empty()).into()
        }
        "hasrules" | "hastriggers" | "rowsecurity" => false.into(),
        "table_type" if is_temporary && object.kind == ObjectKind::Table => {
            "LOCAL TEMPORARY".into()
        }
        "table_type" => by_kind("BASE TABLE".into(), "VIEW".into(), Value::Null),
        "is_insertable_into" | "is_updatable" => yes_or_no(is_insertable(object)),
        "definition" | "view_definition" => object.view_definition().into(),
        "check_option" => "NONE".into(),

        "indnatts" | "indnkeyatts" => Value::Int8(object.primary_key.len() as i64),
        "indoption" => vec![Value::Int2(0); object.primary_key.len()].into(),
        "indclass" => vec![Value::Oid(0); object.primary_key.len()].into(),
        "indexdef" => object.index_definition().into(),
        "contype" => "p".into(),
        "confupdtype" | "confdeltype" | "confmatchtype" => " ".into(),
        "constraint_type" => "PRIMARY KEY".into(),

        "relispopulated" | "indisunique" | "indisprimary" | "indimmediate" | "indisvalid"
        | "indisready" | "indislive" | "convalidated" | "conislocal" | "connoinherit" => {
            true.into()
        }
        "enforced" => yes_or_no(true),
        "is_typed"
        | "is_deferrable"
        | "initially_deferred"
        | "is_grantable"
        | "with_hierarchy"
        | "is_trigger_updatable"
        | "is_trigger_deletable"
        | "is_trigger_insertable_into" => yes_or_no(false),
        _ => Value::Null,
    }
}

fn is_insertable(object: &Object) -> bool {
    object.kind == ObjectKind::Table && !object.is_system()
}

pub(super) fn yes_or_no(yes: bool) -> Value {
    if yes { "YES" } else { "NO" }.into()
}
