//! `pg_catalog` and `information_schema`, computed for each statement from what exists then.

mod attributes;
mod definition;
mod directory;
mod functions;
mod narrow;
mod objects;
mod provider;
mod server;
mod types;

use std::sync::Arc;

pub use definition::{SystemRelation, batch};
use directory::Directory;
pub use directory::{Attribute, TemporaryRelation, Viewpoint};
use elastigres_functions::Function;
use elastigres_types::{Relation, Result};
pub use narrow::narrow_scans;
use tokio::sync::OnceCell;

pub const PG_CATALOG: &str = "pg_catalog";
pub const INFORMATION_SCHEMA: &str = "information_schema";
pub const PG_TEMP: &str = "pg_temp";

/// The one role, which is whoever is logged in.
const USER_OID: u32 = 10;
const PG_CATALOG_OID: u32 = 11;
const UTF8: i32 = 6;

/// The system catalogs as one statement sees them. It asks the cluster for names at most once,
/// and only if something needs them.
#[derive(Debug, Clone)]
pub struct SystemCatalog {
    viewpoint: Arc<Viewpoint>,
    directory: Arc<OnceCell<Arc<Directory>>>,
}

impl SystemCatalog {
    pub fn new(viewpoint: Viewpoint) -> Self {
        Self {
            viewpoint: Arc::new(viewpoint),
            directory: Arc::default(),
        }
    }

    pub fn relation(&self, relation: &'static SystemRelation) -> Result<Relation> {
        provider::relation(self, relation)
    }

    /// The overloads of a function that tells about the catalogs; none for any other name.
    pub async fn functions(&self, name: &str) -> Result<Vec<Function>> {
        functions::find(self, name).await
    }

    async fn directory(&self) -> Result<Arc<Directory>> {
        let load = || async { Directory::load(&self.viewpoint).await.map(Arc::new) };
        self.directory.get_or_try_init(load).await.cloned()
    }
}

/// An OID that depends only on these names, above PostgreSQL's own and positive as a signed number.
fn hashed_oid(names: &[&str]) -> u32 {
    const FIRST: u64 = 16_384;
    // Leaves room to step past a collision.
    const LAST: u64 = 2_000_000_000;
    // FNV-1a. Clients keep OIDs, so this must never change.
    let bytes = names.iter().flat_map(|name| name.bytes().chain([0]));
    let hash = bytes.fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    (FIRST + hash % (LAST - FIRST)) as u32
}
