//! Loads the tables everywhere, and puts a case to PostgreSQL and to elastigres.

use std::collections::HashMap;
use std::time::Duration;

use elastigres_tests::{Cluster, Index, Kind, Launch, Postgres, Server, Session};
use futures::future::join_all;
use serde_json::json;
use tokio::time::timeout;

use super::answer::{Answer, Difference};
use super::data::Tables;
use super::expr::Statement;
use super::query::Case;
use super::shrink;

const PATIENCE: Duration = Duration::from_secs(60);

/// The loaded servers.
#[derive(Debug)]
pub(crate) struct Stage {
    reference_url: String,
    servers: HashMap<Kind, Server>,
    /// Deleted on drop.
    data: Option<(Postgres, Vec<Index>)>,
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) expected: Answer,
    pub(crate) failure: Option<Failure>,
}

#[derive(Debug)]
pub(crate) struct Failure {
    /// The values of `elastigres.pushdown` under which the answer is wrong.
    pub(crate) pushdown: Vec<&'static str>,
    /// Under the first of them.
    pub(crate) difference: Difference,
}

impl Failure {
    pub(crate) fn kind(&self) -> String {
        format!(
            "pushdown {}: {}",
            self.pushdown.join(" and "),
            self.difference.kind
        )
    }
}

impl Stage {
    pub(crate) async fn load(tables: &Tables, workers: &[Server]) -> Self {
        let postgres = Postgres::create().await;
        let session = postgres.connect().await;
        for table in tables.all() {
            session.batch_execute(&table.script()).await.unwrap();
        }
        let clusters = Cluster::all();
        let indices = join_all(clusters.iter().map(|cluster| load_cluster(cluster, tables))).await;
        let launch = |cluster: &Cluster| {
            Launch::source(&cluster.url, "settings.elastigres.worker_rows = 0")
                .label(cluster.kind)
                .workers(workers)
                .serve()
        };
        let servers = join_all(clusters.iter().map(launch)).await;
        Stage {
            reference_url: postgres.url.clone(),
            servers: Kind::ALL.into_iter().zip(servers).collect(),
            data: Some((postgres, indices.into_iter().flatten().collect())),
        }
    }

    pub(crate) async fn reference(&self) -> Session {
        Session::open(&self.reference_url, "postgres")
            .await
            .unwrap()
    }

    pub(crate) async fn connect(&self, kind: Kind) -> Session {
        self.servers[&kind].connect().await
    }

    pub(crate) fn keep_data(&mut self) {
        println!(
            "The tables stay in {} and in every cluster.",
            self.reference_url
        );
        std::mem::forget(self.data.take());
    }
}

async fn load_cluster(cluster: &Cluster, tables: &Tables) -> Vec<Index> {
    let mut indices = Vec::new();
    for generated in tables.all().into_iter().flat_map(|table| &table.indices) {
        let index = cluster.reserve_exactly(generated.name.clone());
        let mut definition = generated.definition(cluster.kind);
        let late_mapping = generated
            .is_mapped_late
            .then(|| std::mem::replace(&mut definition["mappings"], json!({"dynamic": false})));
        index.create(definition).await;
        // Two bulks also make two segments in each shard.
        let mut first = generated.documents(cluster.kind);
        let second = first.split_off(first.len() / 3);
        index.insert_with_ids(first).await;
        if let Some(mapping) = late_mapping {
            index.put_mapping(mapping).await;
        }
        index.insert_with_ids(second).await;
        indices.push(index);
    }
    indices
}

/// One worker's connections.
#[derive(Debug)]
pub(crate) struct Connections<'a> {
    stage: &'a Stage,
    reference: Session,
    sessions: HashMap<(Kind, &'static str), Session>,
}

impl<'a> Connections<'a> {
    pub(crate) async fn open(stage: &'a Stage) -> Self {
        Connections {
            stage,
            reference: stage.reference().await,
            sessions: HashMap::new(),
        }
    }

    pub(crate) async fn compare(&mut self, kind: Kind, case: &Case) -> Outcome {
        let statement = case.query.statement();
        self.reference.run(&case.zone_setting()).await;
        let expected = Answer::fetch(&self.reference, &statement).await;
        let mut failure: Option<Failure> = None;
        for pushdown in ["on", "off"] {
            let answer = self.ask(kind, pushdown, case, &statement).await;
            if let Some(difference) = answer.differs_from(&expected, &case.query.freedom()) {
                let first = Failure {
                    pushdown: Vec::new(),
                    difference,
                };
                failure.get_or_insert(first).pushdown.push(pushdown);
            }
        }
        Outcome { expected, failure }
    }

    /// The smallest case that greedy steps reach and that fails in the same way.
    pub(crate) async fn shrink(
        &mut self,
        kind: Kind,
        case: Case,
        failure: Failure,
    ) -> (Case, Failure) {
        let mut smallest = (case, failure);
        'smaller: loop {
            for candidate in shrink::simpler(&smallest.0) {
                let failure = self.compare(kind, &candidate).await.failure;
                if let Some(failure) = failure.filter(|found| found.kind() == smallest.1.kind()) {
                    smallest = (candidate, failure);
                    continue 'smaller;
                }
            }
            return smallest;
        }
    }

    /// `None` if the query ends in an error.
    pub(crate) async fn is_pushed_in_full(&mut self, kind: Kind, case: &Case) -> Option<bool> {
        let mut statement = case.query.statement();
        statement.sql.insert_str(0, "EXPLAIN ANALYZE ");
        let lines = self.ask(kind, "on", case, &statement).await.into_lines()?;
        let stayed_here = |line: &String| {
            let line = line.trim_start_matches(['"', ' ']);
            ["Local:", "Recheck:", "Fallback:"]
                .iter()
                .any(|label| line.starts_with(label))
        };
        Some(!lines.iter().any(stayed_here))
    }

    async fn ask(
        &mut self,
        kind: Kind,
        pushdown: &'static str,
        case: &Case,
        statement: &Statement,
    ) -> Answer {
        let session = match self.sessions.remove(&(kind, pushdown)) {
            Some(session) if !session.is_closed() => session,
            _ => {
                let session = self.stage.connect(kind).await;
                session
                    .run(&format!("SET elastigres.pushdown = {pushdown}"))
                    .await;
                session
            }
        };
        // Small pages would only repeat, at a price, the one scan that pushdown off always makes.
        let settings = if pushdown == "on" {
            case.settings()
        } else {
            case.zone_setting()
        };
        session.run(&settings).await;
        let Ok(answer) = timeout(PATIENCE, Answer::fetch(&session, statement)).await else {
            return Answer::lost(format!("no answer in {PATIENCE:?}"));
        };
        self.sessions.insert((kind, pushdown), session);
        answer
    }
}
