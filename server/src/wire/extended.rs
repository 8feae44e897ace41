//! The extended protocol: Parse, Bind, Describe, Execute and Close.

use elastigres_engine::Format;
use elastigres_types::{Error, Result, SqlState, Type, Value, Zone};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
    TARGET_TYPE_BYTE_PORTAL, TARGET_TYPE_BYTE_STATEMENT,
};

use super::{Client, violation};

impl Client {
    pub(super) async fn parse(&mut self, parse: &Parse) -> Result<()> {
        let types = parse
            .type_oids
            .iter()
            .map(|&oid| declared_type(oid))
            .collect::<Result<_>>()?;
        self.connection
            .prepare(name(&parse.name), &parse.query, types)
            .await?;
        self.sender.send(&ParseComplete::new());
        Ok(())
    }

    pub(super) async fn bind(&mut self, bind: &Bind) -> Result<()> {
        let statement_name = name(&bind.statement_name);
        let statement = self.connection.prepared(statement_name)?;
        let (given, wanted) = (bind.parameters.len(), statement.parameters().len());
        if given != wanted {
            return Err(violation(format!(
                "bind message supplies {given} parameters, but prepared statement \"{statement_name}\" requires {wanted}"
            )));
        }
        let zone = self.connection.zone();
        let mut values = Vec::with_capacity(given);
        for (index, format) in formats(&bind.parameter_format_codes, given, "parameter")?
            .into_iter()
            .enumerate()
        {
            let value = parameter(
                bind.parameters[index].as_deref(),
                &statement.parameters()[index],
                format,
                &zone,
            );
            values.push(
                value
                    .map_err(|error| error.with_detail(format!("In parameter ${}.", index + 1)))?,
            );
        }
        let results = match statement.columns() {
            Some(columns) => formats(&bind.result_column_format_codes, columns.len(), "result")?,
            None => Vec::new(),
        };
        self.connection
            .bind(name(&bind.portal_name), &statement, values, results)
            .await?;
        self.sender.send(&BindComplete::new());
        Ok(())
    }

    pub(super) fn describe(&mut self, describe: &Describe) -> Result<()> {
        match describe.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                let statement = self.connection.prepared(name(&describe.name))?;
                let oids = statement.parameters().iter().map(Type::oid).collect();
                self.sender.send(&ParameterDescription::new(oids));
                match statement.columns() {
                    Some(columns) => self
                        .sender
                        .row_description(columns, &vec![Format::Text; columns.len()]),
                    None => self.sender.send(&NoData::new()),
                }
            }
            TARGET_TYPE_BYTE_PORTAL => {
                match self.connection.portal_columns(name(&describe.name))? {
                    Some(shape) => self.sender.row_description(&shape.columns, &shape.formats),
                    None => self.sender.send(&NoData::new()),
                }
            }
            other => {
                return Err(violation(format!(
                    "invalid DESCRIBE message subtype {other}"
                )));
            }
        }
        Ok(())
    }

    pub(super) async fn execute(&mut self, execute: &Execute) -> Result<()> {
        let limit = u64::try_from(execute.max_rows)
            .ok()
            .filter(|&rows| rows > 0);
        self.sender.describe_results(false);
        self.connection
            .execute(name(&execute.name), limit, &mut self.sender)
            .await
    }

    pub(super) fn close(&mut self, close: &Close) -> Result<()> {
        match close.target_type {
            TARGET_TYPE_BYTE_STATEMENT => self.connection.close_prepared(name(&close.name)),
            TARGET_TYPE_BYTE_PORTAL => self.connection.close_portal(name(&close.name)),
            other => return Err(violation(format!("invalid CLOSE message subtype {other}"))),
        }
        self.sender.send(&CloseComplete::new());
        Ok(())
    }
}

fn name(name: &Option<String>) -> &str {
    name.as_deref().unwrap_or_default()
}

/// `None` leaves the type to be inferred.
fn declared_type(oid: u32) -> Result<Option<Type>> {
    if oid == 0 || oid == Type::Unknown.oid() {
        return Ok(None);
    }
    let unknown = || Error::unsupported(format!("a parameter of the type with OID {oid}"));
    Type::from_oid(oid).map(Some).ok_or_else(unknown)
}

/// No code means text, and one code holds for all.
fn formats(codes: &[i16], count: usize, what: &str) -> Result<Vec<Format>> {
    let format = |code: &i16| match code {
        0 => Ok(Format::Text),
        1 => Ok(Format::Binary),
        _ => Err(Error::new(
            SqlState::InvalidParameterValue,
            format!("unsupported format code: {code}"),
        )),
    };
    match codes {
        [] => Ok(vec![Format::Text; count]),
        [code] => Ok(vec![format(code)?; count]),
        _ if codes.len() == count => codes.iter().map(format).collect(),
        _ => Err(violation(format!(
            "bind message has {} {what} formats but needs {count}",
            codes.len()
        ))),
    }
}

fn parameter(bytes: Option<&[u8]>, ty: &Type, format: Format, zone: &Zone) -> Result<Value> {
    match (bytes, format) {
        (None, _) => Ok(Value::Null),
        (Some(bytes), Format::Binary) => Value::from_binary(bytes, ty),
        (Some(bytes), Format::Text) => Value::parse(super::receiver::text(bytes)?, ty, zone),
    }
}
