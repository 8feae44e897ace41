//! Aggregations. All are exact, apart from the two that say otherwise.

use serde_json::{Map, Value, json};

use super::Query;
use crate::Capabilities;

/// Aggregations by name.
pub type Aggregations = Vec<(String, Aggregation)>;

#[derive(Debug, Clone, PartialEq)]
pub enum Aggregation {
    Stats(String),
    ValueCount(String),
    EstimatedDistinct(String),
    EstimatedPercentile {
        field: String,
        percent: f64,
    },
    Filter {
        query: Query,
        inner: Aggregations,
    },
    Missing {
        field: String,
        inner: Aggregations,
    },
    /// The first documents of each shard.
    Sample {
        per_shard: usize,
        inner: Aggregations,
    },
    /// `size` limits buckets of distinct values; a histogram has no limit of its own.
    Buckets {
        grouping: Grouping,
        size: usize,
        inner: Aggregations,
    },
    /// A page of combinations in key order, with missing values as null.
    Composite {
        sources: Vec<Grouping>,
        size: usize,
        after: Option<Value>,
        inner: Aggregations,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Grouping {
    pub field: String,
    /// Without an interval, each distinct value is a bucket.
    pub interval: Option<Interval>,
    /// The type of the field's values. It is needed only if some index lacks the field.
    pub value_type: Option<&'static str>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Interval {
    Number(f64),
    Milliseconds(i64),
    Calendar {
        unit: &'static str,
        zone: Option<String>,
    },
}

impl Aggregation {
    fn to_json(&self, capabilities: Capabilities) -> Value {
        let (mut body, inner) = match self {
            Self::Stats(field) => return json!({"stats": {"field": field}}),
            Self::ValueCount(field) => return json!({"value_count": {"field": field}}),
            Self::EstimatedDistinct(field) => return json!({"cardinality": {"field": field}}),
            Self::EstimatedPercentile { field, percent } => {
                return json!({"percentiles": {"field": field, "percents": [percent]}});
            }
            Self::Filter { query, inner } => (json!({"filter": query.to_json()}), inner),
            Self::Missing { field, inner } => (json!({"missing": {"field": field}}), inner),
            Self::Sample { per_shard, inner } => {
                (json!({"sampler": {"shard_size": per_shard}}), inner)
            }
            Self::Buckets {
                grouping,
                size,
                inner,
            } => {
                let option = match grouping.interval {
                    None => ("size", json!(size)),
                    Some(_) => ("min_doc_count", json!(1)),
                };
                (grouping.to_json(option, capabilities), inner)
            }
            Self::Composite {
                sources,
                size,
                after,
                inner,
            } => {
                let source = |(at, grouping): (usize, &Grouping)| {
                    let body = grouping.to_json(("missing_bucket", true.into()), capabilities);
                    json!({format!("k{at}"): body})
                };
                let sources: Value = sources.iter().enumerate().map(source).collect();
                let mut body = json!({"composite": {"size": size, "sources": sources}});
                if let Some(after) = after {
                    body["composite"]["after"] = after.clone();
                }
                (body, inner)
            }
        };
        if !inner.is_empty() {
            body["aggs"] = named(inner, capabilities);
        }
        body
    }
}

impl Grouping {
    fn to_json(&self, (option, value): (&str, Value), capabilities: Capabilities) -> Value {
        let mut body = json!({"field": self.field, option: value});
        let interval = |name| {
            if capabilities.has_interval_kinds() {
                name
            } else {
                "interval"
            }
        };
        let kind = match &self.interval {
            None => {
                // Otherwise OpenSearch takes an unmapped field for a string, and rejects the
                // `after` key of the next page.
                if let Some(kind) = self.value_type.filter(|_| capabilities.is_opensearch()) {
                    body["value_type"] = kind.into();
                }
                "terms"
            }
            Some(Interval::Number(width)) => {
                body["interval"] = json!(width);
                "histogram"
            }
            Some(Interval::Milliseconds(width)) => {
                body[interval("fixed_interval")] = format!("{width}ms").into();
                "date_histogram"
            }
            Some(Interval::Calendar { unit, zone }) => {
                body[interval("calendar_interval")] = json!(unit);
                if let Some(zone) = zone {
                    body["time_zone"] = json!(zone);
                }
                "date_histogram"
            }
        };
        json!({kind: body})
    }
}

/// At the top, `filters` runs as a search of its own that skips the other documents, where `filter`
/// visits every match. Its one named bucket reads like a `filter`'s reply.
pub(super) fn top_level(aggregations: &Aggregations, capabilities: Capabilities) -> Value {
    let mut all = named(aggregations, capabilities);
    for body in all.as_object_mut().into_iter().flat_map(Map::values_mut) {
        if let Some(query) = body.as_object_mut().and_then(|body| body.remove("filter")) {
            body["filters"] = json!({"filters": {"only": query}});
        }
    }
    all
}

fn named(aggregations: &Aggregations, capabilities: Capabilities) -> Value {
    let entry = |(name, aggregation): &(String, Aggregation)| {
        (name.clone(), aggregation.to_json(capabilities))
    };
    aggregations.iter().map(entry).collect::<Map<_, _>>().into()
}
