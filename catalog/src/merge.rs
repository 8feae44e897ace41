//! Merges the layouts of a table's indices into its columns.

use std::collections::BTreeSet;

use elastigres_types::Type;

use crate::arrays::Arrays;
use crate::layout::Layout;
use crate::meta::{DeclaredColumn, Definition};
use crate::{Facts, Field, FieldKind, Location, MetaField, Support, TableColumn};

/// Declared columns in their order, then the others by name, then the hidden ones.
pub(crate) fn columns(
    layouts: &[Layout],
    definition: &Definition,
    arrays: &Arrays<'_>,
) -> Vec<TableColumn> {
    let names: BTreeSet<&str> = layouts
        .iter()
        .flat_map(|layout| layout.fields.keys())
        .map(String::as_str)
        .collect();
    let names = names
        .into_iter()
        .filter(|name| MetaField::named(name).is_none());
    let declared = &definition.columns;
    let position = |name: &str| declared.iter().position(|column| column.name == name);
    let mut columns: Vec<_> = names
        .map(|name| {
            column(
                name,
                layouts,
                position(name).map(|at| &declared[at]),
                arrays,
            )
        })
        .collect();
    columns.sort_by_cached_key(|column| {
        (
            column.hidden,
            position(&column.name)
                .filter(|_| !definition.unordered)
                .unwrap_or(usize::MAX),
        )
    });
    columns.extend(MetaField::ALL.map(|meta| {
        let field = meta.field();
        TableColumn {
            name: meta.name().to_owned(),
            ty: field.kind.sql_type(),
            hidden: true,
            not_null: false,
            facts: field.facts.clone(),
            layouts: vec![Some(field); layouts.len()],
        }
    }));
    columns
}

fn column(
    name: &str,
    layouts: &[Layout],
    declared: Option<&DeclaredColumn>,
    arrays: &Arrays<'_>,
) -> TableColumn {
    let mut fields: Vec<Option<Field>> = layouts
        .iter()
        .map(|layout| layout.fields.get(name).cloned())
        .collect();
    let present = || fields.iter().flatten();
    let path = present().next().map_or(name, |field| &field.path);
    let mut ty = present()
        .map(|field| field.kind.sql_type())
        .reduce(widen)
        .unwrap_or(Type::Text);
    if let Some(declared) = declared.map(|column| column.ty.element().unwrap_or(&column.ty))
        && present().all(|field| can_hold(&field.kind, declared))
    {
        ty = declared.clone();
    }
    if arrays.is_multidimensional(path) {
        ty = Type::Jsonb;
    } else if arrays.contains(path) && !matches!(ty, Type::Jsonb | Type::Json | Type::Array(_)) {
        ty = ty.array();
    }
    // Whether an index lacks this column but maps one of its ancestors as a value. If that is a
    // `flattened` field, queries on this column's name would match the keys inside it.
    let covers_it = |layout: &Layout| {
        let mut ancestors = name.match_indices('.').map(|(dot, _)| &name[..dot]);
        !layout.fields.contains_key(name)
            && ancestors.any(|ancestor| {
                layout.fields.contains_key(ancestor) && !layout.parents.contains(ancestor)
            })
    };
    let facts = if layouts.iter().any(covers_it) {
        Err("another index behind this table maps the field's parent as a value")
    } else {
        merged_facts(present()).and_then(|facts| facts.for_type(&ty))
    };
    if ty == Type::Jsonb {
        // Only `_source` has the value as JSON.
        let indexed = fields
            .iter_mut()
            .flatten()
            .filter(|field| matches!(field.location, Location::DocValues(_)));
        indexed.for_each(|field| field.location = Location::Source);
    }
    for field in fields.iter_mut().flatten() {
        field.dimensions = field
            .dimensions
            .or(declared.and_then(|column| column.dimensions));
    }
    let is_parent =
        |layout: &Layout| layout.parents.contains(name) || !layout.fields.contains_key(name);
    TableColumn {
        name: name.to_owned(),
        ty,
        hidden: declared.is_none() && layouts.iter().all(is_parent),
        not_null: declared.is_some_and(|column| column.not_null),
        layouts: fields,
        facts,
    }
}

fn merged_facts<'a>(mut fields: impl Iterator<Item = &'a Field>) -> Support<Facts> {
    let first = fields
        .next()
        .ok_or("no index maps the field")?
        .facts
        .clone()?;
    fields.try_fold(first, |merged, field| {
        merged.merged(field.facts.as_ref().map_err(|reason| *reason)?)
    })
}

/// Whether a definition may give a field of this kind the type `declared`.
fn can_hold(kind: &FieldKind, declared: &Type) -> bool {
    match kind {
        FieldKind::Text => matches!(
            declared,
            Type::Varchar(_)
                | Type::Char(_)
                | Type::Uuid
                | Type::Time
                | Type::Interval
                | Type::Cidr
        ),
        FieldKind::Date { .. } => matches!(declared, Type::Date | Type::Timestamp),
        FieldKind::Double => matches!(declared, Type::Numeric(_)),
        FieldKind::Json { .. } => *declared == Type::Json,
        FieldKind::Integer { .. }
        | FieldKind::UnsignedLong
        | FieldKind::HalfFloat
        | FieldKind::Float
        | FieldKind::ScaledFloat { .. }
        | FieldKind::Boolean { .. }
        | FieldKind::Ip
        | FieldKind::Binary
        | FieldKind::Vector
        | FieldKind::Point(_) => false,
    }
}

/// A type that holds the values of both.
fn widen(a: Type, b: Type) -> Type {
    use Type::{Array, Float4, Float8, Int2, Int4, Int8, Jsonb, Numeric, Text};
    let (narrow, wide) = if a <= b { (a, b) } else { (b, a) };
    match (narrow, wide) {
        (same, other) if same == other => same,
        (Int2 | Int4, wide @ (Int4 | Int8)) | (Int2, wide @ Float4) => wide,
        (Int2 | Int4 | Float4, Float4 | Float8) => Float8,
        (Int2 | Int4 | Int8 | Float4 | Float8, Float4 | Float8 | Numeric(_)) => Numeric(None),
        (Jsonb, _) | (_, Jsonb | Array(_)) => Jsonb,
        _ => Text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_conflict_widens_to_a_type_that_holds_both() {
        let cases = [
            (Type::Int2, Type::Int8, Type::Int8),
            (Type::Int4, Type::Float4, Type::Float8),
            (Type::Int8, Type::Float8, Type::Numeric(None)),
            (Type::Int8, Type::Text, Type::Text),
            (Type::Bool, Type::Timestamptz, Type::Text),
            (Type::Text, Type::Jsonb, Type::Jsonb),
        ];
        for (a, b, both) in cases {
            assert_eq!(widen(a.clone(), b.clone()), both);
            assert_eq!(widen(b, a), both);
        }
    }
}
