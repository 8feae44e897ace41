//! One user's state between statements.

mod activity;
mod external;
mod interrupt;
mod login;
mod objects;
mod settings;
pub(crate) mod temporary;
mod view;
mod watch;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use elastigres_catalog::{Catalog, Namespace};
use elastigres_cluster::Auth;
use elastigres_settings::postgres::{CLIENT_MIN_MESSAGES, MessageLevel};
use elastigres_types::{Error, Name, Result, SqlState};

pub use self::activity::TransactionStatus;
pub(crate) use self::activity::{Activity, shown};
pub use self::external::External;
pub use self::interrupt::Interrupter;
pub(crate) use self::interrupt::contain;
pub use self::login::{Login, Role};
pub(crate) use self::objects::Objects;
pub(crate) use self::settings::{SessionSettings, Span, Values};
pub(crate) use self::view::{Identity, StoredView};
pub(crate) use self::watch::Watch;
use crate::lock::lock;
use crate::output::{Notice, Progress, Severity};

/// The part of that state which running queries and other sessions can reach, as `set_config()`
/// and `pg_stat_activity` do. The rest is [`Objects`].
#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) id: i32,
    pub(crate) user: String,
    pub(crate) role: Role,
    pub(crate) credentials: Option<Auth>,
    pub(crate) address: Option<SocketAddr>,
    pub(crate) activity: Mutex<Activity>,
    pub(crate) interrupter: Interrupter,
    settings: Mutex<SessionSettings>,
    notices: Mutex<Vec<Notice>>,
    writes: AtomicU64,
    /// Of the load that is running, with its start.
    progress: Mutex<Option<(Progress, Instant)>>,
}

impl Session {
    pub(crate) async fn open(id: i32, login: Login, catalog: &Catalog) -> Result<Self> {
        let database = login
            .database
            .unwrap_or_else(|| catalog.default_source().name().to_owned());
        let name = Name::exact(&database);
        // Clients fall back on these names when they are given none.
        let is_fallback = database == "postgres" || database == login.user;
        let namespace = if is_fallback && catalog.source(&name).is_none() {
            Namespace {
                source: Arc::clone(catalog.default_source()),
                database: None,
            }
        } else {
            catalog.namespace(catalog.default_source(), &[name]).await?
        };
        let namespace = Namespace {
            database: namespace
                .database
                .or(namespace.source.default_database().map(str::to_owned)),
            ..namespace
        };
        Ok(Self {
            id,
            settings: Mutex::new(SessionSettings::new(
                &login.user,
                database,
                namespace,
                &login.settings,
            )?),
            user: login.user,
            role: login.role,
            credentials: login.credentials,
            address: login.address,
            activity: Mutex::new(Activity::new()),
            interrupter: Interrupter::default(),
            notices: Mutex::default(),
            writes: AtomicU64::new(0),
            progress: Mutex::default(),
        })
    }

    pub(crate) fn settings(&self) -> MutexGuard<'_, SessionSettings> {
        lock(&self.settings)
    }

    pub(crate) fn values(&self) -> Arc<Values> {
        self.settings().values()
    }

    pub(crate) fn notice(&self, message: String) {
        self.notice_as(SqlState::SuccessfulCompletion, message);
    }

    pub(crate) fn notice_as(&self, state: SqlState, message: String) {
        if self.wants(MessageLevel::Notice) {
            let content = Error::new(state, message);
            lock(&self.notices).push(Notice {
                severity: Severity::Notice,
                content,
            });
        }
    }

    pub(crate) fn warn(&self, content: Error) {
        if self.wants(MessageLevel::Warning) {
            lock(&self.notices).push(Notice {
                severity: Severity::Warning,
                content,
            });
        }
    }

    pub(crate) fn take_notices(&self) -> Vec<Notice> {
        std::mem::take(&mut lock(&self.notices))
    }

    pub(crate) fn begin_progress(&self, expected: Option<u64>) {
        *lock(&self.progress) = self.wants(MessageLevel::Notice).then(|| {
            (
                Progress {
                    expected,
                    ..Progress::default()
                },
                Instant::now(),
            )
        });
    }

    pub(crate) fn advance_progress(&self, rows: u64) {
        lock(&self.progress)
            .iter_mut()
            .for_each(|(progress, _)| progress.rows = rows);
    }

    pub(crate) fn end_progress(&self) {
        *lock(&self.progress) = None;
    }

    /// An estimate that the load has overtaken is left out.
    pub(crate) fn progress(&self) -> Option<Progress> {
        let (Progress { rows, expected, .. }, started) = (*lock(&self.progress))?;
        Some(Progress {
            rows,
            expected: expected.filter(|expected| *expected >= rows),
            elapsed: started.elapsed(),
        })
    }

    fn wants(&self, level: MessageLevel) -> bool {
        level >= self.values().settings.value(&CLIENT_MIN_MESSAGES)
    }

    /// Whether this user may see and stop what `other` does.
    pub(crate) fn oversees(&self, other: &Self) -> bool {
        self.role == Role::Admin
            || (self.user == other.user && self.credentials == other.credentials)
    }

    /// How often this session has changed a cluster.
    pub(crate) fn writes(&self) -> u64 {
        self.writes.load(Ordering::Relaxed)
    }

    pub(crate) fn mark_written(&self) {
        self.writes.fetch_add(1, Ordering::Relaxed);
    }
}
