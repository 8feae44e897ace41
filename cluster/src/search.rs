//! Searches that take one round trip.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use reqwest::Method;

use crate::dsl::{Nearest, Query, Search};
use crate::request::HttpRequest;
use crate::{Capabilities, Cluster, HitReader, Page, ReplyMemory, Result};

/// What a search runs on.
#[derive(Debug, Clone)]
pub struct Target {
    pub(crate) cluster: Cluster,
    pub(crate) capabilities: Capabilities,
    pub(crate) name: String,
    pub(crate) mapping_type: Option<String>,
    includes_frozen: bool,
    /// No search sees other documents than these.
    restriction: Query,
    shard: Option<usize>,
    traffic: Arc<Traffic>,
    reply_memory: Option<Arc<dyn ReplyMemory>>,
}

/// What the searches on a [`Target`] have cost.
#[derive(Debug, Default)]
pub struct Traffic {
    requests: AtomicU64,
    hits: AtomicU64,
    bytes: AtomicU64,
}

impl Traffic {
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    pub fn hits(&self) -> u64 {
        self.hits.load(Relaxed)
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }
}

impl Cluster {
    /// For changes and lookups that each name their own index.
    pub async fn anywhere(&self) -> Result<Target> {
        self.target("", None).await
    }

    /// An index, alias, data stream or pattern; on a cluster with types, perhaps one type of it.
    pub async fn target(&self, name: &str, mapping_type: Option<&str>) -> Result<Target> {
        let capabilities = self.capabilities().await?;
        Ok(Target {
            cluster: self.clone(),
            capabilities,
            name: name.to_owned(),
            includes_frozen: false,
            restriction: Query::All,
            shard: None,
            mapping_type: mapping_type
                .filter(|_| capabilities.has_types())
                .map(str::to_owned),
            traffic: Arc::default(),
            reply_memory: None,
        })
    }
}

impl Target {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn mapping_type(&self) -> Option<&str> {
        self.mapping_type.as_deref()
    }

    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    pub fn restriction(&self) -> &Query {
        &self.restriction
    }

    pub fn capabilities(&self) -> Capabilities {
        self.capabilities
    }

    /// Searches skip a frozen index without a word, unless they ask for it.
    pub fn include_frozen(&mut self) {
        self.includes_frozen = true;
    }

    /// Hides the documents that `query` does not match from every search.
    pub fn restrict(&mut self, query: Query) {
        self.restriction = Query::and([std::mem::take(&mut self.restriction), query]);
    }

    /// Has searches read only the shard with this number, of each index.
    pub fn restrict_to_shard(&mut self, shard: usize) {
        self.shard = Some(shard);
    }

    pub fn is_one_shard(&self) -> bool {
        self.shard.is_some()
    }

    pub(crate) fn body(&self, search: &Search) -> serde_json::Value {
        if self.restriction == Query::All {
            return search.to_json(self.capabilities);
        }
        let query = Query::and([search.query.clone(), self.restriction.clone()]);
        Search {
            query,
            ..search.clone()
        }
        .to_json(self.capabilities)
    }

    pub(crate) fn on_every_index(&self, mut request: HttpRequest) -> HttpRequest {
        if let Some(shard) = self.shard {
            request = request.param("preference", &format!("_shards:{shard}"));
        }
        if self.includes_frozen {
            request.param("ignore_throttled", "false")
        } else {
            request
        }
    }

    pub async fn refresh(&self) -> Result<()> {
        self.cluster.refresh(&self.name).await
    }

    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    /// The same target, with its traffic counted from zero and apart from this one's.
    pub fn metered(&self) -> Self {
        Self {
            traffic: Arc::default(),
            ..self.clone()
        }
    }

    /// The same target, with the replies to its searches counted in `memory`.
    pub fn holding_replies_in(mut self, memory: Arc<dyn ReplyMemory>) -> Self {
        self.reply_memory = Some(memory);
        self
    }

    pub async fn search<R: HitReader>(
        &self,
        search: &Search,
        reader: &mut R,
    ) -> Result<Page, R::Error> {
        let request = self
            .search_request(search)
            .json(&self.body(search))
            .reply_within(search.reply_bound());
        self.read_page(request, reader, |_| {}).await
    }

    /// The request that [`Self::search`] sends, less the options that only trim the reply.
    pub fn describe(&self, search: &Search) -> String {
        let request = HttpRequest::new(Method::POST, self.path("_search"));
        format!("POST {} {}", request.location, self.body(search))
    }

    pub(crate) fn path<'a>(&'a self, endpoint: &'a str) -> impl Iterator<Item = &'a str> {
        [
            Some(&*self.name).filter(|name| !name.is_empty()),
            self.mapping_type.as_deref(),
            Some(endpoint),
        ]
        .into_iter()
        .flatten()
    }

    pub(crate) fn search_request(&self, search: &Search) -> HttpRequest {
        self.on_every_index(self.whole_or_nothing(trimmed(
            HttpRequest::new(Method::POST, self.path("_search")),
            search,
        )))
    }

    pub(crate) fn whole_or_nothing(&self, request: HttpRequest) -> HttpRequest {
        if self.capabilities.has_search_options() {
            return request.param("allow_partial_search_results", "false");
        }
        request
    }

    pub(crate) async fn read_page<R: HitReader>(
        &self,
        mut request: HttpRequest,
        reader: &mut R,
        on_cursor_id: impl FnMut(&str),
    ) -> Result<Page, R::Error> {
        request.reply.memory.clone_from(&self.reply_memory);
        let page = Page::read(&self.send(&request).await?, reader, on_cursor_id)?;
        self.traffic.hits.fetch_add(page.hits as u64, Relaxed);
        Ok(page)
    }

    pub(crate) async fn send(&self, request: &HttpRequest) -> Result<Bytes> {
        self.traffic.requests.fetch_add(1, Relaxed);
        let body = self.cluster.transport.send(request).await?;
        self.traffic.bytes.fetch_add(body.len() as u64, Relaxed);
        Ok(body)
    }
}

/// Drops members that nobody reads. A filtered `_source` has its decimals rewritten, so a search
/// that asks for it is left alone.
pub(crate) fn trimmed(request: HttpRequest, search: &Search) -> HttpRequest {
    if search.source || search.score || search.size == 0 {
        return request;
    }
    let has_only_values =
        !(search.index || search.identity || search.version || search.sequence_number)
            && search.named.is_empty();
    if has_only_values {
        // `sort` keeps a hit without values in the reply, and `max_score` a reply without hits.
        const VALUES: &str = "_scroll_id,pit_id,timed_out,_shards,_clusters,aggregations,\
        hits.total,hits.max_score,hits.hits.fields,hits.hits.sort";
        if !matches!(search.nearest, Some(Nearest::Vector { .. })) {
            return request.param("filter_path", VALUES);
        }
    }
    request.param("filter_path", "-hits.hits._score,-hits.hits._type")
}
