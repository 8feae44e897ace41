//! Scratch databases on the real PostgreSQL, the reference for answers.

use crate::session::Session;
use crate::support::{finish_in_drop, test_env, unique_name};

/// An empty database (UTF8, locale C, time zone UTC) that is dropped with this value.
#[derive(Debug)]
pub struct Postgres {
    pub database: String,
    pub url: String,
}

impl Postgres {
    pub async fn create() -> Self {
        let database = unique_name("scratch");
        administer(format!("CREATE DATABASE {database}")).await;
        let server = test_env("POSTGRES");
        let (address, _) = server.rsplit_once('/').unwrap();
        Self {
            url: format!("{address}/{database}"),
            database,
        }
    }

    pub async fn connect(&self) -> Session {
        Session::open(&self.url, "postgres").await.unwrap()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        finish_in_drop(administer(format!(
            "DROP DATABASE {} WITH (FORCE)",
            self.database
        )));
    }
}

async fn administer(sql: String) {
    let session = Session::open(&test_env("POSTGRES"), "postgres")
        .await
        .unwrap();
    session.run(&sql).await;
}
