//! Every mapping type as a column, and mappings merged across indices.

use elastigres_tests::{Cluster, Kind, on_every_cluster, unique_name};
use serde_json::{Map, Value, json};

/// A mapping, a value as JSON text, and the column's type and value in SQL.
type Case = (&'static str, &'static str, &'static str, &'static str);

#[rustfmt::skip]
const EVERYWHERE: &[Case] = &[
    (r#"{"type":"keyword"}"#, r#""Zürich""#, "text", "Zürich"),
    (r#"{"type":"keyword"}"#, r#""""#, "text", ""),
    (r#"{"type":"keyword"}"#, "1.10", "text", "1.10"),
    (r#"{"type":"text"}"#, r#""The Quick fox""#, "text", "The Quick fox"),
    (r#"{"type":"completion"}"#, r#""unknown type""#, "text", "unknown type"),
    (r#"{"type":"byte"}"#, "-128", "int2", "-128"),
    (r#"{"type":"short"}"#, "32767", "int2", "32767"),
    (r#"{"type":"integer"}"#, r#""-2147483648""#, "int4", "-2147483648"),
    (r#"{"type":"long"}"#, "9223372036854775807", "int8", "9223372036854775807"),
    (r#"{"type":"long"}"#, "7.9", "int8", "7"),
    (r#"{"type":"half_float"}"#, "0.1", "float4", "0.099975586"),
    (r#"{"type":"float"}"#, "16777217", "float4", "1.6777216e+07"),
    (r#"{"type":"double"}"#, "0.30000000000000004", "float8", "0.30000000000000004"),
    (r#"{"type":"date"}"#, r#""2024-02-29T23:30:00.1239+02:00""#, "timestamptz", "2024-02-29 21:30:00.123+00"),
    (r#"{"type":"date"}"#, "1577836800000", "timestamptz", "2020-01-01 00:00:00+00"),
    (r#"{"type":"boolean"}"#, r#""false""#, "bool", "f"),
    (r#"{"type":"ip"}"#, r#""2001:DB8:0:0::1""#, "inet", "2001:db8::1"),
    (r#"{"type":"ip"}"#, r#""192.0.2.1""#, "inet", "192.0.2.1"),
    (r#"{"type":"binary"}"#, r#""AAH/""#, "bytea", r"\x0001ff"),
    (r#"{"properties":{"a":{"type":"long"}}}"#, r#"{"a":1}"#, "jsonb", r#"{"a": 1}"#),
    (r#"{"type":"nested"}"#, r#"[{"b":1,"a":"x"},{"b":2}]"#, "jsonb", r#"[{"a": "x", "b": 1}, {"b": 2}]"#),
    (r#"{"type":"object"}"#, r#"[{"a":1},{"a":2}]"#, "jsonb", r#"[{"a": 1}, {"a": 2}]"#),
    (r#"{"type":"object","enabled":false}"#, r#"{"any":[1,"x"]}"#, "jsonb", r#"{"any": [1, "x"]}"#),
];

#[rustfmt::skip]
const SOMEWHERE: &[(&[Kind], Case)] = {
    use Kind::{Es5, Es6, Es7, Es8, Os2, Os3};
    &[
        (&[Es5, Es6, Os3], (r#"{"type":"scaled_float","scaling_factor":100}"#, "1.239", "float8", "1.24")),
        (&[Es5, Es6, Os3], (r#"{"type":"geo_shape"}"#, r#"{"type":"point","coordinates":[1,2]}"#, "jsonb", r#"{"type": "point", "coordinates": [1, 2]}"#)),
        (&[Es7, Es8, Os2, Os3], (r#"{"type":"date_nanos"}"#, r#""2024-01-01T00:00:00.123456Z""#, "timestamptz", "2024-01-01 00:00:00.123456+00")),
        (&[Es7, Es8], (r#"{"type":"flattened"}"#, r#"{"a":{"b":1}}"#, "jsonb", r#"{"a": {"b": 1}}"#)),
        (&[Os2, Os3], (r#"{"type":"flat_object"}"#, r#"{"a":{"b":1}}"#, "jsonb", r#"{"a": {"b": 1}}"#)),
        (&[Os2, Os3], (r#"{"type":"unsigned_long"}"#, "18446744073709551615", "numeric", "18446744073709551615")),
        (&[Os2, Os3], (r#"{"type":"wildcard"}"#, r#""a*b""#, "text", "a*b")),
        (&[Es8], (r#"{"type":"dense_vector","dims":3}"#, "[3,1,0.5]", "_float4", "{3,1,0.5}")),
    ]
};

#[tokio::test]
async fn every_mapping_type_reads_the_same_by_every_route() {
    on_every_cluster(async |cluster| {
        let here = SOMEWHERE
            .iter()
            .filter(|(kinds, _)| kinds.contains(&cluster.kind));
        let cases: Vec<_> = EVERYWHERE
            .iter()
            .chain(here.map(|(_, case)| case))
            .collect();
        let (mut properties, mut fields, mut script) = (Map::new(), vec![], String::new());
        for (i, (mapping, json, sql_type, text)) in cases.into_iter().enumerate() {
            let mapping: Value = serde_json::from_str(mapping).unwrap();
            let column = format!("c{i}_{}", mapping["type"].as_str().unwrap_or("object"));
            script += &format!(
                "SELECT {column} FROM $t --> TYPES {sql_type}
                 SELECT 0, {column} FROM $t WHERE _id = '1' --> 0|{text}
                 SELECT {column} FROM $t WHERE _id = '2' --> NULL
                 SELECT count(*), {column} FROM $t GROUP BY 2 ORDER BY {column} IS NULL \
                      --> 1|{text}; 1|NULL\n"
            );
            fields.push(format!("{column:?}:{json}"));
            properties.insert(column, mapping);
        }
        let index = cluster.index("columns", properties.into()).await;
        index
            .insert([format!("{{{}}}", fields.join(",")), "{}".into()])
            .await;
        let session = index.session().await;
        session.check(&script).await;
        session
            .check(&format!("SET elastigres.pushdown = off --> OK\n{script}"))
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_constant_keyword_is_the_mappings_value() {
    for cluster in [Kind::Os2, Kind::Os3].map(Cluster::new) {
        let properties = json!({"k": {"type": "constant_keyword", "value": "same"}});
        let index = cluster.index("constant", properties).await;
        index.insert([r#"{"k":"same"}"#, "{}"]).await;
        let script = "SELECT k FROM $t --> same; same
                      SELECT k, count(*) FROM $t GROUP BY k --> same|2";
        index.session().await.check(script).await;
    }
}

#[tokio::test]
async fn objects_and_points_give_a_column_per_leaf() {
    on_every_cluster(async |cluster| {
        let geo = json!({"properties": {
            "zip": {"type": "keyword"},
            "in": {"properties": {"x": {"type": "integer"}}},
        }});
        let index = cluster
            .index("leaves", json!({"geo": geo, "p": {"type": "geo_point"}}))
            .await;
        let documents = [
            r#"{"geo":{"zip":"11","in":{"x":1}},"p":{"lat":40.5,"lon":-73.25}}"#,
            r#"{"geo.zip":"22","p":"40.5,-73.25"}"#,
            r#"{"p":[-73.25,40.5]}"#,
            r#"{"p":"dr5x1"}"#,
        ];
        index.insert(documents).await;
        let script = r#"
            SELECT * FROM $t --> COLUMNS geo.in.x|geo.zip|p.lat|p.lon
            SELECT * FROM $t --> TYPES int4|text|float8|float8
            SELECT "geo.zip", geo.zip, t.geo.zip, geo.in.x FROM $t t WHERE geo.zip = '11' --> 11|11|11|1
            SELECT geo.zip FROM $t ORDER BY 1 --> 11; 22; NULL; NULL
            SELECT geo, geo ->> 'zip' FROM $t WHERE _id = '1' --> {"in": {"x": 1}, "zip": "11"}|11
            SELECT p.lat, p.lon FROM $t WHERE _id < '4' --> 40.5|-73.25; 40.5|-73.25; 40.5|-73.25
            SELECT round(p.lat), round(p.lon) FROM $t WHERE _id = '4' --> 41|-74
            SELECT p FROM $t WHERE _id = '3' --> {"lat": 40.5, "lon": -73.25}"#;
        index.session().await.check(script).await;
    })
    .await;
}

#[tokio::test]
async fn metadata_is_selectable_and_absent_from_star() {
    on_every_cluster(async |cluster| {
        let index = cluster
            .index("metadata", json!({"n": {"type": "long"}}))
            .await;
        let path = format!(
            "/{index}/{}/a%20b?routing=r&refresh=true",
            cluster.kind.type_name()
        );
        for _ in 0..2 {
            cluster.call("PUT", &path, json!({"n": "7"})).await;
        }
        let seq_no = if cluster.kind == Kind::Es5 {
            "NULL"
        } else {
            "1"
        };
        let script = r#"
            SELECT * FROM $t --> COLUMNS n
            SELECT _id, _index, _routing, _version, _source, n FROM $t --> a b|$t|r|2|{"n": "7"}|7
            SELECT _seq_no FROM $t --> $seq_no
            SELECT _id, _source, _version FROM $t --> TYPES text|jsonb|int8
            SELECT count(*) FROM (SELECT _score FROM $t) scores --> 1
            SELECT n FROM $t WHERE _id = 'a b' AND _index = '$t' --> 7"#;
        index
            .session()
            .await
            .with("seq_no", seq_no)
            .check(script)
            .await;
    })
    .await;
}

#[tokio::test]
async fn conflicting_mappings_widen_to_a_type_that_holds_both() {
    on_every_cluster(async |cluster| {
        let stem = unique_name("merged");
        let sides = [
            (
                "a",
                ["short", "float", "integer", "long", "long"],
                r#"{"i":1,"f":0.5,"m":16777217,"w":9007199254740993,"s":10,"only_a":1}"#,
            ),
            (
                "b",
                ["long", "double", "float", "double", "keyword"],
                r#"{"i":5000000000,"f":0.1,"m":0.5,"w":0.5,"s":"x","only_b":true}"#,
            ),
        ];
        let mut indices = vec![];
        for (suffix, types, document) in sides {
            let fields = ["i", "f", "m", "w", "s"].into_iter().zip(types);
            let properties: Map<_, _> = fields
                .map(|(f, ty)| (f.into(), json!({"type": ty})))
                .collect();
            let index = cluster.reserve_exactly(format!("{stem}_{suffix}"));
            index
                .create(json!({"mappings": {"properties": properties}}))
                .await;
            index.insert([document]).await;
            indices.push(index);
        }
        let script = r#"
            SELECT i, f, m, s FROM "$s*" --> TYPES int8|float8|float8|text
            SELECT i, f, m, w, s FROM "$s*" ORDER BY i --> 1|0.5|16777217|9007199254740993|10; 5000000000|0.1|0.5|0.5|x
            SELECT only_a, only_b FROM "$s*" ORDER BY only_a LIMIT 2 --> 1|NULL; NULL|t
            SELECT s FROM "$s*" WHERE i > 40000 --> x
            SELECT i FROM "$s*" WHERE s = 'x' --> 5000000000
            SELECT i FROM "$s*" WHERE s < '9' --> 1
            SELECT s, count(*), max(m) FROM "$s*" GROUP BY s ORDER BY s --> 10|1|16777217; x|1|0.5
            SELECT m FROM "$s*" ORDER BY m LIMIT 1 --> 0.5"#;
        indices[0]
            .session()
            .await
            .with("s", &stem)
            .check(script)
            .await;
    })
    .await;
}
