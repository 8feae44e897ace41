//! NULL logic, numbers and dates.

use serde_json::json;

use crate::scenario::Scenario;

#[tokio::test]
async fn not_in_leaves_out_nulls() {
    Scenario::with_fields(json!({"n": {"type": "integer"}}))
        .add([r#"{"n":3}"#, r#"{"n":8}"#, r#"{"n":null}"#, "{}"])
        .check(
            "SELECT n FROM $t WHERE n NOT IN (3, 4) --> 8
             SELECT n FROM $t WHERE n NOT IN (3, NULL) --> NO ROWS",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_bare_boolean_is_a_filter() {
    Scenario::with_fields(json!({"b": {"type": "boolean"}}))
        .add([r#"{"b":true}"#, r#"{"b":false}"#, "{}"])
        .check(
            "SELECT _id FROM $t WHERE b --> 1
             SELECT _id FROM $t WHERE NOT b --> 2
             SELECT _id FROM $t WHERE false --> NO ROWS",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_constant_may_lie_outside_the_range_of_the_field() {
    Scenario::with_fields(json!({"n": {"type": "integer"}}))
        .add([r#"{"n":4}"#])
        .check(
            "SELECT count(*) FROM $t WHERE n = 5000000000 --> 0
             SELECT count(*) FROM $t WHERE n < 5000000000 --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_coerced_number_is_what_the_index_holds() {
    Scenario::with_fields(json!({"n": {"type": "long"}}))
        .add([
            r#"{"n":7.9}"#,
            r#"{"n":"7"}"#,
            r#"{"n":-7.9}"#,
            r#"{"n":""}"#,
            r#"{"n":7e2}"#,
        ])
        .check(
            "SELECT n FROM $t WHERE n = 7 --> 7; 7
             SELECT n FROM $t WHERE n IS DISTINCT FROM 7 --> ANY ORDER -7; NULL; 700",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_bound_in_whole_seconds_is_not_rounded_up() {
    Scenario::with_fields(json!({"d": {"type": "date"}}))
        .add([r#"{"d":"2024-02-10T08:00:05.600Z"}"#])
        .check(
            "SELECT count(*) FROM $t WHERE d <= '2024-02-10 08:00:05+00' --> 0
             SELECT count(*) FROM $t WHERE d = '2024-02-10 08:00:05+00' --> 0
             SELECT count(*) FROM $t WHERE d > '2024-02-10 08:00:05+00' --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn a_date_with_a_custom_format_is_a_column() {
    Scenario::with_fields(json!({"d": {"type": "date", "format": "dd/MM/yyyy"}}))
        .add([r#"{"d":"09/03/2022"}"#])
        .check(
            "SELECT * FROM $t --> 2022-03-09 00:00:00+00
             SELECT count(*) FROM $t WHERE d = '2022-03-09' --> 1",
        )
        .run()
        .await;
}

#[tokio::test]
async fn the_default_date_format_has_many_spellings() {
    let spellings = [
        json!("2020-01-01T00:00:00.000"),
        json!("2020-01-01T00:00"),
        json!(1_577_836_800_000_i64),
        json!("1577836800000"),
        json!("2020-01"),
        json!(2020),
    ];
    Scenario::with_fields(json!({"d": {"type": "date"}}))
        .add(spellings.map(|date| json!({"d": date})))
        .check("SELECT d, count(*) FROM $t GROUP BY d --> 2020-01-01 00:00:00+00|6")
        .run()
        .await;
}

#[tokio::test]
async fn a_date_range_works_on_every_version() {
    Scenario::with_fields(json!({"d": {"type": "date"}}))
        .add([
            r#"{"d":"2025-06-02"}"#,
            r#"{"d":"1969-12-31T23:59:59.500Z"}"#,
        ])
        .check(
            "SELECT count(*) FROM $t WHERE d >= '2025-06-01' --> 1
             SELECT count(*) FROM $t WHERE d >= '1969-12-31 23:59:59.499+00' --> 2",
        )
        .run()
        .await;
}
