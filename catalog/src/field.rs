//! How one index holds one column.

use std::sync::{Arc, LazyLock};

use elastigres_cluster::dsl::Query;
use elastigres_cluster::{Capabilities, mapping};
use elastigres_types::Type;

use crate::date::DateFormat;
use crate::{Facts, Support};

#[derive(Debug, Clone, PartialEq)]
pub struct Field {
    /// Dotted path in `_source`. For an alias it is the target's.
    pub path: String,
    pub kind: FieldKind,
    pub location: Location,
    /// A value that does not fit the kind is NULL, as it is in the index.
    pub ignore_malformed: bool,
    pub facts: Support<Facts>,
    /// The leaves inside an array of objects, for filters on it.
    pub members: Vec<Field>,
    /// The length of a vector.
    pub dimensions: Option<usize>,
}

/// The mapping types, grouped by how their values are read and indexed.
///
/// Match it without a wildcard, so that the compiler lists the decisions that a new kind needs.
#[derive(Debug, Clone, PartialEq)]
pub enum FieldKind {
    /// Any kind of string, and every type that we do not know.
    Text,
    Integer {
        bits: u32,
    },
    UnsignedLong,
    HalfFloat,
    Float,
    Double,
    ScaledFloat {
        factor: f64,
    },
    Date {
        format: Arc<DateFormat>,
        nanos: bool,
    },
    Boolean {
        lenient: bool,
    },
    Ip,
    Binary,
    Vector,
    Point(PointPart),
    Json {
        nested: bool,
    },
}

/// What the cluster's aggregations and doc values take a field's values for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ValueType {
    Long,
    /// Whole milliseconds since 1970.
    Date,
    Double,
    Boolean,
}

impl ValueType {
    /// As an aggregation's `value_type` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Long => "long",
            Self::Date => "date",
            Self::Double => "double",
            Self::Boolean => "boolean",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PointPart {
    Latitude,
    Longitude,
    Whole,
}

/// Where a value is read when whole documents are fetched.
#[derive(Debug, Clone, PartialEq)]
pub enum Location {
    Source,
    /// Under this name.
    DocValues(String),
    /// The cluster computes it on request.
    Computed,
    /// The same for every document.
    Constant(Option<String>),
    Meta(MetaField),
    /// Whether the document matches this query, which one statement has asked.
    Matches(Query),
    /// The field at the path with those matches marked, by these options of the highlighter.
    Highlight(serde_json::Value),
    /// Nowhere, for this reason.
    Unreadable(&'static str),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MetaField {
    Id,
    Index,
    Score,
    Source,
    Routing,
    SequenceNumber,
    Version,
}

impl MetaField {
    pub(crate) const ALL: [Self; 7] = [
        Self::Id,
        Self::Index,
        Self::Score,
        Self::Source,
        Self::Routing,
        Self::SequenceNumber,
        Self::Version,
    ];

    /// The column's name, which is also the member's name in a hit.
    pub fn name(self) -> &'static str {
        match self {
            Self::Id => "_id",
            Self::Index => "_index",
            Self::Score => "_score",
            Self::Source => "_source",
            Self::Routing => "_routing",
            Self::SequenceNumber => "_seq_no",
            Self::Version => "_version",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|meta| meta.name() == name)
    }

    pub(crate) fn field(self) -> Field {
        let kind = match self {
            Self::Id | Self::Index | Self::Routing => FieldKind::Text,
            Self::Score => FieldKind::Float,
            Self::Source => FieldKind::Json { nested: false },
            Self::SequenceNumber | Self::Version => FieldKind::Integer { bits: 64 },
        };
        Field {
            location: Location::Meta(self),
            facts: Facts::of_meta(self),
            ..Field::local(self.name(), kind, "")
        }
    }
}

impl Field {
    /// A field that is read from `_source` and, for `reason`, never evaluated by the cluster.
    pub(crate) fn local(path: &str, kind: FieldKind, reason: &'static str) -> Self {
        Self {
            path: path.to_owned(),
            kind,
            location: Location::Source,
            ignore_malformed: false,
            facts: Err(reason),
            members: Vec::new(),
            dimensions: None,
        }
    }
}

impl FieldKind {
    /// The kind of a mapped field that is not an object.
    pub(crate) fn of(field: &mapping::Field, capabilities: Capabilities) -> Self {
        let date = |nanos| {
            let format = DateFormat::of_field(
                field.format.as_deref(),
                field.locale.as_deref(),
                capabilities.has_joda_dates(),
            );
            Self::Date {
                format: Arc::new(format),
                nanos,
            }
        };
        match field.kind.as_deref().unwrap_or_default() {
            "byte" => Self::Integer { bits: 8 },
            "short" => Self::Integer { bits: 16 },
            "integer" => Self::Integer { bits: 32 },
            "long" => Self::Integer { bits: 64 },
            "unsigned_long" => Self::UnsignedLong,
            "half_float" => Self::HalfFloat,
            "float" => Self::Float,
            "double" => Self::Double,
            "scaled_float" => Self::ScaledFloat {
                factor: field.scaling_factor.unwrap_or(1.0),
            },
            "date" => date(false),
            "date_nanos" => date(true),
            "boolean" => Self::Boolean {
                lenient: capabilities.has_lenient_booleans(),
            },
            "ip" => Self::Ip,
            "binary" => Self::Binary,
            "dense_vector" | "knn_vector" => Self::Vector,
            "geo_point" => Self::Point(PointPart::Whole),
            "flattened" | "flat_object" | "geo_shape" => Self::Json { nested: false },
            _ => Self::Text,
        }
    }

    /// How values of `ty` are written where no mapping says: times as ISO text, the rest as they
    /// are.
    pub fn for_type(ty: &Type) -> Self {
        static ISO: LazyLock<Arc<DateFormat>> =
            LazyLock::new(|| Arc::new(DateFormat::of_field(None, None, false)));
        match ty.element().unwrap_or(ty) {
            Type::Date | Type::Timestamp | Type::Timestamptz => Self::Date {
                format: Arc::clone(&ISO),
                nanos: false,
            },
            _ => Self::Json { nested: false },
        }
    }

    /// The SQL type of one value, unless a definition or another index says otherwise.
    pub fn sql_type(&self) -> Type {
        match self {
            Self::Text => Type::Text,
            Self::Integer { bits: ..=16 } => Type::Int2,
            Self::Integer { bits: ..=32 } => Type::Int4,
            Self::Integer { .. } => Type::Int8,
            Self::UnsignedLong => Type::Numeric(None),
            Self::HalfFloat | Self::Float => Type::Float4,
            Self::Point(PointPart::Whole) | Self::Json { .. } => Type::Jsonb,
            Self::Double | Self::ScaledFloat { .. } | Self::Point(_) => Type::Float8,
            Self::Date { .. } => Type::Timestamptz,
            Self::Boolean { .. } => Type::Bool,
            Self::Ip => Type::Inet,
            Self::Binary => Type::Bytea,
            Self::Vector => Type::Float4.array(),
        }
    }

    /// The mapping type that indexes values of this kind.
    pub fn mapping_type(&self) -> &'static str {
        match self {
            Self::Text => "keyword",
            Self::Integer { bits: ..=8 } => "byte",
            Self::Integer { bits: ..=16 } => "short",
            Self::Integer { bits: ..=32 } => "integer",
            Self::Integer { .. } => "long",
            Self::UnsignedLong => "unsigned_long",
            Self::HalfFloat => "half_float",
            Self::Float => "float",
            Self::Double => "double",
            Self::ScaledFloat { .. } => "scaled_float",
            Self::Date { nanos: false, .. } => "date",
            Self::Date { nanos: true, .. } => "date_nanos",
            Self::Boolean { .. } => "boolean",
            Self::Ip => "ip",
            Self::Binary => "binary",
            Self::Vector => "dense_vector",
            Self::Point(_) => "geo_point",
            Self::Json { nested: true } => "nested",
            Self::Json { nested: false } => "object",
        }
    }

    /// `None` for strings and addresses, and for the kinds that we never have the cluster
    /// aggregate.
    pub fn value_type(&self) -> Option<ValueType> {
        match self {
            Self::Integer { .. } => Some(ValueType::Long),
            Self::Date { .. } => Some(ValueType::Date),
            Self::HalfFloat | Self::Float | Self::Double => Some(ValueType::Double),
            Self::Boolean { .. } => Some(ValueType::Boolean),
            Self::Text
            | Self::UnsignedLong
            | Self::ScaledFloat { .. }
            | Self::Ip
            | Self::Binary
            | Self::Vector
            | Self::Point(_)
            | Self::Json { .. } => None,
        }
    }

    /// Whether both put the same value into the index, however documents spell it.
    pub(crate) fn indexes_like(&self, other: &Self) -> bool {
        match self {
            Self::Date { nanos, .. } => {
                matches!(other, Self::Date { nanos: same, .. } if same == nanos)
            }
            Self::Text
            | Self::Integer { .. }
            | Self::UnsignedLong
            | Self::HalfFloat
            | Self::Float
            | Self::Double
            | Self::ScaledFloat { .. }
            | Self::Boolean { .. }
            | Self::Ip
            | Self::Binary
            | Self::Vector
            | Self::Point(_)
            | Self::Json { .. } => self == other,
        }
    }
}
