//! Writes rows as JSON documents, with each value in a form that its field takes unchanged.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use elastigres_catalog::date::DateFormat;
use elastigres_catalog::{FieldKind, TableColumn};
use elastigres_types::geo::Geometry;
use elastigres_types::{Column, Error, Result, SqlState, Type, Value, Zone};
use serde_json::json;

const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The shape of the documents that a list of columns makes.
#[derive(Debug, Default)]
pub(super) struct DocumentShape {
    /// Each with its quoted name and colon.
    members: Vec<(Vec<u8>, Member)>,
}

#[derive(Debug)]
enum Member {
    Leaf(Leaf),
    Object(DocumentShape),
}

/// A column as a document holds it.
#[derive(Debug, Clone)]
pub(super) struct Leaf {
    /// Its position in the rows.
    pub position: usize,
    name: String,
    pub path: String,
    ty: Type,
    kind: FieldKind,
    dimensions: Option<usize>,
    style: Option<Schemaless>,
}

/// How values are written when the mapping has no say: times as epoch milliseconds.
#[derive(Debug, Clone)]
pub(super) struct Schemaless {
    /// Of the times and dates that have none.
    pub zone: Zone,
    pub writes_nulls: bool,
}

impl DocumentShape {
    /// 42701 if one column is, or lies within, another.
    pub(super) fn new(leaves: impl IntoIterator<Item = Leaf>) -> Result<Self> {
        let mut root = Self::default();
        for leaf in leaves {
            let (path, name) = (leaf.path.clone(), leaf.name.clone());
            root.insert(&path, leaf).ok_or_else(|| {
                Error::new(
                    SqlState::DuplicateColumn,
                    format!("column \"{name}\" specified more than once"),
                )
                .with_hint("Give an object as a whole or by its leaves, not both.")
            })?;
        }
        Ok(root)
    }

    pub(super) fn write(
        &self,
        columns: &[ArrayRef],
        row: usize,
        writes_nulls: bool,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        out.push(b'{');
        let start = out.len();
        for (key, member) in &self.members {
            let is_null = member.is_null(columns, row);
            if is_null && !writes_nulls {
                continue;
            }
            if out.len() > start {
                out.push(b',');
            }
            out.extend_from_slice(key);
            match member {
                _ if is_null => out.extend_from_slice(b"null"),
                Member::Leaf(leaf) => leaf.write(&columns[leaf.position], row, out)?,
                Member::Object(shape) => shape.write(columns, row, writes_nulls, out)?,
            }
        }
        out.push(b'}');
        Ok(())
    }

    fn insert(&mut self, path: &str, leaf: Leaf) -> Option<()> {
        let (name, rest) = path
            .split_once('.')
            .map_or((path, None), |(name, rest)| (name, Some(rest)));
        let mut key = Vec::new();
        write_string(name, &mut key);
        key.push(b':');
        let at = self.members.iter().position(|(known, _)| *known == key);
        match (at, rest) {
            (None, None) => self.members.push((key, Member::Leaf(leaf))),
            (None, Some(rest)) => {
                let mut inner = Self::default();
                inner.insert(rest, leaf)?;
                self.members.push((key, Member::Object(inner)));
            }
            (Some(at), rest) => match &mut self.members[at].1 {
                Member::Object(inner) => inner.insert(rest?, leaf)?,
                Member::Leaf(_) => return None,
            },
        }
        Some(())
    }
}

impl Member {
    /// An object of nothing but NULLs is NULL, which is the only way that a point can be.
    fn is_null(&self, columns: &[ArrayRef], row: usize) -> bool {
        match self {
            Self::Leaf(leaf) => columns[leaf.position].is_null(row),
            Self::Object(shape) => shape
                .members
                .iter()
                .all(|(_, member)| member.is_null(columns, row)),
        }
    }
}

impl Leaf {
    /// `ty` is the type that the rows have for the column.
    pub(super) fn new(position: usize, column: &TableColumn, ty: &Type) -> Self {
        // The last index behind an alias or data stream is the one that is written to.
        let kind = column
            .fields()
            .last()
            .map_or(FieldKind::Text, |field| field.kind.clone());
        let path = if matches!(kind, FieldKind::Point(_)) {
            &column.name
        } else {
            column.path()
        };
        Self {
            position,
            name: column.name.clone(),
            path: path.to_owned(),
            ty: ty.clone(),
            kind,
            dimensions: column.fields().last().and_then(|field| field.dimensions),
            style: None,
        }
    }

    /// A value that goes to no field.
    pub(super) fn unmapped(position: usize, name: &str, kind: FieldKind, ty: Type) -> Self {
        Self {
            position,
            name: name.to_owned(),
            path: name.to_owned(),
            ty,
            kind,
            dimensions: None,
            style: None,
        }
    }

    /// `mapped` is the table's column of this name, if it has one.
    pub(super) fn schemaless(
        position: usize,
        column: &Column,
        mapped: Option<&TableColumn>,
        style: &Schemaless,
    ) -> Self {
        let kind = mapped
            .and_then(|mapped| mapped.fields().last())
            .map(|field| field.kind.clone());
        let kind = kind
            .filter(|kind| matches!(kind, FieldKind::Date { .. }))
            .unwrap_or_else(|| FieldKind::for_type(&column.ty));
        Self {
            style: Some(style.clone()),
            ..Self::unmapped(position, &column.name, kind, column.ty.clone())
        }
    }

    pub(super) fn write(&self, column: &ArrayRef, row: usize, out: &mut Vec<u8>) -> Result<()> {
        if let (Type::Text | Type::Varchar(_), Some(strings)) =
            (&self.ty, column.as_string_opt::<i32>())
            && strings.is_valid(row)
        {
            write_string(strings.value(row), out);
            return Ok(());
        }
        self.write_value(&Value::at(column, row, &self.ty), &self.ty, &self.kind, out)
    }

    fn write_value(
        &self,
        value: &Value,
        ty: &Type,
        kind: &FieldKind,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let misfit = |state, limit: &str| {
            let message = format!(
                "{} does not fit column \"{}\", which is mapped as {}",
                value.to_text(ty, &Zone::utc()),
                self.name,
                kind.mapping_type()
            );
            Err(Error::new(state, message).with_hint(format!("The field takes only {limit}.")))
        };
        if let Some((state, limit)) = exceeded_limit(value, kind) {
            return misfit(state, limit);
        }
        match (value, kind) {
            (Value::Null, _) => out.extend_from_slice(b"null"),
            (Value::Bool(flag), _) => out.extend_from_slice(if *flag { b"true" } else { b"false" }),
            (Value::Int2(_) | Value::Int4(_) | Value::Int8(_) | Value::Oid(_), _) => {
                out.extend_from_slice(
                    itoa::Buffer::new()
                        .format(value.as_i64().unwrap_or_default())
                        .as_bytes(),
                );
            }
            (Value::Float4(number), _) if number.is_finite() => {
                out.extend_from_slice(ryu::Buffer::new().format_finite(*number).as_bytes())
            }
            (Value::Float8(number), _) if number.is_finite() => {
                out.extend_from_slice(ryu::Buffer::new().format_finite(*number).as_bytes())
            }
            (Value::Float4(_) | Value::Float8(_), _) => {
                return misfit(SqlState::NumericValueOutOfRange, "finite numbers");
            }
            (Value::Numeric(number), _) => match number.to_string() {
                text if text.parse::<f64>().is_ok_and(f64::is_finite) => {
                    out.extend_from_slice(text.as_bytes())
                }
                _ => {
                    return misfit(
                        SqlState::NumericValueOutOfRange,
                        "finite numbers below 1e308",
                    );
                }
            },
            (
                Value::Date(_) | Value::Timestamp(_) | Value::Timestamptz(_),
                FieldKind::Date { format, nanos },
            ) => {
                let micros = value.as_i64().and_then(|count| {
                    count.checked_mul(if *ty == Type::Date { MICROS_PER_DAY } else { 1 })
                });
                let micros = match &self.style {
                    Some(style) if *ty != Type::Timestamptz => {
                        micros.map(|local| style.zone.to_instant(local))
                    }
                    _ => micros,
                };
                let is_in_range = |micros: &i64| {
                    if *nanos {
                        (0..i64::MAX / 1000).contains(micros)
                    } else {
                        ![i64::MIN, i64::MAX].contains(micros)
                    }
                };
                let micros = micros.filter(is_in_range);
                if let Some(millis) = micros
                    .filter(|_| self.style.is_some())
                    .map(|micros| micros.div_euclid(1000))
                    && reads_as_millis(format, millis)
                {
                    out.extend_from_slice(itoa::Buffer::new().format(millis).as_bytes());
                    return Ok(());
                }
                match micros.and_then(|micros| format.format(micros)) {
                    Some(text) => write_string(&text, out),
                    None if *nanos => {
                        return misfit(SqlState::DatetimeFieldOverflow, "times from 1970 to 2262");
                    }
                    None => {
                        return misfit(
                            SqlState::DatetimeFieldOverflow,
                            &format!("finite times that the format {} can express", format.text()),
                        );
                    }
                }
            }
            (Value::Text(json), _) if matches!(ty, Type::Json | Type::Jsonb) => {
                write_json(json, out)
            }
            (_, FieldKind::Point(_)) if *ty == Type::Geometry => match Geometry::of(value) {
                Some(Geometry::Point([lon, lat])) => {
                    write_json(&json!({"lat": lat, "lon": lon}).to_string(), out)
                }
                _ => {
                    let error = Error::new(
                        SqlState::DatatypeMismatch,
                        format!("column \"{}\" holds only points", self.name),
                    );
                    return Err(error.with_hint("To keep a polygon as GeoJSON, cast it to jsonb."));
                }
            },
            _ if *ty == Type::Geometry
                && let Some(geometry) = Geometry::of(value) =>
            {
                write_json(&geometry.to_geojson(usize::MAX), out)
            }
            (Value::Array(items), _)
                if let Some(length) = self.dimensions.filter(|length| *length != items.len()) =>
            {
                let message = format!(
                    "expected {length} dimensions, not {}, for column \"{}\"",
                    items.len(),
                    self.name
                );
                return Err(Error::new(SqlState::DataException, message)
                    .with_hint("Give a vector of that length."));
            }
            (Value::Bytea(bytes), _) => write_string(&STANDARD.encode(bytes), out),
            (Value::Array(items), _) => {
                write_list(b"[]", items, out, |item, out| {
                    self.write_value(item, ty.element().unwrap_or(ty), kind, out)
                })?;
            }
            (Value::Record(values), _) if let Type::Record(fields) = ty => {
                let writes_nulls = self.style.as_ref().is_none_or(|style| style.writes_nulls);
                write_list(
                    b"{}",
                    fields
                        .iter()
                        .zip(values)
                        .filter(|(_, value)| writes_nulls || !value.is_null()),
                    out,
                    |(field, value), out| {
                        write_string(&field.name, out);
                        out.push(b':');
                        self.write_value(value, &field.ty, &FieldKind::for_type(&field.ty), out)
                    },
                )?;
            }
            (other, _) => write_string(&other.to_text(ty, &Zone::utc()), out),
        }
        Ok(())
    }
}

/// What a field takes, if that is less than its column's type has and `value` is not among it.
fn exceeded_limit(value: &Value, kind: &FieldKind) -> Option<(SqlState, &'static str)> {
    let range = |limit| (SqlState::NumericValueOutOfRange, limit);
    match kind {
        FieldKind::Integer { bits: 8 } => {
            matches!(value, Value::Int2(number) if i8::try_from(*number).is_err())
                .then(|| range("-128 to 127"))
        }
        FieldKind::HalfFloat => matches!(value, Value::Float4(number) if number.abs() >= 65520.0)
            .then(|| range("-65504 to 65504")),
        FieldKind::UnsignedLong => {
            matches!(value, Value::Numeric(number) if number.to_string().parse::<u64>().is_err())
                .then(|| range("whole numbers from 0 to 2^64 - 1"))
        }
        FieldKind::Ip => {
            matches!(value, Value::Text(address) if address.contains('/')).then_some((
                SqlState::InvalidParameterValue,
                "addresses without a netmask",
            ))
        }
        // A value's fit for these shows as it is converted.
        FieldKind::Date { .. } | FieldKind::Point(_) | FieldKind::Vector => None,
        FieldKind::Text
        | FieldKind::Integer { .. }
        | FieldKind::Float
        | FieldKind::Double
        | FieldKind::ScaledFloat { .. }
        | FieldKind::Boolean { .. }
        | FieldKind::Binary
        | FieldKind::Json { .. } => None,
    }
}

/// A field's format may read the number otherwise, as a year perhaps, or not at all.
fn reads_as_millis(format: &DateFormat, millis: i64) -> bool {
    format.parse(itoa::Buffer::new().format(millis)) == Some(millis * 1000)
}

fn write_list<T>(
    brackets: &[u8; 2],
    items: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    write: impl Fn(T, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    out.push(brackets[0]);
    for (at, item) in items.into_iter().enumerate() {
        if at > 0 {
            out.push(b',');
        }
        write(item, out)?;
    }
    out.push(brackets[1]);
    Ok(())
}

pub(super) fn write_string(text: &str, out: &mut impl Write) {
    serde_json::to_writer(out, text).expect("writing to memory cannot fail");
}

/// A bulk needs each document on one line. JSON has line breaks only between tokens.
pub(super) fn write_json(json: &str, out: &mut Vec<u8>) {
    out.extend(json.bytes().map(|byte| {
        if matches!(byte, b'\n' | b'\r') {
            b' '
        } else {
            byte
        }
    }));
}
