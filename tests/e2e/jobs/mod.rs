//! The files of the tools that elastigres replaces.

mod algolia;
mod csv_loader;
mod examples;
mod handler;
mod handler_state;
mod lakeflow;
mod spark;
mod xsql;

use elastigres_tests::{Cluster, Index};
use serde_json::{Value, json};

/// A job with one statement, `load`, whose target is `index`. `more` adds keys to the statement.
fn job(index: &Index, sources: &str, sql: &str, more: &str) -> String {
    format!(
        r#"sources {{ {sources} }}
        importSteps = [{{
          description = step
          targetElasticsearch {{ nodes = ["{}"] }}
          statements = [{{
            id = load, description = rows, indexName = {index}, indexType = thing
            sqlQuery = """{sql}"""
            {more}
          }}]
        }}]"#,
        index.cluster.url
    )
}

/// Each document's `_source`, in the order of the ids.
async fn documents(cluster: &Cluster, index: &str) -> Vec<Value> {
    let path = format!("/{index}/_search");
    let mut reply = cluster.call("POST", &path, json!({"size": 1000})).await;
    let hits = reply["hits"]["hits"].as_array_mut().unwrap();
    hits.sort_by_key(|hit| hit["_id"].to_string());
    hits.iter_mut().map(|hit| hit["_source"].take()).collect()
}
