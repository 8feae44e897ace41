//! Field types whose index answers differently from their values.

use serde_json::json;

use crate::scenario::{Feature, Scenario};

#[tokio::test]
async fn flattened_objects_are_jsonb() {
    for (feature, kind) in [
        (Feature::Flattened, "flattened"),
        (Feature::FlatObject, "flat_object"),
    ] {
        Scenario::with_fields(json!({"attrs": {"type": kind}}))
            .needs(feature)
            .add([
                r#"{"attrs":{"size":10,"colour":"red"}}"#,
                r#"{"attrs":{"size":"10","colour":["red","tan"]}}"#,
                r#"{"attrs":{"size":9}}"#,
                r#"{"attrs":{}}"#,
                "{}",
            ])
            .check(
                r#"SELECT _id FROM $t WHERE attrs @> '{"size":10}' --> 1
                   SELECT _id FROM $t WHERE attrs ->> 'colour' = 'red' --> 1
                   SELECT _id FROM $t WHERE (attrs ->> 'size')::integer > 9 --> ANY ORDER 1; 2
                   SELECT _id FROM $t WHERE attrs IS NULL --> 5
                   SELECT attrs ->> 'size', count(*) FROM $t GROUP BY 1 --> ANY ORDER 10|2; 9|1; NULL|2"#,
            )
            .run()
            .await;
    }
}

#[tokio::test]
async fn a_constant_keyword_holds_in_every_row() {
    let constant = |value| json!({"env": {"type": "constant_keyword", "value": value}});
    Scenario::with_fields(constant("live"))
        .needs(Feature::ConstantKeyword)
        .add([r#"{"env":"live"}"#, "{}"])
        .check(
            "SELECT env FROM $t --> live; live
             SELECT env, count(*) FROM $t GROUP BY env --> live|2",
        )
        .and_index(json!({"mappings": {"properties": constant("test")}}))
        .add(["{}"])
        .check(
            "SELECT env, count(*) FROM $t GROUP BY env --> ANY ORDER live|2; test|1
             SELECT _id FROM $t WHERE env > 'm' --> 3
             SELECT count(*) FROM $t WHERE env = 'l*' --> 0
             SELECT env FROM $t ORDER BY env DESC LIMIT 1 --> test",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_wildcard_field_is_a_string() {
    Scenario::with_fields(json!({"s": {"type": "wildcard"}}))
        .needs(Feature::Wildcard)
        .add(["", "GET /a", "GET /a", "get /b"].map(|value| json!({"s": value})))
        .add(["{}"])
        .check(
            "SELECT _id FROM $t WHERE s = '' --> 1
             SELECT _id FROM $t WHERE s LIKE 'GET%' --> ANY ORDER 2; 3
             SELECT s, count(*) FROM $t GROUP BY s --> ANY ORDER |1; GET /a|2; get /b|1; NULL|1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn only_a_faithful_sub_field_stands_in_for_its_text() {
    let lower = json!({"type": "custom", "filter": ["lowercase"]});
    Scenario::with_index(json!({
        "settings": {"analysis": {"normalizer": {"lower": lower}}},
        "mappings": {"properties": {"s": {"type": "text", "fields": {
            "keyword": {"type": "keyword", "normalizer": "lower"},
            "number": {"type": "long", "ignore_malformed": true},
        }}}},
    }))
    .add(["Ab", "ab", "07", "7"].map(|value| json!({"s": value})))
    .check(
        "SELECT s FROM $t WHERE s IN ('Ab', '7') --> ANY ORDER Ab; 7
         SELECT count(DISTINCT s) FROM $t --> 4",
    )
    .run()
    .await;
}

#[tokio::test]
async fn a_geo_point_reads_the_same_in_every_spelling() {
    let points = [
        json!({"lat": 59.5, "lon": 10.25}),
        json!("59.5,10.25"),
        json!([10.25, 59.5]),
    ];
    Scenario::with_fields(json!({"place": {"type": "geo_point"}}))
        .add(points.map(|point| json!({"place": point})))
        .check(
            "SELECT round(place.lat::numeric, 4), round(place.lon::numeric, 4) FROM $t
               --> 59.5000|10.2500; 59.5000|10.2500; 59.5000|10.2500
             SELECT count(*) FROM $t WHERE place.lat BETWEEN 59 AND 60 --> 3",
        )
        .run()
        .await;
}

#[tokio::test]
async fn binary_is_bytea() {
    Scenario::with_fields(json!({"blob": {"type": "binary"}}))
        .add([r#"{"blob":"AP8="}"#, "{}"])
        .check(
            r"SELECT blob FROM $t WHERE blob IS NOT NULL --> \x00ff
              SELECT count(blob) FROM $t --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn an_ipv4_address_mapped_into_ipv6_is_that_address() {
    Scenario::with_fields(json!({"ip": {"type": "ip"}}))
        .add(["::ffff:1.2.3.4", "1.2.3.4", "::1"].map(|ip| json!({"ip": ip})))
        .check(
            "SELECT ip, count(*) FROM $t GROUP BY ip --> ANY ORDER 1.2.3.4|2; ::1|1
             SELECT ip FROM $t ORDER BY ip LIMIT 1 --> 1.2.3.4
             SELECT count(*) FROM $t WHERE ip = '1.2.3.0/24' --> 0",
        )
        .run()
        .await;
}
