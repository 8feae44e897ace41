//! The settings that decide a table's column types, and which documents it has.

use elastigres_cluster::Target;
use elastigres_settings::Settings;
use elastigres_settings::cluster::{ARRAY_EXCLUDE, ARRAY_INCLUDE, QUERY, RICH_DATES, SHARD};

/// One table looks different under each variant, so it is cached once for each.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Variant {
    pub array_include: String,
    pub array_exclude: String,
    pub rich_dates: bool,
    query: String,
    shard: Option<usize>,
}

impl Variant {
    pub(crate) fn of(settings: &Settings) -> Self {
        Self {
            array_include: settings.shown(&ARRAY_INCLUDE).to_owned(),
            array_exclude: settings.shown(&ARRAY_EXCLUDE).to_owned(),
            rich_dates: settings.value(&RICH_DATES),
            query: settings.shown(&QUERY).to_owned(),
            shard: settings.value(&SHARD),
        }
    }
}

/// Limits `target` to the documents that `es.query` and `elastigres.shard` select.
pub(crate) fn restrict(target: &mut Target, settings: &Settings) {
    target.restrict(settings.get(&QUERY).clone().unwrap_or_default());
    if let Some(shard) = settings.value(&SHARD) {
        target.restrict_to_shard(shard);
    }
}
