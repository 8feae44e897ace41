//! The functions in a plan as bytes, for another process of the same version.
//!
//! Only a reference is sent. The other process looks the function up in its own registry, and so
//! has the same body and declarations. A function that captures the state of its connection or its
//! statement cannot be sent.

use std::sync::Arc;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use elastigres_types::{Error, Result, Type, Zone, err};
use serde::{Deserialize, Serialize};

use crate::aggregates::{Aggregate, SortKey};
use crate::builtins::{builtin, forms};
use crate::call::Call;
use crate::cast::{self, Coercion};

#[derive(Serialize, Deserialize)]
struct PortableCall {
    name: String,
    origin: Origin,
    args: Vec<Type>,
    returns: Type,
    zone: String,
}

#[derive(Serialize, Deserialize)]
enum Origin {
    /// The position of the overload among those of its name.
    Builtin(usize),
    Cast(Coercion),
    Form,
}

#[derive(Serialize, Deserialize)]
struct PortableAggregate {
    call: PortableCall,
    distinct: bool,
    order: Vec<SortKey>,
    is_weighted: bool,
}

pub fn encode_function(function: &ScalarUDF) -> Result<Vec<u8>> {
    let call = function
        .inner()
        .downcast_ref()
        .ok_or_else(|| stays(function.name()))?;
    serde_json::to_vec(&PortableCall::of(call)?).map_err(unreadable)
}

pub fn decode_function(bytes: &[u8]) -> Result<ScalarUDF> {
    let call: PortableCall = serde_json::from_slice(bytes).map_err(unreadable)?;
    call.into_call().map(ScalarUDF::new_from_impl)
}

/// No bytes for one of DataFusion's own, which it finds by name.
pub fn encode_aggregate(function: &AggregateUDF) -> Result<Vec<u8>> {
    let Some(Aggregate {
        call,
        distinct,
        order,
        is_weighted,
    }) = function.inner().downcast_ref()
    else {
        return Ok(Vec::new());
    };
    let portable = PortableAggregate {
        call: PortableCall::of(call)?,
        distinct: *distinct,
        order: order.clone(),
        is_weighted: *is_weighted,
    };
    serde_json::to_vec(&portable).map_err(unreadable)
}

pub fn decode_aggregate(bytes: &[u8]) -> Result<AggregateUDF> {
    let PortableAggregate {
        call,
        distinct,
        order,
        is_weighted,
    } = serde_json::from_slice(bytes).map_err(unreadable)?;
    Ok(AggregateUDF::new_from_impl(Aggregate {
        call: call.into_call()?,
        distinct,
        order,
        is_weighted,
    }))
}

impl PortableCall {
    fn of(call: &Call) -> Result<Self> {
        let name = call.function.name();
        let overload = builtin(name)
            .iter()
            .position(|known| Arc::ptr_eq(known, &call.function));
        let origin = overload
            .map(Origin::Builtin)
            .or(call.function.coercion.map(Origin::Cast))
            .or_else(|| forms::named(name).map(|_| Origin::Form));
        Ok(Self {
            name: name.to_owned(),
            origin: origin.ok_or_else(|| stays(name))?,
            args: call.args.clone(),
            returns: call.returns.clone(),
            zone: call.zone.name().to_owned(),
        })
    }

    fn into_call(self) -> Result<Call> {
        let zone = Zone::parse(&self.zone)?;
        let function = match (self.origin, &self.args[..]) {
            (Origin::Cast(how), [from]) => return Ok(cast::call(from, &self.returns, how, &zone)),
            (Origin::Builtin(overload), _) => builtin(&self.name).get(overload).cloned(),
            _ => forms::named(&self.name).map(Arc::new),
        };
        Ok(Call::new(
            function.ok_or_else(|| stays(&self.name))?,
            self.args,
            self.returns,
            &zone,
        ))
    }
}

fn stays(name: &str) -> Error {
    Error::unsupported(format!("{name} in another process"))
}

fn unreadable(error: serde_json::Error) -> Error {
    err!(
        InternalError,
        "a function in a plan cannot be read: {error}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::declaration::{Declarations, Partial};
    use crate::{Function, describe, partial};

    fn call(function: &Arc<Function>, args: &[Type], returns: Type) -> Call {
        Call::new(Arc::clone(function), args.to_vec(), returns, &Zone::utc())
    }

    #[test]
    fn declarations_reach_another_process() {
        for call in [
            call(&builtin("^@")[0], &[Type::Text, Type::Text], Type::Bool),
            call(&builtin("floor")[0], &[Type::Float8], Type::Float8),
            call(&Arc::new(forms::sort_key()), &[Type::Float8], Type::Float8),
            cast::call(
                &Type::Timestamptz,
                &Type::Date,
                Coercion::Explicit,
                &Zone::utc(),
            ),
        ] {
            assert_ne!(*call.declared(), Declarations::default(), "{call:?}");
            let sent = encode_function(&ScalarUDF::new_from_impl(call.clone())).unwrap();
            let received = decode_function(&sent).unwrap();
            assert_eq!(describe(&received).unwrap().declared, call.declared());
        }

        let aggregate = AggregateUDF::new_from_impl(Aggregate {
            call: call(&builtin("max")[0], &[Type::Int2], Type::Int2),
            distinct: false,
            order: Vec::new(),
            is_weighted: false,
        });
        let received = decode_aggregate(&encode_aggregate(&aggregate).unwrap()).unwrap();
        assert_eq!(partial(&received), Some(Partial::Max));
    }
}
