//! The search that asks for groups, with its guards.

use std::collections::BTreeSet;

use elastigres_catalog::{Facts, ValueType};
use elastigres_cluster::dsl::{Aggregation, Aggregations, Grouping, Query, Search};
use elastigres_settings::cluster::MAX_COMBINATIONS;
use elastigres_types::Result;
use serde_json::Value as Json;

use super::{Groups, Key, Measure, Metric};
use crate::grain::Grain;
use crate::read::Read;
use crate::read::guards::{ArrayGuard, CountGuard};

#[derive(Debug)]
pub(super) struct GroupsRequest<'a> {
    pub read: &'a Read,
    pub groups: &'a Groups,
    pub query: Query,
    pub keys: Vec<(&'a Key, &'a Facts)>,
    pub form: Form,
    /// The most buckets to ask for in one list.
    pub size: usize,
    pub strays: CountGuard,
    pub arrays: Vec<ArrayGuard>,
    /// `_doc_count` makes a bucket count documents that do not exist.
    pub documents: CountGuard,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// A bucket list within each bucket. It is the fastest form, but cannot be continued if a list
    /// is cut short.
    Nested,
    Composite,
    /// No groups, only the guards and the metrics over all matches. It is sent before paging
    /// starts.
    Totals,
}

/// One depth of nested buckets.
#[derive(Debug, Clone, Copy)]
pub(super) struct Level {
    pub key: usize,
    pub has_nulls: bool,
}

impl<'a> GroupsRequest<'a> {
    /// `query` is the read's own, perhaps with the strays excluded.
    pub(super) fn new(
        read: &'a Read,
        groups: &'a Groups,
        query: Query,
        form: Form,
    ) -> Result<Self> {
        let keys = groups
            .keys
            .iter()
            .map(|key| Ok((key, read.facts(key.column)?)))
            .collect::<Result<Vec<_>>>()?;
        let conditions = || {
            groups
                .metrics
                .iter()
                .map(|metric| &metric.condition)
                .chain([&read.filter])
        };
        let is_whole = |metric: &&Metric| metric.condition.conditions.is_empty();
        let key_columns: BTreeSet<usize> = groups.keys.iter().map(|key| key.column).collect();
        let counted: BTreeSet<usize> = groups
            .metrics
            .iter()
            .filter(is_whole)
            .filter_map(|metric| metric.column)
            .collect();
        let measured: BTreeSet<usize> = groups
            .metrics
            .iter()
            .filter_map(|metric| metric.column)
            .collect();

        let mut strays: Vec<Query> = conditions().map(|filter| filter.strays()).collect();
        for &column in key_columns.union(&measured) {
            strays.push(read.facts(column)?.strays.clone());
        }
        let compared: BTreeSet<usize> = conditions()
            .flat_map(|filter| filter.compared_columns())
            .collect();
        // A key needs no guard against arrays if there are buckets, because their counts would then
        // add up to more than the matches.
        let unproven = if form == Form::Totals {
            &compared | &key_columns
        } else {
            &compared - &key_columns
        };
        let guarded = &unproven | &measured;
        let mut arrays = Vec::new();
        for column in guarded {
            if let Ok(
                facts @ Facts {
                    counting: Ok(()), ..
                },
            ) = &read.table.columns[column].facts
            {
                arrays.push(ArrayGuard::new(
                    column,
                    facts,
                    &read.filter,
                    !counted.contains(&column),
                ));
            }
        }
        let has_buckets_to_add_up = form != Form::Totals && !keys.is_empty();
        let counts_by_filter =
            form == Form::Totals || !groups.metrics.iter().all(|metric| is_whole(&metric));
        let every_document = if counts_by_filter && !has_buckets_to_add_up {
            Query::All
        } else {
            Query::Nothing
        };

        let page = read
            .table
            .target
            .capabilities()
            .buckets_per_page()
            .min(read.settings.page_size().unwrap_or(usize::MAX));
        Ok(Self {
            size: if groups.is_speculative() {
                page.min(read.settings.value(&MAX_COMBINATIONS) + 1)
            } else {
                page
            },
            strays: CountGuard {
                name: "guard_strays".to_owned(),
                suspects: Query::or(strays).given(&query),
            },
            documents: CountGuard {
                name: "guard_documents".to_owned(),
                suspects: every_document,
            },
            read,
            groups,
            query,
            keys,
            form,
            arrays,
        })
    }

    pub(super) fn search(&self) -> Search {
        let mut aggregations = match self.form {
            Form::Totals => self.metrics(),
            Form::Nested => (0..self.groups.sets.len())
                .flat_map(|set| self.nested(set))
                .collect(),
            Form::Composite => (0..self.groups.sets.len())
                .map(|set| self.composite(set, None))
                .collect(),
        };
        self.strays.add_to(&mut aggregations);
        self.documents.add_to(&mut aggregations);
        self.arrays
            .iter()
            .for_each(|guard| guard.add_to(&mut aggregations));
        Search {
            query: self.query.clone(),
            count: true,
            aggregations,
            ..Search::default()
        }
    }

    /// One page of one set, without guards.
    pub(super) fn page(&self, set: usize, after: Option<Json>) -> Search {
        Search {
            query: self.query.clone(),
            aggregations: vec![self.composite(set, after)],
            ..Search::default()
        }
    }

    /// The levels of a set's nested buckets: first for the documents that have every key, and then,
    /// if a key can be NULL, for the other documents. A bucket for NULL within every bucket would
    /// be slower.
    pub(super) fn levels(&self, set: usize) -> (Vec<Level>, Option<Vec<Level>>) {
        let keys = self.groups.sets[set].iter().copied();
        let whole = keys
            .clone()
            .map(|key| Level {
                key,
                has_nulls: false,
            })
            .collect();
        let mut partial = Vec::from_iter(keys.map(|key| Level {
            key,
            has_nulls: self.can_be_null(key),
        }));
        let nullable = partial.iter().filter(|level| level.has_nulls).count();
        if nullable == 1 {
            partial.retain(|level| !level.has_nulls);
        }
        (whole, (nullable > 0).then_some(partial))
    }

    fn can_be_null(&self, key: usize) -> bool {
        let facts = self.keys[key].1;
        facts.exists != Query::All && !self.read.filter.requires(&facts.field)
    }

    /// The name of the filter that a metric lies within, if it has a condition.
    pub(super) fn scope_name(&self, metric: &Metric) -> Option<String> {
        let first_alike = self
            .groups
            .metrics
            .iter()
            .position(|other| other.condition == metric.condition)?;
        (!metric.condition.conditions.is_empty()).then(|| format!("filter_{first_alike}"))
    }

    fn nested(&self, set: usize) -> Aggregations {
        let (whole, partial) = self.levels(set);
        let mut aggregations = self.within(set, &whole);
        if let Some(levels) = partial {
            let nullable = self.groups.sets[set]
                .iter()
                .filter(|key| self.can_be_null(**key));
            let query = Query::or(nullable.map(|&key| self.keys[key].1.exists.clone().negated()));
            aggregations.push((
                nulls_name(set),
                Aggregation::Filter {
                    query,
                    inner: self.within(set, &levels),
                },
            ));
        }
        aggregations
    }

    fn within(&self, set: usize, levels: &[Level]) -> Aggregations {
        let Some((level, deeper)) = levels.split_first() else {
            return self.leaf(set);
        };
        let (key, facts) = self.keys[level.key];
        let mut inner = self.within(set, deeper);
        let nulls = level.has_nulls.then(|| {
            (
                nulls_name(set),
                Aggregation::Missing {
                    field: facts.field.clone(),
                    inner: inner.clone(),
                },
            )
        });
        if key.grain.as_ref().is_some_and(Grain::needs_guard) {
            inner.push((ENDS.to_owned(), Aggregation::Stats(facts.field.clone())));
        }
        let buckets = Aggregation::Buckets {
            grouping: self.grouping(level.key),
            size: self.size,
            inner,
        };
        [(groups_name(set), buckets)]
            .into_iter()
            .chain(nulls)
            .collect()
    }

    /// The cluster compares combinations key by key, so the key with the most values goes first.
    pub(super) fn composite_keys(&self, set: usize) -> impl Iterator<Item = usize> + use<'a> {
        self.groups.sets[set].iter().rev().copied()
    }

    fn composite(&self, set: usize, after: Option<Json>) -> (String, Aggregation) {
        let sources = self
            .composite_keys(set)
            .map(|at| self.grouping(at))
            .collect();
        (
            groups_name(set),
            Aggregation::Composite {
                sources,
                size: self.size,
                after,
                inner: self.leaf(set),
            },
        )
    }

    fn grouping(&self, at: usize) -> Grouping {
        let (key, facts) = self.keys[at];
        let value_type = facts.kind.value_type().map(ValueType::name);
        let is_partly_mapped = self.read.table.columns[key.column]
            .layouts
            .iter()
            .any(Option::is_none);
        Grouping {
            value_type: value_type.filter(|_| is_partly_mapped),
            field: facts.field.clone(),
            interval: key.grain.as_ref().map(Grain::interval),
        }
    }

    fn leaf(&self, set: usize) -> Aggregations {
        if set == 0 { self.metrics() } else { Vec::new() }
    }

    fn metrics(&self) -> Aggregations {
        let mut aggregations = self.column_metrics(None);
        for (at, estimate) in self.groups.estimates.iter().enumerate() {
            let field = self
                .read
                .facts(estimate.column)
                .map_or(String::new(), |facts| facts.field.clone());
            let sketch = match estimate.fraction {
                Some(fraction) => Aggregation::EstimatedPercentile {
                    field,
                    percent: 100.0 * fraction,
                },
                None => Aggregation::EstimatedDistinct(field),
            };
            aggregations.push((sketch_name(at), sketch));
        }
        for metric in &self.groups.metrics {
            if let Some(name) = self
                .scope_name(metric)
                .filter(|name| aggregations.iter().all(|(taken, _)| taken != name))
            {
                let inner = self.column_metrics(Some(&name));
                aggregations.push((
                    name,
                    Aggregation::Filter {
                        query: metric.condition.query(),
                        inner,
                    },
                ));
            }
        }
        aggregations
    }

    /// One aggregation serves all measures of a column.
    fn column_metrics(&self, scope: Option<&str>) -> Aggregations {
        let in_scope = || {
            self.groups
                .metrics
                .iter()
                .filter(|metric| self.scope_name(metric).as_deref() == scope)
        };
        let columns: BTreeSet<usize> = in_scope().filter_map(|metric| metric.column).collect();
        let aggregation = |column: usize| {
            let field = self.read.facts(column).ok()?.field.clone();
            let only_counted = in_scope()
                .all(|metric| metric.column != Some(column) || metric.measure == Measure::Count);
            Some((
                values_name(column),
                if only_counted {
                    Aggregation::ValueCount(field)
                } else {
                    Aggregation::Stats(field)
                },
            ))
        };
        columns.into_iter().filter_map(aggregation).collect()
    }
}

/// The least and greatest value in a bucket whose grain needs a guard.
pub(super) const ENDS: &str = "guard_ends";

pub(super) fn groups_name(set: usize) -> String {
    format!("groups_{set}")
}

pub(super) fn nulls_name(set: usize) -> String {
    format!("nulls_{set}")
}

pub(super) fn values_name(column: usize) -> String {
    format!("values_{column}")
}

pub(super) fn sketch_name(at: usize) -> String {
    format!("sketch_{at}")
}
