//! Recognises a `geo_point` column and a constant geometry in expressions.

use datafusion::logical_expr::Expr;
use elastigres_catalog::{Support, Table};
use elastigres_functions::declaration::{ClusterQuery, FunctionRole};
use elastigres_types::geo::{Geometry, Position};

use crate::expr::{call, plain_column, position, text_literal, without_sort_key};

/// A margin for the index's errors: it rounds a point by a centimetre, and its distances are off by
/// up to 40 centimetres.
pub(crate) const SLACK_METRES: f64 = 1.0;
/// Beyond this distance, the index's error may exceed that margin.
pub(crate) const FARTHEST_METRES: f64 = 15_000_000.0;

/// The two ends, if `expr` is a distance on the earth.
pub(crate) fn distance_between(expr: &Expr) -> Option<[&Expr; 2]> {
    let (function, [from, to]) = call(without_sort_key(expr))? else {
        return None;
    };
    (function.declared.cluster_query() == Some(ClusterQuery::EarthDistance)).then_some([from, to])
}

/// The column at one end, and the constant point at the other.
pub(crate) fn column_and_centre(
    [from, to]: [&Expr; 2],
    table: &Table,
) -> Support<(usize, Position)> {
    match (constant(from), constant(to)) {
        (None, Some(Geometry::Point(centre))) => Ok((point_column(from, table)?, centre)),
        (Some(Geometry::Point(centre)), None) => Ok((point_column(to, table)?, centre)),
        _ => Err("the distance is not from a constant point"),
    }
}

pub(crate) fn constant(expr: &Expr) -> Option<Geometry> {
    Geometry::of(&text_literal(expr)?.into())
}

/// The column itself, or `ST_Point` of its two parts.
pub(crate) fn point_column(expr: &Expr, table: &Table) -> Support<usize> {
    let parent = |part, suffix| {
        table.columns[plain_column(part, table)?]
            .name
            .strip_suffix(suffix)
    };
    let column = call(expr).and_then(|(function, args)| match (function.declared.role()?, args) {
        (FunctionRole::Cast, [value]) => plain_column(value, table),
        (FunctionRole::Point, [lon, lat, _]) if parent(lon, ".lon") == parent(lat, ".lat") => {
            position(table, parent(lon, ".lon")?)
        }
        _ => None,
    });
    let column = column.ok_or("the point is no geo_point column")?;
    table.columns[column]
        .facts
        .as_ref()
        .map_err(|reason| *reason)?
        .places
        .map(|()| column)
}
