//! Scratch databases on the real MariaDB, set up through its own client.

use std::process::Command;

use crate::support::{test_env, unique_name};

/// A database that is dropped with this value. Its `url` has no login; the user is `app`.
#[derive(Debug)]
pub struct MariaDb {
    pub database: String,
    pub url: String,
}

impl MariaDb {
    /// A new database in which `setup` has run.
    pub fn create(setup: &str) -> Self {
        let database = unique_name("scratch");
        let scratch = Self {
            url: format!("{}/{database}", test_env("MARIADB")),
            database,
        };
        client(&format!("CREATE DATABASE {}", scratch.database));
        scratch.run(setup);
        scratch
    }

    pub fn run(&self, sql: &str) {
        let output = client(&format!("USE {}; {sql}", self.database));
        assert!(output.status.success(), "{output:?}");
    }
}

impl Drop for MariaDb {
    fn drop(&mut self) {
        client(&format!("DROP DATABASE {}", self.database));
    }
}

fn client(sql: &str) -> std::process::Output {
    let url = test_env("MARIADB");
    let (_, port) = url.rsplit_once(':').unwrap();
    let mut command = Command::new("mariadb");
    command.args([
        "--no-defaults",
        "--host=127.0.0.1",
        "--port",
        port,
        "--user=app",
    ]);
    command.args(["--default-character-set=utf8mb4", "--execute", sql]);
    command
        .env("MYSQL_PWD", test_env("PASSWORD"))
        .output()
        .unwrap()
}
