//! Finds what the name of a column or of a table refers to among the items in scope.

use elastigres_types::{Error, Name, Result, Value, bail, err, near_miss};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Location;

use crate::conditional::case;
use crate::lookup::Lookup;
use crate::scope::{Attribute, FromItem, FromItemKind, Presence, unqualified, with_columns};
use crate::{Binder, Typed};

impl Binder<'_> {
    /// What a possibly qualified name refers to, under the name that it has there.
    pub(crate) fn column(&mut self, parts: &[Ident]) -> Result<Attribute> {
        let at = parts[0].span.start;
        if let Some((level, item, column)) = self
            .locate(parts)
            .map_err(|error| error.with_position(at))?
        {
            return Ok(self.reference(level, &item, &column, at));
        }
        match self.find_from_item(parts) {
            Some((level, item)) if item.kind == FromItemKind::ScalarFunction => {
                Ok(self.reference(level, &item, &item.columns[0], at))
            }
            Some((_, item)) => Ok(Attribute::new(
                item.name.unwrap_or_default(),
                self.whole_row(parts)?,
            )),
            None => Err(self.no_such_column(parts).with_position(at)),
        }
    }

    /// Whether the current query's FROM has a column with exactly this name, once it is folded.
    pub(crate) fn is_local_column(&mut self, name: &Ident) -> bool {
        let folded = Name::from(name).folded().into_owned();
        unqualified(&self.level().scope).any(|(_, column)| column.name == folded)
    }

    pub(crate) fn column_name(&self, parts: &[Ident]) -> Option<String> {
        Some(self.locate(parts).ok()??.2.name)
    }

    pub(crate) fn whole_row(&mut self, table: &[Ident]) -> Result<Typed> {
        let (names, fields) = self
            .columns_of(table)?
            .into_iter()
            .map(|column| (column.name, column.value))
            .unzip();
        let mut row = self.record(names, fields)?;
        let Some((level, item)) = self.find_from_item(table) else {
            return Ok(row);
        };
        match &item.presence {
            Presence::Certain => {}
            Presence::Unmarked => return Err(self.start_again(Lookup::RowMarks)),
            Presence::Marked(mark) => {
                let mark = self.reference(
                    level,
                    &item,
                    &Attribute::new("*", Typed::boolean(mark.clone())),
                    table[0].span.start,
                );
                row.expr = case(
                    vec![(mark.value.expr, row.expr)],
                    Typed::constant(Value::Null, row.ty.clone())?.expr,
                );
            }
        }
        Ok(row)
    }

    /// The columns of `table.*`.
    pub(crate) fn columns_of(&mut self, table: &[Ident]) -> Result<Vec<Attribute>> {
        let at = table[0].span.start;
        let (level, item) = self
            .find_from_item(table)
            .ok_or_else(|| self.no_such_table(&table[table.len() - 1]))?;
        Ok(item
            .visible()
            .map(|column| self.reference(level, &item, column, at))
            .collect())
    }

    /// The columns of `*`.
    pub(crate) fn all_columns(&mut self, at: Location) -> Vec<Attribute> {
        let (level, scope) = (self.levels.len() - 1, self.level().scope.clone());
        unqualified(&scope)
            .filter(|(_, column)| !column.hidden)
            .map(|(item, column)| self.reference(level, item, column, at))
            .collect()
    }

    /// Finds a column and the level of its query. Column names may contain dots, so each prefix of
    /// `parts` is tried as a table's name, longest first, and then the whole as a column's name.
    fn locate(&self, parts: &[Ident]) -> Result<Option<(usize, FromItem, Attribute)>> {
        for split in (1..parts.len()).rev() {
            if let Some((level, item)) = self.find_from_item(&parts[..split])
                && let Some((_, column)) =
                    find_column(with_columns(&item), &dotted(&parts[split..]))?
            {
                return Ok(Some((level, item.clone(), column.clone())));
            }
        }
        // An exact match in an outer query comes before one that ignores case in an inner query.
        let name = dotted(parts);
        for name in [Name::exact(name.text.clone()), name] {
            for (index, level) in self.levels.iter().enumerate().rev() {
                if let Some((item, column)) = find_column(unqualified(&level.scope), &name)? {
                    return Ok(Some((index, item.clone(), column.clone())));
                }
            }
        }
        Ok(None)
    }

    /// The innermost item of FROM with this name, and the level of its query.
    pub(crate) fn find_from_item(&self, parts: &[Ident]) -> Option<(usize, FromItem)> {
        let name = Name::from(parts.last()?);
        self.levels
            .iter()
            .enumerate()
            .rev()
            .find_map(|(index, level)| {
                let items = level
                    .scope
                    .iter()
                    .filter(|item| parts.len() == 1 || item.kind == FromItemKind::Table);
                let spelling = name.find(items.clone().filter_map(|item| item.name.as_deref()))?;
                items
                    .clone()
                    .find(|item| item.name.as_deref() == Some(spelling))
                    .map(|item| (index, item.clone()))
            })
    }

    fn reference(
        &mut self,
        level: usize,
        item: &FromItem,
        column: &Attribute,
        at: Location,
    ) -> Attribute {
        let Typed { expr, ty, .. } = column.value.clone();
        let spelled = item.name.as_ref().map_or_else(
            || column.name.clone(),
            |table| format!("{table}.{}", column.name),
        );
        self.levels[level]
            .references
            .push((expr.clone(), spelled, at));
        let expr = if level + 1 == self.levels.len() {
            expr
        } else {
            self.outer_value(level, expr, ty.arrow())
        };
        Attribute::new(&column.name, Typed { expr, ty, at })
    }

    fn no_such_column(&self, parts: &[Ident]) -> Error {
        let name = dotted(parts).text;
        let columns = || {
            self.levels
                .iter()
                .rev()
                .flat_map(|level| &level.scope)
                .flat_map(with_columns)
        };
        let (error, wanted) = match parts {
            [_] => (
                err!(UndefinedColumn, "column \"{name}\" does not exist"),
                name,
            ),
            [_, rest @ ..]
                if self.find_from_item(&parts[..1]).is_some()
                    || self.find_from_item(&parts[..parts.len() - 1]).is_some() =>
            {
                (
                    err!(UndefinedColumn, "column {name} does not exist"),
                    dotted(rest).text,
                )
            }
            _ if columns().any(|(_, column)| {
                column
                    .name
                    .split_once('.')
                    .is_some_and(|(object, _)| object.eq_ignore_ascii_case(&parts[0].value))
            }) =>
            {
                (
                    err!(UndefinedColumn, "column \"{name}\" does not exist"),
                    name,
                )
            }
            _ => return self.no_such_table(&parts[parts.len() - 2]),
        };
        let close = near_miss(&wanted, columns().map(|(_, column)| column.name.as_str()));
        match columns()
            .find(|(item, column)| item.name.is_some() && Some(column.name.as_str()) == close)
        {
            Some((item, column)) => error.with_hint(format!(
                "Perhaps you meant to reference the column \"{}.{}\".",
                item.name.as_deref().unwrap_or_default(),
                column.name
            )),
            None => error,
        }
    }

    fn no_such_table(&self, table: &Ident) -> Error {
        err!(
            UndefinedTable,
            "missing FROM-clause entry for table \"{}\"",
            Name::from(table)
        )
        .with_position(table.span.start)
    }
}

/// The one column called `name`, if any.
pub(crate) fn find_column<'s>(
    columns: impl Iterator<Item = (&'s FromItem, &'s Attribute)> + Clone,
    name: &Name,
) -> Result<Option<(&'s FromItem, &'s Attribute)>> {
    let Some(spelling) = name.find(columns.clone().map(|(_, column)| column.name.as_str())) else {
        return Ok(None);
    };
    let mut matches = columns.filter(|(_, column)| column.name == spelling);
    match (matches.next(), matches.next()) {
        (found, None) => Ok(found),
        _ => bail!(
            AmbiguousColumn,
            "column reference \"{spelling}\" is ambiguous"
        ),
    }
}

/// `geo.zip` as one name.
fn dotted(parts: &[Ident]) -> Name {
    let text = parts
        .iter()
        .map(|part| Name::from(part).folded().into_owned())
        .collect::<Vec<_>>()
        .join(".");
    Name {
        text,
        quoted: parts.iter().all(|part| part.quote_style.is_some()),
    }
}
