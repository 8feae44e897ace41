//! The built-in functions and operators, each under its name with all its overloads.
//!
//! To add one, call [`Registry::add`] in the module of its subject, and chain `declare` with
//! whatever the planner may rely on (see [`crate::declaration`]). A name with a space is one that
//! only the binder can call.

mod arithmetic;
mod array;
mod binary_string;
mod date_arithmetic;
mod date_fields;
mod format;
pub mod forms;
mod geography;
mod json_build;
mod json_change;
mod json_read;
mod like;
mod math;
mod network;
mod quoting;
mod regex_functions;
mod regex_syntax;
mod series;
mod spark;
mod system;
mod text;
mod vector;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

pub(crate) use arithmetic::checked_float;
use elastigres_types::{Result, Value};
pub(crate) use json_build::{json_array, json_object};
pub use spark::{field_of_each, lenient_cast};

use crate::declaration::Declarations;
use crate::{Args, Function};

#[derive(Default)]
pub(crate) struct Registry(HashMap<String, Vec<Arc<Function>>>);

static BUILTIN: LazyLock<Registry> = LazyLock::new(|| {
    let mut registry = Registry::default();
    for register in [
        crate::aggregates::register,
        arithmetic::register,
        array::register,
        binary_string::register,
        date_arithmetic::register,
        date_fields::register,
        format::register,
        geography::register,
        json_build::register,
        json_change::register,
        json_read::register,
        like::register,
        math::register,
        network::register,
        quoting::register,
        regex_functions::register,
        series::register,
        spark::register,
        system::register,
        text::register,
        vector::register,
    ] {
        register(&mut registry);
    }
    registry
});

pub fn builtin(name: &str) -> &'static [Arc<Function>] {
    BUILTIN.0.get(name).map_or(&[], Vec::as_slice)
}

#[cfg(test)]
pub(crate) fn all_overloads() -> impl Iterator<Item = &'static Arc<Function>> {
    let mut names = Vec::from_iter(BUILTIN.0.keys());
    names.sort();
    names.into_iter().flat_map(|name| builtin(name))
}

/// The names that users can call, in order.
pub fn names() -> Vec<&'static str> {
    let mut names: Vec<&str> = BUILTIN
        .0
        .keys()
        .map(String::as_str)
        .filter(|name| name.starts_with(char::is_alphabetic) && !name.contains(' '))
        .collect();
    names.sort_unstable();
    names
}

/// The functions that the Spark dialect has of its own.
pub fn spark_names<'a>() -> impl Iterator<Item = &'a str> {
    BUILTIN
        .0
        .keys()
        .filter_map(|name| name.strip_prefix("spark "))
}

impl Registry {
    /// Gives the new overload's declarations, for the caller to add to.
    pub(crate) fn insert(&mut self, function: Function) -> &mut Declarations {
        let overloads = self.0.entry(function.name().to_owned()).or_default();
        let at = overloads.len();
        overloads.push(Arc::new(function));
        &mut Arc::make_mut(&mut overloads[at]).declared
    }

    /// Adds a strict scalar function.
    fn add<V: Into<Value>>(
        &mut self,
        signature: &str,
        body: impl Fn(&Args) -> Result<V> + Send + Sync + 'static,
    ) -> &mut Declarations {
        self.insert(Function::new(signature, body))
    }

    /// Adds a scalar function that is called for NULL arguments too.
    fn add_lax<V: Into<Value>>(
        &mut self,
        signature: &str,
        body: impl Fn(&Args) -> Result<V> + Send + Sync + 'static,
    ) -> &mut Declarations {
        self.insert(Function::new(signature, body).called_on_null())
    }

    fn add_set(
        &mut self,
        signature: &str,
        body: impl Fn(&Args) -> Result<Vec<Value>> + Send + Sync + 'static,
    ) {
        self.insert(Function::set_returning(signature, body));
    }

    /// Makes `alias` another name for all overloads that `name` has so far, with their
    /// declarations.
    fn alias(&mut self, alias: &str, name: &str) {
        for function in self.0[name].clone() {
            let mut function = Function::clone(&function);
            function.signature.name = alias.to_owned();
            self.insert(function);
        }
    }
}

/// PostgreSQL's limit on the size of a value.
const MAX_VALUE_BYTES: u64 = 1 << 30;

/// Refuses to build a value of `count` items of `size` bytes if that is too large.
fn check_size(count: i64, size: usize) -> Result<()> {
    if count.max(0).unsigned_abs().saturating_mul(size as u64) >= MAX_VALUE_BYTES {
        elastigres_types::bail!(ProgramLimitExceeded, "requested length too large");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::declaration::ClusterQuery;

    #[test]
    fn an_alias_inherits_declarations() {
        for (alias, name) in [
            ("ceiling", "ceil"),
            ("^@", "starts_with"),
            ("st_makepoint", "st_point"),
        ] {
            let declared = |name| Vec::from_iter(builtin(name).iter().map(|each| &each.declared));
            assert_eq!(declared(alias), declared(name));
            assert!(
                !declared(alias).contains(&&Declarations::default()),
                "{alias}"
            );
        }
        assert_eq!(
            builtin("^@")[0].declared.cluster_query(),
            Some(ClusterQuery::Prefix)
        );
    }
}
