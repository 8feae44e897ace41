//! The mapping of a column, from a PostgreSQL, Elasticsearch or Spark type.

use elastigres_syntax::TypeName;
use elastigres_types::{Column, Error, Result, SqlState, Type};
use serde_json::{Map, Value as Json, json};

/// The most UTF-16 units that are sure to fit Lucene's limit on a term.
const KEYWORD_LIMIT: u64 = 8191;
const DEFAULT_SCALING_FACTOR: i64 = 100;
const MOST_DIMENSIONS: i64 = 4096;

/// A column of a table that is being defined.
#[derive(Debug, Clone)]
pub struct NewColumn {
    pub(super) name: String,
    pub(super) mapping: Json,
    /// The SQL columns that it becomes: itself, or the leaves of a struct or point.
    pub(super) shown: Vec<Column>,
    pub(super) not_null: bool,
    /// The `n` of a `vector(n)`, whose mapping depends on the cluster.
    pub(super) dimensions: Option<usize>,
}

impl NewColumn {
    /// A column as CREATE TABLE writes it.
    pub fn declared(name: &str, type_name: &TypeName, not_null: bool) -> Result<Self> {
        let leaf = |mapping, ty| Self {
            not_null,
            ..Self::leaf(name, mapping, ty)
        };
        Ok(match type_name {
            TypeName::Named { name: spelling, .. }
                if ["geo_point", "geometry", "geography"].contains(&&**spelling) =>
            {
                Self {
                    not_null,
                    ..Self::point(name)
                }
            }
            TypeName::Named {
                name: spelling,
                arguments,
            } if spelling == "vector" => {
                let [length @ 1..=MOST_DIMENSIONS] = arguments[..] else {
                    let error = Error::new(
                        SqlState::InvalidParameterValue,
                        format!("column \"{name}\" needs its vectors' length"),
                    );
                    return Err(error.with_hint(format!(
                        "Write vector(n), with n from 1 to {MOST_DIMENSIONS}."
                    )));
                };
                let unindexed = json!({"type": "float", "index": false, "doc_values": false});
                Self {
                    dimensions: Some(length as usize),
                    ..leaf(unindexed, Type::Float4.array())
                }
            }
            TypeName::Named {
                name: spelling,
                arguments,
            } => match foreign_type(spelling, arguments) {
                Some((mapping, ty)) => leaf(mapping, ty),
                None => {
                    let ty = type_name.to_type().map_err(|error| {
                        error.with_hint(
                            "Use a PostgreSQL, Elasticsearch or Spark type, \
                             such as keyword, text or bigint.",
                        )
                    })?;
                    leaf(mapping_of(&ty)?, ty)
                }
            },
            TypeName::Array(element) => Self::declared(name, element, not_null)?.repeated(),
            TypeName::Map(..) => leaf(mapping_of(&Type::Jsonb)?, Type::Jsonb),
            TypeName::Struct(fields) => {
                let member = |(field, ty): &(elastigres_types::Name, TypeName)| {
                    Self::declared(&format!("{name}.{field}"), ty, false)
                };
                Self::object(name, fields.iter().map(member).collect::<Result<_>>()?)
            }
        })
    }

    /// A column of a query's result. Its strings may be of any length.
    pub fn inferred(name: &str, ty: &Type) -> Result<Self> {
        Ok(match ty {
            Type::Record(fields) => {
                let members = fields
                    .iter()
                    .map(|field| Self::inferred(&format!("{name}.{}", field.name), &field.ty));
                Self::object(name, members.collect::<Result<_>>()?)
            }
            Type::Varchar(None) | Type::Name | Type::InternalChar | Type::Unknown => {
                Self::inferred(name, &Type::Text)?
            }
            Type::Varchar(Some(length)) if u64::from(*length) > KEYWORD_LIMIT => {
                Self::leaf(name, mapping_of(&Type::Text)?, ty.clone())
            }
            Type::Geometry => Self::point(name),
            Type::Oid | Type::Xid => Self::inferred(name, &Type::Int8)?,
            _ => match ty.element() {
                Some(element) => Self::inferred(name, element)?.repeated(),
                None => Self::leaf(name, mapping_of(ty)?, ty.clone()),
            },
        })
    }

    fn point(name: &str) -> Self {
        Self {
            shown: ["lat", "lon"]
                .map(|part| Column::new(format!("{name}.{part}"), Type::Float8))
                .into(),
            ..Self::leaf(name, json!({"type": "geo_point"}), Type::Jsonb)
        }
    }

    fn leaf(name: &str, mapping: Json, ty: Type) -> Self {
        Self {
            name: name.to_owned(),
            mapping,
            shown: vec![Column::new(name, ty)],
            not_null: false,
            dimensions: None,
        }
    }

    fn object(name: &str, members: Vec<Self>) -> Self {
        let entry = |member: &Self| {
            (
                member.name[name.len() + 1..].to_owned(),
                member.mapping.clone(),
            )
        };
        let mapping = json!({"properties": members.iter().map(entry).collect::<Map<_, _>>()});
        Self {
            shown: members
                .into_iter()
                .flat_map(|member| member.shown)
                .collect(),
            ..Self::leaf(name, mapping, Type::Jsonb)
        }
    }

    /// An array of this column's values. An array of objects is one jsonb column.
    fn repeated(mut self) -> Self {
        if self.mapping["properties"].is_object() {
            self.mapping["type"] = "nested".into();
        }
        let ty = match &self.shown[..] {
            [only]
                if only.name == self.name
                    && only.ty.element().is_none()
                    && !matches!(only.ty, Type::Jsonb | Type::Json) =>
            {
                only.ty.clone().array()
            }
            _ => Type::Jsonb,
        };
        Self {
            shown: vec![Column::new(&*self.name, ty)],
            ..self
        }
    }
}

/// The mapping and SQL type for an Elasticsearch or Spark type name. A name that PostgreSQL has too
/// keeps PostgreSQL's meaning.
fn foreign_type(name: &str, arguments: &[i64]) -> Option<(Json, Type)> {
    let plain = |mapping_type: &str, ty| Some((json!({"type": mapping_type}), ty));
    match (name, arguments) {
        ("keyword" | "string", []) => plain("keyword", Type::Text),
        ("wildcard" | "match_only_text" | "search_as_you_type", []) => plain(name, Type::Text),
        ("byte" | "tinyint", []) => plain("byte", Type::Int2),
        ("short", []) => plain(name, Type::Int2),
        ("long", []) => plain(name, Type::Int8),
        ("unsigned_long", []) => plain(name, Type::Numeric(None)),
        ("half_float", []) => plain(name, Type::Float4),
        ("double", []) => plain(name, Type::Float8),
        ("scaled_float", [] | [_]) => Some((
            json!({
                "type": name,
                "scaling_factor": arguments.first().unwrap_or(&DEFAULT_SCALING_FACTOR),
            }),
            Type::Float8,
        )),
        ("date_nanos", []) => plain(name, Type::Timestamptz),
        ("ip", []) => plain(name, Type::Inet),
        ("binary", []) => plain(name, Type::Bytea),
        ("object" | "nested" | "flattened" | "flat_object" | "geo_shape", []) => {
            plain(name, Type::Jsonb)
        }
        ("dense_vector", [dimensions]) => Some((
            json!({"type": name, "dims": dimensions}),
            Type::Float4.array(),
        )),
        ("knn_vector", [dimensions]) => Some((
            json!({"type": name, "dimension": dimensions}),
            Type::Float4.array(),
        )),
        _ => None,
    }
}

fn mapping_of(ty: &Type) -> Result<Json> {
    let mapping_type = match ty {
        Type::Text => {
            return Ok(json!({
                "type": "text",
                "fields": {"keyword": {"type": "keyword", "ignore_above": KEYWORD_LIMIT}},
            }));
        }
        Type::Date => return Ok(json!({"type": "date", "format": "strict_date"})),
        // The cluster does not parse a disabled object, so it can hold any JSON and adds no fields.
        Type::Json | Type::Jsonb => return Ok(json!({"type": "object", "enabled": false})),
        Type::Bool => "boolean",
        Type::Int2 => "short",
        Type::Int4 => "integer",
        Type::Int8 => "long",
        Type::Float4 => "float",
        // The index rounds a numeric to a double, but `_source` keeps all its digits.
        Type::Float8 | Type::Numeric(_) => "double",
        Type::Timestamp | Type::Timestamptz => "date",
        Type::Inet => "ip",
        Type::Bytea => "binary",
        Type::Varchar(_)
        | Type::Char(_)
        | Type::Uuid
        | Type::Time
        | Type::Interval
        | Type::Cidr => "keyword",
        other => {
            let error = Error::new(
                SqlState::FeatureNotSupported,
                format!("an index cannot hold a column of type {other}"),
            );
            return Err(error.with_hint("Cast the column to text."));
        }
    };
    Ok(json!({"type": mapping_type}))
}
