//! What the cluster can do exactly with a column. Plan rules ask these facts and nothing else.

use elastigres_cluster::dsl::{Bound, Query, Range};
use elastigres_cluster::{Capabilities, mapping};
pub use elastigres_functions::declaration::VectorDistance;
use elastigres_types::Type;

use crate::{FieldKind, MetaField};

/// A capability, or the reason for its absence, worded for EXPLAIN.
pub type Support<T = ()> = Result<T, &'static str>;

#[derive(Debug, Clone, PartialEq)]
pub struct Facts {
    /// The field to name in the DSL; for analysed text, its keyword sub-field.
    pub field: String,
    pub kind: FieldKind,
    /// Matches the documents in which the column is not NULL.
    pub exists: Query,
    /// Matches at least the *strays*: documents whose value the index may not hold, such as an
    /// over-long keyword. Every other fact holds only for the rest.
    pub strays: Query,
    /// Strings longer than this, in UTF-16 units, are not indexed.
    pub length_limit: Option<u64>,
    pub filtering: Support<Filtering>,
    /// Values can be counted, so that a guard can tell whether a document holds several.
    pub counting: Support,
    pub grouping: Support,
    pub sorting: Support,
    pub extremes: Support,
    pub sums: Support,
    /// Doc values give what `_source` would.
    pub doc_values: Support,
    /// Points can be found by area and ordered by distance, to within a metre.
    pub places: Support,
    /// The distance by which a kNN index orders vectors.
    pub neighbours: Support<VectorDistance>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Filtering {
    Exact,
    /// The index holds rounded values: bounds must be widened and rows checked again.
    Rounded(&'static str),
    /// The index holds folded values: only equality narrows a fetch, and rows are checked again.
    Folded(&'static str),
    /// Only equality, through an `ids` query.
    Ids,
    /// Only equality, and it also matches through aliases.
    IndexNames,
}

/// What surrounds a field in its index.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    pub capabilities: Capabilities,
    pub settings: &'a mapping::Settings,
    /// Documents may have held the field before it was mapped.
    pub mapped_late: bool,
}

const NO_DOC_VALUES: &str = "the field has no doc values";
const NOT_COMPARABLE: &str = "the index does not hold this type as comparable values";
const NO_VECTOR_INDEX: &str = "the field has no kNN index";
const NOT_A_NUMBER: &str = "the cluster computes this only for numbers";
const NORMALIZED: &str = "the field's normalizer folds different strings together";

impl Facts {
    pub(crate) fn of_meta(meta: MetaField) -> Support<Self> {
        const ONLY_EQUALITY: &str = "the cluster can only look this column up";
        let (filtering, grouping) = match meta {
            MetaField::Id => (Filtering::Ids, Err(ONLY_EQUALITY)),
            MetaField::Index => (Filtering::IndexNames, Ok(())),
            MetaField::Score => {
                let unsupported = Self::unsupported(
                    meta.name(),
                    FieldKind::Float,
                    "the cluster can only sort by the score",
                );
                return Ok(Self {
                    exists: Query::All,
                    sorting: Ok(()),
                    ..unsupported
                });
            }
            _ => return Err("this column is not indexed"),
        };
        let unsupported = Self::unsupported(meta.name(), FieldKind::Text, ONLY_EQUALITY);
        Ok(Self {
            exists: Query::All,
            filtering: Ok(filtering),
            grouping,
            ..unsupported
        })
    }

    pub(crate) fn of_field(
        path: &str,
        field: &mapping::Field,
        kind: &FieldKind,
        around: Surroundings<'_>,
    ) -> Support<Self> {
        let is_whole =
            field.index != Some(false) && field.null_value.is_null() && !around.mapped_late;
        let opaque = || Self::unsupported(path, kind.clone(), NOT_COMPARABLE);
        match kind {
            FieldKind::Text => Self::of_string(path, field, around),
            FieldKind::Point(_) if is_whole && field.doc_values != Some(false) => Ok(Self {
                places: Ok(()),
                ..opaque()
            }),
            FieldKind::Vector if is_whole && around.capabilities.has_vector_index() => {
                let neighbours = match field.similarity.as_deref() {
                    Some("l2_norm") => Ok(VectorDistance::Euclidean),
                    Some("cosine") => Ok(VectorDistance::Cosine),
                    Some("dot_product" | "max_inner_product") => Ok(VectorDistance::InnerProduct),
                    _ => Err(NO_VECTOR_INDEX),
                };
                Ok(Self {
                    neighbours,
                    ..opaque()
                })
            }
            FieldKind::Vector => Err(NO_VECTOR_INDEX),
            FieldKind::Binary | FieldKind::Point(_) | FieldKind::Json { .. } => Err(NOT_COMPARABLE),
            FieldKind::Integer { .. }
            | FieldKind::UnsignedLong
            | FieldKind::HalfFloat
            | FieldKind::Float
            | FieldKind::Double
            | FieldKind::ScaledFloat { .. }
            | FieldKind::Date { .. }
            | FieldKind::Boolean { .. }
            | FieldKind::Ip => Self::of_indexed(path, field, kind, around),
        }
    }

    /// Picks the best of the field itself and its keyword sub-fields.
    fn of_string(path: &str, field: &mapping::Field, around: Surroundings<'_>) -> Support<Self> {
        let is_keyword = |field: &mapping::Field| field.kind.as_deref() == Some("keyword");
        let own =
            is_keyword(field).then(|| Self::of_indexed(path, field, &FieldKind::Text, around));
        let subfields =
            field
                .fields
                .iter()
                .filter(|(_, sub)| is_keyword(sub))
                .map(|(name, sub)| {
                    let mut facts =
                        Self::of_indexed(&format!("{path}.{name}"), sub, &FieldKind::Text, around)?;
                    // A sub-field can be added, and its limit raised, after documents were indexed.
                    let sees_every_value = field.kind.as_deref() == Some("text")
                        && field.index != Some(false)
                        && !around.mapped_late;
                    let has_value = if sees_every_value {
                        Query::exists(path)
                    } else {
                        Query::All
                    };
                    let unindexed = Query::and([has_value, facts.exists.clone().negated()]);
                    facts.strays = Query::or([unindexed, stand_in(&facts.field, sub)]);
                    Ok(facts)
                });
        let shortfall = |facts: &Self| {
            (
                facts.grouping.is_err(),
                facts.filtering != Ok(Filtering::Exact),
            )
        };
        let best = own
            .into_iter()
            .chain(subfields)
            .min_by_key(|facts: &Support<Self>| facts.as_ref().map(shortfall).map_err(drop));
        best.unwrap_or(Err(match field.kind.as_deref() {
            Some("text" | "match_only_text") => {
                "analysed text holds words, and there is no keyword sub-field"
            }
            _ => "the cluster does not compare this mapping type exactly",
        }))
    }

    fn of_indexed(
        name: &str,
        field: &mapping::Field,
        kind: &FieldKind,
        around: Surroundings<'_>,
    ) -> Support<Self> {
        let (indexed, has_doc_values) =
            (field.index != Some(false), field.doc_values != Some(false));
        if !indexed && (!has_doc_values || !field.null_value.is_null()) {
            return Err("the field is not indexed");
        }
        let length_limit = field
            .ignore_above
            .or(around.settings.ignore_above)
            .filter(|_| *kind == FieldKind::Text);
        let exists = Query::exists(name);
        let unindexed = if around.mapped_late {
            exists.clone().negated()
        } else if length_limit.is_none() {
            Query::Nothing
        } else if around
            .capabilities
            .records_over_long_keywords(around.settings.version_created)
        {
            Query::terms("_ignored", vec![name.into()])
        } else {
            exists.clone().negated()
        };
        let mut facts = Self::of_kind(name, kind);
        let unordered = if indexed && around.capabilities.holds_non_finite_floats() {
            non_finite(name, kind)
        } else {
            Query::Nothing
        };
        let is_lenient = field
            .ignore_malformed
            .unwrap_or(around.settings.ignore_malformed);
        let clipped = if let FieldKind::Integer { bits: bits @ 32.. } = kind
            && indexed
            && is_lenient
            && around.capabilities.clips_integer_strings()
        {
            let greatest = i64::MAX >> (64 - bits);
            Query::terms(name, vec![greatest.into(), (-greatest - 1).into()])
        } else {
            Query::Nothing
        };
        facts.strays = Query::or([unindexed, unordered, clipped, stand_in(name, field)]);
        if let FieldKind::Date { format, .. } = kind
            && around.capabilities.prints_sort_values()
            && format
                .text()
                .trim_start_matches("strict_")
                .starts_with("basic_")
        {
            facts.sorting = Err("OpenSearch fails to sort dates in a basic_ format");
        }
        facts.length_limit = length_limit;
        if field.normalizer.is_some() {
            facts.filtering = Ok(Filtering::Folded(NORMALIZED));
            facts.withdraw_values(NORMALIZED);
        }
        if !indexed {
            facts.filtering = Err("the field is not indexed");
        }
        if !has_doc_values {
            facts.counting = Err(NO_DOC_VALUES);
            facts.withdraw_values(NO_DOC_VALUES);
        }
        Ok(facts)
    }

    /// The facts of a field with default options.
    fn of_kind(name: &str, kind: &FieldKind) -> Self {
        let mut facts = Self {
            filtering: Ok(Filtering::Exact),
            counting: Ok(()),
            grouping: Ok(()),
            sorting: Ok(()),
            doc_values: Ok(()),
            ..Self::unsupported(name, kind.clone(), NOT_A_NUMBER)
        };
        match kind {
            FieldKind::Integer { .. }
            | FieldKind::HalfFloat
            | FieldKind::Float
            | FieldKind::Double => (facts.extremes, facts.sums) = (Ok(()), Ok(())),
            FieldKind::Date { nanos: false, .. } => facts.extremes = Ok(()),
            FieldKind::Date { .. } => {
                facts.withdraw_aggregates("the cluster aggregates date_nanos in milliseconds")
            }
            FieldKind::UnsignedLong => {
                facts.withdraw_aggregates("the cluster aggregates unsigned_long as doubles")
            }
            FieldKind::ScaledFloat { .. } => {
                const ROUNDED: &str = "clusters round scaled_float in different ways";
                facts.filtering = Ok(Filtering::Rounded(ROUNDED));
                facts.withdraw_aggregates(ROUNDED);
            }
            FieldKind::Ip => {
                facts.sorting = Err("the index orders IPv4 among IPv6");
                facts.doc_values = Err("old clusters do not format ip doc values");
            }
            FieldKind::Text | FieldKind::Boolean { .. } => {}
            FieldKind::Binary
            | FieldKind::Vector
            | FieldKind::Point(_)
            | FieldKind::Json { .. } => {
                return Self::unsupported(name, kind.clone(), NOT_COMPARABLE);
            }
        }
        facts
    }

    fn unsupported(name: &str, kind: FieldKind, reason: &'static str) -> Self {
        Self {
            field: name.to_owned(),
            kind,
            exists: Query::exists(name),
            strays: Query::Nothing,
            length_limit: None,
            filtering: Err(reason),
            counting: Err(reason),
            grouping: Err(reason),
            sorting: Err(reason),
            extremes: Err(reason),
            sums: Err(reason),
            doc_values: Err(reason),
            places: Err("the field is no geo_point"),
            neighbours: Err(NO_VECTOR_INDEX),
        }
    }

    /// The facts of a column that two indices hold.
    pub(crate) fn merged(mut self, other: &Self) -> Support<Self> {
        if self.field != other.field || !self.kind.indexes_like(&other.kind) {
            return Err("the indices behind this table map the field differently");
        }
        self.strays = Query::or([self.strays, other.strays.clone()]);
        self.length_limit = [self.length_limit, other.length_limit]
            .into_iter()
            .flatten()
            .min();
        self.filtering = self.filtering.and_then(|own| {
            Ok(if own == Filtering::Exact {
                other.filtering?
            } else {
                other.filtering.and(Ok(own))?
            })
        });
        self.counting = self.counting.and(other.counting);
        self.grouping = self.grouping.and(other.grouping);
        self.sorting = self.sorting.and(other.sorting);
        self.extremes = self.extremes.and(other.extremes);
        self.sums = self.sums.and(other.sums);
        self.doc_values = self.doc_values.and(other.doc_values);
        if self.neighbours != other.neighbours {
            self.neighbours = Err("the indices behind this table measure vectors differently");
        }
        Ok(self)
    }

    /// The facts of a column of type `ty`, which may be an array or differ from the kind's own.
    pub(crate) fn for_type(mut self, ty: &Type) -> Support<Self> {
        const AS_DOUBLE: &str = "the index holds this numeric as a double";
        let element = ty.element().unwrap_or(ty);
        let is_ordered_alike = match self.kind {
            FieldKind::Text => matches!(element, Type::Varchar(_)),
            FieldKind::Double => matches!(element, Type::Numeric(_)),
            FieldKind::Date { .. } => matches!(element, Type::Timestamp | Type::Date),
            FieldKind::Vector => *element == Type::Float4,
            FieldKind::Integer { .. }
            | FieldKind::UnsignedLong
            | FieldKind::HalfFloat
            | FieldKind::Float
            | FieldKind::ScaledFloat { .. }
            | FieldKind::Boolean { .. }
            | FieldKind::Ip
            | FieldKind::Binary
            | FieldKind::Point(_)
            | FieldKind::Json { .. } => false,
        };
        if !is_ordered_alike && self.kind.sql_type() != *element {
            return Err("the index does not order values as the column's type does");
        }
        if self.kind == FieldKind::Double {
            match element {
                // A double tells all numbers of up to 15 digits apart.
                Type::Numeric(Some((..=15, _))) => self.sums = Err(AS_DOUBLE),
                Type::Numeric(_) => {
                    self.filtering = self.filtering.map(|_| Filtering::Rounded(AS_DOUBLE));
                    self.withdraw_values(AS_DOUBLE);
                }
                _ => {}
            }
        }
        if ty.element().is_some() {
            self.withdraw_values("the index keeps neither the order nor the repeats of an array");
        }
        Ok(self)
    }

    fn withdraw_aggregates(&mut self, reason: &'static str) {
        (self.grouping, self.sorting, self.extremes, self.sums) =
            (Err(reason), Err(reason), Err(reason), Err(reason));
    }

    fn withdraw_values(&mut self, reason: &'static str) {
        self.withdraw_aggregates(reason);
        self.doc_values = Err(reason);
    }
}

/// Matches the documents in which `null_value` may stand for a null.
fn stand_in(name: &str, field: &mapping::Field) -> Query {
    if field.null_value.is_null() {
        return Query::Nothing;
    }
    Query::terms(name, vec![field.null_value.clone()])
}

/// Matches NaN and the infinities, which ranges and aggregations do not treat as SQL does.
fn non_finite(name: &str, kind: &FieldKind) -> Query {
    let largest = match kind {
        FieldKind::HalfFloat => half::f16::MAX.to_f64(),
        FieldKind::Float => f32::MAX.into(),
        FieldKind::Double => f64::MAX,
        FieldKind::Text
        | FieldKind::Integer { .. }
        | FieldKind::UnsignedLong
        | FieldKind::ScaledFloat { .. }
        | FieldKind::Date { .. }
        | FieldKind::Boolean { .. }
        | FieldKind::Ip
        | FieldKind::Binary
        | FieldKind::Vector
        | FieldKind::Point(_)
        | FieldKind::Json { .. } => return Query::Nothing,
    };
    let bound = |value: f64| {
        Some(Bound {
            value: value.into(),
            inclusive: true,
        })
    };
    let finite = Range {
        field: name.to_owned(),
        lower: bound(-largest),
        upper: bound(largest),
        format: None,
    };
    Query::and([Query::exists(name), Query::Range(finite).negated()])
}
