//! Writes values as JSON.

use crate::json::quote;
use crate::{Type, Value, Zone};

impl Value {
    /// The value as `to_json` writes it.
    pub fn to_json(&self, ty: &Type, zone: &Zone) -> String {
        match (self, ty) {
            (Value::Null, _) => "null".to_owned(),
            (Value::Bool(value), _) => value.to_string(),
            (Value::Text(json), Type::Json | Type::Jsonb) => json.clone(),
            (Value::Array(items), _) => format!(
                "[{}]",
                items
                    .iter()
                    .map(|item| item.to_json(ty.element().unwrap_or(ty), zone))
                    .collect::<Vec<_>>()
                    .join(",")
            ),
            (Value::Record(fields), Type::Record(columns)) => {
                let members = fields.iter().zip(columns.iter()).map(|(field, column)| {
                    format!(
                        "{}:{}",
                        quote(&column.name),
                        field.to_json(&column.ty, zone)
                    )
                });
                format!("{{{}}}", members.collect::<Vec<_>>().join(","))
            }
            (Value::Timestamp(_) | Value::Timestamptz(_), _) => {
                let text = self.to_text(ty, zone).replacen(' ', "T", 1);
                let (moment, era) = text.split_at(text.find(' ').unwrap_or(text.len()));
                let lacks_minutes = moment.rfind(['+', '-']) == Some(moment.len() - 3);
                format!(
                    "\"{moment}{}{era}\"",
                    if lacks_minutes { ":00" } else { "" }
                )
            }
            _ => match self.to_text(ty, zone) {
                number if ty.is_number() && number.ends_with(|c: char| c.is_ascii_digit()) => {
                    number
                }
                text => quote(&text),
            },
        }
    }
}
