//! A job's source tables, each as a temporary view.

use std::collections::BTreeMap;
use std::path::Path;

use elastigres_cluster::Secret;
use elastigres_engine::External;
use elastigres_readers::database::{Database, DatabaseConfig, DatabaseKind};
use elastigres_types::Result;

use super::job::{CONNECTION_KEYS, Reader, index_type};
use crate::es_settings::EsSettings;
use crate::place::{Entries, Entry, Place};
use crate::runner::Runner;
use crate::sql;
use crate::tree::{Node, Object, Value};

/// Spark's defaults, where our readers would detect something or fail.
const CSV_DEFAULTS: [(&str, &str); 7] = [
    ("sep", ","),
    ("header", "false"),
    ("inferschema", "false"),
    ("skiprows", "0"),
    ("mode", "PERMISSIVE"),
    ("detectspellings", "false"),
    ("ignoreleadingwhitespace", "false"),
];
const JSON_DEFAULTS: [(&str, &str); 2] = [("mode", "PERMISSIVE"), ("detectspellings", "false")];
const FILE_TUNING: [&str; 6] = [
    "maxcolumns",
    "maxcharspercolumn",
    "maxmalformedlogperpartition",
    "samplingratio",
    "parserlib",
    "enforceschema",
];
const JDBC_TUNING: [&str; 7] = [
    "fetchsize",
    "partitioncolumn",
    "lowerbound",
    "upperbound",
    "numpartitions",
    "querytimeout",
    "pushdownpredicate",
];
/// The driver's properties that decide how to connect or what a value is.
const JDBC_PARAMETERS: [&str; 8] = [
    "ssl",
    "usessl",
    "requiressl",
    "sslmode",
    "sslrootcert",
    "tinyint1isbit",
    "user",
    "password",
];

pub(super) struct Mount {
    pub place: Place,
    name: String,
    rows: MountedRows,
}

enum MountedRows {
    Query(String),
    /// An index, whose query can be written only once it is known whether the cluster has types.
    Index {
        source: String,
        index: String,
        mapping_type: String,
        more_columns: String,
        limit: Option<u64>,
    },
}

impl Mount {
    pub(super) async fn create_view(&self, runner: &mut Runner<'_>) -> Result<()> {
        let query = match &self.rows {
            MountedRows::Query(query) => query.clone(),
            MountedRows::Index {
                source,
                index,
                mapping_type,
                more_columns,
                limit,
            } => {
                let has_types =
                    runner.cluster(source).await?.1.has_types() && !mapping_type.is_empty();
                let name: [&str; 3] = if has_types {
                    [source, index, mapping_type]
                } else {
                    [source, "public", index]
                };
                let limit = limit
                    .map(|rows| format!(" LIMIT {rows}"))
                    .unwrap_or_default();
                format!(
                    "SELECT *{more_columns} FROM {}{limit}",
                    name.map(sql::name).join(".")
                )
            }
        };
        runner
            .prepare(&format!(
                "CREATE TEMPORARY VIEW {} AS {query}",
                sql::name(&self.name)
            ))
            .await
    }
}

pub(super) fn read(reader: &mut Reader<'_>, sources: &Node) -> Result<Vec<Mount>> {
    let (sources, mut mounts) = (
        sources.object(&["filesystem", "jdbc", "elasticsearch"])?,
        Vec::new(),
    );
    let mut mount = |table: Object<'_>, rows: MountedRows| {
        let name = table.entry("sparkTable")?.text.to_ascii_lowercase();
        mounts.push(Mount {
            place: table.place().clone(),
            name,
            rows,
        });
        Ok::<_, elastigres_types::Error>(())
    };
    for node in sources.list("filesystem")? {
        let source = node.object(&["directory", "tables", "settings"])?;
        for node in source.required_list("tables")? {
            let table = node.object(&["sparkTable", "format", "filespecs", "settings"])?;
            mount(table, MountedRows::Query(files(reader, source, table)?))?;
        }
    }
    for node in sources.list("jdbc")? {
        let source = node.object(&[
            "jdbcUrl",
            "driverClass",
            "defaultSchema",
            "auth",
            "driverJars",
            "tables",
            "settings",
        ])?;
        for node in source.required_list("tables")? {
            let table = node.object(&["sparkTable", "sourceTable", "settings"])?;
            mount(
                table,
                MountedRows::Query(database_table(reader, source, table)?),
            )?;
        }
    }
    for node in sources.list("elasticsearch")? {
        let source = node.object(&[&CONNECTION_KEYS[..], &["tables"]].concat())?;
        for node in source.required_list("tables")? {
            let table = node.object(&[
                "sparkTable",
                "indexName",
                "indexType",
                "type",
                "esQuery",
                "settings",
            ])?;
            mount(table, index(reader, source, table)?)?;
        }
    }
    Ok(mounts)
}

/// The `settings` of a source and of its table, with keys in lower case. The table's win.
fn reader_options(source: Object<'_>, table: Object<'_>) -> Result<Entries> {
    let layers = [source, table].map(|object| object.settings("settings", &Entries::new()));
    Ok(layers
        .into_iter()
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .map(|(key, entry)| (key.to_ascii_lowercase(), entry))
        .collect())
}

fn files(reader: &mut Reader<'_>, source: Object<'_>, table: Object<'_>) -> Result<String> {
    let (format, directory) = (
        table
            .entry("format")?
            .choice(&["csv", "json", "parquet", "orc", "text"])?,
        source.entry("directory")?.text,
    );
    let path = |spec: &Node| {
        Ok(sql::literal(
            &Path::new(directory.trim_start_matches("file://"))
                .join(spec.entry()?.text)
                .to_string_lossy(),
        ))
    };
    let paths = table
        .required_list("filespecs")?
        .iter()
        .map(path)
        .collect::<Result<Vec<_>>>()?;
    let defaults: &[(&str, &str)] = match format {
        "csv" => &CSV_DEFAULTS,
        "json" => &JSON_DEFAULTS,
        _ => &[],
    };
    let mut options: BTreeMap<_, _> = defaults
        .iter()
        .map(|(key, value)| ((*key).to_owned(), (*value).to_owned()))
        .collect();
    let option_of =
        |format: &str, key: &str| elastigres_readers::reader_option(&format!("read_{format}"), key);
    for (key, entry) in reader_options(source, table)? {
        if let Some(known) = option_of(format, &key) {
            options.insert(known.to_ascii_lowercase(), entry.text);
            continue;
        }
        // All tables of a source share its settings, so some are meant for another format.
        let is_for_another_format = ["csv", "json"]
            .iter()
            .any(|other| option_of(other, &key).is_some());
        let is_off = entry.flag().is_ok_and(|flag| !flag);
        if !(FILE_TUNING.contains(&&*key) || is_for_another_format || is_off) {
            return Err(entry.place.unsupported(
                "It might change the data, so it cannot be ignored. \
                 docs/importing.md lists the readers' options.",
            ));
        }
        reader.warnings.ignore(&key, &entry.place);
    }
    let options = options
        .iter()
        .map(|(key, value)| format!(", {key} => {}", sql::literal(value)));
    Ok(format!(
        "SELECT * FROM read_{format}(ARRAY[{}]{})",
        sql::list(paths),
        options.collect::<String>()
    ))
}

fn database_table(
    reader: &mut Reader<'_>,
    source: Object<'_>,
    table: Object<'_>,
) -> Result<String> {
    let (url, login) = (
        source.entry("jdbcUrl")?,
        source.require("auth")?.object(&["username", "password"])?,
    );
    let kind = url
        .text
        .split(':')
        .nth(1)
        .and_then(DatabaseKind::named)
        .ok_or_else(|| {
            url.place.unsupported(
                "The URL must start with jdbc:mysql:, jdbc:mariadb: or jdbc:postgresql:.",
            )
        })?;
    source.entry("driverClass")?;
    source
        .list("driverJars")?
        .iter()
        .for_each(|jar| reader.warnings.ignore("driverJars", &jar.place));
    let mut address = url.text;
    for (key, entry) in reader_options(source, table)? {
        if JDBC_PARAMETERS.contains(&&*key) {
            let value: String = entry
                .text
                .bytes()
                .map(|byte| format!("%{byte:02X}"))
                .collect();
            address = format!(
                "{address}{}{key}={value}",
                if address.contains('?') { '&' } else { '?' }
            );
        } else if JDBC_TUNING.contains(&&*key) {
            reader.warnings.ignore(&key, &entry.place);
        } else {
            return Err(entry.place.unsupported(
                "It might change the data, so it cannot be ignored. \
                 docs/migrating.md lists the settings.",
            ));
        }
    }
    let config = DatabaseConfig {
        user: Some(login.entry("username")?.text),
        password: Some(Secret::new(login.entry("password")?.text)),
        ..DatabaseConfig::new(reader.fresh_name("jdbc"), kind, Secret::new(address))
    };
    reader.sources.externals.push(External::Database(
        Database::new(&config).map_err(|error| url.place.blame(error))?,
    ));
    let (schema, name) = (
        source.entry("defaultSchema")?.text,
        table.entry("sourceTable")?,
    );
    if name.text.trim_start().starts_with('(') {
        return Err(name
            .place
            .unsupported("Make the query a view in the source database, and name that."));
    }
    let qualifier =
        Some(schema.trim()).filter(|schema| !schema.is_empty() && !name.text.contains('.'));
    let parts = qualifier
        .into_iter()
        .chain(name.text.split('.'))
        .map(|part| remote_name(part.trim(), kind));
    Ok(format!(
        "SELECT * FROM {}.{}",
        config.name,
        parts.collect::<Vec<_>>().join(".")
    ))
}

/// A plain PostgreSQL name stays unquoted, so that it is folded to lower case as it is there.
/// MySQL may tell tables apart by case, so its names are always quoted.
fn remote_name(part: &str, kind: DatabaseKind) -> String {
    let bare = part.trim_matches(['"', '`']);
    let is_plain = part.starts_with(|first: char| first.is_ascii_alphabetic())
        && part
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_plain && kind == DatabaseKind::Postgres {
        part.to_owned()
    } else {
        sql::name(bare)
    }
}

fn index(reader: &mut Reader<'_>, source: Object<'_>, table: Object<'_>) -> Result<MountedRows> {
    let mut entries = reader.connection(source)?;
    if let Some(query) = table.get("esQuery") {
        let text = if let Value::Object(_) = query.value {
            query.to_json().to_string()
        } else {
            query.entry()?.text
        };
        entries.insert(
            "es.query".to_owned(),
            Entry {
                text,
                place: query.place.clone(),
            },
        );
    }
    let mut settings = EsSettings::read(&table.settings("settings", &entries)?, reader.warnings)?;
    if let Some(cluster) = &reader.invocation.cluster
        && settings
            .cluster
            .urls
            .iter()
            .any(|node| reader.target_nodes.contains(node))
    {
        settings.redirect(cluster);
    }
    settings.reads.extend(
        reader
            .parallelism
            .map(|threads| ("elastigres.parallelism".to_owned(), threads.to_string())),
    );
    let limit = settings
        .reads
        .remove("es.scroll.limit")
        .and_then(|rows| rows.parse::<u64>().ok())
        .filter(|rows| *rows > 0);
    let metadata = settings.metadata_column.as_deref().map(|column| {
        format!(
            ", jsonb_build_object('_index', _index, '_id', _id, \
             '_routing', _routing, '_version', _version) AS {}",
            sql::name(column)
        )
    });
    let (index, mapping_type) = (table.entry("indexName")?.text, index_type(table)?.text);
    Ok(MountedRows::Index {
        source: reader.add_cluster("cluster", settings),
        index,
        mapping_type,
        more_columns: metadata.unwrap_or_default(),
        limit,
    })
}
