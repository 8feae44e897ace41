//! Plans queries on tables that exist only as mappings, so that a rule's tests need no cluster.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::physical_plan::ExecutionPlan;
use elastigres_binder::{Context, Resolver, bind_query};
use elastigres_catalog::Table;
use elastigres_cluster::Capabilities;
use elastigres_settings::Settings;
use elastigres_syntax::parse_query;
use elastigres_types::{Name, Relation, Result, Zone};
use serde_json::{Value as Json, json};

use crate::{explain, relation, runtime, session_state};

/// What EXPLAIN says of a query.
#[derive(Debug)]
pub(crate) struct Explained(Vec<String>);

/// The table `small` has 10 rows, and any other has 10,000. All have the same columns.
pub(crate) fn plan(sql: &str) -> Explained {
    plan_with(&[], sql)
}

pub(crate) fn plan_with(settings: &[(&str, &str)], sql: &str) -> Explained {
    let plan = physical_plan(settings, sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    let lines = explain(&plan, false);
    Explained(lines.iter().map(|line| line.trim().to_owned()).collect())
}

/// The message of the error that planning must raise.
pub(crate) fn refusal(sql: &str) -> String {
    physical_plan(&[], sql).expect_err(sql).message().to_owned()
}

/// Asserts that `condition` is sent as `query`, and that this is exact.
#[track_caller]
pub(crate) fn assert_exact(condition: &str, query: Json) {
    let plan = filtered(condition);
    assert_eq!(plan.request()["query"], query, "{condition}");
    assert!(
        plan.has_none("Recheck") && plan.has_none("Local"),
        "{plan:#?}"
    );
}

/// Asserts that `query` narrows the fetch for `condition`, which is then decided here.
#[track_caller]
pub(crate) fn assert_rechecked(condition: &str, query: Json) {
    let plan = filtered(condition);
    assert_eq!(plan.request()["query"], query, "{condition}");
    plan.assert_line("Recheck", "");
}

/// Asserts that nothing is sent for `condition`, for a reason that contains `reason`.
#[track_caller]
pub(crate) fn assert_local(condition: &str, reason: &str) {
    let plan = filtered(condition);
    assert_eq!(plan.request()["query"], Json::Null, "{condition}");
    plan.assert_line("Local", reason);
}

pub(crate) fn filtered(condition: &str) -> Explained {
    plan(&format!("SELECT id FROM t WHERE {condition}"))
}

impl Explained {
    /// The body of the first request to the table `t`.
    #[track_caller]
    pub(crate) fn request(&self) -> Json {
        let mut lines = self.0.iter();
        let body = lines.find_map(|line| line.strip_prefix("Request: POST /t/_search "));
        serde_json::from_str(body.expect("a request")).unwrap()
    }

    /// Asserts that some line starts with `label` and contains `text`.
    #[track_caller]
    pub(crate) fn assert_line(&self, label: &str, text: &str) {
        let is_wanted = |line: &String| line.starts_with(label) && line.contains(text);
        assert!(
            self.0.iter().any(is_wanted),
            "no {label} with {text:?} in {self:#?}"
        );
    }

    pub(crate) fn has_none(&self, label: &str) -> bool {
        !self.0.iter().any(|line| line.starts_with(label))
    }
}

fn physical_plan(settings: &[(&str, &str)], sql: &str) -> Result<Arc<dyn ExecutionPlan>> {
    let tables = Tables(settings_of(settings));
    let planning = async {
        let query = parse_query(sql)?;
        let bound = bind_query(&query, &tables, &Context::new(Zone::utc())).await?;
        let state = session_state(runtime(1 << 20));
        Ok(state.create_physical_plan(&bound.plan).await?)
    };
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(planning)
}

fn settings_of(given: &[(&str, &str)]) -> Settings {
    let mut settings = Settings::default();
    for (name, value) in given {
        settings.set(name, value).unwrap();
    }
    settings
}

struct Tables(Settings);

#[async_trait]
impl Resolver for Tables {
    async fn relation(&self, name: &[Name]) -> Result<Relation> {
        let name = &name[0].text;
        let rows = if name == "small" { 10 } else { 10_000 };
        let table = Table::imagined(name, mappings(), rows, Capabilities::elasticsearch(8, 15));
        relation(Arc::new(table.await?), &self.0)
    }
}

fn mappings() -> Json {
    json!({
        "_meta": {"trino": {"labels": {"isArray": true}}},
        "properties": {
            "id": {"type": "long"},
            "n": {"type": "integer"},
            "x": {"type": "double"},
            "price": {"type": "scaled_float", "scaling_factor": 100},
            "at": {"type": "date"},
            "flag": {"type": "boolean"},
            "address": {"type": "ip"},
            "tag": {"type": "keyword"},
            "labels": {"type": "keyword"},
            "folded": {"type": "keyword", "normalizer": "lowercase"},
            "clipped": {"type": "keyword", "ignore_above": 5},
            "body": {"type": "text"},
            "place": {"type": "geo_point"},
            "embedding": {"type": "dense_vector", "dims": 2, "similarity": "cosine"},
            "items": {"type": "nested", "properties": {"sku": {"type": "keyword"}}},
        },
    })
}
