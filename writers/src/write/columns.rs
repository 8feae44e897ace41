//! Decides which column of a table each value of a row goes to, and converts it.

use datafusion::arrow::array::{ArrayRef, AsArray};
use elastigres_catalog::{FieldKind, Location, MetaField, PointPart, Table, TableColumn};
use elastigres_functions::{Cast, assignment_cast};
use elastigres_types::{
    Column, ColumnBuilder, Error, InsertPlace, Name, Result, SqlState, Type, Value, Zone, near_miss,
};

/// Columns that say what to do with a row. They are not stored in its document.
pub(super) const DIRECTIVES: [(&str, Type); 6] = [
    ("_id", Type::Text),
    ("_routing", Type::Text),
    ("_version", Type::Int8),
    ("_pipeline", Type::Text),
    ("_op", Type::Text),
    ("_source", Type::Json),
];

/// Where one value of each row goes.
#[derive(Debug)]
pub struct Placement {
    /// A column of the table, a directive, or a column that `es.mapping.exclude` leaves out.
    pub name: String,
    /// The type that the value has once converted.
    pub ty: Type,
    conversion: Conversion,
}

#[derive(Debug)]
enum Conversion {
    None,
    Cast(Cast),
    /// Text from a file or another system is read as a literal would be.
    Parse(Zone),
}

/// The types of a row's values, as far as they are known before the query is.
pub fn known_targets(table: &Table, listed: &[Name]) -> Result<Vec<Type>> {
    if listed.is_empty() {
        return Ok(positional(table).map(|column| column.ty.clone()).collect());
    }
    listed.iter().map(|name| Ok(find(table, name)?.1)).collect()
}

/// Where the values of an INSERT go, as far as that decides the types of its literals.
pub fn insert_places(table: &Table, listed: &[Name]) -> Result<Vec<InsertPlace>> {
    let is_point = |column: &TableColumn| {
        column
            .fields()
            .any(|field| field.kind == FieldKind::Point(PointPart::Whole))
    };
    if !listed.is_empty() {
        let place = |name| {
            let (name, ty) = find(table, name)?;
            Ok(match table.column(&name) {
                Some(column) if is_point(column) => InsertPlace::ColumnOrGeometry(ty),
                _ => InsertPlace::Column(ty),
            })
        };
        return listed.iter().map(place).collect();
    }
    let columns: Vec<_> = positional(table).collect();
    let mut places = Vec::new();
    for siblings in columns.chunk_by(|first, next| parent(first) == parent(next)) {
        let types = siblings.iter().map(|column| column.ty.clone());
        match parent(siblings[0]).and_then(|name| table.column(name)) {
            Some(whole) => places.push(InsertPlace::WholeOrParts {
                whole: if is_point(whole) {
                    Type::Geometry
                } else {
                    whole.ty.clone()
                },
                parts: types.collect(),
            }),
            None => places.extend(types.map(InsertPlace::Column)),
        }
    }
    Ok(places)
}

fn parent(column: &TableColumn) -> Option<&str> {
    Some(column.name.split_once('.')?.0)
}

impl Placement {
    pub fn is_directive(name: &str) -> bool {
        DIRECTIVES.iter().any(|(directive, _)| *directive == name)
    }

    /// A column list, if there is one, must name each value.
    pub fn check_count(listed: &[Name], values: &[Column]) -> Result<()> {
        if listed.is_empty() || listed.len() == values.len() {
            Ok(())
        } else {
            Err(count_mismatch(values.len() > listed.len()))
        }
    }

    /// For each of `values`: by the column list, else by declared position, else by name.
    pub(super) fn of_row(
        table: &Table,
        listed: &[Name],
        values: &[Column],
        is_left_out: impl Fn(&str) -> bool,
        zone: &Zone,
    ) -> Result<Vec<Self>> {
        Self::check_count(listed, values)?;
        let mut by_position = positional(table).peekable();
        let mut placements: Vec<Self> = Vec::new();
        for (at, value) in values.iter().enumerate() {
            // A query's names have been folded already, so they may differ from the table's in case.
            let own_name = Name {
                text: value.name.clone(),
                quoted: table.column(&value.name).is_some(),
            };
            let name = listed.get(at).unwrap_or(&own_name);
            let (name, ty) = if is_left_out(&name.text) && find(table, name).is_err() {
                (name.text.clone(), value.ty.clone())
            } else if !listed.is_empty() || Self::is_directive(&value.name) {
                find(table, name)?
            } else if table.declared_columns == 0 {
                find(table, name).map_err(|error| {
                    if is_unnamed(&value.name) {
                        has_no_order(table)
                    } else {
                        error
                    }
                })?
            } else {
                let column = by_position.next().ok_or_else(|| count_mismatch(true))?;
                let is_whole = InsertPlace::is_whole(&value.ty) && value.ty != column.ty;
                match parent(column).filter(|_| is_whole) {
                    None => (column.name.clone(), column.ty.clone()),
                    Some(whole) => {
                        while by_position
                            .next_if(|next| parent(next) == Some(whole))
                            .is_some()
                        {}
                        find(table, &Name::exact(whole))?
                    }
                }
            };
            if placements.iter().any(|earlier| earlier.name == name) {
                return Err(Error::new(
                    SqlState::DuplicateColumn,
                    format!("column \"{name}\" specified more than once"),
                )
                .with_hint("Give each column once."));
            }
            placements.push(Self::new(name, &value.ty, ty, zone)?);
        }
        Ok(placements)
    }

    /// Each value under its own name or the column list's, and unconverted unless it is a directive.
    pub(super) fn by_name(listed: &[Name], values: &[Column], zone: &Zone) -> Result<Vec<Self>> {
        Self::check_count(listed, values)?;
        let placement = |(at, value): (usize, &Column)| {
            let name = listed.get(at).map_or(value.name.clone(), Name::to_string);
            let directive = DIRECTIVES
                .into_iter()
                .find(|(directive, _)| *directive == name);
            Self::new(
                name,
                &value.ty,
                directive.map_or(value.ty.clone(), |(_, ty)| ty),
                zone,
            )
        };
        values.iter().enumerate().map(placement).collect()
    }

    /// A value for the column that an UPDATE names.
    pub(super) fn assigned(table: &Table, name: &Name, value: &Type, zone: &Zone) -> Result<Self> {
        let (name, ty) = find(table, name)?;
        Self::new(name, value, ty, zone)
    }

    fn new(name: String, from: &Type, to: Type, zone: &Zone) -> Result<Self> {
        let is_json = |ty: &Type| matches!(ty, Type::Json | Type::Jsonb);
        let is_structured = matches!(from, Type::Record(_) | Type::Array(_) | Type::Geometry);
        if *from == to || (is_json(&to) && (is_structured || is_json(from))) {
            return Ok(Self {
                name,
                ty: from.clone(),
                conversion: Conversion::None,
            });
        }
        let conversion = match assignment_cast(from, &to, zone) {
            Ok(cast) => Conversion::Cast(cast),
            Err(_) if matches!(from, Type::Text | Type::Varchar(_) | Type::Unknown) => {
                Conversion::Parse(zone.clone())
            }
            Err(_) => {
                let message =
                    format!("column \"{name}\" is of type {to} but expression is of type {from}");
                return Err(Error::new(SqlState::DatatypeMismatch, message)
                    .with_hint("You will need to rewrite or cast the expression."));
            }
        };
        Ok(Self {
            name,
            ty: to,
            conversion,
        })
    }

    pub(super) fn convert(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let converted = match &self.conversion {
            Conversion::None => return Ok(values.clone()),
            Conversion::Cast(cast) => cast.apply(values),
            Conversion::Parse(zone) => {
                let parsed = values.as_string::<i32>().iter().map(|text| {
                    text.map_or(Ok(Value::Null), |text| Value::parse(text, &self.ty, zone))
                });
                parsed
                    .collect::<Result<Vec<_>>>()
                    .and_then(|values| ColumnBuilder::collect(&self.ty, values))
            }
        };
        converted.map_err(|error| {
            let hint = error
                .hint()
                .map_or(format!("The column has type {}.", self.ty), str::to_owned);
            Error::new(
                error.state(),
                format!("{} for column \"{}\"", error.message(), self.name),
            )
            .with_hint(hint)
        })
    }
}

/// Columns that were added later follow the declared ones.
fn positional(table: &Table) -> impl Iterator<Item = &TableColumn> {
    table
        .columns
        .iter()
        .filter(|column| table.declared_columns > 0 && !column.hidden)
}

fn find(table: &Table, name: &Name) -> Result<(String, Type)> {
    if let Some((directive, ty)) = DIRECTIVES
        .into_iter()
        .find(|(directive, _)| name.folded() == *directive)
    {
        return Ok((directive.to_owned(), ty));
    }
    let names = || table.columns.iter().map(|column| &*column.name);
    let Some(column) = name.find(names()).and_then(|found| table.column(found)) else {
        let hint = match near_miss(&name.text, names()) {
            Some(near) => format!("Perhaps you meant \"{near}\"."),
            None => "Add it with ALTER TABLE ... ADD COLUMN.".to_owned(),
        };
        return Err(Error::new(
            SqlState::UndefinedColumn,
            format!(
                "column \"{name}\" of relation \"{}\" does not exist",
                table.name
            ),
        )
        .with_hint(hint));
    };
    if MetaField::named(&column.name).is_some()
        || column
            .fields()
            .any(|field| field.location == Location::Computed)
    {
        let error = Error::new(
            SqlState::GeneratedAlways,
            format!("cannot write to column \"{}\"", column.name),
        );
        return Err(error.with_hint("The cluster computes its value. Leave it out."));
    }
    Ok((column.name.clone(), column.ty.clone()))
}

/// The names that PostgreSQL gives to a nameless expression and to the columns of VALUES.
fn is_unnamed(name: &str) -> bool {
    name == "?column?"
        || name
            .strip_prefix("column")
            .is_some_and(|number| number.parse::<u32>().is_ok())
}

fn has_no_order(table: &Table) -> Error {
    let message = format!(
        "the columns of \"{}\" have no declared order, so each value needs a name",
        table.name
    );
    Error::new(SqlState::SyntaxError, message)
        .with_hint("Give a column list, as in INSERT INTO t (a, b), or name each value with AS.")
}

fn count_mismatch(too_many_values: bool) -> Error {
    let (more, fewer) = if too_many_values {
        ("expressions", "target columns")
    } else {
        ("target columns", "expressions")
    };
    Error::new(
        SqlState::SyntaxError,
        format!("INSERT has more {more} than {fewer}"),
    )
    .with_hint("Give one value for each column.")
}
