//! Finds arrays by looking at a bounded part of the data, in one request.
//!
//! A sample of `_source` shows arrays of any length and type. Counting values against documents
//! reaches far more documents, but sees only several distinct values in a field with doc values.

use std::collections::BTreeSet;

use elastigres_cluster::dsl::{Aggregation, Aggregations, Search};
use elastigres_cluster::{Result, Target};
use serde_json::Value;

use crate::{FieldKind, Point, TableColumn};

const SAMPLED_DOCUMENTS: usize = 200;
/// Fields times documents that the cluster is asked to count.
const COUNTED_VALUES: usize = 2_000_000;
const MOST_COUNTED_PER_SHARD: usize = 100_000;

/// The paths among `columns` that hold arrays, and the size of an average document.
pub(crate) async fn find_arrays(
    target: &Target,
    columns: &[&TableColumn],
    shards: usize,
    window: usize,
) -> Result<(BTreeSet<String>, u64)> {
    let counted = columns
        .iter()
        .filter_map(|column| Some((column.path(), column.facts.as_ref().ok()?)));
    let counted: Vec<_> = counted
        .filter(|(_, facts)| facts.counting.is_ok())
        .collect();
    let per_shard = (COUNTED_VALUES / (counted.len() * shards).max(1))
        .clamp(SAMPLED_DOCUMENTS, MOST_COUNTED_PER_SHARD);
    let mut inner = Aggregations::new();
    for (at, (_, facts)) in counted.iter().enumerate() {
        inner.push((
            format!("v{at}"),
            Aggregation::ValueCount(facts.field.clone()),
        ));
        inner.push((
            format!("m{at}"),
            Aggregation::Missing {
                field: facts.field.clone(),
                inner: Vec::new(),
            },
        ));
    }
    let sample = (!inner.is_empty()).then(|| {
        (
            "sample".to_owned(),
            Aggregation::Sample { per_shard, inner },
        )
    });
    let search = Search {
        size: SAMPLED_DOCUMENTS.min(window),
        source: true,
        terminate_after: Some(per_shard),
        aggregations: sample.into_iter().collect(),
        ..Search::default()
    };
    let (page, documents) = target.documents(&search).await?;

    let mut lists = Lists::default();
    documents
        .iter()
        .for_each(|document| lists.visit(&mut String::new(), &document.source));
    let holds_list = |column: &&&TableColumn| {
        let first = column.fields().next();
        first
            .map_or(&lists.any, |field| lists.of_kind(&field.kind))
            .contains(column.path())
    };
    let mut arrays: BTreeSet<String> = columns
        .iter()
        .filter(holds_list)
        .map(|column| column.path().to_owned())
        .collect();

    if !documents.is_empty() && !counted.is_empty() {
        let aggregations = page.aggregations()?;
        let sample = aggregations.child("sample")?;
        for (at, (path, _)) in counted.iter().enumerate() {
            let with_value = sample
                .doc_count
                .saturating_sub(sample.child(&format!("m{at}"))?.doc_count);
            if sample.child(&format!("v{at}"))?.count > with_value {
                arrays.insert((*path).to_owned());
            }
        }
    }
    Ok((arrays, page.bytes / page.hits.max(1) as u64))
}

/// The paths at which documents have JSON arrays.
#[derive(Default)]
struct Lists {
    any: BTreeSet<String>,
    /// Those that cannot be one point's `[lon, lat]`.
    of_points: BTreeSet<String>,
}

impl Lists {
    /// The paths at which a field of this kind would hold several values.
    fn of_kind(&self, kind: &FieldKind) -> &BTreeSet<String> {
        match kind {
            FieldKind::Point(_) => &self.of_points,
            FieldKind::Text
            | FieldKind::Integer { .. }
            | FieldKind::UnsignedLong
            | FieldKind::HalfFloat
            | FieldKind::Float
            | FieldKind::Double
            | FieldKind::ScaledFloat { .. }
            | FieldKind::Date { .. }
            | FieldKind::Boolean { .. }
            | FieldKind::Ip
            | FieldKind::Binary
            | FieldKind::Vector
            | FieldKind::Json { .. } => &self.any,
        }
    }

    fn visit(&mut self, path: &mut String, value: &Value) {
        match value {
            Value::Object(members) => {
                for (name, member) in members {
                    let parent = path.len();
                    if parent > 0 {
                        path.push('.');
                    }
                    path.push_str(name);
                    self.visit(path, member);
                    path.truncate(parent);
                }
            }
            // An empty array is no evidence: it is also how some writers spell NULL.
            Value::Array(items) if items.iter().any(|item| !item.is_null()) => {
                self.any.insert(path.clone());
                if Point::is_list(value) {
                    self.of_points.insert(path.clone());
                }
            }
            _ => {}
        }
    }
}
