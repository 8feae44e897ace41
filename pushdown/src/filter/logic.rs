//! Three-valued logic. Each expression is translated for the rows where it is true, or for the
//! rows where it is false; the rows where it is NULL are in neither.

use std::collections::BTreeSet;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use elastigres_catalog::{Facts, Support, Table, TableColumn};
use elastigres_cluster::dsl::Query;
use elastigres_functions::declaration::ClusterQuery;

use super::Condition;
use super::compare::Comparison;
use crate::expr::{call, literal, number_literal, plain_column, without_sort_key};

pub(super) const NO_DSL: &str = "the query DSL has no exact form of this condition";

pub(super) struct Translator<'a> {
    pub table: &'a Table,
    pub strays: Vec<Query>,
    pub compared: BTreeSet<usize>,
}

/// A query for the wanted rows. Strays aside, it matches exactly those, unless `loose` says why it
/// matches more.
#[derive(Debug)]
pub(super) struct Match {
    pub query: Query,
    pub loose: Option<&'static str>,
}

/// A predicate on one column.
#[derive(Debug)]
pub(super) struct Leaf {
    pub is_true: Match,
    /// The rows where the predicate is not NULL.
    pub is_known: Match,
}

impl Match {
    pub(super) fn exact(query: Query) -> Self {
        Self { query, loose: None }
    }

    pub(super) fn loose(query: Query, reason: &'static str) -> Self {
        Self {
            query,
            loose: Some(reason),
        }
    }

    pub(super) fn all_of(parts: Vec<Self>) -> Self {
        let loose = parts.iter().find_map(|part| part.loose);
        Self {
            query: Query::and(parts.into_iter().map(|part| part.query)),
            loose,
        }
    }

    fn any_of(parts: Vec<Self>) -> Self {
        let loose = parts.iter().find_map(|part| part.loose);
        Self {
            query: Query::or(parts.into_iter().map(|part| part.query)),
            loose,
        }
    }

    fn complement(self) -> Self {
        match self.loose {
            None => Self::exact(self.query.negated()),
            Some(reason) => Self::loose(Query::All, reason),
        }
    }

    fn complement_unless(self, keep: bool) -> Self {
        if keep { self } else { self.complement() }
    }
}

impl Leaf {
    /// A predicate that is NULL exactly where the column is.
    pub(super) fn strict(is_true: Match, facts: &Facts) -> Self {
        Self {
            is_true,
            is_known: Match::exact(facts.exists.clone()),
        }
    }

    fn when(self, wanted: bool) -> Match {
        if wanted {
            self.is_true
        } else {
            Match::all_of(vec![self.is_known, self.is_true.complement()])
        }
    }
}

impl<'a> Translator<'a> {
    pub(super) fn condition(expr: Expr, table: &'a Table) -> Condition {
        let mut translator = Self {
            table,
            strays: Vec::new(),
            compared: BTreeSet::new(),
        };
        let Match { query, loose } = translator.when(&expr, true);
        let strays = Query::or(translator.strays);
        Condition {
            expr,
            query: Query::or([query.clone(), strays.clone()]),
            without_strays: query,
            strays,
            compared: translator.compared,
            loose,
        }
    }

    /// The facts of a column. Asking for them also makes the condition let the column's strays
    /// through.
    pub(super) fn facts(&mut self, column: usize) -> Support<&'a Facts> {
        let facts = self.table.columns[column]
            .facts
            .as_ref()
            .map_err(|reason| *reason)?;
        self.strays.push(facts.strays.clone());
        Ok(facts)
    }

    fn when(&mut self, expr: &Expr, wanted: bool) -> Match {
        self.translate(expr, wanted)
            .unwrap_or_else(|reason| Match::loose(Query::All, reason))
    }

    fn translate(&mut self, expr: &Expr, wanted: bool) -> Support<Match> {
        Ok(match expr {
            Expr::Alias(alias) => self.when(&alias.expr, wanted),
            Expr::Literal(value, _) => constant(*value == ScalarValue::Boolean(Some(wanted))),
            Expr::Not(inner) => self.when(inner, !wanted),
            Expr::IsTrue(inner) => self.when(inner, true).complement_unless(wanted),
            Expr::IsNotTrue(inner) => self.when(inner, true).complement_unless(!wanted),
            Expr::IsFalse(inner) => self.when(inner, false).complement_unless(wanted),
            Expr::IsNotFalse(inner) => self.when(inner, false).complement_unless(!wanted),
            Expr::IsNull(inner) | Expr::IsUnknown(inner) => self.nullness(inner, wanted)?,
            Expr::IsNotNull(inner) | Expr::IsNotUnknown(inner) => self.nullness(inner, !wanted)?,
            Expr::BinaryExpr(BinaryExpr {
                op: op @ (Operator::And | Operator::Or),
                ..
            }) => {
                let parts = split_binary(expr, *op)
                    .into_iter()
                    .map(|part| self.when(part, wanted))
                    .collect();
                if (*op == Operator::And) == wanted {
                    Match::all_of(parts)
                } else {
                    Match::any_of(parts)
                }
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                match (literal(left), literal(right)) {
                    (_, Some(value)) => self.binary(left, *op, value, wanted)?,
                    (Some(value), _) => {
                        self.binary(right, op.swap().ok_or(NO_DSL)?, value, wanted)?
                    }
                    _ => return Err("it compares columns with each other"),
                }
            }
            Expr::InList(list) => {
                let values: Option<Vec<_>> = list.list.iter().map(literal).collect();
                self.in_list(
                    &list.expr,
                    values.ok_or("the list is not constant")?,
                    wanted != list.negated,
                )?
            }
            Expr::Like(like) if !like.case_insensitive => {
                self.like(like)?.when(wanted != like.negated)
            }
            Expr::Column(column)
                if let Some(query) = self
                    .table
                    .column(&column.name)
                    .and_then(TableColumn::search) =>
            {
                Match::exact(query.clone()).complement_unless(wanted)
            }
            Expr::Column(_) => self
                .compare(expr, Comparison::AnyOf(&[&ScalarValue::from(true)]))?
                .when(wanted),
            _ => self.function(expr, wanted)?,
        })
    }

    /// A call of a function that declares a query in the cluster.
    fn function(&mut self, expr: &Expr, wanted: bool) -> Support<Match> {
        let (function, args) = call(expr).ok_or(NO_DSL)?;
        let leaf = match (function.declared.cluster_query().ok_or(NO_DSL)?, args) {
            (ClusterQuery::Prefix, [value, prefix]) => self.prefix(value, prefix)?,
            (ClusterQuery::Regex { negated }, [value, pattern]) => {
                return Ok(self.regex(value, pattern)?.when(wanted != negated));
            }
            (ClusterQuery::CaseInsensitive, _) => {
                return Err("clusters fold case differently from version to version");
            }
            (ClusterQuery::WithinDistance, [from, to, metres]) => {
                self.within_distance([from, to], number_literal(metres))?
            }
            (ClusterQuery::PointInArea, [point, area])
            | (ClusterQuery::AreaHoldsPoint, [area, point]) => self.within_area(point, area)?,
            (ClusterQuery::Containment(operator), [left, right]) => {
                self.containment(operator, left, right)?
            }
            _ => return Err(NO_DSL),
        };
        Ok(leaf.when(wanted))
    }

    fn binary(
        &mut self,
        operand: &Expr,
        op: Operator,
        value: &ScalarValue,
        wanted: bool,
    ) -> Support<Match> {
        Ok(match op {
            Operator::IsDistinctFrom => {
                self.binary(operand, Operator::IsNotDistinctFrom, value, !wanted)?
            }
            Operator::IsNotDistinctFrom if value.is_null() => self.nullness(operand, wanted)?,
            Operator::IsNotDistinctFrom => self
                .in_list(operand, vec![value], true)?
                .complement_unless(wanted),
            Operator::Eq | Operator::NotEq => {
                self.in_list(operand, vec![value], wanted == (op == Operator::Eq))?
            }
            _ if value.is_null() => constant(false),
            Operator::Lt | Operator::LtEq => self
                .compare(
                    operand,
                    Comparison::Below {
                        value,
                        inclusive: op == Operator::LtEq,
                    },
                )?
                .when(wanted),
            Operator::Gt | Operator::GtEq => self
                .compare(
                    operand,
                    Comparison::Above {
                        value,
                        inclusive: op == Operator::GtEq,
                    },
                )?
                .when(wanted),
            _ => return Err(NO_DSL),
        })
    }

    fn in_list(
        &mut self,
        operand: &Expr,
        mut values: Vec<&ScalarValue>,
        wanted: bool,
    ) -> Support<Match> {
        if values.is_empty() {
            return Ok(constant(!wanted));
        }
        let listed = values.len();
        values.retain(|value| !value.is_null());
        // With a NULL in the list, the test is never false.
        if values.is_empty() || (!wanted && values.len() < listed) {
            return Ok(constant(false));
        }
        if let [ScalarValue::Boolean(Some(value))] = values[..] {
            return Ok(self.when(operand, *value == wanted));
        }
        Ok(self
            .compare(operand, Comparison::AnyOf(&values))?
            .when(wanted))
    }

    fn nullness(&mut self, operand: &Expr, is_null: bool) -> Support<Match> {
        let Some(column) = plain_column(without_sort_key(operand), self.table) else {
            let known = Match::any_of(vec![
                self.translate(operand, true)?,
                self.translate(operand, false)?,
            ]);
            return Ok(known.complement_unless(!is_null));
        };
        let exists = Match::exact(self.facts(column)?.exists.clone());
        if self.table.columns[column].ty.element().is_some() {
            const EMPTY: &str = "the index cannot tell an empty array from NULL";
            return if is_null {
                Ok(Match::loose(exists.query.negated(), EMPTY))
            } else {
                Err(EMPTY)
            };
        }
        Ok(exists.complement_unless(!is_null))
    }
}

fn constant(matches: bool) -> Match {
    Match::exact(if matches { Query::All } else { Query::Nothing })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{assert_exact, assert_local, assert_rechecked, filtered};

    #[test]
    fn a_negation_requires_a_value() {
        let (exists, term) = (json!({"exists": {"field": "n"}}), json!({"term": {"n": 3}}));
        assert_exact(
            "n <> 3",
            json!({"bool": {"filter": [exists], "must_not": [term]}}),
        );
        assert_exact(
            "n IS DISTINCT FROM 3",
            json!({"bool": {"must_not": [term]}}),
        );
        assert_exact("n IS NULL", json!({"bool": {"must_not": [exists]}}));
    }

    #[test]
    fn only_and_can_do_without_a_part_that_has_no_query() {
        let plan = filtered("n = 3 AND lower(tag) = 'a'");
        assert_eq!(plan.request()["query"], json!({"term": {"n": 3}}));
        plan.assert_line("Local", "lower(tag)");
        assert_local("n = 3 OR lower(tag) = 'a'", "cannot evaluate the function");
    }

    #[test]
    fn an_inexact_query_is_not_negated() {
        assert_rechecked("folded <> 'a'", json!({"exists": {"field": "folded"}}));
    }

    #[test]
    fn strays_are_fetched_too() {
        let unindexed = json!({"bool": {"must_not": [{"exists": {"field": "clipped"}}]}});
        let either = json!([{"term": {"clipped": "a"}}, unindexed]);
        let plan = filtered("clipped = 'a'");
        assert_eq!(plan.request()["query"]["bool"]["should"], either);
        plan.assert_line("Strays", "clipped");
    }

    #[test]
    fn columns_are_compared_here() {
        assert_local("n < id", "compares columns");
    }
}
