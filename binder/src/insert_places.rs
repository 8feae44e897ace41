//! Gives the untyped literals and parameters of an INSERT the types of the places that they fill.

use elastigres_types::{InsertPlace, Result, Type};

use crate::literal::parameter_index;
use crate::{Binder, Typed};

/// `None` if a type depends on the values.
pub(crate) fn fixed_types(places: &[InsertPlace]) -> Option<Vec<Type>> {
    let fixed = |place: &InsertPlace| match place {
        InsertPlace::Column(ty) => Some(ty.clone()),
        InsertPlace::ColumnOrGeometry(_) | InsertPlace::WholeOrParts { .. } => None,
    };
    places.iter().map(fixed).collect()
}

impl Binder<'_> {
    /// Types the values of one row.
    pub(crate) fn settle_types(&mut self, row: &mut [Typed], places: &[InsertPlace]) -> Result<()> {
        if places.is_empty() {
            return Ok(());
        }
        let columns: Vec<_> = row.iter().map(|value| vec![value.clone()]).collect();
        for (value, ty) in row.iter_mut().zip(self.types_for(places, &columns)) {
            *value = self.settled(value.clone(), Some(&ty))?;
        }
        Ok(())
    }

    /// The value, with the type of its `target` if it has none of its own.
    pub(crate) fn settled(&mut self, value: Typed, target: Option<&Type>) -> Result<Typed> {
        match target {
            Some(target) if value.ty == Type::Unknown => self.implicit(value, &target.base()),
            _ => Ok(value),
        }
    }

    /// The type for each position. `columns` has, for each position, the values of all rows.
    pub(crate) fn types_for(
        &mut self,
        places: &[InsertPlace],
        columns: &[Vec<Typed>],
    ) -> Vec<Type> {
        let takes_wholes = self.gives_wholes(places, columns);
        let mut types = Vec::new();
        for place in places {
            match place {
                InsertPlace::Column(ty) => types.push(ty.clone()),
                InsertPlace::ColumnOrGeometry(ty) => {
                    let mut values = columns.get(types.len()).into_iter().flatten();
                    let is_geometry =
                        values.any(|value| value.ty == Type::Geometry || !self.reads_as(value, ty));
                    types.push(if is_geometry {
                        Type::Geometry
                    } else {
                        ty.clone()
                    });
                }
                InsertPlace::WholeOrParts { whole, .. } if takes_wholes => {
                    types.push(whole.clone())
                }
                InsertPlace::WholeOrParts { parts, .. } => types.extend_from_slice(parts),
            }
        }
        types
    }

    /// Whether the rows have one value for each struct and point, so that a NULL there stands
    /// for all its parts.
    fn gives_wholes(&mut self, places: &[InsertPlace], columns: &[Vec<Typed>]) -> bool {
        let has_wholes = places
            .iter()
            .any(|place| matches!(place, InsertPlace::WholeOrParts { .. }));
        let mut fits = |place: &InsertPlace, value: &Typed| match place {
            InsertPlace::Column(ty) | InsertPlace::ColumnOrGeometry(ty) => self.reads_as(value, ty),
            InsertPlace::WholeOrParts { whole, .. } if value.ty == Type::Unknown => {
                InsertPlace::is_whole(whole) && self.reads_as(value, whole)
            }
            InsertPlace::WholeOrParts { .. } => InsertPlace::is_whole(&value.ty),
        };
        has_wholes
            && columns.len() <= places.len()
            && places
                .iter()
                .zip(columns)
                .all(|(place, values)| values.iter().all(|value| fits(place, value)))
    }

    /// False only for a quoted literal that is no value of this type.
    fn reads_as(&mut self, value: &Typed, ty: &Type) -> bool {
        let is_literal = value.ty == Type::Unknown && parameter_index(&value.expr).is_none();
        !is_literal || self.implicit(value.clone(), &ty.base()).is_ok()
    }
}
