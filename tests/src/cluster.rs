//! The real servers, reached by raw HTTP behind the product's back.

use std::fmt;
use std::time::Duration;

use serde_json::Value;

use crate::support::{finish_in_drop, repository, test_env};

/// Which of the six servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Es5,
    Es6,
    Es7,
    Es8,
    Os2,
    Os3,
}

impl Kind {
    pub const ALL: [Kind; 6] = [
        Self::Es5,
        Self::Es6,
        Self::Es7,
        Self::Es8,
        Self::Os2,
        Self::Os3,
    ];

    /// Whether mappings and bulk actions name a type.
    pub fn is_typed(self) -> bool {
        matches!(self, Self::Es5 | Self::Es6)
    }

    pub fn is_opensearch(self) -> bool {
        matches!(self, Self::Os2 | Self::Os3)
    }

    /// The type of the indices that the harness makes; 5.6 forbids `_doc`.
    pub fn type_name(self) -> &'static str {
        if self == Self::Es5 { "doc" } else { "_doc" }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// Runs `test` on all six servers at once.
pub async fn on_every_cluster(test: impl AsyncFn(Cluster)) {
    futures::future::join_all(Cluster::all().into_iter().map(|cluster| test(cluster))).await;
}

#[derive(Clone, Debug)]
pub struct Cluster {
    pub kind: Kind,
    pub url: String,
    /// The password of `admin`, on a secured node.
    password: Option<String>,
    http: reqwest::Client,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// Null if the body is not JSON.
    pub json: Value,
}

impl Cluster {
    pub fn new(kind: Kind) -> Self {
        let url = test_env(&kind.to_string().to_uppercase());
        Self {
            kind,
            url,
            password: None,
            http: http_client(false),
        }
    }

    pub fn all() -> Vec<Self> {
        Kind::ALL.map(Self::new).into()
    }

    /// The 6.8 or 8.19 node with TLS, users and a request limit of 1 MB, as its user `admin`.
    pub fn secured(kind: Kind) -> Self {
        let url = test_env(&format!("{kind}_secure").to_uppercase());
        Self {
            kind,
            url,
            password: Some(test_env("PASSWORD")),
            http: http_client(true),
        }
    }

    /// A 7.17 node for the one test that restarts it.
    pub fn spare() -> Self {
        Self {
            url: test_env("ES7_SPARE"),
            ..Self::new(Kind::Es7)
        }
    }

    /// A node of the 7.17 cluster of two, `es7-master` or `es7-data`, for the one test that kills one.
    pub fn of_pair(node: &str) -> Self {
        Self {
            url: test_env(&node.replace('-', "_").to_uppercase()),
            ..Self::new(Kind::Es7)
        }
    }

    /// Runs `scripts/servers kill` or `restart`. The latter returns when the node answers again.
    pub async fn control(action: &str, node: &str) {
        let folder = test_env(&format!("{node}_folder").replace('-', "_").to_uppercase());
        let mut command = tokio::process::Command::new(repository().join("scripts/servers"));
        let output = command
            .args([action, &folder, node])
            .output()
            .await
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    /// Sends `body` as it is, if not empty, and returns whatever comes back.
    pub async fn send(&self, method: &str, path: &str, body: impl Into<String>) -> Reply {
        let mut request = self
            .http
            .request(method.parse().unwrap(), format!("{}{path}", self.url));
        if let Some(password) = &self.password {
            request = request.basic_auth("admin", Some(password));
        }
        let body = body.into();
        if !body.is_empty() {
            request = request
                .header("content-type", "application/json")
                .body(body);
        }
        let response = request.send().await;
        let response = response.unwrap_or_else(|e| panic!("{}: {method} {path}: {e:?}", self.kind));
        let status = response.status().as_u16();
        let json = serde_json::from_slice(&response.bytes().await.unwrap()).unwrap_or_default();
        Reply { status, json }
    }

    /// A request that must succeed. A null `body` sends none.
    pub async fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        let Reply { status, json } = self.send(method, path, body).await;
        assert!(
            status < 300,
            "{}: {method} {path}: {status} {json}",
            self.kind
        );
        json
    }

    pub async fn get(&self, path: &str) -> Value {
        self.call("GET", path, Value::Null).await
    }

    /// Sends lines to a `_bulk` path, and requires that every item succeeds.
    pub async fn bulk(&self, path: &str, lines: String) {
        let Reply { status, json } = self.send("POST", path, lines).await;
        assert_eq!(status, 200, "{}: {path}: {json}", self.kind);
        for item in json["items"].as_array().unwrap() {
            let outcome = item.as_object().unwrap().values().next().unwrap();
            assert!(outcome["error"].is_null(), "{}: {path}: {item}", self.kind);
        }
    }

    /// Sends `DELETE path` when the guard is dropped.
    #[must_use]
    pub fn delete_on_drop(&self, path: impl Into<String>) -> Cleanup {
        Cleanup {
            cluster: self.clone(),
            path: path.into(),
        }
    }
}

#[derive(Debug)]
pub struct Cleanup {
    cluster: Cluster,
    path: String,
}

impl Drop for Cleanup {
    fn drop(&mut self) {
        // Pooled connections belong to the test's runtime, which is blocked here.
        let http = http_client(self.cluster.password.is_some());
        let cluster = Cluster {
            http,
            ..self.cluster.clone()
        };
        let path = std::mem::take(&mut self.path);
        finish_in_drop(async move {
            cluster.send("DELETE", &path, "").await;
        });
    }
}

pub(crate) fn http_client(trust_test_ca: bool) -> reqwest::Client {
    let mut builder = reqwest::Client::builder()
        .no_proxy()
        .tls_built_in_root_certs(false)
        .timeout(Duration::from_secs(180));
    if trust_test_ca {
        let pem = std::fs::read(test_env("CA")).unwrap();
        builder = builder.add_root_certificate(reqwest::Certificate::from_pem(&pem).unwrap());
    }
    builder.build().unwrap()
}
