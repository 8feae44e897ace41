//! Names and text as parts of a statement.

/// A string in PostgreSQL's dialect.
pub(crate) fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// An exact name in PostgreSQL's dialect.
pub(crate) fn name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name in Spark's dialect, which is exact as the target of an INSERT.
pub(crate) fn spark_name(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

pub(crate) fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

pub(crate) fn set(setting: &str, value: &str) -> String {
    format!("SET {setting} = {}", literal(value))
}

/// Makes an index from a request body, unless it exists.
pub(crate) fn create_index(
    source: &str,
    index: &str,
    body: &serde_json::Value,
    table: Option<&str>,
) -> String {
    let table = table
        .map(|table| format!("table {}, ", literal(table)))
        .unwrap_or_default();
    format!(
        "CREATE DATABASE IF NOT EXISTS {}.{} OPTIONS ({table}definition {})",
        name(source),
        name(index),
        literal(&body.to_string())
    )
}
