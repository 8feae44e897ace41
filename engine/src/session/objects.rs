//! The things that names can refer to in one session.

use elastigres_catalog::Catalog;
use elastigres_types::Name;

use super::External;
use super::temporary::Temporary;

/// Cheap to clone, which is how a statement gets a copy that stays as it is.
#[derive(Debug, Clone)]
pub(crate) struct Objects {
    /// The configured clusters, and those that CREATE DATASOURCE has added.
    pub(crate) catalog: Catalog,
    /// The same for the other data sources.
    pub(crate) externals: Vec<External>,
    pub(crate) temporary: Temporary,
}

impl Objects {
    /// The source of this name, if it is not a cluster.
    pub(crate) fn external(&self, name: &Name) -> Option<&External> {
        let found = name.find(self.externals.iter().map(|external| external.name()))?;
        self.externals
            .iter()
            .find(|external| external.name() == found)
    }

    /// Has every cluster's tables read again on their next use.
    pub(crate) fn expire_tables(&self) {
        self.catalog
            .sources()
            .iter()
            .for_each(|source| source.expire());
    }
}
