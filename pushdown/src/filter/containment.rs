//! Array membership and overlap, and jsonb containment on arrays of objects.

use datafusion::arrow::array::Array;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use elastigres_catalog::{Facts, Field, FieldKind, Filtering, Support};
use elastigres_cluster::dsl::Query;
use elastigres_functions::declaration::Containment;
use elastigres_types::Type;
use serde_json::Value as Json;

use super::compare::Comparison;
use super::logic::{Leaf, Match, NO_DSL, Translator};
use super::monotone::Operand;
use crate::expr::{literal, plain_column};

impl Translator<'_> {
    pub(super) fn containment(
        &mut self,
        operator: Containment,
        left: &Expr,
        right: &Expr,
    ) -> Support<Leaf> {
        use Containment::{ContainedIn, Contains, ElementOf, Overlaps};
        let (container, constant) = match (operator, literal(left), literal(right)) {
            (Contains | Overlaps, _, Some(constant)) => (left, constant),
            (ContainedIn | Overlaps | ElementOf, Some(constant), _) => (right, constant),
            _ => return Err(NO_DSL),
        };
        let column = plain_column(container, self.table).ok_or(NO_DSL)?;
        let is_true = match (&self.table.columns[column].ty, operator) {
            (Type::Jsonb, Contains | ContainedIn) => self.json_containing(column, constant)?,
            (Type::Array(_), ElementOf) => {
                self.holding_any(column, std::slice::from_ref(constant))?
            }
            (Type::Array(_), Overlaps) => self.holding_any(column, &elements(constant)?)?,
            (Type::Array(_), Contains | ContainedIn) => {
                let wanted = Some(elements(constant)?)
                    .filter(|wanted| !wanted.is_empty())
                    .ok_or(NO_DSL)?;
                Match::all_of(
                    wanted
                        .chunks(1)
                        .map(|element| self.holding_any(column, element))
                        .collect::<Support<_>>()?,
                )
            }
            _ => return Err(NO_DSL),
        };
        Ok(Leaf {
            is_true,
            is_known: Match::loose(
                Query::All,
                "the index keeps neither empty arrays nor NULL elements",
            ),
        })
    }

    fn holding_any(&mut self, column: usize, elements: &[ScalarValue]) -> Support<Match> {
        let facts = self.facts(column)?;
        let elements: Vec<_> = elements
            .iter()
            .filter(|element| !element.is_null())
            .collect();
        // The index would lack so long an element, and a document that also has a short one is not
        // found as a stray.
        if elements.iter().any(|element| {
            element
                .try_as_str()
                .flatten()
                .is_some_and(|text| is_too_long(text, facts))
        }) {
            return Err("the string is longer than the field's ignore_above");
        }
        let itself = Expr::Column(datafusion::common::Column::new_unqualified(
            &self.table.columns[column].name,
        ));
        let operand = Operand {
            expr: &itself,
            column,
            is_identity: true,
            uses_local_time: false,
        };
        self.compare_values(&operand, Comparison::AnyOf(&elements), facts)
    }

    fn json_containing(&self, column: usize, constant: &ScalarValue) -> Support<Match> {
        let [Some(field)] = &self.table.columns[column].layouts[..] else {
            return Err(NO_DSL);
        };
        let wanted: Json = serde_json::from_str(constant.try_as_str().flatten().ok_or(NO_DSL)?)
            .map_err(|_| NO_DSL)?;
        Ok(Match::loose(
            objects_containing(field, &wanted),
            "the index holds values, not their JSON types and nesting",
        ))
    }
}

fn elements(array: &ScalarValue) -> Support<Vec<ScalarValue>> {
    let ScalarValue::List(list) = array else {
        return Err(NO_DSL);
    };
    let values = list.iter().next().flatten().ok_or(NO_DSL)?;
    (0..values.len())
        .map(|at| ScalarValue::try_from_array(&values, at).map_err(|_| NO_DSL))
        .collect()
}

/// Whether `ignore_above` may have kept `text` out of the index. The limit may have been raised
/// from its default since a document was indexed.
fn is_too_long(text: &str, facts: &Facts) -> bool {
    const DEFAULT_LIMIT: u64 = 256;

    facts
        .length_limit
        .is_some_and(|limit| text.encode_utf16().count() as u64 > limit.min(DEFAULT_LIMIT))
}

/// Each wanted object must lie within one child, so each gets a nested query of its own.
fn objects_containing(container: &Field, wanted: &Json) -> Query {
    if let Json::Array(objects) = wanted {
        return Query::and(
            objects
                .iter()
                .map(|object| objects_containing(container, object)),
        );
    }
    match members_containing(container, &container.path, wanted) {
        query if query != Query::All && container.kind == (FieldKind::Json { nested: true }) => {
            Query::Nested {
                path: container.path.clone(),
                query: Box::new(query),
            }
        }
        query => query,
    }
}

fn members_containing(container: &Field, path: &str, wanted: &Json) -> Query {
    let member = container.members.iter().find(|member| member.path == path);
    match (wanted, member) {
        (_, Some(member)) if !member.members.is_empty() => objects_containing(member, wanted),
        (Json::Object(object), _) => Query::and(
            object
                .iter()
                .map(|(key, value)| members_containing(container, &format!("{path}.{key}"), value)),
        ),
        (Json::Array(items), _) => Query::and(
            items
                .iter()
                .map(|item| members_containing(container, path, item)),
        ),
        (
            _,
            Some(Field {
                facts: Ok(facts), ..
            }),
        ) if is_indexed_as_is(wanted, facts) => {
            // `facts.strays` may rely on `_ignored`, which a nested query cannot see. A missing
            // value can be seen within a nested object too.
            let unindexed = if facts.strays == Query::Nothing {
                Query::Nothing
            } else {
                facts.exists.clone().negated()
            };
            Query::or([
                Query::terms(&facts.field, vec![wanted.clone()]),
                unindexed,
                facts.strays.clone(),
            ])
        }
        _ => Query::All,
    }
}

fn is_indexed_as_is(value: &Json, facts: &Facts) -> bool {
    let fits = match facts.kind {
        FieldKind::Text => value.as_str().is_some_and(|text| !is_too_long(text, facts)),
        FieldKind::Boolean { .. } => value.is_boolean(),
        FieldKind::Integer { bits } => value
            .as_i64()
            .is_some_and(|number| number.unsigned_abs() < 1 << (bits - 1).min(53)),
        FieldKind::UnsignedLong
        | FieldKind::HalfFloat
        | FieldKind::Float
        | FieldKind::Double
        | FieldKind::ScaledFloat { .. }
        | FieldKind::Date { .. }
        | FieldKind::Ip
        | FieldKind::Binary
        | FieldKind::Vector
        | FieldKind::Point(_)
        | FieldKind::Json { .. } => false,
    };
    fits && matches!(facts.filtering, Ok(Filtering::Exact | Filtering::Folded(_)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{assert_exact, assert_local, assert_rechecked};

    #[test]
    fn membership_of_an_array_is_a_term() {
        let [a, b] = ["a", "b"].map(|label| json!({"term": {"labels": label}}));
        assert_exact("labels @> '{a,b}'", json!({"bool": {"filter": [a, b]}}));
        assert_exact("'a' = ANY (labels)", a);
        assert_exact(
            "labels && '{a,b}'",
            json!({"terms": {"labels": ["a", "b"]}}),
        );
    }

    #[test]
    fn a_negation_is_rechecked_since_the_index_cannot_tell_an_empty_array_from_null() {
        assert_rechecked(
            "NOT labels && '{a}'",
            json!({"bool": {"must_not": [{"term": {"labels": "a"}}]}}),
        );
    }

    #[test]
    fn a_test_of_all_elements_is_evaluated_here() {
        assert_local("labels <@ '{a}'", "no exact form");
        assert_local("'a' = ALL (labels)", "no exact form");
    }

    #[test]
    fn an_object_is_looked_for_in_a_nested_field() {
        let query = json!({"term": {"items.sku": "a"}});
        assert_rechecked(
            r#"items @> '[{"sku": "a"}]'"#,
            json!({"nested": {"path": "items", "query": query, "ignore_unmapped": true}}),
        );
    }
}
