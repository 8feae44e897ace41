//! A session's settings, and how long a change to them holds.

use std::sync::Arc;

use elastigres_catalog::Namespace;
use elastigres_settings::postgres::TIME_ZONE;
use elastigres_settings::{Settings, ends_with_transaction};
use elastigres_syntax::TransactionModes;
use elastigres_types::{Result, Zone};

/// Cheap to clone, which is how a transaction remembers them.
#[derive(Debug, Clone)]
pub(crate) struct SessionSettings {
    /// What RESET returns to.
    initial: Arc<Values>,
    /// What will hold after the transaction.
    lasting: Arc<Values>,
    current: Arc<Values>,
}

#[derive(Debug, Clone)]
pub(crate) struct Values {
    /// The session's own, without those of any source.
    pub(crate) settings: Settings,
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

impl SessionSettings {
    pub(crate) fn new(
        user: &str,
        database: String,
        namespace: Namespace,
        startup: &[(String, String)],
    ) -> Result<Self> {
        let mut settings = Settings::of_user(user);
        for (name, value) in startup {
            settings.set_any(name, value)?;
        }
        let values = Arc::new(Values {
            settings,
            namespace,
            database,
        });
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
        let span = if ends_with_transaction(name) {
            Span::Transaction
        } else {
            span
        };
        let initial = Arc::clone(&self.initial);
        self.change(span, |values| match value {
            Some(value) => values.settings.set_any(name, value),
            None => values.settings.reset(name, &initial.settings),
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
        let modes = self.current.settings.transaction_modes();
        self.lasting = Arc::clone(&self.initial);
        self.current = Arc::clone(&self.initial);
        self.set_transaction_modes(modes);
    }

    /// Fixes all of this transaction's modes, so that a later change of a default leaves it alone.
    pub(crate) fn set_transaction_modes(&mut self, modes: TransactionModes) {
        let settings = &mut Arc::make_mut(&mut self.current).settings;
        settings.set_transaction_modes(settings.transaction_modes());
        settings.set_transaction_modes(modes);
    }

    pub(crate) fn set_default_transaction_modes(&mut self, modes: TransactionModes) {
        for values in [&mut self.current, &mut self.lasting] {
            Arc::make_mut(values)
                .settings
                .set_default_transaction_modes(modes);
        }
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

impl Values {
    pub(crate) fn zone(&self) -> &Zone {
        self.settings.get(&TIME_ZONE)
    }

    /// The session's settings, with those of its current source for whatever it has not set.
    pub(crate) fn in_force(&self) -> Settings {
        self.settings.over(self.namespace.source.settings())
    }
}
