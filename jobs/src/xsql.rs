//! XSQL's `xsql.conf` as a configuration.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use elastigres_catalog::SourceConfig;
use elastigres_cluster::{Auth, Secret};
use elastigres_engine::External;
use elastigres_readers::database::{Database, DatabaseConfig, DatabaseKind};
use elastigres_types::Result;

use crate::place::{Entries, Entry, Place, Warnings, read_text};
use crate::{Sources, es_settings, properties};

const PREFIX: &str = "spark.xsql.";
const DEFAULT: &str = "default";
const SOURCE_KEYS: [&str; 10] = [
    "type",
    "url",
    "user",
    "password",
    "version",
    "pushdown",
    "cache.level",
    "whitelist",
    "schemas.discover",
    "schemas.discover.config",
];
const UNUSED_KEYS: [&str; 4] = ["schemas", "schemas.str", "cluster", "stream"];

/// Whether a configuration file is XSQL's.
pub fn is_xsql(text: &str) -> bool {
    text.lines()
        .any(|line| line.trim_start().starts_with(PREFIX))
}

/// Gives the data sources, and warnings about the keys that were ignored.
pub fn read(path: &Path) -> Result<(Sources, Vec<String>)> {
    let (mut entries, mut warnings) = (read_entries(path)?, Warnings::default());
    let folder = path.parent().unwrap_or(Path::new("")).join(
        entries
            .remove("spark.xsql.conf.dir")
            .map(|folder| folder.text)
            .unwrap_or_default(),
    );
    if let Some(file) = entries.remove("spark.xsql.properties.file") {
        entries = read_entries(&folder.join(&file.text))
            .map_err(|error| file.place.blame(error))?
            .into_iter()
            .chain(entries)
            .collect();
    }
    let mut take = |key: &str| entries.remove(&format!("{PREFIX}{key}"));
    let listed = take("datasources").ok_or_else(|| {
        Place::of_file(path).error(
            "spark.xsql.datasources is missing",
            "List the data sources' names in it.",
        )
    })?;
    let (default, database) = (
        take("default.datasource"),
        take("default.database").filter(|database| database.text != DEFAULT),
    );
    let mut sources = Sources::default();
    for name in listed
        .text
        .split(',')
        .map(str::trim)
        .filter(|name| !name.is_empty())
    {
        let prefix = format!("{PREFIX}datasource.{name}.");
        let own = entries
            .extract_if(.., |key, _| key.starts_with(&prefix))
            .map(|(key, entry)| (key[prefix.len()..].to_owned(), entry));
        Declaration {
            name,
            keys: own.collect(),
            listed: &listed.place,
            folder: &folder,
        }
        .add_to(&mut sources, &mut warnings)?;
    }
    entries
        .iter()
        .for_each(|(key, entry)| warnings.ignore(key, &entry.place));
    let wanted = default.as_ref().map_or(DEFAULT, |default| &default.text);
    if let Some(default) = default
        .as_ref()
        .filter(|_| listed.text.split(',').all(|name| name.trim() != wanted))
    {
        return Err(default.place.error(
            "it is not among spark.xsql.datasources",
            "Name one of those.",
        ));
    }
    let at = sources
        .clusters
        .iter()
        .position(|source| source.name == wanted);
    let first = sources.clusters.get_mut(at.unwrap_or(0)).ok_or_else(|| {
        listed
            .place
            .error("none of these is of type elasticsearch", "Add one that is.")
    })?;
    first.default_database = database
        .filter(|_| at.is_some())
        .map(|database| database.text);
    sources.default = first.name.clone();
    Ok((sources, warnings.into_messages().collect()))
}

fn read_entries(path: &Path) -> Result<Entries> {
    let mut entries = properties::read(path, &read_text(path)?)?;
    entries
        .values_mut()
        .for_each(|entry| entry.text = entry.text.trim().to_owned());
    Ok(entries)
}

/// One data source's keys, without their prefix.
struct Declaration<'a> {
    name: &'a str,
    keys: Entries,
    listed: &'a Place,
    folder: &'a Path,
}

impl Declaration<'_> {
    fn add_to(&self, sources: &mut Sources, warnings: &mut Warnings) -> Result<()> {
        let kind = self.required("type")?;
        if kind.text.eq_ignore_ascii_case("elasticsearch") {
            sources.clusters.push(self.cluster(warnings)?);
        } else if let Some(database) = DatabaseKind::named(&kind.text) {
            sources.externals.push(self.database(database, warnings)?);
        } else {
            warnings.add(
                self.name,
                &kind.place,
                &format!(
                    "a source of type {} is not supported, so \"{}\" is left out",
                    kind.text, self.name
                ),
            );
        }
        Ok(())
    }

    fn cluster(&self, warnings: &mut Warnings) -> Result<SourceConfig> {
        let (mut cluster, mut settings) = (es_settings::cluster(&self.keys)?, BTreeMap::new());
        cluster.urls = vec![self.required("url")?.text.clone()];
        if let Some(user) = self.text("user") {
            cluster.auth = Auth::Basic {
                user,
                password: Secret::new(self.text("password").unwrap_or_default()),
            };
        }
        for (key, entry) in self.keys.iter().filter(|(key, _)| {
            !SOURCE_KEYS.contains(&key.as_str()) && !es_settings::is_about_the_connection(key)
        }) {
            // An unknown key is an error: ignoring a misspelt whitelist would expose every table.
            if !key.starts_with("es.")
                && !key.starts_with("elastigres.")
                && !UNUSED_KEYS.contains(&key.as_str())
            {
                return Err(entry.place.unknown(key, SOURCE_KEYS));
            }
            settings.extend(es_settings::engine_setting(key, entry, warnings)?);
        }
        let flag = |key, default| self.keys.get(key).map_or(Ok(default), Entry::flag);
        Ok(SourceConfig {
            name: self.name.to_owned(),
            cluster,
            pushdown: flag("pushdown", true)?,
            discover_file: if flag("schemas.discover", false)? {
                self.file("schemas.discover.config")?
            } else {
                None
            },
            whitelist_file: self.file("whitelist")?,
            default_database: None,
            preload: self
                .keys
                .get("cache.level")
                .map_or(Ok("1"), |level| level.choice(&["1", "2"]))?
                == "2",
            settings,
        })
    }

    fn database(&self, kind: DatabaseKind, warnings: &mut Warnings) -> Result<External> {
        if let Some(whitelist) = self.keys.get("whitelist") {
            return Err(whitelist.place.unsupported(
                "A whitelist works on clusters. Grant the database's \
                 user only the tables that it may read.",
            ));
        }
        self.keys
            .iter()
            .filter(|(key, _)| !SOURCE_KEYS[..5].contains(&key.as_str()))
            .for_each(|(_, entry)| warnings.ignore(&entry.place.key, &entry.place));
        let url = self.required("url")?;
        let config = DatabaseConfig {
            user: self.text("user"),
            password: self.text("password").map(Secret::new),
            ..DatabaseConfig::new(self.name.to_owned(), kind, Secret::new(&url.text))
        };
        Database::new(&config)
            .map(External::Database)
            .map_err(|error| url.place.blame(error))
    }

    fn required(&self, key: &str) -> Result<&Entry> {
        self.keys.get(key).ok_or_else(|| {
            self.listed.error(
                format!("\"{}\" has no {key}", self.name),
                format!("Add {PREFIX}datasource.{}.{key}.", self.name),
            )
        })
    }

    fn text(&self, key: &str) -> Option<String> {
        self.keys
            .get(key)
            .map(|entry| entry.text.clone())
            .filter(|text| !text.is_empty())
    }

    fn file(&self, key: &str) -> Result<Option<PathBuf>> {
        let found = self.keys.get(key).map(|entry| {
            let path = self.folder.join(&entry.text);
            read_text(&path)
                .map(|_| path)
                .map_err(|error| entry.place.blame(error))
        });
        found.transpose()
    }
}
