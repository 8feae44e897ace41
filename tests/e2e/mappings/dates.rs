//! Date formats, against what each server made of the same text.

use std::fmt::Write;

use elastigres_tests::{Cluster, Index, Kind, Server, on_every_cluster};
use serde_json::{Map, Value, json};

use crate::scenario::{Feature, Scenario};

/// Each of these also exists with the prefix `strict_`.
const WITH_STRICT_FORM: &str = "
    basic_week_date basic_week_date_time basic_week_date_time_no_millis date date_hour
    date_hour_minute date_hour_minute_second date_hour_minute_second_fraction
    date_hour_minute_second_millis date_optional_time date_time date_time_no_millis hour hour_minute
    hour_minute_second hour_minute_second_fraction hour_minute_second_millis ordinal_date
    ordinal_date_time ordinal_date_time_no_millis t_time t_time_no_millis time time_no_millis
    week_date week_date_time week_date_time_no_millis weekyear weekyear_week weekyear_week_day year
    year_month year_month_day";

const WITHOUT_STRICT_FORM: &str = "
    basic_date basic_date_time basic_date_time_no_millis basic_ordinal_date basic_ordinal_date_time
    basic_ordinal_date_time_no_millis basic_t_time basic_t_time_no_millis basic_time
    basic_time_no_millis epoch_millis epoch_second";

/// Joda reads these before version 7 and java.time since, not always alike.
const PATTERNS: &[&str] = &[
    "yyyy-MM-dd HH:mm:ss",
    "yyyy-MM-dd HH:mm:ss.SSS",
    "yyyy-MM-dd'T'HH:mm:ss.SSSSSSZ",
    "yyyy/MM/dd HH:mm:ss||yyyy/MM/dd||epoch_millis",
    "yyyyMMdd",
    "yyyyMMddHHmmss",
    "yyyyMM",
    "yyyy",
    "yyyy-DDD",
    "d.M.yyyy H:m:s",
    "MM/dd/yy",
    "MM/dd/yyyy hh:mm:ss a",
    "dd/MMM/yyyy:HH:mm:ss Z",
    "EEE, dd MMM yyyy HH:mm:ss Z",
    "EEE MMM dd HH:mm:ss Z yyyy",
    "MMMM d, yyyy",
    "yyyy-MM-dd kk:mm",
    "yyyy-MM-dd 'at' HH 'o''clock'",
    "yyyy年MM月dd日",
    "HH:mm:ss",
];

const JAVA_TIME_FORMATS: &[&str] = &[
    "iso8601",
    "strict_date_optional_time_nanos",
    "uuuu-MM-dd'T'HH:mm:ssXXX",
    "yyyy-MM-dd[ HH:mm[:ss]]",
    "yyyy-MM-dd HH:mm:ss VV",
    "yyyy-MM-dd HH:mm:ss.SSSSSSSSS",
];

/// The last days of a week-based year, a leap day, noon, and a time before 1970.
const INSTANTS: &[&str] = &[
    "2021-01-03T00:04:05.006Z",
    "2019-12-30T23:59:59.999Z",
    "2024-02-29T12:30:00.120Z",
    "1965-07-08T09:10:11.500Z",
];

/// Texts that a server does not print, and may or may not accept.
const VARIANTS: &[(&str, &[&str])] = &[
    (
        "strict_date_optional_time||epoch_millis",
        &[
            "2020",
            "2020-03",
            "2020-03-04T05",
            "2020-03-04T05:06:07,5Z",
            "2020-03-04T05:06:07+0530",
            "2020-03-04T05:06-08",
            "2020-03-04T05:06:07.123456789Z",
            "2020-03-04T",
            "2020-3-4",
            "2020-03-04 05:06:07",
            "2020-03-04T05:06:07Europe/Oslo",
            "2020-03-04T24:00:00Z",
            "12345",
            "-1000",
            "1583298367123.9",
            "0",
            "",
            "0001-01-01",
            "2020-02-30",
        ],
    ),
    (
        "date_optional_time",
        &[
            "2020-3-4",
            "2020-3-4T5:6:7.8",
            "20-03-04",
            "2020-03-04T05:06+01",
        ],
    ),
    (
        "date_time",
        &[
            "2020-03-04T05:06:07.1+01:00",
            "2020-03-04T05:06:07Z",
            "2020-3-4T5:6:7.0Z",
        ],
    ),
    (
        "basic_date_time",
        &["20200304T050607.123+0100", "20200304T050607.1-01:30"],
    ),
    ("epoch_second", &["1583298367.5", "-1", "-1.5", "0"]),
    (
        "yyyy-MM-dd HH:mm:ss",
        &["2020-3-4 5:6:7", "2020-03-04", "2021-02-29 00:00:00"],
    ),
    (
        "dd/MMM/yyyy:HH:mm:ss Z",
        &["04/Mar/2020:05:06:07 -0700", "04/MAR/2020:05:06:07 +0000"],
    ),
    (
        "MM/dd/yyyy hh:mm:ss a",
        &["03/04/2020 12:00:00 AM", "03/04/2020 12:00:00 pm"],
    ),
    ("dd/MM/yyyy||MM/dd/yyyy", &["03/04/2020", "03/14/2020"]),
];

/// A format and texts to index in it.
type Samples = (String, Vec<String>);

#[tokio::test]
async fn every_built_in_format() {
    on_every_cluster(async |cluster| {
        let both_forms = |name| [format!("strict_{name}"), String::from(name)];
        let mut formats: Vec<_> = WITH_STRICT_FORM
            .split_whitespace()
            .flat_map(both_forms)
            .collect();
        formats.extend(WITHOUT_STRICT_FORM.split_whitespace().map(String::from));
        if cluster.kind == Kind::Es5 {
            // This version misspells the name.
            formats.retain(|format| format != "basic_t_time");
        }
        if cluster.kind.is_opensearch() {
            formats.push("rfc3339_lenient".to_owned());
        }
        compare(&cluster, printed(&cluster, formats).await).await;
    })
    .await;
}

#[tokio::test]
async fn custom_patterns() {
    on_every_cluster(async |cluster| {
        let newer = if cluster.kind.is_typed() {
            &[]
        } else {
            JAVA_TIME_FORMATS
        };
        let mut formats: Vec<_> = PATTERNS
            .iter()
            .chain(newer)
            .map(|&f| f.to_owned())
            .collect();
        if cluster.kind == Kind::Es6 {
            // The prefix asks this version for java.time.
            formats.push("8uuuu-MM-dd HH:mm".to_owned());
        }
        compare(&cluster, printed(&cluster, formats).await).await;
    })
    .await;
}

#[tokio::test]
async fn unusual_spellings() {
    on_every_cluster(async |cluster| {
        let owned = |(format, texts): &(&str, &[&str])| {
            (
                format.to_string(),
                texts.iter().map(ToString::to_string).collect(),
            )
        };
        compare(&cluster, VARIANTS.iter().map(owned).collect()).await;
    })
    .await;
}

#[tokio::test]
async fn nanoseconds_are_cut_to_microseconds() {
    let times = ["00.000001999", "00.000001001", "00.000002"];
    Scenario::with_fields(json!({"d": {"type": "date_nanos"}}))
        .needs(Feature::DateNanos)
        .add(times.map(|time| json!({"d": format!("2020-01-01T00:00:{time}Z")})))
        .check(
            "SELECT count(*) FROM $t WHERE d = '2020-01-01 00:00:00.000001' --> 2
             SELECT count(*) FROM $t WHERE d BETWEEN '1900-01-01' AND '2900-01-01' --> 3
             SELECT count(DISTINCT d), max(d) FROM $t --> 2|2020-01-01 00:00:00.000002+00
             SELECT _id FROM $t ORDER BY d, _id LIMIT 1 --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn dates_stay_as_written_when_rich_dates_are_off() {
    Scenario::with_fields(json!({"d": {"type": "date", "format": "dd/MM/yyyy||epoch_millis"}}))
        .add(
            [
                json!("09/03/2022"),
                json!("10/01/2021"),
                json!(1_646_784_000_000_i64),
            ]
            .map(|d| json!({"d": d})),
        )
        .check(
            "SET es.mapping.date.rich = false --> OK
             SELECT d FROM $t --> TYPES text
             SELECT d FROM $t ORDER BY d LIMIT 3 --> 09/03/2022; 10/01/2021; 1646784000000
             SELECT _id FROM $t WHERE d = '09/03/2022' --> 1
             SELECT count(DISTINCT d), count(*) FILTER (WHERE d LIKE '%/2021') FROM $t --> 3|1
             RESET es.mapping.date.rich --> OK
             SELECT count(DISTINCT d), min(d) FROM $t --> 2|2021-01-10 00:00:00+00",
        )
        .run()
        .await;
}

/// Has the server print `INSTANTS` in each format.
async fn printed(cluster: &Cluster, formats: Vec<String>) -> Vec<Samples> {
    let index = cluster
        .index(
            "instants",
            json!({"n": {"type": "long"}, "d": {"type": "date"}}),
        )
        .await;
    index
        .insert(
            INSTANTS
                .iter()
                .zip(0..)
                .map(|(d, n)| json!({"n": n, "d": d})),
        )
        .await;
    let metrics = formats
        .iter()
        .map(|format| json!({"max": {"field": "d", "format": format}}));
    let rows = metrics_by_row(&index, metrics).await;
    let texts = |column| {
        let text = |row: &Value| {
            row[name(column)]["value_as_string"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        rows.iter().map(text).collect()
    };
    formats
        .into_iter()
        .enumerate()
        .map(|(column, format)| (format, texts(column)))
        .collect()
}

/// Indexes each format's texts in a field of its own, where one that is refused counts as NULL,
/// and requires that parsing `_source` gives the milliseconds that the index holds.
async fn compare(cluster: &Cluster, samples: Vec<Samples>) {
    let mut fields = json!({"n": {"type": "long"}});
    let mut documents = Vec::new();
    for (column, (format, texts)) in samples.iter().enumerate() {
        fields[name(column)] = json!({"type": "date", "format": format, "ignore_malformed": true});
        for (n, text) in texts.iter().enumerate() {
            if n == documents.len() {
                documents.push(json!({"n": n}));
            }
            documents[n][name(column)] = json!(text);
        }
    }
    let index = cluster.index("dates", fields).await;
    index.insert(documents).await;
    let columns = || (0..samples.len()).map(name);
    let indexed = metrics_by_row(
        &index,
        columns().map(|field| json!({"max": {"field": field}})),
    )
    .await;

    let server = Server::start(cluster).await;
    let session = server.connect().await.with("t", &index);
    let millis = columns().map(|field| format!("(extract(epoch FROM {field}) * 1000)::bigint"));
    let query = format!(
        "SELECT {} FROM $t ORDER BY n",
        Vec::from_iter(millis).join(", ")
    );
    let mut failures = String::new();
    for pushdown in ["on", "off"] {
        session
            .run(&format!("SET elastigres.pushdown = {pushdown}"))
            .await;
        let rows = session.run(&query).await.rows;
        for (column, (format, texts)) in samples.iter().enumerate() {
            for (n, text) in texts.iter().enumerate() {
                let expected = indexed[n][name(column)]["value"]
                    .as_f64()
                    .map(|ms| ms.to_string());
                let got = &rows[n][column];
                if *got != expected {
                    let case = format!("{text:?} as {format}, pushdown {pushdown}");
                    writeln!(failures, "{case}: indexed {expected:?}, read {got:?}").unwrap();
                }
            }
        }
    }
    assert!(failures.is_empty(), "on {}:\n{failures}", cluster.kind);
}

/// For each value of `n` in order, the metrics under the names of their positions.
async fn metrics_by_row(index: &Index, metrics: impl Iterator<Item = Value>) -> Vec<Value> {
    let metrics: Map<_, _> = metrics
        .enumerate()
        .map(|(n, metric)| (name(n), metric))
        .collect();
    let rows = json!({"histogram": {"field": "n", "interval": 1}, "aggs": metrics});
    let search = json!({"size": 0, "aggs": {"rows": rows}});
    let reply = index
        .cluster
        .call("POST", &format!("/{index}/_search"), search)
        .await;
    reply["aggregations"]["rows"]["buckets"]
        .as_array()
        .unwrap()
        .clone()
}

fn name(column: usize) -> String {
    format!("d{column}")
}
