//! Indices, documents and checks, played on every server that can, with pushdown on and off.

use std::fmt::Display;
use std::panic::AssertUnwindSafe;

use elastigres_tests::{Cluster, Index, Kind, Launch, Session, unique_name};
use futures::FutureExt;
use futures::future::join_all;
use serde_json::{Value, json};

/// What only some of the test servers have.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Feature {
    AliasField,
    ConstantKeyword,
    DateNanos,
    DerivedField,
    DerivedSource,
    DocCount,
    FlatObject,
    Flattened,
    IndexWideIgnoreAbove,
    LenientBooleans,
    RuntimeField,
    ScaledFloat,
    StrictBooleans,
    SyntheticSource,
    TermsLimit,
    UnsignedLong,
    Wildcard,
}

impl Feature {
    pub(crate) fn exists_on(self, kind: Kind) -> bool {
        match self {
            Self::LenientBooleans => kind == Kind::Es5,
            Self::AliasField | Self::StrictBooleans | Self::TermsLimit => kind != Kind::Es5,
            Self::DateNanos | Self::DocCount => !kind.is_typed(),
            Self::Flattened | Self::RuntimeField => matches!(kind, Kind::Es7 | Kind::Es8),
            Self::IndexWideIgnoreAbove | Self::SyntheticSource => kind == Kind::Es8,
            Self::ConstantKeyword | Self::FlatObject | Self::UnsignedLong | Self::Wildcard => {
                kind.is_opensearch()
            }
            Self::DerivedField | Self::DerivedSource => kind == Kind::Os3,
            Self::ScaledFloat => kind.is_typed() || kind == Kind::Os3,
        }
    }
}

/// The mapping that a string gets when none was declared.
pub(crate) fn dynamic_string() -> Value {
    json!({"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 256}}})
}

/// Steps in order. In checks, `$t` is the index, or a pattern once there are several.
#[derive(Debug)]
#[must_use]
pub(crate) struct Scenario {
    needs: Option<Feature>,
    steps: Vec<Step>,
    documents: usize,
}

#[derive(Debug)]
enum Step {
    Index(Value),
    IndexWithoutAShard,
    Remap(Value),
    Bulk(String),
    Define(&'static str, String),
    Execute(&'static str),
    Check(String),
}

impl Scenario {
    pub(crate) fn with_fields(properties: Value) -> Self {
        Self::with_index(json!({"mappings": {"properties": properties}}))
    }

    pub(crate) fn with_index(definition: Value) -> Self {
        Scenario {
            needs: None,
            steps: vec![Step::Index(definition)],
            documents: 0,
        }
    }

    pub(crate) fn needs(mut self, feature: Feature) -> Self {
        self.needs = Some(feature);
        self
    }

    /// Later steps write to this index.
    pub(crate) fn and_index(self, definition: Value) -> Self {
        self.then(Step::Index(definition))
    }

    pub(crate) fn and_index_without_a_shard(self) -> Self {
        self.then(Step::IndexWithoutAShard)
    }

    pub(crate) fn remap(self, properties: Value) -> Self {
        self.then(Step::Remap(json!({"properties": properties})))
    }

    /// Ids count up from 1 through the whole scenario.
    pub(crate) fn add(mut self, documents: impl IntoIterator<Item = impl Display>) -> Self {
        let line = |document| {
            self.documents += 1;
            format!(
                "{{\"index\":{{\"_id\":\"{}\"}}}}\n{document}\n",
                self.documents
            )
        };
        let lines = documents.into_iter().map(line).collect();
        self.then(Step::Bulk(lines))
    }

    pub(crate) fn add_with_routings(self, id: &str, document: &str, routings: &[&str]) -> Self {
        let action = |routing| json!({"index": {"_id": id, "routing": routing}});
        let lines = routings
            .iter()
            .map(|routing| format!("{}\n{document}\n", action(routing)));
        self.then(Step::Bulk(lines.collect()))
    }

    /// In later checks `$name` stands for `value`.
    pub(crate) fn with(self, name: &'static str, value: impl ToString) -> Self {
        self.then(Step::Define(name, value.to_string()))
    }

    /// Runs a statement once.
    pub(crate) fn execute(self, statement: &'static str) -> Self {
        self.then(Step::Execute(statement))
    }

    /// Runs a script of [`Session::check`] with pushdown on, and again with it off.
    pub(crate) fn check(self, script: &str) -> Self {
        self.then(Step::Check(script.to_owned()))
    }

    /// Reports the failures of all servers, which tells a quirk of one from a fault on all.
    pub(crate) async fn run(self) {
        let mut clusters = Cluster::all();
        clusters.retain(|cluster| {
            self.needs
                .is_none_or(|needed| needed.exists_on(cluster.kind))
        });
        let plays = clusters.iter().map(|cluster| self.play(cluster));
        let failures: usize = join_all(plays).await.into_iter().sum();
        assert_eq!(failures, 0, "some checks failed, as printed above");
    }

    fn then(mut self, step: Step) -> Self {
        self.steps.push(step);
        self
    }

    /// Gives the number of failed checks.
    async fn play(&self, cluster: &Cluster) -> usize {
        let server = Launch::cluster(cluster).serve().await;
        let stem = unique_name("scenario");
        let (mut indices, mut definitions) = (Vec::<Index>::new(), Vec::new());
        let mut failures = 0;
        for step in &self.steps {
            let next_index = || cluster.reserve_exactly(format!("{stem}_{}", indices.len()));
            match step {
                Step::Index(definition) => {
                    let index = next_index();
                    index.create(definition.clone()).await;
                    indices.push(index);
                }
                Step::IndexWithoutAShard => {
                    let index = next_index();
                    create_without_a_shard(&index).await;
                    indices.push(index);
                }
                Step::Remap(mapping) => indices.last().unwrap().put_mapping(mapping.clone()).await,
                Step::Bulk(lines) => {
                    let path = indices.last().unwrap().typed_path("_bulk?refresh=true");
                    cluster.bulk(&path, lines.clone()).await;
                }
                Step::Define(name, value) => {
                    definitions.retain(|(defined, _)| defined != &name);
                    definitions.push((name, value));
                }
                Step::Execute(statement) => drop(server.connect().await.run(statement).await),
                Step::Check(script) => {
                    let table = match &indices[..] {
                        [only] => only.name.clone(),
                        _ => format!("\"{stem}_*\""),
                    };
                    let script = definitions
                        .iter()
                        .fold(script.clone(), |text, (name, value)| {
                            text.replace(&format!("${name}"), value)
                        });
                    for pushdown in ["on", "off"] {
                        let label = format!("{}, pushdown {pushdown}", cluster.kind);
                        let session = Session::open(&server.url(), &label).await.unwrap();
                        let session = session.with("t", &table);
                        session
                            .run(&format!("SET elastigres.pushdown = {pushdown}"))
                            .await;
                        let outcome = AssertUnwindSafe(session.check(&script))
                            .catch_unwind()
                            .await;
                        failures += usize::from(outcome.is_err());
                    }
                }
            }
        }
        failures
    }
}

/// Its only shard is tied to a node that does not exist.
async fn create_without_a_shard(index: &Index) {
    let settings = json!({"number_of_shards": 1, "routing.allocation.require._name": "absent"});
    let path = format!("/{index}?wait_for_active_shards=0");
    index
        .cluster
        .call("PUT", &path, json!({"settings": settings}))
        .await;
}
