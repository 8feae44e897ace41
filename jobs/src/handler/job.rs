//! Reads a job file into the sources, views and loads that it stands for.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use elastigres_algolia::{Algolia, AlgoliaConfig};
use elastigres_catalog::SourceConfig;
use elastigres_cluster::Secret;
use elastigres_engine::External;
use elastigres_types::Result;

use super::mounts;
use crate::es_settings::EsSettings;
use crate::place::{Entries, Entry, Place, Warnings, read_text};
use crate::tree::{self, Node, Object};
use crate::{Invocation, Sources};

const QUERY_KEYS: [&str; 5] = ["description", "sqlQuery", "sqlFile", "cache", "persist"];
const LOAD_KEYS: [&str; 8] = [
    "id",
    "indexName",
    "indexType",
    "type",
    "newIndexSettingsFile",
    "idField",
    "action",
    "settings",
];
pub(super) const CONNECTION_KEYS: [&str; 5] =
    ["nodes", "port", "enableSsl", "basicAuth", "settings"];
const ALGOLIA_BULK_SIZE: &str = "algolia.write.bulkSize";
const ALGOLIA_HOSTS: &str = "algolia.hosts";

pub(super) struct Job {
    pub sources: Sources,
    pub mounts: Vec<mounts::Mount>,
    pub preparations: Vec<Query>,
    pub loads: Vec<Load>,
}

pub(super) struct Query {
    pub description: String,
    pub sql: String,
    /// Where the SQL starts.
    pub place: Place,
    /// Whether each line of the SQL is a line of its file, so that an error can name the exact
    /// line.
    pub has_own_lines: bool,
    pub is_cached: bool,
}

pub(super) struct Load {
    pub place: Place,
    pub id: String,
    pub query: Query,
    pub index: String,
    pub target: Target,
    pub settings: BTreeMap<String, String>,
}

pub(super) enum Target {
    Cluster {
        source: String,
        mapping_type: String,
        definition: Option<serde_json::Value>,
    },
    Algolia(Arc<Algolia>),
}

/// What the parts of a job share while it is read.
pub(super) struct Reader<'a> {
    path: &'a Path,
    pub invocation: &'a Invocation,
    pub warnings: &'a mut Warnings,
    pub sources: Sources,
    /// The `es.*` settings from `sparkConfig`.
    pub es_settings: Entries,
    algolia_settings: Entries,
    pub parallelism: Option<usize>,
    /// The nodes of the targets, as the file names them.
    pub target_nodes: Vec<String>,
}

impl Job {
    pub(super) fn read(
        tree: &Node,
        path: &Path,
        invocation: &Invocation,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let root = tree.object(&[
            "sources",
            "prepStatements",
            "importSteps",
            "sparkMaster",
            "sparkConfig",
        ])?;
        let mut reader = Reader {
            path,
            invocation,
            warnings,
            sources: invocation.sources.clone(),
            es_settings: Entries::new(),
            algolia_settings: Entries::new(),
            parallelism: None,
            target_nodes: Vec::new(),
        };
        reader.read_spark(root)?;
        let preparations = root
            .list("prepStatements")?
            .iter()
            .map(|node| reader.query(node.object(&QUERY_KEYS)?))
            .collect::<Result<_>>()?;
        let mut loads = Vec::new();
        for node in root.required_list("importSteps")? {
            let step = node.object(&[
                "description",
                "statements",
                "targetElasticsearch",
                "targetAlgolia",
            ])?;
            step.entry("description")?;
            for statement in step.required_list("statements")? {
                loads.push(reader.load(
                    step,
                    statement.object(&[&QUERY_KEYS[..], &LOAD_KEYS].concat())?,
                    &loads,
                )?);
            }
        }
        let mounts = mounts::read(&mut reader, root.require("sources")?)?;
        Ok(Self {
            sources: reader.sources,
            mounts,
            preparations,
            loads,
        })
    }
}

impl Reader<'_> {
    /// A connection's keys as `es.*` settings. Its own `settings` override them.
    pub(super) fn connection(&self, connection: Object<'_>) -> Result<Entries> {
        let mut entries = self.es_settings.clone();
        let nodes = connection
            .required_list("nodes")?
            .iter()
            .map(|node| Ok(node.entry()?.text))
            .collect::<Result<Vec<_>>>()?;
        let login = connection
            .get("basicAuth")
            .map(|node| node.object(&["username", "password"]))
            .transpose()?;
        let named = [
            (
                "es.nodes",
                Some(Entry {
                    text: nodes.join(","),
                    place: connection.require("nodes")?.place.clone(),
                }),
            ),
            ("es.port", connection.optional("port")?),
            ("es.net.ssl", connection.optional("enableSsl")?),
            (
                "es.net.http.auth.user",
                login.map(|login| login.entry("username")).transpose()?,
            ),
            (
                "es.net.http.auth.pass",
                login.map(|login| login.entry("password")).transpose()?,
            ),
        ];
        entries.extend(
            named
                .into_iter()
                .filter_map(|(key, entry)| Some((key.to_owned(), entry?))),
        );
        connection.settings("settings", &entries)
    }

    /// Adds a cluster as a data source, and gives that source's name.
    pub(super) fn add_cluster(&mut self, stem: &str, settings: EsSettings) -> String {
        let name = self.fresh_name(stem);
        self.sources.clusters.push(SourceConfig {
            name: name.clone(),
            cluster: settings.cluster,
            settings: settings.reads,
            ..SourceConfig::default()
        });
        name
    }

    pub(super) fn fresh_name(&self, stem: &str) -> String {
        let Sources {
            clusters,
            externals,
            ..
        } = &self.sources;
        let is_free = |name: &String| {
            clusters.iter().all(|source| source.name != *name)
                && externals.iter().all(|source| source.name() != name)
        };
        (1..)
            .map(|number| format!("{stem}_{number}"))
            .find(is_free)
            .unwrap_or_default()
    }

    fn read_spark(&mut self, root: Object<'_>) -> Result<()> {
        if let Some(master) = root.optional("sparkMaster")? {
            match master.text.trim().strip_prefix("local").map(|threads| {
                threads
                    .trim_matches(['[', ']'])
                    .split(',')
                    .next()
                    .unwrap_or_default()
            }) {
                Some("") => self.parallelism = Some(1),
                Some("*") => {}
                Some(threads) => {
                    self.parallelism =
                        Some(threads.parse().map_err(|_| {
                            master.place.error("it cannot be read", "Write local[4].")
                        })?)
                }
                None => self.warnings.add(
                    "sparkMaster",
                    &master.place,
                    "the job runs on this machine, not on a Spark cluster",
                ),
            }
        }
        for (key, entry) in root.settings("sparkConfig", &Entries::new())? {
            match key.strip_prefix("spark.").unwrap_or(&key) {
                own if own.starts_with("es.") || own.starts_with("elastigres.") => {
                    _ = self.es_settings.insert(own.to_owned(), entry)
                }
                own @ (ALGOLIA_BULK_SIZE | ALGOLIA_HOSTS) => {
                    _ = self.algolia_settings.insert(own.to_owned(), entry)
                }
                "sql.session.timeZone" => {
                    return Err(entry
                        .place
                        .unsupported("Set the variable TZ where the job runs."));
                }
                "sql.caseSensitive" | "sql.parser.escapedStringLiterals" | "sql.ansi.enabled"
                    if entry.flag()? =>
                {
                    return Err(entry
                        .place
                        .unsupported("Write the SQL for Spark's default."));
                }
                _ => self.warnings.ignore(&key, &entry.place),
            }
        }
        Ok(())
    }

    fn query(&mut self, statement: Object<'_>) -> Result<Query> {
        let (sql, place, has_own_lines) = match (
            statement.optional("sqlQuery")?,
            statement.optional("sqlFile")?,
        ) {
            (Some(query), None) => (query.text.clone(), query.place, query.text.contains('\n')),
            (None, Some(file)) => {
                let path = self.path.with_file_name(&file.text);
                (
                    read_text(&path).map_err(|error| file.place.blame(error))?,
                    Place {
                        line: 1,
                        ..Place::of_file(&path)
                    },
                    true,
                )
            }
            _ => {
                return Err(statement
                    .place()
                    .error("it needs exactly one of sqlQuery and sqlFile", "Give one."));
            }
        };
        if let Some(level) = statement
            .optional("persist")?
            .filter(|level| !level.text.eq_ignore_ascii_case("MEMORY_ONLY"))
        {
            self.warnings.add(
                "persist",
                &level.place,
                "a cached view is always kept in memory",
            );
        }
        let is_cached = statement
            .optional("cache")?
            .map_or(Ok(false), |cache| cache.flag())?;
        Ok(Query {
            description: statement.entry("description")?.text,
            sql,
            place,
            has_own_lines,
            is_cached,
        })
    }

    fn load(&mut self, step: Object<'_>, statement: Object<'_>, earlier: &[Load]) -> Result<Load> {
        let (query, id, index) = (
            self.query(statement)?,
            statement.entry("id")?,
            statement.entry("indexName")?.text,
        );
        if query.is_cached {
            self.warnings.add(
                "cache",
                &statement.entry("cache")?.place,
                "an import statement runs once, so nothing is cached",
            );
        }
        let (target, mut settings) =
            match (step.get("targetElasticsearch"), step.get("targetAlgolia")) {
                (Some(node), _) => {
                    self.cluster_target(node.object(&CONNECTION_KEYS)?, statement, &index)?
                }
                (None, Some(node)) => {
                    self.algolia_target(node.object(&["applicationId", "apiKey"])?, statement)?
                }
                (None, None) => {
                    return Err(step.place().error(
                        "it has no target",
                        "Add targetElasticsearch or targetAlgolia.",
                    ));
                }
            };
        if earlier.iter().any(|load| {
            load.id == id.text
                && load.index == index
                && std::mem::discriminant(&load.target) == std::mem::discriminant(&target)
        }) {
            self.warnings.add(
                &id.text,
                &id.place,
                "an earlier statement has this id and index; in one \
                 cluster they would share their state",
            );
        }
        if let Some(field) = statement.optional("idField")? {
            settings
                .entry("es.mapping.id".to_owned())
                .or_insert(field.text);
        }
        if let Some(action) = statement
            .optional("action")?
            .filter(|action| action.text.eq_ignore_ascii_case("delete"))
        {
            if !settings.contains_key("es.mapping.id") {
                return Err(action
                    .place
                    .error("a deletion needs the ids of its rows", "Add idField."));
            }
            settings.insert("es.write.operation".to_owned(), "delete".to_owned());
        }
        Ok(Load {
            place: statement.place().clone(),
            id: id.text,
            query,
            index,
            target,
            settings,
        })
    }

    fn cluster_target(
        &mut self,
        connection: Object<'_>,
        statement: Object<'_>,
        index: &str,
    ) -> Result<(Target, BTreeMap<String, String>)> {
        let mut settings = EsSettings::read(
            &statement.settings("settings", &self.connection(connection)?)?,
            self.warnings,
        )?;
        self.target_nodes.extend(settings.cluster.urls.clone());
        self.invocation
            .cluster
            .iter()
            .for_each(|cluster| settings.redirect(cluster));
        let mut writes = std::mem::take(&mut settings.writes);
        writes.extend(
            self.parallelism
                .map(|threads| ("elastigres.parallelism".to_owned(), threads.to_string())),
        );
        settings.reads.clear();
        let definition = statement.optional("newIndexSettingsFile")?.map(|file| {
            if index.contains('{') {
                return Err(file.place.unsupported(
                    "For an indexName that depends on the row, put \
                     an index template in the cluster.",
                ));
            }
            let path = self.path.with_file_name(&file.text);
            Ok(tree::read(
                &path,
                &read_text(&path).map_err(|error| file.place.blame(error))?,
            )?
            .to_json())
        });
        let target = Target::Cluster {
            definition: definition.transpose()?,
            mapping_type: index_type(statement)?.text,
            source: self.add_cluster("target", settings),
        };
        Ok((target, writes))
    }

    fn algolia_target(
        &mut self,
        target: Object<'_>,
        statement: Object<'_>,
    ) -> Result<(Target, BTreeMap<String, String>)> {
        let settings = statement.settings("settings", &self.algolia_settings)?;
        settings
            .iter()
            .filter(|(key, _)| ![ALGOLIA_BULK_SIZE, ALGOLIA_HOSTS].contains(&key.as_str()))
            .for_each(|(key, entry)| self.warnings.ignore(key, &entry.place));
        statement
            .get("newIndexSettingsFile")
            .into_iter()
            .for_each(|file| self.warnings.ignore("newIndexSettingsFile", &file.place));
        let config = AlgoliaConfig {
            name: self.fresh_name("algolia"),
            application_id: target.entry("applicationId")?.text,
            api_key: Secret::new(target.entry("apiKey")?.text),
            urls: settings
                .get(ALGOLIA_HOSTS)
                .iter()
                .flat_map(|hosts| hosts.text.split(','))
                .map(str::to_owned)
                .collect(),
        };
        let algolia = Algolia::new(&config).map_err(|error| target.place().blame(error))?;
        self.sources
            .externals
            .push(External::Algolia(Arc::clone(&algolia)));
        let size: u32 = settings
            .get(ALGOLIA_BULK_SIZE)
            .map_or(Ok(50), Entry::number)?;
        let writes = [
            ("es.batch.size.entries", size.to_string()),
            ("es.spark.dataframe.write.null", "off".to_owned()),
        ];
        Ok((
            Target::Algolia(algolia),
            writes.map(|(key, value)| (key.to_owned(), value)).into(),
        ))
    }
}

/// The key `indexType`, which older files call `type`.
pub(super) fn index_type(object: Object<'_>) -> Result<Entry> {
    object
        .optional("type")?
        .filter(|_| object.get("indexType").is_none())
        .map_or_else(|| object.entry("indexType"), Ok)
}

impl Load {
    /// The column that holds the ids to delete, if this load deletes from a cluster.
    pub(super) fn deleted_by(&self) -> Option<&str> {
        let deletes = self.settings.get("es.write.operation")? == "delete";
        (deletes && matches!(self.target, Target::Cluster { .. }))
            .then_some(self.settings.get("es.mapping.id")?)
    }
}
