//! Every schema and relation that a connection can see, as far as is known without mappings.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use elastigres_settings::cluster::SHOW_HIDDEN;
use elastigres_types::{Column, Name, Result, quote_ident};

use super::definition::RELATIONS;
use super::{INFORMATION_SCHEMA, PG_CATALOG, PG_CATALOG_OID, PG_TEMP, hashed_oid};
use crate::{PUBLIC_SCHEMA, Source, View};
use elastigres_settings::Settings;

/// What the catalogs need to know of a connection.
#[derive(Debug)]
pub struct Viewpoint {
    pub source: Arc<Source>,
    pub settings: Settings,
    pub user: String,
    /// The name of the current database, as the client gave it.
    pub database: String,
    pub databases: Vec<String>,
    /// The schemas that are searched after `pg_temp` and `pg_catalog`.
    pub search_path: Vec<String>,
    pub temporary: Vec<TemporaryRelation>,
}

#[derive(Debug)]
pub struct TemporaryRelation {
    pub name: String,
    pub attributes: Arc<[Attribute]>,
    pub primary_key: Vec<String>,
    /// The query, if it is a view.
    pub definition: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Attribute {
    pub column: Column,
    pub not_null: bool,
}

impl Attribute {
    pub fn of_view(view: &View) -> Arc<[Self]> {
        let columns = view
            .columns
            .iter()
            .map(|column| Column::new(&column.name, column.ty.clone()));
        columns
            .map(|column| Self {
                column,
                not_null: false,
            })
            .collect()
    }
}

#[derive(Debug)]
pub(super) struct Directory {
    pub(super) viewpoint: Arc<Viewpoint>,
    /// OIDs by name.
    pub(super) schemas: BTreeMap<String, u32>,
    pub(super) objects: Vec<Object>,
    by_oid: HashMap<u32, usize>,
    by_name: HashMap<String, Vec<usize>>,
}

/// A row of `pg_class`.
#[derive(Debug, Clone)]
pub(super) struct Object {
    pub(super) oid: u32,
    pub(super) schema: String,
    pub(super) name: String,
    pub(super) kind: ObjectKind,
    pub(super) columns: Columns,
    pub(super) primary_key: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum ObjectKind {
    Table,
    /// With its query, unless it is a system view.
    View(Option<String>),
    /// A primary key, which PostgreSQL shows as an index and a constraint. Its `columns` and
    /// `primary_key` are those of its table.
    Key {
        table_oid: u32,
        table: String,
    },
}

#[derive(Debug, Clone)]
pub(super) enum Columns {
    Known(Arc<[Attribute]>),
    /// The columns come from the mapping of this index and mapping type.
    Mapped(String, Option<String>),
}

/// PostgreSQL numbers its temporary schemas, and clients hide them by that pattern.
pub(super) const TEMPORARY_SCHEMA: &str = "pg_temp_1";

impl Directory {
    pub(super) async fn load(viewpoint: &Arc<Viewpoint>) -> Result<Self> {
        let source = &viewpoint.source;
        let (listing, views) = futures::try_join!(source.listing(), source.views())?;
        let fixed = [
            (PG_CATALOG, PG_CATALOG_OID),
            (PUBLIC_SCHEMA, 2_200),
            (INFORMATION_SCHEMA, 13_213),
        ];
        let mut directory = Self {
            viewpoint: Arc::clone(viewpoint),
            schemas: fixed.map(|(name, oid)| (name.to_owned(), oid)).into(),
            objects: Vec::new(),
            by_oid: HashMap::new(),
            by_name: HashMap::new(),
        };
        for relation in RELATIONS.iter() {
            let kind = if relation.is_view {
                ObjectKind::View(None)
            } else {
                ObjectKind::Table
            };
            let columns = Columns::Known(Arc::clone(&relation.attributes));
            directory.insert(Object {
                oid: relation.oid,
                ..Object::new(relation.schema, relation.name, kind, columns)
            });
        }

        let show_hidden = viewpoint
            .settings
            .over(source.settings())
            .value(&SHOW_HIDDEN);
        for entry in listing
            .into_iter()
            .filter(|entry| show_hidden || !entry.hidden)
        {
            let shadowed = fixed.iter().any(|(name, _)| *name == entry.name);
            for named in entry.named_types.into_iter().filter(|_| !shadowed) {
                let columns = Columns::Mapped(entry.name.clone(), Some(named.name.clone()));
                let object = Object::new(&entry.name, &named.name, ObjectKind::Table, columns);
                directory.insert(Object {
                    primary_key: named.primary_key,
                    ..object
                });
            }
            let object = Object::new(
                PUBLIC_SCHEMA,
                &entry.name,
                ObjectKind::Table,
                Columns::Mapped(entry.name.clone(), None),
            );
            directory.insert(Object {
                primary_key: entry.primary_key,
                ..object
            });
        }
        for view in views {
            let columns = Columns::Known(Attribute::of_view(&view));
            directory.insert(Object::new(
                PUBLIC_SCHEMA,
                &view.name,
                ObjectKind::View(Some(view.sql)),
                columns,
            ));
        }
        for relation in &viewpoint.temporary {
            let kind = if relation.definition.is_some() {
                ObjectKind::View(relation.definition.clone())
            } else {
                ObjectKind::Table
            };
            let object = Object::new(
                TEMPORARY_SCHEMA,
                &relation.name,
                kind,
                Columns::Known(Arc::clone(&relation.attributes)),
            );
            directory.insert(Object {
                primary_key: relation.primary_key.clone(),
                ..object
            });
        }
        directory.add_keys();
        directory.add_schemas();
        Ok(directory)
    }

    pub(super) fn object(&self, oid: u32) -> Option<&Object> {
        self.by_oid.get(&oid).map(|&index| &self.objects[index])
    }

    /// The relation that a name means in this connection.
    pub(super) fn find(&self, name: &[Name]) -> Option<&Object> {
        match name {
            [name] => self
                .path()
                .find_map(|schema| self.in_schema(schema, &name.folded())),
            [.., schema, name] if schema.folded() == PG_TEMP => {
                self.in_schema(TEMPORARY_SCHEMA, &name.folded())
            }
            [.., schema, name] => self.in_schema(&schema.folded(), &name.folded()),
            [] => None,
        }
    }

    /// Whether the name alone finds it.
    pub(super) fn is_visible(&self, object: &Object) -> bool {
        let first = self
            .path()
            .find_map(|schema| self.in_schema(schema, &object.name));
        first.is_some_and(|found| found.oid == object.oid)
    }

    /// As `regclass` prints it.
    pub(super) fn shortest_name(&self, object: &Object) -> String {
        if self.is_visible(object) {
            quote_ident(&object.name).to_string()
        } else {
            qualified(&object.schema, &object.name)
        }
    }

    fn path(&self) -> impl Iterator<Item = &str> {
        [TEMPORARY_SCHEMA, PG_CATALOG]
            .into_iter()
            .chain(self.viewpoint.search_path.iter().map(String::as_str))
    }

    fn in_schema(&self, schema: &str, name: &str) -> Option<&Object> {
        self.by_name
            .get(name)?
            .iter()
            .map(|&index| &self.objects[index])
            .find(|object| object.schema == schema)
    }

    /// Of two relations with one name, the first stays.
    fn insert(&mut self, mut object: Object) {
        if self.in_schema(&object.schema, &object.name).is_some() {
            return;
        }
        while self.by_oid.contains_key(&object.oid) {
            object.oid += 1;
        }
        self.by_oid.insert(object.oid, self.objects.len());
        self.by_name
            .entry(object.name.clone())
            .or_default()
            .push(self.objects.len());
        self.objects.push(object);
    }

    fn add_keys(&mut self) {
        let keyed: Vec<_> = self
            .objects
            .iter()
            .filter(|object| !object.primary_key.is_empty())
            .cloned()
            .collect();
        for table in keyed {
            let mut name = format!("{}_pkey", table.name);
            while self.in_schema(&table.schema, &name).is_some() {
                name.push('1');
            }
            let kind = ObjectKind::Key {
                table_oid: table.oid,
                table: table.name,
            };
            self.insert(Object {
                primary_key: table.primary_key,
                ..Object::new(&table.schema, &name, kind, table.columns)
            });
        }
    }

    fn add_schemas(&mut self) {
        let mut taken: HashSet<u32> = self.schemas.values().copied().collect();
        for object in &self.objects {
            if !self.schemas.contains_key(&object.schema) {
                let mut oid = hashed_oid(&[&object.schema]);
                while !taken.insert(oid) {
                    oid += 1;
                }
                self.schemas.insert(object.schema.clone(), oid);
            }
        }
    }
}

impl Object {
    fn new(schema: &str, name: &str, kind: ObjectKind, columns: Columns) -> Self {
        let oid = hashed_oid(&[schema, name]);
        Self {
            oid,
            schema: schema.to_owned(),
            name: name.to_owned(),
            kind,
            columns,
            primary_key: Vec::new(),
        }
    }

    pub(super) fn is_system(&self) -> bool {
        [PG_CATALOG, INFORMATION_SCHEMA].contains(&self.schema.as_str())
    }

    pub(super) fn is_key(&self) -> bool {
        matches!(self.kind, ObjectKind::Key { .. })
    }

    /// The OID and name of the table that a key belongs to, or else its own.
    pub(super) fn table(&self) -> (u32, &str) {
        match &self.kind {
            ObjectKind::Key { table_oid, table } => (*table_oid, table),
            _ => (self.oid, &self.name),
        }
    }

    /// As `pg_get_viewdef` gives it.
    pub(super) fn view_definition(&self) -> Option<String> {
        match &self.kind {
            ObjectKind::View(Some(sql)) => Some(format!(" {sql};")),
            _ => None,
        }
    }

    pub(super) fn key_columns(&self) -> String {
        self.primary_key
            .iter()
            .map(|column| quote_ident(column))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// As `pg_get_indexdef` gives it.
    pub(super) fn index_definition(&self) -> String {
        let table = qualified(&self.schema, self.table().1);
        format!(
            "CREATE UNIQUE INDEX {} ON {table} USING btree ({})",
            quote_ident(&self.name),
            self.key_columns()
        )
    }
}

fn qualified(schema: &str, name: &str) -> String {
    format!("{}.{}", quote_ident(schema), quote_ident(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn oids_are_the_same_in_every_release() {
        assert_eq!(hashed_oid(&["public", "flights"]), 1_383_358_445);
    }
}
