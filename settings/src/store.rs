//! The values that have been given to settings.

use std::collections::BTreeMap;
use std::sync::Arc;

use elastigres_syntax::TransactionModes;
use elastigres_types::{Error, Result, SqlState, near_miss, quote_ident};

use crate::forms::{Choice, Flag, Form, Traits, milliseconds};
use crate::setting::{AnySetting, Assigned};
use crate::{Setting, cluster, postgres};

/// The settings of a connection, a source, a table or an import. Cheap to clone.
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// By the setting's name. A setting that is missing has its default.
    assigned: BTreeMap<&'static str, Arc<Assigned>>,
    /// Those that a client has made up, such as `myapp.tenant`, by name in lower case.
    custom: Arc<BTreeMap<String, String>>,
}

/// A row of SHOW ALL and `pg_settings`.
#[derive(Debug)]
pub struct Listed {
    pub name: &'static str,
    pub value: String,
    pub description: &'static str,
    /// As `pg_settings.vartype` names it.
    pub type_name: &'static str,
    pub changeable: bool,
    pub milliseconds: Option<u64>,
}

/// What a name stands for.
enum Named {
    Postgres(&'static dyn AnySetting),
    Cluster(&'static dyn AnySetting),
    Custom(String),
}

impl Settings {
    pub fn get<F: Form>(&self, setting: &'static Setting<F>) -> &F::Value {
        match (self.assigned(setting), setting.typed_fallback()) {
            (Some(value), _) => value,
            (None, Some(fallback)) => self.get(fallback),
            (None, None) => setting.default_value(),
        }
    }

    /// [`Self::get`] for a flag, a number or a choice.
    pub fn value<F: Form<Value: Copy>>(&self, setting: &'static Setting<F>) -> F::Value {
        *self.get(setting)
    }

    /// The value as SHOW prints it.
    pub fn shown<F: Form>(&self, setting: &'static Setting<F>) -> &str {
        self.spelling(setting)
    }

    /// `None` while the setting has its default.
    pub(crate) fn assigned<F: Form>(&self, setting: &'static Setting<F>) -> Option<&F::Value> {
        self.assigned.get(setting.name())?.value.downcast_ref()
    }

    /// Gives the setting its default, whatever [`Self::over`] is later called with.
    pub fn force_default<F: Form>(&mut self, setting: &'static Setting<F>) -> Result<()> {
        self.assign(setting, setting.about().default)
    }

    /// These settings, with `base` for whatever is not set.
    pub fn over(&self, base: &Self) -> Self {
        let mut merged = self.clone();
        for (name, value) in &base.assigned {
            merged
                .assigned
                .entry(name)
                .or_insert_with(|| Arc::clone(value));
        }
        merged
    }

    fn spelling(&self, setting: &'static dyn AnySetting) -> &str {
        match (self.assigned.get(setting.about().name), setting.fallback()) {
            (Some(assigned), _) => &assigned.shown,
            (None, Some(fallback)) => self.spelling(fallback),
            (None, None) => setting.about().default,
        }
    }

    fn assign(&mut self, setting: &'static dyn AnySetting, text: &str) -> Result<()> {
        let value = setting.read(text, self.spelling(&postgres::SESSION_AUTHORIZATION))?;
        self.assigned.insert(setting.about().name, value);
        Ok(())
    }
}

/// For a source, a table or an import, which take only the settings of [`cluster`].
impl Settings {
    pub fn names() -> impl Iterator<Item = &'static str> {
        names_of(cluster::ALL)
    }

    /// 42704 for an unknown name, 22023 for a value of the wrong form.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        self.assign(cluster_setting(name)?, value)
    }

    /// Those that have been given a value, in the form that [`Self::set`] takes.
    pub fn given(&self) -> BTreeMap<String, String> {
        let given = |name| Some((String::from(name), self.assigned.get(name)?.shown.clone()));
        Self::names().filter_map(given).collect()
    }
}

/// For a connection, which takes any setting.
impl Settings {
    pub fn of_user(user: &str) -> Self {
        let name = postgres::SESSION_AUTHORIZATION.name();
        let value = Assigned {
            shown: user.to_owned(),
            value: Box::new(()),
        };
        Self {
            assigned: [(name, Arc::new(value))].into(),
            custom: Arc::default(),
        }
    }

    pub fn set_any(&mut self, name: &str, value: &str) -> Result<()> {
        match find(name)? {
            Named::Postgres(setting) | Named::Cluster(setting) => self.assign(setting, value),
            Named::Custom(name) => {
                Arc::make_mut(&mut self.custom).insert(name, value.to_owned());
                Ok(())
            }
        }
    }

    /// Gives a setting the value that it has in `initial`.
    pub fn reset(&mut self, name: &str, initial: &Self) -> Result<()> {
        match find(name)? {
            Named::Postgres(setting) => self.assign(setting, initial.spelling(setting)),
            // Without a value of the connection's own, the source's holds again.
            Named::Cluster(setting) => {
                let name = setting.about().name;
                match initial.assigned.get(name) {
                    Some(value) => self.assigned.insert(name, Arc::clone(value)),
                    None => self.assigned.remove(name),
                };
                Ok(())
            }
            Named::Custom(name) => {
                self.set_any(&name, initial.custom.get(&name).map_or("", String::as_str))
            }
        }
    }

    /// The setting's name as PostgreSQL spells it, and its value.
    pub fn show(&self, name: &str) -> Result<(String, String)> {
        let lower = name.to_lowercase();
        match find(name) {
            Ok(Named::Postgres(setting)) => Ok((
                setting.about().name.to_owned(),
                self.spelling(setting).to_owned(),
            )),
            Ok(Named::Cluster(setting)) => Ok((lower, self.spelling(setting).to_owned())),
            Ok(Named::Custom(_)) if let Some(value) = self.custom.get(&lower) => {
                Ok((lower, value.clone()))
            }
            Ok(Named::Custom(_)) | Err(_) => Err(unrecognized(&lower, all_names())),
        }
    }

    pub fn list(&self) -> Vec<Listed> {
        let row = |setting: &'static dyn AnySetting, type_name| Listed {
            name: setting.about().name,
            value: self.spelling(setting).to_owned(),
            description: setting.about().description,
            type_name,
            changeable: setting.traits() != Traits::Fixed,
            milliseconds: milliseconds(self.spelling(setting))
                .filter(|_| setting.traits() == Traits::Milliseconds),
        };
        let theirs = postgres::ALL
            .iter()
            .map(|setting| row(*setting, type_name(*setting)));
        let ours = cluster::ALL.iter().map(|setting| row(*setting, "string"));
        let mut listed: Vec<_> = theirs.chain(ours).collect();
        listed.sort_by_key(|setting| setting.name.to_lowercase());
        listed
    }

    /// The settings that clients track, as far as they differ from `earlier`.
    pub fn reported_since(&self, earlier: Option<&Self>) -> Vec<(&'static str, String)> {
        let changed = |setting: &&'static dyn AnySetting| {
            let value = self.spelling(*setting);
            let is_new = earlier.is_none_or(|earlier| earlier.spelling(*setting) != value);
            is_new.then(|| (setting.about().name, value.to_owned()))
        };
        postgres::REPORTED.iter().filter_map(changed).collect()
    }

    pub fn transaction_modes(&self) -> TransactionModes {
        TransactionModes {
            isolation: Some(self.get(&postgres::TRANSACTION_ISOLATION)),
            read_only: Some(self.value(&postgres::TRANSACTION_READ_ONLY)),
            deferrable: Some(self.value(&postgres::TRANSACTION_DEFERRABLE)),
        }
    }

    /// Sets those of the current transaction's modes that `modes` gives.
    pub fn set_transaction_modes(&mut self, modes: TransactionModes) {
        use postgres::{TRANSACTION_DEFERRABLE, TRANSACTION_ISOLATION, TRANSACTION_READ_ONLY};
        self.set_modes(
            &TRANSACTION_ISOLATION,
            [&TRANSACTION_READ_ONLY, &TRANSACTION_DEFERRABLE],
            modes,
        );
    }

    /// The same for the modes with which later transactions start.
    pub fn set_default_transaction_modes(&mut self, modes: TransactionModes) {
        let flags = [
            &postgres::DEFAULT_TRANSACTION_READ_ONLY,
            &postgres::DEFAULT_TRANSACTION_DEFERRABLE,
        ];
        self.set_modes(&postgres::DEFAULT_TRANSACTION_ISOLATION, flags, modes);
    }

    fn set_modes(
        &mut self,
        isolation: &Setting<Choice<&'static str>>,
        flags: [&Setting<Flag>; 2],
        modes: TransactionModes,
    ) {
        if let Some(level) = modes.isolation {
            self.put(isolation, level, level);
        }
        for (setting, value) in flags.into_iter().zip([modes.read_only, modes.deferrable]) {
            if let Some(on) = value {
                self.put(setting, on, if on { "on" } else { "off" });
            }
        }
    }

    fn put<F: Form>(&mut self, setting: &Setting<F>, value: F::Value, shown: &str) {
        let assigned = Assigned {
            shown: shown.to_owned(),
            value: Box::new(value),
        };
        self.assigned.insert(setting.name(), Arc::new(assigned));
    }
}

/// Whether a SET of this name holds only until the end of the transaction, even without LOCAL.
pub fn ends_with_transaction(name: &str) -> bool {
    matches!(find(name), Ok(Named::Postgres(setting)) if setting.fallback().is_some())
}

/// Makes one value of the list after `SET name TO`. `None` for DEFAULT.
pub fn join_values(name: &str, values: &[String]) -> Result<Option<String>> {
    let traits = in_table(postgres::ALL, name).map(AnySetting::traits);
    Ok(Some(match (traits, values) {
        (_, []) => return Ok(None),
        (Some(Traits::Names), _) => {
            Vec::from_iter(values.iter().map(|name| quote_ident(name))).join(", ")
        }
        (_, [value]) => value.clone(),
        (Some(Traits::Words), _) => values.join(", "),
        _ if is_ours(name) => values.join(","),
        _ => {
            let message = format!("SET {name} takes only one argument");
            return Err(Error::new(SqlState::InvalidParameterValue, message));
        }
    }))
}

fn find(name: &str) -> Result<Named> {
    let name = name.to_lowercase();
    match in_table(postgres::ALL, &name) {
        Some(setting) => Ok(Named::Postgres(setting)),
        None if is_ours(&name) => cluster_setting(&name).map(Named::Cluster),
        None if name.contains('.') => Ok(Named::Custom(name)),
        None => Err(unrecognized(&name, all_names())),
    }
}

fn cluster_setting(name: &str) -> Result<&'static dyn AnySetting> {
    let alias = cluster::ALIASES
        .iter()
        .find(|(alias, _)| alias.eq_ignore_ascii_case(name));
    in_table(
        cluster::ALL,
        alias.map_or(name, |(_, setting)| setting.name()),
    )
    .ok_or_else(|| unrecognized(name, Settings::names()))
}

fn in_table(table: &[&'static dyn AnySetting], name: &str) -> Option<&'static dyn AnySetting> {
    table
        .iter()
        .copied()
        .find(|setting| setting.about().name.eq_ignore_ascii_case(name))
}

/// A client cannot make up a setting with these prefixes, so that a misspelt one is noticed.
fn is_ours(name: &str) -> bool {
    name.starts_with("es.") || name.starts_with("elastigres.")
}

fn names_of(table: &'static [&dyn AnySetting]) -> impl Iterator<Item = &'static str> {
    table.iter().map(|setting| setting.about().name)
}

fn all_names() -> impl Iterator<Item = &'static str> {
    names_of(postgres::ALL).chain(Settings::names())
}

fn type_name(setting: &dyn AnySetting) -> &'static str {
    let default = setting.fallback().unwrap_or(setting).about().default;
    match setting.traits() {
        Traits::Choice => "enum",
        _ if matches!(default, "on" | "off") => "bool",
        _ if default.parse::<i64>().is_ok() => "integer",
        _ => "string",
    }
}

fn unrecognized(name: &str, known: impl Iterator<Item = &'static str>) -> Error {
    let message = format!("unrecognized configuration parameter \"{name}\"");
    let error = Error::new(SqlState::UndefinedObject, message);
    match near_miss(name, known) {
        Some(near) => error.with_near_miss(near),
        None => error.with_hint("SHOW ALL lists the settings."),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn every_default_is_of_its_form() {
        for &setting in postgres::ALL.iter().chain(cluster::ALL) {
            let default = Settings::default().spelling(setting).to_owned();
            if setting.traits() != Traits::Fixed {
                assert_eq!(setting.read(&default, "").unwrap().shown, default);
            }
        }
    }

    #[test]
    fn a_value_is_typed_once_it_is_set() {
        let mut settings = Settings::of_user("ann");
        settings.set_any("Statement_Timeout", "1.5s").unwrap();
        settings.set_any("es.batch.size.bytes", "2KB").unwrap();
        settings
            .set_any("es.field.read.empty.as.null", "yes")
            .unwrap();
        assert_eq!(
            settings.value(&postgres::STATEMENT_TIMEOUT),
            Some(Duration::from_millis(1500))
        );
        assert_eq!(settings.value(&cluster::BATCH_BYTES), 2048);
        assert!(settings.value(&cluster::EMPTY_AS_NULL));
        assert_eq!(
            Vec::from_iter(settings.given().into_values()),
            ["2kb", "on"]
        );
    }

    #[test]
    fn a_source_takes_no_setting_of_postgres() {
        let error = Settings::default().set("TimeZone", "UTC").unwrap_err();
        assert_eq!(error.state(), SqlState::UndefinedObject);
    }

    #[test]
    fn reset_lets_the_sources_value_through_again() {
        let (mut source, mut connection) = (Settings::default(), Settings::default());
        source.set("elastigres.pushdown", "off").unwrap();
        connection.set_any("elastigres.pushdown", "on").unwrap();
        assert!(connection.over(&source).value(&cluster::PUSHDOWN));
        connection
            .reset("elastigres.pushdown", &Settings::default())
            .unwrap();
        assert!(!connection.over(&source).value(&cluster::PUSHDOWN));
    }

    #[test]
    fn a_transactions_mode_follows_its_default_until_it_is_set() {
        let mut settings = Settings::default();
        settings
            .set_any("default_transaction_read_only", "on")
            .unwrap();
        assert!(settings.value(&postgres::TRANSACTION_READ_ONLY));
        settings.set_transaction_modes(TransactionModes {
            read_only: Some(false),
            ..Default::default()
        });
        assert_eq!(settings.show("transaction_read_only").unwrap().1, "off");
    }
}
