//! Every type as a result and as a parameter, in text and in binary.

use super::Pair;
use crate::wire::{BINARY, Reply, Request, TEXT};

const SAMPLES: &[(&str, &[&str])] = &[
    ("bool", &["t", "f"]),
    ("int2", &["-32768", "7"]),
    ("int4", &["-2147483648", "2147483647"]),
    ("int8", &["-9223372036854775808", "9007199254740993"]),
    ("float4", &["0.1", "-3.4e38", "Infinity"]),
    ("float8", &["0.1", "1e-300", "-0", "NaN"]),
    (
        "numeric",
        &[
            "0",
            "0.000",
            "10000",
            "-1.50",
            "0.00001",
            "123456789012345678901234567890.1234567",
        ],
    ),
    ("text", &["", "żółw 🙂", "a \"b\" \\ {c},"]),
    ("varchar", &["plain"]),
    ("bpchar", &["ab"]),
    ("name", &["pg_class"]),
    ("\"char\"", &["r"]),
    ("oid", &["4000000000"]),
    ("bytea", &["\\x", "\\x00ff10"]),
    ("date", &["2000-01-01", "1969-12-31", "9999-12-31"]),
    ("time", &["00:00", "23:59:59.999999"]),
    ("timestamp", &["1999-12-31 23:59:59.5", "0001-01-01"]),
    ("timestamptz", &["2024-03-10 07:00:00.123456+02"]),
    ("interval", &["0", "1 year 2 mons -3 days 04:05:06.789"]),
    ("inet", &["192.0.2.1", "192.0.2.0/24", "2001:db8::1"]),
    ("uuid", &["a0eebc99-0000-4ef8-bb6d-6bb9bd380a11"]),
    ("json", &["{\"b\":  1, \"a\": null}"]),
    ("jsonb", &["{\"b\":  1.50, \"a\": [\"é\"]}"]),
];

/// Sends `text` and takes it back in both forms, then does the same with PostgreSQL's binary form.
async fn round_trip(pair: &mut Pair, type_name: &str, text: Option<&str>) {
    let sql = format!("SELECT $1::{type_name} AS plain, $1 AS packed");
    let values = [text.map(str::as_bytes)];
    let requests = Request::once(&sql, &[TEXT], &values, &[TEXT, BINARY]);
    for reply in pair.exchange(&requests, &[]).await {
        if let Reply::Row(row) = reply {
            let values = [row[1].as_deref()];
            let requests = Request::once(&sql, &[BINARY], &values, &[TEXT, BINARY]);
            pair.exchange(&requests, &[]).await;
        }
    }
}

#[tokio::test]
async fn scalars_make_the_round_trip() {
    let mut pair = Pair::start().await;
    pair.query("SET timezone = 'Asia/Kolkata'").await;
    for (type_name, samples) in SAMPLES {
        for text in samples.iter().copied().map(Some).chain([None]) {
            round_trip(&mut pair, type_name, text).await;
        }
    }
    pair.finish();
}

#[tokio::test]
async fn arrays_make_the_round_trip() {
    let mut pair = Pair::start().await;
    for (type_name, samples) in SAMPLES {
        let quoted = Vec::from_iter(samples.iter().map(|sample| format!("{sample:?}")));
        for text in ["{}".to_owned(), format!("{{{},NULL}}", quoted.join(","))] {
            round_trip(&mut pair, &format!("{type_name}[]"), Some(&text)).await;
        }
    }
    pair.finish();
}

#[tokio::test]
async fn a_malformed_binary_parameter_is_refused() {
    let mut pair = Pair::start().await;
    let values = [Some(&[0, 0, 0, 0, 1][..])];
    pair.exchange(
        &Request::once("SELECT $1::int4", &[BINARY], &values, &[]),
        &["22P03"],
    )
    .await;
    // PostgreSQL's code for these depends on where its reader gives up.
    for type_name in ["int8", "numeric", "int4[]", "uuid", "inet"] {
        let sql = format!("SELECT $1::{type_name}");
        let requests = Request::once(&sql, &[BINARY], &values, &[]);
        let replies = pair.product.exchange(&requests).await;
        let codes = super::errors(&replies);
        assert!(matches!(codes[..], ["22P03" | "08P01"]), "{replies:?}");
    }
    pair.query("SELECT 'still here'").await;
    pair.finish();
}

#[tokio::test]
async fn an_index_is_written_and_read_in_both_forms() {
    let mut pair = Pair::start().await;
    let table = pair.cluster.reserve("forms");
    pair.query(&format!(
        "CREATE TABLE {table} (a smallint, b bigint, c real, d float8, e boolean, f varchar, \
         g timestamptz, h inet, i bytea, j jsonb, k int[])"
    ))
    .await;
    let insert =
        format!("INSERT INTO {table} VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)");
    let row = [
        "-7",
        "9007199254740993",
        "0.1",
        "1e-300",
        "t",
        "żółw",
        "1969-12-31 23:59:59.999Z",
        "2001:db8::1",
        "\\x00ff",
        "{\"a\": [1]}",
        "{3,1,3}",
    ];
    for values in [row.map(|text| Some(text.as_bytes())), [None; 11]] {
        pair.exchange(&Request::once(&insert, &[], &values, &[]), &[])
            .await;
    }
    for sql in [
        format!("SELECT * FROM {table} ORDER BY a"),
        format!("SELECT a, b, c, g FROM {table} WHERE e"),
        format!(
            "SELECT f, count(*), sum(a), avg(a), sum(b), max(g) FROM {table} GROUP BY f ORDER BY f"
        ),
    ] {
        for results in [[TEXT], [BINARY]] {
            pair.exchange(&Request::once(&sql, &[], &[], &results), &[])
                .await;
        }
    }
    let filter = format!("SELECT a FROM {table} WHERE b = $1 AND f = $2");
    let big = 9_007_199_254_740_993_i64.to_be_bytes();
    let values = [Some(&big[..]), Some("żółw".as_bytes())];
    pair.exchange(&Request::once(&filter, &[BINARY, TEXT], &values, &[]), &[])
        .await;
    pair.finish();
}
