//! Filters. The constructors simplify as they build, so a `bool` is never empty or needlessly deep.

use std::borrow::Cow;

use serde_json::{Map, Value, json};

/// Under the default `index.max_terms_count`.
const MAX_TERMS: usize = 65_536;
/// Newer clusters hold an `ids` query to the default `index.max_result_window`.
const MAX_IDS: usize = 10_000;

#[derive(Debug, Clone, Default, PartialEq)]
pub enum Query {
    #[default]
    All,
    Nothing,
    Exists(String),
    Terms {
        field: String,
        values: Vec<Value>,
    },
    Ids(Vec<String>),
    Range(Range),
    Prefix {
        field: String,
        prefix: String,
    },
    Wildcard {
        field: String,
        pattern: String,
    },
    Regexp {
        field: String,
        pattern: String,
    },
    Nested {
        path: String,
        query: Box<Query>,
    },
    Place {
        field: String,
        area: Area,
    },
    And(Vec<Query>),
    Or(Vec<Query>),
    /// Also matches documents that lack the field.
    Not(Box<Query>),
    /// As a user wrote it.
    Written(Value),
}

/// Positions are longitude and latitude.
#[derive(Debug, Clone, PartialEq)]
pub enum Area {
    Circle {
        centre: [f64; 2],
        metres: f64,
    },
    Box {
        south_west: [f64; 2],
        north_east: [f64; 2],
    },
    Polygon(Vec<[f64; 2]>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Range {
    pub field: String,
    pub lower: Option<Bound>,
    pub upper: Option<Bound>,
    /// How date bounds are written.
    pub format: Option<&'static str>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Bound {
    pub value: Value,
    pub inclusive: bool,
}

impl Query {
    /// Reads `?q=...`, or JSON with or without an outer `query`. The error says what is wrong.
    pub fn parse(text: &str) -> Result<Self, String> {
        if let Some(parameters) = text.trim().strip_prefix('?') {
            let parameter = |(name, value): (Cow<'_, str>, Cow<'_, str>)| {
                let name = match &*name {
                    "q" => "query",
                    "df" => "default_field",
                    "analyzer" | "analyze_wildcard" | "default_operator" | "lenient" => &name,
                    other => return Err(format!("a query in a URL has no parameter \"{other}\"")),
                };
                Ok((name.to_owned(), Value::from(value)))
            };
            let members = url::form_urlencoded::parse(parameters.as_bytes()).map(parameter);
            return Ok(Self::Written(
                json!({"query_string": members.collect::<Result<Map<_, _>, _>>()?}),
            ));
        }
        let mut body: Map<String, Value> =
            serde_json::from_str(text).map_err(|error| format!("it is no JSON object: {error}"))?;
        let query = match body.remove("query") {
            None => Value::Object(body),
            Some(query) => match body
                .keys()
                .find(|key| !matches!(key.as_str(), "size" | "sort"))
            {
                Some(other) => return Err(format!("it has \"{other}\" beside \"query\"")),
                None => query,
            },
        };
        match query.as_object().map(Map::len) {
            Some(0) => Ok(Self::All),
            Some(1) => Ok(Self::Written(query)),
            _ => Err("a query is an object with one member, such as \"bool\"".to_owned()),
        }
    }

    /// Whether it takes values from another document, or may hide that it does.
    pub fn looks_up_documents(&self) -> bool {
        fn looks_up(part: &Value) -> bool {
            match part {
                Value::Array(items) => items.iter().any(looks_up),
                Value::Object(members) => {
                    let names_index = |key| members.get(key).is_some_and(Value::is_string);
                    (members.len() > 1 && (names_index("index") || names_index("_index")))
                        || members.contains_key("indexed_shape")
                        || part["wrapper"]["query"].is_string()
                        || members.values().any(looks_up)
                }
                _ => false,
            }
        }
        looks_up(&self.to_json())
    }

    pub fn exists(field: &str) -> Self {
        Self::Exists(field.to_owned())
    }

    pub fn terms(field: &str, values: Vec<Value>) -> Self {
        let chunk = |values: &[Value]| Self::Terms {
            field: field.to_owned(),
            values: values.to_vec(),
        };
        Self::or(values.chunks(MAX_TERMS).map(chunk))
    }

    pub fn ids(ids: Vec<String>) -> Self {
        Self::or(ids.chunks(MAX_IDS).map(|ids| Self::Ids(ids.to_vec())))
    }

    pub fn and(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::All => {}
                Self::Nothing => return Self::Nothing,
                Self::And(inner) => inner
                    .into_iter()
                    .for_each(|part| add_conjunct(&mut flat, part)),
                part => add_conjunct(&mut flat, part),
            }
        }
        let implied = |part: &Self| match part {
            Self::Exists(field) => flat
                .iter()
                .any(|other| other != part && other.requires(field)),
            _ => false,
        };
        let implied: Vec<bool> = flat.iter().map(implied).collect();
        let mut implied = implied.into_iter();
        flat.retain(|_| implied.next() == Some(false));
        match flat.len() {
            0 => Self::All,
            1 => flat.remove(0),
            _ => Self::And(flat),
        }
    }

    pub fn or(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::Nothing => {}
                Self::All => return Self::All,
                Self::Or(inner) => inner
                    .into_iter()
                    .for_each(|part| add_disjunct(&mut flat, part)),
                part => add_disjunct(&mut flat, part),
            }
        }
        match flat.len() {
            0 => Self::Nothing,
            1 => flat.remove(0),
            _ => Self::Or(flat),
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::All => Self::Nothing,
            Self::Nothing => Self::All,
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }

    /// Simplifies this query for use on documents that `known` matches.
    pub fn given(self, known: &Self) -> Self {
        match self {
            Self::And(parts) => Self::and(
                parts
                    .into_iter()
                    .filter(|part| !known.conjuncts().contains(part)),
            ),
            Self::Or(parts) => Self::or(parts.into_iter().map(|part| part.given(known))),
            other => other,
        }
    }

    pub(super) fn conjuncts(&self) -> &[Self] {
        match self {
            Self::All => &[],
            Self::And(parts) => parts,
            other => std::slice::from_ref(other),
        }
    }

    /// Whether only documents with a value in `name` can match.
    pub fn requires(&self, name: &str) -> bool {
        match self {
            Self::Exists(field)
            | Self::Terms { field, .. }
            | Self::Range(Range { field, .. })
            | Self::Prefix { field, .. }
            | Self::Wildcard { field, .. }
            | Self::Place { field, .. }
            | Self::Regexp { field, .. } => field == name,
            Self::And(parts) => parts.iter().any(|part| part.requires(name)),
            Self::Or(parts) => parts.iter().all(|part| part.requires(name)),
            _ => false,
        }
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::All => json!({"match_all": {}}),
            Self::Nothing => json!({"match_none": {}}),
            Self::Exists(field) => json!({"exists": {"field": field}}),
            Self::Terms { field, values } if values.len() == 1 => {
                json!({"term": {field: values[0]}})
            }
            Self::Terms { field, values } => json!({"terms": {field: values}}),
            Self::Ids(ids) => json!({"ids": {"values": ids}}),
            Self::Range(range) => range.to_json(),
            Self::Prefix { field, prefix } => json!({"prefix": {field: prefix}}),
            Self::Wildcard { field, pattern } => json!({"wildcard": {field: pattern}}),
            Self::Regexp { field, pattern } => {
                json!({"regexp": {field: {"value": pattern, "flags": "NONE"}}})
            }
            Self::Nested { path, query } => {
                json!({"nested": {"path": path, "query": query.to_json(), "ignore_unmapped": true}})
            }
            Self::Or(parts) => {
                let should: Value = parts.iter().map(Self::to_json).collect();
                json!({"bool": {"should": should, "minimum_should_match": 1}})
            }
            Self::And(parts) => conjunction(parts),
            Self::Written(query) => query.clone(),
            Self::Place { field, area } => area.to_json(field),
            Self::Not(_) => conjunction(std::slice::from_ref(self)),
        }
    }
}

impl Area {
    fn to_json(&self, field: &str) -> Value {
        match self {
            Self::Circle { centre, metres } => {
                json!({"geo_distance": {"distance": format!("{metres}m"), field: centre}})
            }
            Self::Box {
                south_west,
                north_east,
            } => {
                let corners = json!({"bottom_left": south_west, "top_right": north_east});
                json!({"geo_bounding_box": {field: corners}})
            }
            Self::Polygon(corners) => json!({"geo_polygon": {field: {"points": corners}}}),
        }
    }
}

impl Range {
    fn to_json(&self) -> Value {
        let mut body = Map::new();
        for (bound, names) in [(&self.lower, ["gt", "gte"]), (&self.upper, ["lt", "lte"])] {
            if let Some(bound) = bound {
                body.insert(
                    names[usize::from(bound.inclusive)].to_owned(),
                    bound.value.clone(),
                );
            }
        }
        if let Some(format) = self.format {
            body.insert("format".to_owned(), format.into());
        }
        json!({"range": {&self.field: body}})
    }
}

fn conjunction(parts: &[Query]) -> Value {
    let mut clauses = Map::new();
    for part in parts {
        let (occurrence, query) = match part {
            Query::Not(inner) => ("must_not", &**inner),
            other => ("filter", other),
        };
        if let Value::Array(list) = clauses.entry(occurrence).or_insert_with(|| json!([])) {
            list.push(query.to_json());
        }
    }
    json!({"bool": clauses})
}

/// Joins a lower and an upper bound into one range, which is far cheaper than two open ones.
fn add_conjunct(parts: &mut Vec<Query>, new: Query) {
    for part in parts.iter_mut() {
        if let (Query::Range(old), Query::Range(new)) = (&mut *part, &new)
            && (&old.field, old.format) == (&new.field, new.format)
            && old.lower.is_some() != new.lower.is_some()
            && old.upper.is_some() != new.upper.is_some()
        {
            old.lower = old.lower.take().or(new.lower.clone());
            old.upper = old.upper.take().or(new.upper.clone());
            return;
        }
        if *part == new {
            return;
        }
    }
    parts.push(new);
}

/// Joins terms of one field, which keeps a long OR under the limit on clauses.
fn add_disjunct(parts: &mut Vec<Query>, mut new: Query) {
    for part in parts.iter_mut() {
        if new.conjuncts().contains(part) || *part == new {
            return;
        }
        if let (
            Query::Terms { field, values },
            Query::Terms {
                field: same,
                values: more,
            },
        ) = (part, &mut new)
            && field == same
            && values.len() + more.len() <= MAX_TERMS
        {
            values.append(more);
            return;
        }
    }
    parts.push(new);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(lower: Option<i64>, upper: Option<i64>) -> Query {
        let bound = |value: i64| Bound {
            value: value.into(),
            inclusive: true,
        };
        let (lower, upper) = (lower.map(bound), upper.map(bound));
        Query::Range(Range {
            field: "n".into(),
            lower,
            upper,
            format: None,
        })
    }

    #[test]
    fn empty_lists_mean_what_logic_says() {
        assert_eq!(Query::or([]), Query::Nothing);
        assert_eq!(Query::and([]), Query::All);
        assert_eq!(Query::terms("n", vec![]), Query::Nothing);
    }

    #[test]
    fn bounds_merge_and_imply_existence() {
        let query = Query::and([
            Query::exists("n"),
            range(Some(1), None),
            range(None, Some(5)),
        ]);
        assert_eq!(query, range(Some(1), Some(5)));
    }

    #[test]
    fn a_negation_keeps_the_existence_test() {
        let query = Query::and([
            Query::exists("n"),
            Query::terms("n", vec![3.into()]).negated(),
        ]);
        let expected = json!({"bool": {"filter": [{"exists": {"field": "n"}}], "must_not": [{"term": {"n": 3}}]}});
        assert_eq!(query.to_json(), expected);
    }
}
