//! The resolver's answers, remembered between attempts to bind a statement.

use std::collections::HashMap;
use std::sync::Arc;

use elastigres_functions::{Function, builtins};
use elastigres_types::{Argument, Error, Name, Relation, Result, err};

use crate::{Binder, Resolver};

/// What an attempt to bind found that it lacks.
pub(crate) enum Lookup {
    /// Outer joins must mark the rows that they pad with NULLs; see [`crate::scope::Presence`].
    RowMarks,
    Relation(Vec<Name>),
    Functions(String),
    /// `call` is the text of the call, which identifies it.
    TableFunction {
        call: String,
        name: String,
        args: Vec<Argument>,
    },
}

#[derive(Default)]
pub(crate) struct Answers {
    pub(crate) marks_rows: bool,
    relations: HashMap<Vec<Name>, Result<Relation>>,
    functions: HashMap<String, Result<Vec<Arc<Function>>>>,
    table_functions: HashMap<String, Result<Option<Relation>>>,
}

impl Answers {
    pub(crate) async fn fetch(&mut self, lookup: Lookup, resolver: &dyn Resolver) {
        match lookup {
            Lookup::RowMarks => self.marks_rows = true,
            Lookup::Relation(name) => {
                let relation = resolver.relation(&name).await;
                self.relations.insert(name, relation);
            }
            Lookup::Functions(name) => {
                let overloads = resolver.functions(&name).await;
                self.functions.insert(
                    name,
                    overloads.map(|overloads| overloads.into_iter().map(Arc::new).collect()),
                );
            }
            Lookup::TableFunction { call, name, args } => {
                self.table_functions
                    .insert(call, resolver.table_function(&name, &args).await);
            }
        }
    }
}

impl<'a> Binder<'a> {
    pub(crate) fn find_relation(&mut self, name: &[Name]) -> Result<&'a Relation> {
        self.answer(self.known.relations.get(name), || {
            Lookup::Relation(name.to_vec())
        })
    }

    /// The overloads of a function; none if there is no such function.
    pub(crate) fn find_functions(&mut self, name: &str) -> Result<&'a [Arc<Function>]> {
        match builtins::builtin(name) {
            [] => self
                .answer(self.known.functions.get(name), || {
                    Lookup::Functions(name.to_owned())
                })
                .map(Vec::as_slice),
            overloads => Ok(overloads),
        }
    }

    pub(crate) fn find_table_function(
        &mut self,
        call: String,
        name: &str,
        args: Vec<Argument>,
    ) -> Result<Option<&'a Relation>> {
        self.answer(self.known.table_functions.get(&call), || {
            Lookup::TableFunction {
                call,
                name: name.to_owned(),
                args,
            }
        })
        .map(Option::as_ref)
    }

    fn answer<T>(
        &mut self,
        known: Option<&'a Result<T>>,
        lookup: impl FnOnce() -> Lookup,
    ) -> Result<&'a T> {
        match known {
            Some(answer) => answer.as_ref().map_err(Clone::clone),
            None => Err(self.start_again(lookup())),
        }
    }

    /// The error that abandons this attempt, so that the next has what it lacks.
    pub(crate) fn start_again(&mut self, lookup: Lookup) -> Error {
        self.missing.get_or_insert(lookup);
        err!(InternalError, "the statement must be bound again")
    }
}
