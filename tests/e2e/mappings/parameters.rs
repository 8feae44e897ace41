//! Mapping parameters that change what is indexed.

use serde_json::json;

use crate::scenario::{Feature, Scenario};

#[tokio::test]
async fn ignore_above_set_for_the_whole_index() {
    Scenario::with_index(json!({
        "settings": {"mapping.ignore_above": 3},
        "mappings": {"properties": {"s": {"type": "keyword"}}},
    }))
    .needs(Feature::IndexWideIgnoreAbove)
    .add([r#"{"s":"ab"}"#, r#"{"s":"abcdef"}"#])
    .check(
        "SELECT _id FROM $t WHERE s = 'abcdef' --> 2
         SELECT s, count(*) FROM $t GROUP BY s --> ANY ORDER ab|1; abcdef|1",
    )
    .run()
    .await;
}

#[tokio::test]
async fn null_value_does_not_replace_null() {
    Scenario::with_fields(json!({
        "s": {"type": "keyword", "null_value": "none"},
        "n": {"type": "long", "null_value": 0},
    }))
    .add([
        r#"{"s":null,"n":""}"#,
        r#"{"s":"none","n":0}"#,
        r#"{"s":[null],"n":null}"#,
        "{}",
    ])
    .check(
        "SELECT _id FROM $t WHERE s = 'none' --> 2
         SELECT _id FROM $t WHERE s IS NULL AND n IS NULL --> ANY ORDER 1; 3; 4
         SELECT s, count(n) FROM $t GROUP BY s --> ANY ORDER none|1; NULL|0
         SELECT _id FROM $t ORDER BY n, _id LIMIT 1 --> 2",
    )
    .run()
    .await;
}

#[tokio::test]
async fn an_empty_string_in_a_boolean_is_what_the_index_holds() {
    let scenario = || {
        Scenario::with_fields(json!({"b": {"type": "boolean"}})).add([
            r#"{"b":""}"#,
            r#"{"b":"true"}"#,
            r#"{"b":"false"}"#,
        ])
    };
    scenario()
        .needs(Feature::StrictBooleans)
        .check("SELECT b FROM $t ORDER BY _id --> f; t; f")
        .run()
        .await;
    scenario()
        .needs(Feature::LenientBooleans)
        .add([r#"{"b":"yes"}"#, r#"{"b":"off"}"#, r#"{"b":0}"#])
        .check(
            "SELECT b FROM $t ORDER BY _id --> t; t; f; t; f; f
             SELECT count(*) FROM $t WHERE b --> 3",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_malformed_value_is_null() {
    let lenient = |kind| json!({"type": kind, "ignore_malformed": true});
    Scenario::with_fields(json!({"n": lenient("byte"), "d": lenient("date"), "ip": lenient("ip")}))
        .add([
            r#"{"n":1,"d":"2020-01-01","ip":"10.0.0.1"}"#,
            r#"{"n":"many","d":"soon","ip":"localhost"}"#,
            r#"{"n":200,"d":"2020-02-30","ip":"10.0.0.256"}"#,
        ])
        .check(
            "SELECT count(n), count(d), count(ip) FROM $t --> 1|1|1
             SELECT n, d, ip FROM $t WHERE n IS NULL --> NULL|NULL|NULL; NULL|NULL|NULL",
        )
        .run()
        .await;
}

#[tokio::test]
async fn malformed_values_allowed_for_the_whole_index() {
    Scenario::with_index(json!({
        "settings": {"mapping.ignore_malformed": true},
        "mappings": {"properties": {"n": {"type": "long"}}},
    }))
    .add([r#"{"n":1}"#, r#"{"n":"many"}"#])
    .check("SELECT n FROM $t --> ANY ORDER 1; NULL")
    .run()
    .await;
}

#[tokio::test]
async fn a_copy_to_target_holds_only_its_own_values() {
    Scenario::with_fields(json!({
        "origin": {"type": "keyword", "copy_to": "target"},
        "target": {"type": "keyword"},
    }))
    .add([
        r#"{"origin":"a"}"#,
        r#"{"target":"b"}"#,
        r#"{"origin":"c","target":"d"}"#,
    ])
    .check(
        "SELECT target FROM $t --> ANY ORDER NULL; b; d
         SELECT _id FROM $t WHERE target = 'a' --> NO ROWS
         SELECT _id FROM $t WHERE target IS NULL --> 1
         SELECT _id FROM $t WHERE target <> 'c' --> ANY ORDER 2; 3
         SELECT count(target), min(target) FROM $t --> 2|b",
    )
    .run()
    .await;
}

#[tokio::test]
async fn fields_without_an_index_or_doc_values() {
    let mut scenario = Scenario::with_fields(json!({
        "unindexed": {"type": "long", "index": false},
        "unsorted": {"type": "long", "doc_values": false},
        "neither": {"type": "long", "index": false, "doc_values": false},
    }))
    .add([2, 1, 2].map(|n| json!({"unindexed": n, "unsorted": n, "neither": n})))
    .add(["{}"]);
    for n in ["unindexed", "unsorted", "neither"] {
        scenario = scenario.with("n", n).check(
            "SELECT _id FROM $t WHERE $n > 1 --> ANY ORDER 1; 3
             SELECT _id FROM $t WHERE $n IS NULL --> 4
             SELECT count($n), sum($n) FROM $t --> 3|5
             SELECT $n, count(*) FROM $t GROUP BY 1 --> ANY ORDER 1|1; 2|2; NULL|1
             SELECT $n FROM $t ORDER BY 1 LIMIT 2 --> 1; 2",
        );
    }
    scenario.run().await;
}

#[tokio::test]
async fn disabled_objects_and_unmapped_fields() {
    Scenario::with_index(json!({"mappings": {
        "dynamic": false,
        "properties": {"raw": {"type": "object", "enabled": false}},
    }}))
    .add([r#"{"raw":{"a":1},"extra":"x"}"#, r#"{"raw":[true]}"#, "{}"])
    .check(
        r#"SELECT * FROM $t --> ANY ORDER {"a": 1}; [true]; NULL
           SELECT _id FROM $t WHERE raw @> '{"a":1}' --> 1
           SELECT count(*) FROM $t WHERE raw IS NOT NULL --> 2
           SELECT _id FROM $t WHERE _source ->> 'extra' = 'x' --> 1
           SELECT extra FROM $t --> ERROR 42703 ~ extra"#,
    )
    .run()
    .await;
}

#[tokio::test]
async fn one_id_under_several_routings() {
    Scenario::with_index(json!({
        "settings": {"number_of_shards": 2},
        "mappings": {"properties": {"n": {"type": "long"}}},
    }))
    .add_with_routings("same", r#"{"n":1}"#, &["a", "b", "c", "d", "e", "f"])
    .check(
        "SELECT n FROM $t WHERE _id = 'same' --> 1; 1
         SELECT _id, count(*) FROM $t GROUP BY _id --> same|2",
    )
    .run()
    .await;
}

#[tokio::test]
async fn an_ignored_string_that_is_too_large_is_null() {
    Scenario::with_fields(json!({"n": {"type": "integer", "ignore_malformed": true}}))
        .add([
            json!({"n": "3000000000"}),
            json!({"n": 2_147_483_647}),
            json!({"n": 1}),
        ])
        .check(
            "SELECT n FROM $t --> ANY ORDER NULL; 2147483647; 1
             SELECT count(n), sum(n) FROM $t WHERE n > 0 --> 2|2147483648",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_missing_date_sorts_though_its_format_has_four_digit_years() {
    let day = json!({"type": "date", "format": "basic_date"});
    Scenario::with_index(
        json!({"settings": {"number_of_shards": 3}, "mappings": {"properties": {"day": day}}}),
    )
    .add((1..=6).flat_map(|n| [json!({"day": format!("2018010{n}")}), json!({})]))
    .check("SELECT day FROM $t ORDER BY day DESC LIMIT 1 --> NULL")
    .run()
    .await;
}
