//! A connection's settings: PostgreSQL's, ours, and any that a client makes up.

mod definitions;
mod kind;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use definitions::SERVER_VERSION;
use definitions::{DEFINITIONS, ISOLATION_LEVELS, REPORTED};
use elastigres_catalog::{Namespace, Options};
use elastigres_syntax::TransactionModes;
use elastigres_types::{Error, Result, SqlState, Zone, near_miss, quote_ident};
use kind::Kind;

/// Cheap to clone, which is how a transaction remembers them.
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    /// What RESET returns to.
    initial: Arc<Values>,
    /// What will hold after the transaction.
    lasting: Arc<Values>,
    current: Arc<Values>,
}

#[derive(Debug, Clone)]
pub(crate) struct Values {
    /// By name in lower case. Holds neither defaults nor options.
    assigned: BTreeMap<String, String>,
    pub(crate) options: Options,
    pub(crate) zone: Zone,
    pub(crate) search_path: Vec<String>,
    pub(crate) namespace: Namespace,
    /// The name by which the client knows the namespace's source.
    pub(crate) database: String,
}

/// How long a SET holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Span {
    Session,
    Transaction,
}

/// A row of SHOW ALL and `pg_settings`.
pub(crate) struct Listed {
    pub(crate) name: &'static str,
    pub(crate) value: String,
    pub(crate) description: &'static str,
    pub(crate) type_name: &'static str,
    pub(crate) changeable: bool,
    pub(crate) milliseconds: Option<u64>,
}

impl Settings {
    pub(crate) fn new(
        user: &str,
        database: String,
        namespace: Namespace,
        startup: &[(String, String)],
    ) -> Result<Self> {
        let mut values = Values {
            assigned: [("session_authorization".to_owned(), user.to_owned())].into(),
            options: Options::default(),
            zone: Zone::utc(),
            search_path: Vec::new(),
            namespace,
            database,
        };
        values.derive()?;
        for (name, value) in startup {
            values.assign(&name.to_lowercase(), value)?;
        }
        let values = Arc::new(values);
        Ok(Self {
            initial: Arc::clone(&values),
            lasting: Arc::clone(&values),
            current: values,
        })
    }

    pub(crate) fn values(&self) -> Arc<Values> {
        Arc::clone(&self.current)
    }

    /// Without a value, resets it.
    pub(crate) fn set(&mut self, name: &str, value: Option<&str>, span: Span) -> Result<()> {
        let name = name.to_lowercase();
        let span = if name.starts_with("transaction_") {
            Span::Transaction
        } else {
            span
        };
        let initial = Arc::clone(&self.initial);
        self.change(span, |values| match value {
            Some(value) => values.assign(&name, value),
            None => values.reset(&name, &initial),
        })
    }

    pub(crate) fn use_namespace(&mut self, namespace: &Namespace) -> Result<()> {
        self.change(Span::Session, |values| {
            if !Arc::ptr_eq(&values.namespace.source, &namespace.source) {
                values.database = namespace.source.name().to_owned();
            }
            values.namespace = namespace.clone();
            Ok(())
        })
    }

    pub(crate) fn reset_all(&mut self) {
        let modes = self.current.transaction_modes();
        self.lasting = Arc::clone(&self.initial);
        self.current = Arc::clone(&self.initial);
        self.set_transaction_modes(modes);
    }

    /// Fixes all of this transaction's modes, so that a later change of a default leaves it alone.
    pub(crate) fn set_transaction_modes(&mut self, modes: TransactionModes) {
        let assignments =
            mode_assignments(self.current.transaction_modes()).chain(mode_assignments(modes));
        let assignments = assignments.map(|(name, value)| (name.to_owned(), value.to_owned()));
        Arc::make_mut(&mut self.current)
            .assigned
            .extend(assignments);
    }

    pub(crate) fn set_default_transaction_modes(&mut self, modes: TransactionModes) -> Result<()> {
        mode_assignments(modes).try_for_each(|(name, value)| {
            self.set(&format!("default_{name}"), Some(value), Span::Session)
        })
    }

    pub(crate) fn end_transaction(&mut self) {
        self.current = Arc::clone(&self.lasting);
    }

    fn change(&mut self, span: Span, edit: impl Fn(&mut Values) -> Result<()>) -> Result<()> {
        let edited = |values: &Values| {
            let mut values = values.clone();
            edit(&mut values).map(|()| Arc::new(values))
        };
        let current = edited(&self.current)?;
        if span == Span::Session {
            self.lasting = edited(&self.lasting)?;
        }
        self.current = current;
        Ok(())
    }
}

fn mode_assignments(modes: TransactionModes) -> impl Iterator<Item = (&'static str, &'static str)> {
    let flag = |on: bool| if on { "on" } else { "off" };
    let modes = [
        ("transaction_isolation", modes.isolation),
        ("transaction_read_only", modes.read_only.map(flag)),
        ("transaction_deferrable", modes.deferrable.map(flag)),
    ];
    modes
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
}

/// Makes one value of the list after `SET name TO`. `None` for DEFAULT.
pub(crate) fn join_values(name: &str, values: &[String]) -> Result<Option<String>> {
    match (
        definitions::find(name).map(|definition| definition.kind),
        values,
    ) {
        (_, []) => Ok(None),
        (Some(Kind::Names), _) => Ok(Some(
            values
                .iter()
                .map(|name| quote_ident(name))
                .collect::<Vec<_>>()
                .join(", "),
        )),
        (_, [value]) => Ok(Some(value.clone())),
        (Some(Kind::DateStyle), _) => Ok(Some(values.join(", "))),
        _ if is_option(name) => Ok(Some(values.join(","))),
        _ => Err(Error::new(
            SqlState::InvalidParameterValue,
            format!("SET {name} takes only one argument"),
        )),
    }
}

impl Values {
    /// The setting's name as PostgreSQL spells it, and its value.
    pub(crate) fn show(&self, name: &str) -> Result<(String, String)> {
        let name = name.to_lowercase();
        if let Some(definition) = definitions::find(&name) {
            return Ok((definition.name.to_owned(), self.get(&name).to_owned()));
        }
        let options = self.options.over(self.namespace.source.options());
        match options
            .get(&name)
            .or_else(|| self.assigned.get(&name).map(String::as_str))
        {
            Some(value) => Ok((name, value.to_owned())),
            None => Err(unrecognized(&name)),
        }
    }

    pub(crate) fn list(&self) -> Vec<Listed> {
        let options = self.options.over(self.namespace.source.options());
        let ours = Options::names().map(|name| Listed {
            name,
            value: options.get(name).unwrap_or_default().to_owned(),
            description: "Governs reads or writes in the cluster.",
            type_name: "string",
            changeable: true,
            milliseconds: None,
        });
        let theirs = DEFINITIONS.iter().map(|definition| {
            let value = self.get(&definition.name.to_lowercase());
            Listed {
                name: definition.name,
                value: value.to_owned(),
                description: definition.description,
                type_name: definition.type_name(),
                changeable: definition.kind != Kind::Fixed,
                milliseconds: kind::milliseconds(value)
                    .filter(|_| definition.kind == Kind::Milliseconds),
            }
        });
        let mut listed: Vec<_> = theirs.chain(ours).collect();
        listed.sort_by_key(|setting| setting.name.to_lowercase());
        listed
    }

    /// The reported settings that differ from `earlier`.
    pub(crate) fn reported_since(&self, earlier: Option<&Self>) -> Vec<(&'static str, String)> {
        let changed = REPORTED.into_iter().filter_map(|name| {
            let key = name.to_lowercase();
            let value = self.get(&key);
            earlier
                .is_none_or(|earlier| earlier.get(&key) != value)
                .then(|| (name, value.to_owned()))
        });
        changed.collect()
    }

    /// `None` for no limit.
    pub(crate) fn timeout(&self, name: &str) -> Option<Duration> {
        let milliseconds = kind::milliseconds(self.assigned.get(name)?)?;
        (milliseconds > 0).then(|| Duration::from_millis(milliseconds))
    }

    pub(crate) fn transaction_modes(&self) -> TransactionModes {
        let isolation = self.get("transaction_isolation");
        TransactionModes {
            isolation: ISOLATION_LEVELS
                .iter()
                .copied()
                .find(|level| *level == isolation),
            read_only: Some(self.get("transaction_read_only") == "on"),
            deferrable: Some(self.get("transaction_deferrable") == "on"),
        }
    }

    /// A PostgreSQL setting, by its name in lower case.
    pub(crate) fn get(&self, name: &str) -> &str {
        match self.assigned.get(name) {
            Some(value) => value,
            None if name.starts_with("transaction_") => self.get(&format!("default_{name}")),
            None => definitions::find(name).map_or("", |definition| definition.default),
        }
    }

    fn assign(&mut self, name: &str, value: &str) -> Result<()> {
        let value = match definitions::find(name) {
            Some(definition) => definition.normalize(value, self.get("session_authorization"))?,
            None if is_option(name) => return self.options.set(name, value),
            None if name.contains('.') => value.to_owned(),
            None => return Err(unrecognized(name)),
        };
        self.assigned.insert(name.to_owned(), value);
        self.derive()
    }

    fn reset(&mut self, name: &str, initial: &Self) -> Result<()> {
        match definitions::find(name) {
            Some(definition) if definition.kind == Kind::Fixed => Err(definition.unchangeable()),
            None if is_option(name) => {
                self.options.reset(name)?;
                self.options = self.options.over(&initial.options);
                Ok(())
            }
            _ => self.assign(name, initial.get(name)),
        }
    }

    /// Brings the parsed settings up to date.
    fn derive(&mut self) -> Result<()> {
        if self.zone.name() != self.get("timezone") {
            self.zone = Zone::parse(self.get("timezone"))?;
        }
        self.search_path = kind::names(self.get("search_path")).unwrap_or_default();
        Ok(())
    }
}

fn is_option(name: &str) -> bool {
    name.starts_with("es.") || name.starts_with("elastigres.")
}

fn unrecognized(name: &str) -> Error {
    let known = DEFINITIONS
        .iter()
        .map(|definition| definition.name)
        .chain(Options::names());
    let hint = match near_miss(name, known) {
        Some(near) => format!("Perhaps you meant \"{near}\"."),
        None => "SHOW ALL lists the settings.".to_owned(),
    };
    Error::new(
        SqlState::UndefinedObject,
        format!("unrecognized configuration parameter \"{name}\""),
    )
    .with_hint(hint)
}
