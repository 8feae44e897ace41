//! The settings that govern reads and writes. A source, a table and an import can have them too.

use elastigres_syntax::Dialect;

use crate::forms::{Choice, Count, Flag, Integer, QueryText, Size, TimeValue, Trimmed};
use crate::setting::settings;
use crate::{Setting, Settings, covers_path};

/// What a bulk does with a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RowOperation {
    Create,
    Index,
    Update,
    Upsert,
    Delete,
}

/// The values of `es.write.operation`, and of a row's `_op`.
pub const ROW_OPERATIONS: &[(&str, RowOperation)] = &[
    ("create", RowOperation::Create),
    ("index", RowOperation::Index),
    ("update", RowOperation::Update),
    ("upsert", RowOperation::Upsert),
    ("delete", RowOperation::Delete),
];

const DIALECTS: &[(&str, Dialect)] = &[
    ("postgresql", Dialect::Postgres),
    ("postgres", Dialect::Postgres),
    ("spark", Dialect::Spark),
];

/// Each goes into a bulk as it is.
const VERSION_TYPES: &[(&str, &str)] = &[
    ("external", "external"),
    ("external_gt", "external_gt"),
    ("external_gte", "external_gte"),
    ("internal", "internal"),
];

const ANY: Count = Count { least: 0 };

/// More would only queue in the cluster.
const MOST_PARALLEL: usize = 64;

settings! { ALL:
    pub DIALECT: Choice<Dialect> = new("elastigres.dialect", Choice(DIALECTS), "postgresql",
        "The language of the statements.");
    pub PUSHDOWN: Flag = new("elastigres.pushdown", Flag, "on",
        "Whether the cluster filters, groups and sorts.");
    pub APPROXIMATE: Flag = new("elastigres.approximate", Flag, "off",
        "Whether the cluster's kNN index and its sketches may answer.");
    pub SHOW_HIDDEN: Flag = new("elastigres.show_hidden", Flag, "off",
        "Whether hidden indices are listed.");
    pub MAX_COMBINATIONS: Count = new("elastigres.max_combinations", ANY, "100000",
        "The most combinations of values that are fetched in place of rows.");
    PARALLELISM: Count = new("elastigres.parallelism", ANY, "0",
        "How many bulks or slices of a scan run at once; 0 chooses.");
    pub WORKER_ROWS: Count = new("elastigres.worker_rows", ANY, "200000",
        "The fewest matches for which a scan goes to the workers.");

    pub SHARD: Integer = new("elastigres.shard", Integer, "-1",
        "The only shard to read; -1 reads all.");
    pub QUERY: QueryText = new("es.query", QueryText, "",
        "A query that limits the documents of every table.");
    PAGE_SIZE: Count = new("es.scroll.size", Count { least: 1 }, "10000",
        "The most rows or groups in a page.");
    pub KEEP_ALIVE: TimeValue = new("es.scroll.keepalive", TimeValue, "5m",
        "How long the cluster keeps a scan open between pages.");
    ROW_LIMIT: Integer = new("es.scroll.limit", Integer, "-1",
        "The most rows of a query that has no LIMIT and no aggregate.");
    READ_INCLUDE: Trimmed = new("es.read.field.include", Trimmed, "",
        "The only columns that * gives.");
    READ_EXCLUDE: Trimmed = new("es.read.field.exclude", Trimmed, "",
        "The columns that * leaves out.");
    pub ARRAY_INCLUDE: Trimmed = new("es.read.field.as.array.include", Trimmed, "",
        "The fields that are read as arrays.");
    pub ARRAY_EXCLUDE: Trimmed = new("es.read.field.as.array.exclude", Trimmed, "",
        "The fields that are never read as arrays.");
    pub EMPTY_AS_NULL: Flag = new("es.read.field.empty.as.null", Flag, "off",
        "Whether an empty string is read as NULL.");
    pub RICH_DATES: Flag = new("es.mapping.date.rich", Flag, "on",
        "Whether dates are read as times, and not as they were written.");

    pub AUTO_CREATE: Flag = new("es.index.auto.create", Flag, "on",
        "Whether INSERT ... SELECT creates a missing table.");
    pub SCHEMALESS: Flag = new("elastigres.schemaless", Flag, "off",
        "Whether columns are written by name, whatever the mapping holds.");
    pub DEAD_LETTER: Trimmed = new("elastigres.dead_letter", Trimmed, "",
        "The table that collects refused rows.");
    BATCH_ENTRIES: Count = new("es.batch.size.entries", ANY, "5000",
        "The most rows in a bulk; 0 for no limit.");
    pub BATCH_BYTES: Size = new("es.batch.size.bytes", Size, "5mb",
        "The size at which a bulk is sent.");
    RETRY_COUNT: Integer = new("es.batch.write.retry.count", Integer, "3",
        "How often a write is sent again; negative for no limit.");
    pub RETRY_WAIT: TimeValue = new("es.batch.write.retry.wait", TimeValue, "10s",
        "The longest pause before a write is sent again.");
    pub REFRESH: Flag = new("es.batch.write.refresh", Flag, "on",
        "Whether a write ends with a refresh.");
    pub WRITE_NULL: Flag = new("es.spark.dataframe.write.null", Flag, "on",
        "Whether NULL fields are written.");
    pub OPERATION: Choice<RowOperation> = new("es.write.operation", Choice(ROW_OPERATIONS), "create",
        "The operation of rows that have no _op.");
    pub MAPPING_ID: Trimmed = new("es.mapping.id", Trimmed, "",
        "The column that gives a document's id.");
    pub MAPPING_ROUTING: Trimmed = new("es.mapping.routing", Trimmed, "",
        "The column that gives a document's routing.");
    pub MAPPING_PARENT: Trimmed = new("es.mapping.parent", Trimmed, "",
        "The column that gives a document's parent.");
    pub MAPPING_VERSION: Trimmed = new("es.mapping.version", Trimmed, "",
        "The column that gives a document's version.");
    pub VERSION_TYPE: Choice<&str> = new("es.mapping.version.type", Choice(VERSION_TYPES), "external",
        "How the cluster compares versions.");
    WRITE_INCLUDE: Trimmed = new("es.mapping.include", Trimmed, "",
        "The only columns that are written.");
    WRITE_EXCLUDE: Trimmed = new("es.mapping.exclude", Trimmed, "",
        "The columns that are not written.");
    pub PIPELINE: Trimmed = new("es.ingest.pipeline", Trimmed, "",
        "The ingest pipeline for new documents.");
    pub RETRY_ON_CONFLICT: Count = new("es.update.retry.on.conflict", ANY, "0",
        "How often the cluster repeats an update that meets a conflict.");
    pub SCRIPT: Trimmed = new("es.update.script", Trimmed, "",
        "The script of the operations update and upsert.");
    pub SCRIPT_INLINE: Trimmed = new("es.update.script.inline", Trimmed, "",
        "Another name for es.update.script.");
    pub SCRIPT_STORED: Trimmed = new("es.update.script.stored", Trimmed, "",
        "The id of a stored script for updates.");
    pub SCRIPT_FILE: Trimmed = new("es.update.script.file", Trimmed, "",
        "The name of a script file for updates.");
    pub SCRIPT_LANGUAGE: Trimmed = new("es.update.script.lang", Trimmed, "",
        "The language of the script.");
    pub SCRIPT_PARAMETERS: Trimmed = new("es.update.script.params", Trimmed, "",
        "The script's parameters, each with its column or constant.");
    pub SCRIPT_PARAMETERS_JSON: Trimmed = new("es.update.script.params.json", Trimmed, "",
        "The script's constant parameters, as a JSON object.");
}

/// Older names, each with the present one.
pub(crate) const ALIASES: &[(&str, &Setting<Flag>)] =
    &[("es.field.read.empty.as.null", &EMPTY_AS_NULL)];

/// The settings whose values have a special case, or that are read together.
impl Settings {
    /// How many bulks or slices run at once, if the user has said.
    pub fn parallelism(&self) -> Option<usize> {
        Some(MOST_PARALLEL.min(self.value(&PARALLELISM))).filter(|count| *count > 0)
    }

    pub fn row_limit(&self) -> Option<usize> {
        self.get(&ROW_LIMIT).filter(|rows| *rows > 0)
    }

    /// The most rows or groups in a page, if the user has set a limit.
    pub fn page_size(&self) -> Option<usize> {
        self.assigned(&PAGE_SIZE).copied()
    }

    pub fn batch_entries(&self) -> usize {
        match self.value(&BATCH_ENTRIES) {
            0 => usize::MAX,
            entries => entries,
        }
    }

    /// How often a write is sent again, if the user has said.
    pub fn write_retries(&self) -> Option<u32> {
        self.assigned(&RETRY_COUNT)
            .map(|count| count.map_or(u32::MAX, |count| count as u32))
    }

    /// `None` if the setting is empty.
    pub fn text(&self, setting: &'static Setting<Trimmed>) -> Option<&str> {
        self.get(setting).as_deref()
    }

    /// Whether `es.read.field.include` and `es.read.field.exclude` let a column into `*`.
    pub fn reads_column(&self, path: &str) -> bool {
        self.lets_through([&READ_INCLUDE, &READ_EXCLUDE], path)
    }

    /// Whether `es.mapping.include` and `es.mapping.exclude` let a column into documents.
    pub fn writes_column(&self, path: &str) -> bool {
        self.lets_through([&WRITE_INCLUDE, &WRITE_EXCLUDE], path)
    }

    fn lets_through(&self, lists: [&'static Setting<Trimmed>; 2], path: &str) -> bool {
        let [included, excluded] = lists.map(|setting| {
            let list = self.text(setting)?;
            Some(
                list.split(',')
                    .any(|pattern| covers_path(pattern.trim(), path)),
            )
        });
        included != Some(false) && excluded != Some(true)
    }
}
