//! pgvector's distances. A vector is a `real[]`.

use elastigres_types::{Result, err};

use super::Registry;
use crate::Args;
use crate::declaration::{ClusterQuery, Declaration, VectorDistance};

type Pairs<'a> = &'a mut dyn Iterator<Item = (f64, f64)>;
type Distance = fn(Pairs<'_>) -> f64;

pub(super) fn register(registry: &mut Registry) {
    let distances: [(&[&'static str], Distance, Option<VectorDistance>); 4] = [
        (
            &["<->", "l2_distance"],
            |pairs| pairs.map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt(),
            Some(VectorDistance::Euclidean),
        ),
        (
            &["<=>", "cosine_distance"],
            cosine_distance,
            Some(VectorDistance::Cosine),
        ),
        (
            &["<#>"],
            |pairs| -inner_product(pairs),
            Some(VectorDistance::InnerProduct),
        ),
        // This one is larger for nearer vectors, so no index gives its order.
        (&["inner_product"], inner_product, None),
    ];
    for (names, distance, indexed_as) in distances {
        let query = indexed_as
            .map(ClusterQuery::VectorDistance)
            .map(Declaration::ClusterQuery);
        for &name in names {
            registry
                .add(
                    &format!("{name}(float4[], float4[]) -> float8"),
                    move |args| {
                        check(args, name)?;
                        let numbers = |at| args.array(at).iter().filter_map(|item| item.as_f64());
                        Ok(distance(&mut numbers(0).zip(numbers(1))))
                    },
                )
                .declare(query.as_slice());
        }
    }
    registry.add("vector_dims(float4[]) -> int4", |args| {
        Ok(args.array(0).len() as i32)
    });
    registry.add("vector of length(float4[], int4) -> float4[]", |args| {
        let (found, wanted) = (args.array(0).len(), args.int(1));
        if found as i64 != wanted {
            return Err(err!(
                DataException,
                "expected {wanted} dimensions, not {found}"
            ));
        }
        Ok(args[0].clone())
    });
}

fn inner_product(pairs: Pairs<'_>) -> f64 {
    pairs.map(|(a, b)| a * b).sum()
}

/// NaN if either has no direction.
fn cosine_distance(pairs: Pairs<'_>) -> f64 {
    let [product, left, right] = pairs.fold([0.0; 3], |[product, left, right], (a, b)| {
        [product + a * b, left + a * a, right + b * b]
    });
    1.0 - (product / (left * right).sqrt()).clamp(-1.0, 1.0)
}

fn check(args: &Args, function: &str) -> Result<()> {
    let (left, right) = (args.array(0).len(), args.array(1).len());
    if left != right {
        return Err(err!(
            DataException,
            "different vector dimensions {left} and {right}"
        )
        .with_hint(format!(
            "The second argument of {function} must have {left} elements, as the first has."
        )));
    }
    let is_number = |item: &elastigres_types::Value| item.as_f64().is_some_and(f64::is_finite);
    match (0..2).find(|&at| !args.array(at).iter().all(is_number)) {
        Some(at) => Err(err!(
            DataException,
            "argument {} of {function} holds NULL, NaN or an infinity",
            at + 1
        )
        .with_hint("A vector holds only finite numbers.")),
        None => Ok(()),
    }
}
