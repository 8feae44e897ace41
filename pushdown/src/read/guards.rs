//! Guards: extra aggregations in a request, which check what a mapping cannot promise.

use elastigres_catalog::Facts;
use elastigres_cluster::AggregateReply;
use elastigres_cluster::dsl::{Aggregation, Aggregations, Query};

use super::Failure;
use crate::filter::Filter;

/// Counts the matches that `suspects` also matches.
#[derive(Debug)]
pub(super) struct CountGuard {
    pub name: String,
    pub suspects: Query,
}

impl CountGuard {
    pub(super) fn add_to(&self, aggregations: &mut Aggregations) {
        if self.suspects != Query::Nothing {
            aggregations.push((
                self.name.clone(),
                Aggregation::Filter {
                    query: self.suspects.clone(),
                    inner: Vec::new(),
                },
            ));
        }
    }

    pub(super) fn count(&self, reply: &AggregateReply<'_>) -> Result<u64, Failure> {
        Ok(if self.suspects == Query::Nothing {
            0
        } else {
            reply.child(&self.name)?.doc_count
        })
    }
}

/// Proves that no match holds several values in a column: there are as many values as documents
/// that have any.
#[derive(Debug)]
pub(super) struct ArrayGuard {
    pub column: usize,
    field: String,
    lacking: CountGuard,
    /// False if the request's metrics count the values already.
    counts_values: bool,
}

impl ArrayGuard {
    pub(super) fn new(column: usize, facts: &Facts, filter: &Filter, counts_values: bool) -> Self {
        let suspects = if filter.requires(&facts.field) {
            Query::Nothing
        } else {
            facts.exists.clone().negated()
        };
        Self {
            column,
            field: facts.field.clone(),
            lacking: CountGuard {
                name: format!("guard_nulls_{column}"),
                suspects,
            },
            counts_values,
        }
    }

    pub(super) fn add_to(&self, aggregations: &mut Aggregations) {
        self.lacking.add_to(aggregations);
        if self.counts_values {
            aggregations.push((
                self.values_name(),
                Aggregation::ValueCount(self.field.clone()),
            ));
        }
    }

    /// `counted` is the number of values that the metrics saw.
    pub(super) fn holds(
        &self,
        reply: &AggregateReply<'_>,
        matches: u64,
        counted: u64,
    ) -> Result<bool, Failure> {
        let values = if self.counts_values {
            reply.child(&self.values_name())?.count
        } else {
            counted
        };
        Ok(values + self.lacking.count(reply)? == matches)
    }

    fn values_name(&self) -> String {
        format!("guard_values_{}", self.column)
    }
}
