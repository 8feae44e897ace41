//! Picks among a function's or operator's overloads, by the steps of PostgreSQL's manual.

use std::sync::Arc;

use elastigres_functions::call::Call;
use elastigres_functions::cast::coerces_implicitly;
use elastigres_functions::function::Pattern;
use elastigres_functions::{Function, builtins};
use elastigres_types::{Error, Result, Type, bail, err, near_miss};

use crate::coerce::common_type;
use crate::{Binder, Typed};

const ADD_CASTS: &str = "You might need to add explicit type casts.";

/// An overload, and the parameter that each argument goes to.
#[derive(Clone)]
struct Candidate<'f> {
    function: &'f Arc<Function>,
    slots: Vec<usize>,
}

impl<'f> Candidate<'f> {
    /// `None` if the function cannot take `count` arguments, the last of which are passed by these
    /// `names`.
    fn new(function: &'f Arc<Function>, count: usize, names: &[String]) -> Option<Self> {
        let (parameters, variadic) = (&function.signature.parameters, function.signature.variadic);
        let mut slots = Vec::new();
        for index in 0..count - names.len() {
            slots.push(if index < parameters.len() {
                index
            } else {
                variadic.then(|| parameters.len() - 1)?
            });
        }
        for name in names {
            let slot = parameters
                .iter()
                .position(|parameter| parameter.name.as_ref() == Some(name));
            slots.push(slot.filter(|slot| !slots.contains(slot))?);
        }
        let is_complete = parameters
            .iter()
            .enumerate()
            .all(|(slot, parameter)| parameter.default.is_some() || slots.contains(&slot));
        is_complete.then_some(Self { function, slots })
    }

    fn pattern(&self, index: usize) -> &'f Pattern {
        &self.function.signature.parameters[self.slots[index]].pattern
    }

    fn exact(&self, index: usize) -> Option<&'f Type> {
        match self.pattern(index) {
            Pattern::Exact(ty) => Some(ty),
            _ => None,
        }
    }

    fn category(&self, index: usize) -> char {
        self.exact(index).map_or('P', Type::category)
    }

    /// If the arguments fit, the type that the polymorphic parameters then stand for.
    fn accepts(&self, types: &[Type]) -> Option<Type> {
        let (mut element, mut compatible) = (None, Vec::new());
        for (index, ty) in types
            .iter()
            .enumerate()
            .filter(|(_, ty)| **ty != Type::Unknown)
        {
            match self.pattern(index) {
                Pattern::Exact(parameter) => coerces_implicitly(ty, parameter).then_some(())?,
                Pattern::Compatible => compatible.push(ty),
                Pattern::CompatibleArray => compatible.push(ty.element()?),
                Pattern::NonArray if ty.element().is_some() => return None,
                Pattern::Element | Pattern::NonArray => {
                    (*element.get_or_insert(ty) == ty).then_some(())?
                }
                Pattern::Array => {
                    (*element.get_or_insert(ty.element()?) == ty.element()?).then_some(())?
                }
                Pattern::Any | Pattern::Columns(_) => {}
            }
        }
        let has =
            |wanted: &[Pattern]| (0..types.len()).any(|index| wanted.contains(self.pattern(index)));
        let element = match has(&[Pattern::Compatible, Pattern::CompatibleArray]) {
            true => common_type(compatible.iter().copied())
                .ok()
                .filter(|common| compatible.iter().all(|ty| coerces_implicitly(ty, common)))?,
            false => element.cloned().unwrap_or(Type::Unknown),
        };
        (element.element().is_none() || !has(&[Pattern::Array, Pattern::CompatibleArray]))
            .then_some(element)
    }
}

enum Failure {
    NoMatch,
    Ambiguous,
}

fn choose<'f>(
    mut candidates: Vec<Candidate<'f>>,
    types: &[Type],
    is_operator: bool,
) -> Result<Candidate<'f>, Failure> {
    let indexes = || 0..types.len();
    let known = || indexes().filter(|index| types[*index] != Type::Unknown);
    let only_type = known()
        .next()
        .map(|first| &types[first])
        .filter(|first| known().all(|index| types[index] == **first));
    let assumed: Vec<Type> = types
        .iter()
        .map(|ty| {
            only_type
                .filter(|_| *ty == Type::Unknown)
                .unwrap_or(ty)
                .clone()
        })
        .collect();
    let wanted = if is_operator { &assumed } else { types };
    if let Some(exact) = candidates
        .iter()
        .find(|candidate| indexes().all(|index| candidate.exact(index) == Some(&wanted[index])))
    {
        return Ok(exact.clone());
    }
    candidates.retain(|candidate| candidate.accepts(types).is_some());
    keep_best(&mut candidates, |candidate| {
        known()
            .filter(|index| candidate.exact(*index) == Some(&types[*index]))
            .count()
    });
    let is_welcome = |parameter: &Type, ty: &Type| {
        parameter == ty || (parameter.is_preferred() && parameter.category() == ty.category())
    };
    keep_best(&mut candidates, |candidate| {
        known()
            .filter(|index| {
                candidate
                    .exact(*index)
                    .is_some_and(|parameter| is_welcome(parameter, &types[*index]))
            })
            .count()
    });
    if let Some(narrowed) = by_category(&candidates, types).filter(|narrowed| !narrowed.is_empty())
    {
        candidates = narrowed;
    }
    if candidates.len() > 1 && only_type.is_some() {
        candidates.retain(|candidate| candidate.accepts(&assumed).is_some());
        if candidates.is_empty() {
            return Err(Failure::Ambiguous);
        }
    }
    match candidates.len() {
        0 => Err(Failure::NoMatch),
        1 => Ok(candidates.remove(0)),
        _ => Err(Failure::Ambiguous),
    }
}

fn keep_best(candidates: &mut Vec<Candidate>, score: impl Fn(&Candidate) -> usize) {
    let best = candidates.iter().map(&score).max();
    candidates.retain(|candidate| Some(score(candidate)) == best);
}

/// An untyped argument is a string if any candidate takes one there, or else of the category
/// that all agree on; within that, a preferred type wins.
fn by_category<'f>(candidates: &[Candidate<'f>], types: &[Type]) -> Option<Vec<Candidate<'f>>> {
    let mut narrowed = candidates.to_vec();
    for index in (0..types.len()).filter(|index| types[*index] == Type::Unknown) {
        let mut categories = candidates.iter().map(|candidate| candidate.category(index));
        let category = if categories.clone().any(|category| category == 'S') {
            'S'
        } else {
            categories
                .next()
                .filter(|first| categories.all(|other| other == *first))?
        };
        let is_preferred = |candidate: &Candidate| {
            candidate.category(index) == category
                && candidate.exact(index).is_some_and(Type::is_preferred)
        };
        let has_preferred = candidates.iter().any(is_preferred);
        narrowed.retain(|candidate| {
            if has_preferred {
                is_preferred(candidate)
            } else {
                candidate.category(index) == category
            }
        });
    }
    Some(narrowed)
}

impl Binder<'_> {
    /// Calls a scalar or set-returning function.
    pub(crate) fn call(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        let (call, args) = self.resolve_function(name, args, &[])?;
        self.invoke(call, args)
    }

    /// The overload for these arguments, and the arguments as it takes them.
    pub(crate) fn resolve_function(
        &mut self,
        name: &str,
        args: Vec<Typed>,
        names: &[String],
    ) -> Result<(Call, Vec<Typed>)> {
        let overloads = self.find_functions(name)?;
        let types = base_types(&args);
        let candidates = overloads
            .iter()
            .filter_map(|function| Candidate::new(function, args.len(), names))
            .collect();
        match choose(candidates, &types, false) {
            Ok(candidate) => self.instantiate(&candidate, args, &types),
            Err(failure) => {
                let labels = std::iter::repeat_n(String::new(), args.len() - names.len())
                    .chain(names.iter().map(|name| format!("{name} => ")));
                let listed = labels
                    .zip(&types)
                    .map(|(label, ty)| format!("{label}{ty}"))
                    .collect::<Vec<_>>()
                    .join(", ");
                let close = near_miss(name, builtins::names()).filter(|_| overloads.is_empty());
                Err(match failure {
                    Failure::Ambiguous => {
                        err!(AmbiguousFunction, "function {name}({listed}) is not unique")
                            .with_hint(format!(
                                "Could not choose a best candidate function. {ADD_CASTS}"
                            ))
                    }
                    Failure::NoMatch => no_such_function(name, &listed, close),
                })
            }
        }
    }

    pub(crate) fn resolve_operator(
        &mut self,
        spelling: &str,
        args: Vec<Typed>,
    ) -> Result<(Call, Vec<Typed>)> {
        let types = base_types(&args);
        let candidates = builtins::builtin(spelling)
            .iter()
            .filter_map(|function| Candidate::new(function, args.len(), &[]))
            .collect();
        match choose(candidates, &types, true) {
            Ok(candidate) => self.instantiate(&candidate, args, &types),
            Err(Failure::NoMatch) => Err(no_such_operator(spelling, &types)),
            Err(Failure::Ambiguous) => Err(err!(
                AmbiguousFunction,
                "operator is not unique: {}",
                spell(spelling, &types)
            )
            .with_hint(format!(
                "Could not choose a best candidate operator. {ADD_CASTS}"
            ))),
        }
    }

    fn instantiate(
        &mut self,
        candidate: &Candidate,
        args: Vec<Typed>,
        types: &[Type],
    ) -> Result<(Call, Vec<Typed>)> {
        let signature = &candidate.function.signature;
        let element = candidate.accepts(types).unwrap_or(Type::Unknown);
        let defaults = signature
            .parameters
            .iter()
            .enumerate()
            .filter(|(slot, _)| !candidate.slots.contains(slot));
        let mut placed: Vec<_> = candidate
            .slots
            .iter()
            .copied()
            .zip(args)
            .chain(
                defaults.map(|(slot, parameter)| (slot, Typed::untyped(parameter.default.clone()))),
            )
            .collect();
        placed.sort_by_key(|(slot, _)| *slot);
        let mut args = Vec::new();
        for (slot, arg) in placed {
            args.push(match &signature.parameters[slot].pattern {
                Pattern::Any => self.typed(arg)?,
                Pattern::Element | Pattern::Array if element == Type::Unknown => bail!(
                    DatatypeMismatch,
                    "could not determine polymorphic type because input has type unknown"
                ),
                Pattern::NonArray if element == Type::Unknown => self.typed(arg)?,
                // An `int2vector` or `oidvector` is not cast to an array, because its subscripts
                // start at 0.
                Pattern::Array if arg.ty != Type::Unknown => arg,
                pattern => match pattern.instantiate(&element) {
                    ty if ty == arg.ty.base() => arg,
                    ty => self.implicit(arg, &ty)?,
                },
            });
        }
        let returns = signature.returns.instantiate(if element == Type::Unknown {
            &Type::Text
        } else {
            &element
        });
        let types = args.iter().map(|arg| arg.ty.clone()).collect();
        Ok((
            Call::new(
                Arc::clone(candidate.function),
                types,
                returns,
                &self.context.zone,
            ),
            args,
        ))
    }
}

fn base_types(args: &[Typed]) -> Vec<Type> {
    args.iter().map(|arg| arg.ty.base()).collect()
}

fn no_such_function(name: &str, arguments: &str, close: Option<&str>) -> Error {
    let hint = match close {
        Some(close) => format!("Perhaps you meant the function \"{close}\"."),
        None => format!("No function matches the given name and argument types. {ADD_CASTS}"),
    };
    err!(
        UndefinedFunction,
        "function {name}({arguments}) does not exist"
    )
    .with_hint(hint)
}

pub(crate) fn no_such_operator(spelling: &str, types: &[Type]) -> Error {
    err!(
        UndefinedFunction,
        "operator does not exist: {}",
        spell(spelling, types)
    )
    .with_hint(format!(
        "No operator matches the given name and argument types. {ADD_CASTS}"
    ))
}

fn spell(operator: &str, types: &[Type]) -> String {
    match types {
        [left, right] => format!("{} {operator} {}", left.base(), right.base()),
        _ => format!("{operator} {}", types[0].base()),
    }
}
