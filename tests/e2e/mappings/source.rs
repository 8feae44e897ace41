//! Values that `_source` lacks or holds in another form.

use serde_json::json;

use crate::scenario::{Feature, Scenario};

/// The keyword has doc values to fall back on. The text is gone, and must not read as NULL.
async fn check_without_source(source: serde_json::Value) {
    Scenario::with_index(json!({"mappings": {
        "_source": source,
        "properties": {
            "n": {"type": "long"},
            "secret": {"properties": {"k": {"type": "keyword"}, "body": {"type": "text"}}},
        },
    }}))
    .add([
        r#"{"n":1,"secret":{"k":"a","body":"some words"}}"#,
        r#"{"n":2}"#,
    ])
    .check(
        "SELECT n, secret.k FROM $t --> ANY ORDER 1|a; 2|NULL
         SELECT n FROM $t WHERE secret.k = 'a' --> 1
         SELECT secret.k, sum(n) FROM $t GROUP BY 1 --> ANY ORDER a|1; NULL|2
         SELECT secret.body FROM $t --> ERROR ~ secret.body
         SELECT n FROM $t WHERE secret.body LIKE 'some%' --> ERROR ~ secret.body",
    )
    .run()
    .await;
}

#[tokio::test]
async fn source_turned_off() {
    check_without_source(json!({"enabled": false})).await;
}

#[tokio::test]
async fn fields_excluded_from_source() {
    check_without_source(json!({"excludes": ["secret.*"]})).await;
}

#[tokio::test]
async fn fields_not_included_in_source() {
    check_without_source(json!({"includes": ["n"]})).await;
}

#[tokio::test]
async fn source_rebuilt_from_the_index() {
    let flavours = [
        (
            Feature::SyntheticSource,
            json!({"mapping.source.mode": "synthetic"}),
        ),
        (
            Feature::DerivedSource,
            json!({"derived_source.enabled": true}),
        ),
    ];
    for (feature, settings) in flavours {
        Scenario::with_index(json!({
            "settings": settings,
            "mappings": {"properties": {
                "tags": {"type": "keyword"},
                "n": {"type": "long"},
                "f": {"type": "half_float"},
                "d": {"type": "date", "format": "dd/MM/yyyy||epoch_millis"},
            }},
        }))
        .needs(feature)
        .add([
            r#"{"tags":["b","a","b"],"n":"7","f":0.1,"d":"09/03/2022"}"#,
            r#"{"tags":"c"}"#,
        ])
        .check(
            "SELECT tags, n, f, d FROM $t
               --> ANY ORDER {a,b}|7|0.099975586|2022-03-09 00:00:00+00; {c}|NULL|NULL|NULL
             SELECT _id FROM $t WHERE 'b' = ANY (tags) AND f < 0.1 --> 1",
        )
        .run()
        .await;
    }
}

#[tokio::test]
async fn an_alias_field_follows_its_path() {
    Scenario::with_fields(json!({
        "trip": {"properties": {"miles": {"type": "long"}}},
        "distance": {"type": "alias", "path": "trip.miles"},
    }))
    .needs(Feature::AliasField)
    .add([r#"{"trip":{"miles":5}}"#, r#"{"trip.miles":"9"}"#, "{}"])
    .check(
        "SELECT distance FROM $t --> ANY ORDER 5; 9; NULL
         SELECT _id FROM $t WHERE distance > 5 --> 2
         SELECT sum(distance) FROM $t --> 14
         SELECT distance FROM $t ORDER BY distance DESC LIMIT 2 --> NULL; 9",
    )
    .run()
    .await;
}

/// Without a script, a runtime field parses the member of `_source` that has its name.
#[tokio::test]
async fn a_runtime_field_may_shadow_a_mapped_one() {
    Scenario::with_index(json!({"mappings": {
        "runtime": {"code": {"type": "long"}, "seen": {"type": "date"}},
        "properties": {"code": {"type": "keyword"}},
    }}))
    .needs(Feature::RuntimeField)
    .add([
        r#"{"code":"10","seen":"2020-01-01"}"#,
        r#"{"code":"9"}"#,
        "{}",
    ])
    .check(
        "SELECT code + 1, seen FROM $t --> ANY ORDER 11|2020-01-01 00:00:00+00; 10|NULL; NULL|NULL
         SELECT _id FROM $t WHERE code > 9 --> 1
         SELECT max(code), count(seen) FROM $t --> 10|1",
    )
    .run()
    .await;
}

#[tokio::test]
async fn a_derived_field_is_computed_by_its_script() {
    Scenario::with_index(json!({"mappings": {
        "derived": {"twice": {"type": "long", "script": {"source": "emit(doc['n'].value * 2)"}}},
        "properties": {"n": {"type": "long"}},
    }}))
    .needs(Feature::DerivedField)
    .add([r#"{"n":1}"#, r#"{"n":4}"#])
    .check(
        "SELECT n, twice FROM $t --> ANY ORDER 1|2; 4|8
         SELECT n FROM $t WHERE twice > 2 --> 4
         SELECT sum(twice) FROM $t --> 10",
    )
    .run()
    .await;
}
