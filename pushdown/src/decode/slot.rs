//! One column being built, with what the current document has given it so far.

use datafusion::arrow::array::ArrayRef;
use elastigres_catalog::{FieldKind, Point, PointPart, ValueType};
use elastigres_cluster::json::Scalar;
use elastigres_types::{ColumnBuilder, Error, SqlState, Type, Value, canonical_jsonb};

use super::{Fetch, merge_json};
use crate::read::Failure;

/// A slot, and how the current index holds its values.
#[derive(Debug, Clone)]
pub(super) struct SlotTarget {
    pub slot: usize,
    pub kind: FieldKind,
    pub ignore_malformed: bool,
}

#[derive(Debug)]
pub(super) struct Slot {
    builder: ColumnBuilder,
    /// The column's type, or that of its elements.
    ty: Type,
    is_array: bool,
    /// The builder has the current row's value already.
    filled: bool,
    elements: Option<Vec<Value>>,
    captured: Vec<String>,
}

#[derive(Debug)]
pub(super) enum Fault {
    SeveralValues { slot: usize },
    Malformed { slot: usize, value: Box<str> },
    Other(Box<Failure>),
}

impl Slot {
    pub(super) fn new(ty: &Type) -> Self {
        Self {
            builder: ColumnBuilder::new(ty),
            ty: ty.element().unwrap_or(ty).clone(),
            is_array: ty.element().is_some(),
            filled: false,
            elements: None,
            captured: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn push_source(
        &mut self,
        target: &SlotTarget,
        scalar: &Scalar<'_>,
    ) -> Result<(), Fault> {
        self.push_with(target, scalar, FieldKind::source_value)
    }

    #[inline]
    pub(super) fn push_indexed(
        &mut self,
        target: &SlotTarget,
        scalar: &Scalar<'_>,
    ) -> Result<(), Fault> {
        self.push_with(target, scalar, FieldKind::indexed_value)
    }

    /// A type that we do not know may hold objects; they read as their JSON.
    pub(super) fn push_object(&mut self, target: &SlotTarget, json: &str) -> Result<(), Fault> {
        let text = Scalar::Text(
            canonical_jsonb(json)
                .unwrap_or_else(|_| json.to_owned())
                .into(),
        );
        self.push_source(target, &text)
    }

    pub(super) fn begin_array(&mut self) {
        if self.is_array {
            self.elements.get_or_insert_default();
        }
    }

    pub(super) fn capture(&mut self, json: String) {
        if json != "null" {
            self.captured.push(json);
        }
    }

    #[inline]
    pub(super) fn end_row(&mut self, target: Option<&SlotTarget>) -> Result<(), Fault> {
        if std::mem::take(&mut self.filled) {
            return Ok(());
        }
        let value = match target {
            Some(target) if !self.captured.is_empty() => self.captured_value(target)?,
            _ => self.elements.take().map_or(Value::Null, Value::Array),
        };
        Ok(self.builder.push(value)?)
    }

    pub(super) fn finish(&mut self) -> ArrayRef {
        self.builder.finish()
    }

    #[inline]
    fn push_with(
        &mut self,
        target: &SlotTarget,
        scalar: &Scalar<'_>,
        read: impl Fn(&FieldKind, &Scalar<'_>, &Type) -> Option<Value>,
    ) -> Result<(), Fault> {
        if let (FieldKind::Text, Type::Text, false, Some(text)) =
            (&target.kind, &self.ty, self.is_array, scalar.as_text())
        {
            self.fill(target)?;
            return Ok(self.builder.push_str(text)?);
        }
        if let (FieldKind::Integer { bits }, Scalar::Number(digits), false) =
            (&target.kind, scalar, self.is_array)
            && let Some(value) = plain_integer(digits, *bits, &self.ty)
        {
            self.fill(target)?;
            return Ok(self.builder.push(value)?);
        }
        let value = match read(&target.kind, scalar, &self.ty) {
            Some(value) => value,
            None => malformed(target, scalar.as_text().unwrap_or_default())?,
        };
        match &mut self.elements {
            Some(elements) => elements.push(value),
            None if value.is_null() => {}
            None if self.is_array => self.elements = Some(vec![value]),
            None => {
                self.fill(target)?;
                self.builder.push(value)?;
            }
        }
        Ok(())
    }

    fn fill(&mut self, target: &SlotTarget) -> Result<(), Fault> {
        if std::mem::replace(&mut self.filled, true) {
            Err(Fault::SeveralValues { slot: target.slot })
        } else {
            Ok(())
        }
    }

    fn captured_value(&mut self, target: &SlotTarget) -> Result<Value, Fault> {
        let several = || Fault::SeveralValues { slot: target.slot };
        let pieces = std::mem::take(&mut self.captured);
        let json = merge_json::merge(&pieces.iter().map(String::as_str).collect::<Vec<_>>())
            .ok_or_else(several)?;
        let FieldKind::Point(part) = target.kind else {
            return Ok(Value::Text(if self.ty == Type::Json {
                json
            } else {
                canonical_jsonb(&json)?
            }));
        };
        let mut spelling: serde_json::Value = serde_json::from_str(&json).unwrap_or_default();
        if Point::is_list(&spelling) {
            if !spelling[1].is_null() {
                return Err(several());
            }
            spelling = spelling.get(0).cloned().unwrap_or_default();
        }
        let value = match (Point::from_json(&spelling), part) {
            (None, _) if spelling.is_null() => return Ok(Value::Null),
            (None, _) => return malformed(target, &json),
            (Some(point), PointPart::Latitude) => point.lat.into(),
            (Some(point), PointPart::Longitude) => point.lon.into(),
            (Some(Point { lat, lon }), PointPart::Whole) => {
                Value::Text(canonical_jsonb(&format!(r#"{{"lat":{lat},"lon":{lon}}}"#))?)
            }
        };
        target
            .kind
            .convert(value, &self.ty)
            .map_or_else(|| malformed(target, &json), Ok)
    }
}

/// Most values are such, and need none of the coercions of [`FieldKind::source_value`].
#[inline]
fn plain_integer(digits: &str, bits: u32, ty: &Type) -> Option<Value> {
    match (bits, ty) {
        (32, Type::Int4) => digits.parse().ok().map(Value::Int4),
        (64, Type::Int8) => digits.parse().ok().map(Value::Int8),
        _ => None,
    }
}

fn malformed(target: &SlotTarget, value: &str) -> Result<Value, Fault> {
    if target.ignore_malformed {
        return Ok(Value::Null);
    }
    Err(Fault::Malformed {
        slot: target.slot,
        value: value.chars().take(100).collect::<String>().into(),
    })
}

impl Fault {
    /// `id` is the document's, in quotes, or empty if it was not fetched.
    pub(super) fn explain(self, fetch: &Fetch, id: &str) -> Failure {
        let (table, column) = (&fetch.table, |slot: usize| {
            &fetch.table.columns[fetch.columns[slot]]
        });
        let error = match self {
            Self::Other(failure) => return *failure,
            Self::SeveralValues { slot } => table.array_sighted(column(slot)),
            Self::Malformed { slot, value } => {
                let column = column(slot);
                let message = format!(
                    "column \"{}\" of \"{}\" holds \"{value}\", which cannot be read as {}",
                    column.name, table.name, column.ty
                );
                let value_type = column
                    .fields()
                    .next()
                    .and_then(|field| field.kind.value_type());
                let hint = if value_type == Some(ValueType::Date) {
                    "SET es.mapping.date.rich = false reads dates as the text that was sent."
                } else {
                    "Select _source to see the document as it was sent."
                };
                Error::new(SqlState::InvalidTextRepresentation, message).with_hint(hint)
            }
        };
        Failure::Sql(if id.is_empty() {
            error
        } else {
            error.with_detail(format!("The document's _id is {id}."))
        })
    }
}

impl<E: Into<Failure>> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::Other(Box::new(error.into()))
    }
}
