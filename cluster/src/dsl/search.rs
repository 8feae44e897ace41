//! The body of a search.

use serde_json::{Value, json};

use super::{Aggregations, Query, aggregation};
use crate::Capabilities;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Search {
    pub query: Query,
    pub size: usize,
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
    pub version: bool,
    pub sequence_number: bool,
    pub score: bool,
    pub doc_values: Vec<DocValue>,
    /// Fields that the cluster computes from `_source`.
    pub computed: Vec<DocValue>,
}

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
    pub(crate) fn to_json(&self, capabilities: Capabilities) -> Value {
        let mut body = json!({"size": self.size});
        if capabilities.has_search_options() {
            body["track_total_hits"] = self.count.into();
        }
        if self.query != Query::All {
            body["query"] = self.query.to_json();
        }
        if let Some(limit) = self.terminate_after {
            body["terminate_after"] = limit.into();
        }
        if self.size > 0 {
            self.describe_hits(&mut body, capabilities);
        }
        if !self.aggregations.is_empty() {
            body["aggs"] = aggregation::named(&self.aggregations, capabilities);
        }
        body
    }

    fn describe_hits(&self, body: &mut Value, capabilities: Capabilities) {
        body["sort"] = match &self.sort[..] {
            [] => json!(["_doc"]),
            keys => keys.iter().map(Sort::to_json).collect(),
        };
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
        let flags = [
            ("version", self.version),
            ("seq_no_primary_term", sequence_number),
            ("track_scores", self.score),
        ];
        for (name, _) in flags.into_iter().filter(|(_, wanted)| *wanted) {
            body[name] = true.into();
        }
    }
}

impl Sort {
    fn to_json(&self) -> Value {
        json!({&self.field: {
            "order": if self.descending { "desc" } else { "asc" },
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
