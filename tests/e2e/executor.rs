//! The engine runs statements, imports among them, with no client's connection.

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use elastigres_catalog::{Catalog, SourceConfig};
use elastigres_engine::{
    Completion, CopyData, Engine, Executor, FileAccess, Layout, Login, Notice, Output, Policy,
    Progress, Role,
};
use elastigres_tests::{Cluster, Kind, unique_name};
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Result, SqlState, Zone};

#[derive(Default)]
struct Tags(Vec<String>);

#[async_trait]
impl Output for Tags {
    fn start(&mut self, _: &[Column], _: &Layout, _: &Zone) -> Result<()> {
        Ok(())
    }

    async fn rows(&mut self, _: &RecordBatch) -> Result<()> {
        Ok(())
    }

    fn notice(&mut self, _: &Notice) {}

    async fn progress(&mut self, _: Progress) {}

    async fn receive_copy(&mut self, _: &CopyFormat, _: usize) -> Result<CopyData> {
        Err(Error::unsupported("COPY FROM STDIN"))
    }

    fn finish(&mut self, completion: &Completion) -> Result<()> {
        if let Completion::Done(tag) = completion {
            self.0.push(tag.to_string());
        }
        Ok(())
    }
}

async fn executor(cluster: &Cluster) -> Executor {
    let mut source = SourceConfig::default();
    source.cluster.urls = vec![cluster.url.clone()];
    let catalog = Catalog::new(vec![source], "es").unwrap();
    let engine = Engine::new(catalog, Vec::new(), Policy::new(FileAccess::None));
    engine
        .executor(Login::new("nobody".into(), Role::Writer))
        .await
        .unwrap()
}

async fn run(executor: &mut Executor, sql: &str) -> Result<String, SqlState> {
    let mut tags = Tags::default();
    executor
        .run(sql, &mut tags)
        .await
        .map_err(|error| error.state())?;
    Ok(tags.0.join("; "))
}

#[tokio::test(flavor = "multi_thread")]
async fn an_import_runs_in_a_task_of_its_own() {
    let cluster = Cluster::new(Kind::Es8);
    let (from, to, name) = (
        cluster.numbers("from", 3).await,
        cluster.reserve("to"),
        unique_name("unattended"),
    );
    let session = from.session().await.with("to", &to).with("name", &name);
    session
        .run("CREATE IMPORT $name AS INSERT INTO $to SELECT * FROM $t")
        .await;

    let mut executor = executor(&cluster).await;
    let task = tokio::spawn(async move { run(&mut executor, &format!("RUN IMPORT {name}")).await });
    assert_eq!(task.await.unwrap().as_deref(), Ok("RUN IMPORT 3"));
    assert_eq!(to.count().await, 3);
    session.run("DROP IMPORT $name").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_request_is_one_transaction() {
    let mut executor = executor(&Cluster::new(Kind::Es8)).await;
    let made = run(
        &mut executor,
        "CREATE TEMP TABLE t AS SELECT 1 AS n; UPDATE t SET n = 2 RETURNING n",
    )
    .await;
    assert_eq!(made.as_deref(), Ok("SELECT 1; UPDATE 1"));
    let failed = run(&mut executor, "DELETE FROM t; SELECT 1 / 0").await;
    assert_eq!(failed, Err(SqlState::DivisionByZero));
    let kept = run(
        &mut executor,
        "SELECT FROM t WHERE n = 2; SELECT FROM pg_cursors",
    )
    .await;
    assert_eq!(kept.as_deref(), Ok("SELECT 1; SELECT 0"));
    assert_eq!(
        run(&mut executor, "BEGIN").await,
        Err(SqlState::FeatureNotSupported)
    );
}
