//! COPY ... TO STDOUT in its three formats.

use super::{Pair, errors};

const ROWS: &str = r#"(SELECT * FROM (VALUES
    (1, 'plain', 1.50, true, TIMESTAMPTZ '2024-03-05 10:00Z', ARRAY['a', 'b c'], '\x00ff'::bytea, '{"a": "b"}'::jsonb),
    (2, E'tab\t, line\n, return\r, slash\\, "quote"; é', NULL, false, NULL, '{}', '', 'null'),
    (3, '', -0.001, NULL, NULL, NULL, NULL, NULL),
    (4, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
    (5, 'NA', NULL, NULL, NULL, NULL, NULL, NULL)
) t(id, "say, what", amount, ok, at, tags, raw, doc) ORDER BY id)"#;

#[tokio::test]
async fn formats_and_options_give_the_same_bytes() {
    let mut pair = Pair::start().await;
    pair.query("SET timezone = 'Europe/Oslo'").await;
    pair.query(&format!("CREATE TEMP TABLE t AS {ROWS}")).await;
    for options in [
        "",
        "(FORMAT text, HEADER, DELIMITER ';', NULL 'NA')",
        "(FORMAT csv)",
        "WITH (FORMAT 'csv', HEADER true, DELIMITER E'\\t', NULL 'NA', ENCODING 'UTF8')",
        "(FORMAT csv, HEADER false, QUOTE '''', ESCAPE '\\')",
        "(FORMAT csv, FORCE_QUOTE *)",
        "(FORMAT csv, FORCE_QUOTE (id, amount))",
        "csv header",
        "WITH DELIMITER AS ';' NULL AS '' CSV",
        "(FORMAT binary)",
        "BINARY",
    ] {
        pair.query(&format!(
            "COPY (SELECT * FROM t ORDER BY id) TO STDOUT {options}"
        ))
        .await;
    }
    for format in ["text", "csv, HEADER", "binary"] {
        let empty = format!("COPY (SELECT 1 AS n WHERE false) TO STDOUT (FORMAT {format})");
        pair.query(&empty).await;
    }
    pair.query(r"COPY (SELECT '\.') TO STDOUT csv; SELECT 'after'")
        .await;
    pair.finish();
}

#[tokio::test]
async fn an_index_is_copied_whole_or_by_column() {
    let mut pair = Pair::start().await;
    let table = pair.cluster.reserve("copied");
    pair.query(&format!(
        "CREATE TABLE {table} (n int, label text); INSERT INTO {table} VALUES (1, 'a,b')"
    ))
    .await;
    pair.query(&format!("COPY {table} TO STDOUT")).await;
    pair.query(&format!(
        "COPY public.{table} (label, n) TO STDOUT csv header"
    ))
    .await;
    pair.refused(&format!("COPY {table} (missing) TO STDOUT"), "42703")
        .await;
    pair.finish();
}

#[tokio::test]
async fn a_bad_copy_is_refused_and_the_connection_lives() {
    let mut pair = Pair::start().await;
    for (sql, code) in [
        ("COPY no_such_table TO STDOUT", "42P01"),
        ("COPY (SELECT 1) TO STDOUT (FORMAT xml)", "22023"),
        ("COPY (SELECT 1) TO STDOUT (COLOUR 'red')", "42601"),
        ("COPY (SELECT 1) TO STDOUT (DELIMITER '::')", "0A000"),
        ("COPY (SELECT 1) TO STDOUT (FORMAT binary, HEADER)", "0A000"),
    ] {
        pair.refused(sql, code).await;
    }
    let late = "COPY (SELECT 1 / (50000 - n) FROM generate_series(1, 50000) n) TO STDOUT";
    assert_eq!(errors(&pair.product.query(late).await), ["22012"]);

    let to_file = pair.product.query("COPY (SELECT 1) TO 'rows.txt'").await;
    assert_eq!(errors(&to_file), ["42501"]);
    assert!(!pair.server.folder().join("rows.txt").exists());
    pair.query("SELECT 'still here'").await;
    pair.finish();
}
