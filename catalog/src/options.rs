//! Settings that govern reads and writes. A connection's values override its source's.

use std::collections::BTreeMap;
use std::time::Duration;

use elastigres_cluster::Target;
use elastigres_cluster::dsl::Query;
use elastigres_syntax::Dialect;
use elastigres_types::{Error, Result, SqlState, near_miss};

use crate::arrays::covers_path;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    values: BTreeMap<&'static str, String>,
}

#[derive(Debug, Clone, Copy)]
enum Form {
    Flag,
    Count { least: usize },
    Integer,
    Choice(&'static [&'static str]),
    Bytes,
    Duration,
    Query,
    Text,
}

/// Name, form and default.
type Setting = (&'static str, Form, &'static str);

const PUSHDOWN: Setting = ("elastigres.pushdown", Form::Flag, "on");
const APPROXIMATE: Setting = ("elastigres.approximate", Form::Flag, "off");
const SHOW_HIDDEN: Setting = ("elastigres.show_hidden", Form::Flag, "off");
const MAX_COMBINATIONS: Setting = (
    "elastigres.max_combinations",
    Form::Count { least: 0 },
    "100000",
);
const PAGE_SIZE: Setting = ("es.scroll.size", Form::Count { least: 1 }, "10000");
const KEEP_ALIVE: Setting = ("es.scroll.keepalive", Form::Duration, "5m");
const ARRAY_INCLUDE: Setting = ("es.read.field.as.array.include", Form::Text, "");
const ARRAY_EXCLUDE: Setting = ("es.read.field.as.array.exclude", Form::Text, "");
const RICH_DATES: Setting = ("es.mapping.date.rich", Form::Flag, "on");
const AUTO_CREATE: Setting = ("es.index.auto.create", Form::Flag, "on");
const BATCH_ENTRIES: Setting = ("es.batch.size.entries", Form::Count { least: 0 }, "5000");
const BATCH_BYTES: Setting = ("es.batch.size.bytes", Form::Bytes, "5mb");

const RETRY_COUNT: Setting = ("es.batch.write.retry.count", Form::Integer, "3");
const RETRY_WAIT: Setting = ("es.batch.write.retry.wait", Form::Duration, "10s");
const REFRESH: Setting = ("es.batch.write.refresh", Form::Flag, "on");
const WRITE_NULL: Setting = ("es.spark.dataframe.write.null", Form::Flag, "on");
const RETRY_ON_CONFLICT: Setting = ("es.update.retry.on.conflict", Form::Count { least: 0 }, "0");

const DIALECT: Setting = (
    "elastigres.dialect",
    Form::Choice(&["postgresql", "postgres", "spark"]),
    "postgresql",
);
const SCHEMALESS: Setting = ("elastigres.schemaless", Form::Flag, "off");
const PARALLELISM: Setting = ("elastigres.parallelism", Form::Count { least: 0 }, "0");
const WORKER_ROWS: Setting = ("elastigres.worker_rows", Form::Count { least: 0 }, "200000");
const SHARD: Setting = ("elastigres.shard", Form::Integer, "-1");
const QUERY: Setting = ("es.query", Form::Query, "");
const ROW_LIMIT: Setting = ("es.scroll.limit", Form::Integer, "-1");
const EMPTY_AS_NULL: Setting = ("es.read.field.empty.as.null", Form::Flag, "off");

/// More would only queue in the cluster.
const MOST_PARALLEL: usize = 64;

const SETTINGS: &[Setting] = &[
    DIALECT,
    SCHEMALESS,
    PARALLELISM,
    WORKER_ROWS,
    SHARD,
    QUERY,
    ROW_LIMIT,
    EMPTY_AS_NULL,
    ("es.read.field.include", Form::Text, ""),
    ("es.read.field.exclude", Form::Text, ""),
    PUSHDOWN,
    APPROXIMATE,
    SHOW_HIDDEN,
    MAX_COMBINATIONS,
    PAGE_SIZE,
    KEEP_ALIVE,
    ARRAY_INCLUDE,
    ARRAY_EXCLUDE,
    RICH_DATES,
    AUTO_CREATE,
    BATCH_ENTRIES,
    BATCH_BYTES,
    RETRY_COUNT,
    RETRY_WAIT,
    REFRESH,
    WRITE_NULL,
    RETRY_ON_CONFLICT,
    // The writer reads these by name.
    ("elastigres.dead_letter", Form::Text, ""),
    (
        "es.write.operation",
        Form::Choice(&["create", "index", "update", "upsert", "delete"]),
        "create",
    ),
    ("es.mapping.id", Form::Text, ""),
    ("es.mapping.routing", Form::Text, ""),
    ("es.mapping.parent", Form::Text, ""),
    ("es.mapping.version", Form::Text, ""),
    (
        "es.mapping.version.type",
        Form::Choice(&["external", "external_gt", "external_gte", "internal"]),
        "external",
    ),
    ("es.mapping.include", Form::Text, ""),
    ("es.mapping.exclude", Form::Text, ""),
    ("es.ingest.pipeline", Form::Text, ""),
    ("es.update.script", Form::Text, ""),
    ("es.update.script.inline", Form::Text, ""),
    ("es.update.script.stored", Form::Text, ""),
    ("es.update.script.file", Form::Text, ""),
    ("es.update.script.lang", Form::Text, ""),
    ("es.update.script.params", Form::Text, ""),
    ("es.update.script.params.json", Form::Text, ""),
];

impl Options {
    pub fn names() -> impl Iterator<Item = &'static str> {
        SETTINGS.iter().map(|setting| setting.0)
    }

    /// 42704 for an unknown name, 22023 for a value of the wrong form.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let (name, form, _) = find(name).ok_or_else(|| unknown(name))?;
        let normal = form.normalise(value.trim()).map_err(|expected| {
            let message = format!("invalid value for parameter \"{name}\": \"{value}\"");
            Error::new(SqlState::InvalidParameterValue, message)
                .with_hint(format!("Give {expected}."))
        })?;
        self.values.insert(name, normal);
        Ok(())
    }

    pub fn reset(&mut self, name: &str) -> Result<()> {
        self.values
            .remove(find(name).ok_or_else(|| unknown(name))?.0);
        Ok(())
    }

    /// The value in force, or `None` for an unknown name.
    pub fn get(&self, name: &str) -> Option<&str> {
        find(name).map(|setting| self.value(setting))
    }

    /// These options, with `base` for whatever is not set.
    pub fn over(&self, base: &Self) -> Self {
        let mut values = base.values.clone();
        values.extend(self.values.clone());
        Self { values }
    }

    pub fn pushdown(&self) -> bool {
        self.value(PUSHDOWN) == "on"
    }

    /// The cluster's kNN index and its sketches may answer.
    pub fn approximate(&self) -> bool {
        self.value(APPROXIMATE) == "on"
    }

    pub fn dialect(&self) -> Dialect {
        Dialect::named(self.value(DIALECT))
    }

    /// Rows are written as documents, by name and whatever the mapping holds.
    pub fn is_schemaless(&self) -> bool {
        self.value(SCHEMALESS) == "on"
    }

    /// How many bulks or slices run at once, if the user has said.
    pub fn parallelism(&self) -> Option<usize> {
        Some(self.count(PARALLELISM).min(MOST_PARALLEL)).filter(|count| *count > 0)
    }

    /// Workers get a scan only if it has this many matches.
    pub fn worker_rows(&self) -> u64 {
        self.count(WORKER_ROWS) as u64
    }

    /// The settings that have been given a value.
    pub(crate) fn given(&self) -> BTreeMap<String, String> {
        self.values
            .iter()
            .map(|(name, value)| ((*name).to_owned(), value.clone()))
            .collect()
    }

    pub fn row_limit(&self) -> Option<usize> {
        self.value(ROW_LIMIT).parse().ok().filter(|rows| *rows > 0)
    }

    pub fn reads_empty_as_null(&self) -> bool {
        self.value(EMPTY_AS_NULL) == "on"
    }

    /// Whether `es.read.field.include` and `es.read.field.exclude` let a column into `*`.
    pub fn reads_column(&self, path: &str) -> bool {
        self.lets_through(["es.read.field.include", "es.read.field.exclude"], path)
    }

    pub fn show_hidden(&self) -> bool {
        self.value(SHOW_HIDDEN) == "on"
    }

    pub fn max_combinations(&self) -> usize {
        self.count(MAX_COMBINATIONS)
    }

    /// The most rows or groups in a page, if the user has set a limit.
    pub fn page_size(&self) -> Option<usize> {
        self.values
            .contains_key(PAGE_SIZE.0)
            .then(|| self.count(PAGE_SIZE))
    }

    pub fn keep_alive(&self) -> &str {
        self.value(KEEP_ALIVE)
    }

    pub fn auto_create(&self) -> bool {
        self.value(AUTO_CREATE) == "on"
    }

    pub fn batch_entries(&self) -> usize {
        match self.count(BATCH_ENTRIES) {
            0 => usize::MAX,
            entries => entries,
        }
    }

    pub fn batch_bytes(&self) -> usize {
        parse_bytes(self.value(BATCH_BYTES)).unwrap_or(usize::MAX)
    }

    /// How often a write is sent again, if the user has said; a negative count means for ever.
    pub fn write_retries(&self) -> Option<u32> {
        self.values
            .get(RETRY_COUNT.0)
            .map(|count| count.parse().unwrap_or(u32::MAX))
    }

    pub fn longest_write_wait(&self) -> Option<Duration> {
        parse_duration(self.value(RETRY_WAIT))
    }

    pub fn refresh_after_write(&self) -> bool {
        self.value(REFRESH) == "on"
    }

    pub fn writes_nulls(&self) -> bool {
        self.value(WRITE_NULL) == "on"
    }

    pub fn retries_on_conflict(&self) -> usize {
        self.count(RETRY_ON_CONFLICT)
    }

    /// A setting's value, unless it is empty.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name).filter(|text| !text.is_empty())
    }

    /// Whether `es.mapping.include` and `es.mapping.exclude` let a column into documents.
    pub fn writes_column(&self, path: &str) -> bool {
        self.lets_through(["es.mapping.include", "es.mapping.exclude"], path)
    }

    fn lets_through(&self, [include, exclude]: [&str; 2], path: &str) -> bool {
        let lists = |name| {
            self.text(name).map(|list| {
                list.split(',')
                    .any(|pattern| covers_path(pattern.trim(), path))
            })
        };
        lists(include) != Some(false) && lists(exclude) != Some(true)
    }

    /// The settings that decide a table's column types, and which documents it has.
    pub(crate) fn shape(&self) -> Shape {
        Shape {
            array_include: self.value(ARRAY_INCLUDE).to_owned(),
            array_exclude: self.value(ARRAY_EXCLUDE).to_owned(),
            rich_dates: self.value(RICH_DATES) == "on",
            query: self.value(QUERY).to_owned(),
            shard: self.value(SHARD).parse().ok(),
        }
    }

    fn value(&self, (name, _, default): Setting) -> &str {
        self.values.get(name).map_or(default, String::as_str)
    }

    fn count(&self, setting: Setting) -> usize {
        self.value(setting).parse().unwrap_or(usize::MAX)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub array_include: String,
    pub array_exclude: String,
    pub rich_dates: bool,
    query: String,
    shard: Option<usize>,
}

impl Shape {
    pub(crate) fn restrict(&self, target: &mut Target) {
        // The text was checked when it was set, so only an empty one fails.
        target.restrict(Query::parse(&self.query).unwrap_or_default());
        self.shard
            .into_iter()
            .for_each(|shard| target.restrict_to_shard(shard));
    }
}

impl Form {
    fn normalise(self, value: &str) -> Result<String, String> {
        let lower = value.to_ascii_lowercase();
        match self {
            Self::Query
                if !value.is_empty()
                    && let Err(why) = Query::parse(value) =>
            {
                Err(format!("?q=... or query DSL; {why}"))
            }
            Self::Text | Self::Query => Ok(value.to_owned()),
            Self::Flag => match &*lower {
                "on" | "true" | "yes" | "1" => Ok("on".to_owned()),
                "off" | "false" | "no" | "0" => Ok("off".to_owned()),
                _ => Err("on or off".to_owned()),
            },
            Self::Count { least } => match value.parse::<u32>() {
                Ok(count) if count as usize >= least => Ok(count.to_string()),
                _ => Err(format!("a whole number, {least} or more")),
            },
            Self::Integer => value
                .parse::<i32>()
                .map(|number| number.to_string())
                .map_err(|_| "a whole number".to_owned()),
            Self::Choice(choices) if choices.contains(&&*lower) => Ok(lower),
            Self::Choice(choices) => Err(format!("one of {}", choices.join(", "))),
            Self::Bytes if parse_bytes(&lower).is_some() => Ok(lower),
            Self::Bytes => Err("a size such as 512kb or 5mb".to_owned()),
            Self::Duration if parse_duration(&lower).is_some() => Ok(lower),
            Self::Duration => Err("a time such as 30s or 5m".to_owned()),
        }
    }
}

fn split_unit(text: &str) -> Option<(usize, &str)> {
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    Some((number.parse().ok()?, unit))
}

fn parse_duration(text: &str) -> Option<Duration> {
    let (number, unit) = split_unit(text)?;
    let (_, millis) = [
        ("ms", 1),
        ("s", 1000),
        ("m", 60_000),
        ("h", 3_600_000),
        ("d", 86_400_000),
    ]
    .into_iter()
    .find(|(name, _)| *name == unit)?;
    (number as u64)
        .checked_mul(millis)
        .filter(|millis| *millis > 0)
        .map(Duration::from_millis)
}

fn parse_bytes(text: &str) -> Option<usize> {
    let (number, unit) = split_unit(text)?;
    let power = ["", "k", "m", "g"]
        .iter()
        .position(|prefix| unit.strip_suffix('b').unwrap_or(unit) == *prefix)?;
    number
        .checked_mul(1 << (10 * power))
        .filter(|bytes| *bytes > 0)
}

fn find(name: &str) -> Option<Setting> {
    let name = if name.eq_ignore_ascii_case("es.field.read.empty.as.null") {
        EMPTY_AS_NULL.0
    } else {
        name
    };
    SETTINGS
        .iter()
        .copied()
        .find(|setting| setting.0.eq_ignore_ascii_case(name))
}

fn unknown(name: &str) -> Error {
    let hint = match near_miss(name, Options::names()) {
        Some(near) => format!("Perhaps you meant \"{near}\"."),
        None => "SHOW ALL lists the settings.".to_owned(),
    };
    Error::new(
        SqlState::UndefinedObject,
        format!("unrecognized configuration parameter \"{name}\""),
    )
    .with_hint(hint)
}
