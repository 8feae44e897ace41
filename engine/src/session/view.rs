//! A view with the place where it is kept.

use std::sync::Arc;

use elastigres_catalog::{Source, View};

#[derive(Debug, Clone)]
pub(crate) struct StoredView {
    pub(crate) view: Arc<View>,
    /// Where its query's names are looked up, and where it is saved unless temporary.
    pub(crate) source: Arc<Source>,
    pub(crate) temporary: bool,
    /// The temporary relations that its query named, so that later ones cannot take a table's place.
    pub(crate) temporary_names: Vec<String>,
}

/// Tells apart the relations on which a view can depend.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Identity {
    /// `None` if temporary.
    pub(crate) source: Option<String>,
    pub(crate) name: String,
}

impl StoredView {
    pub(crate) fn saved(view: View, source: Arc<Source>) -> Self {
        Self {
            view: Arc::new(view),
            source,
            temporary: false,
            temporary_names: Vec::new(),
        }
    }

    pub(crate) fn identity(&self) -> Identity {
        Identity {
            source: (!self.temporary).then(|| self.source.name().to_owned()),
            name: self.view.name.clone(),
        }
    }
}
