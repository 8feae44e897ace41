//! On whose behalf requests are sent: their X-Opaque-Id, and a record of them for the slow log.

use std::sync::{Arc, Mutex, PoisonError};

use reqwest::Method;
use serde_json::Value;
use tokio::task::JoinHandle;

use crate::request::HttpRequest;
use crate::{Cluster, Result};

pub(crate) const OPAQUE_ID: &str = "X-Opaque-Id";
const MOST_RECORDED: usize = 10;
const MOST_RECORDED_BYTES: usize = 8192;

tokio::task_local! {
    static CURRENT: Option<Caller>;
}

/// One statement. Clones are the same caller.
#[derive(Debug, Clone)]
pub struct Caller {
    id: Arc<str>,
    searches: Option<Arc<Mutex<Vec<String>>>>,
}

impl Caller {
    /// `id` must be fit for a header.
    pub fn new(id: &str) -> Self {
        Self {
            id: id.into(),
            searches: None,
        }
    }

    /// Records the first few searches, for [`Self::searches`].
    pub fn recording(self) -> Self {
        Self {
            searches: Some(Arc::default()),
            ..self
        }
    }

    pub fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// Makes this the caller of the requests that `work` sends.
    pub fn scope<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(Some(self.clone()), work)
    }

    pub fn searches(&self) -> Vec<String> {
        self.searches
            .iter()
            .flat_map(|searches| {
                searches
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .clone()
            })
            .collect()
    }

    pub(crate) fn record(&self, request: &HttpRequest) {
        let path = request.location.split('?').next().unwrap_or_default();
        if let (Some(searches), Some((body, _)), true) =
            (&self.searches, &request.body, path.ends_with("/_search"))
        {
            let mut searches = searches.lock().unwrap_or_else(PoisonError::into_inner);
            if searches.len() < MOST_RECORDED {
                let body = String::from_utf8_lossy(&body[..body.len().min(MOST_RECORDED_BYTES)]);
                searches.push(format!("POST {path} {body}"));
            }
        }
    }
}

/// Like [`tokio::spawn`], with the same caller.
pub fn spawn<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
    tokio::spawn(CURRENT.scope(Caller::current(), work))
}

impl Cluster {
    /// Stops a caller's searches where closing their connections does not. That takes the
    /// cluster's `manage` right; without it they run to their end.
    pub fn cancel_searches(&self, caller: &Caller) {
        if self
            .known_capabilities()
            .get()
            .is_some_and(|known| known.has_task_headers() && !known.cancels_on_disconnect())
        {
            let (cluster, caller) = (self.clone(), caller.clone());
            tokio::spawn(async move {
                if let Err(error) = cluster.cancel_tasks_of(&caller).await {
                    tracing::debug!(%error, "searches are left to finish");
                }
            });
        }
    }

    async fn cancel_tasks_of(&self, caller: &Caller) -> Result<()> {
        let request = HttpRequest::new(Method::GET, ["_tasks"])
            .param("actions", "*read/search,*read/scroll")
            .param("group_by", "parents");
        let reply: Value = self.transport.json(&request.urgent()).await?;
        for (id, task) in reply["tasks"].as_object().into_iter().flatten() {
            if task["headers"][OPAQUE_ID] == caller.id() {
                self.transport
                    .send(&HttpRequest::new(Method::POST, ["_tasks", id, "_cancel"]).urgent())
                    .await?;
            }
        }
        Ok(())
    }
}
