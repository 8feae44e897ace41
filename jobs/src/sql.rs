//! Quotes names and strings, and builds the statements that several kinds of job need.

/// A string literal in PostgreSQL's dialect.
pub(crate) fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// A quoted name in PostgreSQL's dialect.
pub(crate) fn name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A quoted name in Spark's dialect. Its case is kept when it is the target of an INSERT.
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
