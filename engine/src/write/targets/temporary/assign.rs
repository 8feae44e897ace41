//! Makes rows of a temporary table from the values of a write.

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use elastigres_functions::{Cast, assignment_cast};
use elastigres_types::{Column, Error, Name, Result, SqlState, Zone};

use crate::session::temporary::TemporaryTable;

pub(super) struct Assigner<'a> {
    table: &'a TemporaryTable,
    /// For each value, the position of its column and the cast to that column's type.
    places: Vec<(usize, Cast)>,
}

impl<'a> Assigner<'a> {
    /// Without `listed`, the values fill the first columns.
    pub(super) fn new(
        table: &'a TemporaryTable,
        listed: &[Name],
        values: &[Column],
        zone: &Zone,
    ) -> Result<Self> {
        let positions = table.positions(listed)?;
        if values.len() > positions.len() {
            return Err(Error::new(
                SqlState::SyntaxError,
                "INSERT has more expressions than target columns",
            ));
        }
        if values.len() < listed.len() {
            return Err(Error::new(
                SqlState::SyntaxError,
                "INSERT has more target columns than expressions",
            ));
        }
        let place = |(position, value): (usize, &Column)| {
            let Column { name, ty, .. } = &table.attributes[position].column;
            let cast = assignment_cast(&value.ty, ty, zone).map_err(|_| {
                let (to, from) = (ty.base(), value.ty.base());
                let message =
                    format!("column \"{name}\" is of type {to} but expression is of type {from}");
                Error::new(SqlState::DatatypeMismatch, message)
                    .with_hint("You will need to rewrite or cast the expression.")
            })?;
            Ok((position, cast))
        };
        Ok(Self {
            table,
            places: positions
                .into_iter()
                .zip(values)
                .map(place)
                .collect::<Result<_>>()?,
        })
    }

    /// New rows, which are NULL in the other columns.
    pub(super) fn inserted(&self, values: &[ArrayRef], count: usize) -> Result<RecordBatch> {
        let nulls = self
            .table
            .attributes
            .iter()
            .map(|attribute| new_null_array(&attribute.column.ty.arrow(), count));
        self.assigned(nulls.collect(), values, count)
    }

    pub(super) fn updated(&self, old: &RecordBatch, values: &[ArrayRef]) -> Result<RecordBatch> {
        self.assigned(old.columns().to_vec(), values, old.num_rows())
    }

    fn assigned(
        &self,
        mut columns: Vec<ArrayRef>,
        values: &[ArrayRef],
        count: usize,
    ) -> Result<RecordBatch> {
        for ((position, cast), values) in self.places.iter().zip(values) {
            columns[*position] = cast.apply(values)?;
        }
        self.table.checked_rows(columns, count)
    }
}
