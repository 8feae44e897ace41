//! The definition of one setting.

use std::any::Any;
use std::fmt::Debug;
use std::sync::{Arc, OnceLock};

use elastigres_types::{Error, Result, SqlState};

use crate::forms::{Form, Input, Traits};

#[derive(Debug)]
pub struct Setting<F: Form> {
    about: About,
    form: F,
    /// The setting whose value holds while this one has none.
    fallback: Option<&'static Self>,
    default_value: OnceLock<F::Value>,
}

/// What is known of a setting whatever its type.
#[derive(Debug)]
pub(crate) struct About {
    pub(crate) name: &'static str,
    pub(crate) default: &'static str,
    pub(crate) description: &'static str,
}

/// A value that has been checked.
#[derive(Debug)]
pub(crate) struct Assigned {
    /// As SHOW prints it.
    pub(crate) shown: String,
    pub(crate) value: Box<dyn Any + Send + Sync>,
}

/// A setting of any type, for the code that goes by names: SET, SHOW and `pg_settings`.
pub(crate) trait AnySetting: Debug + Sync {
    fn about(&self) -> &About;
    fn traits(&self) -> Traits;
    fn fallback(&self) -> Option<&'static dyn AnySetting>;
    /// `user` is the connection's.
    fn read(&self, text: &str, user: &str) -> Result<Arc<Assigned>>;
}

impl<F: Form> Setting<F> {
    pub(crate) const fn new(
        name: &'static str,
        form: F,
        default: &'static str,
        description: &'static str,
    ) -> Self {
        Self {
            about: About {
                name,
                default,
                description,
            },
            form,
            fallback: None,
            default_value: OnceLock::new(),
        }
    }

    /// A mode of the current transaction, which starts out as the value of `default`.
    pub(crate) const fn of_transaction(
        name: &'static str,
        form: F,
        default: &'static Self,
        description: &'static str,
    ) -> Self {
        Self {
            about: About {
                name,
                default: "",
                description,
            },
            form,
            fallback: Some(default),
            default_value: OnceLock::new(),
        }
    }

    pub fn name(&self) -> &'static str {
        self.about.name
    }

    pub(crate) fn typed_fallback(&self) -> Option<&'static Self> {
        self.fallback
    }

    pub(crate) fn default_value(&self) -> &F::Value {
        self.default_value.get_or_init(|| {
            let input = Input {
                about: &self.about,
                text: self.about.default,
                user: "",
            };
            self.form
                .default_value(&input)
                .expect("a setting's default is of its form")
        })
    }
}

impl<F: Form> AnySetting for Setting<F> {
    fn about(&self) -> &About {
        &self.about
    }

    fn traits(&self) -> Traits {
        self.form.traits()
    }

    fn fallback(&self) -> Option<&'static dyn AnySetting> {
        self.fallback.map(|setting| setting as _)
    }

    fn read(&self, text: &str, user: &str) -> Result<Arc<Assigned>> {
        let (value, shown) = self.form.read(&Input {
            about: &self.about,
            text,
            user,
        })?;
        Ok(Arc::new(Assigned {
            shown,
            value: Box::new(value),
        }))
    }
}

impl About {
    pub(crate) fn unchangeable(&self) -> Error {
        let message = format!("parameter \"{}\" cannot be changed", self.name);
        Error::new(SqlState::CantChangeRuntimeParam, message)
    }
}

/// Declares settings as statics, and lists them all in `$all`.
macro_rules! settings {
    ($all:ident: $($(#[$doc:meta])* $visibility:vis $key:ident: $form:ty = $make:ident($($argument:expr),+);)+) => {
        $($(#[$doc])* $visibility static $key: $crate::Setting<$form> = $crate::Setting::$make($($argument),+);)+
        pub(crate) static $all: &[&dyn $crate::setting::AnySetting] = &[$(&$key),+];
    };
}
pub(crate) use settings;
