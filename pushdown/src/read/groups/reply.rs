//! Turns the buckets of a reply into rows, and checks the guards.

use std::collections::BTreeMap;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use elastigres_catalog::{Facts, ValueType};
use elastigres_cluster::json::Scalar;
use elastigres_cluster::{AggregateReply, Page};
use elastigres_types::{ColumnBuilder, Type, Value};

use super::request::{
    ENDS, Form, GroupsRequest, Level, groups_name, nulls_name, sketch_name, values_name,
};
use super::{Measure, Metric};
use crate::decode::batch;
use crate::expr::{Compiled, schema_of};
use crate::grain::Grain;
use crate::read::Failure;

/// Doubles hold every integer of smaller magnitude.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

/// Why a reply does not give the groups.
#[derive(Debug)]
pub(super) enum Shortfall {
    /// There are more groups than were asked for: by a rough guess, this many.
    TooMany {
        estimate: u64,
    },
    Strays,
    /// Some bucket is wider than its grain.
    UnevenBuckets,
    Inexact(String),
    Failed(Failure),
}

impl<E: Into<Failure>> From<E> for Shortfall {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// The rows of a whole reply to [`GroupsRequest::search`].
pub(super) fn read_groups(
    request: &GroupsRequest<'_>,
    page: &Page,
) -> Result<RecordBatch, Shortfall> {
    let (reply, matches) = (page.aggregations()?, page.total()?);
    let mut rows = GroupRows::new(request);
    // With no matches, a cluster may skip every shard and leave the aggregations out.
    if matches == 0 {
        return rows.finish();
    }
    if request.strays.count(&reply)? > 0 {
        return Err(Shortfall::Strays);
    }
    if request.documents.count(&reply)? > matches {
        return Err(Shortfall::Inexact(
            "_doc_count inflates the cluster's counts".to_owned(),
        ));
    }
    for set in 0..request.groups.sets.len() {
        match request.form {
            Form::Totals if set > 0 => {}
            Form::Totals => rows.push(0, &reply, matches)?,
            Form::Nested => adds_up(rows.read_nested(set, &reply, matches)?, matches)?,
            Form::Composite => {
                let buckets = &reply.child(&groups_name(set))?.buckets;
                if buckets.len() >= request.size {
                    return Err(too_many(buckets, matches));
                }
                adds_up(rows.read_composite(set, buckets)?, matches)?;
            }
        }
    }
    for guard in &request.arrays {
        if !guard.holds(
            &reply,
            matches,
            rows.counted.get(&guard.column).copied().unwrap_or(0),
        )? {
            let name = &request.read.table.columns[guard.column].name;
            return Err(Shortfall::Inexact(format!(
                "a document holds several values in \"{name}\""
            )));
        }
    }
    rows.finish()
}

pub(super) fn adds_up(in_buckets: u64, documents: u64) -> Result<(), Shortfall> {
    if in_buckets == documents {
        return Ok(());
    }
    Err(Shortfall::Inexact(format!(
        "the buckets count {in_buckets} documents of {documents}"
    )))
}

fn too_many(buckets: &[AggregateReply<'_>], documents: u64) -> Shortfall {
    let covered: u64 = buckets.iter().map(|bucket| bucket.doc_count).sum();
    Shortfall::TooMany {
        estimate: (buckets.len() as u64).saturating_mul(documents) / covered.max(1),
    }
}

pub(super) struct GroupRows<'a> {
    request: &'a GroupsRequest<'a>,
    /// The keys of the bucket being read.
    current: Vec<Value>,
    keys: Vec<ColumnBuilder>,
    weights: ColumnBuilder,
    metrics: Vec<MetricColumn<'a>>,
    estimates: Vec<ColumnBuilder>,
    /// By column, the values that metrics without a condition have seen.
    counted: BTreeMap<usize, u64>,
    /// By key, the least and greatest value of each numeric bucket.
    ends: Vec<[Vec<Value>; 2]>,
    rows: usize,
}

struct MetricColumn<'a> {
    metric: &'a Metric,
    scope: Option<String>,
    /// The aggregation's name, and the column's facts and type.
    values: Option<(String, &'a Facts, &'a Type)>,
    /// This metric does the counting for its column's guard.
    counts_for_guard: bool,
    builder: ColumnBuilder,
}

impl<'a> GroupRows<'a> {
    pub(super) fn new(request: &'a GroupsRequest<'a>) -> Self {
        let (columns, metrics) = (&request.read.table.columns, &request.groups.metrics);
        let metric_column = |(at, metric): (usize, &'a Metric)| {
            let values = metric.column.and_then(|column| {
                Some((
                    values_name(column),
                    columns[column].facts.as_ref().ok()?,
                    &columns[column].ty,
                ))
            });
            let ty = match (metric.measure, &values) {
                (Measure::Min | Measure::Max, Some((_, _, ty))) => ty,
                (Measure::Sum, Some((_, _, Type::Float4 | Type::Float8))) => &Type::Float8,
                _ => &Type::Int8,
            };
            let first_whole = metrics.iter().position(|other| {
                other.column == metric.column && other.condition.conditions.is_empty()
            });
            MetricColumn {
                metric,
                scope: request.scope_name(metric),
                builder: ColumnBuilder::new(ty),
                values,
                counts_for_guard: first_whole == Some(at),
            }
        };
        Self {
            request,
            current: vec![Value::Null; request.keys.len()],
            keys: request
                .keys
                .iter()
                .map(|(key, _)| ColumnBuilder::new(&columns[key.column].ty))
                .collect(),
            weights: ColumnBuilder::new(&Type::Int8),
            metrics: metrics.iter().enumerate().map(metric_column).collect(),
            estimates: request
                .groups
                .estimates
                .iter()
                .map(|_| ColumnBuilder::new(&Type::Float8))
                .collect(),
            counted: BTreeMap::new(),
            ends: vec![Default::default(); request.keys.len()],
            rows: 0,
        }
    }

    /// Gives the number of documents in the buckets.
    pub(super) fn read_composite(
        &mut self,
        set: usize,
        buckets: &[AggregateReply<'_>],
    ) -> Result<u64, Shortfall> {
        self.current.fill(Value::Null);
        for bucket in buckets {
            for (at, scalar) in self.request.composite_keys(set).zip(&bucket.key) {
                self.current[at] = self.key_value(at, scalar)?;
            }
            self.push(set, bucket, bucket.doc_count)?;
        }
        Ok(buckets.iter().map(|bucket| bucket.doc_count).sum())
    }

    pub(super) fn finish(mut self) -> Result<RecordBatch, Shortfall> {
        let table = &self.request.read.table;
        for ((key, _), ends) in self.request.keys.iter().zip(std::mem::take(&mut self.ends)) {
            let Some(Grain::Number { step, .. }) = &key.grain else {
                continue;
            };
            let schema = schema_of(table, &[key.column]);
            let step = Compiled::new(step, &schema)?;
            let [least, greatest] = ends.map(|values| {
                let rows = values.len();
                step.values(&batch(
                    &schema,
                    vec![ColumnBuilder::collect(
                        &table.columns[key.column].ty,
                        values,
                    )?],
                    rows,
                )?)
            });
            if least.is_err() || least.ok() != greatest.ok() {
                return Err(Shortfall::UnevenBuckets);
            }
        }
        let metrics = self.metrics.iter_mut().map(|metric| &mut metric.builder);
        let columns = self
            .keys
            .iter_mut()
            .chain([&mut self.weights])
            .chain(metrics)
            .chain(&mut self.estimates)
            .map(ColumnBuilder::finish);
        let estimated = self.request.groups.estimated_columns().into_iter();
        let columns = columns.chain(
            estimated.map(|column| new_null_array(&table.columns[column].ty.arrow(), self.rows)),
        );
        Ok(batch(
            &self.request.groups.weighted_schema(table),
            columns.collect(),
            self.rows,
        )?)
    }

    /// Gives the number of documents in the buckets.
    fn read_nested(
        &mut self,
        set: usize,
        reply: &AggregateReply<'_>,
        matches: u64,
    ) -> Result<u64, Shortfall> {
        let (whole, partial) = self.request.levels(set);
        let mut documents = self.read_levels(set, &whole, reply, matches)?;
        if let Some(levels) = partial {
            let nulls = reply.child(&nulls_name(set))?;
            let in_buckets = self.read_some(set, &levels, nulls)?;
            adds_up(in_buckets, nulls.doc_count)?;
            documents += in_buckets;
        }
        Ok(documents)
    }

    fn read_levels(
        &mut self,
        set: usize,
        levels: &[Level],
        parent: &AggregateReply<'_>,
        documents: u64,
    ) -> Result<u64, Shortfall> {
        let Some((&Level { key: at, has_nulls }, deeper)) = levels.split_first() else {
            return self.push(set, parent, documents).map(|()| documents);
        };
        let list = parent.child(&groups_name(set))?;
        if list.other_doc_count > 0 {
            return Err(too_many(&list.buckets, documents));
        }
        let mut in_buckets = 0;
        for bucket in &list.buckets {
            self.current[at] = match &self.request.keys[at].0.grain {
                Some(grain) if grain.needs_guard() => {
                    self.representative(at, grain, bucket.child(ENDS)?)?
                }
                _ => self.key_value(at, bucket.key.first().unwrap_or(&Scalar::Null))?,
            };
            in_buckets += self.read_some(set, deeper, bucket)?;
        }
        self.current[at] = Value::Null;
        if has_nulls {
            in_buckets += self.read_some(set, deeper, parent.child(&nulls_name(set))?)?;
        }
        Ok(in_buckets)
    }

    /// An empty bucket is no group.
    fn read_some(
        &mut self,
        set: usize,
        levels: &[Level],
        bucket: &AggregateReply<'_>,
    ) -> Result<u64, Shortfall> {
        match bucket.doc_count {
            0 => Ok(0),
            documents => self.read_levels(set, levels, bucket, documents),
        }
    }

    fn key_value(&self, at: usize, scalar: &Scalar<'_>) -> Result<Value, Shortfall> {
        let (key, facts) = self.request.keys[at];
        let value = facts
            .kind
            .indexed_value(scalar, &self.request.read.table.columns[key.column].ty);
        value.ok_or_else(|| Shortfall::Inexact("a bucket's key does not fit its column".to_owned()))
    }

    /// The least value of a bucket, provided that the grain's guard holds.
    fn representative(
        &mut self,
        at: usize,
        grain: &Grain,
        ends: &AggregateReply<'_>,
    ) -> Result<Value, Shortfall> {
        let (key, facts) = self.request.keys[at];
        let value = |end| {
            extreme(end, facts, &self.request.read.table.columns[key.column].ty)
                .ok_or(Shortfall::UnevenBuckets)
        };
        let (least, greatest) = (value(ends.min)?, value(ends.max)?);
        if let Grain::Calendar(unit, zone) = grain {
            let is_even = unit.is_shared(
                zone,
                [ends.min, ends.max].map(|end| end.unwrap_or_default() as i64),
            );
            return if is_even {
                Ok(least)
            } else {
                Err(Shortfall::UnevenBuckets)
            };
        }
        self.ends[at][0].push(least.clone());
        self.ends[at][1].push(greatest);
        Ok(least)
    }

    fn push(
        &mut self,
        set: usize,
        bucket: &AggregateReply<'_>,
        documents: u64,
    ) -> Result<(), Shortfall> {
        for (builder, value) in self.keys.iter_mut().zip(&self.current) {
            builder.push(value.clone())?;
        }
        self.weights
            .push(Value::Int8(if set == 0 { documents as i64 } else { 0 }))?;
        for column in &mut self.metrics {
            let value = if set == 0 {
                column.value(bucket, &mut self.counted)?
            } else {
                Value::Null
            };
            column.builder.push(value)?;
        }
        for (at, (builder, estimate)) in self
            .estimates
            .iter_mut()
            .zip(&self.request.groups.estimates)
            .enumerate()
        {
            let sketch = bucket.child(&sketch_name(at))?;
            let value = estimate
                .fraction
                .map_or(Some(sketch.count as f64), |_| sketch.percentile);
            builder.push(value.filter(|value| !value.is_nan()).into())?;
        }
        self.rows += 1;
        Ok(())
    }
}

impl MetricColumn<'_> {
    fn value(
        &self,
        bucket: &AggregateReply<'_>,
        counted: &mut BTreeMap<usize, u64>,
    ) -> Result<Value, Shortfall> {
        let scope = self
            .scope
            .as_ref()
            .map_or(Ok(bucket), |name| bucket.child(name))?;
        let (Some((name, facts, ty)), Some(column)) = (&self.values, self.metric.column) else {
            return Ok(Value::Int8(scope.doc_count as i64));
        };
        let stats = scope.child(name)?;
        if self.counts_for_guard {
            *counted.entry(column).or_default() += stats.count;
        }
        let value = match self.metric.measure {
            Measure::Count => Some(Value::Int8(stats.count as i64)),
            _ if stats.count == 0 => Some(Value::Null),
            Measure::Min => extreme(stats.min, facts, ty),
            Measure::Max => extreme(stats.max, facts, ty),
            Measure::Sum => sum(stats, facts),
        };
        value.ok_or_else(|| {
            Shortfall::Inexact(format!(
                "the values of \"{}\" are too large for the cluster's doubles",
                facts.field
            ))
        })
    }
}

/// A minimum or maximum, which the cluster gives as a double.
fn extreme(value: Option<f64>, facts: &Facts, ty: &Type) -> Option<Value> {
    let is_whole = match facts.kind.value_type()? {
        ValueType::Long | ValueType::Date => true,
        ValueType::Double => false,
        ValueType::Boolean => return None,
    };
    let value = value.filter(|value| {
        value.abs()
            < if is_whole {
                EXACT_INTEGERS
            } else {
                f64::INFINITY
            }
    })?;
    let text = if is_whole {
        (value as i64).to_string()
    } else {
        format!("{value:e}")
    };
    facts.kind.indexed_value(&Scalar::Number(&text), ty)
}

fn sum(stats: &AggregateReply<'_>, facts: &Facts) -> Option<Value> {
    let (sum, largest) = (stats.sum?, stats.min?.abs().max(stats.max?.abs()));
    match facts.kind.value_type()? {
        ValueType::Long => {
            (largest * (stats.count as f64) < EXACT_INTEGERS).then_some(Value::Int8(sum as i64))
        }
        ValueType::Date | ValueType::Boolean => None,
        ValueType::Double => (largest * stats.count as f64)
            .is_finite()
            .then(|| sum.into()),
    }
}
