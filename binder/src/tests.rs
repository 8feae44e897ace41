//! Pins the plan shapes that pushdown reads. Answers are checked beside PostgreSQL in tests/slt.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::datasource::empty::EmptyTable;
use elastigres_operators::session_builder;
use elastigres_syntax::parse_query;
use elastigres_types::{Column, Name, Relation, RelationRows, Result, Type, Zone};

use crate::{Bound, Context, JoinAggregates, Resolver, bind_query};

/// Every name is a table with the same columns.
struct Tables;

#[async_trait]
impl Resolver for Tables {
    async fn relation(&self, _: &[Name]) -> Result<Relation> {
        let columns = [
            ("id", Type::Int8),
            ("n", Type::Int4),
            ("Tag", Type::Text),
            ("geo.zip", Type::Text),
            ("at", Type::Timestamptz),
        ]
        .map(|(name, ty)| Column::new(name, ty));
        let fields: Vec<_> = columns
            .iter()
            .map(|column| Field::new(&column.name, column.ty.arrow(), true))
            .collect();
        Ok(Relation {
            columns: columns.into(),
            rows: RelationRows::Table(Arc::new(EmptyTable::new(Arc::new(Schema::new(fields))))),
        })
    }
}

async fn bind(sql: &str) -> Result<Bound> {
    bind_query(
        &parse_query(sql).unwrap(),
        &Tables,
        &Context::new(Zone::utc()),
    )
    .await
}

#[tokio::test]
async fn optimized_plans_keep_their_shapes() {
    let state = session_builder().build();
    for (sql, expected) in [
        ("SELECT id FROM t WHERE 1.5 < n", "Filter: t.n >= Int32(2)"),
        (
            "SELECT id FROM t WHERE id = ANY('{1,2}')",
            "Filter: t.id IN ([Int64(1), Int64(2)])",
        ),
        (
            "SELECT id FROM t WHERE at > now() - interval '1 day'",
            "Filter: t.at > TimestampMicrosecond(",
        ),
        (
            "SELECT id FROM t WHERE tag LIKE 'a#%' ESCAPE '#'",
            r#"Filter: t.Tag LIKE Utf8("a\%")"#,
        ),
        (
            "SELECT avg(n) FROM t",
            "aggr=[[sum(CAST(t.n AS Int64)) AS sum#1, count(t.n) AS count#2]]",
        ),
        (
            "SELECT floor(extract(epoch FROM at) / 60) * 60 FROM t GROUP BY 1",
            "groupBy=[[*(floor(",
        ),
        (
            "SELECT id FROM t ORDER BY n DESC LIMIT 3",
            "Sort: t.n DESC NULLS FIRST, fetch=3",
        ),
        (
            "SELECT id FROM t WHERE id IN (SELECT id FROM u)",
            "LeftSemi Join: t.id = u.id",
        ),
        (
            "SELECT id FROM t WHERE n = (SELECT max(n) FROM u)",
            "LeftSemi Join: t.n = ",
        ),
        (
            "SELECT id FROM t WHERE NOT EXISTS (SELECT FROM u WHERE u.n = t.n)",
            "LeftAnti Join: t.n = u.n",
        ),
        (
            "SELECT (SELECT count(*) FROM u WHERE u.n = t.n) FROM t",
            "Left Join: t.n = ",
        ),
        (
            "SELECT (SELECT count(*) FROM u WHERE u.n < t.n) FROM t",
            "Apply: Scalar",
        ),
    ] {
        let plan = state
            .optimize(&bind(sql).await.unwrap().plan)
            .unwrap()
            .display_indent()
            .to_string();
        assert!(plan.contains(expected), "{sql} lacks {expected}:\n{plan}");
    }
}

#[tokio::test]
async fn columns_are_found_by_dotted_names_and_in_any_case() {
    let bound = bind("SELECT tag, geo.zip, t.GEO.zip, public.t.id FROM t")
        .await
        .unwrap();
    let names: Vec<_> = bound
        .columns
        .iter()
        .map(|column| column.name.as_str())
        .collect();
    assert_eq!(names, ["Tag", "geo.zip", "geo.zip", "id"]);
    assert_eq!(
        bind(r#"SELECT "tag" FROM t"#).await.unwrap_err().hint(),
        Some(r#"Perhaps you meant to reference the column "t.Tag"."#)
    );
}

#[tokio::test]
async fn parameters_take_their_types_from_their_places() {
    let bound = bind("SELECT $1 FROM t WHERE n = ANY($2) AND at > $3 LIMIT $4")
        .await
        .unwrap();
    assert_eq!(
        bound.parameters,
        [
            Type::Text,
            Type::Int4.array(),
            Type::Timestamptz,
            Type::Int8
        ]
    );
}

#[tokio::test]
async fn only_numerics_of_varying_scale_are_grouped_by_a_sort_key() {
    for (key, is_fixed) in [
        ("n::numeric", true),
        ("floor(n / 2.0)", true),
        ("round(n / 2.0, 1)", true),
        ("-abs(n * 1.5 + 1) % 2", true),
        ("extract(year FROM at)", true),
        ("n / 2.0", false),
        ("n / 2.0 + 1", false),
        ("round(n / 2.0, n)", false),
        ("tag::numeric", false),
    ] {
        let bound = bind(&format!("SELECT 1 FROM t GROUP BY {key}")).await;
        let plan = bound.unwrap().plan.display_indent().to_string();
        assert_eq!(!plan.contains("sort_key"), is_fixed, "{key}:\n{plan}");
    }
}

#[tokio::test]
async fn only_a_large_operand_is_computed_once() {
    for (depth, has_lambda) in [(2, false), (12, true)] {
        let nest = (0..depth).fold("n".to_owned(), |inner, _| {
            format!("({inner} BETWEEN 1 AND 2)::int")
        });
        let bound = bind(&format!("SELECT {nest} FROM t")).await;
        let plan = bound.unwrap().plan.display_indent().to_string();
        assert_eq!(plan.contains("operand#0"), has_lambda, "{plan}");
        assert!(plan.matches("t.n").count() < 200, "{plan}");
    }
}

#[tokio::test]
async fn aggregates_correlated_by_an_equality_become_joins() {
    let state = session_builder()
        .with_optimizer_rule(Arc::new(JoinAggregates))
        .build();
    let matches = "FROM u WHERE u.id = t.id";
    for (sql, is_join) in [
        (format!("SELECT (SELECT sum(n * n) {matches}) FROM t"), true),
        (
            format!("SELECT (SELECT max(u.n + t.n) {matches}) FROM t"),
            true,
        ),
        (
            format!("SELECT (SELECT count(*) {matches} AND u.n < t.n) FROM t"),
            true,
        ),
        (
            format!("SELECT * FROM t, LATERAL (SELECT count(*), min(n) {matches}) x"),
            true,
        ),
        (
            format!("SELECT (SELECT sum(n * n) {matches}) FROM t LIMIT 5"),
            false,
        ),
        (
            format!("SELECT (SELECT sum(n * random()) {matches}) FROM t"),
            false,
        ),
    ] {
        let plan = state.optimize(&bind(&sql).await.unwrap().plan).unwrap();
        let plan = plan.display_indent().to_string();
        assert_eq!(!plan.contains("Apply"), is_join, "{sql}:\n{plan}");
    }
}
