//! Arrays, objects, aliases and nested documents.

use serde_json::json;

use crate::scenario::{Feature, Scenario, dynamic_string};

#[tokio::test]
async fn a_field_may_mix_scalars_and_lists() {
    Scenario::with_fields(json!({"tag": {"type": "keyword"}}))
        .add([r#"{"tag":"a"}"#, r#"{"tag":["a","b"]}"#, r#"{"tag":[]}"#])
        .check(
            "SELECT tag FROM $t --> ANY ORDER {a}; {a,b}; {}
             SELECT _id FROM $t WHERE 'b' = ANY (tag) --> 2
             SELECT _id FROM $t WHERE 'b' <> ALL (tag) --> ANY ORDER 1; 3",
        )
        .run()
        .await;
}

#[tokio::test]
async fn an_array_is_one_value_in_a_group() {
    Scenario::with_fields(json!({"n": {"type": "long"}}))
        .add([r#"{"n":[4,5]}"#, r#"{"n":[4,5]}"#, r#"{"n":[5,6]}"#])
        .check(
            "SELECT n, count(n) FROM $t GROUP BY n --> ANY ORDER {4,5}|2; {5,6}|1
             SELECT count(n), count(DISTINCT n) FROM $t --> 3|2",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_dotted_key_is_the_same_column_as_an_object_member() {
    Scenario::with_fields(json!({"geo": {"properties": {"zip": {"type": "keyword"}}}}))
        .add([r#"{"geo.zip":"11"}"#, r#"{"geo":{"zip":"22"}}"#])
        .check(
            r#"SELECT "geo.zip" FROM $t --> ANY ORDER 11; 22
               SELECT geo.zip FROM $t WHERE geo.zip < '2' --> 11
               SELECT geo ->> 'zip' FROM $t --> ANY ORDER 11; 22"#,
        )
        .run()
        .await;
}

#[tokio::test]
async fn an_alias_field_may_point_at_a_sub_field() {
    let alias = json!({"type": "alias", "path": "s.keyword"});
    Scenario::with_fields(json!({"s": dynamic_string(), "a": alias}))
        .needs(Feature::AliasField)
        .add([r#"{"s":"pine"}"#])
        .check(
            "SELECT a FROM $t WHERE a = 'pine' --> pine
             SELECT * FROM $t --> pine|pine",
        )
        .run()
        .await;
}

#[tokio::test]
async fn conditions_on_nested_documents_hold_for_one_child() {
    let children = json!({"c": {"type": "keyword"}, "z": {"type": "keyword"}});
    let unnested =
        "SELECT _id FROM $t, jsonb_array_elements(i) AS child WHERE child ->> 'c' = 'red'";
    Scenario::with_fields(json!({"i": {"type": "nested", "properties": children}}))
        .add([r#"{"i":[{"c":"red","z":"S"},{"c":"tan","z":"L"}]}"#])
        .with("unnested", unnested)
        .check(
            r#"$unnested AND child ->> 'z' = 'L' --> NO ROWS
             $unnested AND child ->> 'z' = 'S' --> 1
             SELECT _id FROM $t WHERE i @> '[{"c":"red","z":"L"}]' --> NO ROWS
             SELECT _id FROM $t WHERE i @> '[{"c":"red"},{"z":"L"}]' --> 1
             SELECT count(*), count(i) FROM $t WHERE i IS NOT NULL --> 1|1"#,
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_mapping_may_have_more_than_properties_at_its_root() {
    Scenario::with_index(json!({"mappings": {
        "dynamic_templates": [],
        "date_detection": true,
        "_meta": {"owner": "billing"},
        "properties": {"n": {"type": "long"}},
    }}))
    .add([r#"{"n":1}"#])
    .check("SELECT n FROM $t --> 1")
    .run()
    .await;
}
