//! Generated writes: the command's count, its returned rows and the table afterwards are
//! PostgreSQL's.
//!
//! `DIFFERENTIAL_CHANGES` [50] is the number of statements for each server, and
//! `DIFFERENTIAL_SEED` decides them. Each builds on those before it, so a failure is not shrunk.

use elastigres_tests::{Cluster, Kind, Session, unique_name};
use futures::future::join_all;

use super::answer::{Answer, Freedom};
use super::data::{Column, Table, Tables};
use super::expr::Statement;
use super::trial::Stage;
use super::{generate, setting};

/// The keyed table starts with this many columns, and gains another every few statements.
const FIRST_COLUMNS: usize = 9;
const ALTER_EVERY: u64 = 6;

#[tokio::test]
async fn generated_changes_leave_the_rows_that_postgresql_has() {
    let seed = setting("SEED", 1);
    let tables = Tables::generate(seed, &unique_name("diff"));
    let stage = Stage::load(&tables, &[]).await;
    let runs = Kind::ALL.map(|kind| run(seed, kind, &tables, &stage));
    let failures: Vec<_> = join_all(runs)
        .await
        .into_iter()
        .filter_map(Result::err)
        .collect();
    assert!(
        failures.is_empty(),
        "with seed {seed}\n{}",
        failures.join("\n\n")
    );
}

async fn run(seed: u64, kind: Kind, tables: &Tables, stage: &Stage) -> Result<(), String> {
    let pair = Pair {
        kind,
        reference: stage.reference().await,
        product: stage.connect(kind).await,
    };
    // Temporary tables hide those of the same name, so each server has a history of its own.
    for Table { name, .. } in [&tables.messy, &tables.extreme, &tables.pattern] {
        pair.reference
            .run(&format!("CREATE TEMP TABLE \"{name}\" AS TABLE \"{name}\""))
            .await;
    }

    let mut unused = tables
        .clean
        .columns
        .iter()
        .filter(|c| !c.name.starts_with('_'))
        .cloned();
    let index = Cluster::new(kind).reserve("keyed");
    let mut keyed = Table {
        name: index.name.clone(),
        columns: unused.by_ref().take(FIRST_COLUMNS).collect(),
        indices: Vec::new(),
    };
    let columns = Vec::from_iter(keyed.columns.iter().map(declaration)).join(", ");
    pair.execute(format!(
        "CREATE TABLE {index} ({columns}, PRIMARY KEY (id))"
    ))
    .await?;
    let (names, source) = (column_list(&keyed, kind), &tables.clean.name);
    pair.execute(format!(
        "INSERT INTO {index} SELECT {names} FROM {source} WHERE id <= 30"
    ))
    .await?;

    for step in 1..=setting("CHANGES", 50) {
        if step % ALTER_EVERY == 0
            && let Some(column) = unused.next()
        {
            pair.execute(format!(
                "ALTER TABLE {index} ADD COLUMN {}",
                declaration(&column)
            ))
            .await?;
            keyed.columns.push(column);
        }
        let number = step * Kind::ALL.len() as u64 + kind as u64;
        let change = generate::change(seed, number, tables, &keyed, kind);
        let zone = format!("SET TIME ZONE '{}'", change.zone);
        let settings = format!("{zone}; SET elastigres.pushdown = {}", change.pushdown);
        pair.reference.run(&zone).await;
        pair.product.run(&settings).await;

        let Statement { sql, parameters } = &change.statement;
        let context =
            |failure| format!("{failure}\n  at step {step}: {settings}; {sql} {parameters:?}");
        pair.compare(&change.statement, "the statement")
            .await
            .map_err(context)?;
        let names = column_list(change.table, kind);
        let everything = text(format!("SELECT {names} FROM \"{}\"", change.table.name));
        pair.compare(&everything, &everything.sql)
            .await
            .map_err(context)?;
    }
    Ok(())
}

/// A connection to PostgreSQL and one to elastigres.
struct Pair {
    kind: Kind,
    reference: Session,
    product: Session,
}

impl Pair {
    async fn execute(&self, sql: String) -> Result<(), String> {
        self.compare(&text(sql.clone()), &sql).await
    }

    async fn compare(&self, statement: &Statement, label: &str) -> Result<(), String> {
        let expected = Answer::fetch(&self.reference, statement).await;
        if let Answer::Error { state, message } = &expected {
            assert_eq!(
                state, "23505",
                "PostgreSQL refuses {}: {message}",
                statement.sql
            );
        }
        let answer = Answer::fetch(&self.product, statement).await;
        match answer.differs_from(&expected, &Freedom::default()) {
            Some(difference) => Err(format!("on {}, {label}: {}", self.kind, difference.detail)),
            None => Ok(()),
        }
    }
}

/// `k` is a keyword, and other strings are analysed.
fn declaration(column: &Column) -> String {
    let ty = if column.name == "k" {
        "varchar"
    } else {
        column.ty.name()
    };
    format!("\"{}\" {ty}", column.name)
}

fn column_list(table: &Table, kind: Kind) -> String {
    let present = table
        .columns
        .iter()
        .filter(|c| c.needs.is_none_or(|f| f.exists_on(kind)));
    Vec::from_iter(present.map(|column| format!("\"{}\"", column.name))).join(", ")
}

fn text(sql: String) -> Statement {
    let parameters = Vec::new();
    Statement { sql, parameters }
}
