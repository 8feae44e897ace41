//! Runs a job's statements on one connection, or prints them in a dry run.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use elastigres_catalog::{Source, cluster_error};
use elastigres_cluster::Capabilities;
use elastigres_engine::{
    Completion, Connection, CopyData, FileAccess, Layout, Login, Notice, Output, Policy, Progress,
    Role, Severity,
};
use elastigres_types::copy::CopyFormat;
use elastigres_types::{Column, Error, Name, Result, SqlState, Value, Zone};

use crate::place::Warnings;
use crate::{Console, Sources};

pub(crate) struct Runner<'a> {
    connection: Connection,
    console: &'a mut dyn Console,
    pub dry_run: bool,
}

/// What a statement gave.
#[derive(Debug, Default)]
pub(crate) struct Answer {
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<Value>>,
    /// How many rows it gave or changed.
    pub count: u64,
}

struct Collector<'a> {
    console: &'a mut dyn Console,
    answer: Answer,
}

impl<'a> Runner<'a> {
    /// A name without a qualifier finds only the job's own tables.
    pub(crate) async fn open(
        sources: Sources,
        zone: &Zone,
        dry_run: bool,
        warnings: Warnings,
        console: &'a mut dyn Console,
    ) -> Result<Self> {
        let settings = [("timezone", zone.name()), ("search_path", "pg_temp")]
            .map(|(name, value)| (name.to_owned(), value.to_owned()));
        let mut login = Login::new("elastigres".to_owned(), Role::Admin);
        login.settings = settings.into();
        let connection = sources
            .into_engine(Policy::new(FileAccess::Any))?
            .connect(login)
            .await?;
        console.connected(connection.interrupter());
        let mut runner = Self {
            connection,
            console,
            dry_run,
        };
        warnings
            .into_messages()
            .for_each(|message| runner.tell(Severity::Warning, message));
        Ok(runner)
    }

    pub(crate) fn connection(&self) -> &Connection {
        &self.connection
    }

    /// A cluster, once it has answered.
    pub(crate) async fn cluster(&self, name: &str) -> Result<(Arc<Source>, Capabilities)> {
        let source = Arc::clone(
            self.connection
                .catalog()
                .require_source(&Name::exact(name))?,
        );
        let capabilities = source
            .cluster()
            .capabilities()
            .await
            .map_err(cluster_error)?;
        Ok((source, capabilities))
    }

    /// A line of the report, which in a dry run is a comment among the statements.
    pub(crate) fn say(&mut self, text: &str) {
        let prefix = if self.dry_run { "-- " } else { "" };
        text.lines()
            .for_each(|line| self.console.line(&format!("{prefix}{line}")));
    }

    pub(crate) fn tell(&mut self, severity: Severity, message: String) {
        self.console.notice(&Notice {
            severity,
            content: Error::new(SqlState::Warning, message),
        });
    }

    /// A statement that changes only the connection, so a dry run runs it too.
    pub(crate) async fn prepare(&mut self, sql: &str) -> Result<()> {
        self.show(sql);
        self.ask(sql).await.map(drop)
    }

    /// A statement that changes data. Gives the number of rows.
    pub(crate) async fn change(&mut self, sql: &str) -> Result<u64> {
        self.show(sql);
        Ok(if self.dry_run {
            0
        } else {
            self.ask(sql).await?.count
        })
    }

    /// A statement that is no part of the job itself, and is not printed.
    pub(crate) async fn ask(&mut self, sql: &str) -> Result<Answer> {
        let mut collector = Collector {
            console: self.console,
            answer: Answer::default(),
        };
        let outcome = self.connection.run(sql, &mut collector).await;
        if outcome.is_ok() {
            self.connection.sync()
        } else {
            self.connection.fail()
        }
        self.connection
            .take_notices()
            .iter()
            .for_each(|notice| collector.notice(notice));
        outcome.map(|()| collector.answer)
    }

    fn show(&mut self, sql: &str) {
        if self.dry_run {
            let sql = sql.trim_end().trim_end_matches(';');
            let ends_in_comment = sql.lines().last().is_some_and(|line| line.contains("--"));
            self.console.line(&format!(
                "{sql}{};",
                if ends_in_comment { "\n" } else { "" }
            ));
        }
    }
}

#[async_trait]
impl Output for Collector<'_> {
    fn start(&mut self, columns: &[Column], _: &Layout, _: &Zone) -> Result<()> {
        self.answer = Answer {
            columns: columns.to_vec(),
            ..Answer::default()
        };
        Ok(())
    }

    async fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        let Answer { columns, rows, .. } = &mut self.answer;
        let row = |row| {
            batch
                .columns()
                .iter()
                .zip(&*columns)
                .map(|(values, column)| Value::at(values, row, &column.ty))
                .collect()
        };
        rows.extend((0..batch.num_rows()).map(row));
        Ok(())
    }

    /// A job expects its tables to exist from its second run on.
    fn notice(&mut self, notice: &Notice) {
        if !matches!(
            notice.content.state(),
            SqlState::DuplicateDatabase | SqlState::DuplicateTable
        ) {
            self.console.notice(notice);
        }
    }

    async fn progress(&mut self, progress: Progress) {
        self.console.progress(progress);
    }

    async fn receive_copy(&mut self, _: &CopyFormat, _: usize) -> Result<CopyData> {
        Err(Error::unsupported("COPY FROM STDIN in a job")
            .with_hint("Name the file among the job's sources."))
    }

    fn finish(&mut self, completion: &Completion) -> Result<()> {
        if let Completion::Done(tag) = completion {
            self.answer.count = tag.rows().unwrap_or(0);
        }
        Ok(())
    }
}
