//! Comparisons of a column, or of a function of it, with constants.

use std::net::IpAddr;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use elastigres_catalog::{Facts, FieldKind, Filtering, Support};
use elastigres_cluster::dsl::{Bound, Query, Range};
use elastigres_functions::declaration::ClusterQuery;
use elastigres_types::{Type, Value};

use super::logic::{Leaf, Match, NO_DSL, Translator};
use super::monotone::Operand;
use super::ordered;
use crate::expr::{call, integer_of, literal, plain_column, without_sort_key};

/// What an operand is compared with. None of the constants is NULL.
#[derive(Debug, Clone, Copy)]
pub(super) enum Comparison<'a> {
    AnyOf(&'a [&'a ScalarValue]),
    Below {
        value: &'a ScalarValue,
        inclusive: bool,
    },
    Above {
        value: &'a ScalarValue,
        inclusive: bool,
    },
}

impl Translator<'_> {
    pub(super) fn compare(&mut self, expr: &Expr, comparison: Comparison<'_>) -> Support<Leaf> {
        if let (
            Some((function, [value, length])),
            Comparison::AnyOf([ScalarValue::Utf8(Some(prefix))]),
        ) = (call(expr), comparison)
            && function.declared.cluster_query() == Some(ClusterQuery::LeadingCharacters)
            && literal(length).and_then(integer_of) == Some(prefix.chars().count() as i64)
        {
            return self.starting_with(value, prefix);
        }
        if let Some(ends) = crate::places::distance_between(expr) {
            return self.compare_distance(ends, comparison);
        }
        let operand =
            Operand::of(expr, self.table).ok_or("the cluster cannot evaluate the function")?;
        if self.table.columns[operand.column].ty.element().is_some() {
            return Err("the index cannot compare whole arrays");
        }
        self.compared.insert(operand.column);
        let facts = self.facts(operand.column)?;
        Ok(Leaf::strict(
            self.compare_values(&operand, comparison, facts)?,
            facts,
        ))
    }

    /// Matches the documents in which some value of the column passes.
    pub(super) fn compare_values(
        &mut self,
        operand: &Operand<'_>,
        comparison: Comparison<'_>,
        facts: &Facts,
    ) -> Support<Match> {
        let filtering = facts.filtering?;
        let is_plain = plain_column(without_sort_key(operand.expr), self.table).is_some();
        match (&facts.kind, comparison) {
            (FieldKind::Text | FieldKind::Ip | FieldKind::Boolean { .. }, _) if !is_plain => {
                Err(NO_DSL)
            }
            (FieldKind::Text, Comparison::AnyOf(values)) => {
                self.equal_strings(values, facts, filtering)
            }
            (FieldKind::Text, _) => exact_strings(filtering)
                .and_then(|()| string_range(comparison, facts))
                .map(Match::exact),
            (FieldKind::Ip, _) => addresses(comparison, facts).map(Match::exact),
            (FieldKind::Boolean { .. }, Comparison::AnyOf(values)) => {
                let flags = [false, true]
                    .into_iter()
                    .filter(|flag| values.contains(&&ScalarValue::from(*flag)));
                Ok(Match::exact(Query::terms(
                    &facts.field,
                    flags.map(Into::into).collect(),
                )))
            }
            (
                FieldKind::Integer { .. }
                | FieldKind::UnsignedLong
                | FieldKind::HalfFloat
                | FieldKind::Float
                | FieldKind::Double
                | FieldKind::ScaledFloat { .. }
                | FieldKind::Date { .. }
                | FieldKind::Boolean { .. }
                | FieldKind::Binary
                | FieldKind::Vector
                | FieldKind::Point(_)
                | FieldKind::Json { .. },
                _,
            ) => {
                let (matched, failing) = ordered::select(
                    operand,
                    &self.table.columns[operand.column],
                    facts,
                    comparison,
                )?;
                self.strays.push(failing);
                Ok(matched)
            }
        }
    }

    fn equal_strings(
        &self,
        values: &[&ScalarValue],
        facts: &Facts,
        filtering: Filtering,
    ) -> Support<Match> {
        let texts = values
            .iter()
            .map(|value| text(value))
            .collect::<Support<Vec<_>>>()?;
        let terms = || {
            Query::terms(
                &facts.field,
                texts.iter().map(|text| (*text).into()).collect(),
            )
        };
        Ok(match filtering {
            Filtering::Exact => Match::exact(terms()),
            // The cluster rejects an empty id, and no document has one.
            Filtering::Ids => Match::exact(Query::ids(
                texts
                    .iter()
                    .filter(|id| !id.is_empty())
                    .map(|id| (*id).to_owned())
                    .collect(),
            )),
            Filtering::IndexNames
                if texts
                    .iter()
                    .all(|name| self.table.layout_of(name).is_some()) =>
            {
                Match::exact(terms())
            }
            Filtering::IndexNames => {
                // OpenSearch 3 fails the whole search on an empty name.
                let names = texts
                    .iter()
                    .filter(|name| !name.is_empty())
                    .map(|name| (*name).into());
                Match::loose(
                    Query::terms(&facts.field, names.collect()),
                    "the cluster matches aliases and patterns too",
                )
            }
            Filtering::Folded(reason) => Match::loose(terms(), reason),
            _ => return Err(NO_DSL),
        })
    }
}

/// The cluster builds an automaton from a bound or a pattern, which for a long one takes minutes.
pub(super) fn short(text: &str) -> Support<&str> {
    const LONGEST_BYTES: usize = 250;
    if text.len() <= LONGEST_BYTES {
        Ok(text)
    } else {
        Err("the cluster is slow to match so long a string")
    }
}

/// Whether the index holds the strings unchanged, as ranges and patterns need.
pub(super) fn exact_strings(filtering: Filtering) -> Support {
    match filtering {
        Filtering::Exact => Ok(()),
        Filtering::Folded(reason) => Err(reason),
        _ => Err("the cluster can only look this column up"),
    }
}

fn text(value: &ScalarValue) -> Support<&str> {
    value.try_as_str().flatten().ok_or(NO_DSL)
}

fn range(facts: &Facts, lower: Option<(&str, bool)>, upper: Option<(&str, bool)>) -> Query {
    let bound = |(text, inclusive): (&str, bool)| Bound {
        value: text.into(),
        inclusive,
    };
    Query::Range(Range {
        field: facts.field.clone(),
        lower: lower.map(bound),
        upper: upper.map(bound),
        format: None,
    })
}

/// Old clusters mistake an empty bound, so none is sent.
fn string_range(comparison: Comparison<'_>, facts: &Facts) -> Support<Query> {
    let empty = |matches: bool| {
        if matches {
            Query::terms(&facts.field, vec!["".into()])
        } else {
            Query::Nothing
        }
    };
    Ok(match comparison {
        Comparison::Below { value, inclusive } => match short(text(value)?)? {
            "" => empty(inclusive),
            bound => range(facts, None, Some((bound, inclusive))),
        },
        Comparison::Above { value, inclusive } => match short(text(value)?)? {
            "" => Query::and([facts.exists.clone(), empty(!inclusive).negated()]),
            bound => range(facts, Some((bound, inclusive)), None),
        },
        Comparison::AnyOf(_) => return Err(NO_DSL),
    })
}

/// PostgreSQL orders every IPv4 address before IPv6. The index holds IPv4 as `::ffff:a.b.c.d`,
/// which lies in the middle of the IPv6 range.
fn addresses(comparison: Comparison<'_>, facts: &Facts) -> Support<Query> {
    let below = |value, inclusive| -> Support<Query> {
        let address = host_address(value).ok_or("the index holds only host addresses")?;
        let (bound, ipv4_start) = (address.to_string(), Some(("0.0.0.0", true)));
        Ok(match address {
            IpAddr::V4(_) => range(facts, ipv4_start, Some((&bound, inclusive))),
            IpAddr::V6(_) => {
                let ipv4 = range(facts, ipv4_start, Some(("255.255.255.255", true)));
                Query::or([ipv4, range(facts, None, Some((&bound, inclusive)))])
            }
        })
    };
    match comparison {
        Comparison::AnyOf(values) => {
            let hosts = values.iter().filter_map(|value| host_address(value));
            Ok(Query::terms(
                &facts.field,
                hosts.map(|address| address.to_string().into()).collect(),
            ))
        }
        Comparison::Below { value, inclusive } => below(value, inclusive),
        Comparison::Above { value, inclusive } => Ok(Query::and([
            facts.exists.clone(),
            below(value, !inclusive)?.negated(),
        ])),
    }
}

/// `None` for what no row can equal: a network, or IPv4 spelled as IPv6.
fn host_address(value: &ScalarValue) -> Option<IpAddr> {
    let address: IpAddr = match value {
        ScalarValue::Binary(Some(key)) => Value::from_sort_key(key, &Type::Inet)?
            .as_str()?
            .parse()
            .ok()?,
        other => text(other).ok()?.parse().ok()?,
    };
    (address.to_canonical() == address).then_some(address)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{assert_exact, assert_local, assert_rechecked};

    #[test]
    fn keywords_flags_and_ids_are_compared_exactly() {
        assert_exact("tag IN ('a', 'b')", json!({"terms": {"tag": ["a", "b"]}}));
        assert_exact("tag >= 'm'", json!({"range": {"tag": {"gte": "m"}}}));
        assert_exact("flag", json!({"term": {"flag": true}}));
        assert_exact("_id = '7'", json!({"ids": {"values": ["7"]}}));
    }

    #[test]
    fn a_range_of_ipv4_leaves_out_ipv6() {
        assert_exact(
            "address < '10.0.0.1'",
            json!({"range": {"address": {"gte": "0.0.0.0", "lt": "10.0.0.1"}}}),
        );
    }

    #[test]
    fn strings_that_the_index_changes_are_decided_here() {
        assert_rechecked("folded = 'a'", json!({"term": {"folded": "a"}}));
        assert_local("folded < 'a'", "normalizer");
        assert_local("body = 'a'", "analysed text");
    }
}
