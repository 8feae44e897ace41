//! What is to be done with each row, from its own `_id`, `_op` and the like, or from `es.*` settings.

use std::borrow::Cow;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use elastigres_catalog::{FieldKind, Table};
use elastigres_cluster::{Condition, MAX_ID_BYTES, Operation};
use elastigres_settings::cluster::{
    MAPPING_ID, MAPPING_PARENT, MAPPING_ROUTING, MAPPING_VERSION, OPERATION, PIPELINE,
    ROW_OPERATIONS, RowOperation, SCRIPT, SCRIPT_FILE, SCRIPT_INLINE, SCRIPT_LANGUAGE,
    SCRIPT_PARAMETERS, SCRIPT_PARAMETERS_JSON, SCRIPT_STORED, VERSION_TYPE,
};
use elastigres_settings::{Setting, Settings};
use elastigres_types::{Error, Name, Result, SqlState, Type, Value, Zone};
use serde_json::{Map, Value as Json, json};

use super::Placement;
use super::document::{Leaf, write_string};

#[derive(Debug)]
pub(super) struct Directives {
    /// Several for a primary key of several columns; none for generated ids.
    id: Vec<Origin>,
    pub routing: Option<Origin>,
    pub parent: Option<Origin>,
    pub pipeline: Option<Origin>,
    version: Option<(Origin, &'static str)>,
    operation: Option<Origin>,
    default_action: RowOperation,
    script: Option<Script>,
}

/// A column of the rows, or a constant.
#[derive(Debug)]
pub(super) enum Origin {
    Column { position: usize, ty: Type },
    Constant(String),
}

#[derive(Debug)]
struct Script {
    /// The script's object, with its constant parameters.
    fixed: Json,
    parameters: Vec<(String, Leaf)>,
}

impl Directives {
    pub(super) fn new(
        table: &Table,
        placements: &[Placement],
        settings: &Settings,
    ) -> Result<Self> {
        let column = |name: &str| {
            let position = placements
                .iter()
                .position(|placement| placement.name == name)?;
            Some(Origin::Column {
                position,
                ty: placements[position].ty.clone(),
            })
        };
        let either =
            |name, setting: &'static Setting<_>| match (column(name), settings.text(setting)) {
                (None, Some(text)) => {
                    Origin::of_setting(setting.name(), text, placements).map(Some)
                }
                (own, _) => Ok(own),
            };
        let mut id: Vec<Origin> = either("_id", &MAPPING_ID)?.into_iter().collect();
        if !table.primary_key.is_empty() && column("_source").is_none() {
            if !id.is_empty() && column("_id").is_some() {
                let error = Error::new(
                    SqlState::GeneratedAlways,
                    format!("the _id of \"{}\" is its primary key", table.name),
                );
                return Err(error.with_hint("Leave _id out of the INSERT."));
            }
            id = table
                .primary_key
                .iter()
                .map(|name| column(name).ok_or_else(|| null_in(table, name)))
                .collect::<Result<_>>()?;
        }
        let version = either("_version", &MAPPING_VERSION)?;
        Ok(Self {
            id,
            routing: either("_routing", &MAPPING_ROUTING)?,
            parent: either("", &MAPPING_PARENT)?,
            pipeline: column("_pipeline").or(settings
                .text(&PIPELINE)
                .map(|name| Origin::Constant(name.to_owned()))),
            version: version.map(|origin| (origin, settings.value(&VERSION_TYPE))),
            operation: column("_op"),
            default_action: settings.value(&OPERATION),
            script: Script::new(placements, settings)?,
        })
    }

    pub(super) fn action(&self, columns: &[ArrayRef], row: usize) -> Result<RowOperation> {
        Origin::text_of(&self.operation, columns, row)
            .map_or(Ok(self.default_action), |name| operation_named(&name))
    }

    /// The positions of the columns that the id is made of; `None` if ids are generated.
    pub(super) fn id_columns(&self) -> Option<Vec<usize>> {
        let position = |origin: &Origin| {
            if let Origin::Column { position, .. } = origin {
                Some(*position)
            } else {
                None
            }
        };
        (!self.id.is_empty()).then(|| self.id.iter().filter_map(position).collect())
    }

    /// Whether every row is a plain insert.
    pub(super) fn only_creates(&self) -> bool {
        self.operation.is_none()
            && self.version.is_none()
            && self.default_action == RowOperation::Create
    }

    /// False if the row has no id of its own.
    pub(super) fn write_id(
        &self,
        columns: &[ArrayRef],
        row: usize,
        id: &mut String,
    ) -> Result<bool> {
        let Some(parts) = self
            .id
            .iter()
            .map(|origin| origin.key_text(columns, row))
            .collect::<Option<Vec<_>>>()
        else {
            return Ok(false);
        };
        match &parts[..] {
            [] => return Ok(false),
            [only] => id.push_str(only),
            // As a JSON array, so that no two keys make one id.
            several => id.push_str(&json!(several).to_string()),
        }
        if id.is_empty() || id.len() > MAX_ID_BYTES {
            let message = format!(
                "the document id has {} bytes, and the limit is 1 to {MAX_ID_BYTES}",
                id.len()
            );
            return Err(Error::new(SqlState::ProgramLimitExceeded, message)
                .with_hint("Use a shorter key, such as md5(key)."));
        }
        Ok(true)
    }

    pub(super) fn condition(&self, columns: &[ArrayRef], row: usize) -> Result<Option<Condition>> {
        let Some((origin, kind)) = &self.version else {
            return Ok(None);
        };
        let Some(text) = origin.text(columns, row) else {
            return Ok(None);
        };
        match text.parse() {
            Ok(number @ 0..) => Ok(Some(Condition::Version { number, kind })),
            _ => Err(Error::new(
                SqlState::InvalidParameterValue,
                format!("\"{text}\" is not a version"),
            )
            .with_hint("A version is a whole number, 0 or more.")),
        }
    }

    /// Writes the body of an update around the row's `document`.
    pub(super) fn write_update(
        &self,
        document: &[u8],
        upsert: bool,
        (columns, row): (&[ArrayRef], usize),
        out: &mut Vec<u8>,
    ) -> Result<Operation> {
        let Some(script) = &self.script else {
            let end: &[u8] = if upsert {
                br#","doc_as_upsert":true}"#
            } else {
                b"}"
            };
            out.extend([br#"{"doc":"#, document, end].concat());
            return Ok(Operation::Merge);
        };
        out.extend_from_slice(br#"{"script":"#);
        script.write(columns, row, out)?;
        if upsert {
            out.extend([br#","upsert":"#, document].concat());
        }
        out.push(b'}');
        Ok(Operation::Script)
    }
}

impl Origin {
    /// A setting names a column, or gives a `<constant>`.
    fn of_setting(setting: &str, text: &str, placements: &[Placement]) -> Result<Self> {
        if let Some(constant) = text
            .strip_prefix('<')
            .and_then(|rest| rest.strip_suffix('>'))
        {
            return Ok(Self::Constant(constant.to_owned()));
        }
        let name = Name {
            text: text.to_owned(),
            quoted: placements.iter().any(|placement| placement.name == text),
        };
        let found = name.find(placements.iter().map(|placement| &*placement.name));
        let position = placements
            .iter()
            .position(|placement| Some(&*placement.name) == found)
            .ok_or_else(|| {
                Error::new(
                    SqlState::UndefinedColumn,
                    format!("{setting} names column \"{text}\", which the rows do not have"),
                )
                .with_hint("Name one of the inserted columns, or write a constant as <value>.")
            })?;
        Ok(Self::Column {
            position,
            ty: placements[position].ty.clone(),
        })
    }

    pub(super) fn text_of<'a>(
        origin: &'a Option<Self>,
        columns: &'a [ArrayRef],
        row: usize,
    ) -> Option<Cow<'a, str>> {
        origin.as_ref()?.text(columns, row)
    }

    fn text<'a>(&'a self, columns: &'a [ArrayRef], row: usize) -> Option<Cow<'a, str>> {
        match self {
            Self::Constant(text) => Some(text.into()),
            Self::Column { position, .. } if columns[*position].is_null(row) => None,
            Self::Column { position, ty } => {
                Some(match columns[*position].as_string_opt::<i32>() {
                    Some(strings) => strings.value(row).into(),
                    None => Value::at(&columns[*position], row, ty)
                        .to_text(ty, &Zone::utc())
                        .into(),
                })
            }
        }
    }

    /// Equal keys must make one id, and 1.50 equals 1.5.
    fn key_text<'a>(&'a self, columns: &'a [ArrayRef], row: usize) -> Option<Cow<'a, str>> {
        let text = self.text(columns, row)?;
        let is_decimal = matches!(
            self,
            Self::Column {
                ty: Type::Numeric(None),
                ..
            }
        ) && text.contains('.');
        Some(if is_decimal {
            text.trim_end_matches('0')
                .trim_end_matches('.')
                .to_owned()
                .into()
        } else {
            text
        })
    }
}

/// The operation that a row's `_op` names.
pub(super) fn operation_named(name: &str) -> Result<RowOperation> {
    let found = ROW_OPERATIONS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, operation)| *operation).ok_or_else(|| {
        Error::new(
            SqlState::InvalidParameterValue,
            format!("\"{name}\" is not an operation"),
        )
        .with_hint("_op is index, create, update, upsert or delete.")
    })
}

impl Script {
    fn new(placements: &[Placement], settings: &Settings) -> Result<Option<Self>> {
        let forms = [
            (&SCRIPT, "source"),
            (&SCRIPT_INLINE, "source"),
            (&SCRIPT_STORED, "id"),
            (&SCRIPT_FILE, "file"),
        ];
        let Some((member, text)) = forms
            .into_iter()
            .find_map(|(setting, member)| Some((member, settings.text(setting)?)))
        else {
            return Ok(None);
        };
        let invalid = |setting: &Setting<_>, form: &str| {
            Error::new(
                SqlState::InvalidParameterValue,
                format!("{} cannot be read", setting.name()),
            )
            .with_hint(format!("Write it as {form}."))
        };
        let mut fixed = json!({member: text});
        if let Some(language) = settings.text(&SCRIPT_LANGUAGE) {
            fixed["lang"] = language.into();
        }
        let constants =
            serde_json::from_str(settings.text(&SCRIPT_PARAMETERS_JSON).unwrap_or("{}"));
        let mut constants: Map<String, Json> =
            constants.map_err(|_| invalid(&SCRIPT_PARAMETERS_JSON, "a JSON object"))?;
        let mut parameters = Vec::new();
        for entry in settings
            .text(&SCRIPT_PARAMETERS)
            .into_iter()
            .flat_map(|list| list.split(','))
        {
            let (name, origin) = entry
                .split_once(':')
                .ok_or_else(|| invalid(&SCRIPT_PARAMETERS, "name:column,name:<constant>"))?;
            match Origin::of_setting(SCRIPT_PARAMETERS.name(), origin.trim(), placements)? {
                Origin::Constant(text) => drop(constants.insert(
                    name.trim().to_owned(),
                    serde_json::from_str(&text).unwrap_or(Json::String(text)),
                )),
                Origin::Column { position, ty } => parameters.push((
                    name.trim().to_owned(),
                    Leaf::unmapped(position, origin, FieldKind::for_type(&ty), ty),
                )),
            }
        }
        fixed["params"] = constants.into();
        Ok(Some(Self { fixed, parameters }))
    }

    fn write(&self, columns: &[ArrayRef], row: usize, out: &mut Vec<u8>) -> Result<()> {
        // `params` is the last member, so the row's parameters go before its closing braces.
        let fixed = self.fixed.to_string();
        out.extend_from_slice(&fixed.as_bytes()[..fixed.len() - 2]);
        for (name, leaf) in &self.parameters {
            if out.last() != Some(&b'{') {
                out.push(b',');
            }
            write_string(name, out);
            out.push(b':');
            leaf.write(&columns[leaf.position], row, out)?;
        }
        out.extend_from_slice(b"}}");
        Ok(())
    }
}

pub(super) fn null_in(table: &Table, column: &str) -> Error {
    let message = format!(
        "null value in column \"{column}\" of relation \"{}\" violates not-null constraint",
        table.name
    );
    Error::new(SqlState::NotNullViolation, message).with_hint("Give the column a value.")
}
