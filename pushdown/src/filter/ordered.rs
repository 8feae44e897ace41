//! Comparisons on numbers and dates. The ends of each range are found by trying the comparison
//! itself on the field's values, so rounding, casts and time zones need no rules of their own.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::ScalarValue;
use elastigres_catalog::{Facts, Filtering, Support, TableColumn};
use elastigres_cluster::dsl::Query;
use elastigres_types::{ColumnBuilder, Type, Value};

use super::compare::Comparison;
use super::domain::{Domain, End, Point, bisect};
use super::logic::{Match, NO_DSL};
use super::monotone::Operand;
use crate::expr::{Compiled, arrow_field, float_of, integer_of};

/// If a longer IN list needs a range or a bisection for each constant, one range from its least to
/// its greatest constant is sent instead.
const MOST_RANGES: usize = 200;
const FAILS: &str = "the function fails on some of the field's values";

/// Gives the match, and the documents on which the operand raises an error.
pub(super) fn select(
    operand: &Operand<'_>,
    column: &TableColumn,
    facts: &Facts,
    comparison: Comparison<'_>,
) -> Support<(Match, Query)> {
    let probe = Probe::new(operand, column, facts)?;
    let (domain, (first, last)) = (&probe.domain, probe.valid);
    let end = |point, as_neighbour| End {
        point,
        as_neighbour,
    };
    let mut loose = None;
    let mut spans = match comparison {
        Comparison::Below { value, inclusive } => vec![(
            end(first, false),
            end(probe.first_past(value, inclusive)? - 1, !inclusive),
        )],
        Comparison::Above { value, inclusive } => vec![(
            end(probe.first_past(value, !inclusive)?, !inclusive),
            end(last, false),
        )],
        Comparison::AnyOf(values) if values.len() <= MOST_RANGES || probe.has_terms() => values
            .iter()
            .map(|value| probe.span(value, value))
            .collect::<Support<_>>()?,
        Comparison::AnyOf(values) => {
            loose = Some("the list is too long for a range for each value");
            let order =
                |a: &&&ScalarValue, b: &&&ScalarValue| order(a, b).unwrap_or(Ordering::Equal);
            vec![probe.span(
                values.iter().min_by(order).ok_or(NO_DSL)?,
                values.iter().max_by(order).ok_or(NO_DSL)?,
            )?]
        }
    };
    if let Ok(Filtering::Rounded(reason)) = facts.filtering {
        loose = Some(reason);
        spans.iter_mut().for_each(|(lower, upper)| {
            (*lower, *upper) = (end(lower.point - 2, false), end(upper.point + 2, false))
        });
    }
    let (mut terms, mut ranges) = (Vec::new(), Vec::new());
    for (lower, upper) in spans {
        // One value spans two points only if it is a float's zero: -0.0 and 0.0.
        if upper.point - lower.point < 2 && loose.is_none() && domain.term(lower.point).is_some() {
            terms.extend((lower.point..=upper.point).filter_map(|point| domain.term(point)));
        } else {
            ranges.push(domain.range(lower, upper)?);
        }
    }
    ranges.push(Query::terms(&facts.field, terms));
    let failing = [(domain.first, first - 1), (last + 1, domain.last)]
        .map(|(lower, upper)| domain.range(end(lower, false), end(upper, false)));
    Ok((
        Match {
            query: Query::or(ranges),
            loose,
        },
        Query::or(failing.into_iter().collect::<Support<Vec<_>>>()?),
    ))
}

/// Tries an operand on the values of a domain.
struct Probe<'a> {
    domain: Domain<'a>,
    facts: &'a Facts,
    ty: &'a Type,
    /// `None` if the operand is the value itself.
    function: Option<(Compiled, SchemaRef)>,
    uses_local_time: bool,
    /// The first and last point on which the operand does not fail.
    valid: (Point, Point),
}

impl<'a> Probe<'a> {
    fn new(operand: &Operand<'_>, column: &'a TableColumn, facts: &'a Facts) -> Support<Self> {
        let mut domain = Domain::new(facts).ok_or(NO_DSL)?;
        let mut function = None;
        if !operand.is_identity {
            let schema = Arc::new(Schema::new(vec![arrow_field(column)]));
            function = Some((
                Compiled::new(operand.expr, &schema).map_err(|_| NO_DSL)?,
                schema,
            ));
            domain = domain.for_functions();
        }
        let (valid, ty) = (
            (domain.first, domain.last),
            column.ty.element().unwrap_or(&column.ty),
        );
        let mut probe = Self {
            domain,
            facts,
            ty,
            function,
            uses_local_time: operand.uses_local_time,
            valid,
        };
        let works = |point| Ok(probe.results(&[point]).is_ok());
        let first = if works(valid.0)? {
            valid.0
        } else {
            bisect(valid.0, 0, works)?
        };
        let last = if works(valid.1)? {
            valid.1
        } else {
            bisect(0, valid.1, |point| works(point).map(|works| !works))? - 1
        };
        probe.valid = (first, last);
        if first > last { Err(FAILS) } else { Ok(probe) }
    }

    fn has_terms(&self) -> bool {
        self.function.is_none()
            && self.domain.term(0).is_some()
            && self.facts.filtering == Ok(Filtering::Exact)
    }

    /// The points at which the operand is between two constants.
    fn span(&self, least: &ScalarValue, greatest: &ScalarValue) -> Support<(End, End)> {
        let end = |point| End {
            point,
            as_neighbour: false,
        };
        // An integer needs no bisection, as its point is its value. That matters for a long list.
        if let (None, Type::Int2 | Type::Int4 | Type::Int8, Some(least), Some(greatest)) = (
            &self.function,
            self.ty,
            integer_of(least),
            integer_of(greatest),
        ) {
            return Ok((
                end(self.valid.0.max(least.into())),
                end(self.valid.1.min(greatest.into())),
            ));
        }
        Ok((
            end(self.first_past(least, false)?),
            end(self.first_past(greatest, true)? - 1),
        ))
    }

    /// The first point at which the operand reaches `constant`, or `strictly` exceeds it.
    fn first_past(&self, constant: &ScalarValue, strictly: bool) -> Support<Point> {
        let is_past = |result: &ScalarValue| {
            order(result, constant)
                .map(|order| order.is_gt() || (order.is_eq() && !strictly))
                .ok_or(NO_DSL)
        };
        let (first, last) = self.valid;
        let found = bisect(first, last, |point| is_past(&self.results(&[point])?[0]))?;
        if self.domain.is_partial && (found == self.domain.first || found > self.domain.last) {
            return Err("the constant is beyond the range that the cluster compares exactly");
        }
        if let Some(minute) = self
            .domain
            .points_per_minute()
            .filter(|_| self.uses_local_time)
        {
            // Clocks go back by an hour or so, and a few times in history by a day.
            let minutes = (-180..180).chain((-52..52).map(|half_hours| half_hours * 30));
            let around: Vec<Point> = minutes
                .map(|minutes| (found + minutes * minute).clamp(first, last))
                .collect();
            for (point, result) in around.iter().zip(self.results(&around)?) {
                if is_past(&result)? != (*point >= found) {
                    return Err("local time repeats near the constant");
                }
            }
        }
        Ok(found)
    }

    fn results(&self, points: &[Point]) -> Support<Vec<ScalarValue>> {
        let values = points.iter().map(|point| {
            self.facts
                .kind
                .convert(self.domain.value(*point), self.ty)
                .ok_or(FAILS)
        });
        let Some((function, schema)) = &self.function else {
            return values.map(|value| scalar(value?)).collect();
        };
        let column = ColumnBuilder::collect(self.ty, values.collect::<Support<Vec<_>>>()?)
            .map_err(|_| FAILS)?;
        let batch = RecordBatch::try_new(Arc::clone(schema), vec![column]).map_err(|_| FAILS)?;
        let results = function.values(&batch).map_err(|_| FAILS)?;
        (0..points.len())
            .map(|row| {
                ScalarValue::try_from_array(&results, row)
                    .ok()
                    .filter(|result| !result.is_null())
                    .ok_or(FAILS)
            })
            .collect()
    }
}

fn scalar(value: Value) -> Support<ScalarValue> {
    value
        .as_f64()
        .map(ScalarValue::from)
        .or(value.as_i64().map(ScalarValue::from))
        .ok_or(NO_DSL)
}

/// PostgreSQL's order: the zeros are equal, and NaN is the greatest.
fn order(a: &ScalarValue, b: &ScalarValue) -> Option<Ordering> {
    if let (Some(a), Some(b)) = (integer_of(a), integer_of(b)) {
        return Some(a.cmp(&b));
    }
    let float = |value| float_of(value).or(integer_of(value).map(|integer| integer as f64));
    match (float(a), float(b)) {
        (Some(a), Some(b)) => Some(a.partial_cmp(&b).unwrap_or(a.is_nan().cmp(&b.is_nan()))),
        _ => a.partial_cmp(b),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{assert_exact, assert_rechecked};

    #[test]
    fn bounds_are_values_that_the_field_can_hold() {
        assert_exact("n > 5", json!({"range": {"n": {"gt": 5}}}));
        assert_exact("n > 1.5", json!({"range": {"n": {"gte": 2}}}));
        assert_exact("n > 5000000000", json!({"match_none": {}}));
    }

    #[test]
    fn a_float_has_two_zeros() {
        assert_exact("x = 0", json!({"terms": {"x": [-0.0, 0.0]}}));
    }

    #[test]
    fn a_rounded_field_gets_a_wider_range() {
        assert_rechecked("price >= 1", json!({"range": {"price": {"gte": 0.98}}}));
    }
}
