//! PostgreSQL's types: the one table behind RowDescription, pg_type and information_schema.

mod names;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};

use crate::Column;

/// A SQL type. [`Type::arrow`] says how its values are held in a column.
#[derive(
    Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub enum Type {
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    /// With precision and scale, if declared.
    Numeric(Option<(u16, i16)>),
    Text,
    Varchar(Option<u32>),
    /// Blank-padded `character(n)`.
    Char(Option<u32>),
    /// The one-byte `"char"` of the system catalogs.
    InternalChar,
    Name,
    Bytea,
    Date,
    Time,
    Timestamp,
    Timestamptz,
    Interval,
    Inet,
    Cidr,
    Uuid,
    Json,
    Jsonb,
    Oid,
    Xid,
    Regclass,
    Regtype,
    Regproc,
    Regnamespace,
    Regrole,
    Int2Vector,
    OidVector,
    /// `pg_node_tree`, held as text.
    NodeTree,
    /// Held as text.
    AclItem,
    /// PostGIS's `geometry` and `geography`, held as [`crate::geo::Geometry`] encodes it.
    Geometry,
    Void,
    /// A quoted literal, NULL or parameter whose context has not given it a type yet.
    Unknown,
    Record(Arc<[Column]>),
    /// An array of one dimension, whose subscripts start at 1.
    Array(Box<Type>),
}

struct Entry {
    ty: Type,
    oid: u32,
    array_oid: u32,
    typname: &'static str,
    sql_name: &'static str,
    length: i16,
    category: char,
}

const fn entry(
    ty: Type,
    (oid, array_oid): (u32, u32),
    typname: &'static str,
    sql_name: &'static str,
    length: i16,
    category: char,
) -> Entry {
    Entry {
        ty,
        oid,
        array_oid,
        typname,
        sql_name,
        length,
        category,
    }
}

#[rustfmt::skip]
static TYPES: [Entry; 37] = [
    entry(Type::Bool, (16, 1000), "bool", "boolean", 1, 'B'),
    entry(Type::Int2, (21, 1005), "int2", "smallint", 2, 'N'),
    entry(Type::Int4, (23, 1007), "int4", "integer", 4, 'N'),
    entry(Type::Int8, (20, 1016), "int8", "bigint", 8, 'N'),
    entry(Type::Text, (25, 1009), "text", "text", -1, 'S'),
    entry(Type::Float4, (700, 1021), "float4", "real", 4, 'N'),
    entry(Type::Float8, (701, 1022), "float8", "double precision", 8, 'N'),
    entry(Type::Numeric(None), (1700, 1231), "numeric", "numeric", -1, 'N'),
    entry(Type::Varchar(None), (1043, 1015), "varchar", "character varying", -1, 'S'),
    entry(Type::Char(None), (1042, 1014), "bpchar", "character", -1, 'S'),
    entry(Type::InternalChar, (18, 1002), "char", "\"char\"", 1, 'Z'),
    entry(Type::Name, (19, 1003), "name", "name", 64, 'S'),
    entry(Type::Bytea, (17, 1001), "bytea", "bytea", -1, 'U'),
    entry(Type::Date, (1082, 1182), "date", "date", 4, 'D'),
    entry(Type::Time, (1083, 1183), "time", "time without time zone", 8, 'D'),
    entry(Type::Timestamp, (1114, 1115), "timestamp", "timestamp without time zone", 8, 'D'),
    entry(Type::Timestamptz, (1184, 1185), "timestamptz", "timestamp with time zone", 8, 'D'),
    entry(Type::Interval, (1186, 1187), "interval", "interval", 16, 'T'),
    entry(Type::Inet, (869, 1041), "inet", "inet", -1, 'I'),
    entry(Type::Cidr, (650, 651), "cidr", "cidr", -1, 'I'),
    entry(Type::Uuid, (2950, 2951), "uuid", "uuid", 16, 'U'),
    entry(Type::Json, (114, 199), "json", "json", -1, 'U'),
    entry(Type::Jsonb, (3802, 3807), "jsonb", "jsonb", -1, 'U'),
    entry(Type::Oid, (26, 1028), "oid", "oid", 4, 'N'),
    entry(Type::Xid, (28, 1011), "xid", "xid", 4, 'U'),
    entry(Type::Regclass, (2205, 2210), "regclass", "regclass", 4, 'N'),
    entry(Type::Regtype, (2206, 2211), "regtype", "regtype", 4, 'N'),
    entry(Type::Regproc, (24, 1008), "regproc", "regproc", 4, 'N'),
    entry(Type::Regnamespace, (4089, 4090), "regnamespace", "regnamespace", 4, 'N'),
    entry(Type::Regrole, (4096, 4097), "regrole", "regrole", 4, 'N'),
    entry(Type::Int2Vector, (22, 1006), "int2vector", "int2vector", -1, 'A'),
    entry(Type::OidVector, (30, 1013), "oidvector", "oidvector", -1, 'A'),
    entry(Type::NodeTree, (194, 0), "pg_node_tree", "pg_node_tree", -1, 'Z'),
    entry(Type::AclItem, (1033, 1034), "aclitem", "aclitem", 12, 'U'),
    // An extension's type has no fixed OID, so these are chosen from below the range that
    // PostgreSQL gives to users' objects.
    entry(Type::Geometry, (16_000, 16_001), "geometry", "geometry", -1, 'U'),
    entry(Type::Void, (2278, 0), "void", "void", 4, 'P'),
    entry(Type::Unknown, (705, 0), "unknown", "unknown", -2, 'X'),
];
static RECORD: Entry = entry(Type::Unknown, (2249, 2287), "record", "record", -1, 'P');

/// The header length that PostgreSQL adds to the modifier of a variable-length type.
const MODIFIER_BASE: i32 = 4;

impl Type {
    /// Every type that has a row in pg_type, arrays included.
    pub fn all() -> impl Iterator<Item = Type> {
        let scalars = TYPES
            .iter()
            .map(|entry| entry.ty.clone())
            .chain([Type::Record(Arc::new([]))]);
        let arrays = scalars
            .clone()
            .filter(|ty| ty.array_oid() != 0)
            .map(Type::array);
        scalars.chain(arrays)
    }

    /// The type of an array of this type.
    pub fn array(self) -> Type {
        Type::Array(Box::new(self))
    }

    /// The type of the elements of an array or vector.
    pub fn element(&self) -> Option<&Type> {
        match self {
            Type::Array(element) => Some(element),
            Type::Int2Vector => Some(&Type::Int2),
            Type::OidVector => Some(&Type::Oid),
            _ => None,
        }
    }

    pub fn oid(&self) -> u32 {
        match self {
            Type::Array(element) => element.array_oid(),
            _ => self.entry().oid,
        }
    }

    /// `pg_type.typarray`: 0 if there is no array of this type.
    pub fn array_oid(&self) -> u32 {
        match self {
            Type::Array(_) => 0,
            _ => self.entry().array_oid,
        }
    }

    pub fn from_oid(oid: u32) -> Option<Type> {
        Type::all().find(|ty| ty.oid() == oid)
    }

    /// `pg_type.typname`.
    pub fn typname(&self) -> String {
        match self {
            Type::Array(element) => format!("_{}", element.typname()),
            _ => self.entry().typname.to_owned(),
        }
    }

    pub fn from_typname(name: &str) -> Option<Type> {
        match name.strip_prefix('_') {
            Some(element) => Type::from_typname(element)
                .filter(|ty| ty.array_oid() != 0)
                .map(Type::array),
            None if name == RECORD.typname => Some(Type::Record(Arc::new([]))),
            None => TYPES
                .iter()
                .find(|entry| entry.typname == name)
                .map(|entry| entry.ty.clone()),
        }
    }

    /// `pg_type.typlen`: the size in bytes, or negative if it varies.
    pub fn length(&self) -> i16 {
        match self {
            Type::Array(_) => -1,
            _ => self.entry().length,
        }
    }

    /// `pg_type.typcategory`.
    pub fn category(&self) -> char {
        match self {
            Type::Array(_) => 'A',
            _ => self.entry().category,
        }
    }

    /// `pg_type.typispreferred`.
    pub fn is_preferred(&self) -> bool {
        matches!(
            self,
            Type::Bool
                | Type::Text
                | Type::Float8
                | Type::Oid
                | Type::Timestamptz
                | Type::Interval
                | Type::Inet
        )
    }

    /// `pg_attribute.atttypmod`: -1 if there is none.
    pub fn modifier(&self) -> i32 {
        match self {
            Type::Numeric(Some((precision, scale))) => {
                ((i32::from(*precision) << 16) | (i32::from(*scale) & 0x7ff)) + MODIFIER_BASE
            }
            Type::Varchar(Some(length)) | Type::Char(Some(length)) => {
                *length as i32 + MODIFIER_BASE
            }
            Type::Array(element) => element.modifier(),
            _ => -1,
        }
    }

    /// The type with the length or precision that [`Type::modifier`] encodes.
    pub fn with_modifier(&self, modifier: i32) -> Type {
        let packed = (modifier >= MODIFIER_BASE).then(|| modifier - MODIFIER_BASE);
        match self {
            Type::Numeric(_) => Type::Numeric(packed.map(|packed| {
                (
                    (packed >> 16) as u16,
                    (((packed & 0x7ff) ^ 1024) - 1024) as i16,
                )
            })),
            Type::Varchar(_) => Type::Varchar(packed.map(|length| length as u32)),
            Type::Char(_) => Type::Char(packed.map(|length| length as u32)),
            Type::Array(element) => element.with_modifier(modifier).array(),
            other => other.clone(),
        }
    }

    /// The type without its length or precision.
    pub fn base(&self) -> Type {
        self.with_modifier(-1)
    }

    /// How a column of this type is held.
    ///
    /// numeric, inet, uuid and jsonb are held as their canonical text. An interval is held in its
    /// binary wire form, since Arrow's nanoseconds cannot span its range.
    pub fn arrow(&self) -> DataType {
        match self {
            Type::Bool => DataType::Boolean,
            Type::Int2 => DataType::Int16,
            Type::Int4 => DataType::Int32,
            Type::Int8 => DataType::Int64,
            Type::Float4 => DataType::Float32,
            Type::Float8 => DataType::Float64,
            Type::Oid | Type::Xid => DataType::UInt32,
            Type::Bytea | Type::Interval => DataType::Binary,
            Type::Date => DataType::Date32,
            Type::Time => DataType::Time64(TimeUnit::Microsecond),
            Type::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Type::Timestamptz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Type::Record(columns) => DataType::Struct(record_fields(columns)),
            _ => match self.element() {
                Some(element) => DataType::new_list(element.arrow(), true),
                None => DataType::Utf8,
            },
        }
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Type::Int2 | Type::Int4 | Type::Int8)
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Type::Float4 | Type::Float8)
    }

    pub fn is_number(&self) -> bool {
        matches!(
            self,
            Type::Int2 | Type::Int4 | Type::Int8 | Type::Numeric(_) | Type::Float4 | Type::Float8
        )
    }

    pub fn is_string(&self) -> bool {
        matches!(
            self,
            Type::Text | Type::Varchar(_) | Type::Char(_) | Type::Name
        )
    }

    /// Whether this is one of the oid types that print as a name.
    pub fn is_reg(&self) -> bool {
        matches!(
            self,
            Type::Regclass | Type::Regtype | Type::Regproc | Type::Regnamespace | Type::Regrole
        )
    }

    fn entry(&self) -> &'static Entry {
        let kind = std::mem::discriminant(self);
        match self {
            Type::Record(_) => &RECORD,
            Type::Array(element) => element.entry(),
            _ => TYPES
                .iter()
                .find(|entry| std::mem::discriminant(&entry.ty) == kind)
                .expect("every type is in the table"),
        }
    }
}

/// Fields are numbered, so that records that differ only in their names have one Arrow type.
pub(crate) fn record_fields(columns: &[Column]) -> Fields {
    columns
        .iter()
        .enumerate()
        .map(|(index, column)| Field::new(format!("f{index}"), column.ty.arrow(), true))
        .collect()
}

/// Spelled as `format_type` does.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.entry().sql_name;
        match self {
            Type::Array(element) => write!(f, "{element}[]"),
            Type::Numeric(Some((precision, scale))) => write!(f, "{name}({precision},{scale})"),
            Type::Varchar(Some(length)) | Type::Char(Some(length)) => write!(f, "{name}({length})"),
            _ => f.write_str(name),
        }
    }
}
