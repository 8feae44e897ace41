//! Portals, which are statements on their way to the client. A cursor is a portal too.

use std::collections::BTreeMap;
use std::sync::Arc;

use elastigres_syntax::{ClientCommand, Declare};
use elastigres_types::{Error, Result, SqlState, Value};

use super::Prepared;
use super::cursor::Cursor;
use super::plan::PortalPlan;
use crate::output::{CommandTag, Format, ResultColumns};
use crate::session::shown;
use crate::shared::check_count;

pub(super) struct Portal {
    /// `None` if it gives no rows.
    pub(super) result: Option<ResultColumns>,
    /// For a cursor, with the time it was declared.
    declaration: Option<(Declare, i64)>,
    /// Its statement, as others may see it.
    pub(super) shown: Arc<str>,
    /// Kept only for a plan that goes stale.
    pub(super) origin: Option<Origin>,
    pub(super) stage: Stage,
    /// Counts portals in the order of their opening.
    serial: u64,
}

/// What a portal was planned from, and in which of the connection's requests.
pub(super) struct Origin {
    pub(super) prepared: Arc<Prepared>,
    pub(super) values: Vec<Value>,
    pub(super) request: u64,
}

pub(super) enum Stage {
    Planned(Box<PortalPlan>),
    /// The tag has yet to be given the number of rows.
    Running(Cursor, CommandTag),
    Done,
}

impl Portal {
    pub(super) fn new(plan: PortalPlan, mut formats: Vec<Format>) -> Self {
        let result = plan.columns().map(|columns| {
            // A FETCH that was prepared before its cursor existed has no formats.
            formats.resize(columns.len(), Format::Text);
            ResultColumns { columns, formats }
        });
        Self {
            result,
            declaration: None,
            shown: Arc::default(),
            origin: None,
            stage: Stage::Planned(Box::new(plan)),
            serial: 0,
        }
    }

    pub(super) fn bound(plan: PortalPlan, formats: Vec<Format>, origin: Origin) -> Self {
        let goes_stale = matches!(&plan, PortalPlan::Statement(plan) if plan.goes_stale());
        Self {
            shown: Arc::clone(&origin.prepared.shown),
            origin: goes_stale.then_some(origin),
            ..Self::new(plan, formats)
        }
    }

    /// `at` is the time of the DECLARE.
    pub(super) fn declared(
        declare: Declare,
        at: i64,
        result: ResultColumns,
        cursor: Cursor,
    ) -> Self {
        Self {
            result: Some(result),
            shown: shown(&declare.sql),
            declaration: Some((declare, at)),
            origin: None,
            stage: Stage::Running(cursor, CommandTag::counted("SELECT", 0)),
            serial: 0,
        }
    }

    /// Its statement, if that is a command of the client's that has not run.
    pub(super) fn command(&self) -> Option<&ClientCommand> {
        match &self.stage {
            Stage::Planned(plan) if let PortalPlan::Command(command) = &**plan => Some(command),
            _ => None,
        }
    }
}

pub(super) struct Portals {
    most: usize,
    by_name: BTreeMap<String, Portal>,
    opened: u64,
}

impl Portals {
    pub(super) fn new(most: usize) -> Self {
        Self {
            most,
            by_name: BTreeMap::new(),
            opened: 0,
        }
    }

    /// The unnamed portal does not count.
    pub(super) fn check_room(&self) -> Result<()> {
        check_count(
            self.by_name.len() - usize::from(self.by_name.contains_key("")),
            self.most,
            "cursors",
        )
    }

    pub(super) fn open(&mut self, name: &str, portal: Portal) -> Result<()> {
        if !name.is_empty() && self.by_name.contains_key(name) {
            return Err(Error::new(
                SqlState::DuplicateCursor,
                format!("cursor \"{name}\" already exists"),
            ));
        }
        if !name.is_empty() {
            self.check_room()?;
        }
        self.opened += 1;
        self.put_back(
            name,
            Portal {
                serial: self.opened,
                ..portal
            },
        );
        Ok(())
    }

    /// `kind` is what an error calls it.
    pub(super) fn get(&self, name: &str, kind: &str) -> Result<&Portal> {
        self.by_name.get(name).ok_or_else(|| missing(name, kind))
    }

    pub(super) fn take(&mut self, name: &str, kind: &str) -> Result<Portal> {
        self.by_name.remove(name).ok_or_else(|| missing(name, kind))
    }

    pub(super) fn put_back(&mut self, name: &str, portal: Portal) {
        self.by_name.insert(name.to_owned(), portal);
    }

    pub(super) fn declarations(&self) -> impl Iterator<Item = &(Declare, i64)> {
        self.by_name
            .values()
            .filter_map(|portal| portal.declaration.as_ref())
    }

    pub(super) fn opened(&self) -> u64 {
        self.opened
    }

    pub(super) fn close(&mut self, name: &str) {
        self.by_name.remove(name);
    }

    pub(super) fn close_opened_after(&mut self, opened: u64) {
        self.by_name.retain(|_, portal| portal.serial <= opened);
    }

    pub(super) fn keep_held(&mut self) {
        self.by_name.retain(|_, portal| {
            portal
                .declaration
                .as_ref()
                .is_some_and(|(declare, _)| declare.hold)
        });
    }
}

fn missing(name: &str, kind: &str) -> Error {
    Error::new(
        SqlState::InvalidCursorName,
        format!("{kind} \"{name}\" does not exist"),
    )
}
