//! The properties of the CSV loader, spark-csv-es.

pub(crate) mod infer;

use std::path::Path;

use elastigres_catalog::SourceConfig;
use elastigres_engine::Severity;
use elastigres_readers::{FieldList, InvalidOption};
use elastigres_types::{Error, Result, SqlState, Type, Value, Zone};
use serde_json::json;

use crate::es_settings::EsSettings;
use crate::place::{Entries, Entry, Place, Warnings};
use crate::runner::Runner;
use crate::{Console, Invocation, Sources, sql};

/// Each key, and the option of `read_fields` that it becomes.
const OPTIONS: [(&str, &str); 16] = [
    ("field.sep", "sep"),
    ("header.count", "skipRows"),
    ("error.exception", "strict"),
    ("date.pattern", "datePattern"),
    ("xmin", "xmin"),
    ("ymin", "ymin"),
    ("xmax", "xmax"),
    ("ymax", "ymax"),
    ("hex.x", "hexX"),
    ("hex.y", "hexY"),
    ("hex.sizes", "hexSizes"),
    ("input.epsg", "epsg"),
    ("input.encoding", "encoding"),
    ("null.value", "nullValue"),
    ("decimal.mark", "decimal"),
    ("fields", "fields"),
];
const SOURCE: &str = "es";

struct Loader {
    input: Entry,
    /// `index/type`.
    target: Entry,
    options: Vec<(&'static str, Entry)>,
    fields: FieldList,
    /// The remaining keys, which are settings of the cluster and the engine.
    settings: Entries,
}

pub(crate) async fn run(
    entries: Entries,
    path: &Path,
    invocation: Invocation,
    console: &mut dyn Console,
) -> Result<()> {
    let mut warnings = Warnings::default();
    let loader = Loader::read(entries, path)?;
    if let Some(nodes) = loader
        .settings
        .get("es.nodes")
        .filter(|nodes| variable(&nodes.text).is_some() && invocation.cluster.is_none())
    {
        return Err(unset(nodes).with_hint("Set the variable, or give --url."));
    }
    let mut settings = EsSettings::read(&loader.settings, &mut warnings)?;
    invocation
        .cluster
        .iter()
        .for_each(|cluster| settings.redirect(cluster));
    let target = SourceConfig {
        name: SOURCE.to_owned(),
        cluster: settings.cluster,
        ..SourceConfig::default()
    };
    let sources = Sources {
        clusters: vec![target],
        externals: Vec::new(),
        default: SOURCE.to_owned(),
    };
    let mut runner =
        Runner::open(sources, &Zone::utc(), invocation.dry_run, warnings, console).await?;

    let rows = loader.call();
    // This reads all the files, so it fails before anything is created if they cannot be read.
    let drops = runner
        .ask(&dropped_rows(&rows))
        .await
        .map_err(|error| loader.input.place.blame(error))?
        .rows;
    let target = loader
        .ready_target(&mut runner)
        .await
        .map_err(|error| loader.target.place.blame(error))?;
    for (setting, value) in &settings.writes {
        runner.prepare(&sql::set(setting, value)).await?;
    }
    let written = runner
        .change(&format!(
            "INSERT INTO {target} SELECT * FROM {rows} WHERE _dropped IS NULL"
        ))
        .await?;
    if !runner.dry_run {
        runner.say(&format!("{written} rows written to {}", loader.target.text));
    }
    report(&mut runner, &drops)
}

impl Loader {
    fn read(mut entries: Entries, path: &Path) -> Result<Self> {
        for (key, entry) in &mut entries {
            // Trimming would take away a separator that is a tab or a space.
            let trimmed = Some(entry.text.trim())
                .filter(|text| !text.is_empty() || key != "field.sep")
                .unwrap_or(&entry.text);
            entry.text = variable(trimmed)
                .and_then(|name| std::env::var(name).ok())
                .unwrap_or_else(|| trimmed.to_owned());
            if variable(&entry.text).is_some() && key != "es.nodes" && !key.starts_with("spark.") {
                return Err(unset(entry));
            }
        }
        let file = Place::of_file(path);
        let mut required = |key: &str| {
            entries.remove(key).ok_or_else(|| {
                file.error(
                    format!("{key} is missing"),
                    "Add it; `elastigres infer` writes a complete file.",
                )
            })
        };
        let (input, target) = (required("input.path")?, required("index.mapping")?);
        let mut options: Vec<_> = OPTIONS
            .into_iter()
            .filter_map(|(key, option)| Some((option, entries.remove(key)?)))
            .collect();
        for (option, entry) in &mut options {
            match *option {
                "sep" => entry.text = separator(entry)?.to_string(),
                "strict" => entry.text = entry.flag()?.to_string(),
                "skipRows" => _ = entry.number::<usize>()?,
                "fields" => {
                    entry.text = entry
                        .text
                        .split(';')
                        .map(str::trim)
                        .collect::<Vec<_>>()
                        .join(";")
                }
                _ => {}
            }
        }
        let mut settings = Entries::new();
        for (key, entry) in entries {
            if !["es.", "spark.", "elastigres."]
                .iter()
                .any(|start| key.starts_with(start))
            {
                return Err(entry.place.unknown(&key, OPTIONS.map(|(key, _)| key)));
            }
            settings.insert(
                key.strip_prefix("spark.")
                    .filter(|own| own.starts_with("es."))
                    .unwrap_or(&key)
                    .to_owned(),
                entry,
            );
        }
        Ok(Self {
            fields: field_list(&options, &file)?,
            input,
            target,
            options,
            settings,
        })
    }

    fn call(&self) -> String {
        let options = self
            .options
            .iter()
            .map(|(option, entry)| format!(", {option} => {}", sql::literal(&entry.text)));
        format!(
            "read_fields({}{})",
            sql::literal(self.input.text.trim_start_matches("file://")),
            options.collect::<String>()
        )
    }

    fn definition(&self) -> serde_json::Value {
        json!({"mappings": {"properties": self.fields.properties()}})
    }

    /// Creates a missing index, and gives the name to insert into.
    async fn ready_target(&self, runner: &mut Runner<'_>) -> Result<String> {
        let (index, mapping_type) = self
            .target
            .text
            .split_once('/')
            .map_or((&*self.target.text, None), |(index, name)| {
                (index, Some(name))
            });
        let (_, capabilities) = runner.cluster(SOURCE).await?;
        let creates = self
            .settings
            .get("es.index.auto.create")
            .map_or(Ok(true), Entry::flag)?;
        if creates && !self.target.text.contains('{') {
            runner
                .change(&sql::create_index(
                    SOURCE,
                    index,
                    &self.definition(),
                    mapping_type,
                ))
                .await?;
        }
        let name = match mapping_type.filter(|_| capabilities.has_types()) {
            Some(mapping_type) => [SOURCE, index, mapping_type],
            None => [SOURCE, "public", index],
        };
        Ok(name.map(sql::name).join("."))
    }
}

/// Checks the options. An error points at the key that gave the option at fault.
fn field_list(options: &[(&'static str, Entry)], file: &Place) -> Result<FieldList> {
    let values = options.iter().map(|(name, entry)| (*name, &*entry.text));
    FieldList::new(values).map_err(|InvalidOption { option, error }| {
        let at_fault = options.iter().find(|(name, _)| *name == option);
        at_fault
            .map_or(file, |(_, entry)| &entry.place)
            .blame(error)
    })
}

/// A query for the rows that will be dropped: each reason, with its count and its first row.
fn dropped_rows(rows: &str) -> String {
    format!(
        "SELECT _dropped, count(*), min(ARRAY[_file, lpad(_line::text, 20), _cell]) \
         FROM {rows} WHERE _dropped IS NOT NULL GROUP BY 1 ORDER BY 2 DESC, 1"
    )
}

fn report(runner: &mut Runner<'_>, drops: &[Vec<Value>]) -> Result<()> {
    let mut total = 0;
    for drop in drops {
        let [Value::Text(reason), Value::Int8(count), Value::Array(first)] = &drop[..] else {
            continue;
        };
        let [file, line, cell] = [0, 1, 2].map(|at| first[at].to_text(&Type::Text, &Zone::utc()));
        runner.tell(
            Severity::Warning,
            format!(
                "{count} dropped, since {reason}; the first is {file}, line {}: {cell:?}",
                line.trim_start()
            ),
        );
        total += count;
    }
    if total == 0 || runner.dry_run {
        return Ok(());
    }
    let message = if total == 1 {
        "1 row was dropped".to_owned()
    } else {
        format!("{total} rows were dropped")
    };
    Err(Error::new(SqlState::DataException, message).with_hint(
        "For short lines, check field.sep. With error.exception=false, a \
         bad value counts as missing and its row is kept.",
    ))
}

/// The value's first character. A value that starts with 0 is a character's code in hex.
fn separator(entry: &Entry) -> Result<char> {
    let character = match &*entry.text {
        "" | "\\t" => Some('\t'),
        code if code.starts_with('0') => u32::from_str_radix(code.trim_start_matches("0x"), 16)
            .ok()
            .and_then(char::from_u32),
        text => text.chars().next(),
    };
    character.ok_or_else(|| {
        entry.place.error(
            "it is not a character's code",
            "Give a character, or a code in hex such as 09.",
        )
    })
}

fn variable(text: &str) -> Option<&str> {
    text.strip_prefix("${")?.strip_suffix('}')
}

fn unset(entry: &Entry) -> Error {
    entry.place.error(
        format!("the variable {} is not set", entry.text),
        "Set it, or write the value.",
    )
}
