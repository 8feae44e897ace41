//! Infers the structure of a set of JSON objects, and the columns that it gives.

use std::collections::HashMap;

use elastigres_cluster::json::{Json, JsonKind, Scalar};
use elastigres_types::{Column, Result, Type};

use crate::files::infer::{Evidence, Reading, Spellings};
use crate::files::number::{self, Size};

/// An object with more keys than this is taken for a map, and stays one jsonb value.
const MOST_MEMBERS: usize = 1000;
const DEEPEST: usize = 20;

/// What all the values at one path have in common.
#[derive(Debug, Default)]
pub(super) enum JsonStructure {
    /// Nothing but nulls so far.
    #[default]
    Unknown,
    Boolean,
    Number(Size),
    /// Strings, which may all be dates.
    Strings(Box<Evidence>),
    /// Scalars of several kinds.
    Text,
    Object(Members),
    Array(Box<JsonStructure>),
    Json,
}

/// The members of an object, in the order of their first appearance.
#[derive(Debug, Default)]
pub(super) struct Members {
    pub list: Vec<(String, JsonStructure)>,
    positions: HashMap<String, usize>,
}

/// A column, and how its values are read. Without a `reading`, it holds the JSON itself.
#[derive(Debug)]
pub(super) struct JsonColumn {
    pub column: Column,
    pub reading: Option<Reading>,
}

impl JsonStructure {
    pub(super) fn add(
        &mut self,
        json: &mut Json<'_>,
        spellings: &Spellings,
        depth: usize,
    ) -> elastigres_cluster::Result<()> {
        let token = json.shape()?;
        match (&*self, token) {
            (Self::Unknown, JsonKind::Object) if depth < DEEPEST => {
                *self = Self::Object(Members::default())
            }
            (Self::Unknown, JsonKind::Array) if depth < DEEPEST => {
                *self = Self::Array(Box::default())
            }
            _ => {}
        }
        match (&mut *self, token) {
            (Self::Object(members), JsonKind::Object) => {
                members.add(json, spellings, depth)?;
                if members.list.len() > MOST_MEMBERS {
                    *self = Self::Json;
                }
            }
            (Self::Array(element), JsonKind::Array) => {
                json.enter_array()?;
                while json.has_element()? {
                    element.add(json, spellings, depth + 1)?;
                }
            }
            (_, JsonKind::Scalar) => self.add_scalar(&json.scalar()?, spellings),
            _ => {
                json.skip()?;
                *self = Self::Json;
            }
        }
        Ok(())
    }

    fn add_scalar(&mut self, scalar: &Scalar<'_>, spellings: &Spellings) {
        let size = |text| number::size(text).unwrap_or(Size::Numeric);
        *self = match (std::mem::take(self), scalar) {
            (same, Scalar::Null) => same,
            (Self::Object(_) | Self::Array(_) | Self::Json, _) => Self::Json,
            (Self::Unknown | Self::Boolean, Scalar::Bool(_)) => Self::Boolean,
            (Self::Unknown, Scalar::Number(text)) => Self::Number(size(text).with(Size::ShortInt8)),
            (Self::Number(so_far), Scalar::Number(text)) => Self::Number(so_far.with(size(text))),
            (structure @ (Self::Unknown | Self::Strings(_)), Scalar::Text(text))
                if !text.trim().is_empty() =>
            {
                let mut evidence = if let Self::Strings(evidence) = structure {
                    evidence
                } else {
                    Box::new(spellings.no_evidence_but_dates())
                };
                evidence.add(text, spellings);
                Self::Strings(evidence)
            }
            _ => Self::Text,
        };
    }

    /// An object gives a column for each leaf, and a hidden jsonb one for itself, as in an index.
    fn add_columns(
        &self,
        name: String,
        settle: &impl Fn(&str, &Self) -> Result<Option<Reading>>,
        columns: &mut Vec<JsonColumn>,
    ) -> Result<()> {
        let (reading, is_array) = match self {
            Self::Array(element) => (settle(&name, element)?, true),
            scalar => (settle(&name, scalar)?, false),
        };
        let ty = reading.as_ref().map_or(Type::Jsonb, |reading| {
            if is_array {
                reading.ty().array()
            } else {
                reading.ty()
            }
        });
        let mut column = Column::new(&*name, ty);
        if let Self::Object(members) = self {
            column.hidden = !members.list.is_empty();
            members.add_columns(&format!("{name}."), settle, columns)?;
        }
        columns.push(JsonColumn { column, reading });
        Ok(())
    }
}

impl Members {
    pub(super) fn add(
        &mut self,
        json: &mut Json<'_>,
        spellings: &Spellings,
        depth: usize,
    ) -> elastigres_cluster::Result<()> {
        json.enter_object()?;
        while let Some(key) = json.key()? {
            self.member(&key, depth).add(json, spellings, depth + 1)?;
        }
        Ok(())
    }

    /// `{"a.b": 1}` means `{"a": {"b": 1}}`, so that both spellings fill one column.
    pub(super) fn member(&mut self, key: &str, depth: usize) -> &mut JsonStructure {
        let (name, rest) = key
            .split_once('.')
            .filter(|_| depth < DEEPEST)
            .map_or((key, None), |(name, rest)| (name, Some(rest)));
        let rest = rest.filter(|_| {
            self.positions.get(name).is_none_or(|at| {
                matches!(
                    self.list[*at].1,
                    JsonStructure::Unknown | JsonStructure::Object(_)
                )
            })
        });
        let name = if rest.is_some() { name } else { key };
        let at = self.positions.get(name).copied().unwrap_or_else(|| {
            self.positions.insert(name.to_owned(), self.list.len());
            self.list.push((name.to_owned(), JsonStructure::Unknown));
            self.list.len() - 1
        });
        let structure = &mut self.list[at].1;
        if rest.is_some() && matches!(structure, JsonStructure::Unknown) {
            *structure = JsonStructure::Object(Self::default());
        }
        match (structure, rest) {
            (JsonStructure::Object(members), Some(rest)) => members.member(rest, depth + 1),
            (structure, _) => structure,
        }
    }

    pub(super) fn add_columns(
        &self,
        prefix: &str,
        settle: &impl Fn(&str, &JsonStructure) -> Result<Option<Reading>>,
        columns: &mut Vec<JsonColumn>,
    ) -> Result<()> {
        self.list.iter().try_for_each(|(name, structure)| {
            structure.add_columns(format!("{prefix}{name}"), settle, columns)
        })
    }
}
