//! The body of a search.

use serde_json::{Map, Value, json};

use super::{Aggregations, Query, aggregation};
use crate::Capabilities;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Search {
    pub query: Query,
    pub size: usize,
    /// A longer reply is an error, so that the caller can ask for fewer hits. A scroll cannot, and
    /// ignores this.
    pub most_reply_bytes: Option<usize>,
    /// Ask for the exact number of matches.
    pub count: bool,
    /// Without any, hits come in index order, which is the cheapest.
    pub sort: Vec<Sort>,
    pub aggregations: Aggregations,
    /// Stop after this many matches in each shard.
    pub terminate_after: Option<usize>,
    pub source: bool,
    /// Keep `_id` and `_routing`, which cost a read of stored fields.
    pub identity: bool,
    /// Keep `_index`.
    pub index: bool,
    pub version: bool,
    pub sequence_number: bool,
    pub score: bool,
    pub doc_values: Vec<DocValue>,
    /// Fields that the cluster computes from `_source`.
    pub computed: Vec<DocValue>,
    /// Named queries. Each hit lists the names of those that it matches, and its score is the sum
    /// of theirs.
    pub named: Vec<(String, Query)>,
    /// Fields in which the matches of `named` are marked, with the highlighter's options.
    pub highlights: Map<String, Value>,
    /// Takes the place of `sort`.
    pub nearest: Option<Nearest>,
}

/// An order that the cluster only approximates.
#[derive(Debug, Clone, PartialEq)]
pub enum Nearest {
    /// By longitude and latitude, to within a metre.
    Place { field: String, position: [f64; 2] },
    /// Through the kNN index, which may miss some.
    Vector { field: String, vector: Vec<f64> },
}

/// For each hit wanted, the candidates that a shard's kNN search follows.
const CANDIDATES: usize = 4;
const CANDIDATE_RANGE: (usize, usize) = (100, 10_000);

#[derive(Debug, Clone, PartialEq)]
pub struct Sort {
    pub field: String,
    pub descending: bool,
    pub missing_first: bool,
    /// The field's type, for indices that do not map it.
    pub unmapped_type: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct DocValue {
    pub field: String,
    /// Dates come as milliseconds since 1970.
    pub is_date: bool,
}

impl Search {
    /// A single hit cannot be asked for in parts.
    pub(crate) fn reply_bound(&self) -> Option<usize> {
        self.most_reply_bytes.filter(|_| self.size > 1)
    }

    /// The size to try after a reply that was too large. `None` if there is no smaller one.
    pub fn smaller_size(&self) -> Option<usize> {
        (self.size > 1).then_some(self.size.div_ceil(8))
    }

    pub(crate) fn to_json(&self, capabilities: Capabilities) -> Value {
        let mut body = json!({"size": self.size});
        if capabilities.has_search_options() {
            body["track_total_hits"] = self.count.into();
        }
        if self.size > 0 && (self.score || !self.named.is_empty()) {
            body["query"] = self.scoring_query();
        } else if self.query != Query::All {
            body["query"] = self.query.to_json();
        }
        if let Some(limit) = self.terminate_after {
            body["terminate_after"] = limit.into();
        }
        if self.size > 0 {
            self.describe_hits(&mut body, capabilities);
        }
        if !self.aggregations.is_empty() {
            body["aggs"] = aggregation::top_level(&self.aggregations, capabilities);
        }
        body
    }

    /// The same matches as `query`. A named query that it requires anyway runs only once.
    fn scoring_query(&self) -> Value {
        let mut filters = self.query.conjuncts().to_vec();
        let mut take =
            |wanted: &Query| filters.extract_if(.., |filter| filter == wanted).count() > 0;
        let (must, should): (Vec<_>, Vec<_>) =
            self.named.iter().partition(|(_, query)| take(query));
        let needs_one = take(&Query::or(should.iter().map(|(_, query)| query.clone())));
        let mut clauses = json!({});
        // Without a required clause, a cluster would require one of the optional ones.
        if !filters.is_empty() || (must.is_empty() && !needs_one) {
            clauses["filter"] = Query::and(filters).to_json();
        }
        for (occurrence, queries) in [("must", must), ("should", should)] {
            let named = |(name, query): &&(String, Query)| {
                let query = query.to_json();
                json!({"bool": {"must": query, "_name": name}})
            };
            if !queries.is_empty() {
                clauses[occurrence] = queries.iter().map(named).collect();
            }
        }
        if needs_one {
            clauses["minimum_should_match"] = 1.into();
        }
        json!({"bool": clauses})
    }

    fn describe_order(&self, body: &mut Value) {
        match (&self.nearest, &self.sort[..]) {
            (Some(Nearest::Vector { field, vector }), _) => {
                let candidates =
                    (self.size * CANDIDATES).clamp(CANDIDATE_RANGE.0, CANDIDATE_RANGE.1);
                let mut knn =
                    json!({"field": field, "query_vector": vector, "num_candidates": candidates});
                if self.query != Query::All {
                    knn["filter"] = self.query.to_json();
                }
                body["query"] = json!({"knn": knn});
            }
            (Some(Nearest::Place { field, position }), _) => {
                body["sort"] = json!([{"_geo_distance": {field: position}}]);
            }
            (None, []) => body["sort"] = json!(["_doc"]),
            (None, keys) => body["sort"] = keys.iter().map(Sort::to_json).collect(),
        }
    }

    fn describe_hits(&self, body: &mut Value, capabilities: Capabilities) {
        self.describe_order(body);
        if !self.highlights.is_empty() {
            let marked = Query::or(self.named.iter().map(|(_, query)| query.clone()));
            body["highlight"] =
                json!({"fields": self.highlights, "highlight_query": marked.to_json()});
            // A cluster takes one encoder for all fields.
            for name in self.highlights.keys() {
                let options = body["highlight"]["fields"][name].as_object_mut();
                if let Some(encoder) = options.and_then(|options| options.remove("encoder")) {
                    body["highlight"]["encoder"] = encoder;
                }
            }
        }
        if !self.source {
            body["_source"] = false.into();
            if !(self.identity || self.version || self.sequence_number) && self.computed.is_empty()
            {
                body["stored_fields"] = "_none_".into();
            }
        }
        for (name, fields) in [
            ("docvalue_fields", &self.doc_values),
            ("fields", &self.computed),
        ] {
            if !fields.is_empty() {
                body[name] = fields
                    .iter()
                    .map(|field| field.to_json(capabilities))
                    .collect();
            }
        }
        let sequence_number = self.sequence_number && capabilities.has_sequence_numbers();
        // A sort by relevance gives the scores anyway, and `track_scores` would keep the cluster
        // from skipping documents with low ones.
        let is_by_relevance =
            matches!(&self.sort[..], [only] if only.is_score() && only.descending);
        let flags = [
            ("version", self.version),
            ("seq_no_primary_term", sequence_number),
            ("track_scores", self.score && !is_by_relevance),
        ];
        for (name, _) in flags.into_iter().filter(|(_, wanted)| *wanted) {
            body[name] = true.into();
        }
    }
}

impl Sort {
    fn is_score(&self) -> bool {
        self.field == "_score"
    }

    fn to_json(&self) -> Value {
        let order = if self.descending { "desc" } else { "asc" };
        if self.is_score() {
            return json!({"_score": order});
        }
        json!({&self.field: {
            "order": order,
            "missing": if self.missing_first { "_first" } else { "_last" },
            "unmapped_type": self.unmapped_type,
        }})
    }
}

impl DocValue {
    fn to_json(&self, capabilities: Capabilities) -> Value {
        if self.is_date && capabilities.has_search_options() {
            return json!({"field": self.field, "format": "epoch_millis"});
        }
        json!(self.field)
    }
}
